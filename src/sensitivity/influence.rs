//! 95% intervals for PRCC, from its influence function (Hampel 1974).
//!
//! The usual variance of Fisher's z holds for normal residuals. Those of a rank regression of a
//! deterministic model are far from that, and a strong coefficient varies much more. So the variance is
//! taken from the data, as the mean square of each row's influence on the coefficient.
//!
//! Let r be the residual of the output's ranks on all inputs, and e that of one input on the others,
//! both scaled to variance 1. The coefficient is tanh(z), where t = sinh(z) is the slope of the output
//! on e, in units of r. A row moves t in two ways:
//!
//! - by its own residuals, by e·r + t·(e² − r²)/2;
//! - by raising, in every column, the ranks of the rows above it. Each of those moves t by the
//!   derivative of the first expression in that column.
//!
//! Ranks are also only estimates of a row's place in the distribution. Their noise adds to the
//! residual, and pulls a nearly perfect coefficient towards 0, so the interval reaches further outwards.

use super::Interval;
use super::ranked::Mask;
use crate::error::Result;
use crate::sampling::Stream;
use crate::sampling::special::Z_95;
use crate::simd::{Isa, vectorized};
use crate::store::Spool;

/// The variance needs no more than a sample of the rows: one in this many, within these bounds.
const ONE_IN: usize = 64;
const FEWEST_ROWS: usize = 2_048;
const MOST_ROWS: usize = 16_384;
/// The noise of the ranks is estimated from so many pairs for each row, and at most so many.
const PAIRS_A_ROW: usize = 8;
const MOST_PAIRS: usize = 4_096;
/// That noise is seldom more than this many times its mean.
const HIGH_NOISE: f64 = 2.0;

/// A regression of the last column of centred ranks on the others. Weights are those of the columns
/// scaled to variance 1.
pub struct Regression<'a> {
    pub isa: Isa,
    pub columns: &'a [&'a Spool<i32>],
    /// The rows that count, if not all do, and their number.
    pub keep: Option<&'a Mask>,
    pub n: usize,
    /// For each column, one over its standard deviation.
    pub scales: Vec<f64>,
    /// Each column's weight in r.
    pub in_residual: Vec<f64>,
    /// For each column, its weight in each input's e.
    pub in_own_parts: Vec<Vec<f64>>,
    /// Each input's t.
    pub slopes: Vec<f64>,
}

/// A row that stands for a share of all.
struct Row {
    /// Its place among those that were drawn.
    index: usize,
    share: f64,
    residual: f64,
}

fn sample_size(rows: usize) -> usize {
    (rows / ONE_IN).clamp(FEWEST_ROWS, MOST_ROWS)
}

