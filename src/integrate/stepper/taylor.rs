//! The Taylor method.
//!
//! The step size comes from the last two coefficients, before the step is taken. Those can be small
//! by accident (y' = t^20 at 0, or a `tanh` that has flattened out), so each step is also checked
//! afterwards: the polynomial's slope at its end must agree with the equations there.
//!
//! The tapes boil each test down to one number, a little stricter than it need be. Only in a lane that
//! fails by that number are the components looked at one by one.

use super::norm::{Norm, UNDERFLOW};
use super::series::TaylorFormulas;
use super::{Verdict, hoist};
use crate::expr::{Graph, Id, IdMap, Layout, Precision, Tape, Uses};
use crate::integrate::Solver;
use crate::integrate::slots::{Components, PER_UNIT, STEP, UNIT};
use crate::simd::{Isa, Lanes, Mask, Row, Simd, Wide, vectorized};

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
/// In single precision a step is at most this many units, since the last terms may have underflowed.
const FARTHEST: f64 = 32.0;
/// A step that falls to this share of the one before may be held back by a component at 0.
const SUDDEN: f64 = 0.125;

/// The slots of the [formulas](TaylorFormulas) of the same names.
struct Summaries {
    last_terms: usize,
    defect: usize,
    haste: Option<usize>,
    soundness: usize,
}

pub struct Taylor {
    pub series: Tape,
    /// Sums the series, and checks them against the equations at the end of the step.
    pub ends: Tape,
    /// What the norm needs beyond that.
    pub details: Tape,
    /// Whether the driver reads some of the details in every step.
    needs_details: bool,
    pub norm: Norm,
    components: Components,
    solver: Solver,
    duration: f64,
    leading: Vec<usize>,
    slots: Summaries,
}

/// Makes each value an output, unless it is one, and gives its slot to the node that is to read it.
fn carry(
    layout: &mut Layout,
    outputs: &mut Vec<(Id, usize)>,
    mut values: Vec<(Id, Id)>,
) -> Vec<(Id, usize)> {
    let known: IdMap<usize> = outputs.iter().copied().collect();
    values.sort_unstable();
    values.dedup();
    let place = |(value, reader)| {
        let slot = known.get(&value).copied().unwrap_or_else(|| {
            outputs.push((value, layout.reserve(1)));
            outputs[outputs.len() - 1].1
        });
        (reader, slot)
    };
    values.into_iter().map(place).collect()
}

impl Taylor {
    pub fn new(
        graph: &mut Graph,
        formulas: &TaylorFormulas,
        layout: &mut Layout,
        (components, duration): (Components, f64),
        solver: Solver,
    ) -> (Self, Tape) {
        let mut estimates = formulas.estimates.clone();
        let mut errors: Vec<(Id, Id)> =
            estimates.errors.iter().map(|&(error, _)| (error, error)).collect();
        errors.retain(|&(error, _)| graph.uses(error, Uses::MOVING));
        for (error, _) in &mut estimates.errors {
            *error = graph.convert(*error, Precision::Double);
        }
        let (norm, [mut series, mut ends, details]) =
            Norm::new(&estimates, layout, components, solver, DEFECT_MARGIN);
        for (component, terms) in formulas.series.iter().enumerate() {
            let terms = terms.iter().copied().zip(components.slots(component));
            series.extend(terms.skip(usize::from(component < components.states)));
        }
        let slots = Summaries {
            last_terms: layout.reserve(2),
            defect: layout.reserve(1),
            haste: (formulas.haste != Id::ZERO).then(|| layout.reserve(1)),
            soundness: layout.reserve(1),
        };
        series.extend(formulas.last_terms.into_iter().zip(slots.last_terms..));
        series.extend((formulas.per_unit != Id::ONE).then_some((formulas.per_unit, PER_UNIT)));
        let of_series = carry(layout, &mut series, formulas.carried.clone().into_iter().collect());
        ends.extend(formulas.ends.iter().copied().zip(components.end(0)..));
        ends.extend([(formulas.defect, slots.defect), (formulas.soundness, slots.soundness)]);
        ends.extend(slots.haste.map(|slot| (formulas.haste, slot)));
        let of_ends = carry(layout, &mut ends, errors);

        let roots: Vec<Id> =
            series.iter().chain(&ends).chain(&details).map(|&(id, _)| id).collect();
        let (steady, mut layout) = hoist(graph, layout, &roots);
        let stages = [(series, of_series), (ends, of_ends), (details, Vec::new())];
        let [series, ends, details] = stages.map(|(outputs, carried)| {
            let tape = Tape::compile(graph, &layout, &outputs);
            carried.into_iter().for_each(|(reader, slot)| layout.place(reader, slot));
            tape
        });
        let needs_details =
            (components.states..components.count).any(|watched| norm.floor(watched).is_some());
        let leading = formulas.leading.clone();
        (
            Self {
                series,
                ends,
                details,
                needs_details,
                norm,
                components,
                solver,
                duration,
                leading,
                slots,
            },
            steady,
        )
    }

