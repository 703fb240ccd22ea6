//! The spectral radius of a non-negative matrix as a formula, so that a run can watch and integrate it.
//!
//! A tape has no loop, so the iteration is written out for a fixed number of rounds. It is that of
//! Noda (1971), on [held](Graph::held) values of the entries, and gives the right and left vectors v and
//! u. The radius is then uᵀ·K·v with the entries as they move, plus one term of the perturbation series,
//! which makes its first and second derivatives exact. It is NaN unless it meets the bound max (K·v)ᵢ/vᵢ,
//! which holds for any positive v.

use super::product::multiply;
use crate::expr::{Binary, Elimination, Entry, Graph, Id, Unary};

/// Steps that undo the units of the states, before the first round.
const BALANCINGS: usize = 8;
/// Each round factors the matrix. Four nearly always do, and are all that a large matrix gets.
const ROUNDS: [usize; 2] = [6, 4];
const LARGE: usize = 12;
/// The formula grows with the cube of the size, and a step takes it six times.
pub const MOST_GROUPS: usize = 48;
const SOLVES: usize = 3;
/// The shift lies this share above the bound, so that the factors stay positive.
const ABOVE: f64 = 1e-9;
/// Added to keep vectors and shifts off 0, where groups are empty or apart.
const TINY: f64 = 1e-60;
/// The radius must come this close to its bound, as a share of it or else outright.
const AGREEMENT: [f64; 2] = [1e-7, 1e-12];

fn dot(graph: &mut Graph, a: &[Id], b: &[Id]) -> Id {
    graph.dot(Id::ZERO, a.iter().copied().zip(b.iter().copied()))
}

/// `vector` over `divisor`, plus `least`.
fn divided(graph: &mut Graph, vector: &[Id], divisor: Id, least: f64) -> Vec<Id> {
    let (inverse, least) = (graph.div(Id::ONE, divisor), graph.constant(least));
    vector.iter().map(|&value| graph.dot(least, [(inverse, value)])).collect()
}

fn normalised(graph: &mut Graph, vector: &[Id]) -> Vec<Id> {
    let total = graph.sum(vector.iter().copied());
    divided(graph, vector, total, TINY)
}

/// A start on the scale of the eigenvector. The geometric mean of a vector and its image does not swing
/// between hosts and vectors, and without the diagonal it also feels links that are weak.
fn balanced(graph: &mut Graph, matrix: &[Id], size: usize) -> Vec<Id> {
    let mut links = matrix.to_vec();
    links.iter_mut().step_by(size + 1).for_each(|own| *own = Id::ZERO);
    let least = graph.constant(TINY * TINY);
    (0..BALANCINGS).fold(vec![Id::ONE; size], |vector, _| {
        let image = multiply(graph, &links, &vector);
        let mean = |(own, image): (Id, Id)| {
            let image = graph.add(image, least);
            let product = graph.mul(own, image);
            graph.unary(Unary::Sqrt, product)
        };
        let means: Vec<Id> = vector.into_iter().zip(image).map(mean).collect();
        normalised(graph, &means)
    })
}

fn upper_bound(graph: &mut Graph, matrix: &[Id], vector: &[Id]) -> Id {
    multiply(graph, matrix, vector).into_iter().zip(vector).fold(Id::ZERO, |most, (image, &own)| {
        let inverse = graph.div(Id::ONE, own);
        let ratio = graph.mul(image, inverse);
        graph.binary(Binary::Larger, most, ratio)
    })
}

/// The factors of σ − K, with σ just above the bound that `vector` gives.
fn shifted(graph: &mut Graph, matrix: &[Id], vector: &[Id]) -> Option<Elimination> {
    let (size, bound, least) =
        (vector.len(), upper_bound(graph, matrix, vector), graph.constant(TINY));
    let shift = graph.weighted(least, [(1.0 + ABOVE, bound)]);
    let entry = |(at, &value): (usize, &Id)| {
        let (row, column) = (at / size, at % size);
        Entry { row, column, value: graph.sub(if row == column { shift } else { Id::ZERO }, value) }
    };
    let entries: Vec<Entry> =
        matrix.iter().enumerate().map(entry).filter(|entry| entry.value != Id::ZERO).collect();
    Elimination::new(graph, size, &entries)
}

/// K·x − radius·x.
fn residual(graph: &mut Graph, matrix: &[Id], vector: &[Id], radius: Id) -> Vec<Id> {
    let (image, negated) = (multiply(graph, matrix, vector), graph.neg(radius));
    image.into_iter().zip(vector).map(|(image, &own)| graph.dot(image, [(negated, own)])).collect()
}

/// Of a matrix whose entries are given row by row. `None` if it is too large.
pub fn radius(graph: &mut Graph, entries: &[Id]) -> Option<Id> {
    let size = Some(entries.len().isqrt()).filter(|&size| size <= MOST_GROUPS)?;
    let held: Vec<Id> = entries.iter().map(|&entry| graph.held(entry)).collect();
    let (mut right, mut factors) = (balanced(graph, &held, size), None);
    for _ in 0..ROUNDS[usize::from(size > LARGE)] {
        let factors = factors.insert(shifted(graph, &held, &right)?);
        for _ in 0..SOLVES {
            let solved = factors.solve(graph, right);
            right = normalised(graph, &solved);
        }
    }
    let factors = factors?;
    let left = (0..SOLVES).fold(vec![Id::ONE; size], |left, _| {
        let solved = factors.solve_transposed(graph, left);
        let overlap = dot(graph, &solved, &right);
        divided(graph, &solved, overlap, 0.0)
    });

    let [still, first] = [&held[..], entries].map(|matrix| {
        let image = multiply(graph, matrix, &right);
        dot(graph, &left, &image)
    });
    let transposed: Vec<Id> =
        (0..size * size).map(|at| entries[at % size * size + at / size]).collect();
    let (of_left, of_right) =
        (residual(graph, &transposed, &left, first), residual(graph, entries, &right, first));
    let change = factors.solve(graph, of_right);
    let second = dot(graph, &of_left, &change);
    let radius = graph.add(first, second);

    let (bound, outright) = (upper_bound(graph, &held, &right), graph.constant(AGREEMENT[1]));
    let allowed = graph.weighted(outright, [(1.0 + AGREEMENT[0], still)]);
    let agrees = graph.binary(Binary::LessEqual, bound, allowed);
    Some(graph.select(agrees, radius, Id::NAN))
}
