//! Rank correlations between inputs, by a Gaussian copula.
//!
//! Independent points of the unit interval become normal scores, the Cholesky factor of the
//! correlation matrix mixes them, and they go back to the unit interval. Each input keeps its own
//! distribution. Normal scores with the correlation 2·sin(πρ/6) have the rank correlation ρ.

use super::{inside_unit, special};

/// A Gaussian copula among some inputs: their numbers, and the Cholesky factor of its correlations.
#[derive(Clone, Debug, Default)]
pub struct Copula {
    members: Vec<usize>,
    factor: Vec<Vec<f64>>,
}

impl Copula {
    /// Two inputs that are correlated, if any are.
    pub fn some_pair(&self) -> Option<[usize; 2]> {
        self.factor.iter().enumerate().find_map(|(own, row)| {
            let other = row[..own].iter().position(|&weight| weight != 0.0)?;
            Some([self.members[other], self.members[own]])
        })
    }

    /// From rank correlations between pairs of inputs; `None` if they contradict each other.
    pub fn new(pairs: &[([usize; 2], f64)]) -> Option<Self> {
        let mut members: Vec<usize> = pairs.iter().flat_map(|&(pair, _)| pair).collect();
        members.sort_unstable();
        members.dedup();
        let mut factor: Vec<Vec<f64>> = Vec::new();
        for &input in &members {
            let mut row: Vec<f64> = Vec::new();
            for (&other, above) in members.iter().zip(&factor) {
                let rank = pairs
                    .iter()
                    .find(|(pair, _)| pair.contains(&input) && pair.contains(&other))
                    .map_or(0.0, |&(_, rank)| rank);
                let known: f64 = row.iter().zip(above).map(|(a, b)| a * b).sum();
                row.push(
                    (2.0 * libm::sin(std::f64::consts::PI * rank / 6.0) - known) / above[row.len()],
                );
            }
            let rest =
                Some(1.0 - row.iter().map(|x| x * x).sum::<f64>()).filter(|&rest| rest > 1e-10)?;
            row.push(rest.sqrt());
            factor.push(row);
        }
        Some(Self { members, factor })
    }

    pub(super) fn apply(&self, columns: &mut [Vec<f64>]) {
        let scores: Vec<Vec<f64>> = self
            .members
            .iter()
            .map(|&input| {
                columns[input].iter().map(|&u| special::normal_quantile(u, 1.0 - u)).collect()
            })
            .collect();
        for (&input, weights) in self.members.iter().zip(&self.factor).skip(1) {
            for (row, u) in columns[input].iter_mut().enumerate() {
                *u = inside_unit(
                    special::normal_tails(
                        weights
                            .iter()
                            .zip(&scores)
                            .map(|(weight, score)| weight * score[row])
                            .sum(),
                    )
                    .0,
                );
            }
        }
    }
}
