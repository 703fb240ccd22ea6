//! Follows each branch from a seed to both its ends, and locates the bifurcations on the way.

use std::collections::VecDeque;

use super::curve::{Curve, Point};
use super::{Bifurcation, BifurcationKind, Continuation, Diagram};
use crate::dynamics::numeric::{Matrix, eigenvalues, largest, refine_root};
use crate::expr::number_text;

/// Lengths along a branch, where the range and each state's largest value count as 1.
const LONGEST_STEP: f64 = 0.01;
const SHORTEST_STEP: f64 = 1e-9;
/// How far a new branch starts from the face that it leaves.
const DEPARTURE: f64 = 1e-6;
const MAX_POINTS: usize = 5_000;
const MAX_BRANCHES: usize = 200;

pub struct Tracer<'a> {
    problem: &'a Continuation,
    curve: Curve<'a>,
    last: usize,
    seeds: VecDeque<Point>,
    branches: Vec<Vec<Point>>,
    found: Vec<(BifurcationKind, Point)>,
    warnings: Vec<String>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Has the sign of the determinant, and passes through 0 with it.
fn singularity(mut matrix: Matrix) -> f64 {
    if matrix.factor() {
        matrix.determinant_sign() * matrix.smallest_pivot().min(1e100)
    } else {
        0.0
    }
}

