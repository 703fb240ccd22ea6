//! What is integrated and watched, as expressions.
//!
//! Outputs add to a system as they are read: an integral adds a state, a derivative adds variational
//! equations, a condition adds a switch. Each gets back a node made of [`Leaf::Captured`] values.

mod domain;
mod events;
mod scales;
mod switches;
mod variational;
mod windows;

use domain::Usage;
pub(super) use domain::{nan_near_edge, pools};
pub use events::{Event, MovingTime, Pulse, Schedule, Timing, Trigger};
use rustc_hash::{FxHashMap, FxHashSet};
pub use switches::Switch;
use variational::Variation;
pub use windows::Window;

use super::place_in;
use crate::expr::{Binary, Graph, Id, Leaf, Node, Uses};
use crate::model::Model;

/// A point on the trajectory at which values are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Moment {
    At(Id),
    /// Where `watched` is highest, or lowest, in a window of time or else in the whole run.
    Extreme {
        watched: Id,
        highest: bool,
        window: Option<[Id; 2]>,
    },
    /// When a condition on the switches first holds.
    First(Id),
    /// When it last holds: just before it lapses for good, or at the end.
    Last(Id),
}

impl Moment {
    /// Whether a run may lack it though nothing fails.
    pub fn may_not_come(self) -> bool {
        matches!(self, Self::First(_) | Self::Last(_))
    }

    /// The expression whose extreme this is.
    pub fn watched(self) -> Option<Id> {
        let Self::Extreme { watched, .. } = self else { return None };
        Some(watched)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantity {
    /// Time, a state, a delayed state, a discrete value or the watched expression.
    Value(Id),
    /// For an extreme: what holds it in place, as one of the `Anchor` numbers.
    Anchor,
}

/// An extreme lies where the slope is 0, at a discontinuity, at an end of the run, or at one of its window.
pub mod anchor {
    pub const SLOPE: f64 = 0.0;
    pub const DISCONTINUITY: f64 = 1.0;
    pub const BOUNDARY: f64 = 2.0;
    pub const OPENING: f64 = 3.0;
    pub const CLOSING: f64 = 4.0;
}

#[derive(Clone, Debug)]
pub struct State {
    pub slope: Id,
    pub initial: Id,
}

/// New values for some leaves, all computed before any is set.
pub type Update = Vec<(Id, Id)>;

/// A state under a root can reach 0 in a finite time, as a tank that drains does. Steps that keep
/// its relative error small never get there, so the driver sets it to 0, in the manner of an event.
#[derive(Clone, Debug)]
pub struct Extinction {
    pub state: usize,
    /// A leaf for the state's largest size so far.
    pub peak: Id,
    pub set: Update,
    pub shifts: Update,
}

#[derive(Clone, Debug)]
pub struct System {
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) states: Vec<State>,
    pub(super) discrete_count: usize,
    pub(super) switches: Vec<Switch>,
    pub(super) events: Vec<Event>,
    pub(super) windows: Vec<Window>,
    /// Conditions, each with the discrete leaf that counts how often it has turned true.
    pub(super) tallies: Vec<(Id, Id)>,
    /// States that only events change, each with a discrete leaf that shares its slot. Read through
    /// that leaf, a state costs a step no more than a parameter does.
    pub(super) aliases: Vec<(usize, Id)>,
    pub(super) extinctions: Vec<Extinction>,
    /// Positive where an expression that is integrated or watched has left its domain.
    violation: Id,
    pub(super) moments: Vec<Moment>,
    /// `Leaf::Captured(i + 1)` is capture i; `Leaf::Captured(0)` is the sample's status.
    pub(super) captures: Vec<(usize, Quantity)>,
    pub(super) variation: Variation,
    /// What is read in the past: within a system, the `state` of a delayed leaf is a place in this
    /// list. It starts with the model's states, and goes on with sums of states and their derivatives.
    pub(super) signals: Vec<Id>,
    results: Vec<Id>,
    histories: Vec<Id>,
    pub(super) baseline: Vec<f64>,
    /// Every expression whose comparisons have become switches.
    locked: Vec<Id>,
    /// The number of each extreme, with each of the user's expressions that it is the extreme of.
    extremes: FxHashSet<(usize, Id)>,
    /// The states before the integrals: the model's own, and then the parameters that events set.
    model_states: usize,
    set_parameters: std::ops::Range<usize>,
    integrals: FxHashMap<Id, usize>,
    moment_numbers: FxHashMap<Moment, usize>,
    capture_leaves: FxHashMap<(usize, Quantity), Id>,
}

impl System {
    /// The model's equations over `start..end`, with `parameters[i]` standing for parameter i.
    /// If `rest` is given, it has a node for each of the model's states, which is both
    /// its initial value and its history. Events at the start fire after that.
    pub fn starting_from(
        graph: &mut Graph,
        model: &Model,
        parameters: &[Id],
        [start, end]: [f64; 2],
        rest: Option<&[Id]>,
    ) -> Self {
        let histories: Vec<Id> =
            model.states.iter().map(|s| s.history.as_ref().unwrap_or(&s.initial).id).collect();
        let [initial, histories] = [model.initial_state(), histories].map(|own| {
            let mut values =
                rest.map_or_else(|| model.outside_run(graph, &own, parameters), <[Id]>::to_vec);
            values.extend(model.set_parameters().into_iter().map(|index| parameters[index]));
            values
        });
        let mut system = Self::empty(graph, histories, model.baseline(), [start, end]);
        system.set_parameters = model.states.len()..initial.len();
        let mut slopes = model.during_run(graph, &model.slopes_in_run, parameters);
        slopes.resize(initial.len(), Id::ZERO);
        system.set_equations(graph, &slopes, &initial);
        model.events.iter().for_each(|event| system.add_event(graph, model, parameters, event));
        system
    }

