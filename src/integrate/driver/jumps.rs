//! What happens between steps: switches change mode, events fire, and delays carry both forward.
//!
//! Every discontinuity is handled in the same three moves. `open` notes how things stand before it, then
//! the change is made, and `close` settles the switches that it has moved and completes the jump of the
//! sensitivities. `react` then fires the events whose conditions have turned true.

use super::breakpoints::{JUMP, KINK};
use super::crossings::Crossing;
use super::{Block, Exit};
use crate::integrate::kernel::{Assignment, Kernel, Schedule};
use crate::integrate::slots::TIME;
use crate::integrate::system::anchor;
use crate::simd::{Lanes, Row};
use crate::status::Status;

/// So many discontinuities while time stands still are endless chatter. One `when` event gets far
/// fewer, since a bouncing ball reaches rounding, and falls through its floor, within a few bounces.
const MAX_IN_A_ROW: f64 = 200.0;
const MAX_REPEATS: f64 = 2.0;

/// Counts occurrences in each lane for as long as its time stands still.
#[derive(Clone)]
struct Streak {
    since: Row,
    count: Row,
}

impl Streak {
    const NONE: Self = Self { since: Row::ZERO, count: Row::ZERO };

    fn extend(&mut self, kernel: &Kernel, lane: usize, time: f64) -> f64 {
        if time - self.since[lane]
            > 1e-9 * time.abs().min(kernel.end - kernel.start) + 1e-14 * (kernel.end - kernel.start)
        {
            (self.since[lane], self.count[lane]) = (time, 0.0);
        }
        self.count[lane] += 1.0;
        self.count[lane]
    }
}

pub struct Jumps {
    pub crossings: Vec<Crossing>,
    /// Each switch's level when its mode was last known to be right.
    levels: Vec<Row>,
    /// For each switch: the lanes in which its level has jumped since the last step, and the
    /// farthest that the level has been from 0.
    jumped: Vec<Lanes>,
    pub farthest: Vec<Row>,
    /// For each `when` event, the lanes in which its condition held when last seen.
    holding: Vec<Lanes>,
    /// The lanes that have met a discontinuity since their last step.
    pub touched: Lanes,
    /// One for each event, and a last one for discontinuities of any kind.
    streaks: Vec<Streak>,
}

impl Jumps {
    pub fn new(kernel: &Kernel) -> Self {
        Self {
            crossings: Vec::new(),
            levels: vec![Row::ZERO; kernel.switches.len()],
            jumped: vec![Lanes::NONE; kernel.switches.len()],
            farthest: vec![Row::ZERO; kernel.switches.len()],
            holding: vec![Lanes::NONE; kernel.events.len()],
            touched: Lanes::NONE,
            streaks: vec![Streak::NONE; kernel.events.len() + 1],
        }
    }
}

