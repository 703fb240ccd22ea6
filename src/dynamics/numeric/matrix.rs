//! Square matrices, real or complex, and their LU factors.

use std::ops::{Add, Div, Index, IndexMut, Mul, Neg, Sub};

pub type Complex = num_complex::Complex<f64>;

pub fn modulus(z: Complex) -> f64 {
    z.norm_sqr().sqrt()
}

pub fn exp(z: Complex) -> Complex {
    let (sin, cos) = libm::sincos(z.im);
    Complex::new(cos, sin) * libm::exp(z.re)
}

pub trait Scalar:
    Copy
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
{
    fn size(self) -> f64;
}

impl Scalar for f64 {
    fn size(self) -> f64 {
        self.abs()
    }
}

impl Scalar for Complex {
    fn size(self) -> f64 {
        self.re.abs() + self.im.abs()
    }
}

#[derive(Clone, Debug)]
pub struct Matrix<T = f64> {
    size: usize,
    values: Vec<T>,
    /// The row that was swapped with each, once the matrix holds its factors.
    swaps: Vec<usize>,
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, (row, column): (usize, usize)) -> &T {
        &self.values[row * self.size + column]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut T {
        &mut self.values[row * self.size + column]
    }
}

impl<T: Scalar> Matrix<T> {
    pub fn zeros(size: usize) -> Self {
        Self { size, values: vec![T::from(0.0); size * size], swaps: Vec::new() }
    }

    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> T) -> Self {
        Self {
            size,
            values: (0..size * size).map(|at| entry(at / size, at % size)).collect(),
            swaps: Vec::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn clear(&mut self) {
        self.values.fill(T::from(0.0));
    }

    pub fn row(&self, row: usize) -> &[T] {
        &self.values[row * self.size..][..self.size]
    }

    /// The entries whose row and column are both among `indices`.
    pub fn block(&self, indices: &[usize]) -> Self {
        Self::from_fn(indices.len(), |i, j| self[(indices[i], indices[j])])
    }

    pub fn scale_columns(&mut self, factors: &[f64]) {
        for row in self.values.chunks_exact_mut(self.size.max(1)) {
            row.iter_mut().zip(factors).for_each(|(value, &by)| *value = *value * T::from(by));
        }
    }

    /// Divides each row, and its entry of `right`, by its largest entry, so that pivots compare fairly.
    pub fn equilibrate(&mut self, right: &mut [T]) {
        for (row, right) in self.values.chunks_exact_mut(self.size.max(1)).zip(right) {
            let most = row
                .iter()
                .fold(0.0, |most, value| if value.size() > most { value.size() } else { most });
            if most > 1e-300 {
                let factor = T::from(1.0 / most);
                row.iter_mut().chain([right]).for_each(|value| *value = *value * factor);
            }
        }
    }

    /// Replaces the matrix by its LU factors. Gives `false` if a pivot is 0 or not finite.
    #[must_use]
    pub fn factor(&mut self) -> bool {
        let n = self.size;
        self.swaps.clear();
        for k in 0..n {
            let best = (k + 1..n).fold(k, |best, row| {
                if self[(row, k)].size() > self[(best, k)].size() { row } else { best }
            });
            self.swaps.push(best);
            if best != k {
                let (upper, lower) = self.values.split_at_mut(best * n);
                upper[k * n..][..n].swap_with_slice(&mut lower[..n]);
            }
            let (upper, lower) = self.values.split_at_mut((k + 1) * n);
            let pivot_row = &mut upper[k * n..];
            if !(f64::MIN_POSITIVE..f64::INFINITY).contains(&pivot_row[k].size()) {
                return false;
            }
            // The diagonal keeps the inverses of the pivots.
            pivot_row[k] = T::from(1.0) / pivot_row[k];
            for row in lower.chunks_exact_mut(n).filter(|row| row[k].size() != 0.0) {
                let multiple = row[k] * pivot_row[k];
                row[k] = multiple;
                row[k + 1..]
                    .iter_mut()
                    .zip(&pivot_row[k + 1..])
                    .for_each(|(value, &above)| *value = *value - multiple * above);
            }
        }
        true
    }

    /// Solves with the factors, in place.
    pub fn solve(&self, x: &mut [T]) {
        self.swaps.iter().enumerate().for_each(|(k, &other)| x.swap(k, other));
        for k in 0..self.size {
            x[k] = self.row(k)[..k].iter().zip(&*x).fold(x[k], |rest, (&a, &b)| rest - a * b);
        }
        for k in (0..self.size).rev() {
            let row = self.row(k);
            x[k] = row[k + 1..].iter().zip(&x[k + 1..]).fold(x[k], |rest, (&a, &b)| rest - a * b)
                * row[k];
        }
    }

    /// The size of the smallest pivot among the factors.
    pub fn smallest_pivot(&self) -> f64 {
        1.0 / super::largest((0..self.size).map(|k| self[(k, k)].size()))
    }

    /// A vector that this nearly singular matrix maps to nearly 0, with a largest entry of 1.
    pub fn null_vector(&self) -> Option<Vec<T>> {
        let mut shifted = self.clone();
        let nudge = T::from(
            1e-14 * super::largest((0..self.size).map(|k| self[(k, k)].size())).max(1e-100),
        );
        (0..self.size).for_each(|k| shifted[(k, k)] = shifted[(k, k)] - nudge);
        let mut vector: Vec<T> = (0..self.size)
            .map(|k| T::from(1.0 + 1.0 / (k as f64 + std::f64::consts::PI)))
            .collect();
        shifted.factor().then_some(())?;
        for _ in 0..3 {
            shifted.solve(&mut vector);
            let top = vector.iter().copied().max_by(|a, b| a.size().total_cmp(&b.size()))?;
            vector.iter_mut().for_each(|value| *value = *value / top);
        }
        vector.iter().all(|value| value.size().is_finite()).then_some(vector)
    }
}

impl Matrix {
    pub fn transposed(&self) -> Self {
        Self::from_fn(self.size, |i, j| self[(j, i)])
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        (0..self.size).map(|row| super::dot(self.row(row), x)).collect()
    }

    pub fn times(&self, other: &Self) -> Self {
        let columns = other.transposed();
        Self::from_fn(self.size, |i, j| super::dot(self.row(i), columns.row(j)))
    }

    /// The sign of the determinant, from the factors.
    pub fn determinant_sign(&self) -> f64 {
        (0..self.size)
            .map(|k| self[(k, k)].signum() * if self.swaps[k] == k { 1.0 } else { -1.0 })
            .product()
    }
}
