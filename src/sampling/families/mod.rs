//! The families of distributions that `dist` can name. Each is a type with its keys, its
//! distribution function and the inverse of that; [`super::Distribution`] truncates any of them.

mod beta;
mod gamma;
mod levels;
mod normal;
mod triangular;
mod uniform;
mod weibull;

use std::sync::Arc;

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
use crate::keys::{Declared, Key, Number, Outline, Positive, Written};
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
];

pub const MIN: Key<Number> =
    Key::new("min", Number, "The lower bound, or where the distribution is truncated.");
pub const MAX: Key<Number> =
    Key::new("max", Number, "The upper bound, or where the distribution is truncated.");
const SHAPE: Key<Positive> = Key::new("shape", Positive, "The shape.").required("1");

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

    /// Whether an axis for it should be logarithmic.
    fn is_logarithmic(&self) -> bool {
        false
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

/// A number as descriptions show it.
pub(super) fn shown(value: f64) -> String {
    rounded(value, 6)
}