    pub fn attempt(&self, isa: Isa, memory: &mut [Row], active: Lanes, verdict: &mut Verdict) {
        self.series.run(isa, memory);
        let (stiff, unresolved) = vectorized!(isa, |simd| self.choose_step(simd, memory, active));
        self.ends.run(isa, memory);
        let close = vectorized!(isa, |simd| {
            let read = |slot: usize| Wide::load(simd, &memory[slot]);
            // Some series do not exist, as that of `sqrt(x)` at 0.
            verdict.broken = !read(self.slots.soundness).is_finite().lanes();
            if let Some(haste) = self.slots.haste {
                verdict.unhurried = read(haste).lt(1.0).lanes();
            }
            self.norm.mind_domain(simd, memory, verdict);
            // The series choose the next step afresh, so only a refusal has anything to propose.
            Wide::splat(simd, f64::INFINITY).store(&mut verdict.proposal);
            read(self.slots.defect).le(self.norm.rtol() * self.norm.rtol()).lanes()
        });
        (verdict.accepted, verdict.undefined, verdict.at_onset) = (close, Lanes::NONE, Lanes::NONE);
        let doubtful = active & (!close | verdict.broken | unresolved);
        if self.needs_details || !doubtful.is_empty() {
            self.details.run(isa, memory);
        }
        if !doubtful.is_empty() {
            self.look_closer(isa, memory, [close, unresolved], verdict);
        }
        verdict.stiff = stiff & !verdict.at_onset;
    }

    /// Judges the step in the lanes that are not `close` to the equations, or have a component that is `unresolved`.
    fn look_closer(
        &self,
        isa: Isa,
        memory: &[Row],
        [close, unresolved]: [Lanes; 2],
        verdict: &mut Verdict,
    ) {
        vectorized!(isa, |simd| {
            let worst = self.norm.judge(simd, memory, Wide::splat(simd, 1.0), verdict);
            let (passed, failed) = (verdict.accepted | close, verdict.at_onset & !close);
            verdict.undefined = verdict.undefined & !close | verdict.broken;
            verdict.at_onset = (failed | passed & unresolved) & !verdict.broken;
            verdict.accepted = passed & !(verdict.broken | unresolved);
            let shrinking =
                (worst.rough_log2() + 2.0) * (-1.0 / (self.components.degree + 1) as f64);
            let shorter = shrinking.max(-2.0).min(-0.2).rough_exp2() * &memory[STEP];
            shorter.store_where(Mask::of(simd, !verdict.accepted), &mut verdict.proposal);
        });
    }

    /// The step at which the last two terms are small enough, if that is at most 2 to the power `most`,
    /// and the edge of stability of a mode whose terms decay as they do. Both are in the series' unit.
    #[inline(always)]
    fn reach<S: Simd>(&self, [last, before_last]: [Wide<S>; 2], most: Wide<S>) -> [Wide<S>; 2] {
        let (order, scale) = (self.components.degree as f64, 1.0 / (LAST_TERMS * self.solver.rtol));
        let by_last = (last * scale).rough_log2() * (-1.0 / order);
        let by_before_last = (before_last * scale).rough_log2() * (-1.0 / (order - 1.0));
        let accurate = by_last.min(by_before_last).min(most).max(-900.0).rough_exp2();
        let edge = before_last / last * ((0.37 * order + 1.35) / order);
        [(edge * STABLE_SHARE).max(accurate * STABILITY_COST).min(accurate), edge]
    }

