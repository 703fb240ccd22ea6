//! The parts of a kernel that act at single moments: events, windows, and the conditions that they watch.

use super::planner::Planner;
use super::{Assignment, Timed};
use crate::expr::{Graph, Id, Uses};
use crate::integrate::system::{self, Moment, MovingTime, System, Timing};
use crate::model::Limit;

/// An event at given times.
pub struct Schedule {
    pub times: Vec<MovingTime<Timed>>,
    pub period: Option<MovingTime<Timed>>,
    /// The slot of its present value, and whether events can change that.
    pub limit: Option<Limit<usize>>,
    pub limit_moves: bool,
    pub set: Assignment,
}

/// An event that a condition triggers.
pub struct Trigger {
    pub condition: usize,
    pub priority: Option<usize>,
    pub persistent: bool,
    pub at_start: bool,
    /// Writes what a firing needs from its trigger, with the time at which it is `due`.
    pub note: Assignment,
    pub due: usize,
    pub shifts: Assignment,
    pub set: Assignment,
}

pub struct Window {
    pub ends: [Timed; 2],
    pub is_open: usize,
    pub jumps: [Assignment; 2],
}

/// A condition that keeps the shifts of the discontinuity that turned it true.
pub struct Turn {
    pub condition: usize,
    /// The slot of each shift, and of its copy.
    pub copies: Vec<(usize, usize)>,
}

/// An extreme that keeps the shifts of the discontinuity that made its quantity jump or bend.
pub struct Corner {
    pub extreme: usize,
    /// The slots of the quantity's present value and slope.
    pub course: [usize; 2],
    pub copies: Vec<(usize, usize)>,
}

/// The slot of each shift, and of the copy that `owner` keeps of it.
fn copies(system: &System, plan: &Planner, owner: Id) -> Vec<(usize, usize)> {
    let copy = |&(direction, shift): &(usize, Id)| {
        Some((plan.slot(shift), plan.slot(*system.variation.kept.get(&(owner, direction))?)))
    };
    system.variation.shifts.iter().filter_map(copy).collect()
}

/// Each list is in the order of the model.
#[derive(Default)]
pub struct Moments {
    pub schedules: Vec<Schedule>,
    pub triggers: Vec<Trigger>,
    pub windows: Vec<Window>,
    pub turns: Vec<Turn>,
    pub corners: Vec<Corner>,
    /// The slots of a condition, and of the number of times that it has turned true.
    pub tallies: Vec<(usize, usize)>,
}

impl Moments {
    /// Gives out the slots. The tapes follow in [`Self::compile`], once no more are reserved.
    pub(super) fn plan(graph: &mut Graph, system: &System, plan: &mut Planner) -> Self {
        let mut all = Self::default();
        for event in &system.events {
            match &event.timing {
                Timing::At(schedule) => all.schedules.push(Schedule::plan(graph, schedule, plan)),
                Timing::When(trigger) => {
                    all.triggers.push(Trigger::plan(trigger, plan));
                    all.keep_shifts(system, plan, trigger.condition, trigger.due);
                }
            }
        }
        for (number, moment) in system.moments.iter().enumerate() {
            if let &Moment::First(condition) = moment {
                all.keep_shifts(system, plan, condition, System::owner_of_moment(graph, number));
            }
        }
        for &(number, course) in &system.variation.courses {
            all.corners.push(Corner {
                extreme: system.moments[..number].iter().filter_map(|each| each.watched()).count(),
                course: course.map(|value| plan.at_present(value)),
                copies: copies(system, plan, System::owner_of_moment(graph, number)),
            });
        }
        let window = |window: &system::Window| Window {
            ends: window.ends.map(|end| plan.time(graph, end)),
            is_open: plan.slot(window.is_open),
            jumps: Default::default(),
        };
        all.windows = system.windows.iter().map(window).collect();
        let tally = |&(condition, count): &(Id, Id)| (plan.at_present(condition), plan.slot(count));
        all.tallies = system.tallies.iter().map(tally).collect();
        all
    }

    fn keep_shifts(&mut self, system: &System, plan: &mut Planner, condition: Id, owner: Id) {
        let copies = copies(system, plan, owner);
        if !copies.is_empty() {
            self.turns.push(Turn { condition: plan.at_present(condition), copies });
        }
    }

    pub(super) fn compile(mut self, graph: &Graph, system: &System, plan: &Planner) -> Self {
        let (mut schedules, mut triggers) = (self.schedules.iter_mut(), self.triggers.iter_mut());
        for event in &system.events {
            let set = plan.update(graph, &event.set);
            match &event.timing {
                Timing::At(_) => schedules.next().expect("each was planned").set = set,
                Timing::When(given) => {
                    let trigger = triggers.next().expect("each was planned");
                    [trigger.note, trigger.shifts] =
                        [&given.note, &given.shifts].map(|update| plan.update(graph, update));
                    trigger.set = set;
                }
            }
        }
        for (window, given) in self.windows.iter_mut().zip(&system.windows) {
            window.jumps = given.jumps.each_ref().map(|update| plan.update(graph, update));
        }
        self
    }

    pub(super) fn assignments(&self) -> impl Iterator<Item = &Assignment> {
        (self.schedules.iter().map(|schedule| &schedule.set))
            .chain(self.triggers.iter().flat_map(|each| [&each.note, &each.shifts, &each.set]))
            .chain(self.windows.iter().flat_map(|window| &window.jumps))
    }
}

impl Schedule {
    fn plan(graph: &Graph, given: &system::Schedule, plan: &mut Planner) -> Self {
        let mut moving = |time: &MovingTime<Id>| MovingTime {
            value: plan.time(graph, time.value),
            rates: time.rates.iter().map(|&rate| plan.time(graph, rate)).collect(),
        };
        Self {
            times: given.times.iter().map(&mut moving).collect(),
            period: given.period.as_ref().map(moving),
            limit: given.limit.map(|limit| limit.map(|&value| plan.at_present(value))),
            limit_moves: given
                .limit
                .is_some_and(|limit| graph.uses(*limit.value(), Uses::DISCRETE)),
            set: Assignment::default(),
        }
    }
}

impl Trigger {
    fn plan(given: &system::Trigger, plan: &mut Planner) -> Self {
        Self {
            condition: plan.at_present(given.condition),
            priority: given.priority.map(|priority| plan.at_present(priority)),
            persistent: given.persistent,
            at_start: given.at_start,
            note: Assignment::default(),
            due: plan.slot(given.due),
            shifts: Assignment::default(),
            set: Assignment::default(),
        }
    }
}
