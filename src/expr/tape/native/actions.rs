//! A tape's instructions as what is done to single vectors, before any has a register.

use super::assembler::{Opcode, Operand, Place, Test};
use crate::expr::tape::run::{around_products, take};
use crate::expr::tape::{Factor, Instruction, Operation, Slot, Tape};
use crate::expr::{Binary, Bits, Machine, Precision, Unary};

/// One operation on the running result of an instruction.
#[derive(Clone, Copy)]
pub enum Action {
    /// The result is this value, so far.
    Start(Operand),
    /// `result = result op operand`.
    Apply(Opcode, Operand),
    /// `result = a·b`.
    Product(Operand, Operand),
    /// `result ±= a·b`.
    Accumulate(Opcode, Operand, Operand),
    Root(Operand),
    /// A condition, and the results where it holds and where it is 0.
    Choose(Operand, Operand, Operand),
    /// 1 where the operands pass the test, 0 where they do not, and NaN where either is.
    Compare(Test, Operand, Operand),
    Finite(Operand),
    Narrow(Operand, Operand),
    /// Of the upper half, or of the lower.
    Widen(Operand, bool),
    /// The interpreter reads this.
    Elsewhere(Operand),
}

impl Action {
    /// About how many cycles pass before its result can be used.
    pub fn latency(&self) -> usize {
        match self {
            Self::Start(_) | Self::Elsewhere(_) => 0,
            Self::Apply(Opcode::DIV, _) | Self::Root(_) => 14,
            _ => 4,
        }
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        let operands = match *self {
            Self::Start(a) | Self::Apply(_, a) | Self::Root(a) | Self::Finite(a) => {
                [Some(a), None, None]
            }
            Self::Widen(a, _) | Self::Elsewhere(a) => [Some(a), None, None],
            Self::Product(a, b) | Self::Accumulate(_, a, b) | Self::Compare(_, a, b) => {
                [Some(a), Some(b), None]
            }
            Self::Narrow(a, b) => [Some(a), Some(b), None],
            Self::Choose(condition, a, b) => [condition, a, b].map(Some),
        };
        operands.into_iter().filter_map(|operand| match operand {
            Some(Operand::Memory(place)) => Some(place),
            _ => None,
        })
    }
}

/// One vector of an instruction's result.
pub struct Line {
    pub actions: Vec<Action>,
    pub target: Place,
    /// The instruction, if it is left to the interpreter.
    pub interpreted: Option<Operation>,
}

pub fn constant(value: f64, precision: Precision) -> Operand {
    Operand::Constant(match precision {
        Precision::Double => value.to_bits(),
        Precision::Single => u64::from((value as f32).to_bits()),
    })
}

/// The operands of a sum.
#[derive(Default)]
struct Terms<'t> {
    weighted: [&'t [(f64, Slot)]; 2],
    added: &'t [[Slot; 2]],
    subtracted: &'t [[Slot; 2]],
    /// Or those of a matrix.
    columns: &'t [Slot],
}

fn sum(start: f64, terms: &Terms<'_>, factor: Factor, target: Place) -> Vec<Action> {
    use Action::{Accumulate, Apply, Product, Start};
    let (read, constant) = (
        |slot| Operand::Memory(Place { slot, ..target }),
        |value| constant(value, target.precision),
    );
    let mut actions = vec![Start(constant(start))];
    let weigh = |&(weight, a): &(f64, Slot)| match weight {
        1.0 => Apply(Opcode::ADD, read(a)),
        -1.0 => Apply(Opcode::SUB, read(a)),
        _ => Accumulate(Opcode::ADD_PRODUCT, read(a), constant(weight)),
    };
    actions.extend(terms.weighted[0].iter().map(weigh));
    for (opcode, pairs) in
        [(Opcode::ADD_PRODUCT, terms.added), (Opcode::SUB_PRODUCT, terms.subtracted)]
    {
        actions.extend(pairs.iter().map(|&[a, b]| Accumulate(opcode, read(a), read(b))));
    }
    actions.extend(terms.weighted[1].iter().map(weigh));
    // −0 plus anything is that thing, to the bit.
    let first = match actions.get(1).filter(|_| start.to_bits() == (-0.0f64).to_bits()) {
        Some(&Apply(Opcode::ADD, a)) => Some(Start(a)),
        Some(&Accumulate(Opcode::ADD_PRODUCT, a, b)) => Some(Product(a, b)),
        _ => None,
    };
    actions.splice(..2 * usize::from(first.is_some()), first);
    actions.extend(match factor {
        Factor::One => None,
        Factor::Constant(value) => Some(Apply(Opcode::MUL, constant(value))),
        Factor::Slot(slot) => Some(Apply(Opcode::MUL, read(slot))),
    });
    actions
}

