//! Finds the delimiter and the header of a table.

use super::numbers::{is_missing, is_number};
use super::{Delimited, FORMULA_STARTS};
use crate::input::{Checked, Diagnostic};
use crate::store::{Date, is_summary};

pub const DELIMITERS: [u8; 5] = *b",;\t| ";
/// The header is looked for in this many rows.
const LEADING_ROWS: usize = 100;
/// Short rows are filled up to this many cells in all, or a small file could stand for a huge table.
const MOST_FILLED: usize = 1_000_000;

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
    pub fn detect(file: &Delimited, expected: &[&str]) -> Checked<Self> {
        let candidates = (file.delimiters.iter().rev())
            .filter_map(|&delimiter| Self::with_delimiter(&file.text, delimiter, expected));
        let best = candidates.max_by_key(|(score, _)| *score);
        let best = best.filter(|((hits, _), layout)| *hits > 0 || !layout.starts_in_data(file));
        best.map(|(_, layout)| layout).ok_or_else(|| match file.text.trim() {
            "" => Diagnostic::new(format!("{} is empty", file.name))
                .help("give a header, which names the columns, and rows of numbers; of a workbook, name the sheet that has them"),
            _ => Diagnostic::new(format!("{} has no header: no row of column names", file.name))
                .help("put the names above the first row of numbers"),
        })
    }

    /// Whether the supposed header, or a row above it, has numbers just where the next row has.
    fn starts_in_data(&self, file: &Delimited) -> bool {
        let is_alike = |[row, next]: [&[Option<bool>]; 2]| {
            row.len() == next.len()
                && row.len() >= self.names.len()
                && row.contains(&Some(true))
                && row.iter().zip(next).all(|(a, b)| a.zip(*b).is_none_or(|(a, b)| a == b))
        };
        // Spaces would cut any title into words and numbers.
        let may_be = |delimiter: &&u8| {
            **delimiter != b' ' || self.delimiter == b' ' || self.names.len() == 1
        };
        file.delimiters.iter().filter(may_be).any(|&delimiter| {
            let mut rows: Vec<Vec<Option<bool>>> = Vec::new();
            let _ = each_row(&file.text, delimiter, |line, cells| {
                let kind = |cell: &&str| (!is_missing(cell)).then(|| is_number(cell));
                rows.push(cells.iter().map(kind).collect());
                Ok(line <= self.header_line)
            });
            rows.windows(2).any(|pair| is_alike([&pair[0], &pair[1]]))
                || matches!(&rows[..], [only] if !only.contains(&Some(false)))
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
        // A header may have names such as `true` or `2020`.
        let is_named = |cell: &str| expected.contains(&cell) && !is_number(cell);
        let is_value = |cell: &str| is_number(cell) || Date::read(cell).is_some();
        let is_data = |cells: &[String]| {
            2 * count(cells, &is_value) > filled(cells) && count(cells, &is_named) == 0
        };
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
        // Between spaces, the empty heading of pandas does not show either.
        let first = usize::from(
            delimiter != b' '
                || body.first().is_none_or(|row| row.1.first().is_none_or(|label| label != "0")),
        );
        let labelled = |(row, (line, cells)): (usize, &(u64, Vec<String>))| {
            let quoted =
                text.lines().nth(*line as usize - 1).is_some_and(|line| line.starts_with('"'));
            cells.len() == names.len() + 1
                && !cells[names.len()].is_empty()
                && (quoted || cells[0] == (row + first).to_string())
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
    pub fn rows(&self, file: &Delimited, mut visit: impl FnMut(u64, &[&str])) -> Checked<()> {
        let mut filled = 0;
        each_row(&file.text, self.delimiter, |line, cells| {
            if line <= self.header_line || cells[0].starts_with("# ") {
                return Ok(true);
            }
            let used = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            // A line such as `Total,12` need not be filled up.
            if cells.len() < self.names.len() && is_summary(cells[0]) && filled < MOST_FILLED {
                filled += self.names.len() - cells.len();
                visit(line, &[cells, &vec![""; self.names.len() - cells.len()]].concat());
                return Ok(true);
            }
            if cells.len() < self.names.len() || used > self.names.len() {
                let message = format!(
                    "{}:{line}: this row has {} cells, but the header has {}",
                    file.name,
                    if used > self.names.len() { used } else { cells.len() },
                    self.names.len()
                );
                return Err(Diagnostic::new(message).help("remove notes and cut-off rows; with decimal commas, separate the columns by semicolons"));
            }
            visit(line, cells);
            Ok(true)
        })
    }
}
