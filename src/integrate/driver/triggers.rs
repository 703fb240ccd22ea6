//! Events that conditions trigger, with the semantics of SBML Level 3.
//!
//! A trigger makes a *firing*, which is pending through its delay and then ready. The ready firings of an
//! instant go one at a time. After each, every condition and priority is looked at again, so a firing can
//! trigger more, cancel one that is not persistent, or change which goes next.

use std::cmp::Ordering;

use super::schedules::{Queue, grouped};
use super::{Block, Exit};
use crate::integrate::kernel::Kernel;
use crate::integrate::slots::TIME;
use crate::integrate::system::anchor;
use crate::simd::{LANES, Lanes};
use crate::status::Status;

struct Firing {
    trigger: usize,
    /// How many firings of this instant led to it, one by way of another.
    generation: usize,
    /// Its place among all the firings of the sample.
    number: usize,
    /// The values that the trigger's note wrote.
    note: Vec<f64>,
}

#[derive(Default)]
struct Firings {
    pending: Queue<Firing>,
    ready: Vec<Firing>,
    made: usize,
}

pub struct Triggers {
    /// For each trigger, the lanes in which its condition held when last seen.
    holding: Vec<Lanes>,
    firings: [Firings; LANES],
    /// The notes of past firings, to be used again.
    spare: Vec<Vec<f64>>,
}

impl Triggers {
    pub fn new(kernel: &Kernel) -> Self {
        let holding = vec![Lanes::NONE; kernel.moments.triggers.len()];
        Self { holding, firings: Default::default(), spare: Vec::new() }
    }

    pub fn next_time(&self, lane: usize) -> f64 {
        self.firings[lane].pending.next_time()
    }
}

