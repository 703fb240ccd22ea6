//! `critical(p)`: the value of a parameter at which R0 is 1.

use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::numeric::{changes_sign, grid, nearer_end, visit_roots};
use super::pipeline::ParameterFunction;
use super::searches::{Find, Finder, Rule};
use super::{Dynamics, generic};
use crate::expr::Id;
use crate::input::{Checked, Diagnostic};
use crate::status::Status;

/// Without a range, the search reaches this factor to either side of the sample's own value.
const REACH: f64 = 1e15;
/// Within this factor of the sample's own value, a failure of R0 may hide a root.
const ORDINARY: f64 = 1e3;
const CELLS: usize = 64;

/// How well R0 is known, and what it costs.
#[derive(Clone, Copy)]
struct Grade {
    /// R0 is this close to 1 at a root. A change of sign with a larger miss is a jump.
    at_root: f64,
    /// Closer to 1 than this, R0 is on neither side of it.
    rounding: f64,
    /// Closer to 1 than this, it is 1, and a root is refined no further.
    noise: f64,
    /// The search looks so many times the sample's own value away from it, one after another.
    radii: &'static [f64],
}

const OF_FORMULA: Grade =
    Grade { at_root: 1e-9, rounding: 1e-13, noise: 0.0, radii: &[f64::INFINITY] };
const OF_INTEGRATION: Grade =
    Grade { at_root: 1e-6, rounding: 1e-7, noise: 1e-10, radii: &[0.8, 0.97, 30.0, f64::INFINITY] };

struct Critical {
    r0: ParameterFunction,
    grade: Grade,
}

/// Values of the sign of `own`, dense around it and sparser far away; 0 counts as positive.
fn around(own: f64) -> Vec<f64> {
    let centre = if own == 0.0 { 1.0 } else { own };
    let mut points = vec![0.0, centre];
    let (mut factor, mut ratio) = (1.0, 1.15);
    while factor < REACH {
        factor *= ratio;
        ratio += 0.3 * (ratio - 1.0);
        points.extend([centre * factor, centre / factor]);
    }
    points.sort_by(f64::total_cmp);
    points
}

impl Finder for Critical {
    fn prepare(&self) -> Find<'_> {
        let (mut worker, mut inputs) = (self.r0.worker(), Vec::new());
        Box::new(move |arguments, result| {
            let (sample, range) = arguments.split_at(self.r0.inputs.len());
            let points = match *range {
                [low, high] if low < high => grid(low, high, CELLS),
                [_, _] => return Status::InvalidParameter,
                _ => around(sample[0]),
            };
            sample.clone_into(&mut inputs);
            let (mut defined, mut undecided) = (false, f64::INFINITY);
            let (grade, mut known) = (self.grade, FxHashMap::default());
            let mut evaluate = |value: f64| {
                inputs[0] = value;
                let r0 = worker.run(&inputs)[0];
                defined |= !r0.is_nan();
                // At 0 and at absurd values a model often has no infection-free state, which hides nothing.
                let ordinary = !range.is_empty() && range[0] < value && value < range[1]
                    || (1.0 / ORDINARY..ORDINARY).contains(&(value / sample[0]));
                let is_open = worker.failure().is_some_and(|status| status != Status::InvalidR0);
                if ordinary && value != 0.0 && is_open {
                    undecided = undecided.min((value - sample[0]).abs());
                }
                if (r0 - 1.0).abs() < grade.noise { 0.0 } else { r0 - 1.0 }
            };
            let mut excess = |value: f64| match grade.radii {
                [_] => evaluate(value),
                _ => *known.entry(value.to_bits()).or_insert_with(|| evaluate(value)),
            };
            // A root at 0 has no size of its own, and takes that of the range or of the sample.
            let own_size = sample[0].abs().max(f64::from(sample[0] == 0.0));
            let size = if let [low, high] = *range { high - low } else { own_size };
            let mut ends = vec![points[0], points[points.len() - 1]];
            ends.retain(|&end| end == 0.0 || !range.is_empty());
            let within = |&radius: &f64| {
                let is_near = |x: &f64| (x - sample[0]).abs() <= radius * own_size;
                // One point more on each side, so that no cell within the radius is left out.
                let first = points.iter().position(is_near)?.saturating_sub(1);
                let last = (points.iter().rposition(is_near)? + 1).min(points.len() - 1);
                let mut roots: Vec<f64> = ends
                    .iter()
                    .copied()
                    .filter(|end| is_near(end) && excess(*end) == 0.0)
                    .collect();
                let _ = visit_roots::<()>(&mut excess, points[first..=last].to_vec(), |bracket| {
                    let (root, miss) = nearer_end(bracket);
                    roots.extend((miss.abs() < grade.at_root).then_some(root));
                    ControlFlow::Continue(())
                });
                roots.sort_by(|a, b| (a - sample[0]).abs().total_cmp(&(b - sample[0]).abs()));
                roots.into_iter().filter(is_near).find(|&root| {
                    [root.abs(), size]
                        .into_iter()
                        .any(|scale| changes_sign(&mut excess, root, scale, grade.rounding))
                })
            };
            result[0] = grade.radii.iter().find_map(within).unwrap_or(f64::NAN);
            let distance =
                if result[0].is_nan() { f64::INFINITY } else { (result[0] - sample[0]).abs() };
            match () {
                () if undecided < distance => Status::Undecided,
                () if !defined => Status::InvalidR0,
                () if distance.is_finite() => Status::Ok,
                () => Status::Absent,
            }
        })
    }
}

impl Dynamics<'_> {
    /// `range` is empty, or holds the two ends. `parameters[index]` must be the parameter's own leaf.
    pub fn critical(&mut self, parameters: &[Id], index: usize, range: &[Id]) -> Checked<Id> {
        let r0 = self.basic_number(parameters)?.0;
        let mut values = generic::nearby(&self.baseline);
        let own = values[index];
        let probes = [1.0, 0.37, 2.9, 1e-3, 1e3].map(|factor| {
            values[index] = own * factor;
            self.evaluate(&[r0], &values)[0]
        });
        if probes.iter().all(|value| (value - probes[0]).abs() <= 1e-12 * probes[0].abs()) {
            return Err(Diagnostic::new(format!("R0 does not depend on `{}`", self.model.parameters[index].name))
                .help("choose a parameter that appears in F, V or the infection-free state; `sweep check` shows them"));
        }
        let finder = Critical {
            r0: ParameterFunction::new(&self.graph, &self.searches, parameters[index], &[r0]),
            grade: if self.is_seasonal(parameters) { OF_INTEGRATION } else { OF_FORMULA },
        };
        let arguments = [&finder.r0.inputs, range].concat();
        let root = self.searches.add(&mut self.graph, (finder, 1), (arguments, Id::ONE), |_, _| {
            Rule::Implicit(Vec::new())
        })[0];
        let there = self.at_threshold(parameters, index, root);
        let level = self.basic_number(&there)?.0;
        self.searches.set_rule(&self.graph, root, Rule::Threshold { level, followers: Vec::new() });
        Ok(root)
    }
}
