//! From the split to the number: F and V at the infection-free state, and the spectral radius of F·V⁻¹.
//!
//! V is inverted as a formula, so most models get an R0 that runs on all lanes at once. The
//! next-generation conditions are tested in every sample: F has no negative entry, and V is a
//! non-singular M-matrix. Under them R0 − 1 has the sign of the rightmost eigenvalue of F − V
//! (van den Driessche and Watmough 2002, proof of theorem 2).

use super::free_state::FreeState;
use super::product::{Product, radius_of};
use super::rounding::{is_significant, may_cancel};
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Binary, Elimination, Entry, Graph, Id, IdMap, Leaf, Node, Unary};
use crate::input::Checked;

/// A matrix has rank one if the products across each 2×2 minor agree to this share.
const RANK_ONE: f64 = 1e-13;

impl Graph {
    /// `roots` with these states at 0, now and in the past.
    pub(super) fn with_absent(&mut self, roots: &[Id], states: &[usize]) -> Vec<Id> {
        self.substitute(roots, |_, leaf| {
            let (Leaf::State(state) | Leaf::Delayed { state, .. }) = leaf else { return None };
            states.contains(&state).then_some(Id::ZERO)
        })
    }

    /// The Jacobian of `flows` in the infected states, without the entries that `then` turns into 0.
    pub(super) fn slopes_in(
        &mut self,
        flows: &[Id],
        infected: &[usize],
        then: impl FnOnce(&mut Self, &[Id]) -> Vec<Id>,
    ) -> Vec<Entry> {
        let leaves: Vec<Id> = infected.iter().map(|&state| self.state(state)).collect();
        let mut entries = self.jacobian(flows, &leaves);
        let values = then(self, &values_of(&entries));
        entries.iter_mut().zip(values).for_each(|(entry, value)| entry.value = value);
        entries.retain(|entry| entry.value != Id::ZERO);
        entries
    }

    /// The same where nobody is infected.
    pub(super) fn linearised(&mut self, flows: &[Id], infected: &[usize]) -> Vec<Entry> {
        self.slopes_in(flows, infected, |graph, values| graph.with_absent(values, infected))
    }
}

pub fn values_of(entries: &[Entry]) -> Vec<Id> {
    entries.iter().map(|entry| entry.value).collect()
}

/// Leaves the states that lead to no new infection out of F, and of the matrices of transitions that
/// follow it. Gives the places of the others.
pub fn without_dead_ends(size: usize, matrices: &mut [Vec<Entry>]) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..size).collect();
    loop {
        let mut matters = vec![false; size];
        let transfers = matrices[1..].iter().flatten().filter(|entry| entry.row != entry.column);
        matrices[0].iter().chain(transfers).for_each(|entry| matters[entry.column] = true);
        if kept.iter().all(|&k| matters[k]) {
            break;
        }
        kept.retain(|&k| matters[k]);
        matrices.iter_mut().for_each(|entries| entries.retain(|entry| matters[entry.row]));
    }
    for entry in matrices.iter_mut().flatten() {
        (entry.row, entry.column) =
            (kept.partition_point(|&k| k < entry.row), kept.partition_point(|&k| k < entry.column));
    }
    kept
}

/// Whether each entry of F is not negative, and each of V off its diagonal not positive.
pub fn have_right_signs(graph: &mut Graph, f: &mut [Entry], v: &mut [Entry]) -> Vec<Id> {
    let transfers = v.iter_mut().filter(|entry| entry.row != entry.column);
    let flows = f.iter_mut().map(|f| (&mut f.value, 1.0));
    non_negative(graph, flows.chain(transfers.map(|v| (&mut v.value, -1.0))).collect())
}

/// Whether a square matrix, given row by row, has rank one wherever its leaves are.
pub fn has_rank_one(graph: &Graph, entries: &[Id]) -> bool {
    let size = entries.len().isqrt();
    (0..2).all(|draw| {
        let k = graph.evaluate(entries, |leaf| generic::leaf(leaf, draw, 0));
        (0..size * size).all(|at| {
            k[at] != 0.0
                && (k[at] * k[0] / (k[at % size] * k[at - at % size]) - 1.0).abs() < RANK_ONE
        })
    })
}

