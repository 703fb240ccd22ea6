//! Events: jumps in the states and parameters, at given times or as conditions turn true.
//!
//! A parameter that an event sets has two meanings. Outside a trajectory it is its starting value, and
//! an ordinary parameter. Inside one it is a state whose slope is 0, numbered after the model's own, so
//! that it has a past and a sensitivity as any state has. [`Model::during_run`] and
//! [`Model::outside_run`] give a node the one meaning or the other.

use super::keys::written;
use super::read::Reader;
use super::{Expression, Model, Role};
use crate::expr::{Formula, Graph, Id, Leaf, number_text};
use crate::input::{Checked, Table, Text, suggest};
use crate::keys::rule::{exactly_one, has, implies};
use crate::keys::{ByName, Expr, Json, Key, Keys, Repeated, json, repeated};

#[derive(Clone, Debug)]
pub enum Trigger {
    At { time: Expression, every: Option<Expression> },
    When(Expression),
}

#[derive(Clone, Debug)]
pub struct Event {
    pub trigger: Trigger,
    /// States of the run and their new values, all computed before any is set.
    pub set: Vec<(usize, Expression)>,
}

pub const EVENTS: Key<Repeated> =
    Key::new("events", repeated(|| keys().outline), "Jumps in the states and parameters.");
const AT: Key<Expr> = Key::new("at", Expr, "The time of the event.");
const EVERY: Key<Expr> = Key::new("every", Expr, "Its period, if it repeats.")
    .limited(|| json!({ "exclusiveMinimum": 0 }));
const WHEN: Key<Expr> = Key::new("when", Expr, "A condition; the event fires as it turns true.");
const SET: Key<ByName<Expr>> =
    Key::new("set", ByName(Expr), "New values of states and parameters.")
        .required("{ S = \"0.5*S\" }");

fn keys<'a>() -> Keys<(&'a Model, &'a Event)> {
    Keys::<(&Model, &Event)>::new()
        .key(&AT, |(_, event)| match &event.trigger {
            Trigger::At { time, .. } => text(time),
            Trigger::When(_) => Json::Null,
        })
        .key(&EVERY, |(_, event)| match &event.trigger {
            Trigger::At { every, .. } => every.as_ref().map(text).into(),
            Trigger::When(_) => Json::Null,
        })
        .key(&WHEN, |(_, event)| match &event.trigger {
            Trigger::At { .. } => Json::Null,
            Trigger::When(condition) => text(condition),
        })
        .key(&SET, |(model, event)| {
            written(
                event.set.iter().map(|(state, value)| (model.name_in_run(*state), &value.formula)),
            )
        })
        .rule(exactly_one([has(&AT), has(&WHEN)]))
        .rule(implies(has(&EVERY), has(&AT)))
}

fn text(expression: &Expression) -> Json {
    expression.formula.to_string().into()
}

impl Model {
    pub(super) fn resolved_events(&self) -> Json {
        self.events.iter().map(|event| keys().write(&(self, event))).collect()
    }

    /// The parameters that events set. In a run, the k-th of them is state `states.len() + k`.
    pub fn set_parameters(&self) -> Vec<usize> {
        self.symbols.set_by_events.iter().map(|&(parameter, _)| parameter).collect()
    }

    /// The name of a state of the run.
    pub fn name_in_run(&self, state: usize) -> &str {
        match state.checked_sub(self.states.len()) {
            Some(k) => &self.parameters[self.symbols.set_by_events[k].0].name,
            None => &self.states[state].name,
        }
    }

    /// The node for each parameter inside a trajectory that starts with these `parameters`.
    pub fn parameters_in_run(&self, graph: &mut Graph, parameters: &[Id]) -> Vec<Id> {
        let mut current = parameters.to_vec();
        for &(parameter, state) in &self.symbols.set_by_events {
            current[parameter] = graph.state(state);
        }
        current
    }

    /// Nodes of the model as they are inside a trajectory that starts with these `parameters`.
    pub fn during_run(&self, graph: &mut Graph, roots: &[Id], parameters: &[Id]) -> Vec<Id> {
        let current = self.parameters_in_run(graph, parameters);
        graph.with_parameters(roots, &current)
    }

    /// Nodes of the model with every parameter held at `parameters`, now and in the past.
    pub fn outside_run(&self, graph: &mut Graph, roots: &[Id], parameters: &[Id]) -> Vec<Id> {
        let roots = graph.with_parameters(roots, parameters);
        self.with_set_parameters(graph, &roots, parameters)
    }

    /// Nodes of a trajectory, with the parameters that events set held at their places in `values`.
    pub fn with_set_parameters(&self, graph: &mut Graph, roots: &[Id], values: &[Id]) -> Vec<Id> {
        if self.symbols.set_by_events.is_empty() {
            return roots.to_vec();
        }
        graph.substitute(roots, |_, leaf| {
            let (Leaf::State(state) | Leaf::Delayed { state, .. }) = leaf else { return None };
            self.symbols.parameter_as(state).map(|parameter| values[parameter])
        })
    }

