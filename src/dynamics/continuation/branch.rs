//! Follows a branch from a seed to both its ends, and reads it between its points.

use super::curve::{Curve, Point, dot, moved};
use crate::dynamics::numeric::{Stop, largest};

/// Lengths of a step, in the units of the curve's space.
const LONGEST_STEP: f64 = 0.01;
const SHORTEST_STEP: f64 = 1e-9;
/// Where the branch seems to meet another or a face, steps shrink to this. Two branches that come
/// no closer are so told from two that cross.
const CLOSE_STEP: f64 = 1e-4;
/// The length of the step around a corner, as `min` or `if` make them.
const CORNER_STEP: f64 = 1e-7;
/// The least cosine between the tangents at the ends of a step, and the most that it may overshoot.
const SMOOTH: f64 = 0.995;
const OVERSHOOT: f64 = 1.01;
/// Tangents with this cosine belong to one smooth curve, if their points are next to each other.
const PARALLEL: f64 = 0.9999;
const MOST_POINTS: usize = 5_000;
/// A branch that stalls this close to an end of the range, as a share of it, has reached that end.
const AT_END: f64 = 1e-6;
/// A falling population below this share of its usual size is about to vanish.
pub const VANISHING: f64 = 1e-4;
/// In a plane, a curve has arrived at a face once the parameters have this far to go. Nearer to it,
/// the condition that defines the curve is lost in rounding.
const ARRIVED: f64 = 1e-7;
/// A point this close to a branch lies on it.
const ON_BRANCH: f64 = 1e-5;

#[derive(Clone, PartialEq)]
pub enum End {
    /// At an end of the range, or back at the start of a loop.
    Reached,
    /// These populations fall to 0.
    Face(Vec<usize>),
    /// A state grows without bound, or the equations degenerate at an end of the range.
    Escaped,
    Lost,
}

pub struct Branch {
    /// Their tangents all point onwards.
    pub points: Vec<Point>,
    pub ends: [End; 2],
}

impl Branch {
    pub fn end_points(&self) -> [(&End, &Point); 2] {
        [(&self.ends[0], &self.points[0]), (&self.ends[1], &self.points[self.points.len() - 1])]
    }
}

/// The outcome of trying one step.
enum Step {
    Taken(Point),
    TooLong,
    ThroughFace,
}

