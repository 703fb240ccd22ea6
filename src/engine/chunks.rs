//! A study compiled for running, and the evaluation of one chunk of its rows.
//!
//! A chunk is a range of rows whose bounds depend on the study alone. It is what a thread takes at a
//! time, what a shard is a share of, and what is stored as a part.

use std::ops::Range;
use std::time::Instant;

use super::{NUMERICS_VERSION, Needs};
use crate::analysis::{self, Task, Work};
use crate::error::Result;
use crate::input::Diagnostic;
use crate::integrate::Method;
use crate::simd::Isa;
use crate::status::Status;
use crate::store::{Column, FORMAT_VERSION, Part, Plan, Table, Tally};
use crate::study::{Evaluated, Evaluator, Study};

/// About this many chunks: enough to balance threads and shards, and to lose little to a kill.
const CHUNKS: u64 = 128;
const FEWEST_ROWS: u64 = 64;
/// The numbers in one chunk, which bounds a thread's memory.
const MOST_NUMBERS: u64 = 1 << 21;

pub struct Job<'a> {
    pub study: &'a Study,
    pub isa: Isa,
    pub evaluator: Evaluator<'a>,
    /// The analyses of the model itself.
    pub(super) tasks: Vec<Task<'a>>,
    warnings: Vec<String>,
}

