//! Methods with stages and an embedded error estimate: explicit Runge–Kutta, and Rosenbrock for
//! stiff samples. A whole step, with the Jacobian and its factors, is one tape.

use super::tableau::{DORMAND_PRINCE, Implicit, RODAS_5P, Tableau};
use super::{Verdict, hoist, step_size};
use crate::expr::{Elimination, Entry, Graph, Id, Layout, Leaf, Tape};
use crate::integrate::kernel::{Curves, STEP};
use crate::integrate::system::System;
use crate::integrate::{Method, Solver};
use crate::simd::{Isa, Row, Wide, vectorized};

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

pub struct EmbeddedRecipe {
    pub delayed: Vec<(Leaf, f64, Id)>,
    strictness: f64,
    /// For each curve: its coefficients from order 0, and its value at the end.
    polynomials: Vec<(Vec<Id>, Id)>,
    /// Error estimates, each with the curve that gives it a scale.
    errors: Vec<(Id, usize)>,
    sizes: Vec<Id>,
    /// Positive if the step is at the edge of stability.
    stiffness: Id,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    step: Id,
    states: Vec<Id>,
    delayed: Vec<(Leaf, f64, Id)>,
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
                    let holder = graph.leaf(Leaf::Local(1 + self.delayed.len()));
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

    /// The factors of I/(h·gamma) − J, and ∂f/∂t, at the start of the step.
    fn linearize(
        &mut self,
        system: &System,
        slopes: &[Id],
        implicit: &Implicit,
    ) -> Option<(Elimination, Vec<Id>)> {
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
        let per_step = self.graph.div(Id::ONE, self.step);
        let value = self.graph.scale(1.0 / implicit.gamma, per_step);
        entries.extend((0..states.len()).map(|row| Entry { row, column: row, value }));
        Some((Elimination::new(self.graph, states.len(), &entries)?, drift))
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
        (
            self.in_time(start, coefficients.into_iter()),
            values[DEGREE - 1],
            Some(self.graph.sub(claimed, changes[DEGREE])),
        )
    }

