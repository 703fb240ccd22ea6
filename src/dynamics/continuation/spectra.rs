//! The stability along a branch, and the places where roots cross the imaginary axis.
//!
//! The unstable roots are counted at every point. Each change of the count is narrowed down in turn,
//! so a Hopf point is found also beside a fold, or where several pairs cross together. Where the count
//! is the same but a pair comes close to the axis, that dip is searched for two crossings.

use std::ops::ControlFlow;

use super::curve::{Curve, Point};
use super::{Continuation, Event, Passage};
use crate::dynamics::numeric::{nearer_end, refine_root, visit_roots};
use crate::dynamics::pipeline::Worker;
use crate::dynamics::stability::RootCount;

/// With delays, counting takes longer the more roots are unstable, and a branch that runs off has
/// ever more. Past this many, or where the search fails, only every `STRIDE`th point is looked at.
pub const CROWDED: f64 = 12.0;
const STRIDE: usize = 32;
/// Points so many apart are much alike if their damping differs by less than this share.
const CALM_STRIDE: usize = 4;
const CALM: f64 = 0.25;
/// The roots are counted this share of a step to either side of a change.
const FLANK: f64 = 1e-4;
const MOST_CHANGES_IN_A_STEP: usize = 16;
/// The searches for roots that one diagram may make, without delays and with.
const MOST_SEARCHES: [usize; 2] = [400_000, 12_000];
/// A growth rate below this share of the fastest rate has no sign.
const NEUTRAL: f64 = 1e-14;

/// For each point of a branch.
pub struct Survey {
    pub growth_rates: Vec<f64>,
    /// `None` where the roots were not counted.
    pub root_counts: Vec<Option<RootCount>>,
}

impl Survey {
    /// Whether the rightmost root is left of the axis or right of it; `None` if it is on it, or unknown.
    pub fn decays(&self, points: &[Point], k: usize) -> Option<bool> {
        let (growth, root_count) = (self.growth_rates[k], self.root_counts[k]);
        let is_neutral = match root_count {
            Some(root_count)
                if root_count.unstable == 0.0
                    && (root_count.is_on_axis() || !points[k].moves()) =>
            {
                true
            }
            Some(root_count) => growth.abs() <= NEUTRAL * root_count.fastest,
            None => false,
        };
        (!is_neutral && !growth.is_nan()).then_some(growth < 0.0)
    }
}

pub struct Spectra<'a> {
    root_count: Worker<'a>,
    growth_rate: Worker<'a>,
    has_delays: bool,
    /// If not, a survey has only the sign of each growth rate, at a part of the cost.
    finds_rates: bool,
    searches_left: usize,
}

/// A place on the branch, and the roots there.
type Count = (f64, RootCount);

/// `value` at each of `count` points, except between two nearby ones at which it is `costly`.
pub fn sparingly<T: Copy>(
    count: usize,
    mut value: impl FnMut(usize) -> T,
    costly: impl Fn(T) -> bool,
) -> Vec<Option<T>> {
    let mut values = vec![None; count];
    let mut open: Vec<[usize; 2]> =
        (0..count).step_by(STRIDE).map(|k| [k, (k + STRIDE).min(count - 1)]).collect();
    while let Some([low, high]) = open.pop() {
        let ends = [low, high].map(|k| *values[k].get_or_insert_with(|| value(k)));
        if high > low + 1 && !ends.into_iter().all(&costly) {
            open.extend([[low, low.midpoint(high)], [low.midpoint(high), high]]);
        }
    }
    values
}

/// An infinity with the sign of each growth rate. A point that was passed over is like the one before.
fn signs(root_counts: &[Option<RootCount>]) -> Vec<f64> {
    let sign = |last: &mut f64, root_count: &Option<RootCount>| {
        *last = root_count.map_or(*last, |count| (count.unstable - 0.5) * f64::INFINITY);
        Some(*last)
    };
    root_counts.iter().scan(f64::NAN, sign).collect()
}

