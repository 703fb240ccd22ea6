//! Operations on the bits of a number, and the rough functions that they give in an instruction or two.
//!
//! Read as an integer, a positive number is close to a multiple of its logarithm. That is enough to weigh
//! an error or to choose a step, and unlike the CPUs' own estimates it is the same on all of them.

use super::{Graph, Id, Machine, Unary};
use crate::simd::RECIPROCAL_BITS;

/// The operand is an unsigned integer as wide as the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Bits {
    And(u64),
    Or(u64),
    Add(u64),
    SubtractFrom(u64),
    ShiftLeft(u64),
    ShiftRight(u64),
}

impl Bits {
    /// For a single, only the lower half of the result counts.
    #[inline(always)]
    pub(super) fn apply(self, bits: u64) -> u64 {
        match self {
            Self::And(other) => bits & other,
            Self::Or(other) => bits | other,
            Self::Add(other) => bits.wrapping_add(other),
            Self::SubtractFrom(other) => other.wrapping_sub(bits),
            Self::ShiftLeft(count) => bits << count,
            Self::ShiftRight(count) => bits >> count,
        }
    }
}

/// The fraction of this number has room for a double's sign and exponent as a whole number.
const HOLDER: f64 = 4096.0;
/// What it then becomes for 1. Taking 1 + x for 2^x loses up to twice `LOSS` of the logarithm.
const LOG_OF_ONE: f64 = HOLDER + 1023.0;
const LOSS: f64 = 0.043;
/// 2^(m − 1)/m within 0.5%, as a polynomial in m from 1 to 2.
const EXCESS: [f64; 3] = [1.464, -0.696, 0.232];

impl Graph {
    pub(super) fn on_bits(&mut self, id: Id, operations: &[Bits]) -> Id {
        operations.iter().fold(id, |id, &op| self.unary(Unary::Machine(Machine::OnBits(op)), id))
    }

    /// 1/x within 6%, for a positive normal number.
    pub fn rough_reciprocal(&mut self, id: Id) -> Id {
        self.on_bits(id, &[Bits::SubtractFrom(RECIPROCAL_BITS[self.precision(id) as usize])])
    }

    /// The least n-th root of `top`/x among some pairs (x, n), within 1.2%, for doubles x ≥ 0 and n ≥ 5.
    /// It is always finite.
    pub fn least_rough_root(&mut self, top: f64, pairs: &[(Id, f64)]) -> Id {
        let log_of_root = |&(x, n): &(Id, f64)| {
            let log = self.on_bits(x, &[Bits::ShiftRight(12), Bits::Or(HOLDER.to_bits())]);
            let offset = self.constant(LOG_OF_ONE + (LOG_OF_ONE - LOSS + libm::log2(top)) / n);
            self.weighted(offset, [(-1.0 / n, log)])
        };
        let logs: Vec<Id> = pairs.iter().map(log_of_root).collect();
        let least = logs.into_iter().reduce(|a, b| self.smaller(a, b)).unwrap_or(Id::NAN);
        let root = self.on_bits(least, &[Bits::ShiftLeft(12)]);
        let m = self.on_bits(root, &[Bits::And((1 << 52) - 1), Bits::Or(1f64.to_bits())]);
        let excess = EXCESS.into_iter().rfold(Id::ZERO, |sum, coefficient| {
            let coefficient = self.constant(coefficient);
            self.dot(coefficient, [(sum, m)])
        });
        self.mul(root, excess)
    }
}
