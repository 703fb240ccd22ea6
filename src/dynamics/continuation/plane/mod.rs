//! `[boundary]`: the curves along which bifurcations cut the plane of two parameters, and what holds
//! between them.
//!
//! | module | job |
//! |---|---|
//! | `line` | A whole diagram along each line of a grid, which gives seeds and *probes* of the regime. |
//! | `condition` | The equations that make each kind of seed a curve, which is then followed like a branch. |
//! | `followed` | That curve's cusps and other landmarks, and the points that are listed. |
//! | `regime`, `map` | What the equilibria at a probe mean, and the region that it speaks for. |
//!
//! The probes are also the check, since they know nothing of the curves: any two that no curve separates
//! must agree.

mod condition;
mod followed;
mod line;
mod map;
mod regime;

use condition::Condition;
use followed::{Arc, Followed};
use line::{Line, Scan, Seed};
pub use map::{CELLS, Map, Shares};
use rayon::prelude::*;
pub use regime::Regime;

use super::rows::Rows;
use super::space::{Axis, Scale, Space};
use super::{BifurcationKind, Continuation, Criticality, Free};
use crate::dynamics::stability::{Shape, switch_margins};
use crate::dynamics::{Dynamics, Pipeline};
use crate::expr::Id;
use crate::input::{Checked, Diagnostic};
use crate::words::rounded;

/// Lines cut each axis into so many strips: the first number for a model of up to the second number of
/// states, where one with delays counts as more than 12.
const STRIPS: [(usize, usize); 3] = [(32, 12), (16, 40), (8, usize::MAX)];
/// The lines lie at this share of their strips, which is no round number, so that none runs along a curve.
/// Two more lie this far inside the edges, where a rate is often 0 and the model degenerate.
const OFFSET: f64 = 0.4713;
const INSET: f64 = 0.00097;
/// So many more lines may be laid, in each of so many rounds, through regions that the others missed.
const MOST_ADDED: usize = 16;
const ROUNDS: usize = 3;
const MOST_CURVES: usize = 200;
/// A curve meets another, or an edge, if it comes within this share of the axes.
const MEETING: f64 = 5e-4;

/// A plane, compiled but not yet traced. Its pipelines take the core states and the two parameters.
pub struct Plane {
    names: [String; 2],
    axes: [Axis; 2],
    /// The diagrams along each parameter.
    lines: [Continuation; 2],
    /// The model's number for each core state.
    core: Vec<usize>,
    /// With `[r0]`, the core states that are not infected.
    uninfected: Option<Vec<usize>>,
    balances: Rows,
    /// The entries of the balances' Jacobian.
    jacobian: Rows,
    /// The entries and the lags of the characteristic matrix.
    spectrum: Rows,
    shape: Shape,
    /// The margins of the switches.
    switches: Rows,
    /// R0 − 1.
    threshold: Rows,
    /// It takes the frequency too.
    others_unstable: Pipeline,
}

/// A point of a curve at which more happens than along the rest of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Landmark {
    Cusp,
    /// The frequency of a Hopf curve falls to 0.
    BogdanovTakens,
    /// The criticality of a Hopf curve changes.
    Bautin,
    /// The curve ends because its branch of equilibria does, as a fold does on R0 = 1.
    Junction,
}

impl Landmark {
    /// The entry in the `point` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cusp => "cusp",
            Self::BogdanovTakens => "bogdanov-takens",
            Self::Bautin => "bautin",
            Self::Junction => "junction",
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct BoundaryPoint {
    pub at: [f64; 2],
    pub frequency: f64,
    pub criticality: Option<Criticality>,
    /// Whether no other root is unstable; `None` where they were not counted.
    pub bounds_stability: Option<bool>,
    pub landmark: Option<Landmark>,
    pub r0: f64,
    pub states: Vec<f64>,
}

pub struct BoundaryCurve {
    pub kind: BifurcationKind,
    pub points: Vec<BoundaryPoint>,
}

pub struct Probe {
    pub at: [f64; 2],
    pub regime: Regime,
    /// How many isolated equilibria there are, and how many of them are stable.
    pub equilibria: usize,
    pub stable: usize,
}

pub struct Chart {
    pub curves: Vec<BoundaryCurve>,
    pub probes: Vec<Probe>,
    pub warnings: Vec<String>,
}

/// The last two coordinates.
fn parameters(values: &[f64]) -> [f64; 2] {
    [values[values.len() - 2], values[values.len() - 1]]
}

fn distance(a: Shares, b: Shares) -> f64 {
    ((a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1])).sqrt()
}

