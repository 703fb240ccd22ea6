//! Uniform in the value, or in its logarithm.

use std::f64::consts::PI;

use libm::{exp, log};

use super::{Bounded, Bounds, Extent, Family, MAX, MIN, Probability};
use crate::expr::number_text;
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::rule::{all, any, has};
use crate::keys::{Declared, Key, Keys, Positive, json};
use crate::simd::{Isa, LANES, Row, Wide, vectorized};

pub const SPREAD: Key<Positive> =
    Key::new("spread", Positive, "A range around the baseline: 0.25 for ±25%.")
        .limited(|| json!({ "maximum": 1 }));

fn keys<T>() -> Keys<T> {
    Keys::new().shorthand(&SPREAD).rule(any([has(&SPREAD), all([has(&MIN), has(&MAX)])]))
}

#[derive(Debug)]
pub struct Uniform;

impl Declared for Uniform {
    const NAME: &'static str = "uniform";

    fn keys() -> Keys<Self> {
        keys()
    }
}

impl Family for Uniform {
    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self) -> String {
        "uniform".to_owned()
    }

    fn quantile(&self, at: Probability, (min, max): Bounds) -> f64 {
        min + at.share * (max - min)
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Bounded(self)
    }

    fn poincare(&self, (min, max): Bounds) -> Option<f64> {
        Some((max - min) * (max - min) / (PI * PI))
    }

    fn transform(&self, isa: Isa, (min, max): Bounds, column: &mut [f64]) -> bool {
        vectorized!(isa, |_simd| {
            for u in column {
                let value = u.mul_add(max - min, min);
                let value = if value > min { value } else { min };
                *u = if value < max && *u != 1.0 { value } else { max };
            }
        });
        true
    }
}

impl Bounded for Uniform {
    fn position(&self, value: f64, (min, max): Bounds) -> f64 {
        (value - min) / (max - min)
    }
}

#[derive(Debug)]
pub struct LogUniform;

impl Declared for LogUniform {
    const NAME: &'static str = "loguniform";

    fn keys() -> Keys<Self> {
        keys()
    }
}

impl Family for LogUniform {
    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self) -> String {
        "log-uniform".to_owned()
    }

    fn quantile(&self, at: Probability, (min, max): Bounds) -> f64 {
        exp(log(min) + at.share * (log(max) - log(min)))
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Bounded(self)
    }

    fn check(&self, (min, _): Bounds) -> Checked<()> {
        if min > 0.0 {
            return Ok(());
        }
        Err(Diagnostic::new(format!("a log-uniform range cannot start at {}", number_text(min)))
            .help("give bounds above 0, or use a uniform range"))
    }

    fn is_logarithmic(&self) -> bool {
        true
    }

    fn transform(&self, isa: Isa, (min, max): Bounds, column: &mut [f64]) -> bool {
        let (low, high) = (log(min), log(max));
        vectorized!(isa, |simd| {
            for block in column.chunks_mut(LANES) {
                let u = Wide::load(simd, &Row::padded(block));
                let value = u.eq(0.0).select(min, u.mul_add(high - low, low).exp());
                let value = u.eq(1.0).select(max, value.max(min).min(max));
                block.copy_from_slice(&value.row().0[..block.len()]);
            }
        });
        true
    }
}

impl Bounded for LogUniform {
    fn position(&self, value: f64, (min, max): Bounds) -> f64 {
        (log(value) - log(min)) / (log(max) - log(min))
    }
}
