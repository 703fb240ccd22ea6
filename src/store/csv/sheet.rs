//! Delimited text as a [`Sheet`], with or without a header.

use super::Delimited;
use super::layout::{Layout, each_row, title};
use super::numbers::{Mark, Numbers, is_number};
use crate::input::{Checked, Diagnostic};
use crate::store::{Column, Sheet, SheetRow, Table};

/// How a file writes its numbers.
#[derive(Default)]
pub struct Style {
    mark: Option<Mark>,
    semicolons: bool,
}

impl Style {
    /// What is missing is NaN.
    pub fn numbers(&self, file: &str, title: &str, cells: &[(u64, &str)]) -> Checked<Vec<f64>> {
        let mut numbers = Numbers::default();
        cells.iter().for_each(|&(line, cell)| numbers.push(cell, line));
        let has_text = numbers.has_text();
        match numbers.finish(file, title, self.mark, self.semicolons) {
            Column::Unusable { reason, .. } if has_text => {
                Err(reason.help("keep plain numbers only"))
            }
            column => Table { columns: vec![(title.to_owned(), column)] }.take_numbers(title, file),
        }
    }
}

/// Of the rectangle around the rows, since readers take a short row for one with empty cells.
const MOST_CELLS: usize = 10_000_000;

/// Rows as they are collected, up to the limit.
#[derive(Default)]
struct Rows {
    rows: Vec<SheetRow>,
    width: usize,
}

impl Rows {
    fn is_full(&self) -> bool {
        self.rows.len().saturating_mul(self.width) > MOST_CELLS
    }

    fn push(&mut self, line: u64, cells: &[&str], read: impl Fn(&str) -> String) {
        if !self.is_full() {
            self.width = self.width.max(cells.len());
            self.rows.push(SheetRow { line, cells: cells.iter().map(|cell| read(cell)).collect() });
        }
    }

    fn finish(self, file: &Delimited) -> Checked<Vec<SheetRow>> {
        if self.is_full() {
            let error = format!("{} has more cells than the limit of {MOST_CELLS}", file.name);
            return Err(Diagnostic::new(error)
                .help("save the columns that the model needs in a file of their own"));
        }
        Ok(self.rows)
    }
}

/// All rows but remarks, without the empty columns that a spreadsheet leaves at the right.
fn all_rows(file: &Delimited, delimiter: u8) -> Checked<Vec<SheetRow>> {
    let mut rows = Rows::default();
    each_row(&file.text, delimiter, |line, cells| {
        if !(cells[0].starts_with("# ") || cells[0] == "#" || cells[0].starts_with("sep=")) {
            rows.push(line, cells, title);
        }
        Ok(true)
    })?;
    let mut rows = rows.finish(file)?;
    let used = |row: &SheetRow| {
        row.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    };
    let width = rows.iter().map(used).max().unwrap_or(0);
    rows.iter_mut().for_each(|row| row.cells.truncate(width));
    Ok(rows)
}

/// The delimiter with which the cells are most nearly all numbers, and the rows that it gives. A title
/// above them is dropped.
fn grid(file: &Delimited) -> Checked<(u8, Vec<SheetRow>)> {
    let (text, usual) = (&file.text, file.delimiters[0]);
    let mut best = (i64::MIN, usual, Vec::new());
    let is_used = |delimiter: &u8| *delimiter == usual || text.contains(char::from(*delimiter));
    for delimiter in file.delimiters.iter().copied().filter(is_used) {
        let rows = all_rows(file, delimiter)?;
        let cells = rows.iter().flat_map(|row| &row.cells).filter(|cell| !cell.is_empty());
        // A cell that still holds another delimiter has been cut in the wrong places.
        let score =
            cells
                .map(|cell| {
                    if is_number(cell) { 2 } else { -2 * cell.matches([';', '\t']).count() as i64 }
                })
                .sum();
        if score > best.0 {
            best = (score, delimiter, rows);
        }
    }
    let (_, delimiter, mut rows) = best;
    let filled = |row: &SheetRow| row.cells.iter().filter(|cell| !cell.is_empty()).count();
    let is_wide = rows.last().is_some_and(|row| filled(row) > 2);
    let titles = rows
        .iter()
        .take_while(|row| is_wide && filled(row) == 1 && !is_number(row.cell(0)))
        .count();
    rows.drain(..titles);
    let indent = |row: &SheetRow| row.cells.iter().take_while(|cell| cell.is_empty()).count();
    let margin = rows.iter().map(indent).min().unwrap_or(0);
    rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));
    Ok((delimiter, rows))
}

pub fn read_sheet(file: &Delimited, expected: Option<&[&str]>) -> Checked<Sheet> {
    let (delimiter, rows) = match expected {
        None => grid(file)?,
        Some(expected) => {
            let layout = Layout::detect(file, expected)?;
            let header = SheetRow { line: layout.header_line, cells: layout.names.clone() };
            let mut rows = Rows { rows: vec![header], width: 0 };
            layout.rows(file, |line, cells| rows.push(line, cells, str::to_owned))?;
            (layout.delimiter, rows.finish(file)?)
        }
    };
    let mut all = Numbers::default();
    rows.iter().flat_map(|row| &row.cells).for_each(|cell| all.push(cell, 0));
    Ok(Sheet {
        file: file.name.clone(),
        rows,
        style: Style { mark: Numbers::shown_mark(&[all]), semicolons: delimiter == b';' },
    })
}
