//! One lane's polynomial over one step, and its roots.

use std::ops::ControlFlow;

pub const MAX_DEGREE: usize = 24;
/// Roots closer than 2^-32 of a step count as one.
const MAX_SPLITS: u32 = 32;

/// A polynomial on [0, 1].
#[derive(Clone, Copy)]
pub struct Polynomial {
    coefficients: [f64; MAX_DEGREE + 1],
    length: usize,
}

impl Polynomial {
    /// Σ coefficients[k]·(step·u)^k as a polynomial in u.
    pub fn over_step(coefficients: impl Iterator<Item = f64>, step: f64) -> Self {
        let mut result = Self { coefficients: [0.0; MAX_DEGREE + 1], length: 0 };
        let mut power = 1.0;
        for coefficient in coefficients {
            // A vanishing coefficient stays 0 even where the power overflows.
            result.coefficients[result.length] =
                if coefficient == 0.0 { 0.0 } else { coefficient * power };
            result.length += 1;
            power *= step;
        }
        result
    }

    fn terms(&self) -> &[f64] {
        &self.coefficients[..self.length]
    }

    pub fn at(&self, u: f64) -> f64 {
        self.terms().iter().rfold(0.0, |sum, &a| sum * u + a)
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.coefficients[..self.length].iter_mut().for_each(|a| *a *= factor);
        self
    }

    pub fn degree(&self) -> usize {
        self.length - 1
    }

    pub fn lowered(mut self, by: f64) -> Self {
        self.coefficients[0] -= by;
        self
    }

    /// A bound on how far it moves from its start.
    pub fn variation(&self) -> f64 {
        self.terms()[1..].iter().map(|a| a.abs()).sum()
    }

    /// The size of the terms nearest to those left out. A long series may lack every other one.
    pub fn last_terms(&self) -> f64 {
        let count = if self.length > 5 { 2 } else { 1 };
        self.terms().iter().rev().take(count).map(|a| a.abs()).sum()
    }

    pub fn derivative(mut self) -> Self {
        for k in 1..self.length {
            self.coefficients[k - 1] = k as f64 * self.coefficients[k];
        }
        self.length -= 1;
        self
    }

    /// Where the polynomial first goes below `floor`. One that starts below it, as a level does by
    /// rounding just after it was crossed, counts only if it goes lower still.
    pub fn first_drop_below(mut self, floor: f64) -> Option<f64> {
        self.coefficients[0] = (self.coefficients[0] - floor).max(0.0);
        let zeros = self.terms().iter().position(|&a| a != 0.0)?;
        self.coefficients.copy_within(zeros..self.length, 0);
        self.length -= zeros;
        if self.coefficients[0] < 0.0 {
            return Some(0.0);
        }
        self.falling_roots(&mut ControlFlow::Break).break_value()
    }

    /// Visits, in order, each point where the polynomial turns negative.
    pub fn falling_roots<T>(
        &self,
        visit: &mut impl FnMut(f64) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        if !self.terms().iter().all(|a| a.is_finite()) {
            return ControlFlow::Continue(());
        }
        let (low, high) = ((0.0, self.coefficients[0]), (1.0, self.at(1.0)));
        // Most are so nearly straight that their own terms show them to be monotone.
        let bend: f64 =
            self.terms().iter().zip(0..).skip(2).map(|(a, k)| f64::from(k) * a.abs()).sum();
        if self.coefficients[1].abs() > bend {
            self.visit_monotone(low, high, visit)
        } else {
            self.search(low, high, 0, visit)
        }
    }

