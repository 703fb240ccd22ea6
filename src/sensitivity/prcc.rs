//! Partial rank correlation coefficients.
//!
//! All of them follow from one regression of the output's ranks on the inputs' ranks, so the inputs
//! are ranked and their correlations inverted once, whatever the number of outputs.

use rayon::prelude::*;

use super::influence::Regression;
use super::ranked::{Mask, masked, presence};
use super::{Interval, Ranked, extent, is_constant};
use crate::error::Result;
use crate::sampling::special::correlation_p_value;
use crate::simd::{Isa, vectorized};
use crate::store::{Room, Spool};

/// A variable is a combination of others if less than this share of its variance is its own.
const COLLINEAR: f64 = 1e-10;
const EXACT_FIT: f64 = 1e-13;

#[derive(Clone, Copy, Debug)]
pub struct Coefficient {
    pub prcc: Interval,
    pub p_value: f64,
    pub p_adjusted: f64,
}

#[derive(Clone, Debug)]
pub struct Prcc {
    pub coefficients: Vec<Coefficient>,
    pub n: usize,
    pub rank_r2: f64,
    pub constant_output: bool,
    pub too_few_rows: bool,
    /// The output's ranks are a function of some inputs', which leaves nothing for the others.
    pub exact_fit: bool,
    pub constant_inputs: Vec<usize>,
    pub collinear_inputs: Vec<usize>,
}

/// The inputs' ranks among some rows, and the regression that they support.
pub struct RankedInputs {
    isa: Isa,
    room: Room,
    ranks: Vec<Ranked>,
    /// The rows in which every input has a value, if not all do.
    complete: Option<Mask>,
    norms: Vec<f64>,
    /// The inputs that are no combination of earlier ones, and the rows of the inverse of the
    /// Cholesky factor of their correlations.
    basis: Vec<usize>,
    whitening: Vec<Vec<f64>>,
    collinear: Vec<usize>,
}

/// Σ a·b for each pair of columns. Blocks are summed in order, so threads do not change the result.
fn products(isa: Isa, columns: &[&Spool<i32>], pairs: &[(usize, usize)]) -> Result<Vec<f64>> {
    const BLOCK: usize = Spool::<i32>::ALIGNMENT / 2;
    let rows = columns[0].len();
    let share = rows.div_ceil(16).next_multiple_of(BLOCK).max(64 * BLOCK);
    let add = |columns: &[&[i32]], sums: &mut [f64], blocks: &mut [[f64; BLOCK]]| {
        let rows = columns[0].len();
        vectorized!(isa, |_simd| {
            for first in (0..rows).step_by(BLOCK) {
                for (block, column) in blocks.iter_mut().zip(columns) {
                    let ranks = &column[first..rows.min(first + BLOCK)];
                    block[ranks.len()..].fill(0.0);
                    for (value, &rank) in block.iter_mut().zip(ranks) {
                        *value = f64::from(rank);
                    }
                }
                for (sum, &(i, j)) in sums.iter_mut().zip(pairs) {
                    let mut partial = [0.0; 16];
                    for (a, b) in
                        blocks[i].as_chunks::<16>().0.iter().zip(blocks[j].as_chunks::<16>().0)
                    {
                        for k in 0..16 {
                            partial[k] += a[k] * b[k];
                        }
                    }
                    *sum += partial.iter().sum::<f64>();
                }
            }
        });
    };
    let sum_share = |number: usize| {
        let (mut sums, mut blocks) = (vec![0.0; pairs.len()], vec![[0.0; BLOCK]; columns.len()]);
        let own = number * share..rows.min((number + 1) * share);
        Spool::side_by_side(columns, own, |_, ranks| {
            add(ranks, &mut sums, &mut blocks);
            Ok(())
        })?;
        Ok(sums)
    };
    let shares: Vec<Vec<f64>> =
        (0..rows.div_ceil(share)).into_par_iter().map(sum_share).collect::<Result<_>>()?;
    Ok((0..pairs.len()).map(|pair| shares.iter().map(|sums| sums[pair]).sum()).collect())
}

fn both(room: &Room, a: Option<&Mask>, b: &Mask) -> Result<Mask> {
    a.map_or_else(|| Ok(b.clone()), |a| room.zip((a, b), |a, b| a & b))
}

impl RankedInputs {
    /// The memory besides the ranks that so many inputs take in all, and for each thread.
    pub fn needs(rows: u64, inputs: usize) -> (usize, usize) {
        let shares = rows.div_ceil(1 << 14).min(16) as usize;
        ((20 + 4 * shares) * inputs * inputs, Regression::needs(rows as usize, inputs))
    }