    /// Equations without delays that belong to no model, over a time from 0 to 1. `baseline` has a
    /// typical value for each parameter leaf.
    pub fn of_equations(
        graph: &mut Graph,
        [slopes, initial]: [&[Id]; 2],
        pulses: &[Pulse],
        baseline: Vec<f64>,
    ) -> Self {
        let mut system = Self::empty(graph, initial.to_vec(), baseline, [0.0, 1.0]);
        system.set_equations(graph, slopes, initial);
        pulses.iter().for_each(|pulse| system.add_pulse(graph, pulse));
        system
    }

    /// With room for as many states as there are `histories`.
    fn empty(
        graph: &mut Graph,
        histories: Vec<Id>,
        baseline: Vec<f64>,
        [start, end]: [f64; 2],
    ) -> Self {
        let count = histories.len();
        Self {
            start,
            end,
            states: Vec::new(),
            discrete_count: 0,
            switches: Vec::new(),
            events: Vec::new(),
            windows: Vec::new(),
            tallies: Vec::new(),
            aliases: Vec::new(),
            extinctions: Vec::new(),
            violation: Id::ZERO,
            moments: Vec::new(),
            captures: Vec::new(),
            variation: Variation::default(),
            signals: (0..count).map(|state| graph.state(state)).collect(),
            results: vec![graph.leaf(Leaf::Captured(0))],
            histories,
            baseline,
            locked: Vec::new(),
            extremes: FxHashSet::default(),
            set_parameters: count..count,
            model_states: count,
            integrals: FxHashMap::default(),
            moment_numbers: FxHashMap::default(),
            capture_leaves: FxHashMap::default(),
        }
    }

    fn set_equations(&mut self, graph: &mut Graph, slopes: &[Id], initial: &[Id]) {
        let slopes = self.prepare(graph, slopes, Usage::Continuous).into_iter();
        self.states =
            slopes.zip(initial).map(|(slope, &initial)| State { slope, initial }).collect();
    }

    /// Whether all that is integrated and watched has a Taylor series.
    pub(super) fn has_series(&self, graph: &Graph) -> bool {
        !graph.moving_nodes(&self.roots()).into_iter().any(|id| graph.is_held(graph.node(id)))
    }

    /// The leaves that integration gives values to: the sample's status, then the captures.
    pub fn results(&self) -> &[Id] {
        &self.results
    }

    /// Whether more is integrated or watched than the model alone.
    pub fn has_extras(&self) -> bool {
        self.states.len() > self.model_states
            || !self.tallies.is_empty()
            || self.moments.iter().any(|moment| !matches!(moment, Moment::At(_)))
    }

