//! Follows the flow from a state, with the delays left out, until it is clear where it goes.
//!
//! Only an accurate path ends in the right basin, so the steps have error control, relative to each
//! state. The integration ends when Newton's method can finish it, or when it has become a cycle.

use super::evaluation::Evaluation;
use super::rosenbrock::Rosenbrock;
use super::sample::Sample;
use crate::dynamics::numeric::{Matrix, Stop, System, eigenvalues, largest, modulus};
use crate::dynamics::stability::without_zeros;

/// The error of a step, as a share of each state.
const TOLERANCE: f64 = 1e-6;
/// This is enough for a single state, which has no way round an equilibrium, and for the
/// infection-free state, whose start is itself a convention.
const ROUGH: f64 = 2e-3;
/// A state below this share of the most that it has been has died out. The check brings it back if
/// it can grow again.
const EXTINCT: f64 = 1e-12;
/// A state beyond this multiple of its typical size grows without bound.
const UNBOUNDED: f64 = 1e60;
/// The first step is this share of the shortest time scale.
const FIRST_STEP: f64 = 0.1;
const MAX_STEPS: usize = 4_000;
/// After so many steps, an oscillation is followed further only if it could end in more than one way.
const PATIENCE: usize = 200;
/// At first and after every so many steps, the integration looks for an equilibrium nearby.
const LOOK_EVERY: usize = 6;
/// Nearby means that Newton's step changes each state by this share at most, or leaves as little of
/// one that has faded to the second share of its peak.
const NEARBY: f64 = 0.02;
const FADED: f64 = 1e-6;
/// Within this share the integration is at an equilibrium, and cannot be told to leave it.
const ARRIVED: f64 = 1e-13;
/// An oscillation is measured over so many turns of a state. It is a cycle once no state's range
/// moves by more than this share of itself.
const TURNS: usize = 4;
const STEADY: f64 = 3e-3;

pub enum Fate {
    /// It comes to rest, though perhaps where something could invade.
    Rests(Vec<f64>),
    /// It comes to rest on a continuum of equilibria.
    Stalls(Vec<f64>),
    /// It cycles, or is still on its way.
    Wanders {
        orbit: Orbit,
        is_cycle: bool,
    },
    Escapes,
}

/// A stretch of the integration.
#[derive(Clone)]
pub struct Orbit {
    low: Vec<f64>,
    high: Vec<f64>,
    turns: Vec<usize>,
    integral: Vec<f64>,
    duration: f64,
}

impl Orbit {
    fn new(state: &[f64]) -> Self {
        let n = state.len();
        Self {
            low: state.to_vec(),
            high: state.to_vec(),
            turns: vec![0; n],
            integral: vec![0.0; n],
            duration: 0.0,
        }
    }

    /// Takes in a state over one step, by its values and slopes at both ends.
    fn extend(&mut self, k: usize, [from, to]: [f64; 2], [rise, later]: [f64; 2], length: f64) {
        let mut extreme = to;
        if rise * later < 0.0 && (length * (rise - later)).abs() > TOLERANCE * to.abs() {
            let share = rise / (rise - later);
            let [ahead, back] =
                [from + 0.5 * share * length * rise, to - 0.5 * (1.0 - share) * length * later];
            extreme = (1.0 - share) * ahead + share * back;
            self.turns[k] += 1;
        }
        (self.low[k], self.high[k]) =
            (self.low[k].min(to).min(extreme), self.high[k].max(to).max(extreme));
        self.integral[k] += 0.5 * length * (from + to);
    }

    pub fn mean(&self) -> Vec<f64> {
        self.integral.iter().map(|integral| integral / self.duration).collect()
    }

    /// The largest size that a state has on it.
    pub fn extent(&self, state: usize) -> f64 {
        if self.high[state] >= -self.low[state] { self.high[state] } else { self.low[state] }
    }

    pub fn surrounds(&self, state: &[f64]) -> bool {
        let is_within = |k: usize| {
            let slack = NEARBY * (self.high[k] - self.low[k] + self.high[k].abs());
            (self.low[k] - slack..=self.high[k] + slack).contains(&state[k])
        };
        (0..state.len()).all(is_within)
    }

    fn repeats(&self, earlier: &Self, peaks: &[f64]) -> bool {
        (0..peaks.len()).all(|k| {
            let moved = largest([self.low[k] - earlier.low[k], self.high[k] - earlier.high[k]]);
            moved
                <= STEADY * (self.high[k] - self.low[k])
                    + TOLERANCE * self.high[k].abs()
                    + EXTINCT * peaks[k]
        })
    }
}

