//! Events at given times.
//!
//! Each lane keeps the next occurrence of every listed time in a heap, so a firing costs about the same
//! however long the lists are. An occurrence is worked out from the first, and gathers no rounding.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::{Block, Exit};
use crate::integrate::slots::TIME;
use crate::model::Limit;
use crate::simd::{LANES, Lanes};
use crate::status::Status;

/// A count that is worked out may miss its whole number by this much.
const COUNT_ROUNDING: f64 = 1e-9;

/// Items with times, the earliest first.
pub struct Queue<T>(BinaryHeap<Dated<T>>);

struct Dated<T>(f64, T);

impl<T> Ord for Dated<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.total_cmp(&self.0)
    }
}

impl<T> PartialOrd for Dated<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Dated<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T> Eq for Dated<T> {}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self(BinaryHeap::new())
    }
}

impl<T> Queue<T> {
    pub fn push(&mut self, time: f64, item: T) {
        self.0.push(Dated(time, item));
    }

    pub fn next_time(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |dated| dated.0)
    }

    /// Takes out an item whose time is `now` or earlier.
    #[inline]
    pub fn pop_due(&mut self, now: f64) -> Option<T> {
        (self.next_time() <= now).then(|| self.0.pop()).flatten().map(|dated| dated.1)
    }

    pub fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.0.retain(|dated| keep(&dated.1));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// One of a schedule's times, after so many periods. Those of one instant fire in this order.
#[derive(Clone, Copy)]
struct Occurrence {
    schedule: usize,
    entry: usize,
    periods: f64,
}

#[derive(Default)]
pub struct Agenda {
    booked: Queue<Occurrence>,
    /// Those that have been taken from the queue, and have yet to fire.
    due: Vec<Occurrence>,
}

impl Agenda {
    pub fn next_time(&self) -> f64 {
        self.booked.next_time()
    }

    #[inline]
    fn take_due(&mut self, now: f64) -> Option<Occurrence> {
        if self.due.is_empty() {
            let first = self.booked.pop_due(now)?;
            if self.booked.next_time() > now {
                return Some(first);
            }
            self.due.push(first);
            self.due.extend(std::iter::from_fn(|| self.booked.pop_due(now)));
            self.due.sort_unstable_by_key(|due| Reverse((due.schedule, due.entry)));
        }
        self.due.pop()
    }
}

impl Block<'_> {
    /// Books the first occurrence of each time that does not lie before the start.
    pub(super) fn book_schedules(&mut self, lane: usize) {
        self.agendas[lane].booked.clear();
        self.agendas[lane].due.clear();
        let earliest = self.kernel.start - self.instant(lane);
        for (index, schedule) in self.kernel.moments.schedules.iter().enumerate() {
            let period = schedule.period.as_ref().map(|period| period.value.of(&self.memory, lane));
            let mut valid = period.is_none_or(|period| period > 0.0)
                && schedule.limit.is_none_or(|limit| match limit {
                    Limit::Count(slot) => self.memory[slot][lane] >= 0.0,
                    Limit::Until(slot) => !self.memory[slot][lane].is_nan(),
                });
            for (entry, first) in schedule.times.iter().enumerate() {
                let first = first.value.of(&self.memory, lane);
                let late = (earliest - first).max(0.0);
                valid &= first.is_finite();
                let periods = period.map_or(f64::from(late > 0.0), |period| (late / period).ceil());
                self.book(lane, Occurrence { schedule: index, entry, periods });
            }
            if !valid {
                self.exit(lane, Exit::Failed(Status::InvalidParameter));
            }
        }
    }

    /// The first time of an occurrence's series, and how long after that it comes.
    fn timing_of(&self, lane: usize, occurrence: Occurrence) -> [f64; 2] {
        let schedule = &self.kernel.moments.schedules[occurrence.schedule];
        let since = match &schedule.period {
            _ if occurrence.periods == 0.0 => 0.0,
            Some(period) => occurrence.periods * period.value.of(&self.memory, lane),
            None => f64::INFINITY,
        };
        [schedule.times[occurrence.entry].value.of(&self.memory, lane), since]
    }

    fn is_within_limit(&self, lane: usize, occurrence: Occurrence) -> bool {
        match self.kernel.moments.schedules[occurrence.schedule].limit {
            None => true,
            Some(Limit::Count(slot)) => {
                occurrence.periods + 1.0 <= self.memory[slot][lane] + COUNT_ROUNDING
            }
            Some(Limit::Until(slot)) => {
                let [first, since] = self.timing_of(lane, occurrence);
                first + since - self.memory[slot][lane]
                    <= 8.0 * f64::EPSILON * (first.abs() + since)
            }
        }
    }

    fn book(&mut self, lane: usize, occurrence: Occurrence) {
        let [first, since] = self.timing_of(lane, occurrence);
        let may_fire = self.kernel.moments.schedules[occurrence.schedule].limit_moves
            || self.is_within_limit(lane, occurrence);
        if since.is_finite() && may_fire {
            self.agendas[lane].booked.push(first + since, occurrence);
        }
    }

    /// Takes the lane's next occurrence of this instant, and books the one that follows it.
    fn take_occurrence(&mut self, lane: usize) -> Option<Occurrence> {
        let (now, agenda) = (self.memory[TIME][lane] + self.instant(lane), &mut self.agendas[lane]);
        let occurrence = agenda.take_due(now)?;
        self.book(lane, Occurrence { periods: occurrence.periods + 1.0, ..occurrence });
        Some(occurrence)
    }

    fn set_shifts(&mut self, lane: usize, occurrence: Occurrence) {
        let schedule = &self.kernel.moments.schedules[occurrence.schedule];
        for (direction, &slot) in self.kernel.shifts.iter().enumerate() {
            let [first, period] =
                [Some(&schedule.times[occurrence.entry]), schedule.period.as_ref()].map(|time| {
                    time.map_or(0.0, |time| time.rates[direction].of(&self.memory, lane))
                });
            self.memory[slot][lane] = occurrence.periods.mul_add(period, first);
        }
    }

    /// Passes one occurrence in each lane where any is due, and gives those lanes.
    pub(super) fn pass_occurrences(&mut self, lanes: Lanes) -> Lanes {
        if self.kernel.moments.schedules.is_empty() {
            return Lanes::NONE;
        }
        let (mut passed, mut firing, mut chosen) = (Lanes::NONE, Lanes::NONE, [0; LANES]);
        for lane in lanes {
            let Some(occurrence) = self.take_occurrence(lane) else { continue };
            passed.set(lane, true);
            if self.is_within_limit(lane, occurrence) {
                self.set_shifts(lane, occurrence);
                firing.set(lane, true);
                chosen[lane] = occurrence.schedule;
            }
        }
        for (schedule, lanes) in grouped(firing, &chosen) {
            self.fire(lanes, None, &self.kernel.moments.schedules[schedule].set);
        }
        self.limit_discontinuities(passed & !firing);
        self.react(firing, false);
        passed
    }
}

/// Each choice, with the lanes that made it.
pub fn grouped(mut lanes: Lanes, chosen: &[usize; LANES]) -> impl Iterator<Item = (usize, Lanes)> {
    std::iter::from_fn(move || {
        let choice = chosen[lanes.into_iter().next()?];
        let group = lanes.those(|lane| chosen[lane] == choice);
        lanes &= !group;
        Some((choice, group))
    })
}
