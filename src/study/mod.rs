//! A validated study, and its outputs compiled for evaluation.

mod analyses;
mod design;
mod outputs;
mod read;
mod resolved;
pub mod schema;
mod vary;

use std::path::PathBuf;

pub use analyses::{Analyses, Analysis};
pub use outputs::{Evaluated, Evaluator, Local};
pub use read::is_model;
pub use resolved::{differences, to_toml};

use crate::expr::Formula;
use crate::input::Text;
use crate::integrate::Solver;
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
}

impl Output {
    pub fn is_series(&self) -> bool {
        self.formula.whole().as_call().is_some_and(|(function, _)| function == "series")
    }
}

/// The table behind a `file` design.
#[derive(Clone, Debug)]
pub struct DesignFile {
    pub path: PathBuf,
    pub checksum: String,
}

/// A model, the samples to draw, the outputs to compute and the analyses to make.
#[derive(Clone, Debug)]
pub struct Study {
    pub(crate) name: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) model: Model,
    pub(crate) design: Design,
    pub(crate) design_file: Option<DesignFile>,
    pub(crate) correlations: Vec<([usize; 2], f64)>,
    pub(crate) time: Option<Time>,
    pub(crate) solver: Solver,
    /// Whether some samples are integrated again, to measure the error of the run.
    pub(crate) audit: bool,
    pub(crate) outputs: Vec<Output>,
    pub(crate) analyses: Analyses,
    pub(crate) warnings: Vec<String>,
}
