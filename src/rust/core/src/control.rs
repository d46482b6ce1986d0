//! Threads, cancellation and progress for one call.

use crate::error::{Error, Result};
use crate::memory::claim;
use crate::memory::is_exhausted;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{channel, RecvTimeoutError};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The default runs on the calling thread, and is never cancelled.
#[derive(Default)]
pub struct Control {
    pooled: bool,
    cancelled: AtomicBool,
    done: AtomicUsize,
    total: AtomicUsize,
}

impl Control {
    /// Runs `job` on `threads` workers. The calling thread only calls `keep_going(done, total)`.
    pub fn run<T: Send>(
        threads: usize,
        job: impl FnOnce(&Control) -> Result<T> + Send,
        mut keep_going: impl FnMut(usize, usize) -> bool,
    ) -> Result<T> {
        // A pool per call: rayon's global pool has no workers in a forked child, and hangs.
        let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(threads).build() else {
            return job(&Control::default());
        };
        let control = &Control { pooled: true, ..Control::default() };
        let (sender, receiver) = channel();
        let result = pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(job(control))));
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(result) => return result,
                    // The job panicked, and the scope resumes that panic.
                    Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
                    Err(RecvTimeoutError::Timeout) => {
                        if !keep_going(control.done.load(Relaxed), control.total.load(Relaxed)) {
                            control.cancelled.store(true, Relaxed);
                        }
                    }
                }
            }
        });
        control.check().and(result)
    }

    /// Fails once the user has cancelled the job, or memory has run out.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) || is_exhausted() {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    pub(crate) fn plan(&self, steps: usize) {
        self.total.fetch_add(steps, Relaxed);
    }

    pub(crate) fn tick(&self) {
        self.done.fetch_add(1, Relaxed);
    }

    /// Maps in order. The first failure by position wins, so that threads change nothing.
    pub(crate) fn map<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let checked = |item| self.check().and_then(|()| task(item));
        if !self.pooled {
            return items.into_iter().map(checked).collect();
        }
        let items: Vec<I> = items.into_iter().collect();
        claim::<Result<T>>(items.len(), 2);
        let results: Vec<Result<T>> = items.into_par_iter().with_max_len(1).map(checked).collect();
        results.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_stops_when_the_caller_says_so() {
        let endless = |control: &Control| -> Result<()> {
            loop {
                control.check()?;
            }
        };
        assert_eq!(Control::run(2, endless, |_, _| false), Err(Error::Interrupted));
    }

    #[test]
    fn the_first_failure_wins() {
        let fail_late = |row| if row < 40 { Ok(row) } else { Err(Error::DonorsExhausted { row }) };
        let result = Control::run(2, |control| control.map(0..100, fail_late), |_, _| true);
        assert_eq!(result, Err(Error::DonorsExhausted { row: 40 }));
    }

    #[test]
    #[should_panic(expected = "a bug")]
    fn a_panic_reaches_the_caller() {
        let _ = Control::run(2, |_| -> Result<()> { panic!("a bug") }, |_, _| true);
    }
}
