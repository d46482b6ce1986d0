//! Jones and Pewsey's sinh-arcsinh transformation, which gives a link's noise another skewness and
//! other tails, and a spread that multiplies that noise.

/// The quantities that one end of a row's interval depends on: its threshold plus the location's
/// linear predictor, the logarithm of the spread, and the two parameters of the [`Noise`].
pub const INPUTS: usize = 4;

/// The link is applied to `sinh(tail * asinh(e) - skew)`.
#[derive(Clone, Copy)]
pub struct Noise {
    skew: f64,
    tail: f64,
}

/// An argument of the link, with its first and second derivatives in the [`INPUTS`].
#[derive(Clone, Copy, Default)]
pub struct Argument {
    pub value: f64,
    pub first: [f64; INPUTS],
    /// Only the lower triangle is filled.
    pub second: [[f64; INPUTS]; INPUTS],
}

/// The argument where the noise is the link's own. `shrinkage` is the inverse of the spread.
#[inline(always)]
pub fn unshaped(latent: f64, shrinkage: f64) -> Argument {
    let value = latent * shrinkage;
    let mut second = [[0.0; INPUTS]; INPUTS];
    second[1] = [-shrinkage, value, 0.0, 0.0];
    Argument { value, first: [shrinkage, -value, 0.0, 0.0], second }
}

impl Noise {
    /// The parameters are the skew and the logarithm of the tail.
    pub fn new(parameters: &[f64]) -> Self {
        Self { skew: parameters[0], tail: parameters[1].exp() }
    }

    #[inline(always)]
    pub fn argument(self, latent: f64, shrinkage: f64) -> Argument {
        let error = latent * shrinkage;
        let root = (1.0 + error * error).sqrt();
        let stretched = self.tail * (error.abs() + root).ln().copysign(error);
        let grown = (stretched - self.skew).exp();
        let (sinh, cosh) = (0.5 * (grown - grown.recip()), 0.5 * (grown + grown.recip()));
        // The derivatives of the angle inside the sinh, first in the error and then in the inputs.
        let slope = self.tail / root;
        let bend = -slope * error / (root * root);
        let first = [slope * shrinkage, -slope * error, -1.0, stretched];
        let mixed = bend * error + slope;
        let mut second = [
            [bend * shrinkage * shrinkage, 0.0, 0.0, 0.0],
            [-shrinkage * mixed, error * mixed, 0.0, 0.0],
            [0.0; INPUTS],
            [first[0], first[1], 0.0, stretched],
        ];
        for i in 0..INPUTS {
            for j in 0..=i {
                second[i][j] = cosh * second[i][j] + sinh * first[i] * first[j];
            }
        }
        Argument { value: sinh, first: first.map(|one| cosh * one), second }
    }

    pub fn to_link(self, error: f64) -> f64 {
        (self.tail * error.asinh() - self.skew).sinh()
    }

    pub fn to_error(self, argument: f64) -> f64 {
        ((argument.asinh() + self.skew) / self.tail).sinh()
    }
}