impl<'a> Job<'a> {
    /// Finds every fault of the study that shows without running it.
    pub fn new(study: &'a Study, isa: Isa) -> Result<Self> {
        if !study.is_runnable() {
            let help = "add [outputs], with an entry such as `peak = \"peak(I)\"`; for the design alone, use `sweep sample`";
            return Err(Diagnostic::new("the study has no outputs, so there is nothing to run")
                .help(help)
                .into());
        }
        let evaluator = Evaluator::new(study)?;
        let mut warnings = [&study.warnings[..], &evaluator.warnings].concat();
        let mut tasks = Vec::new();
        for (_, analysis) in analysis::requested(study) {
            match analysis.work() {
                Work::Model(analysis) => tasks.push(analysis.compile(study, &mut warnings)?),
                Work::Samples(_) => {}
            }
        }
        let mut seen = std::collections::HashSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        Ok(Self { study, isa, evaluator, tasks, warnings })
    }

    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.warnings.iter()
    }

    pub fn needs(&self) -> Needs {
        Needs::of(self.study)
    }

    pub fn plan(&self, shards: Option<u64>) -> Plan {
        let samples = self.study.design.rows();
        let most = 1 << (MOST_NUMBERS / self.needs().numbers_per_row).max(1).ilog2();
        Plan {
            program: "sweep".to_owned(),
            format_version: FORMAT_VERSION,
            numerics_version: NUMERICS_VERSION,
            study_hash: self.study.hash(),
            samples,
            chunk_rows: samples.div_ceil(CHUNKS).next_power_of_two().max(FEWEST_ROWS).min(most),
            shards,
            merged: None,
            study: self.study.resolved(),
        }
    }

    fn tally(&self, evaluated: &Evaluated, first_row: u64) -> Tally {
        let mut counts = [0; Status::STORED.len()];
        evaluated.statuses.iter().for_each(|&status| counts[status as usize] += 1);
        let nonzero = |pairs: &mut dyn Iterator<Item = (&str, u64)>| {
            pairs
                .filter(|&(_, count)| count > 0)
                .map(|(key, count)| (key.to_owned(), count))
                .collect()
        };
        let mut tally = Tally {
            counts_by_status: nonzero(
                &mut Status::STORED.map(Status::code).into_iter().zip(counts),
            ),
            counts_by_method: nonzero(
                &mut Method::ALL.map(Method::name).into_iter().zip(evaluated.effort.samples),
            ),
            steps: evaluated.effort.steps,
            absent: nonzero(
                &mut self
                    .study
                    .outputs
                    .iter()
                    .map(|output| output.name.text.as_str())
                    .zip(evaluated.absent.iter().copied()),
            ),
            unstable_at_start: nonzero(
                &mut evaluated
                    .unstable_at_start
                    .iter()
                    .map(|(search, count)| (search.as_str(), *count)),
            ),
            some_failures: Vec::new(),
            instruction_sets: [self.isa.name().to_owned()].into(),
        };
        tally.note_failures(
            (first_row..)
                .zip(&evaluated.statuses)
                .filter(|(_, status)| status.is_failure())
                .map(|(row, _)| row),
        );
        tally
    }

    pub fn evaluate(&self, rows: Range<u64>) -> Part<Table> {
        let (study, started, count) =
            (self.study, Instant::now(), (rows.end - rows.start) as usize);
        let inputs = study.design.values(self.isa, rows.clone());
        let evaluated = self.evaluator.evaluate(self.isa, &inputs, count);
        let tally = self.tally(&evaluated, rows.start);
        let mut runs = design_table(study, rows.clone(), inputs);
        let calibrated = study.questions.calibrated.iter().map(|entry| entry.name.text.clone());
        runs.columns.extend(calibrated.zip(evaluated.calibrated.into_iter().map(Column::Float)));
        let (mut cells, mut series) = (evaluated.cells.into_iter(), Table::default());
        for output in &study.outputs {
            let Some(time) = study.time.filter(|_| output.is_series()) else {
                runs.columns.extend(
                    cells.next().map(|column| (output.name.text.clone(), Column::Float(column))),
                );
                continue;
            };
            if series.columns.is_empty() {
                let samples = rows
                    .clone()
                    .flat_map(|row| std::iter::repeat_n(row as i64, time.points))
                    .collect();
                series.columns = vec![
                    ("sample".to_owned(), Column::Int(samples)),
                    ("time".to_owned(), Column::Float(time.grid().repeat(count))),
                ];
            }
            let times: Vec<Vec<f64>> = cells.by_ref().take(time.points).collect();
            let mut values = Vec::with_capacity(count * time.points);
            (0..count).for_each(|row| values.extend(times.iter().map(|column| column[row])));
            series.columns.push((output.name.text.clone(), Column::Float(values)));
        }
        runs.columns.push((
            "status".to_owned(),
            Column::Words(evaluated.statuses.into_iter().map(Status::code).collect()),
        ));
        let series = (!series.columns.is_empty()).then_some(series);
        Part {
            runs,
            series,
            numerics_version: NUMERICS_VERSION,
            seconds: started.elapsed().as_secs_f64(),
            tally,
        }
    }

    /// Evaluates rows from all over the design for a moment. Gives their tally and the seconds per row.
    pub fn pilot(&self) -> (Tally, f64) {
        let rows = self.study.design.rows();
        let (mut tally, mut done, mut length, mut seconds, mut rate) =
            (Tally::default(), 0, 32, 0.0, 0.0);
        // The first batch pays for compiling, so the rate is that of the last.
        while done < rows && seconds < 0.25 {
            let length_now = length.min(rows - done).min(self.plan(None).chunk_rows.max(256));
            let start =
                if rows > 1 << 12 { (done * 2_654_435_761) % (rows - length_now) } else { done };
            let part = self.evaluate(start..start + length_now);
            tally.add(&part.tally);
            (done, length, seconds, rate) = (
                done + length_now,
                length_now * 2,
                seconds + part.seconds,
                part.seconds / length_now as f64,
            );
        }
        (tally, rate)
    }
}

/// The `sample` column and the inputs.
pub fn design_table(study: &Study, rows: Range<u64>, inputs: Vec<Vec<f64>>) -> Table {
    let named = study
        .design
        .inputs
        .iter()
        .zip(inputs)
        .map(|(input, column)| (input.name.clone(), Column::Float(column)));
    Table {
        columns: [("sample".to_owned(), Column::Int(rows.map(|row| row as i64).collect()))]
            .into_iter()
            .chain(named)
            .collect(),
    }
}
