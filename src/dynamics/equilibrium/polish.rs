//! From a state near an equilibrium to that equilibrium, with its zeros exact.

use super::check::AT_REST;
use super::evaluation::Evaluation;
use super::sample::Sample;
use crate::dynamics::generic;
use crate::dynamics::numeric::{Matrix, Stop, System, largest};

const TO_ROUNDING: Stop = Stop { iterations: 50, tolerance: 1e-12, rounding: 1e-8 };
/// A state that Newton's method shrinks to this share of itself is on its way to 0, and is put
/// there. If something feeds it after all, the next step brings it back.
const COLLAPSED: f64 = 1e-6;
/// So is one below this share of its typical size, whose slope might underflow.
const UNDERFLOWING: f64 = 1e-150;
/// An equilibrium with a smaller pivot may be one of a continuum.
const SUSPECT_PIVOT: f64 = 1e-7;
/// It is not, if Newton's method returns from the first share of each state to within the second.
const NUDGE: f64 = 1e-2;
const RETURNED: f64 = 1e-5;
/// At a bifurcation, a population below this share of its typical size may be mere rounding.
const FAINT: f64 = 1e-9;
/// In a step from afar, the logarithm of a population changes by at most this much.
const LONGEST_LOG_STEP: f64 = 2.0;

impl Evaluation<'_> {
    /// Where a step of Newton's method takes a state that was as large as `recent` just now. A
    /// population stops at 0, and leaves it downwards only if its slope points there.
    pub fn stepped(&self, state: usize, step: f64, recent: f64) -> f64 {
        let (old, new) = (self.state()[state], self.state()[state] + step);
        let may_fall = self.rows[state] < 0.0 && !self.balance.infected[state];
        let crosses = if old == 0.0 { new < 0.0 && !may_fall } else { (new < 0.0) != (old < 0.0) };
        if new.abs() <= COLLAPSED * recent || crosses && self.is_population(state) {
            0.0
        } else {
            new
        }
    }

    /// The equations of an equilibrium at `x`.
    pub fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        self.move_to(x);
        let exchange = self.exchange_by_flow();
        self.assemble(&exchange, residual, jacobian);
        self.fill_units(units);
    }
}

struct Near<'a, 'b> {
    evaluation: &'a mut Evaluation<'b>,
    previous: Vec<f64>,
}

impl System for Near<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        self.evaluation.linearize(x, residual, jacobian, units);
    }

    fn advance(&mut self, x: &mut [f64], step: &[f64], _: f64) {
        for (k, x) in x.iter_mut().enumerate() {
            let recent = x.abs().max(std::mem::replace(&mut self.previous[k], x.abs()));
            *x = self.evaluation.stepped(k, step[k], recent);
        }
    }
}

/// The slopes per head, in the logarithms of the populations. Where these are 0 there is then no
/// root to attract the iteration.
struct PerCapita<'a, 'b>(&'a mut Evaluation<'b>);

impl PerCapita<'_, '_> {
    fn is_logarithmic(&self, state: usize) -> bool {
        self.0.is_population(state) && self.0.state()[state] != 0.0
    }
}

impl System for PerCapita<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        self.0.linearize(x, residual, jacobian, units);
        let own = (0..x.len()).filter(|&k| self.is_logarithmic(k) && self.0.keeps_slope(k));
        own.for_each(|k| jacobian[(k, k)] -= residual[k] / x[k]);
    }

    fn advance(&mut self, x: &mut [f64], step: &[f64], _: f64) {
        let longest =
            largest((0..x.len()).filter(|&k| self.is_logarithmic(k)).map(|k| step[k] / x[k]));
        let damping = (LONGEST_LOG_STEP / longest).min(1.0);
        for (k, x) in x.iter_mut().enumerate() {
            let step = damping * step[k];
            *x = if self.is_logarithmic(k) { *x * libm::exp(step / *x) } else { *x + step };
        }
    }
}

