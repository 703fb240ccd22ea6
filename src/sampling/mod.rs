//! Designs: which values the varied parameters take in each run.
//!
//! A [method](methods) places points in the unit cube, a [`Copula`] may correlate them, and each
//! input's [`Distribution`] turns its coordinate into a value. Any row follows from the seed and the
//! row's number alone, so a shard costs only its own rows. What a seed gives must never change
//! between releases.

mod copula;
mod distribution;
pub mod families;
mod hash;
pub mod methods;
mod poincare;
pub mod special;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use copula::Copula;
pub use distribution::Distribution;
pub use hash::Stream;
pub use methods::{Layout, Method};

use crate::input::{Checked, Diagnostic};
use crate::simd::Isa;

pub const MAX_ROWS: u64 = 4_000_000_000;

/// A varied parameter.
#[derive(Clone, Debug)]
pub struct Input {
    pub name: String,
    pub distribution: Distribution,
    pub group: Option<String>,
    /// Its number of levels in a grid.
    pub points: u64,
}

impl Input {
    /// For a method that includes both ends of each range.
    fn require_bounds(&self, method: &str) -> Checked<()> {
        if self.distribution.is_bounded() {
            return Ok(());
        }
        let name = &self.name;
        Err(Diagnostic::new(format!(
            "a {method} design includes both ends of the range, and `{name}` has none"
        ))
        .help("give it `min` and `max`"))
    }

    fn refuse_points(&self) -> Checked<()> {
        if self.points == 0 || self.distribution.listed().is_some() {
            return Ok(());
        }
        Err(Diagnostic::new("`points` is only for a grid")
            .help("remove it, or set `method = \"grid\"`"))
    }
}

#[derive(Clone, Debug)]
pub struct Design {
    pub method: Method,
    pub inputs: Vec<Input>,
    /// Rows, base points or trajectories.
    pub samples: u64,
    pub seed: u64,
    pub copula: Copula,
}

/// Keeps a probability off 0 and 1, where an unbounded distribution has no value.
#[inline(always)]
fn inside_unit(u: f64) -> f64 {
    u.clamp(1e-300, 1.0 - f64::EPSILON / 2.0)
}

/// A group of inputs, or an input that is in none: what Sobol and Morris give an index to.
#[derive(Clone, Debug)]
pub struct Factor {
    pub name: String,
    pub inputs: Vec<usize>,
}

impl Design {
    pub fn factors(&self) -> Vec<Factor> {
        let mut factors: Vec<Factor> = Vec::new();
        for (index, input) in self.inputs.iter().enumerate() {
            let name = input.group.as_ref().unwrap_or(&input.name);
            match factors.iter_mut().find(|factor| factor.name == *name) {
                Some(factor) => factor.inputs.push(index),
                None => factors.push(Factor { name: name.clone(), inputs: vec![index] }),
            }
        }
        factors
    }

    pub fn factor_names(&self) -> Vec<String> {
        self.factors().into_iter().map(|factor| factor.name).collect()
    }

    /// The rows of one base point or trajectory.
    pub fn rows_per_sample(&self) -> u64 {
        self.method.sampler.rows_per_sample(self)
    }

    pub fn rows(&self) -> u64 {
        self.samples.saturating_mul(self.rows_per_sample())
    }

    pub fn describe(&self) -> String {
        self.method.sampler.describe(self)
    }

    /// A column of values for each input.
    pub fn values(&self, isa: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        if !self.method.layout.is_random() {
            return self.method.sampler.draw(self, isa, rows);
        }
        let mut columns = self.units(isa, rows);
        for (input, column) in self.inputs.iter().zip(&mut columns) {
            input.distribution.transform(isa, column);
        }
        columns
    }

    /// The rows of a random design on the unit cube.
    pub fn units(&self, isa: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let mut columns = self.method.sampler.draw(self, isa, rows);
        self.copula.apply(&mut columns);
        columns
    }

    /// Random numbers for each input. They are keyed by its name, so adding an input leaves the other
    /// columns as they were.
    fn streams(&self) -> impl Iterator<Item = Stream> {
        self.inputs.iter().map(|input| Stream::new(self.seed, &input.name))
    }
}