/// The point of a step that is nearest to `target`.
fn foot([from, to]: [Shares; 2], target: Shares) -> Shares {
    let along = |end: Shares| (0..2).map(|k| (end[k] - from[k]) * (to[k] - from[k])).sum::<f64>();
    let share = if from == to { 0.0 } else { (along(target) / along(to)).clamp(0.0, 1.0) };
    [0, 1].map(|k| from[k] + share * (to[k] - from[k]))
}

fn is_at_edge(place: Shares) -> bool {
    place.iter().any(|share| share.min(1.0 - share) < MEETING)
}

fn meets(outline: &[Shares], target: Shares) -> bool {
    outline.windows(2).any(|step| distance(foot([step[0], step[1]], target), target) < MEETING)
}

impl Dynamics<'_> {
    /// The other parameters are at the baseline. An error comes with the number of the one that it is about.
    pub fn plane(
        &mut self,
        free: [Free; 2],
        locate: impl Fn(Diagnostic, usize) -> Diagnostic,
    ) -> Checked<Plane> {
        let problem = self.problem(&free).map_err(|error| locate(error, 0))?;
        let [first, second] =
            [0, 1].map(|k| self.along(&problem, k).map_err(|error| locate(error, k)));
        let (lines, model) = ([first?, second?], self.model);
        let moving = free.map(|own| model.parameters[own.index].id);
        let inputs: [&[Id]; 3] = [&problem.states, &moving, &[]];
        let (balances, entries) = self.rows(&problem.balances, inputs);
        let margins = switch_margins(&mut self.graph, &problem.balances);
        let excess = vec![self.graph.sub(problem.r0, Id::ONE)];
        let [jacobian, spectrum, switches, threshold] =
            [entries, problem.linear.arguments(), margins, excess]
                .map(|roots| self.rows(&roots, inputs).0);
        let others = self.others_unstable(&problem.linear, problem.frequency);
        let inputs = [&problem.states[..], &moving, &[problem.frequency]].concat();
        Ok(Plane {
            names: free.map(|own| model.parameters[own.index].name.clone()),
            axes: free.map(|own| own.axis),
            lines,
            uninfected: model.infection.as_ref().map(|infection| {
                let is_uninfected = |&k: &usize| !infection.infected.contains(&problem.core[k]);
                (0..problem.core.len()).filter(is_uninfected).collect()
            }),
            core: problem.core,
            balances,
            jacobian,
            spectrum,
            shape: problem.linear.shape,
            switches,
            threshold,
            others_unstable: Pipeline::new(&self.graph, &self.searches, &inputs, &[others]),
        })
    }
}

/// All that has been found so far.
struct Survey<'a> {
    plane: &'a Plane,
    followed: Vec<Followed<'a>>,
    /// The seeds that no curve could be started from, and the rest of what the lines found.
    scanned: Scan,
    /// Those of the core states and of the frequency, on each line that has them.
    scales: Vec<Vec<Scale>>,
}

impl Plane {
    /// What the pipelines take, from the coordinates of any curve.
    fn inputs(&self, values: &[f64]) -> Vec<f64> {
        let mut inputs = values[..values.len() - 2].to_vec();
        inputs.resize(self.core.len(), 0.0);
        inputs.extend(parameters(values));
        inputs
    }

    fn shares(&self, values: &[f64]) -> Shares {
        [0, 1].map(|k| self.axes[k].share(parameters(values)[k]))
    }

