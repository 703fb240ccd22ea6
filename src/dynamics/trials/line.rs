//! The search along one parameter.
//!
//! A grid is scanned from its lower end. A cell is looked into if any comparison differs between its
//! ends, or if a margin dips towards 0 beside it, since it may then cross twice. Secants on the
//! margin, guarded by bisection as in Brent's method, narrow each change down.

use std::cmp::Ordering;

use super::{Found, Goal, Prober, Trial, rules_out};
use crate::status::Status;

/// With the upper end, the points of these cells fill the lanes of one block.
const CELLS: usize = 31;
/// The first cell of a positive range is cut into at most so many, by ratio.
const MOST_RATIOS: f64 = 32.0;
/// A trial that fails is tried again, this share of its scale away. A model is often degenerate at
/// one point, such as a rate of 0 or R0 = 1.
const NUDGE: f64 = 1e-6;
/// Below this share of the range, a value counts as 0 and has no scale of its own.
const NEAR_ZERO: f64 = 1e-9;
/// The changes that are looked into within one cell.
const MOST_CHANGES: usize = 16;
const MOST_NARROWINGS: usize = 300;
const MOST_SECTIONS: usize = 24;

#[derive(Clone)]
struct Point {
    at: f64,
    trial: Trial,
}

impl Point {
    fn side(&self, comparison: usize) -> Option<Ordering> {
        self.trial.margin(comparison).partial_cmp(&0.0)
    }

    fn is_like(&self, other: &Self) -> bool {
        self.trial.holds() == other.trial.holds()
            && self.trial.comparisons().all(|k| self.side(k) == other.side(k))
    }

    /// The comparisons that have a margin at both points, on different sides of 0.
    fn crossed<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = usize> + 'a {
        let differs = |&k: &usize| self.side(k).zip(other.side(k)).is_some_and(|(a, b)| a != b);
        self.trial.comparisons().filter(differs)
    }

    /// Where the line through two points has a margin of 0.
    fn secant(&self, other: &Self, comparison: usize) -> f64 {
        let (own, far) = (self.trial.margin(comparison), other.trial.margin(comparison));
        self.at - own / (own - far) * (self.at - other.at)
    }
}

fn grid([low, high]: [f64; 2]) -> Vec<f64> {
    let width = (high - low) / CELLS as f64;
    let mut points = Vec::with_capacity(CELLS + MOST_RATIOS as usize);
    points.push(low);
    if low > 0.0 && width > low {
        let first = libm::log2(low);
        let span = libm::log2(low + width) - first;
        let count = span.ceil().min(MOST_RATIOS);
        let by_ratio = |k: usize| libm::exp2(first + span * k as f64 / count);
        points.extend((1..count as usize).map(by_ratio));
    }
    points.extend((1..CELLS).map(|cell| low + cell as f64 * width).chain([high]));
    points.dedup();
    points
}

struct Line<'a> {
    prober: &'a Prober<'a>,
    goal: Goal,
    range: [f64; 2],
}

type Outcome<T> = Result<T, Status>;

