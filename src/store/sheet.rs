//! A small table as rows of text with their lines: the data of a model, from CSV or Parquet.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{ParquetFile, csv, is_parquet};
use crate::input::{Checked, Diagnostic};

const MAX_BYTES: u64 = 256 << 20;

#[derive(Clone)]
pub struct SheetRow {
    /// In a Parquet file, the number of the row.
    pub line: u64,
    pub cells: Vec<String>,
}

pub struct Sheet {
    pub file: String,
    pub rows: Vec<SheetRow>,
    pub(super) style: csv::Style,
}

impl SheetRow {
    /// A cell that is left out is empty.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

impl Sheet {
    /// With `expected` column names, the first row is the header, and notes above it are dropped.
    /// Without, the file is taken as it is, and need have none.
    pub fn read(path: &Path, expected: Option<&[&str]>) -> Checked<Self> {
        let (file, mut bytes) = (path.display().to_string(), Vec::new());
        File::open(path)
            .and_then(|opened| opened.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|cause| {
                Diagnostic::new(format!("cannot read {file}: {cause}")).help(
                    "give the path of a CSV or Parquet file, relative to the file that names it",
                )
            })?;
        if bytes.len() as u64 > MAX_BYTES {
            let error = Diagnostic::new(format!(
                "{file} is larger than the limit of {} MB",
                MAX_BYTES >> 20
            ));
            return Err(error.help("save the columns that the model needs in a file of their own"));
        }
        if !is_parquet(path, &bytes) {
            return csv::read_sheet(file, &bytes, expected);
        }
        let rows = ParquetFile::open(path).and_then(|opened| opened.read_text());
        Ok(Self {
            file,
            rows: rows.map_err(crate::Error::into_diagnostic)?,
            style: csv::Style::default(),
        })
    }

    pub fn error(&self, line: u64, problem: &str) -> Diagnostic {
        Diagnostic::new(format!("{}:{line}: {problem}", self.file))
    }

    /// The numbers in these cells, which come with their lines. None may be missing.
    pub fn numbers(&self, title: &str, cells: &[(u64, &str)]) -> Checked<Vec<f64>> {
        let numbers = self.style.numbers(&self.file, title, cells)?;
        match numbers.iter().position(|number| number.is_nan()) {
            Some(gap) => Err(self.gap(cells[gap].0, title)),
            None => Ok(numbers),
        }
    }

    pub fn gap(&self, line: u64, title: &str) -> Diagnostic {
        self.error(line, &format!("a value of `{title}` is missing"))
            .help("fill the gap; in a series, the row may be removed instead")
    }
}
