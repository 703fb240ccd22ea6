//! The first Lyapunov coefficient of a Hopf point: negative where the cycle that is born attracts.
//!
//! Let Δ(λ) be the characteristic matrix, B and C the second and third derivatives of the equations in
//! the present and the delayed states, and φ(θ) = e^(iωθ)·q the critical mode. With Δ(iω)·q = 0,
//! q̄ᵀq = 1, pᵀΔ(iω) = 0 and pᵀΔ′(iω)·q = 1,
//!
//! ```text
//! h₂₀(θ) = e^(2iωθ)·Δ(2iω)⁻¹·B(φ, φ)        h₁₁ = Δ(0)⁻¹·B(φ, φ̄)
//! l₁ = Re pᵀ[C(φ, φ, φ̄) + B(φ̄, h₂₀) + 2·B(φ, h₁₁)] / 2ω
//! ```
//!
//! Without delays this is the projection formula of Kuznetsov (2004); with them, that of Bosschaert,
//! Janssens and Kuznetsov (2019). h₁₁ is the shift of the cycle's mean, so where a conserved total makes
//! Δ(0) singular, that total takes the place of one equation, as it does for the equilibrium.
//!
//! All of it is written as nodes and linear searches, so the coefficient has exact derivatives too.

use std::collections::BTreeMap;

use super::{Linearization, Pair, multiply_add};
use crate::dynamics::Dynamics;
use crate::dynamics::equilibrium::{Rest, without_rounding};
use crate::dynamics::typical::term_sizes;
use crate::expr::{Binary, Entry, Graph, Id, IdMap, Leaf, Node};
use crate::input::Checked;

/// A coefficient is 0 below this share of its terms. That share rises by this multiple of the damping
/// that is left, since a Hopf point is itself known only so well.
const ROUNDING: f64 = 1e-10;
const MISPLACED: f64 = 30.0;
/// An equilibrium is on a switch if the two sides agree to this share.
const ON_SWITCH: f64 = 1e-9;

const ZERO: Pair = [Id::ZERO; 2];

/// A Hopf point: an equilibrium in which state i has the value `states[i]`, and a root near `frequency`.
#[derive(Clone, Copy)]
pub struct OnAxis<'a> {
    pub parameters: &'a [Id],
    pub rest: &'a Rest,
    pub states: &'a [Id],
    pub frequency: Id,
    /// The leaves of the parameters that were solved for, each with the size beside which it is exact.
    pub located: &'a [(Id, Id)],
}

/// The equations around an equilibrium, as functions of the states at each lag.
struct Expansion<'a> {
    graph: &'a mut Graph,
    at: OnAxis<'a>,
    /// Each leaf, with its place in the core and its lag.
    leaves: Vec<(Id, usize, Id)>,
}

/// For each comparison of states in `rows`, as in `min` and `if`, the difference of its two sides.
pub fn switch_margins(graph: &mut Graph, rows: &[Id]) -> Vec<Id> {
    let margin = |id: Id| {
        let Node::Binary(Binary::Less | Binary::LessEqual, a, b) = graph.node(id) else {
            return None;
        };
        Some((a, b))
    };
    let sides: Vec<(Id, Id)> = graph.moving_nodes(rows).into_iter().filter_map(margin).collect();
    sides.into_iter().map(|(a, b)| graph.sub(a, b)).collect()
}

fn conjugate(graph: &mut Graph, numbers: &[Pair]) -> Vec<Pair> {
    numbers.iter().map(|&[re, im]| [re, graph.neg(im)]).collect()
}

fn magnitude(graph: &mut Graph, number: Pair) -> Id {
    let [re, im] = number.map(|part| graph.size(part));
    graph.add(re, im)
}