impl Line<'_> {
    fn scale(&self, value: f64) -> f64 {
        let [low, high] = self.range;
        let spans_zero = low <= 0.0 && high >= 0.0;
        value.abs().max(if spans_zero { NEAR_ZERO * (high - low) } else { 0.0 })
    }

    /// Whether a trial leaves it unknown what lies there. No solution lies where the model has no
    /// value, but a condition that cannot be tested may have changed.
    fn is_unknown(&self, trial: &Trial) -> bool {
        match self.goal {
            Goal::Change | Goal::Equality => trial.status().is_failure(),
            Goal::Solution => !rules_out(trial.status()),
        }
    }

    /// `point`, or if that is unknown the first of `others` that is not.
    async fn known(&self, mut point: Point, others: &[f64]) -> Outcome<Point> {
        let mut others = others.iter();
        while self.is_unknown(&point.trial) {
            let &at = others.next().ok_or(point.trial.status())?;
            point = Point { at, trial: self.prober.ask_one(&[at]).await };
        }
        Ok(point)
    }

    async fn try_at(&self, at: f64, others: &[f64]) -> Outcome<Point> {
        let point = Point { at, trial: self.prober.ask_one(&[at]).await };
        if self.is_unknown(&point.trial) { self.known(point, others).await } else { Ok(point) }
    }

    /// Narrows a bracket down to a point that is like `a` and one that is not. Also gives the
    /// comparison that passes through 0 between them, if one does.
    async fn narrow(&self, mut a: Point, mut b: Point) -> Outcome<([Point; 2], Option<usize>)> {
        let (mut best, mut previous, mut steps) = (a.clone(), b.clone(), [f64::INFINITY; 2]);
        // The width of the first bracket in which a comparison crossed, and the change of its margin.
        let mut widest: Option<(usize, f64, f64)> = None;
        for _ in 0..MOST_NARROWINGS {
            let (width, crossed) = (b.at - a.at, a.crossed(&b).next());
            if let Some(k) = crossed.filter(|&k| widest.is_none_or(|(known, ..)| known != k)) {
                widest = Some((k, width, (b.trial.margin(k) - a.trial.margin(k)).abs()));
                (best, previous) = (a.clone(), b.clone());
            }
            let scale = self.scale(a.at.abs().max(b.at.abs()));
            let tolerance = self.prober.precision.tolerance * scale;
            if width <= 2.0 * tolerance {
                break;
            }
            let mut at = a.at.midpoint(b.at);
            if let Some(k) = crossed {
                if previous.trial.margin(k).abs() < best.trial.margin(k).abs() {
                    (best, previous) = (previous, best);
                }
                let secant = best.secant(&previous, k);
                let inside = secant.max(a.at + tolerance).min(b.at - tolerance);
                let is_near = (a.at - tolerance..=b.at + tolerance).contains(&secant);
                if is_near && (inside - best.at).abs() < 0.5 * steps[0] {
                    at = inside;
                }
            }
            steps = [steps[1], (at - best.at).abs()];
            let others = [a.at.midpoint(at), b.at.midpoint(at), a.at + 0.382 * width];
            let next = match self.try_at(at, &others).await {
                Err(_) if width <= NUDGE * scale => break,
                next => next?,
            };
            *(if next.is_like(&a) { &mut a } else { &mut b }) = next.clone();
            previous = std::mem::replace(&mut best, next);
        }
        // A margin that is continuous shrinks with the bracket, at least as a square root does.
        let passes_zero = |&(k, width, change): &(usize, f64, f64)| {
            let (left, shrink) = (b.trial.margin(k) - a.trial.margin(k), (b.at - a.at) / width);
            a.crossed(&b).any(|crossed| crossed == k)
                && (left.abs() <= self.prober.precision.noise * a.trial.size(k)
                    || shrink < 1e-2 && left.abs() <= shrink.sqrt() * change)
        };
        let crossing = widest.filter(passes_zero).map(|(k, ..)| k);
        Ok(([a, b], crossing))
    }

    /// The first change between two points that meets the goal.
    async fn within(&self, mut from: Point, to: &Point) -> Outcome<Option<Found>> {
        for _ in 0..MOST_CHANGES {
            if from.is_like(to) {
                return Ok(None);
            }
            let ([a, b], crossing) = self.narrow(from, to.clone()).await?;
            let touches = self.goal != Goal::Change && crossing.is_some();
            if touches || a.trial.holds() != b.trial.holds() {
                let at = crossing.map_or(b.at, |k| a.secant(&b, k).max(a.at).min(b.at));
                return Ok(Some(Found { values: vec![at], crossing }));
            }
            from = b;
        }
        Err(Status::Undecided)
    }

    /// Three points that are alike may hide two changes if a margin is nearest to 0 at the middle one.
    /// Searches the dip by golden sections (Kiefer 1953) for a point that is unlike them.
    async fn probe_dip(&self, points: [&Point; 3], comparison: usize) -> Outcome<Option<Point>> {
        let height = |point: &Point| point.trial.margin(comparison).abs();
        let [mut a, mut middle, mut b] = points.map(Point::clone);
        for _ in 0..MOST_SECTIONS {
            if !is_dip([&a, &middle, &b], comparison) {
                break;
            }
            if (b.at - middle.at).abs() < (a.at - middle.at).abs() {
                (a, b) = (b, a);
            }
            let [at, other] = [0.382, 0.5].map(|share| middle.at + share * (b.at - middle.at));
            match self.try_at(at, &[other]).await? {
                next if !next.is_like(&middle) => return Ok(Some(next)),
                next if height(&next) < height(&middle) => (a, middle) = (middle, next),
                next => b = next,
            }
        }
        Ok(None)
    }

    /// The first change in the dips around the middle one of three points that are alike.
    async fn within_dips(&self, points: [&Point; 3]) -> Outcome<Option<Found>> {
        let mut stops = Vec::new();
        for comparison in points[0].trial.comparisons() {
            stops.extend(self.probe_dip(points, comparison).await?);
        }
        stops.sort_by(|a, b| a.at.total_cmp(&b.at));
        let mut from = points[0];
        for to in stops.iter().chain([points[2]]) {
            if let Some(found) = self.within(from.clone(), to).await? {
                return Ok(Some(found));
            }
            from = to;
        }
        Ok(None)
    }

    /// At an end of the range no change of sign can show a solution.
    fn solves_at_end(&self, end: &Point) -> Option<Found> {
        let meets =
            |k| end.trial.margin(k).abs() <= self.prober.precision.tolerance * end.trial.size(k);
        (self.goal == Goal::Solution && end.trial.comparisons().all(meets))
            .then(|| Found { values: vec![end.at], crossing: Some(0) })
    }
}