impl Regression<'_> {
    /// The bytes that the intervals take while they are worked out.
    pub fn needs(rows: usize, inputs: usize) -> usize {
        (24 * sample_size(rows).min(rows) + 8 * inputs) * (inputs + 2)
    }

    /// Shows `visit` each of some rows, with its r and the mean square of its scaled ranks.
    fn scan(&self, columns: &[&[i32]], mut visit: impl FnMut(usize, f64, f64)) {
        const BLOCK: usize = 512;
        let rows = columns[0].len();
        for first in (0..rows).step_by(BLOCK) {
            let (mut residuals, mut squares) = ([0.0; BLOCK], [0.0; BLOCK]);
            let block = first..rows.min(first + BLOCK);
            vectorized!(self.isa, |_simd| {
                for ((column, &scale), &weight) in
                    columns.iter().zip(&self.scales).zip(&self.in_residual)
                {
                    let sums = residuals.iter_mut().zip(&mut squares);
                    for ((residual, square), &rank) in sums.zip(&column[block.clone()]) {
                        let value = scale * f64::from(rank);
                        *residual += weight * value;
                        *square += value * value;
                    }
                }
            });
            let per_column = 1.0 / self.columns.len() as f64;
            for ((row, residual), square) in block.zip(residuals).zip(squares) {
                visit(row, residual, square * per_column);
            }
        }
    }

    /// All rows, or a weighted sample of many. Unusual rows are the likeliest to be drawn, since a
    /// few may hold all the variance, as when the output is a rare event. Gives their ranks too.
    fn sample(&self) -> Result<(Vec<Row>, Vec<Vec<i32>>)> {
        let (wanted, width) = (sample_size(self.n), self.columns.len());
        let rate = if self.n <= wanted { 1.0 } else { wanted as f64 / self.n as f64 / 3.0 };
        let (stream, mut rows) = (Stream::new(0, "influence"), Vec::new());
        let (mut drawn, mut buffer) = (Vec::new(), Vec::new());
        Spool::side_by_side(self.columns, 0..self.columns[0].len(), |block, columns| {
            let keep = self.keep.map(|keep| keep.read(block.clone(), &mut buffer)).transpose()?;
            self.scan(columns, |row, residual, square| {
                let chance = rate * (1.0 + residual * residual + square);
                if stream.unit((block.start + row) as u64) < chance
                    && keep.is_none_or(|keep| keep[row] == 1)
                {
                    rows.push(Row { index: rows.len(), share: 1.0 / chance.min(1.0), residual });
                    drawn.extend(columns.iter().map(|column| column[row]));
                }
            });
            Ok(())
        })?;
        // Sums then run in an order that does not depend on the table's.
        let ranks = |row: &Row| &drawn[row.index * width..][..width];
        rows.sort_unstable_by(|a, b| ranks(a).iter().rev().cmp(ranks(b).iter().rev()));
        let total: f64 = rows.iter().map(|row| row.share).sum();
        rows.iter_mut().for_each(|row| row.share /= total);
        let gather = |column: usize| rows.iter().map(|row| ranks(row)[column]).collect();
        let ranks = (0..width).map(gather).collect();
        Ok((rows, ranks))
    }

    /// Row by row, each input's e.
    fn own_parts(&self, ranks: &[Vec<i32>]) -> Vec<f64> {
        let mut parts = vec![0.0; ranks[0].len() * self.slopes.len()];
        for (row, parts) in parts.chunks_mut(self.slopes.len()).enumerate() {
            for ((column, scale), weights) in ranks.iter().zip(&self.scales).zip(&self.in_own_parts)
            {
                let value = scale * f64::from(column[row]);
                parts.iter_mut().zip(weights).for_each(|(part, weight)| *part += weight * value);
            }
        }
        parts
    }

    /// How much a scaled column changes when a row's place goes from the bottom to the top.
    fn span(&self, column: usize) -> f64 {
        2.0 * self.n as f64 * self.scales[column]
    }

    /// Adds each row's influence through the ranks of one column. A tie counts as half above.
    fn add_ranking(
        &self,
        column: usize,
        ranks: &[i32],
        rows: &[Row],
        parts: &[f64],
        to: &mut [f64],
    ) {
        let inputs = self.slopes.len();
        let mut order: Vec<i64> =
            (0..).zip(ranks).map(|(row, &rank)| i64::from(rank) << 32 | row).collect();
        order.sort_unstable();
        let (in_r, in_e) = (self.in_residual[column], &self.in_own_parts[column]);
        let of_row = |item: &i64| *item as u32 as usize;
        // The derivative of e·r + t·(e² − r²)/2 is linear in e and r.
        let (by_e, by_r): (Vec<f64>, Vec<f64>) = in_e
            .iter()
            .zip(&self.slopes)
            .map(|(in_e, t)| (in_r + t * in_e, in_e - t * in_r))
            .unzip();
        let (mut above, mut tied) = (vec![0.0; inputs], vec![0.0; inputs]);
        for ties in order.chunk_by(|a, b| a >> 32 == b >> 32).rev() {
            for row in ties.iter().map(of_row) {
                let (weight, r) = (rows[row].share * self.span(column), rows[row].residual);
                let terms = parts[row * inputs..].iter().zip(by_e.iter().zip(&by_r));
                for (sum, (e, (by_e, by_r))) in tied.iter_mut().zip(terms) {
                    *sum += weight * (by_e * e + by_r * r);
                }
            }
            for row in ties.iter().map(of_row) {
                for (to, (above, tied)) in
                    to[row * inputs..].iter_mut().zip(above.iter().zip(&tied))
                {
                    *to += above + 0.5 * tied;
                }
            }
            above.iter_mut().zip(&mut tied).for_each(|(sum, tied)| *sum += std::mem::take(tied));
        }
    }

    /// Row by row, the influence on each input's t, up to a constant.
    fn influences(&self, rows: &[Row], ranks: &[Vec<i32>]) -> Vec<f64> {
        let (parts, mut influences) = (self.own_parts(ranks), Vec::new());
        for (Row { residual: r, .. }, parts) in rows.iter().zip(parts.chunks(self.slopes.len())) {
            let own =
                parts.iter().zip(&self.slopes).map(|(e, t)| e * r + 0.5 * t * (e * e - r * r));
            influences.extend(own);
        }
        for (column, ranks) in ranks.iter().enumerate() {
            self.add_ranking(column, ranks, rows, &parts, &mut influences);
        }
        influences
    }

    /// The share of the residual variance that the noise of the ranks is expected to make up. A rank
    /// counts the rows below, so r is a mean of comparisons with the other rows, and has a mean's variance.
    fn rank_noise(&self, rows: &[Row], ranks: &[Vec<i32>]) -> f64 {
        let (stream, mut sum, mut total) = (Stream::new(0, "pairs"), 0.0, 0.0);
        let weights: Vec<f64> = (0..ranks.len())
            .map(|column| 0.5 * self.span(column) * self.in_residual[column])
            .collect();
        for pair in 0..MOST_PAIRS.min(PAIRS_A_ROW * rows.len()) as u64 {
            let [a, b] =
                [0, 1].map(|side| stream.below(2 * pair + side, rows.len() as u64) as usize);
            let side = |ranks: &Vec<i32>| f64::from(ranks[a].cmp(&ranks[b]) as i8);
            let term: f64 =
                ranks.iter().zip(&weights).map(|(ranks, weight)| weight * side(ranks)).sum();
            let (share, gap) = (rows[a].share * rows[b].share, term - rows[a].residual);
            (sum, total) = (sum + share * gap * gap, total + share);
        }
        sum / total / self.n as f64
    }

    /// The interval around each of these coefficients, which are the inputs'.
    pub fn intervals(&self, coefficients: &[f64]) -> Result<Vec<Interval>> {
        let ((rows, ranks), inputs) = (self.sample()?, self.slopes.len());
        let (influences, noise) = (self.influences(&rows, &ranks), self.rank_noise(&rows, &ranks));
        let interval = |(input, (&value, t)): (usize, (&f64, &f64))| {
            let own = || influences[input..].iter().step_by(inputs).zip(&rows);
            let mean: f64 = own().map(|(influence, row)| row.share * influence).sum();
            let [second, fourth] = own().fold([0.0; 2], |[second, fourth], (influence, row)| {
                let square = (influence - mean) * (influence - mean);
                [second + row.share * square, fourth + row.share * square * square]
            });
            let freedom = (self.n - inputs - 2) as f64;
            // Satterthwaite (1946): a variance from heavy tails is worth fewer rows.
            let worth = 2.0 * self.n as f64 / (fourth / (second * second) - 1.0).abs();
            let error = (second / (1.0 + t * t) / freedom).sqrt();
            around(value, student_95(freedom.min(worth)) * error, noise)
        };
        Ok(coefficients.iter().zip(&self.slopes).enumerate().map(interval).collect())
    }
}

