//! Equilibria to start from, by Newton's method from many states at each value of the parameter
//! on a coarse grid. They also tell how large each state is.

use super::Continuation;
use super::curve::Curve;
use super::space::Scale;
use crate::dynamics::generic;
use crate::dynamics::numeric::{Matrix, Newton, Stop, System, largest};

/// So many values are spread evenly. Where the range spans decades, more lie between its lower
/// end, or this share of its upper one, and the first of those.
const EVEN_VALUES: usize = 12;
const LOW_VALUES: usize = 6;
const LOWEST: f64 = 1e-6;
/// Two more lie this share of the range inside its ends, and have no say in the scales.
const INSET: f64 = 0.00091;
const RANDOM_STARTS: usize = 40;
/// A random state lies between these powers of ten of its usual size, by turns.
const SPREADS: [[f64; 2]; 4] = [[-0.7, 0.3], [-2.0, 1.0], [-6.7, 0.3], [-1.0, 3.0]];
const FROM_AFAR: Stop = Stop { iterations: 60, tolerance: 1e-9, rounding: 0.0 };
/// One step takes a population down to no less than this share, and no state up by more than this factor.
const STEP_DOWN: f64 = 0.05;
const STEP_UP: f64 = 10.0;
/// A state that may be negative has gone astray at this multiple of its usual size.
const ASTRAY: f64 = 1e4;
/// A state below this share of its usual size may be 0.
const VANISHING: f64 = 1e-10;
/// Two equilibria this close are one, and a conserved total that lacks this share is kept.
const SAME: f64 = 1e-7;

/// The balances at one value of the parameter.
struct FixedParameter<'a, 'b> {
    curve: &'a mut Curve<'b>,
    value: f64,
    sizes: &'a [f64],
    signed: &'a [bool],
}

impl System for FixedParameter<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        let linear = self.curve.linearize(&[x, &[self.value]].concat());
        residual.copy_from_slice(linear.residual);
        linear
            .entries()
            .filter(|&((_, column), _)| column < x.len())
            .for_each(|(at, v)| jacobian[at] = v);
        for k in 0..x.len() {
            units[k] = x[k].abs() + self.sizes[k] * if self.signed[k] { 1.0 } else { VANISHING };
        }
    }

    fn advance(&mut self, x: &mut [f64], step: &[f64], _: f64) {
        for k in 0..x.len() {
            let reach = STEP_UP * x[k].abs() + self.sizes[k];
            let lowest = if self.signed[k] { -reach } else { STEP_DOWN * x[k] };
            x[k] = (x[k] + step[k]).max(lowest).min(reach);
        }
    }
}

impl Continuation {
    /// The evenly spread values of the parameter, and then the low ones.
    fn grid(&self) -> Vec<f64> {
        let [low, high] = self.axis.0;
        let share =
            |k: usize, count: usize| (k as f64 + 0.2 + 0.6 * generic::unit(1, k)) / count as f64;
        let mut grid: Vec<f64> =
            (0..EVEN_VALUES).map(|k| low + (high - low) * share(k, EVEN_VALUES)).collect();
        let (near, far) = if high > 0.0 { (low, high) } else { (high, low) };
        let (from, to) = (if near == 0.0 { LOWEST * far } else { near }, far / EVEN_VALUES as f64);
        if to / from > 1.0 {
            grid.extend((0..LOW_VALUES).map(|k| from * libm::pow(to / from, share(k, LOW_VALUES))));
        }
        grid
    }

