//! The gamma distribution. Its quantile has no closed form, and is solved for in the logarithm.

use libm::{exp, log};

use super::{Bounds, Extent, Family, Probability, SHAPE, Truncated, moments, or_by_moments, shown};
use crate::input::{Checked, Table};
use crate::keys::rule::{all, exactly_one, has};
use crate::keys::{Declared, Key, Keys, Positive, json};
use crate::sampling::special::{Tails, gamma_tails, invert};

const RATE: Key<Positive> = Key::new("rate", Positive, "1/scale.");
const SCALE: Key<Positive> = Key::new("scale", Positive, "The scale.");

#[derive(Debug)]
pub struct Gamma {
    pub shape: f64,
    pub scale: f64,
}

impl Declared for Gamma {
    const NAME: &'static str = "gamma";

    fn keys() -> Keys<Self> {
        let keys = Keys::<Self>::new()
            .key(&SHAPE, |own| json!(own.shape))
            .shorthand(&RATE)
            .key(&SCALE, |own| json!(own.scale));
        let complete = all([has(&SHAPE), exactly_one([has(&RATE), has(&SCALE)])]);
        or_by_moments(keys, [has(&SHAPE), has(&RATE), has(&SCALE)], complete)
    }
}

impl Family for Gamma {
    fn read(table: &Table) -> Checked<Self> {
        if let Some((mean, sd)) = moments(table, Self::NAME, &[SHAPE.name, RATE.name, SCALE.name])?
        {
            let (shape, scale) = ((mean / sd) * (mean / sd), sd / mean * sd);
            return (shape.is_normal() && scale.is_normal())
                .then_some(Self { shape, scale })
                .ok_or_else(|| {
                    table
                        .span
                        .error("`mean` and `sd` are too far apart in size")
                        .help("bring them closer")
                });
        }
        if RATE.is_in(table) == SCALE.is_in(table) {
            let error = table.span.error("a gamma distribution takes either `rate` or `scale`");
            return Err(error.help(
                "give one, with `shape`; the rate is 1/scale. Or give `mean` and `sd` alone",
            ));
        }
        let shape = SHAPE.require(table)?;
        let scale = RATE.optional(table)?.map_or_else(|| SCALE.require(table), |r| Ok(1.0 / r))?;
        Ok(Self { shape, scale })
    }

    fn describe(&self) -> String {
        format!("gamma (shape {}, scale {})", shown(self.shape), shown(self.scale))
    }

    fn quantile(&self, at: Probability, _: Bounds) -> f64 {
        let Self { shape, scale } = *self;
        let spread = (1.0 / shape + 1.0 / (shape * shape)).sqrt();
        scale * exp(invert(|y| gamma_tails(shape, y), at.tails, log(shape), spread))
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Truncated(self)
    }
}

impl Truncated for Gamma {
    fn support(&self) -> Bounds {
        (0.0, f64::INFINITY)
    }

    fn tails(&self, value: f64) -> Tails {
        gamma_tails(self.shape, log(value / self.scale)).0
    }
}
