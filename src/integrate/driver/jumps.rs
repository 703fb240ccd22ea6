//! What happens between steps: switches change mode, events fire, and delays carry both forward.
//!
//! Every discontinuity is handled in the same three moves. `open` notes how things stand before it, then
//! the change is made, and `close` settles the switches that it has moved and completes the jump of the
//! sensitivities. `react` then fires the events whose conditions have turned true.
//!
//! Within one instant the order is: windows close, switches cross, delays bring their breakpoints, events
//! with a delay fire, then those at given times, and windows open.

use super::breakpoints::{JUMP, KINK};
use super::crossings::Crossing;
use super::{Block, Exit};
use crate::integrate::kernel::{Assignment, Kernel};
use crate::integrate::slots::TIME;
use crate::integrate::stepper::ROUNDING;
use crate::integrate::system::anchor;
use crate::simd::{Lanes, Row};
use crate::status::Status;

pub struct Jumps {
    pub crossings: Vec<Crossing>,
    /// Each switch's level when its mode was last known to be right.
    levels: Vec<Row>,
    /// For each switch: the lanes in which its level has jumped since the last step, and the
    /// farthest that the level has been from 0.
    jumped: Vec<Lanes>,
    pub farthest: Vec<Row>,
    /// The lanes that have met a discontinuity since their last step.
    pub touched: Lanes,
}

impl Jumps {
    pub fn new(kernel: &Kernel) -> Self {
        Self {
            crossings: Vec::new(),
            levels: vec![Row::ZERO; kernel.switches.len()],
            jumped: vec![Lanes::NONE; kernel.switches.len()],
            farthest: vec![Row::ZERO; kernel.switches.len()],
            touched: Lanes::NONE,
        }
    }
}

