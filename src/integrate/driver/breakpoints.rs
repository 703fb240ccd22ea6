//! Propagated discontinuities of delay equations.
//!
//! If x jumps at the time T, then x(t − τ) jumps at T + τ, which puts a kink into whatever it feeds,
//! and so on, one derivative smoother each time. These times are the *breakpoints* (Bellen and Zennaro
//! 2003). A step across one would lose its order, so steps end on them until they are too smooth to matter.

use super::Block;
use crate::integrate::slots::TIME;

/// The lowest derivative that jumps at an event, and at a switch. Each breakpoint is one smoother.
pub const JUMP: u8 = 0;
pub const KINK: u8 = 1;
/// A method of order 5 does not notice smoother discontinuities than these.
const SMOOTHEST: u8 = 4;
/// With many lags, breakpoints of breakpoints are followed only while there are fewer than this.
const MAX_BREAKPOINTS: usize = 32;

pub struct Breakpoint {
    time: f64,
    lag: usize,
    /// The order of the discontinuity that it comes from, and that one's shifts.
    origin: u8,
    shifts: Vec<f64>,
}

impl Block<'_> {
    /// Notes a discontinuity of some order at the present time, and schedules its breakpoints.
    pub(super) fn record_discontinuity(&mut self, lane: usize, order: u8) {
        let kernel = self.kernel;
        let followed = order <= KINK
            || order < SMOOTHEST && kernel.lags.len().pow(u32::from(order)) <= MAX_BREAKPOINTS;
        if kernel.lags.is_empty() || !followed {
            return;
        }
        let mut shifts = Vec::new();
        if order <= KINK {
            shifts.extend(kernel.shifts.iter().map(|&slot| self.memory[slot][lane]));
            self.history.break_segment(&self.memory, lane);
        }
        let instant = self.instant(lane);
        for (index, lag) in kernel.lags.iter().enumerate() {
            let (time, breakpoints) = (
                self.memory[TIME][lane] + self.memory[lag.length][lane],
                &mut self.breakpoints[lane],
            );
            let known = |breakpoint: &Breakpoint| {
                breakpoint.origin <= order && (breakpoint.time - time).abs() <= 4.0 * instant
            };
            if order <= KINK || !breakpoints.iter().any(known) {
                breakpoints.push(Breakpoint {
                    time,
                    lag: index,
                    origin: order,
                    shifts: shifts.clone(),
                });
            }
        }
    }

    pub(super) fn next_breakpoint(&self, lane: usize) -> Option<f64> {
        self.breakpoints[lane].iter().map(|breakpoint| breakpoint.time).reduce(f64::min)
    }

    /// Passes a lag's breakpoints that are due, up to the first that changes segment. For that one, it
    /// restores the shifts of its origin, and gives the origin's order.
    pub(super) fn take_breakpoint(&mut self, lane: usize, lag: usize) -> Option<u8> {
        let now = self.memory[TIME][lane] + self.instant(lane);
        loop {
            let breakpoints = &mut self.breakpoints[lane];
            let breakpoint = breakpoints.remove(
                breakpoints
                    .iter()
                    .position(|breakpoint| breakpoint.lag == lag && breakpoint.time <= now)?,
            );
            if breakpoint.origin <= KINK {
                self.kernel
                    .shifts
                    .iter()
                    .zip(breakpoint.shifts)
                    .for_each(|(&slot, shift)| self.memory[slot][lane] = shift);
                return Some(breakpoint.origin);
            }
            self.record_discontinuity(lane, breakpoint.origin + 1);
        }
    }
}
