//! The Taylor method.
//!
//! The step size comes from the last two coefficients, before the step is taken. Those can be small
//! by accident (y' = t^20 at 0, or a `tanh` that has flattened out), so each step is also checked
//! afterwards: the polynomial's slope at its end must agree with the equations there.

use super::{Verdict, hoist, step_size};
use crate::expr::{Graph, Id, Layout, Leaf, Tape};
use crate::integrate::Solver;
use crate::integrate::kernel::{Curves, STEP};
use crate::integrate::system::System;
use crate::simd::{Isa, Lanes, Row, Wide, vectorized};

/// The last two terms that are kept may be this many times the tolerance. The error is that of the
/// first term left out, and over a run it then comes to about the tolerance.
const LAST_TERMS: f64 = 12.0;
/// A step is refused when its defect suggests an error this many times the tolerance.
const DEFECT_MARGIN: f64 = 50.0;
const SIDE_BY_SIDE: usize = 4;

pub struct TaylorRecipe {
    pub order: usize,
    series: Vec<Vec<Id>>,
    /// For each curve that is checked: a state's slope, or a watched expression's value. What is
    /// affine in the states is exactly as good as they are, and needs no check.
    checks: Vec<Option<Id>>,
    sizes: Vec<Id>,
}

impl TaylorRecipe {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        watched: &[Id],
        sizes: &[Id],
        solver: Solver,
    ) -> Option<Self> {
        let order = (4.0 - 0.5 * libm::log(solver.rtol)).round().clamp(6.0, 22.0) as usize;

        let slopes: Vec<Id> = system.states.iter().map(|state| state.slope).collect();
        let series = graph.taylor(&slopes, watched, order)?;
        let present = series
            .iter()
            .enumerate()
            .map(|(curve, series)| series[usize::from(curve < slopes.len())]);
        let checks =
            present.map(|present| (!graph.is_affine(present)).then_some(present)).collect();
        Some(Self { order, series, checks, sizes: sizes.to_vec() })
    }
}

/// Each polynomial's value and slope at `step`. Several are summed side by side, so that the CPU
/// always has independent work.
fn sum_series(graph: &mut Graph, polynomials: &[Vec<Id>], step: Id) -> Vec<[Id; 2]> {
    let mut ends = vec![[Id::ZERO; 2]; polynomials.len()];
    for (group, ends) in polynomials.chunks(SIDE_BY_SIDE).zip(ends.chunks_mut(SIDE_BY_SIDE)) {
        for power in (0..group[0].len()).rev() {
            for (coefficients, [value, slope]) in group.iter().zip(ends.iter_mut()) {
                *slope = graph.dot(*value, [(*slope, step)]);
                *value = graph.dot(coefficients[power], [(*value, step)]);
            }
        }
    }
    ends
}

pub struct Taylor {
    pub series: Tape,
    /// Sums the series, and checks them against the equations at the end of the step.
    pub ends: Tape,
    curves: Curves,
    solver: Solver,
    /// For each curve, the slot of its size; and if it is checked, that of one over its tolerance.
    tracks: Vec<(usize, Option<usize>)>,
    /// The slots of the sum of the curves' ends, and of the squared defects in units of the tolerance.
    total: usize,
    squares: usize,
}

