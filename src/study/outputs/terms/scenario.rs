//! `under(scenario, y)`: any output in the same sample, with a scenario's parameters.

use super::{Call, Form, Lowering, Term};
use crate::expr::{Id, Piece};
use crate::input::{Checked, suggest};
use crate::study::outputs::frames::Purpose;

pub(super) const UNDER: Term = Term::new("under", &["under(scenario, y)"], Form::LikeLast(under));

fn under(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Vec<Id>> {
    let [name, value] = call.arguments()?;
    if lowering.frozen_at.is_some() && lowering.study.reads_steady_term(value) {
        return Err((call.piece)
            .error("a scenario has its own course of events, so `at` cannot freeze it from outside")
            .help(format!("put the scenario outermost, as in `under({name}, at({value}, 100))`")));
    }
    let scenario = lowering.find_scenario(name)?;
    let frame = lowering.frame_for(Purpose::Scenario(scenario), |lowering, purpose| {
        let nodes = lowering.scenario_parameters(scenario)?;
        lowering.open_frame(purpose, (&nodes, &[]), &lowering.dynamics.frozen.clone())
    })?;
    lowering.in_frame(frame, value)
}

impl Lowering<'_> {
    fn find_scenario(&self, piece: Piece<'_>) -> Checked<usize> {
        let name = piece.as_name().ok_or_else(|| {
            piece.error("the name of a scenario belongs here").help("write `under(scenario, y)`")
        })?;
        let names = || self.study.questions.scenarios.iter().map(|each| each.name.text.as_str());
        names().position(|known| known == name).ok_or_else(|| {
            piece.error(format!("unknown scenario `{name}`")).help(match names().next() {
                Some(_) => suggest(name, names()),
                None => format!("add [scenarios.{name}], with the parameters that it changes"),
            })
        })
    }

    /// The node for each parameter under a scenario. All changes read the values from before any.
    pub(in crate::study::outputs) fn scenario_parameters(
        &mut self,
        number: usize,
    ) -> Checked<Vec<Id>> {
        let scenario = &self.study.questions.scenarios[number];
        if self.entering.contains(&number) {
            return Err((scenario.name.span)
                .error(format!("the scenario `{}` is defined through itself", scenario.name.text))
                .help("write its changes in terms of the sample's own parameters"));
        }
        self.entering.push(number);
        let mut nodes = self.parameters.clone();
        for (parameter, value) in &scenario.changes {
            let lowered = self.apart(|lowering| Ok(vec![lowering.result(value.whole())?]))?;
            nodes[*parameter] = lowered.values[0];
        }
        self.entering.pop();
        Ok(nodes)
    }
}