    pub fn new(isa: Isa, room: &Room, ranks: Vec<Ranked>) -> Result<Self> {
        let mut complete = None;
        for present in ranks.iter().filter_map(|column| column.present.as_ref()) {
            complete = Some(both(room, complete.as_ref(), present)?);
        }
        match complete {
            Some(complete) => Self::among(isa, room, &ranks, complete),
            None => Self::regress(isa, room, ranks, None),
        }
    }

    fn among(isa: Isa, room: &Room, ranks: &[Ranked], keep: Mask) -> Result<Self> {
        let again = |column: &Ranked| column.among(room, &keep);
        // Ranking on the disk uses all threads by itself, and much of the disk.
        let ranks = match ranks.iter().all(|column| column.centred.in_memory().is_some()) {
            true => ranks.par_iter().map(again).collect::<Result<_>>(),
            false => ranks.iter().map(again).collect(),
        };
        Self::regress(isa, room, ranks?, Some(keep))
    }

    fn regress(isa: Isa, room: &Room, ranks: Vec<Ranked>, complete: Option<Mask>) -> Result<Self> {
        let pairs: Vec<(usize, usize)> =
            (0..ranks.len()).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        let sums =
            products(isa, &ranks.iter().map(|column| &column.centred).collect::<Vec<_>>(), &pairs)?;
        let sum = |i: usize, j: usize| sums[i * (i + 1) / 2 + j];
        let norms: Vec<f64> = (0..ranks.len()).map(|i| sum(i, i).sqrt()).collect();
        let mut inputs = Self {
            isa,
            room: room.clone(),
            ranks,
            complete,
            norms,
            basis: Vec::new(),
            whitening: Vec::new(),
            collinear: Vec::new(),
        };
        for input in 0..inputs.norms.len() {
            if inputs.norms[input] == 0.0 {
                continue;
            }
            let correlations: Vec<f64> = inputs
                .basis
                .iter()
                .map(|&other| sum(input, other) / (inputs.norms[input] * inputs.norms[other]))
                .collect();
            let (slopes, unexplained) = inputs.fit(&correlations);
            if unexplained < COLLINEAR {
                let involved = inputs
                    .basis
                    .iter()
                    .zip(&slopes)
                    .filter(|(_, slope)| slope.abs() > 1e-6)
                    .map(|(&other, _)| other);
                inputs.collinear.extend(involved.chain([input]));
            } else {
                inputs.basis.push(input);
                inputs.whitening.push(
                    slopes
                        .iter()
                        .map(|slope| -slope)
                        .chain([1.0])
                        .map(|x| x / unexplained.sqrt())
                        .collect(),
                );
            }
        }
        inputs.collinear.sort_unstable();
        inputs.collinear.dedup();
        Ok(inputs)
    }

    /// Standardized slopes on the basis, and 1 − R², for a variable with these correlations to it.
    fn fit(&self, correlations: &[f64]) -> (Vec<f64>, f64) {
        let (mut slopes, mut unexplained) = (vec![0.0; self.basis.len()], 1.0);
        for row in &self.whitening {
            let component: f64 = row.iter().zip(correlations).map(|(a, b)| a * b).sum();
            unexplained -= component * component;
            slopes.iter_mut().zip(row).for_each(|(slope, weight)| *slope += component * weight);
        }
        (slopes, unexplained)
    }

    /// Whether an output with these values needs the inputs ranked anew, which takes as much memory again.
    pub fn needs_own_ranks(&self, output: &Spool<f64>) -> Result<bool> {
        match &self.complete {
            Some(complete) => output.any_with(complete, |y, usable| y.is_nan() & (usable == 1)),
            None => output.any_with(output, |y, _| y.is_nan()),
        }
    }

    /// The same inputs among the rows in which `output` has a value.
    pub fn restricted_to(&self, output: &Spool<f64>) -> Result<Self> {
        let keep = both(&self.room, self.complete.as_ref(), &presence(&self.room, output)?)?;
        Self::among(self.isa, &self.room, &self.ranks, keep)
    }

