//! The infection-free cycle: where the uninfected states end up, period after period, from their start.
//!
//! Demography can take thousands of periods, and Newton's method would find unstable cycles as gladly,
//! and none where a total is conserved. So each round integrates one period, and then follows the
//! *linearised* map for 2, 4, 8, … periods, by squaring, for as long as that can be trusted. Near the cycle
//! this is Newton's step, and it keeps whatever the map keeps.

use super::flow::{Inputs, LEAD_IN, PERIOD, Stretch, TOLERANCE};
use super::problem::{Needed, Problem};
use crate::dynamics::numeric::{Matrix, largest};
use crate::simd::Row;
use crate::status::Status;

const ROUNDS: usize = 100;
const DOUBLINGS: usize = 27;
/// A mode that changes by less than this share in a period is conserved.
const NEUTRAL: f64 = 100.0 * TOLERANCE;
/// A change of a state by this share is the error of an integration.
const NOISE: f64 = 20.0 * TOLERANCE;
/// After a step this short, what is left is of the order of its square.
const LAST_STEP: f64 = 1e-5;
/// The linearised map may move a state by this factor at first, and by less in later rounds.
const TRUST: f64 = 4.0;
/// It may also leave only this share of a state. One that is then a mere trace of its peak is tried at
/// 0, which it would never reach by ratios.
const DYING: f64 = 1e-3;

#[derive(Default)]
pub struct Cycle {
    /// The states after the lead-in from their start, and where the cycle is cut.
    pub early: Vec<f64>,
    pub state: Vec<f64>,
    /// Each state at the times of the survey.
    pub course: Vec<Row>,
}

/// A linear map B, applied for N periods.
pub struct Repeated {
    /// Bᴺ, and 1 + B + … + Bᴺ⁻¹.
    pub power: Matrix,
    pub sum: Matrix,
    /// Whether all modes have died away that ever will, and none grows.
    pub has_settled: bool,
}

/// For N = 1, 2, 4, …, until it has settled or overflows.
pub fn doublings(map: &Matrix) -> impl Iterator<Item = Repeated> {
    let size = map.size();
    let sum = Matrix::from_fn(size, |i, j| f64::from(i == j));
    let (mut periods, mut was_still) = (1.0, false);
    let double = move |Repeated { power, sum, has_settled }: &Repeated| {
        (!has_settled).then_some(())?;
        let (square, more) = (power.times(power), power.times(sum));
        let change = largest(
            (0..size * size).map(|k| square[(k / size, k % size)] - power[(k / size, k % size)]),
        );
        // One doubling more squares what is left of the slowest mode.
        let is_still = change <= NEUTRAL * periods;
        let has_settled = std::mem::replace(&mut was_still, is_still) && is_still;
        periods *= 2.0;
        let sum = Matrix::from_fn(size, |i, j| sum[(i, j)] + more[(i, j)]);
        change.is_finite().then_some(Repeated { power: square, sum, has_settled })
    };
    std::iter::successors(Some(Repeated { power: map.clone(), sum, has_settled: false }), double)
        .take(DOUBLINGS)
}

/// The size of each state, or for one that is 0 the largest of any.
pub fn sizes(states: &[f64]) -> Vec<f64> {
    let most = Some(largest(states.iter().copied())).filter(|most| most.is_normal()).unwrap_or(1.0);
    states.iter().map(|state| if state.is_normal() { state.abs() } else { most }).collect()
}

/// One pass over a stretch.
struct Pass {
    end: Vec<f64>,
    /// The derivative of each state at the end in each at the start.
    slopes: Matrix,
    course: Vec<Row>,
}

/// The next start, and whether it is the cycle's. It moves no state by more than the factor `trust`,
/// unless the map `is_affine`. `peaks` are the largest sizes that the states have had.
fn extrapolate(
    [start, peaks]: [&[f64]; 2],
    pass: &Pass,
    trust: f64,
    is_affine: bool,
) -> (Vec<f64>, bool) {
    let (size, end) = (start.len(), &pass.end);
    // A state that is 0 and stays so has no unit, and no part in the map.
    let units: Vec<f64> = start.iter().zip(end).map(|(a, b)| a.abs().max(b.abs())).collect();
    let over = |value: f64, k: usize| if units[k].is_normal() { value / units[k] } else { 0.0 };
    let map = Matrix::from_fn(size, |i, j| over(pass.slopes[(i, j)] * units[j], i));
    let change: Vec<f64> = (0..size).map(|k| over(end[k] - start[k], k)).collect();
    let (next_change, mut best) = (map.apply(&change), (end.clone(), false));
    for Repeated { power, sum, has_settled } in doublings(&map) {
        let further = sum.apply(&next_change);
        let mut next: Vec<f64> = (0..size).map(|k| end[k] + units[k] * further[k]).collect();
        let dies = |k: usize, next: f64| has_settled && next.abs() <= DYING * end[k].abs();
        let is_trusted = |k: usize| {
            (1.0 / trust..=trust).contains(&(next[k] / end[k]))
                || further[k].abs() <= NOISE
                || dies(k, next[k])
        };
        if !(has_settled && is_affine || (0..size).all(is_trusted)) {
            continue;
        }
        next.iter_mut()
            .enumerate()
            .filter(|(k, next)| dies(*k, **next) && next.abs() <= NOISE * peaks[*k])
            .for_each(|(_, next)| *next = 0.0);
        let step = largest((0..size).map(|k| over(next[k] - start[k], k)));
        let is_near = step <= LAST_STEP || largest(change.iter().copied()) <= NOISE && step < DYING;
        best = (next, has_settled && is_near && largest(power.apply(&change)) <= NOISE);
    }
    best
}

impl Problem {
    fn pass(&self, arguments: &[f64], stretch: Stretch, start: &[f64]) -> Result<Pass, Status> {
        let (size, sizes, first) = (start.len(), sizes(start), arguments.len() + Inputs::BETWEEN);
        let moved: Vec<(usize, f64)> = (first..).zip(sizes.iter().copied()).collect();
        let lanes =
            self.flow(Needed::Cycle).vary(&Inputs::new(arguments, 0.0, stretch, start), &moved)?;
        let course =
            |k: usize| Row::new(std::array::from_fn(|time| lanes[0][(2 + time) * size + k]));
        Ok(Pass {
            end: lanes[0][..size].to_vec(),
            slopes: Matrix::from_fn(size, |i, j| lanes[j][size + i] / sizes[j]),
            course: (0..size).map(course).collect(),
        })
    }

    pub fn cycle(&self, arguments: &[f64], start: &[f64]) -> Result<Cycle, Status> {
        if start.is_empty() {
            return Ok(Cycle::default());
        }
        let early = self.pass(arguments, LEAD_IN, start)?.end;
        let (mut state, mut peaks) = (early.clone(), vec![0.0f64; start.len()]);
        for round in 0..ROUNDS {
            let pass = self.pass(arguments, PERIOD, &state)?;
            let trust = 1.0 + (TRUST - 1.0) / (1.0 + 0.1 * round as f64);
            peaks.iter_mut().zip(&state).for_each(|(peak, own)| *peak = peak.max(own.abs()));
            let is_found;
            (state, is_found) = extrapolate([&state, &peaks], &pass, trust, self.is_affine);
            if is_found {
                return Ok(Cycle { early, state, course: pass.course });
            }
        }
        Err(Status::Undecided)
    }
}
