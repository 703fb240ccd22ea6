//! The keys of a model, and how a model is written out again in one standard spelling.

pub use super::data::DATA;
use super::events::EVENTS;
use super::indices::INDICES;
pub use super::parameters::Baseline;
use super::{Expression, Infection, MAX_PARAMETERS, MAX_STATES, Model};
use crate::expr::{Formula, key_of};
use crate::keys::rule::{has_that, implies};
use crate::keys::{ByName, Expr, Json, Key, Keys, Names, Nested, Words, json};

type Expressions = Key<ByName<Expr>>;

const fn expressions(name: &'static str, about: &'static str) -> Expressions {
    Key::new(name, ByName(Expr), about)
}

pub const NAME: Key<Words> = Key::new("name", Words, "A title.");
pub const DESCRIPTION: Key<Words> = Key::new("description", Words, "A few words for the report.");
pub const PARAMETERS: Key<ByName<Baseline>> =
    Key::new("parameters", ByName(Baseline), "Baseline values.")
        .limited(|| json!({ "maxProperties": MAX_PARAMETERS }));
pub const INITIAL: Expressions = expressions("initial", "Each state's value at the start.");
pub const DEFINE: Expressions = expressions("define", "Named expressions, in any order.");
pub const EQUATIONS: Expressions = expressions("equations", "Each state's derivative in time.")
    .limited(|| json!({ "maxProperties": MAX_STATES }));
pub const HISTORY: Expressions =
    expressions("history", "States before the start, as expressions of t.");
pub const FUNCTIONS: Expressions =
    expressions("functions", "The model's own functions, under keys such as \"hill(x, K)\".")
        .limited(|| json!({ "propertyNames": { "pattern": "[(].*[)]" } }));
pub const R0: Key<Nested> =
    Key::new("r0", Nested(|| infection().outline), "Derives R0 by the next-generation matrix.");

pub fn model() -> Keys<Model> {
    let filled = || json!({ "minProperties": 1 });
    Keys::<Model>::new()
        .unhashed(&NAME, |model| json!(model.name))
        .unhashed(&DESCRIPTION, |model| json!(model.description))
        .key(&PARAMETERS, Model::resolved_parameters)
        .key(&INITIAL, |model| named(model.states.iter().map(|s| (&s.name, &s.initial))))
        .key(&DEFINE, |model| named(model.definitions.iter().map(|(name, value)| (name, value))))
        .key(&EQUATIONS, |model| named(model.states.iter().map(|s| (&s.name, &s.slope))))
        .key(&HISTORY, |model| {
            named(model.states.iter().filter_map(|s| Some((&s.name, s.history.as_ref()?))))
        })
        .key(&EVENTS, Model::resolved_events)
        .key(&R0, |model| model.infection.as_ref().map(|i| infection().write(&(model, i))).into())
        .key(&INDICES, Model::resolved_indices)
        .key(&DATA, Model::resolved_data)
        .key(&FUNCTIONS, |model| {
            model.functions.iter().map(|own| (own.usage.clone(), own.body.to_string())).collect()
        })
        .rule(implies(has_that(&EQUATIONS, filled()), has_that(&INITIAL, filled())))
        .rule(implies(has_that(&INITIAL, filled()), has_that(&EQUATIONS, filled())))
}

pub const INFECTED: Key<Names> = Key::new("infected", Names, "The infected states.")
    .required("[\"E\", \"I\"]")
    .limited(|| json!({ "minItems": 1 }));
pub const NEW_INFECTIONS: Expressions =
    expressions("new_infections", "Overrides the automatic split into F and V.");
pub const FREE_STATE: Expressions =
    expressions("free_state", "Fixes states of the infection-free state.");
pub const PERIOD: Key<Expr> =
    Key::new("period", Expr, "The time after which the equations repeat, for a seasonal R0.")
        .limited(|| json!({ "exclusiveMinimum": 0 }));

pub fn infection<'a>() -> Keys<(&'a Model, &'a Infection)> {
    Keys::<(&Model, &Infection)>::new()
        .key(&INFECTED, |(model, r0)| {
            r0.infected.iter().map(|&state| model.states[state].name.as_str()).collect()
        })
        .key(&NEW_INFECTIONS, |(model, r0)| {
            r0.new_infections.as_ref().map(|entries| by_state(model, entries)).into()
        })
        .key(&FREE_STATE, |(model, r0)| by_state(model, &r0.free_state))
        .key(&PERIOD, |(_, r0)| json!(r0.period.as_ref().map(|own| own.formula.to_string())))
}

/// A table as it was written, from the names and expressions that it expanded to.
pub fn written<'a>(entries: impl IntoIterator<Item = (&'a str, &'a Formula)>) -> Json {
    Formula::unexpanded(entries, key_of).into_iter().collect()
}

fn named<'a>(entries: impl Iterator<Item = (&'a String, &'a Expression)>) -> Json {
    written(entries.map(|(name, value)| (name.as_str(), &value.formula)))
}

fn by_state(model: &Model, entries: &[(usize, Expression)]) -> Json {
    named(entries.iter().map(|(state, value)| (&model.states[*state].name, value)))
}
