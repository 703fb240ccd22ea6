//! Tells discontinuities that would never end from those that are merely many.

use super::{Block, Exit};
use crate::integrate::kernel::Kernel;
use crate::integrate::slots::TIME;
use crate::simd::{Lanes, Row};
use crate::status::Status;

/// So many crossings while time stands still are endless chatter. Those that trigger one event get far
/// fewer, since a bouncing ball reaches rounding, and falls through its floor, within a few bounces.
const MAX_CROSSINGS: f64 = 200.0;
const MAX_REBOUNDS: f64 = 2.0;
/// Events that trigger one another involve no rounding, so only their number tells that they do not end.
const MAX_CASCADE: f64 = 10_000.0;
/// A ball may fall through before time stands still. So it is also chatter if the gaps between one event's
/// triggers shrink at a steady ratio, and the next would be this share of the first: their sum is finite.
const ZENO_SHARE: f64 = 1e-6;
const STEADY_RATIO: f64 = 0.1;

/// Counts occurrences in each lane for as long as its time stands still.
#[derive(Clone, Default)]
struct Streak {
    since: Row,
    count: Row,
}

impl Streak {
    fn extend(&mut self, kernel: &Kernel, lane: usize, time: f64) -> f64 {
        if time - self.since[lane]
            > 1e-9 * time.abs().min(kernel.end - kernel.start) + 1e-14 * (kernel.end - kernel.start)
        {
            (self.since[lane], self.count[lane]) = (time, 0.0);
        }
        self.count[lane] += 1.0;
        self.count[lane]
    }
}

/// The crossings that have triggered one event.
#[derive(Clone, Default)]
struct Rebounds {
    streak: Streak,
    latest: Row,
    /// The latest gap between two, its ratio to the one before, and the first of those that have shrunk.
    gap: Row,
    ratio: Row,
    first_gap: Row,
}

impl Rebounds {
    fn is_endless(&mut self, kernel: &Kernel, lane: usize, time: f64) -> bool {
        let gap = time - std::mem::replace(&mut self.latest[lane], time);
        let ratio = gap / std::mem::replace(&mut self.gap[lane], gap);
        let drift = std::mem::replace(&mut self.ratio[lane], ratio) - ratio;
        if ratio.is_nan() || ratio >= 1.0 {
            self.first_gap[lane] = gap;
        }
        self.streak.extend(kernel, lane, time) > MAX_REBOUNDS
            || drift.abs() < STEADY_RATIO * ratio && gap * ratio < ZENO_SHARE * self.first_gap[lane]
    }
}

pub struct Chatter {
    rebounds: Vec<Rebounds>,
    crossings: Streak,
    all: Streak,
    /// How many discontinuities an instant can hold if each switch and each listed time has one.
    expected: f64,
}

impl Chatter {
    pub fn new(kernel: &Kernel) -> Self {
        let listed: usize = kernel.moments.schedules.iter().map(|each| each.times.len()).sum();
        let causes = 1 + kernel.switches.len() + kernel.moments.triggers.len() + listed;
        Self {
            rebounds: vec![Rebounds::default(); kernel.moments.triggers.len()],
            crossings: Streak::default(),
            all: Streak::default(),
            expected: (causes * (1 + kernel.lags.len()).pow(2)) as f64,
        }
    }

    pub fn reset(&mut self, lane: usize) {
        (self.crossings.since[lane], self.all.since[lane]) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        for rebounds in &mut self.rebounds {
            (rebounds.streak.since[lane], rebounds.latest[lane]) = (f64::NEG_INFINITY, f64::NAN);
        }
    }
}

impl Block<'_> {
    fn stop_chatter(
        &mut self,
        lanes: Lanes,
        is_endless: impl Fn(&mut Chatter, usize, f64) -> bool,
    ) {
        for lane in lanes {
            if is_endless(&mut self.chatter, lane, self.memory[TIME][lane]) {
                self.exit(lane, Exit::Failed(Status::Chatter));
            }
        }
    }

    pub(super) fn limit_rebounds(&mut self, trigger: usize, lanes: Lanes) {
        let kernel = self.kernel;
        self.stop_chatter(lanes, |chatter, lane, time| {
            chatter.rebounds[trigger].is_endless(kernel, lane, time)
        });
    }

    pub(super) fn limit_crossings(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        self.stop_chatter(lanes, |chatter, lane, time| {
            chatter.crossings.extend(kernel, lane, time) > MAX_CROSSINGS + chatter.expected
        });
    }

    pub(super) fn limit_discontinuities(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        self.stop_chatter(lanes, |chatter, lane, time| {
            chatter.all.extend(kernel, lane, time) > MAX_CASCADE + chatter.expected
        });
    }
}