    /// Shortens the step until the last two terms are small enough. Gives the lanes in which they
    /// decay no faster than those of a mode near the edge of stability, and those with a component that
    /// leaves 0 too flatly for the series to follow.
    #[inline(always)]
    fn choose_step<S: Simd>(&self, simd: S, memory: &mut [Row], active: Lanes) -> (Lanes, Lanes) {
        let (before, slot) = (Wide::load(simd, &memory[UNIT]), self.slots.last_terms);
        let (unit, most) = match self.components.precision {
            Precision::Double => (Wide::splat(simd, 1.0), Wide::splat(simd, 900.0)),
            Precision::Single => (before, Wide::splat(simd, FARTHEST.log2())),
        };
        let terms = [Wide::load(simd, &memory[slot]), Wide::load(simd, &memory[slot + 1])];
        let ([mut reach, mut edge], mut unresolved) = (self.reach(terms, most), Lanes::NONE);
        let sudden = !(reach * unit).ge(before * SUDDEN);
        if self.solver.atol.is_none() && !(sudden.lanes() & active).is_empty() {
            let (terms, most, flat) = self.weigh_beside_zeros(memory, sudden, most);
            let [other_reach, other_edge] = self.reach(terms, most);
            (reach, edge) = (sudden.select(other_reach, reach), sudden.select(other_edge, edge));
            unresolved = flat;
        }
        let wanted = reach * unit;
        wanted.min(self.duration).store_where(Mask::of(simd, active), &mut memory[UNIT]);
        let step = wanted.min(&memory[STEP]);
        step.store(&mut memory[STEP]);
        (step.gt(edge * unit * (0.9 * STABLE_SHARE)).lanes(), unresolved)
    }

    /// The last terms of the components that are not 0, the limit that the others put on the logarithm
    /// of the step, and those of `lanes` in which one is unresolved.
    #[inline(always)]
    fn weigh_beside_zeros<S: Simd>(
        &self,
        memory: &[Row],
        lanes: Mask<S>,
        mut most: Wide<S>,
    ) -> ([Wide<S>; 2], Wide<S>, Lanes) {
        let (simd, components) = (most.simd(), self.components);
        let (mut largest, mut unresolved) = ([Wide::splat(simd, 0.0); 2], Lanes::NONE);
        for &component in &self.leading {
            let size = Wide::load(simd, &memory[self.norm.size(component)]).abs();
            let zero = size.eq(0.0);
            let weight = zero.select(0.0, (size + UNDERFLOW / self.solver.rtol).rough_recip());
            let last = components.term(simd, memory, component, components.degree).abs();
            let before_last = components.term(simd, memory, component, components.degree - 1).abs();
            largest = [(last * weight).max(largest[0]), (before_last * weight).max(largest[1])];
            // Where a pulse rises out of underflow, the first terms are 0 only by rounding.
            let rising = zero & lanes & (last + before_last).gt(UNDERFLOW);
            if !rising.lanes().is_empty() {
                unresolved |=
                    self.limit_from_zero(memory, component, rising, [last, before_last], &mut most);
            }
        }
        (largest, most, unresolved)
    }

    /// A component that starts at 0 has its first nonzero term for a size. Gives the lanes in which that
    /// is itself among the last.
    #[inline(always)]
    fn limit_from_zero<S: Simd>(
        &self,
        memory: &[Row],
        component: usize,
        mut pending: Mask<S>,
        [last, before_last]: [Wide<S>; 2],
        log_step: &mut Wide<S>,
    ) -> Lanes {
        let (simd, degree) = (log_step.simd(), self.components.degree);
        for power in 1..degree - 2 {
            let term = self.components.term(simd, memory, component, power).abs();
            let (first, gap) = (pending & term.gt(0.0), (degree - power) as f64);
            if first.lanes().is_empty() {
                continue;
            }
            let allowed = (term * (LAST_TERMS * self.solver.rtol)).rough_log2();
            let limit = ((allowed - last.rough_log2()) * (1.0 / gap))
                .min((allowed - before_last.rough_log2()) * (1.0 / (gap - 1.0)));
            *log_step = first.select(limit.min(*log_step), *log_step);
            pending = pending & !first;
            if pending.lanes().is_empty() {
                break;
            }
        }
        pending.lanes()
    }
}
