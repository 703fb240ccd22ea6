//! Outputs with their exact derivatives, at any points, each in an input of its own.
//!
//! As in [`local`](super::local), the derivative is taken along one direction whose components are
//! inputs, so the equations are derived once however many inputs there are.

use std::sync::OnceLock;

use super::evaluator::Compiled;
use super::lowering::{Lowered, Lowering};
use super::program::gather;
use crate::expr::Id;
use crate::input::Checked;
use crate::integrate::Solver;
use crate::sensitivity::jumps::Tangents;
use crate::simd::Isa;
use crate::status::Status;
use crate::study::{Output, Study};

pub struct Slopes<'a> {
    study: &'a Study,
    outputs: Vec<&'a Output>,
    /// Moving an input at the rate of its own spread keeps the sensitivities in step with `atol`.
    rates: Vec<f64>,
    all: Compiled,
    /// Each output by itself, without derivatives and with them, compiled when another may have failed it.
    alone: Vec<[OnceLock<Option<Compiled>>; 2]>,
    /// Each output's number of cells.
    cells: Vec<usize>,
    /// For each cell, whether it rests on an integration.
    pub is_integrated: Vec<bool>,
}

/// A program for each output's cells, followed by their derivatives if those are wanted; and for each
/// output its number of cells and whether it integrates. It takes the inputs, and then their rates.
fn compile<'a>(
    study: &'a Study,
    outputs: &[&'a Output],
    derives: bool,
) -> Checked<(Compiled, Vec<(usize, bool)>)> {
    let mut lowering = Lowering::new(study, |parameter| study.is_free(parameter));
    let calibration = lowering.calibrate()?;
    let sieves = Vec::from_iter(calibration.into_iter().chain(lowering.keep()?));
    let mut lowered: Vec<Lowered> =
        outputs.iter().map(|output| lowering.lower(output)).collect::<Checked<_>>()?;
    let shapes = lowered.iter().map(|own| (own.values.len(), lowering.integrates(&own.values)));
    let shapes = shapes.collect();
    let leaf = |name: &str| Ok(study.model.parameters[study.model.find_parameter(name)?].id);
    let inputs = study.design.inputs.iter().map(|input| leaf(&input.name));
    let inputs: Vec<Id> = inputs.collect::<Checked<_>>()?;
    let rates: Vec<Id> = inputs.iter().map(|_| lowering.dynamics.new_input(1.0)).collect();
    if derives {
        let seeds = inputs.iter().copied().zip(rates.iter().copied()).collect();
        let direction = lowering.dynamics.searches.direction(seeds);
        let values: Vec<Id> = lowered.iter().flat_map(|own| own.values.clone()).collect();
        lowered.push(Lowered { values: lowering.derive(&values, direction), causes: Vec::new() });
    }
    // A search for jumps needs results that are smooth in the inputs, which those of singles are not.
    let solver = Solver { sweeps: false, ..study.solver };
    Ok((Compiled::new(lowering, (&lowered, &sieves), &[inputs, rates].concat(), solver)?, shapes))
}

impl<'a> Slopes<'a> {
    pub fn new(study: &'a Study, outputs: Vec<&'a Output>) -> Checked<Self> {
        let (all, shapes) = compile(study, &outputs, true)?;
        let widths = study.design.inputs.iter().map(|input| input.distribution.width());
        Ok(Self {
            study,
            rates: widths.map(|width| if width > 0.0 { width } else { 1.0 }).collect(),
            all,
            alone: outputs.iter().map(|_| Default::default()).collect(),
            outputs,
            cells: shapes.iter().map(|&(cells, _)| cells).collect(),
            is_integrated: shapes.iter().flat_map(|&(cells, does)| vec![does; cells]).collect(),
        })
    }

    /// `inputs` has a column for each input of the design, and `along` names one of them for each point.
    /// Gives each cell's values and derivatives, and the points that `keep` excludes.
    pub fn at(
        &self,
        isa: Isa,
        mut inputs: Vec<Vec<f64>>,
        along: &[usize],
    ) -> (Vec<Tangents>, Vec<usize>) {
        crate::stop::check();
        inputs.extend(self.rates.iter().enumerate().map(|(input, &rate)| {
            along.iter().map(|&moved| if moved == input { rate } else { 0.0 }).collect()
        }));
        let mut outcome = self.all.run(isa, &inputs, along.len());
        let slopes = outcome.cells.split_off(self.is_integrated.len());
        let mut cells: Vec<Tangents> = outcome
            .cells
            .into_iter()
            .zip(slopes)
            .map(|(values, slopes)| Tangents { values, slopes })
            .collect();
        let mut rest = &mut cells[..];
        for (output, reasons) in outcome.reasons.iter().take(self.outputs.len()).enumerate() {
            let own;
            (own, rest) = rest.split_at_mut(self.cells[output]);
            let may_spread = |&point: &usize| {
                reasons[point].is_failure() && reasons[point] != Status::Uncalibrated
            };
            self.retry(
                isa,
                (output, own),
                &inputs,
                (0..reasons.len()).filter(may_spread).collect(),
            );
        }
        for cell in &mut cells {
            cell.slopes
                .iter_mut()
                .zip(along)
                .for_each(|(slope, &input)| *slope /= self.rates[input]);
        }
        let excluded = outcome.dropped.iter().filter(|(_, status)| *status == Status::Excluded);
        (cells, excluded.map(|&(point, _)| point).collect())
    }

    /// One output's failure can stop a run that others share, and so can that of a derivative.
    fn retry(
        &self,
        isa: Isa,
        (output, cells): (usize, &mut [Tangents]),
        inputs: &[Vec<f64>],
        mut failed: Vec<usize>,
    ) {
        for derives in [true, false].into_iter().skip(usize::from(self.outputs.len() == 1)) {
            let build =
                || Some(compile(self.study, &self.outputs[output..=output], derives).ok()?.0);
            let alone = &self.alone[output][usize::from(derives)];
            let Some(Some(alone)) = (!failed.is_empty()).then(|| alone.get_or_init(build)) else {
                continue;
            };
            let inputs: Vec<Vec<f64>> = inputs.iter().map(|all| gather(all, &failed)).collect();
            let again = alone.run(isa, &inputs, failed.len()).cells;
            let (values, slopes) = again.split_at(cells.len());
            for (number, cell) in cells.iter_mut().enumerate() {
                for (retry, &point) in failed.iter().enumerate() {
                    if cell.values[point].is_nan() {
                        cell.values[point] = values[number][retry];
                        cell.slopes[point] = slopes.get(number).map_or(f64::NAN, |all| all[retry]);
                    }
                }
            }
            failed.retain(|&point| cells.iter().any(|cell| cell.values[point].is_nan()));
        }
    }
}
