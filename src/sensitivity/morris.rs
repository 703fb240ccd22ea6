//! The elementary effects of Morris (1991) on the unit cube, with the μ* of Campolongo et al. (2007).

use super::{Interval, mean_and_sd};
use crate::sampling::Factor;

/// Which factor each step of each trajectory moves, and by how much.
pub struct Moves {
    steps: Vec<(usize, f64)>,
    /// Whether each factor is one input. The effects of a group have a size, but no sign.
    signed: Vec<bool>,
}

#[derive(Clone, Copy, Debug)]
pub struct Effects {
    pub mu: f64,
    pub mu_star: Interval,
    pub sigma: f64,
}

impl Moves {
    /// Reads the moves from the inputs' columns on the unit cube. The error is the first row that is
    /// no Morris step. A group's step is the mean of those that its inputs take.
    pub fn new(columns: &[Vec<f64>], factors: &[Factor]) -> Result<Self, usize> {
        let (mut steps, mut last_moved) = (Vec::new(), vec![usize::MAX; factors.len()]);
        for row in (0..columns[0].len()).filter(|row| row % (factors.len() + 1) != 0) {
            let step = |factor: &Factor| {
                let changes = (factor.inputs.iter())
                    .map(|&input| columns[input][row] - columns[input][row - 1])
                    .filter(|&change| change != 0.0);
                let first = changes.clone().next()?;
                let mean = changes.clone().map(f64::abs).sum::<f64>() / changes.count() as f64;
                Some(mean.copysign(first))
            };
            let mut moved = factors
                .iter()
                .enumerate()
                .filter_map(|(number, factor)| Some((number, step(factor)?)));
            let trajectory = row / (factors.len() + 1);
            match (moved.next(), moved.next()) {
                (Some((factor, step)), None)
                    if std::mem::replace(&mut last_moved[factor], trajectory) != trajectory =>
                {
                    steps.push((factor, step));
                }
                _ => return Err(row),
            }
        }
        Ok(Self { steps, signed: factors.iter().map(|factor| factor.inputs.len() == 1).collect() })
    }

    /// For a design that moves by half its levels: that very length, free of the columns' rounding.
    pub fn on_levels(mut self, levels: u64) -> Self {
        let length = (levels / 2) as f64 / (levels - 1) as f64;
        self.steps.iter_mut().for_each(|(_, step)| *step = length.copysign(*step));
        self
    }

    /// Each factor's effects, and the number of trajectories in which every row has a value.
    pub fn effects(&self, output: &[f64]) -> (Vec<Effects>, usize) {
        let factors = self.signed.len();
        let mut elementary_effects = vec![Vec::new(); factors];
        for (rows, steps) in output
            .chunks(factors + 1)
            .zip(self.steps.chunks(factors))
            .filter(|(rows, _)| !rows.iter().any(|y| y.is_nan()))
        {
            rows.windows(2).zip(steps).for_each(|(pair, &(factor, length))| {
                elementary_effects[factor].push((pair[1] - pair[0]) / length)
            });
        }
        let n = elementary_effects[0].len();
        let summarize = |(effects, &signed): (&Vec<f64>, &bool)| {
            let (mu, sigma) =
                if signed { mean_and_sd(effects.iter().copied()) } else { (f64::NAN, f64::NAN) };
            let (mu_star, spread) = mean_and_sd(effects.iter().map(|effect| effect.abs()));
            Effects {
                mu,
                mu_star: Interval::around(mu_star, spread / (n as f64).sqrt()),
                sigma: if n > 1 { sigma } else { f64::NAN },
            }
        };
        (elementary_effects.iter().zip(&self.signed).map(summarize).collect(), n)
    }
}
