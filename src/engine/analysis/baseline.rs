//! The analyses that need the model rather than the samples: `[local]` and `[bifurcation]`.

use rayon::prelude::*;

use super::rows::{Cell, Row, floats};
use super::{Response, Tables};
use crate::dynamics::{Bifurcation, BifurcationKind, BranchPoint};
use crate::engine::Job;
use crate::input::list;
use crate::store::Cell::{Bool, Float, Int, Text};
use crate::store::Table;
use crate::study::Local;

pub fn local(job: &Job<'_>, responses: &[Response], warnings: &mut Vec<String>) -> Tables {
    let Some(analysis) = &job.study.analyses.local else { return Vec::new() };
    let (parameters, mut table) = (&job.study.model.parameters, Table::default());
    let wanted = job
        .study
        .outputs
        .par_iter()
        .zip(responses)
        .filter(|(_, response)| analysis.covers(&response.name));
    let found: Vec<(&Response, Local)> =
        wanted.map(|(output, response)| (response, job.study.local(job.isa, output))).collect();
    for (response, Local { values, derivatives }) in found {
        let mut failed = vec![false; parameters.len()];
        for (point, (&value, derivatives)) in values.iter().zip(&derivatives).enumerate() {
            for ((parameter, &derivative), failed) in
                parameters.iter().zip(derivatives).zip(&mut failed)
            {
                *failed |= derivative.is_nan() && !value.is_nan();
                let numbers = floats(
                    ["value", "derivative", "index"],
                    [value, derivative + 0.0, derivative * parameter.value / value + 0.0],
                );
                table
                    .push(&[Cell { response, point }.row(Some(&parameter.name)), numbers].concat());
            }
        }
        let (name, failed) = (
            &response.name,
            parameters
                .iter()
                .zip(failed)
                .filter(|(_, failed)| *failed)
                .map(|(parameter, _)| &parameter.name),
        );
        let failed: Vec<&String> = failed.collect();
        if values.iter().any(|value| value.is_nan()) {
            warnings.push(format!(
                "`{name}` has no value at the baseline, so its local indices are null"
            ));
        } else if values.iter().all(|&value| value == 0.0) {
            warnings.push(format!(
                "`{name}` is 0 at the baseline, so its local indices are null; see the derivatives"
            ));
        }
        if !failed.is_empty() {
            warnings.push(format!(
                "the derivative of `{name}` could not be computed, and is null, for {}",
                list(failed)
            ));
        }
    }
    vec![("local", table)]
}

pub fn bifurcation(job: &Job<'_>, warnings: &mut Vec<String>) -> Tables {
    let Some(continuation) = &job.continuation else { return Vec::new() };
    let (diagram, model) = (continuation.trace(), &job.study.model);
    warnings.extend(diagram.warnings);
    let states = |point: &BranchPoint| -> Row<'_> {
        let values = model
            .states
            .iter()
            .zip(&point.states)
            .map(|(state, &value)| (state.name.as_str(), Float(value)));
        [("R0", Float(point.r0))].into_iter().chain(values).collect()
    };
    let branch_row = |branch: u64, point: &BranchPoint| {
        let end = vec![("growth_rate", Float(point.growth_rate)), ("stable", Bool(point.stable))];
        [vec![("branch", Int(branch)), ("value", Float(point.value))], states(point), end].concat()
    };
    let special_row = |Bifurcation { kind, frequency, point }: &Bifurcation| {
        [
            vec![
                ("kind", Text(Some(kind.name()))),
                ("value", Float(point.value)),
                ("direction", Text(kind.direction())),
                ("frequency", Float(*frequency)),
            ],
            states(point),
        ]
        .concat()
    };
    let point = BranchPoint {
        value: 0.0,
        r0: 0.0,
        states: vec![0.0; model.states.len()],
        growth_rate: 0.0,
        stable: None,
    };
    let mut branches = Table::shaped_like(&branch_row(0, &point));
    let mut special = Table::shaped_like(&special_row(&Bifurcation {
        kind: BifurcationKind::Fold,
        frequency: 0.0,
        point,
    }));
    for (number, branch) in (0..).zip(&diagram.branches) {
        branch.iter().for_each(|point| branches.push(&branch_row(number, point)));
    }
    diagram.bifurcations.iter().for_each(|bifurcation| special.push(&special_row(bifurcation)));
    vec![("branch", branches), ("bifurcations", special)]
}
