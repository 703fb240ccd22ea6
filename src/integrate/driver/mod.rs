//! The lane driver: keeps every lane busy with a sample, each at its own time and step size.
//!
//! One pass of its loop tries a step in all lanes (`controller`), cuts it back to the first switch that
//! it crosses (`crossings`), reads outputs off its polynomials (`observers`), stores it for the delays
//! (`history`), and handles whatever ended it (`jumps`): a switch, an event (`schedules`, `triggers`), or an
//! end of a window (`windows`). A lane whose sample is done takes the next one
//! from the queue. What happens in most steps is done on all lanes at once, and the rest lane by lane.

mod breakpoints;
mod causes;
mod chatter;
mod conditions;
mod controller;
mod crossings;
mod decay;
mod delays;
mod history;
mod jumps;
mod knots;
mod observers;
mod passage;
mod schedules;
mod triggers;
mod windows;
mod youth;
mod zeros;

use breakpoints::Breakpoint;
use causes::Causes;
use chatter::Chatter;
use conditions::Conditions;
use controller::Controller;
use history::History;
use jumps::Jumps;
use observers::Observers;
use schedules::Agenda;
use triggers::Triggers;
use windows::Stage;
use youth::Youth;
use zeros::Zeros;

use super::kernel::{Kernel, Timed};
use super::polynomial::Polynomial;
use super::slots::{STEP, STRICTNESS, TIME};
use super::stepper::Verdict;
use super::{Batch, Solver};
use crate::simd::{Isa, LANES, Lanes, Mask, Row, Simd, Wide, vectorized};
use crate::status::Status;

/// Why a sample left its lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Finished,
    /// Stability will force far more steps than a stiff method would need.
    Stiff,
    OutOfSteps,
    /// A state is too small for single precision, or its [decay] was followed too roughly.
    OutOfRange,
    /// No step is short enough.
    Stuck {
        status: Status,
        at_start: bool,
    },
    /// No other method would do better.
    Failed(Status),
}

impl Exit {
    pub fn status(self) -> Status {
        match self {
            Self::Finished => Status::Ok,
            Self::Stiff | Self::OutOfSteps | Self::OutOfRange => Status::MaxSteps,
            Self::Stuck { status, .. } | Self::Failed(status) => status,
        }
    }
}

/// What a block holds its samples to.
pub struct Limits {
    /// For each lane, what its errors are multiplied by.
    pub strictness: Row,
    pub steps: u64,
    /// Whether to wager on the [decay] of tiny states.
    pub wagers: bool,
}

impl Limits {
    pub fn new(solver: Solver, slack: f64) -> Self {
        Self { strictness: Row::new([1.0 / slack; LANES]), steps: solver.max_steps, wagers: false }
    }
}

pub struct Block<'a> {
    kernel: &'a Kernel,
    isa: Isa,
    batch: &'a Batch<'a>,
    memory: Vec<Row>,
    /// The lanes that hold a sample, and which.
    active: Lanes,
    samples: [usize; LANES],
    /// The next time that a lane must land on, and the time at which its present step ends.
    stop: Row,
    arrival: Row,
    exits: Vec<(usize, Exit)>,
    max_steps: u64,
    /// Whether it may wager on the [decay] of tiny states, and the lanes in which it has.
    wagers: bool,
    wagered: Lanes,
    verdict: Verdict,
    controller: Controller,
    zeros: Zeros,
    youth: Youth,
    jumps: Jumps,
    causes: Causes,
    chatter: Chatter,
    agendas: [Agenda; LANES],
    triggers: Triggers,
    windows: Vec<Stage>,
    conditions: Conditions,
    history: History<'a>,
    breakpoints: [Vec<Breakpoint>; LANES],
    observers: Observers<'a>,
}

