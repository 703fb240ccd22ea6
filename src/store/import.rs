//! Tables from other tools, in whatever format they were saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::csv::{self, Delimited};
use super::footer::Footer;
use super::{Column, ParquetFile, Table, workbook};
use crate::error::{Error, Result};
use crate::input::{Checked, Diagnostic, list};
use crate::words::element;

/// Where a table is.
#[derive(Clone, Copy, Debug)]
pub struct TableFile<'a> {
    pub path: &'a Path,
    /// Of a workbook; by default its first.
    pub sheet: Option<&'a str>,
}

pub(super) enum Opened {
    Parquet(ParquetFile),
    Text(Delimited),
}

/// What becomes of last rows such as `Total`.
#[derive(Clone, Copy, PartialEq)]
pub enum Summaries {
    LeftOut,
    Kept,
}

/// A table from another tool, and what the user should know about how it was read.
pub struct Imported {
    /// What messages call it.
    pub name: String,
    pub table: Table,
    /// The line of each row; in a Parquet file, its number.
    pub lines: Vec<u64>,
    pub warnings: Vec<String>,
    /// The warning about summary rows, if any were left out.
    pub left_out: Option<String>,
}

/// A column that holds the names or numbers of the rows, as pandas and R head it. Each time that
/// they read and save a table, it may gain another.
pub fn is_row_label(name: &str) -> bool {
    let numbered = |(start, end): (&str, &str)| {
        let number = name.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
        number.is_some_and(|number| number.split('.').all(|part| part.parse::<u32>().is_ok()))
    };
    let forms = [("Unnamed: ", ""), ("Unnamed..", ""), ("...", ""), ("__index_level_", "__")];
    name.is_empty() || forms.into_iter().any(numbered)
}

impl TableFile<'_> {
    /// Tells the format by the content, whatever the file is called. `most` limits the bytes.
    pub(super) fn open(self, most: u64) -> Checked<Opened> {
        let name = self.path.display().to_string();
        let unreadable = |cause: std::io::Error| {
            Diagnostic::new(format!("cannot read {name}: {cause}")).help(
                "give the path of a CSV, Parquet, .xlsx or .ods file; a path in a file is relative to that file",
            )
        };
        let (mut file, mut bytes) = (File::open(self.path).map_err(unreadable)?, Vec::new());
        file.by_ref().take(4).read_to_end(&mut bytes).map_err(unreadable)?;
        let is_workbook = bytes == workbook::MAGIC;
        if let Some(sheet) = self.sheet.filter(|_| !is_workbook) {
            return Err(Diagnostic::new(format!(
                "{name} is no workbook, so it has no sheet `{sheet}`"
            ))
            .help("name a sheet only of an .xlsx or .ods file"));
        }
        let is_named = self.path.extension().is_some_and(|end| end.eq_ignore_ascii_case("parquet"));
        if bytes == b"PAR1" || is_named && !is_workbook {
            return ParquetFile::open(self.path)
                .map(Opened::Parquet)
                .map_err(Error::into_diagnostic);
        }
        file.take(most).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes.len() as u64 > most {
            let error = format!("{name} is larger than the limit of {} MB", most >> 20);
            return Err(Diagnostic::new(error)
                .help("save the columns that the model needs in a file of their own"));
        }
        let text = match is_workbook {
            true => workbook::read(&name, &bytes, self.sheet),
            false => Delimited::decode(name, bytes),
        };
        text.map(Opened::Text)
    }

    /// `expected` names columns that the caller will look for, which helps to find the header.
    pub fn import(self, expected: &[&str], summaries: Summaries) -> Result<Imported> {
        let mut imported = match self.open(u64::MAX)? {
            Opened::Text(text) => {
                let imported = csv::read(&text, expected, summaries)?;
                imported.check_sheet(&text.sheets, expected)?;
                imported
            }
            Opened::Parquet(file) => {
                Imported::of_table(self.path.display().to_string(), file.read_all()?, summaries)
            }
        };
        let is_wanted = |name: &str| !is_row_label(name) || expected.contains(&name);
        imported.table.columns.retain(|(name, _)| is_wanted(name));
        Ok(imported)
    }
}

impl Imported {
    /// A first sheet without any of the `expected` columns is likely a cover, before the right one.
    fn check_sheet(&self, sheets: &[String], expected: &[&str]) -> Checked<()> {
        let is_expected = |name: &str| {
            expected.contains(&name)
                || element(name).is_some_and(|(array, _)| expected.contains(&array))
        };
        if sheets.is_empty() || expected.is_empty() || self.table.names().any(is_expected) {
            return Ok(());
        }
        let error =
            Diagnostic::new(format!("{} has none of the columns {}", self.name, list(expected)));
        Err(error.help(format!(
            "name the sheet, with --sheet or the key `sheet`: one of {}",
            list(sheets)
        )))
    }

    fn of_table(name: String, mut table: Table, summaries: Summaries) -> Self {
        let texts: Vec<&[Option<String>]> = (table.columns.iter())
            .filter_map(|(_, column)| match column {
                Column::Text(cells) if summaries == Summaries::LeftOut => Some(&cells[..]),
                _ => None,
            })
            .collect();
        let (mut footer, mut lines, mut cells) = (Footer::default(), Vec::new(), Vec::new());
        let mut keep = |line, _: &[&str]| lines.push(line);
        for row in 0..table.rows() {
            cells.clear();
            cells.extend(texts.iter().filter_map(|text| text.get(row)?.as_deref()).map(str::trim));
            footer.push(row as u64 + 1, &cells, &mut keep);
        }
        let ending = footer.finish(&name, &mut keep);
        table.truncate(lines.len());
        Self::new(name, table, lines, ending)
    }

    /// `ending` is what the table's [`Footer`] has found.
    pub(super) fn new(
        name: String,
        table: Table,
        lines: Vec<u64>,
        (is_cut, warning): (bool, Option<String>),
    ) -> Self {
        let left_out = warning.clone().filter(|_| is_cut);
        Self { name, table, lines, warnings: warning.into_iter().collect(), left_out }
    }
}
