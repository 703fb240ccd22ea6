//! `hopf(p)`: the smallest value of a parameter at which a pair of roots crosses the imaginary axis.

use std::ops::ControlFlow;

use super::RootCount;
use super::lag_crossing::LagCrossing;
use crate::dynamics::Dynamics;
use crate::dynamics::numeric::{grid, nearer_end, visit_roots};
use crate::dynamics::pipeline::ParameterFunction;
use crate::dynamics::searches::{Find, Finder, Rule};
use crate::expr::Id;
use crate::input::{Checked, Diagnostic};
use crate::status::Status;

const CELLS: usize = 48;
/// Without a range, lags rise by this ratio between these multiples of the shortest and the longest
/// time scale.
const LAG_RATIO: f64 = 1.12;
const LAG_SPAN: [f64; 2] = [0.05, 1e3];
/// A change of stability is left behind at this share of the parameter, or of the range at its ends.
const BEYOND: f64 = 1e-7;
/// A bracket that stays wider than this share holds values at which the equilibrium is not known.
const NARROW: f64 = 1e-6;
/// A crossing is checked at these shares of the parameter to either side, until one shows it.
const SIDES: [f64; 3] = [1e-6, 1e-4, 1e-8];
/// There, the frequency is within this share of that at the crossing.
const SAME_FREQUENCY: f64 = 0.2;
const AT_ZERO: f64 = 1e-10;
const MAX_CHANGES: usize = 20;

#[derive(Clone, Copy)]
pub struct Hopf {
    pub value: Id,
    pub frequency: Id,
    /// 1 in samples that are unstable at the start of the range.
    pub unstable_at_start: Id,
}

/// Counts the unstable roots along the range, with the equilibrium found anew at each value.
struct Scan {
    /// A [`RootCount`], and then how fast the lags grow with the parameter.
    root_count: ParameterFunction,
}

fn all_lags(RootCount { slowest, fastest, .. }: RootCount) -> Vec<f64> {
    let lags = std::iter::successors(Some(LAG_SPAN[0] / fastest), |lag| Some(LAG_RATIO * lag));
    [0.0].into_iter().chain(lags.take_while(|&lag| lag < LAG_SPAN[1] / slowest).take(400)).collect()
}

/// The check of a Hopf point: pairs of roots are stable on one side and unstable on the other, and
/// keep their frequency. A frequency that tends to 0, as where two real roots meet, does not.
fn is_crossing(
    count_at: &mut impl FnMut(f64) -> RootCount,
    value: f64,
    frequency: f64,
    scale: f64,
) -> bool {
    SIDES.into_iter().any(|share| {
        let sides = [-share, share].map(|side| count_at(value + side * scale));
        let keeps_frequency =
            |side: &RootCount| (side.frequency / frequency - 1.0).abs() < SAME_FREQUENCY;
        (sides[0].unstable - sides[1].unstable).abs() >= 2.0 && sides.iter().all(keeps_frequency)
    })
}

/// The first Hopf point along `points` with its frequency, given the unstable roots at the first.
fn first_crossing(
    count_at: &mut impl FnMut(f64) -> RootCount,
    mut points: Vec<f64>,
    mut before: f64,
) -> Result<[f64; 2], Status> {
    let range = points[points.len() - 1] - points[0];
    // Each change that is no Hopf point, such as R0 passing 1, starts a new stretch.
    for _ in 0..MAX_CHANGES {
        let gap = std::cell::Cell::new(f64::INFINITY);
        let mut signal = |value: f64| {
            let root_count = count_at(value);
            if root_count.unstable.is_nan() {
                gap.set(gap.get().min(value));
            }
            root_count.signal(before)
        };
        let reached = points.iter().copied().take_while(|_| gap.get().is_infinite());
        let Some([a, b]) = visit_roots(&mut signal, reached, ControlFlow::Break).break_value()
        else {
            return Err(if gap.get().is_finite() { Status::Undecided } else { Status::Absent });
        };
        let value = nearer_end([a, b]).0;
        // A value at 0 has no size of its own.
        let (root_count, scale) = (
            count_at(value),
            if value.abs() < BEYOND * range && points[0] <= 0.0 { range } else { value.abs() },
        );
        let crosses = |scale| is_crossing(count_at, value, root_count.frequency, scale);
        if root_count.is_on_axis()
            && gap.get() > value
            && [value.abs(), scale].into_iter().any(crosses)
        {
            // The count of unstable roots changes a rounding error past the axis, which shows only at 0.
            let is_zero =
                points[0] <= 0.0 && value.abs() < AT_ZERO * range && count_at(0.0).is_on_axis();
            return Ok([if is_zero { 0.0 } else { value }, root_count.frequency]);
        }
        // Exactly at a fold or at R0 = 1 the equilibrium is singular, which hides nothing.
        if b.0 - a.0 > NARROW * scale || gap.get() < a.0 - NARROW * scale {
            break;
        }
        let next = b.0 + BEYOND * if points[0] < 0.0 || b.0 == 0.0 { scale } else { b.0.abs() };
        points.retain(|&point| point > next);
        points.insert(0, next);
        before = count_at(next).unstable;
    }
    Err(Status::Undecided)
}

