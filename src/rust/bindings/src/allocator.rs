//! Asks Linux for huge pages behind large blocks, and gives free pages back.
//!
//! A fit on a national file allocates many vectors with a number for each row. Faulting those in
//! four kilobytes at a time can take longer than the arithmetic on them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{c_int, c_void};

const HUGE_PAGE: usize = 2 << 20;
const MADV_HUGEPAGE: c_int = 14;

extern "C" {
    fn madvise(address: *mut c_void, length: usize, advice: c_int) -> c_int;
    #[cfg(target_env = "gnu")]
    fn malloc_trim(spare: usize) -> c_int;
}

/// glibc keeps what a worker freed for other workers, where R cannot use it.
pub fn release_free_pages() {
    // SAFETY: it touches no block that is in use.
    #[cfg(target_env = "gnu")]
    unsafe {
        malloc_trim(0);
    }
}

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= 2 * HUGE_PAGE && !block.is_null() {
        let lead = block.align_offset(HUGE_PAGE);
        // SAFETY: the range lies within the block. The advice changes no content, and may be refused.
        unsafe {
            madvise(block.add(lead).cast(), (size - lead) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE)
        };
    }
    block
}

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(System.alloc(layout), layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(System.alloc_zeroed(layout), layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(System.realloc(block, layout, size), size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        System.dealloc(block, layout);
    }
}
