//! The equations of a curve in the plane: the balances, and the condition that makes a bifurcation.
//!
//! The coordinates are the core states, on a Hopf curve the frequency, and the two parameters. No
//! eigenvector is among them, so these are *minimally extended* systems (Kuznetsov 2004, ch. 10).
//!
//! Where a matrix M is to be singular, the condition is its determinant, which no choice of units or
//! slow mode can mislead. Newton's step does not change if a row is scaled, so the row is divided by
//! the determinant itself: its residual is then 1 and its gradient tr(M⁻¹·dM). A root that is repeated
//! m times, as in identical patches, has the residual m, which keeps the convergence quadratic.

use super::Plane;
use crate::dynamics::continuation::rows::{Equations, Linear, Reader};
use crate::dynamics::continuation::space::Space;
use crate::dynamics::numeric::{Complex, InUnits, Matrix, exp, largest};

/// A matrix that is exactly singular is moved by this share of its diagonal.
const NUDGE: f64 = 1e-14;
/// The two sides of a switch are looked at from this distance.
const SIDE: f64 = 1e-9;
/// The multiplicity of a root is read at this distance from it.
const NEAR: f64 = 1e-5;

#[derive(Clone, PartialEq)]
pub enum Condition {
    /// The Jacobian among these states is singular: all that are present at a fold, or a group of
    /// absent ones where they begin to invade.
    Singular(Vec<usize>),
    /// Two branches cross within a face.
    Crossing,
    /// A branch turns back on the switch of this number.
    Corner(usize),
    Hopf,
    /// R0 = 1, where equilibria are not isolated. The parameters are the only coordinates.
    Threshold,
}

/// The rows, as they are being written.
#[derive(Default)]
struct Written {
    residual: Vec<f64>,
    term_sizes: Vec<f64>,
    places: Vec<(usize, usize)>,
    values: Vec<f64>,
}

/// One equation at a point, with a dense gradient.
struct Row {
    residual: f64,
    term_size: f64,
    gradient: Vec<f64>,
}

impl Written {
    fn push(&mut self, Row { residual, term_size, gradient }: Row) {
        self.places.extend((0..gradient.len()).map(|column| (self.residual.len(), column)));
        self.values.extend(gradient);
        self.residual.push(residual);
        self.term_sizes.push(term_size);
    }

    /// Moves row `from` to the place of the last, and that to its place.
    fn swap_with_last(&mut self, from: usize) {
        let last = self.residual.len() - 1;
        self.residual.swap(from, last);
        self.term_sizes.swap(from, last);
        for (row, _) in self.places.iter_mut().filter(|(row, _)| [from, last].contains(row)) {
            *row = from + last - *row;
        }
    }
}

/// Row `k` of some equations in this many coordinates, of which they lack the first `skipped`.
fn row_of(linear: Linear<'_>, k: usize, coordinates: usize, skipped: usize) -> Row {
    let mut gradient = vec![0.0; coordinates];
    let own = linear.entries().filter(|&((row, _), _)| row == k);
    own.for_each(|((_, column), value)| gradient[column - skipped] = value);
    Row { residual: linear.residual[k], term_size: linear.term_sizes[k], gradient }
}

fn dense(linear: Linear<'_>, size: usize) -> Matrix {
    let mut matrix = Matrix::zeros(size);
    linear.entries().for_each(|(place, value)| matrix[place] = value);
    matrix
}

/// The inverse of the block among `states`, with zeros around it, and whether the block had to be nudged
/// to have one.
fn inverse(
    entry: impl Fn(usize, usize) -> Complex,
    states: &[usize],
    units: &[f64],
) -> (Matrix<Complex>, bool) {
    let block = Matrix::from_fn(states.len(), |i, j| entry(states[i], states[j]));
    let nudge = NUDGE * largest(states.iter().map(|&k| entry(k, k).l1_norm())).max(1e-100);
    let mut factors = InUnits::new(states.len());
    factors.units = states.iter().map(|&k| units[k]).collect();
    let mut inverse = Matrix::zeros(units.len());
    for shift in [0.0, nudge] {
        factors.matrix.clone_from(&block);
        (0..states.len()).for_each(|k| factors.matrix[(k, k)] += shift);
        if factors.factor() {
            for (j, &state) in states.iter().enumerate() {
                let mut column = vec![Complex::ZERO; states.len()];
                column[j] = Complex::ONE;
                factors.solve(&mut column);
                states.iter().zip(column).for_each(|(&row, value)| inverse[(row, state)] = value);
            }
            let entries = (0..units.len()).flat_map(|row| inverse.row(row));
            if largest(entries.map(Complex::l1_norm)) < 1e200 {
                return (inverse, shift != 0.0);
            }
        }
    }
    (Matrix::from_fn(units.len(), |_, _| f64::NAN.into()), false)
}

