//! The Taylor method.
//!
//! The step size comes from the last two coefficients, before the step is taken. Those can be small
//! by accident (y' = t^20 at 0, or a `tanh` that has flattened out), so each step is also checked
//! afterwards: the polynomial's slope at its end must agree with the equations there.

use super::norm::{Estimates, Norm, UNDERFLOW};
use super::{Verdict, hoist};
use crate::expr::{Graph, Id, Layout, Leaf, Tape};
use crate::integrate::Solver;
use crate::integrate::slots::{Components, STEP, held, step_size};
use crate::integrate::system::{System, nan_near_edge};
use crate::simd::{Isa, LANES, Lanes, Mask, Row, Simd, Wide, vectorized};

/// The last two terms that are kept may be this many times the tolerance. The error is that of the
/// first term left out, and over a run it then comes to about the tolerance.
const LAST_TERMS: f64 = 12.0;
/// A step is refused when its defect suggests an error this many times the tolerance.
const DEFECT_MARGIN: f64 = 2.0;
/// At the very edge of stability a fast mode would ring for ever, at the size of the tolerance. So a
/// step keeps to this share of the edge, where the mode decays without changing sign. For that it
/// shrinks to no less than `STABILITY_COST` of its length.
const STABLE_SHARE: f64 = 0.7;
const STABILITY_COST: f64 = 0.5;
const SIDE_BY_SIDE: usize = 4;

pub struct TaylorFormulas {
    pub order: usize,
    series: Vec<Vec<Id>>,
    /// For each component that is checked: a state's slope, or a watched expression's value. What is
    /// affine in the states is exactly as good as they are, and needs no check.
    checks: Vec<Option<Id>>,
    /// The errors are added once the series have slots.
    estimates: Estimates,
    /// NaN where the series exist but cannot be trusted.
    distrust: Id,
}

impl TaylorFormulas {
    pub fn new(graph: &mut Graph, system: &System, watched: &[Id], solver: Solver) -> Option<Self> {
        let order = (4.0 - 0.5 * libm::log(solver.rtol)).round().clamp(6.0, 22.0) as usize;
        let states = system.states.len();
        let series = graph.taylor(&system.slopes(), watched, order)?;
        let present: Vec<Id> = series
            .iter()
            .enumerate()
            .map(|(component, series)| series[usize::from(component < states)])
            .collect();
        let checks =
            present.iter().map(|&present| (!graph.is_affine(present)).then_some(present)).collect();
        let memories = vec![step_size(graph); states];
        let estimates =
            Estimates::new(graph, system, [&present[..states], watched], &memories, solver);
        Some(Self {
            order,
            series,
            checks,
            estimates,
            distrust: nan_near_edge(graph, &system.slopes()),
        })
    }

    /// The estimates, given each component's value and slope at the end of the step.
    fn estimates(&self, graph: &mut Graph, ends: &[[Id; 2]], states: usize) -> Estimates {
        let (step, mut estimates) = (step_size(graph), self.estimates.clone());
        let arrival = graph.add(Id::TIME, step);
        let checked: Vec<Id> = self
            .checks
            .iter()
            .map(|check| check.unwrap_or(Id::ZERO))
            .chain([estimates.violation])
            .chain(estimates.floors.iter().copied())
            .collect();
        let actual = graph.substitute(&checked, |_, leaf| match leaf {
            Leaf::Time => Some(arrival),
            Leaf::State(state) => Some(ends[state][0]),
            _ => None,
        });
        estimates.violation = actual[ends.len()];
        estimates.limit_floors(graph, &actual[ends.len() + 1..]);
        // A defect d in the slope at the end of a step h means an error of about d·h/(order + 1).
        let lever = graph.scale(1.0 / (self.order + 1) as f64, step);
        for (component, &[value, slope]) in
            ends.iter().enumerate().filter(|&(component, _)| self.checks[component].is_some())
        {
            let (claim, lever) = if component < states { (slope, lever) } else { (value, Id::ONE) };
            let gap = graph.sub(actual[component], claim);
            estimates.errors.push((graph.mul(gap, lever), component));
        }
        estimates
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
    pub norm: Norm,
    components: Components,
    solver: Solver,
    /// The components that choose the step: the states, and what is not affine in them.
    leading: Vec<usize>,
    /// The slot of the sum of the components' ends.
    total: usize,
}

impl Taylor {
    pub fn new(
        graph: &mut Graph,
        formulas: &TaylorFormulas,
        layout: &mut Layout,
        components: Components,
        solver: Solver,
    ) -> (Self, Tape) {
        let (mut coefficients, mut polynomials) = (Vec::new(), Vec::new());
        for (component, series) in formulas.series.iter().enumerate() {
            let terms = series.iter().copied().zip(components.slots(component));
            coefficients.extend(terms.clone().skip(usize::from(component < components.states)));
            let stored = |(id, slot)| if id == Id::ZERO { id } else { held(graph, layout, slot) };
            polynomials.push(terms.map(stored).collect());
        }
        let step = step_size(graph);
        let ends = sum_series(graph, &polynomials, step);
        let estimates = formulas.estimates(graph, &ends, components.states);
        let (norm, [sizes, mut results]) =
            Norm::new(&estimates, layout, components, solver, DEFECT_MARGIN);
        coefficients.extend(sizes);
        let (values, total) = (|| ends.iter().map(|&[value, _]| value), layout.reserve(1));
        results.extend(
            values()
                .zip(components.end(0)..)
                .chain([(graph.sum(values().chain([formulas.distrust])), total)]),
        );

        let roots: Vec<Id> = coefficients.iter().chain(&results).map(|&(id, _)| id).collect();
        let (steady, layout) = hoist(graph, layout, &roots);
        let [series, ends] =
            [coefficients, results].map(|wanted| Tape::compile(graph, &layout, &wanted));
        let leading = (0..components.count)
            .filter(|&component| {
                component < components.states || formulas.checks[component].is_some()
            })
            .collect();
        (Self { series, ends, norm, components, solver, leading, total }, steady)
    }

