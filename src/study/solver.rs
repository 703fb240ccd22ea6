//! `[time]` and `[solver]`: how far the equations are integrated, and how.

use super::{Study, Time};
use crate::input::{Checked, Table};
use crate::integrate::{Method, Solver};
use crate::keys::rule::{any, has, wherever};
use crate::keys::{Between, Choice, Count, Flag, Key, Keys, Number, Or, json};

const START: Key<Or<Number>> =
    Key::new("start", Or(Number, 0.0), "The start of the run.").written_at_default();
const END: Key<Number> = Key::new("end", Number, "The end of the run.").required("365");
const POINTS: Key<Or<Count>> =
    Key::new("points", Or(Count(2, 100_000), 101), "The number of times in a series.")
        .written_at_default();
const INITIAL: Key<Choice<bool>> = Key::new(
    "initial",
    Choice { what: "initial state", options: || vec![(AT_REST, true)] },
    "Starts each sample at its equilibrium, in place of the model's [initial].",
);
const AT_REST: &str = "equilibrium";

pub fn time_keys() -> Keys<Time> {
    Keys::<Time>::new()
        .key(&START, |time| json!(time.start))
        .key(&END, |time| json!(time.end))
        .key(&POINTS, |time| json!(time.points))
        .key(&INITIAL, |time| json!(time.starts_at_rest.then_some(AT_REST)))
        .rule(any([has(&START), wherever(&END, json!({ "exclusiveMinimum": 0 }))]))
}

pub fn read_time(table: &Table) -> Checked<Time> {
    time_keys().outline.allow(table, "[time]")?;
    let (start, end) = (START.or_default(table)?, END.require(table)?);
    if end <= start || !(end - start).is_finite() {
        return Err((END.given(table)?.span)
            .error(format!("the run must end after its start, which is {start}"))
            .help("give a later `end`"));
    }
    let starts_at_rest = INITIAL.optional(table)?.unwrap_or(false);
    Ok(Time { start, end, points: POINTS.or_default(table)? as usize, starts_at_rest })
}

const AUTO: &str = "auto";

fn methods() -> Vec<(&'static str, Option<Method>)> {
    let named = Method::ALL.map(|method| (method.name(), Some(method)));
    [(AUTO, None)].into_iter().chain(named).collect()
}

const METHOD: Key<Choice<Option<Method>>> = Key::new(
    "method",
    Choice { what: "solver method", options: methods },
    "auto, the default, chooses for each sample.",
);
const RTOL: Key<Between> = Key::new(
    "rtol",
    Between {
        low: 1e-15,
        high: 0.1,
        help: || format!("the default is {:e}", Solver::default().rtol),
    },
    "The relative tolerance; 1e-6 by default.",
);
const ATOL: Key<Between> = Key::new(
    "atol",
    Between {
        low: 1e-300,
        high: 1e100,
        help: || "leave it out to make the error relative to each state's size".to_owned(),
    },
    "The absolute tolerance. Left out, no absolute scale is assumed, and the error is relative to each state's size.",
);
const MAX_STEPS: Key<Count> =
    Key::new("max_steps", Count(1, 1_000_000_000_000), "For one sample; 100000 by default.");
const AUDIT: Key<Or<Flag>> = Key::new(
    "audit",
    Or(Flag, true),
    "Whether some samples are integrated again, more accurately, to measure the error.",
);

pub fn keys() -> Keys<Study> {
    Keys::<Study>::new()
        .key(&METHOD, |study| json!(study.solver.method.map_or(AUTO, Method::name)))
        .key(&RTOL, |study| json!(study.solver.rtol))
        .key(&ATOL, |study| json!(study.solver.atol))
        .key(&MAX_STEPS, |study| json!(study.solver.max_steps))
        .unhashed(&AUDIT, |study| json!(study.audit))
}

/// The solver, and whether the run is audited.
pub fn read(table: &Table) -> Checked<(Solver, bool)> {
    keys().outline.allow(table, "[solver]")?;
    let default = Solver::default();
    let solver = Solver {
        method: METHOD.optional(table)?.flatten(),
        rtol: RTOL.optional(table)?.unwrap_or(default.rtol),
        atol: ATOL.optional(table)?,
        max_steps: MAX_STEPS.optional(table)?.unwrap_or(default.max_steps),
        ..default
    };
    Ok((solver, AUDIT.or_default(table)?))
}
