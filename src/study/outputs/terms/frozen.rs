//! `at(y, time)` for the terms that need no trajectory: the model as it is at that time, held still.

use super::{Call, Lowering, Term};
use crate::expr::{Binary, Graph, Id, Leaf, Piece, Scope, Uses};
use crate::input::Checked;
use crate::model::{Event, Model, Trigger};
use crate::study::Study;

/// Putting changes in order takes the square of their number. More are followed in a run.
const MOST_CHANGES: usize = 32;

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
        let repeats = |event: &Event| matches!(event.trigger, Trigger::At { every: Some(_), .. });
        // Otherwise the terms are the same at every time, and are taken in place.
        let matters = || {
            self.time.is_none()
                || self.depends_on_time()
                || !settings(&self.model).is_empty()
                || self.model.events.iter().any(repeats)
        };
        call.term.name == "at"
            && call.arguments::<2>().is_ok_and(|[value, _]| self.reads_steady_term(value))
            && matters()
    }
}

/// The states of the run that change only at events, and that some event sets: the parameters among
/// them, and flags, whose equation is 0.
fn settings(model: &Model) -> Vec<usize> {
    let mut states: Vec<usize> =
        model.events.iter().flat_map(|event| &event.set).map(|set| set.0).collect();
    states.retain(|&state| model.states.get(state).is_none_or(|own| own.slope.id == Id::ZERO));
    states.sort_unstable();
    states.dedup();
    states
}

/// One firing of an event: its time, and the settings that it changes, by their places.
struct Change {
    time: Id,
    set: Vec<(usize, Id)>,
}

/// The changes to the settings, in the order in which those of one instant are made. `None` unless
/// they are few and follow from the parameters alone, so that no run is needed.
fn timetable(model: &Model, settings: &[usize]) -> Option<Vec<Change>> {
    let leaves = |id: Id| model.graph.leaves(&[id]).into_iter().map(|(_, leaf)| leaf);
    let is_fixed =
        |leaf| matches!(leaf, Leaf::Parameter(k) if !model.set_parameters().contains(&k));
    let is_known = |leaf| match leaf {
        Leaf::State(state) => settings.contains(&state),
        leaf => matches!(leaf, Leaf::Time | Leaf::Parameter(_)),
    };
    let mut changes = Vec::new();
    for event in &model.events {
        let own = event
            .set
            .iter()
            .filter_map(|(state, value)| Some((settings.binary_search(state).ok()?, value.id)));
        let set: Vec<(usize, Id)> = own.collect();
        if set.is_empty() {
            continue;
        }
        let Trigger::At { times, every: None, .. } = &event.trigger else { return None };
        let is_plain = times.iter().flat_map(|time| leaves(time.id)).all(is_fixed)
            && set.iter().flat_map(|&(_, value)| leaves(value)).all(is_known);
        (is_plain && changes.len() + times.len() <= MOST_CHANGES).then_some(())?;
        changes.extend(times.iter().map(|time| Change { time: time.id, set: set.clone() }));
    }
    Some(changes)
}

/// For each time, how many of the others come before it.
fn ranks(graph: &mut Graph, times: &[Id]) -> Vec<Id> {
    let rank = |(own, &time): (usize, &Id)| {
        let others = times.iter().enumerate().filter(|&(other, _)| other != own);
        others.fold(Id::ZERO, |count, (other, &then)| {
            let order = if other < own { Binary::LessEqual } else { Binary::Less };
            let precedes = graph.binary(order, then, time);
            graph.add(count, precedes)
        })
    };
    times.iter().enumerate().map(rank).collect()
}

impl Lowering<'_> {
    /// The node for each parameter, given the values of the settings.
    fn parameters_with(&self, settings: &[usize], values: &[Id]) -> Vec<Id> {
        let mut parameters = self.parameters.clone();
        for (&state, &value) in settings.iter().zip(values) {
            self.study.model.symbols.parameter_as(state).inspect(|&own| parameters[own] = value);
        }
        parameters
    }

    /// The settings once the changes from the start up to `instant` are made, as formulas.
    fn scheduled(
        &mut self,
        settings: &[usize],
        changes: &[Change],
        instant: Id,
    ) -> Checked<Vec<Id>> {
        let (model, mut values) = (&self.study.model, Vec::new());
        for &state in settings {
            values.push(match model.symbols.parameter_as(state) {
                Some(parameter) => self.parameters[parameter],
                None => self.initial_state()?[state],
            });
        }
        let times: Vec<Id> = changes.iter().map(|change| change.time).collect();
        let graph = &mut self.dynamics.graph;
        let start = graph.constant(self.study.time.map_or(0.0, |time| time.start));
        let times = graph.with_parameters(&times, &self.parameters);
        let ranks = ranks(graph, &times);
        for turn in 0..changes.len() {
            let (before, parameters) = (values.clone(), self.parameters_with(settings, &values));
            let graph = &mut self.dynamics.graph;
            let turn = graph.constant(turn as f64);
            for ((change, &time), &rank) in changes.iter().zip(&times).zip(&ranks) {
                let tests = [
                    (Binary::Equal, rank, turn),
                    (Binary::LessEqual, start, time),
                    (Binary::LessEqual, time, instant),
                ];
                let fires = tests.into_iter().fold(Id::ONE, |all, (op, a, b)| {
                    let holds = graph.binary(op, a, b);
                    graph.and(all, holds)
                });
                for &(setting, value) in change.set.iter().filter(|_| fires != Id::ZERO) {
                    let value = graph.substitute(&[value], |_, leaf| match leaf {
                        Leaf::Parameter(index) => Some(parameters[index]),
                        Leaf::State(state) => {
                            settings.binary_search(&state).ok().map(|k| before[k])
                        }
                        leaf => (leaf == Leaf::Time).then_some(time),
                    })[0];
                    values[setting] = graph.select(fires, value, values[setting]);
                }
            }
        }
        Ok(values)
    }

    /// The settings as a run has them at a time.
    fn observed(
        &mut self,
        settings: &[usize],
        call: Call<'_>,
        time: Piece<'_>,
    ) -> Checked<Vec<Id>> {
        let moment = self.moment(time).map_err(|error| match self.study.time {
            Some(_) => error,
            None => error.help("what these events set is known only from a run; add [time], with an `end` that is not before this time"),
        })?;
        let read = |&state: &usize| {
            let leaf = self.graph().state(state);
            self.read(call.piece, moment, leaf)
        };
        settings.iter().map(read).collect()
    }

    /// The terms in its first argument are taken in a frozen frame, and any states off the trajectory.
    pub(in crate::study::outputs) fn frozen(&mut self, call: Call<'_>) -> Checked<Id> {
        let ([value, time], model) = (call.arguments()?, &self.study.model);
        let (settings, instant) = (settings(model), self.result(time)?);
        let values = match timetable(model, &settings) {
            Some(changes) => self.scheduled(&settings, &changes, instant)?,
            None => self.observed(&settings, call, time)?,
        };
        if model.events.iter().flat_map(|event| &event.set).any(|set| !settings.contains(&set.0)) {
            self.dynamics.warn("`at` freezes the equations and the parameters, and takes no account of the jumps that events make in the states".to_owned());
        }
        let flags = settings.iter().zip(&values).filter(|&(&state, _)| state < model.states.len());
        let flags = flags.map(|(&state, &value)| (Leaf::State(state), value));
        let held: Vec<(Leaf, Id)> = [(Leaf::Time, instant)].into_iter().chain(flags).collect();
        let frame = self.frozen_frame(&self.parameters_with(&settings, &values), &held)?;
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
