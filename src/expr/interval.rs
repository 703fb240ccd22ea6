//! Interval arithmetic (Moore 1966), written as nodes of the graph: bounds on an expression, from
//! bounds on its parts. Rounding is not directed, since the bounds only choose step sizes.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Binary, Graph, Id, IdMap, Node, Special, Unary, Uses};

/// The ends are NaN where no bound is known.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub low: Id,
    pub high: Id,
}

impl Interval {
    pub fn point(value: Id) -> Self {
        Self { low: value, high: value }
    }

    /// The least interval that holds all the values.
    pub fn hull(graph: &mut Graph, values: impl IntoIterator<Item = Id>) -> Self {
        let mut distinct: Vec<Id> = values.into_iter().collect();
        distinct.sort_unstable();
        distinct.dedup();
        let widen = |so_far: Self, next: Self| Self {
            low: graph.min(so_far.low, next.low),
            high: graph.max(so_far.high, next.high),
        };
        distinct.into_iter().map(Self::point).reduce(widen).unwrap_or(Self::point(Id::NAN))
    }

    /// The bounds of the absolute value.
    pub fn magnitude(self, graph: &mut Graph) -> Self {
        let (above, below) = (self.low, graph.neg(self.high));
        let [least, most] = [above, below].map(|end| graph.neg(end));
        let nearest = graph.max(above, below);
        Self { low: graph.max(nearest, Id::ZERO), high: graph.max(least, most) }
    }

    fn ends(self) -> [Id; 2] {
        [self.low, self.high]
    }

    /// Through a function that never falls.
    fn rising(self, mut function: impl FnMut(Id) -> Id) -> Self {
        Self { low: function(self.low), high: function(self.high) }
    }

    /// Through an operation whose extremes lie at the corners.
    fn corners(self, graph: &mut Graph, op: Binary, other: Self) -> Self {
        let pairs = self.ends().into_iter().flat_map(|a| other.ends().map(|b| (a, b)));
        let values: Vec<Id> = pairs.map(|(a, b)| graph.binary(op, a, b)).collect();
        Self::hull(graph, values)
    }

    /// Whether the interval holds `angle` plus a whole number of turns.
    fn passes(self, graph: &mut Graph, angle: f64) -> Id {
        let Self { low, high } = self.rising(|end| {
            let offset = graph.constant(-angle / TAU);
            let turns = graph.weighted(offset, [(1.0 / TAU, end)]);
            graph.unary(Unary::Floor, turns)
        });
        graph.less(low, high)
    }

    fn unary(self, graph: &mut Graph, op: Unary) -> Self {
        match op {
            Unary::Neg => Self { low: graph.neg(self.high), high: graph.neg(self.low) },
            Unary::Exp | Unary::Tanh | Unary::Floor => self.rising(|end| graph.unary(op, end)),
            Unary::Log | Unary::Sqrt => self.rising(|end| {
                let end = graph.max(end, Id::ZERO);
                graph.unary(op, end)
            }),
            Unary::Sin | Unary::Cos => {
                let crest = if op == Unary::Sin { FRAC_PI_2 } else { 0.0 };
                let values = self.ends().map(|end| graph.unary(op, end));
                let (ends, minus_one) = (Self::hull(graph, values), graph.constant(-1.0));
                let [top, bottom] = [crest, crest + PI].map(|angle| self.passes(graph, angle));
                Self {
                    low: graph.select(bottom, minus_one, ends.low),
                    high: graph.select(top, Id::ONE, ends.high),
                }
            }
            Unary::Special(Special::LogGamma(_)) => {
                // Between its ends it dips by little, so long as it passes no pole.
                let values = self.ends().map(|end| graph.unary(op, end));
                let positive = graph.less(Id::ZERO, self.low);
                Self::hull(graph, values).rising(|end| graph.select(positive, end, Id::NAN))
            }
            Unary::Special(_) => {
                let values = self.ends().map(|end| graph.unary(op, end));
                Self::hull(graph, values)
            }
            Unary::Lookup(..) => {
                let (fixed, value) =
                    (graph.binary(Binary::Equal, self.low, self.high), graph.unary(op, self.low));
                let known = graph.select(fixed, value, Id::NAN);
                if op.is_staircase() {
                    self.rising(|end| graph.unary(op, end))
                } else {
                    Self::point(known)
                }
            }
            Unary::Size => self.magnitude(graph),
            Unary::Machine(_) => Self::point(Id::NAN),
            Unary::Finite => {
                let [low, high] = self.ends().map(|end| graph.unary(op, end));
                Self { low: graph.and(low, high), high: Id::ONE }
            }
        }
    }

