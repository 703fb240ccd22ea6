//! A step of a method with stages as expressions: explicit Runge–Kutta, or Rosenbrock for stiff
//! samples, with the Jacobian and its factors.

use rustc_hash::FxHashMap;

use super::norm::{Estimates, ROUNDING};
use super::tableau::{Implicit, Tableau};
use crate::expr::{Elimination, Entry, Graph, Id, IdMap, Leaf, Node, Unary, Uses};
use crate::integrate::Solver;
use crate::integrate::narrow::NarrowParts;
use crate::integrate::slots::{FIRST_OWN_LEAF, step_size};
use crate::integrate::system::System;

pub const DEGREE: usize = 4;

/// A watched expression is interpolated through the start and these fractions of the step. Row k
/// of `INTERPOLATION` turns its changes up to there into the coefficient of θ^(k + 1).
const FRACTIONS: [f64; DEGREE] = [0.25, 0.5, 0.75, 1.0];
const INTERPOLATION: [[f64; DEGREE]; DEGREE] = [
    [16.0, -12.0, 16.0 / 3.0, -1.0],
    [-208.0 / 3.0, 76.0, -112.0 / 3.0, 22.0 / 3.0],
    [96.0, -128.0, 224.0 / 3.0, -16.0],
    [-128.0 / 3.0, 64.0, -128.0 / 3.0, 32.0 / 3.0],
];
/// Where interpolants are tested: near their largest error, and in step with no period.
const PROBE: f64 = 0.107_3;
/// The explicit method is stable up to h·|λ| = 3.3.
const STIFF_FROM: f64 = 2.6;

pub struct EmbeddedFormulas {
    pub delayed: Vec<(Leaf, f64, Id)>,
    pub strictness: f64,
    /// For each component: its coefficients from order 0, and its value at the end.
    pub polynomials: Vec<(Vec<Id>, Id)>,
    pub estimates: Estimates,
    /// Positive if the step is at the edge of stability.
    pub stiffness: Id,
    /// Below 1 if the step is surely too short to hide a narrow feature.
    pub haste: Id,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    step: Id,
    states: Vec<Id>,
    delayed: Vec<(Leaf, f64, Id)>,
    /// The Jacobian at the start of the step, if the method is implicit.
    jacobian: Vec<Entry>,
}

/// The factors of I/(h·gamma) − J, and ∂f/∂t, at the start of the step.
struct Linearization {
    implicit: &'static Implicit,
    factors: Elimination,
    drift: Vec<Id>,
}

/// The states at which each stage evaluates the equations, and its increment.
#[derive(Default)]
struct Stages {
    points: Vec<Vec<Id>>,
    increments: Vec<Vec<Id>>,
}

