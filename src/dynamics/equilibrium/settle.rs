//! The equilibrium of a model without `[r0]`: the one that the initial state reaches, the one that it
//! circles, or else the nearest.

use super::balance::Balance;
use super::check::Verdict;
use super::flow::{Fate, Orbit};
use super::homotopy::Limit;
use super::sample::{RARE, Sample};
use crate::dynamics::searches::{Find, Finder};
use crate::status::Status;

/// Where nothing attracts, Newton's method starts from so many scattered states.
const STARTS: usize = 48;
/// From so many it looks for a rival to the equilibrium within a spiral.
const RIVALS: usize = 20;
/// Equilibria closer than this are one.
pub const SAME: f64 = 1e-6;
/// A state whose mean is below this share of its typical size is no part of an orbit.
const DIED: f64 = 1e-18;

/// The arguments end with the initial state.
pub struct Settle {
    pub balance: Balance,
    /// Whether it is the infection-free state that is sought. A run that grows without bound then has
    /// no answer, rather than the nearest equilibrium.
    pub is_free_state: bool,
}

impl Sample<'_> {
    /// From `state` or, if its smallest populations have too far to rise, from a more even one.
    fn found_by_fading(&mut self, state: &[f64]) -> Option<Vec<f64>> {
        let found = |limit| if let Limit::Found(rest) = limit { Some(rest) } else { None };
        found(self.fade_immigration(state)).or_else(|| {
            let floors = self.raised(RARE, |_| true);
            let raise =
                |(&x, &floor): (&f64, &f64)| if (0.0..floor).contains(&x) { floor } else { x };
            let even: Vec<f64> = state.iter().zip(&floors).map(raise).collect();
            found(self.fade_immigration(&even))
        })
    }

    /// An orbit's mean, and the equilibrium within the orbit that Newton's method finds from there.
    fn within(&mut self, orbit: &Orbit) -> (Vec<f64>, Option<Vec<f64>>) {
        let mut mean = orbit.mean();
        let has_died = |(x, typical): &(&mut f64, &f64)| x.abs() <= DIED * typical.abs();
        mean.iter_mut().zip(&self.typical).filter(has_died).for_each(|(x, _)| *x = 0.0);
        let found = self.isolated_from(mean.clone(), true);
        (mean, found.filter(|rest| orbit.surrounds(rest) && self.passes(rest)))
    }

    /// That equilibrium, if no other one can be found. A slow spiral then need not be followed to its end.
    pub fn only_equilibrium(&mut self, orbit: &Orbit) -> Option<Vec<f64>> {
        let (mean, rest) = self.within(orbit);
        let (rest, n) = (rest?, mean.len());
        let centre: Vec<f64> = (0..n)
            .map(|k| if mean[k] == 0.0 { self.typical[k] } else { orbit.extent(k) })
            .collect();
        let mut starts = vec![(vec![0.0; n], false)];
        for draw in 0..RIVALS {
            // Every other start leaves a state out, since a rival is often an extinction.
            let mut state = self.scattered(&centre, draw / 2);
            state[(draw / 2) % n] *= f64::from(draw % 2 == 0);
            starts.push((state, draw % 4 < 2));
        }
        let is_rival = |(state, keep_all)| {
            let other = self.isolated_from(state, keep_all);
            other.is_some_and(|other| self.distance(&rest, &other) > SAME && self.passes(&other))
        };
        (!starts.into_iter().any(is_rival)).then_some(rest)
    }

    /// The equilibrium that an orbit circles, or is closing in on.
    fn centre(&mut self, orbit: &Orbit, is_cycle: bool) -> Option<Vec<f64>> {
        let (mean, inside) = self.within(orbit);
        let living: Vec<usize> = (0..mean.len()).filter(|&k| mean[k] != 0.0).collect();
        match inside {
            Some(rest) if is_cycle || self.instability(&rest, &living).is_none() => Some(rest),
            _ => self.found_by_fading(&mean).or(inside),
        }
    }

    /// How far apart two states are, in ratios.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let apart =
            |k: usize| (a[k] - b[k]).abs() / (a[k].abs().max(self.typical[k].abs()) + b[k].abs());
        (0..a.len()).map(apart).filter(|share| share.is_finite()).sum()
    }

    /// The nearest equilibrium that Newton's method or fading immigration finds. States that can
    /// cross 0 do not *invade* when they leave it, so an equilibrium where they would is a last resort.
    fn nearest(&mut self, start: &[f64]) -> Option<Vec<f64>> {
        let typical = self.typical.clone();
        let mut candidates: Vec<Vec<f64>> =
            self.isolated_from(start.to_vec(), false).into_iter().collect();
        candidates.extend(self.found_by_fading(start));
        for draw in 0..STARTS {
            let state = self.scattered(&typical, draw / 2);
            candidates.extend(self.isolated_from(state, draw % 2 == 0));
        }
        candidates.sort_by(|a, b| self.distance(start, a).total_cmp(&self.distance(start, b)));
        candidates.iter().find(|rest| self.passes(rest)).cloned().or_else(|| {
            (0..start.len())
                .filter(|&k| !self.evaluation.is_population(k))
                .for_each(|k| self.typical[k] = 0.0);
            let found = candidates.iter().find(|rest| self.passes(rest)).cloned();
            self.typical = typical;
            found
        })
    }

    pub fn settle(&mut self, start: &[f64], is_free_state: bool) -> Option<Vec<f64>> {
        let (mut state, mut faces) = (start.to_vec(), Vec::new());
        self.restore_totals(&mut state);
        // Each invasion leads to other living states, or the run is caught in a cycle of invasions.
        let found = loop {
            let (rest, is_isolated) = match self.follow(&state, is_free_state) {
                Fate::Rests(rest) => (rest, true),
                Fate::Stalls(rest) => (rest, false),
                Fate::Wanders { orbit, is_cycle } => break self.centre(&orbit, is_cycle),
                Fate::Escapes if is_free_state => return None,
                Fate::Escapes => break None,
            };
            match self.check(&rest) {
                Verdict::Passes => return is_isolated.then_some(rest),
                Verdict::Invaded(direction) => state = self.seeded(&rest, &direction, RARE),
                Verdict::Fails => break self.found_by_fading(start),
            }
            let face: Vec<bool> = rest.iter().map(|&x| x == 0.0).collect();
            if faces.contains(&face) || faces.len() > 2 * face.len() {
                break self.found_by_fading(start);
            }
            faces.push(face);
        };
        found.or_else(|| (!is_free_state).then(|| self.nearest(start))?)
    }
}

impl Finder for Settle {
    fn prepare(&self) -> Find<'_> {
        let mut sample = Sample::new(&self.balance);
        Box::new(move |arguments, results| {
            let start = sample.evaluation.begin(arguments);
            let found = sample
                .start_from(start, false)
                .and_then(|()| sample.settle(start, self.is_free_state));
            found.map_or(Status::Undecided, |rest| {
                sample.report(&rest, results);
                Status::Ok
            })
        })
    }
}
