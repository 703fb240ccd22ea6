//! A model's events in the system's terms, with the derivatives of their times.
//!
//! A triggered event may fire much later, with many of its firings pending. So all that the firing needs
//! from the trigger is written to discrete leaves, its *note*: the time at which it is due, any values
//! from the trigger, and the derivatives of those. The driver stores the note, and puts it back to fire.

use super::domain::Usage;
use super::{System, Update};
use crate::expr::{Binary, Graph, Id, Leaf, Node, Rates, Uses};
use crate::model::{self, Expression, Limit, Model, Watch};

/// A time or a period, and how fast it moves along each direction of the shifts.
#[derive(Clone, Debug)]
pub struct MovingTime<T> {
    pub value: T,
    pub rates: Vec<T>,
}

#[derive(Clone, Debug)]
pub struct Schedule {
    pub times: Vec<MovingTime<Id>>,
    pub period: Option<MovingTime<Id>>,
    pub limit: Option<Limit<Id>>,
}

#[derive(Clone, Debug)]
pub struct Trigger {
    pub condition: Id,
    pub priority: Option<Id>,
    pub persistent: bool,
    pub at_start: bool,
    /// The leaf for the time of the firing. Its kept derivatives start as the shifts of the trigger.
    pub due: Id,
    /// The time that it watches for, if that is all it does.
    awaited: Option<Id>,
    /// What is noted at the trigger: without derivatives, and with them.
    values: Update,
    pub note: Update,
    /// Sets the shifts from the note.
    pub shifts: Update,
}

#[derive(Clone, Debug)]
pub enum Timing {
    At(Schedule),
    When(Trigger),
}

#[derive(Clone, Debug)]
pub struct Event {
    pub timing: Timing,
    pub set: Update,
}

/// An event that comes at each of the `times`, and `every` so long after them without end.
#[derive(Clone, Debug)]
pub struct Pulse {
    pub times: Vec<Id>,
    pub every: Id,
    /// States, and their new values.
    pub set: Vec<(usize, Id)>,
}

impl Event {
    pub(super) fn roots(&self) -> Vec<Id> {
        let mut roots: Vec<Id> = self.set.iter().map(|&(_, value)| value).collect();
        match &self.timing {
            Timing::At(Schedule { times, period, limit }) => {
                for time in times.iter().chain(period) {
                    roots.extend([&time.value].into_iter().chain(&time.rates));
                }
                roots.extend(limit.as_ref().map(Limit::value));
            }
            Timing::When(Trigger { condition, priority, note, .. }) => {
                roots.extend([condition].into_iter().chain(priority));
                roots.extend(note.iter().map(|&(_, value)| value));
            }
        }
        roots
    }
}

impl System {
    pub(super) fn add_event(
        &mut self,
        graph: &mut Graph,
        model: &Model,
        parameters: &[Id],
        event: &model::Event,
    ) {
        let current = model.parameters_in_run(graph, parameters);
        let value = |system: &mut Self, graph: &mut Graph, given: &Expression, usage| {
            let own = graph.with_parameters(&[given.id], &current);
            system.prepare(graph, &own, usage)[0]
        };
        let entry = |(state, new): &(usize, Expression)| {
            (graph.state(*state), value(self, graph, new, Usage::Instant))
        };
        let set: Update = event.set.iter().map(entry).collect();
        match &event.trigger {
            model::Trigger::At { times, every, limit } => {
                let mut read = |given: &Expression| value(self, graph, given, Usage::Instant);
                let times: Vec<Id> = times.iter().map(&mut read).collect();
                let (period, limit) =
                    (every.as_ref().map(&mut read), limit.as_ref().map(|limit| limit.map(read)));
                self.add_schedule(graph, times, period, limit, set);
            }
            model::Trigger::When(watch) => {
                let condition = value(self, graph, &watch.condition, Usage::Continuous);
                let [delay, priority] = [&watch.delay, &watch.priority].map(|given| {
                    given.as_ref().map(|given| value(self, graph, given, Usage::Instant))
                });
                let trigger = self.plain_trigger(graph, condition, delay.unwrap_or(Id::ZERO));
                self.add_watch(graph, Trigger { priority, ..trigger }, watch, set);
            }
        }
    }

    pub(super) fn add_pulse(&mut self, graph: &mut Graph, Pulse { times, every, set }: &Pulse) {
        let entry = |&(state, new): &(usize, Id)| {
            (graph.state(state), self.prepare(graph, &[new], Usage::Instant)[0])
        };
        let set = set.iter().map(entry).collect();
        self.add_schedule(graph, times.clone(), Some(*every), None, set);
    }

    fn plain_trigger(&mut self, graph: &mut Graph, condition: Id, delay: Id) -> Trigger {
        let due = self.new_discrete(graph);
        let values = vec![(due, graph.add(Id::TIME, delay))];
        let (priority, persistent, at_start, shifts) = (None, true, false, Vec::new());
        Trigger {
            condition,
            priority,
            persistent,
            at_start,
            due,
            awaited: None,
            note: values.clone(),
            values,
            shifts,
        }
    }

