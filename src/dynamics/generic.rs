//! Points in general position, at which an identity can be told from a coincidence.

use crate::expr::Leaf;

/// A fixed, patternless number in (0, 1) for each pair.
pub fn unit(draw: usize, index: usize) -> f64 {
    let bytes = [draw as u64, index as u64].map(u64::to_le_bytes);
    ((xxhash_rust::xxh3::xxh3_64(bytes.as_flattened()) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}

/// A value for any leaf. Parameters lie in (0.3, 0.9), so that `1 - p` is positive too.
pub fn leaf(leaf: Leaf, parameter_draw: usize, state_draw: usize) -> f64 {
    match leaf {
        Leaf::State(state) | Leaf::Delayed { state, .. } => 0.2 + unit(2 * state_draw + 1, state),
        Leaf::Parameter(index) => 0.3 + 0.6 * unit(2 * parameter_draw, index),
        Leaf::Solved { problem, index } => {
            0.3 + 0.6 * unit(2 * parameter_draw, ((problem + 1) << 16) + index)
        }
        // At a round time, a forcing such as `1 + cos(2*pi*t)` would be 0.
        Leaf::Time => unit(1, usize::MAX),
        Leaf::Discrete(_) | Leaf::Captured(_) | Leaf::Local(_) => 0.5,
    }
}

/// Parameter values a little below the baseline, none of them 0.
pub fn nearby(baseline: &[f64]) -> Vec<f64> {
    draw_nearby(baseline, 0)
}

/// One of many such sets of values.
pub fn draw_nearby(baseline: &[f64], draw: usize) -> Vec<f64> {
    let moved = |(index, &value): (usize, &f64)| if value == 0.0 { 0.01 } else { value } * (0.9 + 0.09 * unit(2 * draw, index));
    baseline.iter().enumerate().map(moved).collect()
}
