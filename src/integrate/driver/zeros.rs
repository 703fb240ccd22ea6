//! States that leave 0, reach it, or sink below the smallest number.
//!
//! Relative error means nothing at 0. A state that leaves it as t^k, with k a fraction or beyond the
//! order of the method, has the same relative error in a step of any length. But whatever it gains
//! in a very short first step is soon dwarfed by what follows. So once all other components pass their
//! test, the step is cut to a small share, and the states at their *onset* are excused for it.

use super::{Block, Exit};
use crate::expr::Precision;
use crate::integrate::Method;
use crate::integrate::kernel::{Extinction, Kernel, least_single};
use crate::integrate::slots::{STEP, TIME};
use crate::integrate::stepper::UNDERFLOW;
use crate::simd::{Lanes, Mask, Row, Simd, Wide, vectorized};

/// The shortest excused step as a share of the time, so that time still advances in it.
const SHORTEST_ONSET: f64 = 1e-11;
/// An onset with a slope is excused only if it is roughly right, which shows that the step is stable.
const ROUGHLY_RIGHT: f64 = 0.03;
/// A state under a root is extinct when it is below this share of its peak, and at its present slope
/// would be gone within this share of the time.
const NEGLIGIBLE: f64 = 1e-12;
const IMMINENT: f64 = 1e-11;
/// After this many refusals, a state under a root that a step would multiply a thousandfold is taken
/// for 0. Its Jacobian is then of no use to the stiff method.
const HOPELESS: u32 = 12;
/// Steps are charged in part while the smallest state falls below this. Following it down to underflow takes
/// thousands, which must not use up `max_steps` in a run with a dose a day.
pub const DEEP: f64 = 1e-40;
/// When a whole population is below `VANISHING`, all states below `MINUTE` are multiplied by `LIFT`.
/// They stay as good as 0, and their shares, such as I/N, stay right: a product such as S*I
/// would soon underflow, and then the quotient be 0/0.
const VANISHING: f64 = 1e-140;
const MINUTE: f64 = 1e-120;
const LIFT: f64 = 1e10;

pub struct Zeros {
    /// The lanes that are taking excused steps, and the longest step that is excused in each.
    in_onset: Lanes,
    onset_step: Row,
    /// What a state gains from 0 in this share of a step is below the tolerance once the step has passed.
    /// Unless the start is delicate, it grows at least as t^5.
    onset_share: f64,
    /// The step that was given up for those.
    given_up: Row,
    /// The lanes whose present step was excused.
    pub excused: Lanes,
    /// For each of the kernel's extinctions, when it last happened.
    died: Vec<Row>,
    /// The smallest state, when a step last left it very small.
    least: Row,
}

impl Zeros {
    pub fn new(kernel: &Kernel) -> Self {
        Self {
            in_onset: Lanes::NONE,
            onset_step: Row::ZERO,
            onset_share: if kernel.delicate_start {
                kernel.solver.rtol
            } else {
                libm::cbrt(kernel.solver.rtol)
            },
            given_up: Row::ZERO,
            least: Row::ZERO,
            excused: Lanes::NONE,
            died: vec![Row::ZERO; kernel.extinctions.len()],
        }
    }
}