    fn grid(&self) -> Vec<Line> {
        let size = self.core.len().max(if self.lines[0].has_delays { STRIPS[0].1 + 1 } else { 0 });
        let strips = STRIPS.iter().find(|(_, most)| size <= *most).map_or(1, |(strips, _)| *strips);
        let inner = (0..strips).map(|k| (k as f64 + OFFSET) / strips as f64);
        let shares: Vec<f64> = inner.chain([INSET, 1.0 - INSET]).collect();
        let values =
            self.axes.map(|axis| Vec::from_iter(shares.iter().map(|&share| axis.value(share))));
        // Each crossing of two lines is probed once.
        let probed = |along: usize| if along == 0 { values[0].clone() } else { Vec::new() };
        let lines = |along: usize| {
            values[1 - along].iter().map(move |&held| Line { along, held, probed: probed(along) })
        };
        lines(0).chain(lines(1)).collect()
    }

    pub fn trace(&self) -> Chart {
        let scales = vec![Vec::new(); self.core.len() + 1];
        let mut survey =
            Survey { plane: self, followed: Vec::new(), scanned: Scan::default(), scales };
        let mut lines = self.grid();
        for _ in 0..=ROUNDS {
            survey.add(lines.par_iter().map(|line| self.scan(line)).collect());
            let through = |[a, b]: Shares| Line {
                along: 0,
                held: self.axes[1].value(b),
                probed: vec![self.axes[0].value(a)],
            };
            lines = survey
                .map()
                .unprobed(&survey.probes())
                .into_iter()
                .take(MOST_ADDED)
                .map(through)
                .collect();
            if lines.is_empty() {
                break;
            }
        }
        let (warnings, curves) = (survey.warnings(), survey.curves());
        Chart { curves, probes: survey.scanned.probes, warnings }
    }
}

