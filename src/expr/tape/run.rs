//! The interpreter. It defines what a tape computes, and runs it wherever native code does not.

use super::{Factor, Instruction, Operation, Tape, single};
use crate::expr::node::select;
use crate::expr::{Binary, Machine, Precision, Unary};
use crate::simd::{Isa, Row, Simd, Wide, vectorized};

#[inline(always)]
pub(super) fn take<'a, T>(stream: &mut &'a [T], count: u32) -> &'a [T] {
    let taken;
    (taken, *stream) = stream.split_at(count as usize);
    taken
}

/// The weighted terms that come before the products, and those that come after.
#[inline(always)]
pub(super) fn around_products<T>(weighted: &[T], deferred: bool) -> [&[T]; 2] {
    if deferred { [&[], weighted] } else { [weighted, &[]] }
}

impl Tape {
    /// Runs on every lane of `memory`.
    #[inline]
    pub fn run(&self, isa: Isa, memory: &mut [Row]) {
        if !self.instructions.is_empty() {
            self.execute(isa, memory);
        }
    }

    fn execute(&self, isa: Isa, memory: &mut [Row]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(native) = self.native.get(self, isa) {
            return native.run(self, isa, memory);
        }
        self.interpret(isa, memory);
    }

    pub(in crate::expr) fn interpret(&self, isa: Isa, memory: &mut [Row]) {
        vectorized!(isa, |simd| self.run_with(simd, isa, memory));
    }

    #[inline(always)]
    fn run_with<S: Simd>(&self, simd: S, isa: Isa, memory: &mut [Row]) {
        let (mut weights, mut products) = (&self.weighted[..], &self.products[..]);
        for Instruction { target, operation, precision } in &self.instructions {
            if *precision == Precision::Single && !matches!(operation, Operation::Matrix(_)) {
                let result = single::compute(*operation, memory, &mut weights, &mut products);
                *memory[*target as usize].singles_mut() = result;
                continue;
            }
            let &Operation::Sum { start, weighted, added, subtracted, deferred, factor } =
                operation
            else {
                run_other(self, isa, memory, *target as usize, operation);
                continue;
            };
            let mut sum = Wide::splat(simd, start);
            let [early, late] = around_products(take(&mut weights, weighted), deferred);
            for &(weight, a) in early {
                sum = Wide::splat(simd, weight).mul_add(&memory[a as usize], sum);
            }
            for &[a, b] in take(&mut products, added) {
                sum = Wide::load(simd, &memory[a as usize]).mul_add(&memory[b as usize], sum);
            }
            for &[a, b] in take(&mut products, subtracted) {
                sum = (-Wide::load(simd, &memory[a as usize])).mul_add(&memory[b as usize], sum);
            }
            for &(weight, a) in late {
                sum = Wide::splat(simd, weight).mul_add(&memory[a as usize], sum);
            }
            match factor {
                Factor::One => {}
                Factor::Constant(value) => sum = sum * value,
                Factor::Slot(slot) => sum = sum * &memory[slot as usize],
            }
            sum.store(&mut memory[*target as usize]);
        }
    }

    /// Runs on one sample, for searches whose course differs from sample to sample. All is in double precision.
    pub fn run_scalar(&self, memory: &mut [f64]) {
        let (mut weights, mut products) = (&self.weighted[..], &self.products[..]);
        for &Instruction { target, operation, .. } in &self.instructions {
            let read = |slot| memory[slot as usize];
            memory[target as usize] = match operation {
                Operation::Sum { start, weighted, added, subtracted, factor, .. } => {
                    let sum = take(&mut weights, weighted)
                        .iter()
                        .fold(start, |s, &(w, a)| s + w * read(a));
                    let sum = take(&mut products, added)
                        .iter()
                        .fold(sum, |s, &[a, b]| s + read(a) * read(b));
                    let sum = take(&mut products, subtracted)
                        .iter()
                        .fold(sum, |s, &[a, b]| s - read(a) * read(b));
                    match factor {
                        Factor::One => sum,
                        Factor::Constant(value) => sum * value,
                        Factor::Slot(slot) => sum * read(slot),
                    }
                }
                Operation::Matrix(number) => {
                    number.into_iter().for_each(|number| self.matrices[number].run_scalar(memory));
                    continue;
                }
                Operation::Unary(op, a) => op.apply(read(a), &self.series),
                Operation::Binary(op, a, b) => op.apply(read(a), read(b)),
                Operation::Select(condition, a, b) => select(read(condition), read(a), read(b)),
            };
        }
    }
}

