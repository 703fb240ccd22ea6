//! One sample's equations at one state, with the scales that they set there.
//!
//! No tolerance of the searches is absolute. A slope is judged beside its own terms, a rate beside
//! the fastest rate, and a change in a state beside that state, so that no choice of units matters.

use super::balance::Balance;
use crate::dynamics::numeric::{Matrix, largest};
use crate::expr::Tape;

/// A weight that elimination reduces to this share of itself has cancelled.
const CANCELLED: f64 = 1e-9;

/// States whose slopes give way to conserved totals, each with the row of its total.
pub type Exchange = Vec<(usize, usize)>;

pub struct Evaluation<'a> {
    pub balance: &'a Balance,
    memory: Vec<f64>,
    /// The weights of the states in each conserved total.
    pub totals: Vec<Vec<f64>>,
    /// The values of the last totals, which only this sample conserves.
    own_totals: Vec<f64>,
    places: Vec<(usize, usize)>,
    entries: Vec<f64>,
    pub rows: Vec<f64>,
    /// For each row, its size and that of its dependence on each state, summed.
    pub terms: Vec<f64>,
    /// The states that are 0 and that nothing moves, as of the last [`Self::find_vanished`].
    pub vanished: Vec<bool>,
    /// The states that can change sign, by their equations or because this sample's run has.
    pub signed: Vec<bool>,
    /// For each row, the state whose equation it serves as, if any.
    serves: Vec<Option<usize>>,
}

impl<'a> Evaluation<'a> {
    pub fn new(balance: &'a Balance) -> Self {
        Self {
            balance,
            memory: vec![0.0; balance.slots.count],
            totals: vec![vec![0.0; balance.size]; balance.members.len()],
            own_totals: Vec::new(),
            places: balance.places.clone(),
            entries: vec![0.0; balance.places.len()],
            rows: Vec::new(),
            terms: Vec::new(),
            vanished: vec![false; balance.size],
            signed: balance.signed.clone(),
            serves: Vec::new(),
        }
    }

