//! Whether the cycle that is born at a Hopf point attracts.

use super::steady::{Along, hopf_search};
use super::{Call, Form, Lowering, Term};
use crate::expr::Id;
use crate::input::Checked;

pub(super) const HOPF_LYAPUNOV: Term = Term {
    moves_parameter: true,
    is_steady: true,
    meaning: Some(|arguments| {
        format!("the first Lyapunov coefficient at the Hopf point in {}", arguments[0])
    }),
    method: |_, _| {
        Some(
            "The first Lyapunov coefficient of a Hopf point, which is negative where the bifurcation is supercritical, was computed from exact second and third derivatives, for a critical eigenvector of length 1.",
        )
    },
    ..Term::new(
        "hopf_lyapunov",
        &["hopf_lyapunov(p)", "hopf_lyapunov(p, low, high)"],
        Form::Number(hopf_lyapunov),
    )
};

fn hopf_lyapunov(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let along = Along::new(lowering, call)?;
    let key = along.key(lowering, call.term);
    if let Some(&known) = lowering.searched.get(&key) {
        return Ok(known);
    }
    let point = hopf_search(lowering, call, &along)?;
    let value = lowering.dynamics.hopf_lyapunov(&lowering.parameters, along.parameter, point)?;
    lowering.searched.insert(key, value);
    Ok(value)
}
