//! The links of the cumulative models. Each is a value that implements [`Link`].

mod link;
mod logit;
mod probit;
#[cfg(test)]
mod tests;

pub use link::{Intervals, Link, FAR};
pub use logit::Logit;
pub use probit::Probit;

/// Every link. An ordered item is fitted with each, and keeps the likeliest. The logit must come
/// first, because the others start from its fit.
pub const LINKS: &[&dyn Link] = &[&Logit, &Probit];
