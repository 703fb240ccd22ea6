//! From the `[outputs]` of a study to columns of numbers.
//!
//! The outputs become nodes of one graph (`lowering`, `terms`). Some leaves of that graph are results
//! of further work: a numerical search, the integrator, the same model with other parameters
//! (`frames`), or a search over those (`roots`). A `program` does that work for a batch of samples, in
//! the order in which it is needed, and a tape then combines the results. A frame has a graph and a
//! program of its own, which is why scenarios, thresholds and calibration nest freely. `derivatives`
//! carries the chain rule through all of them.

mod derivatives;
mod evaluator;
mod floors;
mod frames;
mod gradient;
mod local;
mod logic;
mod lowering;
mod program;
mod roots;
mod slopes;
pub mod terms;

pub use evaluator::{Evaluated, Evaluator};
pub use local::Local;
pub use slopes::Slopes;
