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

impl Dynamics<'_> {
    /// F and V as functions of the uninfected states, with the size they share. Infected states
    /// that lead to no new infection are left out.
    pub(super) fn linear_flows(
        &mut self,
        infected: &[usize],
        gains: &[Id],
        losses: &[Id],
    ) -> (usize, [Vec<Entry>; 2]) {
        let leaves: Vec<Id> = infected.iter().map(|&state| self.graph.state(state)).collect();
        let mut matrices = [gains, losses].map(|flows| {
            let mut entries = self.graph.jacobian(flows, &leaves);
            let values: Vec<Id> = entries.iter().map(|entry| entry.value).collect();
            let values = self.graph.substitute(&values, |_, leaf| {
                matches!(leaf, Leaf::State(s) if infected.contains(&s)).then_some(Id::ZERO)
            });
            entries.iter_mut().zip(values).for_each(|(entry, value)| entry.value = value);
            entries.retain(|entry| entry.value != Id::ZERO);
            entries
        });
        let mut kept: Vec<usize> = (0..infected.len()).collect();
        loop {
            let [f, v] = &matrices;
            let mut matters = vec![false; infected.len()];
            f.iter()
                .chain(v.iter().filter(|entry| entry.row != entry.column))
                .for_each(|entry| matters[entry.column] = true);
            if kept.iter().all(|&k| matters[k]) {
                break;
            }
            kept.retain(|&k| matters[k]);
            matrices.iter_mut().for_each(|entries| entries.retain(|entry| matters[entry.row]));
        }
        for entry in matrices.iter_mut().flatten() {
            (entry.row, entry.column) = (
                kept.partition_point(|&k| k < entry.row),
                kept.partition_point(|&k| k < entry.column),
            );
        }
        (kept.len(), matrices)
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
        let span = &self.infection()?.span;
        let graph = &mut self.graph;
        let too_large = || {
            span.error("V is too large and dense to invert")
                .help("define `R0` by a formula in place of [r0]")
        };
        let transfers = v.iter_mut().filter(|entry| entry.row != entry.column);
        let flows = f.iter_mut().map(|f| (&mut f.value, 1.0));
        let signs =
            non_negative(graph, flows.chain(transfers.map(|v| (&mut v.value, -1.0))).collect());
        let factors = Elimination::new(graph, *size, &v).ok_or_else(too_large)?;
        let leave = factors.all_pivots_positive(graph);
        let valid = signs.into_iter().fold(leave, |valid, holds| graph.and(valid, holds));
        let blocks = Product::new(graph, &f, &factors, *size).ok_or_else(too_large)?.blocks();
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
        let rank_one = (0..2).all(|draw| {
            let k = graph.evaluate(&entries, |leaf| generic::leaf(leaf, draw, 0));
            (0..size * size).all(|at| {
                k[at] != 0.0
                    && (k[at] * k[0] / (k[at % size] * k[at - at % size]) - 1.0).abs() < RANK_ONE
            })
        });
        match entries[..] {
            [only] => only,
            [a, b, c, d] => two_by_two_radius(graph, [a, b, c, d]),
            _ if rank_one && is_one_formula(graph, &entries) => {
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

fn two_by_two_radius(graph: &mut Graph, [a, b, c, d]: [Id; 4]) -> Id {
    let [mean, half_gap] =
        [0.5, -0.5].map(|weight| graph.weighted(Id::ZERO, [(0.5, a), (weight, d)]));
    let discriminant = graph.dot(Id::ZERO, [(half_gap, half_gap), (b, c)]);
    let root = graph.unary(Unary::Sqrt, discriminant);
    graph.add(mean, root)
}
