//! One line across the plane, as a diagram along one parameter. Its bifurcations are the seeds of the
//! curves, and its branches tell the regime at each point.

use std::ops::ControlFlow;

use super::condition::Condition;
use super::regime::{Regime, Verdict};
use super::{Plane, Probe};
use crate::dynamics::continuation::branch::End;
use crate::dynamics::continuation::crossings::SINGULAR;
use crate::dynamics::continuation::rows::Equations;
use crate::dynamics::continuation::space::Scale;
use crate::dynamics::continuation::{
    BifurcationKind, Continuation, Event, Explored, Passage, assembly,
};
use crate::dynamics::numeric::{
    changes_sign, grid, nearer_end, refine_root, scale_by_matching, visit_roots,
};
use crate::dynamics::stability::RootCount;

/// R0 is sought on so many cells of a line, and is on neither side of 1 if it is this close.
const CELLS: usize = 100;
const ROUNDING: f64 = 1e-12;
/// A point within this share of an axis from its end is at that end.
const AT_END: f64 = 1e-9;

#[derive(Clone)]
pub struct Line {
    /// The number of the parameter that moves, and the value of the other.
    pub along: usize,
    pub held: f64,
    /// The values at which the regime is wanted.
    pub probed: Vec<f64>,
}

/// A point of a curve, in that curve's coordinates.
pub struct Seed {
    pub kind: BifurcationKind,
    pub condition: Condition,
    pub absent: Vec<usize>,
    pub values: Vec<f64>,
    /// The tangent of the branch that it lies on.
    pub branch: Vec<f64>,
    /// The number of the parameter that its line holds.
    pub held: usize,
}

#[derive(Default)]
pub struct Scan {
    pub seeds: Vec<Seed>,
    pub probes: Vec<Probe>,
    /// Of the core states.
    pub scales: Vec<Scale>,
    /// Where a branch was lost or the work ran out, and where roots were too many to count.
    pub lost: Vec<[f64; 2]>,
    pub crowded: Vec<[f64; 2]>,
}

impl Line {
    /// The two parameters in their order.
    fn pair(&self, moving: f64, held: f64) -> [f64; 2] {
        if self.along == 0 { [moving, held] } else { [held, moving] }
    }

    fn at(&self, value: f64) -> [f64; 2] {
        self.pair(value, self.held)
    }
}

impl Continuation {
    /// Whether the infection-free state is one of a continuum of equilibria. Branches are then found only
    /// at the ends of that, which say nothing of a run.
    fn has_continuum(&self, uninfected: &[usize]) -> bool {
        let (n, value) = (self.size, self.axis.value(super::OFFSET));
        let mut starts = self.worker(&self.pipelines.starts);
        let values = [&starts.run(&[vec![0.0; n], vec![value]].concat())[..n], &[value]].concat();
        let mut curve =
            self.curve(self.sizes.iter().map(|&size| Scale::new(size, false)).collect());
        let linear = curve.linearize(&values);
        let is_at_rest =
            (0..n).all(|k| linear.residual[k].abs() <= ROUNDING * linear.term_sizes[k]);
        let mut jacobian = curve.jacobian(&values).block(uninfected);
        let is_regular = scale_by_matching(&mut jacobian).is_some()
            && jacobian.factor()
            && jacobian.smallest_pivot() > SINGULAR;
        is_at_rest && !is_regular
    }
}

