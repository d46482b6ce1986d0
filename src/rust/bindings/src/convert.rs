//! R values to Rust. R has checked the inputs, so a mismatch here is a bug and panics.

use crate::allocator::hold_reserve;
use crate::guard::guarded;
use extendr_api::prelude::*;
use extendr_ffi::{DATAPTR_OR_NULL, DATAPTR_RO};
use svyimpute_core::linalg::View;
use svyimpute_core::memory::{claim, run_out};

/// A named list's elements, held so that their data can be borrowed.
pub struct Fields(Vec<(&'static str, Robj)>, Robj);

impl Fields {
    pub fn of(list: &List) -> Self {
        Self(list.iter().collect(), Robj::from(()))
    }

    pub fn nested(value: &Robj) -> Self {
        Self::of(&value.as_list().expect("a list"))
    }

    /// NULL if there is no such element.
    pub fn get(&self, name: &str) -> &Robj {
        self.0.iter().find(|field| field.0 == name).map_or(&self.1, |field| &field.1)
    }

    pub fn optional<'a, T>(&'a self, name: &str, read: impl FnOnce(&'a Robj) -> T) -> Option<T> {
        Some(self.get(name)).filter(|value| !value.is_null()).map(read)
    }

    pub fn elements(&self, name: &str) -> Vec<Robj> {
        self.optional(name, |list| list.as_list().expect("a list").values().collect())
            .unwrap_or_default()
    }

    /// A model's matrices. The core reports on them by position, so R must list them as `names`
    /// does.
    pub fn inputs(&self, names: &[impl AsRef<str>]) -> Vec<Robj> {
        let inputs = Self::nested(self.get("inputs"));
        let given = inputs.0.iter().map(|field| field.0);
        assert!(given.eq(names.iter().map(AsRef::as_ref)), "the model's inputs are misnamed");
        inputs.0.into_iter().map(|field| field.1).collect()
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        numbers(self.get(name))
    }

    pub fn number(&self, name: &str) -> f64 {
        self.numbers(name)[0]
    }

    pub fn counts(&self, name: &str) -> Vec<usize> {
        counts(self.get(name))
    }

    pub fn count(&self, name: &str) -> usize {
        self.counts(name)[0]
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name).as_bool().expect("a flag")
    }

    /// A flag that objects saved before it existed lack.
    pub fn is_set(&self, name: &str) -> bool {
        self.get(name).as_bool() == Some(true)
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).as_str().expect("a string")
    }

    pub fn indices(&self, name: &str) -> Vec<usize> {
        indices(self.get(name))
    }
}

/// R keeps a sequence such as `1:n` compact, and allocates its numbers when they are first read.
fn expanded(value: &Robj) -> &Robj {
    hold_reserve(if value.is_matrix() { value.nrows() } else { value.len() });
    // SAFETY: inputs are read on R's main thread, and the closure owns nothing.
    unsafe {
        let object = value.get();
        let expand = || {
            DATAPTR_RO(object);
            object
        };
        if value.is_altrep() && DATAPTR_OR_NULL(object).is_null() && guarded(&expand).is_none() {
            run_out();
        }
    }
    value
}

pub fn numbers(value: &Robj) -> &[f64] {
    expanded(value).as_real_slice().expect("doubles")
}

pub fn copied(value: &Robj) -> Vec<f64> {
    claim::<f64>(value.len(), 1);
    numbers(value).to_vec()
}

pub fn integers(value: &Robj) -> &[i32] {
    // They are nearly always copied.
    claim::<u32>(value.len(), 1);
    expanded(value).as_integer_slice().expect("integers")
}

pub fn counts(value: &Robj) -> Vec<usize> {
    integers(value).iter().map(|&count| count as usize).collect()
}

pub fn indices(value: &Robj) -> Vec<usize> {
    integers(value).iter().map(|&position| position as usize - 1).collect()
}

/// As [`indices`], in half the memory.
pub fn positions(value: &Robj) -> Vec<u32> {
    integers(value).iter().map(|&position| position as u32 - 1).collect()
}

/// A vector is a matrix of one column.
pub fn matrix(value: &Robj) -> View<'_> {
    let (rows, columns) =
        if value.is_matrix() { (value.nrows(), value.ncols()) } else { (value.len(), 1) };
    View::from_slice(numbers(value), rows, columns)
}