impl<'a> Block<'a> {
    pub fn new(
        kernel: &'a Kernel,
        batch: &'a Batch<'a>,
        limits: Limits,
        results: &'a mut [Vec<f64>],
    ) -> Self {
        // Idle lanes compute on ones, which never take a slow path.
        let mut memory = vec![Row::new([1.0; LANES]); kernel.slots];
        memory[STRICTNESS] = limits.strictness;
        Self {
            kernel,
            isa: batch.isa,
            batch,
            memory,
            active: Lanes::NONE,
            samples: [0; LANES],
            stop: Row::ZERO,
            arrival: Row::ZERO,
            exits: Vec::new(),
            max_steps: limits.steps,
            wagers: limits.wagers,
            wagered: Lanes::NONE,
            verdict: Verdict::default(),
            controller: Controller::default(),
            zeros: Zeros::new(kernel),
            youth: Youth::default(),
            jumps: Jumps::new(kernel),
            causes: Causes::new(kernel),
            chatter: Chatter::new(kernel),
            agendas: Default::default(),
            triggers: Triggers::new(kernel),
            windows: vec![Stage::CLOSED; kernel.moments.windows.len()],
            conditions: Conditions::new(kernel),
            history: History::new(kernel),
            breakpoints: Default::default(),
            observers: Observers::new(kernel, results),
        }
    }

    /// Integrates the samples in `queue`. `retired` hears of each with its step count, and gives
    /// the status to record.
    pub fn run(mut self, queue: &[usize], retired: &mut dyn FnMut(usize, Exit, u64) -> Status) {
        // Refilling costs as much for one lane as for all, so lanes wait until that much has been wasted.
        let (mut queue, mut wasted) = (queue.iter(), usize::MAX / 2);
        while !self.active.is_empty() || queue.len() > 0 {
            wasted += (!self.active).len();
            if wasted >= self.kernel.refill_cost && self.active != Lanes::ALL && queue.len() > 0 {
                let mut fresh = Lanes::NONE;
                for (lane, &sample) in (!self.active).into_iter().zip(&mut queue) {
                    self.samples[lane] = sample;
                    fresh.set(lane, true);
                }
                self.load(fresh);
                wasted = 0;
            }
            crate::stop::check();
            vectorized!(self.isa, |simd| self.step(simd));
            for (lane, exit) in self.exits.drain(..) {
                let status = retired(self.samples[lane], exit, self.controller.steps(lane));
                self.observers.record_status(self.kernel, self.samples[lane], status);
            }
        }
    }

    fn exit(&mut self, lane: usize, exit: Exit) {
        if self.active.contains(lane) {
            self.active.set(lane, false);
            self.exits.push((lane, exit));
        }
    }

    /// Times closer than this to the lane's own are the same time.
    fn instant(&self, lane: usize) -> f64 {
        8.0 * f64::EPSILON * self.memory[TIME][lane].abs().max(self.kernel.start.abs())
    }

    /// One lane's polynomial for a component, over a step of this length.
    fn polynomial(&self, component: usize, lane: usize, step: f64) -> Polynomial {
        let (terms, step) = self.kernel.components.terms(&self.memory, component, lane, step);
        Polynomial::over_step(terms, step)
    }

    /// A component's value some time into the step.
    fn value(&self, component: usize, lane: usize, elapsed: f64) -> f64 {
        let (terms, elapsed) = self.kernel.components.terms(&self.memory, component, lane, elapsed);
        terms.rfold(0.0, |sum, term| sum * elapsed + term)
    }

    fn load(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        self.active |= lanes;
        for (row, column) in self.memory[kernel.inputs.clone()].iter_mut().zip(self.batch.inputs) {
            lanes.into_iter().for_each(|lane| row[lane] = column[self.samples[lane]]);
        }
        for lane in lanes {
            self.memory[kernel.discretes.clone()].iter_mut().for_each(|row| row[lane] = 0.0);
            self.memory[TIME][lane] = kernel.start;
            self.stop[lane] = kernel.end;
            self.controller.reset(lane, kernel);
            self.reset_zeros(lane);
            self.end_leniency(lane);
        }
        kernel.begin.apply(self.isa, &mut self.memory, lanes);
        for lane in lanes {
            self.reset_observers(lane);
            self.reset_windows(lane);
        }
        for lane in lanes & !self.valid_lanes() {
            self.exit(lane, Exit::Failed(Status::InvalidParameter));
        }
        self.start(lanes & self.active);
        self.refresh_steady_parts();
    }

