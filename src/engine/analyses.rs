//! Carries out the summary and whatever analyses a study asks for, and writes their tables.
//!
//! Each column is read once, in a batch, and handed to every analysis that covers it.

use std::sync::Arc;

use rayon::prelude::*;

use super::needs::{Budget, LONGEST_LOADED, Needs};
use crate::analysis::{
    self, ANALYSES, Column, Data, Findings, Quantity, Response, Samples, Stored, Tables, count,
    floats,
};
use crate::error::Result;
use crate::sensitivity::Summary;
use crate::simd::Isa;
use crate::status::Status;
use crate::store::{Folder, Manifest, REPORT, Table};
use crate::study::Study;

/// The tables of the samples themselves, which cannot be made again without running them.
pub const RUN_TABLES: [&str; 2] = ["runs", "series"];

fn derived_tables() -> impl Iterator<Item = &'static str> {
    let of_analyses = ANALYSES.iter().flat_map(|kind| kind.about.tables).copied();
    ["accuracy", "summary"].into_iter().chain(of_analyses)
}

/// Every table that a result folder can hold.
pub fn table_names() -> Vec<&'static str> {
    RUN_TABLES.into_iter().chain(derived_tables()).collect()
}

fn summary_table(quantities: &[Quantity], summaries: &[Summary]) -> Table {
    let numbers = |summary: &Summary| {
        [
            count(summary.n as usize),
            floats(["mean", "sd", "min"], [summary.mean, summary.sd, summary.min]),
            floats(["q025", "q25", "median", "q75", "q975"], summary.quantiles),
            floats(["max"], [summary.max]),
        ]
        .concat()
    };
    // A study without outputs still gets the table, with its columns.
    let blank =
        Quantity { response: Arc::new(Response { name: String::new(), times: None }), point: 0 };
    let mut table = Table::shaped_like(&[blank.row(None), numbers(&Summary::of(&[]))].concat());
    for (quantity, summary) in quantities.iter().zip(summaries) {
        table.push(&[quantity.row(None), numbers(summary)].concat());
    }
    table
}

/// The summary, and the tables of the study's analyses of the samples.
pub fn of_samples(study: &Study, samples: &Samples<'_>, manifest: &mut Manifest) -> Result<Tables> {
    let mut running = Vec::new();
    for (_, analysis) in analysis::of_samples(study) {
        let findings = Findings::new(analysis.wording(), samples);
        running.push((analysis.outputs(), analysis.estimator(samples)?, findings));
    }
    let streamed = |quantity: &Quantity| {
        samples.rows > LONGEST_LOADED
            && quantity.time().is_none()
            && analysis::of_samples(study).all(|(_, each)| !each.outputs().covers(quantity.name()))
    };
    let alike = |a: &Quantity, b: &Quantity| {
        Arc::ptr_eq(&a.response, &b.response)
            || a.time().is_none() && b.time().is_none() && streamed(a) == streamed(b)
    };
    let mut summaries = Vec::new();
    for group in samples.quantities.chunk_by(alike) {
        if let (true, Data::Stored(Stored { runs, .. })) = (streamed(&group[0]), &samples.data) {
            let summarize = |each: &Quantity| {
                crate::stop::check();
                Summary::scanning(&|visit| runs.scan(each.name(), visit))
            };
            summaries.extend(group.par_iter().map(summarize).collect::<Result<Vec<_>>>()?);
            continue;
        }
        for batch in group.chunks(samples.batch_lengths[usize::from(group[0].time().is_some())]) {
            crate::stop::check();
            let (values, first) = (samples.batch(batch)?, summaries.len());
            summaries.extend(values.par_iter().map(Summary::of_spool).collect::<Result<Vec<_>>>()?);
            for (outputs, estimator, findings) in &mut running {
                let covered: Vec<Column<'_>> = (batch.iter().zip(&values).zip(&summaries[first..]))
                    .map(|((quantity, values), summary)| Column { quantity, values, summary })
                    .filter(|column| outputs.covers(column.quantity.name()))
                    .collect();
                estimator(&covered, findings)?;
            }
        }
    }
    manifest.above_one = (samples.quantities.iter().zip(&summaries))
        .filter(|(quantity, _)| quantity.time().is_none())
        .map(|(quantity, summary)| (quantity.name().to_owned(), summary.above_one))
        .collect();
    let found =
        running.into_iter().flat_map(|(.., findings)| findings.finish(&mut manifest.warnings));
    Ok([("summary", summary_table(&samples.quantities, &summaries))]
        .into_iter()
        .chain(found)
        .collect())
}

/// Writes the tables, removes those of earlier analyses, and lists all in the manifest.
pub fn write(folder: &Folder, tables: Tables, hash: &str, manifest: &mut Manifest) -> Result<()> {
    let stale = derived_tables()
        .filter(|name| tables.iter().all(|(kept, _)| kept != name))
        .map(|name| format!("{name}.parquet"));
    folder.remove_own(stale.chain([REPORT.to_owned()]))?;
    tables.into_iter().try_for_each(|(name, table)| folder.write_table(name, table, hash))?;
    let size = |name: &&str| {
        Some((format!("{name}.parquet"), folder.table_path(name).metadata().ok()?.len()))
    };
    manifest.files = table_names().iter().filter_map(size).collect();
    Ok(())
}

/// The summary and the analyses of a merged run's samples. `folder` takes their scratch file.
pub fn of_runs(
    study: &Study,
    isa: Isa,
    (stored, folder): (&Stored, &Folder),
    manifest: &mut Manifest,
) -> Result<Tables> {
    let responses = study.outputs.iter().map(|output| Response::of(output, study));
    let budget =
        Budget::here(Needs::of(study).held(), manifest.samples, rayon::current_num_threads());
    let samples = Samples {
        isa,
        rows: manifest.samples,
        excluded: manifest.tally.count(Status::Excluded),
        inputs: study.design.inputs.iter().map(|input| input.name.clone()).collect(),
        quantities: responses.flat_map(Response::quantities).collect(),
        design: &study.design,
        own_design: true,
        file: None,
        data: Data::Stored(stored),
        room: budget.room(&folder.path),
        batch_lengths: budget.batch_lengths,
    };
    of_samples(study, &samples, manifest)
}
