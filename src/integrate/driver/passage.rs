//! Decides whether a switch's level really passes an edge within a step, and when.
//!
//! A level that only touches an edge, or creeps up to it, will pass it sooner or later by the error
//! of the integration alone. So it must go deeper than that error can explain. Where the step is too
//! coarse to tell, a shorter one is asked for.

use crate::integrate::Solver;
use crate::integrate::polynomial::Polynomial;
use crate::integrate::stepper::{ROUNDING, UNDERFLOW};

/// The rounding of a level that is affine in time, and of one that sums states, as a share of its terms.
pub const CLOCK_ROUNDING: f64 = 8.0 * f64::EPSILON;
const STATE_ROUNDING: f64 = 256.0 * f64::EPSILON;
/// A polynomial's error is taken to be at most this many times its last terms.
const LAST_TERMS: f64 = 30.0;
/// The error that a run may have gathered, in tolerances of the way that the level has come.
const GATHERED: f64 = 4.0;
/// A function of time is looked at in shorter steps until it passes the edge by this many errors.
const SHARP: f64 = 1e3;
/// A doubtful passage of the states is looked at again if the level moves this many times as far.
const COARSE: f64 = 16.0;

#[derive(Clone, Copy, Default)]
pub struct Passage {
    pub elapsed: f64,
    /// How much earlier it may have been, by rounding.
    pub leeway: f64,
    /// Whether a shorter step is needed to tell.
    pub blurred: bool,
}

impl Passage {
    /// From fractions of a step to times.
    pub fn over(self, length: f64) -> Self {
        Self { elapsed: self.elapsed * length, leeway: self.leeway * length, ..self }
    }
}

/// A level near an edge, with the step as the unit of time.
pub struct Approach {
    /// How far the level is from the edge. It is negative beyond.
    pub room: Polynomial,
    /// The size of the level's terms and, unless it is affine, its rounding.
    pub size: f64,
    pub rounding: Option<f64>,
    pub solver: Solver,
    pub can_shorten: bool,
}

impl Approach {
    /// The error of the polynomial itself.
    fn error(&self) -> f64 {
        let tolerance = self.solver.rtol * self.size.max(self.room.variation())
            + self.solver.atol.unwrap_or(0.0);
        (LAST_TERMS * self.room.last_terms()).min(2.0 * tolerance)
            + CLOCK_ROUNDING * self.room.variation()
            + self.rounding.unwrap_or(0.0)
            + LAST_TERMS * UNDERFLOW
    }

    /// From the fraction `at` on: the level's speed, how far it gets beyond the edge within the step,
    /// and how far it would get in all if it went on slowing down as it does there.
    fn beyond(&self, at: f64) -> [f64; 3] {
        let (slope, beyond) =
            (self.room.derivative(), |share: f64| -self.room.at(at + share * (1.0 - at)));
        let (speed, braking) = (-slope.at(at), slope.derivative().at(at));
        let onward = if braking > 0.0 { speed * speed / braking } else { f64::INFINITY };
        [
            speed,
            [0.0, 0.1, 0.3, 0.6, 1.0].map(beyond).into_iter().fold(0.0, f64::max),
            beyond(0.0).max(0.0) + onward,
        ]
    }

    /// A level that ends the step within rounding of the edge passes it there.
    pub fn of_clock(&self) -> Option<Passage> {
        let room = self.room;
        let (slack, speed) =
            (CLOCK_ROUNDING * (self.size + room.variation()), room.at(0.0) - room.at(1.0));
        let elapsed =
            room.first_drop_below(0.0).or((speed > 0.0 && room.at(1.0) <= slack).then_some(1.0))?;
        Some(Passage { elapsed, leeway: (slack / speed).clamp(0.0, 1.0), blurred: false })
    }

    /// Shorter steps know a function of time as well as they like, so a near miss is looked at too.
    pub fn of_forcing(&self) -> Option<Passage> {
        let error = self.error();
        let coarse = self.can_shorten
            && self.room.variation() > 100.0 * SHARP * self.rounding.unwrap_or(0.0);
        let Some(elapsed) = self.room.first_drop_below(0.0) else {
            let elapsed = self.room.first_drop_below(error).filter(|_| coarse)?;
            return (self.room.variation() > COARSE * error).then_some(Passage {
                elapsed,
                leeway: 0.0,
                blurred: true,
            });
        };
        let [speed, depth, reach] = self.beyond(elapsed);
        let extent = depth.max(reach.min(speed));
        let blurred = coarse && extent < SHARP * error;
        (blurred || extent > error).then_some(Passage { elapsed, leeway: 0.0, blurred })
    }

    /// `farthest` is the most that the level has been from the edge. One that has stayed near it, as
    /// `N - S` does among billions, has gathered little error however large its terms are.
    pub fn of_states(&self, farthest: f64) -> Option<Passage> {
        let elapsed = self.room.first_drop_below(0.0)?;
        let [speed, depth, reach] = self.beyond(elapsed);
        // How far the level would move if each state were off by all of its size.
        let leverage =
            self.rounding.map_or(self.size, |rounding| (rounding / ROUNDING).min(self.size));
        let noise = self.error() + STATE_ROUNDING * leverage;
        let gathered = GATHERED * self.solver.rtol * leverage.min(farthest);
        // An error that grows as the polynomial's highest power has that many times its size for a slope.
        let speed_noise = noise * self.room.degree() as f64;
        let sure = depth > noise.max(gathered) || speed > speed_noise && reach > gathered;
        let extent = depth.max(reach.min(speed)) + STATE_ROUNDING * leverage;
        let blurred =
            !sure && self.can_shorten && self.size > 0.0 && self.room.variation() > COARSE * extent;
        (sure || blurred).then_some(Passage { elapsed, leeway: 0.0, blurred })
    }
}
