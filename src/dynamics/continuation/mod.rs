//! `[bifurcation]`: every branch of equilibria along one parameter, and the points at which branches
//! fold, cross or change stability. `[boundary]`: the curves that those points trace in a `plane`.
//!
//! | module | job |
//! |---|---|
//! | `problem`, `rows`, `signs` | The compiled equations, and which states may be negative. |
//! | `space` | The coordinates of a curve, and their units. |
//! | `seeds` | Equilibria to start from, at some values of the parameter. |
//! | `curve`, `branch` | One point of a branch, and the branch from a seed to both its ends. |
//! | `crossings` | Where it turns or meets another, which gives further seeds. |
//! | `spectra` | Its stability, and where a pair of roots crosses the imaginary axis. |
//! | `assembly`, `check` | What all branches found, as one list of named points, and its warnings. |
//!
//! The methods are those of Kuznetsov (2004), *Elements of Applied Bifurcation Theory*, ch. 10. Every
//! loop is bounded by a count, so a diagram is the same on every machine, and always ends.

mod assembly;
mod branch;
mod check;
mod crossings;
mod curve;
pub mod plane;
mod problem;
mod rows;
mod seeds;
mod signs;
mod space;
mod spectra;

use std::collections::VecDeque;

use branch::Branch;
use curve::{Curve, Point};
pub use problem::{Continuation, Free};
pub use space::Axis;
use spectra::{Spectra, Survey};

const MOST_BRANCHES: usize = 200;

#[derive(Clone, Debug)]
pub struct BranchPoint {
    pub value: f64,
    pub r0: f64,
    pub states: Vec<f64>,
    pub growth_rate: f64,
    /// False at a bifurcation itself, and `None` where the roots could not be found.
    pub stable: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BifurcationKind {
    /// Forward if the new branch lies on the side where the old one has lost its stability. Two
    /// branches that cross away from the boundary have no such direction.
    Transcritical {
        forward: Option<bool>,
    },
    /// Two mirror-image branches leave a third, both on the same side. Forward as above.
    Pitchfork {
        forward: Option<bool>,
    },
    Fold,
    /// Whether more roots are unstable above the point than below.
    Hopf {
        destabilizing: bool,
    },
}

impl BifurcationKind {
    /// The entry in the `kind` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transcritical { .. } => "transcritical",
            Self::Pitchfork { .. } => "pitchfork",
            Self::Fold => "fold",
            Self::Hopf { .. } => "hopf",
        }
    }

    /// The entry in the `direction` column.
    pub fn direction(self) -> Option<&'static str> {
        match self {
            Self::Transcritical { forward } | Self::Pitchfork { forward } => {
                forward.map(|forward| if forward { "forward" } else { "backward" })
            }
            Self::Fold => None,
            Self::Hopf { destabilizing: true } => Some("destabilizing"),
            Self::Hopf { destabilizing: false } => Some("stabilizing"),
        }
    }
}

/// Whether the cycle that is born at a Hopf point attracts or repels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Criticality {
    Supercritical,
    Subcritical,
}

impl Criticality {
    /// From the first Lyapunov coefficient, unless that is 0 or missing.
    fn of(lyapunov: f64) -> Option<Self> {
        let sign = if lyapunov < 0.0 { Self::Supercritical } else { Self::Subcritical };
        (lyapunov.abs() > 0.0).then_some(sign)
    }

    /// The entry in the `criticality` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Supercritical => "supercritical",
            Self::Subcritical => "subcritical",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Bifurcation {
    pub kind: BifurcationKind,
    pub frequency: f64,
    pub criticality: Option<Criticality>,
    pub point: BranchPoint,
}

#[derive(Clone, Debug, Default)]
pub struct Diagram {
    pub branches: Vec<Vec<BranchPoint>>,
    pub bifurcations: Vec<Bifurcation>,
    pub warnings: Vec<String>,
}

/// What happens at one place of one branch.
enum Event {
    /// It turns back, and lies `above` the value of the parameter or below it.
    Turn {
        above: bool,
    },
    /// Its equations are singular, as where another branch crosses it.
    Crossing,
    /// A `group` of states that are 0 on it becomes positive along a new branch. That one `turns` if it leaves at a
    /// right angle, and has no direction if it never leaves this value of the parameter.
    Departure {
        group: Vec<usize>,
        turns: bool,
        forward: Option<bool>,
    },
    Hopf {
        destabilizing: bool,
        frequency: f64,
    },
}

struct Passage {
    /// The number of the point before it, plus the share of the way to the next.
    place: f64,
    point: Point,
    event: Event,
}

/// A branch, with all that was found on it.
struct Traced {
    branch: Branch,
    passages: Vec<Passage>,
    survey: Survey,
}

/// Every branch of a diagram.
struct Explored<'a> {
    curve: Curve<'a>,
    spectra: Spectra<'a>,
    traced: Vec<Traced>,
    is_cut_short: bool,
}

impl Continuation {
    fn explore(&self, finds_rates: bool) -> Explored<'_> {
        let (seeds, scales) = self.seeds();
        let (mut curve, mut spectra) = (self.curve(scales), Spectra::new(self, finds_rates));
        let mut seeds: VecDeque<Point> =
            seeds.into_iter().filter_map(|values| curve.start(values)).collect();
        // Branches with more states at 0 come first, since they lead to the others.
        seeds.make_contiguous().sort_by_key(|seed| std::cmp::Reverse(seed.absent.len()));
        let (mut traced, mut is_cut_short) = (Vec::<Traced>::new(), false);
        while let Some(seed) = seeds.pop_front() {
            if traced.iter().any(|known| curve.passes_through(&known.branch.points, &seed)) {
                continue;
            }
            is_cut_short = traced.len() == MOST_BRANCHES || curve.is_spent();
            if is_cut_short {
                break;
            }
            let branch = curve.branch(seed);
            let (mut passages, mut met) = curve.crossings(&branch.points);
            let (survey, more) = spectra.survey(&mut curve, &branch.points, &mut passages);
            met.extend(more);
            met.into_iter().rev().for_each(|seed| seeds.push_front(seed));
            seeds.extend(curve.faces_reached(&branch));
            traced.push(Traced { branch, passages, survey });
        }
        let is_cut_short = is_cut_short || curve.is_spent() || spectra.is_spent();
        traced.retain(|one| !(self.signs.is_ecological && one.is_artefact()));
        Explored { curve, spectra, traced, is_cut_short }
    }

    pub fn trace(&self) -> Diagram {
        let Explored { mut curve, mut spectra, traced, is_cut_short } = self.explore(true);
        let mut diagram = assembly::assemble(self, &mut curve, &mut spectra, &traced);
        diagram.warnings.extend(is_cut_short.then(|| {
            "the diagram reached its limit of work, and is incomplete; narrow the range".to_owned()
        }));
        diagram
    }
}