impl Curve<'_> {
    pub fn branch(&mut self, seed: Point) -> Branch {
        let (onwards, last, is_loop) = self.follow(seed.clone());
        if is_loop {
            return Branch { points: onwards, ends: [End::Reached, End::Reached] };
        }
        let (back, first, _) = self.follow(seed.reversed());
        let points = back[1..].iter().rev().map(Point::reversed).chain(onwards).collect();
        Branch { points, ends: [first, last] }
    }

    /// The points from `start` on, how they end, and whether they close into a loop.
    fn follow(&mut self, start: Point) -> (Vec<Point>, End, bool) {
        let (mut points, mut length) = (vec![start], LONGEST_STEP);
        while points.len() < MOST_POINTS && !self.is_spent() {
            let here = &points[points.len() - 1];
            let (room, landing) = self.room(here);
            if room < SHORTEST_STEP {
                return (points, End::Reached, false);
            }
            if self.space.is_plane() && self.has_all_but_vanished(here) {
                let end = End::Face(self.vanishing(here));
                return (points, end, false);
            }
            let tried = length.min(room);
            let next = match self.step(here, tried, landing.filter(|_| room <= length)) {
                Step::Taken(next) => next,
                Step::ThroughFace if tried <= CLOSE_STEP => {
                    let end = End::Face(self.vanishing(here));
                    return (points, end, false);
                }
                Step::TooLong if tried <= SHORTEST_STEP => match self.turn_corner(here) {
                    Some(next) => next,
                    None => break,
                },
                Step::TooLong | Step::ThroughFace => {
                    length = 0.5 * tried;
                    continue;
                }
            };
            let step = [here.clone(), next];
            if points.len() > 10
                && self.alignment(here, &points[0]) > 0.0
                && self.passes_through(&step, &points[0])
            {
                points.push(points[0].clone());
                return (points, End::Reached, true);
            }
            let [_, next] = step;
            let has_escaped =
                next.values.iter().zip(&self.space.scales).any(|(x, scale)| x.abs() > scale.escape);
            points.push(next);
            if has_escaped {
                return (points, End::Escaped, false);
            }
            length = (2.0 * tried).clamp(CORNER_STEP, LONGEST_STEP);
        }
        let end = self.stalled(&points[points.len() - 1]);
        (points, end, false)
    }

    /// How far the tangent runs until it leaves a range, and the coordinate and the end at which it does.
    fn room(&self, point: &Point) -> (f64, Option<(usize, f64)>) {
        let units = self.units(&point.values);
        let moving =
            self.space.ranges().filter(|&(k, _)| (point.tangent[k] / units[k]).abs() > point.noise);
        let ahead = moving.map(|(k, range)| {
            let end = range[usize::from(point.tangent[k] > 0.0)];
            ((end - point.values[k]) / point.tangent[k], Some((k, end)))
        });
        ahead.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, None))
    }

    /// A step that has a `landing` ends with that coordinate at that value.
    fn step(&mut self, here: &Point, length: f64, landing: Option<(usize, f64)>) -> Step {
        let (mut guess, mut normal) =
            (moved(&here.values, &here.tangent, length), here.tangent.clone());
        if let Some((k, end)) = landing {
            guess[k] = end;
            normal.fill(0.0);
            normal[k] = here.tangent[k];
        }
        let Some(mut next) = self.correct(guess, &here.absent, &normal) else {
            return Step::TooLong;
        };
        if let Some((k, end)) = landing {
            next.values[k] = end;
        }
        // The conditions in a plane are scaled by a determinant, whose sign is rounding.
        let crosses =
            (here.orientation < 0.0) != (next.orientation < 0.0) && !self.space.is_plane();
        let blur = here.noise + next.noise;
        if self.alignment(here, &next) < SMOOTH
            || self.distance(&here.values, &next.values) > OVERSHOOT * length + blur.min(length)
            || !self.space.contains(&next.values)
        {
            Step::TooLong
        } else if self.has_negative_population(&next.values) {
            Step::ThroughFace
        } else if crosses && length > CLOSE_STEP {
            Step::TooLong
        } else {
            Step::Taken(next)
        }
    }

    /// The point just past a corner. The equations beyond it give the new tangent, up to its sign.
    fn turn_corner(&mut self, here: &Point) -> Option<Point> {
        let beyond = moved(&here.values, &here.tangent, 0.1 * CORNER_STEP);
        let ahead = self.project(beyond, &here.absent, &here.tangent, Stop::ONE_STEP)?;
        [ahead.reversed(), ahead].into_iter().find_map(|way| {
            let guess = moved(&here.values, &way.tangent, 10.0 * CORNER_STEP);
            self.correct(guess, &here.absent, &way.tangent).filter(|next| {
                self.alignment(&way, next) > PARALLEL
                    && self.alignment(here, next).abs() < PARALLEL
                    && self.distance(&here.values, &next.values) < 20.0 * CORNER_STEP
                    && self.space.contains(&next.values)
                    && !self.has_negative_population(&next.values)
            })
        })
    }

    /// The populations that are about to vanish.
    fn vanishing(&self, point: &Point) -> Vec<usize> {
        let vanishes = |&k: &usize| {
            !self.space.signed[k]
                && point.tangent[k] < 0.0
                && point.values[k] < VANISHING * self.space.scales[k].usual
        };
        (0..self.space.size()).filter(vanishes).collect()
    }

    /// Whether a population is so near 0 that the parameters will not change on the rest of its way.
    fn has_all_but_vanished(&self, point: &Point) -> bool {
        let Point { values, tangent, .. } = point;
        let units = self.units(values);
        let speed = largest(self.space.ranges().map(|(k, _)| tangent[k] / units[k]));
        self.vanishing(point).into_iter().any(|k| speed * values[k] < -ARRIVED * tangent[k])
    }

    fn stalled(&self, point: &Point) -> End {
        let is_at_end = |(k, [low, high]): (usize, [f64; 2])| {
            (point.values[k] - low).min(high - point.values[k]) <= AT_END * (high - low)
        };
        let vanishing = self.vanishing(point);
        if self.space.ranges().any(is_at_end) {
            End::Escaped
        } else if vanishing.is_empty() {
            End::Lost
        } else {
            End::Face(vanishing)
        }
    }

    /// Seeds in the faces at which a branch ends, where it may meet another.
    pub fn faces_reached(&mut self, branch: &Branch) -> Vec<Point> {
        let (mut seeds, last) = (Vec::new(), self.space.size());
        for (end, point) in branch.end_points() {
            let End::Face(vanishing) = end else { continue };
            let mut values = point.values.clone();
            vanishing.iter().for_each(|&k| values[k] = 0.0);
            let aside = self.axis(&values, last);
            seeds.extend(
                [CLOSE_STEP, -CLOSE_STEP]
                    .into_iter()
                    .find_map(|length| self.start(moved(&values, &aside, length))),
            );
        }
        seeds
    }

    pub fn is_corner(&self, from: &Point, to: &Point) -> bool {
        self.alignment(from, to) < SMOOTH - (1.0 - SMOOTH)
    }

    /// The cubic that has the ends and the tangents of a step, at a share of the way.
    fn interpolate(&self, from: &Point, to: &Point, s: f64) -> Point {
        let chord = moved(&to.values, &from.values, -1.0);
        let units = self.units(&moved(&from.values, &chord, 0.5));
        let bend = |end: &Point| {
            let length =
                (dot(&chord, &chord, &units) / dot(&end.tangent, &end.tangent, &units)).sqrt();
            moved(&chord, &end.tangent, -length)
        };
        let values =
            moved(&moved(&from.values, &chord, s), &bend(from), -s * (1.0 - s) * (1.0 - s));
        Point {
            values: moved(&values, &bend(to), s * s * (1.0 - s)),
            tangent: moved(&from.tangent, &moved(&to.tangent, &from.tangent, -1.0), s),
            absent: from.absent.clone(),
            orientation: 0.0,
            speed: from.speed + s * (to.speed - from.speed),
            noise: from.noise.max(to.noise),
        }
    }

    /// The point at a `place` along `points`: a point's number plus a share of the step after it.
    pub fn at(&mut self, points: &[Point], place: f64) -> Point {
        let place = place.clamp(0.0, (points.len() - 1) as f64);
        let (from, to) = (&points[place as usize], &points[place.ceil() as usize]);
        if place.fract() == 0.0 || self.is_corner(from, to) {
            return points[place.round() as usize].clone();
        }
        // Newton's method fails, or lands on another branch, only where two cross.
        let guess = self.interpolate(from, to, place.fract());
        let found = self.correct(guess.values.clone(), &guess.absent, &guess.tangent);
        found
            .filter(|found| !self.is_corner(from, found) || !self.is_corner(found, to))
            .unwrap_or(guess)
    }

    pub fn passes_through(&mut self, points: &[Point], seed: &Point) -> bool {
        let units = self.units(&seed.values);
        points[0].absent == seed.absent
            && (points.iter().any(|point| {
                let gap = moved(&point.values, &seed.values, -1.0);
                dot(&gap, &gap, &units) < ON_BRANCH * ON_BRANCH
            }) || points.windows(2).any(|step| {
                let [chord, gap] =
                    [&step[1], seed].map(|to| moved(&to.values, &step[0].values, -1.0));
                let (length, along) = (dot(&chord, &chord, &units), dot(&chord, &gap, &units));
                let is_beside = (0.0..=length).contains(&along)
                    && dot(&gap, &gap, &units) <= OVERSHOOT * length;
                is_beside
                    && self
                        .correct(
                            moved(&step[0].values, &chord, along / length),
                            &seed.absent,
                            &chord,
                        )
                        .is_some_and(|found| self.distance(&seed.values, &found.values) < ON_BRANCH)
            }))
    }
}
