//! From what the evaluator gives for some rows to their columns, their tables and their tally.

use std::ops::Range;

use crate::integrate::Method;
use crate::simd::Isa;
use crate::status::Status;
use crate::store::{Column, Table, Tally};
use crate::study::{Evaluated, Study};

/// The columns that are computed: each calibrated parameter, and then each output.
pub struct Computed {
    /// A series holds the values of one sample after those of another.
    pub columns: Vec<Vec<f64>>,
    pub statuses: Vec<Status>,
}

/// For each computed column, the number of its times if it is a series.
pub fn series_lengths(study: &Study) -> impl Iterator<Item = Option<usize>> {
    let points = study.time.map(|time| time.points);
    let outputs = study.outputs.iter().map(move |output| points.filter(|_| output.is_series()));
    std::iter::repeat_n(None, study.questions.calibrated.len()).chain(outputs)
}

impl Computed {
    /// Without `series`, the columns of series are left empty.
    pub fn new(study: &Study, evaluated: Evaluated, series: bool) -> Self {
        let Evaluated { calibrated, cells, statuses, .. } = evaluated;
        let (mut cells, rows) = (calibrated.into_iter().chain(cells), statuses.len());
        let column = |length: Option<usize>| {
            let Some(points) = length else { return cells.next().unwrap_or_default() };
            let times: Vec<Vec<f64>> = cells.by_ref().take(points).collect();
            let rows = if series { rows } else { 0 };
            let mut values = Vec::with_capacity(rows * points);
            (0..rows).for_each(|row| values.extend(times.iter().map(|column| column[row])));
            values
        };
        Self { columns: series_lengths(study).map(column).collect(), statuses }
    }

    /// The table `runs`, and with `series` that table too, if the study has one.
    pub fn tables(
        self,
        study: &Study,
        rows: Range<u64>,
        inputs: Vec<Vec<f64>>,
        series: bool,
    ) -> (Table, Option<Table>) {
        let (mut runs, mut over_time) = (design_table(study, rows.clone(), inputs), Vec::new());
        for ((name, length), values) in study.outputs().zip(series_lengths(study)).zip(self.columns)
        {
            let table = if length.is_some() { &mut over_time } else { &mut runs.columns };
            table.push((name.to_owned(), Column::Float(values)));
        }
        let count = self.statuses.len();
        let codes = self.statuses.into_iter().map(|status| status as u8).collect();
        let words = Status::STORED.map(Status::code).to_vec();
        runs.columns.push(("status".to_owned(), Column::Coded { words, codes }));
        let series = study.time.filter(|_| series && !over_time.is_empty()).map(|time| {
            let samples = rows.flat_map(|row| std::iter::repeat_n(row as i64, time.points));
            let places = [
                ("sample".to_owned(), Column::Int(samples.collect())),
                ("time".to_owned(), Column::Float(time.grid().repeat(count))),
            ];
            Table { columns: places.into_iter().chain(over_time).collect() }
        });
        (runs, series)
    }
}

/// The `sample` column and the inputs.
pub fn design_table(study: &Study, rows: Range<u64>, inputs: Vec<Vec<f64>>) -> Table {
    let samples = ("sample".to_owned(), Column::Int(rows.map(|row| row as i64).collect()));
    let named = study.inputs().map(str::to_owned).zip(inputs.into_iter().map(Column::Float));
    Table { columns: [samples].into_iter().chain(named).collect() }
}

pub fn tally(study: &Study, isa: Isa, evaluated: &Evaluated, first_row: u64) -> Tally {
    let mut counts = [0; Status::STORED.len()];
    evaluated.statuses.iter().for_each(|&status| counts[status as usize] += 1);
    let nonzero = |pairs: &mut dyn Iterator<Item = (&str, u64)>| {
        pairs.filter(|&(_, count)| count > 0).map(|(key, count)| (key.to_owned(), count)).collect()
    };
    let outputs = study.outputs.iter().map(|output| output.name.text.as_str());
    let searches = evaluated.unstable_at_start.iter();
    let mut tally = Tally {
        counts_by_status: nonzero(&mut Status::STORED.map(Status::code).into_iter().zip(counts)),
        counts_by_method: nonzero(
            &mut Method::ALL.map(Method::name).into_iter().zip(evaluated.effort.samples),
        ),
        steps: evaluated.effort.steps,
        absent: nonzero(&mut outputs.zip(evaluated.absent.iter().copied())),
        unstable_at_start: nonzero(&mut searches.map(|(search, count)| (search.as_str(), *count))),
        some_failures: Vec::new(),
        instruction_sets: [isa.name().to_owned()].into(),
    };
    let statuses = (first_row..).zip(&evaluated.statuses);
    tally.note_failures(statuses.filter(|(_, status)| status.is_failure()).map(|(row, _)| row));
    tally
}
