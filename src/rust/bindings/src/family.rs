//! The family and link of a generalized linear model, from R's names for them.

use crate::convert::Fields;
use extendr_api::prelude::*;
use svyimpute_core::glm::{Distribution, Family, Link};

pub fn family(value: &Robj) -> Family {
    let fields = Fields::nested(value);
    let distribution = match fields.text("distribution") {
        "gaussian" => Distribution::Gaussian,
        "binomial" => Distribution::Binomial,
        "poisson" => Distribution::Poisson,
        "Gamma" => Distribution::Gamma,
        other => panic!("unknown distribution {other}"),
    };
    let link = match fields.text("link") {
        "identity" => Link::Identity,
        "log" => Link::Log,
        "inverse" => Link::Inverse,
        "sqrt" => Link::Sqrt,
        "logit" => Link::Logit,
        "probit" => Link::Probit,
        "cloglog" => Link::Cloglog,
        other => panic!("unknown link {other}"),
    };
    Family { distribution, link }
}
