//! States that have left 0 and still grow as a high power of their age.
//!
//! Deep in a network of reactions that power can be 50. To follow it within the tolerance takes
//! thousands of steps, whose errors the same growth then dilutes. A pulse that began as t^k and now grows
//! as t^s has brought about exp(−s²/2k) of its whole, so a state's error counts only by 2^(−s²/2k), or by
//! as much as will be left of it at the next reading.
//!
//! A state that multiplies itself keeps its relative error. Its power rises, where that of a state that is
//! only fed can only fall, and then its youth is over.

use super::Block;
use crate::integrate::slots::{STEP, STRICTNESS, TIME};
use crate::simd::{Lanes, Mask, Row, Wide, vectorized};

/// Lower powers are easy to follow. A higher one is an exponential that rises out of underflow.
const LEAST_POWER: f64 = 5.0;
const MOST_POWER: f64 = 150.0;
/// The most that an error is allowed, in tolerances and as a share of the state.
const MOST_TOLERANCES: f64 = 1e4;
const MOST_ERROR: f64 = 0.005;
/// A switch could end the growth at any moment, and leave the errors undiluted.
const MOST_WITH_SWITCHES: f64 = 100.0;
/// A power has risen when it is this many times its lowest so far.
const RISE: f64 = 1.1;
/// Up to this many times the excused step, a power says more of that step's errors than of the state.
const INFANCY: f64 = 3.0;

#[derive(Default)]
pub struct Youth {
    /// The lanes that may have young states, when those left 0, and the age from which their powers count.
    pub lanes: Lanes,
    born: Row,
    infancy: Row,
    /// For each state, its lowest power so far, and its first.
    powers: Vec<[Row; 2]>,
}

impl Block<'_> {
    /// Notes that the lane's states at 0 are about to leave it, in an excused step of this length.
    pub(super) fn begin_youth(&mut self, lane: usize, step: f64) {
        let (components, youth) = (self.kernel.components, &mut self.youth);
        if self.kernel.stepper.norm().shares().is_none()
            || (youth.lanes | self.wagered).contains(lane)
        {
            return;
        }
        youth.lanes.set(lane, true);
        (youth.born[lane], youth.infancy[lane]) = (self.memory[TIME][lane], INFANCY * step);
        youth.powers.resize(components.states, [Row::ZERO; 2]);
        for (state, [power, _]) in youth.powers.iter_mut().enumerate() {
            let is_unborn = self.memory[components.start(state)][lane] == 0.0;
            power[lane] = if is_unborn { f64::INFINITY } else { 0.0 };
        }
    }

    /// Lets all of each state's error count again.
    pub(super) fn end_leniency(&mut self, lane: usize) {
        let is_lenient = (self.youth.lanes | self.wagered).contains(lane);
        if let Some(first) = self.kernel.stepper.norm().shares().filter(|_| is_lenient) {
            self.youth.lanes.set(lane, false);
            self.wagered.set(lane, false);
            self.memory[first..][..self.kernel.components.states]
                .iter_mut()
                .for_each(|share| share[lane] = 1.0);
        }
    }

    /// Sets the share of each state's error that counts in the next step, from the one that these lanes have taken.
    #[inline(always)]
    pub(super) fn mind_youth(&mut self, lanes: Lanes) {
        let lanes = lanes & self.youth.lanes;
        if let Some(first) = self.kernel.stepper.norm().shares().filter(|_| !lanes.is_empty()) {
            self.set_shares(first, lanes);
        }
    }

    fn set_shares(&mut self, first: usize, lanes: Lanes) {
        let kernel = self.kernel;
        let (youth, memory) = (&mut self.youth, &mut self.memory);
        let most = if kernel.switches.is_empty() { MOST_TOLERANCES } else { MOST_WITH_SWITCHES };
        let young = vectorized!(self.isa, |simd| {
            let (age, step) =
                (Wide::load(simd, &self.arrival) - &youth.born, Wide::load(simd, &memory[STEP]));
            let horizon =
                Wide::load(simd, self.observers.next_readings()).min(&self.stop) - &youth.born;
            let (mask, is_infant) = (Mask::of(simd, lanes), age.lt(&youth.infancy));
            let per_growth = age / step - 0.5;
            let least = (Wide::splat(simd, kernel.solver.rtol / MOST_ERROR) / &memory[STRICTNESS])
                .max(1.0 / most);
            // Less than log2(age/horizon), in size.
            let ahead = (age + step) / horizon - 1.0;
            let mut highest = Wide::splat(simd, 0.0);
            for (state, [lowest, earliest]) in youth.powers.iter_mut().enumerate() {
                let known = Wide::load(simd, lowest);
                if (known.gt(0.0) & mask).lanes().is_empty() {
                    continue;
                }
                let start = Wide::load(simd, &memory[kernel.components.start(state)]);
                let factor = Wide::load(simd, &memory[kernel.components.end(state)]) / start;
                let is_rising = factor.gt(1.0) & factor.is_finite();
                let power = is_rising.select(factor, 1.0).rough_ln() * per_growth;
                let lasts = power.lt(known * RISE) & power.gt(LEAST_POWER) & power.lt(MOST_POWER);
                let counts = !(is_infant | start.eq(0.0));
                let next = counts.select(lasts.select(power.min(known), 0.0), known);
                let began = known.is_finite().select(&*earliest, power);
                next.store_where(mask, lowest);
                began.store_where(mask, earliest);
                highest = next.max(highest);
                let power = lasts.select(power.min(next), 0.0);
                let left =
                    (power * -0.47 * began.max(1.0).rough_recip()).max(ahead).min(0.0) * power;
                left.max(-100.0)
                    .rough_exp2()
                    .max(least)
                    .min(1.0)
                    .store_where(mask, &mut memory[first + state]);
            }
            (highest.gt(0.0) & ahead.lt(0.0)).lanes()
        });
        (lanes & !young).into_iter().for_each(|lane| self.end_leniency(lane));
    }
}