/// d log det M, and the sum of the sizes that rounding in M's entries is relative to.
struct LogSlope {
    gradient: Vec<Complex>,
    gross: f64,
    is_exact: bool,
}

pub struct Extended<'a> {
    plane: &'a Plane,
    condition: Condition,
    /// The core states that are not held at 0.
    present: Vec<usize>,
    space: Space,
    multiplicity: f64,
    balances: Reader<'a>,
    /// What the condition is made of.
    parts: Reader<'a>,
    written: Written,
}

impl<'a> Extended<'a> {
    pub fn new(plane: &'a Plane, condition: Condition, absent: &[usize], space: Space) -> Self {
        let parts = match condition {
            Condition::Singular(_) | Condition::Crossing => &plane.jacobian,
            Condition::Corner(_) => &plane.switches,
            Condition::Hopf => &plane.spectrum,
            Condition::Threshold => &plane.threshold,
        };
        Self {
            plane,
            condition,
            present: (0..plane.core.len()).filter(|k| !absent.contains(k)).collect(),
            space,
            multiplicity: 1.0,
            balances: plane.balances.reader(0, &[]),
            parts: parts.reader(0, &[]),
            written: Written::default(),
        }
    }

    /// Learns how often the root at `values` is repeated, from the power with which the determinant
    /// grows in a direction along which that root moves.
    pub fn with_multiplicity(mut self, values: &[f64], direction: &[f64]) -> Self {
        let near: Vec<f64> = values.iter().zip(direction).map(|(x, by)| x + NEAR * by).collect();
        if let Some(LogSlope { gradient, .. }) = self.log_slope(&near) {
            let power: f64 = gradient
                .iter()
                .zip(direction)
                .filter(|(_, by)| **by != 0.0)
                .map(|(slope, by)| slope.re * NEAR * by)
                .sum();
            self.multiplicity =
                if (power - power.round()).abs() < 0.2 { power.round().max(1.0) } else { 1.0 };
        }
        self
    }

    /// The coordinate of an input of the pipelines.
    fn coordinate(&self, input: usize) -> usize {
        input + usize::from(self.condition == Condition::Hopf && input >= self.plane.core.len())
    }

    fn log_slope(&mut self, values: &[f64]) -> Option<LogSlope> {
        let (inputs, units) = (self.plane.inputs(values), self.space.units(values));
        match &self.condition {
            Condition::Singular(states) => {
                let (first, second) =
                    (self.balances.linearize(&inputs), self.parts.linearize(&inputs));
                Some(of_jacobian(first, second, states, &units))
            }
            Condition::Hopf => Some(self.of_characteristic(&inputs, values, &units)),
            Condition::Crossing | Condition::Corner(_) | Condition::Threshold => None,
        }
    }

    /// For M = iω − Σ Aₖ·e^(−iω·lagₖ).
    fn of_characteristic(&mut self, inputs: &[f64], values: &[f64], units: &[f64]) -> LogSlope {
        let (shape, parts) = (&self.plane.shape, self.parts.linearize(inputs));
        let (n, (entries, lags)) = (shape.size, parts.residual.split_at(shape.places.len()));
        let root = Complex::new(0.0, values[n]);
        let factors: Vec<Complex> = lags.iter().map(|&lag| -exp(-root * lag)).collect();
        let factor = |lag: Option<usize>| lag.map_or(-Complex::ONE, |lag| factors[lag]);
        let mut matrix = Matrix::from_fn(n, |i, j| if i == j { root } else { Complex::ZERO });
        for (&(lag, row, column), &entry) in shape.places.iter().zip(entries) {
            matrix[(row, column)] += factor(lag) * entry;
        }
        let (inverse, is_exact) = inverse(|i, j| matrix[(i, j)], &Vec::from_iter(0..n), units);
        // The slope in each entry and in each lag, and that in the frequency.
        let mut weights = vec![Complex::ZERO; parts.residual.len()];
        let mut gradient = vec![Complex::ZERO; values.len()];
        gradient[n] = Complex::I * (0..n).map(|k| inverse[(k, k)]).sum::<Complex>();
        for (k, &(lag, row, column)) in shape.places.iter().enumerate() {
            weights[k] = inverse[(column, row)] * factor(lag);
            if let Some(lag) = lag {
                let term = weights[k] * entries[k];
                weights[entries.len() + lag] -= term * root;
                gradient[n] -= term * Complex::I * lags[lag];
            }
        }
        for ((k, input), slope) in parts.entries() {
            gradient[input + usize::from(input >= n)] += weights[k] * slope;
        }
        let gross = weights.iter().zip(parts.term_sizes).map(|(w, size)| w.l1_norm() * size).sum();
        LogSlope { gradient, gross, is_exact }
    }

