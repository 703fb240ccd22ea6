//! The gradient of a few readings of one trajectory in all its inputs, by the adjoint equations.
//!
//! Let y be a weighted sum of readings. Then λ = ∂y/∂x(t) obeys λ' = −(∂f/∂x)ᵀλ, and gains each reading's
//! own gradient as it passes its time, going backwards. Meanwhile ∂y/∂p gathers ∫(∂f/∂p)ᵀλ dt. That
//! costs about four runs, however many inputs there are.
//!
//! It serves smooth equations that are not stiff, and is no more careful than a plain Runge–Kutta
//! method. The caller checks the result, and has the variational equations for all other cases.

use super::stepper::DORMAND_PRINCE;
use super::system::{Moment, Quantity, System};
use crate::expr::{Graph, Id, IdMap, Layout, Leaf, Tape, Uses};

/// Equations that need more steps are taken to be stiff. The stored trajectory has a limit too.
const MOST_STEPS: usize = 4_000;
const MOST_STORED: usize = 1 << 24;
/// A state's error is relative to no less than this share of the largest state, or the smallest reading.
const LEAST_STATE: f64 = 1e-12;
/// An adjoint's effect on y is held to the tolerance times no less than this share of y.
const LEAST_EFFECT: f64 = 1e-3;

/// One step: its start, its length, and for each component the terms of its polynomial.
struct Step {
    time: f64,
    length: f64,
    terms: Vec<[f64; 5]>,
}

impl Step {
    fn read(&self, time: f64, values: &mut [f64]) {
        let u = (time - self.time) / self.length;
        for (value, [start, change, a, b, c]) in values.iter_mut().zip(&self.terms) {
            *value = start + u * (change + (1.0 - u) * (a + u * (b + u * c)));
        }
    }
}

fn combination(weights: &[f64], stages: &[Vec<f64>], component: usize) -> f64 {
    weights.iter().zip(stages).map(|(weight, stage)| weight * stage[component]).sum()
}

/// Integrates with Dormand and Prince's method, forwards or backwards.
struct Solution {
    time: f64,
    values: Vec<f64>,
    rtol: f64,
    attempts_left: usize,
}

impl Solution {
    /// Goes on to `end`. `floors` gives, from the values, the least size of each for its error.
    fn advance(
        &mut self,
        end: f64,
        mut slopes: impl FnMut(f64, &[f64]) -> Vec<f64>,
        floors: impl Fn(&[f64]) -> Vec<f64>,
        mut accepted: impl FnMut(f64, f64, &[f64], &[Vec<f64>]),
    ) -> Option<()> {
        let (method, mut length) = (&DORMAND_PRINCE, 1e-6 * (end - self.time));
        let (mut stages, mut trial) = (vec![slopes(self.time, &self.values)], self.values.clone());
        while self.time != end {
            self.attempts_left = self.attempts_left.checked_sub(1)?;
            let is_last = length.abs() >= (end - self.time).abs();
            length = if is_last { end - self.time } else { length };
            stages.truncate(1);
            for (node, weights) in method.nodes.iter().zip(method.stages).skip(1) {
                for (k, (trial, value)) in trial.iter_mut().zip(&self.values).enumerate() {
                    *trial = value + length * combination(weights, &stages, k);
                }
                stages.push(slopes(self.time + node * length, &trial));
            }
            let error = |(k, floor): (usize, f64)| {
                let size = self.values[k].abs().max(trial[k].abs()) + floor + f64::MIN_POSITIVE;
                (length * combination(method.error, &stages, k) / (self.rtol * size)).abs()
            };
            let worst = floors(&trial).into_iter().enumerate().map(error).max_by(f64::total_cmp)?;
            if worst <= 1.0 {
                accepted(self.time, length, &self.values, &stages);
                self.time = if is_last { end } else { self.time + length };
                self.values.copy_from_slice(&trial);
                // The last stage is at the end of the step.
                stages.swap_remove(0);
            }
            let change = 0.9 * libm::pow(worst, -0.2);
            length *= if change.is_nan() { 0.2 } else { change.clamp(0.2, 5.0) };
        }
        Some(())
    }
}

/// Nodes as a function of the leaves that change along the trajectory.
struct Function {
    tape: Tape,
    memory: Vec<f64>,
    results: std::ops::Range<usize>,
}