    /// Whether anything is read between the ends of a step.
    pub(super) fn reads_within_steps(&self, graph: &Graph) -> bool {
        let is_end = |time| {
            graph.as_constant(time).is_some_and(|time| time == self.start || time == self.end)
        };
        !self.switches.is_empty()
            || !self.lags(graph).is_empty()
            || !self
                .moments
                .iter()
                .all(|moment| matches!(*moment, Moment::At(time) if is_end(time)))
    }

    pub(super) fn slopes(&self) -> Vec<Id> {
        self.states.iter().map(|state| state.slope).collect()
    }

    fn new_discrete(&mut self, graph: &mut Graph) -> Id {
        self.discrete_count += 1;
        graph.leaf(Leaf::Discrete(self.discrete_count - 1))
    }

    /// Makes each delayed state read the model's history until the run is as old as the lag.
    fn with_histories(&mut self, graph: &mut Graph, roots: &[Id]) -> Vec<Id> {
        // A sum of states at one lag is stored, and looked up, as one signal.
        let roots = graph.rewrite(roots, &mut |graph, node| {
            let Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) = node else { return None };
            match (graph.node(a), graph.node(b)) {
                (
                    Node::Leaf(Leaf::Delayed { state: a, lag, .. }),
                    Node::Leaf(Leaf::Delayed { state: b, lag: other, .. }),
                ) if lag == other => {
                    let sum = graph.binary(op, self.signals[a], self.signals[b]);
                    Some(graph.leaf(Leaf::Delayed {
                        state: place_in(&mut self.signals, sum),
                        order: 0,
                        lag,
                    }))
                }
                _ => None,
            }
        });
        let set_parameters = self.set_parameters.clone();
        let roots = self.with_aliases(graph, &roots, |state| set_parameters.contains(&state));
        graph.substitute(&roots, |graph, leaf| {
            let Leaf::Delayed { state, lag, .. } = leaf else { return None };
            if lag == Id::ZERO {
                return Some(self.signals[state]);
            }
            let (then, start) = (graph.sub(Id::TIME, lag), graph.constant(self.start));
            let history = graph.with_states(&[self.signals[state]], &self.histories);
            let before =
                graph.substitute(&history, |_, leaf| (leaf == Leaf::Time).then_some(then))[0];
            let (begun, stored) = (graph.binary(Binary::LessEqual, start, then), graph.leaf(leaf));
            Some(graph.select(begun, stored, before))
        })
    }

    /// The form in which a user's expression is integrated or watched.
    fn prepare(&mut self, graph: &mut Graph, roots: &[Id], usage: Usage) -> Vec<Id> {
        let roots = self.with_histories(graph, roots);
        if usage == Usage::Continuous {
            let violation = domain::violation(graph, &roots);
            self.violation = graph.add(self.violation, violation);
        }
        self.lock(graph, &roots, usage)
    }

    /// The number of a moment.
    pub fn moment(&mut self, graph: &mut Graph, moment: Moment) -> usize {
        let prepared = match moment {
            Moment::At(_) => moment,
            Moment::Extreme { watched, highest, window } => Moment::Extreme {
                watched: self.prepare_within(graph, watched, window),
                highest,
                window,
            },
            Moment::First(condition) => Moment::First(self.prepare_within(graph, condition, None)),
            Moment::Last(condition) => Moment::Last(self.prepare_within(graph, condition, None)),
        };
        let number = *self.moment_numbers.entry(prepared).or_insert_with(|| {
            self.moments.push(prepared);
            self.moments.len() - 1
        });
        self.extremes.extend(moment.watched().map(|watched| (number, watched)));
        number
    }

    fn capture(&mut self, graph: &mut Graph, moment: usize, quantity: Quantity) -> Id {
        *self.capture_leaves.entry((moment, quantity)).or_insert_with(|| {
            self.captures.push((moment, quantity));
            self.results.push(graph.leaf(Leaf::Captured(self.captures.len())));
            self.results[self.captures.len()]
        })
    }

    /// The value at a moment of an expression that is already in the system's terms.
    fn snapshot(&mut self, graph: &mut Graph, moment: usize, value: Id) -> Id {
        graph.substitute(&[value], |graph, leaf| {
            let id = graph.leaf(leaf);
            match (leaf, self.moments[moment]) {
                (Leaf::Time, Moment::At(time)) if graph.as_constant(time).is_some() => Some(time),
                _ if graph.uses(id, Uses::MOVING | Uses::DISCRETE) => {
                    Some(self.capture(graph, moment, Quantity::Value(id)))
                }
                _ => None,
            }
        })[0]
    }

