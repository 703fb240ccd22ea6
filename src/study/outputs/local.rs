//! `[local]`: exact derivatives at the baseline.
//!
//! The derivative is taken along one direction whose components are inputs. Each parameter is then a
//! "sample" with one nonzero component, so the equations are derived once and the lanes do the rest.
//! All outputs share that work, and the calibration before it. A few outputs of many parameters are
//! first tried [in reverse](super::gradient).

use rayon::prelude::*;

use super::evaluator::Compiled;
use super::lowering::{Lowered, Lowering};
use super::program::gather;
use crate::expr::Id;
use crate::input::Checked;
use crate::integrate::Solver;
use crate::simd::{Isa, LANES};
use crate::study::{Output, Study};

/// One output at the baseline.
pub struct Local {
    /// A value for each time of a series, or just one.
    pub values: Vec<f64>,
    /// For each value, the derivative in each parameter.
    pub derivatives: Vec<Vec<f64>>,
}

/// A row of numbers for each cell of an output.
type Rows = Vec<Vec<f64>>;

impl Study {
    /// One run costs little, so it is made more accurately than the samples.
    pub(super) fn local_solver(&self) -> Solver {
        let Solver { rtol, atol, max_steps, .. } = self.solver;
        Solver {
            rtol: rtol.min((1e-3 * rtol).max(1e-11)),
            atol: atol.map(|atol| (1e-3 * atol).max(1e-300)),
            max_steps: max_steps.saturating_mul(10),
            sweeps: false,
            ..self.solver
        }
    }

    /// The outputs' cells or, if parameters are `chosen`, a row of derivatives in those for each cell.
    pub(super) fn at_baseline(
        &self,
        isa: Isa,
        outputs: &[&Output],
        chosen: &[usize],
    ) -> Checked<Vec<Rows>> {
        let parameters = &self.model.parameters;
        let mut lowering = Lowering::new(self, |index| {
            chosen.contains(&index) || self.moves(&parameters[index].name)
        });
        let sieves = Vec::from_iter(lowering.calibrate()?);
        let mut lowered: Vec<Lowered> =
            outputs.iter().map(|output| lowering.lower(output)).collect::<Checked<_>>()?;
        let seeds: Vec<Id> = chosen.iter().map(|_| lowering.dynamics.new_input(1.0)).collect();
        if !chosen.is_empty() {
            let direction = lowering.dynamics.searches.direction(
                chosen
                    .iter()
                    .map(|&index| parameters[index].id)
                    .zip(seeds.iter().copied())
                    .collect(),
            );
            let values: Vec<Id> = lowered.iter().flat_map(|each| each.values.clone()).collect();
            let mut rates = lowering.derive(&values, direction).into_iter();
            for each in &mut lowered {
                let values = rates.by_ref().take(each.values.len()).collect();
                *each = Lowered { values, causes: Vec::new() };
            }
        }
        // Moving a parameter at the rate of its own size keeps the sensitivities in step with `atol`.
        let size = |k: usize| {
            Some(parameters[chosen[k]].value.abs()).filter(|&size| size > 0.0).unwrap_or(1.0)
        };
        let inputs: Vec<Vec<f64>> = (0..chosen.len())
            .map(|k| (0..chosen.len()).map(|lane| if lane == k { size(k) } else { 0.0 }).collect())
            .collect();
        let mut cells = Compiled::new(lowering, (&lowered, &sieves), &seeds, self.local_solver())?
            .run(isa, &inputs, chosen.len().max(1))
            .cells;
        cells.iter_mut().for_each(|cell| {
            cell.iter_mut().take(chosen.len()).enumerate().for_each(|(k, rate)| *rate /= size(k))
        });
        let mut cells = cells.into_iter();
        Ok(lowered.iter().map(|each| cells.by_ref().take(each.values.len()).collect()).collect())
    }

    /// The same, with NaN for what cannot be computed. One output can stop a run that others share,
    /// so those with a gap are tried again in smaller company, and at last alone.
    fn as_far_as_known(&self, isa: Isa, outputs: &[&Output], chosen: &[usize]) -> Vec<Rows> {
        if outputs.is_empty() {
            return Vec::new();
        }
        let unknown = |output: &&Output| {
            let points = self.time.filter(|_| output.is_series()).map_or(1, |time| time.points);
            vec![vec![f64::NAN; chosen.len().max(1)]; points]
        };
        let mut found = (self.at_baseline(isa, outputs, chosen))
            .unwrap_or_else(|_| outputs.iter().map(unknown).collect());
        let has_gap = |rows: &Rows| rows.iter().flatten().any(|value| value.is_nan());
        let (spoilt, again): (Vec<&mut Rows>, Vec<&Output>) = (found.iter_mut().zip(outputs))
            .filter(|(rows, _)| outputs.len() > 1 && has_gap(rows))
            .map(|(rows, &output)| (rows, output))
            .unzip();
        let (first, second) = again.split_at(again.len() / 2);
        let (first, second) = rayon::join(
            || self.as_far_as_known(isa, first, chosen),
            || self.as_far_as_known(isa, second, chosen),
        );
        spoilt.into_iter().zip(first.into_iter().chain(second)).for_each(|(old, new)| *old = new);
        found
    }