    /// The distinct equilibria that are found at one grid value, each as its states and then that value.
    fn equilibria(&self, index: usize, value: f64) -> Vec<Vec<f64>> {
        let (n, signed) = (self.size, &self.signs.signed[..]);
        let known =
            self.worker(&self.pipelines.starts).run(&[vec![0.0; n], vec![value]].concat()).to_vec();
        let known: Vec<&[f64]> =
            known.chunks(n).filter(|x| x.iter().all(|x| x.is_finite())).collect();
        let sizes: Vec<f64> =
            (0..n).map(|k| largest(known.iter().map(|x| x[k]).chain([self.sizes[k]]))).collect();
        let random = (0..RANDOM_STARTS).map(|draw| {
            let ([low, high], draw) = (SPREADS[draw % SPREADS.len()], index * RANDOM_STARTS + draw);
            let state = |k: usize| {
                let size = sizes[k] * libm::exp10(low + (high - low) * generic::unit(draw, k));
                if signed[k] && generic::unit(draw, n + k) < 0.5 { -size } else { size }
            };
            (0..n).map(state).collect()
        });
        let mut curve = self.curve((0..n).map(|k| Scale::new(sizes[k], signed[k])).collect());
        let (mut newton, mut gaps, mut found) =
            (Newton::new(n), self.worker(&self.pipelines.gaps), Vec::<Vec<f64>>::new());
        for (draw, mut x) in known.iter().map(|x| x.to_vec()).chain(random).enumerate() {
            // Steps that press a population against 0 never converge, but they point to a face.
            if draw >= known.len() {
                let mut system = FixedParameter { curve: &mut curve, value, sizes: &sizes, signed };
                let _ = newton.solve(&mut system, &mut x, FROM_AFAR);
            }
            let on_face =
                (0..n).map(|k| if x[k].abs() < VANISHING * sizes[k] { 0.0 } else { x[k] });
            let point = curve.start(on_face.chain([value]).collect());
            let Some(point) = point.or_else(|| curve.start([x, vec![value]].concat())) else {
                continue;
            };
            // An angle has equilibria without end, and steps from afar may land on any of them.
            let is_astray = |k: usize| signed[k] && point.values[k].abs() > ASTRAY * sizes[k];
            if !found.is_empty() && (0..n).any(is_astray) {
                continue;
            }
            // With all its members at 0, a total is not restored.
            if largest(gaps.run(&point.values).iter().copied()) < SAME
                && found.iter().all(|other| curve.distance(&point.values, other) > SAME)
            {
                found.push(point.values);
            }
        }
        found
    }

    /// The seeds, and the scale of each state.
    pub(super) fn seeds(&self) -> (Vec<Vec<f64>>, Vec<Scale>) {
        let grid = self.grid().into_iter().enumerate();
        let found: Vec<_> = grid.map(|(index, value)| self.equilibria(index, value)).collect();
        let scale = |k: usize| {
            let signed = self.signs.signed[k];
            let rounding = if signed { VANISHING * self.sizes[k] } else { 0.0 };
            let sizes = |grid: &[Vec<Vec<f64>>]| {
                let sizes = grid.iter().flatten().map(|seed| seed[k].abs());
                sizes.filter(|&size| size > rounding).collect::<Vec<f64>>()
            };
            // Towards an end of the range a state may grow without bound, which must not set its scale.
            let all = sizes(&found);
            let even = [sizes(&found[..EVEN_VALUES]), all.clone(), vec![self.sizes[k]]];
            let mut even = even.into_iter().find(|sizes| !sizes.is_empty()).unwrap_or_default();
            even.sort_by(f64::total_cmp);
            Scale::from_seeds(even[even.len() / 2], even[even.len() - 1], largest(all), signed)
        };
        let scales: Vec<Scale> = (0..self.size).map(scale).collect();
        // A branch that enters at an end of the range may turn back before the grid's first value.
        let [low, high] = self.axis.0;
        let ends = [INSET, 1.0 - INSET].into_iter().zip(found.len()..);
        let at_ends =
            ends.flat_map(|(share, index)| self.equilibria(index, low + (high - low) * share));
        let is_near =
            |seed: &Vec<f64>| seed.iter().zip(&scales).all(|(x, scale)| x.abs() < scale.escape);
        let seeds = found.concat().into_iter().chain(at_ends.filter(is_near)).collect();
        (seeds, scales)
    }
}
