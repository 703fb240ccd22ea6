//! The distributions of test statistics, from `statrs`.
//!
//! It calls the system's libm, whose last bits differ between machines, so every result is rounded.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use super::mean_and_sd;

/// To 20 bits, or about six digits.
fn portable(value: f64) -> f64 {
    let dropped = (1 << 32) - 1;
    if value.is_finite() {
        f64::from_bits((value.to_bits() + dropped / 2) & !dropped)
    } else {
        value
    }
}

/// The value with this share of the distribution below it. NaN without degrees of freedom.
pub fn chi_squared_quantile(share: f64, freedom: f64) -> f64 {
    ChiSquared::new(freedom).map_or(f64::NAN, |law| portable(law.inverse_cdf(share)))
}

/// The half-width of a 95% interval, in standard errors.
pub fn student_95(freedom: f64) -> f64 {
    let law = StudentsT::new(0.0, 1.0, freedom.min(1e4));
    law.map_or(f64::NAN, |law| portable(law.inverse_cdf(0.975)))
}

/// The p-value of Welch's test that `sample` has a higher mean than `control`. Each needs two values.
pub fn welch_p_value(sample: &[f64], control: &[f64]) -> f64 {
    if sample.len().min(control.len()) < 2 {
        return f64::NAN;
    }
    let [(mean, variance, share), (other_mean, other_variance, other_share)] = [sample, control]
        .map(|values| {
            let ((mean, sd), count) = (mean_and_sd(values.iter().copied()), values.len() as f64);
            let variance = sd * sd / count;
            (mean, variance, variance * variance / (count - 1.0))
        });
    let both = variance + other_variance;
    match StudentsT::new(0.0, 1.0, both * both / (share + other_share)) {
        Ok(law) => portable(law.sf((mean - other_mean) / both.sqrt())),
        // Neither has any spread.
        Err(_) => f64::from(mean <= other_mean),
    }
}
