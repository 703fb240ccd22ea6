//! One step along the flow of one sample, by RODAS: a Rosenbrock method of order 4 that is L-stable
//! and stiffly accurate (Hairer and Wanner 1996, *Solving Ordinary Differential Equations II*, §VI.4).
//!
//! It takes the conserved totals as algebraic equations, so they hold however long a step is.

use super::evaluation::Evaluation;
use crate::dynamics::numeric::InUnits;

const GAMMA: f64 = 0.25;
const LAST: [f64; 5] =
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0];
/// Stage i solves (M/(γ·h) − J)·kᵢ = f(x + Σ `POSITION`ᵢⱼ·kⱼ) + M·Σ `COUPLING`ᵢⱼ·kⱼ/h, where M is 1
/// for a slope and 0 for a total. The last stage is the estimate of the error.
const POSITION: [&[f64]; 6] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &LAST,
    &LAST,
];
const COUPLING: [&[f64]; 6] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ],
];

pub struct Rosenbrock {
    system: InUnits,
    stages: [Vec<f64>; 6],
    pub next: Vec<f64>,
}

impl Rosenbrock {
    pub fn new(size: usize) -> Self {
        Self {
            system: InUnits::new(size),
            stages: std::array::from_fn(|_| vec![0.0; size]),
            next: vec![0.0; size],
        }
    }

    pub fn error(&self) -> &[f64] {
        &self.stages[5]
    }

    /// Fills `next` and the error, for a step from the last state evaluated. `bound` may correct each
    /// state at which the slopes are read. Gives `false` if the step has no solution.
    pub fn step(
        &mut self,
        evaluation: &mut Evaluation<'_>,
        state: &[f64],
        length: f64,
        bound: impl Fn(&mut [f64]),
    ) -> bool {
        let Self { system, stages, next } = self;
        system.matrix.clear();
        evaluation.assemble(&evaluation.exchange_by_mass(), &mut stages[0], &mut system.matrix);
        evaluation.fill_units(&mut system.units);
        for k in (0..state.len()).filter(|&k| evaluation.keeps_slope(k)) {
            let own = if evaluation.vanished[k] { 0.0 } else { system.matrix[(k, k)] };
            system.matrix[(k, k)] = own - 1.0 / (GAMMA * length);
        }
        if !system.factor() {
            return false;
        }
        for i in 0..stages.len() {
            let (earlier, [stage, ..]) = stages.split_at_mut(i) else { break };
            let sum = |weights: &[f64], k: usize| {
                weights.iter().zip(&*earlier).map(|(w, stage)| w * stage[k]).sum::<f64>()
            };
            if i > 0 {
                (0..state.len()).for_each(|k| next[k] = state[k] + sum(POSITION[i], k));
                bound(next);
                evaluation.visit(next);
                evaluation.fill_residual(stage);
            }
            for (k, value) in stage.iter_mut().enumerate() {
                *value = -*value
                    - if evaluation.keeps_slope(k) { sum(COUPLING[i], k) / length } else { 0.0 };
            }
            system.solve(stage);
        }
        next.iter_mut().zip(&stages[5]).for_each(|(x, last)| *x += last);
        bound(next);
        true
    }
}
