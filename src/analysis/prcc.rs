//! `[prcc]`: partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner, 2008).
//!
//! An input's PRCC is the correlation of its ranks with the output's, once the linear effect of the
//! other inputs' ranks is taken out of both. It measures a monotone effect, on any plain rows.

use rayon::prelude::*;

use super::findings::{count, floats, interval};
use super::view::{Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Column, Designs, Estimator, Findings, Footprint, Needs, OfSamples, Samples,
    Selection, Wording, Work,
};
use crate::error::Result;
use crate::input::{Checked, Diagnostic, Table, list};
use crate::keys::{Declared, Keys};
use crate::sampling::{Design, Layout};
use crate::sensitivity::{self, Interval, RankedInputs, Ranks};
use crate::study::Study;
use crate::words::{counted, grouped};

const TABLE: &str = "prcc";
/// Below this R² of the rank regression, PRCC explains too little to be relied on.
const LOW_RANK_R2: f64 = 0.6;
/// The rows that are needed beyond one for each input.
const SPARE_ROWS: u64 = 3;

#[derive(Debug, Default)]
pub struct Prcc {
    outputs: Selection,
}

impl Declared for Prcc {
    const NAME: &'static str = "prcc";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Prcc {
    fn about() -> About {
        About {
            title: "PRCC",
            description: "Partial rank correlation coefficients.",
            needs: Needs::Design(Designs::plain_rows("PRCC needs many independent rows")),
            tables: &[TABLE],
            method: "Partial rank correlation coefficients (PRCC) were computed from average ranks, with 95% intervals from Fisher's transformation and t tests adjusted by the Benjamini–Hochberg procedure.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        let (rows, inputs) = (study.design.rows(), study.design.inputs.len() as u64);
        if rows < inputs + SPARE_ROWS && !study.only_names_analyses() {
            let error = table.span.error(format!(
                "too few samples for PRCC: {} need at least {}, and there are {rows}",
                counted(inputs, "input"),
                inputs + SPARE_ROWS,
            ));
            let enough = grouped(100 * inputs);
            return Err(
                error.help(format!("raise `samples`; {enough} or more give usable intervals"))
            );
        }
        if rows > Ranks::MAX_ROWS {
            return Err((table.span)
                .error(format!("PRCC takes at most {} rows", grouped(Ranks::MAX_ROWS)))
                .help("lower `samples`, or remove [prcc]"));
        }
        Ok(Self { outputs: Selection::read(table, study)? })
    }

    fn by_default(design: &Design) -> Option<Self> {
        (design.method.layout != Layout::Blocks).then(Self::default)
    }

    fn work(&self) -> Work<'_> {
        Work::Samples(self)
    }
}

impl OfSamples for Prcc {
    fn outputs(&self) -> &Selection {
        &self.outputs
    }

    fn wording(&self) -> Wording {
        let consequence = ", which have no value; it describes the others only";
        Wording { name: "PRCC", unit: "row", consequence, index: "PRCC", sample: "sample" }
    }

    /// The inputs' ranks, and often a second set among the rows in which an output has a value.
    fn footprint(&self, rows: u64, inputs: usize) -> Footprint {
        let (held, per_thread) = RankedInputs::needs(rows, inputs);
        Footprint { table_rows: inputs, spooled_per_row: 6 * inputs, ranks: true, held, per_thread }
    }

    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>> {
        let (rows, inputs) = (samples.rows, samples.inputs.len() as u64);
        if let Some(file) =
            samples.file.as_ref().filter(|_| inputs == 0 || rows < inputs + SPARE_ROWS)
        {
            let error = Diagnostic::new(format!(
                "PRCC needs at least one input and three more rows than inputs; {file} has {} and {}",
                counted(inputs, "input"),
                counted(rows, "row")
            ));
            return Err(error.help("add rows, or choose the columns with --inputs").into());
        }
        let ranked = RankedInputs::new(samples.isa, &samples.room, samples.input_ranks()?)?;
        Ok(Box::new(move |columns, findings| {
            for (column, found) in columns.iter().zip(estimate(&ranked, columns)?) {
                record(column, &found, &samples.inputs, findings);
                review(column, &found, &samples.inputs, findings);
            }
            Ok(())
        }))
    }
}

