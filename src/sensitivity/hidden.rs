//! Whether the steps of a Morris design hide an input's effect.
//!
//! A step spans about half of the range, so it sees nothing of an effect that repeats after that
//! distance. The output midway between a step's two ends then depends on where the step lies. For a
//! monotone effect, the variance of those midpoints over the places is at most the mean square of half
//! the change. So a variance far above that, and beyond chance, proves that the steps miss most of it.

use super::significance::chi_squared_quantile;
use super::{Ranks, mean_and_sd};

/// The hidden variance must be so many times the visible one, and this share of the output's.
const TIMES_VISIBLE: f64 = 4.0;
const LEAST_SHARE: f64 = 0.05;
/// The places are pooled into groups of about so many steps, within these bounds on their number.
const GROUP: usize = 12;
const GROUPS: (usize, usize) = (4, 8);

/// One step of an input.
#[derive(Clone, Copy)]
pub struct Step {
    /// Its lower end, on the unit interval.
    pub place: f64,
    /// The output at its two ends.
    pub outputs: [f64; 2],
}

/// The share of the variation of `values` that lies between their groups, and the number of groups.
fn between(groups: &[usize], values: &[f64]) -> (f64, f64) {
    let ((mean, sd), mut sums) = (mean_and_sd(values.iter().copied()), [(0.0, 0.0); GROUPS.1]);
    for (&group, value) in groups.iter().zip(values) {
        sums[group] = (sums[group].0 + 1.0, sums[group].1 + (value - mean) / sd);
    }
    let occupied = sums.iter().filter(|(count, _)| *count > 0.0);
    let variation: f64 = occupied.clone().map(|(count, sum)| sum * sum / count).sum();
    (variation / (values.len() - 1) as f64, occupied.count() as f64)
}

/// `chance` is the rate of false alarms, which Kruskal and Wallis's test keeps for any output.
pub fn is_hidden(steps: &[Step], chance: f64) -> bool {
    let Some(freedom) = steps.len().checked_sub(1).filter(|_| steps.len() > GROUP) else {
        return false;
    };
    let midpoints =
        Vec::from_iter(steps.iter().map(|step| 0.5 * (step.outputs[0] + step.outputs[1])));
    // Rounding must not split the steps of one place.
    let places = Ranks::new(&Vec::from_iter(steps.iter().map(|step| (1e4 * step.place).round())));
    let count = (steps.len() / GROUP).clamp(GROUPS.0, GROUPS.1);
    let group = |&rank: &i32| (rank + steps.len() as i32) as usize * count / (2 * steps.len());
    let groups: Vec<usize> = places.centred.iter().map(group).collect();

    let (share, occupied) = between(&groups, &midpoints);
    let hidden = share - (occupied - 1.0) / freedom as f64;
    let sd = mean_and_sd(midpoints.iter().copied()).1;
    let halves = steps.iter().map(|step| 0.5 * (step.outputs[1] - step.outputs[0]) / sd);
    let visible = halves.map(|half| half * half).sum::<f64>() / steps.len() as f64;
    hidden > LEAST_SHARE.max(TIMES_VISIBLE * visible) && {
        let ranks = Vec::from_iter(Ranks::new(&midpoints).centred.into_iter().map(f64::from));
        freedom as f64 * between(&groups, &ranks).0
            > chi_squared_quantile(1.0 - chance, occupied - 1.0)
    }
}