    fn squared_distance(&mut self, a: &[Id], b: &[Id]) -> Id {
        let gaps: Vec<Id> = a.iter().zip(b).map(|(&a, &b)| self.graph.sub(a, b)).collect();
        self.graph.dot(Id::ZERO, gaps.into_iter().map(|gap| (gap, gap)))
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

impl EmbeddedRecipe {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        watched: &[Id],
        sizes: &[Id],
        method: Method,
    ) -> Option<Self> {
        let tableau = if method == Method::Stiff { &RODAS_5P } else { &DORMAND_PRINCE };
        let slopes =
            graph.collect(&system.states.iter().map(|state| state.slope).collect::<Vec<_>>());
        let states: Vec<Id> = (0..slopes.len()).map(|index| graph.state(index)).collect();
        let step = step_size(graph);
        let per_step = graph.div(Id::ONE, step);
        let mut b = Builder { graph, step, states: states.clone(), delayed: Vec::new() };
        let linear = match &tableau.implicit {
            Some(implicit) => Some((implicit, b.linearize(system, &slopes, implicit)?)),
            None => None,
        };

        let (mut points, mut k): (Vec<Vec<Id>>, Vec<Vec<Id>>) = Default::default();
        for (stage, (&node, weights)) in tableau.nodes.iter().zip(tableau.stages).enumerate() {
            points.push(b.combine(Some(&states), weights, &k));
            let f = b.at(&slopes, node, &points[stage]);
            k.push(match &linear {
                None => f.into_iter().map(|slope| b.graph.mul(slope, step)).collect(),
                Some((implicit, (factors, drift))) => {
                    let (coupled, lever) = (
                        b.combine(None, implicit.coupling[stage], &k),
                        b.graph.scale(implicit.time[stage], step),
                    );
                    let right = (0..f.len())
                        .map(|i| b.graph.dot(f[i], [(coupled[i], per_step), (drift[i], lever)]))
                        .collect();
                    factors.solve(b.graph, right)
                }
            });
            if b.graph.is_full() {
                return None;
            }
        }
        let ends = b.combine(Some(&states), tableau.weights, &k);
        let dense = dense_weights(tableau).map(|weights| b.combine(None, &weights, &k));
        let mut errors: Vec<(Id, usize)> =
            b.combine(None, tableau.error, &k).into_iter().zip(0..).collect();
        let mut polynomials: Vec<_> = (0..states.len())
            .map(|i| (b.in_time(states[i], dense.iter().map(|order| order[i])), ends[i]))
            .collect();

        let mut stiffness = Id::ZERO;
        if let Some((_, (factors, _))) = &linear {
            // A stiffly accurate method hits the end of a step of any length, so the error there says
            // nothing of the interpolant. Its defect, damped as the equations would damp it, does.
            let middle = b.interpolate(&dense, 0.5);
            let (f, claimed) =
                (b.at(&slopes, 0.5, &middle), b.combine(None, &[-1.0, -1.0, -0.75, -0.5], &dense));
            let defect = f
                .into_iter()
                .zip(claimed)
                .map(|(f, claimed)| b.graph.dot(f, [(claimed, per_step)]))
                .collect();
            errors.extend(factors.solve(b.graph, defect).into_iter().zip(0..));
        } else if let ([.., x, y], [.., f, g]) = (&points[..], &k[..]) {
            // The last two stages share a time, so their difference measures h·|λ|.
            let (response, distance) = (b.squared_distance(f, g), b.squared_distance(x, y));
            stiffness = b.graph.weighted(response, [(-STIFF_FROM * STIFF_FROM, distance)]);
        }

        let points = FRACTIONS
            .into_iter()
            .chain([PROBE])
            .map(|at| (at, if at == 1.0 { ends.clone() } else { b.interpolate(&dense, at) }));
        let points: Vec<(f64, Vec<Id>)> = points.collect();
        for watched in b.graph.collect(watched) {
            let (polynomial, end, error) = b.watch(watched, &points, &polynomials[..states.len()]);
            errors.extend(error.map(|error| (error, polynomials.len())));
            polynomials.push((polynomial, end));
        }
        let needed = |(k, &size): (usize, &Id)| {
            if errors.iter().any(|&(_, curve)| curve == states.len() + k) { size } else { Id::ONE }
        };
        let sizes = b.at(&sizes.iter().enumerate().map(needed).collect::<Vec<_>>(), 0.0, &states);
        Some(Self {
            delayed: b.delayed,
            strictness: tableau.strictness,
            polynomials,
            errors,
            sizes,
            stiffness,
        })
    }
}

pub struct Embedded {
    pub step: Tape,
    /// The slot of each error estimate, and two slots the larger of which is its scale.
    estimates: Vec<[usize; 3]>,
    stiffness: usize,
    rtol: f64,
    atol: f64,
}

impl Embedded {
    pub fn new(
        graph: &Graph,
        recipe: &EmbeddedRecipe,
        layout: &mut Layout,
        curves: Curves,
        solver: Solver,
    ) -> (Self, Tape) {
        let (sizes, errors, stiffness) = (
            layout.reserve(recipe.sizes.len()),
            layout.reserve(recipe.errors.len()),
            layout.reserve(1),
        );
        let mut outputs: Vec<(Id, usize)> = recipe.sizes.iter().copied().zip(sizes..).collect();
        outputs.push((recipe.stiffness, stiffness));
        outputs.extend(recipe.errors.iter().map(|&(error, _)| error).zip(errors..));
        for (curve, (coefficients, end)) in recipe.polynomials.iter().enumerate() {
            outputs.extend(
                coefficients
                    .iter()
                    .copied()
                    .zip(curves.slots(curve))
                    .skip(usize::from(curve < curves.states)),
            );
            outputs.push((*end, curves.end(curve)));
        }
        let (steady, layout) =
            hoist(graph, layout, &outputs.iter().map(|&(id, _)| id).collect::<Vec<_>>());
        let size = |curve: usize| {
            if curve < curves.states { curves.start(curve) } else { sizes + curve - curves.states }
        };
        let estimate = |(&(_, curve), slot)| [slot, size(curve), curves.end(curve)];
        let stepper = Self {
            step: Tape::compile(graph, &layout, &outputs),
            estimates: recipe.errors.iter().zip(errors..).map(estimate).collect(),
            stiffness,
            // Below about 100 ulps an error estimate is mostly rounding.
            rtol: (recipe.strictness * solver.rtol).max(3e-14),
            atol: recipe.strictness * solver.atol.unwrap_or(1e-9),
        };
        (stepper, steady)
    }

    pub fn attempt(&self, isa: Isa, memory: &mut [Row], verdict: &mut Verdict) {
        self.step.run(isa, memory);
        vectorized!(isa, |simd| {
            let mut worst = Wide::splat(simd, 0.0);
            let mut total = worst;
            for &[error, size, end] in &self.estimates {
                let scale =
                    Wide::load(simd, &memory[size]).abs().max(Wide::load(simd, &memory[end]).abs());
                let error = Wide::load(simd, &memory[error]).abs();
                worst = (error * scale.mul_add(self.rtol, self.atol).rough_recip()).max(worst);
                total = total + (error + scale);
            }
            let worst = total.is_finite().select(worst, f64::INFINITY);
            // Both estimates are of fifth order in the step. The offset aims at half the tolerance.
            let growth = worst.rough_log2().mul_add(-0.2, -0.2).max(-2.5).min(2.5).rough_exp2();
            (growth * &memory[STEP]).store(&mut verdict.proposal);
            verdict.accepted = worst.le(1.0).lanes();
            verdict.stiff = Wide::load(simd, &memory[self.stiffness]).gt(0.0).lanes();
            verdict.undefined = !total.is_finite().lanes();
        });
    }
}
