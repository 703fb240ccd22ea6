//! Newton's method, for every system of equations in `dynamics`.
//!
//! A [`System`] supplies its residual, its Jacobian and a *unit* for each unknown: the size beside
//! which a change in it is judged. Columns are scaled by those units and rows by their largest entry,
//! and the iteration stops on the size of the step rather than of the residual. So neither the units
//! of the unknowns nor the scale of an equation changes the outcome (Deuflhard 2004, *Newton Methods
//! for Nonlinear Problems*, ch. 2).

use super::matrix::{Matrix, Scalar};
use super::{InUnits, largest};

/// As many equations as unknowns.
pub trait System<T: Scalar = f64> {
    /// Fills in the residual and the Jacobian at `x`, which arrive as zeros, and each unknown's
    /// positive unit. An entry that is not finite ends the iteration.
    fn linearize(
        &mut self,
        x: &[T],
        residual: &mut [T],
        jacobian: &mut Matrix<T>,
        units: &mut [f64],
    );

    /// Takes a step, whose largest entry is `length` units. A system may shorten or bend it, as to
    /// keep a state positive.
    fn advance(&mut self, x: &mut [T], step: &[T], _length: f64) {
        x.iter_mut().zip(step).for_each(|(x, &step)| *x = *x + step);
    }

    /// Whether `x`, reached by `step`, will do although the tolerance is not met yet.
    fn suffices(&self, _x: &[T], _step: &[T], _length: f64) -> bool {
        false
    }
}

/// When the iteration ends. Lengths are those of a step, in the system's units.
#[derive(Clone, Copy)]
pub struct Stop {
    pub iterations: usize,
    /// A step this short ends it.
    pub tolerance: f64,
    /// So does one this short that is over half of the last, since only rounding is left to chase.
    pub rounding: f64,
}

impl Stop {
    /// After the first step, however long it is.
    pub const ONE_STEP: Self = Self { iterations: 1, tolerance: f64::INFINITY, rounding: 0.0 };
}

/// The solver's memory, which keeps the factors of the last Jacobian.
pub struct Newton<T = f64> {
    jacobian: InUnits<T>,
    step: Vec<T>,
}

impl<T: Scalar> Newton<T> {
    pub fn new(size: usize) -> Self {
        Self { jacobian: InUnits::new(size), step: vec![T::from(0.0); size] }
    }

    /// Moves `x` to a root. If that fails, it is left wherever the iteration ended.
    #[must_use]
    pub fn solve(&mut self, system: &mut impl System<T>, x: &mut [T], stop: Stop) -> bool {
        let mut previous = f64::INFINITY;
        for _ in 0..stop.iterations {
            let Some(length) = self.find_step(system, x) else { return false };
            system.advance(x, &self.step, length);
            if length <= stop.tolerance
                || length <= stop.rounding && length > 0.5 * previous
                || system.suffices(x, &self.step, length)
            {
                return true;
            }
            previous = length;
        }
        false
    }

    /// Factors the Jacobian at `x`, and gives the length of the step from there.
    fn find_step(&mut self, system: &mut impl System<T>, x: &[T]) -> Option<f64> {
        let Self { jacobian, step } = self;
        jacobian.matrix.clear();
        step.fill(T::from(0.0));
        system.linearize(x, step, &mut jacobian.matrix, &mut jacobian.units);
        jacobian.factor().then_some(())?;
        step.iter_mut().for_each(|value| *value = -*value);
        jacobian.solve(step);
        let length =
            largest(step.iter().zip(&jacobian.units).map(|(value, unit)| value.size() / unit));
        length.is_finite().then_some(length)
    }

    /// Solves J·x = `right` in place, with the last Jacobian: the tangent of a curve comes for free.
    pub fn solve_linear(&self, right: &mut [T]) {
        self.jacobian.solve(right);
    }

    /// The units of the last iteration.
    pub fn units(&self) -> &[f64] {
        &self.jacobian.units
    }

    /// The factors of the last Jacobian, scaled. Its determinant has the Jacobian's sign.
    pub fn factors(&self) -> &Matrix<T> {
        &self.jacobian.matrix
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    /// The circle x² + y² = 25 and the line y = x + 1, with x and y measured in other units.
    struct Crossing([f64; 2]);

    impl System for Crossing {
        fn linearize(
            &mut self,
            at: &[f64],
            residual: &mut [f64],
            jacobian: &mut Matrix,
            units: &mut [f64],
        ) {
            let ([a, b], x, y) = (self.0, at[0] / self.0[0], at[1] / self.0[1]);
            residual.copy_from_slice(&[a * (x * x + y * y - 25.0), y - x - 1.0]);
            (jacobian[(0, 0)], jacobian[(0, 1)]) = (2.0 * x, 2.0 * y * a / b);
            (jacobian[(1, 0)], jacobian[(1, 1)]) = (-1.0 / a, 1.0 / b);
            units.copy_from_slice(&self.0);
        }
    }

    #[test]
    fn the_root_and_the_tangent_do_not_depend_on_units() {
        let stop = Stop { iterations: 9, tolerance: 1e-14, rounding: 0.0 };
        for [a, b] in [[1.0, 1.0], [1e-20, 1e20], [1e20, 1e-9]] {
            let (mut newton, mut at) = (Newton::new(2), [a, 9.0 * b]);
            assert!(newton.solve(&mut Crossing([a, b]), &mut at, stop));
            assert_close(at[0], 3.0 * a, 1e-14);
            assert_close(at[1], 4.0 * b, 1e-14);
            // Raising the line moves the crossing along the circle.
            let mut tangent = [0.0, 1.0];
            newton.solve_linear(&mut tangent);
            assert_close(tangent[0], -4.0 / 7.0 * a, 1e-12);
            assert_close(tangent[1], 3.0 / 7.0 * b, 1e-12);
            assert!(!newton.solve(&mut Crossing([a, b]), &mut [a, -b], stop));
        }
    }
}
