//! Finds the matrix in many long sums.
//!
//! `Σ beta*u[a]*S[a]*C[a, b]*u[b]*I[b]/N[b]` over b has six operations in each term as it is written,
//! and as many again in each derivative. It equals `beta*u[a]*S[a]·Σ C[a, b]·x[b]`, where all sums share
//! `x[b] = u[b]*I[b]/N[b]`. So what the terms of a sum have in common is taken out, and the rest of each
//! term is multiplied in the order of how often its factors occur anywhere. The shared parts then come
//! first, and the graph makes them one node.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::{Binary, Graph, Id, IdMap, IdSet, Node, NodeValues, Unary, Uses};

/// A sum is long from so many terms, and a model is left as it is written below so many in all.
const LONG: usize = 12;
const FEWEST_TERMS: usize = 256;
/// A product with more factors stays whole.
const MOST_FACTORS: usize = 24;

/// A node, and whether it divides.
type Factor = (Id, bool);

struct Term {
    /// As it is written, and whether it is added or subtracted.
    whole: (Binary, Id),
    weight: f64,
    factors: Vec<Factor>,
}

impl Term {
    fn new(graph: &Graph, (op, id): (Binary, Id)) -> Self {
        let sign = if op == Binary::Add { 1.0 } else { -1.0 };
        let (mut weight, mut factors, mut pending) = (sign, Vec::new(), vec![(id, false)]);
        for _ in 0..2 * MOST_FACTORS {
            let Some((id, divides)) = pending.pop() else { break };
            match graph.node(id) {
                Node::Constant(bits) if divides => weight /= f64::from_bits(bits),
                Node::Constant(bits) => weight *= f64::from_bits(bits),
                Node::Unary(Unary::Neg, a) => {
                    weight = -weight;
                    pending.push((a, divides));
                }
                Node::Binary(Binary::Mul, a, b) => pending.extend([(a, divides), (b, divides)]),
                // A quotient within a divisor stays whole, since its own divisor may be 0.
                Node::Binary(Binary::Div, a, b) if !divides => {
                    pending.extend([(a, false), (b, true)])
                }
                _ => factors.push((id, divides)),
            }
        }
        if !pending.is_empty() || !weight.is_normal() {
            (weight, factors) = (sign, vec![(id, false)]);
        }
        factors.sort_unstable();
        Self { whole: (op, id), weight, factors }
    }

    /// Its factors without those of `common`, if it has them all.
    fn without(&self, common: &[Factor]) -> Option<Vec<Factor>> {
        let mut rest = self.factors.clone();
        for factor in common {
            rest.remove(rest.binary_search(factor).ok()?);
        }
        Some(rest)
    }
}

struct Sum {
    /// The factors of most of its terms.
    common: Vec<Factor>,
    /// The weights and the other factors of the terms that have those.
    scaled: Vec<(f64, Vec<Factor>)>,
    others: Vec<(Binary, Id)>,
}

impl Sum {
    /// `None` unless it is long.
    fn new(graph: &Graph, mut id: Id) -> Option<Self> {
        let mut written = Vec::new();
        while let Node::Binary(op @ (Binary::Add | Binary::Sub), rest, term) = graph.node(id) {
            written.push((op, term));
            id = rest;
        }
        written.push((Binary::Add, id));
        (written.len() >= LONG).then_some(())?;
        let terms: Vec<Term> = written.into_iter().rev().map(|own| Term::new(graph, own)).collect();
        let mut all: Vec<Factor> = terms.iter().flat_map(|term| &term.factors).copied().collect();
        all.sort_unstable();
        let is_usual = |same: &&[Factor]| 2 * same.len() > terms.len();
        let common = all.chunk_by(|a, b| a == b).filter(is_usual).map(|same| same[0]).collect();
        let mut sum = Self { common, scaled: Vec::new(), others: Vec::new() };
        for term in terms {
            match term.without(&sum.common) {
                Some(rest) => sum.scaled.push((term.weight, rest)),
                None => sum.others.push(term.whole),
            }
        }
        (sum.scaled.len() >= LONG).then_some(sum)
    }