    pub fn prcc(&self, output: &Spool<f64>) -> Result<Prcc> {
        if self.needs_own_ranks(output)? {
            return self.restricted_to(output)?.prcc(output);
        }
        let (n, missing) = (
            self.ranks[0].count,
            Coefficient { prcc: Interval::MISSING, p_value: f64::NAN, p_adjusted: f64::NAN },
        );
        let kept =
            self.complete.as_ref().map(|keep| masked(&self.room, output, keep)).transpose()?;
        let output = kept.as_ref().unwrap_or(output);
        let (mut min, mut max) = extent(&[]);
        output.scan(1, |_, block| {
            let (low, high) = extent(block);
            (min, max) = (min.min(low), max.max(high));
        })?;
        let varying = self.norms.iter().filter(|&&norm| norm > 0.0).count();
        let mut result = Prcc {
            coefficients: vec![missing; self.ranks.len()],
            n,
            rank_r2: f64::NAN,
            too_few_rows: n < varying.max(1) + 3,
            constant_output: is_constant(min, max),
            exact_fit: false,
            constant_inputs: (0..self.norms.len())
                .filter(|&input| self.norms[input] == 0.0)
                .collect(),
            collinear_inputs: self.collinear.clone(),
        };
        if result.too_few_rows || result.constant_output {
            return Ok(result);
        }
        let (ranks, k) = (Ranked::new(&self.room, output)?, self.basis.len());
        let columns: Vec<&Spool<i32>> = self
            .basis
            .iter()
            .map(|&input| &self.ranks[input])
            .chain([&ranks])
            .map(|column| &column.centred)
            .collect();
        let sums = products(self.isa, &columns, &(0..=k).map(|i| (i, k)).collect::<Vec<_>>())?;
        let correlations: Vec<f64> = self
            .basis
            .iter()
            .zip(&sums)
            .map(|(&input, sum)| sum / (self.norms[input] * sums[k].sqrt()))
            .collect();
        let (slopes, unexplained) = self.fit(&correlations);
        let unexplained = if unexplained < EXACT_FIT { 0.0 } else { unexplained };
        result.rank_r2 = 1.0 - unexplained;
        let intervals = self.intervals(&columns, sums[k].sqrt(), &slopes, unexplained)?;
        for ((&input, slope), prcc) in self.basis.iter().zip(slopes).zip(intervals) {
            if self.collinear.contains(&input) {
                continue;
            }
            if unexplained == 0.0 && slope.abs() < 1e-6 {
                result.exact_fit = true;
                continue;
            }
            let p_value = correlation_p_value(prcc.value, (n - k - 1) as f64);
            result.coefficients[input] = Coefficient { prcc, p_value, p_adjusted: f64::NAN };
        }
        benjamini_hochberg(&mut result.coefficients);
        Ok(result)
    }

    /// An entry of the inverse of the basis's correlations.
    fn precision(&self, i: usize, j: usize) -> f64 {
        self.whitening[i.max(j)..].iter().map(|row| row[i] * row[j]).sum()
    }

    /// The coefficients of the basis. `columns` are its ranks and then the output's, which have this norm.
    fn intervals(
        &self,
        columns: &[&Spool<i32>],
        norm: f64,
        slopes: &[f64],
        unexplained: f64,
    ) -> Result<Vec<Interval>> {
        let (n, k) = (self.ranks[0].count, self.basis.len());
        let inflations: Vec<f64> = (0..k).map(|input| self.precision(input, input)).collect();
        let of_inputs = |value: &dyn Fn(f64, f64) -> f64| -> Vec<f64> {
            slopes
                .iter()
                .zip(&inflations)
                .map(|(&slope, &inflation)| value(slope, unexplained * inflation))
                .collect()
        };
        let values =
            of_inputs(&|slope, rest| (slope / (slope * slope + rest).sqrt()).clamp(-1.0, 1.0));
        if unexplained == 0.0 || k == 0 {
            return Ok(values.into_iter().map(|value| Interval::around(value, 0.0)).collect());
        }
        let _turn = self.room.work(Regression::needs(n, k));
        let in_own_parts = |column: usize| {
            (0..k).map(|input| self.precision(column, input) / inflations[input].sqrt()).collect()
        };
        let norms = self.basis.iter().map(|&input| self.norms[input]).chain([norm]);
        let in_residual = slopes.iter().map(|slope| -slope).chain([1.0]);
        let regression = Regression {
            isa: self.isa,
            columns,
            keep: self.complete.as_ref(),
            n,
            scales: norms.map(|norm| (n as f64).sqrt() / norm).collect(),
            in_residual: in_residual.map(|weight| weight / unexplained.sqrt()).collect(),
            in_own_parts: (0..k).map(in_own_parts).chain([vec![0.0; k]]).collect(),
            slopes: of_inputs(&|slope, rest| slope / rest.sqrt()),
        };
        regression.intervals(&values)
    }
}

fn benjamini_hochberg(coefficients: &mut [Coefficient]) {
    let mut tested: Vec<&mut Coefficient> =
        coefficients.iter_mut().filter(|c| !c.p_value.is_nan()).collect();
    tested.sort_by(|a, b| a.p_value.total_cmp(&b.p_value));
    let (count, mut least) = (tested.len() as f64, 1.0f64);
    for (rank, coefficient) in tested.into_iter().enumerate().rev() {
        least = least.min(coefficient.p_value * (count / (rank + 1) as f64));
        coefficient.p_adjusted = least;
    }
}