impl Sample<'_> {
    fn converge(&mut self, state: &mut [f64]) -> bool {
        let mut system =
            Near { evaluation: &mut self.evaluation, previous: vec![0.0; state.len()] };
        self.newton.solve(&mut system, state, TO_ROUNDING)
    }

    /// A state may reach 0 by cancellation. It is 0 if the rounding of the
    /// equations, carried through the last Jacobian, accounts for all of it (Skeel 1979).
    fn clear_rounding(&mut self, state: &mut [f64], converged: bool) {
        let n = state.len();
        let is_faint = |k: usize| state[k].abs() <= FAINT * self.typical[k].abs();
        let is_suspect = |k: usize| {
            state[k] != 0.0 && (is_faint(k) || converged && !self.evaluation.is_population(k))
        };
        let suspects: Vec<usize> = (0..n).filter(|&k| is_suspect(k)).collect();
        if suspects.is_empty() {
            return;
        }
        let (sizes, mut errors, mut response) =
            (self.evaluation.sizes(), vec![0.0; n], vec![0.0; n]);
        for row in (0..n).filter(|&row| self.evaluation.keeps_slope(row)) {
            response.fill(0.0);
            response[row] = f64::EPSILON * sizes[row];
            self.newton.solve_linear(&mut response);
            errors.iter_mut().zip(&response).for_each(|(error, part)| *error += part.abs());
        }
        let mut cleared = state.to_vec();
        suspects
            .into_iter()
            .filter(|&k| state[k].abs() <= errors[k])
            .for_each(|k| cleared[k] = 0.0);
        if cleared != state && self.is_at_rest(&cleared, AT_REST) {
            state.copy_from_slice(&cleared);
        }
    }

    /// Newton's method from nearby. Gives whether it converged, with pivots that are not small.
    pub fn polish(&mut self, state: &mut [f64]) -> bool {
        let is_trace = |(x, typical): &(&mut f64, &f64)| x.abs() <= UNDERFLOWING * typical.abs();
        state.iter_mut().zip(&self.typical).filter(is_trace).for_each(|(x, _)| *x = 0.0);
        let first = state.to_vec();
        let mut converged = self.converge(state);
        if !converged {
            // Where the linear terms vanish too, a state only halves on its way to 0.
            let fading = |(x, first): &(&mut f64, &f64)| {
                **x != 0.0 && x.abs() <= COLLAPSED.sqrt() * first.abs()
            };
            let faded = state.iter_mut().zip(&first).filter(fading).map(|(x, _)| *x = 0.0).count();
            converged = faded > 0 && self.converge(state);
        }
        let is_regular = converged && self.newton.factors().smallest_pivot() > SUSPECT_PIVOT;
        self.clear_rounding(state, converged);
        is_regular
    }

    /// The equilibrium near `state`, unless there is none or it is one of a continuum.
    pub fn isolated_near(&mut self, state: &[f64]) -> Option<Vec<f64>> {
        let mut rest = state.to_vec();
        if self.polish(&mut rest) {
            return Some(rest);
        }
        self.is_at_rest(&rest, AT_REST).then_some(())?;
        let nudge = |(k, x): (usize, &f64)| x * (1.0 + NUDGE * (0.5 + 0.5 * generic::unit(0, k)));
        let mut again: Vec<f64> = rest.iter().enumerate().map(nudge).collect();
        self.converge(&mut again);
        let has_returned =
            |(x, again): (&f64, &f64)| *x == 0.0 || (again - x).abs() <= RETURNED * x.abs();
        rest.iter().zip(&again).all(has_returned).then_some(rest)
    }

    /// An equilibrium, stable or not, by Newton's method from afar. With `keep_all` it is one at
    /// which no population has vanished.
    pub fn isolated_from(&mut self, mut state: Vec<f64>, keep_all: bool) -> Option<Vec<f64>> {
        let stop = Stop { tolerance: COLLAPSED, ..TO_ROUNDING };
        let is_near =
            !keep_all || self.newton.solve(&mut PerCapita(&mut self.evaluation), &mut state, stop);
        is_near.then(|| self.isolated_near(&state))?
    }
}
