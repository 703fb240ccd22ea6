//! The endemic equilibrium, by a scan over prevalence.
//!
//! Hold the total of the infected states at some prevalence, let the others come to rest, and let the
//! infected all grow at one common rate. That *growth* is 0 exactly at an endemic equilibrium. The
//! infection-free state is no solution of this problem, so it cannot attract the search, and neither
//! instability nor an R0 near 1 makes it harder.

use super::balance::{Balance, Evaluation};
use super::relax::Manner;
use crate::dynamics::numeric::{Matrix, Newton, Stop, System, largest, perron};
use crate::dynamics::searches::{Find, Finder};
use crate::status::Status;

/// The scan covers these multiples of the population, in large strides up to `COARSE_UNTIL`.
const LOWEST: f64 = 1e-15;
const COARSE_UNTIL: f64 = 0.9e-6;
const HIGHEST: f64 = 1e3;

const FOLLOW: Manner = Manner { stride: 0.4, follow: true, non_negative: true };

/// The results are the states, then 1 if they are endemic, or 0 if there is no endemic equilibrium.
pub struct Endemic {
    pub balance: Balance,
    pub infected: Vec<usize>,
}

#[derive(Clone, Default)]
struct Point {
    prevalence: f64,
    /// The states and then the growth, and their derivatives in the logarithm of the prevalence.
    values: Vec<f64>,
    slopes: Vec<f64>,
}

impl Point {
    fn growth(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    fn growth_slope(&self) -> f64 {
        self.slopes[self.slopes.len() - 1]
    }

    fn states(&self) -> &[f64] {
        &self.values[..self.values.len() - 1]
    }
}

struct Scan<'a> {
    evaluation: Evaluation<'a>,
    infected: &'a [usize],
    newton: Newton,
    population: f64,
    rate: f64,
}

/// The equations of the states and the growth at one prevalence.
struct Held<'a, 'b> {
    evaluation: &'a mut Evaluation<'b>,
    infected: &'a [usize],
    prevalence: f64,
    population: f64,
    rate: f64,
    tolerance: f64,
}

impl System for Held<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        let n = x.len() - 1;
        self.evaluation.move_to(&x[..n]);
        self.evaluation.jacobian().for_each(|(place, value)| jacobian[place] = value);
        residual[..n].copy_from_slice(self.evaluation.residual());
        units.iter_mut().zip(x).for_each(|(unit, x)| *unit = x.abs() + 1e-6 * self.population);
        (residual[n], units[n]) = (-1.0, 1e3 * self.rate);
        for &k in self.infected {
            units[k] = x[k].abs() + 1e-6 * self.prevalence;
            jacobian[(k, k)] -= x[n];
            (jacobian[(k, n)], jacobian[(n, k)]) = (-x[k], 1.0 / self.prevalence);
            residual[k] -= x[n] * x[k];
            residual[n] += x[k] / self.prevalence;
        }
    }

    fn suffices(&self, x: &[f64], step: &[f64], length: f64) -> bool {
        let n = x.len() - 1;
        length <= self.tolerance
            && (step[n].abs() + length * self.rate) * length <= 0.02 * x[n].abs()
    }
}

