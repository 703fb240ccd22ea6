//! The methods. Each writes one step as expressions, which become tapes, and then chooses step sizes.

mod embedded;
mod norm;
mod tableau;
mod taylor;

use embedded::{Embedded, EmbeddedRecipe};
pub use norm::{Norm, ROUNDING, UNDERFLOW};
use tableau::{DORMAND_PRINCE, RODAS_5P};
use taylor::{Taylor, TaylorRecipe};

use super::slots::Curves;
use super::system::System;
use super::{Method, Solver};
use crate::expr::{Graph, Id, Layout, Leaf, Tape};
use crate::simd::{Isa, Lanes, Row};

/// A step as expressions, before slots are given out.
pub enum Recipe {
    Taylor(TaylorRecipe),
    Embedded(EmbeddedRecipe),
}

impl Recipe {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        watched: &[Id],
        method: Method,
        solver: Solver,
    ) -> Option<Self> {
        let mut embedded = |tableau| {
            EmbeddedRecipe::new(graph, system, watched, tableau, solver).map(Self::Embedded)
        };
        match method {
            Method::Taylor => TaylorRecipe::new(graph, system, watched, solver).map(Self::Taylor),
            Method::RungeKutta => embedded(&DORMAND_PRINCE),
            Method::Stiff => embedded(&RODAS_5P),
        }
    }

    pub fn degree(&self) -> usize {
        match self {
            Self::Taylor(recipe) => recipe.order,
            Self::Embedded(_) => embedded::DEGREE,
        }
    }

    /// The delayed leaves that a step reads, where in the step, and the leaves that stand for them.
    pub fn delayed(&self) -> &[(Leaf, f64, Id)] {
        match self {
            Self::Taylor(_) => &[],
            Self::Embedded(recipe) => &recipe.delayed,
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
    /// Lanes that were refused only for curves that are 0 at the start of the step.
    pub newborn: Lanes,
    /// Lanes whose step ends outside the domain of a root or a logarithm.
    pub outside: Lanes,
}

pub enum Stepper {
    Taylor(Box<Taylor>),
    Embedded(Box<Embedded>),
}

impl Stepper {
    /// Reserves the last slots and compiles. Also gives the tape for the steady parts.
    pub fn new(
        graph: &mut Graph,
        recipe: Recipe,
        layout: &mut Layout,
        curves: Curves,
        solver: Solver,
    ) -> (Self, Tape) {
        match recipe {
            Recipe::Taylor(recipe) => {
                let (stepper, steady) = Taylor::new(graph, &recipe, layout, curves, solver);
                (Self::Taylor(Box::new(stepper)), steady)
            }
            Recipe::Embedded(recipe) => {
                let (stepper, steady) = Embedded::new(graph, &recipe, layout, curves, solver);
                (Self::Embedded(Box::new(stepper)), steady)
            }
        }
    }

    pub fn norm(&self) -> &Norm {
        match self {
            Self::Taylor(taylor) => &taylor.norm,
            Self::Embedded(embedded) => &embedded.norm,
        }
    }

    pub fn tapes(&self) -> Vec<&Tape> {
        match self {
            Self::Taylor(taylor) => vec![&taylor.series, &taylor.ends],
            Self::Embedded(embedded) => vec![&embedded.step],
        }
    }

    /// The instructions and the multiply-adds in one step's tapes.
    pub fn cost(&self) -> (usize, usize) {
        self.tapes()
            .iter()
            .fold((0, 0), |(i, t), tape| (i + tape.instruction_count(), t + tape.term_count()))
    }

    pub fn first_proposal(&self, duration: f64) -> f64 {
        match self {
            Self::Taylor(_) => f64::INFINITY,
            Self::Embedded(_) => 1e-4 * duration,
        }
    }

    /// Computes a step of the size in the `STEP` slot, or a shorter one whose size it leaves there.
    pub fn attempt(&self, isa: Isa, memory: &mut [Row], verdict: &mut Verdict) {
        match self {
            Self::Taylor(taylor) => taylor.attempt(isa, memory, verdict),
            Self::Embedded(embedded) => embedded.attempt(isa, memory, verdict),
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
