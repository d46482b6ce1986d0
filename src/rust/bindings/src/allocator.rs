//! The system's allocator, with a reserve against running out. See the core's `memory`.
//!
//! On Linux it also asks for huge pages behind large allocations, and gives free pages back. A fit
//! on a national file allocates many vectors with a number for each row. Faulting those in four
//! kilobytes at a time can take longer than the arithmetic on them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::{Mutex, MutexGuard, PoisonError};
use svyimpute_core::memory::{run_out, set_exhausted};

/// The reserve has so many bytes, and so many more for each row of an input, up to the last.
const RESERVE_SIZE: [usize; 3] = [48 << 20, 48, 1 << 30];

/// The reserve's address and layout. Nothing writes to it, so it takes no pages.
static RESERVE: Mutex<Option<(usize, Layout)>> = Mutex::new(None);

fn reserve() -> MutexGuard<'static, Option<(usize, Layout)>> {
    RESERVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Holds a reserve for a job with so many rows, or unwinds.
pub fn hold_reserve(rows: usize) {
    let size = rows.saturating_mul(RESERVE_SIZE[1]).saturating_add(RESERVE_SIZE[0]);
    let layout = Layout::array::<u8>(size.min(RESERVE_SIZE[2])).expect("under the limit");
    if reserve().is_none_or(|held| held.1.size() < layout.size()) {
        free_reserve();
        // SAFETY: the size is not 0.
        let allocation = unsafe { System.alloc(layout) };
        if allocation.is_null() {
            run_out();
        }
        *reserve() = Some((allocation as usize, layout));
    }
}

pub fn free_reserve() {
    // The lock is held until the allocation is free, so that another thread's second try waits for
    // that.
    let mut reserve = reserve();
    if let Some((address, layout)) = reserve.take() {
        // SAFETY: `hold_reserve` got this allocation from the system, and nothing else has its
        // address.
        unsafe { System.dealloc(address as *mut u8, layout) };
    }
}

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[inline(always)]
fn granted(size: usize, allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let mut allocation = allocate();
    if allocation.is_null() {
        set_exhausted(true);
        free_reserve();
        allocation = allocate();
    }
    pages::advise(allocation, size);
    allocation
}

// SAFETY: every call is passed on to the system's allocator unchanged. One that fails has changed
// nothing, and so may be made again.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || System.alloc(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || System.alloc_zeroed(layout))
    }

    unsafe fn realloc(&self, allocation: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(size, || System.realloc(allocation, layout, size))
    }

    unsafe fn dealloc(&self, allocation: *mut u8, layout: Layout) {
        System.dealloc(allocation, layout);
    }
}

#[cfg(target_os = "linux")]
pub mod pages {
    use std::ffi::{c_int, c_void};

    const HUGE_PAGE: usize = 2 << 20;
    const MADV_HUGEPAGE: c_int = 14;

    extern "C" {
        fn madvise(address: *mut c_void, length: usize, advice: c_int) -> c_int;
        #[cfg(target_env = "gnu")]
        fn malloc_trim(spare: usize) -> c_int;
    }

    /// glibc keeps what a worker freed for other workers, where R cannot use it.
    pub fn release() {
        // SAFETY: it touches no allocation that is in use.
        #[cfg(target_env = "gnu")]
        unsafe {
            malloc_trim(0);
        }
    }

    pub(super) fn advise(allocation: *mut u8, size: usize) {
        if size >= 2 * HUGE_PAGE && !allocation.is_null() {
            let lead = allocation.align_offset(HUGE_PAGE);
            let length = (size - lead) / HUGE_PAGE * HUGE_PAGE;
            // SAFETY: the range lies within the allocation. The advice changes no content, and may
            // be refused.
            unsafe { madvise(allocation.add(lead).cast(), length, MADV_HUGEPAGE) };
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub mod pages {
    pub fn release() {}

    pub(super) fn advise(_: *mut u8, _: usize) {}
}
