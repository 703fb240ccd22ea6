//! Points on a curve of equilibria, by pseudo-arclength continuation (Keller 1977).
//!
//! Populations that are 0 along a branch are held there: the branch lies in a *face* of the positive
//! states. The equations of the others then stay regular where a second branch leaves that face.

use super::rows::{Equations, Linear};
use super::space::{STRETCH, Space};
use crate::dynamics::generic;
use crate::dynamics::numeric::{Matrix, Newton, Stop, System, largest};

const CORRECTION: Stop = Stop { iterations: 12, tolerance: 1e-12, rounding: 1e-6 };
/// A state stays at 0 if its slope is below this share of what the other states could make it.
const STAYS: f64 = 1e-13;
/// A point is an equilibrium if each balance is below this share of its terms, or within what
/// moving the coordinates by this share of themselves would make of it.
const BALANCED: [f64; 2] = [1e-11, 1e-13];
/// The error of a tangent is taken to be this multiple of its estimate.
const TANGENT_MARGIN: f64 = 50.0;
/// The points that one diagram may compute, those that it rejects included.
const MOST_CORRECTIONS: usize = 300_000;

#[derive(Clone, Debug)]
pub struct Point {
    /// The unknowns, then the parameters.
    pub values: Vec<f64>,
    /// Of length 1 in the units at this point.
    pub tangent: Vec<f64>,
    /// The populations that are held at 0.
    pub absent: Vec<usize>,
    /// Changes sign where another branch crosses within the face, and is 0 there.
    pub orientation: f64,
    /// The last parameter's share of the tangent, and how much of that may be rounding.
    pub speed: f64,
    pub noise: f64,
}

impl Point {
    pub fn value(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    /// Whether the parameter changes along the branch here. If not, a characteristic root is 0.
    pub fn moves(&self) -> bool {
        self.speed.abs() > self.noise
    }

    pub fn reversed(&self) -> Self {
        let tangent = self.tangent.iter().map(|x| -x).collect();
        Self { tangent, orientation: -self.orientation, speed: -self.speed, ..self.clone() }
    }
}

pub struct Curve<'a> {
    pub space: Space,
    equations: Box<dyn Equations + 'a>,
    corrections_left: usize,
}

/// The balances within a face, and a plane across the curve.
struct Section<'a, 'b> {
    curve: &'a mut Curve<'b>,
    absent: &'a [usize],
    normal: &'a [f64],
    units: &'a [f64],
    /// The rounding error of each balance.
    rounding: Vec<f64>,
}

impl System for Section<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        let (linear, last) = (self.curve.linearize(x), x.len() - 1);
        residual[..last].copy_from_slice(&linear.residual[..last]);
        self.rounding
            .iter_mut()
            .zip(&linear.term_sizes[..last])
            .for_each(|(error, size)| *error = f64::EPSILON * size);
        linear.entries().for_each(|(place, value)| jacobian[place] = value);
        // This also overwrites a row that is only checked.
        (0..=last)
            .for_each(|k| jacobian[(last, k)] = self.normal[k] / self.units[k] / self.units[k]);
        for &k in self.absent {
            (0..=last).for_each(|other| (jacobian[(k, other)], jacobian[(other, k)]) = (0.0, 0.0));
            (residual[k], self.rounding[k], jacobian[(k, k)]) = (0.0, 0.0, 1.0);
        }
        units.copy_from_slice(self.units);
    }
}

/// The inner product of two directions in these units.
pub fn dot(a: &[f64], b: &[f64], units: &[f64]) -> f64 {
    a.iter().zip(b).zip(units).map(|((a, b), unit)| (a / unit) * (b / unit)).sum()
}

pub fn moved(values: &[f64], direction: &[f64], length: f64) -> Vec<f64> {
    values.iter().zip(direction).map(|(value, share)| value + length * share).collect()
}

impl<'a> Curve<'a> {
    pub fn new(space: Space, equations: impl Equations + 'a) -> Self {
        Self { space, equations: Box::new(equations), corrections_left: MOST_CORRECTIONS }
    }

    pub fn is_spent(&self) -> bool {
        self.corrections_left == 0
    }

    pub fn units(&self, values: &[f64]) -> Vec<f64> {
        self.space.units(values)
    }

