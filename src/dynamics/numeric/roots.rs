//! Roots of a function of one variable that may be undefined (NaN) in places.

use std::ops::ControlFlow;

/// An argument, and the function's value there.
pub type Point = (f64, f64);

/// Points from `low` to `high`: evenly spaced, and also by ratio where the range spans decades.
pub fn grid(low: f64, high: f64, cells: usize) -> Vec<f64> {
    let width = (high - low) / cells as f64;
    let mut points: Vec<f64> =
        (0..cells).map(|cell| low + cell as f64 * width).chain([high]).collect();
    for (sign, near, far) in [(1.0, low, high), (-1.0, -high, -low)] {
        let start = if near > 0.0 { near } else { 1e-6 * far };
        let ratios = std::iter::successors(Some(1.25 * start), |x| Some(1.25 * x));
        points.extend(
            ratios.take_while(|&x| x > 0.0 && x < far.min(4.0 * width)).take(400).map(|x| sign * x),
        );
    }
    points.sort_by(f64::total_cmp);
    points.dedup();
    points
}

/// Narrows a change of sign down to rounding, by secants that fall back on bisection, as in the
/// method of Dekker (1969). Gives the two ends, in the order given. A value of exactly 0 ends it early.
pub fn refine_root(f: &mut impl FnMut(f64) -> f64, mut a: Point, mut b: Point) -> [Point; 2] {
    let (mut newest, mut previous, mut widths) = (b, a, [f64::INFINITY; 3]);
    for _ in 0..300 {
        let (low, high) = (a.0.min(b.0), a.0.max(b.0));
        let margin = 2.0 * f64::EPSILON * low.abs().max(high.abs());
        if high - low <= 2.0 * margin || a.1 == 0.0 || b.1 == 0.0 {
            break;
        }
        let secant = newest.0 - newest.1 * (newest.0 - previous.0) / (newest.1 - previous.1);
        let trusted = (low..=high).contains(&secant) && high - low <= 0.5 * widths[0];
        let x =
            if trusted { secant.max(low + margin).min(high - margin) } else { 0.5 * (low + high) };
        widths = [widths[1], widths[2], high - low];
        (previous, newest) = (newest, (x, f(x)));
        if newest.1.is_nan() {
            break;
        }
        *(if (newest.1 < 0.0) == (a.1 < 0.0) { &mut a } else { &mut b }) = newest;
    }
    [a, b]
}

/// The end of a bracket at which the function is nearer to 0.
pub fn nearer_end([a, b]: [Point; 2]) -> Point {
    if a.1.abs() < b.1.abs() { a } else { b }
}

/// The check of a threshold: whether the function is beyond `noise` on both sides of `root`, with
/// opposite signs. It is not where it only touches 0, or runs along it. The sides are tried from near
/// to far, up to a tenth of `scale`. One on which the function is undefined contradicts nothing.
pub fn changes_sign(f: &mut impl FnMut(f64) -> f64, root: f64, scale: f64, noise: f64) -> bool {
    let [below, above] = [-scale, scale].map(|side| {
        let mut values =
            [1e-9, 1e-7, 1e-5, 1e-3, 0.1].into_iter().map(|share| f(root + share * side));
        values.find(|value| value.abs() > noise || value.is_nan())
    });
    below.zip(above).is_some_and(|(a, b)| a.signum() == -b.signum() || a.is_nan() != b.is_nan())
}

/// The last point from `inside` towards `outside` at which the function is defined, or else the
/// first at which its sign has changed.
fn edge(f: &mut impl FnMut(f64) -> f64, mut inside: Point, mut outside: f64) -> Point {
    for _ in 0..40 {
        let x = 0.5 * (inside.0 + outside);
        match f(x) {
            value if value.is_nan() => outside = x,
            value if (value < 0.0) != (inside.1 < 0.0) => return (x, value),
            value => inside = (x, value),
        }
    }
    inside
}

