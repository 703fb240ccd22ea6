//! The shared expression graph: equal expressions are one node.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::node::{Binary, Id, Leaf, Node, Unary, Uses, select};
use super::walk::NodeValues;
use super::{Machine, Precision, Series, Special};

pub type IdMap<T> = FxHashMap<Id, T>;
pub type IdSet = FxHashSet<Id>;

/// Whole powers up to this become products, which are smooth at 0 and below.
const MAX_EXPANDED_POWER: f64 = 64.0;

#[derive(Clone, Debug)]
pub struct Graph {
    /// With each node, the first binary one of which it is the later operand, or else `Id::ZERO`. Most
    /// nodes have only one such reader, which is then found without hashing, in memory that is still cached.
    nodes: Vec<(Node, Uses, Id)>,
    ids: FxHashMap<Node, Id>,
    /// The other binary nodes have a table with smaller entries. See [`pair`].
    pairs: FxHashMap<(Binary, Id, Id), Id>,
    /// The states that only events change.
    stepwise: FxHashSet<usize>,
    pub(super) series: Vec<Arc<Series>>,
}

/// A product is the same node whichever factor comes first.
fn pair(op: Binary, a: Id, b: Id) -> (Binary, Id, Id) {
    if op == Binary::Mul && b < a { (op, b, a) } else { (op, a, b) }
}

impl Default for Graph {
    fn default() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            ids: FxHashMap::default(),
            pairs: FxHashMap::default(),
            stepwise: FxHashSet::default(),
            series: Vec::new(),
        };
        let fixed = [0.0, 1.0, f64::NAN].map(|value| graph.constant(value));
        assert_eq!((fixed, graph.leaf(Leaf::Time)), ([Id::ZERO, Id::ONE, Id::NAN], Id::TIME));
        graph
    }
}

impl Graph {
    /// Passes that can multiply the size of a graph stop here, near 300 MB.
    pub const MAX_NODES: usize = 3_000_000;

    pub fn is_full(&self) -> bool {
        self.nodes.len() > Self::MAX_NODES
    }