    /// The value of the user's expression at a moment.
    pub fn read(&mut self, graph: &mut Graph, moment: usize, value: Id) -> Id {
        let value = match self.moments[moment] {
            Moment::At(_) => {
                let value = self.with_histories(graph, &[value]);
                graph.rewrite(&value, &mut |graph, node| {
                    switches::with_exact_ties(graph, node)
                        .or_else(|| domain::regularized(graph, node, Usage::Instant))
                })[0]
            }
            Moment::Extreme { watched, .. } if self.extremes.contains(&(moment, value)) => {
                return self.capture(graph, moment, Quantity::Value(watched));
            }
            // These often lie on a switch, where only the locked form knows the side.
            Moment::Extreme { .. } | Moment::First(_) | Moment::Last(_) => {
                self.prepare(graph, &[value], Usage::Instant)[0]
            }
        };
        self.snapshot(graph, moment, value)
    }

    /// The integral of the user's expression over a window of time, or else over the run.
    pub fn integral(&mut self, graph: &mut Graph, integrand: Id, window: Option<[Id; 2]>) -> Id {
        let slope = self.prepare_within(graph, integrand, window);
        let index = *self.integrals.entry(slope).or_insert_with(|| {
            self.states.push(State { slope, initial: Id::ZERO });
            self.states.len() - 1
        });
        let (state, end) = (graph.state(index), self.end_of(graph, window));
        let end = self.moment(graph, Moment::At(end));
        self.snapshot(graph, end, state)
    }

    /// How often the user's condition turns true after the start.
    pub fn crossings(&mut self, graph: &mut Graph, condition: Id) -> Id {
        let condition = self.prepare_within(graph, condition, None);
        let known = self.tallies.iter().find(|(known, _)| *known == condition).copied();
        let (_, count) = known.unwrap_or_else(|| {
            let tally = (condition, self.new_discrete(graph));
            self.tallies.push(tally);
            tally
        });
        let end = self.end_of(graph, None);
        let end = self.moment(graph, Moment::At(end));
        self.snapshot(graph, end, count)
    }

    /// Every expression that a kernel evaluates.
    pub(super) fn roots(&self) -> Vec<Id> {
        let mut roots: Vec<Id> =
            self.states.iter().flat_map(|state| [state.slope, state.initial]).collect();
        let mut updates = vec![&self.variation.enter, &self.variation.leave];
        for switch in &self.switches {
            roots.extend([switch.level, switch.wanted]);
            updates.push(&switch.shifts);
        }
        roots.extend(self.events.iter().flat_map(Event::roots));
        for window in &self.windows {
            roots.extend(window.ends);
            updates.extend(&window.jumps);
        }
        roots.extend(self.tallies.iter().map(|&(condition, _)| condition));
        roots.extend(self.variation.courses.iter().flat_map(|&(_, course)| course));
        roots.push(self.violation);
        updates.extend(self.extinctions.iter().flat_map(|end| [&end.set, &end.shifts]));
        updates.extend(self.variation.lag_shifts.iter().map(|(_, shifts)| shifts));
        roots.extend(updates.into_iter().flatten().map(|&(_, value)| value));
        roots.extend(self.moments.iter().map(
            |&(Moment::At(id)
             | Moment::First(id)
             | Moment::Last(id)
             | Moment::Extreme { watched: id, .. })| id,
        ));
        roots.extend(self.captures.iter().filter_map(|(_, quantity)| match quantity {
            Quantity::Value(id) => Some(id),
            Quantity::Anchor => None,
        }));
        roots
    }

    /// The distinct lags.
    pub fn lags(&self, graph: &Graph) -> Vec<Id> {
        let mut lags = Vec::new();
        for (_, leaf) in graph.leaves(&self.roots()) {
            if let Leaf::Delayed { lag, .. } = leaf {
                place_in(&mut lags, lag);
            }
        }
        lags
    }

    /// The leaves whose values each sample must supply.
    pub fn inputs(&self, graph: &Graph) -> Vec<Id> {
        let mut leaves = graph.walk(&[self.roots(), self.lags(graph)].concat(), |_| true);
        leaves.retain(|&id| {
            matches!(graph.node(id), Node::Leaf(Leaf::Parameter(_) | Leaf::Solved { .. }))
        });
        leaves
    }
}
