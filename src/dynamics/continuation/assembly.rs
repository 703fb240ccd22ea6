//! From what each branch found to one diagram.
//!
//! A point is named by all the branches that pass through it. If each of them turns back, it is a
//! fold; if none does, it is transcritical; and if one goes straight on while another turns, it is a
//! pitchfork.

use std::ops::Range;

use super::branch::{End, VANISHING};
use super::check::warnings;
use super::curve::{Curve, Point};
use super::spectra::Spectra;
use super::{
    Bifurcation, BifurcationKind, BranchPoint, Continuation, Criticality, Diagram, Event, Passage,
    Traced,
};
use crate::dynamics::pipeline::Worker;

/// Passages this close are at one point. Where branches cross, they are located less accurately.
const SAME_POINT: f64 = 1e-7;
const SAME_CROSSING: f64 = 1e-4;
/// A branch passes such a point once if its passages are within so many steps.
const SAME_PASS: f64 = 4.0;
/// A branch that ends at a face is joined to a point of that face within this distance.
const JOIN: f64 = 1e-2;
/// Towards a face, points are listed down to this share of the usual size, and on a branch that runs
/// off up to this multiple. Beyond that they would show nothing, or hide the rest of a figure.
const SHOWN: [f64; 2] = [1e-6, 1e2];

/// A passage, and the number of its branch.
type Found<'a> = (usize, &'a Passage);

fn is_hopf(passage: &Passage) -> bool {
    matches!(passage.event, Event::Hopf { .. })
}

/// The passages in groups that are at one point.
fn gather<'a>(curve: &Curve<'_>, traced: &'a [Traced]) -> Vec<Vec<Found<'a>>> {
    let mut groups: Vec<Vec<Found<'a>>> = Vec::new();
    let all = traced
        .iter()
        .enumerate()
        .flat_map(|(k, one)| one.passages.iter().map(move |passage| (k, passage)));
    let mut all: Vec<Found<'a>> = all.collect();
    // Crossings come first, since the turns gather around them.
    all.sort_by_key(|(_, passage)| !matches!(passage.event, Event::Crossing));
    for (branch, passage) in all {
        let is_here = |group: &&mut Vec<Found<'a>>| {
            let first = group[0].1;
            let radius =
                if matches!(first.event, Event::Crossing) { SAME_CROSSING } else { SAME_POINT };
            is_hopf(first) == is_hopf(passage)
                && curve.distance(&first.point.values, &passage.point.values) < radius
        };
        match groups.iter_mut().find(is_here) {
            Some(group) => group.push((branch, passage)),
            None => groups.push(vec![(branch, passage)]),
        }
    }
    groups
}

/// What a group of passages is, and the passage that places it best.
fn name<'a>(
    group: &[Found<'a>],
    mut gains_above: impl FnMut(Found<'_>) -> Option<bool>,
) -> (BifurcationKind, Found<'a>) {
    let side = |&(_, passage): &Found<'_>| match passage.event {
        Event::Turn { above } => Some(above),
        Event::Crossing | Event::Departure { .. } | Event::Hopf { .. } => None,
    };
    let turns_too = |&(branch, passage): &Found<'_>| {
        group.iter().any(|other| {
            other.0 == branch
                && side(other).is_some()
                && (other.1.place - passage.place).abs() < SAME_PASS
        })
    };
    let Some(&(branch, straight)) = group.iter().find(|found| !turns_too(found)) else {
        return (
            BifurcationKind::Fold,
            *group.iter().find(|found| side(found).is_some()).unwrap_or(&group[0]),
        );
    };
    let kind = match (&straight.event, group.iter().find_map(side)) {
        (&Event::Hopf { destabilizing, .. }, _) => BifurcationKind::Hopf { destabilizing },
        (&Event::Departure { turns: true, forward, .. }, _) => {
            BifurcationKind::Pitchfork { forward }
        }
        (&Event::Departure { turns: false, forward, .. }, _) => {
            BifurcationKind::Transcritical { forward }
        }
        (Event::Crossing | Event::Turn { .. }, None) => {
            BifurcationKind::Transcritical { forward: None }
        }
        (Event::Crossing | Event::Turn { .. }, Some(above)) => BifurcationKind::Pitchfork {
            forward: gains_above((branch, straight)).map(|gains| gains == above),
        },
    };
    (kind, (branch, straight))
}

/// Each point at which something happens, with the branch and the passage that place it best. The kinds
/// may lack their direction.
pub fn named<'a>(curve: &Curve<'_>, traced: &'a [Traced]) -> Vec<(BifurcationKind, Found<'a>)> {
    gather(curve, traced).iter().map(|group| name(group, |_| None)).collect()
}

impl Traced {
    /// Whether the branch only shows how a constant harvest would take a population below 0.
    pub(super) fn is_artefact(&self) -> bool {
        let points = &self.branch.points;
        let is_negative =
            |point: &Point| point.values[..point.values.len() - 1].iter().any(|&x| x < 0.0);
        points.len() > 2
            && (1..points.len() - 1)
                .all(|k| is_negative(&points[k]) && self.survey.decays(points, k) != Some(true))
    }

