//! What a diagram must tell its reader.
//!
//! The check knows nothing of how points are found: wherever the growth rate changes sign along a
//! branch there must be one, or else there is a warning.

use std::ops::Range;

use super::Traced;
use super::branch::End;
use super::curve::Curve;
use crate::words::{joined, rounded};

/// A warning lists so many values of the parameter.
const MOST_NAMED: usize = 4;

impl Traced {
    /// The values of the parameter at which stability changes with no passage to explain it.
    fn unexplained(&self, shown: Range<usize>) -> Vec<f64> {
        let points = &self.branch.points;
        let decided: Vec<(usize, bool)> =
            shown.filter_map(|k| Some((k, self.survey.decays(points, k)?))).collect();
        let is_explained = |from: usize, to: usize| {
            self.passages
                .iter()
                .any(|passage| (from as f64 - 1.0..=to as f64 + 1.0).contains(&passage.place))
        };
        let changes = decided
            .windows(2)
            .filter(|pair| pair[0].1 != pair[1].1 && !is_explained(pair[0].0, pair[1].0));
        changes.map(|pair| points[pair[0].0].value().midpoint(points[pair[1].0].value())).collect()
    }
}

/// Up to a few of these values, in order.
fn some_of(mut values: Vec<f64>) -> Option<String> {
    values.sort_by(f64::total_cmp);
    let mut texts: Vec<String> = values.into_iter().map(|value| rounded(value, 4)).collect();
    texts.dedup();
    if texts.len() > MOST_NAMED {
        texts.splice(MOST_NAMED.., ["elsewhere".to_owned()]);
    }
    (!texts.is_empty()).then(|| joined(&texts))
}

/// From the least to the greatest of these values.
fn span(values: Vec<f64>) -> Option<String> {
    let [low, high] = [f64::min, f64::max]
        .map(|pick| values.iter().copied().reduce(pick).map(|end| rounded(end, 4)));
    low.zip(high).map(|(low, high)| {
        if low == high { format!("at {low}") } else { format!("between {low} and {high}") }
    })
}

pub fn warnings(curve: &Curve<'_>, traced: &[Traced]) -> Vec<String> {
    let [mut lost, mut unexplained, mut undecided, mut uncounted] = [const { Vec::new() }; 4];
    for one in traced {
        let (points, shown) = (&one.branch.points, one.shown(curve));
        let ends = one.branch.end_points().into_iter();
        lost.extend(ends.filter(|(end, _)| **end == End::Lost).map(|(_, point)| point.value()));
        unexplained.extend(one.unexplained(shown.clone()));
        for k in shown
            .filter(|&k| one.survey.root_counts[k].is_none() || one.survey.growth_rates[k].is_nan())
        {
            if one.survey.growth_rates[k] > 0.0 { &mut uncounted } else { &mut undecided }
                .push(points[k].value());
        }
    }
    let empty = traced.is_empty().then(|| {
        "no isolated equilibrium was found in the range, so the diagram is empty; a model without births or waning immunity has a continuum of them".to_owned()
    });
    let warnings = [
        empty,
        some_of(lost).map(|at| format!("a branch could not be followed beyond {at}, so the diagram may be incomplete")),
        some_of(unexplained).map(|at| format!("stability changes near {at}, but no bifurcation point was found there; a switch in the equations can cause that")),
        span(undecided).map(|at| format!("stability could not be decided {at}, so a Hopf point may be missing")),
        span(uncounted).map(|at| format!("a branch has too many unstable roots to count {at}; it is unstable there, and its further Hopf points are not listed")),
    ];
    warnings.into_iter().flatten().collect()
}