    /// Takes a sample's coefficients and weights, and gives the arguments that follow them.
    pub fn begin<'b>(&mut self, arguments: &'b [f64]) -> &'b [f64] {
        let Balance { slots, members, places, .. } = self.balance;
        let (coefficients, mut rest) = arguments.split_at(slots.coefficients.len());
        self.memory[slots.coefficients.clone()].copy_from_slice(coefficients);
        self.signed.clone_from(&self.balance.signed);
        self.own_totals.clear();
        self.totals.truncate(members.len());
        self.places.truncate(places.len());
        self.entries.truncate(places.len());
        for (total, members) in self.totals.iter_mut().zip(members) {
            members.iter().zip(rest).for_each(|(&state, &weight)| total[state] = weight);
            rest = &rest[members.len()..];
        }
        rest
    }

    /// Adds a total that this sample conserves, at the value that it has at `start`.
    pub fn conserve(&mut self, weights: Vec<f64>, start: &[f64]) {
        let row = self.balance.size + self.totals.len();
        for (state, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            self.places.push((row, state));
            self.entries.push(-weight);
        }
        self.own_totals.push(dot(&weights, start));
        self.totals.push(weights);
    }

    pub fn state(&self) -> &[f64] {
        &self.memory[..self.balance.size]
    }

    fn run(&mut self, tape: &Tape, state: &[f64]) {
        self.memory[..state.len()].copy_from_slice(state);
        tape.run_scalar(&mut self.memory);
        self.rows.clear();
        self.rows.extend_from_slice(&self.memory[self.balance.slots.rows.clone()]);
        let own = self.totals[self.balance.members.len()..].iter().zip(&self.own_totals);
        self.rows.extend(own.map(|(weights, total)| total - dot(weights, state)));
    }

    /// Evaluates the rows alone.
    pub fn visit(&mut self, state: &[f64]) {
        self.run(&self.balance.tapes.rows, state);
    }

    /// Evaluates the rows, their Jacobian and their terms.
    pub fn move_to(&mut self, state: &[f64]) {
        self.run(&self.balance.tapes.rows_and_jacobian, state);
        let entries = &self.memory[self.balance.slots.jacobian.clone()];
        self.entries[..entries.len()].copy_from_slice(entries);
        self.terms.clear();
        self.terms.extend(self.rows.iter().map(|row| row.abs()));
        for (&(row, column), entry) in self.places.iter().zip(&self.entries) {
            let term = (entry * state[column]).abs();
            self.terms[row] += if term.is_finite() { term } else { 0.0 };
        }
    }

    /// After a move: for each row, the size beside which its rounding errors are small.
    pub fn sizes(&mut self) -> Vec<f64> {
        self.balance.tapes.sizes.run_scalar(&mut self.memory);
        let written = self.memory[self.balance.slots.sizes.clone()]
            .iter()
            .chain(&self.terms[self.balance.slots.sizes.len()..]);
        written.zip(&self.terms).map(|(written, terms)| written.max(*terms)).collect()
    }

    /// The slopes at `state`, then the sizes of their terms; with the past unlike the present if `unsteady`.
    pub fn slopes_and_sizes(&mut self, state: &[f64], unsteady: bool) -> Vec<f64> {
        let Balance { tapes, slots, size, .. } = self.balance;
        let [rows, sizes] = match &tapes.unsteady {
            Some([rows, sizes]) if unsteady => [rows, sizes],
            _ => [&tapes.rows, &tapes.sizes],
        };
        self.run(rows, state);
        sizes.run_scalar(&mut self.memory);
        [&self.rows[..*size], &self.memory[slots.sizes.clone()][..*size]].concat()
    }

    pub fn jacobian(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        self.places.iter().copied().zip(self.entries.iter().copied())
    }

    /// The part of the Jacobian among these states, which are in ascending order.
    pub fn block(&self, states: &[usize]) -> Matrix {
        let (mut block, position) =
            (Matrix::zeros(states.len()), |of| states.binary_search(&of).ok());
        for ((row, column), value) in self.jacobian() {
            if let Some(place) = position(row).zip(position(column)) {
                block[place] = value;
            }
        }
        block
    }

    /// The derivative of each state's slope in that state.
    pub fn diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.balance.size];
        (self.jacobian().filter(|((row, column), _)| row == column))
            .for_each(|((row, _), value)| diagonal[row] = value);
        diagonal
    }

    /// The fastest rate, from the loops of one or two states, in which their units cancel.
    pub fn rate(&self) -> f64 {
        let loops = self.balance.pairs.iter().map(|&(a, b)| self.entries[a] * self.entries[b]);
        let rate = largest(loops.filter(|square| square.is_finite())).sqrt();
        if rate > 0.0 {
            return rate;
        }
        let turnovers = self.terms.iter().zip(self.state()).map(|(terms, x)| terms / x);
        Some(largest(turnovers.filter(|rate| rate.is_finite())))
            .filter(|&rate| rate > 0.0)
            .unwrap_or(1.0)
    }

    /// Whether a state keeps its sign, and so is measured by ratios.
    pub fn is_population(&self, state: usize) -> bool {
        !self.signed[state]
    }

    /// The size of each state. For one that is 0 or can cross 0, that includes what its terms would
    /// add to it in the shortest time.
    pub fn fill_units(&self, units: &mut [f64]) {
        let (state, time) = (self.state(), 1.0 / self.rate());
        let units = &mut units[..state.len()];
        for (k, (unit, x)) in units.iter_mut().zip(state).enumerate() {
            *unit = x.abs()
                + if *x != 0.0 && self.is_population(k) { 0.0 } else { self.terms[k] * time };
        }
        let is_open = |units: &[f64], k: usize| units.get(k) == Some(&0.0) && !self.vanished[k];
        let mut grew = (0..units.len()).any(|k| is_open(units, k));
        while std::mem::take(&mut grew) {
            for ((row, column), entry) in self.jacobian() {
                let fed = (entry * units[column] * time).abs();
                if is_open(units, row) && fed.is_normal() {
                    (units[row], grew) = (fed, true);
                }
            }
        }
        units.iter_mut().filter(|unit| !unit.is_normal()).for_each(|unit| *unit = 1.0);
    }

    /// Gives each total to the state in it with the highest `priority`, which takes the state and
    /// its weight. Any choice is exact, but the slope that gives way is only implied by the others,
    /// to their rounding.
    pub fn exchange(&self, priority: impl Fn(usize, f64) -> f64) -> Exchange {
        let (mut weights, mut exchange) = (self.totals.clone(), Exchange::new());
        while let Some(own) = weights.pop() {
            let members = (0..own.len()).filter(|&k| own[k] != 0.0);
            let rank = |k: usize| priority(k, own[k].abs());
            let Some(state) = members.max_by(|&a, &b| rank(a).total_cmp(&rank(b))) else {
                continue;
            };
            exchange.push((state, own.len() + weights.len()));
            for other in &mut weights {
                let multiple = other[state] / own[state];
                for (weight, own) in other.iter_mut().zip(&own) {
                    let left = *weight - multiple * own;
                    *weight = if left.abs() <= CANCELLED * weight.abs() { 0.0 } else { left };
                }
            }
        }
        exchange
    }

    /// The exchange in which the states that hold most of each total give way.
    pub fn exchange_by_mass(&self) -> Exchange {
        self.exchange(|k, weight| weight * self.state()[k].abs())
    }

    /// The exchange in which the slopes with the largest terms give way. So the small states keep
    /// their own equations, and their accuracy.
    pub fn exchange_by_flow(&self) -> Exchange {
        let tie = if self.totals.is_empty() { 0.0 } else { f64::EPSILON * self.rate() };
        self.exchange(|k, weight| weight * (self.terms[k] + tie * self.state()[k].abs()))
    }

    /// Finds the largest set of states that are 0, have no slope, and read no state outside the set.
    pub fn find_vanished(&mut self, exchange: &[(usize, usize)]) {
        let n = self.balance.size;
        self.serves.clear();
        self.serves.extend((0..self.rows.len()).map(|row| (row < n).then_some(row)));
        exchange
            .iter()
            .for_each(|&(state, row)| (self.serves[state], self.serves[row]) = (None, Some(state)));
        for (&row, state) in self.rows.iter().zip(&self.serves) {
            state.iter().for_each(|&k| self.vanished[k] = self.memory[k] == 0.0 && row == 0.0);
        }
        let mut shrank = self.vanished.contains(&true);
        while std::mem::take(&mut shrank) {
            for (&(row, column), entry) in self.places.iter().zip(&self.entries) {
                let fed =
                    |&k: &usize| self.vanished[k] && !self.vanished[column] && entry.abs() > 0.0;
                if let Some(state) = self.serves[row].filter(fed) {
                    (self.vanished[state], shrank) = (false, true);
                }
            }
        }
    }

    /// Each state's equation, as of the last [`Self::find_vanished`].
    pub fn fill_residual(&self, residual: &mut [f64]) {
        (self.serves.iter().zip(&self.rows))
            .for_each(|(state, &row)| state.iter().for_each(|&k| residual[k] = row));
    }

    /// Each state's equation and their Jacobian, into zeros. Vanished states are cut loose from the
    /// others, so that they stay exactly 0.
    pub fn assemble(
        &mut self,
        exchange: &[(usize, usize)],
        residual: &mut [f64],
        jacobian: &mut Matrix,
    ) {
        self.find_vanished(exchange);
        self.fill_residual(residual);
        for ((row, column), entry) in
            self.jacobian().filter(|((_, column), _)| !self.vanished[*column])
        {
            self.serves[row]
                .iter()
                .filter(|&&k| !self.vanished[k])
                .for_each(|&k| jacobian[(k, column)] = entry);
        }
        (0..self.balance.size).filter(|&k| self.vanished[k]).for_each(|k| jacobian[(k, k)] = -1.0);
    }

    /// Whether a state's own slope is its equation, as of the last [`Self::find_vanished`].
    pub fn keeps_slope(&self, state: usize) -> bool {
        self.serves[state].is_some()
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
