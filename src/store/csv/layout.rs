//! Finds the delimiter and the header of a table.

use super::FORMULA_STARTS;
use super::numbers::is_number;
use crate::input::{Checked, Diagnostic};

pub const DELIMITERS: [u8; 5] = *b",;\t| ";
/// The header is looked for in this many rows.
const LEADING_ROWS: usize = 100;

pub struct Layout {
    pub delimiter: u8,
    pub names: Vec<String>,
    pub header_line: u64,
}

/// Shows `visit` each row that is not blank, with its line, until it returns `false`.
pub fn each_row(
    text: &str,
    delimiter: u8,
    mut visit: impl FnMut(u64, &[&str]) -> Checked<bool>,
) -> Checked<()> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).unwrap_or(false) {
        // A quote after a space, as in `a, "b"`, is not one to the parser.
        let cells = record
            .iter()
            .map(|cell| cell.trim().trim_matches('"'))
            .filter(|cell| delimiter != b' ' || !cell.is_empty());
        let cells: Vec<&str> = cells.collect();
        // A record's position is where the last one ended, before any line ends that were skipped.
        let line = record.position().map_or(0, |position| {
            let skipped = text.as_bytes()[position.byte() as usize..]
                .iter()
                .take_while(|byte| b"\r\n".contains(byte));
            position.line() + skipped.filter(|&&byte| byte == b'\n').count() as u64
        });
        if cells.iter().any(|cell| !cell.is_empty()) && !visit(line, &cells)? {
            break;
        }
    }
    Ok(())
}

/// A column's name without NumPy's comment sign, or the quote that kept it text in a spreadsheet.
pub fn title(cell: &str) -> String {
    let cell = cell.strip_prefix("# ").unwrap_or(cell);
    cell.strip_prefix('\'')
        .filter(|rest| rest.starts_with(FORMULA_STARTS))
        .unwrap_or(cell)
        .trim()
        .to_owned()
}

impl Layout {
    /// The reading under which the header names most of the `expected` columns, and most cells below
    /// it are numbers.
    pub fn detect(file: &str, text: &str, expected: &[&str]) -> Checked<Self> {
        let candidates = DELIMITERS
            .iter()
            .rev()
            .filter_map(|&delimiter| Self::with_delimiter(text, delimiter, expected));
        candidates.max_by_key(|(score, _)| *score).map(|(_, layout)| layout).ok_or_else(|| {
            Diagnostic::new(format!("{file} has no row of column names"))
                .help("put the names above the first row of numbers")
        })
    }

    fn with_delimiter(
        text: &str,
        delimiter: u8,
        expected: &[&str],
    ) -> Option<((usize, usize), Self)> {
        let mut rows: Vec<(u64, Vec<String>)> = Vec::new();
        each_row(text, delimiter, |line, cells| {
            rows.push((
                line,
                cells
                    .iter()
                    .map(|cell| title(cell))
                    .filter(|cell| delimiter != b' ' || cell != "#")
                    .collect(),
            ));
            Ok(rows.len() < LEADING_ROWS)
        })
        .ok()?;
        let count = |cells: &[String], test: &dyn Fn(&str) -> bool| {
            cells.iter().filter(|cell| test(cell)).count()
        };
        let (hits, filled) = (
            |cells: &[String]| count(cells, &|cell| expected.contains(&cell)),
            |cells: &[String]| count(cells, &|cell| !cell.is_empty()),
        );
        let is_data = |cells: &[String]| 2 * count(cells, &is_number) > filled(cells);
        let first_data = rows.iter().skip(1).position(|(_, cells)| {
            is_data(cells)
                && filled(cells) * 2 > rows.iter().map(|row| filled(&row.1)).max().unwrap_or(0)
        });
        let above = &rows[..first_data.map_or(rows.len(), |place| place + 1)];
        let (place, (header_line, names)) =
            above.iter().enumerate().filter(|(_, (_, cells))| !is_data(cells)).max_by_key(
                |(place, (_, cells))| (hits(cells), filled(cells), std::cmp::Reverse(*place)),
            )?;
        let (mut names, body) = (names.clone(), &rows[place + 1..]);
        // R's `write.table` gives its row names no heading. They are quoted, or count up from 1.
        let labelled = |(row, (line, cells)): (usize, &(u64, Vec<String>))| {
            let quoted =
                text.lines().nth(*line as usize - 1).is_some_and(|line| line.starts_with('"'));
            cells.len() == names.len() + 1
                && !cells[names.len()].is_empty()
                && (quoted || cells[0] == (row + 1).to_string())
        };
        if !body.is_empty() && body.iter().enumerate().all(labelled) {
            names.insert(0, String::new());
        }
        while names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        let fitting = body
            .iter()
            .filter(|(_, cells)| cells.len() >= names.len() && filled(&cells[names.len()..]) == 0);
        let numbers: usize = fitting.map(|(_, cells)| count(cells, &is_number)).sum();
        Some(((hits(&names), numbers), Self { delimiter, names, header_line: *header_line }))
    }

    /// Shows `visit` each row below the header, which must have a cell for each column.
    pub fn rows(&self, file: &str, text: &str, mut visit: impl FnMut(u64, &[&str])) -> Checked<()> {
        each_row(text, self.delimiter, |line, cells| {
            if line <= self.header_line || cells[0].starts_with("# ") {
                return Ok(true);
            }
            let used = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            if cells.len() < self.names.len() || used > self.names.len() {
                let message = format!(
                    "{file}:{line}: this row has {} cells, but the header has {}",
                    cells.len(),
                    self.names.len()
                );
                return Err(Diagnostic::new(message).help("remove notes and cut-off rows; with decimal commas, separate the columns by semicolons"));
            }
            visit(line, cells);
            Ok(true)
        })
    }
}