impl Builder<'_> {
    /// `roots` at a fraction of the step, where the states have these values.
    fn at(&mut self, roots: &[Id], fraction: f64, states: &[Id]) -> Vec<Id> {
        let time = self.graph.weighted(Id::TIME, [(fraction, self.step)]);
        self.graph.substitute(roots, |graph, leaf| match leaf {
            Leaf::Time => Some(time),
            Leaf::State(index) => Some(states[index]),
            Leaf::Delayed { .. } => {
                let known =
                    self.delayed.iter().find(|&&(other, at, _)| (other, at) == (leaf, fraction));
                known.map(|&(.., holder)| holder).or_else(|| {
                    let holder = graph.leaf(Leaf::Local(FIRST_OWN_LEAF + self.delayed.len()));
                    self.delayed.push((leaf, fraction, holder));
                    Some(holder)
                })
            }
            _ => None,
        })
    }

    /// `start[i] + Σ weights[j]·vectors[j][i]` for each i, from 0 if there is no start.
    fn combine(&mut self, start: Option<&[Id]>, weights: &[f64], vectors: &[Vec<Id>]) -> Vec<Id> {
        let component = |i: usize| {
            let terms = weights.iter().zip(vectors).map(|(&weight, vector)| (weight, vector[i]));
            self.graph.weighted(start.map_or(Id::ZERO, |start| start[i]), terms)
        };
        (0..self.states.len()).map(component).collect()
    }

    fn linearize(
        &mut self,
        system: &System,
        slopes: &[Id],
        implicit: &'static Implicit,
    ) -> Option<Linearization> {
        let states = self.states.clone();
        let mut entries = self.graph.jacobian(slopes, &states);
        let mut values: Vec<Id> = entries.iter().map(|entry| entry.value).collect();
        values.extend(system.time_derivative(self.graph, slopes, false));
        let values = self.graph.collect(&values);
        let mut values = self.at(&values, 0.0, &states);
        // An infinite slope would freeze the state. With 0 the order drops, which the error control sees.
        if self.graph.has_edges(slopes) {
            values.iter_mut().for_each(|value| *value = self.graph.finite_or(*value, Id::ZERO));
        }
        let drift = values.split_off(entries.len());
        entries
            .iter_mut()
            .zip(values)
            .for_each(|(entry, value)| entry.value = self.graph.neg(value));
        self.jacobian.clone_from(&entries);
        let per_step = self.graph.div(Id::ONE, self.step);
        let value = self.graph.scale(1.0 / implicit.gamma, per_step);
        entries.extend((0..states.len()).map(|row| Entry { row, column: row, value }));
        Some(Linearization {
            implicit,
            factors: Elimination::new(self.graph, states.len(), &entries)?,
            drift,
        })
    }

    fn stages(
        &mut self,
        slopes: &[Id],
        tableau: &Tableau,
        linear: Option<&Linearization>,
    ) -> Option<Stages> {
        let (mut stages, states) = (Stages::default(), self.states.clone());
        let per_step = self.graph.div(Id::ONE, self.step);
        for (stage, (&node, weights)) in tableau.nodes.iter().zip(tableau.stages).enumerate() {
            stages.points.push(self.combine(Some(&states), weights, &stages.increments));
            let f = self.at(slopes, node, &stages.points[stage]);
            let increment = match linear {
                None => f.into_iter().map(|slope| self.graph.mul(slope, self.step)).collect(),
                Some(Linearization { implicit, factors, drift }) => {
                    let coupled = self.combine(None, implicit.coupling[stage], &stages.increments);
                    let lever = self.graph.scale(implicit.time[stage], self.step);
                    let right = (0..f.len())
                        .map(|i| self.graph.dot(f[i], [(coupled[i], per_step), (drift[i], lever)]))
                        .collect();
                    factors.solve(self.graph, right)
                }
            };
            stages.increments.push(increment);
            if self.graph.is_full() {
                return None;
            }
        }
        Some(stages)
    }

    /// A stiffly accurate method hits the end of a step of any length, so the error there says
    /// nothing of the interpolant. Its defect, damped as the equations would damp it, does.
    fn damped_defect(
        &mut self,
        slopes: &[Id],
        dense: &[Vec<Id>],
        factors: &Elimination,
    ) -> Vec<Id> {
        let (middle, per_step) = (self.interpolate(dense, 0.5), self.graph.div(Id::ONE, self.step));
        let (f, claimed) =
            (self.at(slopes, 0.5, &middle), self.combine(None, &[-1.0, -1.0, -0.75, -0.5], dense));
        let defect = f
            .into_iter()
            .zip(claimed)
            .map(|(f, claimed)| self.graph.dot(f, [(claimed, per_step)]))
            .collect();
        factors.solve(self.graph, defect)
    }

    /// A step that passes over a very fast transient takes differences of huge slopes, and its own
    /// estimate may be 0 by their rounding. The damped defect would have kept it from there.
    fn add_rounding(&mut self, errors: &mut [(Id, usize)], slopes: &[Id]) {
        let lever = self.graph.scale(ROUNDING, self.step);
        for (error, state) in errors {
            let [own, slope] = [*error, slopes[*state]].map(|value| self.graph.size(value));
            *error = self.graph.dot(own, [(slope, lever)]);
        }
    }

    /// Positive at the edge of stability. The last two stages share a time, so their difference
    /// measures h·|λ| (Hairer and Wanner 1996, §IV.2). Each state counts in units of its own size.
    fn stiffness(&mut self, stages: &Stages, sizes: &[Id], solver: Solver) -> Id {
        let ([.., x, y], [.., f, g]) = (&stages.points[..], &stages.increments[..]) else {
            return Id::ZERO;
        };
        let least = self.graph.constant(solver.atol.map_or(1e-280, |atol| atol / solver.rtol));
        let (mut response, mut distance) = (Id::ZERO, Id::ZERO);
        for (i, &size) in sizes.iter().enumerate().take(x.len()) {
            let [size, end] = [size, y[i]].map(|value| self.graph.size(value));
            let unit = self.graph.sum([size, end, least]);
            let weight = self.graph.div(Id::ONE, unit);
            for (total, a, b) in [(&mut response, f[i], g[i]), (&mut distance, x[i], y[i])] {
                let gap = self.graph.sub(a, b);
                let gap = self.graph.mul(gap, weight);
                *total = self.graph.dot(*total, [(gap, gap)]);
            }
        }
        self.graph.weighted(response, [(-STIFF_FROM * STIFF_FROM, distance)])
    }

    /// An expression of the states is as smooth as they are, unless it has narrow parts of its own. So it
    /// moves by less than twice what some stages see. `guarded` has each, and its normal form.
    fn haste(
        &mut self,
        narrow: &NarrowParts,
        guarded: &[(Id, Id)],
        stages: &Stages,
        tableau: &Tableau,
    ) -> Id {
        let forms: Vec<Id> = guarded.iter().map(|&(_, form)| form).collect();
        if forms.iter().any(|&form| self.graph.uses(form, Uses::TIME | Uses::DELAYED)) {
            return Id::ZERO;
        }
        let seen =
            [2, 3, 5].map(|stage| self.at(&forms, tableau.nodes[stage], &stages.points[stage]));
        let mut moves = IdMap::default();
        for (place, &(id, start)) in guarded.iter().enumerate() {
            let changes = seen.each_ref().map(|values| {
                let change = self.graph.sub(values[place], start);
                self.graph.size(change)
            });
            let (travel, size) = (self.graph.largest(changes), self.graph.size(start));
            let weight = self.graph.rough_reciprocal(size);
            moves.insert(id, [travel, self.graph.mul(travel, weight)]);
        }
        let haste = narrow.haste(self.graph, &moves);
        self.graph.scale(2.0, haste)
    }

    /// For how long an error in a state's slope adds up: the step, unless the state forgets it sooner,
    /// by decaying or by oscillating against another.
    fn memories(&mut self) -> Vec<Id> {
        let mut rates = vec![Id::ZERO; self.states.len()];
        let entries: FxHashMap<(usize, usize), Id> =
            self.jacobian.iter().map(|entry| ((entry.row, entry.column), entry.value)).collect();
        for entry in &self.jacobian {
            let Some(&back) = entries.get(&(entry.column, entry.row)) else { continue };
            let rate = if entry.row == entry.column {
                self.graph.size(back)
            } else {
                let product = self.graph.mul(entry.value, back);
                let product = self.graph.size(product);
                self.graph.unary(Unary::Sqrt, product)
            };
            rates[entry.row] = self.graph.add(rates[entry.row], rate);
        }
        let memory = |rate| {
            let damping = self.graph.dot(Id::ONE, [(rate, self.step)]);
            self.graph.div(self.step, damping)
        };
        rates.into_iter().map(memory).collect()
    }

    /// The states at a fraction of the step, from their coefficients in θ.
    fn interpolate(&mut self, coefficients: &[Vec<Id>], fraction: f64) -> Vec<Id> {
        let (powers, states) = (powers(fraction), self.states.clone());
        self.combine(Some(&states), &powers[1..], coefficients)
    }

    /// Coefficients in θ from order 1, as coefficients in time from order 0.
    fn in_time(&mut self, start: Id, coefficients: impl Iterator<Item = Id>) -> Vec<Id> {
        let (per_step, mut factor) = (self.graph.div(Id::ONE, self.step), Id::ONE);
        let scaled = coefficients.map(|coefficient| {
            factor = self.graph.mul(factor, per_step);
            self.graph.mul(coefficient, factor)
        });
        [start].into_iter().chain(scaled).collect()
    }

    /// A watched expression's polynomial, its value at the end, and an error estimate if it needs one.
    /// `points` has the states at the `FRACTIONS` and then at the `PROBE`.
    fn watch(
        &mut self,
        watched: Id,
        points: &[(f64, Vec<Id>)],
        of_states: &[(Vec<Id>, Id)],
    ) -> (Vec<Id>, Id, Option<Id>) {
        let start = self.at(&[watched], 0.0, &self.states.clone())[0];
        let values: Vec<Id> = points
            .iter()
            .map(|(fraction, states)| self.at(&[watched], *fraction, states)[0])
            .collect();
        if self.graph.is_affine(watched) {
            let coefficient = |order: usize| {
                let rates = self
                    .states
                    .iter()
                    .zip(of_states)
                    .map(|(&state, (series, _))| (state, series[order]));
                self.graph.derive(
                    &[watched],
                    &rates.chain((order == 1).then_some((Id::TIME, Id::ONE))).collect(),
                )[0]
            };
            return (
                [start].into_iter().chain((1..=DEGREE).map(coefficient)).collect(),
                values[DEGREE - 1],
                None,
            );
        }
        let changes: Vec<Id> = values.iter().map(|&value| self.graph.sub(value, start)).collect();
        let coefficients = INTERPOLATION
            .map(|row| self.graph.weighted(Id::ZERO, row.into_iter().zip(changes.iter().copied())));
        let claimed =
            self.graph.weighted(Id::ZERO, powers(PROBE).into_iter().skip(1).zip(coefficients));
        // The slope of the past jumps a little between its steps, which no shorter step would smooth.
        let is_smooth =
            !matches!(self.graph.node(watched), Node::Leaf(Leaf::Delayed { order: 1.., .. }));
        (
            self.in_time(start, coefficients.into_iter()),
            values[DEGREE - 1],
            is_smooth.then(|| self.graph.sub(claimed, changes[DEGREE])),
        )
    }
}

