//! Elementary functions on all lanes.
//!
//! Each reduces its argument to a short interval and sums a Maclaurin series there. Lanes outside
//! the range of the reduction go to the `libm` crate, which is the same code on every machine.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

use super::wide::Operand;
use super::{Lanes, Row, Simd, Wide};

/// Adding this rounds a number below 2^51 to an integer, which then fills the low bits.
pub const ROUNDER: f64 = 1.5 * TWO_52;
pub const TWO_52: f64 = (1u64 << 52) as f64;
const MANTISSA: f64 = f64::from_bits((1 << 52) - 1);
/// The bits of a double, or of a single, less from these are those of its rough reciprocal.
pub const RECIPROCAL_BITS: [u64; 2] = [0x7FDE_6238_0000_0000, 0x7EF3_11C0];
/// What `LN_2` and `FRAC_PI_2` lose by rounding.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
const FRAC_PI_2_REST: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];

/// `sign^k / (first + stride·k)!` for k from 0.
const fn factorial_series<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut k, mut n, mut factorial, mut power) = (0, 0, 1.0, 1.0);
    while k < N {
        while n < first + stride * k {
            n += 1;
            factorial *= n as f64;
        }
        terms[k] = power / factorial;
        power *= sign;
        k += 1;
    }
    terms
}

