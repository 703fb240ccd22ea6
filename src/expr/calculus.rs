//! Exact derivatives, as new nodes of the graph.

use super::{Binary, Graph, Id, IdMap, Leaf, Node, NodeValues, Unary, Uses};

/// An entry of a sparse matrix that is not identically 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub row: usize,
    pub column: usize,
    pub value: Id,
}

/// Knows how fast parameters, and whatever is solved from them, change along numbered directions.
pub trait Rates {
    fn rate(&mut self, graph: &mut Graph, direction: usize, leaf: Id) -> Id;
}

impl Graph {
    /// The rate of change of each root when the leaves change at the given rates; leaves that are
    /// not listed stand still. At a switch this is the derivative of the branch taken.
    pub fn derive(&mut self, roots: &[Id], rates: &IdMap<Id>) -> Vec<Id> {
        let order = self.walk(roots, |_| true);
        let mut known = NodeValues::new(&order, Id::ZERO);
        for id in order {
            let given = rates.get(&id).copied();
            known.set(id, self.rate_of(id, &known).or(given).unwrap_or(Id::ZERO));
        }
        roots.iter().map(|&root| known[root]).collect()
    }

    pub fn partial(&mut self, root: Id, leaf: Id) -> Id {
        self.derive(&[root], &IdMap::from_iter([(leaf, Id::ONE)]))[0]
    }

    /// ∂roots/∂leaves, column by column. A column visits only the nodes that its leaf reaches.
    pub fn jacobian(&mut self, roots: &[Id], leaves: &[Id]) -> Vec<Entry> {
        let order = self.walk(roots, |_| true);
        let mut places = NodeValues::new(&order, 0);
        order.iter().enumerate().for_each(|(place, &id)| places.set(id, place));
        let mut edges: Vec<(usize, usize)> = Vec::new();
        for (reader, &id) in order.iter().enumerate() {
            edges.extend(self.node(id).operands().map(|operand| (places[operand], reader)));
        }
        edges.sort_unstable();
        let mut readers = vec![&edges[..0]; order.len()];
        edges.chunk_by(|a, b| a.0 == b.0).for_each(|same| readers[same[0].0] = same);

        let (mut rates, mut entries) = (NodeValues::new(&order, Id::ZERO), Vec::new());
        let mut due = vec![0u64; order.len().div_ceil(64)];
        let mark = |due: &mut [u64], place: usize| due[place / 64] |= 1 << (place % 64);
        for (column, &leaf) in leaves.iter().enumerate() {
            let Ok(first) = order.binary_search(&leaf) else { continue };
            order
                .binary_search(&Id::NAN)
                .into_iter()
                .chain([first])
                .for_each(|k| mark(&mut due, k));
            let mut moved = Vec::new();
            for word in 0..due.len() {
                while due[word] != 0 {
                    let place = 64 * word + due[word].trailing_zeros() as usize;
                    due[word] &= due[word] - 1;
                    let id = order[place];
                    let rate = if id == leaf { Some(Id::ONE) } else { self.rate_of(id, &rates) };
                    if let Some(rate) = rate.filter(|&rate| rate != Id::ZERO) {
                        rates.set(id, rate);
                        moved.push(id);
                        readers[place].iter().for_each(|&(_, reader)| mark(&mut due, reader));
                    }
                }
            }
            let slopes = roots.iter().map(|&root| rates[root]).enumerate();
            let nonzero = slopes.filter(|&(_, value)| value != Id::ZERO);
            entries.extend(nonzero.map(|(row, value)| Entry { row, column, value }));
            moved.into_iter().for_each(|id| rates.set(id, Id::ZERO));
        }
        entries
    }

    /// The derivative of Σ weight·root in each of `leaves`, by one sweep from the roots down. The weights
    /// stand still. Where `value` knows the condition of a switch, only the branch taken is entered.
    pub fn gradient(
        &mut self,
        weighted: &[(Id, Id)],
        leaves: &[Id],
        value: impl Fn(Id) -> Option<f64>,
    ) -> Vec<Id> {
        let order = self.walk(&Vec::from_iter(weighted.iter().map(|&(root, _)| root)), |_| true);
        let mut weights = NodeValues::new(&order, Id::ZERO);
        weighted.iter().for_each(|&(root, by)| weights.set(root, self.add(weights[root], by)));
        for &id in order.iter().rev() {
            let (node, weight) = (self.node(id), weights[id]);
            if weight == Id::ZERO || node.is_step() {
                continue;
            }
            for (which, operand) in node.operands().enumerate() {
                let only = |own: usize| if own == which { weight } else { Id::ZERO };
                let share = match node {
                    _ if self.as_constant(operand).is_some() => continue,
                    Node::Unary(op, a) => self.derive_unary(op, id, a, weight),
                    Node::Binary(op, a, b) => {
                        self.derive_binary(op, id, [a, b], [only(0), only(1)])
                    }
                    Node::Select(condition, ..) => {
                        let condition = value(condition).map_or(condition, |x| self.constant(x));
                        self.select(condition, only(1), only(2))
                    }
                    Node::Constant(_) | Node::Leaf(_) => continue,
                };
                weights.set(operand, self.add(weights[operand], share));
            }
        }
        let of = |leaf: &Id| order.binary_search(leaf).map_or(Id::ZERO, |_| weights[*leaf]);
        leaves.iter().map(of).collect()
    }

