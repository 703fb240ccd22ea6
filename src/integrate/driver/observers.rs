//! Reads values off the trajectory: at given times, and at extremes.
//!
//! At a discontinuity the trajectory takes the value after it. Extremes see both sides.

use std::ops::ControlFlow;

use super::Block;
use crate::integrate::kernel::{Extreme, Kernel, Source, Timed};
use crate::integrate::slots::{STEP, TIME};
use crate::integrate::system::anchor;
use crate::simd::{LANES, Lanes, Mask, Row, Simd, Wide};
use crate::status::Status;

/// A component is on a plateau while it stays within this many tolerances of its record. A fast state
/// at rest beside one that still moves ripples by two or three.
const RIPPLE: f64 = 8.0;
/// A plateau that ends at a discontinuity must have lasted this share of the run so far. A true peak
/// is within the ripple for far less.
const SHORTEST_PLATEAU: f64 = 0.05;

/// The best point so far of one extreme.
struct Record {
    /// The watched value, negated for a trough.
    height: Row,
    time: Row,
    anchor: Row,
    captures: Vec<Row>,
    /// The height at the start of the run or window, and since when it has been within the ripple of the record.
    first: Row,
    level_since: Row,
    /// The lanes in which the record has been moved along a plateau, which may go on.
    resting: Lanes,
}

pub struct Observers<'a> {
    /// Column 0 holds the statuses.
    results: &'a mut [Vec<f64>],
    /// The timed moments in order, for each lane or, if no time is varied, once for all.
    schedules: Vec<Vec<(f64, usize)>>,
    /// How far each lane is through its schedule, and the time of its next entry.
    done: [usize; LANES],
    due: Row,
    records: Vec<Record>,
}

fn schedule(kernel: &Kernel, memory: &[Row], lane: usize) -> Vec<(f64, usize)> {
    let mut schedule: Vec<_> =
        kernel.timed.iter().map(|watch| watch.what.of(memory, lane)).zip(0..).collect();
    schedule.retain(|(time, _)| (kernel.start..=kernel.end).contains(time));
    schedule.sort_by(|a, b| a.0.total_cmp(&b.0));
    schedule
}

impl<'a> Observers<'a> {
    pub fn new(kernel: &Kernel, results: &'a mut [Vec<f64>]) -> Self {
        let fixed = kernel.timed.iter().all(|watch| matches!(watch.what, Timed::Fixed(_)));
        let record = |captures| Record {
            height: Row::ZERO,
            time: Row::ZERO,
            anchor: Row::ZERO,
            captures: vec![Row::ZERO; captures],
            first: Row::ZERO,
            level_since: Row::ZERO,
            resting: Lanes::NONE,
        };
        Self {
            results,
            schedules: if fixed { vec![schedule(kernel, &[], 0)] } else { vec![Vec::new(); LANES] },
            done: [0; LANES],
            due: Row::ZERO,
            records: kernel.extremes.iter().map(|watch| record(watch.captures.len())).collect(),
        }
    }

    pub fn record_status(&mut self, kernel: &Kernel, sample: usize, status: Status) {
        self.results[0][sample] = status.number();
        // A condition might have held again, had the run gone on.
        for watch in kernel.lasts.iter().filter(|_| status.is_failure()) {
            watch.captures.iter().for_each(|&(column, _)| self.results[column][sample] = f64::NAN);
        }
    }

    /// The time of each lane's next timed reading.
    pub fn next_readings(&self) -> &Row {
        &self.due
    }

    #[inline]
    fn entry(&self, lane: usize, index: usize) -> (f64, usize) {
        let schedule = self.schedules.get(lane).unwrap_or(&self.schedules[0]);
        schedule.get(index).copied().unwrap_or((f64::INFINITY, 0))
    }
}

/// Where in the step to read.
#[derive(Clone, Copy)]
pub enum Point {
    Present,
    Within(f64),
    End,
}