impl Explored<'_> {
    fn verdict(
        &mut self,
        core: &[usize],
        number: usize,
        [from, to]: [(f64, f64); 2],
        value: f64,
    ) -> Verdict {
        let one = &self.traced[number];
        let (points, survey, k) = (&one.branch.points, &one.survey, from.0 as usize);
        let is_eventful =
            one.passages.iter().any(|passage| (k as f64..=k as f64 + 1.0).contains(&passage.place));
        let (mut point, counts) = (points[k].clone(), &survey.root_counts[k..=k + 1]);
        let count: Option<RootCount> = match *counts {
            [None, None] => None,
            [Some(a), Some(b)] if a.unstable == b.unstable && !is_eventful => {
                Some(RootCount { damping: a.damping.max(b.damping), ..a })
            }
            _ => {
                let mut miss = |place: f64| self.curve.at(points, place).value() - value;
                let [from, to] = [from, to].map(|(place, own)| (place, own - value));
                let place = nearer_end(refine_root(&mut miss, from, to)).0;
                point = self.curve.at(points, place);
                Some(self.spectra.root_count(&point))
            }
        };
        let mut absent: Vec<usize> = point.absent.iter().map(|&k| core[k]).collect();
        absent.sort_unstable();
        Verdict {
            unstable: count.map_or(survey.growth_rates[k].abs(), |count| count.unstable),
            is_neutral: count.is_some_and(RootCount::is_on_axis),
            absent,
            is_invaded: self.curve.is_invaded(&point),
        }
    }

    /// For each branch, the places of its points and passages, with the parameter there.
    fn knots(&self) -> Vec<Vec<(f64, f64)>> {
        let knots = self.traced.iter().map(|one| {
            let points = (0..).map(f64::from).zip(&one.branch.points);
            let passages = one.passages.iter().map(|passage| (passage.place, &passage.point));
            let mut knots =
                Vec::from_iter(points.chain(passages).map(|(at, point)| (at, point.value())));
            knots.sort_by(|a, b| a.0.total_cmp(&b.0));
            knots.dedup_by_key(|knot| knot.0);
            knots
        });
        knots.collect()
    }
}

impl Plane {
    /// The switch whose two sides are nearest to equal.
    fn nearest_switch(&self, inputs: &[f64]) -> Option<usize> {
        let mut reader = self.switches.reader(0, &[]);
        let margins = reader.linearize(inputs);
        let mut reaches = margins.term_sizes.to_vec();
        margins.entries().for_each(|((row, k), slope)| {
            reaches[row] += (slope * self.lines[0].sizes.get(k).unwrap_or(&0.0)).abs()
        });
        let gap = |k: &usize| margins.residual[*k].abs() / reaches[*k];
        (0..reaches.len()).filter(|k| !gap(k).is_nan()).min_by(|a, b| gap(a).total_cmp(&gap(b)))
    }

    fn seed(
        &self,
        line: &Line,
        kind: BifurcationKind,
        passage: &Passage,
        is_at_corner: bool,
    ) -> Seed {
        let (Passage { point, event, .. }, n) = (passage, self.core.len());
        let mut values = [&point.values[..n], &line.at(point.value())].concat();
        let mut branch = [&point.tangent[..n], &line.pair(point.tangent[n], 0.0)].concat();
        let condition = match event {
            Event::Hopf { frequency, .. } => {
                values.insert(n, *frequency);
                branch.insert(n, 0.0);
                Condition::Hopf
            }
            Event::Departure { group, .. } => Condition::Singular(group.clone()),
            Event::Crossing => Condition::Crossing,
            Event::Turn { .. } => {
                match is_at_corner.then(|| self.nearest_switch(&values)).flatten() {
                    Some(switch) => Condition::Corner(switch),
                    None => {
                        Condition::Singular((0..n).filter(|k| !point.absent.contains(k)).collect())
                    }
                }
            }
        };
        Seed { kind, condition, absent: point.absent.clone(), values, branch, held: 1 - line.along }
    }

    /// The values that a line asks for, and one in each stretch between the seeds on it.
    fn probed(&self, line: &Line, seeds: &[Seed]) -> Vec<f64> {
        let axis = self.axes[line.along];
        let cuts = seeds.iter().map(|seed| axis.share(super::parameters(&seed.values)[line.along]));
        let mut cuts: Vec<f64> = cuts.chain([0.0, 1.0]).collect();
        cuts.sort_by(f64::total_cmp);
        let wide = cuts.windows(2).filter(|ends| ends[1] - ends[0] > super::MEETING);
        let middles = wide.map(|ends| axis.value(ends[0].midpoint(ends[1])));
        let mut values: Vec<f64> = middles.chain(line.probed.iter().copied()).collect();
        values.sort_by(f64::total_cmp);
        values
    }

