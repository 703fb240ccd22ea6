//! `Rt`, the effective reproduction number at each time of a run.

use super::steady::chosen_states;
use super::{Call, Form, Lowering, Term};
use crate::dynamics::Sight;
use crate::expr::{Id, Piece, Scope};
use crate::input::Checked;
use crate::study::Study;
use crate::study::outputs::lowering::changes_over_time;

pub(super) const RT: Term =
    Term { method, ..Term::new("Rt", &["Rt", "Rt(E1, I1)"], Form::NameOrNumber(of_all, of_some)) };

fn of_all(lowering: &mut Lowering<'_>) -> Checked<Id> {
    effective(lowering, None)
}

fn of_some(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let states = chosen_states(lowering, call)?;
    effective(lowering, Some(&states))
}

fn effective(lowering: &mut Lowering<'_>, states: Option<&[usize]>) -> Checked<Id> {
    let sight = lowering.inside_term.ok_or_else(|| changes_over_time(RT.name))?;
    let mut key = vec![if sight == Sight::Read { Id::ZERO } else { Id::ONE }];
    key.extend(states.into_iter().flatten().map(|&state| lowering.graph().state(state)));
    let key = (RT.name, key);
    if let Some(&known) = lowering.searched.get(&key) {
        return Ok(known);
    }
    let value = lowering.dynamics.effective_number(&lowering.parameters, states, sight)?;
    lowering.searched.insert(key, value);
    Ok(value)
}

impl Study {
    /// Whether a piece is the term, and not something of the model's that has its name.
    pub(crate) fn is_rt(&self, piece: Piece<'_>) -> bool {
        let name = piece.as_name().or_else(|| Some(piece.as_call()?.0));
        name == Some(RT.name)
            && self.model.infection.is_some()
            && self.model.symbols.get(RT.name).is_none()
    }
}

fn method(study: &Study, piece: Piece<'_>) -> Option<&'static str> {
    study.is_rt(piece).then_some("The effective reproduction number Rt was computed as the spectral radius of the next-generation matrix, with the uninfected states, the population's totals and the parameters as they were at each time.")
}
