//! What the formulas of a sheet say of its values.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use crate::store::guard::Fallible;

/// Whether a library has written the .xlsx file, and left its formulas for a spreadsheet to compute.
/// Some save 0 for each until then.
pub fn await_computing(bytes: &[u8]) -> Fallible<bool> {
    let (mut archive, mut book) = (ZipArchive::new(Cursor::new(bytes))?, Vec::new());
    if let Ok(mut entry) = archive.by_name("xl/workbook.xml") {
        entry.read_to_end(&mut book)?;
    }
    Ok(String::from_utf8_lossy(&book).contains("fullCalcOnLoad=\"1\""))
}

/// The number, from 0, of the column of a cell such as `$B$2` or `[.B2`.
fn column_of(cell: &str) -> Option<u32> {
    let cell = cell.trim_start_matches(['[', '.', '$']);
    let (letters, row) = cell.split_at(cell.find(|c: char| !c.is_ascii_uppercase())?);
    let is_cell = letters.len() <= 3 && row.starts_with(|c: char| c == '$' || c.is_ascii_digit());
    let number = || letters.bytes().fold(0, |sum, letter| 26 * sum + u32::from(letter - b'@'));
    is_cell.then(number)?.checked_sub(1)
}

/// Whether a formula sums up the column that it stands in.
pub fn is_total(formula: &str, column: u32) -> bool {
    let formula = formula.trim_start_matches("of:").trim_start_matches('=');
    let Some((function, arguments)) = formula.split_once('(') else { return false };
    let range = arguments.rsplit([',', ';']).next().unwrap_or(arguments);
    let is_own = |cell| column_of(cell) == Some(column);
    match (function, range.split_once(':')) {
        ("SUM" | "AVERAGE" | "SUBTOTAL", Some((from, to))) => is_own(from) && is_own(to),
        // The row of totals of an Excel table names its columns.
        ("SUBTOTAL", None) => range.contains('['),
        _ => false,
    }
}
