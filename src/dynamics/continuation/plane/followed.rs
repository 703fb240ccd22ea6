//! A curve that has been followed from a seed, and its points as they are listed.
//!
//! Mirror-image equilibria have their bifurcations at the same parameters, and one curve may run through
//! both, turning back in the plane where they meet. So a curve is cut into *arcs* wherever it turns back,
//! and an arc that lies on an earlier one is left out.

use super::condition::{Condition, Extended};
use super::line::Seed;
use super::map::Shares;
use super::{BoundaryCurve, BoundaryPoint, Landmark, MEETING, Plane, distance, foot, parameters};
use crate::dynamics::continuation::branch::{Branch, End};
use crate::dynamics::continuation::curve::{Curve, Point};
use crate::dynamics::continuation::space::Space;
use crate::dynamics::continuation::spectra::{CROWDED, sparingly};
use crate::dynamics::continuation::{BifurcationKind, Criticality};
use crate::dynamics::numeric::{nearer_end, refine_root};
use crate::dynamics::pipeline::Worker;

/// No step is longer than the first share of its curve. Points are listed once they are the second
/// share of it apart, or that share of an axis.
const SPACING: [f64; 2] = [1.0 / 24.0, 1.0 / 250.0];
/// Points this close in the plane and in their frequency are one.
const SAME: f64 = 1e-7;
/// At a cusp the parameters move at less than this share of the curve's speed, and at a zero of the
/// Lyapunov coefficient that is less than this share of its values around.
const STANDSTILL: f64 = 1e-6;

/// The end of an arc is sought at these shares of a step from it.
const BESIDE: [f64; 4] = [0.0, 1e-4, 1e-3, 1e-2];

/// A stretch of a curve, from one place to another.
pub type Arc = [f64; 2];

pub struct Followed<'a> {
    plane: &'a Plane,
    curve: Curve<'a>,
    condition: Condition,
    branch: Branch,
    /// Those of the seeds on it. One of them may lie where the kind is degenerate.
    kinds: Vec<BifurcationKind>,
}

/// A point that is listed, with its place.
struct Listed {
    place: f64,
    point: Point,
    landmark: Option<Landmark>,
}

impl Plane {
    /// The curve of a seed, and the seed on it.
    pub(super) fn start(&self, seed: &Seed, space: Space) -> Option<(Curve<'_>, Point)> {
        let equations = Extended::new(self, seed.condition.clone(), &seed.absent, space.clone());
        let mut curve = Curve::new(space, equations.with_multiplicity(&seed.values, &seed.branch));
        let normal = curve.axis(&seed.values, curve.space.size() + seed.held);
        let point = curve.correct(seed.values.clone(), &seed.absent, &normal)?;
        let has_stayed = distance(self.shares(&point.values), self.shares(&seed.values)) < MEETING;
        (has_stayed && curve.space.contains(&point.values)).then_some((curve, point))
    }
}

