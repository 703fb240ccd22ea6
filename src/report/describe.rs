//! A model and an input in words, for `sweep check` and for the report.

use crate::model::{Event, Model, Trigger};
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
    let changes: Vec<String> = event
        .set
        .iter()
        .map(|(state, value)| format!("{} ← {}", model.name_in_run(*state), value.formula))
        .collect();
    (trigger, changes.join(", "))
}

/// The parts of a model under their headings.
pub fn model(model: &Model) -> [(&'static str, Lines); 5] {
    let states = |line: fn(&crate::model::State) -> Option<(String, String)>| {
        model.states.iter().filter_map(line).collect()
    };
    [
        (
            "Definitions",
            model
                .definitions
                .iter()
                .map(|(name, value)| (name.clone(), format!("= {}", value.formula)))
                .collect(),
        ),
        (
            "Equations",
            states(|state| {
                Some((format!("{}'", state.name), format!("= {}", state.slope.formula)))
            }),
        ),
        (
            "Initial state",
            states(|state| Some((state.name.clone(), format!("= {}", state.initial.formula)))),
        ),
        (
            "History",
            states(|state| {
                Some((state.name.clone(), format!("= {}", state.history.as_ref()?.formula)))
            }),
        ),
        ("Events", model.events.iter().map(|each| event(model, each)).collect()),
    ]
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