impl Block<'_> {
    pub(super) fn holds(&self, condition: usize, lanes: Lanes) -> Lanes {
        lanes.those(|lane| self.memory[condition][lane] == 1.0)
    }

    pub(super) fn reset_triggers(&mut self, lanes: Lanes) {
        for (index, trigger) in self.kernel.moments.triggers.iter().enumerate() {
            let held =
                if trigger.at_start { Lanes::NONE } else { self.holds(trigger.condition, lanes) };
            self.triggers.holding[index] = self.triggers.holding[index] & !lanes | held;
        }
        for lane in lanes {
            let firings = &mut self.triggers.firings[lane];
            firings.pending.clear();
            firings.ready.clear();
            firings.made = 0;
        }
    }

    /// Those of `lanes` in which a pending firing has come due.
    pub(super) fn with_due_firings(&self, lanes: Lanes) -> Lanes {
        if self.kernel.moments.triggers.is_empty() {
            return Lanes::NONE;
        }
        lanes.those(|lane| {
            self.triggers.next_time(lane) <= self.memory[TIME][lane] + self.instant(lane)
        })
    }

    /// Looks at the state after a discontinuity, and fires all that is ready or becomes so. `crossed`
    /// says whether the solution itself has just run into the edge of a switch.
    pub(super) fn react(&mut self, lanes: Lanes, mut crossed: bool) {
        let mut busy = lanes & self.active;
        if busy.is_empty() || self.kernel.moments.triggers.is_empty() {
            return self.observe_present(busy, anchor::DISCONTINUITY);
        }
        let mut generations = [0; LANES];
        while !busy.is_empty() {
            self.notice_conditions(busy, &generations, std::mem::take(&mut crossed));
            // Outputs do not see the states between firings that were triggered together.
            let between = busy.those(|lane| {
                let ready = &self.triggers.firings[lane].ready;
                ready.iter().any(|firing| firing.generation < generations[lane])
            });
            self.observe_present(busy & !between, anchor::DISCONTINUITY);
            let mut chosen = [0; LANES];
            busy = (busy & self.active).those(|lane| {
                let next = self.take_firing(lane);
                next.map(|(trigger, generation)| {
                    (chosen[lane], generations[lane]) = (trigger, generation + 1)
                })
                .is_some()
            });
            for (trigger, lanes) in grouped(busy, &chosen) {
                let trigger = &self.kernel.moments.triggers[trigger];
                self.fire(lanes, Some(&trigger.shifts), &trigger.set);
            }
            busy &= self.active;
        }
    }

    /// Makes a firing for each condition that has turned true, and cancels those that needed one to hold.
    fn notice_conditions(&mut self, lanes: Lanes, generations: &[usize; LANES], crossed: bool) {
        for (index, trigger) in self.kernel.moments.triggers.iter().enumerate() {
            let (holds, held) =
                (self.holds(trigger.condition, lanes), self.triggers.holding[index]);
            self.triggers.holding[index] = held & !lanes | holds;
            for lane in if trigger.persistent { Lanes::NONE } else { held & lanes & !holds } {
                let firings = &mut self.triggers.firings[lane];
                firings.pending.retain(|firing| firing.trigger != index);
                firings.ready.retain(|firing| firing.trigger != index);
            }
            let rising = holds & !held;
            if rising.is_empty() {
                continue;
            }
            trigger.note.apply(self.isa, &mut self.memory, rising);
            rising.into_iter().for_each(|lane| self.make_firing(index, lane, generations[lane]));
            if crossed {
                self.limit_rebounds(index, rising);
            }
        }
        for lane in lanes {
            let (now, firings) =
                (self.memory[TIME][lane] + self.instant(lane), &mut self.triggers.firings[lane]);
            while let Some(firing) = firings.pending.pop_due(now) {
                firings.ready.push(firing);
            }
        }
    }

    fn make_firing(&mut self, index: usize, lane: usize, generation: usize) {
        let trigger = &self.kernel.moments.triggers[index];
        let (due, time, instant) =
            (self.memory[trigger.due][lane], self.memory[TIME][lane], self.instant(lane));
        if due.is_nan() || due < time - instant {
            let status = if due.is_nan() { Status::Undefined } else { Status::InvalidParameter };
            return self.exit(lane, Exit::Failed(status));
        }
        let (mut note, firings) =
            (self.triggers.spare.pop().unwrap_or_default(), &mut self.triggers.firings[lane]);
        note.extend(trigger.note.targets().map(|slot| self.memory[slot][lane]));
        firings.made += 1;
        let firing = Firing { trigger: index, generation, number: firings.made, note };
        if due <= time + instant {
            firings.ready.push(firing);
        } else {
            firings.pending.push(due, Firing { generation: 0, ..firing });
        }
    }

    /// Takes the firing that goes next and puts its note back. Gives its trigger and its generation.
    fn take_firing(&mut self, lane: usize) -> Option<(usize, usize)> {
        let (triggers, ready) = (&self.kernel.moments.triggers, &self.triggers.firings[lane].ready);
        let priority =
            |firing: &Firing| triggers[firing.trigger].priority.map(|slot| self.memory[slot][lane]);
        if ready.iter().filter_map(priority).any(f64::is_nan) {
            self.exit(lane, Exit::Failed(Status::Undefined));
            return None;
        }
        // Without a priority, a firing waits for those that were ready before it.
        let turn = |firing: &Firing| {
            let generation = if priority(firing).is_none() { firing.generation } else { 0 };
            (generation, firing.trigger, firing.number)
        };
        let (place, _) = ready.iter().enumerate().min_by(|(_, a), (_, b)| {
            let by_priority = priority(b).partial_cmp(&priority(a)).unwrap_or(Ordering::Equal);
            by_priority.then_with(|| turn(a).cmp(&turn(b)))
        })?;
        let Firing { trigger, generation, mut note, .. } =
            self.triggers.firings[lane].ready.swap_remove(place);
        for (slot, value) in triggers[trigger].note.targets().zip(note.drain(..)) {
            self.memory[slot][lane] = value;
        }
        self.triggers.spare.push(note);
        Some((trigger, generation))
    }
}
