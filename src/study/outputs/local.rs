//! `[local]`: exact derivatives at the baseline.
//!
//! The derivative is taken along one direction whose components are inputs. Each parameter is then a
//! "sample" with one nonzero component, so the equations are derived once and the lanes do the rest.

use super::evaluator::Compiled;
use super::lowering::{Lowered, Lowering};
use crate::expr::Id;
use crate::input::Checked;
use crate::integrate::Solver;
use crate::simd::Isa;
use crate::study::{Output, Study};

/// One output at the baseline.
pub struct Local {
    /// A value for each time of a series, or just one.
    pub values: Vec<f64>,
    /// For each value, the derivative in each parameter.
    pub derivatives: Vec<Vec<f64>>,
}

impl Study {
    /// One run costs little, so it is made more accurately than the samples.
    fn local_solver(&self) -> Solver {
        let Solver { rtol, atol, max_steps, .. } = self.solver;
        Solver {
            rtol: rtol.min((1e-3 * rtol).max(1e-11)),
            atol: atol.map(|atol| (1e-3 * atol).max(1e-300)),
            max_steps: max_steps.saturating_mul(10),
            ..self.solver
        }
    }

    /// The output's cells or, if parameters are `chosen`, a row of derivatives in those for each cell.
    fn at_baseline(&self, isa: Isa, output: &Output, chosen: &[usize]) -> Checked<Vec<Vec<f64>>> {
        let parameters = &self.model.parameters;
        let mut lowering = Lowering::new(self, |index| {
            chosen.contains(&index) || self.moves(&parameters[index].name)
        });
        let sieves = Vec::from_iter(lowering.calibrate()?);
        let mut lowered = lowering.lower(output)?;
        let seeds: Vec<Id> = chosen.iter().map(|_| lowering.dynamics.new_input(1.0)).collect();
        if !chosen.is_empty() {
            let direction = lowering.dynamics.searches.direction(
                chosen
                    .iter()
                    .map(|&index| parameters[index].id)
                    .zip(seeds.iter().copied())
                    .collect(),
            );
            lowered =
                Lowered { values: lowering.derive(&lowered.values, direction), causes: Vec::new() };
        }
        // Moving a parameter at the rate of its own size keeps the sensitivities in step with `atol`.
        let size = |k: usize| {
            Some(parameters[chosen[k]].value.abs()).filter(|&size| size > 0.0).unwrap_or(1.0)
        };
        let inputs: Vec<Vec<f64>> = (0..chosen.len())
            .map(|k| (0..chosen.len()).map(|lane| if lane == k { size(k) } else { 0.0 }).collect())
            .collect();
        let mut cells =
            Compiled::new(lowering, (&[lowered], &sieves), &seeds, self.local_solver())?
                .run(isa, &inputs, chosen.len().max(1))
                .cells;
        cells.iter_mut().for_each(|cell| {
            cell.iter_mut().take(chosen.len()).enumerate().for_each(|(k, rate)| *rate /= size(k))
        });
        Ok(cells)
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
    pub(crate) fn local(&self, isa: Isa, output: &Output) -> Local {
        let count = if output.is_series() { self.time.map_or(1, |time| time.points) } else { 1 };
        let values: Vec<f64> = self
            .at_baseline(isa, output, &[])
            .map_or(vec![f64::NAN; count], |cells| cells.concat());
        let mut derivatives = vec![vec![f64::NAN; self.model.parameters.len()]; count];
        // A parameter at 0 often switches a part of the model off. Switching it on may leave no R0 or
        // equilibrium to differentiate, which must not cost the other parameters their indices.
        let (off, on): (Vec<usize>, Vec<usize>) = (0..self.model.parameters.len())
            .filter(|&index| !self.questions.is_calibrated(index))
            .partition(|&index| self.model.parameters[index].value == 0.0);
        let together = off.chunks(if off.len() > 8 { off.len() } else { 1 });
        for chosen in [&on[..]].into_iter().chain(together).filter(|chosen| !chosen.is_empty()) {
            for ((row, found), value) in derivatives
                .iter_mut()
                .zip(self.at_baseline(isa, output, chosen).unwrap_or_default())
                .zip(&values)
            {
                chosen
                    .iter()
                    .zip(found)
                    .filter(|_| !value.is_nan())
                    .for_each(|(&index, derivative)| row[index] = derivative);
            }
        }
        Local { values, derivatives }
    }
}