impl Block<'_> {
    pub(super) fn reset_zeros(&mut self, lane: usize) {
        self.zeros.in_onset.set(lane, false);
        self.zeros.least[lane] = 0.0;
        for (extinction, died) in self.kernel.extinctions.iter().zip(&mut self.zeros.died) {
            (self.memory[extinction.peak][lane], died[lane]) = (0.0, f64::NEG_INFINITY);
        }
    }

    /// Computes the slopes at the present time, and gives the slot of the first.
    pub(super) fn evaluate_slopes(&mut self, lanes: Lanes) -> usize {
        self.history.look_up(self.isa, &mut self.memory, lanes, false);
        self.kernel.slopes.tape.run(self.isa, &mut self.memory);
        self.kernel.slopes.first
    }

    /// The states to hold at 0 through an excused step; `None` if the lane cannot be excused.
    fn held_at_zero(&self, lane: usize, slopes: usize) -> Option<Vec<usize>> {
        let (kernel, value) = (self.kernel, |slot: usize| self.memory[slot][lane]);
        let mut held = Vec::new();
        // The stiff method is stable, so its rough values do less harm than a 0: each state that is held
        // would have an onset of its own, and a deep network thousands of steps.
        if kernel.scheme.method == Method::Stiff
            && !kernel.delicate_start
            && !self.verdict.outside.contains(lane)
        {
            return Some(held);
        }
        for (component, error) in kernel.stepper.norm().failed_from_zero(&self.memory, lane) {
            if component < kernel.components.states && value(slopes + component) == 0.0 {
                held.push(component);
            } else if component < kernel.components.states
                && !(kernel.delicate_start && error < ROUGHLY_RIGHT)
            {
                return None;
            }
        }
        if self.verdict.outside.contains(lane) {
            let strays = |&state: &usize| {
                [kernel.components.start(state), slopes + state].map(value) == [0.0; 2]
                    && value(kernel.components.end(state)) < 0.0
            };
            held.extend((0..kernel.components.states).filter(strays));
            return (!held.is_empty()).then_some(held);
        }
        Some(held)
    }

    fn onset_step(&self, lane: usize) -> f64 {
        let (time, share) = (self.memory[TIME][lane], self.zeros.onset_share);
        let horizon = self.memory[STEP][lane].min(self.observers.next_readings()[lane] - time);
        (share * horizon).max(SHORTEST_ONSET * time.abs())
    }

    /// Accepts the steps that only states at their onset fail, if they are short enough, and else shortens them.
    #[inline(always)]
    pub(super) fn excuse_onsets(&mut self) {
        let verdict = &self.verdict;
        let candidates = (verdict.at_onset | verdict.accepted & verdict.outside) & self.active;
        // The state may only leave 0 somewhere later in the step that was given up, so that is halved.
        for lane in self.zeros.in_onset & verdict.accepted & !candidates {
            self.zeros.in_onset.set(lane, false);
            self.controller.forget_refusals(lane);
            self.verdict.proposal[lane] =
                self.verdict.proposal[lane].min(0.5 * self.zeros.given_up[lane]);
        }
        self.zeros.excused = Lanes::NONE;
        if !candidates.is_empty() {
            self.excuse(candidates);
        }
    }

    #[inline(never)]
    fn excuse(&mut self, candidates: Lanes) {
        let (slopes, components) = (self.evaluate_slopes(candidates), self.kernel.components);
        for lane in candidates {
            let Some(held) = self.held_at_zero(lane, slopes) else { continue };
            if !self.zeros.in_onset.contains(lane) {
                self.zeros.in_onset.set(lane, true);
                self.zeros.onset_step[lane] = self.onset_step(lane);
                self.zeros.given_up[lane] = self.memory[STEP][lane];
                self.begin_youth(lane, self.zeros.onset_step[lane]);
            }
            let (step, longest) = (self.memory[STEP][lane], self.zeros.onset_step[lane]);
            self.verdict.accepted.set(lane, step <= longest);
            self.verdict.proposal[lane] = longest.min(4.0 * step);
            self.verdict.outside.set(lane, false);
            self.zeros.excused.set(lane, step <= longest);
            for slot in held
                .into_iter()
                .flat_map(|state| components.slots(state).chain([components.end(state)]))
            {
                self.memory[slot][lane] = 0.0;
            }
        }
    }

    /// Gives the lanes that have a very small state, and those in which the smallest has fallen. In single
    /// precision such lanes leave at once.
    #[inline(always)]
    pub(super) fn mind_small_states<S: Simd>(&mut self, simd: S, lanes: Lanes) -> [Lanes; 2] {
        let (kernel, components) = (self.kernel, self.kernel.components);
        let mut least = Wide::splat(simd, 1.0);
        for end in &self.memory[components.end(0)..components.end(components.states)] {
            least = Wide::load(simd, end).just_below_size().min(least);
        }
        if components.precision == Precision::Single {
            for lane in least.lt(least_single(kernel.end - kernel.start)).lanes() & lanes {
                self.exit(lane, Exit::OutOfRange);
            }
            return [Lanes::NONE; 2];
        }
        let (deep, mut falling) = (least.lt(DEEP).lanes(), Lanes::NONE);
        if !deep.is_empty() {
            falling = least.lt(&self.zeros.least).lanes() & deep;
            least.store_where(Mask::of(simd, deep & lanes), &mut self.zeros.least);
            self.lift_pools(least.lt(VANISHING).lanes() & lanes);
            self.flush_underflow(least.lt(UNDERFLOW).lanes() & lanes);
        }
        [deep, falling]
    }

    fn lift_pools(&mut self, lanes: Lanes) {
        let (kernel, memory, components) = (self.kernel, &mut self.memory, self.kernel.components);
        for lane in lanes {
            let size = |pool: &Vec<usize>| {
                pool.iter().map(|&state| memory[components.end(state)][lane].abs()).sum::<f64>()
            };
            if kernel.pools.iter().any(|pool| (f64::MIN_POSITIVE..VANISHING).contains(&size(pool)))
            {
                let ends = memory[components.end(0)..components.end(components.states)].iter_mut();
                ends.filter(|end| end[lane].abs() < MINUTE).for_each(|end| end[lane] *= LIFT);
            }
        }
    }

    /// Sets the states that end their step below [`UNDERFLOW`] to 0, with their sensitivities.
    fn flush_underflow(&mut self, lanes: Lanes) {
        let (kernel, memory, components) = (self.kernel, &mut self.memory, self.kernel.components);
        for lane in lanes {
            for (state, &origin) in kernel.origins.iter().enumerate() {
                let [start, end] = [components.start(origin), components.end(origin)]
                    .map(|slot| memory[slot][lane].abs());
                // A sensitivity is some hundred times its state by then, and comes after it in the list.
                let limit = if state != origin && end == 0.0 && start > 0.0 {
                    1e20 * UNDERFLOW
                } else {
                    UNDERFLOW
                };
                if memory[components.end(state)][lane].abs() < limit {
                    memory[components.end(state)][lane] = 0.0;
                }
            }
        }
    }

    fn is_extinct(&self, index: usize, lane: usize, slopes: usize) -> bool {
        let (kernel, Extinction { state, peak, .. }) =
            (self.kernel, &self.kernel.extinctions[index]);
        let [time, peak, value, slope] =
            [TIME, *peak, kernel.components.start(*state), slopes + state]
                .map(|slot| self.memory[slot][lane]);
        let (left, moment) = (-value / slope, IMMINENT * time.abs().max(time - kernel.start));
        let dying = left > 0.0 && left <= moment && value.abs() <= NEGLIGIBLE * peak;
        let dwarfed = value != 0.0
            && self.controller.refusals(lane) >= HOPELESS
            && left.abs() <= 1e-3 * self.memory[STEP][lane];
        let overshot = slope == 0.0 && (-kernel.solver.rtol * peak..0.0).contains(&value);
        // One that is fed comes back at once, and must be given the time to settle.
        overshot || (dying || dwarfed) && time - self.zeros.died[index][lane] > 100.0 * moment
    }

    /// For each of the kernel's extinctions, the lanes in which it is due.
    pub(super) fn due_extinctions(&mut self) -> Vec<(usize, Lanes)> {
        let (kernel, memory) = (self.kernel, &mut self.memory);
        if kernel.extinctions.is_empty() {
            return Vec::new();
        }
        let suspects = self.active
            & vectorized!(self.isa, |simd| {
                let scale = Wide::load(simd, &memory[TIME]).abs().max(kernel.end - kernel.start);
                let mut suspect = Wide::load(simd, &memory[STEP]).le(scale * (100.0 * IMMINENT));
                for extinction in &kernel.extinctions {
                    let value =
                        Wide::load(simd, &memory[kernel.components.start(extinction.state)]);
                    let peak = value.abs().max(&memory[extinction.peak]);
                    peak.store(&mut memory[extinction.peak]);
                    suspect = suspect | value.lt(0.0) & value.ge(peak * -kernel.solver.rtol);
                }
                suspect.lanes()
            });
        if suspects.is_empty() {
            return Vec::new();
        }
        let slopes = self.evaluate_slopes(suspects);
        let due = |index| (index, suspects.those(|lane| self.is_extinct(index, lane, slopes)));
        let due: Vec<_> =
            (0..kernel.extinctions.len()).map(due).filter(|(_, lanes)| !lanes.is_empty()).collect();
        for (index, lane) in
            due.iter().flat_map(|&(index, lanes)| lanes.into_iter().map(move |lane| (index, lane)))
        {
            self.zeros.died[index][lane] = self.memory[TIME][lane];
            self.zeros.in_onset.set(lane, false);
            self.controller.restart(lane, kernel);
        }
        due
    }
}
