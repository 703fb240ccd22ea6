//! A sheet of an .xlsx or .ods file as delimited text, with a line for each of its rows. So it is
//! read by the same rules as the CSV file that it could have been saved as.

mod expansion;
mod formulas;

use std::io::Cursor;

use calamine::{Data, DataRef, Ods, Reader, SheetType, SheetVisible, Xlsx, XlsxFormulaMetadata};
use expansion::{Budget, Kind};

use super::csv::Delimited;
use super::guard::{Fallible, guarded};
use super::is_summary;
use crate::expr::number_text;
use crate::input::{Checked, Diagnostic, suggest};

/// How any zip archive starts.
pub const MAGIC: &[u8] = b"PK\x03\x04";
/// The most that the archive may expand to, and then its cells.
const MOST_BYTES: u64 = 512 << 20;

/// In full, whatever the cell shows of it.
fn number(value: f64) -> String {
    let text = number_text(value);
    // With a fourth decimal, the point cannot be taken for a thousands separator.
    let is_doubtful = !text.contains('e') && text.find('.').is_some_and(|at| text.len() - at == 4);
    if is_doubtful { text + "0" } else { text }
}

fn cell_text(cell: &Data) -> String {
    match cell {
        Data::Float(value) => number(*value),
        Data::DateTime(span) if span.is_duration() || span.as_f64() < 1.0 => number(span.as_f64()),
        Data::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
        other => other.to_string(),
    }
}

/// The cells that hold something, each under its row and column from 0.
struct Cells {
    filled: Vec<((u32, u32), String)>,
    /// Those whose formulas sum up their columns.
    totals: Vec<(u32, u32)>,
    budget: Budget,
}

impl Cells {
    fn add(&mut self, place: (u32, u32), text: &str) -> Fallible<()> {
        if !text.trim().is_empty() {
            self.budget.spend((size_of::<((u32, u32), String)>() + text.len()) as u64)?;
            self.filled.push((place, text.replace(['\n', '\r', '\t'], " ")));
        }
        Ok(())
    }

    /// A last row of totals need have no label, where its formulas show what it is.
    fn label_totals(&mut self) {
        let Some(&((last, _), _)) = self.filled.last() else { return };
        let start = self.filled.partition_point(|((row, _), _)| *row < last);
        let row = &mut self.filled[start..];
        let is_alone = !self.totals.is_empty() && self.totals.iter().all(|(row, _)| *row == last);
        if is_alone && !row.iter().any(|(_, text)| is_summary(text)) {
            row[0].1 = "Total (by its formulas)".to_owned();
        }
    }

    fn into_text(mut self) -> Fallible<String> {
        self.filled.sort_by_key(|(place, _)| *place);
        self.label_totals();
        let columns = || self.filled.iter().map(|((_, column), _)| *column as usize);
        let (left, right) = (columns().min().unwrap_or(0), columns().max().unwrap_or(0));
        let (mut text, mut lines) = (String::new(), 0);
        for row in self.filled.chunk_by(|a, b| a.0.0 == b.0.0) {
            let number = row[0].0.0 as usize;
            // Each cell of a row costs its reader a string, even an empty one.
            self.budget
                .spend((number - lines + size_of::<String>() * (right + 1 - left)) as u64)?;
            text += &"\n".repeat(number - lines);
            let mut cells = vec![String::new(); right + 1 - left];
            for ((_, column), cell) in row {
                cells[*column as usize - left] = match cell.contains('"') {
                    true => format!("\"{}\"", cell.replace('"', "\"\"")),
                    false => cell.clone(),
                };
            }
            text += &cells.join("\t");
            lines = number;
        }
        Ok(text)
    }
}