impl Block<'_> {
    #[inline]
    fn read(&self, source: Source, lane: usize, point: Point) -> f64 {
        match (source, point) {
            (Source::Time, Point::Present) => self.memory[TIME][lane],
            (Source::Time, Point::Within(elapsed)) => self.memory[TIME][lane] + elapsed,
            (Source::Time, Point::End) => self.arrival[lane],
            (Source::Component(component), Point::Present) => {
                self.memory[self.kernel.components.start(component)][lane]
            }
            (Source::Component(component), Point::Within(elapsed)) => {
                self.value(component, lane, elapsed)
            }
            (Source::Component(component), Point::End) => {
                self.memory[self.kernel.components.end(component)][lane]
            }
            (Source::Slot(slot), _) => self.memory[slot][lane],
            (Source::Anchor, _) => f64::NAN,
        }
    }

    pub(super) fn capture(&mut self, captures: &[(usize, Source)], lane: usize, point: Point) {
        for &(column, source) in captures {
            self.observers.results[column][self.samples[lane]] = self.read(source, lane, point);
        }
    }

    pub(super) fn reset_observers(&mut self, lane: usize) {
        let (observers, sample) = (&mut self.observers, self.samples[lane]);
        // Another method has had this sample, and may have left values.
        if !observers.results[0][sample].is_nan() {
            observers.results.iter_mut().for_each(|column| column[sample] = f64::NAN);
        }
        if observers.schedules.len() > 1 {
            observers.schedules[lane] = schedule(self.kernel, &self.memory, lane);
        }
        observers.done[lane] = 0;
        for record in &mut observers.records {
            (record.height[lane], record.level_since[lane]) =
                (f64::NEG_INFINITY, self.kernel.start);
        }
    }

    /// Captures the schedule's entries up to `until`.
    fn take_readings(&mut self, lane: usize, until: f64, point: impl Fn(f64) -> Point) {
        loop {
            let (time, moment) = self.observers.entry(lane, self.observers.done[lane]);
            self.observers.due[lane] = time;
            if time > until {
                return;
            }
            self.capture(&self.kernel.timed[moment].captures, lane, point(time));
            self.observers.done[lane] += 1;
        }
    }

    fn set_record(&mut self, extreme: usize, lane: usize, point: Point, held_by: f64) {
        let watch = &self.kernel.extremes[extreme];
        for (index, &(_, source)) in watch.captures.iter().enumerate() {
            self.observers.records[extreme].captures[index][lane] = self.read(source, lane, point);
        }
        let (height, time) = (
            watch.what.sign * self.read(Source::Component(watch.what.component), lane, point),
            self.read(Source::Time, lane, point),
        );
        let record = &mut self.observers.records[extreme];
        (record.height[lane], record.time[lane], record.anchor[lane]) = (height, time, held_by);
        record.resting.set(lane, false);
        if held_by == anchor::BOUNDARY || held_by == anchor::OPENING {
            record.first[lane] = height;
        }
    }

    /// Those of `lanes` in which an extreme is being looked for.
    #[inline]
    fn seeking(&self, extreme: usize, lanes: Lanes) -> Lanes {
        let window = self.kernel.extremes[extreme].what.window;
        window.map_or(lanes, |window| lanes & self.windows[window].open)
    }

    fn sought_since(&self, extreme: usize, lane: usize) -> f64 {
        let window = self.kernel.extremes[extreme].what.window;
        window.map_or(self.kernel.start, |window| self.window_ends(window, lane)[0])
    }

    /// Makes the present the record of an extreme whose window opens.
    pub(super) fn begin_extreme(&mut self, extreme: usize, lane: usize) {
        self.set_record(extreme, lane, Point::Present, anchor::OPENING);
        self.observers.records[extreme].level_since[lane] = self.memory[TIME][lane];
    }

    /// Takes the readings of the present time, in place of any taken before a discontinuity. Those of the
    /// start stand once a step has been tried, since what it finds, such as `t > 0`, does not hold there.
    pub(super) fn read_present(&mut self, lane: usize) {
        let (time, instant) = (self.memory[TIME][lane], self.instant(lane));
        let has_left = self.controller.steps(lane) > 0;
        let is_open = |at: f64| at >= time - instant && !(has_left && at == self.kernel.start);
        while self.observers.done[lane] > 0
            && is_open(self.observers.entry(lane, self.observers.done[lane] - 1).0)
        {
            self.observers.done[lane] -= 1;
        }
        self.take_readings(lane, time + instant, |_| Point::Present);
    }

    /// Observes the start of the run, or the state just after a discontinuity.
    pub(super) fn observe_present(&mut self, lanes: Lanes, held_by: f64) {
        if lanes.is_empty() {
            return;
        }
        self.observe_conditions(lanes);
        lanes.into_iter().for_each(|lane| self.read_present(lane));
        for (extreme, watch) in self.kernel.extremes.iter().enumerate() {
            let Extreme { component, sign, window } = watch.what;
            for lane in self.seeking(extreme, lanes) {
                let height = sign * self.memory[self.kernel.components.start(component)][lane];
                let since = self.memory[TIME][lane] - self.sought_since(extreme, lane);
                if window.is_some() && since <= self.instant(lane) {
                    self.begin_extreme(extreme, lane);
                } else if height > self.observers.records[extreme].height[lane] {
                    self.set_record(extreme, lane, Point::Present, held_by);
                }
            }
        }
    }

    /// Whether a component has crept up to its record and is still there, whatever the solver's ripples say.
    fn is_on_plateau(&self, extreme: usize, lane: usize, point: Point) -> bool {
        let (record, Extreme { component, sign, .. }) =
            (&self.observers.records[extreme], self.kernel.extremes[extreme].what);
        let (height, terms) = (
            record.height[lane],
            self.memory[self.kernel.stepper.norm().size(component)][lane].abs(),
        );
        // A difference that has come to rest near 0 ripples as its terms do.
        let size = height.abs().max(terms.min(height - record.first[lane]));
        (record.anchor[lane] == anchor::SLOPE || record.resting.contains(lane))
            && height - sign * self.read(Source::Component(component), lane, point)
                <= RIPPLE * self.kernel.solver.rtol * size
    }

    /// Marks the extremes that stand at the present time as held there by a discontinuity, and moves
    /// those of a plateau up to it.
    pub(super) fn anchor_extremes(&mut self, lanes: Lanes) {
        for extreme in 0..self.observers.records.len() {
            for lane in self.seeking(extreme, lanes) {
                let (record, time) = (&self.observers.records[extreme], self.memory[TIME][lane]);
                let here = record.time[lane] == time && record.anchor[lane] == anchor::SLOPE;
                let resting = time - record.level_since[lane]
                    > SHORTEST_PLATEAU * (time - self.sought_since(extreme, lane))
                    && self.is_on_plateau(extreme, lane, Point::Present);
                if here || resting {
                    self.set_record(extreme, lane, Point::Present, anchor::DISCONTINUITY);
                    self.observers.records[extreme].resting.set(lane, resting);
                }
            }
        }
    }

    /// Reads the `copies` of the shifts again into a record that stands at the present discontinuity.
    pub(super) fn revise_record(&mut self, extreme: usize, lane: usize, copies: &[(usize, usize)]) {
        let record = &mut self.observers.records[extreme];
        if record.time[lane] != self.memory[TIME][lane] {
            return;
        }
        for (&(_, source), row) in
            self.kernel.extremes[extreme].captures.iter().zip(&mut record.captures)
        {
            if let Source::Slot(slot) = source
                && copies.iter().any(|&(_, copy)| copy == slot)
            {
                row[lane] = self.memory[slot][lane];
            }
        }
    }

    #[inline(always)]
    pub(super) fn observe_step<S: Simd>(&mut self, simd: S, lanes: Lanes) {
        let due = Wide::load(simd, &self.observers.due).le(&self.arrival).lanes();
        for lane in due & lanes {
            self.read_step(lane);
        }
        let turns = &self.kernel.turns;
        turns.tape.run(self.isa, &mut self.memory);
        for extreme in 0..self.observers.records.len() {
            let (lanes, first) = (self.seeking(extreme, lanes), turns.first + 2 * extreme);
            let height = &self.observers.records[extreme].height;
            let may_turn = Wide::load(simd, &self.memory[first]).gt(height)
                & Wide::load(simd, &self.memory[first + 1]).gt(0.0);
            for lane in may_turn.lanes() & lanes {
                self.search_step(extreme, lane);
            }
            self.record_ends(simd, extreme, lanes);
        }
    }

    fn read_step(&mut self, lane: usize) {
        let (start, end) = (self.memory[TIME][lane], self.arrival[lane]);
        self.take_readings(lane, end, |time| {
            if time == end { Point::End } else { Point::Within(time - start) }
        });
    }

    fn search_step(&mut self, extreme: usize, lane: usize) {
        let (Extreme { component, sign, .. }, step) =
            (self.kernel.extremes[extreme].what, self.memory[STEP][lane]);
        let height = self.polynomial(component, lane, step).scaled(sign);
        let _ = height.derivative().falling_roots::<()>(&mut |fraction| {
            if height.at(fraction) > self.observers.records[extreme].height[lane] {
                self.set_record(extreme, lane, Point::Within(fraction * step), anchor::SLOPE);
            }
            ControlFlow::Continue(())
        });
    }

    /// Takes the end of the step as the record where it is higher. While a component rises this happens
    /// at every step, so it is done on all lanes at once.
    #[inline(always)]
    fn record_ends<S: Simd>(&mut self, simd: S, extreme: usize, lanes: Lanes) {
        let (kernel, memory, record) =
            (self.kernel, &self.memory, &mut self.observers.records[extreme]);
        let watch = &kernel.extremes[extreme];
        let height = Wide::load(simd, &memory[kernel.components.end(watch.what.component)])
            * watch.what.sign;
        let higher = height.gt(&record.height) & Mask::of(simd, lanes);
        height.store_where(higher, &mut record.height);
        Wide::load(simd, &self.arrival).store_where(higher, &mut record.time);
        let (best, before) = (
            Wide::load(simd, &record.height),
            Wide::load(simd, &memory[kernel.components.start(watch.what.component)]),
        );
        let moving = (best - height.min(before * watch.what.sign))
            .gt(best.abs() * (RIPPLE * kernel.solver.rtol));
        Wide::load(simd, &self.arrival)
            .store_where(moving & Mask::of(simd, lanes), &mut record.level_since);
        Wide::splat(simd, anchor::SLOPE).store_where(higher, &mut record.anchor);
        for (&(_, source), row) in watch.captures.iter().zip(&mut record.captures) {
            let value = match source {
                Source::Time | Source::Anchor => &self.arrival,
                Source::Component(component) => &memory[kernel.components.end(component)],
                Source::Slot(slot) => &memory[slot],
            };
            Wide::load(simd, value).store_where(higher, row);
        }
    }

    /// Writes out an extreme, at the end of the run or of its window.
    pub(super) fn finish_extreme(&mut self, extreme: usize, lane: usize, held_by: f64) {
        if self.is_on_plateau(extreme, lane, Point::End) && !self.jumps.touched.contains(lane) {
            self.set_record(extreme, lane, Point::End, held_by);
        }
        let (watch, record) = (&self.kernel.extremes[extreme], &self.observers.records[extreme]);
        for (&(column, source), row) in watch.captures.iter().zip(&record.captures) {
            let value =
                if matches!(source, Source::Anchor) { record.anchor[lane] } else { row[lane] };
            self.observers.results[column][self.samples[lane]] = value;
        }
    }

    pub(super) fn finish_observers(&mut self, lane: usize) {
        for (extreme, watch) in self.kernel.extremes.iter().enumerate() {
            if watch.what.window.is_none() {
                self.finish_extreme(extreme, lane, anchor::BOUNDARY);
            }
        }
        self.finish_conditions(lane);
    }
}
