//! The Weibull distribution: the probability above x is exp(−(x/scale)^shape).

use libm::{exp, expm1, log, log1p, pow};

use super::{Bounds, Extent, Family, Probability, SHAPE, Truncated, shown};
use crate::input::{Checked, Table};
use crate::keys::rule::has;
use crate::keys::{Declared, Key, Keys, Positive, json};
use crate::sampling::special::Tails;

const SCALE: Key<Positive> = Key::new("scale", Positive, "The scale.").required("1");

#[derive(Debug)]
pub struct Weibull {
    pub shape: f64,
    pub scale: f64,
}

impl Declared for Weibull {
    const NAME: &'static str = "weibull";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new()
            .key(&SHAPE, |own| json!(own.shape))
            .rule(has(&SHAPE))
            .key(&SCALE, |own| json!(own.scale))
    }
}

impl Family for Weibull {
    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { shape: SHAPE.require(table)?, scale: SCALE.require(table)? })
    }

    fn describe(&self) -> String {
        format!("Weibull (shape {}, scale {})", shown(self.shape), shown(self.scale))
    }

    fn quantile(&self, Probability { tails: (below, above), .. }: Probability, _: Bounds) -> f64 {
        let hazard = if below < above { -log1p(-below) } else { -log(above) };
        self.scale * pow(hazard, 1.0 / self.shape)
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Truncated(self)
    }

    fn poincare(&self, (_, max): Bounds) -> Option<f64> {
        (max.is_infinite() && self.shape < 1.0).then_some(f64::INFINITY)
    }
}

impl Truncated for Weibull {
    fn support(&self) -> Bounds {
        (0.0, f64::INFINITY)
    }

    fn tails(&self, value: f64) -> Tails {
        let hazard = pow(value / self.scale, self.shape);
        (-expm1(-hazard), exp(-hazard))
    }
}
