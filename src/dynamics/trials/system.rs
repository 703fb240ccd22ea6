//! Several equations in as many parameters, within a box.
//!
//! Points spread over the box show the scale of each equation and where to start. From the best of
//! them that lie apart, Newton's method runs on difference quotients. Where a step does not help, as
//! where an equation is flat, it is damped as Levenberg and Marquardt do. The smallest solution that
//! is reached is taken: that with the smallest first parameter, then second, and so on.

use super::{Found, Prober, Trial, rules_out};
use crate::dynamics::numeric::{Matrix, largest};
use crate::status::Status;

const POINTS_PER_PARAMETER: usize = 32;
const MOST_POINTS: usize = 256;
/// So many starts are always tried, and so many while there is no solution.
const FEW_STARTS: usize = 6;
const MANY_STARTS: usize = 16;
/// Distances are shares of the ranges. Starts are this far apart, and from solutions.
const APART: f64 = 0.2;
/// A run whose next step leads this near to a known solution is given up.
const SAME: f64 = 1e-4;
/// How far below its upper end a range from 0 is crossed by ratio.
const LEAST_SHARE: f64 = 1e-10;
const LONGEST_STEP: f64 = 0.5;
const MOST_STEPS: usize = 60;
/// The damping of the tries at one step, as shares of the largest squared slope.
const DAMPINGS: [f64; 8] = [0.0, 1e-8, 1e-5, 1e-3, 1e-2, 0.1, 1.0, 30.0];
/// A run is given up after so many steps in a row that gain less than this share.
const STALL: (usize, f64) = (3, 1e-3);

/// A point of the unit cube, and the equations there.
#[derive(Clone)]
struct Point {
    at: Vec<f64>,
    trial: Trial,
}

enum End {
    Solved(Vec<f64>),
    /// The equations hold, but do not fix the parameters.
    NotIsolated,
    Lost,
}

struct Search<'a> {
    prober: &'a Prober<'a>,
    ranges: &'a [[f64; 2]],
    /// What each equation is divided by.
    scales: Vec<f64>,
    solutions: Vec<Vec<f64>>,
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    largest(a.iter().zip(b).map(|(a, b)| a - b))
}

/// Evenly spread points: multiples, modulo 1, of the powers of the root of x^(d + 1) = x + 1.
fn spread(dimensions: usize) -> Vec<Vec<f64>> {
    let root = (0..40).fold(2.0, |x, _| libm::pow(1.0 + x, 1.0 / (dimensions + 1) as f64));
    let strides: Vec<f64> = (1..=dimensions).map(|j| libm::pow(root, -(j as f64))).collect();
    let point = |k: usize| strides.iter().map(|stride| (0.5 + k as f64 * stride).fract()).collect();
    (0..(POINTS_PER_PARAMETER * dimensions).min(MOST_POINTS)).map(point).collect()
}