    /// The baseline of every parameter, with the calibrated ones as they come out there.
    pub(crate) fn calibrated_baseline(&self, isa: Isa) -> Checked<Vec<f64>> {
        let (mut baseline, entries) = (self.model.baseline(), &self.questions.calibrated);
        let mut lowering =
            Lowering::new(self, |index| self.moves(&self.model.parameters[index].name));
        let Some(sieve) = lowering.calibrate()? else { return Ok(baseline) };
        let found =
            Compiled::new(lowering, (&[], &[sieve]), &[], self.local_solver())?.run(isa, &[], 1);
        if let Some((_, status)) = found.dropped.first() {
            let error =
                entries[0].name.span.error("the model cannot be calibrated at the baseline");
            return Err(error.help(status.advice()));
        }
        entries
            .iter()
            .zip(found.calibrated)
            .for_each(|(entry, value)| baseline[entry.parameter] = value[0]);
        Ok(baseline)
    }

    /// What cannot be computed is NaN.
    pub(crate) fn local(&self, isa: Isa, outputs: &[&Output]) -> Vec<Local> {
        // A parameter at 0 often switches a part of the model off. Switching it on may leave no R0 or
        // equilibrium to differentiate, which must not cost the other parameters their indices.
        let (off, on): (Vec<usize>, Vec<usize>) = (0..self.model.parameters.len())
            .filter(|&index| !self.questions.is_calibrated(index))
            .partition(|&index| self.model.parameters[index].value == 0.0);
        // An output in reverse costs about as much as a block of parameters does forwards.
        let in_reverse = |output: &&Output| {
            (on.len() > LANES * outputs.len()).then_some(())?;
            let (value, gradient) = self.gradient((isa, self.local_solver()), output, &on)?;
            let mut local = self.without_derivatives(vec![vec![value]]);
            local.record(&on, vec![gradient]);
            Some(local)
        };
        let reversed: Vec<Option<Local>> = outputs.iter().map(in_reverse).collect();
        let is_left: Vec<bool> = reversed.iter().map(Option::is_none).collect();
        let left = outputs.iter().zip(&is_left).filter(|(_, is_left)| **is_left);
        let values =
            self.as_far_as_known(isa, &Vec::from_iter(left.map(|(output, _)| *output)), &[]);
        let mut left = values.into_iter().map(|rows| self.without_derivatives(rows));
        let mut all: Vec<Local> =
            reversed.into_iter().filter_map(|local| local.or_else(|| left.next())).collect();

        let together = off.chunks(if off.len() > 8 { off.len() } else { 1 });
        let groups = [&on[..]].into_iter().chain(together).filter(|chosen| !chosen.is_empty());
        let forwards = |chosen: &&[usize]| {
            let has_value = |k: usize| all[k].values.iter().any(|value| !value.is_nan());
            let is_due = |&k: &usize| has_value(k) && (is_left[k] || *chosen != on);
            let due: Vec<usize> = (0..outputs.len()).filter(is_due).collect();
            let found = self.as_far_as_known(isa, &gather(outputs, &due), chosen);
            Vec::from_iter(due.into_iter().zip(found))
        };
        let groups = Vec::from_iter(groups);
        let found: Vec<Vec<(usize, Rows)>> = groups.par_iter().map(forwards).collect();
        for (chosen, found) in groups.into_iter().zip(found) {
            found.into_iter().for_each(|(k, rows)| all[k].record(chosen, rows));
        }
        all
    }

    fn without_derivatives(&self, values: Rows) -> Local {
        Local {
            derivatives: vec![vec![f64::NAN; self.model.parameters.len()]; values.len()],
            values: values.concat(),
        }
    }
}

impl Local {
    /// A value that is missing has no derivatives.
    fn record(&mut self, chosen: &[usize], rows: Rows) {
        let cells = self.derivatives.iter_mut().zip(rows).zip(&self.values);
        for ((all, found), _) in cells.filter(|(_, value)| !value.is_nan()) {
            chosen.iter().zip(found).for_each(|(&index, derivative)| all[index] = derivative);
        }
    }
}
