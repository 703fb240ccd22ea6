//! Weighted sums of slopes that are 0 everywhere, from the slopes' values alone.
//!
//! Gaussian elimination on their values at many points proposes the sums. It cannot see a term that
//! is far smaller than the others there, so each sum is then tried at points scattered over many
//! decades. If one fails, the elimination is repeated with the states at other sizes.

use crate::dynamics::numeric::{largest, subtract};
use crate::dynamics::typical::scattered;

/// What is left of a slope that depends on the others, as a share of its terms.
const DEPENDENT: f64 = 1e-11;
/// A weight is rounding if its slope contributes less than this share, or it is this near a whole number.
const NEGLIGIBLE: f64 = 1e-9;
/// What a sum may leave at a trial point, as a share of its terms there.
const CANCELS: f64 = 1e-10;
pub const TRIALS: usize = 24;
const ATTEMPTS: usize = 8;

pub struct Dependence {
    /// Of the slopes up to the last that takes part, which has the weight 1.
    pub weights: Vec<f64>,
    /// Sizes of the states at which the weights can be told.
    pub sizes: Vec<f64>,
}

/// A state's value at one of the [`TRIALS`].
pub fn on_trial(size: f64, point: usize, state: usize) -> f64 {
    scattered(size, [0.5, 3.0, 12.0][point % 3], point, state)
}

/// A state's value at one of the points of an elimination.
pub fn near(size: f64, point: usize, state: usize) -> f64 {
    scattered(size * [0.5, 0.02, 10.0][point % 3], 0.4, TRIALS + point, state)
}

/// The typical sizes, then all alike, then ever further from the typical ones. A 0 stays 0.
fn sizes_to_try(typical: &[f64], attempt: usize) -> Vec<f64> {
    let top = largest(typical.iter().copied());
    let size = |(state, &size): (usize, &f64)| match attempt {
        0 => size,
        1 => top * f64::from(size > 0.0),
        _ => scattered(size, 2.0 * attempt as f64, attempt, state),
    };
    typical.iter().enumerate().map(size).collect()
}

/// For each column that is a combination of earlier ones, the weights that sum them to 0.
fn eliminate(mut columns: Vec<Vec<f64>>, norms: &[f64]) -> Vec<Vec<f64>> {
    let (mut pivots, mut found): (Vec<(usize, usize, Vec<f64>)>, _) = (Vec::new(), Vec::new());
    for current in 0..columns.len() {
        let mut column = std::mem::take(&mut columns[current]);
        let mut weights = vec![0.0; current + 1];
        weights[current] = 1.0;
        for (earlier, row, earlier_weights) in &pivots {
            let multiple = column[*row] / columns[*earlier][*row];
            subtract(&mut column, multiple, &columns[*earlier]);
            subtract(&mut weights, multiple, earlier_weights);
        }
        let size = largest(weights.iter().zip(norms).map(|(weight, norm)| weight * norm));
        match (0..column.len()).max_by(|&a, &b| column[a].abs().total_cmp(&column[b].abs())) {
            Some(row) if column[row].abs() > DEPENDENT * size => {
                pivots.push((current, row, weights))
            }
            _ => {
                let noise = (weights[..current].iter_mut().zip(norms))
                    .filter(|(weight, norm)| weight.abs() * **norm < NEGLIGIBLE * size);
                noise.for_each(|(weight, _)| *weight = 0.0);
                found.push(weights);
            }
        }
        columns[current] = column;
    }
    found
}

/// Each row holds `count` slopes at one point, and then the sizes of their terms.
fn propose(rows: &[Vec<f64>], count: usize) -> Vec<Vec<f64>> {
    let unit = |k: usize| rows.iter().map(|row| row[count + k]).find(|&size| size > 0.0);
    let units: Vec<f64> = (0..count).map(|k| unit(k).unwrap_or(1.0)).collect();
    let (mut columns, mut norms) = (vec![Vec::new(); count], vec![0.0f64; count]);
    for row in rows {
        let size = largest((0..count).map(|k| row[count + k] / units[k]));
        for k in (0..count).filter(|_| size.is_normal()) {
            columns[k].push(row[k] / units[k] / size);
            norms[k] = norms[k].max(row[count + k] / units[k] / size);
        }
    }
    let mut found = eliminate(columns, &norms);
    for weights in &mut found {
        let own = units[weights.len() - 1];
        weights.iter_mut().zip(&units).for_each(|(weight, unit)| *weight *= own / unit);
    }
    found
}

/// Whether the weighted slopes cancel in a row of slopes and sizes. One that is undefined says nothing.
pub fn cancels(weights: &[f64], row: &[f64]) -> bool {
    let terms = || weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
    let sum: f64 = terms().map(|(k, weight)| weight * row[k]).sum();
    let size: f64 = terms().map(|(k, weight)| weight.abs() * row[row.len() / 2 + k]).sum();
    !size.is_normal() || sum.abs() <= CANCELS * size
}

pub fn tidied(weights: &[f64]) -> Vec<f64> {
    let tidy = |&weight: &f64| {
        let whole = weight.round();
        if (whole - weight).abs() < NEGLIGIBLE * weight.abs() { whole } else { weight }
    };
    weights.iter().map(tidy).collect()
}

/// The dependences among `count` slopes, in the order of their last slopes, each of which is in no
/// other. `slopes_at` takes the states, and gives the slopes and then the sizes of their terms.
pub fn dependences(
    count: usize,
    typical: &[f64],
    mut slopes_at: impl FnMut(&[f64]) -> Vec<f64>,
) -> Vec<Dependence> {
    let mut sample = |sizes: &[f64], points: usize, value: fn(f64, usize, usize) -> f64| {
        let states = |point| sizes.iter().enumerate().map(move |(k, &size)| value(size, point, k));
        let rows = (0..points).map(|point| slopes_at(&states(point).collect::<Vec<_>>()));
        rows.filter(|row| row.iter().all(|value| value.is_finite())).collect::<Vec<_>>()
    };
    let (mut found, mut trials): (Vec<Dependence>, _) = (Vec::new(), None);
    for attempt in 0..ATTEMPTS {
        let sizes = sizes_to_try(typical, attempt);
        let rows = sample(&sizes, 3 * (count + 3), near);
        if rows.len() <= count {
            continue;
        }
        let proposed = propose(&rows, count);
        for weights in &proposed {
            let trials = trials.get_or_insert_with(|| sample(typical, TRIALS, on_trial));
            let holds =
                |weights: &Vec<f64>| trials.iter().chain(&rows).all(|row| cancels(weights, row));
            if found.iter().all(|known| known.weights.len() != weights.len()) {
                let weights = [tidied(weights), weights.clone()].into_iter().find(holds);
                found.extend(weights.map(|weights| Dependence { weights, sizes: sizes.clone() }));
            }
        }
        // Every true dependence is among those proposed, so none is missing now.
        if found.len() >= proposed.len() {
            break;
        }
    }
    found.sort_by_key(|dependence| dependence.weights.len());
    found
}
