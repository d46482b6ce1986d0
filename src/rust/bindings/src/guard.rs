//! Calls into R that may allocate. A failed allocation would otherwise jump over Rust's frames.

use extendr_ffi::SEXP;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

// SEXP is a pointer to an opaque type, which the lint takes for a struct.
#[allow(improper_ctypes)]
extern "C" {
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_tryCatchError(
        body: extern "C" fn(*mut c_void) -> SEXP,
        data: *mut c_void,
        handler: extern "C" fn(SEXP, *mut c_void) -> SEXP,
        handler_data: *mut c_void,
    ) -> SEXP;
}

struct Attempt<'a> {
    job: &'a dyn Fn() -> SEXP,
    result: Option<SEXP>,
}

/// What `job` returns, unprotected, or `None` if R raised an error in it.
///
/// # Safety
/// This must run on R's main thread. R may jump out of `job`, so it must not panic, and must own
/// nothing that has a destructor.
pub unsafe fn guarded(job: &dyn Fn() -> SEXP) -> Option<SEXP> {
    extern "C" fn body(data: *mut c_void) -> SEXP {
        // SAFETY: `data` is the attempt below, which outlives this call.
        let attempt = unsafe { &mut *data.cast::<Attempt>() };
        *attempt.result.insert((attempt.job)())
    }
    extern "C" fn swallow(condition: SEXP, _: *mut c_void) -> SEXP {
        condition
    }
    // Catching keeps R from printing the error; the top level stops a jump from the catching
    // itself.
    extern "C" fn catch(data: *mut c_void) {
        // SAFETY: both callbacks have the signatures that R expects.
        unsafe { R_tryCatchError(body, data, swallow, null_mut()) };
    }
    let mut attempt = Attempt { job, result: None };
    let finished = R_ToplevelExec(catch, (&raw mut attempt).cast()) != 0;
    attempt.result.filter(|_| finished)
}
