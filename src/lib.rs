//! Parameter sweeps, sensitivity indices and thresholds for ODE and delay models.
//!
//! The library does what `sweep run` does: load a [`Study`], [`run`] it, and read the [`Results`].
//!
//! ```
//! use sweep::{Overrides, RunOptions, Study};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let study = Study::load("studies/lhs_prcc.toml", &Overrides::default().samples(2_000))?;
//! let results = sweep::run(&study, &RunOptions::new(folder.path()))?;
//! for warning in results.warnings() {
//!     eprintln!("warning: {warning}");
//! }
//! let runs = results.table("runs")?;
//! let r0 = runs.numbers("R0").ok_or("no such column")?;
//! assert_eq!(r0.len(), 2_000);
//! assert!(r0.iter().all(|&r0| r0 > 0.0));
//! # Ok(())
//! # }
//! ```
//!
//! Inside an optimiser or a sampler, an [`Evaluator`] computes the rows that it is given, without files.

mod analysis;
mod cli;
mod dynamics;
mod engine;
mod error;
mod expr;
mod input;
mod integrate;
mod keys;
mod load;
mod model;
mod report;
mod sampling;
mod sbml;
mod sensitivity;
mod simd;
mod status;
mod stop;
mod store;
mod study;
#[cfg(test)]
mod testing;
mod words;

#[doc(hidden)]
pub use cli::{main as command_line, main_with as command_line_with};
pub use engine::{AnalyzeRequest, EvaluateOptions, Evaluation, Evaluator, RunOptions};
pub use error::{Error, Result};
pub use report::Results;
#[doc(hidden)]
pub use store::checksum_of;
pub use store::{Table, Values};
pub use study::{Overrides, Study};

/// Runs a study and writes its result folder, report included. It prints nothing.
///
/// An unfinished run in the folder is resumed, and a finished one is only opened. Samples that fail
/// are no error: see [`Results::failed`] and [`Results::warnings`].
pub fn run(study: &Study, options: &RunOptions) -> Result<Results> {
    engine::run(study, options, &options.watcher.listener())?;
    reported(options)
}

/// Analyses a table made anywhere, as `sweep analyze` does, and writes its result folder.
pub fn analyze(request: &AnalyzeRequest<'_>, options: &RunOptions) -> Result<Results> {
    engine::analyze(request, options, &options.watcher.listener())?;
    reported(options)
}

fn reported(options: &RunOptions) -> Result<Results> {
    let results = Results::open(&options.out)?;
    report::complete(&results)?;
    Ok(results)
}