    /// Whether `root` is a sum of time and the states, with weights that stay the same through a step.
    pub fn is_affine(&self, root: Id) -> bool {
        let moves = |id| self.uses(id, Uses::MOVING);
        self.moving_nodes(&[root]).into_iter().all(|id| match self.node(id) {
            Node::Leaf(leaf) => matches!(leaf, Leaf::Time | Leaf::State(_)),
            Node::Unary(Unary::Neg, _) | Node::Binary(Binary::Add | Binary::Sub, ..) => true,
            Node::Binary(Binary::Mul, a, b) => !(moves(a) && moves(b)),
            Node::Binary(Binary::Div, _, steady) | Node::Select(steady, ..) => !moves(steady),
            _ => false,
        })
    }

    /// The rate of a node from those of its operands, if any moves.
    fn rate_of(&mut self, id: Id, rates: &NodeValues<Id>) -> Option<Id> {
        match self.node(id) {
            // A missing value has no derivative, least of all 0.
            _ if id == Id::NAN => Some(Id::NAN),
            // The commonest case by far: a long sum, in which one term moves.
            Node::Binary(Binary::Add | Binary::Sub, a, b) if rates[b] == Id::ZERO => {
                Some(rates[a]).filter(|&rate| rate != Id::ZERO)
            }
            node if node.is_step() || node.operands().all(|own| rates[own] == Id::ZERO) => None,
            Node::Unary(op, a) => Some(self.derive_unary(op, id, a, rates[a])),
            Node::Binary(op, a, b) => {
                Some(self.derive_binary(op, id, [a, b], [rates[a], rates[b]]))
            }
            Node::Select(condition, a, b) => Some(self.select(condition, rates[a], rates[b])),
            Node::Constant(_) | Node::Leaf(_) => None,
        }
    }

    fn derive_unary(&mut self, op: Unary, result: Id, a: Id, da: Id) -> Id {
        let slope = match op {
            Unary::Neg => return self.neg(da),
            Unary::Log => return self.div(da, a),
            Unary::Sqrt => {
                let twice = self.scale(2.0, result);
                let rate = self.div(da, twice);
                return self.zero_if_still(da, rate);
            }
            Unary::Special(function) => {
                let slope = function.slope(self, a);
                let rate = self.mul(slope, da);
                return if function.has_edge() { self.zero_if_still(da, rate) } else { rate };
            }
            Unary::Exp => result,
            Unary::Sin => self.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, a);
                self.neg(sine)
            }
            Unary::Tanh => {
                let square = self.mul(result, result);
                self.sub(Id::ONE, square)
            }
            Unary::Floor | Unary::Finite | Unary::Size | Unary::Lookup(..) | Unary::Machine(_) => {
                Id::ZERO
            }
        };
        self.mul(slope, da)
    }

    fn derive_binary(&mut self, op: Binary, result: Id, [a, b]: [Id; 2], [da, db]: [Id; 2]) -> Id {
        match op {
            Binary::Add | Binary::Sub => self.binary(op, da, db),
            Binary::Mul => self.dot(Id::ZERO, [(da, b), (a, db)]),
            Binary::Div => {
                let mut correction = self.mul(result, db);
                if self.uses(b, Uses::EXPONENTIAL) {
                    correction = self.zero_if_overflowed(b, correction);
                }
                let numerator = self.sub(da, correction);
                self.div(numerator, b)
            }
            Binary::Pow => {
                let lower = self.sub(b, Id::ONE);
                let power = self.binary(Binary::Pow, a, lower);
                let slope = self.mul(b, power);
                let by_base = self.mul(slope, da);
                let by_base = self.zero_if_still(da, by_base);
                // a^b·log a tends to 0 with a.
                let log = self.unary(Unary::Log, a);
                let slope = self.mul(result, log);
                let slope = self.zero_if_still(result, slope);
                let by_exponent = self.mul(slope, db);
                let by_exponent = self.zero_if_still(db, by_exponent);
                self.add(by_base, by_exponent)
            }
            Binary::Less | Binary::LessEqual | Binary::Equal | Binary::Larger | Binary::Smaller => {
                Id::ZERO
            }
        }
    }

    /// A part of the derivative of a quotient. Where an `exp` in the `divisor` is about to overflow,
    /// its derivative does so first, while the quotient is flat at 0.
    fn zero_if_overflowed(&mut self, divisor: Id, part: Id) -> Id {
        let (size, huge) = (self.unary(Unary::Size, divisor), self.constant(1e200));
        let overflowed = self.less(huge, size);
        let vanishing = self.select(overflowed, Id::ZERO, part);
        self.finite_or(part, vanishing)
    }

    /// `product`, of `factor` and a slope that may be infinite, with 0·∞ read as 0.
    fn zero_if_still(&mut self, factor: Id, product: Id) -> Id {
        let vanishing = self.select(factor, product, Id::ZERO);
        if vanishing == product { product } else { self.finite_or(product, vanishing) }
    }
}
