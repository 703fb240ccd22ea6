//! An equilibrium that nothing can invade, by letting immigration fade.
//!
//! Feed every state that is present, and dilute all alike: f(x) + s·(feed − x) = 0. For a large s the
//! only solution is next to the feed. As s falls to 0, the curve of solutions leads to an equilibrium
//! from almost any feed, stable or not, if solutions are bounded (Chow, Mallet-Paret and Yorke 1978).
//! Immigration keeps the populations positive and the totals as they are, and whatever dies out
//! despite it cannot invade (Hofbauer 1990).

use super::path::{Dilution, FOLLOWS, Path, Point};
use super::sample::{RARE, Sample};

/// The dilution runs between these multiples of the fastest rate.
const STRONGEST: f64 = 1e2;
const WEAKEST: f64 = 1e-24;
/// The end is tried once the powers change by less than this in a step.
const STRAIGHT: f64 = 0.03;

pub enum Limit {
    /// An equilibrium that passes the check.
    Found(Vec<f64>),
    /// The curve ends near this state, which is no isolated equilibrium.
    Unsettled(Vec<f64>),
    Lost,
}

impl Sample<'_> {
    /// `state`, with a trace of whatever is present in the run but not there.
    fn feed_like(&mut self, state: &[f64]) -> Vec<f64> {
        let trace = |(&x, &size): (&f64, &f64)| if x == 0.0 { RARE * size } else { x };
        let mut feed: Vec<f64> = state.iter().zip(&self.typical).map(trace).collect();
        self.restore_totals(&mut feed);
        feed
    }

    pub fn fade_immigration(&mut self, state: &[f64]) -> Limit {
        let (n, feed) = (state.len(), self.feed_like(state));
        self.evaluation.move_to(&feed);
        let (rate, exchange) = (self.evaluation.rate(), self.evaluation.exchange_by_mass());
        let start = Point::new(&feed, 0.0, n);
        let dilution = Dilution { diluted: (0..n).collect(), feed: Some(feed), exchange };
        let mut path = Path::new(dilution, start, -1.0);
        // At first no population may move far from its feed, however small that is.
        let populations =
            (0..n).filter(|&k| self.evaluation.is_population(k) && path.here.values[k] != 0.0);
        let fastest = populations
            .map(|k| (self.evaluation.rows[k] / path.here.values[k]).abs())
            .fold(rate, f64::max);
        path.here.values[n] = STRONGEST * fastest;
        if path.correct(&mut self.evaluation).is_none() {
            return Limit::Lost;
        }
        let mut limit = Limit::Lost;
        for _ in 0..path.max_steps() {
            if path.advance(&mut self.evaluation, |_, _| true).is_none() {
                break;
            }
            let (dilution, fading) = (path.here.dilution(), path.trend(n) < -FOLLOWS);
            let is_ending =
                fading && path.bend < STRAIGHT && (0..n).all(|k| path.trend(k) < STRAIGHT);
            if is_ending && dilution < STRAIGHT * rate {
                let end = path.limit();
                match self.isolated_near(&end) {
                    Some(rest) if self.passes(&rest) => {
                        return Limit::Found(rest);
                    }
                    _ => limit = Limit::Unsettled(end),
                }
            }
            if dilution < WEAKEST * rate.min(self.evaluation.rate()) {
                break;
            }
        }
        limit
    }
}
