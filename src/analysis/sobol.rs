//! `[sobol]`: the shares of an output's variance that are due to each factor (Sobol', 2001).
//!
//! The first-order index is the share that a factor explains by itself, and the total index adds all
//! its interactions. They need no monotony, but they do need the paired rows of a Saltelli design.

use rayon::prelude::*;

use super::findings::{count, interval};
use super::view::{Bar, Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Column, Designs, Estimator, Findings, Footprint, Needs, OfSamples, Samples,
    Selection, Wording, Work,
};
use crate::error::Result;
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::{Declared, Keys};
use crate::sampling::Design;
use crate::sampling::methods::Saltelli;
use crate::sensitivity::SobolIndices;
use crate::store::Cell::Text;
use crate::study::Study;
use crate::words::grouped;

const TABLE: &str = "sobol";
const PAIRS: &str = "sobol_pairs";

#[derive(Debug, Default)]
pub struct Sobol {
    outputs: Selection,
    /// The number of pairs of factors that get an index.
    pairs: usize,
}

impl Declared for Sobol {
    const NAME: &'static str = "sobol";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Sobol {
    fn about() -> About {
        About {
            title: "Sobol indices",
            description: "Sobol indices; needs the saltelli design.",
            needs: Needs::Design(Designs {
                suit: |method, _| method == Saltelli::NAME,
                reason: "Sobol indices need the paired rows of a Saltelli design",
                fewest_samples: 2,
            }),
            tables: &[TABLE, PAIRS],
            method: "First-order and total Sobol indices were computed with the estimators of Saltelli and of Jansen, with 95% bootstrap intervals.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        let second_order =
            study.design.method.get::<Saltelli>().is_some_and(|own| own.second_order);
        let factors = if second_order { study.design.factors().len() } else { 0 };
        let pairs = factors * factors.saturating_sub(1) / 2;
        Ok(Self { outputs: Selection::read(table, study)?, pairs })
    }

    fn by_default(design: &Design) -> Option<Self> {
        design.method.get::<Saltelli>().map(|_| Self::default())
    }

    fn work(&self) -> Work<'_> {
        Work::Samples(self)
    }
}

impl OfSamples for Sobol {
    fn outputs(&self) -> &Selection {
        &self.outputs
    }

    fn wording(&self) -> Wording {
        let (unit, consequence) = ("base point", Wording::BIASED);
        Wording { name: "Sobol", unit, consequence, index: "total Sobol", sample: unit }
    }

    fn footprint(&self, _: u64, inputs: usize) -> Footprint {
        let per_thread = SobolIndices::needs(2 * inputs + self.pairs);
        Footprint { per_thread, ..Footprint::of_table(inputs + self.pairs) }
    }

    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>> {
        let design = samples.design;
        let method = design.method.get::<Saltelli>().expect("only this design suits the analysis");
        if let Some(file) = samples.file.as_ref().filter(|_| !samples.own_design) {
            check_pattern(samples, method, file)?;
        }
        let factors = design.factor_names();
        let needs = self.footprint(samples.rows, factors.len()).per_thread;
        Ok(Box::new(move |columns, findings| {
            let estimate = |column: &Column<'_>| {
                crate::stop::check();
                let _turn = samples.room.work(needs);
                SobolIndices::new(column.values, factors.len(), method.second_order, design.seed)
            };
            let found: Vec<SobolIndices> =
                columns.par_iter().map(estimate).collect::<Result<_>>()?;
            for (column, found) in columns.iter().zip(&found) {
                record(column, found, &factors, findings);
                review(column, found, &factors, findings);
            }
            Ok(())
        }))
    }
}

/// Rows from another sampler must at least have the pattern of a Saltelli design.
fn check_pattern(samples: &Samples<'_>, method: &Saltelli, file: &str) -> Result<()> {
    let (design, factors) = (samples.design, samples.design.factors());
    let stride = design.rows_per_sample() as usize;
    for (number, factor) in (0..).zip(&factors) {
        // The row, A or B, from which a row takes this factor.
        let source = |row: usize| {
            let from_b = method.takes_from_b((row % stride) as u64, number, factors.len() as u64);
            row - row % stride + if from_b { stride - 1 } else { 0 }
        };
        for name in factor.inputs.iter().map(|&input| &design.inputs[input].name) {
            let column = samples.column(name)?;
            let column = column.whole()?;
            if let Some(row) = (0..column.len()).find(|&row| column[row] != column[source(row)]) {
                let error = Diagnostic::new(format!(
                    "{file} is no Saltelli design: `{name}` differs between samples {row} and {}",
                    source(row)
                ));
                let help = "Sobol indices need the rows that `sweep sample` writes for this study, or the same pattern";
                return Err(error.help(help).into());
            }
        }
    }
    Ok(())
}

fn record(column: &Column<'_>, found: &SobolIndices, factors: &[String], findings: &mut Findings) {
    for ((factor, &first), &total) in factors.iter().zip(&found.first).zip(&found.total) {
        let row = [
            column.quantity.row(Some(factor)),
            interval(["s1", "s1_low", "s1_high"], first),
            interval(["st", "st_low", "st_high"], total),
            count(found.n),
        ];
        findings.push(TABLE, &row);
    }
    for ((j, k), &index) in SobolIndices::pairs(factors.len()).zip(&found.second) {
        let row = [
            column.quantity.row(Some(&factors[j])),
            vec![("other", Text(Some(&factors[k])))],
            interval(["s2", "s2_low", "s2_high"], index),
        ];
        findings.push(PAIRS, &row);
    }
}

fn review(column: &Column<'_>, found: &SobolIndices, factors: &[String], findings: &mut Findings) {
    let output = column.quantity;
    findings.check_used(output, found.n);
    if found.n < 2 {
        let after = ", so its Sobol indices are null";
        findings.remark("too few base points are complete for ", output, after);
    } else if found.constant_output {
        let after = ", which is constant up to rounding";
        findings.remark("the Sobol indices are null for ", output, after);
    } else {
        findings.check_ranking(output, factors, &found.total, 1.0);
    }
}

const VIEW: Indices = Indices {
    by: "st",
    is_normalized: true,
    title: |output, row| {
        format!("Sobol indices of {output} ({} base points)", grouped(row.get("n") as u64))
    },
    columns: &[
        ("S1", Format::Decimals("s1", 3)),
        ("95% interval", Format::Interval("s1_low", "s1_high")),
        ("ST", Format::Decimals("st", 3)),
        ("95% interval", Format::Interval("st_low", "st_high")),
    ],
    finding: Finding {
        opening: "",
        measure: "total Sobol index ",
        matters: |row| row.get("st") > 0.01,
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| {
                format!(
                    "Sobol indices of {output}, with 95% intervals. The total index adds a parameter's interactions to its own effect."
                )
            },
            axis: |output| format!("share of the variance of {output}"),
            limits: None,
            marks: Marks::PairedBars([
                Bar { legend: "total", column: "st", whiskers: ["st_low", "st_high"] },
                Bar { legend: "first order", column: "s1", whiskers: ["s1_low", "s1_high"] },
            ]),
            over_time: Some(OverTime { name: "Sobol indices", axis: "total Sobol index" }),
        }]
    },
};
