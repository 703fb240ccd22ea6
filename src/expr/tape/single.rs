//! The interpreter's instructions in single precision.

use super::run::{around_products, take};
use super::{Factor, Operation, Slot};
use crate::expr::{Binary, Machine, Unary};
use crate::simd::{LANES, Row};

type Singles = [f32; LANES];

/// Sets each lane of `result` from its own value and the lane's number.
macro_rules! update {
    ($result:ident, |$own:pat_param, $lane:pat_param| $value:expr) => {
        for (lane, place) in $result.iter_mut().enumerate() {
            let ($own, $lane) = (*place, lane);
            *place = $value;
        }
    };
}

/// Takes a sum's operands from the tape's two streams.
#[inline(always)]
pub(super) fn compute(
    operation: Operation,
    memory: &[Row],
    weights: &mut &[(f64, Slot)],
    products: &mut &[[Slot; 2]],
) -> Singles {
    let (read, mut result) = (|slot: Slot| memory[slot as usize].singles(), [0.0; LANES]);
    match operation {
        Operation::Sum { start, weighted, added, subtracted, deferred, factor } => {
            result = [start as f32; LANES];
            let [early, late] = around_products(take(weights, weighted), deferred);
            for &(weight, a) in early {
                let a = read(a);
                update!(result, |sum, lane| (weight as f32).mul_add(a[lane], sum));
            }
            for (sign, count) in [(1.0f32, added), (-1.0, subtracted)] {
                for &[a, b] in take(products, count) {
                    let (a, b) = (read(a), read(b));
                    update!(result, |sum, lane| (sign * a[lane]).mul_add(b[lane], sum));
                }
            }
            for &(weight, a) in late {
                let a = read(a);
                update!(result, |sum, lane| (weight as f32).mul_add(a[lane], sum));
            }
            match factor {
                Factor::One => {}
                Factor::Constant(value) => update!(result, |sum, _| sum * value as f32),
                Factor::Slot(slot) => update!(result, |sum, lane| sum * read(slot)[lane]),
            }
        }
        Operation::Unary(Unary::Machine(Machine::To(_)), a) => {
            update!(result, |_, lane| memory[a as usize][lane] as f32)
        }
        Operation::Unary(Unary::Machine(Machine::OnBits(op)), a) => {
            let a = read(a);
            update!(result, |_, lane| f32::from_bits(op.apply(a[lane].to_bits().into()) as u32));
        }
        Operation::Unary(Unary::Size, a) => update!(result, |_, lane| read(a)[lane].abs()),
        Operation::Binary(Binary::Div, a, b) => {
            update!(result, |_, lane| read(a)[lane] / read(b)[lane])
        }
        Operation::Binary(Binary::Larger, a, b) => {
            let (a, b) = (read(a), read(b));
            update!(result, |_, lane| if a[lane] > b[lane] { a[lane] } else { b[lane] });
        }
        Operation::Binary(Binary::Smaller, a, b) => {
            let (a, b) = (read(a), read(b));
            update!(result, |_, lane| if a[lane] < b[lane] { a[lane] } else { b[lane] });
        }
        Operation::Select(condition, a, b) => {
            update!(result, |_, lane| match read(condition)[lane] {
                0.0 => read(b)[lane],
                condition if condition.is_nan() => f32::NAN,
                _ => read(a)[lane],
            })
        }
        Operation::Unary(..) | Operation::Binary(..) | Operation::Matrix(_) => {
            unreachable!("the graph keeps {operation:?} in double precision")
        }
    }
    result
}
