//! The families of distributions that `dist` can name. Each is a type with its keys, its
//! distribution function and the inverse of that; [`super::Distribution`] truncates any of them.

mod beta;
mod gamma;
mod integer;
mod levels;
mod normal;
mod pert;
mod triangular;
mod uniform;
mod weibull;

use std::sync::Arc;

pub use integer::Integer;
pub use levels::Levels;
pub use uniform::{SPREAD, Uniform};
#[cfg(test)]
pub use {
    beta::Beta,
    gamma::Gamma,
    normal::{LogNormal, Normal},
    triangular::Triangular,
    uniform::LogUniform,
    weibull::Weibull,
};

use super::special::Tails;
use crate::input::{Checked, Table};
use crate::keys::rule::{all, any, has, not};
use crate::keys::{Declared, Json, Key, Keys, Number, Outline, Positive, Written};
use crate::simd::Isa;
use crate::words::rounded;

/// The first is the default.
pub static FAMILIES: &[FamilyKind] = &[
    kind::<uniform::Uniform>(),
    kind::<uniform::LogUniform>(),
    kind::<triangular::Triangular>(),
    kind::<normal::Normal>(),
    kind::<normal::LogNormal>(),
    kind::<gamma::Gamma>(),
    kind::<beta::Beta>(),
    kind::<weibull::Weibull>(),
    kind::<integer::Integer>(),
    kind::<pert::Pert>(),
];

pub const MIN: Key<Number> =
    Key::new("min", Number, "The lower bound, or where the distribution is truncated.");
pub const MAX: Key<Number> =
    Key::new("max", Number, "The upper bound, or where the distribution is truncated.");
const OWN_MEAN: Key<Positive> = Key::new("mean", Positive, "The mean of the variable itself.");
const OWN_SD: Key<Positive> = Key::new("sd", Positive, "The standard deviation.");
const SHAPE: Key<Positive> = Key::new("shape", Positive, "The shape.");

/// The ends of a distribution, after any truncation.
pub type Bounds = (f64, f64);

/// The place at which a quantile is wanted.
#[derive(Clone, Copy)]
pub struct Probability {
    /// The share of the truncated distribution that lies below, strictly between 0 and 1.
    pub share: f64,
    /// The probabilities below and above before truncation. Both are given, since 1 − p would lose
    /// the digits of a far tail.
    pub tails: Tails,
}

/// A family with its parameters. What it draws must never change, down to the last bit.
pub trait Family: Written {
    /// Reads the family's own keys.
    fn read(table: &Table) -> Checked<Self>
    where
        Self: Sized;

    /// In words, without the bounds.
    fn describe(&self) -> String;

    fn quantile(&self, at: Probability, bounds: Bounds) -> f64;

    fn extent(&self) -> Extent<'_>;

    /// Refuses bounds that do not suit the family.
    fn check(&self, _bounds: Bounds) -> Checked<()> {
        Ok(())
    }

    /// How many values there are between the bounds, if they can be counted.
    fn count(&self, _bounds: Bounds) -> Option<u64> {
        None
    }

    /// Whether an axis for it should be logarithmic.
    fn is_logarithmic(&self) -> bool {
        false
    }

    /// The [Poincaré constant](super::poincare), where a formula gives it. It is infinite for a tail
    /// that is heavier than an exponential one.
    fn poincare(&self, _bounds: Bounds) -> Option<f64> {
        None
    }

    /// Turns a whole column of shares into values, if there is a faster way than one by one.
    fn transform(&self, _isa: Isa, _bounds: Bounds, _column: &mut [f64]) -> bool {
        false
    }
}

/// What `min` and `max` mean to a family.
pub enum Extent<'a> {
    /// They define it, and must be given.
    Bounded(&'a dyn Bounded),
    /// They truncate it.
    Truncated(&'a dyn Truncated),
    /// It takes none, only these values.
    Listed(&'a [f64]),
}

pub trait Bounded {
    /// The share below a value, carried on beyond the bounds where the family is. NaN if it has none.
    fn position(&self, value: f64, bounds: Bounds) -> f64;
}

pub trait Truncated {
    fn support(&self) -> Bounds;

    /// The probabilities below and above a value.
    fn tails(&self, value: f64) -> Tails;
}

/// A family before its keys are read.
pub struct FamilyKind {
    pub name: &'static str,
    pub keys: fn() -> Outline,
    pub read: fn(&Table) -> Checked<Arc<dyn Family>>,
}

const fn kind<F: Family + Declared>() -> FamilyKind {
    FamilyKind {
        name: F::NAME,
        keys: || F::keys().outline,
        read: |table| Ok(Arc::new(F::read(table)?)),
    }
}

/// The mean and the standard deviation, if a family is given by them and not by its `own` keys.
fn moments(table: &Table, family: &str, own: &[&str]) -> Checked<Option<(f64, f64)>> {
    if !OWN_MEAN.is_in(table) && !OWN_SD.is_in(table) {
        return Ok(None);
    }
    if let Some(key) = own.iter().find(|key| table.get(key).is_some()) {
        let error = table.span.error(format!("this {family} mixes its two forms"));
        return Err(error
            .help(format!("`mean` and `sd` are of the variable itself; remove them, or `{key}`")));
    }
    Ok(Some((OWN_MEAN.require(table)?, OWN_SD.require(table)?)))
}

/// Lets a family be given by its mean and standard deviation, in place of keys that are `complete`.
fn or_by_moments<F, const N: usize>(keys: Keys<F>, own: [Json; N], complete: Json) -> Keys<F> {
    let moments = [has(&OWN_MEAN), has(&OWN_SD)];
    let keys = keys.shorthand(&OWN_MEAN).shorthand(&OWN_SD);
    keys.rule(any([complete, all(moments.clone())])).rule(not(all([any(own), any(moments)])))
}

/// A number as descriptions show it.
pub(super) fn shown(value: f64) -> String {
    rounded(value, 6)
}
