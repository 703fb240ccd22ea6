//! The distribution of one input: a family between two bounds.
//!
//! Designs are drawn on the unit interval, and the quantile function turns each point into a value
//! (inverse transform sampling). Truncation squeezes the interval onto the probability that is left.

use std::sync::Arc;

use super::families::{Extent, Family, Levels, Probability, shown};
use super::special::Tails;
use crate::simd::Isa;

#[derive(Clone, Debug)]
pub struct Distribution {
    pub family: Arc<dyn Family>,
    /// The ends of the support, after any truncation.
    pub min: f64,
    pub max: f64,
    /// The probability cut off below and above, and what is left.
    cut: Tails,
    mass: f64,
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
    pub fn new(family: Arc<dyn Family>, min: f64, max: f64) -> Option<Self> {
        let (min, max, cut, mass) = match family.extent() {
            Extent::Truncated(whole) => {
                let (min, max) = (min.max(whole.support().0), max.min(whole.support().1));
                let (low, high) = (min < max).then(|| (whole.tails(min), whole.tails(max)))?;
                let mass = if low.0 < 0.5 { high.0 - low.0 } else { low.1 - high.1 };
                (min, max, (low.0, high.1), mass)
            }
            Extent::Bounded(_) | Extent::Listed(_) => (min, max, (0.0, 0.0), 1.0),
        };
        (min < max && mass > 1e-250).then_some(Self { family, min, max, cut, mass })
    }

    pub fn levels(levels: Levels) -> Self {
        let (min, max) = (levels.values.iter())
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(min, max), &x| (min.min(x), max.max(x)));
        Self { family: Arc::new(levels), min, max, cut: (0.0, 0.0), mass: 1.0 }
    }

    pub fn listed(&self) -> Option<&[f64]> {
        match self.family.extent() {
            Extent::Listed(values) => Some(values),
            Extent::Bounded(_) | Extent::Truncated(_) => None,
        }
    }

    pub fn is_bounded(&self) -> bool {
        self.min.is_finite() && self.max.is_finite()
    }

    /// Whether an axis for it should be logarithmic.
    pub fn is_logarithmic(&self) -> bool {
        self.family.is_logarithmic()
    }

    pub fn describe(&self) -> String {
        let (family, min, max) = (self.family.describe(), shown(self.min), shown(self.max));
        let lowest = match self.family.extent() {
            Extent::Listed(_) => return family,
            Extent::Bounded(_) => f64::NEG_INFINITY,
            Extent::Truncated(whole) => whole.support().0,
        };
        match (self.min.is_finite(), self.max.is_finite()) {
            (true, true) => format!("{family} from {min} to {max}"),
            (true, false) if self.min > lowest => format!("{family} above {min}"),
            (false, true) => format!("{family} below {max}"),
            (_, false) => family,
        }
    }

    /// The value with a share `u` of the probability below it. The ends give the bounds exactly.
    pub fn quantile(&self, u: f64) -> f64 {
        match u {
            0.0 => self.min,
            1.0 => self.max,
            share => self.between((share, 1.0 - share)),
        }
    }

    /// The value with these shares of the probability below and above it.
    pub(super) fn between(&self, (below, above): Tails) -> f64 {
        let Self { min, max, .. } = *self;
        let tails = (self.cut.0 + below * self.mass, self.cut.1 + above * self.mass);
        self.family.quantile(Probability { share: below, tails }, (min, max)).clamp(min, max)
    }

    pub fn is_discrete(&self) -> bool {
        self.listed().is_some() || self.family.count((self.min, self.max)).is_some()
    }

    /// Where a value lies on the unit interval: the inverse of [`Self::quantile`], carried on beyond
    /// the bounds where the family is. Listed values lie evenly from 0 to 1. NaN if it has no place.
    pub fn position(&self, value: f64) -> f64 {
        match self.family.extent() {
            _ if value.is_nan() => f64::NAN,
            Extent::Bounded(family) => family.position(value, (self.min, self.max)),
            Extent::Listed(values) => position_among(values, value),
            Extent::Truncated(whole) => {
                let (lowest, highest) = whole.support();
                match (lowest..=highest).contains(&value).then(|| whole.tails(value)) {
                    Some((below, _)) if self.cut.0 < 0.5 => (below - self.cut.0) / self.mass,
                    Some((_, above)) => 1.0 - (above - self.cut.1) / self.mass,
                    None => f64::NAN,
                }
            }
        }
    }

    /// Level `index` of `count` in a grid.
    pub fn level(&self, index: u64, count: u64) -> f64 {
        if let Some(values) = self.listed() {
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
        if !self.family.transform(isa, (self.min, self.max), column) {
            column.iter_mut().for_each(|u| *u = self.quantile(*u));
        }
    }
}
