//! Runs the analyses over stored or imported columns, a batch at a time.

mod baseline;
mod notes;
mod rows;

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::Instant;

use notes::Notes;
use rayon::prelude::*;
use rows::{Cell, Findings};

use super::resources::BATCH_BYTES;
use super::{Job, audit};
use crate::error::Result;
use crate::input::Diagnostic;
use crate::sampling::{Design, Input, Method};
use crate::sensitivity::{Moves, Prcc, RankedInputs, Ranks, SobolIndices, Summary};
use crate::simd::Isa;
use crate::store::{Folder, Manifest, ParquetFile, REPORT, TABLES, Table};
use crate::study::{Analyses, Analysis};

/// A column longer than this is summarized from its file, if nothing else needs it in memory.
const LONGEST_LOADED: u64 = 1 << 22;

pub type Tables = Vec<(&'static str, Table)>;

pub struct Response {
    pub name: String,
    pub times: Option<Vec<f64>>,
}

pub struct Request {
    pub isa: Isa,
    pub rows: u64,
    pub inputs: Vec<String>,
    pub responses: Vec<Response>,
    pub analyses: Analyses,
    pub design: Design,
    /// Whether the inputs' columns are those that the design draws.
    pub own_design: bool,
}

pub enum Data {
    Stored { runs: ParquetFile, series: Option<ParquetFile> },
    Loaded(HashMap<String, Vec<f64>>),
}

impl Data {
    fn column(&self, name: &str, rows: u64) -> Result<Cow<'_, [f64]>> {
        match self {
            Self::Loaded(columns) => Ok(Cow::Borrowed(&columns[name])),
            Self::Stored { runs, .. } => {
                let mut values = Vec::with_capacity(rows as usize);
                runs.scan(name, &mut |batch| values.extend_from_slice(batch))?;
                Ok(values.into())
            }
        }
    }

    /// The columns of a batch: scalars, or consecutive times of one series.
    fn batch(&self, cells: &[Cell<'_>], rows: u64) -> Result<Vec<Cow<'_, [f64]>>> {
        let (Self::Stored { series: Some(series), .. }, Some(times)) =
            (self, &cells[0].response.times)
        else {
            return cells.par_iter().map(|cell| self.column(&cell.response.name, rows)).collect();
        };
        let (mut columns, mut point) = (vec![Vec::new(); cells.len()], 0usize);
        columns.iter_mut().for_each(|column| column.reserve_exact(rows as usize));
        series.scan(&cells[0].response.name, &mut |batch| {
            for &value in batch {
                if let Some(column) = columns.get_mut(point.wrapping_sub(cells[0].point)) {
                    column.push(value);
                }
                point = if point + 1 == times.len() { 0 } else { point + 1 };
            }
        })?;
        Ok(columns.into_iter().map(Cow::Owned).collect())
    }
}

fn covers(analysis: &Option<Analysis>, cell: &Cell<'_>) -> bool {
    analysis.as_ref().is_some_and(|analysis| analysis.covers(&cell.response.name))
}

/// PRCC of the wanted columns. Those that lack the same rows share one new ranking of the inputs.
fn prcc_of(inputs: &RankedInputs, columns: &[Option<&[f64]>]) -> Vec<Option<Prcc>> {
    let mut results: Vec<Option<Prcc>> = columns
        .par_iter()
        .map(|column| column.filter(|c| !inputs.needs_own_ranks(c)).map(|c| inputs.prcc(c)))
        .collect();
    while let Some(first) = columns
        .iter()
        .zip(&results)
        .find_map(|(column, result)| column.filter(|_| result.is_none()))
    {
        let restricted = inputs.restricted_to(first);
        results.par_iter_mut().zip(columns).filter(|(result, _)| result.is_none()).for_each(
            |(result, column)| {
                *result = column
                    .filter(|c| c.iter().zip(first).all(|(a, b)| a.is_nan() == b.is_nan()))
                    .map(|c| restricted.prcc(c));
            },
        );
    }
    results
}

impl Request {
    fn batch_length(&self) -> usize {
        (BATCH_BYTES / (8 * self.rows.max(1))).max(1) as usize
    }

    fn rank_inputs(&self, data: &Data) -> Result<RankedInputs> {
        let mut ranks = Vec::new();
        for names in self.inputs.chunks(self.batch_length()) {
            ranks.extend(
                names
                    .par_iter()
                    .map(|name| Ok(Ranks::new(&data.column(name, self.rows)?)))
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        Ok(RankedInputs::new(self.isa, ranks))
    }

    /// An outside table's column on the unit interval, by the distribution that the study gives it.
    fn positions(&self, data: &Data, input: &Input) -> Result<Vec<f64>> {
        let position = |(row, &value): (usize, &f64)| match input.distribution.position(value) {
            position if position.is_finite() => Ok(position),
            _ => {
                let found = if value.is_nan() {
                    "missing".to_owned()
                } else {
                    format!("{value}, which its distribution cannot give")
                };
                Err(Diagnostic::new(format!("`{}` in sample {row} is {found}, so the length of its Morris step is unknown", input.name))
                    .help("give every input a value, and give [vary] the distributions that the table was drawn from")
                    .into())
            }
        };
        data.column(&input.name, self.rows)?.iter().enumerate().map(position).collect()
    }

    fn moves(&self, data: &Data, levels: u64) -> Result<Moves> {
        let (design, factors) = (&self.design, self.design.factors());
        let moves = if self.own_design {
            Moves::new(&design.units(self.isa, 0..self.rows), &factors)
                .map(|moves| moves.on_levels(levels))
        } else {
            let columns = design.inputs.iter().map(|input| self.positions(data, input));
            Moves::new(&columns.collect::<Result<Vec<_>>>()?, &factors)
        };
        moves.map_err(|row| {
            Diagnostic::new(format!("the table is no Morris design: sample {row} does not move exactly one new factor"))
                .help("Morris effects need the rows that `sweep sample` writes for this study, or the same pattern")
                .into()
        })
    }
}

/// The summary, PRCC, Sobol and Morris tables.
pub fn of_columns(request: &Request, data: &Data, manifest: &mut Manifest) -> Result<Tables> {
    let Request { analyses, design, rows, .. } = request;
    let ranked = analyses.prcc.as_ref().map(|_| request.rank_inputs(data)).transpose()?;
    let moves = if let (Some(_), &Method::Morris { levels }) = (&analyses.morris, &design.method) {
        Some(request.moves(data, levels)?)
    } else {
        None
    };
    let (factors, second_order) =
        (design.factors().len(), matches!(design.method, Method::Saltelli { second_order: true }));
    let cells: Vec<Cell<'_>> = request
        .responses
        .iter()
        .flat_map(|response| {
            (0..response.times.as_ref().map_or(1, Vec::len))
                .map(move |point| Cell { response, point })
        })
        .collect();
    let streamed = |cell: &Cell<'_>| {
        *rows > LONGEST_LOADED
            && cell.response.times.is_none()
            && ![&analyses.prcc, &analyses.sobol, &analyses.morris]
                .iter()
                .any(|analysis| covers(analysis, cell))
    };
    let alike = |a: &Cell<'_>, b: &Cell<'_>| {
        std::ptr::eq(a.response, b.response)
            || a.response.times.is_none()
                && b.response.times.is_none()
                && streamed(a) == streamed(b)
    };
    let mut findings = Vec::new();
    for group in cells.chunk_by(alike) {
        if let (true, Data::Stored { runs, .. }) = (streamed(&group[0]), data) {
            let summarize = |cell: &Cell<'_>| {
                Summary::scanning(&|visit| runs.scan(&cell.response.name, visit)).map(Findings::of)
            };
            findings.extend(group.par_iter().map(summarize).collect::<Result<Vec<_>>>()?);
            continue;
        }
        for batch in group.chunks(request.batch_length()) {
            let columns = data.batch(batch, *rows)?;
            let wanted: Vec<Option<&[f64]>> = batch
                .iter()
                .zip(&columns)
                .map(|(cell, column)| covers(&analyses.prcc, cell).then_some(&column[..]))
                .collect();
            let prcc =
                ranked.as_ref().map_or(vec![None; batch.len()], |ranked| prcc_of(ranked, &wanted));
            findings.par_extend(batch.par_iter().zip(&columns).zip(prcc).map(
                |((cell, column), prcc)| {
                    Findings {
                        prcc,
                        sobol: covers(&analyses.sobol, cell)
                            .then(|| SobolIndices::new(column, factors, second_order, design.seed)),
                        morris: moves
                            .as_ref()
                            .filter(|_| covers(&analyses.morris, cell))
                            .map(|moves| moves.effects(column)),
                        summary: Summary::of(column),
                    }
                },
            ));
        }
    }
    let mut notes = Notes::new(request);
    cells.iter().zip(&findings).for_each(|(cell, findings)| notes.review(cell, findings));
    manifest.warnings.extend(notes.warnings());
    let scalars = cells.iter().zip(&findings).filter(|(cell, _)| cell.response.times.is_none());
    manifest.above_one = scalars
        .map(|(cell, findings)| (cell.response.name.clone(), findings.summary.above_one))
        .collect();
    Ok(rows::tables(request, &cells, &findings))
}

/// Writes the tables, removes those of earlier analyses, and lists all in the manifest.
pub fn write(folder: &Folder, tables: Tables, manifest: &mut Manifest) -> Result<()> {
    let stale = TABLES[2..]
        .iter()
        .filter(|name| tables.iter().all(|(kept, _)| kept != *name))
        .map(|name| format!("{name}.parquet"));
    folder.remove_own(stale.chain([REPORT.to_owned()]))?;
    tables
        .into_iter()
        .try_for_each(|(name, table)| folder.write_table(name, table, &manifest.study_hash))?;
    let size = |name: &&str| {
        Some((format!("{name}.parquet"), folder.table_path(name).metadata().ok()?.len()))
    };
    manifest.files = TABLES.iter().filter_map(size).collect();
    Ok(())
}

/// Makes and writes the audit and every analysis of a merged run.
pub fn of_runs(job: &Job<'_>, folder: &Folder, manifest: &mut Manifest) -> Result<()> {
    let (study, started) = (job.study, Instant::now());
    let response = |output: &crate::study::Output| Response {
        name: output.name.text.clone(),
        times: study.time.filter(|_| output.is_series()).map(|time| time.grid()),
    };
    let request = Request {
        isa: job.isa,
        rows: manifest.samples,
        inputs: study.design.inputs.iter().map(|input| input.name.clone()).collect(),
        responses: study.outputs.iter().map(response).collect(),
        analyses: study.analyses.clone(),
        design: study.design.clone(),
        own_design: true,
    };
    let open = |name: &str| ParquetFile::open(&folder.table_path(name));
    let series = request
        .responses
        .iter()
        .any(|response| response.times.is_some())
        .then(|| open("series"))
        .transpose()?;
    let accuracy = audit::of_runs(job, folder, &mut manifest.warnings)?;
    let mut tables = of_columns(&request, &Data::Stored { runs: open("runs")?, series }, manifest)?;
    tables.extend(accuracy.map(|table| ("accuracy", table)));
    tables.extend(baseline::local(job, &request.responses, &mut manifest.warnings));
    tables.extend(baseline::bifurcation(job, &mut manifest.warnings));
    write(folder, tables, manifest)?;
    manifest.timings.analysis = started.elapsed().as_secs_f64();
    Ok(())
}
