//! Multiply-adds on all lanes at once, in single precision.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

use super::Row;

/// One `f32` per lane, in registers.
#[derive(Clone, Copy)]
pub struct Singles<S: Simd>([f32x16<S>; 2]);

impl<S: Simd> Singles<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self([f32x16::splat(simd, value); 2])
    }

    /// From a row that holds [singles](Row::singles).
    #[inline(always)]
    pub fn load(simd: S, row: &Row) -> Self {
        let (low, high) = row.singles().split_at(16);
        Self([f32x16::from_slice(simd, low), f32x16::from_slice(simd, high)])
    }

    #[inline(always)]
    pub fn store(self, row: &mut Row) {
        let (low, high) = row.singles_mut().split_at_mut(16);
        self.0[0].store_slice(low);
        self.0[1].store_slice(high);
    }

    /// `self * factor + addend`, rounded once on every instruction set.
    #[inline(always)]
    pub fn mul_add(self, factor: f32, addend: Self) -> Self {
        let simd = self.0[0].simd;
        if simd.level().is_fallback() {
            let [mut own, mut sum] = [Row::ZERO; 2];
            self.store(&mut own);
            addend.store(&mut sum);
            portable_mul_add(&own, factor, &mut sum);
            return Self::load(simd, &sum);
        }
        let factor = f32x16::splat(simd, factor);
        Self([self.0[0].mul_add(factor, addend.0[0]), self.0[1].mul_add(factor, addend.0[1])])
    }
}

#[inline(never)]
fn portable_mul_add(own: &Row, factor: f32, sum: &mut Row) {
    for (sum, own) in sum.singles_mut().iter_mut().zip(own.singles()) {
        *sum = own.mul_add(factor, *sum);
    }
}
