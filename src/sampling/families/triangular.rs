//! A density that rises in a straight line from `min` to `mode`, and falls in one to `max`.

use super::{Bounded, Bounds, Extent, Family, MAX, MIN, Probability, shown};
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::rule::{all, has};
use crate::keys::{Declared, Key, Keys, Number, json};

pub(super) const MODE: Key<Number> =
    Key::new("mode", Number, "The most likely value.").required("1");

#[derive(Debug)]
pub struct Triangular {
    pub mode: f64,
}

impl Declared for Triangular {
    const NAME: &'static str = "triangular";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&MODE, |own| json!(own.mode)).rule(all([has(&MIN), has(&MAX)]))
    }
}

impl Family for Triangular {
    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { mode: MODE.require(table)? })
    }

    fn describe(&self) -> String {
        format!("triangular (mode {})", shown(self.mode))
    }

    fn quantile(&self, Probability { share: u, .. }: Probability, (min, max): Bounds) -> f64 {
        if u * (max - min) < self.mode - min {
            min + (u * (max - min) * (self.mode - min)).sqrt()
        } else {
            max - ((1.0 - u) * (max - min) * (max - self.mode)).sqrt()
        }
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Bounded(self)
    }

    fn check(&self, (min, max): Bounds) -> Checked<()> {
        if (min..=max).contains(&self.mode) {
            return Ok(());
        }
        Err(Diagnostic::new("the mode lies outside the bounds").help("give `min` ≤ `mode` ≤ `max`"))
    }
}

impl Bounded for Triangular {
    /// The density vanishes at the bounds, so a value rounded past one is as good as on it.
    fn position(&self, value: f64, (min, max): Bounds) -> f64 {
        let mode = self.mode;
        match value.clamp(min, max) {
            held if (value - held).abs() > 1e-3 * (max - min) => f64::NAN,
            held if held < mode => (held - min) * (held - min) / ((max - min) * (mode - min)),
            held if held < max => 1.0 - (max - held) * (max - held) / ((max - min) * (max - mode)),
            _ => 1.0,
        }
    }
}
