//! Nodes in single precision, and the other operations that only a kernel's own formulas use.
//!
//! Single precision is catching: arithmetic with one single operand is single, and its other operands
//! are rounded. So a formula is written once, and its precision follows from what it is given. A constant
//! takes the precision of the operation that reads it.

use super::{Binary, Bits, Graph, Id, Node, Unary, Uses};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Precision {
    #[default]
    Double,
    Single,
}

/// No model holds these, and they have no derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Machine {
    To(Precision),
    OnBits(Bits),
}

impl Machine {
    pub(super) fn apply(self, x: f64) -> f64 {
        match self {
            Self::To(Precision::Double) => x,
            Self::To(Precision::Single) => f64::from(x as f32),
            Self::OnBits(op) => f64::from_bits(op.apply(x.to_bits())),
        }
    }
}

impl Node {
    fn has_single_form(self) -> bool {
        use Binary::{Add, Div, Larger, Mul, Smaller, Sub};
        matches!(
            self,
            Self::Binary(Add | Sub | Mul | Div | Larger | Smaller, ..)
                | Self::Unary(Unary::Neg | Unary::Size | Unary::Machine(_), _)
                | Self::Select(..)
        )
    }
}

impl Graph {
    pub fn precision(&self, id: Id) -> Precision {
        if self.uses(id, Uses::SINGLE) { Precision::Single } else { Precision::Double }
    }

    pub fn convert(&mut self, id: Id, to: Precision) -> Id {
        match self.node(id) {
            _ if self.precision(id) == to => id,
            Node::Constant(_) => id,
            _ => self.unary(Unary::Machine(Machine::To(to)), id),
        }
    }

    pub fn widen(&mut self, id: Id) -> Id {
        self.convert(id, Precision::Double)
    }

    /// `node` with all its operands in one precision.
    pub(super) fn in_one_precision(&mut self, node: Node) -> Node {
        if !node.operands().any(|operand| self.uses(operand, Uses::SINGLE)) {
            return node;
        }
        let precision = if node.has_single_form() { Precision::Single } else { Precision::Double };
        let has_weight =
            precision == Precision::Double || matches!(node, Node::Binary(Binary::Mul, ..));
        node.map(|operand| match self.node(operand) {
            // Only the weight of a product is part of an instruction. Other constants need a slot.
            Node::Constant(_) if !has_weight => {
                self.intern(Node::Unary(Unary::Machine(Machine::To(precision)), operand))
            }
            _ => self.convert(operand, precision),
        })
    }

    /// The larger of two, in one instruction; `b` if either is NaN.
    pub fn larger(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Larger, a, b)
    }

    pub fn smaller(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Smaller, a, b)
    }

    /// The largest of some sizes, or 0. Which of them are NaN must be found out otherwise.
    pub fn largest(&mut self, sizes: impl IntoIterator<Item = Id>) -> Id {
        let sizes = sizes.into_iter().filter(|&size| size != Id::ZERO);
        sizes.reduce(|so_far, size| self.larger(size, so_far)).unwrap_or(Id::ZERO)
    }
}
