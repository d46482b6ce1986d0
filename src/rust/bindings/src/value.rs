//! Results as plain Rust data, which become R objects in one guarded pass.

use crate::guard::guarded;
use extendr_api::{GetSexp, Robj};
use extendr_ffi::{self as r, cetype_t, R_xlen_t, SEXP, SEXPTYPE};
use svyimpute_core::linalg::Matrix;
use svyimpute_core::memory::claim;

// SEXP is a pointer to an opaque type, which the lint takes for a struct.
#[allow(improper_ctypes)]
extern "C" {
    fn Rf_lang2(function: SEXP, argument: SEXP) -> SEXP;
    fn Rf_eval(call: SEXP, environment: SEXP) -> SEXP;
}

pub enum Value {
    Null,
    Flag(bool),
    Text(String),
    Numbers(Vec<f64>),
    Integers(Vec<i32>),
    /// Numbers or integers, with their rows and columns.
    Shaped(Box<Value>, [i32; 2]),
    List(Vec<Value>),
    Record(Vec<(&'static str, Value)>),
}

/// `record!(name = value, ...)`, as R's `list()`.
macro_rules! record {
    ($($name:ident = $value:expr),* $(,)?) => {
        $crate::value::Value::Record(vec![$((stringify!($name), $value.into())),*])
    };
}
pub(crate) use record;

impl Value {
    pub fn shaped(self, rows: usize, columns: usize) -> Self {
        Self::Shaped(Box::new(self), [rows as i32, columns as i32])
    }

    /// Indices as R counts them.
    pub fn positions(indices: impl IntoIterator<Item = usize>) -> Self {
        let indices = indices.into_iter();
        claim::<i32>(indices.size_hint().0, 1);
        Self::Integers(indices.map(|index| index as i32 + 1).collect())
    }

    pub fn list(values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        Self::List(values.into_iter().map(Into::into).collect())
    }

    /// `None` if R has no memory for it.
    pub fn to_r(&self) -> Option<Robj> {
        // SAFETY: R calls the bindings on its main thread, and `build` holds only references.
        unsafe { guarded(&|| self.build()).map(|object| Robj::from_sexp(object)) }
    }

    /// Whether the R function returns TRUE for this value.
    pub fn satisfies(&self, function: &Robj) -> bool {
        // SAFETY: as in `to_r`. The result is compared before anything else is allocated.
        unsafe {
            let call = || {
                let call = r::Rf_protect(Rf_lang2(function.get(), r::Rf_protect(self.build())));
                let verdict = Rf_eval(call, r::R_BaseEnv);
                r::Rf_unprotect(2);
                verdict
            };
            guarded(&call).is_some_and(|verdict| {
                r::TYPEOF(verdict) == SEXPTYPE::LGLSXP
                    && r::Rf_xlength(verdict) == 1
                    && *r::LOGICAL(verdict) == 1
            })
        }
    }

    unsafe fn build(&self) -> SEXP {
        match self {
            Self::Null => r::R_NilValue,
            Self::Flag(flag) => vector(SEXPTYPE::LGLSXP, &[i32::from(*flag)], r::LOGICAL),
            Self::Text(text) => strings(std::iter::once(text.as_str())),
            Self::Numbers(values) => vector(SEXPTYPE::REALSXP, values, r::REAL),
            Self::Integers(values) => vector(SEXPTYPE::INTSXP, values, r::INTEGER),
            Self::Shaped(values, shape) => with_attribute(values.build(), r::R_DimSymbol, || {
                vector(SEXPTYPE::INTSXP, shape, r::INTEGER)
            }),
            Self::List(values) => elements(values.iter()),
            Self::Record(fields) => {
                let values = elements(fields.iter().map(|field| &field.1));
                with_attribute(values, r::R_NamesSymbol, || {
                    strings(fields.iter().map(|field| field.0))
                })
            }
        }
    }
}

unsafe fn vector<T>(
    kind: SEXPTYPE,
    values: &[T],
    data: unsafe extern "C" fn(SEXP) -> *mut T,
) -> SEXP {
    let vector = r::Rf_allocVector(kind, values.len() as R_xlen_t);
    if !values.is_empty() {
        data(vector).copy_from_nonoverlapping(values.as_ptr(), values.len());
    }
    vector
}

unsafe fn strings<'a>(texts: impl ExactSizeIterator<Item = &'a str>) -> SEXP {
    let strings = r::Rf_protect(r::Rf_allocVector(SEXPTYPE::STRSXP, texts.len() as R_xlen_t));
    for (index, text) in texts.enumerate() {
        let text = r::Rf_mkCharLenCE(text.as_ptr().cast(), text.len() as i32, cetype_t::CE_UTF8);
        r::SET_STRING_ELT(strings, index as R_xlen_t, text);
    }
    r::Rf_unprotect(1);
    strings
}

unsafe fn elements<'a>(values: impl ExactSizeIterator<Item = &'a Value>) -> SEXP {
    let list = r::Rf_protect(r::Rf_allocVector(SEXPTYPE::VECSXP, values.len() as R_xlen_t));
    for (index, value) in values.enumerate() {
        r::SET_VECTOR_ELT(list, index as R_xlen_t, value.build());
    }
    r::Rf_unprotect(1);
    list
}

unsafe fn with_attribute(object: SEXP, name: SEXP, attribute: impl FnOnce() -> SEXP) -> SEXP {
    r::Rf_protect(object);
    r::Rf_setAttrib(object, name, r::Rf_protect(attribute()));
    r::Rf_unprotect(2);
    object
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Numbers(vec![number])
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Integers(vec![count as i32])
    }
}

impl From<Vec<f64>> for Value {
    fn from(numbers: Vec<f64>) -> Self {
        Self::Numbers(numbers)
    }
}

impl From<Matrix> for Value {
    fn from(matrix: Matrix) -> Self {
        let (rows, columns) = matrix.shape();
        Self::Numbers(matrix.data.into()).shaped(rows, columns)
    }
}