    /// The real part of the condition on a determinant and, on a Hopf curve, its imaginary part.
    fn push_determinant(&mut self, values: &[f64]) {
        let Some(LogSlope { gradient, gross, is_exact }) = self.log_slope(values) else { return };
        let reaches = gradient.iter().zip(values).map(|(slope, x)| slope.l1_norm() * x.abs());
        let term_size = gross + reaches.filter(|reach| reach.is_finite()).sum::<f64>();
        let residual = if is_exact { 0.0 } else { self.multiplicity };
        let part = |residual: f64, part: fn(&Complex) -> f64| Row {
            residual,
            term_size,
            gradient: gradient.iter().map(part).collect(),
        };
        self.written.push(part(residual, |z| z.re));
        if self.condition == Condition::Hopf {
            self.written.push(part(0.0, |z| z.im));
        }
    }

    /// Where branches cross, the balances are singular in the parameters too, so a determinant would not
    /// define a curve. All balances but one are solved for all states but one, which leaves one equation
    /// φ(ξ, a, b) = 0. The curve is then where φ is stationary in ξ and in a parameter,
    /// and φ = 0 is only checked.
    fn push_crossing(&mut self, values: &[f64]) {
        let (units, present, size) = (self.space.units(values), &self.present[..], values.len());
        let (first, second) = (self.balances.linearize(values), self.parts.linearize(values));
        let jacobian = dense(first, size);
        let [row, column] = weakest(first, second, &jacobian, present, &units);
        let entry = |i, j| if i == row { f64::from(j == column) } else { jacobian[(i, j)] };
        let (inverse, _) = inverse(|i, j| entry(i, j).into(), present, &units);
        let others = || present.iter().copied().filter(|&i| i != row);
        // How the coordinates move with ξ and with each parameter, and how the balances add up to φ.
        let directions = [column, size - 2, size - 1].map(|own| {
            let follows =
                |k: usize| others().map(|i| -inverse[(k, i)].re * jacobian[(i, own)]).sum();
            Vec::from_iter((0..size).map(|k| if k == own { 1.0 } else { follows(k) }))
        });
        let mut weights = vec![0.0; size];
        weights[row] = 1.0;
        for i in others() {
            weights[i] = present.iter().map(|&k| -jacobian[(row, k)] * inverse[(k, i)].re).sum();
        }
        let [in_state, in_first, in_second] = directions.each_ref().map(|direction| {
            let weight = |k: usize| weights[first.places[k].0] * direction[first.places[k].1];
            let mut found = Row { residual: 0.0, term_size: 0.0, gradient: vec![0.0; size] };
            for k in (0..first.places.len()).filter(|&k| weight(k) != 0.0) {
                found.residual += weight(k) * second.residual[k];
                found.term_size += weight(k).abs() * second.term_sizes[k];
            }
            let moving = second.entries().filter(|&((k, _), _)| weight(k) != 0.0);
            moving.for_each(|((k, along), slope)| found.gradient[along] += weight(k) * slope);
            found
        });
        // The better parameter is the one that runs more steeply across the curve.
        let bend = |row: &Row, k: usize| -> f64 {
            let terms = row.gradient.iter().zip(&directions[k]).filter(|(_, by)| **by != 0.0);
            terms.map(|(slope, by)| slope * by).sum()
        };
        let steepness = |row: &Row, k: usize| {
            let saddle = bend(&in_state, 0) * bend(row, k) - bend(row, 0) * bend(row, 0);
            saddle.abs().sqrt() * units[size - 3 + k]
        };
        let is_first = steepness(&in_first, 1) >= steepness(&in_second, 2);
        self.written.push(in_state);
        self.written.push(if is_first { in_first } else { in_second });
        self.written.swap_with_last(row);
    }

