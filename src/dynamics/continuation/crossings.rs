//! Where a branch turns back or meets another: there a characteristic root is 0, whatever the delays.
//!
//! Each is the root of a test function along the branch. For a turn that is the parameter's share of
//! the tangent, and for a crossing the determinant of the Jacobian bordered by the tangent. A branch
//! leaves a face where a group of the absent populations begins to grow when rare.

use std::ops::ControlFlow;

use super::curve::{Curve, Point, dot, moved};
use super::{Event, Passage};
use crate::dynamics::numeric::{Matrix, Stop, components, largest, nearer_end, visit_roots};

/// A scaled pivot below this is rounding, and so is a rate below this share of the fastest.
pub const SINGULAR: f64 = 1e-12;
/// At a singular point, a pivot falls below this share of its value at the points around.
const FALL: f64 = 1e-3;
/// A branch that leaves a face is sought at these shares of the usual size, until its slope shows.
const DEPARTURES: [f64; 4] = [1e-8, 1e-6, 1e-4, 1e-2];
/// One that crosses within a face is sought at these distances.
const SWITCHES: [f64; 2] = [1e-3, 1e-2];
/// Beside a crossing Newton's method starts slowly, since it starts beside two solutions.
const BESIDE_CROSSING: Stop = Stop { iterations: 40, tolerance: 1e-11, rounding: 1e-7 };

/// Of a matrix with no negative entry off its diagonal: a number with the sign of the rightmost
/// eigenvalue, which passes through 0 with it. That is negative exactly if elimination meets only
/// negative pivots (Berman and Plemmons 1979, ch. 6).
fn invasion(mut matrix: Matrix) -> f64 {
    let (n, mut nearest) = (matrix.size(), f64::NEG_INFINITY);
    for k in 0..n {
        let pivot = matrix[(k, k)];
        if pivot >= 0.0 || pivot.is_nan() {
            return pivot;
        }
        nearest = nearest.max(pivot);
        for i in k + 1..n {
            let multiple = matrix[(i, k)] / pivot;
            (k + 1..n).for_each(|j| matrix[(i, j)] -= multiple * matrix[(k, j)]);
        }
    }
    nearest
}

/// The points of the step that holds a place, and of the steps before and after it.
fn around(points: &[Point], place: f64) -> &[Point] {
    &points[(place as usize).saturating_sub(1)..points.len().min(place as usize + 3)]
}

