//! Folders from before `atol` could be left out.
//!
//! Numerics version 1 stored `atol = 1e-9`, and hashed it, whether the study gave that value or none.
//! Such a folder therefore belongs to both studies. If its runs are finished they are kept, under the
//! hash that they have. If not, they are computed again for whichever study comes to resume them, and
//! from then on the folder is that study's alone.

use serde_json::Value;

use crate::integrate::Solver;
use crate::study::Study;

const FORMER_DEFAULT: f64 = 1e-9;

/// Whether the `atol` of a stored study may stand for none.
pub fn is_ambiguous(numerics_version: u32, stored: &Value) -> bool {
    numerics_version == 1 && stored["solver"]["atol"] == FORMER_DEFAULT
}

/// The hash and the resolved study, as numerics version 1 stored them.
pub fn as_stored(study: &Study) -> (String, Value) {
    let solver = Solver { atol: study.solver.atol.or(Some(FORMER_DEFAULT)), ..study.solver };
    let study = Study { solver, ..study.clone() };
    (study.hash(), study.resolved())
}