    pub fn attempt(&self, isa: Isa, memory: &mut [Row], verdict: &mut Verdict) {
        self.series.run(isa, memory);
        let (stiff, unresolved) = vectorized!(isa, |simd| self.choose_step(simd, memory));
        self.ends.run(isa, memory);
        vectorized!(isa, |simd| {
            let worst = self.norm.judge(simd, memory, verdict);
            // Some series do not exist, as that of `sqrt(x)` at 0.
            verdict.broken = !Wide::load(simd, &memory[self.total]).is_finite().lanes();
            verdict.undefined |= verdict.broken;
            verdict.at_onset = (verdict.at_onset | verdict.accepted & unresolved) & !verdict.broken;
            verdict.accepted &= !(verdict.broken | unresolved);
            verdict.stiff = stiff & !verdict.at_onset;
            // The series choose the next step afresh, so only a refusal has anything to propose.
            verdict.proposal = Row::new([f64::INFINITY; LANES]);
            if verdict.accepted != Lanes::ALL {
                let shrinking =
                    (worst.rough_log2() + 2.0) * (-1.0 / (self.components.degree + 1) as f64);
                let shorter = shrinking.max(-2.0).min(-0.2).rough_exp2() * &memory[STEP];
                shorter.store_where(Mask::of(simd, !verdict.accepted), &mut verdict.proposal);
            }
        });
    }

    /// Shortens the step until the last two terms are small enough. Gives the lanes in which they
    /// decay no faster than those of a mode near the edge of stability, and those with a component that
    /// leaves 0 too flatly for the series to follow.
    #[inline(always)]
    fn choose_step<S: Simd>(&self, simd: S, memory: &mut [Row]) -> (Lanes, Lanes) {
        let Self { components, solver, .. } = *self;
        let order = components.degree as f64;
        let mut last = Wide::splat(simd, 0.0);
        let (mut before_last, mut log_step, mut unresolved) = (last, last + 900.0, Lanes::NONE);
        for &component in &self.leading {
            let size = Wide::load(simd, &memory[self.norm.size(component)]).abs();
            let mut weight =
                size.mul_add(solver.rtol, solver.atol.unwrap_or(UNDERFLOW)).rough_recip();
            let (series, zero) = (&memory[components.slots(component)], size.eq(0.0));
            if solver.atol.is_none() && !zero.lanes().is_empty() {
                weight = zero.select(0.0, weight);
                unresolved |= self.limit_from_zero(series, zero, &mut log_step);
            }
            last = (Wide::load(simd, &series[components.degree]).abs() * weight).max(last);
            before_last =
                (Wide::load(simd, &series[components.degree - 1]).abs() * weight).max(before_last);
        }
        let by_last = (last * (1.0 / LAST_TERMS)).rough_log2() * (-1.0 / order);
        let by_before_last =
            (before_last * (1.0 / LAST_TERMS)).rough_log2() * (-1.0 / (order - 1.0));
        let accurate = by_last.min(by_before_last).min(log_step).max(-900.0).rough_exp2();
        let edge = before_last / last * ((0.37 * order + 1.35) / order);
        let step =
            (edge * STABLE_SHARE).max(accurate * STABILITY_COST).min(accurate).min(&memory[STEP]);
        step.store(&mut memory[STEP]);
        (step.gt(edge * (0.9 * STABLE_SHARE)).lanes(), unresolved)
    }

    /// A component that starts at 0 has its first nonzero term for a size. Gives the lanes in which that
    /// is itself among the last.
    #[inline(always)]
    fn limit_from_zero<S: Simd>(
        &self,
        series: &[Row],
        zero: Mask<S>,
        log_step: &mut Wide<S>,
    ) -> Lanes {
        let (simd, degree) = (log_step.simd(), self.components.degree);
        let (last, before_last) =
            (Wide::load(simd, &series[degree]), Wide::load(simd, &series[degree - 1]));
        // Where a pulse rises out of underflow, the first terms are 0 only by rounding.
        let mut pending = zero & (last.abs() + before_last.abs()).gt(UNDERFLOW);
        for (power, term) in series[..degree - 2].iter().enumerate().skip(1) {
            if pending.lanes().is_empty() {
                break;
            }
            let term = Wide::load(simd, term).abs();
            let (first, gap) = (pending & term.gt(0.0), (degree - power) as f64);
            if !first.lanes().is_empty() {
                let allowed = (term * (LAST_TERMS * self.solver.rtol)).rough_log2();
                let limit = ((allowed - last.rough_log2()) * (1.0 / gap))
                    .min((allowed - before_last.rough_log2()) * (1.0 / (gap - 1.0)));
                *log_step = first.select(limit.min(*log_step), *log_step);
                pending = pending & !first;
            }
        }
        pending.lanes()
    }
}
