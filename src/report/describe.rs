//! A model and an input in words, for `sweep check` and for the report.

use super::declarations::{entries, equalities, vocabulary};
use crate::model::{Event, Expression, Limit, Model, State, Trigger, Watch};
use crate::sampling::{Design, Input, Layout};
use crate::words::counted;

pub type Lines = Vec<(String, String)>;

/// A longer list of times is shown by its start and its end.
const LISTED_TIMES: usize = 8;

fn schedule(
    times: &[Expression],
    every: Option<&Expression>,
    limit: Option<&Limit<Expression>>,
) -> String {
    let mut listed: Vec<String> = times.iter().map(|time| time.formula.to_string()).collect();
    if times.len() > LISTED_TIMES {
        listed.splice(3..times.len() - 1, ["…".to_owned()]);
        listed[4] += &format!(" ({})", counted(times.len() as u64, "time"));
    }
    let every = every.map(|every| format!(", every {}", every.formula));
    let limit = limit.map(|limit| match limit {
        Limit::Count(count) if times.len() > 1 => format!(", {} times each", count.formula),
        Limit::Count(count) => format!(", {} times", count.formula),
        Limit::Until(time) => format!(" until {}", time.formula),
    });
    format!("at {}{}{}", listed.join(", "), every.unwrap_or_default(), limit.unwrap_or_default())
}

fn watch(watch: &Watch) -> String {
    let clauses = [
        Some(format!("when {}", watch.condition.formula)),
        watch.at_start.then(|| "also at the start".to_owned()),
        watch.delay.as_ref().map(|delay| format!("after a delay of {}", delay.formula)),
        (!watch.persistent).then(|| "unless it has lapsed".to_owned()),
        watch.priority.as_ref().map(|priority| format!("with priority {}", priority.formula)),
        watch.values_from_trigger.then(|| "with values from the trigger".to_owned()),
    ];
    clauses.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn event(model: &Model, event: &Event) -> (String, String) {
    let trigger = match &event.trigger {
        Trigger::At { times, every, limit } => schedule(times, every.as_ref(), limit.as_ref()),
        Trigger::When(condition) => watch(condition),
    };
    let set = entries(event.set.iter().map(|(state, value)| (model.name_in_run(*state), value)));
    let changes: Vec<String> =
        set.iter().map(|(name, value)| format!("{name} ← {value}")).collect();
    let each = event.each.as_ref().map(|(clauses, _)| format!("for {clauses}, "));
    (each.unwrap_or_default() + &trigger + ":", changes.join(", "))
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
        ("Events", model.written_events().map(|each| event(model, each)).collect()),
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
