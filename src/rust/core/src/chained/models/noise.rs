//! Jones and Pewsey's sinh-arcsinh transformation, which gives a link's noise another skewness and
//! other tails, and a spread that multiplies that noise.

/// The quantities that one end of a row's interval depends on: its threshold plus the location's
/// linear predictor, the logarithm of the spread, and the two parameters of the [`Noise`].
pub const INPUTS: usize = 4;

/// The link is applied to `sinh(tail * (asinh(t) - skew))`, where `t = sinh(skew) + e cosh(skew) /
/// tail` for an error `e`. That has the value 0 and the slope 1 at an error of 0, so the two
/// parameters hardly trade off against the others.
#[derive(Clone, Copy)]
pub struct Noise {
    skew: f64,
    tail: f64,
    /// The hyperbolic sine and cosine of the skew.
    sinh: f64,
    cosh: f64,
}

/// An argument of the link, with its derivatives in the [`INPUTS`].
#[derive(Clone, Copy, Default)]
pub struct Argument {
    pub value: f64,
    pub slopes: [f64; INPUTS],
}

/// The argument where the noise is the link's own. `shrinkage` is the inverse of the spread.
#[inline(always)]
pub fn unshaped(latent: f64, shrinkage: f64) -> Argument {
    let value = latent * shrinkage;
    Argument { value, slopes: [shrinkage, -value, 0.0, 0.0] }
}

impl Noise {
    /// The parameters are the skew and the logarithm of the tail.
    pub fn new(parameters: &[f64]) -> Self {
        let skew = parameters[0];
        Self { skew, tail: parameters[1].exp(), sinh: skew.sinh(), cosh: skew.cosh() }
    }

    #[inline(always)]
    pub fn argument(self, latent: f64, shrinkage: f64) -> Argument {
        let error = latent * shrinkage;
        let moved = self.sinh + error * self.cosh / self.tail;
        let root = (1.0 + moved * moved).sqrt();
        let angle = self.tail * ((moved.abs() + root).ln().copysign(moved) - self.skew);
        let grown = angle.exp();
        let (sinh, cosh) = (0.5 * (grown - grown.recip()), 0.5 * (grown + grown.recip()));
        let in_error = self.cosh / root;
        let in_skew = (self.tail * self.cosh + error * self.sinh) / root - self.tail;
        let of_angle = [in_error * shrinkage, -in_error * error, in_skew, angle - in_error * error];
        Argument { value: sinh, slopes: of_angle.map(|slope| cosh * slope) }
    }

    pub fn to_link(self, error: f64) -> f64 {
        self.argument(error, 1.0).value
    }

    pub fn to_error(self, argument: f64) -> f64 {
        ((argument.asinh() / self.tail + self.skew).sinh() - self.sinh) * self.tail / self.cosh
    }
}
