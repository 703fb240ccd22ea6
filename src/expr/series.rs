//! A data series as a piecewise polynomial, and its nodes in the graph.
//!
//! The graph sees no interpolation, only lookups that stay the same between two knots:
//!
//! ```text
//! k = segment(x)        value = c₀(k) + c₁(k)·(x − origin(k)) + …
//! ```
//!
//! So derivatives and Taylor coefficients follow from the arithmetic, and the integrator treats
//! `segment` as it does `floor`: it keeps k through a step, and moves it by one at a knot.

use std::sync::Arc;

use super::{Graph, Id, Node, Unary};

/// Each sweep over a spline's equations at least halves their error.
const SPLINE_SWEEPS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interpolation {
    Step,
    Linear,
    Spline,
}

/// What is looked up: the number of the segment that holds x, or something of the segment numbered x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lookup {
    Segment,
    /// Where it begins, which is infinite beyond the ends of a series that does not repeat.
    Edge,
    /// Where its polynomial is centred.
    Origin,
    Coefficient(u8),
}

#[derive(Clone, Copy, Debug)]
struct Segment {
    origin: f64,
    coefficients: [f64; 4],
}

#[derive(Debug)]
pub struct Series {
    pub name: String,
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    pub between: Interpolation,
    pub repeat: Option<f64>,
    /// Those of one period; or else all, of which the first reaches back without end.
    segments: Vec<Segment>,
}

/// The second derivatives of the cubic spline, given the width and the slope of the chord after each
/// point. They are 0 at the ends, unless a last chord leads back to the first point.
fn curvatures(chords: &[(f64, f64)], points: usize) -> Vec<f64> {
    let mut found = vec![0.0; points];
    let free = if chords.len() == points { 0..points } else { 1..points - 1 };
    for point in (0..SPLINE_SWEEPS).flat_map(|_| free.clone()) {
        let (before, after) = ((point + points - 1) % points, (point + 1) % points);
        let ((left, slope_in), (right, slope_out)) = (chords[before], chords[point]);
        let rest = 6.0 * (slope_out - slope_in) - left * found[before] - right * found[after];
        found[point] = rest / (2.0 * (left + right));
    }
    found
}

fn segments(
    times: &[f64],
    values: &[f64],
    between: Interpolation,
    repeat: Option<f64>,
) -> Vec<Segment> {
    let points = times.iter().copied().zip(values.iter().copied());
    let next = points.clone().skip(1).chain(repeat.map(|period| (times[0] + period, values[0])));
    let chords: Vec<_> =
        points.clone().zip(next).map(|(a, b)| (b.0 - a.0, (b.1 - a.1) / (b.0 - a.0))).collect();
    let bends = match between {
        Interpolation::Spline => curvatures(&chords, times.len()),
        Interpolation::Step | Interpolation::Linear => vec![0.0; times.len()],
    };
    let flat = |origin, value| Segment { origin, coefficients: [value, 0.0, 0.0, 0.0] };
    let segment = |(point, (origin, value)): (usize, (f64, f64))| match chords.get(point) {
        Some(&(width, slope)) if between != Interpolation::Step => {
            let (here, next) = (bends[point], bends[(point + 1) % bends.len()]);
            let slope = slope - width * (2.0 * here + next) / 6.0;
            Segment {
                origin,
                coefficients: [value, slope, 0.5 * here, (next - here) / (6.0 * width)],
            }
        }
        Some(_) | None => flat(origin, value),
    };
    let before = repeat.is_none().then(|| flat(times[0], values[0]));
    let mut all: Vec<Segment> = before.into_iter().chain(points.enumerate().map(segment)).collect();
    // A run of equal values needs no knots, and so costs no steps.
    all.dedup_by(|later, earlier| {
        later.coefficients == earlier.coefficients && later.coefficients[1..] == [0.0; 3]
    });
    all
}

impl Series {
    /// The times must rise, and span no more than a period. A point that ends the period is the
    /// first one again.
    pub fn new(
        name: &str,
        times: Vec<f64>,
        values: Vec<f64>,
        between: Interpolation,
        repeat: Option<f64>,
    ) -> Self {
        let own =
            times.len() - usize::from(repeat.is_some_and(|period| Self::closes(&times, period)));
        let segments = segments(&times[..own], &values[..own], between, repeat);
        Self { name: name.to_owned(), times, values, between, repeat, segments }
    }

    /// Whether the last of the times is a period after the first.
    pub fn closes(times: &[f64], period: f64) -> bool {
        (times[times.len() - 1] - times[0] - period).abs() <= 1e-12 * period
    }

