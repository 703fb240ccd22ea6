//! A validated model: dx/dt = f(t, x, parameters), with its initial state, history and events.
//!
//! `keys` declares what a model's file may hold, and `read` turns that into a [`Model`]. Every name is
//! then resolved, and every expression is a node of one shared graph, from which later layers derive
//! what they need. Each expression also keeps its text, for messages and for the resolved study.

mod array_file;
mod data;
mod events;
mod indices;
pub mod keys;
mod numbers;
mod order;
mod parameters;
mod read;
mod series;
mod set_parameters;
mod symbols;

use std::sync::Arc;

pub use data::{Datum, Values};
pub use events::{Event, Limit, Trigger, Watch};
pub use parameters::Parameter;
pub use symbols::{Role, Symbols};

use crate::expr::{Formula, Graph, Id, Leaf, Meaning, UserFunction, Vocabulary};
use crate::input::{Checked, Diagnostic, Span, suggest};

pub const MAX_STATES: usize = 2_000;
pub const MAX_PARAMETERS: usize = 10_000;
pub const MAX_DEFINITIONS: usize = 200_000;
pub const MAX_LAGS: usize = 64;

/// An expression, as written and as a node.
#[derive(Clone, Debug)]
pub struct Expression {
    pub formula: Formula,
    pub id: Id,
}

#[derive(Clone, Debug)]
pub struct State {
    pub name: String,
    pub slope: Expression,
    pub initial: Expression,
    pub history: Option<Expression>,
}

/// The `[r0]` table.
#[derive(Clone, Debug)]
pub struct Infection {
    pub infected: Vec<usize>,
    pub new_infections: Option<Vec<(usize, Expression)>>,
    pub free_state: Vec<(usize, Expression)>,
    /// After how long the equations repeat, if R0 is to be taken over a cycle.
    pub period: Option<Expression>,
    pub span: Span,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub name: Option<String>,
    pub description: Option<String>,
    pub parameters: Vec<Parameter>,
    pub data: Vec<Datum>,
    /// Each after those that it calls.
    pub functions: Vec<Arc<UserFunction>>,
    pub states: Vec<State>,
    pub definitions: Vec<(String, Expression)>,
    pub events: Vec<Event>,
    /// The slopes inside a trajectory, where a parameter that events set has a past.
    pub slopes_in_run: Vec<Id>,
    pub infection: Option<Infection>,
    pub graph: Graph,
    pub symbols: Symbols,
    pub vocabulary: Vocabulary,
    pub files: crate::store::FilesRead,
}

impl Model {
    pub fn slopes(&self) -> Vec<Id> {
        self.states.iter().map(|state| state.slope.id).collect()
    }

    /// Rewrites the equations of a densely coupled model as products of a matrix and a vector.
    fn factor_slopes(&mut self) {
        let new_infections = self.infection.iter_mut().flat_map(|r0| &mut r0.new_infections);
        let given = new_infections.flatten().map(|(_, flow)| &mut flow.id);
        let roots: Vec<&mut Id> =
            self.states.iter_mut().map(|state| &mut state.slope.id).chain(given).collect();
        let factored = self.graph.factored(&Vec::from_iter(roots.iter().map(|root| **root)));
        roots.into_iter().zip(factored).for_each(|(root, new)| *root = new);
    }

    pub fn initial_state(&self) -> Vec<Id> {
        self.states.iter().map(|state| state.initial.id).collect()
    }

    /// The node of each parameter.
    pub fn parameter_leaves(&self) -> Vec<Id> {
        self.parameters.iter().map(|parameter| parameter.id).collect()
    }

    pub fn baseline(&self) -> Vec<f64> {
        self.parameters.iter().map(|parameter| parameter.value).collect()
    }

    /// The values at the baseline of nodes that depend on parameters alone.
    pub fn at_baseline(&self, graph: &Graph, roots: &[Id]) -> Vec<f64> {
        graph.evaluate(roots, |leaf| {
            let Leaf::Parameter(index) = leaf else { return f64::NAN };
            self.parameters[index].value
        })
    }

    pub fn find_parameter(&self, name: &str) -> Checked<usize> {
        let error = Diagnostic::new;
        if self.data.iter().any(|datum| name.split('[').next() == Some(&datum.name))
            && self.symbols.get(name).is_none_or(|(role, _)| role == Role::Definition)
        {
            return Err(error(format!("`{name}` is in [data], which is never varied"))
                .help("move it to [parameters], or multiply it by a parameter"));
        }
        if let Some(Meaning::Array(array)) = self.vocabulary.meaning(name) {
            return Err(error(format!("`{name}` is an array, and one parameter belongs here"))
                .help(format!(
                    "name an element, as in `{}`, or multiply them all by a parameter",
                    array.name_of(0)
                )));
        }
        match self.symbols.get(name) {
            Some((Role::Parameter(index), _)) => Ok(index),
            Some((Role::State(_), _)) => Err(error(format!("`{name}` is a state, not a parameter"))
                .help(format!("for its initial value, add a parameter `{name}_0` and write `{name} = \"{name}_0\"` in [initial]"))),
            Some((Role::Definition, _)) => Err(error(format!("`{name}` is a definition, not a parameter"))
                .help("use the parameters that it is defined from")),
            None => Err(error(format!("unknown parameter `{name}`"))
                .help(suggest(name, self.parameters.iter().map(|p| p.name.as_str())))),
        }
    }

    /// A node of this model's graph, or of an extension of it, in the user's names.
    pub fn display(&self, graph: &Graph, id: Id) -> String {
        graph.display(id, &|id| self.symbols.name_of(graph, id))
    }

    /// Refuses baseline values that no run could use.
    pub fn check_baseline(&self) -> Checked<()> {
        let value = |id| self.at_baseline(&self.graph, &[id])[0];
        self.symbols.check_lags(value)?;
        for State { name, initial, .. } in &self.states {
            if !value(initial.id).is_finite() {
                let error = initial
                    .formula
                    .span()
                    .error(format!("the initial value of `{name}` is not finite"));
                return Err(error.help(
                    "look for a division by 0, or the root or logarithm of a negative number",
                ));
            }
        }
        if let Some(period) = self.infection.as_ref().and_then(|r0| r0.period.as_ref())
            && !(value(period.id) > 0.0 && value(period.id).is_finite())
        {
            let error = period.formula.span().error("the period is not a positive number");
            return Err(error.help("give the time after which the equations repeat, such as 365"));
        }
        self.check_events(value)
    }
}
