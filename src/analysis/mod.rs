//! The analyses that a study can ask for: one file each, behind one trait and one list.
//!
//! An analysis has four parts, and no other layer knows it by name:
//!
//! - its table in a study, with its keys ([`Declared`]) and the designs that suit it ([`Designs`]);
//! - its [`Work`]: estimating from the columns of the samples, or computing from the model itself;
//! - the result tables and warnings that the work gives;
//! - a [`View`] of those tables, which is data: `report` turns it into text and figures.
//!
//! The mathematics lives below, in `sensitivity` and `dynamics`.

mod bifurcation;
mod boundary;
mod dgsm;
mod efast;
mod findings;
mod importance;
mod local;
mod morris;
mod prcc;
mod request;
mod samples;
mod sobol;
pub mod view;

use std::path::Path;
use std::sync::{Arc, LazyLock};

use findings::Wording;
pub use findings::{Findings, count, floats};
use request::{Designs, Selection};
pub use samples::{Column, Data, Quantity, Response, Samples, Stored};
use view::View;

use crate::error::Result;
use crate::input::{Checked, Table};
use crate::keys::{Declared, Json, Written, downcast};
use crate::sampling::{Design, Layout};
use crate::simd::Isa;
use crate::store;
use crate::study::{AnalysisKey, Format, Overrides, Study};

/// Every analysis, in the order in which they are stored and shown.
pub static ANALYSES: LazyLock<Vec<Kind>> = LazyLock::new(|| {
    vec![
        Kind::of::<local::Local>(),
        Kind::of::<dgsm::Dgsm>(),
        Kind::of::<prcc::Prcc>(),
        Kind::of::<importance::Importance>(),
        Kind::of::<sobol::Sobol>(),
        Kind::of::<efast::Efast>(),
        Kind::of::<morris::Morris>(),
        Kind::of::<bifurcation::Bifurcation>(),
        Kind::of::<boundary::Boundary>(),
    ]
});

/// The form of a study's file, with these analyses.
pub static FORMAT: LazyLock<Format> =
    LazyLock::new(|| Format { analyses: ANALYSES.iter().map(|kind| &kind.key).collect() });

/// Result tables, by name.
pub type Tables = Vec<(&'static str, store::Table)>;

/// An analysis with the settings that a study gives it.
pub trait Analysis: Written {
    fn about() -> About
    where
        Self: Sized;

    /// Reads its table. Unknown keys and designs that do not suit it have been refused.
    fn read(table: &Table, study: &Study) -> Checked<Self>
    where
        Self: Sized;

    /// The settings with which `sweep analyze` makes it unasked, for a table of this design.
    fn by_default(_design: &Design) -> Option<Self>
    where
        Self: Sized,
    {
        None
    }

    fn work(&self) -> Work<'_>;
}

/// What is true of an analysis in every study.
pub struct About {
    /// What messages call it.
    pub title: &'static str,
    /// For the schema.
    pub description: &'static str,
    pub needs: Needs,
    /// The result tables that it may write. It always writes the first.
    pub tables: &'static [&'static str],
    /// A sentence for the report's paragraph on methods.
    pub method: &'static str,
    /// The terms of `[outputs]` that use the same method, and so earn that sentence too.
    pub terms: &'static [&'static str],
    pub view: View,
}

/// What an analysis needs of the rest of the study.
#[derive(Clone, Copy)]
pub enum Needs {
    Model,
    /// Outputs, and parameters that they depend on.
    Outputs,
    Design(Designs),
}

pub enum Work<'a> {
    Samples(&'a dyn OfSamples),
    Model(&'a dyn OfModel),
}

/// Adds to the findings for a batch of the columns that the analysis covers.
pub type Estimator<'a> = Box<dyn Fn(&[Column<'_>], &mut Findings) -> Result<()> + 'a>;

/// An analysis of columns, which may be those of a run or of a table made elsewhere.
pub trait OfSamples {
    fn outputs(&self) -> &Selection;

    fn wording(&self) -> Wording;

    /// Does what all outputs share, such as ranking the inputs. It refuses a table from elsewhere that
    /// does not suit it.
    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>>;

