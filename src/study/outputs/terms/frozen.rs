//! `at(y, time)` for the terms that need no trajectory: the model as it is at that time, held still.

use super::{Call, Lowering, Term};
use crate::expr::{Id, Piece, Scope, Uses};
use crate::input::Checked;
use crate::study::Study;

pub(super) const METHOD: &str = "Where these are given for a time, t and the parameters were held at their values at that time.";

impl Study {
    /// Whether the equations or a definition read `t`.
    pub(in crate::study::outputs) fn depends_on_time(&self) -> bool {
        let model = &self.model;
        let definitions = model.definitions.iter().map(|(_, definition)| definition.id);
        model.slopes().into_iter().chain(definitions).any(|id| model.graph.uses(id, Uses::TIME))
    }

    /// Whether a piece holds a term that time can be frozen for, itself or through other outputs.
    pub(super) fn reads_steady_term(&self, piece: Piece<'_>) -> bool {
        let formula = piece.to_formula();
        let (mut names, mut next) = (formula.names(), 0);
        while let Some(&name) = names.get(next) {
            let is_own = self.model.symbols.get(name).is_some();
            let is_steady = |term: &Term| {
                term.name == name && term.is_steady && !(is_own && term.bare().is_some())
            };
            if Term::all().any(is_steady) {
                return true;
            }
            if let Some(output) = self.output_named(name) {
                let mut more = output.formula.names();
                more.retain(|name| !names.contains(name));
                names.extend(more);
            }
            next += 1;
        }
        false
    }

    /// Whether this is a call of `at` that must freeze the model for some term in it.
    pub(in crate::study::outputs) fn freezes(&self, call: Call<'_>) -> bool {
        call.term.name == "at"
            && call.arguments::<2>().is_ok_and(|[value, _]| self.reads_steady_term(value))
            && (self.depends_on_time() || !self.model.set_parameters().is_empty())
    }
}

impl Lowering<'_> {
    /// The terms in its first argument are taken in a frozen frame, and any states off the trajectory.
    pub(in crate::study::outputs) fn frozen(&mut self, call: Call<'_>) -> Checked<Id> {
        let ([value, time], model) = (call.arguments()?, &self.study.model);
        let (mut parameters, set) = (self.parameters.clone(), model.set_parameters());
        if !set.is_empty() {
            let moment = self.moment(time).map_err(|error| match self.study.time {
                Some(_) => error,
                None => error.help("events set parameters, which are followed in a run; add [time], with an `end` that is not before this time"),
            })?;
            let in_run = model.parameters_in_run(&mut self.dynamics.graph, &self.parameters);
            for parameter in set {
                parameters[parameter] = self.read(call.piece, moment, in_run[parameter])?;
            }
        }
        if model.events.iter().flat_map(|event| &event.set).any(|set| set.0 < model.states.len()) {
            self.dynamics.warn("`at` freezes the equations and the parameters, and takes no account of what events do to states".to_owned());
        }
        let instant = self.result(time)?;
        let frame = self.frozen_frame(&parameters, instant)?;
        let outer = self.frozen_at.replace(frame);
        let value = self.quantity(value);
        self.frozen_at = outer;
        match value? {
            value if self.graph().uses(value, Uses::MOVING) => {
                let moment = self.moment(time)?;
                self.read(call.piece, moment, value)
            }
            value => Ok(value),
        }
    }
}
