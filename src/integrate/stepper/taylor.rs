//! The Taylor method.
//!
//! The step size comes from the last two coefficients, before the step is taken. Those can be small
//! by accident (y' = t^20 at 0, or a `tanh` that has flattened out), so each step is also checked
//! afterwards: the polynomial's slope at its end must agree with the equations there.
//!
//! The tapes boil each test down to one number, a little stricter than it need be. Only in a lane that
//! fails by that number are the components looked at one by one.

use super::norm::Norm;
use super::series::TaylorFormulas;
use super::step_size::StepSize;
use super::{Verdict, hoist};
use crate::expr::{Graph, Id, IdMap, Layout, Precision, Tape, Uses};
use crate::integrate::Solver;
use crate::integrate::slots::{Components, PER_UNIT, STEP, STRICTNESS, UNIT, step_size, time_unit};
use crate::simd::{Isa, Lanes, Mask, Row, Simd, Wide, vectorized};

/// A step is refused when its defect suggests an error this many times the tolerance.
const DEFECT_MARGIN: f64 = 2.0;

/// The slots of the [formulas](TaylorFormulas) of the same names.
struct Summaries {
    defect: usize,
    haste: Option<usize>,
    soundness: usize,
}

pub struct Taylor {
    /// Computes the series, chooses the step, sums the series, and checks them against the equations there.
    pub step: Tape,
    /// All of that but the series.
    again: Tape,
    /// What the norm needs beyond that.
    pub details: Tape,
    /// Whether the driver reads some of the details in every step.
    needs_details: bool,
    pub norm: Norm,
    step_size: StepSize,
    degree: usize,
    /// Whether errors are relative to each state's size.
    is_relative: bool,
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
            *error = graph.widen(*error);
        }
        let (norm, [mut series, mut ends, details]) =
            Norm::new(&estimates, layout, components, solver, DEFECT_MARGIN);
        for (component, terms) in formulas.series.iter().enumerate() {
            let terms = terms.iter().copied().zip(components.slots(component));
            series.extend(terms.skip(usize::from(component < components.states)));
        }
        let slots = Summaries {
            defect: layout.reserve(1),
            haste: (formulas.haste != Id::ZERO).then(|| layout.reserve(1)),
            soundness: layout.reserve(1),
        };
        let given = formulas.last_terms.into_iter().chain([step_size(graph), time_unit(graph)]);
        let step_size = StepSize::new(layout, components, &formulas.leading, solver.rtol);
        series.extend(given.zip(step_size.given..));
        let choice = step_size.outputs(graph, layout, duration);
        series.extend((formulas.per_unit != Id::ONE).then_some((formulas.per_unit, PER_UNIT)));
        let of_series = carry(layout, &mut series, formulas.carried.clone().into_iter().collect());
        ends.extend(formulas.ends.iter().copied().zip(components.end(0)..));
        ends.extend([(formulas.defect, slots.defect), (formulas.soundness, slots.soundness)]);
        ends.extend(slots.haste.map(|slot| (formulas.haste, slot)));
        let of_ends = carry(layout, &mut ends, errors);

        if formulas.precision == Precision::Single {
            for outputs in [&mut series, &mut ends] {
                let roots: Vec<Id> = outputs.iter().map(|&(id, _)| id).collect();
                let inlined = graph.with_inline_functions(&roots);
                outputs.iter_mut().zip(inlined).for_each(|(output, id)| output.0 = id);
            }
        }
        let roots: Vec<Id> =
            series.iter().chain(&ends).chain(&details).map(|&(id, _)| id).collect();
        let (steady, mut layout) = hoist(graph, layout, &roots);
        let stages =
            [(series, of_series), (choice, Vec::new()), (ends, of_ends), (details, Vec::new())];
        let [series, choice, ends, details] = stages.map(|(outputs, carried)| {
            let tape = Tape::compile(graph, &layout, &outputs);
            carried.into_iter().for_each(|(reader, slot)| layout.place(reader, slot));
            layout.reserve_temporaries(&tape);
            tape
        });
        let needs_details =
            (components.states..components.count).any(|watched| norm.floor(watched).is_some());
        let again = choice.then(&ends);
        let taylor = Self {
            step: series.then(&again),
            again,
            details,
            needs_details,
            norm,
            step_size,
            degree: components.degree,
            is_relative: solver.atol.is_none(),
            slots,
        };
        (taylor, steady)
    }

    #[inline(always)]
    pub fn attempt<S: Simd>(
        &self,
        (isa, simd): (Isa, S),
        memory: &mut [Row],
        active: Lanes,
        verdict: &mut Verdict,
    ) {
        self.step.run(isa, memory);
        let (sudden, mut unresolved) = (self.step_size.sudden(simd, memory) & active, Lanes::NONE);
        if self.is_relative && !sudden.is_empty() {
            unresolved = self.choose_beside_zeros(isa, memory, sudden);
        }
        // Some series do not exist, as that of `sqrt(x)` at 0.
        verdict.broken = !Wide::load(simd, &memory[self.slots.soundness]).is_finite().lanes();
        if let Some(haste) = self.slots.haste {
            verdict.unhurried = Wide::load(simd, &memory[haste]).lt(1.0).lanes();
        }
        self.norm.mind_domain(simd, memory, verdict);
        // The series choose the next step afresh, so only a refusal has anything to propose.
        Wide::splat(simd, f64::INFINITY).store(&mut verdict.proposal);
        let strictness = Wide::load(simd, &memory[STRICTNESS]);
        let defect = strictness * strictness * &memory[self.slots.defect];
        let close = defect.le(self.norm.rtol() * self.norm.rtol()).lanes();
        (verdict.accepted, verdict.undefined, verdict.at_onset) = (close, Lanes::NONE, Lanes::NONE);
        let doubtful = active & (!close | verdict.broken | unresolved);
        if self.needs_details || !doubtful.is_empty() {
            self.details.run(isa, memory);
        }
        if !doubtful.is_empty() {
            self.look_closer(isa, memory, [close, unresolved], verdict);
        }
        verdict.stiff = self.step_size.stiff(simd, memory) & !verdict.at_onset;
    }

    /// Chooses again in those of `lanes` that have a component at 0. Gives those in which one is unresolved.
    #[inline(never)]
    fn choose_beside_zeros(&self, isa: Isa, memory: &mut [Row], lanes: Lanes) -> Lanes {
        vectorized!(isa, |simd| {
            let Some((limit, unresolved)) =
                self.step_size.weigh_beside_zeros(simd, (memory, &self.norm), lanes)
            else {
                return Lanes::NONE;
            };
            self.again.run(isa, memory);
            limit.min(&memory[UNIT]).store(&mut memory[UNIT]);
            unresolved
        })
    }

    /// Judges the step in the lanes that are not `close` to the equations, or have a component that is `unresolved`.
    #[inline(never)]
    fn look_closer(
        &self,
        isa: Isa,
        memory: &[Row],
        [close, unresolved]: [Lanes; 2],
        verdict: &mut Verdict,
    ) {
        vectorized!(isa, |simd| {
            let worst = self.norm.judge(simd, memory, verdict);
            let (passed, failed) = (verdict.accepted | close, verdict.at_onset & !close);
            verdict.undefined = verdict.undefined & !close | verdict.broken;
            verdict.at_onset = (failed | passed & unresolved) & !verdict.broken;
            verdict.accepted = passed & !(verdict.broken | unresolved);
            let shrinking = (worst.rough_log2() + 2.0) * (-1.0 / (self.degree + 1) as f64);
            let shorter = shrinking.max(-2.0).min(-0.2).rough_exp2() * &memory[STEP];
            shorter.store_where(Mask::of(simd, !verdict.accepted), &mut verdict.proposal);
        });
    }
}