impl Finder for Scan {
    fn prepare(&self) -> Find<'_> {
        let (mut worker, mut inputs) = (self.root_count.worker(), Vec::new());
        Box::new(move |arguments, results| {
            let (sample, range) = arguments.split_at(self.root_count.inputs.len());
            sample.clone_into(&mut inputs);
            let stretch =
                if range.is_empty() { worker.run(&inputs)[RootCount::NUMBERS] } else { 1.0 };
            let stretch = if stretch.is_normal() { stretch } else { 1.0 };
            let mut count_at = |value: f64| {
                inputs[0] = value;
                RootCount::from_numbers(worker.run(&inputs))
            };
            let mut points = match *range {
                [low, high] if low < high => grid(low, high, CELLS),
                [_, _] => return Status::InvalidParameter,
                _ => all_lags(count_at(0.0)).into_iter().map(|lag| lag / stretch).collect(),
            };
            // At the very ends of a range a rate is often 0, and the model degenerate.
            let (last, margin) =
                (points.len() - 1, BEYOND * (points[points.len() - 1] - points[0]));
            for (end, inward) in [(0, margin), (last, -margin)] {
                if !range.is_empty() && count_at(points[end]).unstable.is_nan() {
                    points[end] += inward;
                }
            }
            let before = count_at(points[0]).unstable;
            results[2] = f64::from(before > 0.0);
            match first_crossing(&mut count_at, points, before) {
                Ok(found) => results[..2].copy_from_slice(&found),
                Err(status) => return status,
            }
            Status::Ok
        })
    }
}

impl Dynamics<'_> {
    /// `range` is empty, or holds the two ends. `parameters[index]` must be the parameter's own leaf.
    pub fn hopf(&mut self, parameters: &[Id], index: usize, range: &[Id]) -> Checked<Hopf> {
        let (own, name) = (parameters[index], &self.model.parameters[index].name);
        let mut linear = self.linearize_at_equilibrium(parameters)?;
        let reads_it = |roots: &[Id]| self.searches.needed(&self.graph, roots).1.contains(&own);
        let lags: Vec<usize> =
            (0..linear.lags.len()).filter(|&lag| reads_it(&[linear.lags[lag]])).collect();
        let in_coefficients = reads_it(&linear.entries);
        if lags.is_empty() && !in_coefficients {
            return Err(Diagnostic::new(format!(
                "the stability of the equilibrium does not depend on `{name}`"
            ))
            .help("choose a lag, or a parameter that appears in the equations"));
        }
        if lags.is_empty() && range.is_empty() {
            return Err(Diagnostic::new(format!(
                "`{name}` is not a lag, so the search needs a range"
            ))
            .help(format!("give the two ends, as in `hopf({name}, 0.01, 2)`")));
        }
        let no_rule = |_: &mut _, _: &[Id]| Rule::Implicit(Vec::new());
        let results = match lags[..] {
            [lag] if linear.lags[lag] == own && !in_coefficients => {
                linear.lags[lag] = Id::ZERO;
                let (finder, arguments) = (
                    LagCrossing { shape: linear.shape.clone(), lag },
                    [&linear.arguments(), range].concat(),
                );
                self.searches.add(&mut self.graph, (finder, 3), (arguments, Id::ONE), no_rule)
            }
            _ => {
                let mut root_count = self.root_count(&linear);
                let stretches: Vec<Id> =
                    lags.iter().map(|&lag| self.graph.partial(linear.lags[lag], own)).collect();
                root_count.push(
                    stretches.into_iter().fold(Id::ZERO, |most, own| self.graph.max(most, own)),
                );
                let finder = Scan {
                    root_count: ParameterFunction::new(
                        &self.graph,
                        &self.searches,
                        own,
                        &root_count,
                    ),
                };
                let arguments = [&finder.root_count.inputs, range].concat();
                self.searches.add(&mut self.graph, (finder, 3), (arguments, Id::ONE), no_rule)
            }
        };
        let there = self.at_threshold(parameters, index, results[0]);
        let linear = self.linearize_at_equilibrium(&there)?;
        let [level, frequency] = self.root(&linear, Some(results[1]));
        self.searches.set_rule(
            &self.graph,
            results[0],
            Rule::Threshold { level, followers: vec![frequency] },
        );
        Ok(Hopf { value: results[0], frequency: results[1], unstable_at_start: results[2] })
    }
}
