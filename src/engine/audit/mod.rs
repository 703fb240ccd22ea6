//! The run checks itself.
//!
//! A tolerance bounds the error of each step, and says nothing of how errors grow afterwards, or of
//! what a step never saw. So a subset of the samples is integrated again, far more accurately and by
//! another method where one suits, and compared with the values in the finished tables. Reading those
//! back makes the audit independent of how the run was cut into chunks and shards.

mod errors;
mod reference;

use errors::Errors;
use rayon::prelude::*;
use reference::Reference;

use super::Job;
use crate::analysis::Stored;
use crate::error::Result;
use crate::integrate::Solver;
use crate::sampling::{Layout, Stream};
use crate::simd::LANES;
use crate::status::Status;
use crate::store::{Manifest, ParquetFile, Table};
use crate::study::{Output, Study};

/// One sample in this many is audited, at the default tolerance, where a reference costs as much as 5
/// to 30 samples.
const ONE_IN: f64 = 2_000.0;
/// The bounds on the count. The fewest fill one block of lanes, which costs no more than one sample.
const FEWEST: u64 = 32;
const MOST: u64 = 1_024;

/// A column of the audited samples for each cell of one output.
type Cells = Vec<Vec<f64>>;

/// How many rows are audited. At tight tolerances fewer are, because the steps of a fifth-order
/// reference multiply while the run's Taylor series only lengthen.
fn count(rows: u64, rtol: f64) -> u64 {
    let cost = libm::pow(Solver::default().rtol / rtol, 0.2).max(1.0);
    ((rows as f64 / (ONE_IN * cost)) as u64).clamp(FEWEST, MOST).min(rows)
}

/// The audited rows, ascending: one from each of `count` equal stretches of the design. Its place
/// within the stretch is random, or it could keep step with a grid's or a Saltelli design's pattern.
fn subset(rows: u64, count: u64, seed: u64) -> Vec<u64> {
    let (stream, start) = (Stream::new(seed, "audit"), |stretch: u64| stretch * rows / count);
    (0..count).map(|k| start(k) + stream.below(k, start(k + 1) - start(k))).collect()
}

/// The rows that have these places, ascending, among those that were not excluded.
fn among_kept(runs: &ParquetFile, places: &[u64]) -> Result<Vec<u64>> {
    let (mut rows, mut row, mut kept) = (Vec::new(), 0, 0);
    runs.scan_text("status", &mut |status| {
        if status != Some(Status::Excluded.code()) {
            rows.extend((places.get(rows.len()) == Some(&kept)).then_some(row));
            kept += 1;
        }
        row += 1;
    })?;
    Ok(rows)
}

/// A column for each input. A stored study does not hold its design file, but the runs do.
fn inputs(job: &Job<'_>, runs: &ParquetFile, rows: &[u64]) -> Result<Vec<Vec<f64>>> {
    let design = &job.study.design;
    if design.method.layout == Layout::Given {
        return design.inputs.par_iter().map(|input| runs.pick(&input.name, rows)).collect();
    }
    let drawn: Vec<_> = rows.par_iter().map(|&row| design.values(job.isa, row..row + 1)).collect();
    let column = |input: usize| drawn.iter().map(|row| row[input][0]).collect();
    Ok((0..design.inputs.len()).map(column).collect())
}

/// What the run found for an output in these rows.
fn stored(study: &Study, tables: &Stored, output: &Output, rows: &[u64]) -> Result<Cells> {
    let (table, points) =
        match tables.series.as_ref().zip(study.time).filter(|_| output.is_series()) {
            Some((series, time)) => (series, time.points),
            None => (&tables.runs, 1),
        };
    let lines = rows.iter().flat_map(|row| row * points as u64..(row + 1) * points as u64);
    let values = table.pick(&output.name.text, &lines.collect::<Vec<_>>())?;
    Ok((0..points).map(|point| values[point..].iter().step_by(points).copied().collect()).collect())
}

fn some_of(columns: &[Vec<f64>], samples: &[usize]) -> Vec<Vec<f64>> {
    columns.iter().map(|column| samples.iter().map(|&sample| column[sample]).collect()).collect()
}

/// The errors of each output; `None` if no reference can be compiled.
fn measure(job: &Job<'_>, tables: &Stored, rows: &[u64]) -> Result<Option<Vec<Errors>>> {
    let study = job.study;
    let Some(reference) = Reference::new(job) else { return Ok(None) };
    let inputs = inputs(job, &tables.runs, rows)?;
    let found: Vec<Cells> = (study.outputs.par_iter())
        .map(|output| stored(study, tables, output, rows))
        .collect::<Result<_>>()?;
    let samples: Vec<usize> = (0..rows.len()).collect();
    let compare = |batch: &[usize]| {
        let found: Vec<Cells> = found.iter().map(|cells| some_of(cells, batch)).collect();
        reference.errors(&some_of(&inputs, batch), &found, batch.len())
    };
    let batches: Vec<Vec<Vec<f64>>> = samples.par_chunks(4 * LANES).map(compare).collect();
    let of_output = |output: usize| {
        Errors::new(batches.iter().flat_map(|batch| batch[output].iter().copied()).collect())
    };
    Ok(Some((0..study.outputs.len()).map(of_output).collect()))
}

/// The table `accuracy` of a merged run, unless the study integrates nothing or wants no audit.
pub fn of_runs(
    job: &Job<'_>,
    tables: &Stored,
    Manifest { tally, warnings, .. }: &mut Manifest,
) -> Result<Option<Table>> {
    let (study, excluded) = (job.study, tally.count(Status::Excluded));
    let kept = study.design.rows().saturating_sub(excluded);
    if !study.audit || job.evaluator.integrator().is_none() || kept == 0 || study.outputs.is_empty()
    {
        return Ok(None);
    }
    let mut rows = subset(kept, count(kept, study.solver.rtol), study.design.seed);
    if excluded > 0 {
        rows = among_kept(&tables.runs, &rows)?;
    }
    let Some(errors) = measure(job, tables, &rows)? else {
        warnings.push("the model is too large to be integrated at a tighter tolerance, so the run is not audited; compare a small study at another `rtol`".to_owned());
        return Ok(None);
    };
    warnings.extend(errors::warning(study, &errors));
    Ok(Some(errors::table(study, &errors)))
}

#[test]
fn the_subset_is_spread_over_the_design_and_keeps_step_with_no_pattern() {
    for rows in [1, 31, 32, 33, 500, 64_000, 1_000_000, crate::sampling::MAX_ROWS] {
        let chosen = subset(rows, count(rows, 1e-6), 7);
        assert!(chosen.len() as u64 >= rows.min(30) && chosen.len() as u64 <= 32 + rows / 1000);
        assert!(chosen.is_sorted_by(|a, b| a < b) && chosen.iter().all(|&row| row < rows));
        let gaps = chosen.windows(2).map(|pair| pair[1] - pair[0]);
        assert!(gaps.max().unwrap_or(0) <= 2 * rows.div_ceil(chosen.len() as u64));
    }
    let places: std::collections::BTreeSet<u64> =
        subset(1_000_000, 500, 7).iter().map(|row| row % 10).collect();
    assert_eq!(places.len(), 10);
}
