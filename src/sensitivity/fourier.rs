//! The power spectrum of a periodic signal of any length, by Bluestein's convolution.
//!
//! The transform is our own because its sines must come from `libm`: those of the FFT crates come from
//! the system, and would change a result's last bits between machines.

use std::f64::consts::PI;

use num_complex::Complex64;

pub struct Fourier {
    /// exp(−iπk²/length).
    chirp: Vec<Complex64>,
    /// The transform of the chirp's conjugate.
    kernel: Vec<Complex64>,
    /// Half of the roots of unity, of the convolution's size.
    roots: Vec<Complex64>,
}

/// exp(−iπ·part/whole).
fn turn(part: u64, whole: usize) -> Complex64 {
    let (sin, cos) = libm::sincos(-PI * part as f64 / whole as f64);
    Complex64::new(cos, sin)
}

/// The radix-2 transform, in place.
fn transform(values: &mut [Complex64], roots: &[Complex64]) {
    let bits = values.len().ilog2();
    for place in 0..values.len() {
        let mirrored = place.reverse_bits() >> (usize::BITS - bits);
        if place < mirrored {
            values.swap(place, mirrored);
        }
    }
    for half in (0..bits).map(|level| 1 << level) {
        for block in values.chunks_exact_mut(2 * half) {
            let (low, high) = block.split_at_mut(half);
            let roots = roots.iter().step_by(roots.len() / half);
            for ((low, high), root) in low.iter_mut().zip(high).zip(roots) {
                let turned = *high * root;
                (*low, *high) = (*low + turned, *low - turned);
            }
        }
    }
}

impl Fourier {
    /// For signals of at least two values.
    pub fn new(length: usize) -> Self {
        let size = (length + length / 2).next_power_of_two();
        let chirp = (0..length as u64).map(|k| turn(k * k % (2 * length as u64), length));
        let chirp: Vec<Complex64> = chirp.collect();
        let roots: Vec<Complex64> = (0..size as u64 / 2).map(|k| turn(2 * k, size)).collect();
        let mut kernel = vec![Complex64::ZERO; size];
        (0..=length / 2).for_each(|k| kernel[k] = chirp[k].conj());
        (1..length).for_each(|k| kernel[size - k] = chirp[k].conj());
        transform(&mut kernel, &roots);
        Self { chirp, kernel, roots }
    }

    /// The variance that the signal has at each frequency, from 0 to below half of its length.
    pub fn powers(&self, signal: impl Iterator<Item = f64>) -> Vec<f64> {
        let (length, size) = (self.chirp.len(), self.kernel.len());
        let mut values: Vec<Complex64> =
            signal.zip(&self.chirp).map(|(y, chirp)| chirp * y).collect();
        values.resize(size, Complex64::ZERO);
        transform(&mut values, &self.roots);
        // The transform of the conjugate has the sizes of the inverse transform.
        values.iter_mut().zip(&self.kernel).for_each(|(value, by)| *value = (*value * by).conj());
        transform(&mut values, &self.roots);
        let scale = length as f64 * size as f64;
        values[..length.div_ceil(2)].iter().map(|value| 2.0 * (value / scale).norm_sqr()).collect()
    }
}