    fn add_watch(
        &mut self,
        graph: &mut Graph,
        mut trigger: Trigger,
        watch: &Watch,
        mut set: Update,
    ) {
        (trigger.persistent, trigger.at_start) = (watch.persistent, watch.at_start);
        if watch.values_from_trigger {
            for (_, value) in &mut set {
                let noted = self.new_discrete(graph);
                trigger.values.push((noted, std::mem::replace(value, noted)));
            }
        }
        trigger.note = trigger.values.clone();
        self.events.push(Event { timing: Timing::When(trigger), set });
    }

    fn add_schedule(
        &mut self,
        graph: &mut Graph,
        times: Vec<Id>,
        period: Option<Id>,
        limit: Option<Limit<Id>>,
        set: Update,
    ) {
        let (movable, fixed): (Vec<Id>, Vec<Id>) =
            times.into_iter().partition(|&time| graph.uses(time, Uses::DISCRETE));
        // A time that events move cannot be booked ahead. It is watched for, as `t == time`.
        for time in movable {
            let [reached, not_passed] = [(time, Id::TIME), (Id::TIME, time)]
                .map(|(early, late)| graph.binary(Binary::LessEqual, early, late));
            let condition = graph.and(reached, not_passed);
            let condition = self.prepare(graph, &[condition], Usage::Continuous)[0];
            let trigger = Trigger {
                at_start: true,
                awaited: Some(time),
                ..self.plain_trigger(graph, condition, Id::ZERO)
            };
            self.events.push(Event { timing: Timing::When(trigger), set: set.clone() });
        }
        let still = |value| MovingTime { value, rates: Vec::new() };
        let times = fixed.into_iter().map(still).collect();
        let schedule = Schedule { times, period: period.map(still), limit };
        self.events.push(Event { timing: Timing::At(schedule), set });
    }

    /// `roots` with the `chosen` states read through their aliases.
    pub(super) fn with_aliases(
        &mut self,
        graph: &mut Graph,
        roots: &[Id],
        chosen: impl Fn(usize) -> bool,
    ) -> Vec<Id> {
        graph.substitute(roots, |graph, leaf| {
            let Leaf::State(state) = leaf else { return None };
            chosen(state).then(|| {
                let known = self.aliases.iter().find(|(known, _)| *known == state);
                known.map(|&(_, alias)| alias).unwrap_or_else(|| {
                    let alias = self.new_discrete(graph);
                    self.aliases.push((state, alias));
                    alias
                })
            })
        })
    }

    /// A comparison of time with states that only events change, such as `t >= last + 7`, in the form of
    /// one with parameters. Its edge is then known exactly.
    pub(super) fn as_of_time_alone(&mut self, graph: &mut Graph, node: Node) -> Option<Node> {
        let operands: Vec<Id> = node.operands().collect();
        let reads = |kinds| operands.iter().any(|&operand| graph.uses(operand, kinds));
        let is_steady =
            |&(id, leaf): &(Id, Leaf)| leaf == Leaf::Time || !graph.changes_continuously(id);
        let applies = node.is_step()
            && reads(Uses::TIME)
            && reads(Uses::STATE)
            && !reads(Uses::DELAYED)
            && graph.leaves(&operands).iter().all(is_steady);
        applies.then(|| node.map(|operand| self.with_aliases(graph, &[operand], |_| true)[0]))
    }

    /// Works out how an event's times, and all that it notes, move along each direction.
    pub(super) fn derive_timing(&mut self, graph: &mut Graph, rates: &mut dyn Rates, event: usize) {
        let (mut timing, shifts) =
            (self.events[event].timing.clone(), self.variation.shifts.clone());
        match &mut timing {
            Timing::At(Schedule { times, period, .. }) => {
                for time in times.iter_mut().chain(period) {
                    let rate = |&(direction, _): &_| self.vary(graph, rates, direction, time.value);
                    time.rates = shifts.iter().map(rate).collect();
                }
            }
            Timing::When(trigger) => {
                (trigger.note, trigger.shifts) = (trigger.values.clone(), Vec::new());
                for (direction, shift) in shifts {
                    let of_trigger = self.kept(graph, trigger.due, direction);
                    trigger.shifts.push((shift, of_trigger));
                    // No crossing tells how a time moves that falls on the start.
                    let of_trigger = trigger
                        .awaited
                        .map_or(of_trigger, |time| self.vary(graph, rates, direction, time));
                    for &(noted, value) in &trigger.values {
                        let varied = self.vary(graph, rates, direction, value);
                        let speed = self.time_derivative(graph, &[value], true)[0];
                        let total = graph.dot(varied, [(speed, of_trigger)]);
                        trigger.note.push((self.kept(graph, noted, direction), total));
                    }
                }
            }
        }
        self.events[event].timing = timing;
    }
}
