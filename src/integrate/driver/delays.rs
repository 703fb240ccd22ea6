//! A step of a delay equation. One that is longer than a lag reads its own polynomial, and is
//! repeated until that settles.

use super::Block;
use super::history::Trace;
use crate::integrate::slots::STEP;
use crate::integrate::stepper::UNDERFLOW;
use crate::simd::{Lanes, Mask, Wide, vectorized};

const MAX_SWEEPS: usize = 8;

impl Block<'_> {
    pub(super) fn attempt_with_delays(&mut self) {
        let overlapping = self.fit_step_to_lags() & self.active;
        let traces = if overlapping.is_empty() { &[] } else { &self.history.traces[..] };
        let guesses: Vec<_> = traces.iter().map(|trace| trace.open).collect();
        let mut unsettled = self.active;
        // A settled lane keeps its delayed values, so repeating the step gives it the same bits.
        for _ in 0..MAX_SWEEPS {
            self.history.look_up(self.isa, &mut self.memory, unsettled, true);
            let (stepper, isa) = (&self.kernel.stepper, self.isa);
            vectorized!(isa, |simd| stepper.attempt(
                (isa, simd),
                &mut self.memory,
                self.active,
                &mut self.verdict
            ));
            unsettled = self.adopt_step(unsettled & overlapping);
            if unsettled.is_empty() {
                break;
            }
        }
        for lane in unsettled {
            self.verdict.refuse(lane, 0.5 * self.memory[STEP][lane]);
        }
        for (lane, length) in self.history.overreaching.drain(..) {
            self.verdict.refuse(lane, length);
        }
        for lane in overlapping & !self.verdict.accepted {
            let rows = self.history.traces.iter_mut().flat_map(|trace| &mut trace.open);
            rows.zip(guesses.iter().flatten()).for_each(|(row, guess)| row[lane] = guess[lane]);
        }
    }

    /// Cuts a step back to the shortest lag, since up to three plain steps are cheaper than
    /// repeating one. Gives the lanes whose step is longer than that.
    fn fit_step_to_lags(&mut self) -> Lanes {
        let (lags, memory) = (&self.kernel.lags, &mut self.memory);
        vectorized!(self.isa, |simd| {
            let mut shortest = Wide::splat(simd, f64::INFINITY);
            for lag in lags {
                shortest = shortest.min(&memory[lag.length]);
            }
            let step = Wide::load(simd, &memory[STEP]);
            let overlapping = step.ge(shortest * 3.0);
            shortest
                .store_where(step.gt(shortest * (1.0 + 1e-9)) & !overlapping, &mut memory[STEP]);
            overlapping.lanes()
        })
    }

    /// Makes the step just computed the guess of these lanes. Gives those that it changed noticeably.
    fn adopt_step(&mut self, lanes: Lanes) -> Lanes {
        let (kernel, memory, mut changed) = (self.kernel, &self.memory, Lanes::NONE);
        if lanes.is_empty() {
            return changed;
        }
        let norm = kernel.stepper.norm();
        for Trace { component, open: old, .. } in &mut self.history.traces {
            let new = &memory[kernel.components.slots(*component)];
            vectorized!(self.isa, |simd| {
                let step = Wide::load(simd, &memory[STEP]);
                let end = step.polynomial(new);
                let size = end.abs().max(Wide::load(simd, &memory[norm.size(*component)]).abs());
                let mut tolerance = size
                    .mul_add(kernel.solver.rtol, kernel.solver.atol.unwrap_or(UNDERFLOW))
                    * 0.02;
                if let Some(floor) = norm.floor(*component) {
                    tolerance = tolerance + &memory[floor];
                }
                for elapsed in [step * 0.5, step] {
                    changed |= (elapsed.polynomial(new) - elapsed.polynomial(old))
                        .abs()
                        .gt(tolerance)
                        .lanes();
                }
                let adopted = end.is_finite() & Mask::of(simd, lanes);
                for (old, new) in old.iter_mut().zip(new) {
                    Wide::load(simd, new).store_where(adopted, old);
                }
            });
        }
        changed & lanes
    }
}
