//! A finished result folder, opened for reading.

use std::path::Path;

use crate::analysis::view::{Equilibria, Indices, Row, View};
use crate::analysis::{ANALYSES, Kind};
use crate::engine::{Progress, inspect, stored_name};
use crate::error::Result;
use crate::input::{Diagnostic, suggest};
use crate::status::Status;
use crate::store::{Folder, Manifest, Table};
use crate::study::Study;

/// The result folder of a finished run.
#[derive(Clone, Debug)]
pub struct Results {
    pub(crate) folder: Folder,
    pub(crate) manifest: Manifest,
}

impl Results {
    /// Opens the folder of a finished run, from this release or an earlier one.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let (path, folder) = (folder.as_ref(), Folder::new(folder.as_ref()));
        match folder.manifest()? {
            Some(manifest) => Ok(Self { folder, manifest }),
            None => match inspect(path)? {
                Progress::Finished(manifest, _) => Ok(Self { folder, manifest: *manifest }),
                Progress::Unfinished(..) => {
                    Err(Diagnostic::new(format!("the run in {} is not finished", path.display()))
                        .help("`sweep status` says what is missing")
                        .into())
                }
            },
        }
    }

    /// The names of the tables in the folder, such as `runs` and `prcc`.
    pub fn table_names(&self) -> impl Iterator<Item = &str> {
        self.manifest.files.keys().filter_map(|file| file.strip_suffix(".parquet"))
    }

    /// Reads a whole table into memory.
    pub fn table(&self, name: &str) -> Result<Table> {
        self.optional_table(name)?.ok_or_else(|| {
            Diagnostic::new(format!("{} has no table `{name}`", self.folder.path.display()))
                .help(suggest(name, self.table_names()))
                .into()
        })
    }

    /// The number of samples.
    pub fn samples(&self) -> u64 {
        self.manifest.samples
    }

    /// The number of samples that the study's `keep` excluded.
    pub fn excluded(&self) -> u64 {
        self.manifest.tally.count(Status::Excluded)
    }

    /// The number of samples whose status is neither `ok` nor `excluded`.
    pub fn failed(&self) -> u64 {
        self.manifest.tally.failed()
    }

    /// What the run warned of. Read these before trusting the tables.
    pub fn warnings(&self) -> &[String] {
        &self.manifest.warnings
    }

    /// Whether some output has a value in some sample.
    pub(crate) fn has_any_value(&self) -> Result<bool> {
        let counts = self.analysis("summary", ["n"])?;
        Ok(counts.iter().flat_map(|output| &output.entries).any(|entry| entry.values[0] > 0.0))
    }

    pub(crate) fn optional_table(&self, name: &str) -> Result<Option<Table>> {
        self.folder.read_table(&self.manifest, name)
    }

    pub(crate) fn study(&self) -> Result<Study> {
        let mut study =
            Study::from_resolved(&self.manifest.study, &stored_name(&self.folder.path))?;
        // With `precision`, the stored `samples` is only a cap.
        study.design.samples = study.round(self.samples()).design.samples;
        Ok(study)
    }

    /// Some columns of a table, output by output; none if the folder has no such table.
    pub(crate) fn analysis<const N: usize>(
        &self,
        name: &str,
        columns: [&str; N],
    ) -> Result<Vec<Analysed<N>>> {
        Ok(self.optional_table(name)?.map_or(Vec::new(), |table| by_output(&table, columns)))
    }

    /// The analyses that were made and that rank parameters. The folder's tables say which, since
    /// `sweep analyze` makes one that no study asks for.
    pub(super) fn indices(&self) -> Result<Vec<Ranked>> {
        let mut found = Vec::new();
        for kind in ANALYSES.iter() {
            if let View::Indices(view) = &kind.about.view
                && let Some(table) = self.optional_table(kind.about.tables[0])?
            {
                found.push(Ranked { kind, view, outputs: by_output(&table, [view.by]), table });
            }
        }
        Ok(found)
    }

    /// The analyses of equilibria that were made, with their tables.
    pub(super) fn equilibria(&self) -> Result<Vec<(&'static Equilibria, Vec<Table>)>> {
        let mut found = Vec::new();
        for kind in ANALYSES.iter() {
            if let View::Equilibria(view) = &kind.about.view {
                let tables = kind.about.tables.iter().map(|name| self.optional_table(name));
                let tables: Option<Vec<Table>> = tables.collect::<Result<_>>()?;
                found.extend(tables.map(|tables| (view, tables)));
            }
        }
        Ok(found)
    }
}

/// A table of indices. Each entry's value is that by which the parameters are ranked.
pub(super) struct Ranked {
    pub kind: &'static Kind,
    pub view: &'static Indices,
    pub outputs: Vec<Analysed<1>>,
    table: Table,
}

impl Ranked {
    pub fn row(&self, entry: &Entry<1>) -> Row<'_> {
        Row { table: &self.table, number: entry.row }
    }
}

fn by_output<const N: usize>(table: &Table, columns: [&str; N]) -> Vec<Analysed<N>> {
    let number = |name| table.numbers(name).unwrap_or_else(|| vec![f64::NAN; table.rows()].into());
    let text = |name| table.text(name).unwrap_or_else(|| vec![None; table.rows()]);
    let (outputs, parameters, times, values) =
        (text("output"), text("parameter"), number("time"), columns.map(number));
    let mut found: Vec<Analysed<N>> = Vec::new();
    for row in 0..table.rows() {
        let output = outputs[row].unwrap_or_default();
        if found.last().is_none_or(|last| last.output != output) {
            found.push(Analysed { output: output.to_owned(), entries: Vec::new() });
        }
        let entry = Entry {
            row,
            time: times[row],
            parameter: parameters[row].unwrap_or_default().to_owned(),
            values: values.each_ref().map(|column| column[row]),
        };
        found.last_mut().into_iter().for_each(|last| last.entries.push(entry.clone()));
    }
    found
}

#[derive(Clone)]
pub struct Entry<const N: usize> {
    row: usize,
    /// NaN for a scalar output.
    pub time: f64,
    pub parameter: String,
    pub values: [f64; N],
}

/// One output's rows of an analysis.
pub struct Analysed<const N: usize> {
    pub output: String,
    pub entries: Vec<Entry<N>>,
}

impl<const N: usize> Analysed<N> {
    pub fn is_series(&self) -> bool {
        !self.entries[0].time.is_nan()
    }

    /// The output's name, with the time if it is a series: that of [`Analysed::ranked`].
    pub fn label(&self) -> String {
        match self.entries[self.entries.len() - 1].time {
            time if time.is_nan() => self.output.clone(),
            time => format!("{} at t = {}", self.output, crate::words::rounded(time, 6)),
        }
    }

    /// The entries at the last time, the largest first value first and missing ones last.
    pub fn ranked(&self) -> Vec<&Entry<N>> {
        let last = self.entries[self.entries.len() - 1].time;
        let mut entries: Vec<&Entry<N>> =
            self.entries.iter().filter(|entry| last.is_nan() || entry.time == last).collect();
        // Rounding must not decide the order of indices that are equal.
        let size = |entry: &Entry<N>| {
            if entry.values[0].is_nan() { -1.0 } else { entry.values[0].abs() as f32 }
        };
        entries.sort_by(|a, b| size(b).total_cmp(&size(a)));
        entries
    }
}