const EXP: [f64; 12] = factorial_series(2, 1, 1.0);
const SIN: [f64; 8] = factorial_series(3, 2, -1.0);
const COS: [f64; 8] = factorial_series(2, 2, -1.0);
/// 2/3, 2/5, …: log m = 2·atanh s.
const LOG: [f64; 11] = {
    let mut terms = [0.0; 11];
    let mut k = 0;
    while k < terms.len() {
        terms[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    terms
};

#[inline(never)]
fn patch(mut result: Row, lanes: Lanes, exact: &dyn Fn(usize) -> f64) -> Row {
    for lane in lanes {
        result[lane] = exact(lane);
    }
    result
}

impl<S: Simd> Wide<S> {
    /// A polynomial at this point, with a number or a row for each coefficient. The constant is first.
    #[inline(always)]
    pub fn polynomial<'a, T>(self, coefficients: &'a [T]) -> Self
    where
        &'a T: Operand<S>,
    {
        let mut sum = coefficients[coefficients.len() - 1].widen(self.simd());
        for coefficient in coefficients.iter().rev().skip(1) {
            sum = sum.mul_add(self, coefficient);
        }
        sum
    }

    #[inline(always)]
    fn patched(self, lanes: Lanes, argument: Self, exact: fn(f64) -> f64) -> Self {
        if lanes.is_empty() {
            return self;
        }
        let argument = argument.row();
        Self::load(self.simd(), &patch(self.row(), lanes, &|lane| exact(argument[lane])))
    }

    /// 2^self, for an integer within the range of normal numbers.
    #[inline(always)]
    fn power_of_two(self) -> Self {
        (self + (ROUNDER + 1023.0)).bits_left(52)
    }

    /// `(n, p)` with e^(self + rest) = 2^n·(1 + p).
    #[inline(always)]
    fn exp_parts(self, rest: Self) -> (Self, Self) {
        let n = self.mul_add(LOG2_E, ROUNDER) - ROUNDER;
        let r = n.mul_add(-LN_2, self) + n.mul_add(-LN_2_REST, rest);
        (n, (r * r).mul_add(r.polynomial(&EXP), r))
    }

    #[inline(always)]
    fn exp_of_sum(self, rest: Self) -> Self {
        let far = self.abs().gt(750.0);
        let x = far.select(self.gt(0.0).select(750.0, -750.0), self);
        let (n, p) = x.exp_parts(far.select(0.0, rest));
        // Two factors, so that results near overflow and underflow round as they should.
        let half = n.mul_add(0.5, ROUNDER) - ROUNDER;
        (p + 1.0) * half.power_of_two() * (n - half).power_of_two()
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        self.exp_of_sum(Self::splat(self.simd(), 0.0))
    }

    /// `(n, f)` with self = 2^n·(1 + f), and 1 + f within a factor of √2 from 1.
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let shifted = self.bits_add(1.0).bits_sub(FRAC_1_SQRT_2);
        let exponent = shifted.bits_right(52).bits_or(TWO_52) - (TWO_52 + 1023.0);
        (exponent, shifted.bits_and(MANTISSA).bits_add(FRAC_1_SQRT_2) - 1.0)
    }

    /// The logarithm of a positive normal number, as an unevaluated sum good to about 2^-59.
    #[inline(always)]
    fn ln_parts(self) -> (Self, Self) {
        let (exponent, f) = self.split();
        let s = f / (f + 2.0);
        let twice = s + s;
        let division_error = (-s).mul_add(f, f - twice) * (-s + 1.0);
        let tail = (s * s * s).mul_add((s * s).polynomial(&LOG), division_error);
        let scale = exponent * LN_2;
        let scale_error = exponent.mul_add(LN_2_REST, exponent.mul_add(LN_2, -scale));
        let head = scale + twice;
        let rest = (scale - head + twice) + scale_error + tail;
        let sum = head + rest;
        (sum, head - sum + rest)
    }

    /// The logarithm of a positive normal number, within 0.1% of itself.
    #[inline(always)]
    pub fn rough_ln(self) -> Self {
        const SERIES: [f64; 7] = [1.0, -0.5, 1.0 / 3.0, -0.25, 0.2, -1.0 / 6.0, 1.0 / 7.0];
        let (exponent, f) = self.split();
        f.mul_add(f.polynomial(&SERIES), exponent * LN_2)
    }

    #[inline(always)]
    fn not_positive_normal(self) -> Lanes {
        !(self.ge(f64::MIN_POSITIVE) & self.is_finite()).lanes()
    }

    #[inline(always)]
    pub fn ln(self) -> Self {
        self.ln_parts().0.patched(self.not_positive_normal(), self, libm::log)
    }

    #[inline(always)]
    pub fn pow(self, exponent: Self) -> Self {
        let (log, log_rest) = self.ln_parts();
        let product = log * exponent;
        let result =
            product.exp_of_sum(log_rest.mul_add(exponent, log.mul_add(exponent, -product)));
        // Whole numbers to whole powers are expected to be exact.
        let whole = self.floor().eq(self) & exponent.floor().eq(exponent);
        let special = self.not_positive_normal() | (whole | !exponent.is_finite()).lanes();
        if special.is_empty() {
            return result;
        }
        let (x, y) = (self.row(), exponent.row());
        Self::load(self.simd(), &patch(result.row(), special, &|lane| libm::pow(x[lane], y[lane])))
    }

    /// The sine, or the cosine: the sine a quarter turn on.
    #[inline(always)]
    pub fn sin_or_cos(self, cosine: bool) -> Self {
        let turns = self.mul_add(FRAC_2_PI, ROUNDER);
        let n = turns - ROUNDER;
        let r = n.mul_add(-FRAC_PI_2_REST[0], n.mul_add(-FRAC_PI_2, self));
        let r = n.mul_add(-FRAC_PI_2_REST[1], r);
        let square = r * r;
        let sine = (-r * square).mul_add(square.polynomial(&SIN), r);
        let cos = (-square).mul_add(square.polynomial(&COS), 1.0);
        let quadrant = turns + if cosine { 1.0 } else { 0.0 };
        let odd = quadrant.bits_left(63).bits_or(1.0).lt(0.0);
        let result = odd.select(cos, sine).bits_xor(quadrant.bits_right(1).bits_left(63));
        result.patched(self.abs().gt(1e9).lanes(), self, if cosine { libm::cos } else { libm::sin })
    }

    #[inline(always)]
    pub fn tanh(self) -> Self {
        let size = self.abs().gt(20.0).select(20.0, self.abs());
        let (n, p) = (size + size).exp_parts(Self::splat(self.simd(), 0.0));
        let scale = n.power_of_two();
        let exp_minus_one = scale.mul_add(p, scale - 1.0);
        (exp_minus_one / (exp_minus_one + 2.0)).bits_or(self.bits_and(-0.0))
    }

    /// The number before |self|. For 0 that is NaN, which `min` passes over.
    #[inline(always)]
    pub fn just_below_size(self) -> Self {
        self.abs().bits_sub(f64::from_bits(1))
    }

    /// 1/self within 6%, for a positive normal number: enough to weigh an error.
    #[inline(always)]
    pub fn rough_recip(self) -> Self {
        Self::splat(self.simd(), f64::from_bits(RECIPROCAL_BITS[0])).bits_sub(self)
    }

    /// log2 |self| within 0.05; about −1023 for 0, and 1024 for infinity or NaN.
    #[inline(always)]
    pub fn rough_log2(self) -> Self {
        const SCALE: f64 = (1u64 << 40) as f64;
        (self.abs().bits_right(12).bits_or(TWO_52) - TWO_52).mul_add(1.0 / SCALE, -1023.0 + 0.043)
    }

    /// 2^self within 0.4%, for an exponent within ±1000.
    #[inline(always)]
    pub fn rough_exp2(self) -> Self {
        let whole = self.floor();
        (self - whole).polynomial(&[1.0, 0.6565, 0.3435]) * whole.power_of_two()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, LANES, vectorized};

    #[derive(Clone, Copy, Debug)]
    enum Function {
        Exp,
        Ln,
        Sin,
        Cos,
        Tanh,
        Pow(f64),
    }

    fn vector(isa: Isa, function: Function, x: &Row) -> Row {
        vectorized!(isa, |simd| {
            let x = Wide::load(simd, x);
            match function {
                Function::Exp => x.exp(),
                Function::Ln => x.ln(),
                Function::Sin | Function::Cos => x.sin_or_cos(matches!(function, Function::Cos)),
                Function::Tanh => x.tanh(),
                Function::Pow(y) => x.pow(Wide::splat(simd, y)),
            }
            .row()
        })
    }

    /// The system's own library is the independent reference.
    fn reference(function: Function, x: f64) -> f64 {
        match function {
            Function::Exp => x.exp(),
            Function::Ln => x.ln(),
            Function::Sin => x.sin(),
            Function::Cos => x.cos(),
            Function::Tanh => x.tanh(),
            Function::Pow(y) => x.powf(y),
        }
    }

    fn assert_within(ulps: u64, function: Function, arguments: impl Iterator<Item = f64>) {
        for block in arguments.collect::<Vec<_>>().chunks(LANES) {
            let x = Row::padded(block);
            let results: Vec<Row> =
                Isa::available().iter().map(|&isa| vector(isa, function, &x)).collect();
            for lane in 0..block.len() {
                let (found, wanted) = (results[0][lane], reference(function, x[lane]));
                let close = found == wanted || found.to_bits().abs_diff(wanted.to_bits()) <= ulps;
                assert!(
                    close || found.is_nan() && wanted.is_nan(),
                    "{function:?}({}) = {found}, not {wanted}",
                    x[lane]
                );
                assert!(
                    found.is_nan()
                        || results.iter().all(|row| row[lane].to_bits() == found.to_bits())
                );
            }
        }
    }

    fn spread(low: f64, high: f64) -> impl Iterator<Item = f64> {
        (0..20_000).map(move |i| low + (high - low) * (f64::from(i) * FRAC_1_SQRT_2).fract())
    }

    fn special() -> impl Iterator<Item = f64> {
        [0.0, 1.0, 5e-324, 1e-300, 1e300, f64::MAX, f64::INFINITY, f64::NAN]
            .into_iter()
            .flat_map(|x| [x, -x])
    }

    #[test]
    fn exp_and_ln_are_within_one_ulp() {
        assert_within(
            1,
            Function::Exp,
            spread(-760.0, 720.0).chain(spread(-1.0, 1.0)).chain(special()),
        );
        assert_within(
            1,
            Function::Ln,
            spread(-740.0, 709.0).map(f64::exp).chain(spread(0.5, 2.0)).chain(special()),
        );
    }

    #[test]
    fn sin_and_cos_are_within_two_ulps() {
        for function in [Function::Sin, Function::Cos] {
            let near_zeros = (1..5000).map(|k| f64::from(k) * FRAC_PI_2);
            assert_within(
                2,
                function,
                spread(-7.0, 7.0).chain(spread(-2e9, 2e9)).chain(near_zeros).chain(special()),
            );
        }
    }

    #[test]
    fn tanh_is_within_four_ulps_and_pow_within_two() {
        assert_within(
            4,
            Function::Tanh,
            spread(-25.0, 25.0).chain(spread(-1e-3, 1e-3)).chain(special()),
        );
        for exponent in [2.5, -0.3, 10.0, 0.0] {
            let bases = spread(-60.0, 60.0).map(f64::exp).chain(spread(-2.0, 2.0)).chain(special());
            assert_within(2, Function::Pow(exponent), bases);
        }
        assert_within(0, Function::Pow(3.0), (1..100).map(f64::from));
    }

    #[test]
    fn rough_functions_keep_their_stated_accuracy() {
        for block in spread(-600.0, 600.0).collect::<Vec<_>>().chunks(LANES) {
            let exponent = Row::padded(block);
            let x = Row::new(exponent.0.map(f64::exp2));
            let [recip, log, ln, exp] = vectorized!(Isa::best(), |simd| {
                let x = Wide::load(simd, &x);
                [
                    x.rough_recip().row(),
                    x.rough_log2().row(),
                    x.rough_ln().row(),
                    Wide::load(simd, &exponent).rough_exp2().row(),
                ]
            });
            for lane in 0..LANES {
                assert!((recip[lane] * x[lane] - 1.0).abs() < 0.06);
                assert!((log[lane] - exponent[lane]).abs() < 0.05);
                assert!((ln[lane] / x[lane].ln() - 1.0).abs() < 0.001);
                assert!((exp[lane] / x[lane] - 1.0).abs() < 0.004);
            }
        }
    }
}
