//! Saltelli's design (2002), for variance-based indices.
//!
//! Each base point is two quasi-random points, A and B. Its rows are A, then AB₁…AB_d, which is A
//! with one factor taken from B, then for indices of pairs BA₁…BA_d, and last B.

use std::ops::Range;

use super::{Layout, MAX_DIMENSIONS, Sampler, Sequence};
use crate::input::{Checked, Table};
use crate::keys::{Declared, Flag, Key, Keys, Or, json};
use crate::sampling::Design;
use crate::simd::Isa;
use crate::words::{counted, grouped};

const SECOND_ORDER: Key<Or<Flag>> =
    Key::new("second_order", Or(Flag, false), "Adds the rows for indices of pairs.")
        .written_at_default();

#[derive(Debug)]
pub struct Saltelli {
    pub second_order: bool,
}

impl Saltelli {
    /// Whether the row at this place within a base point takes a factor from B.
    pub fn takes_from_b(&self, place: u64, factor: u64, factors: u64) -> bool {
        match place {
            0 => false,
            _ if place <= factors => place == 1 + factor,
            _ => !self.second_order || place != 1 + factors + factor,
        }
    }
}

impl Declared for Saltelli {
    const NAME: &'static str = "saltelli";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&SECOND_ORDER, |own| json!(own.second_order))
    }
}

impl Sampler for Saltelli {
    fn layout() -> Layout {
        Layout::Blocks
    }

    fn bar_to_growth() -> Option<&'static str> {
        None
    }

    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { second_order: SECOND_ORDER.or_default(table)? })
    }

    fn describe(&self, design: &Design) -> String {
        let (points, rows) = (counted(design.samples, "base point"), grouped(design.rows()));
        format!("a Saltelli design of {points} ({rows} runs, seed {})", design.seed)
    }

    fn rows_per_sample(&self, design: &Design) -> u64 {
        2 + design.factors().len() as u64 * (1 + u64::from(self.second_order))
    }

    /// A and B.
    fn independent_rows(&self, design: &Design) -> Vec<u64> {
        vec![0, self.rows_per_sample(design) - 1]
    }

    fn is_even(&self) -> bool {
        true
    }

    fn most_inputs(&self) -> usize {
        MAX_DIMENSIONS / 2
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let (factors, stride) = (design.factors(), design.rows_per_sample());
        let bases = rows.start / stride..rows.end.div_ceil(stride);
        let mut columns = vec![Vec::new(); design.inputs.len()];
        for (number, factor) in (0..).zip(&factors) {
            for &input in &factor.inputs {
                let sides = [input, design.inputs.len() + input]
                    .map(|dimension| Sequence::new(dimension, design.seed).points(bases.clone()));
                let side = |row: u64| {
                    &sides
                        [usize::from(self.takes_from_b(row % stride, number, factors.len() as u64))]
                };
                columns[input] = rows
                    .clone()
                    .map(|row| side(row)[(row / stride - bases.start) as usize])
                    .collect();
            }
        }
        columns
    }
}