impl Expansion<'_> {
    /// The derivative of `rows` along their `order`-th direction, which has a local leaf for each leaf.
    fn along(&mut self, rows: &[Id], order: usize) -> Vec<Id> {
        let first = order * self.leaves.len();
        let rates = (self.leaves.iter().zip(first..))
            .map(|(&(leaf, ..), number)| (leaf, self.graph.leaf(Leaf::Local(number))))
            .collect();
        self.graph.derive(rows, &rates)
    }

    /// `rows` at the equilibrium, with `value(order, leaf)` for the directions.
    fn with_directions(&mut self, rows: &[Id], value: impl Fn(usize, usize) -> Id) -> Vec<Id> {
        let (rows, count) = (self.graph.with_states(rows, self.at.states), self.leaves.len());
        self.graph.substitute(&rows, |_, leaf| {
            let Leaf::Local(number) = leaf else { return None };
            Some(value(number / count, number % count))
        })
    }

    /// A multilinear form of complex directions, as a sum over their real and imaginary parts.
    fn form(&mut self, rows: &[Id], directions: &[&[Pair]]) -> Vec<Pair> {
        let mut sums = vec![ZERO; rows.len()];
        for parts in 0..1usize << directions.len() {
            let terms = self.with_directions(rows, |k, leaf| directions[k][leaf][parts >> k & 1]);
            let turns = parts.count_ones() as usize;
            for (sum, term) in sums.iter_mut().zip(terms) {
                let operation = if turns % 4 < 2 { Binary::Add } else { Binary::Sub };
                sum[turns % 2] = self.graph.binary(operation, sum[turns % 2], term);
            }
        }
        sums
    }

    /// What the same would be if nothing cancelled, with what the located parameters could add.
    fn gross(&mut self, rows: &[Id], directions: &[&[Pair]]) -> Vec<Id> {
        let mut sizes = term_sizes(self.graph, rows);
        for &rate in self.at.located {
            let drift = self.graph.derive(rows, &IdMap::from_iter([rate]));
            for (size, more) in sizes.iter_mut().zip(term_sizes(self.graph, &drift)) {
                *size = self.graph.add(*size, more);
            }
        }
        let magnitudes: Vec<Vec<Id>> = (directions.iter())
            .map(|direction| direction.iter().map(|&z| magnitude(self.graph, z)).collect())
            .collect();
        self.with_directions(&sizes, |k, leaf| magnitudes[k][leaf])
    }

    /// The value of each leaf in the motion e^(iωθ)·vector.
    fn mode(&mut self, vector: &[Pair], frequency: Id) -> Vec<Pair> {
        let value = |&(_, state, lag): &(Id, usize, Id)| {
            let factor = super::delayed(self.graph, Id::ONE, [Id::ZERO, frequency], lag);
            multiply_add(self.graph, factor, vector[state], ZERO)
        };
        self.leaves.iter().map(value).collect()
    }

    /// 1 if the equilibrium lies on a switch of `rows`, where they have no higher derivatives.
    fn is_on_switch(&mut self, rows: &[Id]) -> Id {
        let mut is_on_any = Id::ZERO;
        for margin in switch_margins(self.graph, rows) {
            let sizes = [self.graph.size(margin), term_sizes(self.graph, &[margin])[0]];
            let sizes = self.graph.with_states(&sizes, self.at.states);
            let reach = self.graph.scale(ON_SWITCH, sizes[1]);
            let is_on = self.graph.binary(Binary::LessEqual, sizes[0], reach);
            let is_on = self.graph.finite_or(is_on, Id::ZERO);
            is_on_any = self.graph.or(is_on_any, is_on);
        }
        is_on_any
    }
}

/// A sparse complex matrix.
type Entries = BTreeMap<(usize, usize), Pair>;

impl Linearization {
    /// Δ(iω).
    fn matrix(&self, graph: &mut Graph, frequency: Id) -> Entries {
        let root = [Id::ZERO, frequency];
        let mut matrix: Entries = (0..self.shape.size).map(|k| ((k, k), root)).collect();
        for (k, &(_, row, column)) in self.shape.places.iter().enumerate() {
            let (term, sum) = (self.term(graph, k, root), matrix.entry((row, column)));
            let sum = sum.or_insert(ZERO);
            *sum = [0, 1].map(|part| graph.add(sum[part], term[part]));
        }
        matrix
    }

