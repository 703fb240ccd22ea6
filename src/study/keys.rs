//! The top-level keys of a study, other than its analyses.

use super::design::{self, correlation, vary};
use super::{Study, questions, solver};
use crate::keys::{
    ByName, Either, Expr, Key, Keys, Nested, Repeated, Tagged, Words, json, repeated,
};
use crate::model;
use crate::model::keys::{Baseline, DATA, DESCRIPTION, NAME};
use crate::sampling::Layout;

pub(super) const MAX_OUTPUTS: usize = 10_000;

pub const MODEL: Key<Either<Words, Nested>> = Key::new(
    "model",
    Either(Words, Nested(|| model::keys::model().outline)),
    "The path of a model file, relative to the study; or the model itself.",
);
pub const PARAMETERS: Key<ByName<Baseline>> =
    Key::new("parameters", ByName(Baseline), "Other baseline values than the model's.");
pub const SAMPLING: Key<Tagged> =
    Key::new("sampling", design::SAMPLING, "Leave it out for one run at the baseline.");
pub const VARY: Key<ByName<vary::Entry>> =
    Key::new("vary", ByName(vary::ENTRY), "The inputs; \"*\" stands for all other parameters.")
        .limited(|| json!({ "propertyNames": { "not": { "enum": ["sample", "status"] } } }));
pub const CORRELATION: Key<Repeated> =
    Key::new("correlation", repeated(|| correlation::keys().outline), "Rank correlations.");
pub const TIME: Key<Nested> = Key::new(
    "time",
    Nested(|| solver::time_keys().outline),
    "Needed if an output reads a trajectory.",
);
pub const SOLVER: Key<Nested> =
    Key::new("solver", Nested(|| solver::keys().outline), "The integrator.");
pub const OUTPUTS: Key<ByName<Expr>> =
    Key::new("outputs", ByName(Expr), "What to compute in each sample, such as \"peak(I)\" or \"R0\".")
        .limited(|| {
            json!({ "maxProperties": MAX_OUTPUTS, "propertyNames": { "not": { "enum": ["", "sample"] } } })
        });
pub const SCENARIOS: Key<ByName<ByName<Expr>>> = Key::new(
    "scenarios",
    ByName(ByName(Expr)),
    "Changes to each sample's parameters, for outputs such as \"under(masks, peak(I))\".",
);
pub const CALIBRATE: Key<ByName<Nested>> = Key::new(
    "calibrate",
    ByName(Nested(|| questions::calibration_keys().outline)),
    "Parameters that are solved for in every sample.",
)
.limited(|| json!({ "maxProperties": questions::MAX_CALIBRATED }));

const OWN_R0: Key<Nested> = Key::new(
    model::keys::R0.name,
    Nested(|| model::keys::infection().outline.all_optional()),
    "Adds to the model's [r0], or replaces its keys.",
);

pub fn study() -> Keys<Study> {
    let keys = Keys::<Study>::new()
        .unhashed(&NAME, |study| json!(study.name))
        .unhashed(&DESCRIPTION, |study| json!(study.description))
        .key(&MODEL, |study| {
            is_written_with_model(study).then(|| model::keys::model().write(&study.model)).into()
        })
        .key(&PARAMETERS, |study| {
            (!is_written_with_model(study)).then(|| study.model.resolved_parameters()).into()
        })
        .key(&SAMPLING, design::resolved)
        .key(&VARY, |Study { design, .. }| {
            let inputs = design.inputs.iter().filter(|_| design.method.layout != Layout::Given);
            inputs.map(|input| (input.name.clone(), vary::resolved(input))).collect()
        })
        .key(&CORRELATION, |study| {
            let write = |&pair| correlation::keys().write(&(&study.design, pair));
            study.correlations.iter().map(write).collect()
        })
        .key(&TIME, |study| study.time.map(|time| solver::time_keys().write(&time)).into())
        .key(&SOLVER, |study| solver::keys().write(study).into())
        .key(&OUTPUTS, |study| study.written_outputs().into_iter().collect())
        .shorthand(&DATA)
        .shorthand(&OWN_R0)
        .key(&SCENARIOS, |study| study.questions.resolved_scenarios(&study.model))
        .key(&CALIBRATE, |study| study.questions.resolved_calibration());
    design::rules().into_iter().fold(keys, Keys::rule)
}

/// The study's baselines are written into its model. But inputs that are no parameters can only be
/// read back in a study without one.
fn is_written_with_model(study: &Study) -> bool {
    study.design.inputs.iter().all(|input| study.model.find_parameter(&input.name).is_ok())
}
