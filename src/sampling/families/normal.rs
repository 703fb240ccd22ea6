//! Normal in the value, or in its logarithm.

use libm::{exp, log, log1p};

use super::{Bounds, Extent, Family, Probability, Truncated, moments, or_by_moments, shown};
use crate::input::{Checked, Table};
use crate::keys::rule::{all, has};
use crate::keys::{Declared, Key, Keys, Number, Positive, json};
use crate::sampling::special::{Tails, normal_quantile, normal_tails};

const MEAN: Key<Number> = Key::new("mean", Number, "The mean.").required("1");
const SD: Key<Positive> = Key::new("sd", Positive, "The standard deviation.").required("1");

#[derive(Debug)]
pub struct Normal {
    pub mean: f64,
    pub sd: f64,
}

impl Declared for Normal {
    const NAME: &'static str = "normal";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&MEAN, |own| json!(own.mean)).key(&SD, |own| json!(own.sd))
    }
}

impl Family for Normal {
    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { mean: MEAN.require(table)?, sd: SD.require(table)? })
    }

    fn describe(&self) -> String {
        format!("normal (mean {}, sd {})", shown(self.mean), shown(self.sd))
    }

    fn quantile(&self, Probability { tails: (below, above), .. }: Probability, _: Bounds) -> f64 {
        self.mean + self.sd * normal_quantile(below, above)
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Truncated(self)
    }

    fn poincare(&self, bounds: Bounds) -> Option<f64> {
        (bounds == self.support()).then_some(self.sd * self.sd)
    }
}

impl Truncated for Normal {
    fn support(&self) -> Bounds {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    fn tails(&self, value: f64) -> Tails {
        normal_tails((value - self.mean) / self.sd)
    }
}

const MEANLOG: Key<Number> = Key::new("meanlog", Number, "The mean of the logarithm.");
const SDLOG: Key<Positive> =
    Key::new("sdlog", Positive, "The standard deviation of the logarithm.");

#[derive(Debug)]
pub struct LogNormal {
    pub meanlog: f64,
    pub sdlog: f64,
}

impl Declared for LogNormal {
    const NAME: &'static str = "lognormal";

    fn keys() -> Keys<Self> {
        let keys = Keys::<Self>::new()
            .key(&MEANLOG, |own| json!(own.meanlog))
            .key(&SDLOG, |own| json!(own.sdlog));
        let own = [has(&MEANLOG), has(&SDLOG)];
        or_by_moments(keys, own.clone(), all(own))
    }
}

impl Family for LogNormal {
    fn read(table: &Table) -> Checked<Self> {
        let Some((mean, sd)) = moments(table, Self::NAME, &[MEANLOG.name, SDLOG.name])? else {
            return Ok(Self { meanlog: MEANLOG.require(table)?, sdlog: SDLOG.require(table)? });
        };
        let variance = log1p((sd / mean) * (sd / mean));
        Ok(Self { meanlog: log(mean) - 0.5 * variance, sdlog: variance.sqrt() })
    }

    fn describe(&self) -> String {
        format!("lognormal (meanlog {}, sdlog {})", shown(self.meanlog), shown(self.sdlog))
    }

    fn quantile(&self, Probability { tails: (below, above), .. }: Probability, _: Bounds) -> f64 {
        exp(self.meanlog + self.sdlog * normal_quantile(below, above))
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Truncated(self)
    }

    fn poincare(&self, (_, max): Bounds) -> Option<f64> {
        max.is_infinite().then_some(f64::INFINITY)
    }

    fn is_logarithmic(&self) -> bool {
        true
    }
}

impl Truncated for LogNormal {
    fn support(&self) -> Bounds {
        (0.0, f64::INFINITY)
    }

    fn tails(&self, value: f64) -> Tails {
        normal_tails((log(value) - self.meanlog) / self.sdlog)
    }
}
