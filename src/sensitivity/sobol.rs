//! Sobol' indices from a Saltelli design, with the estimators that SALib uses.

use super::{extent, is_constant, mean_and_sd};
use crate::error::Result;
use crate::sampling::Stream;
use crate::sampling::special::Z_95;
use crate::store::Spool;

/// The bootstrap resamples the sums over this many blocks of base points, so that its cost does not
/// grow with their number.
const MAX_BLOCKS: usize = 1024;
const RESAMPLES: u64 = 400;

/// An estimate with its 95% interval.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const MISSING: Self = Self { value: f64::NAN, low: f64::NAN, high: f64::NAN };

    pub(super) fn around(value: f64, standard_error: f64) -> Self {
        Self { value, low: value - Z_95 * standard_error, high: value + Z_95 * standard_error }
    }
}

#[derive(Clone, Debug)]
pub struct SobolIndices {
    pub first: Vec<Interval>,
    pub total: Vec<Interval>,
    /// In the order of [`SobolIndices::pairs`]; empty without the second-order rows.
    pub second: Vec<Interval>,
    /// The base points in which every row has a value.
    pub n: usize,
    pub constant_output: bool,
}

/// Saltelli et al. (2010).
fn first_order(a: f64, ab: f64, b: f64) -> f64 {
    b * (ab - a)
}

/// Jansen (1999).
fn total_order(a: f64, ab: f64) -> f64 {
    0.5 * (a - ab) * (a - ab)
}

/// Saltelli (2002): the closed effect of a pair, which still holds both first-order effects.
fn closed_pair(a: f64, ba: f64, ab: f64, b: f64) -> f64 {
    ba * ab - a * b
}

impl SobolIndices {
    pub fn pairs(factors: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..factors).flat_map(move |j| (j + 1..factors).map(move |k| (j, k)))
    }

    /// The bytes that estimating so many indices takes.
    pub fn needs(indices: usize) -> usize {
        8 * indices * (MAX_BLOCKS + RESAMPLES as usize)
    }

    pub fn new(output: &Spool<f64>, factors: usize, second_order: bool, seed: u64) -> Result<Self> {
        let stride = 2 + factors * (1 + usize::from(second_order));
        let each_complete_point = |visit: &mut dyn FnMut(&[f64])| {
            output.scan(stride, |_, block| {
                let points = block.chunks_exact(stride);
                points.filter(|rows| !rows.iter().any(|y| y.is_nan())).for_each(&mut *visit);
            })
        };
        let pairs: Vec<(usize, usize)> =
            Self::pairs(if second_order { factors } else { 0 }).collect();
        let ((mut min, mut max), mut n, mut sum) = (extent(&[]), 0, 0.0);
        each_complete_point(&mut |rows| {
            let (a, b) = (rows[0], rows[stride - 1]);
            (min, max, n) = (min.min(a.min(b)), max.max(a.max(b)), n + 1);
            sum = rows.iter().fold(sum, |sum, y| sum + y);
        })?;
        let constant_output = is_constant(min, max);
        let mut all = vec![Interval::MISSING; 2 * factors + pairs.len()];
        if n >= 2 && !constant_output {
            let (mean, mut point) = (sum / (n * stride) as f64, 0);
            // For each block: its count, the sums for the variance, and the sum for each index.
            let mut blocks = vec![vec![0.0; 3 + all.len()]; n.min(MAX_BLOCKS)];
            each_complete_point(&mut |rows| {
                let y = |row: usize| (rows[row] - mean) / (max - min);
                let (a, b) = (y(0), y(stride - 1));
                let terms = [1.0, 0.5 * (a + b), 0.5 * (a * a + b * b)]
                    .into_iter()
                    .chain((1..=factors).map(|row| first_order(a, y(row), b)))
                    .chain((1..=factors).map(|row| total_order(a, y(row))))
                    .chain(
                        pairs.iter().map(|&(j, k)| closed_pair(a, y(1 + factors + j), y(1 + k), b)),
                    );
                blocks[point * n.min(MAX_BLOCKS) / n]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += term);
                point += 1;
            })?;
            let estimate =
                |chosen: &mut dyn Iterator<Item = usize>| indices(&blocks, chosen, factors, &pairs);
            let resample = |draw| {
                let stream = Stream::new(seed, "bootstrap").child(draw);
                estimate(
                    &mut (0..blocks.len() as u64)
                        .map(|place| stream.below(place, blocks.len() as u64) as usize),
                )
            };
            let resamples: Vec<Vec<f64>> = (0..RESAMPLES).map(resample).collect();
            let error = |k: usize| {
                mean_and_sd(
                    resamples.iter().map(|indices| indices[k]).filter(|index| index.is_finite()),
                )
                .1
            };
            all = estimate(&mut (0..blocks.len()))
                .into_iter()
                .enumerate()
                .map(|(k, value)| Interval::around(value, error(k)))
                .collect();
        }
        let (second, total) = (all.split_off(2 * factors), all.split_off(factors));
        Ok(Self { first: all, total, second, n, constant_output })
    }
}

/// The first-order, total and pair indices from the chosen blocks.
fn indices(
    blocks: &[Vec<f64>],
    chosen: &mut dyn Iterator<Item = usize>,
    factors: usize,
    pairs: &[(usize, usize)],
) -> Vec<f64> {
    let mut sums = vec![0.0; blocks[0].len()];
    chosen
        .for_each(|block| sums.iter_mut().zip(&blocks[block]).for_each(|(sum, term)| *sum += term));
    let variation = sums[2] - sums[1] * sums[1] / sums[0];
    let mut indices: Vec<f64> = sums[3..].iter().map(|sum| sum / variation).collect();
    for (pair, &(j, k)) in pairs.iter().enumerate() {
        indices[2 * factors + pair] -= indices[j] + indices[k];
    }
    indices
}
