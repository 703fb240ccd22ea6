//! Equally likely whole numbers from `min` to `max`, both included.

use super::{Bounded, Bounds, Extent, Family, MAX, MIN, Probability};
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::rule::{all, has, wherever};
use crate::keys::{Declared, Keys, json};

/// Up to here a share of the unit interval can tell all whole numbers apart.
const LARGEST: f64 = 1e15;

#[derive(Debug)]
pub struct Integer;

impl Declared for Integer {
    const NAME: &'static str = "integer";

    fn keys() -> Keys<Self> {
        let whole = |key| all([has(key), wherever(key, json!({ "multipleOf": 1 }))]);
        Keys::new().rule(all([whole(&MIN), whole(&MAX)]))
    }
}

impl Family for Integer {
    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self) -> String {
        "whole numbers".to_owned()
    }

    fn quantile(&self, at: Probability, (min, max): Bounds) -> f64 {
        min + (at.share * (max - min + 1.0)).floor()
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Bounded(self)
    }

    fn check(&self, (min, max): Bounds) -> Checked<()> {
        if [min, max].iter().all(|end| end.fract() == 0.0 && end.abs() <= LARGEST) {
            return Ok(());
        }
        Err(Diagnostic::new(
            "the bounds of an integer distribution must be whole numbers, up to 1e15",
        )
        .help("round them, or use `dist = \"uniform\"`"))
    }

    fn count(&self, (min, max): Bounds) -> Option<u64> {
        Some((max - min) as u64 + 1)
    }
}

impl Bounded for Integer {
    fn position(&self, value: f64, (min, max): Bounds) -> f64 {
        (value - min) / (max - min)
    }
}
