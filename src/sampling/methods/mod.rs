//! The sampling methods that `method` can name. Each is a type with its keys and a way to draw rows.

mod baseline;
mod efast;
mod file;
mod grid;
mod lhs;
mod morris;
mod random;
mod saltelli;
mod sobol;

use std::ops::Range;
use std::sync::Arc;

pub use baseline::Baseline;
pub use efast::Curves;
pub use file::{Former, FromFile};
pub use grid::Grid;
pub use morris::Trajectories;
pub use saltelli::Saltelli;
use sobol::MAX_DIMENSIONS;
pub(super) use sobol::Sequence;
#[cfg(test)]
pub use {lhs::Lhs, random::Random, sobol::Sobol};

use super::{Design, Input};
use crate::input::{Checked, Table};
use crate::keys::{Declared, Outline, Written, downcast};
use crate::simd::Isa;

/// The first is the default.
pub static METHODS: &[MethodKind] = &[
    kind::<lhs::Lhs>(),
    kind::<random::Random>(),
    kind::<sobol::Sobol>(),
    kind::<grid::Grid>(),
    kind::<saltelli::Saltelli>(),
    kind::<morris::Trajectories>(),
    kind::<efast::Curves>(),
    kind::<file::FromFile>(),
];

/// How a method's rows relate to each other. Other layers ask this, and never a method's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One run, with nothing varied.
    Baseline,
    /// Each row is a draw from the inputs' joint distribution.
    Independent,
    /// Each sample is several rows in a pattern, and an estimator needs them all.
    Blocks,
    /// Every combination of the inputs' levels.
    Grid,
    /// The rows of the user's table.
    Given,
}

impl Layout {
    /// Whether the rows are drawn on the unit cube, from a count of `samples` and a `seed`.
    pub fn is_random(self) -> bool {
        match self {
            Self::Independent | Self::Blocks => true,
            Self::Baseline | Self::Grid | Self::Given => false,
        }
    }

    /// Why the inputs cannot be correlated, if they cannot.
    pub fn bar_to_correlation(self) -> Option<&'static str> {
        match self {
            Self::Independent => None,
            Self::Blocks => Some(
                "Sobol, Morris and eFAST indices assume independent inputs, and mean something else otherwise",
            ),
            Self::Baseline | Self::Grid | Self::Given => Some("the rows of this design are fixed"),
        }
    }
}

/// A method with its settings. What it draws must never change, down to the last bit.
pub trait Sampler: Written {
    fn layout() -> Layout
    where
        Self: Sized;

    /// Why a run cannot be extended to a larger `samples`; `None` only if no row depends on that count.
    fn bar_to_growth() -> Option<&'static str>
    where
        Self: Sized,
    {
        Some("only a `random`, `sobol` or `saltelli` design is sure to keep its rows as it grows")
    }

    /// Reads the method's own keys of `[sampling]`.
    fn read(table: &Table) -> Checked<Self>
    where
        Self: Sized;

    /// The design in words, as in "a grid of 25 points".
    fn describe(&self, design: &Design) -> String;

    /// A column for each input: on the unit interval if the layout is random, and else the values
    /// themselves. A row must not depend on which others are asked for.
    fn draw(&self, design: &Design, isa: Isa, rows: Range<u64>) -> Vec<Vec<f64>>;

    /// For each row, how many others are drawn below it for this input, if that is known without sorting.
    fn order(&self, _design: &Design, _isa: Isa, _input: usize) -> Option<Vec<u32>> {
        None
    }

    /// The length of a block.
    fn rows_per_sample(&self, _design: &Design) -> u64 {
        1
    }

    /// The places within a block of the rows that are independent draws; none if no rows are.
    fn independent_rows(&self, _design: &Design) -> Vec<u64> {
        vec![0]
    }

    /// Whether the rows fill every region more evenly than random ones do.
    fn is_even(&self) -> bool {
        false
    }

    fn most_inputs(&self) -> usize {
        usize::MAX
    }

    /// Refuses an input that does not suit the method, and fills in what it leaves to the method.
    fn fit(&self, input: &mut Input) -> Checked<()> {
        input.refuse_points()
    }

    /// Refuses a design that does not suit the method as a whole.
    fn check(&self, _design: &Design) -> Checked<()> {
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub struct Method {
    pub layout: Layout,
    pub bar_to_growth: Option<&'static str>,
    pub sampler: Arc<dyn Sampler>,
}

impl Method {
    pub fn new<S: Sampler>(sampler: S) -> Self {
        Self { layout: S::layout(), bar_to_growth: S::bar_to_growth(), sampler: Arc::new(sampler) }
    }

    pub fn name(&self) -> &'static str {
        self.sampler.name()
    }

    /// Its settings, if it is the method `S`.
    pub fn get<S: Sampler + Declared>(&self) -> Option<&S> {
        downcast(&*self.sampler)
    }
}

/// A method before its keys are read.
pub struct MethodKind {
    pub name: &'static str,
    pub layout: fn() -> Layout,
    pub bar_to_growth: fn() -> Option<&'static str>,
    pub keys: fn() -> Outline,
    pub read: fn(&Table) -> Checked<Method>,
}

const fn kind<S: Sampler + Declared>() -> MethodKind {
    MethodKind {
        name: S::NAME,
        layout: S::layout,
        bar_to_growth: S::bar_to_growth,
        keys: || S::keys().outline,
        read: |table| S::read(table).map(Method::new),
    }
}
