//! A discontinuity comes back one lag later as an *echo*, on which a step must end.

use super::Block;
use crate::integrate::slots::TIME;

/// The lowest derivative that jumps at an event, and at a switch. Each echo is one smoother.
pub const LEAP: u8 = 0;
pub const KINK: u8 = 1;
/// A method of order 5 does not notice smoother discontinuities than these.
const SMOOTHEST: u8 = 4;
/// With many lags, echoes of echoes are followed only while there are fewer than this.
const MAX_ECHOES: usize = 32;

pub struct Echo {
    time: f64,
    lag: usize,
    /// The order of the discontinuity that it echoes, and that one's shifts.
    origin: u8,
    shifts: Vec<f64>,
}

impl Block<'_> {
    /// Notes a discontinuity of some order at the present time, and schedules its echoes.
    pub(super) fn record_discontinuity(&mut self, lane: usize, order: u8) {
        let kernel = self.kernel;
        let followed = order <= KINK
            || order < SMOOTHEST && kernel.lags.len().pow(u32::from(order)) <= MAX_ECHOES;
        if kernel.lags.is_empty() || !followed {
            return;
        }
        let mut shifts = Vec::new();
        if order <= KINK {
            shifts.extend(kernel.shifts.iter().map(|&slot| self.memory[slot][lane]));
            self.history.break_era(&self.memory, lane);
        }
        let instant = self.instant(lane);
        for (index, lag) in kernel.lags.iter().enumerate() {
            let (time, echoes) =
                (self.memory[TIME][lane] + self.memory[lag.length][lane], &mut self.echoes[lane]);
            let known =
                |echo: &Echo| echo.origin <= order && (echo.time - time).abs() <= 4.0 * instant;
            if order <= KINK || !echoes.iter().any(known) {
                echoes.push(Echo { time, lag: index, origin: order, shifts: shifts.clone() });
            }
        }
    }

    pub(super) fn next_echo(&self, lane: usize) -> Option<f64> {
        self.echoes[lane].iter().map(|echo| echo.time).reduce(f64::min)
    }

    /// Passes a lag's echoes that are due, up to the first that changes era. For that one, it
    /// restores the shifts of its origin, and gives the origin's order.
    pub(super) fn take_echo(&mut self, lane: usize, lag: usize) -> Option<u8> {
        let now = self.memory[TIME][lane] + self.instant(lane);
        loop {
            let echoes = &mut self.echoes[lane];
            let echo =
                echoes.remove(echoes.iter().position(|echo| echo.lag == lag && echo.time <= now)?);
            if echo.origin <= KINK {
                self.kernel
                    .shifts
                    .iter()
                    .zip(echo.shifts)
                    .for_each(|(&slot, shift)| self.memory[slot][lane] = shift);
                return Some(echo.origin);
            }
            self.record_discontinuity(lane, echo.origin + 1);
        }
    }
}
