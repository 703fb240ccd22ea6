//! The derivatives of a seasonal R0 in all its arguments.
//!
//! With the monodromy's right and left vectors v and u, the multiplier changes as uᵀ·x(T) does from
//! x(0) = v. That is one run of the variational equations for each input. The multiplier stays 1, which
//! gives the change of κ. An argument also moves the cycle, by the sum of what it does in every period.

use std::sync::Arc;

use super::cycle::{Cycle, Repeated, doublings, sizes};
use super::floquet::{ORIGIN, Threshold};
use super::flow::{Inputs, LEAD_IN, PERIOD, Stretch};
use super::problem::{Needed, Problem};
use crate::dynamics::numeric::{Matrix, dot, largest, perron};
use crate::dynamics::searches::{Find, Finder};
use crate::status::Status;

/// An argument is moved by this share to see whether the equations still repeat.
const NUDGE: f64 = 1e-4;
/// An argument that moves a conserved total by more than this share in a period has no derivative.
const DRIFT: f64 = 1e-7;

/// A derivative that does not exist is NaN.
pub struct Gradient(pub Arc<Problem>);

/// The inputs that are moved, each at the rate of its size: the arguments, and then the uninfected.
struct Moves<'a> {
    problem: &'a Problem,
    arguments: &'a [f64],
    cycle: Cycle,
    units: Vec<f64>,
    rates: Vec<(usize, f64)>,
}

impl Moves<'_> {
    /// For each move, the change in log κ that it is worth.
    fn worth(&self, log: f64) -> Result<Vec<f64>, Status> {
        let Self { problem, arguments, cycle, .. } = self;
        let matrix = problem.monodromies(arguments, &cycle.state, &[log]).remove(0)?.matrix;
        let vectors = perron(&matrix).zip(perron(&matrix.transposed()));
        let ((_, right), (_, left)) = vectors.ok_or(Status::Undecided)?;
        let (factor, start) = (libm::exp(log), [&cycle.state[..], &right, &[ORIGIN]].concat());
        let moved = [&self.rates[..], &[(arguments.len(), factor)]].concat();
        let inputs = Inputs::new(arguments, factor, PERIOD, &start);
        let change = |lane: &Vec<f64>| {
            let [ends, rates] = [0, start.len()].map(|first| &lane[first + cycle.state.len()..]);
            rates[left.len()] + dot(&left, rates) / dot(&left, ends)
        };
        let lanes = problem.flow(Needed::GrowthSlopes).vary(&inputs, &moved)?;
        let by_factor = change(&lanes[self.rates.len()]);
        Ok(lanes[..self.rates.len()].iter().map(|lane| change(lane) / by_factor).collect())
    }

    /// For each move, how far it shifts the uninfected over a stretch, in their units.
    fn shifts(&self, stretch: Stretch, start: &[f64]) -> Result<Vec<Vec<f64>>, Status> {
        let inputs = Inputs::new(self.arguments, 0.0, stretch, start);
        let lanes = self.problem.flow(Needed::CycleSlopes).vary(&inputs, &self.rates)?;
        let scaled = |lane: Vec<f64>| {
            lane[start.len()..].iter().zip(&self.units).map(|(x, unit)| x / unit).collect()
        };
        Ok(lanes.into_iter().map(scaled).collect())
    }

    /// `worth` with what each move does by way of the cycle, and with the uninfected moved at their start.
    fn through_cycle(&self, worth: &[f64], start: &[f64]) -> Result<Vec<f64>, Status> {
        let (count, state) = (self.arguments.len(), &self.cycle.state);
        let (shifts, of_states) = (self.shifts(PERIOD, state)?, &worth[count..]);
        // An absent state that would invade makes the map grow. It then must not be brought in.
        let repeat = |left_out: &dyn Fn(usize) -> bool| {
            let entry = |j, i| if left_out(i) || left_out(j) { 0.0 } else { shifts[count + j][i] };
            doublings(&Matrix::from_fn(state.len(), entry)).last().filter(|last| last.has_settled)
        };
        let whole = repeat(&|_| false);
        let has_invader = whole.is_none();
        let Repeated { power, sum, .. } =
            whole.or_else(|| repeat(&|k| state[k] == 0.0)).ok_or(Status::Undecided)?;
        let (of_each_period, of_start) = (sum.apply(of_states), power.apply(of_states));
        let least = DRIFT * largest(of_states.iter().copied());
        let remembers = largest(of_start.iter().copied()) > least;
        let (lead_in, early) = match remembers || has_invader {
            true => (self.shifts(LEAD_IN, start)?, self.shifts(PERIOD, &self.cycle.early)?),
            false => (vec![Vec::new(); shifts.len()], shifts.clone()),
        };
        let total = |k: usize| {
            let brings_in = |shift: &[f64]| {
                has_invader && shift.iter().zip(state).any(|(&by, &x)| x == 0.0 && by != 0.0)
            };
            let drifts = |shift: &[f64]| {
                brings_in(shift) || remembers && dot(&of_start, shift).abs() > least
            };
            match k < count {
                _ if brings_in(&lead_in[k]) => f64::NAN,
                true if drifts(&shifts[k]) || drifts(&early[k]) => f64::NAN,
                true => worth[k] + dot(&of_each_period, &shifts[k]) + dot(&of_start, &lead_in[k]),
                false => dot(&of_start, &lead_in[k]),
            }
        };
        Ok((0..worth.len()).map(total).collect())
    }
}

impl Gradient {
    fn at(&self, values: &[f64]) -> Result<Vec<f64>, Status> {
        let (problem, (arguments, start)) = (&*self.0, self.0.split(values));
        let (cycle, threshold @ Threshold::At(log)) = problem.solve(values)? else {
            return Err(Status::Undecided);
        };
        let units = sizes(&cycle.state);
        let size = |value: &f64| if value.is_normal() { value.abs() } else { 1.0 };
        let of_states = (arguments.len() + Inputs::BETWEEN..).zip(units.iter().copied());
        let rates = arguments.iter().map(size).enumerate().chain(of_states).collect();
        let moves = Moves { problem, arguments, cycle, units, rates };
        let mut worth = moves.worth(log)?;
        if !start.is_empty() {
            worth = moves.through_cycle(&worth, start)?;
        }
        let slope = |(k, (worth, (_, rate))): (usize, (f64, &(usize, f64)))| {
            let mut nudged = arguments.to_vec();
            nudged.get_mut(k).into_iter().for_each(|value| *value += NUDGE * rate);
            problem.repetition.period(&nudged).map_or(f64::NAN, |_| threshold.r0() * worth / rate)
        };
        Ok(worth.into_iter().zip(&moves.rates).enumerate().map(slope).collect())
    }
}

impl Finder for Gradient {
    fn prepare(&self) -> Find<'_> {
        // `[local]` asks at the same values once for each parameter.
        let (mut asked, mut found) = (None::<Vec<f64>>, Err(Status::Undecided));
        Box::new(move |values, results| {
            if asked.as_deref() != Some(values) {
                (asked, found) = (Some(values.to_vec()), self.at(values));
            }
            let copied = found.as_ref().map(|slopes| results.copy_from_slice(slopes));
            copied.err().copied().unwrap_or(Status::Ok)
        })
    }
}