    /// Where no equilibrium is isolated, as in a model without births, R0 still cuts the plane.
    fn scan_threshold(&self, line: &Line) -> Scan {
        let (mut reader, [low, high]) = (self.threshold.reader(0, &[]), self.axes[line.along].0);
        let mut excess = |value: f64| reader.linearize(&self.inputs(&line.at(value))).residual[0];
        let mut roots = Vec::new();
        let _ = visit_roots::<()>(&mut excess, grid(low, high, CELLS), |bracket| {
            roots.push(nearer_end(bracket).0);
            ControlFlow::Continue(())
        });
        roots.retain(|&root| changes_sign(&mut excess, root, high - low, ROUNDING));
        let seed = |value: f64| Seed {
            kind: BifurcationKind::Transcritical { forward: None },
            condition: Condition::Threshold,
            absent: Vec::new(),
            values: line.at(value).into(),
            branch: line.pair(1.0, 0.0).into(),
            held: 1 - line.along,
        };
        let seeds: Vec<Seed> = roots.into_iter().map(seed).collect();
        let probe = |value: f64| {
            let regime = match excess(value) {
                excess if excess.is_nan() => Regime::NoEquilibrium,
                excess => Regime::Threshold { is_above: excess > 0.0 },
            };
            Probe { at: line.at(value), regime, equilibria: 0, stable: 0 }
        };
        let probes = self.probed(line, &seeds).into_iter().map(probe).collect();
        Scan { seeds, probes, ..Scan::default() }
    }

    pub(super) fn scan(&self, line: &Line) -> Scan {
        let problem = Continuation { held: vec![line.held], ..self.lines[line.along].clone() };
        if self.uninfected.as_ref().is_some_and(|own| problem.has_continuum(own)) {
            return self.scan_threshold(line);
        }
        let mut explored = problem.explore(false);
        if explored.traced.is_empty() {
            return self.scan_threshold(line);
        }
        let Explored { curve, traced, is_cut_short, .. } = &explored;
        let mut scan = Scan { scales: curve.space.scales.clone(), ..Scan::default() };
        for (kind, (branch, passage)) in assembly::named(curve, traced) {
            let is_at_corner = curve.is_at_corner(&traced[branch].branch.points, passage.place);
            scan.seeds.push(self.seed(line, kind, passage, is_at_corner));
        }
        // What happens at the very end of a range is the model's degeneracy there, and cuts nothing.
        let is_inside =
            |seed: &Seed| (AT_END..1.0 - AT_END).contains(&self.shares(&seed.values)[line.along]);
        scan.seeds.retain(is_inside);
        for one in traced {
            let lost = one.branch.end_points().into_iter().filter(|(end, _)| **end == End::Lost);
            scan.lost.extend(lost.map(|(_, point)| line.at(point.value())));
            let is_crowded = |&k: &usize| {
                one.survey.root_counts[k].is_none() && one.survey.growth_rates[k] > 0.0
            };
            let crowded = one.shown(curve).find(is_crowded);
            scan.crowded.extend(crowded.map(|k| line.at(one.branch.points[k].value())));
        }
        scan.lost.extend(is_cut_short.then(|| line.at(self.axes[line.along].value(0.5))));
        let knots = explored.knots();
        for value in self.probed(line, &scan.seeds) {
            let mut all = Vec::new();
            for (number, knots) in knots.iter().enumerate() {
                for ends in
                    knots.windows(2).filter(|ends| (ends[0].1 < value) != (ends[1].1 < value))
                {
                    all.push(explored.verdict(&self.core, number, [ends[0], ends[1]], value));
                }
            }
            let stable = all.iter().filter(|one| one.unstable == 0.0 && !one.is_neutral).count();
            let (at, regime) = (line.at(value), Regime::of(&all));
            scan.probes.push(Probe { at, regime, equilibria: all.len(), stable });
        }
        scan
    }
}
