//! The Poincaré constant of a distribution: the least C with Var f ≤ C·E[f′²] for every function f.
//!
//! Where no formula gives it, it is one over the spectral gap of a Neumann problem (Roustant, Barthe
//! and Iooss, 2017). Linear finite elements between quantiles turn that into a chain of masses and
//! springs, so any family and any truncation need only their quantile function.

use libm::exp;

use super::Distribution;
use super::special::Tails;

/// The nodes lie evenly in the logit of the probability, and further apart in the far tails. An
/// exponential tail reaches its constant only slowly, so the upper one is followed to 1e-217.
const LOGITS: [f64; 2] = [-40.0, 500.0];
const FINEST: f64 = 0.02;
const COARSEST: f64 = 0.2;
/// More than the error of the elements, so that the constant errs on the side of a valid bound.
const MARGIN: f64 = 1.002;

/// The nodes' masses, and the stiffness of the element that follows each but the last.
struct Chain {
    masses: Vec<f64>,
    springs: Vec<f64>,
}

fn tails(logit: f64) -> Tails {
    (1.0 / (1.0 + exp(-logit)), 1.0 / (1.0 + exp(logit)))
}

impl Chain {
    fn new(distribution: &Distribution, unit: f64) -> Self {
        let (mut logit, mut chain) = (LOGITS[0], Self { masses: vec![0.0], springs: Vec::new() });
        let (mut last, mut start) = (tails(logit), distribution.between(tails(logit)));
        while logit < LOGITS[1] {
            logit += (0.002 * logit.abs()).clamp(FINEST, COARSEST);
            let (next, end) = (tails(logit), distribution.between(tails(logit)));
            let length = (end - start) / unit;
            // Near a bound the quantiles run together, and their probability goes to the next element.
            if length > 1e-7 && length.is_finite() {
                let mass = if logit < 0.0 { next.0 - last.0 } else { last.1 - next.1 };
                chain.add(0.5 * mass);
                chain.masses.push(0.5 * mass);
                chain.springs.push(mass / (length * length));
                (last, start) = (next, end);
            }
        }
        chain.add(last.1);
        chain
    }

    fn add(&mut self, mass: f64) {
        self.masses.last_mut().into_iter().for_each(|last| *last += mass);
    }

    /// The number of eigenvalues below a level, from the signs of the pivots. Carrying each pivot less
    /// its spring keeps the digits that stiff springs would cancel.
    fn eigenvalues_below(&self, level: f64) -> usize {
        let (mut rest, mut count) = (-level * self.masses[0], 0);
        for (spring, mass) in self.springs.iter().zip(&self.masses[1..]) {
            let pivot = rest + spring;
            count += usize::from(pivot <= 0.0);
            rest =
                rest * (spring / if pivot == 0.0 { -1e-16 * spring } else { pivot }) - level * mass;
        }
        count + usize::from(rest <= 0.0)
    }

    /// The lowest eigenvalue but 0, from below.
    fn gap(&self) -> Option<f64> {
        let (mut low, mut high) = (1e-40, 1e6);
        (self.eigenvalues_below(low) < 2 && self.eigenvalues_below(high) >= 2).then_some(())?;
        for _ in 0..36 {
            let middle = f64::sqrt(low * high);
            *(if self.eigenvalues_below(middle) < 2 { &mut low } else { &mut high }) = middle;
        }
        Some(low)
    }
}

impl Distribution {
    /// The distance from the tenth to the ninetieth percentile.
    pub fn width(&self) -> f64 {
        self.quantile(0.9) - self.quantile(0.1)
    }

    /// `None` if the distribution has no Poincaré constant.
    pub fn poincare(&self) -> Option<f64> {
        let computed = || {
            let unit = self.width();
            Some(MARGIN * unit * unit / Chain::new(self, unit).gap()?)
        };
        (!self.is_discrete()).then_some(())?;
        let constant = self.family.poincare((self.min, self.max)).or_else(computed);
        constant.filter(|constant| constant.is_finite())
    }
}
