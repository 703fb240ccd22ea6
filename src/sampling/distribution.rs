//! The distribution of one input: from a point of (0, 1) to a value.

use libm::{exp, expm1, log, log1p, pow};

use super::special::{Tails, beta_tails, gamma_tails, invert, normal_quantile, normal_tails};
use crate::simd::{Isa, LANES, Row, Wide, vectorized};

#[derive(Clone, Debug, PartialEq)]
pub enum Family {
    Uniform,
    LogUniform,
    Triangular {
        mode: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        meanlog: f64,
        sdlog: f64,
    },
    Gamma {
        shape: f64,
        scale: f64,
    },
    Beta {
        shape1: f64,
        shape2: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    /// Equally likely values.
    Levels(Vec<f64>),
}

#[derive(Clone, Debug)]
pub struct Distribution {
    pub family: Family,
    /// The ends of the support, after any truncation.
    pub min: f64,
    pub max: f64,
    /// The probability cut off below and above, and what is left.
    cut: Tails,
    mass: f64,
}

impl Family {
    fn support(&self) -> (f64, f64) {
        match self {
            Self::LogNormal { .. } | Self::Gamma { .. } | Self::Weibull { .. } => {
                (0.0, f64::INFINITY)
            }
            Self::Beta { .. } => (0.0, 1.0),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// Before truncation; `None` for a family that its bounds define.
    fn tails(&self, x: f64) -> Option<Tails> {
        Some(match *self {
            Self::Normal { mean, sd } => normal_tails((x - mean) / sd),
            Self::LogNormal { meanlog, sdlog } => normal_tails((log(x) - meanlog) / sdlog),
            Self::Gamma { shape, scale } => gamma_tails(shape, log(x / scale)).0,
            Self::Beta { shape1, shape2 } => beta_tails(shape1, shape2, log(x) - log1p(-x)).0,
            Self::Weibull { shape, scale } => {
                (-expm1(-pow(x / scale, shape)), exp(-pow(x / scale, shape)))
            }
            _ => return None,
        })
    }
}

/// The place of a value among listed ones, from 0 to 1, and linear between and beyond them.
fn position_among(values: &[f64], value: f64) -> f64 {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values.dedup();
    let Some(last_gap) = values.len().checked_sub(2) else { return f64::NAN };
    let gap = values[1..].partition_point(|&listed| listed <= value).min(last_gap);
    (gap as f64 + (value - values[gap]) / (values[gap + 1] - values[gap])) / (last_gap + 1) as f64
}

impl Distribution {
    /// Between `min` and `max`, which may be infinite; `None` if no probability is left there.
    pub fn new(family: Family, min: f64, max: f64) -> Option<Self> {
        let (min, max) = (min.max(family.support().0), max.min(family.support().1));
        let (cut, mass) = match (min < max).then(|| family.tails(min).zip(family.tails(max)))? {
            Some((low, high)) => {
                ((low.0, high.1), if low.0 < 0.5 { high.0 - low.0 } else { low.1 - high.1 })
            }
            None => ((0.0, 0.0), 1.0),
        };
        (mass > 1e-250).then_some(Self { family, min, max, cut, mass })
    }

    pub fn levels(values: Vec<f64>) -> Self {
        let (min, max) = values
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(min, max), &x| (min.min(x), max.max(x)));
        Self { family: Family::Levels(values), min, max, cut: (0.0, 0.0), mass: 1.0 }
    }

    pub fn is_bounded(&self) -> bool {
        self.min.is_finite() && self.max.is_finite()
    }

    /// Whether an axis for it should be logarithmic.
    pub fn is_logarithmic(&self) -> bool {
        matches!(self.family, Family::LogUniform | Family::LogNormal { .. })
    }

    /// The value with a share `u` of the probability below it. The ends give the bounds exactly.
    pub fn quantile(&self, u: f64) -> f64 {
        let Self { min, max, .. } = *self;
        let (below, above) = (self.cut.0 + u * self.mass, self.cut.1 + (1.0 - u) * self.mass);
        let value = match self.family {
            // In ascending order, so that a rank correlation means what it says.
            Family::Levels(ref values) => {
                let rank = ((u * values.len() as f64) as usize).min(values.len() - 1);
                if values.is_sorted() {
                    values[rank]
                } else {
                    *values.clone().select_nth_unstable_by(rank, f64::total_cmp).1
                }
            }
            _ if u == 0.0 => min,
            _ if u == 1.0 => max,
            Family::Uniform => min + u * (max - min),
            Family::LogUniform => exp(log(min) + u * (log(max) - log(min))),
            Family::Triangular { mode } if u * (max - min) < mode - min => {
                min + (u * (max - min) * (mode - min)).sqrt()
            }
            Family::Triangular { mode } => max - ((1.0 - u) * (max - min) * (max - mode)).sqrt(),
            Family::Normal { mean, sd } => mean + sd * normal_quantile(below, above),
            Family::LogNormal { meanlog, sdlog } => {
                exp(meanlog + sdlog * normal_quantile(below, above))
            }
            Family::Gamma { shape, scale } => {
                let spread = (1.0 / shape + 1.0 / (shape * shape)).sqrt();
                scale * exp(invert(|y| gamma_tails(shape, y), (below, above), log(shape), spread))
            }
            Family::Beta { shape1: a, shape2: b } => {
                let spread = ((a + 1.0) / (a * a) + (b + 1.0) / (b * b)).sqrt();
                1.0 / (1.0
                    + exp(-invert(|y| beta_tails(a, b, y), (below, above), log(a / b), spread)))
            }
            Family::Weibull { shape, scale } => {
                scale * pow(if below < above { -log1p(-below) } else { -log(above) }, 1.0 / shape)
            }
        };
        value.clamp(min, max)
    }

    /// Where a value lies on the unit interval: the inverse of [`Self::quantile`], carried on beyond
    /// the bounds where the family is. Listed values lie evenly from 0 to 1. NaN if it has no place.
    pub fn position(&self, value: f64) -> f64 {
        let Self { min, max, .. } = *self;
        let (lowest, highest) = self.family.support();
        match self.family {
            _ if !(lowest..=highest).contains(&value) => f64::NAN,
            Family::Uniform => (value - min) / (max - min),
            Family::LogUniform => (log(value) - log(min)) / (log(max) - log(min)),
            // Its density vanishes at the bounds, so a value rounded past one is as good as on it.
            Family::Triangular { mode } => match value.clamp(min, max) {
                held if (value - held).abs() > 1e-3 * (max - min) => f64::NAN,
                held if held < mode => (held - min) * (held - min) / ((max - min) * (mode - min)),
                held if held < max => {
                    1.0 - (max - held) * (max - held) / ((max - min) * (max - mode))
                }
                _ => 1.0,
            },
            Family::Levels(ref values) => position_among(values, value),
            Family::Normal { .. }
            | Family::LogNormal { .. }
            | Family::Gamma { .. }
            | Family::Beta { .. }
            | Family::Weibull { .. } => {
                self.family.tails(value).map_or(f64::NAN, |(below, above)| {
                    if self.cut.0 < 0.5 {
                        (below - self.cut.0) / self.mass
                    } else {
                        1.0 - (above - self.cut.1) / self.mass
                    }
                })
            }
        }
    }

    /// Level `index` of `count` in a grid.
    pub fn level(&self, index: u64, count: u64) -> f64 {
        if let Family::Levels(values) = &self.family {
            return values[index as usize];
        }
        let value = self.quantile(index as f64 / (count - 1) as f64);
        // A level meant as 0.3 should compare equal to 0.3.
        let scale = if self.is_logarithmic() { value } else { self.max - self.min };
        let tidy = format!("{value:.12e}").parse().unwrap_or(value);
        match value {
            _ if index == 0 || index + 1 == count => value,
            _ if value.abs() < 1e-15 * scale => 0.0,
            _ if (tidy - value).abs() < 4e-15 * scale.max(value.abs()) => tidy,
            _ => value,
        }
    }

    /// Turns points of the unit interval into values.
    pub fn transform(&self, isa: Isa, column: &mut [f64]) {
        let Self { min, max, .. } = *self;
        let logarithmic = self.family == Family::LogUniform;
        if !logarithmic && self.family != Family::Uniform {
            return column.iter_mut().for_each(|u| *u = self.quantile(*u));
        }
        let (low, high) = if logarithmic { (log(min), log(max)) } else { (min, max) };
        vectorized!(isa, |simd| {
            for block in column.chunks_mut(LANES) {
                let u = Wide::load(simd, &Row::padded(block));
                let mut value = u.mul_add(high - low, low);
                if logarithmic {
                    value = u.eq(0.0).select(min, value.exp());
                }
                block.copy_from_slice(
                    &u.eq(1.0).select(max, value.max(min).min(max)).row().0[..block.len()],
                );
            }
        });
    }
}