/// The 97.5% point of Student's t, by the expansion 26.7.5 of Abramowitz and Stegun (1964).
fn student_95(freedom: f64) -> f64 {
    let z2 = Z_95 * Z_95;
    let terms = [
        ((((79.0 * z2 + 776.0) * z2 + 1482.0) * z2 - 1920.0) * z2 - 945.0) / 92_160.0,
        (((3.0 * z2 + 19.0) * z2 + 17.0) * z2 - 15.0) / 384.0,
        ((5.0 * z2 + 16.0) * z2 + 3.0) / 96.0,
        (z2 + 1.0) / 4.0,
        1.0,
    ];
    Z_95 * terms.into_iter().fold(0.0, |sum, term| sum / freedom + term)
}

/// `half_width` is on Fisher's scale. Taking the noise out of the residual would multiply t, and so
/// moves only a coefficient that is surely not 0. That shift and the sampling error add as squares.
fn around(value: f64, half_width: f64, noise: f64) -> Interval {
    let z = libm::atanh(value.abs());
    let (inner, signal) = (z - half_width, (1.0 - HIGH_NOISE * noise).max(0.0));
    let shift =
        if inner > 0.0 { libm::asinh(libm::sinh(inner) / signal.sqrt()) - inner } else { 0.0 };
    let [near, far] = [inner, z + libm::hypot(half_width, shift)].map(libm::tanh);
    if value < 0.0 {
        Interval { value, low: -far, high: -near }
    } else {
        Interval { value, low: near, high: far }
    }
}

#[test]
fn student_s_quantiles_are_those_of_the_tables() {
    for (freedom, wanted) in [(3.0, 3.182), (10.0, 2.228), (100.0, 1.984)] {
        crate::testing::assert_close(student_95(freedom), wanted, 2e-3);
    }
}
