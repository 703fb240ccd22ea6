//! `[local]` of one number in many parameters, by reverse differentiation.
//!
//! Weights pass back from the output to the readings of the trajectory, through the adjoint equations
//! to the system's inputs, and through the searches to the parameters. The result is then checked
//! against central differences along a few random directions, which run in the lanes beside the
//! baseline. What is not covered here, or fails that check, is differentiated [forwards](super::local).

use super::evaluator::Compiled;
use super::lowering::{Lowered, Lowering};
use crate::dynamics::Point;
use crate::expr::{Id, IdMap, Leaf, Node, Uses};
use crate::integrate::{Pullback, Solver};
use crate::sampling::Stream;
use crate::simd::Isa;
use crate::study::{Output, Study};

const DIRECTIONS: usize = 2;
/// Along a direction each parameter moves by up to this share of itself.
const MOVE: f64 = 1e-4;
/// A difference must agree with the gradient to this share of its terms, and the solver's noise.
const AGREEMENT: f64 = 1e-5;
/// The difference of a steep output is itself off by about the square of its relative change.
const MOST_BEND: f64 = 1e-4;

/// For each parameter, its baseline and then a pair of values around it for each direction.
fn trials(baseline: &[f64]) -> Vec<Vec<f64>> {
    let column = |(parameter, &value): (usize, &f64)| {
        let stream = Stream::new(0, "gradient").child(parameter as u64);
        let moves = (0..DIRECTIONS).map(|k| MOVE * value * (2.0 * stream.unit(k as u64) - 1.0));
        [value].into_iter().chain(moves.flat_map(|by| [value + by, value - by])).collect()
    };
    baseline.iter().enumerate().map(column).collect()
}

fn agrees(gradient: &[f64], trials: &[Vec<f64>], outputs: &[f64], rtol: f64) -> bool {
    (0..DIRECTIONS).all(|direction| {
        let gap = |column: &[f64]| column[2 * direction + 1] - column[2 * direction + 2];
        let terms = || gradient.iter().zip(trials).map(|(slope, column)| slope * gap(column));
        let size = terms().map(|term| term * term).sum::<f64>().sqrt();
        let bend = ((size / outputs[0]) * (size / outputs[0])).min(MOST_BEND);
        let allowed = (AGREEMENT + bend) * size + rtol * outputs[0].abs();
        allowed.is_finite() && (terms().sum::<f64>() - gap(outputs)).abs() <= allowed
    })
}

impl Study {
    /// A scalar output at the baseline, and its derivatives in the `chosen` parameters, none of which is 0.
    pub(super) fn gradient(
        &self,
        (isa, solver): (Isa, Solver),
        output: &Output,
        chosen: &[usize],
    ) -> Option<(f64, Vec<f64>)> {
        (self.questions.calibrated.is_empty() && !output.is_series()).then_some(())?;
        let (parameters, baseline) = (&self.model.parameters, self.model.baseline());
        let is_free = |index: usize| chosen.contains(&index) || self.moves(&parameters[index].name);
        let mut lowering = Lowering::new(self, is_free);
        let y = lowering.lower(output).ok()?.values[0];
        lowering.nested.owners.is_empty().then_some(())?;
        let times = match &mut lowering.system {
            Some(system) => system.times_for_adjoint(&mut lowering.dynamics.graph)?,
            None => Vec::new(),
        };
        let (system, mut dynamics) = (lowering.system.clone(), lowering.dynamics.clone());
        let (graph, searches) = (&mut dynamics.graph, &mut dynamics.searches);

        let readings = system.as_ref().map_or(&[][..], |system| &system.results()[1..]);
        let wanted = Lowered { values: [&[y], &times[..], readings].concat(), causes: Vec::new() };
        let leaves: Vec<Id> = chosen.iter().map(|&index| parameters[index].id).collect();
        let trials = trials(&chosen.iter().map(|&index| baseline[index]).collect::<Vec<_>>());
        let compiled = Compiled::new(lowering, (&[wanted], &[]), &leaves, solver).ok()?;
        let cells = compiled.run(isa, &trials, 1 + 2 * DIRECTIONS).cells;
        drop(compiled);
        let found: Vec<f64> = cells.iter().map(|cell| cell[0]).collect();
        let (times, read) = found[1..].split_at(times.len());
        cells[0].iter().all(|value| value.is_finite()).then_some(())?;

        let mut point = Point::of_parameters(&baseline);
        point.0.extend(read.iter().enumerate().map(|(k, &value)| (Leaf::Captured(k + 1), value)));
        point.evaluate(graph, searches, &[y]);
        let mut weights: IdMap<f64> = point.gradient(graph, &[(y, 1.0)]);
        if let Some(system) = system.as_ref().filter(|_| graph.uses(y, Uses::CAPTURED)) {
            point.evaluate(graph, searches, &system.inputs(graph));
            let effect = |(id, value): (&Id, &f64)| (weights.get(id).unwrap_or(&0.0) * value).abs();
            let size = readings.iter().zip(read).map(effect).sum();
            let sizes = read.iter().map(|value| value.abs()).filter(|&size| size > 0.0);
            let smallest = sizes.fold(f64::INFINITY, f64::min);
            let value = &|leaf| point.value(leaf);
            let at = Pullback { weights: &weights, value, size, smallest, rtol: solver.rtol };
            for (input, weight) in system.adjoint(graph, times, &at)? {
                *weights.entry(input).or_default() += weight;
            }
            weights.retain(|id, _| !readings.contains(id));
        }
        point.pull_back(graph, searches, &mut weights)?;
        // A search that rests on the trajectory, or on a later search, leaves a weight behind.
        let is_parameter = |&id: &Id| matches!(graph.node(id), Node::Leaf(Leaf::Parameter(_)));
        weights.keys().all(is_parameter).then_some(())?;
        let gradient: Vec<f64> = leaves.iter().map(|id| *weights.get(id).unwrap_or(&0.0)).collect();
        agrees(&gradient, &trials, &cells[0], solver.rtol).then_some((found[0], gradient))
    }
}

#[cfg(test)]
mod tests;
