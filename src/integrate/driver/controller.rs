//! The step-size controller.
//!
//! The stepper judges a step by its error estimates and proposes the next. The controller may still
//! refuse it: for a narrow feature, a blurred crossing, or an end outside the domain of the equations.
//! It also decides when a sample is stiff, is stuck, or has used up its steps.

use super::{Block, Exit};
use crate::integrate::kernel::Kernel;
use crate::integrate::slots::{STEP, TIME};
use crate::integrate::stepper::Verdict;
use crate::simd::{LANES, Lanes, Mask, Row, Simd, Wide, vectorized};
use crate::status::Status;

/// This many refusals in a row shrink a step by more than 1e20.
const MAX_REFUSALS: u32 = 60;
/// A sample is stiff once about this many recent steps were at the edge of stability…
const STIFF_STEPS: f64 = 5.0;
/// …and finishing at that pace would take more steps than this.
const STIFF_REMAINING: f64 = 1500.0;
/// Steps below this share of the run crawl. They may even be too short to advance the time, as in a
/// very fast reaction after a dose. A lane that keeps crawling is stuck: soon if it meets something
/// undefined or huge, and else after enough steps to follow a state down to underflow.
const CRAWL: f64 = 1e-9;
const SUSPECT_CRAWL: u32 = 300;
const LONGEST_CRAWL: u32 = 20_000;
const HUGE: f64 = 1e30;
/// The narrowest feature that steps are shortened for, as a share of the time.
const NARROWEST: f64 = 1e-14;
/// What a step counts towards `max_steps` while it follows a very small state down, unless it is stability
/// that keeps it short: that has no end.
const DEEP_CHARGE: f64 = 1.0 / 64.0;

/// Most steps are unremarkable, so a count is kept only for the lanes in which it is not 0.
#[derive(Default)]
struct Streak {
    lanes: Lanes,
    counts: [u32; LANES],
}

impl Streak {
    /// Counts on in `lanes`, and ends in all others. Gives those that have passed `most`.
    #[inline]
    fn extend(&mut self, lanes: Lanes, most: u32) -> Lanes {
        let before = std::mem::replace(&mut self.lanes, lanes);
        lanes.those(|lane| {
            self.counts[lane] = if before.contains(lane) { self.counts[lane] + 1 } else { 1 };
            self.counts[lane] > most
        })
    }

    fn of(&self, lane: usize) -> u32 {
        if self.lanes.contains(lane) { self.counts[lane] } else { 0 }
    }
}

#[derive(Default)]
pub struct Controller {
    proposal: Row,
    /// The size of the present step before any crossing cut it, and the lanes where that reached the stop.
    tried: Row,
    landing: Lanes,
    /// The block's steps so far, and how many there had been when each lane got its sample.
    passes: u64,
    loaded: [u64; LANES],
    /// The steps that do not count towards `max_steps`, and a pass before which no lane can reach that.
    waived: Row,
    earliest_limit: u64,
    refusals: Streak,
    crawls: Streak,
    stiffness: Row,
    /// The last step that met something undefined.
    undefined_at: Row,
}

impl Controller {
    pub fn reset(&mut self, lane: usize, kernel: &Kernel) {
        self.restart(lane, kernel);
        self.crawls.lanes.set(lane, false);
        (self.loaded[lane], self.undefined_at[lane]) = (self.passes, f64::NEG_INFINITY);
        (self.waived[lane], self.stiffness[lane]) = (0.0, 0.0);
    }

    /// Forgets the step size.
    pub fn restart(&mut self, lane: usize, kernel: &Kernel) {
        self.proposal[lane] = kernel.stepper.first_proposal(kernel.end - kernel.start);
        self.forget_refusals(lane);
    }

    pub fn forget_refusals(&mut self, lane: usize) {
        self.refusals.lanes.set(lane, false);
    }

    #[inline]
    pub fn steps(&self, lane: usize) -> u64 {
        self.passes - self.loaded[lane]
    }

    pub fn refusals(&self, lane: usize) -> u32 {
        self.refusals.of(lane)
    }

    /// Counts a step in the `active` lanes, of which the `deep` ones pay only a share. Gives those that
    /// have taken more than `most`.
    #[inline]
    fn charge(&mut self, active: Lanes, deep: Lanes, most: u64) -> Lanes {
        self.passes += 1;
        deep.into_iter().for_each(|lane| self.waived[lane] += 1.0 - DEEP_CHARGE);
        if self.passes < self.earliest_limit { Lanes::NONE } else { self.spent(active, most) }
    }

