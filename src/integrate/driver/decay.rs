//! States on their way to underflow.
//!
//! To follow a state through its last 250 decades takes thousands of steps, and by then it is 0 or matters
//! to no other. So a block may wager on that: a state that falls below [`DEEP`] is followed only roughly.
//! The wager is lost, and the sample starts again with the plain methods, if any tiny state then rises, or
//! is read before it is 0.

use super::zeros::DEEP;
use super::{Block, Exit};
use crate::integrate::kernel::Kernel;
use crate::integrate::slots::STRICTNESS;
use crate::simd::{Lanes, Mask, Wide, vectorized};

/// The error in a step, as a share of the state.
const ROUGHLY: f64 = 0.02;
/// A larger state owes nothing to those below [`DEEP`]. A smaller one rises only by being flushed and fed.
const TINY: std::ops::Range<f64> = 1e-280..1e-20;

impl Kernel {
    /// Whether the wager can be made: nothing may make much of a tiny state, as a quotient, a root, a
    /// derivative or an event could, and only readings at given times may see it.
    pub fn suits_wager(&self) -> bool {
        self.stepper.norm().shares().is_some()
            && !self.delicate_start
            && self.pools.is_empty()
            && self.origins.iter().enumerate().all(|(state, &origin)| state == origin)
            && self.moments.schedules.len() + self.moments.triggers.len() == 0
            && self.extremes.len() + self.firsts.len() + self.lasts.len() == 0
    }
}

impl Block<'_> {
    /// Sets the share of each state's error that counts in the next step of these lanes, which have just
    /// taken one, and retires those that have lost.
    pub(super) fn mind_decay(&mut self, lanes: Lanes) {
        let (kernel, components) = (self.kernel, self.kernel.components);
        let Some(first) = kernel.stepper.norm().shares() else { return };
        let memory = &mut self.memory;
        let [falling, lost] = vectorized!(self.isa, |simd| {
            let (mask, none) = (Mask::of(simd, lanes), Mask::of(simd, Lanes::NONE));
            let is_due = Wide::load(simd, self.observers.next_readings()).le(&self.arrival);
            let least = Wide::splat(simd, kernel.solver.rtol / ROUGHLY) / &memory[STRICTNESS];
            let (mut falling, mut lost) = (none, none);
            for state in 0..components.states {
                let start = Wide::load(simd, &memory[components.start(state)]).abs();
                let end = Wide::load(simd, &memory[components.end(state)]).abs();
                let is_tiny = start.gt(0.0) & start.lt(TINY.end) | end.gt(0.0) & end.lt(TINY.end);
                let rises = end.gt(start) & end.gt(TINY.start);
                let is_read = if kernel.is_read[state] { is_due } else { none };
                let falls = end.gt(0.0) & end.lt(DEEP) & end.lt(start);
                falls.select(least.min(1.0), 1.0).store_where(mask, &mut memory[first + state]);
                (falling, lost) = (falling | falls, lost | is_tiny & (rises | is_read));
            }
            [falling.lanes() & lanes, lost.lanes() & lanes]
        });
        for lane in lost & self.wagered {
            self.exit(lane, Exit::OutOfRange);
        }
        self.wagered |= falling;
    }
}
