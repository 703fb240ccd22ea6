//! Arithmetic on all lanes at once.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, f64x8, mask64x8, u64x8};

use super::{LANES, Lanes, Row};

const VECTORS: usize = LANES / 8;

/// One `f64` per lane, in registers.
#[derive(Clone, Copy)]
pub struct Wide<S: Simd>([f64x8<S>; VECTORS]);

/// One truth value per lane, in registers.
#[derive(Clone, Copy)]
pub struct Mask<S: Simd>([mask64x8<S>; VECTORS]);

/// An array with `$value` for each vector `$i`. It is spelt out because a closure is not sure to
/// be inlined, and would then be compiled without the instruction set.
macro_rules! each {
    ($i:ident => $value:expr) => {
        [
            {
                let $i = 0;
                $value
            },
            {
                let $i = 1;
                $value
            },
            {
                let $i = 2;
                $value
            },
            {
                let $i = 3;
                $value
            },
        ]
    };
}

/// A `Wide`, or a number that stands for the same value in every lane.
pub trait Operand<S: Simd>: Copy {
    fn widen(self, simd: S) -> Wide<S>;
}

impl<S: Simd> Operand<S> for Wide<S> {
    #[inline(always)]
    fn widen(self, _: S) -> Self {
        self
    }
}

impl<S: Simd> Operand<S> for f64 {
    #[inline(always)]
    fn widen(self, simd: S) -> Wide<S> {
        Wide::splat(simd, self)
    }
}

impl<S: Simd> Operand<S> for &f64 {
    #[inline(always)]
    fn widen(self, simd: S) -> Wide<S> {
        Wide::splat(simd, *self)
    }
}

impl<S: Simd> Operand<S> for &Row {
    #[inline(always)]
    fn widen(self, simd: S) -> Wide<S> {
        Wide::load(simd, self)
    }
}

macro_rules! comparison {
    ($($name:ident $method:ident),*) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Operand<S>) -> Mask<S> {
            let other = other.widen(self.simd());
            Mask(each!(i => self.0[i].$method(other.0[i])))
        }
    )*};
}

macro_rules! elementwise {
    ($($name:ident),*) => {$(
        #[inline(always)]
        pub fn $name(self) -> Self {
            Self(each!(i => self.0[i].$name()))
        }
    )*};
}

/// The larger or the smaller value; `other` if either is NaN. Only x86's own instructions do just that.
macro_rules! extreme {
    ($($name:ident $beats:ident),*) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Operand<S>) -> Self {
            let other = other.widen(self.simd());
            if cfg!(target_arch = "x86_64") && !self.simd().level().is_fallback() {
                return Self(each!(i => self.0[i].$name(other.0[i])));
            }
            self.$beats(other).select(self, other)
        }
    )*};
}

macro_rules! on_bits {
    ($($name:ident $operator:tt),*) => {$(
        #[inline(always)]
        pub(super) fn $name(self, other: impl Operand<S>) -> Self {
            let other = other.widen(self.simd());
            Self(each!(i => (self.bits(i) $operator other.bits(i)).bitcast()))
        }
    )*};
}

impl<S: Simd> Wide<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self([f64x8::splat(simd, value); VECTORS])
    }

    #[inline(always)]
    pub fn load(simd: S, row: &Row) -> Self {
        Self(each!(i => f64x8::from_slice(simd, &row.0[8 * i..8 * i + 8])))
    }

    /// From a row that holds [singles](Row::singles).
    #[inline(always)]
    pub fn load_single(simd: S, row: &Row) -> Self {
        let (a, b) = f32x16::from_slice(simd, &row.singles()[..16]).widen();
        let (c, d) = f32x16::from_slice(simd, &row.singles()[16..]).widen();
        Self([a, b, c, d])
    }

    #[inline(always)]
    pub fn store(self, row: &mut Row) {
        each!(i => self.0[i].store_slice(&mut row.0[8 * i..8 * i + 8]));
    }

    /// Stores the lanes of `mask` and leaves the others as they are.
    #[inline(always)]
    pub fn store_where(self, mask: Mask<S>, row: &mut Row) {
        mask.select(self, &*row).store(row);
    }

    #[inline(always)]
    pub fn row(self) -> Row {
        let mut row = Row::ZERO;
        self.store(&mut row);
        row
    }

    #[inline(always)]
    pub fn simd(self) -> S {
        self.0[0].simd
    }

    /// `self * factor + addend`, rounded once on every instruction set.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Operand<S>, addend: impl Operand<S>) -> Self {
        let simd = self.simd();
        let (factor, addend) = (factor.widen(simd), addend.widen(simd));
        if simd.level().is_fallback() {
            return Self::load(simd, &portable_mul_add(&self.row(), &factor.row(), &addend.row()));
        }
        Self(each!(i => self.0[i].mul_add(factor.0[i], addend.0[i])))
    }

    elementwise!(abs, sqrt, floor);
    comparison!(lt simd_lt, le simd_le, gt simd_gt, ge simd_ge, eq simd_eq);

    extreme!(max gt, min lt);

    #[inline(always)]
    pub fn is_finite(self) -> Mask<S> {
        self.abs().lt(f64::INFINITY)
    }

    #[inline(always)]
    pub fn is_nan(self) -> Mask<S> {
        !self.eq(self)
    }

    #[inline(always)]
    fn bits(self, vector: usize) -> u64x8<S> {
        self.0[vector].bitcast()
    }

    on_bits!(bits_add +, bits_sub -, bits_and &, bits_or |, bits_xor ^);

    #[inline(always)]
    pub(super) fn bits_left(self, shift: u32) -> Self {
        Self(each!(i => (self.bits(i) << shift).bitcast()))
    }

    #[inline(always)]
    pub(super) fn bits_right(self, shift: u32) -> Self {
        Self(each!(i => (self.bits(i) >> shift).bitcast()))
    }
}

/// Out of line, because without the instruction each lane is a call.
#[inline(never)]
fn portable_mul_add(a: &Row, b: &Row, c: &Row) -> Row {
    Row::new(std::array::from_fn(|lane| a[lane].mul_add(b[lane], c[lane])))
}

macro_rules! arithmetic {
    ($($operator:ident $method:ident),*) => {$(
        impl<S: Simd, T: Operand<S>> $operator<T> for Wide<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                let other = other.widen(self.simd());
                Self(each!(i => self.0[i].$method(other.0[i])))
            }
        }
    )*};
}
arithmetic!(Add add, Sub sub, Mul mul, Div div);

impl<S: Simd> Neg for Wide<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(each!(i => -self.0[i]))
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn of(simd: S, lanes: Lanes) -> Self {
        Self(each!(i => mask64x8::from_bitmask(simd, u64::from(lanes.0 >> (8 * i) & 0xff))))
    }

    #[inline(always)]
    pub fn lanes(self) -> Lanes {
        let [a, b, c, d] = each!(i => (self.0[i].to_bitmask() as u32) << (8 * i));
        Lanes(a | b | c | d)
    }

    #[inline(always)]
    pub fn select(self, yes: impl Operand<S>, no: impl Operand<S>) -> Wide<S> {
        let simd = self.0[0].token();
        let (yes, no) = (yes.widen(simd), no.widen(simd));
        Wide(each!(i => self.0[i].select(yes.0[i], no.0[i])))
    }
}

impl<S: Simd> BitAnd for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(each!(i => self.0[i] & other.0[i]))
    }
}

impl<S: Simd> BitOr for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(each!(i => self.0[i] | other.0[i]))
    }
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(each!(i => !self.0[i]))
    }
}