impl Curve<'_> {
    /// The places where `test` changes sign, and whether it rises there. It also says whether its
    /// value is more than rounding, and the points where it is not are passed over.
    fn roots(
        &mut self,
        points: &[Point],
        test: impl Fn(&mut Self, &Point) -> (f64, bool),
    ) -> Vec<(f64, bool)> {
        let grid: Vec<f64> = (0..points.len())
            .filter(|&k| test(self, &points[k]).1)
            .map(|k| k as f64 + 1.0)
            .collect();
        // Places count from 1 here, so that the search ends at the rounding of a step even in the first.
        let mut along = |place: f64| {
            let point = self.at(points, place - 1.0);
            test(self, &point).0
        };
        let mut found = Vec::new();
        let _ = visit_roots::<()>(&mut along, grid, |[a, b]| {
            found.push((nearer_end([a, b]).0 - 1.0, (a.1 < 0.0) == (a.0 < b.0)));
            ControlFlow::Continue(())
        });
        found
    }

    /// What happens along a branch, and seeds of the branches that it meets.
    pub(super) fn crossings(&mut self, points: &[Point]) -> (Vec<Passage>, Vec<Point>) {
        let (mut passages, mut seeds) = (Vec::new(), Vec::new());
        for (place, above) in self.roots(points, |_, point| (point.speed, point.moves())) {
            passages.push(Passage {
                place,
                point: self.at(points, place),
                event: Event::Turn { above },
            });
        }
        let orientation =
            |_: &mut Self, point: &Point| (point.orientation, point.orientation.abs() > SINGULAR);
        for (place, _) in self.roots(points, orientation) {
            if self.is_singular(points, place) {
                let point = self.at(points, place);
                seeds.extend(self.switch(&point));
                passages.push(Passage { place, point, event: Event::Crossing });
            }
        }
        for group in self.invaders(points) {
            let growth = |curve: &mut Self, point: &Point| {
                let jacobian = curve.jacobian(&point.values);
                let fastest = largest((0..curve.space.size()).map(|k| jacobian[(k, k)]));
                let growth = invasion(jacobian.block(&group));
                (growth, growth.abs() > SINGULAR * fastest)
            };
            for (place, rises) in self.roots(points, growth) {
                let point = self.at(points, place);
                let Some((seed, turns)) = self.depart(&point, &group) else { continue };
                let grows_above = rises == (point.speed > 0.0);
                let forward =
                    (seed.moves() && point.moves()).then_some((seed.speed > 0.0) == grows_above);
                let event = Event::Departure { group: group.clone(), turns, forward };
                passages.push(Passage { place, point, event });
                seeds.push(seed);
            }
        }
        (passages, seeds)
    }

    pub(super) fn is_at_corner(&self, points: &[Point], place: f64) -> bool {
        around(points, place).windows(2).any(|step| self.is_corner(&step[0], &step[1]))
    }

    /// Whether some of the populations that are absent at a point would grow if they were rare.
    pub(super) fn is_invaded(&mut self, point: &Point) -> bool {
        !point.absent.is_empty()
            && invasion(self.jacobian(&point.values).block(&point.absent)) > 0.0
    }

    /// Whether the equations are singular at a place, and do not merely jump there. Pivots are taken
    /// from scaled rows, so a row that vanishes as a whole is looked for separately.
    pub(super) fn is_singular(&mut self, points: &[Point], place: f64) -> bool {
        if self.is_at_corner(points, place) {
            return false;
        }
        let around = around(points, place);
        let here = self.at(points, place);
        let units = self.units(&here.values);
        let mut sizes = |point: &Point| {
            let mut sizes = vec![0.0; units.len() - 1];
            for ((row, column), value) in self.linearize(&point.values).entries() {
                let is_present = !here.absent.contains(&row) && !here.absent.contains(&column);
                sizes[row] += if is_present { (value * units[column]).abs() } else { 0.0 };
            }
            sizes.push(point.orientation.abs());
            sizes
        };
        let (at_place, around): (_, Vec<_>) =
            (sizes(&here), around.iter().map(&mut sizes).collect());
        (0..units.len()).any(|k| at_place[k] < FALL * largest(around.iter().map(|sizes| sizes[k])))
    }

    /// The groups of absent populations that feed each other when rare, anywhere on the branch.
    fn invaders(&mut self, points: &[Point]) -> Vec<Vec<usize>> {
        let absent = &points[0].absent;
        let mut feeds = vec![Vec::new(); self.space.size()];
        for point in points.iter().filter(|_| !absent.is_empty()) {
            for ((row, column), value) in self.linearize(&point.values).entries() {
                if value != 0.0
                    && !feeds[row].contains(&column)
                    && absent.contains(&row)
                    && absent.contains(&column)
                {
                    feeds[row].push(column);
                }
            }
        }
        components(&feeds).into_iter().filter(|group| absent.contains(&group[0])).collect()
    }

    /// The populations that stay at 0 when `group` appears.
    fn still_absent(&mut self, point: &Point, group: &[usize]) -> Vec<usize> {
        let (mut values, mut absent, mut new) =
            (point.values.clone(), point.absent.clone(), group.to_vec());
        while !new.is_empty() {
            new.iter().for_each(|&k| values[k] = DEPARTURES[3] * self.space.scales[k].usual);
            absent.retain(|k| !new.contains(k));
            new = self.fed(&values, &absent);
        }
        absent
    }

    /// A point of the branch on which `group` appears, with its tangent away from the face, and
    /// whether that branch turns at the face. `None` if a population is negative on it.
    fn depart(&mut self, point: &Point, group: &[usize]) -> Option<(Point, bool)> {
        let (absent, jacobian) = (self.still_absent(point, group), self.jacobian(&point.values));
        let usual: Vec<f64> = group.iter().map(|&k| self.space.scales[k].usual).collect();
        let block = jacobian.block(group);
        let mix = Matrix::from_fn(group.len(), |i, j| block[(i, j)] * usual[j] / usual[i])
            .null_vector()?;
        let lead = group[mix.iter().position(|&share| share == 1.0)?];
        // The plane is fixed by a state that appears, so it cannot meet the old branch.
        let mut at = |size: f64| {
            let mut values = point.values.clone();
            (0..group.len()).for_each(|k| values[group[k]] = size * mix[k] * usual[k]);
            let normal = self.axis(&values, lead);
            self.project(values, &absent, &normal, BESIDE_CROSSING)
        };
        let mut seeds = DEPARTURES.into_iter().filter_map(|size| Some((at(size)?, size)));
        let (nearest, size) = seeds.next()?;
        let (seed, size) =
            if nearest.moves() { None } else { seeds.find(|(seed, _)| seed.moves()) }
                .unwrap_or((nearest, size));
        let turns = at(-size).is_some_and(|mirror| {
            seed.moves() && mirror.moves() && mirror.speed * seed.speed < 0.0
        });
        (!self.has_negative_population(&seed.values) && self.is_equilibrium(&seed))
            .then_some((seed, turns))
    }

    /// Seeds of a branch that crosses at `point`. It leaves the plane across the known tangent.
    pub(super) fn switch(&mut self, point: &Point) -> Vec<Point> {
        let (units, last) = (self.units(&point.values), self.space.size());
        let jacobian = self.jacobian(&point.values);
        let rate = largest(
            (0..last)
                .flat_map(|i| (0..=last).map(move |j| (i, j)))
                .map(|(i, j)| jacobian[(i, j)] * units[j] / units[i]),
        );
        let bordered = Matrix::from_fn(last + 1, |i, j| {
            match point.absent.contains(&i) || point.absent.contains(&j) {
                true => f64::from(i == j),
                false if i == last => point.tangent[j] / units[j],
                false => jacobian[(i, j)] * units[j] / units[i] / rate.max(f64::MIN_POSITIVE),
            }
        });
        // Where the whole Jacobian vanishes, as with one state, any direction across the tangent does.
        let guesses = bordered.null_vector().into_iter().chain(
            (0..last)
                .filter(|_| last == 1)
                .map(|_| vec![-point.speed, point.tangent[0] / units[0]]),
        );
        let mut seeds = Vec::new();
        for across in guesses.collect::<Vec<_>>() {
            let across: Vec<f64> =
                across.iter().zip(&units).map(|(share, unit)| share * unit).collect();
            let length = dot(&across, &across, &units).sqrt();
            for side in [1.0, -1.0] {
                seeds.extend(SWITCHES.into_iter().find_map(|distance| {
                    let mut guess = moved(&point.values, &across, side * distance / length);
                    point.absent.iter().for_each(|&k| guess[k] = 0.0);
                    self.project(guess, &point.absent, &across, BESIDE_CROSSING)
                }));
            }
        }
        seeds.retain(|seed| {
            self.space.contains(&seed.values)
                && !self.has_negative_population(&seed.values)
                && self.is_equilibrium(seed)
        });
        seeds
    }
}