fn on_bits(op: Bits, a: Operand) -> Vec<Action> {
    let (first, opcode, second) = match op {
        Bits::And(bits) => (a, Opcode::AND, Operand::Constant(bits)),
        Bits::Or(bits) => (a, Opcode::OR, Operand::Constant(bits)),
        Bits::Add(bits) => (a, Opcode::ADD_BITS, Operand::Constant(bits)),
        Bits::SubtractFrom(bits) => (Operand::Constant(bits), Opcode::SUB_BITS, a),
        Bits::ShiftLeft(count) => (a, Opcode::SHIFT_LEFT, Operand::Constant(count)),
        Bits::ShiftRight(count) => (a, Opcode::SHIFT_RIGHT, Operand::Constant(count)),
    };
    vec![Action::Start(first), Action::Apply(opcode, second)]
}

fn actions(operation: Operation, terms: &Terms<'_>, target: Place) -> Vec<Action> {
    use Action::{Apply, Choose, Compare, Elsewhere, Finite, Narrow, Root, Start, Widen};
    let Place { part, precision, .. } = target;
    let read = |slot| Operand::Memory(Place { slot, part, precision });
    match operation {
        Operation::Sum { start, factor, .. } => sum(start, terms, factor, target),
        Operation::Matrix(_) => terms.columns.iter().map(|&slot| Elsewhere(read(slot))).collect(),
        Operation::Select(condition, a, b) => vec![Choose(read(condition), read(a), read(b))],
        Operation::Binary(op, a, b) => match op {
            Binary::Div => vec![Start(read(a)), Apply(Opcode::DIV, read(b))],
            Binary::Larger => vec![Start(read(a)), Apply(Opcode::MAX, read(b))],
            Binary::Smaller => vec![Start(read(a)), Apply(Opcode::MIN, read(b))],
            Binary::Less => vec![Compare(Test::Less, read(a), read(b))],
            Binary::LessEqual => vec![Compare(Test::LessEqual, read(a), read(b))],
            Binary::Equal => vec![Compare(Test::Equal, read(a), read(b))],
            _ => vec![Elsewhere(read(a)), Elsewhere(read(b))],
        },
        Operation::Unary(op, slot) => match op {
            Unary::Size => {
                let unsigned = u64::MAX >> if precision == Precision::Double { 1 } else { 33 };
                vec![Start(read(slot)), Apply(Opcode::AND, Operand::Constant(unsigned))]
            }
            Unary::Sqrt => vec![Root(read(slot))],
            Unary::Finite => vec![Finite(read(slot))],
            Unary::Machine(Machine::OnBits(op)) => on_bits(op, read(slot)),
            Unary::Machine(Machine::To(Precision::Single)) => {
                let half =
                    |part| Operand::Memory(Place { slot, part, precision: Precision::Double });
                vec![Narrow(half(2 * part), half(2 * part + 1))]
            }
            Unary::Machine(Machine::To(Precision::Double)) => {
                let whole = Place { slot, part: part / 2, precision: Precision::Single };
                vec![Widen(Operand::Memory(whole), part % 2 == 1)]
            }
            _ => vec![Elsewhere(read(slot))],
        },
    }
}

/// Each instruction for `parts` vectors of doubles, or for half as many of singles.
pub fn lines(tape: &Tape, parts: u8) -> Vec<Line> {
    let (mut weights, mut products, mut lines) =
        (&tape.weighted[..], &tape.products[..], Vec::new());
    for &Instruction { target: slot, operation, precision } in &tape.instructions {
        let terms = match operation {
            Operation::Sum { weighted, added, subtracted, deferred, .. } => Terms {
                weighted: around_products(take(&mut weights, weighted), deferred),
                added: take(&mut products, added),
                subtracted: take(&mut products, subtracted),
                columns: &[],
            },
            Operation::Matrix(Some(number)) => {
                Terms { columns: &tape.matrices[number].operands, ..Terms::default() }
            }
            _ => Terms::default(),
        };
        lines.extend((0..if precision == Precision::Double { parts } else { parts / 2 }).map(
            |part| {
                let target = Place { slot, part, precision };
                let interpreted = (!operation.is_arithmetic()).then_some(operation);
                Line { actions: actions(operation, &terms, target), target, interpreted }
            },
        ));
    }
    lines
}