    fn visit_monotone<T>(
        &self,
        low: (f64, f64),
        high: (f64, f64),
        visit: &mut impl FnMut(f64) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        if low.1 >= 0.0 && high.1 < 0.0 {
            visit(self.refine(low, high))
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Splits the interval until the polynomial is provably of one sign, or monotone, on each part.
    fn search<T>(
        &self,
        low: (f64, f64),
        high: (f64, f64),
        splits: u32,
        visit: &mut impl FnMut(f64) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        let (centre, radius) = (0.5 * (low.0 + high.0), 0.5 * (high.0 - low.0));
        let mut local = self.coefficients;
        // Horner's shift, taken diagonal by diagonal, so that no term waits for the one before it.
        for first in (0..self.length.saturating_sub(1)).rev() {
            let mut own = local[first];
            for k in first..self.length - 1 {
                let next = local[k + 1];
                (local[k], own) = (own + centre * next, next);
            }
        }
        let (mut power, mut variation, mut bend) = (radius, 0.0, 0.0);
        for (k, a) in local[..self.length].iter().enumerate().skip(1) {
            variation += a.abs() * power;
            bend += if k > 1 { k as f64 * a.abs() * power } else { 0.0 };
            power *= radius;
        }
        let rounding =
            f64::EPSILON * self.terms().iter().rfold(0.0, |sum, a| sum * high.0 + a.abs());
        let settled = local[0].abs() > variation || local[1].abs() * radius >= bend;
        if settled || variation <= rounding || splits == MAX_SPLITS {
            return self.visit_monotone(low, high, visit);
        }
        self.search(low, (centre, local[0]), splits + 1, visit)?;
        self.search((centre, local[0]), high, splits + 1, visit)
    }

    /// Newton's method, kept inside the bracket.
    fn refine(&self, (mut low, above): (f64, f64), (mut high, below): (f64, f64)) -> f64 {
        let mut u = low + (high - low) * above / (above - below);
        // At least half of the second derivative, anywhere.
        let bend: f64 =
            self.terms().iter().zip(0..).map(|(a, k)| f64::from(k * (k - 1) / 2) * a.abs()).sum();
        for _ in 0..100 {
            let (value, slope) =
                self.terms().iter().rfold((0.0, 0.0), |(v, s), &a| (v * u + a, s * u + v));
            *(if value >= 0.0 { &mut low } else { &mut high }) = u;
            let next = u - value / slope;
            if value == 0.0
                || (next - u).abs() <= 4.0 * f64::EPSILON * u
                || high - low <= f64::EPSILON * high
            {
                break;
            }
            let is_inside = low < next && next < high;
            if is_inside && bend * (next - u) * (next - u) <= f64::EPSILON * next * slope.abs() {
                return next;
            }
            u = if is_inside { next } else { 0.5 * (low + high) };
        }
        u
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn every_other_root_is_found_even_in_close_pairs(first in 0.05..0.3f64, gap in 1e-4..0.2f64, third in 0.6..0.95f64) {
            let mut coefficients = vec![1.0];
            for root in [first, first + gap, third] {
                let shifted = [&[0.0], &coefficients[..]].concat();
                coefficients.push(0.0);
                coefficients = coefficients.iter().zip(shifted).map(|(a, b)| root * a - b).collect();
            }
            let mut found = Vec::new();
            let _ = Polynomial::over_step(coefficients.into_iter(), 1.0).falling_roots::<()>(&mut |u| {
                found.push(u);
                ControlFlow::Continue(())
            });
            prop_assert_eq!(found.len(), 2);
            prop_assert!((found[0] - first).abs() < 1e-11 && (found[1] - third).abs() < 1e-11);
        }
    }

    #[test]
    fn a_start_below_the_floor_counts_only_when_it_sinks() {
        let drop = |coefficients: [f64; 3]| {
            Polynomial::over_step(coefficients.into_iter(), 1.0).first_drop_below(0.0)
        };
        assert_eq!(drop([-1e-17, 1.0, 0.0]), None);
        assert_eq!(drop([-1e-17, 0.0, 0.0]), None);
        assert_eq!(drop([0.0, 0.0, -1.0]), Some(0.0));
        assert_eq!(drop([-1e-17, 1.0, -2.0]), Some(0.5));
    }
}