    /// The margin of the switch is 0. A branch turns back there only while the Jacobians on the two
    /// sides have determinants of opposite signs, which is checked.
    fn push_corner(&mut self, values: &[f64], switch: usize) {
        let units = self.space.units(values);
        let margin = row_of(self.parts.linearize(values), switch, values.len(), 0);
        let [below, above] = [-SIDE, SIDE].map(|side| {
            let mut beside = values.to_vec();
            for &k in self.present.iter().filter(|&&k| margin.gradient[k] != 0.0) {
                beside[k] += side * units[k].copysign(margin.gradient[k]);
            }
            let mut block =
                dense(self.balances.linearize(&beside), values.len()).block(&self.present);
            if block.factor() { block.determinant_sign() } else { f64::NAN }
        });
        self.written.push(margin);
        self.written.push(Row { residual: below + above, term_size: 0.0, gradient: Vec::new() });
    }
}

/// For M the Jacobian among `states`. `second` has a row for each of its entries.
fn of_jacobian(first: Linear<'_>, second: Linear<'_>, states: &[usize], units: &[f64]) -> LogSlope {
    let jacobian = dense(first, units.len());
    let (inverse, is_exact) = inverse(|i, j| jacobian[(i, j)].into(), states, units);
    let weight = |k: usize| inverse[(first.places[k].1, first.places[k].0)].re;
    let mut gradient = vec![Complex::ZERO; units.len()];
    let moving = second.entries().filter(|&((k, _), _)| weight(k) != 0.0);
    moving.for_each(|((k, along), slope)| gradient[along] += weight(k) * slope);
    let within = (0..first.places.len()).filter(|&k| weight(k) != 0.0);
    let gross = within.map(|k| weight(k).abs() * second.term_sizes[k]).sum();
    LogSlope { gradient, gross, is_exact }
}

/// The row and the column without which a nearly singular Jacobian is furthest from singular. A row is
/// judged beside its curvature too, since it may vanish as a whole.
fn weakest(
    first: Linear<'_>,
    second: Linear<'_>,
    jacobian: &Matrix,
    present: &[usize],
    units: &[f64],
) -> [usize; 2] {
    let mut sizes = vec![0.0; units.len()];
    let curvatures = second.entries().map(|((k, along), x)| (first.places[k], x * units[along]));
    for ((row, column), value) in first.entries().chain(curvatures).filter(|(_, x)| x.is_finite()) {
        sizes[row] += value.abs() * units[column];
    }
    let (inverse, _) = inverse(|i, j| jacobian[(i, j)].into(), present, units);
    let cofactor = |&[i, j]: &[usize; 2]| inverse[(j, i)].l1_norm() * sizes[i] / units[j];
    let places = present.iter().flat_map(|&i| present.iter().map(move |&j| [i, j]));
    places.max_by(|a, b| cofactor(a).total_cmp(&cofactor(b))).unwrap_or_default()
}

impl Equations for Extended<'_> {
    fn linearize(&mut self, values: &[f64]) -> Linear<'_> {
        let inputs = self.plane.inputs(values);
        self.written = Written::default();
        if self.condition != Condition::Threshold {
            let Linear { residual, term_sizes, places, values } = self.balances.linearize(&inputs);
            let [residual, term_sizes, values] =
                [residual, term_sizes, values].map(<[f64]>::to_vec);
            let mut places = places.to_vec();
            places.iter_mut().for_each(|(_, input)| *input = self.coordinate(*input));
            self.written = Written { residual, term_sizes, places, values };
        }
        match self.condition {
            Condition::Singular(_) | Condition::Hopf => self.push_determinant(values),
            Condition::Crossing => self.push_crossing(values),
            Condition::Corner(switch) => self.push_corner(values, switch),
            Condition::Threshold => {
                let excess = self.parts.linearize(&inputs);
                self.written.push(row_of(excess, 0, values.len(), self.plane.core.len()));
            }
        }
        let Written { residual, term_sizes, places, values } = &self.written;
        Linear { residual, term_sizes, places, values }
    }
}