impl Search<'_> {
    /// A positive range is crossed by ratio.
    fn values(&self, at: &[f64]) -> Vec<f64> {
        let value = |(&share, &[low, high]): (&f64, &[f64; 2])| {
            let value = match low > 0.0 {
                true => low * libm::pow(high / low, share),
                false => low + share * (high - low),
            };
            value.min(high)
        };
        at.iter().zip(self.ranges).map(value).collect()
    }

    /// For each parameter, the share of its range over which it changes by its own size, up to 1.
    fn units(&self, at: &[f64]) -> Vec<f64> {
        let unit = |(value, &[low, high]): (f64, &[f64; 2])| match low > 0.0 {
            true => (1.0 / libm::log(high / low)).min(1.0),
            false => (value.abs() / (high - low)).clamp(1e-4, 1.0),
        };
        self.values(at).into_iter().zip(self.ranges).map(unit).collect()
    }

    async fn try_at(&self, points: Vec<Vec<f64>>) -> Vec<Point> {
        let values: Vec<f64> = points.iter().flat_map(|at| self.values(at)).collect();
        let trials = self.prober.ask(&values).await;
        points.into_iter().zip(trials).map(|(at, trial)| Point { at, trial }).collect()
    }

    fn residual(&self, point: &Point, equation: usize) -> f64 {
        point.trial.margin(equation) / self.scales[equation]
    }

    /// The sum of the squared residuals; infinite where one is missing.
    fn misfit(&self, point: &Point) -> f64 {
        let residuals = point.trial.comparisons().map(|k| self.residual(point, k));
        residuals.map(|residual| residual * residual).sum::<f64>().min(f64::INFINITY)
    }

    async fn jacobian(&self, point: &Point) -> Matrix<f64> {
        let beside = |(j, unit): (usize, f64)| {
            let (mut at, step) = (point.at.clone(), self.prober.precision.step * unit);
            at[j] += if at[j] + step <= 1.0 { step } else { -step };
            at
        };
        let points = self.units(&point.at).into_iter().enumerate().map(beside).collect();
        let moved = self.try_at(points).await;
        Matrix::from_fn(moved.len(), |i, j| {
            (self.residual(&moved[j], i) - self.residual(point, i)) / (moved[j].at[j] - point.at[j])
        })
    }

    /// Newton's step; `None` where the equations are too near to dependent for difference quotients.
    fn newton(&self, jacobian: &Matrix<f64>, point: &Point) -> Option<Vec<f64>> {
        let size = jacobian.size();
        let mut step: Vec<f64> = (0..size).map(|i| -self.residual(point, i)).collect();
        let mut matrix = jacobian.clone();
        matrix.equilibrate(&mut step);
        let columns: Vec<f64> =
            (0..size).map(|j| 1.0 / largest((0..size).map(|i| matrix[(i, j)]))).collect();
        matrix.scale_columns(&columns);
        (matrix.factor() && matrix.smallest_pivot() > self.prober.precision.step).then_some(())?;
        matrix.solve(&mut step);
        Some(step.into_iter().zip(columns).map(|(step, factor)| step * factor).collect())
    }

    fn damped(&self, jacobian: &Matrix<f64>, point: &Point, damping: f64) -> Option<Vec<f64>> {
        let all = || 0..jacobian.size();
        let mut normal = Matrix::from_fn(jacobian.size(), |j, k| {
            all().map(|i| jacobian[(i, j)] * jacobian[(i, k)]).sum::<f64>()
        });
        let added = damping * largest(all().map(|j| normal[(j, j)]));
        all().for_each(|j| normal[(j, j)] += added);
        let downhill = |j| all().map(|i| -jacobian[(i, j)] * self.residual(point, i)).sum();
        let mut step: Vec<f64> = all().map(downhill).collect();
        normal.factor().then(|| normal.solve(&mut step))?;
        Some(step)
    }

    /// The first of ever more damped steps that lowers the misfit.
    async fn descend(&self, jacobian: &Matrix<f64>, point: &Point) -> Option<Point> {
        for damping in DAMPINGS {
            let step = match damping {
                0.0 => self.newton(jacobian, point),
                _ => self.damped(jacobian, point, damping),
            };
            let Some(step) = step else { continue };
            let next = self.try_at(vec![moved(&point.at, &step)]).await.pop()?;
            if self.misfit(&next) < self.misfit(point) {
                return Some(next);
            }
        }
        None
    }

    async fn run_from(&self, mut point: Point) -> End {
        let (precision, mut stalled) = (self.prober.precision, 0);
        for _ in 0..MOST_STEPS {
            let jacobian = self.jacobian(&point).await;
            let (step, units) = (self.newton(&jacobian, &point), self.units(&point.at));
            let length = step.as_ref().map_or(f64::INFINITY, |step| {
                largest(step.iter().zip(&units).map(|(step, unit)| step / unit))
            });
            let goal = step.map(|step| moved(&point.at, &step));
            let is_known =
                |goal: &Vec<f64>| self.solutions.iter().any(|x| distance(x, goal) < SAME);
            if goal.as_ref().is_some_and(is_known) {
                return End::Lost;
            }
            let next = match length > precision.tolerance && stalled < STALL.0 {
                true => self.descend(&jacobian, &point).await,
                false => None,
            };
            let Some(next) = next else {
                let trial = &point.trial;
                let holds = |k| trial.margin(k).abs() <= precision.noise * trial.size(k);
                return match goal {
                    Some(goal) if length <= precision.noise => End::Solved(goal),
                    _ if trial.comparisons().all(holds) => End::NotIsolated,
                    _ => End::Lost,
                };
            };
            let gains = self.misfit(&next) < (1.0 - STALL.1) * self.misfit(&point);
            (point, stalled) = (next, if gains { 0 } else { stalled + 1 });
        }
        End::Lost
    }
}

