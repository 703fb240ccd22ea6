//! The methods.
//!
//! Each writes one whole step as expressions of the state, the time and the step size: its *formulas*.
//! Those become tapes, so a step has no loop over stages and no call to the equations. Running them
//! yields a polynomial for each component, and error estimates, which [`Norm`] turns into a [`Verdict`].

mod embedded;
mod norm;
mod series;
mod stages;
mod step_size;
mod tableau;
mod taylor;

use embedded::Embedded;
pub use norm::{Norm, ROUNDING, UNDERFLOW};
use series::TaylorFormulas;
pub use stages::DEGREE as STAGE_DEGREE;
use stages::EmbeddedFormulas;
pub use tableau::DORMAND_PRINCE;
use tableau::RODAS_5P;
use taylor::Taylor;

use super::narrow::NarrowParts;
use super::slots::Components;
use super::system::System;
use super::{Method, Scheme, Solver};
use crate::expr::{Graph, Id, Layout, Leaf, Precision, Tape};
use crate::simd::{Isa, Lanes, Row, Simd};

/// A step as expressions, before slots are given out.
pub enum Formulas {
    Taylor(TaylorFormulas),
    Embedded(EmbeddedFormulas),
}

impl Formulas {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        (watched, narrow): (&[Id], &NarrowParts),
        Scheme { method, precision }: Scheme,
        solver: Solver,
    ) -> Option<Self> {
        let mut embedded = |tableau| {
            EmbeddedFormulas::new(graph, system, (watched, narrow), tableau, solver)
                .map(Self::Embedded)
        };
        match method {
            Method::Taylor => {
                TaylorFormulas::new(graph, system, (watched, narrow), precision, solver)
                    .map(Self::Taylor)
            }
            Method::RungeKutta => embedded(&DORMAND_PRINCE),
            Method::Stiff => embedded(&RODAS_5P),
        }
    }

    /// The degree of its polynomials, and the precision of their higher terms.
    pub fn terms(&self) -> (usize, Precision) {
        match self {
            Self::Taylor(formulas) => (formulas.order, formulas.precision),
            Self::Embedded(_) => (STAGE_DEGREE, Precision::Double),
        }
    }

    /// The delayed leaves that a step reads, where in the step, and the leaves that stand for them.
    pub fn delayed(&self) -> &[(Leaf, f64, Id)] {
        match self {
            Self::Taylor(_) => &[],
            Self::Embedded(formulas) => &formulas.delayed,
        }
    }
}

/// What a stepper concluded about the step just computed.
#[derive(Default)]
pub struct Verdict {
    pub accepted: Lanes,
    /// The step size to try next.
    pub proposal: Row,
    /// Lanes whose step size was set by stability rather than by accuracy.
    pub stiff: Lanes,
    /// Lanes that computed something other than a finite number.
    pub undefined: Lanes,
    /// Lanes in which no smaller step would help.
    pub broken: Lanes,
    /// Lanes that were refused only for components that are 0 at the start of the step.
    pub at_onset: Lanes,
    /// Lanes whose step ends outside the domain of a root or a logarithm.
    pub outside: Lanes,
    /// Lanes whose step is known to be too short to hide a narrow feature.
    pub unhurried: Lanes,
}

pub enum Stepper {
    Taylor(Box<Taylor>),
    Embedded(Box<Embedded>),
}

impl Stepper {
    /// Reserves the last slots and compiles. Also gives the tape for the steady parts.
    pub fn new(
        graph: &mut Graph,
        formulas: Formulas,
        layout: &mut Layout,
        (components, duration): (Components, f64),
        solver: Solver,
    ) -> (Self, Tape) {
        match formulas {
            Formulas::Taylor(formulas) => {
                let (stepper, steady) =
                    Taylor::new(graph, &formulas, layout, (components, duration), solver);
                (Self::Taylor(Box::new(stepper)), steady)
            }
            Formulas::Embedded(formulas) => {
                let (stepper, steady) = Embedded::new(graph, &formulas, layout, components, solver);
                (Self::Embedded(Box::new(stepper)), steady)
            }
        }
    }

    #[inline]
    pub fn norm(&self) -> &Norm {
        match self {
            Self::Taylor(taylor) => &taylor.norm,
            Self::Embedded(embedded) => &embedded.norm,
        }
    }

    /// The tape that every step runs.
    pub fn tape(&self) -> &Tape {
        match self {
            Self::Taylor(taylor) => &taylor.step,
            Self::Embedded(embedded) => &embedded.step,
        }
    }

    /// The size of the memory that it needs.
    pub fn slots(&self) -> usize {
        if let Self::Taylor(taylor) = self { taylor.details.slots() } else { self.tape().slots() }
    }

    /// The instructions and the multiply-adds in that.
    pub fn cost(&self) -> (usize, usize) {
        (self.tape().instruction_count(), self.tape().term_count())
    }

    pub fn first_proposal(&self, duration: f64) -> f64 {
        match self {
            Self::Taylor(_) => f64::INFINITY,
            Self::Embedded(_) => 1e-4 * duration,
        }
    }

    /// The step of an idle lane: none, unless the method divides by it.
    #[inline]
    pub fn idle_step(&self) -> f64 {
        match self {
            Self::Taylor(_) => 0.0,
            Self::Embedded(_) => 1e-30,
        }
    }

    /// Computes a step of the size in the `STEP` slot, or a shorter one whose size it leaves there.
    #[inline(always)]
    pub fn attempt<S: Simd>(
        &self,
        cpu: (Isa, S),
        memory: &mut [Row],
        active: Lanes,
        verdict: &mut Verdict,
    ) {
        match self {
            Self::Taylor(taylor) => taylor.attempt(cpu, memory, active, verdict),
            Self::Embedded(embedded) => embedded.attempt(cpu, memory, verdict),
        }
    }
}

/// Gives slots to the steady parts of `roots`. Returns the tape that fills them, and the layout for
/// tapes that read them.
fn hoist(graph: &Graph, layout: &mut Layout, roots: &[Id]) -> (Tape, Layout) {
    let mut parts = graph.steady_parts(roots);
    parts.retain(|&part| layout.slot(part).is_none());
    let first = layout.reserve(parts.len());
    let mut with_parts = layout.clone();
    parts.iter().zip(first..).for_each(|(&part, slot)| with_parts.place(part, slot));
    (Tape::compile_to(graph, layout, &parts, first), with_parts)
}
