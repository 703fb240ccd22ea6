//! A study: a model, the samples to draw, the outputs to compute and the analyses to make.
//!
//! `keys` declares what a study's file may hold, `read` validates it, and `resolved` writes it out
//! again for storing and hashing. `outputs` compiles the outputs, to be evaluated for many samples.

mod design;
mod given;
pub mod keys;
mod model_file;
mod outputs;
mod questions;
mod read;
mod resolved;
mod solver;

use std::sync::Arc;

pub use design::{SAMPLES, method_is};
pub use model_file::read_file;
pub(crate) use outputs::terms;
pub use outputs::{Evaluated, Evaluator, Local, Slopes};
pub use read::Format;
pub use resolved::to_toml;

use crate::expr::Formula;
use crate::input::{Checked, Table, Text};
use crate::integrate::Solver;
use crate::keys::{Declared, Json, Key, Nested, Written, downcast};
use crate::model::Model;
use crate::sampling::Design;

/// Values that take the place of those in a study's file, as the flags of `sweep run` do.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub(crate) samples: Option<u64>,
    pub(crate) seed: Option<u64>,
    pub(crate) baselines: Vec<(String, f64)>,
}

impl Overrides {
    /// The number of samples, base points or trajectories.
    #[must_use]
    pub fn samples(self, samples: u64) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// The seed of the design.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// A parameter's baseline.
    #[must_use]
    pub fn set(mut self, parameter: &str, value: f64) -> Self {
        self.baselines.push((parameter.to_owned(), value));
        self
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Time {
    pub start: f64,
    pub end: f64,
    pub points: usize,
    /// Whether each sample starts at its equilibrium.
    pub starts_at_rest: bool,
}

impl Time {
    /// The times of a series.
    pub fn grid(self) -> Vec<f64> {
        let last = (self.points - 1) as f64;
        (0..self.points - 1)
            .map(|point| self.start + (self.end - self.start) * point as f64 / last)
            .chain([self.end])
            .collect()
    }
}

#[derive(Clone, Debug)]
pub struct Output {
    pub name: Text,
    pub formula: Formula,
    is_series: bool,
}

/// What reading a study needs to know of an analysis.
pub struct AnalysisKey {
    pub key: Key<Nested>,
    /// What it asks of the rest of the study, for the schema.
    pub rules: Vec<Json>,
    /// Whether a study that asks for it needs no outputs.
    pub stands_alone: bool,
    /// Whether it gives 95% intervals, which `precision` can wait for.
    pub has_intervals: bool,
    pub read: fn(&Table, &Study) -> Checked<Arc<dyn Written>>,
}

/// A model, the samples to draw, the outputs to compute and the analyses to make.
#[derive(Clone, Debug)]
pub struct Study {
    pub(crate) name: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) model: Model,
    pub(crate) design: Design,
    pub(crate) correlations: Vec<design::Correlation>,
    pub(crate) precision: Option<design::precision::Precision>,
    pub(crate) time: Option<Time>,
    pub(crate) solver: Solver,
    /// Whether some samples are integrated again, to measure the error of the run.
    pub(crate) audit: bool,
    pub(crate) outputs: Vec<Output>,
    pub(crate) questions: questions::Questions,
    /// The settings of each analysis that is asked for.
    pub(crate) analyses: Vec<Arc<dyn Written>>,
    pub(crate) warnings: Vec<String>,
}

impl Study {
    /// The settings of the analysis `A`, if it is asked for.
    pub(crate) fn analysis<A: Declared>(&self) -> Option<&A> {
        self.analyses.iter().find_map(|analysis| downcast(&**analysis))
    }
}