impl Taylor {
    pub fn new(
        graph: &mut Graph,
        recipe: &TaylorRecipe,
        layout: &mut Layout,
        curves: Curves,
        solver: Solver,
    ) -> (Self, Tape) {
        let [sizes, total, squares] = [recipe.sizes.len(), 1, 1].map(|count| layout.reserve(count));
        let mut outputs: Vec<(Id, usize)> = recipe.sizes.iter().copied().zip(sizes..).collect();
        let held = |graph: &mut Graph, layout: &mut Layout, slot: usize| {
            let leaf = graph.leaf(Leaf::Local(slot));
            layout.place(leaf, slot);
            leaf
        };
        let mut polynomials = Vec::new();
        for (curve, series) in recipe.series.iter().enumerate() {
            let terms = series.iter().copied().zip(curves.slots(curve));
            outputs.extend(terms.clone().skip(usize::from(curve < curves.states)));
            let stored = |(id, slot)| if id == Id::ZERO { id } else { held(graph, layout, slot) };
            polynomials.push(terms.map(stored).collect());
        }

        let step = step_size(graph);
        let (ends, arrival) = (sum_series(graph, &polynomials, step), graph.add(Id::TIME, step));
        let checked: Vec<Id> =
            recipe.checks.iter().map(|check| check.unwrap_or(Id::ZERO)).collect();
        let actual = graph.substitute(&checked, |_, leaf| match leaf {
            Leaf::Time => Some(arrival),
            Leaf::State(state) => Some(ends[state][0]),
            _ => None,
        });
        // A defect d in the slope at the end of a step h means an error of about d·h/(order + 1).
        let lever = graph.scale(1.0 / (recipe.order + 1) as f64, step);
        let (mut tracks, mut defects) = (Vec::new(), Id::ZERO);
        for (curve, &[value, slope]) in ends.iter().enumerate() {
            let (size, claim, lever) = match curve.checked_sub(curves.states) {
                None => (curves.start(curve), slope, lever),
                Some(watched) => (sizes + watched, value, Id::ONE),
            };
            let weight = recipe.checks[curve].map(|_| layout.reserve(1));
            if let Some(slot) = weight {
                let (gap, weight) = (graph.sub(actual[curve], claim), held(graph, layout, slot));
                let weight = graph.mul(weight, lever);
                let defect = graph.mul(gap, weight);
                defects = graph.dot(defects, [(defect, defect)]);
            }
            tracks.push((size, weight));
        }
        let values = || ends.iter().map(|&[value, _]| value);
        let mut results: Vec<(Id, usize)> = values().zip(curves.end(0)..).collect();
        results.extend([(graph.sum(values()), total), (defects, squares)]);

        let roots: Vec<Id> = outputs.iter().chain(&results).map(|&(id, _)| id).collect();
        let (steady, layout) = hoist(graph, layout, &roots);
        let [series, ends] =
            [outputs, results].map(|wanted| Tape::compile(graph, &layout, &wanted));
        (Self { series, ends, curves, solver, tracks, total, squares }, steady)
    }

    pub fn attempt(&self, isa: Isa, memory: &mut [Row], verdict: &mut Verdict) {
        self.series.run(isa, memory);
        verdict.stiff = self.choose_step(isa, memory);
        self.ends.run(isa, memory);
        vectorized!(isa, |simd| {
            // Some series do not exist, as that of `sqrt(x)` at 0.
            verdict.broken = !Wide::load(simd, &memory[self.total]).is_finite().lanes();
            let squares = Wide::load(simd, &memory[self.squares]);
            let accepted = squares.le(DEFECT_MARGIN * DEFECT_MARGIN);
            accepted
                .select(f64::INFINITY, Wide::load(simd, &memory[STEP]) * 0.4)
                .store(&mut verdict.proposal);
            verdict.accepted = accepted.lanes() & !verdict.broken;
            verdict.undefined = squares.is_nan().lanes() | verdict.broken;
        });
    }

    /// Shortens the step until the last two terms are small enough. Gives the lanes in which they
    /// decay no faster than those of a mode at the edge of stability.
    fn choose_step(&self, isa: Isa, memory: &mut [Row]) -> Lanes {
        let Self { curves, solver, .. } = *self;
        let order = curves.degree as f64;
        let stability_edge = 0.37 * order + 1.35;
        vectorized!(isa, |simd| {
            let mut last = Wide::splat(simd, 0.0);
            let mut before_last = last;
            for (curve, &(size, checked)) in self.tracks.iter().enumerate() {
                let weight = Wide::load(simd, &memory[size])
                    .abs()
                    .mul_add(solver.rtol, solver.atol.unwrap_or(1e-9))
                    .rough_recip();
                let top = curves.start(curve) + curves.degree;
                last = (Wide::load(simd, &memory[top]).abs() * weight).max(last);
                before_last = (Wide::load(simd, &memory[top - 1]).abs() * weight).max(before_last);
                if let Some(slot) = checked {
                    weight.store(&mut memory[slot]);
                }
            }
            let by_last = (last * (1.0 / LAST_TERMS)).rough_log2() * (-1.0 / order);
            let by_before_last =
                (before_last * (1.0 / LAST_TERMS)).rough_log2() * (-1.0 / (order - 1.0));
            let step = by_last.min(by_before_last).rough_exp2().min(&memory[STEP]);
            step.store(&mut memory[STEP]);
            (last * step).gt(before_last * (0.75 * stability_edge / order)).lanes()
        })
    }
}
