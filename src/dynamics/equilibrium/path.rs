//! The equilibria of a system in which some states are diluted at a rate s: f(x) + s·(feed − x) = 0.
//!
//! With s as one more unknown they form a curve, along which states rise and fall by many decades.
//! It is followed by local parametrization (Rheinboldt and Burkardt 1983): each step multiplies one
//! positive coordinate, the *lead*, and solves for the others. The lead is one that changes about as
//! fast as any, so the curve can turn back in each of them. Steps lengthen where all coordinates
//! follow powers of the lead, since nothing happens there.

use super::evaluation::{Evaluation, Exchange};
use crate::dynamics::numeric::{Matrix, Newton, Stop, System, largest};

const CORRECTOR: Stop = Stop { iterations: 12, tolerance: 1e-9, rounding: 1e-6 };
/// A point will do once the slope of s, which comes from the last Jacobian, is known to this share of s.
const ROUGHLY: f64 = 0.03;
/// Steps are logarithms of the factor on the fastest coordinate: usually 4, and at most 1,000.
const USUAL_STEP: f64 = 1.39;
const LONGEST_STEP: f64 = 6.9;
/// A step this short is taken even if it ends far from its prediction, as it does at a switch.
const SHORT_STEP: f64 = 1e-3;
const SHORTEST_STEP: f64 = 1e-5;
/// How far from its prediction a step may end, in units of each state.
const LARGEST_MISS: f64 = 0.5;
/// A coordinate takes the lead once it changes this many times as fast.
const OVERTAKES: f64 = 2.0;
/// A coordinate follows the lead if it changes at least this share as fast.
pub const FOLLOWS: f64 = 0.25;

#[derive(Clone)]
pub struct Point {
    /// The states and then s, and their derivatives in the logarithm of the lead.
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
    pub lead: usize,
}

impl Point {
    pub fn new(states: &[f64], dilution: f64, lead: usize) -> Self {
        Self { values: [states, &[dilution]].concat(), slopes: vec![0.0; states.len() + 1], lead }
    }

    pub fn states(&self) -> &[f64] {
        &self.values[..self.values.len() - 1]
    }

    pub fn dilution(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    pub fn dilution_slope(&self) -> f64 {
        self.slopes[self.slopes.len() - 1]
    }

    /// The power of the lead that a coordinate follows here.
    pub fn power(&self, k: usize) -> f64 {
        if self.values[k] == 0.0 { 0.0 } else { self.slopes[k] / self.values[k] }
    }
}

/// The equations of the curve.
pub struct Dilution {
    pub diluted: Vec<usize>,
    /// Without a feed, s is the common rate of growth of the diluted states, and has any sign.
    pub feed: Option<Vec<f64>>,
    pub exchange: Exchange,
}

impl Dilution {
    fn keeps_sign(&self, evaluation: &Evaluation<'_>, k: usize) -> bool {
        if k < evaluation.balance.size { evaluation.is_population(k) } else { self.feed.is_some() }
    }

    /// The fastest rate at which a diluted state turns over, at the last state evaluated.
    pub fn turnover(&self, evaluation: &Evaluation<'_>) -> f64 {
        let rates = self.diluted.iter().map(|&k| evaluation.terms[k] / evaluation.state()[k]);
        largest(rates.filter(|rate| rate.is_finite()))
    }
}

struct Corrector<'a, 'b> {
    evaluation: &'a mut Evaluation<'b>,
    dilution: &'a Dilution,
    lead: usize,
    /// The unit of s.
    rate: f64,
}

impl System for Corrector<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        let (n, Dilution { diluted, feed, exchange }) = (x.len() - 1, self.dilution);
        self.evaluation.move_to(&x[..n]);
        self.evaluation.assemble(exchange, residual, jacobian);
        self.evaluation.fill_units(units);
        for &k in diluted.iter().filter(|&&k| self.evaluation.keeps_slope(k)) {
            let exchanged = feed.as_ref().map_or(0.0, |feed| feed[k]) - x[k];
            residual[k] += x[n] * exchanged;
            jacobian[(k, k)] -= x[n];
            jacobian[(k, n)] = exchanged;
        }
        jacobian[(n, self.lead)] = 1.0;
        self.rate =
            x[n].abs() + if feed.is_some() { 0.0 } else { self.dilution.turnover(self.evaluation) };
        units[n] = if self.rate > 0.0 { self.rate } else { self.evaluation.rate() };
    }

    fn advance(&mut self, x: &mut [f64], step: &[f64], _: f64) {
        let n = x.len() - 1;
        for k in (0..n).filter(|&k| k != self.lead) {
            let (moved, fed) =
                (self.evaluation.stepped(k, step[k], 0.0), self.dilution.feed.as_ref());
            // A population that is fed cannot vanish.
            x[k] = if moved == 0.0 && fed.is_some_and(|feed| feed[k] != 0.0) {
                0.1 * x[k]
            } else {
                moved
            };
        }
        x[n] += step[n];
    }

    fn suffices(&self, x: &[f64], _: &[f64], length: f64) -> bool {
        length * self.rate <= ROUGHLY * x[x.len() - 1].abs()
    }
}

/// A walk along the curve.
pub struct Path {
    pub dilution: Dilution,
    newton: Newton,
    pub here: Point,
    /// The point before, with the same lead.
    pub last: Point,
    /// 1 if the lead rises along the walk, and −1 if it falls.
    pub heading: f64,
    /// How much the powers changed in the last step.
    pub bend: f64,
    /// The length of that step.
    pub step: f64,
}