    /// Δ′(iω)·vector.
    fn slope_times(&self, graph: &mut Graph, frequency: Id, vector: &[Pair]) -> Vec<Pair> {
        let mut product = vector.to_vec();
        for (k, &(lag, row, column)) in self.shape.places.iter().enumerate() {
            let Some(lag) = lag else { continue };
            let back = graph.neg(self.lags[lag]);
            let slope = self.term(graph, k, [Id::ZERO, frequency]).map(|x| graph.mul(back, x));
            product[row] = multiply_add(graph, slope, vector[column], product[row]);
        }
        product
    }
}

impl Dynamics<'_> {
    /// Solves a complex system as a real one of twice the size.
    fn solve_complex(&mut self, matrix: &Entries, right: &[Pair]) -> Vec<Pair> {
        let mut entries = Vec::new();
        for (&(row, column), &[re, im]) in matrix {
            let block = [(0, 0, re), (0, 1, self.graph.neg(im)), (1, 0, im), (1, 1, re)];
            entries.extend(
                block
                    .into_iter()
                    .filter(|&(.., value)| value != Id::ZERO)
                    .map(|(i, j, value)| Entry { row: 2 * row + i, column: 2 * column + j, value }),
            );
        }
        let found = self.searches.solve(&mut self.graph, &entries, right.as_flattened(), Id::ONE);
        found.as_chunks().0.to_vec()
    }

    /// p, from Δ(iω)ᵀ bordered by the mode q and by a vector that is not at a right angle to it.
    fn adjoint_mode(
        &mut self,
        linear: &Linearization,
        omega: Id,
        [q, c]: [&[Pair]; 2],
    ) -> Vec<Pair> {
        let (n, matrix) = (q.len(), linear.matrix(&mut self.graph, omega));
        let mut bordered: Entries = matrix.into_iter().map(|((i, j), z)| ((j, i), z)).collect();
        for (k, slope) in linear.slope_times(&mut self.graph, omega, q).into_iter().enumerate() {
            bordered.extend([((k, n), c[k]), ((n, k), slope)]);
        }
        let right = [vec![ZERO; n], vec![[Id::ONE, Id::ZERO]]].concat();
        self.solve_complex(&bordered, &right)[..n].to_vec()
    }

    /// h₁₁, given B(φ, φ̄) of the balances.
    fn mean_shift(&mut self, at: OnAxis<'_>, forcing: &[Pair]) -> Vec<Pair> {
        let (graph, Rest { core, balances, .. }) = (&mut self.graph, at.rest);
        let leaves: Vec<Id> = core.iter().map(|&state| graph.state(state)).collect();
        let mut matrix =
            graph.jacobian(&Vec::from_iter(core.iter().map(|&k| balances[k])), &leaves);
        let values = Vec::from_iter(matrix.iter().map(|entry| entry.value));
        let values = graph.with_states(&values, at.states);
        matrix.iter_mut().zip(values).for_each(|(entry, value)| entry.value = value);
        let right: Vec<Id> = forcing.iter().map(|&[re, _]| graph.neg(re)).collect();
        let shift = self.searches.solve(graph, &matrix, &right, Id::ONE);
        shift.into_iter().map(|re| [re, Id::ZERO]).collect()
    }

    /// The coefficient is exactly 0 where it is within rounding of that. It is undecided where another
    /// root is on the axis too, or the equilibrium is on a switch.
    pub(in crate::dynamics) fn lyapunov(&mut self, at: OnAxis<'_>) -> Id {
        let (core, linear) = (&at.rest.core, self.linearize(at.parameters, at.rest, at.states));
        let numbers = self.root_and_mode(&linear, Some(at.frequency));
        let ([damping, omega], (q, c)) = (numbers[0], numbers[1..].split_at(core.len()));
        let slopes = Vec::from_iter(core.iter().map(|&state| self.slopes[state]));
        let slopes = self.graph.with_parameters(&slopes, at.parameters);
        let is_total = |state: usize| at.rest.laws.iter().any(|law| law.own == state);
        let balances: Vec<Id> = (core.iter().zip(&slopes))
            .map(|(&state, &slope)| if is_total(state) { at.rest.balances[state] } else { slope })
            .collect();
        let in_core = |(id, leaf): (Id, Leaf)| {
            let (state, lag) = super::state_and_lag(leaf)?;
            Some((id, core.iter().position(|&own| own == state)?, lag.unwrap_or(Id::ZERO)))
        };
        let leaves = self.graph.leaves(&[&slopes[..], &balances].concat());
        let leaves: Vec<_> = leaves.into_iter().filter_map(in_core).collect();

        let mut around = Expansion { graph: &mut self.graph, at, leaves };
        let [second, of_balances] = [&slopes, &balances].map(|rows| {
            let first = around.along(rows, 0);
            around.along(&first, 1)
        });
        let (third, is_on_switch) = (around.along(&second, 2), around.is_on_switch(&slopes));
        let mode = around.mode(q, omega);
        let mirrored = conjugate(around.graph, &mode);
        let overtone = around.form(&second, &[&mode, &mode]);
        let shift = around.form(&of_balances, &[&mode, &mirrored]);
        let (leaves, twice) = (around.leaves, self.graph.scale(2.0, omega));

        let is_simple = self.is_simple(&linear, omega, is_on_switch);
        let matrix = linear.matrix(&mut self.graph, twice);
        let (overtone, shift) =
            (self.solve_complex(&matrix, &overtone), self.mean_shift(at, &shift));
        let p = self.adjoint_mode(&linear, omega, [q, c]);

        let mut around = Expansion { graph: &mut self.graph, at, leaves };
        let (overtone, shift) = (around.mode(&overtone, twice), around.mode(&shift, Id::ZERO));
        let terms = [
            (1.0, &third, &[&mode[..], &mode, &mirrored][..]),
            (1.0, &second, &[&mirrored, &overtone]),
            (2.0, &second, &[&mode, &shift]),
        ];
        let (mut net, mut gross) = (Id::ZERO, Id::ZERO);
        for (weight, rows, directions) in terms {
            let (values, sizes) = (around.form(rows, directions), around.gross(rows, directions));
            let graph = &mut *around.graph;
            for ((&p, value), size) in p.iter().zip(values).zip(sizes) {
                let ([term, _], p) = (multiply_add(graph, p, value, ZERO), magnitude(graph, p));
                let size = graph.mul(p, size);
                let size = graph.finite_or(size, Id::ZERO);
                net = graph.weighted(net, [(weight, term)]);
                gross = graph.weighted(gross, [(weight, size)]);
            }
        }

        let graph = &mut self.graph;
        let (damping, floor) = (graph.div(damping, omega), graph.constant(ROUNDING));
        let damping = graph.size(damping);
        let share = graph.weighted(floor, [(MISPLACED, damping)]);
        let noise = graph.mul(share, gross);
        let net = without_rounding(graph, net, noise);
        let length = graph.dot(Id::ZERO, q.as_flattened().iter().map(|&part| (part, part)));
        let divisor = graph.mul(twice, length);
        let coefficient = graph.div(net, divisor);
        // Adding 0 turns −0 into 0.
        let size = graph.size(coefficient);
        let unsigned = graph.add(coefficient, size);
        let coefficient = graph.select(coefficient, coefficient, unsigned);
        graph.select(is_simple, coefficient, Id::NAN)
    }

    /// At the value and the frequency that `self.hopf(parameters, index, …)` has found.
    pub fn hopf_lyapunov(
        &mut self,
        parameters: &[Id],
        index: usize,
        [value, frequency]: [Id; 2],
    ) -> Checked<Id> {
        let there = self.at_threshold(parameters, index, value);
        let equilibrium = self.equilibrium(&there)?;
        Ok(self.lyapunov(OnAxis {
            parameters: &there,
            rest: &equilibrium.rest,
            states: &equilibrium.states,
            frequency,
            located: &[(value, value)],
        }))
    }
}
