//! The beta distribution. Its quantile has no closed form, and is solved for in the logit.

use libm::{exp, log, log1p};

use super::{Bounds, Extent, Family, Probability, Truncated, moments, or_by_moments, shown};
use crate::input::{Checked, Table};
use crate::keys::rule::{all, has};
use crate::keys::{Declared, Key, Keys, Positive, json};
use crate::sampling::special::{Tails, beta_tails, invert};

const SHAPE1: Key<Positive> = Key::new("shape1", Positive, "The first shape.");
const SHAPE2: Key<Positive> = Key::new("shape2", Positive, "The second shape.");

#[derive(Debug)]
pub struct Beta {
    pub shape1: f64,
    pub shape2: f64,
}

impl Declared for Beta {
    const NAME: &'static str = "beta";

    fn keys() -> Keys<Self> {
        let keys = Keys::<Self>::new()
            .key(&SHAPE1, |own| json!(own.shape1))
            .key(&SHAPE2, |own| json!(own.shape2));
        let own = [has(&SHAPE1), has(&SHAPE2)];
        or_by_moments(keys, own.clone(), all(own))
    }
}

impl Family for Beta {
    fn read(table: &Table) -> Checked<Self> {
        let Some((mean, sd)) = moments(table, Self::NAME, &[SHAPE1.name, SHAPE2.name])? else {
            return Ok(Self { shape1: SHAPE1.require(table)?, shape2: SHAPE2.require(table)? });
        };
        let total = mean * (1.0 - mean) / (sd * sd) - 1.0;
        if !(total > 0.0 && total.is_finite()) {
            let error =
                table.span.error("no beta distribution has this mean and standard deviation");
            return Err(
                error.help("the mean lies between 0 and 1, and `sd` below sqrt(mean*(1 - mean))")
            );
        }
        Ok(Self { shape1: mean * total, shape2: (1.0 - mean) * total })
    }

    fn describe(&self) -> String {
        format!("beta (shapes {} and {})", shown(self.shape1), shown(self.shape2))
    }

    fn quantile(&self, at: Probability, _: Bounds) -> f64 {
        let Self { shape1: a, shape2: b } = *self;
        let spread = ((a + 1.0) / (a * a) + (b + 1.0) / (b * b)).sqrt();
        1.0 / (1.0 + exp(-invert(|y| beta_tails(a, b, y), at.tails, log(a / b), spread)))
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Truncated(self)
    }
}

impl Truncated for Beta {
    fn support(&self) -> Bounds {
        (0.0, 1.0)
    }

    fn tails(&self, value: f64) -> Tails {
        beta_tails(self.shape1, self.shape2, log(value) - log1p(-value)).0
    }
}
