//! The beta distribution between `min` and `max` whose mean is (min + 4·mode + max)/6.

use super::beta::Beta;
use super::triangular::{MODE, Triangular};
use super::{Bounded, Bounds, Extent, Family, MAX, MIN, Probability, Truncated, shown};
use crate::input::{Checked, Table};
use crate::keys::rule::{all, has};
use crate::keys::{Declared, Keys, json};

#[derive(Debug)]
pub struct Pert {
    mode: f64,
}

impl Pert {
    fn on_unit_interval(&self, (min, max): Bounds) -> Beta {
        let share = (self.mode - min) / (max - min);
        Beta { shape1: 1.0 + 4.0 * share, shape2: 5.0 - 4.0 * share }
    }
}

impl Declared for Pert {
    const NAME: &'static str = "pert";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&MODE, |own| json!(own.mode)).rule(all([has(&MIN), has(&MAX)]))
    }
}

impl Family for Pert {
    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { mode: MODE.require(table)? })
    }

    fn describe(&self) -> String {
        format!("PERT (mode {})", shown(self.mode))
    }

    fn quantile(&self, at: Probability, bounds @ (min, max): Bounds) -> f64 {
        min + (max - min) * self.on_unit_interval(bounds).quantile(at, (0.0, 1.0))
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Bounded(self)
    }

    fn check(&self, bounds: Bounds) -> Checked<()> {
        Triangular { mode: self.mode }.check(bounds)
    }
}

impl Bounded for Pert {
    fn position(&self, value: f64, bounds @ (min, max): Bounds) -> f64 {
        match (value - min) / (max - min) {
            share if (-1e-3..=1.001).contains(&share) => {
                self.on_unit_interval(bounds).tails(share.clamp(0.0, 1.0)).0
            }
            _ => f64::NAN,
        }
    }
}