    fn refresh_steady_parts(&mut self) {
        self.kernel.steady.run(self.isa, &mut self.memory);
        self.kernel.narrow.steady.run(self.isa, &mut self.memory);
        self.kernel.knots.run(self.isa, &mut self.memory);
    }

    fn valid_lanes(&self) -> Lanes {
        let (components, memory) = (self.kernel.components, &self.memory);
        vectorized!(self.isa, |simd| {
            let mut valid = Mask::of(simd, Lanes::ALL);
            for state in 0..components.states {
                valid = valid & Wide::load(simd, &memory[components.start(state)]).is_finite();
            }
            for lag in &self.kernel.lags {
                let length = Wide::load(simd, &memory[lag.length]);
                valid = valid & length.is_finite() & length.ge(0.0);
            }
            valid.lanes()
        })
    }

    #[inline(always)]
    fn step<S: Simd>(&mut self, simd: S) {
        let has_knots = !self.kernel.timetables.is_empty();
        let scheduled = has_knots.then(|| self.stop_at_knots());
        let (mut accepted, deep) = self.attempt(simd);
        if let Some(scheduled) = scheduled {
            self.stop = scheduled;
        }
        let decaying = accepted & (deep | self.wagered) & !self.youth.lanes;
        if self.wagers && !decaying.is_empty() {
            self.mind_decay(decaying);
            accepted &= self.active;
        }
        self.observe_step(simd, accepted);
        if !self.kernel.lags.is_empty() {
            self.history.remember(self.isa, &self.memory, accepted, &self.arrival);
        }
        self.mind_youth(accepted);
        let arrived = self.advance(simd, accepted);
        if has_knots {
            self.pass_quiet_knots(accepted);
        }
        self.pass_discontinuities(arrived);
        for lane in arrived & self.active {
            if self.memory[TIME][lane] >= self.kernel.end {
                self.finish_observers(lane);
                self.exit(lane, Exit::Finished);
            }
        }
    }

    /// Moves these lanes to the end of their step. Gives those that have reached their stop.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S, lanes: Lanes) -> Lanes {
        let (components, memory) = (self.kernel.components, &mut self.memory);
        // What an idle lane holds does not matter.
        let all = (self.active & !lanes).is_empty();
        let mask = Mask::of(simd, lanes);
        for state in 0..components.states {
            let end = Wide::load(simd, &memory[components.end(state)]);
            let start = &mut memory[components.start(state)];
            if all { end.store(start) } else { end.store_where(mask, start) }
        }
        let arrival = Wide::load(simd, &self.arrival);
        arrival.store_where(mask, &mut memory[TIME]);
        arrival.ge(&self.stop).lanes() & lanes
    }

    /// The least and the most that a component can be within the step.
    fn bounds(&self, component: usize) -> [Row; 2] {
        let components = self.kernel.components;
        vectorized!(self.isa, |simd| {
            // A little further than the step, to catch a crossing that falls on its end.
            let reach = Wide::load(simd, &self.memory[TIME]).abs().max(self.kernel.start.abs());
            let step = reach.mul_add(16.0 * f64::EPSILON, &self.memory[STEP]);
            let step = components.in_unit(&self.memory, step);
            let mut low = Wide::splat(simd, 0.0);
            let mut high = low;
            for order in (0..=components.degree).rev() {
                let coefficient = components.term(simd, &self.memory, component, order);
                low = low.min(0.0).mul_add(step, coefficient);
                high = high.max(0.0).mul_add(step, coefficient);
            }
            [low.row(), high.row()]
        })
    }
}

impl Timed {
    fn of(self, memory: &[Row], lane: usize) -> f64 {
        match self {
            Self::Fixed(time) => time,
            Self::Slot(slot) => memory[slot][lane],
        }
    }
}