/// One step of Newton's method, which is measured and not taken.
struct TrialStep<'a, 'b> {
    evaluation: &'a mut Evaluation<'b>,
    step: Vec<f64>,
}

impl System for TrialStep<'_, '_> {
    fn linearize(
        &mut self,
        x: &[f64],
        residual: &mut [f64],
        jacobian: &mut Matrix,
        units: &mut [f64],
    ) {
        self.evaluation.linearize(x, residual, jacobian, units);
    }

    fn advance(&mut self, _: &mut [f64], step: &[f64], _: f64) {
        step.clone_into(&mut self.step);
    }
}

struct Integration<'a, 'b> {
    sample: &'a mut Sample<'b>,
    method: Rosenbrock,
    state: Vec<f64>,
    slopes: Vec<f64>,
    peaks: Vec<f64>,
    tolerance: f64,
    length: f64,
    /// Beside an unstable equilibrium steps must be short, or the method would damp the departure.
    longest: f64,
    orbit: Orbit,
}

impl Sample<'_> {
    /// The modulus of the fastest growing mode at an equilibrium, among these states.
    pub fn instability(&mut self, rest: &[f64], states: &[usize]) -> Option<f64> {
        self.evaluation.move_to(rest);
        let totals =
            self.evaluation.exchange_by_mass().iter().filter(|(k, _)| states.contains(k)).count();
        let roots = without_zeros(eigenvalues(self.evaluation.block(states))?, totals);
        let leading = roots.into_iter().max_by(|a, b| a.re.total_cmp(&b.re))?;
        (leading.re > ARRIVED * modulus(leading)).then(|| modulus(leading))
    }

    /// `roughly` trades accuracy near the edge of a basin for speed.
    pub fn follow(&mut self, start: &[f64], roughly: bool) -> Fate {
        let present = self.typical.iter().filter(|&&size| size != 0.0).count();
        let is_rough = roughly || present == 1;
        self.evaluation.move_to(start);
        let size = |(x, typical): (&f64, &f64)| if *x == 0.0 { typical } else { x }.abs();
        let integration = Integration {
            method: Rosenbrock::new(start.len()),
            state: start.to_vec(),
            slopes: self.evaluation.rows[..start.len()].to_vec(),
            peaks: start.iter().zip(&self.typical).map(size).collect(),
            tolerance: if is_rough { ROUGH } else { TOLERANCE },
            length: FIRST_STEP / self.evaluation.rate(),
            longest: f64::INFINITY,
            orbit: Orbit::new(start),
            sample: self,
        };
        integration.run()
    }
}

impl Integration<'_, '_> {
    /// Tries a step, and sets the length of the next.
    fn step(&mut self) {
        let Self { sample: Sample { evaluation, .. }, method, state, peaks, .. } = self;
        let (n, length) = (state.len(), self.length.min(self.longest));
        let time = 1.0 / evaluation.rate();
        // A state that can cross 0 needs a scale there.
        let floor = |k: usize| {
            EXTINCT * peaks[k]
                + if evaluation.signed[k] { NEARBY * evaluation.terms[k] * time } else { 0.0 }
        };
        let floors: Vec<f64> = (0..n).map(floor).collect();
        // A population that has died out must not come back negative through an error.
        let limits: Vec<f64> =
            (0..n).map(|k| if evaluation.signed[k] { 0.0 } else { floors[k] }).collect();
        let bound = |next: &mut [f64]| {
            let crosses = |k: usize, x: f64| x * state[k].signum() < 0.0 && x.abs() <= limits[k];
            next.iter_mut()
                .enumerate()
                .filter(|(k, x)| crosses(*k, **x))
                .for_each(|(_, x)| *x = 0.0);
        };
        let mut error = f64::NAN;
        if method.step(evaluation, state, length, bound) {
            let scale =
                |k: usize| state[k].abs().max(method.next[k].abs()) + floors[k] + f64::MIN_POSITIVE;
            error = largest((0..n).map(|k| method.error()[k] / scale(k))) / self.tolerance;
        }
        if error <= 1.0 {
            evaluation.move_to(&method.next);
        }
        if error <= 1.0 && largest(evaluation.rows.iter().copied()).is_finite() {
            for k in 0..n {
                self.orbit.extend(
                    k,
                    [state[k], method.next[k]],
                    [self.slopes[k], evaluation.rows[k]],
                    length,
                );
                let has_crossed = state[k].signum() * method.next[k] < 0.0;
                evaluation.signed[k] |= has_crossed && !evaluation.balance.infected[k];
                (state[k], self.slopes[k]) = (method.next[k], evaluation.rows[k]);
                peaks[k] = peaks[k].max(state[k].abs());
            }
            self.orbit.duration += length;
            self.length = length * (0.9 / error.sqrt().sqrt()).min(6.0);
        } else {
            evaluation.move_to(state);
            self.length =
                length * if error > 1.0 { (0.9 / error.sqrt().sqrt()).max(0.2) } else { 0.2 };
        }
    }

