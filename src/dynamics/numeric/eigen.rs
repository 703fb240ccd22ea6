//! Eigenvalues of real matrices.

use super::{Complex, Matrix, balancing, largest};

/// Noda's iteration ends once the eigenvalue and the eigenvector change by less than these shares.
const ROOT_KNOWN: f64 = 1e-14;
const VECTOR_KNOWN: f64 = 1e-7;

/// Scales rows and columns by powers of two until each row weighs about as much as its column, and
/// isolates the eigenvalues that can be read off (Parlett and Reinsch 1969).
fn balance(a: &mut Matrix) {
    let n = a.size();
    for _ in 0..30 {
        let mut changed = false;
        for k in 0..n {
            let others = || (0..n).filter(move |&other| other != k);
            let (column, row): (f64, f64) =
                (others().map(|i| a[(i, k)].abs()).sum(), others().map(|j| a[(k, j)].abs()).sum());
            if column == 0.0 || row == 0.0 {
                // The diagonal entry is an eigenvalue by itself, so the rest of its line is idle weight.
                others().for_each(|other| (a[(k, other)], a[(other, k)]) = (0.0, 0.0));
                changed |= column + row > 0.0;
                continue;
            }
            let factor = libm::scalbn(1.0, (libm::ilogb(row) - libm::ilogb(column)) / 2);
            if column * factor + row / factor < 0.9 * (column + row) {
                others().for_each(|other| {
                    (a[(k, other)], a[(other, k)]) =
                        (a[(k, other)] / factor, a[(other, k)] * factor)
                });
                changed = true;
            }
        }
        if !changed {
            return;
        }
    }
}

/// Turns `v` into the normal of the reflection that maps it onto its first axis, and gives 2/|v|².
fn reflector(v: &mut [f64]) -> Option<f64> {
    let scale = largest(v[1..].iter().copied());
    if scale == 0.0 {
        return None;
    }
    let scale = scale.max(v[0].abs());
    v.iter_mut().for_each(|x| *x /= scale);
    let norm = v.iter().map(|x| x * x).sum::<f64>().sqrt().copysign(v[0]);
    v[0] += norm;
    Some(1.0 / (norm * v[0]))
}

/// Applies the reflection on the axes from `first` to both sides, within the given columns and rows.
fn reflect(
    a: &mut Matrix,
    v: &mut [f64],
    first: usize,
    columns: std::ops::Range<usize>,
    rows: std::ops::Range<usize>,
) {
    let Some(weight) = reflector(v) else { return };
    for column in columns {
        let along =
            weight * v.iter().enumerate().map(|(i, x)| x * a[(first + i, column)]).sum::<f64>();
        v.iter().enumerate().for_each(|(i, x)| a[(first + i, column)] -= along * x);
    }
    for row in rows {
        let along = weight * v.iter().zip(&a.row(row)[first..]).map(|(x, y)| x * y).sum::<f64>();
        v.iter().enumerate().for_each(|(j, x)| a[(row, first + j)] -= along * x);
    }
}

fn two_by_two(a: f64, b: f64, c: f64, d: f64) -> [Complex; 2] {
    let (mean, half_gap) = (0.5 * (a + d), 0.5 * (a - d));
    let discriminant = half_gap * half_gap + b * c;
    let root = discriminant.abs().sqrt();
    if discriminant < 0.0 {
        return [Complex::new(mean, root), Complex::new(mean, -root)];
    }
    let offset = half_gap + root.copysign(half_gap);
    [(d + offset).into(), if offset == 0.0 { d } else { d - b * c / offset }.into()]
}

/// One double-shift step of Francis (1962) on the Hessenberg block `low..high`.
fn francis_step(a: &mut Matrix, low: usize, high: usize, stalled: usize) {
    let last = high - 1;
    let mut shifts = two_by_two(
        a[(last - 1, last - 1)],
        a[(last - 1, last)],
        a[(last, last - 1)],
        a[(last, last)],
    );
    if stalled % 10 == 9 {
        // An arbitrary shift breaks the cycles that symmetric matrices can fall into.
        let size = a[(last, last - 1)].abs() + a[(last - 1, last - 2)].abs();
        shifts = [0.66, -0.66]
            .map(|imaginary| Complex::new(a[(last, last)] + 0.75 * size, imaginary * size));
    }
    let [first, second] = shifts.map(|shift| a[(low, low)] - shift);
    let below = a[(low + 1, low)];
    let mut v = [
        (first * second).re + a[(low, low + 1)] * below,
        below * (first.re + a[(low + 1, low + 1)] - shifts[1].re),
        below * a[(low + 2, low + 1)],
    ];
    for k in low..last {
        let length = (high - k).min(3);
        if k > low {
            (0..length).for_each(|i| v[i] = a[(k + i, k - 1)]);
        }
        reflect(a, &mut v[..length], k, k.saturating_sub(1).max(low)..high, low..high.min(k + 4));
        if k > low {
            (1..length).for_each(|i| a[(k + i, k - 1)] = 0.0);
        }
    }
}