impl Block<'_> {
    /// Sets the modes of new samples, and fires the events that fall on the start.
    pub(super) fn start(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        // A history starts from the present values of its components.
        self.evaluate_present(Lanes::NONE);
        for lane in lanes {
            if !kernel.lags.is_empty() {
                self.history.reset(&self.memory, lane);
                self.breakpoints[lane].clear();
            }
            self.jumps.levels.iter_mut().for_each(|level| level[lane] = f64::NAN);
            self.jumps.farthest.iter_mut().for_each(|farthest| farthest[lane] = 0.0);
            self.jumps.streaks.iter_mut().for_each(|streak| streak.since[lane] = f64::NEG_INFINITY);
        }
        self.settle_modes(lanes);
        for (index, event) in kernel.events.iter().enumerate() {
            for lane in lanes {
                match event.schedule {
                    Schedule::When { condition } => {
                        self.jumps.holding[index].set(lane, self.memory[condition][lane] == 1.0)
                    }
                    Schedule::At { first, period, count } => {
                        let late =
                            (kernel.start - self.instant(lane) - self.memory[first][lane]).max(0.0);
                        let missed = period.map_or(f64::from(late > 0.0), |period| {
                            (late / self.memory[period][lane]).ceil()
                        });
                        self.memory[count][lane] = missed;
                    }
                }
            }
        }
        self.observe_present(lanes, anchor::BOUNDARY);
        self.handle_due_times(lanes);
    }

    /// Handles whatever ended the step, in the lanes that crossed a switch or `arrived` at a stop.
    pub(super) fn pass_discontinuities(&mut self, arrived: Lanes) {
        let kernel = self.kernel;
        self.jumps.touched = Lanes::NONE;
        self.jumps.jumped.fill(Lanes::NONE);
        let mut crossings = std::mem::take(&mut self.jumps.crossings);
        let curved = crossings
            .iter()
            .filter(|c| kernel.stepper.norm().floor(kernel.switches[c.switch].component).is_some());
        let curved = curved.fold(Lanes::NONE, |lanes, crossing| lanes | Lanes::only(crossing.lane));
        if !curved.is_empty() {
            self.evaluate_present(curved);
            crossings.retain(|crossing| !self.is_early(crossing));
        }
        let mut crossed = Lanes::NONE;
        for group in crossings.chunk_by(|a, b| a.switch == b.switch) {
            let switch = &kernel.switches[group[0].switch];
            // An inner switch that crossed at the same time has the last word: as `mod(t, p)` reaches
            // p it also falls back to 0, so `mod(t, p) < p` never fails.
            let due =
                |crossing: &&Crossing| !self.jumps.jumped[crossing.switch].contains(crossing.lane);
            let group: Vec<Crossing> = group.iter().filter(due).copied().collect();
            let lanes = group
                .iter()
                .fold(Lanes::NONE, |lanes, crossing| lanes | Lanes::only(crossing.lane));
            if lanes.is_empty() {
                continue;
            }
            self.open(lanes, Some(&switch.shifts));
            if switch.drives {
                kernel.enter.apply(self.isa, &mut self.memory, lanes);
            }
            group.iter().for_each(|crossing| self.memory[switch.mode][crossing.lane] = crossing.to);
            // `rain >= 0` still holds where the rain has fallen to 0 and stays there.
            for &reader in switch.timetable.iter().flat_map(|&own| &kernel.timetables[own].readers)
            {
                lanes.into_iter().for_each(|lane| self.jumps.levels[reader][lane] = f64::NAN);
            }
            self.close(lanes, switch.drives.then_some(KINK));
            crossed |= lanes;
        }
        self.jumps.crossings = crossings;
        self.react(crossed);
        self.handle_due_times(arrived | crossed);
        for (index, lanes) in self.due_extinctions() {
            self.open(lanes, Some(&kernel.extinctions[index].shifts));
            kernel.extinctions[index].set.apply(self.isa, &mut self.memory, lanes);
            self.close(lanes, Some(KINK));
            self.react(lanes);
            self.handle_due_times(lanes);
        }
        if !self.jumps.touched.is_empty() {
            self.refresh_steady_parts();
        }
    }

    fn event_time(&self, event: usize, lane: usize) -> f64 {
        let Schedule::At { first, period, count } = self.kernel.events[event].schedule else {
            return f64::INFINITY;
        };
        let (first, count) = (self.memory[first][lane], self.memory[count][lane]);
        match period {
            _ if count == 0.0 => first,
            Some(period) => first + count * self.memory[period][lane],
            None => f64::INFINITY,
        }
    }

    /// Fires the timed events and the breakpoints that are due, and sets the next stop.
    fn handle_due_times(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        if kernel.events.is_empty() && kernel.lags.is_empty() {
            return;
        }
        let mut busy = lanes & self.active;
        while !busy.is_empty() {
            let mut fired = self.pass_breakpoints(busy);
            for (index, event) in kernel.events.iter().enumerate() {
                let due = (busy & self.active).those(|lane| {
                    self.event_time(index, lane) <= self.memory[TIME][lane] + self.instant(lane)
                });
                if let Schedule::At { count, .. } = event.schedule
                    && !due.is_empty()
                {
                    self.fire(index, due, Some(&event.shifts));
                    due.into_iter().for_each(|lane| self.memory[count][lane] += 1.0);
                    self.react(due);
                    fired |= due;
                }
            }
            busy = fired & self.active;
        }
        for lane in lanes {
            let events = (0..kernel.events.len()).map(|event| self.event_time(event, lane));
            let next = events.chain(self.next_breakpoint(lane)).fold(f64::INFINITY, f64::min);
            self.stop[lane] = if next < kernel.end - 8.0 * f64::EPSILON * kernel.end.abs() {
                next
            } else {
                kernel.end
            };
        }
    }

    /// Brings the delayed values up to a moved jump in the past. Gives the lanes where there was one.
    fn pass_breakpoints(&mut self, lanes: Lanes) -> Lanes {
        let mut passed = Lanes::NONE;
        for (index, lag) in self.kernel.lags.iter().enumerate() {
            let mut due = [Lanes::NONE; 2];
            for lane in lanes {
                if let Some(origin) = self.take_breakpoint(lane, index) {
                    due[usize::from(origin > JUMP)].set(lane, true);
                }
            }
            for (origin, due) in
                [JUMP, KINK].into_iter().zip(due).filter(|(_, due)| !due.is_empty())
            {
                self.open(due, Some(&lag.shifts));
                self.kernel.enter.apply(self.isa, &mut self.memory, due);
                due.into_iter().for_each(|lane| self.history.enter_next_segment(index, lane));
                self.close(due, Some(origin + 1));
                self.react(due);
                passed |= due;
            }
        }
        passed
    }

    fn fire(&mut self, event: usize, lanes: Lanes, shifts: Option<&Assignment>) {
        self.open(lanes, shifts);
        self.kernel.events[event].set.apply(self.isa, &mut self.memory, lanes);
        self.close(lanes, Some(JUMP));
    }

    /// Looks at the state after a discontinuity, and fires the events whose conditions turned true.
    /// They happen at the same time, so they keep its shifts.
    fn react(&mut self, lanes: Lanes) {
        let mut busy = lanes & self.active;
        while !busy.is_empty() {
            self.observe_present(busy, anchor::DISCONTINUITY);
            let mut rising = Vec::new();
            for (index, event) in self.kernel.events.iter().enumerate() {
                if let Schedule::When { condition } = event.schedule {
                    let (holds, held) = (
                        busy.those(|lane| self.memory[condition][lane] == 1.0),
                        self.jumps.holding[index],
                    );
                    self.jumps.holding[index] = held & !busy | holds;
                    rising.extend(
                        Some((index, holds & !held)).filter(|(_, lanes)| !lanes.is_empty()),
                    );
                }
            }
            for &(index, lanes) in &rising {
                self.fire(index, lanes, None);
                self.limit_streak(index, lanes, MAX_REPEATS);
            }
            busy = rising.iter().fold(Lanes::NONE, |all, &(_, lanes)| all | lanes) & self.active;
        }
    }

    fn evaluate_present(&mut self, lanes: Lanes) {
        self.history.look_up(self.isa, &mut self.memory, lanes, false);
        self.kernel.present.run(self.isa, &mut self.memory);
    }

    /// Notes how things stand just before a discontinuity.
    fn open(&mut self, lanes: Lanes, shifts: Option<&Assignment>) {
        let kernel = self.kernel;
        self.evaluate_present(lanes);
        for (switch, level) in kernel.switches.iter().zip(&mut self.jumps.levels) {
            *level = self.memory[kernel.components.start(switch.component)];
        }
        if let Some(shifts) = shifts {
            shifts.apply(self.isa, &mut self.memory, lanes);
        }
        self.anchor_extremes(lanes & !self.jumps.touched);
        self.jumps.touched |= lanes;
        let expected =
            (1 + kernel.switches.len() + kernel.events.len()) * (1 + kernel.lags.len()).pow(2);
        self.limit_streak(kernel.events.len(), lanes, MAX_IN_A_ROW + expected as f64);
    }

    fn limit_streak(&mut self, streak: usize, lanes: Lanes, most: f64) {
        for lane in lanes {
            if self.jumps.streaks[streak].extend(self.kernel, lane, self.memory[TIME][lane]) > most
            {
                self.exit(lane, Exit::Failed(Status::Chatter));
            }
        }
    }

    /// Completes a discontinuity. `order` is the lowest derivative of the state that jumps, if the
    /// state feels it at all.
    fn close(&mut self, lanes: Lanes, order: Option<u8>) {
        self.settle_modes(lanes);
        let Some(order) = order else { return };
        let components = self.kernel.components;
        if !self.kernel.shifts.is_empty() {
            self.kernel.leave.apply(self.isa, &mut self.memory, lanes);
            self.evaluate_present(lanes);
        }
        for lane in lanes {
            self.record_discontinuity(lane, order);
            if (0..components.states)
                .any(|state| !self.memory[components.start(state)][lane].is_finite())
            {
                self.exit(lane, Exit::Failed(Status::Undefined));
            }
        }
    }

    /// Gives each switch whose level has jumped the mode that fits. One whose level has not keeps its
    /// mode: if it has just been crossed, rounding may have left the level on the wrong side.
    fn settle_modes(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        // A level depends only on earlier switches, so each round settles at least one more.
        for _ in 0..=kernel.switches.len() {
            self.evaluate_present(lanes);
            let mut changed = false;
            let records = self.jumps.levels.iter_mut().zip(&mut self.jumps.jumped);
            for (switch, (known, jumped)) in kernel.switches.iter().zip(records) {
                for lane in lanes {
                    let (level, wanted) = (
                        self.memory[kernel.components.start(switch.component)][lane],
                        self.memory[switch.wanted][lane],
                    );
                    if level != known[lane] && wanted.is_finite() {
                        changed |= self.memory[switch.mode][lane] != wanted;
                        self.memory[switch.mode][lane] = wanted;
                        jumped.set(lane, true);
                    }
                    known[lane] = level;
                }
            }
            if !changed {
                break;
            }
        }
    }
}
