//! The Sobol' sequence: quasi-random points, which fill the unit cube more evenly than random ones.
//! A random linear map and a digital shift scramble it, so that each seed gives other points.

use std::ops::Range;
use std::sync::LazyLock;

use super::{Layout, Sampler};
use crate::input::{Checked, Table};
use crate::keys::Declared;
use crate::sampling::hash::unit;
use crate::sampling::{Design, Stream};
use crate::simd::Isa;
use crate::words::counted;

pub const MAX_DIMENSIONS: usize = 4096;
/// Enough for every row number up to `MAX_ROWS`.
const INDEX_BITS: usize = 32;

/// From the second dimension on, a line each: the primitive polynomial as bits, then the first
/// direction numbers. The data are Joe and Kuo's `new-joe-kuo-6.21201`; see `LICENSE-JOE-KUO`.
static TABLE: LazyLock<Vec<&str>> =
    LazyLock::new(|| include_str!("../joe_kuo.txt").lines().collect());

#[derive(Debug)]
pub struct Sobol;

impl Declared for Sobol {
    const NAME: &'static str = "sobol";
}

impl Sampler for Sobol {
    fn layout() -> Layout {
        Layout::Independent
    }

    fn bar_to_growth() -> Option<&'static str> {
        None
    }

    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self, design: &Design) -> String {
        let points = counted(design.samples, "point");
        format!("{points} of a scrambled Sobol' sequence (seed {})", design.seed)
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let column = |dimension| Sequence::new(dimension, design.seed).points(rows.clone());
        (0..design.inputs.len()).map(column).collect()
    }

    fn is_even(&self) -> bool {
        true
    }

    fn most_inputs(&self) -> usize {
        MAX_DIMENSIONS
    }
}

/// One dimension.
pub struct Sequence {
    directions: [u64; INDEX_BITS],
    shift: u64,
}

impl Sequence {
    pub fn plain(dimension: usize) -> Self {
        let mut directions = std::array::from_fn(|k| 1 << (63 - k));
        if let Some(line) = dimension.checked_sub(1) {
            let numbers: Vec<u64> =
                TABLE[line].split_whitespace().filter_map(|word| word.parse().ok()).collect();
            let (polynomial, degree) = (numbers[0], numbers.len() - 1);
            for k in 0..INDEX_BITS {
                directions[k] = match numbers.get(k + 1) {
                    Some(first) => first << (63 - k),
                    None => (1..=degree)
                        .filter(|back| polynomial >> (degree - back) & 1 == 1)
                        .fold(directions[k - degree] >> degree, |sum, back| {
                            sum ^ directions[k - back]
                        }),
                };
            }
        }
        Self { directions, shift: 0 }
    }

    pub fn new(dimension: usize, seed: u64) -> Self {
        let stream = Stream::new(seed, "sobol").child(dimension as u64);
        // Each bit keeps its place and flips random bits below it, so strata map to strata.
        let spread = |bit: u64| (stream.bits(bit) | 1 << 63) >> bit;
        let scramble = |direction: u64| {
            (0..INDEX_BITS as u64)
                .filter(|bit| direction << bit >> 63 == 1)
                .fold(0, |sum, bit| sum ^ spread(bit))
        };
        Self { directions: Self::plain(dimension).directions.map(scramble), shift: stream.bits(64) }
    }

    /// In Gray-code order, where each point is the last with one direction added.
    pub fn points(&self, rows: Range<u64>) -> Vec<f64> {
        let code = rows.start ^ rows.start >> 1;
        let mut bits = (0..INDEX_BITS)
            .filter(|k| code >> k & 1 == 1)
            .fold(self.shift, |sum, k| sum ^ self.directions[k]);
        rows.map(|row| {
            let point = unit(bits);
            bits ^= self.directions[row.trailing_ones() as usize];
            point
        })
        .collect()
    }
}
