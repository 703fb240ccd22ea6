//! Scalings that take the units of the states out of a matrix. All are by powers of two, and so exact.

use super::{Matrix, largest};

const MAX_SWEEPS: usize = 100;

/// Units d in which each row of a·dⱼ/dᵢ weighs about as much as its column, by the iteration of
/// Osborne (1960) in the form of Parlett and Reinsch (1969). The eigenvalues stay as they are.
pub fn balancing(a: &Matrix) -> Vec<f64> {
    let n = a.size();
    let mut sizes = Matrix::from_fn(n, |i, j| if i == j { 0.0 } else { a[(i, j)].abs() });
    // A coupling that runs one way only could shrink for ever. It may stop at the rates themselves.
    let floor = largest((0..n).map(|k| a[(k, k)])).max(f64::MIN_POSITIVE);
    let mut units = vec![1.0; n];
    for _ in 0..MAX_SWEEPS {
        let mut changed = false;
        for k in 0..n {
            let column = (0..n).map(|i| sizes[(i, k)]).sum::<f64>() + floor;
            let row = sizes.row(k).iter().sum::<f64>() + floor;
            let is_uneven = row > 4.0 * column || column > 4.0 * row;
            if is_uneven && row.min(column) > f64::MIN_POSITIVE && (row + column).is_finite() {
                let factor = libm::scalbn(1.0, (libm::ilogb(row) - libm::ilogb(column)) / 2);
                for other in 0..n {
                    sizes[(k, other)] /= factor;
                    sizes[(other, k)] *= factor;
                }
                units[k] *= factor;
                changed = true;
            }
        }
        if !changed {
            break;
        }
    }
    units
}

/// Scales the rows and the columns until no entry reaches 2, and each row has one of at least 1 in a
/// column of its own. A small pivot then means cancellation, whatever the units were. Gives the
/// factors of the rows and of the columns, or `None` if the zeros alone make the matrix singular.
///
/// The factors are the dual solution of an assignment problem in the entries' exponents (Olschowka
/// and Neumaier 1996), which the Hungarian method solves one row at a time.
pub fn scale_by_matching(a: &mut Matrix) -> Option<[Vec<f64>; 2]> {
    const FAR: i32 = i32::MAX;
    let n = a.size();
    let cost = |i: usize, j: usize| a[(i, j)].is_normal().then(|| -libm::ilogb(a[(i, j)]));
    // Column n is where each new row waits for a column of its own.
    let (mut rows, mut columns, mut row_of) = (vec![0; n], vec![0; n + 1], vec![None; n + 1]);
    let (mut slack, mut came_from, mut seen) = (vec![FAR; n], vec![n; n], vec![false; n + 1]);
    for new in 0..n {
        slack.fill(FAR);
        seen.fill(false);
        row_of[n] = Some(new);
        let mut column = n;
        while let Some(row) = row_of[column] {
            seen[column] = true;
            for j in (0..n).filter(|&j| !seen[j]) {
                let reduced = cost(row, j).map_or(FAR, |cost| cost - rows[row] - columns[j]);
                if reduced < slack[j] {
                    (slack[j], came_from[j]) = (reduced, column);
                }
            }
            column = (0..n).filter(|&j| !seen[j] && slack[j] < FAR).min_by_key(|&j| slack[j])?;
            let gain = slack[column];
            for j in 0..=n {
                match row_of[j].filter(|_| seen[j]) {
                    Some(row) => (rows[row], columns[j]) = (rows[row] + gain, columns[j] - gain),
                    None if slack[j] < FAR => slack[j] -= gain,
                    None => {}
                }
            }
        }
        while column < n {
            row_of[column] = row_of[came_from[column]];
            column = came_from[column];
        }
    }
    for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
        a[(i, j)] = libm::scalbn(a[(i, j)], rows[i] + columns[j]);
    }
    Some(
        [&rows[..], &columns[..n]]
            .map(|powers| powers.iter().map(|&k| libm::scalbn(1.0, k)).collect()),
    )
}

/// A matrix whose unknowns have known units. It is factored with its columns in those units and
/// each row divided by its largest entry, so that pivots compare fairly.
pub struct InUnits<T = f64> {
    pub matrix: Matrix<T>,
    pub units: Vec<f64>,
    row_scales: Vec<T>,
}

impl<T: super::matrix::Scalar> InUnits<T> {
    pub fn new(size: usize) -> Self {
        let row_scales = vec![T::from(1.0); size];
        Self { matrix: Matrix::zeros(size), units: vec![1.0; size], row_scales }
    }

    #[must_use]
    pub fn factor(&mut self) -> bool {
        self.matrix.scale_columns(&self.units);
        self.row_scales.fill(T::from(1.0));
        self.matrix.equilibrate(&mut self.row_scales);
        self.matrix.factor()
    }

    /// Solves with the factors, in place.
    pub fn solve(&self, x: &mut [T]) {
        x.iter_mut().zip(&self.row_scales).for_each(|(value, &scale)| *value = *value * scale);
        self.matrix.solve(x);
        x.iter_mut().zip(&self.units).for_each(|(value, &unit)| *value = *value * T::from(unit));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        /// A diagonally dominant matrix is well conditioned, in whatever order and units it comes.
        #[test]
        fn matching_finds_a_well_conditioned_form(
            n in 1..8usize,
            shift in 0..8usize,
            entries in prop::collection::vec(-2..3i32, 64),
            decades in prop::collection::vec(-40..40i32, 16),
        ) {
            let plain = |i: usize, j: usize| if i == j { 20.0 } else { f64::from(entries[8 * i + j]) };
            let unit = |k: usize| 10f64.powi(decades[k]);
            let mut a = Matrix::from_fn(n, |i, j| plain((i + shift) % n, j) * unit(i) * unit(8 + j));
            prop_assert!(scale_by_matching(&mut a).is_some());
            prop_assert!((0..n).all(|i| (1.0..2.0).contains(&largest(a.row(i).iter().copied()))));
            prop_assert!(a.factor() && a.smallest_pivot() > 0.1);
        }
    }
}