    /// The numbers of the points that are listed.
    pub(super) fn shown(&self, curve: &Curve<'_>) -> Range<usize> {
        let points = &self.branch.points;
        let is_shown = |end: &End, k: usize| {
            let share =
                |state: usize| points[k].values[state].abs() / curve.space.scales[state].usual;
            match end {
                End::Face(vanishing) => vanishing.iter().any(|&state| share(state) >= SHOWN[0]),
                End::Escaped => (0..curve.space.scales.len()).all(|state| share(state) <= SHOWN[1]),
                End::Reached | End::Lost => true,
            }
        };
        let first = (0..points.len()).find(|&k| is_shown(&self.branch.ends[0], k)).unwrap_or(0);
        let last = (first..points.len())
            .rfind(|&k| is_shown(&self.branch.ends[1], k))
            .unwrap_or(points.len() - 1);
        let places = || self.passages.iter().map(|passage| passage.place as usize);
        places().map(|k| k.saturating_sub(2)).fold(first, usize::min)
            ..places().map(|k| k + 3).fold(last, usize::max).min(points.len() - 1) + 1
    }
}

/// The point at which a branch that ends at a face meets the branch in that face.
fn junction<'a, 'b>(
    curve: &Curve<'_>,
    end: (&End, &Point),
    named: &'a [Named<'b>],
) -> Option<&'a Named<'b>> {
    let (End::Face(_), near) = end else { return None };
    let distance = |named: &Named<'_>| {
        let (point, mut values) = (&named.passage.point, near.values.clone());
        let is_small = |&&k: &&usize| near.values[k] < VANISHING * curve.space.scales[k].usual;
        point.absent.iter().filter(is_small).for_each(|&k| values[k] = 0.0);
        curve.distance(&point.values, &values)
    };
    (named.iter())
        .filter(|named| named.passage.point.absent.len() > near.absent.len())
        .filter(|named| !is_hopf(named.passage) && distance(named) < JOIN)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
}

/// A point of the diagram.
struct Named<'a> {
    /// The passage that places it, and all that are there.
    passage: &'a Passage,
    group: Vec<Found<'a>>,
    bifurcation: Bifurcation,
}

struct Writer<'a, 'b> {
    problem: &'b Continuation,
    curve: &'a mut Curve<'b>,
    spectra: &'a mut Spectra<'b>,
    description: Worker<'b>,
    traced: &'a [Traced],
}

impl<'a> Writer<'a, '_> {
    fn describe(&mut self, point: &Point, growth_rate: f64, is_stable: bool) -> BranchPoint {
        let values = self.curve.space.tidied(&point.values);
        let numbers = self.description.run(&values);
        BranchPoint {
            value: values[self.problem.size],
            r0: numbers[0],
            states: numbers[1..].to_vec(),
            growth_rate,
            stable: (!growth_rate.is_nan()).then_some(is_stable),
        }
    }

    /// Whether a branch has more unstable roots above a passage than below.
    fn gains_above(&mut self, (branch, passage): Found<'_>) -> Option<bool> {
        let [before, after] = [-1.0, 1.0].map(|side| {
            let point = self.curve.at(&self.traced[branch].branch.points, passage.place + side);
            self.spectra.root_count(&point).unstable
        });
        ((after - before).abs() > 0.0).then_some((after > before) == (passage.point.speed > 0.0))
    }

    fn point(&mut self, group: Vec<Found<'a>>) -> Named<'a> {
        let (kind, (_, passage)) = name(&group, |found| self.gains_above(found));
        let frequency = match passage.event {
            Event::Hopf { frequency, .. } => frequency,
            Event::Turn { .. } | Event::Crossing | Event::Departure { .. } => f64::NAN,
        };
        let growth_rate = self.spectra.growth_rate(&passage.point);
        let point = self.describe(&passage.point, growth_rate, false);
        let values = self.curve.space.tidied(&passage.point.values);
        let inputs = [&values[..], &self.problem.held, &[frequency]].concat();
        let criticality = Criticality::of(self.problem.pipelines.lyapunov.worker().run(&inputs)[0]);
        Named { passage, group, bifurcation: Bifurcation { kind, frequency, criticality, point } }
    }

    /// The rows of one branch, with the points that it passes or ends at.
    fn rows(&mut self, number: usize, named: &[Named<'_>]) -> Vec<BranchPoint> {
        let one = &self.traced[number];
        let (points, survey) = (&one.branch.points, &one.survey);
        let mut rows = Vec::new();
        for k in one.shown(self.curve) {
            let is_stable = survey.decays(points, k) == Some(true);
            rows.push((k as f64, self.describe(&points[k], survey.growth_rates[k], is_stable)));
        }
        for Named { group, bifurcation, .. } in named {
            let own = group.iter().filter(|(branch, _)| *branch == number);
            let mut places: Vec<f64> = own.map(|(_, passage)| passage.place).collect();
            places.sort_by(f64::total_cmp);
            places.dedup_by(|a, b| *a - *b < SAME_PASS);
            rows.extend(places.into_iter().map(|place| (place, bifurcation.point.clone())));
        }
        for (end, place) in one.branch.end_points().into_iter().zip([-1.0, f64::INFINITY]) {
            let joined = junction(self.curve, end, named);
            rows.extend(joined.map(|named| (place, named.bifurcation.point.clone())));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        rows.into_iter().map(|(_, row)| row).collect()
    }
}

pub fn assemble<'a>(
    problem: &'a Continuation,
    curve: &mut Curve<'a>,
    spectra: &mut Spectra<'a>,
    traced: &[Traced],
) -> Diagram {
    let (groups, warnings) = (gather(curve, traced), warnings(curve, traced));
    let description = problem.worker(&problem.pipelines.description);
    let mut writer = Writer { problem, curve, spectra, description, traced };
    let mut named: Vec<Named<'_>> = groups.into_iter().map(|group| writer.point(group)).collect();
    named.sort_by(|a, b| a.passage.point.value().total_cmp(&b.passage.point.value()));
    Diagram {
        branches: (0..traced.len()).map(|number| writer.rows(number, &named)).collect(),
        bifurcations: named.into_iter().map(|named| named.bifurcation).collect(),
        warnings,
    }
}