/// Out of line, so that the loop over sums stays small and keeps its registers.
#[inline(never)]
pub(super) fn run_other(
    tape: &Tape,
    isa: Isa,
    memory: &mut [Row],
    target: usize,
    operation: &Operation,
) {
    if let Operation::Matrix(number) = *operation {
        return number.into_iter().for_each(|number| tape.matrices[number].run(isa, memory));
    }
    if let Operation::Unary(op @ (Unary::Special(_) | Unary::Lookup(..)), a) = *operation {
        // Neighbours are often in the same segment of a series.
        let mut last = (f64::NAN, f64::NAN);
        memory[target] = Row::new(memory[a as usize].0.map(|x| {
            if x.to_bits() != last.0.to_bits() {
                last = (x, op.apply(x, &tape.series));
            }
            last.1
        }));
        return;
    }
    vectorized!(isa, |simd| {
        let result = match *operation {
            Operation::Unary(Unary::Machine(Machine::To(_)), a) => {
                Wide::load_single(simd, &memory[a as usize])
            }
            Operation::Unary(op, a) => unary(op, Wide::load(simd, &memory[a as usize])),
            Operation::Binary(op, a, b) => binary(
                op,
                Wide::load(simd, &memory[a as usize]),
                Wide::load(simd, &memory[b as usize]),
            ),
            Operation::Select(condition, a, b) => {
                let condition = Wide::load(simd, &memory[condition as usize]);
                let chosen = condition.eq(0.0).select(&memory[b as usize], &memory[a as usize]);
                condition.is_nan().select(f64::NAN, chosen)
            }
            Operation::Sum { .. } | Operation::Matrix(_) => unreachable!("these run elsewhere"),
        };
        result.store(&mut memory[target]);
    });
}

#[inline(always)]
fn unary<S: Simd>(op: Unary, x: Wide<S>) -> Wide<S> {
    match op {
        Unary::Neg => -x,
        Unary::Exp => x.exp(),
        Unary::Log => x.ln(),
        Unary::Sqrt => x.sqrt(),
        Unary::Sin | Unary::Cos => x.sin_or_cos(op == Unary::Cos),
        Unary::Tanh => x.tanh(),
        Unary::Special(_) | Unary::Lookup(..) => unreachable!("these run lane by lane"),
        Unary::Floor => x.floor(),
        Unary::Size => x.abs(),
        Unary::Finite => x.is_finite().select(1.0, 0.0),
        Unary::Machine(Machine::OnBits(op)) => {
            let mut row = x.row();
            for lane in &mut row.0 {
                *lane = f64::from_bits(op.apply(lane.to_bits()));
            }
            Wide::load(x.simd(), &row)
        }
        Unary::Machine(Machine::To(_)) => unreachable!("its operand is no `Wide`"),
    }
}

#[inline(always)]
fn binary<S: Simd>(op: Binary, a: Wide<S>, b: Wide<S>) -> Wide<S> {
    let result = match op {
        Binary::Add => return a + b,
        Binary::Sub => return a - b,
        Binary::Mul => return a * b,
        Binary::Div => return a / b,
        Binary::Larger => return a.max(b),
        Binary::Smaller => return a.min(b),
        Binary::Pow => a.pow(b),
        Binary::Less => a.lt(b).select(1.0, 0.0),
        Binary::LessEqual => a.le(b).select(1.0, 0.0),
        Binary::Equal => a.eq(b).select(1.0, 0.0),
    };
    (a.is_nan() | b.is_nan()).select(f64::NAN, result)
}