fn lanes_of<'a>(crossings: impl IntoIterator<Item = &'a Crossing>) -> Lanes {
    crossings.into_iter().fold(Lanes::NONE, |lanes, crossing| lanes | Lanes::only(crossing.lane))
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
            self.chatter.reset(lane);
        }
        self.settle_modes(lanes);
        if !kernel.moments.schedules.is_empty() {
            lanes.into_iter().for_each(|lane| self.book_schedules(lane));
        }
        let lanes = lanes & self.active;
        self.jumps.touched &= !lanes;
        self.reset_conditions(lanes);
        self.reset_causes(lanes);
        self.observe_present(lanes, anchor::BOUNDARY);
        if !kernel.moments.triggers.is_empty() {
            self.reset_triggers(lanes);
        }
        if kernel.moments.triggers.iter().any(|trigger| trigger.at_start) {
            self.react(lanes, false);
        }
        self.handle_due_times(lanes);
        self.clear_tallies(lanes);
        self.open_windows(lanes);
        self.set_stops(lanes);
    }

    /// Handles whatever ended the step, in the lanes that crossed a switch or `arrived` at a stop.
    #[inline(always)]
    pub(super) fn pass_discontinuities(&mut self, arrived: Lanes) {
        self.jumps.touched = Lanes::NONE;
        let has_stops = self.has_due_times() || !self.windows.is_empty();
        let is_halted = has_stops && !arrived.is_empty() || !self.jumps.crossings.is_empty();
        if is_halted || !self.kernel.extinctions.is_empty() {
            self.pass_halt(arrived);
        }
    }

    fn pass_halt(&mut self, arrived: Lanes) {
        let kernel = self.kernel;
        self.jumps.jumped.fill(Lanes::NONE);
        let mut crossings = std::mem::take(&mut self.jumps.crossings);
        let curved = lanes_of(crossings.iter().filter(|crossing| {
            kernel.stepper.norm().floor(kernel.switches[crossing.switch].component).is_some()
        }));
        if !curved.is_empty() {
            self.evaluate_present(curved);
            crossings.retain(|crossing| !self.is_early(crossing));
        }
        crossings.iter().for_each(|crossing| self.land_on_zero(crossing));
        let halted = arrived | lanes_of(&crossings);
        let closed = self.close_windows(halted);
        let on_edge =
            |crossing: &Crossing| !crossing.is_past_edge(&kernel.switches[crossing.switch]);
        let mut crossed = self.cross(&crossings, on_edge);
        // Nothing lies past the end of the run.
        let going = lanes_of(crossings.iter().filter(|crossing| !on_edge(crossing)))
            .those(|lane| self.memory[TIME][lane] < kernel.end);
        crossed |= self.cross(&crossings, |c| !on_edge(c) && going.contains(c.lane));
        self.jumps.crossings = crossings;
        self.handle_due_times(arrived | crossed);
        for (index, lanes) in self.due_extinctions() {
            self.limit_crossings(lanes);
            self.open(lanes, Some(&kernel.extinctions[index].shifts));
            kernel.extinctions[index].set.apply(self.isa, &mut self.memory, lanes);
            self.close(lanes, Some(KINK));
            self.react(lanes, true);
            self.handle_due_times(lanes);
        }
        let opened = self.open_windows(halted);
        self.set_stops(halted | self.jumps.touched);
        if !(self.jumps.touched | opened | closed).is_empty() {
            self.refresh_steady_parts();
        }
    }

    /// Makes a state that has been followed to 0 exactly 0. If the switch stops it there, the rounding
    /// of the crossing would be all that is left of it, and statistics would take that for a result.
    fn land_on_zero(&mut self, &Crossing { switch, lane, .. }: &Crossing) {
        let Some(state) = self.kernel.switches[switch].zeroed_state else { return };
        let value = &mut self.memory[self.kernel.components.start(state)][lane];
        if value.abs() <= ROUNDING * self.jumps.farthest[switch][lane] {
            *value = 0.0;
        }
    }

    /// Changes the modes of the `chosen` crossings, all before any event fires. Gives their lanes.
    fn cross(&mut self, crossings: &[Crossing], chosen: impl Fn(&Crossing) -> bool) -> Lanes {
        let (kernel, mut crossed) = (self.kernel, Lanes::NONE);
        for group in crossings.chunk_by(|a, b| a.switch == b.switch) {
            let switch = &kernel.switches[group[0].switch];
            // An inner switch that crossed at the same time has the last word: as `mod(t, p)` reaches
            // p it also falls back to 0, so `mod(t, p) < p` never fails.
            let unmoved = !self.jumps.jumped[group[0].switch];
            let due = || group.iter().filter(|c| chosen(c) && unmoved.contains(c.lane));
            let lanes = lanes_of(due());
            if lanes.is_empty() {
                continue;
            }
            self.limit_crossings(lanes);
            self.open(lanes, Some(&switch.shifts));
            if switch.drives {
                kernel.enter.apply(self.isa, &mut self.memory, lanes);
            }
            due().for_each(|crossing| self.memory[switch.mode][crossing.lane] = crossing.to);
            // `rain >= 0` still holds where the rain has fallen to 0 and stays there.
            for &reader in switch.timetable.iter().flat_map(|&own| &kernel.timetables[own].readers)
            {
                lanes.into_iter().for_each(|lane| self.jumps.levels[reader][lane] = f64::NAN);
            }
            self.close(lanes, switch.drives.then_some(KINK));
            crossed |= lanes;
        }
        self.react(crossed, true);
        crossed
    }

    #[inline]
    fn has_due_times(&self) -> bool {
        let kernel = self.kernel;
        !(kernel.moments.schedules.is_empty()
            && kernel.moments.triggers.is_empty()
            && kernel.lags.is_empty())
    }

    /// Passes the breakpoints, and fires the delayed and the timed events, that are due.
    fn handle_due_times(&mut self, lanes: Lanes) {
        let mut busy = if self.has_due_times() { lanes & self.active } else { Lanes::NONE };
        while !busy.is_empty() {
            let passed = self.pass_breakpoints(busy);
            let waiting = self.with_due_firings(busy & self.active);
            if !waiting.is_empty() {
                self.evaluate_present(waiting);
                self.react(waiting, false);
            }
            busy = (passed | waiting | self.pass_occurrences(busy & self.active)) & self.active;
        }
    }

    /// Sets the next time that each lane must land on.
    fn set_stops(&mut self, lanes: Lanes) {
        if !self.has_due_times() && self.windows.is_empty() {
            return;
        }
        let end = self.kernel.end;
        for lane in lanes {
            let events = self.agendas[lane].next_time().min(self.triggers.next_time(lane));
            let mut next = events.min(self.next_breakpoint(lane).unwrap_or(end));
            if !self.windows.is_empty() {
                next = next.min(self.next_window_end(lane));
            }
            self.stop[lane] = if next < end - 8.0 * f64::EPSILON * end.abs() { next } else { end };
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
                self.react(due, false);
                passed |= due;
            }
        }
        passed
    }

    pub(super) fn fire(&mut self, lanes: Lanes, shifts: Option<&Assignment>, set: &Assignment) {
        self.open(lanes, shifts);
        set.apply(self.isa, &mut self.memory, lanes);
        self.close(lanes, Some(JUMP));
    }

    fn evaluate_present(&mut self, lanes: Lanes) {
        self.history.look_up(self.isa, &mut self.memory, lanes, false);
        self.kernel.present.run(self.isa, &mut self.memory);
    }

    /// Notes the switches' levels, so that `settle_modes` can tell which have jumped.
    pub(super) fn note_levels(&mut self, lanes: Lanes) {
        self.evaluate_present(lanes);
        for (switch, level) in self.kernel.switches.iter().zip(&mut self.jumps.levels) {
            *level = self.memory[self.kernel.components.start(switch.component)];
        }
    }

    /// Notes how things stand just before a discontinuity.
    fn open(&mut self, lanes: Lanes, shifts: Option<&Assignment>) {
        self.note_levels(lanes);
        if let Some(shifts) = shifts {
            shifts.apply(self.isa, &mut self.memory, lanes);
        }
        self.expect_causes(lanes, !self.jumps.touched);
        self.anchor_extremes(lanes & !self.jumps.touched);
        self.capture_before_lapse(lanes);
        self.jumps.touched |= lanes;
        self.limit_discontinuities(lanes);
    }

    /// Completes a discontinuity. `order` is the lowest derivative of the state that jumps, if the
    /// state feels it at all.
    fn close(&mut self, lanes: Lanes, order: Option<u8>) {
        self.settle_modes(lanes);
        self.keep_shifts(lanes);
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
    pub(super) fn settle_modes(&mut self, lanes: Lanes) {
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