/// Columns that lack the same rows share one new ranking of the inputs.
fn estimate(inputs: &RankedInputs, columns: &[Column<'_>]) -> Result<Vec<sensitivity::Prcc>> {
    let unrestricted = |Column { values, .. }: &Column<'_>| {
        crate::stop::check();
        (!inputs.needs_own_ranks(values)?).then(|| inputs.prcc(values)).transpose()
    };
    let mut results: Vec<_> = columns.par_iter().map(unrestricted).collect::<Result<_>>()?;
    while let Some(place) = results.iter().position(Option::is_none) {
        crate::stop::check();
        let first = columns[place].values;
        let restricted = inputs.restricted_to(first)?;
        let pending = results.par_iter_mut().zip(columns).filter(|(result, _)| result.is_none());
        pending.try_for_each(|(result, Column { values, .. })| {
            let differs = values.any_with(first, |a, b| a.is_nan() != b.is_nan())?;
            (!differs).then(|| restricted.prcc(values)).transpose().map(|found| *result = found)
        })?;
    }
    Ok(results.into_iter().flatten().collect())
}

fn record(
    column: &Column<'_>,
    found: &sensitivity::Prcc,
    inputs: &[String],
    findings: &mut Findings,
) {
    for (name, c) in inputs.iter().zip(&found.coefficients) {
        let row = [
            column.quantity.row(Some(name)),
            interval(["prcc", "ci_low", "ci_high"], c.prcc),
            floats(["p_value", "p_adjusted"], [c.p_value, c.p_adjusted]),
            count(found.n),
            floats(["rank_r2"], [found.rank_r2]),
        ];
        findings.push(TABLE, &row);
    }
}

fn review(
    column: &Column<'_>,
    found: &sensitivity::Prcc,
    inputs: &[String],
    findings: &mut Findings,
) {
    let output = column.quantity;
    findings.check_used(output, found.n);
    if found.too_few_rows {
        return findings.remark("too few rows have a value for ", output, ", so its PRCC is null");
    }
    if found.constant_output {
        return findings.remark("PRCC is null for ", output, ", which is constant up to rounding");
    }
    let unusable = [
        (&found.constant_inputs, "constant"),
        (&found.collinear_inputs, "collinear in their ranks"),
    ];
    for (which, why) in unusable.into_iter().filter(|(which, _)| !which.is_empty()) {
        let names = list(which.iter().map(|&k| &inputs[k]));
        let before = format!("these inputs are {why}: {names}; their PRCC is null for ");
        findings.remark(&before, output, "");
    }
    if found.exact_fit {
        let after = " entirely, so the PRCC of the others is null";
        findings.remark("some inputs decide the ranks of ", output, after);
    }
    if found.rank_r2 < LOW_RANK_R2 {
        let after = format!(
            " (rank R² below {LOW_RANK_R2}): the relation is not monotone, or is noisy, and PRCC may mislead; [importance] needs no monotony, and no new runs"
        );
        findings.remark("the inputs' ranks explain little of ", output, &after);
    }
    let intervals: Vec<Interval> = found.coefficients.iter().map(|c| c.prcc).collect();
    findings.check_ranking(output, inputs, &intervals, 1.0);
}

const VIEW: Indices = Indices {
    by: "prcc",
    is_normalized: true,
    title: |output, row| {
        let (n, fit) = (grouped(row.get("n") as u64), row.get("rank_r2"));
        format!("PRCC of {output} (n = {n}, rank R² = {fit:.2})")
    },
    columns: &[
        ("PRCC", Format::Decimals("prcc", 3)),
        ("95% interval", Format::Interval("ci_low", "ci_high")),
        ("adjusted p", Format::PValue("p_adjusted")),
    ],
    finding: Finding {
        opening: "",
        measure: "PRCC ",
        matters: |row| row.get("p_adjusted") < 0.05 && row.get("prcc").abs() > 0.02,
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| format!("PRCC of {output}, with 95% intervals."),
            axis: |output| format!("PRCC with {output}"),
            limits: Some([-1.04, 1.04]),
            marks: Marks::Bars(Some(["ci_low", "ci_high"])),
            over_time: Some(OverTime { name: "PRCC", axis: "PRCC" }),
        }]
    },
};
