//! The check that every equilibrium passes, however it was found.
//!
//! 1. Each slope is small beside its own terms, and so is what is missing from each conserved total.
//! 2. No population has a sign that it could not have reached.
//! 3. No state that is 0 would grow if it were rare, unless it is absent from the run. The equilibrium
//!    is then *saturated* (Hofbauer and Sigmund 1998, *Evolutionary Games and Population Dynamics*).

use super::sample::Sample;
use crate::dynamics::numeric::{components, largest, perron};

/// What may be left of a slope or a total, as a share of its terms.
pub const AT_REST: f64 = 1e-9;
/// A rate of growth below this share of the rates that make it up is rounding.
pub const NEUTRAL: f64 = 1e-12;
/// At this share of their typical size, states are too rare for any but their linear terms to count.
const TRACE: f64 = 1e-60;

pub enum Verdict {
    Passes,
    /// It is at rest, but these proportions of the states that are 0 would grow.
    Invaded(Vec<f64>),
    Fails,
}

impl Sample<'_> {
    pub fn check(&mut self, state: &[f64]) -> Verdict {
        if !self.is_at_rest(state, AT_REST) || !self.has_possible_signs(state) {
            return Verdict::Fails;
        }
        self.invader(state).map_or(Verdict::Passes, Verdict::Invaded)
    }

    pub fn passes(&mut self, state: &[f64]) -> bool {
        matches!(self.check(state), Verdict::Passes)
    }

    pub fn is_at_rest(&mut self, state: &[f64], tolerance: f64) -> bool {
        self.evaluation.move_to(state);
        let sizes = self.evaluation.sizes();
        let small = |(row, size): (&f64, f64)| row.is_finite() && row.abs() <= tolerance * size;
        state.iter().all(|x| x.is_finite()) && self.evaluation.rows.iter().zip(sizes).all(small)
    }

    /// A population can be on the other side of 0 only if its slope at 0 points there, as when a
    /// parameter has another sign than at the baseline. The infected are never negative.
    fn has_possible_signs(&mut self, state: &[f64]) -> bool {
        let has_crossed = |&k: &usize| {
            self.evaluation.is_population(k)
                && state[k] != 0.0
                && (state[k] < 0.0) != (self.start[k] < 0.0)
        };
        let mut crossed: Vec<usize> = (0..state.len()).filter(has_crossed).collect();
        while !crossed.is_empty() {
            let (mut before, count) = (state.to_vec(), crossed.len());
            crossed.iter().for_each(|&k| before[k] = 0.0);
            self.evaluation.visit(&before);
            crossed.retain(|&k| {
                self.is_infected(k) || self.evaluation.rows[k] * state[k].signum() <= 0.0
            });
            if crossed.len() == count {
                return false;
            }
        }
        true
    }

    /// The groups of these states that feed each other at the last state evaluated, each after those
    /// that feed it.
    pub fn feeding_groups(&self, states: &[usize]) -> Vec<Vec<usize>> {
        let block = self.evaluation.block(states);
        let sources =
            |row: usize| (0..states.len()).filter(|&k| block[(row, k)].abs() > 0.0).collect();
        let groups = components(&(0..states.len()).map(sources).collect::<Vec<_>>());
        groups.into_iter().map(|group| group.into_iter().map(|k| states[k]).collect()).collect()
    }

    /// The rate at which such a group grows while it is rare, and its proportions among all states.
    /// States that lower each other, as in an oscillator, have no such rate.
    pub fn growth_when_rare(&self, group: &[usize]) -> Option<(f64, Vec<f64>)> {
        let (block, mut direction) = (self.evaluation.block(group), vec![0.0; self.size()]);
        let raise = |i: usize| (0..group.len()).all(|j| i == j || block[(i, j)] >= 0.0);
        (0..group.len()).all(raise).then_some(())?;
        let (growth, shares) =
            if group.len() == 1 { (block[(0, 0)], vec![1.0]) } else { perron(&block)? };
        group.iter().zip(shares).for_each(|(&k, share)| direction[k] = share);
        Some((growth, direction))
    }

    /// The fastest of the rates that make up the growth in a direction.
    fn gross_rate(&mut self, state: &[f64], direction: &[f64]) -> f64 {
        let amount = TRACE
            / largest(
                direction
                    .iter()
                    .zip(&self.typical)
                    .filter(|(share, _)| **share > 0.0)
                    .map(|(share, size)| share / size),
            );
        let traced: Vec<f64> =
            state.iter().zip(direction).map(|(x, share)| x + amount * share).collect();
        let sizes = self.evaluation.slopes_and_sizes(&traced, false).split_off(state.len());
        largest((0..state.len()).filter(|&k| direction[k] > 0.0).map(|k| sizes[k] / traced[k]))
    }

    /// Of the states that are 0 but present in the run, the proportions that would grow fastest.
    pub fn invader(&mut self, state: &[f64]) -> Option<Vec<f64>> {
        let is_missing = |k: usize| state[k] == 0.0 && self.typical[k] != 0.0;
        (0..state.len()).any(is_missing).then_some(())?;
        self.evaluation.move_to(state);
        self.evaluation.find_vanished(&[]);
        let missing: Vec<usize> =
            (0..state.len()).filter(|&k| is_missing(k) && self.evaluation.vanished[k]).collect();
        let mut growing: Vec<_> = self
            .feeding_groups(&missing)
            .iter()
            .filter_map(|group| self.growth_when_rare(group))
            .collect();
        growing.retain(|(growth, direction)| {
            *growth > 0.0 && *growth > NEUTRAL * self.gross_rate(state, direction)
        });
        growing.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, direction)| direction)
    }
}