impl<'a> Spectra<'a> {
    pub fn new(problem: &'a Continuation, finds_rates: bool) -> Self {
        Self {
            root_count: problem.worker(&problem.pipelines.root_count),
            growth_rate: problem.worker(&problem.pipelines.growth_rate),
            has_delays: problem.has_delays,
            finds_rates,
            searches_left: MOST_SEARCHES[usize::from(problem.has_delays)],
        }
    }

    pub fn is_spent(&self) -> bool {
        self.searches_left == 0
    }

    fn may_search(&mut self) -> bool {
        self.searches_left = self.searches_left.saturating_sub(1);
        !self.is_spent()
    }

    pub fn root_count(&mut self, point: &Point) -> RootCount {
        let unknown = [f64::NAN; RootCount::NUMBERS];
        RootCount::from_numbers(if self.may_search() {
            self.root_count.run(&point.values)
        } else {
            &unknown
        })
    }

    pub fn growth_rate(&mut self, point: &Point) -> f64 {
        if self.may_search() { self.growth_rate.run(&point.values)[0] } else { f64::NAN }
    }

    /// The roots at point `k`. Where only their signs are wanted and delays make them costly, a point
    /// between two that are much alike is taken to be like the first.
    fn count_at(
        &mut self,
        points: &[Point],
        k: usize,
        known: &mut [Option<RootCount>],
    ) -> RootCount {
        let (first, is_exact) = (k - k % CALM_STRIDE, self.finds_rates || !self.has_delays);
        let mut at = |k: usize| *known[k].get_or_insert_with(|| self.root_count(&points[k]));
        if is_exact || k == first || first + CALM_STRIDE >= points.len() {
            return at(k);
        }
        let [a, b] = [first, first + CALM_STRIDE].map(&mut at);
        let is_calm = (a.damping - b.damping).abs() < CALM * a.damping.min(b.damping);
        if a.unstable == b.unstable && is_calm { a } else { at(k) }
    }

    /// Adds to `passages` what only the roots show. Also gives seeds of the branches that cross there.
    pub(super) fn survey(
        &mut self,
        curve: &mut Curve<'_>,
        points: &[Point],
        passages: &mut Vec<Passage>,
    ) -> (Survey, Vec<Point>) {
        let has_delays = self.has_delays;
        let is_costly = |root_count: RootCount| {
            has_delays && (root_count.unstable > CROWDED || root_count.unstable.is_nan())
        };
        let rates = self.finds_rates.then(|| {
            let is_costly = |rate: f64| has_delays && rate.is_nan();
            sparingly(points.len(), |k| self.growth_rate(&points[k]), is_costly)
        });
        let mut known = vec![None; points.len()];
        let mut root_counts =
            sparingly(points.len(), |k| self.count_at(points, k, &mut known), is_costly);
        let growth_rates = match rates {
            Some(rates) => rates.into_iter().map(|rate| rate.unwrap_or(f64::NAN)).collect(),
            None => signs(&root_counts),
        };
        root_counts.iter_mut().for_each(|root_count| {
            *root_count = root_count.filter(|&c| !is_costly(c) && !c.unstable.is_nan())
        });
        let known: Vec<f64> = passages.iter().map(|passage| passage.place).collect();
        let mut scan = Scan { spectra: self, curve, points, known, passages, seeds: Vec::new() };
        let numbered: Vec<(usize, Option<RootCount>)> =
            root_counts.iter().copied().enumerate().collect();
        for run in numbered.split(|(_, root_count)| root_count.is_none()) {
            scan.stretch(
                run.iter().filter_map(|&(k, root_count)| Some((k as f64, root_count?))).collect(),
            );
        }
        (Survey { growth_rates, root_counts }, scan.seeds)
    }
}

struct Scan<'a, 'b, 'c> {
    spectra: &'a mut Spectra<'b>,
    curve: &'a mut Curve<'c>,
    points: &'a [Point],
    /// The places where a root is known to be 0.
    known: Vec<f64>,
    passages: &'a mut Vec<Passage>,
    seeds: Vec<Point>,
}