    #[cold]
    fn spent(&mut self, active: Lanes, most: u64) -> Lanes {
        let left = |lane: usize| most as f64 - self.steps(lane) as f64 + self.waived[lane];
        let (spent, least) = (
            active.those(|lane| left(lane) < 0.0),
            active.into_iter().map(left).fold(most as f64, f64::min),
        );
        self.earliest_limit = self.passes + least as u64;
        spent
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
    /// Tries a step in every lane, and gives the lanes in which it stands, and those with a very small state.
    #[inline(always)]
    pub(super) fn attempt<S: Simd>(&mut self, simd: S) -> (Lanes, Lanes) {
        let room = Wide::load(simd, &self.stop) - &self.memory[TIME];
        let step = room.min(&self.controller.proposal);
        let idle = self.kernel.stepper.idle_step();
        Mask::of(simd, self.active).select(step, idle).store(&mut self.memory[STEP]);
        if self.kernel.lags.is_empty() {
            self.kernel.stepper.attempt(
                (self.isa, simd),
                &mut self.memory,
                self.active,
                &mut self.verdict,
            );
        } else {
            self.attempt_with_delays();
        }
        let hasty = self.active & !self.verdict.unhurried;
        if !(self.kernel.narrow.kinds.is_empty() || hasty.is_empty()) {
            self.mind_narrow_parts(hasty);
        }
        self.excuse_onsets();
        let (time, step) =
            (Wide::load(simd, &self.memory[TIME]), Wide::load(simd, &self.memory[STEP]));
        let lands = step.ge(Wide::load(simd, &self.stop) - time);
        lands.select(&self.stop, time + step).store(&mut self.arrival);
        step.store(&mut self.controller.tried);
        self.controller.landing = lands.lanes();
        // A step may overshoot into where the equations have no value, if a switch cuts it back.
        let crossed =
            if self.kernel.switches.is_empty() { Lanes::NONE } else { self.find_crossings() };
        for lane in self.verdict.outside & self.active & !crossed {
            self.verdict.refuse(lane, 0.3 * self.controller.tried[lane]);
            self.verdict.undefined.set(lane, true);
        }
        let relative = self.kernel.solver.atol.is_none();
        let [deep, falling] = if relative {
            self.mind_small_states(simd, self.verdict.accepted & self.active)
        } else {
            [Lanes::NONE; 2]
        };
        let doubts = self.propose(simd);
        self.count_step(falling, doubts);
        (self.verdict.accepted & self.active, deep)
    }

    /// Refuses the steps that may hold a narrow feature, and keeps the next ones from doing so.
    fn mind_narrow_parts(&mut self, hasty: Lanes) {
        let (kernel, verdict) = (self.kernel, &mut self.verdict);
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
            let worst = Mask::of(simd, hasty).select(worst, 0.0);
            let fitting = (Wide::splat(simd, 0.8) / worst).max(0.15) * step;
            fitting.min(&verdict.proposal).store(&mut verdict.proposal);
            let followed = worst.le(1.0).lanes();
            (verdict.accepted, verdict.at_onset) =
                (verdict.accepted & followed, verdict.at_onset & followed);
        });
    }

    /// Chooses the next step size. Gives the lanes that crawl, and those that should be solved as stiff.
    #[inline(always)]
    fn propose<S: Simd>(&mut self, simd: S) -> [Lanes; 2] {
        let (kernel, controller, verdict) = (self.kernel, &mut self.controller, &mut self.verdict);
        // A step after a refusal should not grow, and one cut short by a stop says little of the next.
        for lane in controller.refusals.lanes.those(|lane| verdict.proposal[lane].is_finite()) {
            verdict.proposal[lane] = verdict.proposal[lane].min(controller.tried[lane]);
        }
        let (time, span) = (&self.memory[TIME], kernel.end - kernel.start);
        let remaining = STIFF_REMAINING.min(0.5 * kernel.solver.max_steps as f64);
        let (proposal, step) =
            (Wide::load(simd, &verdict.proposal), Wide::load(simd, &controller.tried));
        Mask::of(simd, verdict.accepted & controller.landing)
            .select(proposal.max(&controller.proposal), proposal)
            .store(&mut controller.proposal);
        let stiffness = Wide::load(simd, &controller.stiffness)
            .mul_add(0.9, Mask::of(simd, verdict.stiff).select(1.0, 0.0));
        stiffness.store(&mut controller.stiffness);
        let time = Wide::load(simd, time);
        let slowest = time.abs().min(span).mul_add(CRAWL, time.abs() * (4.0 * f64::EPSILON));
        let far = (Wide::splat(simd, kernel.end) - time).gt(step * remaining);
        [step.le(slowest).lanes(), (stiffness.gt(STIFF_STEPS) & far).lanes()]
    }

    /// Counts the step, and retires the lanes that get nowhere. `deep` follow a very small state down.
    #[inline(always)]
    fn count_step(&mut self, deep: Lanes, [crawling, stiff]: [Lanes; 2]) {
        let (solver, controller, verdict) =
            (self.kernel.solver, &mut self.controller, &self.verdict);
        let spent = controller.charge(self.active, deep & !verdict.stiff, self.max_steps);
        let refused = controller.refusals.extend(self.active & !verdict.accepted, MAX_REFUSALS);
        let crawling = controller.crawls.extend(self.active & crawling, SUSPECT_CRAWL);
        let stiff = if solver.method.is_none() { stiff } else { Lanes::NONE };
        for lane in verdict.undefined & self.active {
            controller.undefined_at[lane] = controller.steps(lane) as f64;
        }
        let stuck = refused | verdict.broken | crawling.those(|lane| self.crawls_in_vain(lane));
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
            || standing && (self.controller.crawls.of(lane) > LONGEST_CRAWL || self.is_huge(lane))
    }

    /// Tells a solution that ran off to infinity from one that met the edge of a function's domain.
    fn diagnose(&mut self, lane: usize) -> Exit {
        let undefined =
            self.controller.steps(lane) as f64 - self.controller.undefined_at[lane] < 10.0;
        // In x' = exp(x) only the slope grows huge, and would double x in no time. One that is infinite
        // outright is a division by 0.
        let (slopes, components) =
            (self.evaluate_slopes(Lanes::only(lane)), self.kernel.components);
        let steep = (0..components.states).any(|state| {
            let [value, slope] =
                [components.start(state), slopes + state].map(|slot| self.memory[slot][lane]);
            let doubles_at_once = value / slope > 0.0 && value / slope < self.instant(lane);
            slope.is_finite() && (slope.abs() >= HUGE || doubles_at_once)
        });
        let status = if undefined && !steep && !self.is_huge(lane) {
            Status::Undefined
        } else {
            Status::BlowUp
        };
        Exit::Stuck { status, at_start: self.memory[TIME][lane] == self.kernel.start }
    }
}
