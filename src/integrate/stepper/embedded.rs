//! Compiles and judges a step of a method with [stages](super::stages) and an embedded error estimate.

use super::norm::Norm;
use super::stages::EmbeddedFormulas;
use super::{Verdict, hoist};
use crate::expr::{Graph, Id, Layout, Tape};
use crate::integrate::Solver;
use crate::integrate::slots::{Components, STEP};
use crate::simd::{Isa, Row, Simd, Wide};

pub struct Embedded {
    pub step: Tape,
    pub norm: Norm,
    stiffness: usize,
    haste: Option<usize>,
}

impl Embedded {
    pub fn new(
        graph: &Graph,
        formulas: &EmbeddedFormulas,
        layout: &mut Layout,
        components: Components,
        solver: Solver,
    ) -> (Self, Tape) {
        let (norm, [mut outputs, violation, errors]) =
            Norm::new(&formulas.estimates, layout, components, solver, formulas.strictness);
        let stiffness = layout.reserve(1);
        let haste = (formulas.haste != Id::ZERO).then(|| layout.reserve(1));
        outputs.extend(haste.map(|slot| (formulas.haste, slot)));
        outputs
            .extend(errors.into_iter().chain(violation).chain([(formulas.stiffness, stiffness)]));
        for (component, (coefficients, end)) in formulas.polynomials.iter().enumerate() {
            let terms = coefficients.iter().copied().zip(components.slots(component));
            outputs.extend(terms.skip(usize::from(component < components.states)));
            outputs.push((*end, components.end(component)));
        }
        let (steady, layout) =
            hoist(graph, layout, &outputs.iter().map(|&(id, _)| id).collect::<Vec<_>>());
        (Self { step: Tape::compile(graph, &layout, &outputs), norm, stiffness, haste }, steady)
    }

    #[inline(always)]
    pub fn attempt<S: Simd>(
        &self,
        (isa, simd): (Isa, S),
        memory: &mut [Row],
        verdict: &mut Verdict,
    ) {
        self.step.run(isa, memory);
        let worst = self.norm.judge(simd, memory, verdict);
        if let Some(haste) = self.haste {
            verdict.unhurried = Wide::load(simd, &memory[haste]).lt(1.0).lanes();
        }
        self.norm.mind_domain(simd, memory, verdict);
        // Both estimates are of fifth order in the step. The offset aims at half the tolerance.
        let growth = worst.rough_log2().mul_add(-0.2, -0.2).max(-2.5).min(2.5).rough_exp2();
        (growth * &memory[STEP]).store(&mut verdict.proposal);
        verdict.stiff =
            Wide::load(simd, &memory[self.stiffness]).gt(0.0).lanes() & !verdict.at_onset;
    }
}
