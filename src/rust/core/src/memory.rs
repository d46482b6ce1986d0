//! Running out of memory without ending the process, as a failed allocation otherwise does.
//!
//! An allocation whose size is a product of the input's sizes is asked for first, by [`claim`].
//! Smaller ones are met from a reserve that the bindings' allocator holds. It then marks memory as
//! exhausted, which cancels the job at its next check.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The reserve covers an allocation of up to so many bytes.
const SMALL: usize = 1 << 20;

static EXHAUSTED: AtomicBool = AtomicBool::new(false);

/// What a panic carries when there is no memory for a job.
pub struct OutOfMemory;

pub fn set_exhausted(exhausted: bool) {
    EXHAUSTED.store(exhausted, Relaxed);
}

pub(crate) fn is_exhausted() -> bool {
    EXHAUSTED.load(Relaxed)
}

pub fn run_out() -> ! {
    std::panic::resume_unwind(Box::new(OutOfMemory))
}

/// Unwinds unless there is memory for a table of these dimensions twice over, since most get
/// copied.
pub fn claim<T>(rows: usize, columns: usize) {
    let bytes = rows.saturating_mul(columns).saturating_mul(size_of::<T>());
    let has_space = || {
        let mut allocation = Vec::<u8>::new();
        let is_granted = allocation.try_reserve_exact(bytes.saturating_mul(2)).is_ok();
        // The compiler would otherwise leave out an allocation that nothing reads.
        std::hint::black_box(allocation);
        is_granted
    };
    if bytes > SMALL && !has_space() || is_exhausted() {
        run_out();
    }
}

/// The `parts`, one after another.
pub fn joined<T>(parts: Vec<Vec<T>>) -> Vec<T> {
    let mut all = Vec::new();
    if all.try_reserve_exact(parts.iter().map(Vec::len).sum()).is_err() {
        run_out();
    }
    parts.into_iter().for_each(|part| all.extend(part));
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_that_cannot_exist_unwinds() {
        claim::<f64>(1000, 1000);
        for side in [1 << 28, usize::MAX] {
            let panic = std::panic::catch_unwind(|| claim::<f64>(side, side)).unwrap_err();
            assert!(panic.is::<OutOfMemory>());
        }
    }
}