impl Survey<'_> {
    fn space(&self, condition: &Condition) -> Space {
        let (plane, mut signed) = (self.plane, self.plane.lines[0].signs.signed.clone());
        match condition {
            Condition::Threshold => signed.clear(),
            Condition::Hopf => signed.push(false),
            Condition::Singular(_) | Condition::Crossing | Condition::Corner(_) => {}
        }
        let scales = self
            .scales
            .iter()
            .zip(&signed)
            .map(|(all, &signed)| Scale::merged(all.clone(), signed));
        Space { scales: scales.collect(), signed, axes: plane.axes.into() }
    }

    /// Follows each seed that lies on no curve yet.
    fn add(&mut self, scans: Vec<Scan>) {
        let (n, mut seeds) = (self.plane.core.len(), Vec::<Seed>::new());
        for scan in scans {
            self.scales.iter_mut().zip(scan.scales).for_each(|(all, own)| all.push(own));
            let hopf = scan.seeds.iter().filter(|seed| seed.condition == Condition::Hopf);
            self.scales[n].extend(hopf.map(|seed| Scale::new(seed.values[n], false)));
            seeds.extend(scan.seeds);
            self.scanned.probes.extend(scan.probes);
            self.scanned.lost.extend(scan.lost);
            self.scanned.crowded.extend(scan.crowded);
        }
        seeds.sort_by_key(|seed| std::cmp::Reverse(seed.absent.len()));
        for seed in seeds {
            match self.plane.start(&seed, self.space(&seed.condition)) {
                Some((_, point))
                    if self.followed.iter_mut().any(|known| known.takes(&seed, &point)) => {}
                Some(start) if self.followed.len() < MOST_CURVES => {
                    self.followed.push(Followed::new(self.plane, &seed, start));
                }
                Some(_) | None => self.scanned.seeds.push(seed),
            }
        }
    }

    fn outlines(&self) -> Vec<Vec<Shares>> {
        self.followed.iter().map(Followed::outline).collect()
    }

    fn map(&self) -> Map {
        Map::new(&self.outlines())
    }

    fn probes(&self) -> Vec<Shares> {
        self.scanned.probes.iter().map(|probe| self.plane.shares(&probe.at)).collect()
    }

    /// Each arc once, joined to those that follow it.
    fn curves(&mut self) -> Vec<BoundaryCurve> {
        let mut kept: Vec<(usize, Arc)> = Vec::new();
        for number in 0..self.followed.len() {
            let kind = self.followed[number].kind().name();
            let (mut arcs, first) = (self.followed[number].arcs(), kept.len());
            arcs.sort_by(|a, b| (b[1] - b[0]).total_cmp(&(a[1] - a[0])));
            for arc in arcs {
                let is_known = self.followed[number].samples(arc).into_iter().all(|sample| {
                    kept.iter().any(|&(other, arc)| {
                        let other = &mut self.followed[other];
                        other.kind().name() == kind && other.covers(arc, sample)
                    })
                });
                kept.extend((!is_known).then_some((number, arc)));
            }
            kept[first..].sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
        }
        let joined = kept.chunk_by(|a, b| a.0 == b.0 && a.1[1] == b.1[0]);
        let describe = |same: &[(usize, Arc)]| {
            self.followed[same[0].0].describe(&Vec::from_iter(same.iter().map(|&(_, arc)| arc)))
        };
        joined.map(describe).collect()
    }

    /// The middle one of these places, in words.
    fn near(&self, places: Vec<Shares>) -> Option<String> {
        let (place, Plane { names, axes, .. }) = (places.get(places.len() / 2)?, self.plane);
        let [a, b] =
            [0, 1].map(|k| format!("{} = {}", names[k], rounded(axes[k].value(place[k]), 4)));
        let is_spread = places.iter().any(|&other| distance(other, *place) > 0.05);
        Some(format!("near {a}, {b}{}", if is_spread { " and elsewhere" } else { "" }))
    }

    fn warnings(&self) -> Vec<String> {
        let (plane, outlines, map, places) =
            (self.plane, self.outlines(), self.map(), self.probes());
        let Scan { seeds, probes, lost, crowded, .. } = &self.scanned;
        let (mut unfollowed, mut escaped) = (Vec::new(), Vec::new());
        for (number, one) in self.followed.iter().enumerate() {
            for (end, runs_off) in one.loose_ends() {
                let mut others = outlines.iter().enumerate().filter(|(other, _)| *other != number);
                if !is_at_edge(end) && !others.any(|(_, outline)| meets(outline, end)) {
                    if runs_off { &mut escaped } else { &mut unfollowed }.push(end);
                }
            }
        }
        for seed in seeds {
            let (place, mut all) =
                (plane.shares(&seed.values), self.followed.iter().zip(&outlines));
            if !all.any(|(one, outline)| {
                one.kind().name() == seed.kind.name() && meets(outline, place)
            }) {
                unfollowed.push(place);
            }
        }
        let is_known = |k: usize| probes[k].regime != Regime::Undecided;
        let differ =
            |a: usize, b: usize| is_known(a) && is_known(b) && probes[a].regime != probes[b].regime;
        let undecided = (0..probes.len()).filter(|&k| !is_known(k)).map(|k| places[k]);
        let [lost, crowded] =
            [lost, crowded].map(|all| all.iter().map(|at| plane.shares(at)).collect());
        let found = [
            (unfollowed, "a curve of the boundary could not be followed {}, so it is incomplete"),
            (escaped, "a curve of the boundary ends {}, where its equilibrium grows without bound"),
            (
                lost,
                "a branch of equilibria could not be followed {}, so the boundary may be incomplete",
            ),
            (
                map.conflicts(&places, differ),
                "the regime changes {}, but no curve of the boundary was found there; a switch in the equations, or an equilibrium that runs off to infinity, can cause that",
            ),
            (
                undecided.chain(map.unprobed(&places)).collect(),
                "stability could not be decided {}, so a curve of the boundary may be missing",
            ),
            (
                crowded,
                "an equilibrium has too many unstable roots to count {}; it is unstable there, and its further Hopf curves are not listed",
            ),
        ];
        let said = found
            .into_iter()
            .filter_map(|(places, text)| Some(text.replace("{}", &self.near(places)?)));
        let empty = probes.iter().all(|probe| probe.regime == Regime::NoEquilibrium).then(|| {
            "no isolated equilibrium was found in the plane, so the boundary is empty".to_owned()
        });
        said.chain(empty).collect()
    }
}
