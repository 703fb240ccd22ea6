//! A small table as rows of text with their lines: the data of a model, from a file of any format.

use std::path::PathBuf;

use serde_json::Value as Json;

use super::footer::Footer;
use super::import::Opened;
use super::{ParquetFile, TableFile, csv};
use crate::input::{Checked, Diagnostic};

const MAX_BYTES: u64 = 256 << 20;

#[derive(Clone)]
pub struct SheetRow {
    /// In a Parquet file, the number of the row.
    pub line: u64,
    pub cells: Vec<String>,
}

/// The tables that a model has read, and what the user should know about how.
#[derive(Clone, Debug, Default)]
pub struct FilesRead {
    pub paths: Vec<PathBuf>,
    pub warnings: Vec<String>,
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

/// pandas saves the index of a frame last. Here it comes first, as in its other formats.
fn rows_of(file: &ParquetFile) -> crate::Result<Vec<SheetRow>> {
    let mut rows = file.read_text()?;
    let about: Json =
        file.property("pandas").and_then(|text| text.parse().ok()).unwrap_or_default();
    for name in about["index_columns"].as_array().into_iter().flatten().rev() {
        if let Some(place) = rows[0].cells.iter().position(|title| name == title) {
            rows.iter_mut().for_each(|row| row.cells[..=place].rotate_right(1));
        }
    }
    Ok(rows)
}

impl Sheet {
    /// With `expected` column names, the first row is the header, and notes above it are dropped.
    /// Without, the file is taken as it is, and need have none.
    /// Last rows such as `Total` are left out, unless their labels are among the caller's `own`.
    pub fn read(
        file: TableFile<'_>,
        expected: Option<&[&str]>,
        own: &[&str],
        files: &mut FilesRead,
    ) -> Checked<Self> {
        let mut sheet = match file.open(MAX_BYTES)? {
            Opened::Text(text) => csv::read_sheet(&text, expected)?,
            Opened::Parquet(opened) => Self {
                file: file.path.display().to_string(),
                rows: rows_of(&opened).map_err(crate::Error::into_diagnostic)?,
                style: csv::Style::default(),
            },
        };
        let (mut footer, mut last) = (Footer::sparing(own), 0);
        let mut keep = |line, _: &[&str]| last = line;
        for (place, row) in sheet.rows.iter().enumerate() {
            // The first row has no label: a header may well name a column `total`.
            let cells = row.cells.iter().filter(|_| place > 0).map(String::as_str);
            footer.push(row.line, &cells.collect::<Vec<_>>(), &mut keep);
        }
        files.paths.push(file.path.to_owned());
        files.warnings.extend(footer.finish(&sheet.file, &mut keep).1);
        sheet.rows.retain(|row| row.line <= last);
        Ok(sheet)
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