/// All eigenvalues, by the QR algorithm (Golub and Van Loan, *Matrix Computations*, §7.5); `None`
/// if it does not converge.
pub fn eigenvalues(mut a: Matrix) -> Option<Vec<Complex>> {
    let n = a.size();
    largest((0..n).flat_map(|row| a.row(row).iter().copied())).is_finite().then_some(())?;
    balance(&mut a);
    let mut v = Vec::with_capacity(n);
    for k in 0..n.saturating_sub(2) {
        v.clear();
        v.extend((k + 1..n).map(|row| a[(row, k)]));
        reflect(&mut a, &mut v, k + 1, k..n, 0..n);
        (k + 2..n).for_each(|row| a[(row, k)] = 0.0);
    }
    let norm = largest((0..n).flat_map(|row| a.row(row).iter().copied()));
    let (mut found, mut high, mut stalled) = (Vec::with_capacity(n), n, 0);
    while high > 0 {
        let slack = if stalled < 30 { 1e-3 * f64::EPSILON } else { 1.0 };
        let negligible = |k: usize| {
            a[(k, k - 1)].abs()
                <= f64::EPSILON * (a[(k, k)].abs() + a[(k - 1, k - 1)].abs() + slack * norm)
        };
        let low = (1..high).rfind(|&k| negligible(k)).unwrap_or(0);
        match high - low {
            1 => found.push(a[(low, low)].into()),
            2 => found.extend(two_by_two(
                a[(low, low)],
                a[(low, low + 1)],
                a[(low + 1, low)],
                a[(low + 1, low + 1)],
            )),
            _ if stalled == 300 => return None,
            _ => {
                francis_step(&mut a, low, high, stalled);
                stalled += 1;
                continue;
            }
        }
        (high, stalled) = (low, 0);
    }
    Some(found)
}

/// The rightmost eigenvalue of a matrix with no negative entry off its diagonal, and its
/// eigenvector with a sum of 1.
pub fn perron(a: &Matrix) -> Option<(f64, Vec<f64>)> {
    let units = balancing(a);
    let (root, mut vector) =
        noda(&Matrix::from_fn(a.size(), |i, j| a[(i, j)] * (units[j] / units[i])))?;
    vector.iter_mut().zip(&units).for_each(|(value, unit)| *value *= unit);
    let total: f64 = vector.iter().sum();
    vector.iter_mut().for_each(|value| *value /= total);
    Some((root, vector))
}

/// The inverse iteration of Noda (1971), which closes in on that eigenvalue from above.
fn noda(a: &Matrix) -> Option<(f64, Vec<f64>)> {
    let n = a.size();
    let mut vector = vec![1.0 / n as f64; n];
    let mut upper =
        (0..n).map(|row| a.row(row).iter().sum::<f64>()).fold(f64::NEG_INFINITY, f64::max);
    let diagonal = largest((0..n).map(|k| a[(k, k)]));
    let mut settled = 0;
    for _ in 0..500 {
        let scale = (upper.abs() + diagonal).max(1e-150);
        let shift = upper + 4.0 * f64::EPSILON * scale;
        let mut shifted =
            Matrix::from_fn(n, |i, j| if i == j { shift - a[(i, j)] } else { -a[(i, j)] });
        let mut next = vector.clone();
        if !shifted.factor() {
            return upper.is_finite().then_some((upper, vector));
        }
        shifted.solve(&mut next);
        let total: f64 = next.iter().sum();
        let gain = vector
            .iter()
            .zip(&next)
            .filter(|(_, new)| (*new / total) > 1e-200)
            .map(|(old, new)| old / new)
            .fold(f64::INFINITY, f64::min);
        let moved = largest(vector.iter().zip(&next).map(|(old, new)| old - new / total));
        vector = next.iter().map(|value| (value / total).max(0.0)).collect();
        upper = upper.min(shift - gain);
        // Where groups that hardly touch share the eigenvalue, rounding keeps the vector moving.
        settled = if gain <= ROOT_KNOWN * scale { settled + 1 } else { 0 };
        if settled > 0 && moved <= VECTOR_KNOWN || settled > 10 {
            return Some((upper, vector));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dynamics::numeric::{exp, modulus};

    #[test]
    fn a_cycle_has_the_roots_of_unity_however_it_is_scaled() {
        for n in 1..12 {
            let weight = |i: usize| 1e3f64.powi(i as i32 % 4);
            let cycle =
                Matrix::from_fn(
                    n,
                    |i, j| if (i + 1) % n == j { weight(i) / weight(j) } else { 0.0 },
                );
            let found = eigenvalues(cycle.clone()).unwrap();
            for k in 0..n {
                let root = exp(Complex::new(0.0, std::f64::consts::TAU * k as f64 / n as f64));
                assert!(found.iter().any(|&z| modulus(z - root) < 1e-12), "{n}: {found:?}");
            }
            assert!((perron(&cycle).unwrap().0 - 1.0).abs() < 1e-12);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(400))]

        #[test]
        fn eigenvalues_have_the_traces_of_the_first_powers(n in 1..9usize, entries in prop::collection::vec(-3..4i32, 64)) {
            let a = Matrix::from_fn(n, |i, j| f64::from(entries[8 * i + j]));
            let found = eigenvalues(a.clone()).unwrap();
            let mut power = a.clone();
            for k in 1..=4 {
                let trace: f64 = (0..n).map(|i| power[(i, i)]).sum();
                prop_assert!(modulus(found.iter().map(|z| z.powu(k)).sum::<Complex>() - trace) < 1e-8);
                power = Matrix::from_fn(n, |i, j| (0..n).map(|m| power[(i, m)] * a[(m, j)]).sum());
            }
        }

        #[test]
        fn the_perron_root_is_the_rightmost(n in 1..8usize, entries in prop::collection::vec(-2.0..1.0f64, 64)) {
            let a = Matrix::from_fn(n, |i, j| if i == j { entries[9 * i] } else { entries[8 * i + j].max(0.0) });
            let rightmost = eigenvalues(a.clone()).unwrap().iter().map(|z| z.re).fold(f64::MIN, f64::max);
            prop_assert!((perron(&a).unwrap().0 - rightmost).abs() < 1e-10);
        }
    }
}
