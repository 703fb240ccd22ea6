//! Smooth functions of one number that the graph knows only by their value and their slope.
//!
//! The slope is an expression, so derivatives, Taylor coefficients and rounding errors all follow from
//! it. The values come from the `libm` crate, lane by lane, and so are the same on every machine.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E};

use super::{Graph, Id, Unary};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Special {
    Log2,
    Log1p,
    Expm1,
    Asin,
    Acos,
    Atan,
    Erf,
    /// The logarithm of |Γ|, differentiated this many times.
    LogGamma(u8),
}

/// The Bernoulli numbers B₂, B₄, … B₁₆.
const BERNOULLI: [f64; 8] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
    -3617.0 / 510.0,
];
/// The recurrence takes one step for each unit, so it starts no lower than this.
const LOWEST_POLYGAMMA: f64 = -1e4;

/// The `order`-th derivative of the digamma function: by its recurrence up to a large argument, and
/// by Stirling's series there.
fn polygamma(order: u8, mut x: f64) -> f64 {
    if x < LOWEST_POLYGAMMA {
        return f64::NAN;
    }
    let (n, mut sum) = (f64::from(order), 0.0);
    while x < 12.0 + 2.0 * n {
        sum += libm::pow(x, -n - 1.0);
        x += 1.0;
    }
    let power = libm::pow(x, -n);
    sum += 0.5 * power / x + if order == 0 { -libm::log(x) } else { power / n };
    let mut term = power * (n + 1.0) / (2.0 * x * x);
    for (k, bernoulli) in (1..).map(|k| f64::from(2 * k)).zip(BERNOULLI) {
        sum += bernoulli * term;
        term *= (k + n) * (k + n + 1.0) / ((k + 1.0) * (k + 2.0) * x * x);
    }
    (1..=order).fold(-sum, |product, k| -f64::from(k) * product)
}

impl Special {
    pub fn name(self) -> &'static str {
        match self {
            Self::Log2 => "log2",
            Self::Log1p => "log1p",
            Self::Expm1 => "expm1",
            Self::Asin => "asin",
            Self::Acos => "acos",
            Self::Atan => "atan",
            Self::Erf => "erf",
            Self::LogGamma(0) => "lgamma",
            Self::LogGamma(1..) => "polygamma",
        }
    }

    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Log2 => libm::log2(x),
            Self::Log1p => libm::log1p(x),
            Self::Expm1 => libm::expm1(x),
            Self::Asin => libm::asin(x),
            Self::Acos => libm::acos(x),
            Self::Atan => libm::atan(x),
            Self::Erf => libm::erf(x),
            Self::LogGamma(0) => libm::lgamma(x),
            Self::LogGamma(times) => polygamma(times - 1, x),
        }
    }

    /// Whether some finite numbers have no value.
    pub fn has_edge(self) -> bool {
        match self {
            Self::Log2 | Self::Log1p | Self::Asin | Self::Acos | Self::LogGamma(_) => true,
            Self::Expm1 | Self::Atan | Self::Erf => false,
        }
    }

    /// Whether it rises through the origin, and so has the sign of its argument.
    pub fn keeps_sign(self) -> bool {
        match self {
            Self::Log1p | Self::Expm1 | Self::Asin | Self::Atan | Self::Erf => true,
            Self::Log2 | Self::Acos | Self::LogGamma(_) => false,
        }
    }

    /// The derivative at `x`.
    pub(super) fn slope(self, graph: &mut Graph, x: Id) -> Id {
        let (above, below) = match self {
            Self::Log2 => (LOG2_E, x),
            Self::Log1p => (1.0, graph.add(Id::ONE, x)),
            Self::Atan => (1.0, graph.dot(Id::ONE, [(x, x)])),
            Self::Asin | Self::Acos => {
                let (less, more) = (graph.sub(Id::ONE, x), graph.add(Id::ONE, x));
                let square = graph.mul(less, more);
                (if self == Self::Asin { 1.0 } else { -1.0 }, graph.unary(Unary::Sqrt, square))
            }
            Self::Expm1 => return graph.unary(Unary::Exp, x),
            Self::Erf => {
                let square = graph.mul(x, x);
                let exponent = graph.neg(square);
                let bell = graph.unary(Unary::Exp, exponent);
                return graph.scale(FRAC_2_SQRT_PI, bell);
            }
            Self::LogGamma(times) => {
                return graph.unary(Unary::Special(Self::LogGamma(times.saturating_add(1))), x);
            }
        };
        let above = graph.constant(above);
        graph.div(above, below)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{LN_2, PI};

    use super::polygamma;

    #[test]
    fn polygamma_has_its_known_values() {
        const EULER: f64 = 0.577_215_664_901_532_9;
        for (order, x, wanted) in [
            (0, 1.0, -EULER),
            (0, 0.5, -EULER - 2.0 * LN_2),
            (0, -0.5, 2.0 - EULER - 2.0 * LN_2),
            (1, 1.0, PI * PI / 6.0),
            (1, 0.5, PI * PI / 2.0),
            (3, 1.0, PI.powi(4) / 15.0),
            (7, 1.0, 8.0 * PI.powi(8) / 15.0),
        ] {
            let found = polygamma(order, x);
            assert!((found - wanted).abs() < 1e-14 * wanted.abs().max(1.0), "{order} {x} {found}");
        }
    }
}