    /// `new` gives each operand as it has been rebuilt.
    fn build(self, graph: &mut Graph, new: impl Fn(Id) -> Id) -> Id {
        let product = |graph: &mut Graph, start: Id, factors: &[Factor]| {
            factors.iter().fold(start, |product, &(factor, divides)| {
                graph.binary(if divides { Binary::Div } else { Binary::Mul }, product, new(factor))
            })
        };
        let mut sum = Id::ZERO;
        for (weight, factors) in &self.scaled {
            let term = product(graph, Id::ONE, factors);
            let term = graph.scale(weight.abs(), term);
            sum = graph.binary(if *weight < 0.0 { Binary::Sub } else { Binary::Add }, sum, term);
        }
        let sum = product(graph, sum, &self.common);
        self.others.into_iter().fold(sum, |sum, (op, term)| graph.binary(op, sum, new(term)))
    }
}

impl Graph {
    /// The long sums among the nodes of `order` that are more than the start of a longer one.
    fn long_sums(&self, order: &[Id], roots: &[Id]) -> IdMap<Sum> {
        let mut whole: IdSet = roots.iter().copied().collect();
        let is_sum = |id| matches!(self.node(id), Node::Binary(Binary::Add | Binary::Sub, ..));
        for &id in order {
            let operands = self.node(id).operands().skip(usize::from(is_sum(id)));
            whole.extend(operands.filter(|&operand| is_sum(operand)));
        }
        // Running totals are each a whole sum, and opening them all would take quadratic time.
        let mut depths = IdMap::<usize>::default();
        for &id in order.iter().filter(|&&id| is_sum(id)) {
            let below = self.node(id).operands().next().and_then(|rest| depths.get(&rest));
            depths.insert(id, below.unwrap_or(&0) + 1);
        }
        whole.retain(|&id| self.uses(id, Uses::MOVING));
        if whole.iter().filter_map(|id| depths.get(id)).sum::<usize>() > 4 * order.len() {
            return IdMap::default();
        }
        whole.into_iter().filter_map(|id| Some((id, Sum::new(self, id)?))).collect()
    }

    /// `roots` with their long sums factored, if they have many and that saves operations. Values change
    /// by rounding only.
    pub fn factored(&mut self, roots: &[Id]) -> Vec<Id> {
        let order = self.walk(roots, |_| true);
        let mut sums = self.long_sums(&order, roots);
        if sums.values().map(|sum| sum.scaled.len()).sum::<usize>() < FEWEST_TERMS {
            return roots.to_vec();
        }
        let mut counts = FxHashMap::<Factor, usize>::default();
        for &factor in sums.values().flat_map(|sum| &sum.scaled).flat_map(|(_, factors)| factors) {
            *counts.entry(factor).or_default() += 1;
        }
        for sum in sums.values_mut() {
            sum.common.sort_by_key(|&(id, divides)| (self.uses(id, Uses::MOVING), divides));
            for (_, factors) in &mut sum.scaled {
                let is_steady = |id| !self.uses(id, Uses::MOVING);
                factors.sort_by_key(|own| (is_steady(own.0), Reverse(counts[own]), own.1));
            }
        }
        let mut new = NodeValues::new(&order, Id::NAN);
        for &id in &order {
            let node = self.node(id).map(|operand| new[operand]);
            let built = sums.remove(&id).map(|sum| sum.build(self, |operand| new[operand]));
            new.set(id, built.unwrap_or_else(|| self.build(node)));
        }
        let factored: Vec<Id> = roots.iter().map(|&root| new[root]).collect();
        let operations = |nodes: &[Id]| {
            nodes.iter().filter(|&&id| self.node(id).operands().next().is_some()).count()
        };
        let saves = operations(&self.walk(&factored, |_| true)) < operations(&order);
        if saves { factored } else { roots.to_vec() }
    }
}