impl Dynamics<'_> {
    /// F and V as functions of the uninfected states, with the size they share. Infected states
    /// that lead to no new infection are left out.
    pub(super) fn linear_flows(
        &mut self,
        infected: &[usize],
        gains: &[Id],
        losses: &[Id],
    ) -> (usize, [Vec<Entry>; 2]) {
        let mut matrices = [gains, losses].map(|flows| self.graph.linearised(flows, infected));
        (without_dead_ends(infected.len(), &mut matrices).len(), matrices)
    }

    /// The irreducible blocks of F·V⁻¹, and whether the infected leave in the end.
    pub(super) fn next_generation(
        &mut self,
        size: usize,
        [f, v]: [&[Entry]; 2],
    ) -> Checked<(Vec<Product>, Id)> {
        let (span, graph) = (&self.infection()?.span, &mut self.graph);
        let too_large = || {
            span.error("V is too large and dense to invert")
                .help("define `R0` by a formula in place of [r0]")
        };
        let factors = Elimination::new(graph, size, v).ok_or_else(too_large)?;
        let leave = factors.all_pivots_positive(graph);
        Ok((Product::new(graph, f, &factors, size).ok_or_else(too_large)?.blocks(), leave))
    }

    /// R0, and whether the next-generation conditions hold.
    pub(super) fn spectral_radius_at_rest(
        &mut self,
        (size, matrices): &(usize, [Vec<Entry>; 2]),
        free: &FreeState,
    ) -> Checked<[Id; 2]> {
        let values: Vec<Id> = matrices.iter().flatten().map(|entry| entry.value).collect();
        let values = self.at_free_state(&values, free)?;
        let mut f: Vec<Entry> = matrices
            .iter()
            .flatten()
            .zip(values)
            .map(|(entry, value)| Entry { value, ..*entry })
            .collect();
        let mut v = f.split_off(matrices[0].len());
        let signs = have_right_signs(&mut self.graph, &mut f, &mut v);
        let (blocks, leave) = self.next_generation(*size, [&f, &v])?;
        let valid = signs.into_iter().fold(leave, |valid, holds| self.graph.and(valid, holds));
        let radii: Vec<Id> =
            blocks.iter().map(|block| self.spectral_radius(block, valid)).collect();
        let radius = radii.into_iter().reduce(|a, b| self.graph.max(a, b)).unwrap_or(Id::ZERO);
        Ok([self.graph.select(valid, radius, Id::NAN), valid])
    }

    /// Of an irreducible non-negative matrix: a formula at rank one or size two, else a search.
    fn spectral_radius(&mut self, matrix: &Product, valid: Id) -> Id {
        let (graph, size) = (&mut self.graph, matrix.size);
        let Some(entries) = matrix.entries(graph) else {
            return matrix.radius((graph, &mut self.searches), valid);
        };
        match entries[..] {
            [only] => only,
            [a, b, c, d] => two_by_two_radius(graph, [a, b, c, d]),
            _ if has_rank_one(graph, &entries) && is_one_formula(graph, &entries) => {
                graph.sum(entries.into_iter().step_by(size + 1))
            }
            _ => radius_of((graph, &mut self.searches), &entries, valid),
        }
    }
}

/// For each value, whether its sign times it is not negative. Terms that should cancel, as those of
/// `beta - e*beta` at e = 1, may round to the wrong side, and the value then becomes 0.
fn non_negative(graph: &mut Graph, flows: Vec<(&mut Id, f64)>) -> Vec<Id> {
    let doubtful = may_cancel(graph, &Vec::from_iter(flows.iter().map(|(value, _)| **value)));
    let significant: IdMap<Id> =
        doubtful.iter().copied().zip(is_significant(graph, &doubtful)).collect();
    let test = |(value, sign): (&mut Id, f64)| {
        let signed = graph.scale(sign, *value);
        let holds = graph.binary(Binary::LessEqual, Id::ZERO, signed);
        let Some(&significant) = significant.get(value) else { return holds };
        let rounding = graph.not(significant);
        *value = graph.select(holds, *value, Id::ZERO);
        graph.or(holds, rounding)
    };
    flows.into_iter().map(test).collect()
}

/// Whether the entries are the same expressions in every sample. The choice between a closed and a
/// searched infection-free state does not count: it changes a factor, not the pattern.
fn is_one_formula(graph: &Graph, entries: &[Id]) -> bool {
    let fallback = |id| matches!(graph.node(id), Node::Select(_, _, other) if matches!(graph.node(other), Node::Leaf(Leaf::Solved { .. })));
    graph
        .walk(entries, |id| !fallback(id))
        .into_iter()
        .all(|id| fallback(id) || !graph.node(id).is_step())
}

pub fn two_by_two_radius(graph: &mut Graph, [a, b, c, d]: [Id; 4]) -> Id {
    let [mean, half_gap] =
        [0.5, -0.5].map(|weight| graph.weighted(Id::ZERO, [(0.5, a), (weight, d)]));
    let discriminant = graph.dot(Id::ZERO, [(half_gap, half_gap), (b, c)]);
    let root = graph.unary(Unary::Sqrt, discriminant);
    graph.add(mean, root)
}