/// Whether a margin is nearest to 0 at the middle point, and falls steeply enough to reach it.
fn is_dip(points: [&Point; 3], comparison: usize) -> bool {
    let [a, depth, b] = points.map(|point| point.trial.margin(comparison).abs());
    depth <= a && depth <= b && depth < 4.0 * (a.max(b) - depth)
}

pub async fn first_change(prober: &Prober<'_>, goal: Goal, range: [f64; 2]) -> Outcome<Found> {
    let (line, points) = (Line { prober, goal, range }, grid(range));
    let (mut earlier, mut last): (Option<Point>, Option<Point>) = (None, None);
    let mut rest = &points[..];
    while !rest.is_empty() {
        let now;
        (now, rest) = rest.split_at(prober.exchange.share.get().min(rest.len()));
        for (&at, trial) in now.iter().zip(prober.ask(now).await) {
            let mut next = Point { at, trial };
            if line.is_unknown(&next.trial) {
                let width = range[1] - range[0];
                let nudge = NUDGE * if at == 0.0 { width } else { at.abs().min(width) };
                let beside = if at == range[1] { at - nudge } else { at + nudge };
                next = line.known(next, &[beside]).await?;
            }
            let found = match (earlier.take(), last.take()) {
                (_, None) => line.solves_at_end(&next),
                (_, Some(last)) if !last.is_like(&next) => line.within(last, &next).await?,
                (first, Some(last)) => {
                    let three = first.as_ref().map(|first| [first, &last, &next]);
                    let mut found = None;
                    if let Some(three) =
                        three.filter(|&three| next.trial.comparisons().any(|k| is_dip(three, k)))
                    {
                        // Boxed, so that this rare case does not add to the state of every search.
                        found = Box::pin(line.within_dips(three)).await?;
                    }
                    earlier = Some(last);
                    found
                }
            };
            if let Some(found) = found {
                return Ok(found);
            }
            last = Some(next);
        }
    }
    last.and_then(|end| line.solves_at_end(&end)).ok_or(Status::Absent)
}