    /// Refuses baseline values with which an event could not be scheduled.
    pub(super) fn check_events(&self, value: impl Fn(Id) -> f64) -> Checked<()> {
        for event in &self.events {
            if let Trigger::At { every: Some(every), .. } = &event.trigger
                && value(every.id).partial_cmp(&0.0) != Some(std::cmp::Ordering::Greater)
            {
                let error = every
                    .formula
                    .span()
                    .error(format!("`every` is {}", number_text(value(every.id))));
                return Err(
                    error.help("give a positive period, or leave `every` out for a single event")
                );
            }
        }
        Ok(())
    }

    /// Takes the past of parameters out of what is analysed without a trajectory. Only a definition that
    /// is read in the past has any.
    pub(super) fn separate_run(&mut self) {
        self.slopes_in_run = self.slopes();
        let own: Vec<Id> = self.parameters.iter().map(|parameter| parameter.id).collect();
        let mut graph = std::mem::take(&mut self.graph);
        let slopes = self.with_set_parameters(&mut graph, &self.slopes_in_run, &own);
        self.states.iter_mut().zip(slopes).for_each(|(state, id)| state.slope.id = id);
        let mut infection = self.infection.take();
        for (_, entry) in infection.iter_mut().flat_map(|r0| &mut r0.new_infections).flatten() {
            entry.id = self.with_set_parameters(&mut graph, &[entry.id], &own)[0];
        }
        (self.graph, self.infection) = (graph, infection);
    }
}

impl Reader<'_> {
    /// The entries of an event's `set`. Nothing else reads that table.
    fn set_entries(&self, event: &Table) -> Checked<Vec<(Text, Formula)>> {
        self.model.vocabulary.entries(SET.entries(event)?)
    }

    /// Finds the parameters that events set. The parameters and the `states` must have been declared,
    /// and no expression lowered yet.
    pub(super) fn declare_set_parameters(&mut self, states: usize) -> Checked<()> {
        let mut parameters = std::collections::BTreeSet::new();
        for event in EVENTS.tables(self.table)? {
            for (name, _) in self.set_entries(event)? {
                if let Some((Role::Parameter(index), _)) = self.model.symbols.get(&name.text) {
                    parameters.insert(index);
                }
            }
        }
        for (parameter, state) in parameters.into_iter().zip(states..) {
            self.model.symbols.set_by_events.push((parameter, state));
            self.model.graph.mark_stepwise(state);
        }
        Ok(())
    }

    /// Reads the events, after the definitions and the states.
    pub(super) fn events(&mut self) -> Checked<()> {
        for table in EVENTS.tables(self.table)? {
            keys().outline.allow(table, "an event")?;
            let event = Event { trigger: self.trigger(table)?, set: self.set(table)? };
            self.model.events.push(event);
        }
        Ok(())
    }

    fn trigger(&mut self, table: &Table) -> Checked<Trigger> {
        for value in [AT.find(table), EVERY.find(table)].into_iter().flatten() {
            let id = self.expression(value)?.id;
            let id = self.model.symbols.in_run(&mut self.model.graph, id);
            if let Some(name) = self.model.symbols.set_parameter_in(&mut self.model.graph, id) {
                let error = value
                    .span
                    .error(format!("an event sets `{name}`, so no time can depend on it"));
                return Err(error.help("use a `when` event, as in `when = \"t >= next\"`"));
            }
        }
        Ok(match (AT.find(table), WHEN.find(table), EVERY.find(table)) {
            (Some(at), None, every) => Trigger::At {
                time: self.stateless(at, "an event's time", false)?,
                every: every
                    .map(|every| self.stateless(every, "an event's period", false))
                    .transpose()?,
            },
            (None, Some(when), None) => {
                let formula = self.model.vocabulary.formula(when)?;
                Trigger::When(Expression {
                    id: formula.whole().lower_watched(&mut self.scope())?,
                    formula,
                })
            }
            _ => {
                let error = table.span.error("an event needs either `at` or `when`");
                return Err(error.help(
                    "write `at = 30`, with an optional `every = 365`, or `when = \"I > 100\"`",
                ));
            }
        })
    }

    /// The state of the run that an entry of `set` names.
    fn target(&self, name: &Text) -> Checked<usize> {
        let symbols = &self.model.symbols;
        let error = |why: &str| name.span.error(format!("`{}` {why}", name.text));
        match symbols.get(&name.text) {
            Some((Role::State(state), _)) => Some(state),
            Some((Role::Parameter(parameter), _)) => symbols.state_for(parameter),
            Some(_) => {
                return Err(error("is not a state or a parameter, so no event can set it")
                    .help("set the states or parameters that it is defined from"));
            }
            None => None,
        }
        .ok_or_else(|| {
            let states = self.model.states.iter().map(|state| state.name.as_str());
            let parameters = self.model.parameters.iter().map(|parameter| parameter.name.as_str());
            error("is not a state or a parameter")
                .help(suggest(&name.text, states.chain(parameters)))
        })
    }

    fn set(&mut self, event: &Table) -> Checked<Vec<(usize, Expression)>> {
        SET.given(event)?;
        let entries = self.set_entries(event)?;
        let mut numbered: Vec<_> = entries
            .iter()
            .map(|(name, value)| Ok((self.target(name)?, value)))
            .collect::<Checked<_>>()?;
        // In the order of the states, so that the graph does not depend on the order in the file.
        numbered.sort_by_key(|&(state, _)| state);
        numbered.into_iter().map(|(state, value)| Ok((state, self.lower(value.clone())?))).collect()
    }
}