fn powers(x: f64) -> [f64; DEGREE + 1] {
    [1.0, x, x * x, x * x * x, x * x * x * x]
}

/// The weights of the stages in the coefficients of θ to θ⁴.
fn dense_weights(tableau: &Tableau) -> [Vec<f64>; DEGREE] {
    let [first, second, third] = tableau.dense;
    let pair =
        |a: &[f64], sign: f64, b: &[f64]| a.iter().zip(b).map(|(a, b)| a + sign * b).collect();
    [
        pair(tableau.weights, 1.0, first),
        pair(second, -1.0, first),
        pair(third, -1.0, second),
        third.iter().map(|w| -w).collect(),
    ]
}

impl EmbeddedFormulas {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        (watched, narrow): (&[Id], &NarrowParts),
        tableau: &'static Tableau,
        solver: Solver,
    ) -> Option<Self> {
        let guarded = narrow.bounded();
        let mut slopes = graph.collect(&[&system.slopes()[..], &guarded].concat());
        let guarded: Vec<(Id, Id)> =
            guarded.into_iter().zip(slopes.split_off(system.states.len())).collect();
        let states: Vec<Id> = (0..slopes.len()).map(|index| graph.state(index)).collect();
        let step = step_size(graph);
        let mut b = Builder {
            graph,
            step,
            states: states.clone(),
            delayed: Vec::new(),
            jacobian: Vec::new(),
        };
        let linear = match &tableau.implicit {
            Some(implicit) => Some(b.linearize(system, &slopes, implicit)?),
            None => None,
        };
        let stages = b.stages(&slopes, tableau, linear.as_ref())?;
        let ends = b.combine(Some(&states), tableau.weights, &stages.increments);
        let dense =
            dense_weights(tableau).map(|weights| b.combine(None, &weights, &stages.increments));
        let mut polynomials: Vec<_> = (0..states.len())
            .map(|i| (b.in_time(states[i], dense.iter().map(|order| order[i])), ends[i]))
            .collect();

        let memories = b.memories();
        let mut estimates = Estimates::new(b.graph, system, [&slopes, watched], &memories, solver);
        // A delay would bring back early errors undiluted.
        estimates.lenient = solver.atol.is_none() && system.lags(b.graph).is_empty();
        estimates.sizes = b.at(&estimates.sizes, 0.0, &states);
        let floors_at_end = b.at(&estimates.floors, 1.0, &ends);
        estimates.floors = b.at(&estimates.floors, 0.0, &states);
        estimates.limit_floors(b.graph, &floors_at_end);
        estimates.violation = b.at(&[estimates.violation], 1.0, &ends)[0];
        estimates
            .errors
            .extend(b.combine(None, tableau.error, &stages.increments).into_iter().zip(0..));
        let (mut stiffness, is_interpolated) = (Id::ZERO, system.reads_within_steps(b.graph));
        match &linear {
            Some(linear) if is_interpolated => estimates
                .errors
                .extend(b.damped_defect(&slopes, &dense, &linear.factors).into_iter().zip(0..)),
            Some(_) => b.add_rounding(&mut estimates.errors, &slopes),
            None => stiffness = b.stiffness(&stages, &estimates.sizes, solver),
        }

        let point = |at| (at, if at == 1.0 { ends.clone() } else { b.interpolate(&dense, at) });
        let points: Vec<(f64, Vec<Id>)> = FRACTIONS.into_iter().chain([PROBE]).map(point).collect();
        for watched in b.graph.collect(watched) {
            let (polynomial, end, error) = b.watch(watched, &points, &polynomials[..states.len()]);
            estimates.errors.extend(error.map(|error| (error, polynomials.len())));
            polynomials.push((polynomial, end));
        }
        if !is_interpolated {
            let pieces = narrow.pieces(b.graph);
            let unread = |(state, _): &(&Id, _)| pieces.binary_search(state).is_err();
            states
                .iter()
                .zip(&mut polynomials)
                .filter(unread)
                .for_each(|(_, (terms, _))| terms.truncate(1));
        }
        Some(Self {
            haste: b.haste(narrow, &guarded, &stages, tableau),
            delayed: b.delayed,
            strictness: tableau.strictness,
            polynomials,
            estimates,
            stiffness,
        })
    }
}
