//! What every search knows of a sample before it begins: which states are there, how large they
//! are, and which totals they keep.

use super::balance::Balance;
use super::evaluation::Evaluation;
use crate::dynamics::conservation::{cancels, dependences};
use crate::dynamics::generic;
use crate::dynamics::numeric::{InUnits, Newton};

/// Whatever is let in starts at this share of the size at which it would matter.
pub const RARE: f64 = 1e-6;
/// If that is not rare enough, it is lowered by as much again, up to so many times.
pub const MAX_DESCENTS: usize = 8;
/// A pivot below this, at a point in general position, suggests a total that is not known yet.
const SUSPECT_PIVOT: f64 = 1e-9;
/// A state's own rate of loss counts down to this share of the fastest rate.
const SLOWEST: f64 = 1e-6;
/// Totals are restored to this share of their terms, in at most so many rounds.
const RESTORED: f64 = 1e-13;
const RESTORING_ROUNDS: usize = 200;

pub struct Sample<'a> {
    pub evaluation: Evaluation<'a>,
    pub newton: Newton,
    pub start: Vec<f64>,
    /// A value for each state that the run could hold. It is 0 for the *absent* ones, which start
    /// at 0 and which nothing feeds.
    pub typical: Vec<f64>,
}

impl<'a> Sample<'a> {
    pub fn new(balance: &'a Balance) -> Self {
        let (evaluation, newton) = (Evaluation::new(balance), Newton::new(balance.size));
        Self { evaluation, newton, start: Vec::new(), typical: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.evaluation.balance.size
    }

    pub fn is_infected(&self, state: usize) -> bool {
        self.evaluation.balance.infected[state]
    }

    /// Takes the initial state. States that are 0 there count as present if they are infected and
    /// `infected_present`. Gives `None` if the sample's totals cannot be known.
    pub fn start_from(&mut self, start: &[f64], infected_present: bool) -> Option<()> {
        start.clone_into(&mut self.start);
        start.clone_into(&mut self.typical);
        while self.typical.contains(&0.0) && (self.feed() || infected_present && self.infect()) {}
        self.find_own_totals()
    }

    /// Gives each empty state that something feeds the size at which it would level off.
    fn feed(&mut self) -> bool {
        self.evaluation.move_to(&self.typical);
        let (rate, diagonal, mut fed) = (self.evaluation.rate(), self.evaluation.diagonal(), false);
        for (k, size) in self.typical.iter_mut().enumerate().filter(|(_, size)| **size == 0.0) {
            let loss =
                if diagonal[k].is_normal() { diagonal[k].abs().max(SLOWEST * rate) } else { rate };
            let level = self.evaluation.terms[k] / loss;
            if level.is_normal() {
                (*size, fed) = (if self.evaluation.rows[k] < 0.0 { -level } else { level }, true);
            }
        }
        fed
    }

    /// Seeds one infected state that is still empty.
    fn infect(&mut self) -> bool {
        let empty = (0..self.size()).find(|&k| self.typical[k] == 0.0 && self.is_infected(k));
        empty.is_some_and(|state| {
            let alone: Vec<f64> = (0..self.size()).map(|k| f64::from(k == state)).collect();
            self.typical[state] = RARE * self.reach(&alone).unwrap_or(1.0);
            true
        })
    }

    /// How far the last state evaluated can move in a direction before a row changes by as much as
    /// its terms: for each total, and each state that stays behind.
    fn reaches(&self, direction: &[f64]) -> Vec<(usize, f64)> {
        let mut effects = vec![0.0; self.evaluation.rows.len()];
        let moving =
            self.evaluation.jacobian().filter(|((_, column), _)| direction[*column] != 0.0);
        moving.for_each(|((row, column), entry)| effects[row] += entry * direction[column]);
        let behind =
            (0..effects.len()).filter(|&row| direction.get(row).is_none_or(|&share| share == 0.0));
        let reaches = behind.map(|row| (row, (self.evaluation.terms[row] / effects[row]).abs()));
        reaches.filter(|(_, reach)| reach.is_normal()).collect()
    }

    /// The shortest of those.
    fn reach(&self, direction: &[f64]) -> Option<f64> {
        self.reaches(direction).into_iter().map(|(_, reach)| reach).reduce(f64::min)
    }

    /// The typical state, with each chosen state at least at this multiple of the size at
    /// which it dominates all that it affects. None is raised beyond a total that it is in.
    pub fn raised(&mut self, multiple: f64, is_chosen: impl Fn(usize) -> bool) -> Vec<f64> {
        self.evaluation.move_to(&self.typical);
        let n = self.size();
        let raise = |k: usize| {
            let reaches =
                self.reaches(&(0..n).map(|other| f64::from(other == k)).collect::<Vec<_>>());
            let widest = reaches.iter().map(|&(_, reach)| reach).fold(self.typical[k], f64::max);
            let totals = reaches.iter().filter(|(row, _)| *row >= n);
            totals.map(|&(_, reach)| reach * multiple.min(1.0)).fold(multiple * widest, f64::min)
        };
        let is_raised = |k: usize| is_chosen(k) && self.typical[k] > 0.0;
        (0..n)
            .map(|k| if is_raised(k) { raise(k).max(self.typical[k]) } else { self.typical[k] })
            .collect()
    }

    /// The multiple of a direction at which it matters at `state` or, failing that, is typical.
    pub fn level(&mut self, state: &[f64], direction: &[f64]) -> f64 {
        self.evaluation.move_to(state);
        self.reach(direction).unwrap_or_else(|| {
            let ratios =
                self.typical.iter().zip(direction).map(|(size, share)| (size / share).abs());
            ratios.filter(|ratio| ratio.is_normal()).reduce(f64::max).unwrap_or(1.0)
        })
    }

    /// The `draw`-th point in general position near the typical state.
    fn generic_point(&self, draw: usize) -> Vec<f64> {
        (self.typical.iter().enumerate().map(|(k, size)| size * (0.5 + generic::unit(draw, k))))
            .collect()
    }

    /// The smallest pivot of the equations at such a point, and the states' units there.
    fn generic_pivot(&mut self, draw: usize) -> (f64, Vec<f64>) {
        let (point, mut jacobian) = (self.generic_point(draw), InUnits::new(self.size()));
        self.evaluation.linearize(
            &point,
            &mut vec![0.0; point.len()],
            &mut jacobian.matrix,
            &mut jacobian.units,
        );
        let is_defined = self.evaluation.terms.iter().all(|terms| terms.is_finite());
        let pivot = if jacobian.factor() {
            jacobian.matrix.smallest_pivot()
        } else {
            f64::from(!is_defined)
        };
        (pivot, jacobian.units)
    }

    /// A rate of 0 or an absent state can close a system that is open in other samples. Its
    /// Jacobian is then singular everywhere, and the totals are found as for the whole model.
    fn find_own_totals(&mut self) -> Option<()> {
        let (pivot, units) = self.generic_pivot(1);
        if pivot > SUSPECT_PIVOT {
            return Some(());
        }
        let (n, points) = (self.size(), [1, 2, 3].map(|draw| self.generic_point(draw)));
        let evaluation = &mut self.evaluation;
        let open: Vec<usize> =
            (0..n).filter(|&k| evaluation.keeps_slope(k) && !evaluation.vanished[k]).collect();
        let select = |row: Vec<f64>| {
            row.chunks(n).flat_map(|half| open.iter().map(|&k| half[k])).collect::<Vec<_>>()
        };
        let size = |k: usize| if evaluation.vanished[k] { 0.0 } else { units[k] };
        let sizes: Vec<f64> = (0..n).map(size).collect();
        for found in dependences(open.len(), &sizes, |state| {
            select(evaluation.slopes_and_sizes(state, false))
        }) {
            // What a delay holds of such a total is not known.
            let unsteady = |point: &Vec<f64>| {
                cancels(&found.weights, &select(evaluation.slopes_and_sizes(point, true)))
            };
            points.iter().all(unsteady).then_some(())?;
            let mut weights = vec![0.0; n];
            open.iter().zip(found.weights).for_each(|(&k, weight)| weights[k] = weight);
            evaluation.conserve(weights, &self.start);
        }
        Some(())
    }

    /// Scales the members of each total until it is right, so that none changes its sign.
    pub fn restore_totals(&mut self, state: &mut [f64]) {
        let n = self.size();
        for _ in 0..RESTORING_ROUNDS {
            let mut restored = true;
            for total in 0..self.evaluation.totals.len() {
                self.evaluation.move_to(state);
                let Evaluation { rows, terms, totals, .. } = &self.evaluation;
                let (gap, weights) = (rows[n + total], &totals[total]);
                let share = |k: usize| {
                    if weights[k] == 0.0 { 0.0 } else { state[k].abs().copysign(weights[k]) }
                };
                let own = self.evaluation.jacobian().filter(|((row, _), _)| *row == n + total);
                let growth = -gap / own.map(|((_, k), entry)| entry * share(k)).sum::<f64>();
                if gap.abs() > RESTORED * terms[n + total] && growth.is_finite() {
                    let shrinks = (0..n).any(|k| share(k) * state[k] * growth < 0.0);
                    let growth = if shrinks { growth.clamp(-0.9, 0.9) } else { growth };
                    let moved: Vec<f64> = (0..n).map(|k| state[k] + growth * share(k)).collect();
                    state.copy_from_slice(&moved);
                    restored = false;
                }
            }
            if restored {
                return;
            }
        }
    }

    /// Fills a search's results: the states, a 0 for each of the model's totals, and for each the
    /// state whose slope gives way to it.
    pub fn report(&mut self, state: &[f64], results: &mut [f64]) {
        let (n, totals) = (state.len(), self.evaluation.balance.members.len());
        results[..n].copy_from_slice(state);
        results[n..n + 2 * totals].fill(0.0);
        if totals > 0 {
            self.evaluation.move_to(state);
            let exchange =
                self.evaluation.exchange_by_flow().into_iter().filter(|&(_, row)| row < n + totals);
            exchange.for_each(|(state, row)| results[row + totals] = state as f64);
        }
    }

    /// `state` with an invader raised from 0 to this share of its level, or less if it would not grow there.
    pub fn seeded(&mut self, state: &[f64], direction: &[f64], share: f64) -> Vec<f64> {
        let (mut amount, mut seeded) = (share * self.level(state, direction), state.to_vec());
        let invaders = || (0..state.len()).filter(|&k| direction[k] > 0.0);
        for _ in 0..MAX_DESCENTS {
            invaders().for_each(|k| {
                seeded[k] = direction[k] * if self.start[k] < 0.0 { -amount } else { amount }
            });
            self.evaluation.visit(&seeded);
            if invaders().any(|k| self.evaluation.rows[k] / seeded[k] > 0.0) {
                break;
            }
            amount *= RARE;
        }
        self.restore_totals(&mut seeded);
        seeded
    }

    /// The `draw`-th of a fixed sequence of states around `centre`, ever further from it.
    pub fn scattered(&mut self, centre: &[f64], draw: usize) -> Vec<f64> {
        let decades = 0.5 * (1 + draw / 2).min(16) as f64;
        let value = |(k, &size): (usize, &f64)| {
            let flipped = !self.evaluation.is_population(k) && generic::unit(2 * draw, k) < 0.3;
            crate::dynamics::typical::scattered(
                if flipped { -size } else { size },
                decades,
                draw,
                k,
            )
        };
        let mut state: Vec<f64> = centre.iter().enumerate().map(value).collect();
        self.restore_totals(&mut state);
        state
    }
}