    pub fn is_finite(&self) -> bool {
        self.segments.iter().flat_map(|segment| segment.coefficients).all(f64::is_finite)
    }

    /// The times and values from `start` to `end`, in every period. There may be very many.
    pub fn points_within(&self, start: f64, end: f64) -> impl Iterator<Item = (f64, f64)> {
        let own = self.times.len()
            - usize::from(self.repeat.is_some_and(|period| Self::closes(&self.times, period)));
        let (period, first) = (self.repeat.unwrap_or(0.0), self.times[0]);
        let cycle =
            |time: f64| self.repeat.map_or(0, |period| ((time - first) / period).floor() as i64);
        let shifts = (cycle(start)..=cycle(end)).map(move |cycle| cycle as f64 * period);
        let points = shifts
            .flat_map(move |shift| (0..own).map(move |k| (self.times[k] + shift, self.values[k])));
        points.filter(move |(time, _)| (start..=end).contains(time))
    }

    /// The segment with this number, and how far its period lies from the first.
    fn numbered(&self, number: f64) -> (&Segment, f64) {
        let count = self.segments.len();
        let cycle = self.repeat.map_or(0.0, |_| (number / count as f64).floor());
        let place = (number - cycle * count as f64) as usize;
        (&self.segments[place.min(count - 1)], cycle * self.repeat.unwrap_or(0.0))
    }

    fn segment(&self, x: f64) -> f64 {
        let place =
            |x: f64| self.segments[1..].partition_point(|segment| segment.origin <= x) as f64;
        let Some(period) = self.repeat else { return place(x) };
        let cycle = ((x - self.segments[0].origin) / period).floor();
        let guess = cycle * self.segments.len() as f64 + place(x - cycle * period);
        // Rounding must not put x outside the edges of its own segment.
        let begun = |number: f64| f64::from(self.look_up(Lookup::Edge, number) <= x);
        guess - 1.0 + begun(guess) + begun(guess + 1.0)
    }

    pub fn look_up(&self, what: Lookup, x: f64) -> f64 {
        match what {
            _ if x.is_nan() => f64::NAN,
            Lookup::Segment => self.segment(x),
            Lookup::Edge if self.repeat.is_none() && x < 1.0 => f64::NEG_INFINITY,
            Lookup::Edge if self.repeat.is_none() && x >= self.segments.len() as f64 => {
                f64::INFINITY
            }
            Lookup::Edge | Lookup::Origin => {
                let (segment, shift) = self.numbered(x);
                segment.origin + shift
            }
            Lookup::Coefficient(power) => self.numbered(x).0.coefficients[usize::from(power)],
        }
    }
}

impl Graph {
    /// The series at x.
    pub fn interpolate(&mut self, series: &Arc<Series>, x: Id) -> Id {
        let known = self.series.iter().position(|known| Arc::ptr_eq(known, series));
        let number = known.unwrap_or(self.series.len()) as u32;
        self.series.extend(known.is_none().then(|| Arc::clone(series)));
        let segment = self.unary(Unary::Lookup(number, Lookup::Segment), x);
        let origin = self.unary(Unary::Lookup(number, Lookup::Origin), segment);
        let offset = self.sub(x, origin);
        let is_used = |&power: &u8| {
            series.segments.iter().any(|segment| segment.coefficients[usize::from(power)] != 0.0)
        };
        (0..=(0..4).rfind(is_used).unwrap_or(0)).rfold(Id::ZERO, |higher, power| {
            let coefficient =
                self.unary(Unary::Lookup(number, Lookup::Coefficient(power)), segment);
            self.dot(coefficient, [(higher, offset)])
        })
    }

    /// Each series that `roots` read, and where.
    pub fn series_read(&self, roots: &[Id]) -> Vec<(&Series, Id)> {
        let read = |id| match self.node(id) {
            Node::Unary(Unary::Lookup(series, Lookup::Segment), x) => {
                Some((&*self.series[series as usize], x))
            }
            _ => None,
        };
        self.walk(roots, |_| true).into_iter().filter_map(read).collect()
    }

    /// The period of the series with this number, if it repeats.
    pub fn period_of(&self, series: u32) -> Option<f64> {
        self.series[series as usize].repeat
    }

    /// Whether the series with this number jumps at its knots.
    pub fn has_steps(&self, series: u32) -> bool {
        self.series[series as usize].between == Interpolation::Step
    }

    pub(super) fn is_origin(&self, id: Id) -> bool {
        matches!(self.node(id), Node::Unary(Unary::Lookup(_, Lookup::Origin), _))
    }
}