    /// An id that no node has, for each number.
    pub(super) fn beyond(&self, number: usize) -> Id {
        Id((self.nodes.len() + number) as u32)
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id.0 as usize].0
    }

    /// Whether `id` depends on any leaf of these kinds.
    pub fn uses(&self, id: Id, kinds: Uses) -> bool {
        self.nodes[id.0 as usize].1.any(kinds)
    }

    /// Notes that a state's derivative is 0, so that only events change it.
    pub fn mark_stepwise(&mut self, state: usize) {
        self.stepwise.insert(state);
    }

    /// Whether `id` changes between jumps. Unlike [`Uses::FLOWING`], this knows the stepwise states.
    pub fn changes_continuously(&self, id: Id) -> bool {
        let flows = |id| self.uses(id, Uses::FLOWING);
        self.walk(&[id], flows).into_iter().any(|id| match self.node(id) {
            Node::Leaf(Leaf::State(state) | Leaf::Delayed { state, .. }) => {
                !self.stepwise.contains(&state)
            }
            node => node == Node::Leaf(Leaf::Time),
        })
    }

    pub fn as_constant(&self, id: Id) -> Option<f64> {
        match self.node(id) {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub(super) fn intern(&mut self, node: Node) -> Id {
        let node = self.in_one_precision(node);
        let next = Id(self.nodes.len() as u32);
        let id = match node {
            Node::Binary(op, a, b) => self.intern_pair(pair(op, a, b), next),
            _ => *self.ids.entry(node).or_insert(next),
        };
        if id != next {
            return id;
        }
        let of = |id: Id| self.nodes[id.0 as usize].1;
        let uses = match node {
            Node::Leaf(leaf) => Uses::of_leaf(leaf),
            Node::Unary(Unary::Exp | Unary::Special(Special::Expm1), a) => {
                of(a) | Uses::EXPONENTIAL
            }
            Node::Unary(Unary::Machine(Machine::To(precision)), a) => match precision {
                Precision::Single => of(a) | Uses::SINGLE,
                Precision::Double => of(a).without(Uses::SINGLE),
            },
            Node::Select(condition, a, b) => of(condition).stepped() | of(a) | of(b),
            Node::Constant(_) | Node::Unary(..) | Node::Binary(..) => {
                node.operands().fold(Uses::default(), |uses, id| uses | of(id))
            }
        };
        let is_still = node.is_step() || self.is_held(node);
        self.nodes.push((node, if is_still { uses.stepped() } else { uses }, Id::ZERO));
        id
    }

    /// The id of a binary node, which is `next` if it is new.
    fn intern_pair(&mut self, key: (Binary, Id, Id), next: Id) -> Id {
        let later = key.1.max(key.2).index();
        match self.nodes[later].2 {
            Id::ZERO => self.nodes[later].2 = next,
            first if matches!(self.node(first), Node::Binary(op, a, b) if pair(op, a, b) == key) => {
            }
            _ => return *self.pairs.entry(key).or_insert(next),
        }
        self.nodes[later].2
    }

    pub fn constant(&mut self, value: f64) -> Id {
        // Adding 0 turns −0 into 0.
        self.intern(Node::Constant(if value.is_nan() { f64::NAN } else { value + 0.0 }.to_bits()))
    }

    pub fn leaf(&mut self, leaf: Leaf) -> Id {
        self.intern(Node::Leaf(leaf))
    }

    pub fn state(&mut self, index: usize) -> Id {
        self.leaf(Leaf::State(index))
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        match (op, self.node(a)) {
            (_, Node::Constant(bits)) => {
                self.constant(op.apply(f64::from_bits(bits), &self.series))
            }
            (Unary::Neg, Node::Unary(Unary::Neg, inner)) => inner,
            _ => self.intern(Node::Unary(op, a)),
        }
    }

    /// Simplifies only in ways that keep the order in which the user's terms are summed.
    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        use Binary::{Add, Div, Mul, Pow, Sub};
        let negated = |id| match self.node(id) {
            Node::Unary(Unary::Neg, inner) => Some(inner),
            _ => None,
        };
        match (op, self.as_constant(a), self.as_constant(b), negated(a), negated(b)) {
            (_, Some(x), Some(y), ..) => self.constant(op.apply(x, y)),
            (Add | Sub, _, Some(0.0), ..) | (Mul | Div | Pow, _, Some(1.0), ..) => a,
            (Add, Some(0.0), ..) | (Mul, Some(1.0), ..) => b,
            (Mul | Div, Some(0.0), ..) | (Mul, _, Some(0.0), ..) => Id::ZERO,
            (Sub, Some(0.0), ..) | (Mul, Some(-1.0), ..) => self.neg(b),
            (Mul | Div, _, Some(-1.0), ..) => self.neg(a),
            (Add, .., Some(b)) => self.sub(a, b),
            (Sub, .., Some(b)) => self.add(a, b),
            (Mul | Div, .., Some(a), _) => {
                let positive = self.binary(op, a, b);
                self.neg(positive)
            }
            (Mul | Div, .., Some(b)) => {
                let positive = self.binary(op, a, b);
                self.neg(positive)
            }
            (Pow, _, Some(0.5), ..) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(n), ..) if n.fract() == 0.0 && n.abs() <= MAX_EXPANDED_POWER => {
                self.whole_power(a, n as i32)
            }
            _ => self.intern(Node::Binary(op, a, b)),
        }
    }

    fn whole_power(&mut self, base: Id, n: i32) -> Id {
        if n == 0 {
            return Id::ONE;
        }
        if n < 0 {
            let power = self.whole_power(base, -n);
            return self.div(Id::ONE, power);
        }
        let half = self.whole_power(base, n / 2);
        let even = self.mul(half, half);
        if n % 2 == 1 { self.mul(even, base) } else { even }
    }

    pub fn select(&mut self, condition: Id, yes: Id, no: Id) -> Id {
        match self.as_constant(condition).map(|c| select(c, 1.0, 0.0)) {
            Some(1.0) => yes,
            Some(0.0) => no,
            Some(_) => Id::NAN,
            None if yes == no => yes,
            None => self.intern(Node::Select(condition, yes, no)),
        }
    }

    /// The simplified form of `node`.
    pub fn build(&mut self, node: Node) -> Id {
        match node {
            Node::Constant(_) | Node::Leaf(_) => self.intern(node),
            Node::Unary(op, a) => self.unary(op, a),
            Node::Binary(op, a, b) => self.binary(op, a, b),
            Node::Select(condition, a, b) => self.select(condition, a, b),
        }
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Add, a, b)
    }

    pub fn sub(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Sub, a, b)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Mul, a, b)
    }

    pub fn div(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Div, a, b)
    }

    pub fn neg(&mut self, a: Id) -> Id {
        self.unary(Unary::Neg, a)
    }

    pub fn scale(&mut self, factor: f64, a: Id) -> Id {
        let factor = self.constant(factor);
        self.mul(factor, a)
    }

    pub fn less(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Less, a, b)
    }

    pub fn is_zero(&mut self, a: Id) -> Id {
        self.binary(Binary::Equal, a, Id::ZERO)
    }

    /// `not`, `and` and `or` take truth values: 0 or 1.
    pub fn not(&mut self, a: Id) -> Id {
        self.sub(Id::ONE, a)
    }

    pub fn and(&mut self, a: Id, b: Id) -> Id {
        self.select(a, b, Id::ZERO)
    }

    pub fn or(&mut self, a: Id, b: Id) -> Id {
        self.select(a, Id::ONE, b)
    }

    pub fn abs(&mut self, a: Id) -> Id {
        let (negative, negated) = (self.less(a, Id::ZERO), self.neg(a));
        self.select(negative, negated, a)
    }

    pub fn max(&mut self, a: Id, b: Id) -> Id {
        let smaller = self.less(a, b);
        self.select(smaller, b, a)
    }

    pub fn min(&mut self, a: Id, b: Id) -> Id {
        let smaller = self.less(a, b);
        self.select(smaller, a, b)
    }

    /// |a|, for weighing errors: it has no derivative and no switch.
    pub fn size(&mut self, a: Id) -> Id {
        match self.node(a) {
            Node::Unary(Unary::Size | Unary::Exp | Unary::Sqrt, _) => a,
            Node::Unary(Unary::Neg, inner) => self.size(inner),
            _ => self.unary(Unary::Size, a),
        }
    }

    /// max(a, 0) as the input of an iteration. It has no derivative, and what is computed from such
    /// values alone has no switch and no edge. Nor has it a Taylor series.
    pub fn held(&mut self, a: Id) -> Id {
        let positive = self.binary(Binary::Larger, a, Id::ZERO);
        self.unary(Unary::Size, positive)
    }

    /// Whether a node was made by [`Self::held`].
    pub fn is_held(&self, node: Node) -> bool {
        let Node::Unary(Unary::Size, inner) = node else { return false };
        matches!(self.node(inner), Node::Binary(Binary::Larger, _, Id::ZERO))
    }

    /// `value` where it is finite, else `otherwise`.
    pub fn finite_or(&mut self, value: Id, otherwise: Id) -> Id {
        let finite = self.unary(Unary::Finite, value);
        self.select(finite, value, otherwise)
    }

    pub fn sum(&mut self, terms: impl IntoIterator<Item = Id>) -> Id {
        terms.into_iter().fold(Id::ZERO, |sum, term| self.add(sum, term))
    }

    /// `start + Σ a·b`.
    pub fn dot(&mut self, start: Id, pairs: impl IntoIterator<Item = (Id, Id)>) -> Id {
        pairs.into_iter().fold(start, |sum, (a, b)| {
            let product = self.mul(a, b);
            self.add(sum, product)
        })
    }

    /// `start + Σ weight·term`.
    pub fn weighted(&mut self, start: Id, terms: impl IntoIterator<Item = (f64, Id)>) -> Id {
        terms.into_iter().fold(start, |sum, (weight, term)| {
            let product = self.scale(weight, term);
            self.add(sum, product)
        })
    }

    /// The nodes under `roots` that change within a step, operands first.
    pub fn moving_nodes(&self, roots: &[Id]) -> Vec<Id> {
        let mut nodes = self.walk(roots, |id| self.uses(id, Uses::MOVING));
        nodes.retain(|&id| self.uses(id, Uses::MOVING));
        nodes
    }

    pub fn leaves(&self, roots: &[Id]) -> Vec<(Id, Leaf)> {
        let leaf = |id| match self.node(id) {
            Node::Leaf(leaf) => Some((id, leaf)),
            _ => None,
        };
        self.walk(roots, |_| true).into_iter().filter_map(leaf).collect()
    }

    /// The largest parts of `roots` that stay the same through a step, constants aside.
    pub fn steady_parts(&self, roots: &[Id]) -> Vec<Id> {
        let mut parts = self.walk(roots, |id| self.uses(id, Uses::MOVING));
        parts.retain(|&id| !self.uses(id, Uses::MOVING) && self.as_constant(id).is_none());
        parts
    }

    /// Rebuilds `roots` from the leaves up. `rule` sees each node with its operands rebuilt, and
    /// may give another in its place.
    pub fn rewrite(
        &mut self,
        roots: &[Id],
        rule: &mut dyn FnMut(&mut Self, Node) -> Option<Id>,
    ) -> Vec<Id> {
        let order = self.walk(roots, |_| true);
        let mut new = NodeValues::new(&order, Id::NAN);
        for id in order {
            let node = match self.node(id) {
                Node::Leaf(Leaf::Delayed { state, order, lag }) => {
                    Node::Leaf(Leaf::Delayed { state, order, lag: self.rewrite(&[lag], rule)[0] })
                }
                node => node.map(|operand| new[operand]),
            };
            let rebuilt = rule(self, node).or_else(|| (node == self.node(id)).then_some(id));
            new.set(id, rebuilt.unwrap_or_else(|| self.build(node)));
        }
        roots.iter().map(|&root| new[root]).collect()
    }

    /// Replaces whole parts, all at once. Of two that hold each other, the larger counts.
    pub fn replace(&mut self, roots: &[Id], mut new: IdMap<Id>) -> Vec<Id> {
        if new.is_empty() {
            return roots.to_vec();
        }
        for id in self.walk(roots, |id| !new.contains_key(&id)) {
            if !new.contains_key(&id) {
                let node = self.node(id).map(|operand| new[&operand]);
                new.insert(id, if node == self.node(id) { id } else { self.build(node) });
            }
        }
        roots.iter().map(|root| new[root]).collect()
    }

    /// A new graph with `roots` alone, in which `leaf` gives the node for each of their leaves.
    pub fn extract(
        &self,
        roots: &[Id],
        mut leaf: impl FnMut(&mut Self, Id) -> Id,
    ) -> (Self, IdMap<Id>) {
        let mut graph = Self { series: self.series.clone(), ..Self::default() };
        let mut new = IdMap::default();
        for id in self.walk(roots, |_| true) {
            let copy = match self.node(id) {
                Node::Leaf(_) => leaf(&mut graph, id),
                node => graph.build(node.map(|operand| new[&operand])),
            };
            new.insert(id, copy);
        }
        (graph, new)
    }

    /// Replaces leaves, all at once.
    pub fn substitute(
        &mut self,
        roots: &[Id],
        mut rule: impl FnMut(&mut Self, Leaf) -> Option<Id>,
    ) -> Vec<Id> {
        self.rewrite(roots, &mut |graph, node| match node {
            Node::Leaf(leaf) => rule(graph, leaf),
            _ => None,
        })
    }

    /// `roots` with parameter `i` replaced by `values[i]`.
    pub fn with_parameters(&mut self, roots: &[Id], values: &[Id]) -> Vec<Id> {
        self.substitute(roots, |_, leaf| match leaf {
            Leaf::Parameter(index) => values.get(index).copied(),
            _ => None,
        })
    }

    /// `roots` with state `i`, now and in the past, replaced by `values[i]`.
    pub fn with_states(&mut self, roots: &[Id], values: &[Id]) -> Vec<Id> {
        self.substitute(roots, |_, leaf| match leaf {
            Leaf::State(state) | Leaf::Delayed { state, .. } => Some(values[state]),
            Leaf::Time
            | Leaf::Parameter(_)
            | Leaf::Discrete(_)
            | Leaf::Captured(_)
            | Leaf::Solved { .. }
            | Leaf::Local(_) => None,
        })
    }

    /// Evaluates without compiling: for checks that are made once.
    pub fn evaluate(&self, roots: &[Id], leaf: impl Fn(Leaf) -> f64) -> Vec<f64> {
        let order = self.walk(roots, |_| true);
        let mut values = NodeValues::new(&order, f64::NAN);
        for id in order {
            let value = match self.node(id) {
                Node::Leaf(which) => leaf(which),
                node => node.evaluate(&self.series, |operand| values[operand]),
            };
            values.set(id, value);
        }
        roots.iter().map(|&root| values[root]).collect()
    }
}
