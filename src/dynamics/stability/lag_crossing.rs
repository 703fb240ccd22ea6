//! The first crossing in a lag that appears nowhere else.
//!
//! The matrices then do not depend on the lag. Cut the delayed loop open and drive it at a frequency
//! ω: a root iω needs an eigenvalue of the response with modulus 1, and then its phase gives the lag.
//! One sweep over ω finds every such frequency, and so every crossing (Chen and Latchman 1995).

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use super::characteristic::{Characteristic, Delay, Shape};
use crate::dynamics::numeric::{
    Complex, Matrix, changes_sign, eigenvalues, largest, modulus, nearer_end, visit_roots,
};
use crate::dynamics::searches::{Find, Finder};
use crate::status::Status;

const MAX_FREQUENCIES: usize = 20_000;
/// The sweep starts at the first share of the slowest rate, and goes by decades up to the second.
const LOWEST: [f64; 2] = [1e-5, 0.02];
/// From there a step is this share of the distance to the nearest pole, but no less than this share
/// of the frequency, and turns the phase of another delay by at most this many radians.
const TOWARDS_POLE: f64 = 0.3;
const FINEST: f64 = 1e-6;
const TURN: f64 = 0.2;
/// A pole below this share of the fastest rate is at 0.
const ZERO_RATE: f64 = 1e-12;
/// A gain this close to 1 is on neither side of it, and a phase this close to 0 is 0. A conserved
/// total keeps the gain that close at the lowest frequencies, where no root crosses.
const ROUNDING: f64 = 1e-10;

/// The results are the lag, the frequency, and whether the start of the range is unstable.
pub struct LagCrossing {
    pub shape: Shape,
    pub lag: usize,
}

struct OpenLoop {
    /// The equation without the delay, and the delay's entries with the rows they stand in.
    rest: Characteristic,
    cut: Delay,
    rows: Vec<usize>,
    matrix: Matrix<Complex>,
    column: Vec<Complex>,
    response: Matrix<Complex>,
}

impl OpenLoop {
    fn new(mut rest: Characteristic, lag: usize) -> Self {
        let cut = rest.delays.remove(lag);
        let rows: Vec<usize> = (0..rest.size())
            .filter(|&k| cut.entries.iter().any(|&((row, _), _)| row == k))
            .collect();
        Self {
            matrix: Matrix::zeros(rest.size()),
            column: vec![Complex::ZERO; rest.size()],
            response: Matrix::zeros(rows.len()),
            rest,
            cut,
            rows,
        }
    }

    /// The eigenvalue of the response whose modulus has this rank, up to conjugation if the
    /// response is more than a number.
    fn eigenvalue(&mut self, frequency: f64, rank: usize) -> Option<Complex> {
        self.rest.fill(Complex::new(0.0, frequency), &mut self.matrix);
        self.matrix.factor().then_some(())?;
        self.response.clear();
        for (k, &driven) in self.rows.iter().enumerate() {
            self.column.fill(Complex::ZERO);
            self.column[driven] = Complex::ONE;
            self.matrix.solve(&mut self.column);
            for &((row, column), value) in &self.cut.entries {
                self.response[(self.rows.partition_point(|&other| other < row), k)] +=
                    self.column[column] * value;
            }
        }
        let d = self.rows.len();
        if d == 1 {
            return Some(self.response[(0, 0)]);
        }
        // As a real matrix of twice the size, it has each eigenvalue and its conjugate.
        let mut found = eigenvalues(Matrix::from_fn(2 * d, |i, j| {
            let z = self.response[(i % d, j % d)];
            [[z.re, -z.im], [z.im, z.re]][i / d][j / d]
        }))?;
        found.sort_by(|a, b| b.norm_sqr().total_cmp(&a.norm_sqr()));
        Some(found[2 * rank])
    }