impl Scan<'_, '_, '_> {
    fn count(&mut self, place: f64) -> Count {
        let point = self.curve.at(self.points, place);
        (place, self.spectra.root_count(&point))
    }

    /// Searches consecutive points at which the roots are counted.
    fn stretch(&mut self, mut counts: Vec<Count>) {
        let (Some(&(first, _)), Some(&(last, _))) = (counts.first(), counts.last()) else { return };
        let flanks = self.known.iter().flat_map(|place| [place - FLANK, place + FLANK]);
        let flanks: Vec<f64> = flanks.filter(|&place| first < place && place < last).collect();
        counts.extend(flanks.into_iter().map(|place| self.count(place)));
        counts.retain(|(_, root_count)| !root_count.unstable.is_nan());
        counts.sort_by(|a, b| a.0.total_cmp(&b.0));
        for pair in counts.windows(2) {
            let is_known = self.known.iter().any(|place| (pair[0].0..=pair[1].0).contains(place));
            if !is_known || (pair[0].1.unstable - pair[1].1.unstable).abs() > 1.0 {
                self.changes(pair[0], pair[1]);
            }
        }
        for same in counts.chunk_by(|a, b| a.1.unstable == b.1.unstable) {
            self.dips(same);
        }
    }

    /// Finds one change of the count after the other.
    fn changes(&mut self, start: Count, end: Count) {
        // A pair that is on the axis all along, as around a centre, crosses nothing.
        let is_centre = start.1.is_on_axis() && end.1.is_on_axis();
        let mut from = start;
        for _ in 0..MOST_CHANGES_IN_A_STEP {
            let before = from.1.unstable;
            if before == end.1.unstable || before.is_nan() {
                return;
            }
            let [a, b] =
                [from, end].map(|(place, root_count)| (place + 1.0, root_count.signal(before)));
            let bracket = refine_root(&mut |place| self.count(place - 1.0).1.signal(before), a, b);
            let after = bracket[1].0 - 1.0 + FLANK;
            from = if after < end.0 { self.count(after) } else { end };
            self.record(nearer_end(bracket).0 - 1.0, from.1.unstable - before, is_centre);
        }
    }

    /// Searches between points with the same count for a pair that crosses and returns.
    fn dips(&mut self, counts: &[Count]) {
        let (before, mut found) = (counts[0].1.unstable, Vec::new());
        let grid = counts
            .iter()
            .filter(|(_, root_count)| !root_count.is_on_axis())
            .map(|&(place, _)| place);
        let mut signal = |place: f64| {
            let known = counts.binary_search_by(|count| count.0.total_cmp(&place));
            let root_count = known.map_or_else(|_| self.count(place).1, |k| counts[k].1);
            root_count.signal(before)
        };
        let _ = visit_roots::<()>(&mut signal, grid, |bracket| {
            found.push(nearer_end(bracket).0);
            ControlFlow::Continue(())
        });
        for place in found {
            let [below, above] = [-FLANK, FLANK].map(|side| self.count(place + side).1.unstable);
            self.record(place, above - below, false);
        }
    }

    /// Names a change of the count, unless it is a jump, or known already.
    fn record(&mut self, place: f64, change: f64, is_centre: bool) {
        let point = self.curve.at(self.points, place);
        let root_count = self.spectra.root_count(&point);
        if change.abs() >= 2.0
            && root_count.is_on_axis()
            && root_count.frequency > 0.0
            && !is_centre
        {
            let destabilizing = (change > 0.0) == (point.speed > 0.0);
            let event = Event::Hopf { destabilizing, frequency: root_count.frequency };
            self.passages.push(Passage { place, point, event });
        } else if change.abs() >= 1.0
            && self.known.iter().all(|known| (known - place).abs() > 2.0 * FLANK)
            && self.curve.is_singular(self.points, place)
        {
            // An even number of real roots has crossed, which leaves a determinant's sign as it is.
            self.seeds.extend(self.curve.switch(&point));
            self.passages.push(Passage { place, point, event: Event::Crossing });
        }
    }
}
