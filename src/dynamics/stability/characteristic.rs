//! One sample's characteristic equation, det(λ − A₀ − Σ Aₖ·e^(−λ·lagₖ)) = 0.

use crate::dynamics::numeric::{
    Complex, Matrix, Newton, Stop, System, balancing, exp, largest, modulus, perron,
};

/// A multiple root with too few eigenvectors is found only to a root of the rounding error.
const TO_ROUNDING: Stop = Stop { iterations: 60, tolerance: 1e-12, rounding: 1e-6 };
/// Near 0, a root is measured against this share of the fastest rate.
const SMALL_ROOT: f64 = 1e-3;

/// What all samples of a linearization share.
#[derive(Clone)]
pub struct Shape {
    pub size: usize,
    /// For each entry: its lag if it is delayed, its row and its column.
    pub places: Vec<(Option<usize>, usize, usize)>,
    pub lags: usize,
    /// One for each conserved total.
    pub zero_roots: usize,
}

#[derive(Clone)]
pub struct Delay {
    pub lag: f64,
    pub entries: Vec<((usize, usize), f64)>,
}

/// Its states are in units that balance the matrices, so that the model's own units do not matter.
#[derive(Clone)]
pub struct Characteristic {
    pub present: Matrix,
    pub delays: Vec<Delay>,
    pub zero_roots: usize,
    pub units: Vec<f64>,
}

/// The equation det/det′ = 0, whose roots are simple. Its slope is 1/m at a root of multiplicity m,
/// as where patches are identical, and the last two values tell m (Schröder 1870).
struct Determinant<'a> {
    equation: &'a Characteristic,
    factors: Matrix<Complex>,
    small: f64,
    last: Option<[Complex; 2]>,
}

impl Determinant<'_> {
    /// The inverse of the determinant's logarithmic derivative, which is a trace.
    fn ratio(&mut self, root: Complex) -> Complex {
        let (n, factors) = (self.equation.size(), &mut self.factors);
        self.equation.fill(root, factors);
        if !(0..n).all(|row| factors.row(row).iter().all(|z| z.norm_sqr().is_finite())) {
            return f64::NAN.into();
        }
        if !factors.factor() {
            return Complex::ZERO;
        }
        let mut slope = Matrix::from_fn(n, |row, column| Complex::from(f64::from(row == column)));
        for delay in &self.equation.delays {
            let factor = exp(-root * delay.lag) * delay.lag;
            delay.entries.iter().for_each(|&(place, value)| slope[place] += factor * value);
        }
        let (mut trace, mut column) = (Complex::ZERO, vec![Complex::ZERO; n]);
        for k in 0..n {
            column.iter_mut().enumerate().for_each(|(row, value)| *value = slope[(row, k)]);
            factors.solve(&mut column);
            trace += column[k];
        }
        if trace.norm_sqr().is_finite() { trace.inv() } else { Complex::ZERO }
    }
}

impl System<Complex> for Determinant<'_> {
    fn linearize(
        &mut self,
        x: &[Complex],
        residual: &mut [Complex],
        jacobian: &mut Matrix<Complex>,
        units: &mut [f64],
    ) {
        residual[0] = self.ratio(x[0]);
        let last = self.last.replace([x[0], residual[0]]);
        let estimate =
            last.map_or(Complex::ONE, |[root, ratio]| (x[0] - root) / (residual[0] - ratio));
        let whole = estimate.re.round().clamp(1.0, self.equation.size() as f64);
        jacobian[(0, 0)] = if modulus(estimate - whole) < 0.1 { 1.0 / whole } else { 1.0 }.into();
        units[0] = modulus(x[0]) + self.small;
    }
}

impl Characteristic {
    /// Reads the entries and the lags, and gives the arguments after them; `None` if a lag is negative.
    pub fn new<'a>(shape: &Shape, arguments: &'a [f64]) -> Option<(Self, &'a [f64])> {
        let (entries, rest) = arguments.split_at(shape.places.len());
        let (lags, rest) = rest.split_at(shape.lags);
        let mut delays: Vec<Delay> =
            lags.iter().map(|&lag| Delay { lag, entries: Vec::new() }).collect();
        let mut present = Matrix::zeros(shape.size);
        let nonzero = || shape.places.iter().zip(entries).filter(|(_, value)| **value != 0.0);
        nonzero().for_each(|(&(_, row, column), value)| present[(row, column)] += value.abs());
        let units = balancing(&present);
        present.clear();
        for (&(lag, row, column), &value) in nonzero() {
            let value = value * (units[column] / units[row]);
            match lag {
                Some(lag) => delays[lag].entries.push(((row, column), value)),
                None => present[(row, column)] = value,
            }
        }
        let equation = Self { present, delays, zero_roots: shape.zero_roots, units };
        lags.iter().all(|&lag| lag >= 0.0).then_some((equation, rest))
    }

    pub fn size(&self) -> usize {
        self.present.size()
    }

    /// The same equation with the delays for which `short` holds made instantaneous.
    pub fn without_delays(&self, short: impl Fn(&Delay) -> bool) -> Self {
        let (short, delays): (Vec<Delay>, _) = self.delays.iter().cloned().partition(short);
        let mut present = self.present.clone();
        short
            .iter()
            .flat_map(|delay| &delay.entries)
            .for_each(|&(place, value)| present[place] += value);
        Self { present, delays, zero_roots: self.zero_roots, units: self.units.clone() }
    }

    /// Fills `matrix` with λ − A₀ − Σ Aₖ·e^(−λ·lagₖ).
    pub fn fill(&self, root: Complex, matrix: &mut Matrix<Complex>) {
        for row in 0..self.size() {
            self.present
                .row(row)
                .iter()
                .enumerate()
                .for_each(|(column, &value)| matrix[(row, column)] = (-value).into());
            matrix[(row, row)] += root;
        }
        for delay in &self.delays {
            let factor = exp(-root * delay.lag);
            delay.entries.iter().for_each(|&(place, value)| matrix[place] -= factor * value);
        }
    }

    pub fn matrix(&self, root: Complex) -> Matrix<Complex> {
        let mut matrix = Matrix::zeros(self.size());
        self.fill(root, &mut matrix);
        matrix
    }

    /// No root with a real part of at least `floor` has a larger modulus.
    pub fn root_bound(&self, floor: f64) -> f64 {
        let mut sizes =
            Matrix::from_fn(self.size(), |row, column| self.present[(row, column)].abs());
        for delay in &self.delays {
            let factor = libm::exp(-floor * delay.lag);
            delay.entries.iter().for_each(|&(place, value)| sizes[place] += factor * value.abs());
        }
        let norm = || largest((0..self.size()).map(|row| sizes.row(row).iter().sum()));
        perron(&sizes).map_or_else(norm, |(radius, _)| radius)
    }

    /// The root that Newton's method reaches from a guess.
    pub fn refine(&self, guess: Complex) -> Option<Complex> {
        let delayed = self.delays.iter().flat_map(|delay| &delay.entries).map(|&(_, value)| value);
        let fastest = largest((0..self.size()).map(|k| self.present[(k, k)]).chain(delayed));
        let small = (SMALL_ROOT * fastest).max(1e-150);
        let mut system =
            Determinant { equation: self, factors: Matrix::zeros(self.size()), small, last: None };
        let mut root = [guess];
        Newton::new(1).solve(&mut system, &mut root, TO_ROUNDING).then_some(root[0])
    }
}
