//! The factor κ = 1/R0 on F at which the largest Floquet multiplier is 1.
//!
//! Each entry of the monodromy matrix is a series in κ without a negative term, so the logarithm of the
//! multiplier is a convex function of log κ (Kingman 1961). A chord then meets 0 before the root, and a
//! secant from either side beyond it. Each round fills the lanes with points between those two bounds.

use super::flow::{Inputs, PERIOD, TOLERANCE};
use super::problem::{Needed, Problem};
use crate::dynamics::numeric::{Matrix, perron};
use crate::simd::LANES;
use crate::status::Status;

const ROUNDS: usize = 80;
/// The first points lie this far to either side of the guess, in log κ.
const SPREAD: f64 = 0.3;
/// The bounds on log κ are this close in the end. The estimate between them is closer still.
const ENCLOSED: f64 = 1e-7;
/// The logarithm of a multiplier is known no better than this.
const NOISE: f64 = 100.0 * TOLERANCE;
/// Means can miss a brief season, and too large a κ is costly. So no guess of R0 is below this.
const LEAST_GUESS: f64 = 0.01;
/// Without a sign of the root so far out in log κ, there is none.
const FAR: f64 = 28.0;
/// The logarithm of the growth starts here, so that its error is an absolute one.
pub const ORIGIN: f64 = 1.0;

/// log κ, and the logarithm of the multiplier there.
type Point = (f64, f64);

pub enum Threshold {
    /// log κ.
    At(f64),
    /// No chain of infections ever closes.
    Never,
}

impl Threshold {
    pub fn r0(&self) -> f64 {
        match *self {
            Self::At(log) => libm::exp(-log),
            Self::Never => 0.0,
        }
    }
}

/// A monodromy matrix, as `matrix` times e to the power `scale`.
pub struct Monodromy {
    pub matrix: Matrix,
    scale: f64,
}

impl Monodromy {
    fn log_multiplier(&self) -> Result<f64, Status> {
        let (radius, _) = perron(&self.matrix).ok_or(Status::Undecided)?;
        // Where pulses remove all the infected, nothing is left of any.
        Ok(self.scale + libm::log(radius.max(f64::MIN_POSITIVE)))
    }
}

fn zero_of(a: Point, b: Point) -> f64 {
    a.0 - a.1 * (b.0 - a.0) / (b.1 - a.1)
}

/// Bounds on the root between `points[k]` and the next, and an estimate of it.
fn enclose(points: &[Point], k: usize) -> ([f64; 2], f64) {
    let (a, b) = (points[k], points[k + 1]);
    let (low, mut high) = (zero_of(a, b), b.0);
    let mut estimate = low;
    let before = k.checked_sub(1).map(|k| (points[k], a));
    for (outer, inner) in points.get(k + 2).map(|&c| (c, b)).into_iter().chain(before) {
        let bound = zero_of(outer, inner);
        if (outer.1 - inner.1) / (outer.0 - inner.0) > 0.0 && bound < high {
            // Neville's step of inverse interpolation, from the chord and this secant.
            let other = if inner == a { b } else { a };
            (high, estimate) = (bound, zero_of((low, other.1), (bound, outer.1)));
        }
    }
    let bounds = [low.min(high).max(a.0), low.max(high)];
    (bounds, if (bounds[0]..=bounds[1]).contains(&estimate) { estimate } else { low })
}

impl Problem {
    /// The monodromy matrix at each of these values of log κ.
    pub fn monodromies(
        &self,
        arguments: &[f64],
        cycle: &[f64],
        logs: &[f64],
    ) -> Vec<Result<Monodromy, Status>> {
        let (size, first) = (self.infected(), arguments.len() + Inputs::BETWEEN + cycle.len());
        let inputs = Inputs::new(arguments, 0.0, PERIOD, cycle).0;
        let factors: Vec<f64> = logs.iter().map(|&log| libm::exp(log)).collect();
        let value = |lane: usize, k: usize| match k.checked_sub(first) {
            Some(k) if k == size => ORIGIN,
            Some(k) => f64::from(k == lane % size),
            None if k == arguments.len() => factors[lane / size],
            None => inputs[k],
        };
        let lanes = self.flow(Needed::Growth).run(size * logs.len(), value);
        let matrix = |columns: &[Result<Vec<f64>, Status>]| {
            let columns = columns
                .iter()
                .map(|own| Ok(&own.as_ref().map_err(|&status| status)?[cycle.len()..]));
            let columns: Vec<&[f64]> = columns.collect::<Result<_, Status>>()?;
            let most = columns.iter().map(|column| column[size]).fold(f64::MIN, f64::max);
            let weights: Vec<f64> =
                columns.iter().map(|column| libm::exp(column[size] - most)).collect();
            let matrix = Matrix::from_fn(size, |i, j| columns[j][i].max(0.0) * weights[j]);
            Ok(Monodromy { matrix, scale: most - ORIGIN })
        };
        lanes.chunks(size).map(matrix).collect()
    }

    pub fn threshold(
        &self,
        arguments: &[f64],
        cycle: &[f64],
        guess: f64,
    ) -> Result<Threshold, Status> {
        let (count, centre) =
            ((LANES / self.infected()).clamp(2, 16), -libm::log(guess.max(LEAST_GUESS)));
        let furthest = if guess > 1e-40 { FAR.max(5.0 - libm::log(guess)) } else { FAR };
        let (mut ends, mut stride) = ([centre - SPREAD, centre + SPREAD], 2.0 * SPREAD);
        let mut points: Vec<Point> = Vec::new();
        for _ in 0..ROUNDS {
            let step = (ends[1] - ends[0]) / (count - 1) as f64;
            let logs: Vec<f64> = (0..count).map(|k| ends[0] + step * k as f64).collect();
            let (known, mut failure) = (points.len(), Status::Undecided);
            for (&log, found) in logs.iter().zip(self.monodromies(arguments, cycle, &logs)) {
                match found.and_then(|matrix| matrix.log_multiplier()) {
                    Ok(value) => points.push((log, value)),
                    Err(status) => failure = status,
                }
            }
            if points.len() == known {
                return Err(failure);
            }
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            points.dedup_by_key(|point| point.0);
            let (first, last) = (points[0], points[points.len() - 1]);
            let is_flat = (last.1 - first.1).abs() <= NOISE * first.1.abs().max(1.0);
            ends = match points.iter().rposition(|point| point.1 < 0.0).filter(|_| first.1 < -NOISE)
            {
                // Even without new infections, the infected do not dwindle.
                None if first.0 < centre - FAR => return Err(Status::InvalidR0),
                None => {
                    stride *= 2.0;
                    [first.0 - stride, first.0 - stride / count as f64]
                }
                Some(k) if k + 1 == points.len() && last.0 > furthest => {
                    return if is_flat { Ok(Threshold::Never) } else { Err(Status::Undecided) };
                }
                Some(k) if k + 1 == points.len() => {
                    stride = (2.0 * stride).min(if is_flat { 8.0 } else { 3.0 });
                    [last.0 + stride / count as f64, last.0 + stride]
                }
                Some(k) => {
                    let ([low, high], estimate) = enclose(&points, k);
                    if high - low <= ENCLOSED {
                        return Ok(Threshold::At(estimate));
                    }
                    // A bound that is a known point is not tried again.
                    let margin = (high - low) * if high < points[k + 1].0 { -0.01 } else { 0.3 };
                    [low - 0.01 * (high - low), high - margin]
                }
            };
        }
        Err(Status::Undecided)
    }
}
