//! From the `[outputs]` of a study to columns of numbers.
//!
//! The outputs become nodes of one graph. A batch of samples then passes through up to three stages:
//! the searches that the outputs need, the integrator, and a tape that combines their results.

mod evaluator;
mod floors;
mod local;
mod lowering;
pub mod terms;

pub use evaluator::{Evaluated, Evaluator};
pub use local::Local;