    /// Whether Newton's step from `state` is so short that the equations are as good as linear.
    fn is_nearly_at_rest(&mut self, state: &mut [f64]) -> bool {
        let Sample { evaluation, newton, .. } = self.sample;
        let mut trial = TrialStep { evaluation, step: Vec::new() };
        newton.solve(&mut trial, state, Stop::ONE_STEP)
            && (state.iter().zip(&trial.step).enumerate()).all(|(k, (x, step))| match *x == 0.0 {
                true => step.abs() <= TOLERANCE * self.peaks[k],
                false
                    if x.abs() <= FADED * self.peaks[k] && (x + step).abs() <= NEARBY * x.abs() =>
                {
                    true
                }
                false => step.abs() <= NEARBY * newton.units()[k],
            })
    }

    /// The end of the integration, if it is in sight.
    fn look_ahead(&mut self) -> Option<Fate> {
        let living: Vec<usize> = (0..self.state.len())
            .filter(|&k| self.state[k].abs() > EXTINCT * self.peaks[k])
            .collect();
        let mut state = vec![0.0; self.state.len()];
        living.iter().for_each(|&k| state[k] = self.state[k]);
        self.longest = f64::INFINITY;
        let has_arrived = self.sample.is_at_rest(&state, ARRIVED);
        (has_arrived || self.is_nearly_at_rest(&mut state)).then_some(())?;
        let Some(rest) = self.sample.isolated_near(&state) else {
            return has_arrived.then_some(Fate::Stalls(state));
        };
        let is_there = |&k: &usize| (rest[k] - state[k]).abs() <= NEARBY * state[k].abs();
        match self.sample.instability(&rest, &living) {
            Some(rate) if !(has_arrived && living.iter().all(is_there)) => {
                self.longest = 0.5 / rate;
                None
            }
            _ => Some(Fate::Rests(rest)),
        }
    }

    fn has_outgrown(&self, scales: &[f64]) -> bool {
        self.peaks.iter().zip(scales).any(|(peak, &scale)| scale > 0.0 && peak / scale > UNBOUNDED)
    }

    fn run(mut self) -> Fate {
        let (mut earlier, mut scales): (Option<Orbit>, _) = (None, self.peaks.clone());
        let mut may_be_alone = true;
        for count in 0..MAX_STEPS {
            if count % LOOK_EVERY == 0 {
                if let Some(fate) = self.look_ahead() {
                    return fate;
                }
                if self.has_outgrown(&scales) {
                    // A state may only have started very small.
                    let levels = self.sample.raised(1.0, |_| true);
                    scales
                        .iter_mut()
                        .zip(levels)
                        .for_each(|(scale, level)| *scale = scale.max(level));
                }
                if !self.length.is_normal() || self.has_outgrown(&scales) {
                    return Fate::Escapes;
                }
                self.sample.evaluation.move_to(&self.state);
            }
            self.step();
            if self.orbit.turns.iter().any(|&turns| turns >= TURNS) {
                let orbit = std::mem::replace(&mut self.orbit, Orbit::new(&self.state));
                if earlier.as_ref().is_some_and(|earlier| orbit.repeats(earlier, &self.peaks)) {
                    return Fate::Wanders { orbit, is_cycle: true };
                }
                if earlier.is_some() && count > PATIENCE && std::mem::take(&mut may_be_alone) {
                    if let Some(rest) = self.sample.only_equilibrium(&orbit) {
                        return Fate::Rests(rest);
                    }
                    self.sample.evaluation.move_to(&self.state);
                }
                earlier = Some(orbit);
            }
        }
        let here = Orbit { integral: self.state.clone(), duration: 1.0, ..Orbit::new(&self.state) };
        Fate::Wanders { orbit: earlier.unwrap_or(here), is_cycle: false }
    }
}