/// Three values of one sign may hide two roots if the middle one is nearest to 0. Searches the dip
/// by golden sections (Kiefer 1953) for a point of the other sign.
fn probe_dip(
    f: &mut impl FnMut(f64) -> f64,
    [mut a, mut middle, mut b]: [Point; 3],
) -> Option<Point> {
    for _ in 0..50 {
        let (depth, rims) = (middle.1.abs(), [a.1.abs(), b.1.abs()]);
        if depth > rims[0].min(rims[1]) || depth >= 4.0 * (rims[0].max(rims[1]) - depth) {
            return None;
        }
        if (b.0 - middle.0).abs() < (a.0 - middle.0).abs() {
            (a, b) = (b, a);
        }
        let x = middle.0 + 0.382 * (b.0 - middle.0);
        match f(x) {
            value if value.is_nan() => return None,
            value if (value < 0.0) != (middle.1 < 0.0) => return Some((x, value)),
            value if value.abs() < depth => (a, middle) = (middle, (x, value)),
            value => b = (x, value),
        }
    }
    None
}

/// Visits each change of sign along ascending `points`, as a bracket at rounding level. The caller
/// must tell roots from jumps.
pub fn visit_roots<T>(
    f: &mut impl FnMut(f64) -> f64,
    points: impl IntoIterator<Item = f64>,
    mut visit: impl FnMut([Point; 2]) -> ControlFlow<T>,
) -> ControlFlow<T> {
    let differ = |a: Point, b: Point| (a.1 < 0.0) != (b.1 < 0.0);
    let (mut before, mut last): (Option<Point>, Option<Point>) = (None, None);
    for x in points {
        let next = (x, f(x));
        let Some(current) = last.replace(next) else { continue };
        let earlier = before.take();
        let (a, b) = match (current.1.is_nan(), next.1.is_nan()) {
            (true, true) => continue,
            (true, false) => (edge(f, next, current.0), next),
            (false, true) => (current, edge(f, current, next.0)),
            (false, false) => (current, next),
        };
        if differ(a, b) {
            visit(refine_root(f, a, b))?;
        } else if let Some(earlier) = earlier
            && let Some(bottom) = probe_dip(f, [earlier, a, b])
        {
            visit(refine_root(f, earlier, bottom))?;
            visit(refine_root(f, bottom, b))?;
        } else {
            before = Some(a);
        }
    }
    ControlFlow::Continue(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roots(mut f: impl FnMut(f64) -> f64) -> Vec<f64> {
        let mut found = Vec::new();
        let _ = visit_roots::<()>(&mut f, (0..=10).map(f64::from), |[a, b]| {
            found.push((if a.1.abs() < b.1.abs() { a.0 } else { b.0 } * 1e9).round() / 1e9);
            ControlFlow::Continue(())
        });
        found
    }

    #[test]
    fn touching_zero_or_running_along_it_is_no_change_of_sign() {
        let changes = |mut f: fn(f64) -> f64| changes_sign(&mut f, 1.0, 1.0, 1e-13);
        assert!(
            changes(|x| x - 1.0) && changes(|x| (x - 1.0).powi(3)) && changes(|x| (x - 1.0).sqrt())
        );
        assert!(!changes(|x| -(x - 1.0).powi(2)) && !changes(|x| x.min(1.0) - 1.0));
        assert!(!changes(|x| 1e-15 * (x - 1.0)));
    }

    #[test]
    fn roots_are_found_between_grid_points_and_beside_holes() {
        assert_eq!(roots(|x| (x - 4.3) * (x - 4.3001)), [4.3, 4.3001]);
        assert_eq!(roots(|x| (2.5 - x).sqrt() - 0.1), [2.49]);
        assert_eq!(roots(|x| (x - 3.0).exp() - 1.0), [3.0]);
        assert_eq!(roots(|x| (x - 4.3).powi(2) + 1e-9), [0.0; 0]);
    }
}
