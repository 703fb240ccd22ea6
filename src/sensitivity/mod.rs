//! Statistics over plain columns. A missing value is NaN here, and null once stored.
//!
//! This is the mathematics alone: each function takes the inputs' and an output's values in every
//! sample, and knows nothing of studies or tables. `analysis` makes tables and warnings of the results.

mod convergence;
#[cfg(test)]
mod coverage;
mod efast;
mod fourier;
pub mod given;
mod hidden;
mod influence;
pub mod jumps;
pub mod morris;
mod prcc;
mod ranked;
mod ranks;
mod significance;
mod sobol;
mod summary;
#[cfg(test)]
mod tests;

pub use convergence::{Unranked, unranked};
pub use efast::{CurveIndices, OverCurves, Spectra};
pub use prcc::{Prcc, RankedInputs};
pub use ranked::Ranked;
pub use ranks::Ranks;
pub use sobol::{Interval, SobolIndices};
pub use summary::Summary;

/// Whether values from `min` to `max` differ by no more than rounding would make them.
pub fn is_constant(min: f64, max: f64) -> bool {
    max - min <= 4e-12 * min.abs().max(max.abs())
}

/// The least and the greatest value; NaN is passed over.
pub fn extent(values: &[f64]) -> (f64, f64) {
    let lower = |min: f64, x: f64| if x < min { x } else { min };
    (
        fold_wide(values, f64::INFINITY, lower, lower),
        -fold_wide(values, f64::INFINITY, |min, x| lower(min, -x), lower),
    )
}

/// A fold with eight running results, which the compiler can keep in vectors.
#[inline(always)]
fn fold_wide(
    values: &[f64],
    start: f64,
    step: impl Fn(f64, f64) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    let (blocks, rest) = values.as_chunks::<8>();
    let mut partial = [start; 8];
    for block in blocks {
        partial = std::array::from_fn(|k| step(partial[k], block[k]));
    }
    partial.into_iter().fold(rest.iter().fold(start, |result, &x| step(result, x)), join)
}

/// An integer that sorts as the number does; −0 and 0 give the same.
#[inline(always)]
fn sort_key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}

fn mean_and_sd(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    (mean, (values.map(|x| (x - mean) * (x - mean)).sum::<f64>() / (count - 1.0)).sqrt())
}