impl Scan<'_> {
    /// Newton's method at the point's prevalence, until the states are within `tolerance` and the
    /// sign of the growth is sure.
    fn correct(&mut self, point: &mut Point, tolerance: f64) -> Option<()> {
        let Self { evaluation, infected, newton, population, rate } = self;
        let (prevalence, population, rate) = (point.prevalence, *population, *rate);
        let mut held = Held { evaluation, infected, prevalence, population, rate, tolerance };
        let stop = Stop { iterations: 12, tolerance: 1e-9, rounding: 0.0 };
        newton.solve(&mut held, &mut point.values, stop).then_some(())?;
        point.slopes.fill(0.0);
        point.slopes[point.values.len() - 1] = 1.0;
        newton.solve_linear(&mut point.slopes);
        Some(())
    }

    /// Fills `to` with the point at another prevalence.
    fn step(
        &mut self,
        from: &Point,
        prevalence: f64,
        tolerance: f64,
        to: &mut Point,
    ) -> Option<()> {
        let stretch = prevalence / from.prevalence - 1.0;
        to.prevalence = prevalence;
        to.slopes.clone_from(&from.slopes);
        to.values.clear();
        // Rising states grow in proportion; falling ones saturate, as susceptibles do.
        let predict = |(&x, &slope): (&f64, &f64)| {
            if x > 0.0 && slope * stretch < 0.0 && stretch > 0.0 {
                x / (1.0 - slope / x * stretch)
            } else {
                x + slope * stretch
            }
        };
        to.values
            .extend(from.states().iter().zip(&from.slopes).map(predict).chain([from.growth()]));
        self.correct(to, tolerance)
    }

    fn between(&mut self, from: &Point, prevalence: f64, tolerance: f64) -> Option<Point> {
        let mut point = Point::default();
        self.step(from, prevalence, tolerance, &mut point).map(|()| point)
    }

    /// The point without growth between two with opposite signs of it.
    fn root(&mut self, mut low: Point, mut high: Point) -> Option<Point> {
        let mut best =
            if low.growth().abs() < high.growth().abs() { low.clone() } else { high.clone() };
        for _ in 0..100 {
            let share = -best.growth() / best.growth_slope();
            let newton = best.prevalence * (1.0 + share);
            if share.abs() < 1e-8
                || best.growth().abs() < 1e-16 * self.rate
                || high.prevalence < low.prevalence * (1.0 + 1e-13)
            {
                let close = best.growth().abs() < 1e-6 * self.rate;
                return self
                    .between(&best, if share.abs() < 1e-3 { newton } else { best.prevalence }, 0.0)
                    .filter(|_| close);
            }
            let inside = low.prevalence < newton && newton < high.prevalence;
            let next = if inside { newton } else { (low.prevalence * high.prevalence).sqrt() };
            best = self.between(&best, next, 1e-5).or_else(|| self.between(&low, next, 1e-5))?;
            (if (best.growth() > 0.0) == (low.growth() > 0.0) { &mut low } else { &mut high })
                .clone_from(&best);
        }
        None
    }

    /// Two points with the same sign of growth may have a hump between them that reaches over 0,
    /// as near a fold. Gives a point on that hump.
    fn hump(&mut self, low: &Point, high: &Point) -> Option<Point> {
        let towards_zero = |point: &Point| point.growth_slope() * low.growth() < 0.0;
        if !towards_zero(low) || towards_zero(high) {
            return None;
        }
        let (mut near, mut far) = (low.clone(), high.clone());
        for _ in 0..45 {
            let width = far.prevalence / near.prevalence - 1.0;
            if [&near, &far]
                .iter()
                .all(|point| point.growth().abs() > 2.0 * width * point.growth_slope().abs())
            {
                break;
            }
            let middle = self.between(&near, (near.prevalence * far.prevalence).sqrt(), 1e-5)?;
            if (middle.growth() > 0.0) != (low.growth() > 0.0) {
                return Some(middle);
            }
            let side = if towards_zero(&middle) { &mut near } else { &mut far };
            *side = middle;
        }
        None
    }

    fn is_feasible(&self, point: &Point) -> bool {
        point.states().iter().all(|&x| x >= -1e-11 * self.population)
            && self.infected.iter().all(|&k| point.values[k] >= -1e-9 * point.prevalence)
    }

    /// The equilibrium of highest prevalence, and whether the scan was complete.
    fn run(&mut self, free: &[f64], mix: &[f64], growth: f64) -> (Option<Point>, bool) {
        let prevalence = LOWEST * self.population;
        let mut last = Point {
            prevalence,
            values: [free, &[growth]].concat(),
            slopes: vec![0.0; free.len() + 1],
        };
        self.infected.iter().zip(mix).for_each(|(&k, share)| last.values[k] = share * prevalence);
        if self.correct(&mut last, 1e-2).is_none() {
            return (None, false);
        }
        let (mut next, mut best, mut setbacks) = (Point::default(), None, 0);
        while self.is_feasible(&last)
            && last.prevalence < self.population * if last.growth() > 0.0 { 1e30 } else { HIGHEST }
        {
            // With slow births a minute prevalence uses up the susceptibles, and strides must shorten early.
            let falling = last
                .states()
                .iter()
                .zip(&last.slopes)
                .filter(|(x, _)| **x > 1e-9 * self.population)
                .map(|(x, slope)| (slope / x).min(0.0));
            let stride = if last.prevalence < COARSE_UNTIL * self.population {
                (0.1 / largest(falling)).clamp(4.0, 1e3)
            } else {
                4.0
            };
            let stride = (0..setbacks).fold(stride, |stride, _| stride.sqrt());
            if self.step(&last, last.prevalence * stride, 0.05, &mut next).is_none() {
                setbacks += 1;
                if setbacks > 6 {
                    return (best, false);
                }
                continue;
            }
            setbacks = 0.max(setbacks - 1);
            let brackets = match (last.growth() > 0.0) != (next.growth() > 0.0) {
                true => vec![(last.clone(), next.clone())],
                false => self.hump(&last, &next).map_or(Vec::new(), |top| {
                    vec![(last.clone(), top.clone()), (top, next.clone())]
                }),
            };
            for (low, high) in brackets {
                match self.root(low, high) {
                    Some(root) if self.is_feasible(&root) => best = Some(root),
                    Some(_) => {}
                    None => return (None, false),
                }
            }
            std::mem::swap(&mut last, &mut next);
        }
        (best, last.growth() <= 0.0)
    }

    /// Lets any absent strain or patch that could grow at `state` do so, and settles again.
    fn admit_invaders(&mut self, state: &mut [f64]) -> Option<()> {
        for _ in 0..self.infected.len() {
            let total: f64 = self.infected.iter().map(|&k| state[k]).sum();
            let absent: Vec<usize> =
                self.infected.iter().copied().filter(|&k| state[k] <= 1e-13 * total).collect();
            if absent.is_empty() || total == 0.0 {
                break;
            }
            self.evaluation.move_to(state);
            let (growth, mix) = perron(&self.evaluation.block(&absent))?;
            if growth <= 1e-12 * self.rate {
                break;
            }
            absent.iter().zip(mix).for_each(|(&k, share)| state[k] = 1e-2 * share * total);
            self.evaluation.relax(state, FOLLOW).then_some(())?;
        }
        Some(())
    }

    /// Fills `state` and says whether it is endemic; `None` if that cannot be decided.
    fn find(&mut self, start: &[f64], free: &[f64], state: &mut [f64]) -> Option<bool> {
        self.population = Some(largest(start.iter().chain(free).copied()))
            .filter(|&size| size > 0.0)
            .unwrap_or(1.0);
        self.evaluation.move_to(free);
        self.rate = self.evaluation.rate();
        let imported = self.infected.iter().any(|&k| self.evaluation.residual()[k] != 0.0);
        let (mut found, mut complete) = (None, false);
        if !imported && let Some((growth, mix)) = perron(&self.evaluation.block(self.infected)) {
            (found, complete) = self.run(free, &mix, growth);
            // The scan follows the strain that grows fastest at first, and says nothing of others.
            complete &= mix.iter().all(|&share| share > 1e-13);
        }
        match found {
            Some(point) => {
                state.iter_mut().zip(point.states()).for_each(|(x, found)| *x = found.max(0.0))
            }
            None if complete => return Some(false),
            None => {
                state.copy_from_slice(start);
                self.infected.iter().for_each(|&k| state[k] = state[k].max(1e-2 * self.population));
                self.evaluation.relax(state, FOLLOW).then_some(())?;
                if !imported && self.infected.iter().all(|&k| state[k] <= 1e-13 * self.population) {
                    return Some(false);
                }
                let settled = state.to_vec();
                self.evaluation.is_determined(start, &settled).then_some(())?;
            }
        }
        self.admit_invaders(state).map(|()| true)
    }
}

impl Finder for Endemic {
    fn prepare(&self) -> Find<'_> {
        let n = self.balance.size;
        let mut scan = Scan {
            evaluation: self.balance.evaluation(),
            infected: &self.infected,
            newton: Newton::new(n + 1),
            population: 1.0,
            rate: 1.0,
        };
        Box::new(move |arguments, results| {
            let (start, free) = scan.evaluation.begin(arguments).split_at(n);
            let Some(endemic) = scan.find(start, free, &mut results[..n]) else {
                return Status::Undecided;
            };
            if !endemic {
                results.fill(f64::NAN);
            }
            results[n] = f64::from(endemic);
            Status::Ok
        })
    }
}