    /// The phase of that eigenvalue, from 0 to 2π.
    fn phase(&mut self, frequency: f64, rank: usize) -> Option<f64> {
        let found = self.eigenvalue(frequency, rank)?;
        let miss = |z: Complex| {
            let mut shifted = self.response.clone();
            (0..shifted.size()).for_each(|k| shifted[(k, k)] -= z);
            if shifted.factor() { shifted.smallest_pivot() } else { 0.0 }
        };
        let own = if miss(found) <= miss(found.conj()) { found } else { found.conj() };
        let phase = libm::atan2(own.im, own.re);
        Some(if phase < -ROUNDING {
            phase + TAU
        } else if phase < ROUNDING {
            0.0
        } else {
            phase
        })
    }

    /// Frequencies close enough to resolve the response, which can turn sharply only near a pole.
    fn frequencies(&self, slowest: f64, bound: f64) -> Option<Vec<f64>> {
        let poles = eigenvalues(self.rest.present.clone())?;
        let slowest = poles
            .iter()
            .map(|&pole| modulus(pole))
            .filter(|&rate| rate > ZERO_RATE * bound)
            .fold(slowest, f64::min);
        let widest = TURN / largest(self.rest.delays.iter().map(|delay| delay.lag));
        let next = |&frequency: &f64| {
            let nearest = poles
                .iter()
                .map(|&pole| modulus(pole - Complex::new(0.0, frequency)))
                .fold(frequency, f64::min);
            let step = if frequency < LOWEST[1] * slowest {
                9.0 * frequency
            } else {
                (TOWARDS_POLE * nearest).max(FINEST * frequency)
            };
            (frequency <= bound).then_some(frequency + step.min(widest))
        };
        let frequencies: Vec<f64> =
            std::iter::successors(Some(LOWEST[0] * slowest), next).take(MAX_FREQUENCIES).collect();
        (frequencies.len() < MAX_FREQUENCIES).then_some(frequencies)
    }
}

/// The smallest lag from `low` on with a root on the axis, and that root's frequency.
fn first_crossing(
    equation: &Characteristic,
    lag: usize,
    low: f64,
    slowest: f64,
) -> Option<(f64, f64)> {
    let mut open = OpenLoop::new(equation.clone(), lag);
    let frequencies = open.frequencies(slowest, equation.root_bound(0.0))?;
    let mut first = (f64::INFINITY, f64::NAN);
    for rank in 0..open.rows.len() {
        let (mut strongest, mut found) = (0.0f64, Vec::new());
        let mut excess = |frequency: f64| {
            let gain = open.eigenvalue(frequency, rank).map_or(1e100, modulus);
            strongest = strongest.max(gain);
            (gain - 1.0) / (gain + 1.0)
        };
        let _ = visit_roots::<()>(&mut excess, frequencies.iter().copied(), |bracket| {
            found.push(nearer_end(bracket).0);
            ControlFlow::Continue(())
        });
        // The roots cross the axis only where the gain crosses 1.
        found.retain(|&frequency| changes_sign(&mut excess, frequency, frequency, ROUNDING));
        for frequency in found {
            let phase = open.phase(frequency, rank)?;
            let turns = ((low * frequency - phase) / TAU).ceil().max(0.0);
            let crossing = (phase + turns * TAU) / frequency;
            if crossing < first.0 {
                first = (crossing, frequency);
            }
        }
        if strongest < 0.5 {
            break;
        }
    }
    Some(first)
}

impl Finder for LagCrossing {
    fn prepare(&self) -> Find<'_> {
        Box::new(|arguments, results| {
            let Some((mut equation, range)) = Characteristic::new(&self.shape, arguments) else {
                return Status::InvalidParameter;
            };
            let (low, high) = if let [low, high] = *range { (low, high) } else { (0.0, f64::MAX) };
            if low < 0.0 || low >= high {
                return Status::InvalidParameter;
            }
            equation.delays[self.lag].lag = low;
            let Some(start) = equation.without_delays(|delay| delay.lag == 0.0).root_count() else {
                return Status::Undecided;
            };
            let Some((lag, frequency)) = first_crossing(&equation, self.lag, low, start.slowest)
            else {
                return Status::Undecided;
            };
            results[2] = f64::from(start.unstable > 0.0);
            if lag > high {
                return Status::Absent;
            }
            (results[0], results[1]) = (lag, frequency);
            Status::Ok
        })
    }
}
