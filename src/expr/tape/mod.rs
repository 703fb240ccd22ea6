//! Straight-line programs over a memory of numbered slots.
//!
//! A [`Tape`] is immutable and shared between threads; each evaluator owns the memory. A slot is a
//! [`Row`](crate::simd::Row) when the tape runs on lanes, and an `f64` when it runs on one sample.
//!
//! Nearly all the work is done by one instruction, the sum of products. It holds its sum in
//! registers and serves for convolutions, linear combinations, stages and eliminations alike. On
//! x86-64 a tape is translated to machine code; elsewhere it is interpreted, with the same results.

mod compile;
mod matrix;
#[cfg(target_arch = "x86_64")]
mod native;
mod run;
mod schedule;
mod single;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use matrix::Matrix;

use super::{Binary, Id, IdMap, Precision, Series, Unary};

pub type Slot = u32;

/// What a finished sum is multiplied by.
#[derive(Clone, Copy, Debug)]
enum Factor {
    One,
    Constant(f64),
    Slot(Slot),
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    /// `factor·(start + Σ weight·a + Σ a·b − Σ a·b)`. The counts say how many operands to take
    /// from the tape's two streams. A sum without a start begins at −0, which changes no term's bits.
    Sum {
        start: f64,
        weighted: u32,
        added: u32,
        subtracted: u32,
        /// Whether the weighted terms come after the products.
        deferred: bool,
        factor: Factor,
    },
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    Select(Slot, Slot, Slot),
    /// One of the tape's matrices. The instruction for its first row computes all, and those of the
    /// others only name their targets.
    Matrix(Option<usize>),
}

impl Operation {
    /// Whether the CPU has an instruction for it, or a few.
    fn is_arithmetic(self) -> bool {
        match self {
            Self::Sum { .. } | Self::Select(..) => true,
            Self::Unary(op, _) => {
                matches!(op, Unary::Size | Unary::Sqrt | Unary::Finite | Unary::Machine(_))
            }
            Self::Binary(op, ..) => op != Binary::Pow,
            Self::Matrix(_) => false,
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn converts(self) -> bool {
        matches!(self, Self::Unary(Unary::Machine(super::Machine::To(_)), _))
    }
}

#[derive(Clone, Copy, Debug)]
struct Instruction {
    target: Slot,
    operation: Operation,
    /// Of its result, and of its operands unless it converts one.
    precision: Precision,
}

#[derive(Default)]
pub struct Tape {
    instructions: Vec<Instruction>,
    weighted: Vec<(f64, Slot)>,
    products: Vec<[Slot; 2]>,
    matrices: Vec<Matrix>,
    series: Vec<Arc<Series>>,
    slots: usize,
    /// The slots from here on are temporaries, which nothing reads once the tape has run.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    first_temporary: Slot,
    #[cfg(target_arch = "x86_64")]
    native: native::Cache,
}

impl Tape {
    /// The size of the memory that the tape needs.
    pub fn slots(&self) -> usize {
        self.slots
    }

    /// This tape and then `next`, with the same results as one after the other. `next` must keep its
    /// temporaries [above](Layout::reserve_temporaries) this one's.
    pub fn then(&self, next: &Self) -> Self {
        assert!(next.first_temporary as usize >= self.slots);
        let renumbered = next.instructions.iter().map(|&instruction| match instruction.operation {
            Operation::Matrix(Some(number)) => {
                let operation = Operation::Matrix(Some(self.matrices.len() + number));
                Instruction { operation, ..instruction }
            }
            _ => instruction,
        });
        Self {
            instructions: self.instructions.iter().copied().chain(renumbered).collect(),
            matrices: [&self.matrices[..], &next.matrices].concat(),
            weighted: [&self.weighted[..], &next.weighted].concat(),
            products: [&self.products[..], &next.products].concat(),
            series: next.series.clone(),
            slots: next.slots,
            first_temporary: self.first_temporary,
            ..Self::default()
        }
    }

    pub fn instruction_count(&self) -> usize {
        self.instructions.len()
    }

    /// About how long it runs, in multiply-adds of single precision.
    pub fn work(&self) -> usize {
        let of = |instruction: &Instruction| {
            let operations = match instruction.operation {
                Operation::Sum { weighted, added, subtracted, .. } => {
                    weighted + added + subtracted + 1
                }
                Operation::Unary(Unary::Size | Unary::Machine(_), _)
                | Operation::Binary(Binary::Larger | Binary::Smaller, ..) => 1,
                Operation::Matrix(number) => number.map_or(0, |k| self.matrices[k].terms() as u32),
                _ if instruction.operation.is_arithmetic() => 6,
                _ => 60,
            };
            operations as usize * if instruction.precision == Precision::Double { 2 } else { 1 }
        };
        self.instructions.iter().map(of).sum()
    }

    /// The multiply-adds in all sums. A plain first term needs none.
    pub fn term_count(&self) -> usize {
        let mut weights = &self.weighted[..];
        let plain = self.instructions.iter().filter(|instruction| {
            let Operation::Sum { start, weighted, .. } = instruction.operation else {
                return false;
            };
            matches!(run::take(&mut weights, weighted), [(1.0, _), ..]) && start == 0.0
        });
        let in_matrices: usize = self.matrices.iter().map(Matrix::terms).sum();
        self.weighted.len() + self.products.len() + in_matrices - plain.count()
    }
}

/// Which slots hold which nodes when a tape starts. Tapes keep their temporaries above all the
/// slots reserved here, so any number of them can share one memory.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    known: IdMap<Slot>,
    reserved: Slot,
}

impl Layout {
    /// A layout with `inputs[i]` in slot i.
    pub fn of(inputs: &[Id]) -> Self {
        let mut layout = Self::default();
        layout.hold(inputs);
        layout
    }

    /// Sets aside `count` slots and gives the first.
    pub fn reserve(&mut self, count: usize) -> usize {
        let first = self.reserved as usize;
        self.reserved += count as Slot;
        first
    }

    /// Keeps the temporaries of later tapes above those of this one.
    pub fn reserve_temporaries(&mut self, tape: &Tape) {
        self.reserved = self.reserved.max(tape.slots as Slot);
    }

    /// Sets aside consecutive slots that hold `ids`, and gives the first.
    pub fn hold(&mut self, ids: &[Id]) -> usize {
        let first = self.reserve(ids.len());
        for (offset, &id) in ids.iter().enumerate() {
            self.place(id, first + offset);
        }
        first
    }

    pub fn place(&mut self, id: Id, slot: usize) {
        self.known.insert(id, slot as Slot);
    }

    pub fn slot(&self, id: Id) -> Option<usize> {
        self.known.get(&id).map(|&slot| slot as usize)
    }
}