impl<'a> Tracer<'a> {
    pub fn new(problem: &'a Continuation, curve: Curve<'a>) -> Self {
        Self {
            problem,
            curve,
            last: problem.size,
            seeds: VecDeque::new(),
            branches: Vec::new(),
            found: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn run(mut self, seeds: Vec<Vec<f64>>) -> Diagram {
        let mut seeds: Vec<Point> =
            seeds.into_iter().filter_map(|values| self.curve.start(values)).collect();
        seeds.sort_by_key(|seed| std::cmp::Reverse(seed.absent.len()));
        self.seeds = seeds.into();
        while let Some(seed) = self.seeds.pop_front() {
            if self.branches.len() < MAX_BRANCHES
                && !self.branches.iter().any(|branch| self.passes_through(branch, &seed))
            {
                self.trace_branch(seed);
            }
        }
        self.join_ends();
        if self.branches.is_empty() {
            self.warnings.push("no isolated non-negative equilibrium was found in the range, so the diagram is empty; a model without births or waning immunity has a continuum of them".to_owned());
        }
        self.found.sort_by(|a, b| a.1.values[self.last].total_cmp(&b.1.values[self.last]));
        let bifurcation = |(kind, point): &(BifurcationKind, Point)| Bifurcation {
            kind: *kind,
            frequency: if matches!(kind, BifurcationKind::Hopf { .. }) {
                self.problem.census_at(point).frequency
            } else {
                f64::NAN
            },
            point: self.problem.describe(point),
        };
        Diagram {
            bifurcations: self.found.iter().map(bifurcation).collect(),
            branches: self
                .branches
                .iter()
                .map(|branch| branch.iter().map(|point| self.problem.describe(point)).collect())
                .collect(),
            warnings: self.warnings,
        }
    }

    fn passes_through(&self, branch: &[Point], seed: &Point) -> bool {
        branch.iter().any(|point| point.absent == seed.absent)
            && branch.windows(2).any(|pair| {
                let [a, b] = [&pair[0].values, &pair[1].values];
                let length = self.curve.distance(a, b);
                self.curve.distance(a, &seed.values) + self.curve.distance(&seed.values, b)
                    <= 1.01 * length + 10.0 * DEPARTURE
            })
    }

    fn trace_branch(&mut self, seed: Point) {
        let reversed = Point {
            tangent: seed.tangent.iter().map(|x| -x).collect(),
            orientation: -seed.orientation,
            ..seed.clone()
        };
        let (forward, closed) = self.follow(seed);
        let mut branch = if closed { Vec::new() } else { self.follow(reversed).0.split_off(1) };
        branch.reverse();
        branch.extend(forward);
        self.branches.push(branch);
    }

    /// Extends each branch that ends at a face to the exact point where it meets the branch there.
    fn join_ends(&mut self) {
        for branch in &mut self.branches {
            for _ in 0..2 {
                let end = &branch[branch.len() - 1];
                let meets = |(kind, point): &&(BifurcationKind, Point)| {
                    matches!(kind, BifurcationKind::Transcritical { .. })
                        && point.absent.len() > end.absent.len()
                        && self.curve.distance(&point.values, &end.values) < 1e-4
                };
                let meeting = self.found.iter().find(meets).map(|(_, point)| point.clone());
                branch.extend(meeting);
                branch.reverse();
            }
        }
    }

    /// The points from `start` on, and whether they close into a loop.
    fn follow(&mut self, start: Point) -> (Vec<Point>, bool) {
        let [low, high] = self.problem.range;
        let mut unstable = self.problem.census_at(&start).unstable;
        let (mut points, mut length) = (vec![start], LONGEST_STEP);
        while points.len() < MAX_POINTS && length >= SHORTEST_STEP {
            let here = points[points.len() - 1].clone();
            let (value, speed) =
                (here.values[self.last], here.tangent[self.last] * self.curve.units[self.last]);
            let end = if speed > 0.0 { high } else { low };
            let room = ((end - value) / speed).abs();
            if room < 10.0 * SHORTEST_STEP {
                return (points, false);
            }
            let next = if room <= length {
                self.land(&here, room, end)
            } else {
                self.curve.advance(&here, length)
            };
            let Some(next) = next.filter(|next| self.is_smooth(&here, next, length)) else {
                length = 0.5 * length.min(room);
                continue;
            };
            if (0..self.last).any(|k| next.values[k] < 0.0) {
                if length < DEPARTURE {
                    self.seed_face(&here);
                    return (points, false);
                }
                length = 0.25 * length.min(room);
                continue;
            }
            let now = self.problem.census_at(&next).unstable;
            if (now - unstable).abs() > 2.0 && length > 1e-6 {
                length *= 0.5;
                continue;
            }
            points.extend(self.bifurcations_between(&here, &next, [unstable, now]));
            let far = largest((0..self.last).map(|k| next.values[k] / self.curve.units[k]));
            let closed =
                points.len() > 10 && self.passes_through(&[here, next.clone()], &points[0]);
            points.push(if closed { points[0].clone() } else { next });
            if closed || far > 1e4 {
                return (points, closed);
            }
            (unstable, length) = (now, (1.5 * length).min(LONGEST_STEP * far.max(1.0).powi(2)));
        }
        let value = points[points.len() - 1].values[self.last];
        if (value - low).min(high - value) > 1e-6 * (high - low) {
            self.warnings.push(format!(
                "a branch could not be followed beyond {}, so the diagram may be incomplete",
                number_text(value)
            ));
        }
        (points, false)
    }

    /// The point at an end of the range.
    fn land(&mut self, from: &Point, room: f64, end: f64) -> Option<Point> {
        let mut values = self.curve.moved(&from.values, &from.tangent, room);
        values[self.last] = end;
        let normal: Vec<f64> = self
            .curve
            .along_parameter()
            .iter()
            .map(|x| x * from.tangent[self.last].signum())
            .collect();
        self.curve.correct(values, &from.absent, &normal)
    }

    /// Whether the step stayed on its branch and in the range, and turned little.
    fn is_smooth(&self, from: &Point, to: &Point, length: f64) -> bool {
        let [low, high] = self.problem.range;
        dot(&from.tangent, &to.tangent) > 0.995
            && self.curve.distance(&from.values, &to.values) < 1.01 * length
            && (low..=high).contains(&to.values[self.last])
    }

    /// A branch that reaches a face may meet another that lies in it.
    fn seed_face(&mut self, end: &Point) {
        let mut values = end.values.clone();
        (0..self.last)
            .filter(|&k| end.values[k] < 1e-4 * self.curve.units[k] && end.tangent[k] < 0.0)
            .for_each(|k| values[k] = 0.0);
        values[self.last] += 1e-5 * self.curve.units[self.last];
        self.seeds.extend(self.curve.start(values));
    }

    /// The point between two at which `signal` changes sign.
    fn locate(
        &mut self,
        from: &Point,
        to: &Point,
        signal: impl Fn(&mut Self, &Point) -> f64,
    ) -> Option<Point> {
        let (first, second) = (signal(self, from), signal(self, to));
        if (first < 0.0) == (second < 0.0) || first.is_nan() || second.is_nan() {
            return None;
        }
        let gap: Vec<f64> = (0..=self.last)
            .map(|k| (to.values[k] - from.values[k]) / self.curve.units[k])
            .collect();
        // Lengths count from 1, so that the search stops at rounding in the point and not in the length.
        let mut along = |length: f64| {
            self.curve.advance(from, length - 1.0).map_or(f64::NAN, |point| signal(self, &point))
        };
        let [a, b] =
            refine_root(&mut along, (1.0, first), (1.0 + dot(&gap, &from.tangent), second));
        self.curve.advance(from, if a.1.abs() < b.1.abs() { a.0 } else { b.0 } - 1.0)
    }

    /// Records the bifurcations within a step, and gives their points in order.
    fn bifurcations_between(
        &mut self,
        from: &Point,
        to: &Point,
        [before, after]: [f64; 2],
    ) -> Vec<Point> {
        let mut found = Vec::new();
        found.extend(
            self.locate(from, to, |tracer, point| point.tangent[tracer.last])
                .map(|point| (BifurcationKind::Fold, point)),
        );
        let crossing = self.locate(from, to, |_, point| point.orientation);
        found.extend(
            crossing.map(|point| (BifurcationKind::Transcritical { forward: None }, point)),
        );
        // A branch that turns back just where another crosses it is the curved one of a pitchfork.
        if let [(kind, turn), (_, crossing)] = &mut found[..]
            && self.curve.distance(&turn.values, &crossing.values) < 1e-4
        {
            *kind = BifurcationKind::Pitchfork { forward: None };
            found.pop();
        }
        if let Some(point) =
            self.locate(from, to, |tracer, point| singularity(tracer.curve.invasion(point)))
        {
            let forward = self.branch_off(&point, [from, to]);
            found.extend(
                forward.map(|forward| {
                    (BifurcationKind::Transcritical { forward: Some(forward) }, point)
                }),
            );
        }
        if (after - before).abs() == 2.0 {
            let point = self
                .locate(from, to, |tracer, point| tracer.problem.census_at(point).signal(before));
            let destabilizing = (after > before) == (to.values[self.last] > from.values[self.last]);
            let point = point.filter(|point| self.problem.census_at(point).is_on_axis());
            found.extend(point.map(|point| (BifurcationKind::Hopf { destabilizing }, point)));
        } else if after.is_nan() && !before.is_nan() {
            let value = number_text(to.values[self.last]);
            self.warnings.push(format!(
                "stability could not be decided near {value}, so a Hopf point may be missing"
            ));
        }
        found.sort_by(|a, b| {
            self.curve
                .distance(&from.values, &a.1.values)
                .total_cmp(&self.curve.distance(&from.values, &b.1.values))
        });
        for (kind, point) in &found {
            let same = |(other, at): &(BifurcationKind, Point)| {
                other == kind && self.curve.distance(&at.values, &point.values) < 1e-6
            };
            if !self.found.iter().any(same) {
                self.found.push((*kind, point.clone()));
            }
        }
        found.into_iter().map(|(_, point)| point).collect()
    }

    /// Seeds the branch that leaves a face at `point`, and says whether it is forward. `None` if
    /// it is not non-negative on either side.
    fn branch_off(&mut self, point: &Point, sides: [&Point; 2]) -> Option<bool> {
        let jacobian = self.curve.evaluate(&point.values).1;
        let mut direction = Matrix::from_fn(self.last, |i, j| jacobian[(i, j)]).null_vector()?;
        let lead = point
            .absent
            .iter()
            .map(|&k| direction[k])
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
        direction.iter_mut().for_each(|share| *share *= lead.signum());
        if point.absent.iter().any(|&k| direction[k] < -1e-9 * lead.abs()) {
            return None;
        }
        // The plane is fixed by the entering states alone, so it cannot meet the old branch.
        let (entering, absent): (Vec<usize>, Vec<usize>) =
            point.absent.iter().partition(|&&k| direction[k] > 1e-9 * lead.abs());
        direction.push(0.0);
        absent.iter().for_each(|&k| direction[k] = 0.0);
        let normal: Vec<f64> = (0..=self.last)
            .map(|k| if entering.contains(&k) { direction[k] / lead.abs() } else { 0.0 })
            .collect();
        let seed = self.curve.correct(
            self.curve.moved(&point.values, &direction, DEPARTURE),
            &absent,
            &normal,
        )?;
        let [first, second] = sides.map(|side| {
            eigenvalues(self.curve.invasion(side))
                .map(|roots| roots.iter().filter(|root| root.re > 0.0).count())
        });
        let unstable_above =
            (second? > first?) == (sides[1].values[self.last] > sides[0].values[self.last]);
        let forward = (seed.tangent[self.last] > 0.0) == unstable_above;
        self.seeds.push_front(seed);
        Some(forward)
    }
}