    /// In the units at `a`.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let gap = moved(b, a, -1.0);
        dot(&gap, &gap, &self.units(a)).sqrt()
    }

    /// The cosine of the angle between two tangents, each in its own units.
    pub fn alignment(&self, a: &Point, b: &Point) -> f64 {
        let [a, b] = [a, b].map(|point| {
            let units = self.units(&point.values);
            point.tangent.iter().zip(units).map(|(x, unit)| x / unit).collect::<Vec<f64>>()
        });
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    pub fn linearize(&mut self, values: &[f64]) -> Linear<'_> {
        self.equations.linearize(values)
    }

    /// The Jacobian with a last row of zeros.
    pub fn jacobian(&mut self, values: &[f64]) -> Matrix {
        let mut jacobian = Matrix::zeros(values.len());
        self.linearize(values).entries().for_each(|(place, value)| jacobian[place] = value);
        jacobian
    }

    /// The direction of one coordinate, of length 1 at `values`.
    pub fn axis(&self, values: &[f64], k: usize) -> Vec<f64> {
        let units = self.units(values).into_iter().enumerate();
        units.map(|(other, unit)| if other == k { unit } else { 0.0 }).collect()
    }

    /// The `absent` states whose slopes are not 0.
    pub fn fed(&mut self, values: &[f64], absent: &[usize]) -> Vec<usize> {
        if absent.is_empty() {
            return Vec::new();
        }
        let usual: Vec<f64> = self.space.scales.iter().map(|scale| scale.usual).collect();
        let (linear, mut reach) = (self.linearize(values), vec![0.0; values.len()]);
        for ((row, column), value) in linear.entries().filter(|(_, value)| value.is_finite()) {
            let size = if absent.contains(&column) { usual[column] } else { values[column] };
            reach[row] += (value * size).abs();
        }
        let stays = |&k: &usize| linear.residual[k].abs() <= STAYS * reach[k];
        absent.iter().copied().filter(|k| !stays(k)).collect()
    }

    /// Newton's method in the plane through `values` across `normal`. The tangent is on the side that
    /// `normal` points to.
    pub fn project(
        &mut self,
        mut values: Vec<f64>,
        absent: &[usize],
        normal: &[f64],
        stop: Stop,
    ) -> Option<Point> {
        self.corrections_left = self.corrections_left.checked_sub(1)?;
        let (units, last) = (self.units(&values), values.len() - 1);
        let (mut newton, rounding) = (Newton::new(last + 1), vec![0.0; last + 1]);
        let mut section = Section { curve: self, absent, normal, units: &units, rounding };
        newton.solve(&mut section, &mut values, stop).then_some(())?;
        // Rounding has no fixed signs, so two patterns of them are tried.
        let blur = [0.0, 0.5].map(|share| {
            let signed = |(k, &error): (usize, &f64)| {
                if generic::unit(0, k) < share { -error } else { error }
            };
            let mut shift: Vec<f64> = section.rounding.iter().enumerate().map(signed).collect();
            newton.solve_linear(&mut shift);
            dot(&shift, &shift, &units).sqrt()
        });
        let mut tangent = vec![0.0; last + 1];
        tangent[last] = 1.0;
        newton.solve_linear(&mut tangent);
        let units = self.units(&values);
        let length = dot(&tangent, &tangent, &units).sqrt();
        tangent.iter_mut().for_each(|x| *x /= length);
        // The Jacobian changes over a population's own size, which may be far below its unit.
        let populations =
            (0..self.space.size()).filter(|&k| !self.space.signed[k] && values[k] != 0.0);
        let leverage = largest(populations.map(|k| tangent[k] / values[k]).chain([STRETCH]));
        length.is_normal().then(|| Point {
            orientation: newton.factors().determinant_sign() * newton.factors().smallest_pivot(),
            speed: tangent[last] / units[last],
            noise: TANGENT_MARGIN * leverage * largest(blur).max(f64::EPSILON),
            values,
            tangent,
            absent: absent.to_vec(),
        })
    }

    /// The check of every point. Newton's steps also get short where they circle a corner.
    pub fn is_equilibrium(&mut self, point: &Point) -> bool {
        let Point { values, absent, .. } = point;
        let (units, signed) = (self.units(values), &self.space.signed);
        let (linear, mut reach) = (self.equations.linearize(values), vec![0.0; values.len()]);
        for ((row, column), value) in linear.entries().filter(|(_, value)| value.is_finite()) {
            let is_population = signed.get(column) == Some(&false);
            let size = values[column].abs() + if is_population { 0.0 } else { units[column] };
            reach[row] += value.abs() * size;
        }
        let is_balanced = |k: usize| {
            linear.residual[k].abs() <= BALANCED[0] * linear.term_sizes[k] + BALANCED[1] * reach[k]
        };
        (0..linear.residual.len()).all(|k| absent.contains(&k) || is_balanced(k))
            && self.fed(values, absent).is_empty()
    }

    /// The point of the curve in the plane through `values` across `normal`, if it passes its check.
    pub fn correct(&mut self, values: Vec<f64>, absent: &[usize], normal: &[f64]) -> Option<Point> {
        self.project(values, absent, normal, CORRECTION).filter(|point| self.is_equilibrium(point))
    }

    pub fn has_negative_population(&self, values: &[f64]) -> bool {
        values.iter().zip(&self.space.signed).any(|(&x, &signed)| x < 0.0 && !signed)
    }

    /// The point near `values` at the same value of the parameter, on the face of its empty populations.
    pub fn start(&mut self, values: Vec<f64>) -> Option<Point> {
        let (last, signed) = (self.space.size(), self.space.signed.clone());
        let absent: Vec<usize> = (0..last).filter(|&k| values[k] == 0.0 && !signed[k]).collect();
        let normal = self.axis(&values, last);
        let point = self.correct(values, &absent, &normal)?;
        // A population that ends at 0 without being held there belongs to another face.
        let is_dust = |k: usize| {
            let is_held = signed[k] || absent.contains(&k);
            !is_held && point.values[k] < STAYS * self.space.scales[k].usual
        };
        let dust: Vec<usize> = (0..last).filter(|&k| is_dust(k)).collect();
        if !dust.is_empty() {
            let mut emptied = point.values.clone();
            dust.iter().for_each(|&k| emptied[k] = 0.0);
            if let Some(point) = self.start(emptied) {
                return Some(point);
            }
        }
        let is_inside = self.space.contains(&point.values);
        (is_inside && dust.iter().all(|&k| point.values[k] > 0.0)).then_some(point)
    }
}