impl Function {
    fn new(graph: &Graph, moving: &[Id], roots: &[Id], input: &dyn Fn(Leaf) -> f64) -> Self {
        let (mut layout, steady) = (Layout::of(moving), graph.steady_parts(roots));
        layout.hold(&steady);
        let first = layout.reserve(roots.len());
        let tape = Tape::compile_to(graph, &layout, roots, first);
        let mut memory = [vec![0.0; moving.len()], graph.evaluate(&steady, input)].concat();
        memory.resize(tape.slots(), 0.0);
        Self { tape, memory, results: first..first + roots.len() }
    }

    /// `fill` sets the leaves that follow time.
    fn at(&mut self, time: f64, fill: impl FnOnce(&mut [f64])) -> Vec<f64> {
        self.memory[0] = time;
        fill(&mut self.memory[1..]);
        self.tape.run_scalar(&mut self.memory);
        self.memory[self.results.clone()].to_vec()
    }
}

struct Trajectory(Vec<Step>);

impl Trajectory {
    fn read(&self, time: f64, values: &mut [f64]) {
        self.0[self.0.partition_point(|step| step.time <= time).max(1) - 1].read(time, values);
    }

    /// Each state's largest size. One that stays 0 has that of the largest.
    fn sizes(&self) -> Vec<f64> {
        let size =
            |k: usize| largest(self.0.iter().map(|step| step.terms[k][0] + step.terms[k][1]));
        let sizes: Vec<f64> = (0..self.0[0].terms.len()).map(size).collect();
        let top = largest(sizes.iter().copied());
        sizes.into_iter().map(|size| if size > 0.0 { size } else { top }).collect()
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| most.max(value.abs()))
}

/// An expression that is read at some time, and its weight in y.
struct Reading {
    time: f64,
    value: Id,
    weight: f64,
}

/// What the adjoint equations are solved for.
pub struct Pullback<'a> {
    /// The weight in y of each result of the system.
    pub weights: &'a IdMap<f64>,
    /// The value of each input, and of each of the system's [times](System::times_for_adjoint).
    pub value: &'a dyn Fn(Leaf) -> f64,
    /// The size of y, and that of the smallest reading that is not 0.
    pub size: f64,
    pub smallest: f64,
    pub rtol: f64,
}

impl System {
    /// The time of each moment, as a node; `None` if the adjoint equations do not cover this system.
    pub fn times_for_adjoint(&mut self, graph: &mut Graph) -> Option<Vec<Id>> {
        let is_smooth = |&id: &Id| !graph.uses(id, Uses::DISCRETE | Uses::DELAYED);
        (self.events.is_empty() && self.roots().iter().all(is_smooth)).then_some(())?;
        // The height of an extreme changes as if its time stood still, but nothing else there does.
        let stands_still = |&(moment, quantity): &(usize, Quantity)| match self.moments[moment] {
            Moment::At(time) => graph.as_constant(time).is_some(),
            Moment::Extreme { watched, window: None, .. } => quantity == Quantity::Value(watched),
            Moment::Extreme { .. } | Moment::First(_) | Moment::Last(_) => false,
        };
        self.captures.iter().all(stands_still).then_some(())?;
        Some((0..self.moments.len()).map(|moment| self.read(graph, moment, Id::TIME)).collect())
    }

    fn forwards(&self, graph: &Graph, moving: &[Id], at: &Pullback<'_>) -> Option<Trajectory> {
        let initial: Vec<Id> = self.states.iter().map(|state| state.initial).collect();
        let (mut f, mut steps) = (Function::new(graph, moving, &self.slopes(), at.value), vec![]);
        let mut solution = Solution {
            time: self.start,
            values: graph.evaluate(&initial, at.value),
            rtol: at.rtol,
            attempts_left: MOST_STEPS.min(MOST_STORED / (5 * initial.len().max(1))),
        };
        solution.advance(
            self.end,
            |time, x| f.at(time, |leaves| leaves[..x.len()].copy_from_slice(x)),
            |x| vec![(LEAST_STATE * largest(x.iter().copied())).min(at.smallest); x.len()],
            |time, length, x, stages| {
                let [a, b, c] = DORMAND_PRINCE.dense;
                let terms = |(k, &start): (usize, &f64)| {
                    let [change, a, b, c] = [DORMAND_PRINCE.weights, a, b, c]
                        .map(|weights| length * combination(weights, stages, k));
                    [start, change, a, b, c]
                };
                steps.push(Step { time, length, terms: x.iter().enumerate().map(terms).collect() });
            },
        )?;
        (!steps.is_empty()).then_some(Trajectory(steps))
    }

