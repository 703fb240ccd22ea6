//! The step-size controller.
//!
//! The stepper judges a step by its error estimates and proposes the next. The controller may still
//! refuse it: for a narrow feature, a blurred crossing, or an end outside the domain of the equations.
//! It also decides when a sample is stiff, is stuck, or has used up its steps.

use super::{Block, Exit};
use crate::integrate::kernel::Kernel;
use crate::integrate::slots::{STEP, TIME};
use crate::integrate::stepper::Verdict;
use crate::simd::{Lanes, Mask, Row, Wide, vectorized};
use crate::status::Status;

/// This many refusals in a row shrink a step by more than 1e20.
const MAX_REFUSALS: f64 = 60.0;
/// A sample is stiff once about this many recent steps were at the edge of stability…
const STIFF_STEPS: f64 = 5.0;
/// …and finishing at that pace would take more steps than this.
const STIFF_REMAINING: f64 = 1500.0;
/// Steps below this share of the run crawl. They may even be too short to advance the time, as in a
/// very fast reaction after a dose. A lane that keeps crawling is stuck: soon if it meets something
/// undefined or huge, and else after enough steps to follow a state down to underflow.
const CRAWL: f64 = 1e-9;
const SUSPECT_CRAWL: f64 = 300.0;
const LONGEST_CRAWL: f64 = 20_000.0;
const HUGE: f64 = 1e30;
/// The narrowest feature that steps are shortened for, as a share of the time.
const NARROWEST: f64 = 1e-14;
/// What a step counts towards `max_steps` while it follows a very small state, unless it is stability
/// that keeps it short: that has no end.
const DEEP_CHARGE: f64 = 1.0 / 64.0;

#[derive(Default)]
pub struct Controller {
    proposal: Row,
    /// The size of the present step before any crossing cut it, and the lanes where that reached the stop.
    tried: Row,
    landing: Lanes,
    steps: Row,
    /// The steps that count towards `max_steps`.
    charged: Row,
    refusals: Row,
    crawled: Row,
    stiffness: Row,
    /// The last step that met something undefined.
    undefined_at: Row,
}

impl Controller {
    pub fn reset(&mut self, lane: usize, kernel: &Kernel) {
        self.restart(lane, kernel);
        self.undefined_at[lane] = f64::NEG_INFINITY;
        for count in [&mut self.steps, &mut self.charged, &mut self.crawled, &mut self.stiffness] {
            count[lane] = 0.0;
        }
    }

    /// Forgets the step size.
    pub fn restart(&mut self, lane: usize, kernel: &Kernel) {
        (self.proposal[lane], self.refusals[lane]) =
            (kernel.stepper.first_proposal(kernel.end - kernel.start), 0.0);
    }

    pub fn forget_refusals(&mut self, lane: usize) {
        self.refusals[lane] = 0.0;
    }

    pub fn steps(&self, lane: usize) -> u64 {
        self.steps[lane] as u64
    }

    pub fn refusals(&self, lane: usize) -> f64 {
        self.refusals[lane]
    }
}

impl Verdict {
    /// Overrules the stepper in a lane, which is to try a step of at most this length.
    pub(super) fn refuse(&mut self, lane: usize, length: f64) {
        self.accepted.set(lane, false);
        self.at_onset.set(lane, false);
        self.proposal[lane] = self.proposal[lane].min(length);
    }
}