impl Path {
    /// The walk starts at `here`, once that has been corrected.
    pub fn new(dilution: Dilution, here: Point, heading: f64) -> Self {
        let newton = Newton::new(here.values.len());
        Self { dilution, newton, last: here.clone(), here, heading, bend: 1e-4, step: LONGEST_STEP }
    }

    /// Moves `here` onto the curve, with its lead held.
    pub fn correct(&mut self, evaluation: &mut Evaluation<'_>) -> Option<()> {
        let Point { values, slopes, lead } = &mut self.here;
        let mut corrector =
            Corrector { evaluation, dilution: &self.dilution, lead: *lead, rate: 0.0 };
        self.newton.solve(&mut corrector, values, CORRECTOR).then_some(())?;
        slopes.fill(0.0);
        slopes[values.len() - 1] = values[*lead];
        self.newton.solve_linear(slopes);
        Some(())
    }

    /// A coordinate where the lead is `ratio` times that of the last point. States that rise with the
    /// lead grow in proportion, and those that fall saturate, as susceptibles do.
    fn predict(&self, evaluation: &Evaluation<'_>, k: usize, ratio: f64) -> f64 {
        let (x, power) = (self.last.values[k], self.last.power(k));
        match () {
            () if !self.dilution.keeps_sign(evaluation, k) || (0.0..=1.0).contains(&power) => {
                x + self.last.slopes[k] * (ratio - 1.0)
            }
            () if (-1.0..0.0).contains(&power) => x / (1.0 - power * (ratio - 1.0)),
            () => x * libm::pow(ratio, power),
        }
    }

    /// Moves `here` to where the lead is `ratio` times that of the last point.
    pub fn move_by(&mut self, evaluation: &mut Evaluation<'_>, ratio: f64) -> Option<()> {
        (0..self.here.values.len())
            .for_each(|k| self.here.values[k] = self.predict(evaluation, k, ratio));
        self.here.lead = self.last.lead;
        self.correct(evaluation)
    }

    /// The coordinates that can lead.
    fn positive(&self, evaluation: &Evaluation<'_>) -> impl Iterator<Item = usize> {
        let may_lead = |&k: &usize| {
            self.here.values[k] != 0.0
                && (self.dilution.keeps_sign(evaluation, k) || k == self.here.lead)
        };
        (0..self.here.values.len()).filter(may_lead)
    }

    /// Passes the lead on if need be, and gives the highest power of it that a coordinate follows.
    fn choose_lead(&mut self, evaluation: &Evaluation<'_>) -> f64 {
        let speed = |k: usize| self.here.power(k).abs();
        let fastest = self.positive(evaluation).max_by(|&a, &b| speed(a).total_cmp(&speed(b)));
        let fastest = fastest.unwrap_or(self.here.lead);
        let power = self.here.power(fastest);
        if power.abs() <= OVERTAKES {
            return power.abs();
        }
        self.here.slopes.iter_mut().for_each(|slope| *slope /= power);
        (self.here.lead, self.heading) = (fastest, self.heading * power.signum());
        1.0
    }

    /// Whether the last move ended near its prediction, and so on the same stretch of the curve.
    fn was_foreseen(&self, evaluation: &Evaluation<'_>, ratio: f64) -> bool {
        let is_near = |k: usize| {
            let (found, predicted) = (self.here.values[k], self.predict(evaluation, k, ratio));
            match self.dilution.keeps_sign(evaluation, k) {
                _ if predicted == 0.0 => true,
                true => {
                    (1.0 - LARGEST_MISS..1.0 / (1.0 - LARGEST_MISS)).contains(&(found / predicted))
                }
                false => {
                    (found - predicted).abs()
                        <= LARGEST_MISS * (self.newton.units()[k] + self.last.values[k].abs())
                }
            }
        };
        (0..self.here.values.len()).all(is_near)
    }

    /// Takes a step whose two ends pass `is_smooth`. Gives `None`, and stays, if there is no going on.
    pub fn advance(
        &mut self,
        evaluation: &mut Evaluation<'_>,
        is_smooth: impl Fn(&Point, &Point) -> bool,
    ) -> Option<()> {
        let speed = self.choose_lead(evaluation);
        self.last.values.clone_from(&self.here.values);
        self.last.slopes.clone_from(&self.here.slopes);
        self.last.lead = self.here.lead;
        // A bend grows at most in proportion to the lead, and may reach a tenth.
        self.step = libm::log(0.1 / self.bend).clamp(USUAL_STEP, LONGEST_STEP).min(2.0 * self.step);
        while self.step >= SHORTEST_STEP {
            let ratio = libm::exp(self.heading * self.step / speed);
            if self.move_by(evaluation, ratio).is_some()
                && (self.step <= SHORT_STEP
                    || self.was_foreseen(evaluation, ratio) && is_smooth(&self.last, &self.here))
            {
                let changes =
                    (0..self.here.values.len()).map(|k| self.here.power(k) - self.last.power(k));
                self.bend = largest(changes) / self.step.min(1.0);
                return Some(());
            }
            self.step *= 0.4;
        }
        self.here.clone_from(&self.last);
        None
    }

    /// How many steps a walk may take. Each state may put a corner into the curve.
    pub fn max_steps(&self) -> usize {
        300 + 15 * self.here.values.len()
    }

    /// The power at which a coordinate rises along the walk.
    pub fn trend(&self, k: usize) -> f64 {
        self.heading * self.here.power(k)
    }

    /// The states at the end of the walk, if it goes on as it does now and nothing rises.
    pub fn limit(&self) -> Vec<f64> {
        let end = |(k, &x): (usize, &f64)| if self.trend(k) < -FOLLOWS { 0.0 } else { x };
        self.here.states().iter().enumerate().map(end).collect()
    }
}
