//! A model and an input in words, for `sweep check` and for the report.

use super::declarations::{entries, equalities, vocabulary};
use crate::model::{Event, Expression, Model, State, Trigger};
use crate::sampling::{Design, Input, Layout};
use crate::words::counted;

pub type Lines = Vec<(String, String)>;

fn event(model: &Model, event: &Event) -> (String, String) {
    let trigger = match &event.trigger {
        Trigger::At { time, every: None } => format!("at {}:", time.formula),
        Trigger::At { time, every: Some(every) } => {
            format!("at {}, every {}:", time.formula, every.formula)
        }
        Trigger::When(condition) => format!("when {}:", condition.formula),
    };
    let set = entries(event.set.iter().map(|(state, value)| (model.name_in_run(*state), value)));
    let changes: Vec<String> =
        set.iter().map(|(name, value)| format!("{name} ← {value}")).collect();
    (trigger, changes.join(", "))
}

/// The parts of a model under their headings.
pub fn model(model: &Model) -> Vec<(&'static str, Lines)> {
    let states = |part: fn(&State) -> Option<&Expression>| {
        equalities(entries(
            model.states.iter().filter_map(|state| Some((state.name.as_str(), part(state)?))),
        ))
    };
    let slopes =
        states(|state| Some(&state.slope)).into_iter().map(|(name, slope)| (name + "'", slope));
    let definitions = model.definitions.iter().map(|(name, value)| (name.as_str(), value));
    let formulas = [
        ("Definitions", equalities(entries(definitions))),
        ("Equations", slopes.collect()),
        ("Initial state", states(|state| Some(&state.initial))),
        ("History", states(|state| state.history.as_ref())),
        ("Events", model.events.iter().map(|each| event(model, each)).collect()),
    ];
    vocabulary(model).into_iter().chain(formulas).collect()
}

pub fn input(design: &Design, input: &Input) -> String {
    let distribution = &input.distribution;
    let text = match design.method.layout {
        Layout::Given => "from the file".to_owned(),
        Layout::Grid if distribution.listed().is_none() => {
            format!("{}, {}", distribution.describe(), counted(input.points, "point"))
        }
        Layout::Grid | Layout::Baseline | Layout::Independent | Layout::Blocks => {
            distribution.describe()
        }
    };
    text + &input.group.as_ref().map_or(String::new(), |group| format!(", in the group {group}"))
}
