//! The indices of eFAST (Saltelli, Tarantola and Chan, 1999), from the output's spectrum along a curve.
//!
//! The fast input's own effect lies at its frequency and the harmonics of that. The slow inputs' effects
//! lie below half of that frequency, so all the rest is the fast input's total effect.

use super::fourier::Fourier;
use super::significance::welch_p_value;
use super::{extent, is_constant, mean_and_sd};

/// Smaller shares of the variance are rounding, which must not win a test against the dummy's.
const ROUNDING: f64 = 1e-12;

pub struct Spectra {
    fourier: Fourier,
    fast: usize,
    harmonics: usize,
}

/// The first-order and the total index of the fast input.
pub type CurveIndices = [f64; 2];

impl Spectra {
    /// About what it holds, and what each curve takes again for a moment.
    pub const BYTES_PER_SAMPLE: usize = 64;

    pub fn new(length: usize, fast: usize, harmonics: usize) -> Self {
        Self { fourier: Fourier::new(length), fast, harmonics }
    }

    /// `None` if any value is missing, since a gap would spread over all frequencies.
    pub fn indices(&self, curve: &[f64]) -> Option<CurveIndices> {
        curve.iter().all(|value| value.is_finite()).then_some(())?;
        let (min, max) = extent(curve);
        if is_constant(min, max) {
            return Some([0.0; 2]);
        }
        let scaled = |value: &f64| (0.5 * value - 0.5 * curve[0]) / (0.5 * max - 0.5 * min);
        let powers = self.fourier.powers(curve.iter().map(scaled));
        let own: f64 = (1..=self.harmonics).map(|harmonic| powers[harmonic * self.fast]).sum();
        let (slow, rest) = powers[1..].split_at(self.fast / 2);
        let (slow, rest): (f64, f64) = (slow.iter().sum(), rest.iter().sum());
        let share = |part: f64| Some(part / (slow + rest)).filter(|&share| share > ROUNDING);
        Some([own, rest].map(|part| share(part).unwrap_or(0.0)))
    }
}

/// One index of one input.
#[derive(Clone, Copy, Debug)]
pub struct OverCurves {
    pub mean: f64,
    pub sd: f64,
    /// Of the test that it is larger than the dummy's.
    pub p_value: f64,
}

impl OverCurves {
    pub const MISSING: Self = Self { mean: f64::NAN, sd: f64::NAN, p_value: f64::NAN };

    /// The first-order and the total index.
    pub fn both(curves: &[CurveIndices], dummy: &[CurveIndices]) -> [Self; 2] {
        [0, 1].map(|order| {
            let [own, dummy] =
                [curves, dummy].map(|all| Vec::from_iter(all.iter().map(|c| c[order])));
            let (mean, sd) = mean_and_sd(own.iter().copied());
            let sd = if own.len() > 1 { sd } else { f64::NAN };
            Self { mean, sd, p_value: welch_p_value(&own, &dummy) }
        })
    }
}
