//! Sparse Gaussian elimination on expressions, so that a linear solve becomes part of a tape.
//!
//! All lanes must run the same instructions, so pivots are taken from the diagonal in an order fixed
//! in advance. That suits the matrices it meets: M-matrices, and I/h − J for a step h small enough.

use std::collections::{BTreeMap, BTreeSet};

use super::{Entry, Graph, Id};

struct Pivot {
    index: usize,
    value: Id,
    inverse: Id,
    /// The rest of the pivot's row.
    upper: BTreeMap<usize, Id>,
    /// The multiples of this row that were taken from later ones.
    lower: Vec<(usize, Id)>,
}

/// The LU factors of a square matrix.
pub struct Elimination {
    pivots: Vec<Pivot>,
}

impl Elimination {
    /// `None` if the graph grows too large.
    pub fn new(graph: &mut Graph, size: usize, entries: &[Entry]) -> Option<Self> {
        let mut rows = vec![BTreeMap::new(); size];
        let mut columns = vec![BTreeSet::new(); size];
        for entry in entries {
            let value = rows[entry.row].entry(entry.column).or_insert(Id::ZERO);
            *value = graph.add(*value, entry.value);
            columns[entry.column].insert(entry.row);
        }
        let mut remaining: Vec<usize> = (0..size).collect();
        let mut pivots = Vec::with_capacity(size);
        // Markowitz's rule: take the pivot that can fill in the fewest entries.
        while let Some(position) = (0..remaining.len()).min_by_key(|&position| {
            let index = remaining[position];
            rows[index].len().saturating_sub(1) * columns[index].len().saturating_sub(1)
        }) {
            let index = remaining.remove(position);
            let mut upper = std::mem::take(&mut rows[index]);
            for column in upper.keys() {
                columns[*column].remove(&index);
            }
            let value = upper.remove(&index).unwrap_or(Id::ZERO);
            let inverse = graph.div(Id::ONE, value);
            let mut lower = Vec::new();
            for row in std::mem::take(&mut columns[index]) {
                let below = rows[row].remove(&index).unwrap_or(Id::ZERO);
                let multiple = graph.mul(below, inverse);
                for (&column, &above) in &upper {
                    let product = graph.mul(multiple, above);
                    let entry = rows[row].entry(column).or_insert(Id::ZERO);
                    *entry = graph.sub(*entry, product);
                    columns[column].insert(row);
                }
                lower.push((row, multiple));
                if graph.is_full() {
                    return None;
                }
            }
            pivots.push(Pivot { index, value, inverse, upper, lower });
        }
        Some(Self { pivots })
    }

    /// Whether every pivot is positive. With no positive entry off the diagonal, that holds exactly
    /// when all eigenvalues have positive real parts.
    pub fn all_pivots_positive(&self, graph: &mut Graph) -> Id {
        self.pivots.iter().fold(Id::ONE, |all, pivot| {
            let positive = graph.less(Id::ZERO, pivot.value);
            graph.and(all, positive)
        })
    }

    /// Solves with the transpose of the matrix.
    pub fn solve_transposed(&self, graph: &mut Graph, mut x: Vec<Id>) -> Vec<Id> {
        for pivot in &self.pivots {
            x[pivot.index] = graph.mul(x[pivot.index], pivot.inverse);
            for (&column, &value) in &pivot.upper {
                let product = graph.mul(value, x[pivot.index]);
                x[column] = graph.sub(x[column], product);
            }
        }
        for pivot in self.pivots.iter().rev() {
            for &(row, multiple) in &pivot.lower {
                let product = graph.mul(multiple, x[row]);
                x[pivot.index] = graph.sub(x[pivot.index], product);
            }
        }
        x
    }

    pub fn solve(&self, graph: &mut Graph, mut x: Vec<Id>) -> Vec<Id> {
        for pivot in &self.pivots {
            for &(row, multiple) in &pivot.lower {
                let product = graph.mul(multiple, x[pivot.index]);
                x[row] = graph.sub(x[row], product);
            }
        }
        for pivot in self.pivots.iter().rev() {
            let mut rest = x[pivot.index];
            for (&column, &value) in &pivot.upper {
                let product = graph.mul(value, x[column]);
                rest = graph.sub(rest, product);
            }
            x[pivot.index] = graph.mul(rest, pivot.inverse);
        }
        x
    }
}
