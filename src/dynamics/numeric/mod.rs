//! Small dense numerics for one sample at a time.
//!
//! These are our own because a library's vectorised kernels differ between CPUs in the last bits,
//! and because at 4×4 its set-up costs more than the work.

mod components;
mod eigen;
mod matrix;
mod newton;
mod quadrature;
mod roots;
mod scaling;

pub use components::components;
pub use eigen::{eigenvalues, perron};
pub use matrix::{Complex, Matrix, exp, modulus};
pub use newton::{Newton, Stop, System};
pub use quadrature::integral;
pub use roots::{changes_sign, grid, nearer_end, refine_root, visit_roots};
pub use scaling::{InUnits, balancing, scale_by_matching};

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Takes a multiple of `other` from `row`.
pub fn subtract(row: &mut [f64], multiple: f64, other: &[f64]) {
    row.iter_mut().zip(other).for_each(|(value, other)| *value -= multiple * other);
}

/// The largest absolute value; NaN if any is NaN.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| {
        if value.abs() > most || value.is_nan() { value.abs() } else { most }
    })
}
