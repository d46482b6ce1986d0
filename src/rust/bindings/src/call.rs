//! The boundary with R: threads, polling, and failures as values.
//!
//! Nothing here may raise an R error. extendr hands an error's text to R as a format string, and
//! R's errors skip Rust's destructors.

use crate::allocator::{free_reserve, hold_reserve, pages};
use crate::convert::Fields;
use crate::value::{record, Value};
use extendr_api::prelude::*;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::time::{Duration, Instant};
use svyimpute_core::control::Control;
use svyimpute_core::error::{Error, Result};
use svyimpute_core::memory::{set_exhausted, OutOfMemory};

/// Runs `job` as `session` says: with no threads, inline; else on a pool, while R's `poll` draws
/// the progress and says whether to go on.
pub fn run<T: Send>(session: &List, job: impl FnOnce(&Control) -> Result<T> + Send) -> Result<T> {
    let session = Fields::of(session);
    let threads = session.count("threads");
    if threads == 0 {
        return job(&Control::default());
    }
    Control::run(threads, job, |done, total| {
        record!(done = done as f64, total = total as f64).satisfies(session.get("poll"))
    })
}

fn describe(error: Error, class: Option<usize>) -> Value {
    let (kind, model, position) = match error {
        Error::InClass { class, source } => return describe(*source, Some(class)),
        Error::Interrupted => ("interrupted", None, None),
        Error::Unidentified { model, column } => ("unidentified", Some(model), Some(column)),
        Error::NoRespondent => ("no_respondent", None, None),
        Error::NoFit { model } => ("no_fit", Some(model), None),
        Error::NoCalibration { model } => ("no_calibration", model, None),
        Error::DonorsExhausted { row } => ("donors_exhausted", None, Some(row)),
        Error::NegativeWeight => ("negative_weight", None, None),
        Error::Unsettled => ("unsettled", None, None),
        Error::Intricate => ("intricate", None, None),
        Error::Overflow => ("overflow", None, None),
    };
    let [class, model, position] = [class, model, position].map(Value::positions);
    record!(kind = kind, class = class, model = model, position = position)
}

/// `list(value =)` or `list(failure =)`, whatever happens in `body`; NULL if memory has run out.
pub fn answer<T: Into<Value>>(body: impl FnOnce() -> Result<T>) -> Robj {
    let started = Instant::now();
    set_exhausted(false);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        hold_reserve(0);
        body().map(Into::<Value>::into)
    }));
    free_reserve();
    let answer = match outcome {
        Ok(Ok(value)) => record!(value = value),
        Ok(Err(error)) => record!(failure = describe(error, None)),
        Err(panic) if panic.is::<OutOfMemory>() => Value::Null,
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            record!(failure = record!(kind = "panic", message = text.unwrap_or("no message")))
        }
    };
    tidy(started);
    let object = answer.to_r().unwrap_or_else(|| ().into());
    drop(answer);
    tidy(started);
    object
}

/// Only a long job frees enough to be worth the search.
fn tidy(started: Instant) {
    if started.elapsed() > Duration::from_secs(2) {
        pages::release();
    }
}
