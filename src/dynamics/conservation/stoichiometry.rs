//! Conserved totals from the terms of the equations.
//!
//! Multiplied out, the slopes are sums of terms. Terms that are the same function of the states, up
//! to a factor, form one *flow*, and the totals are the weights that cancel every flow: the left null
//! space of the stoichiometric matrix. A flow's rate scales only its own row, so this is accurate
//! however far apart the rates are. It misses totals that rest on an identity such as S/N + I/N = 1.

use crate::dynamics::numeric::subtract;
use crate::expr::{Binary, Graph, Id, IdMap, Node, Unary};

/// A node with more terms stays whole, and so do all once so many have been made.
const MAX_TERMS: usize = 4_096;
const MAX_WORK: usize = 400_000;
/// Terms whose ratio is the same to this share at three points are the same function.
const SAME_SHAPE: f64 = 1e-11;
/// A sum that is this share of its terms is 0.
const CANCELLED: f64 = 1e-12;

/// The terms of each root. Each side of a switch is multiplied by a state of its own, numbered from
/// `states` on, so that a total must hold on both.
pub fn terms(graph: &mut Graph, roots: &[Id], mut states: usize) -> Vec<Vec<Id>> {
    let (mut known, mut sides, mut work) = (IdMap::<Vec<Id>>::default(), IdMap::default(), 0);
    let of = |known: &IdMap<Vec<Id>>, id: Id| known.get(&id).cloned().unwrap_or(vec![id]);
    for id in graph.moving_nodes(roots) {
        let minus = graph.constant(-1.0);
        // The node is a sum of products of two lists.
        let products = match graph.node(id) {
            Node::Unary(Unary::Neg, a) => vec![(vec![minus], a)],
            Node::Binary(Binary::Add, a, b) => vec![(vec![Id::ONE], a), (vec![Id::ONE], b)],
            Node::Binary(Binary::Sub, a, b) => vec![(vec![Id::ONE], a), (vec![minus], b)],
            Node::Binary(Binary::Mul, a, b) => vec![(of(&known, a), b)],
            Node::Binary(Binary::Div, a, b) => vec![(vec![graph.div(Id::ONE, b)], a)],
            Node::Select(condition, a, b) => {
                let first = *sides.entry(condition).or_insert_with(|| {
                    states += 2;
                    states - 2
                });
                vec![(vec![graph.state(first)], a), (vec![graph.state(first + 1)], b)]
            }
            _ => continue,
        };
        let size =
            |(factors, other): &(Vec<Id>, Id)| factors.len() * known.get(other).map_or(1, Vec::len);
        let count: usize = products.iter().map(size).sum();
        if count <= MAX_TERMS && work < MAX_WORK {
            let mut terms = Vec::with_capacity(count);
            for (factors, other) in products {
                let others = of(&known, other);
                work += if factors == [Id::ONE] {
                    others.len() / 16
                } else {
                    factors.len() * others.len()
                };
                factors.iter().for_each(|&a| terms.extend(others.iter().map(|&b| graph.mul(a, b))));
            }
            known.insert(id, terms);
        }
    }
    roots.iter().map(|&root| of(&known, root)).collect()
}

/// A term of one slope, and its values at three points.
#[derive(Clone, Copy)]
pub struct Term {
    pub slope: usize,
    pub id: Id,
    pub values: [f64; 3],
}

/// The terms grouped into flows, those with the fewest terms first: a plain transfer between two
/// states fixes the ratio of their weights without any cancellation.
pub fn flows(mut terms: Vec<Term>) -> Option<Vec<Vec<Term>>> {
    terms.retain(|term| term.values != [0.0; 3]);
    terms.iter().all(|term| term.values.iter().all(|value| value.is_normal())).then_some(())?;
    let shape = |term: &Term| [1, 2].map(|point| term.values[point] / term.values[0]);
    terms.sort_by(|a, b| shape(a)[0].total_cmp(&shape(b)[0]));
    let same = |a: &Term, b: &Term| {
        shape(a).iter().zip(shape(b)).all(|(a, b)| (a - b).abs() <= SAME_SHAPE * a.abs())
    };
    let mut flows: Vec<Vec<Term>> = terms.chunk_by(same).map(<[Term]>::to_vec).collect();
    flows.sort_by_key(Vec::len);
    Some(flows)
}

/// The reduced row echelon form of the flows, over some of the slopes.
pub struct Echelon {
    /// For each slope, the row whose first entry is a 1 there.
    rows: Vec<Option<Vec<f64>>>,
    /// The flows that were independent of those before.
    pub independent: Vec<usize>,
}

impl Echelon {
    /// `slopes` are in ascending order.
    pub fn new(flows: &[Vec<Term>], slopes: &[usize]) -> Self {
        let mut echelon = Self { rows: vec![None; slopes.len()], independent: Vec::new() };
        for (index, flow) in flows.iter().enumerate() {
            let (mut row, mut sizes) = (vec![0.0; slopes.len()], vec![0.0; slopes.len()]);
            for term in flow {
                if let Ok(k) = slopes.binary_search(&term.slope) {
                    (row[k], sizes[k]) = (row[k] + term.values[0], sizes[k] + term.values[0].abs());
                }
            }
            if echelon.absorb(row, sizes).is_some() {
                echelon.independent.push(index);
            }
            if echelon.independent.len() == slopes.len() {
                break;
            }
        }
        echelon
    }

    /// Adds a row, given the sizes of its entries' terms; `None` if it adds nothing.
    fn absorb(&mut self, mut row: Vec<f64>, mut sizes: Vec<f64>) -> Option<()> {
        for (k, known) in self.rows.iter().enumerate() {
            if let Some(known) = known.as_ref().filter(|_| sizes[k] > 0.0) {
                let (multiple, size) = (row[k], sizes[k]);
                subtract(&mut row, multiple, known);
                sizes.iter_mut().zip(known).for_each(|(sum, entry)| *sum += size * entry.abs());
            }
        }
        (row.iter_mut().zip(&sizes).filter(|(value, size)| value.abs() <= CANCELLED * **size))
            .for_each(|(value, _)| *value = 0.0);
        let first = row.iter().position(|&value| value != 0.0)?;
        let pivot = row[first];
        row.iter_mut().for_each(|value| *value /= pivot);
        for known in self.rows.iter_mut().flatten().filter(|known| known[first] != 0.0) {
            let before = known.clone();
            subtract(known, before[first], &row);
            let cancelled = known
                .iter_mut()
                .zip(before)
                .filter(|(left, was)| left.abs() <= CANCELLED * was.abs());
            cancelled.for_each(|(left, _)| *left = 0.0);
        }
        self.rows[first] = Some(row);
        Some(())
    }

    /// The weights that cancel every flow, each up to its last slope, which has the weight 1.
    pub fn null_vectors(&self) -> impl Iterator<Item = Vec<f64>> {
        (0..self.rows.len()).filter(|&own| self.rows[own].is_none()).map(|own| {
            let weight = |row: &Option<Vec<f64>>| row.as_ref().map_or(0.0, |row| 0.0 - row[own]);
            self.rows[..own].iter().map(weight).chain([1.0]).collect()
        })
    }
}