    /// The memory that it takes besides the columns that it is given.
    fn footprint(&self, _rows: u64, inputs: usize) -> Footprint {
        Footprint::of_table(inputs)
    }
}

/// In bytes, but for the table. It should be right within a factor of 2.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    /// The rows of its tables for each output and time.
    pub table_rows: usize,
    /// What it keeps in spools for each row, which go to the disk if they must.
    pub spooled_per_row: usize,
    /// Whether it ranks columns.
    pub ranks: bool,
    /// What must be in memory: throughout, and for each thread that is at work.
    pub held: usize,
    pub per_thread: usize,
}

impl Footprint {
    pub fn of_table(table_rows: usize) -> Self {
        Self { table_rows, ..Self::default() }
    }
}

/// A compiled analysis of the model. It is given the instruction set, and adds its warnings.
pub type Task<'a> = Box<dyn Fn(Isa, &mut Vec<String>) -> Tables + Send + Sync + 'a>;

/// An analysis that evaluates the model itself.
pub trait OfModel {
    /// Finds every fault that shows without running it, so that `sweep check` does too.
    fn compile<'a>(&'a self, study: &'a Study, warnings: &mut Vec<String>) -> Checked<Task<'a>>;
}

/// An analysis before a study has given it settings.
pub struct Kind {
    pub about: About,
    key: AnalysisKey,
    recognise: fn(&dyn Written) -> Option<&dyn Analysis>,
    by_default: fn(&Design) -> Option<Arc<dyn Analysis>>,
}

impl Kind {
    fn of<A: Analysis + Declared>() -> Self {
        Self {
            about: A::about(),
            key: request::key::<A>(),
            recognise: |written| Some(downcast::<A>(written)?),
            by_default: |design| Some(Arc::new(A::by_default(design)?)),
        }
    }

    /// Whether any columns can be its inputs, rather than only those of a design with a pattern.
    pub fn takes_any_inputs(&self) -> bool {
        matches!(self.about.needs, Needs::Design(designs) if designs.take_plain_rows())
    }
}

/// The analyses that a study asks for.
pub fn requested(study: &Study) -> impl Iterator<Item = (&'static Kind, &dyn Analysis)> {
    study.analyses.iter().filter_map(|written| {
        ANALYSES.iter().find_map(|kind| Some((kind, (kind.recognise)(&**written)?)))
    })
}

/// Those of them that read the columns of the samples.
pub fn of_samples(study: &Study) -> impl Iterator<Item = (&'static Kind, &dyn OfSamples)> {
    requested(study).filter_map(|(kind, analysis)| match analysis.work() {
        Work::Samples(analysis) => Some((kind, analysis)),
        Work::Model(_) => None,
    })
}

impl Study {
    /// Reads and validates a study file, and the model that it names.
    pub fn load(path: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        FORMAT.load(path.as_ref(), overrides)
    }

    /// The study that a result folder stores. `name` is what errors call it.
    pub(crate) fn from_resolved(resolved: &Json, name: &str) -> Result<Self> {
        FORMAT.restore(resolved, name)
    }

    /// Whether it has outputs, or an analysis that needs none.
    pub(crate) fn is_runnable(&self) -> bool {
        !self.outputs.is_empty()
            || !self.questions.calibrated.is_empty()
            || requested(self).any(|(kind, _)| kind.key.stands_alone)
    }

    /// Whether it has neither a design nor outputs, and so only chooses the analyses of a table made elsewhere.
    pub(crate) fn only_names_analyses(&self) -> bool {
        self.design.method.layout == Layout::Baseline && self.outputs.is_empty()
    }

    /// The study, with the usual analysis for its design if it asks for none of the samples.
    pub(crate) fn with_default_analysis(&self) -> Self {
        let mut study = self.clone();
        if of_samples(self).next().is_none() {
            let usual = ANALYSES.iter().find_map(|kind| (kind.by_default)(&self.design));
            study.analyses.extend(usual.map(|analysis| analysis as Arc<dyn Written>));
        }
        study
    }
}