impl Block<'_> {
    /// Tries a step in every lane, and gives the lanes in which it stands.
    pub(super) fn attempt(&mut self) -> Lanes {
        vectorized!(self.isa, |simd| {
            let room = Wide::load(simd, &self.stop) - &self.memory[TIME];
            let step = room.min(&self.controller.proposal);
            Mask::of(simd, self.active).select(step, 1e-30).store(&mut self.memory[STEP]);
        });
        if self.kernel.lags.is_empty() {
            self.kernel.stepper.attempt(self.isa, &mut self.memory, &mut self.verdict);
        } else {
            self.attempt_with_delays();
        }
        self.mind_narrow_parts();
        self.excuse_onsets();
        vectorized!(self.isa, |simd| {
            let (time, step) =
                (Wide::load(simd, &self.memory[TIME]), Wide::load(simd, &self.memory[STEP]));
            let lands = step.ge(Wide::load(simd, &self.stop) - time);
            lands.select(&self.stop, time + step).store(&mut self.arrival);
            step.store(&mut self.controller.tried);
            self.controller.landing = lands.lanes();
        });
        // A step may overshoot into where the equations have no value, if a switch cuts it back.
        let crossed = self.find_crossings();
        for lane in self.verdict.outside & self.active & !crossed {
            self.verdict.refuse(lane, 0.3 * self.controller.tried[lane]);
            self.verdict.undefined.set(lane, true);
        }
        let relative = self.kernel.solver.atol.is_none();
        let deep = if relative {
            self.flush_underflow(self.verdict.accepted & self.active)
        } else {
            Lanes::NONE
        };
        self.count_step(deep);
        self.verdict.accepted & self.active
    }

    /// Refuses the steps that may hold a narrow feature, and keeps the next ones from doing so.
    fn mind_narrow_parts(&mut self) {
        let (kernel, verdict) = (self.kernel, &mut self.verdict);
        if kernel.narrow.kinds.is_empty() {
            return;
        }
        kernel.narrow.excesses.tape.run(self.isa, &mut self.memory);
        let memory = &self.memory;
        vectorized!(self.isa, |simd| {
            let step = Wide::load(simd, &memory[STEP]);
            let scale =
                Wide::load(simd, &memory[TIME]).abs().max(1e-6 * (kernel.end - kernel.start));
            // The polynomials of states that leave 0 mean nothing, and their step is about to shrink anyway.
            let (resolvable, known) =
                (step.gt(scale * NARROWEST), Mask::of(simd, !verdict.at_onset));
            let mut worst = Wide::splat(simd, 0.0);
            for (&(reads_states, of_pole), row) in
                kernel.narrow.kinds.iter().zip(&memory[kernel.narrow.excesses.first..])
            {
                let mut excess = Wide::load(simd, row);
                if reads_states {
                    excess = known.select(excess, 0.0);
                }
                if !of_pole {
                    excess = resolvable.select(excess, 0.0);
                }
                worst = excess.max(worst);
            }
            let fitting = (Wide::splat(simd, 0.8) / worst).max(0.15) * step;
            fitting.min(&verdict.proposal).store(&mut verdict.proposal);
            let followed = worst.le(1.0).lanes();
            (verdict.accepted, verdict.at_onset) =
                (verdict.accepted & followed, verdict.at_onset & followed);
        });
    }

    /// Chooses the next step size.
    fn propose(&mut self) {
        let (controller, verdict) = (&mut self.controller, &self.verdict);
        vectorized!(self.isa, |simd| {
            // A step cut short by a stop says little of the next; one after a refusal should not grow.
            let (refusals, proposal) =
                (Wide::load(simd, &controller.refusals), Wide::load(simd, &verdict.proposal));
            let proposal = (refusals.gt(0.0) & proposal.is_finite())
                .select(proposal.min(&controller.tried), proposal);
            Mask::of(simd, verdict.accepted & controller.landing)
                .select(proposal.max(&controller.proposal), proposal)
                .store(&mut controller.proposal);
            Mask::of(simd, verdict.accepted)
                .select(0.0, refusals + 1.0)
                .store(&mut controller.refusals);
        });
    }

    /// Counts the step, and retires the lanes that get nowhere. `deep` have a very small state.
    fn count_step(&mut self, deep: Lanes) {
        self.propose();
        let (kernel, controller, memory, verdict) =
            (self.kernel, &mut self.controller, &self.memory, &self.verdict);
        let max_steps = kernel.solver.max_steps as f64;
        let (refused, crawling, stiff, spent) = vectorized!(self.isa, |simd| {
            let (time, step) =
                (Wide::load(simd, &memory[TIME]), Wide::load(simd, &controller.tried));
            (Wide::load(simd, &controller.steps) + 1.0).store(&mut controller.steps);
            let charged = Mask::of(simd, deep & !verdict.stiff).select(DEEP_CHARGE, 1.0)
                + &controller.charged;
            charged.store(&mut controller.charged);
            let stiffness = Wide::load(simd, &controller.stiffness)
                .mul_add(0.9, Mask::of(simd, verdict.stiff).select(1.0, 0.0));
            stiffness.store(&mut controller.stiffness);
            let slowest = time
                .abs()
                .min(kernel.end - kernel.start)
                .mul_add(CRAWL, time.abs() * (4.0 * f64::EPSILON));
            let crawled = step.le(slowest).select(Wide::load(simd, &controller.crawled) + 1.0, 0.0);
            crawled.store(&mut controller.crawled);
            let far = (-time + kernel.end).gt(step * STIFF_REMAINING.min(0.5 * max_steps));
            (
                Wide::load(simd, &controller.refusals).gt(MAX_REFUSALS).lanes(),
                crawled.gt(SUSPECT_CRAWL).lanes(),
                (stiffness.gt(STIFF_STEPS) & far).lanes(),
                charged.gt(max_steps).lanes(),
            )
        });
        let stiff = if kernel.solver.method.is_none() { stiff } else { Lanes::NONE };
        for lane in verdict.undefined & self.active {
            controller.undefined_at[lane] = controller.steps[lane];
        }
        let stuck = refused
            | verdict.broken
            | (crawling & self.active).those(|lane| self.crawls_in_vain(lane));
        for lane in (stuck | stiff | spent) & self.active {
            let exit = if stuck.contains(lane) {
                self.diagnose(lane)
            } else if stiff.contains(lane) {
                Exit::Stiff
            } else {
                Exit::OutOfSteps
            };
            self.exit(lane, exit);
        }
    }

    fn is_huge(&self, lane: usize) -> bool {
        let components = self.kernel.components;
        (0..components.states).any(|state| self.memory[components.start(state)][lane].abs() > HUGE)
    }

    fn crawls_in_vain(&self, lane: usize) -> bool {
        let standing = self.controller.tried[lane] <= self.instant(lane);
        self.verdict.undefined.contains(lane)
            || standing && (self.controller.crawled[lane] > LONGEST_CRAWL || self.is_huge(lane))
    }

    /// Tells a solution that ran off to infinity from one that met the edge of a function's domain.
    fn diagnose(&mut self, lane: usize) -> Exit {
        let undefined = self.controller.steps[lane] - self.controller.undefined_at[lane] < 10.0;
        // In x' = exp(x) only the slope grows huge. One that is infinite outright is a division by 0.
        let (slopes, states) =
            (self.evaluate_slopes(Lanes::only(lane)), self.kernel.components.states);
        let steep = self.memory[slopes..slopes + states]
            .iter()
            .any(|row| (HUGE..f64::INFINITY).contains(&row[lane].abs()));
        let status = if undefined && !steep && !self.is_huge(lane) {
            Status::Undefined
        } else {
            Status::BlowUp
        };
        Exit::Stuck { status, at_start: self.memory[TIME][lane] == self.kernel.start }
    }
}
