//! Many weighted sums of the same values, such as a contact matrix gives, as one loop.
//!
//! Written out, each term is an instruction of its own that loads both of its factors. The loop takes a
//! few rows at a time, and so loads each value once for all of them. A row's terms are added in the same
//! order either way.

use std::sync::Arc;

use super::Slot;
use crate::expr::Precision;
use crate::simd::{Isa, Row, Simd, Singles, Wide, vectorized};

/// Rows that are summed side by side.
const PANEL: usize = 8;

/// For each panel of rows and each column, the weights. The last panel is filled up with zeros.
#[derive(PartialEq)]
pub(super) struct Weights {
    doubles: Vec<[f64; PANEL]>,
    singles: Vec<[f32; PANEL]>,
}

impl Weights {
    pub fn new(rows: &[Vec<f64>]) -> Self {
        let column = |panel: &[Vec<f64>], column: usize| -> [f64; PANEL] {
            std::array::from_fn(|row| panel.get(row).map_or(0.0, |row| row[column]))
        };
        let panels = rows.chunks(PANEL);
        let doubles: Vec<_> =
            panels.flat_map(|panel| (0..panel[0].len()).map(move |k| column(panel, k))).collect();
        Self { singles: doubles.iter().map(|own| own.map(|w| w as f32)).collect(), doubles }
    }
}

#[derive(Clone)]
pub(super) struct Matrix {
    pub weights: Arc<Weights>,
    pub operands: Vec<Slot>,
    /// None of these is an operand.
    pub targets: Vec<Slot>,
    pub precision: Precision,
}

// Counted loops are sure to be unrolled, and their sums to stay in registers.
#[allow(clippy::needless_range_loop)]
impl Matrix {
    pub fn terms(&self) -> usize {
        self.operands.len() * self.targets.len()
    }

    fn panels<'a, T>(&'a self, weights: &'a [T]) -> impl Iterator<Item = (&'a [Slot], &'a [T])> {
        self.targets.chunks(PANEL).zip(weights.chunks(self.operands.len()))
    }

    pub fn run(&self, isa: Isa, memory: &mut [Row]) {
        match self.precision {
            Precision::Double => vectorized!(isa, |simd| self.on_doubles(simd, memory)),
            Precision::Single => vectorized!(isa, |simd| self.on_singles(simd, memory)),
        }
    }

    /// Half a panel of doubles fills the registers.
    #[inline(always)]
    fn on_doubles<S: Simd>(&self, simd: S, memory: &mut [Row]) {
        for (targets, weights) in self.panels(&self.weights.doubles) {
            for (half, targets) in targets.chunks(PANEL / 2).enumerate() {
                let mut sums = [Wide::splat(simd, -0.0); PANEL / 2];
                for (&operand, weights) in self.operands.iter().zip(weights) {
                    let value = Wide::load(simd, &memory[operand as usize]);
                    for row in 0..PANEL / 2 {
                        sums[row] = value.mul_add(weights[half % 2 * PANEL / 2 + row], sums[row]);
                    }
                }
                for (&target, sum) in targets.iter().zip(sums) {
                    sum.store(&mut memory[target as usize]);
                }
            }
        }
    }

    #[inline(always)]
    fn on_singles<S: Simd>(&self, simd: S, memory: &mut [Row]) {
        for (targets, weights) in self.panels(&self.weights.singles) {
            let mut sums = [Singles::splat(simd, -0.0); PANEL];
            for (&operand, weights) in self.operands.iter().zip(weights) {
                let value = Singles::load(simd, &memory[operand as usize]);
                for row in 0..PANEL {
                    sums[row] = value.mul_add(weights[row], sums[row]);
                }
            }
            for (&target, sum) in targets.iter().zip(sums) {
                sum.store(&mut memory[target as usize]);
            }
        }
    }

    pub fn run_scalar(&self, memory: &mut [f64]) {
        for (targets, weights) in self.panels(&self.weights.doubles) {
            let mut sums = [-0.0; PANEL];
            for (&operand, weights) in self.operands.iter().zip(weights) {
                let value = memory[operand as usize];
                for row in 0..PANEL {
                    sums[row] += weights[row] * value;
                }
            }
            targets.iter().zip(sums).for_each(|(&target, sum)| memory[target as usize] = sum);
        }
    }
}
