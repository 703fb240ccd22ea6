//! The nodes of the expression graph, and what each operation means.

use std::ops::BitOr;
use std::sync::Arc;

use super::{Lookup, Machine, Series, Special};

/// A node of a [`Graph`](super::Graph).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(pub(super) u32);

impl Id {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);
    /// The missing value.
    pub const NAN: Self = Self(2);
    pub const TIME: Self = Self(3);
}

/// A value that comes from outside the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Leaf {
    Time,
    Parameter(usize),
    State(usize),
    /// The `order`-th time derivative of a state at `t - lag`.
    Delayed {
        state: usize,
        order: usize,
        lag: Id,
    },
    /// Constant between discontinuities, such as the side of a switch.
    Discrete(usize),
    /// Read off the trajectory at some moment.
    Captured(usize),
    /// Result `index` of a numerical search.
    Solved {
        problem: usize,
        index: usize,
    },
    /// Belongs to one tape, such as a stepper's step size.
    Local(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Exp,
    Log,
    Sqrt,
    Sin,
    Cos,
    Tanh,
    Special(Special),
    Floor,
    /// In one of the graph's data series, by its number.
    Lookup(u32, Lookup),
    /// For weighing errors. The user's `abs` is a `Select`, so that its kink can be located.
    Size,
    /// 1 for a finite number, else 0: the only operation that does not pass NaN on.
    Finite,
    Machine(Machine),
}

/// Comparisons give 1 or 0, and NaN if an operand is NaN, so that a missing value stays missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Less,
    LessEqual,
    Equal,
    /// For weighing errors, as [`Unary::Size`] is. They give their second operand if either is NaN.
    Larger,
    Smaller,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of an `f64`.
    Constant(u64),
    Leaf(Leaf),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// The second operand if the first is not 0, else the third.
    Select(Id, Id, Id),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let (operands, count) = match self {
            Self::Constant(_) | Self::Leaf(_) => ([Id::ZERO; 3], 0),
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(condition, a, b) => ([condition, a, b], 3),
        };
        operands.into_iter().take(count)
    }

    pub fn map(self, mut replace: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Constant(_) | Self::Leaf(_) => self,
            Self::Unary(op, a) => Self::Unary(op, replace(a)),
            Self::Binary(op, a, b) => Self::Binary(op, replace(a), replace(b)),
            Self::Select(condition, a, b) => {
                Self::Select(replace(condition), replace(a), replace(b))
            }
        }
    }

    /// Whether the node is constant between jumps, whatever its operands do.
    pub fn is_step(self) -> bool {
        match self {
            Self::Unary(Unary::Floor | Unary::Finite | Unary::Lookup(..), _)
            | Self::Binary(Binary::Less | Binary::LessEqual | Binary::Equal, ..) => true,
            Self::Unary(Unary::Neg | Unary::Size | Unary::Sqrt | Unary::Exp | Unary::Log, _)
            | Self::Unary(Unary::Sin | Unary::Cos | Unary::Tanh | Unary::Special(_), _)
            | Self::Unary(Unary::Machine(_), _)
            | Self::Binary(Binary::Larger | Binary::Smaller, ..)
            | Self::Binary(
                Binary::Add | Binary::Sub | Binary::Mul | Binary::Div | Binary::Pow,
                ..,
            )
            | Self::Constant(_)
            | Self::Leaf(_)
            | Self::Select(..) => false,
        }
    }

    /// The node's value, given those of its operands; NaN for a leaf.
    pub fn evaluate(self, series: &[Arc<Series>], value: impl Fn(Id) -> f64) -> f64 {
        match self {
            Self::Constant(bits) => f64::from_bits(bits),
            Self::Leaf(_) => f64::NAN,
            Self::Unary(op, a) => op.apply(value(a), series),
            Self::Binary(op, a, b) => op.apply(value(a), value(b)),
            Self::Select(condition, a, b) => select(value(condition), value(a), value(b)),
        }
    }
}

pub(super) fn select(condition: f64, yes: f64, no: f64) -> f64 {
    match condition {
        0.0 => no,
        _ if condition.is_nan() => f64::NAN,
        _ => yes,
    }
}

impl Unary {
    /// Whether it numbers the steps of a staircase.
    pub fn is_staircase(self) -> bool {
        matches!(self, Self::Floor | Self::Lookup(_, Lookup::Segment))
    }

    pub fn apply(self, x: f64, series: &[Arc<Series>]) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Exp => libm::exp(x),
            Self::Log => libm::log(x),
            Self::Sqrt => x.sqrt(),
            Self::Sin => libm::sin(x),
            Self::Cos => libm::cos(x),
            Self::Tanh => libm::tanh(x),
            Self::Special(function) => function.apply(x),
            Self::Floor => x.floor(),
            Self::Lookup(number, what) => series[number as usize].look_up(what, x),
            Self::Size => x.abs(),
            Self::Finite => f64::from(x.is_finite()),
            Self::Machine(op) => op.apply(x),
        }
    }
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Larger if a > b => a,
            Self::Smaller if a < b => a,
            Self::Larger | Self::Smaller => b,
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Pow => libm::pow(a, b),
            Self::Less => f64::from(a < b),
            Self::LessEqual => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
        }
    }
}

/// The kinds of leaf that a node depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uses(u16);

impl Uses {
    pub const TIME: Self = Self(1);
    pub const PARAMETER: Self = Self(2);
    pub const STATE: Self = Self(4);
    pub const DELAYED: Self = Self(8);
    pub const DISCRETE: Self = Self(16);
    pub const CAPTURED: Self = Self(32);
    pub const SOLVED: Self = Self(64);
    pub const LOCAL: Self = Self(128);
    /// Changes between jumps: time or a state reaches it other than through a comparison or `floor`.
    pub const FLOWING: Self = Self(256);
    /// Holds an `exp`, which may overflow where the whole has a value, as in `1/(1 + exp(x))`.
    pub const EXPONENTIAL: Self = Self(512);
    /// Is computed in [single precision](super::precision).
    pub(super) const SINGLE: Self = Self(1024);
    /// Changes within a step.
    pub const MOVING: Self = Self(Self::TIME.0 | Self::STATE.0 | Self::DELAYED.0 | Self::LOCAL.0);

    pub(super) fn of_leaf(leaf: Leaf) -> Self {
        match leaf {
            Leaf::Time => Self::TIME | Self::FLOWING,
            Leaf::Parameter(_) => Self::PARAMETER,
            Leaf::State(_) => Self::STATE | Self::FLOWING,
            Leaf::Delayed { .. } => Self::DELAYED | Self::FLOWING,
            Leaf::Discrete(_) => Self::DISCRETE,
            Leaf::Captured(_) => Self::CAPTURED,
            Leaf::Solved { .. } => Self::SOLVED,
            Leaf::Local(_) => Self::LOCAL,
        }
    }

    pub(super) fn any(self, kinds: Self) -> bool {
        self.0 & kinds.0 != 0
    }

    pub(super) fn without(self, kinds: Self) -> Self {
        Self(self.0 & !kinds.0)
    }

    pub(super) fn stepped(self) -> Self {
        self.without(Self::FLOWING)
    }
}

impl BitOr for Uses {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
