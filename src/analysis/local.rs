//! `[local]`: normalized forward sensitivity indices, (∂y/∂p)(p/y), of every parameter at the baseline.
//!
//! The derivatives are exact, and come from the study's outputs; no sample is read.

use super::findings::floats;
use super::view::{Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{About, Analysis, Needs, OfModel, Response, Selection, Task, Work};
use crate::input::{Checked, Table, list};
use crate::keys::{Declared, Keys};
use crate::model::Parameter;
use crate::store;
use crate::study::{self, Output, Study};
use crate::words::rounded;

const TABLE: &str = "local";

#[derive(Debug)]
pub struct Local {
    outputs: Selection,
}

impl Declared for Local {
    const NAME: &'static str = "local";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Local {
    fn about() -> About {
        About {
            title: "local indices",
            description: "Sensitivity indices at the baseline.",
            needs: Needs::Outputs,
            tables: &[TABLE],
            method: "Normalized forward sensitivity indices, (∂y/∂p)(p/y), were computed from exact derivatives.",
            terms: &["elasticity"],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        Ok(Self { outputs: Selection::read(table, study)? })
    }

    fn work(&self) -> Work<'_> {
        Work::Model(self)
    }
}

impl OfModel for Local {
    fn compile<'a>(&'a self, study: &'a Study, _: &mut Vec<String>) -> Checked<Task<'a>> {
        Ok(Box::new(move |isa, warnings| {
            let wanted: Vec<&Output> =
                study.outputs.iter().filter(|each| self.outputs.covers(&each.name.text)).collect();
            let mut table = store::Table::default();
            for (output, found) in wanted.iter().zip(study.local(isa, &wanted)) {
                record(study, output, &found, &mut table);
                review(study, &output.name.text, &found, warnings);
            }
            vec![(TABLE, table)]
        }))
    }
}

/// The parameters that no calibration sets, with their numbers.
fn own_parameters(study: &Study) -> impl Iterator<Item = (usize, &Parameter)> {
    let all = study.model.parameters.iter().enumerate();
    all.filter(|&(index, _)| !study.questions.is_calibrated(index))
}

fn record(study: &Study, output: &Output, found: &study::Local, table: &mut store::Table) {
    let points = Response::of(output, study).quantities().zip(&found.values);
    for ((quantity, &value), derivatives) in points.zip(&found.derivatives) {
        for (index, parameter) in own_parameters(study) {
            let derivative = derivatives[index];
            // Adding 0 turns −0 into 0.
            let numbers = floats(
                ["value", "derivative", "index"],
                [value, derivative + 0.0, derivative * parameter.value / value + 0.0],
            );
            table.push(&[quantity.row(Some(&parameter.name)), numbers].concat());
        }
    }
}

fn review(study: &Study, name: &str, found: &study::Local, warnings: &mut Vec<String>) {
    let study::Local { values, derivatives } = found;
    let fails =
        |k: usize| values.iter().zip(derivatives).any(|(y, row)| row[k].is_nan() && !y.is_nan());
    let failed: Vec<&String> =
        own_parameters(study).filter(|(k, _)| fails(*k)).map(|(_, p)| &p.name).collect();
    if values.iter().any(|value| value.is_nan()) {
        warnings
            .push(format!("`{name}` has no value at the baseline, so its local indices are null"));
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

const VIEW: Indices = Indices {
    by: "index",
    is_normalized: false,
    title: |output, row| {
        let value = rounded(row.get("value"), 7);
        format!("Local indices of {output}, which is {value} at the baseline")
    },
    columns: &[
        ("index", Format::Decimals("index", 6)),
        ("derivative", Format::Significant("derivative", 4)),
    ],
    finding: Finding {
        opening: "At the baseline, ",
        measure: "index ",
        matters: |row| row.get("index").abs() > 1e-9,
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| {
                format!(
                    "Normalized sensitivity indices of {output} at the baseline: the per cent by which it changes when a parameter rises by 1%."
                )
            },
            axis: |output| format!("sensitivity index of {output}"),
            limits: None,
            marks: Marks::Bars(None),
            over_time: Some(OverTime {
                name: "Normalized sensitivity indices",
                axis: "sensitivity index",
            }),
        }]
    },
};
