//! The R bindings: convert, call the core, convert back.
//!
//! R's positions start at 1 and the core's at 0. They are shifted here, as a rule by [`convert`]
//! and [`value`].

mod allocator;
mod call;
mod chained;
mod completion;
mod convert;
mod donors;
mod family;
mod fractional;
mod guard;
mod replicates;
mod response_screen;
mod rules;
mod smooth;
mod value;

use extendr_api::prelude::*;

extendr_module! {
    mod svyimpute;
    use chained;
    use completion;
    use donors;
    use fractional;
    use replicates;
    use response_screen;
    use rules;
    use smooth;
}