    /// The readings that count in y, the latest first.
    fn readings(&self, times: &[f64], weights: &IdMap<f64>) -> Vec<Reading> {
        let reading = |(&(moment, quantity), result): (&(usize, Quantity), &Id)| {
            let Quantity::Value(value) = quantity else { return None };
            Some(Reading { time: times[moment], value, weight: *weights.get(result)? })
        };
        let mut readings: Vec<Reading> =
            self.captures.iter().zip(&self.results()[1..]).filter_map(reading).collect();
        readings.sort_by(|a, b| b.time.total_cmp(&a.time));
        readings
    }

    /// ∂y by each input of the system, with its moments at these `times`.
    pub fn adjoint(
        &self,
        graph: &mut Graph,
        times: &[f64],
        at: &Pullback<'_>,
    ) -> Option<Vec<(Id, f64)>> {
        let (count, inputs) = (self.states.len(), self.inputs(graph));
        let states: Vec<Id> = (0..count).map(|state| graph.state(state)).collect();
        let adjoints: Vec<Id> = (0..count).map(|state| graph.leaf(Leaf::Local(state))).collect();
        let (moving, unknowns) =
            ([&[Id::TIME], &states[..], &adjoints].concat(), [&states[..], &inputs].concat());
        let trajectory = self.forwards(graph, &moving, at)?;

        let weighted = self.slopes().into_iter().zip(adjoints).map(|(f, by)| (f, graph.neg(by)));
        let weighted: Vec<(Id, Id)> = weighted.collect();
        let slopes = graph.gradient(&weighted, &unknowns, |_| None);
        let mut slopes = Function::new(graph, &moving, &slopes, at.value);
        let sizes = [trajectory.sizes(), graph.evaluate(&inputs, at.value)].concat();
        let floor = |size: f64| LEAST_EFFECT * at.size / if size == 0.0 { 1.0 } else { size.abs() };
        let floors: Vec<f64> = sizes.into_iter().map(floor).collect();

        let mut readings = self.readings(times, at.weights);
        let mut solution = Solution {
            time: readings.first()?.time,
            values: vec![0.0; unknowns.len()],
            rtol: at.rtol,
            attempts_left: MOST_STEPS + 20 * times.len(),
        };
        // The initial state is read last, with the adjoints for its weights.
        readings.push(Reading { time: self.start, value: Id::ZERO, weight: 0.0 });
        let mut x = vec![0.0; count];
        let mut gain = |values: &mut [f64], time: f64, weighted: &[(Id, f64)]| {
            let weighted: Vec<(Id, Id)> =
                weighted.iter().map(|&(value, weight)| (value, graph.constant(weight))).collect();
            let gradient = graph.gradient(&weighted, &unknowns, |_| None);
            trajectory.read(time, &mut x);
            let gains = graph.evaluate(&gradient, |leaf| match leaf {
                Leaf::Time => time,
                Leaf::State(state) => x[state],
                _ => (at.value)(leaf),
            });
            values.iter_mut().zip(gains).for_each(|(value, gain)| *value += gain);
        };
        for same in readings.chunk_by(|a, b| a.time == b.time) {
            let time = Some(same[0].time).filter(|time| (self.start..=self.end).contains(time))?;
            let slopes = |time: f64, values: &[f64]| {
                slopes.at(time, |leaves| {
                    trajectory.read(time, &mut leaves[..count]);
                    leaves[count..2 * count].copy_from_slice(&values[..count]);
                })
            };
            solution.advance(time, slopes, |_| floors.clone(), |_, _, _, _| {})?;
            let weighted: Vec<_> = same.iter().map(|each| (each.value, each.weight)).collect();
            gain(&mut solution.values, time, &weighted);
        }
        let initial = self.states.iter().map(|state| state.initial).zip(solution.values.clone());
        gain(&mut solution.values, self.start, &initial.collect::<Vec<_>>());
        Some(inputs.into_iter().zip(solution.values.split_off(count)).collect())
    }
}