impl<'a> Followed<'a> {
    pub fn new(plane: &'a Plane, seed: &Seed, (mut curve, start): (Curve<'a>, Point)) -> Self {
        let (branch, condition) = (curve.branch(start), seed.condition.clone());
        Self { plane, curve, condition, branch, kinds: vec![seed.kind] }
    }

    /// Whether a seed lies on it, which then has a say in its kind.
    pub fn takes(&mut self, seed: &Seed, point: &Point) -> bool {
        let is_on = seed.condition == self.condition
            && self.curve.passes_through(&self.branch.points, point);
        self.kinds.extend(is_on.then_some(seed.kind));
        is_on
    }

    pub fn kind(&self) -> BifurcationKind {
        let votes = |kind: &&BifurcationKind| {
            self.kinds.iter().filter(|own| own.name() == kind.name()).count()
        };
        *self.kinds.iter().max_by_key(votes).unwrap_or(&self.kinds[0])
    }

    /// The ends at which it was not seen to stop, and whether a state runs off there.
    pub fn loose_ends(&self) -> impl Iterator<Item = (Shares, bool)> {
        self.branch.end_points().into_iter().filter_map(|(end, point)| match end {
            End::Lost | End::Escaped => {
                Some((self.plane.shares(&point.values), *end == End::Escaped))
            }
            End::Reached | End::Face(_) => None,
        })
    }

    pub fn outline(&self) -> Vec<Shares> {
        self.branch.points.iter().map(|point| self.plane.shares(&point.values)).collect()
    }

    fn at(&mut self, place: f64) -> Point {
        self.curve.at(&self.branch.points, place)
    }

    fn frequency(&self, point: &Point) -> f64 {
        if self.condition == Condition::Hopf { point.values[self.plane.core.len()] } else { 0.0 }
    }

    /// The parameters' part of the tangent, in their units.
    fn heading(&self, point: &Point) -> [f64; 2] {
        let (tangent, units) =
            (parameters(&point.tangent), parameters(&self.curve.units(&point.values)));
        [0, 1].map(|k| tangent[k] / units[k])
    }

    /// The place within a step at which `value` changes its sign.
    fn root(&mut self, [from, to]: Arc, mut value: impl FnMut(&Self, &Point) -> f64) -> f64 {
        let mut at = |place: f64| {
            let point = self.at(place - 1.0);
            value(self, &point)
        };
        // Places count from 1 here, so that the search ends at the rounding of a step even in the first.
        let [a, b] = [from + 1.0, to + 1.0].map(|place| (place, at(place)));
        let is_bracket = (a.1 < 0.0) != (b.1 < 0.0);
        nearer_end(if is_bracket { refine_root(&mut at, a, b) } else { [a, b] }).0 - 1.0
    }

    pub fn arcs(&mut self) -> Vec<Arc> {
        let points = &self.branch.points;
        let headings = points.iter().map(|point| (self.heading(point), point.noise)).enumerate();
        let clear = headings.filter(|(_, (heading, noise))| distance(*heading, [0.0; 2]) > *noise);
        let clear: Vec<(f64, [f64; 2])> =
            clear.map(|(k, (heading, _))| (k as f64, heading)).collect();
        let (mut cuts, last) = (vec![0.0], (points.len() - 1) as f64);
        for pair in clear.windows(2) {
            let onwards = |[a, b]: [f64; 2]| a * pair[0].1[0] + b * pair[0].1[1];
            if onwards(pair[1].1) < 0.0 {
                cuts.push(
                    self.root([pair[0].0, pair[1].0], |own, point| onwards(own.heading(point))),
                );
            }
        }
        cuts.push(last);
        cuts.windows(2).map(|ends| [ends[0], ends[1]]).filter(|[from, to]| from < to).collect()
    }

    /// The ends of an arc, and the whole places between them.
    fn places([from, to]: Arc) -> Vec<f64> {
        let whole = (from as usize + 1..to.ceil() as usize).map(|k| k as f64);
        [from].into_iter().chain(whole).chain([to]).collect()
    }

    /// Some points spread over an arc, each with its frequency.
    pub fn samples(&mut self, [from, to]: Arc) -> Vec<(Shares, f64)> {
        let sample = |share: f64| {
            let point = self.at(from + share * (to - from));
            (self.plane.shares(&point.values), self.frequency(&point))
        };
        [0.47, 0.03, 0.26, 0.71, 0.97].map(sample).into()
    }

    /// Whether an arc passes through a point of the plane with this frequency.
    pub fn covers(&mut self, arc: Arc, (target, frequency): (Shares, f64)) -> bool {
        Self::places(arc).windows(2).any(|step| {
            let [from, to] =
                [step[0], step[1]].map(|place| self.plane.shares(&self.at(place).values));
            if distance(foot([from, to], target), target) > MEETING {
                return false;
            }
            let place = self.root([step[0], step[1]], |own, point| {
                let here = own.plane.shares(&point.values);
                (0..2).map(|k| (here[k] - target[k]) * (to[k] - from[k])).sum()
            });
            let point = self.at(place);
            distance(self.plane.shares(&point.values), target) < SAME
                && (self.frequency(&point) - frequency).abs() <= MEETING * frequency
        })
    }

    /// What is special about the place at which an arc ends. It is `within` the curve as it is listed, or
    /// at one of its ends.
    fn landmark(&self, place: f64, point: &Point, within: bool) -> Option<Landmark> {
        let last = (self.branch.points.len() - 1) as f64;
        if 0.0 < place && place < last {
            let stands_still = distance(self.heading(point), [0.0; 2]) < STANDSTILL;
            let is_cusp = stands_still && self.kind() == BifurcationKind::Fold;
            return if within {
                is_cusp.then_some(Landmark::Cusp)
            } else {
                Some(Landmark::Junction)
            };
        }
        match &self.branch.ends[usize::from(place > 0.0)] {
            // Populations and frequencies also vanish with a rate, at the end of its range.
            _ if super::is_at_edge(self.plane.shares(&point.values)) => None,
            End::Face(vanishing) if *vanishing == [self.plane.core.len()] => {
                Some(Landmark::BogdanovTakens)
            }
            End::Face(_) => Some(Landmark::Junction),
            End::Reached | End::Escaped | End::Lost => None,
        }
    }

    /// The points of consecutive arcs, neither crowded nor sparse in the plane.
    fn listed(&mut self, arcs: &[Arc]) -> Vec<Listed> {
        let mut places: Vec<f64> = arcs.iter().flat_map(|&arc| Self::places(arc)).collect();
        places.dedup();
        let shares: Vec<Shares> =
            places.iter().map(|&at| self.plane.shares(&self.at(at).values)).collect();
        let lengths: Vec<f64> = shares.windows(2).map(|step| distance(step[0], step[1])).collect();
        let length: f64 = lengths.iter().sum();
        let mut finer = vec![places[0]];
        for (step, own) in places.windows(2).zip(lengths) {
            let parts = (own / (SPACING[0] * length)).ceil() as usize;
            finer.extend(
                (1..parts).map(|k| step[0] + (step[1] - step[0]) * k as f64 / parts as f64),
            );
            finer.push(step[1]);
        }
        let (ends, mut listed) = ([arcs[0][0], arcs[arcs.len() - 1][1]], Vec::<Listed>::new());
        for place in finer {
            let point = self.at(place);
            if arcs.as_flattened().contains(&place) {
                let landmark = self.landmark(place, &point, !ends.contains(&place));
                // Where mirror images meet, the equations are singular. The parameters stand still there.
                let inwards = if place == ends[0] { 1.0 } else { -1.0 };
                let mut nearby = BESIDE.into_iter().map(|by| self.at(place + inwards * by));
                let point = nearby.find(|own| own.orientation != 0.0).unwrap_or(point);
                listed.push(Listed { place, point, landmark });
            } else if let Some(last) = listed.last() {
                let [here, before] =
                    [&point, &last.point].map(|own| self.plane.shares(&own.values));
                // A point that Newton's method did not reach is only interpolated, and has no orientation.
                if distance(here, before) >= SPACING[1] * length.min(1.0)
                    && point.orientation != 0.0
                {
                    listed.push(Listed { place, point, landmark: None });
                }
            }
        }
        listed
    }

    /// Runs a pipeline that takes the frequency after the states and the parameters.
    fn read(&self, worker: &mut Worker<'_>, point: &Point) -> f64 {
        let inputs = self.plane.inputs(&self.curve.space.tidied(&point.values));
        worker.run(&[&inputs[..], &[self.frequency(point)]].concat())[0]
    }

    /// The first Lyapunov coefficient at each point that is `due`, and the points between them where it is 0.
    fn lyapunov(&mut self, listed: &[Listed], due: &[bool]) -> (Vec<f64>, Vec<(usize, Listed)>) {
        let mut worker = self.plane.lines[0].pipelines.lyapunov.worker();
        let value = |(own, &due): (&Listed, &bool)| {
            if due { self.read(&mut worker, &own.point) } else { f64::NAN }
        };
        let (values, mut zeros): (Vec<f64>, _) =
            (listed.iter().zip(due).map(value).collect(), Vec::new());
        for k in (1..listed.len())
            .filter(|&k| values[k - 1] * values[k].signum() < 0.0 && values[k] != 0.0)
        {
            let step = [listed[k - 1].place, listed[k].place];
            let place = self.root(step, |own, point| own.read(&mut worker, point));
            let point = self.at(place);
            // It also changes its sign through a pole, where another root passes 0.
            if self.read(&mut worker, &point).abs()
                <= STANDSTILL * (values[k] - values[k - 1]).abs()
            {
                zeros.push((k, Listed { place, point, landmark: Some(Landmark::Bautin) }));
            }
        }
        (values, zeros)
    }

    /// Consecutive arcs as one curve.
    pub fn describe(&mut self, arcs: &[Arc]) -> BoundaryCurve {
        let (plane, listed) = (self.plane, self.listed(arcs));
        let (mut others, has_states) =
            (plane.others_unstable.worker(), self.condition != Condition::Threshold);
        let is_costly =
            |count: f64| plane.lines[0].has_delays && (count > CROWDED || count.is_nan());
        let count =
            |k: usize| if has_states { self.read(&mut others, &listed[k].point) } else { 0.0 };
        let counts = sparingly(listed.len(), count, is_costly);
        let is_due =
            |count: &Option<f64>| self.condition == Condition::Hopf && !count.is_none_or(is_costly);
        let due: Vec<bool> = counts.iter().map(is_due).collect();
        let (lyapunov, zeros) = self.lyapunov(&listed, &due);

        let mut description = plane.lines[0].pipelines.description.worker();
        let mut describe = |own: &Listed, count: Option<f64>, lyapunov: f64| {
            let values = self.curve.space.tidied(&own.point.values);
            let numbers = description.run(&plane.inputs(&values));
            BoundaryPoint {
                at: parameters(&values),
                frequency: Some(self.frequency(&own.point))
                    .filter(|&own| own > 0.0)
                    .unwrap_or(f64::NAN),
                criticality: Criticality::of(lyapunov),
                bounds_stability: count.filter(|count| !count.is_nan()).map(|count| count == 0.0),
                landmark: own.landmark,
                r0: numbers[0],
                states: numbers[1..]
                    .iter()
                    .map(|&x| if has_states { x } else { f64::NAN })
                    .collect(),
            }
        };
        let mut points: Vec<BoundaryPoint> =
            (0..listed.len()).map(|k| describe(&listed[k], counts[k], lyapunov[k])).collect();
        zeros.iter().rev().for_each(|(k, zero)| points.insert(*k, describe(zero, counts[*k], 0.0)));
        let [first, last] = [0, points.len() - 1].map(|k| points[k].at);
        if last < first {
            points.reverse();
        }
        BoundaryCurve { kind: self.kind(), points }
    }
}
