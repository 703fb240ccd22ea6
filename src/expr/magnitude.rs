//! How large an expression's terms are, and how much of its value can be rounding.

use super::{Binary, Graph, Id, IdMap, Node, Unary, Uses};

/// The way into a segment of a series is a difference of large times, but the series is no less
/// accurate late in a run. So its terms count for only this share, which covers their rounding.
const SEGMENT_SHARE: f64 = 1e-3;

impl Graph {
    /// The size of the terms that make up each root: the scale of its errors where they cancel.
    pub fn sizes(&mut self, roots: &[Id]) -> Vec<Id> {
        let mut size = IdMap::default();
        for id in self.walk(roots, |id| self.uses(id, Uses::MOVING)) {
            let value = match self.node(id) {
                _ if !self.uses(id, Uses::MOVING) => self.size(id),
                Node::Binary(Binary::Sub, x, origin) if self.is_origin(origin) => {
                    let own = self.size(id);
                    self.weighted(own, [(SEGMENT_SHARE, size[&x])])
                }
                Node::Binary(Binary::Add | Binary::Sub, a, b) => self.add(size[&a], size[&b]),
                Node::Binary(Binary::Mul, a, b) => self.mul(size[&a], size[&b]),
                Node::Binary(Binary::Div, a, b) if !self.uses(b, Uses::MOVING) => {
                    self.div(size[&a], size[&b])
                }
                Node::Unary(Unary::Neg, a) => size[&a],
                Node::Unary(Unary::Sin | Unary::Cos, _) => Id::ONE,
                Node::Select(condition, a, b) => self.select(condition, size[&a], size[&b]),
                Node::Unary(
                    Unary::Exp | Unary::Log | Unary::Sqrt | Unary::Tanh | Unary::Lookup(..),
                    _,
                )
                | Node::Unary(Unary::Special(_) | Unary::Floor | Unary::Size | Unary::Finite, _)
                | Node::Binary(Binary::Div | Binary::Pow, ..)
                | Node::Binary(
                    Binary::Less
                    | Binary::LessEqual
                    | Binary::Equal
                    | Binary::Larger
                    | Binary::Smaller,
                    ..,
                )
                | Node::Unary(Unary::Machine(_), _)
                | Node::Constant(_)
                | Node::Leaf(_) => self.size(id),
            };
            size.insert(id, value);
        }
        roots.iter().map(|root| size[root]).collect()
    }

    /// A first-order bound on the rounding error of each root, in units of `f64::EPSILON`: a running
    /// error analysis, as in Higham's *Accuracy and Stability of Numerical Algorithms*, §3.3. Each
    /// leaf is uncertain by its own size. The bound is 0 where it has no finite value.
    pub fn rounding(&mut self, roots: &[Id]) -> Vec<Id> {
        let (mut error, mut singular) = (IdMap::default(), false);
        for id in self.walk(roots, |id| self.uses(id, Uses::FLOWING)) {
            let own = self.size(id);
            let value = match self.node(id) {
                _ if !self.uses(id, Uses::FLOWING) => own,
                Node::Constant(_) | Node::Leaf(_) => own,
                Node::Select(condition, a, b) => self.select(condition, error[&a], error[&b]),
                Node::Unary(op, a) => {
                    singular |= op != Unary::Neg;
                    self.unary_rounding(op, own, a, error[&a])
                }
                Node::Binary(op, a, b) => {
                    singular |= matches!(op, Binary::Div | Binary::Pow);
                    self.binary_rounding(op, own, [a, b], [error[&a], error[&b]])
                }
            };
            error.insert(id, value);
        }
        let defined =
            |root| if singular { self.finite_or(error[root], Id::ZERO) } else { error[root] };
        roots.iter().map(defined).collect()
    }

    /// `error` as a share of `value`, which may be 0 if its error is.
    fn relative(&mut self, error: Id, value: Id) -> Id {
        let (size, tiny) = (self.size(value), self.constant(f64::MIN_POSITIVE));
        let size = self.add(size, tiny);
        self.div(error, size)
    }

    fn unary_rounding(&mut self, op: Unary, own: Id, a: Id, error: Id) -> Id {
        let passed_on = match op {
            Unary::Neg | Unary::Size => return error,
            Unary::Floor | Unary::Finite | Unary::Lookup(..) | Unary::Machine(_) => Id::ZERO,
            Unary::Sin | Unary::Cos | Unary::Tanh => error,
            Unary::Exp => self.mul(own, error),
            Unary::Special(function) => {
                let slope = function.slope(self, a);
                let slope = self.size(slope);
                self.mul(slope, error)
            }
            Unary::Log => self.relative(error, a),
            Unary::Sqrt => {
                let share = self.relative(error, a);
                self.mul(own, share)
            }
        };
        self.add(own, passed_on)
    }

    fn binary_rounding(&mut self, op: Binary, own: Id, [a, b]: [Id; 2], errors: [Id; 2]) -> Id {
        let [size_a, size_b] = [a, b].map(|operand| self.size(operand));
        // An operand that is as exact as its size allows adds nothing that the other does not.
        let [exact_a, exact_b] = [errors[0] == size_a, errors[1] == size_b];
        match op {
            Binary::Add | Binary::Sub => self.add(errors[0], errors[1]),
            Binary::Mul | Binary::Div if exact_a && exact_b => own,
            Binary::Mul if exact_a => self.mul(size_a, errors[1]),
            Binary::Mul if exact_b => self.mul(errors[0], size_b),
            Binary::Mul => self.dot(Id::ZERO, [(errors[0], size_b), (size_a, errors[1])]),
            Binary::Div => {
                let above = self.dot(errors[0], (!exact_b).then_some((own, errors[1])));
                self.div(above, size_b)
            }
            Binary::Pow => {
                let share = self.relative(errors[0], a);
                let share = self.mul(size_b, share);
                self.dot(own, [(own, share)])
            }
            Binary::Less | Binary::LessEqual | Binary::Equal | Binary::Larger | Binary::Smaller => {
                own
            }
        }
    }
}