    fn straddles_zero(self, graph: &mut Graph) -> Id {
        let (below, above) = (graph.less(self.low, Id::ZERO), graph.less(Id::ZERO, self.high));
        graph.and(below, above)
    }

    fn binary(self, graph: &mut Graph, op: Binary, other: Self) -> Self {
        match op {
            Binary::Add => {
                Self { low: graph.add(self.low, other.low), high: graph.add(self.high, other.high) }
            }
            Binary::Sub => {
                Self { low: graph.sub(self.low, other.high), high: graph.sub(self.high, other.low) }
            }
            Binary::Mul | Binary::Larger | Binary::Smaller => self.corners(graph, op, other),
            Binary::Div if other.low == other.high => self.corners(graph, op, other),
            Binary::Div => {
                let pole = other.straddles_zero(graph);
                self.corners(graph, op, other).rising(|end| graph.select(pole, Id::NAN, end))
            }
            Binary::Pow => self.power(graph, other),
            Binary::Less | Binary::LessEqual => Self {
                low: graph.binary(op, self.high, other.low),
                high: graph.binary(op, self.low, other.high),
            },
            Binary::Equal => {
                let at_most = self.binary(graph, Binary::LessEqual, other);
                let at_least = other.binary(graph, Binary::LessEqual, self);
                Self {
                    low: graph.and(at_most.low, at_least.low),
                    high: graph.and(at_most.high, at_least.high),
                }
            }
        }
    }

    /// Only a whole power takes a negative base, and only an odd one keeps its sign.
    fn power(self, graph: &mut Graph, exponent: Self) -> Self {
        let sizes = self.magnitude(graph).corners(graph, Binary::Pow, exponent);
        let half = graph.scale(0.5, exponent.low);
        let whole = graph.unary(Unary::Floor, half);
        let (rest, one_half) = (graph.sub(half, whole), graph.constant(0.5));
        let odd = graph.binary(Binary::Equal, rest, one_half);
        let [partly, wholly] = self.ends().map(|end| {
            let negative = graph.less(end, Id::ZERO);
            graph.and(odd, negative)
        });
        let negated = sizes.unary(graph, Unary::Neg);
        Self {
            low: graph.select(partly, negated.low, sizes.low),
            high: graph.select(wholly, negated.high, sizes.high),
        }
    }

    /// `self` bounds a truth value. Where that leaves the choice open, the result holds both.
    fn select(self, graph: &mut Graph, yes: Self, no: Self) -> Self {
        let either = Self { low: graph.min(yes.low, no.low), high: graph.max(yes.high, no.high) };
        let [low, high] = [0, 1].map(|end| {
            let open = if self.low == self.high { no } else { either };
            let unless_sure = graph.select(self.high, open.ends()[end], no.ends()[end]);
            graph.select(self.low, yes.ends()[end], unless_sure)
        });
        Self { low, high }
    }
}

impl Graph {
    /// Bounds on each root within a step. `known` must have those of the moving leaves, and may have
    /// those of larger parts.
    pub fn enclose(&mut self, roots: &[Id], known: &IdMap<Interval>) -> Vec<Interval> {
        let mut bounds = known.clone();
        for id in self.walk(roots, |id| self.uses(id, Uses::MOVING) && !known.contains_key(&id)) {
            let interval = match self.node(id) {
                _ if known.contains_key(&id) => continue,
                _ if !self.uses(id, Uses::MOVING) => Interval::point(id),
                Node::Constant(_) | Node::Leaf(_) => Interval::point(Id::NAN),
                Node::Unary(op, a) => bounds[&a].unary(self, op),
                Node::Binary(Binary::Mul, a, b) if a == b => {
                    bounds[&a].magnitude(self).rising(|end| self.mul(end, end))
                }
                Node::Binary(op, a, b) => bounds[&a].binary(self, op, bounds[&b]),
                Node::Select(condition, a, b) => {
                    bounds[&condition].select(self, bounds[&a], bounds[&b])
                }
            };
            bounds.insert(id, interval);
        }
        roots.iter().map(|root| bounds[root]).collect()
    }
}