/// The sheet that is named, or else the first that a user sees, with all that could have been meant.
fn choose(
    file: &str,
    sheets: &[calamine::Sheet],
    wanted: Option<&str>,
) -> Checked<(String, Vec<String>)> {
    let tables = || sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let found = match wanted {
        Some(name) => (tables().find(|sheet| sheet.name == name))
            .or_else(|| tables().find(|sheet| sheet.name.to_lowercase() == name.to_lowercase())),
        None => tables().find(|sheet| sheet.visible == SheetVisible::Visible).or(tables().next()),
    };
    let is_doubtful = wanted.is_none() && tables().count() > 1;
    let all = tables().filter(|_| is_doubtful).map(|sheet| sheet.name.clone());
    found.map(|sheet| (sheet.name.clone(), all.collect())).ok_or_else(|| {
        let name = wanted.map_or(String::new(), |name| format!(" `{name}`"));
        Diagnostic::new(format!("{file} has no sheet{name}"))
            .help(suggest(wanted.unwrap_or(""), tables().map(|sheet| sheet.name.as_str())))
    })
}

/// Cell by cell, since a stray one in a far corner would make the sheet's rectangle huge.
fn read_xlsx(
    book: &mut Xlsx<Cursor<&[u8]>>,
    sheet: &str,
    awaits_computing: bool,
    cells: &mut Cells,
) -> Fallible<()> {
    use XlsxFormulaMetadata::{Normal, Shared};
    let mut reader = book.worksheet_cells_reader(sheet)?;
    while let Some(cell) = reader.next_cell_with_formula_metadata()? {
        if let Some(Normal { formula } | Shared { formula, .. }) = &cell.formula {
            cells.totals.extend(formulas::is_total(formula, cell.pos.1).then_some(cell.pos));
        }
        let is_blank =
            cell.value == DataRef::Empty || awaits_computing && cell.value == DataRef::Float(0.0);
        // Libraries write formulas without computing them. That is no missing value.
        let text = match is_blank && cell.formula.is_some() {
            true => "=(a formula never computed)".to_owned(),
            false => cell_text(&cell.value.into()),
        };
        cells.add(cell.pos, &text)?;
    }
    Ok(())
}

fn read_ods(book: &mut Ods<Cursor<&[u8]>>, sheet: &str, cells: &mut Cells) -> Fallible<()> {
    let written = book.worksheet_formula(sheet)?;
    let (top, left) = written.start().unwrap_or_default();
    for (row, column, formula) in written.used_cells() {
        let place = (top + row as u32, left + column as u32);
        cells.totals.extend(formulas::is_total(formula, place.1).then_some(place));
    }
    let range = book.worksheet_range(sheet)?;
    let (top, left) = range.start().unwrap_or_default();
    range.used_cells().try_for_each(|(row, column, cell)| {
        cells.add((top + row as u32, left + column as u32), &cell_text(cell))
    })
}

fn read_within(file: &str, bytes: &[u8], wanted: Option<&str>, most: u64) -> Checked<Delimited> {
    let read = || -> Fallible<Checked<Delimited>> {
        let mut cells = Cells { filled: Vec::new(), totals: Vec::new(), budget: Budget::new(most) };
        let sheet = match expansion::inspect(bytes, most)? {
            Kind::Xlsx => {
                let mut book = Xlsx::new(Cursor::new(bytes))?;
                let sheet = choose(file, book.sheets_metadata(), wanted);
                let awaits = formulas::await_computing(bytes)?;
                sheet
                    .iter()
                    .try_for_each(|(sheet, _)| read_xlsx(&mut book, sheet, awaits, &mut cells))?;
                sheet
            }
            Kind::Ods => {
                let mut book = Ods::new(Cursor::new(bytes))?;
                let sheet = choose(file, book.sheets_metadata(), wanted);
                sheet.iter().try_for_each(|(sheet, _)| read_ods(&mut book, sheet, &mut cells))?;
                sheet
            }
        };
        let text = cells.into_text()?;
        Ok(sheet.map(|(sheet, all)| Delimited::of_sheet(format!("{file}[{sheet}]"), text, all)))
    };
    guarded(read).map_err(|cause| {
        Diagnostic::new(format!("cannot read {file} as an Excel or OpenDocument workbook: {cause}"))
            .help("save the table again: as .xlsx or .ods, or if it is large as CSV or Parquet")
    })?
}

pub fn read(file: &str, bytes: &[u8], sheet: Option<&str>) -> Checked<Delimited> {
    read_within(file, bytes, sheet, MOST_BYTES)
}

#[cfg(test)]
mod tests;