/// `at` after a step, which is shortened if it is long and ends within the cube.
fn moved(at: &[f64], step: &[f64]) -> Vec<f64> {
    let factor = (LONGEST_STEP / largest(step.iter().copied())).min(1.0);
    at.iter().zip(step).map(|(at, step)| (at + factor * step).clamp(0.0, 1.0)).collect()
}

/// The median size of an equation's margin over the points at which it has one.
fn typical_margin(points: &[Point], equation: usize) -> f64 {
    let sizes = points.iter().map(|point| point.trial.margin(equation).abs());
    let mut sizes: Vec<f64> = sizes.filter(|size| size.is_normal()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len() / 2).copied().unwrap_or(1.0)
}

/// A range from 0 may hold its solution decades below its upper end, where no evenly spread point
/// comes. So if nothing is found, such ranges are crossed once more, by ratio.
pub async fn smallest_solution(prober: &Prober<'_>, ranges: &[[f64; 2]]) -> Result<Found, Status> {
    let by_ratio =
        |&[low, high]: &[f64; 2]| [if low == 0.0 { LEAST_SHARE * high } else { low }, high];
    let narrower: Vec<[f64; 2]> = ranges.iter().map(by_ratio).collect();
    match smallest_within(prober, ranges).await {
        Err(Status::Absent) if narrower != ranges => smallest_within(prober, &narrower).await,
        outcome => outcome,
    }
}

async fn smallest_within(prober: &Prober<'_>, ranges: &[[f64; 2]]) -> Result<Found, Status> {
    let mut search = Search { prober, ranges, scales: Vec::new(), solutions: Vec::new() };
    let mut points = search.try_at(spread(ranges.len())).await;
    search.scales = (0..ranges.len()).map(|equation| typical_margin(&points, equation)).collect();
    let unknown = points.iter().map(|point| point.trial.status()).find(|&why| !rules_out(why));
    points.retain(|point| search.misfit(point).is_finite());
    points.sort_by(|a, b| search.misfit(a).total_cmp(&search.misfit(b)));
    let mut starts: Vec<Vec<f64>> = Vec::new();
    for point in points {
        if starts.len() >= if search.solutions.is_empty() { MANY_STARTS } else { FEW_STARTS } {
            break;
        }
        if starts.iter().chain(&search.solutions).any(|seen| distance(seen, &point.at) < APART) {
            continue;
        }
        starts.push(point.at.clone());
        match search.run_from(point).await {
            End::Solved(solution) => search.solutions.push(solution),
            End::NotIsolated => return Err(Status::Undecided),
            End::Lost => {}
        }
    }
    let is_smaller = |a: &[f64], b: &[f64]| {
        a.iter().zip(b).find(|(a, b)| (*a - *b).abs() > 0.1 * SAME).is_some_and(|(a, b)| a < b)
    };
    let solutions = search.solutions.iter();
    match solutions.reduce(|least, next| if is_smaller(next, least) { next } else { least }) {
        Some(smallest) => Ok(Found { values: search.values(smallest), crossing: Some(0) }),
        None => Err(unknown.unwrap_or(Status::Absent)),
    }
}
