//! The boundary with R: threads, interrupts, progress, and failures as values.
//!
//! Nothing here may raise an R error. extendr hands an error's text to R as a format string, and
//! R's errors skip Rust's destructors.

use crate::convert::Fields;
use extendr_api::prelude::*;
use std::ffi::{c_int, c_void};
use std::panic::{catch_unwind, AssertUnwindSafe};
use svyimpute_core::control::Control;
use svyimpute_core::error::{Error, Result};

extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
}

fn interrupt_is_pending() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: this runs on R's main thread, and its jump ends in the enclosing R_ToplevelExec.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: `check` ignores its argument, and owns nothing that a jump could leak.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}

/// Runs `job` as `session` says: with no threads, inline; else on a pool, watching for Ctrl-C.
pub fn run<T: Send>(session: &List, job: impl FnOnce(&Control) -> Result<T> + Send) -> Result<T> {
    let session = Fields::of(session);
    let threads = session.count("threads");
    if threads == 0 {
        return job(&Control::default());
    }
    let progress = session.get("progress").as_function();
    Control::run(threads, job, |done, total| {
        if let Some(progress) = &progress {
            // A bar that cannot be drawn is no reason to stop.
            let _ = progress.call(pairlist!(done as f64, total as f64));
        }
        !interrupt_is_pending()
    })
}

fn describe(error: Error, class: Option<usize>) -> List {
    let (kind, model, position) = match error {
        Error::InClass { class, source } => return describe(*source, Some(class)),
        Error::Interrupted => ("interrupted", None, None),
        Error::Unidentified { model, column } => ("unidentified", Some(model), Some(column)),
        Error::NoRespondent => ("no_respondent", None, None),
        Error::NoFit { model } => ("no_fit", Some(model), None),
        Error::NoCalibration { model } => ("no_calibration", model, None),
        Error::DonorsExhausted { row } => ("donors_exhausted", None, Some(row)),
        Error::Overflow => ("overflow", None, None),
    };
    let [class, model, position] = [class, model, position].map(crate::convert::positions);
    list!(kind = kind, class = class, model = model, position = position)
}

/// `list(value =)` or `list(failure =)`, whatever happens in `body`.
pub fn answer<T: Into<Robj>>(body: impl FnOnce() -> Result<T>) -> List {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(value)) => list!(value = value.into()),
        Ok(Err(error)) => list!(failure = describe(error, None)),
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            list!(failure = list!(kind = "panic", message = text.unwrap_or("no message")))
        }
    }
}
