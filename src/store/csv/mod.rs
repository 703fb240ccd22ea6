//! Delimited text, as R, Excel, pandas and NumPy save it.

mod layout;
mod numbers;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::io::{self, Write};

use layout::Layout;
use numbers::{Mark, Numbers};

use super::{Column, Imported, Table};
use crate::expr::number_text;
use crate::input::{Checked, Diagnostic, decode_unicode};

/// The text, and the name of the code page if one had to be guessed.
fn decode<'a>(name: &str, bytes: &'a [u8]) -> Checked<(Cow<'a, str>, Option<&'static str>)> {
    let packed: [(&[u8], &str); 4] = [
        (b"PK\x03\x04", "an Excel or zip file"),
        (b"\xD0\xCF\x11\xE0", "an Excel file"),
        (b"\x1f\x8b", "compressed"),
        (b"ARROW1", "an Arrow file"),
    ];
    if let Some((_, what)) = packed.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(Diagnostic::new(format!("{name} is {what}"))
            .help("save the table as plain CSV or as Parquet"));
    }
    if let Ok(text) = std::str::from_utf8(bytes)
        && !bytes.iter().take(512).any(|&byte| byte == 0)
    {
        return Ok((text.trim_start_matches('\u{feff}').into(), None));
    }
    Ok(decode_unicode(bytes).map(|text| (text.into(), None)).unwrap_or_else(|_| {
        let mut detector = chardetng::EncodingDetector::new();
        detector.feed(&bytes[..bytes.len().min(1 << 20)], true);
        let (text, encoding, _) = detector.guess(None, false).decode(bytes);
        (text, Some(encoding.name()))
    }))
}

pub fn read(name: &str, bytes: &[u8], expected: &[&str]) -> Checked<Imported> {
    let (mut text, code_page) = decode(name, bytes)?;
    if !text.contains('\n') {
        text = text.replace('\r', "\n").into();
    }
    let layout = Layout::detect(&text, expected).ok_or_else(|| {
        Diagnostic::new(format!("{name} has no row of column names"))
            .help("put the names above the first row of numbers")
    })?;
    let mut columns: Vec<Numbers> = layout.names.iter().map(|_| Numbers::default()).collect();
    layout.rows(&text, |line, cells| {
        let used = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if cells.len() < columns.len() || used > columns.len() {
            let message = format!("{name}:{line}: this row has {} cells, but the header has {}", cells.len(), columns.len());
            return Err(Diagnostic::new(message).help("remove notes and cut-off rows; with decimal commas, separate the columns by semicolons"));
        }
        columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell, line));
        Ok(())
    })?;

    let mut warnings = Vec::new();
    if let Some(code_page) = code_page.filter(|_| layout.names.iter().any(|name| !name.is_ascii()))
    {
        warnings.push(format!("{name} is not UTF-8, and was read as {code_page}; save it as UTF-8 if a name looks wrong"));
    }
    let shown = |mark: Mark| columns.iter().any(|column| column.shows(mark));
    let file_mark = match (shown(Mark::Point), shown(Mark::Comma)) {
        (true, false) => Some(Mark::Point),
        (false, true) => Some(Mark::Comma),
        _ => None,
    };
    let is_row_label = |name: &str| ["", "Unnamed: 0", "...1"].contains(&name);
    let named = layout.names.into_iter().zip(columns).filter(|(title, _)| !is_row_label(title));
    let finish = |(title, column): (String, Numbers)| {
        let column = column.finish(name, &title, file_mark, layout.delimiter == b';');
        (title, column)
    };
    Ok(Imported { table: Table { columns: named.map(finish).collect() }, warnings })
}

/// Writes tables of numbers one under another, with one header.
pub fn write(file: impl Write, tables: impl Iterator<Item = Table>) -> io::Result<()> {
    let mut tables = tables.peekable();
    let mut file = io::BufWriter::new(file);
    let names: Vec<String> =
        tables.peek().into_iter().flat_map(Table::names).map(as_text).collect();
    // Excel reads UTF-8 only after a byte-order mark, which other tools are happier without.
    if names.iter().any(|name| !name.is_ascii()) {
        file.write_all("\u{feff}".as_bytes())?;
    }
    let mut writer = ::csv::Writer::from_writer(file);
    writer.write_record(&names)?;
    for table in tables {
        for row in 0..table.rows() {
            writer.write_record(table.columns.iter().map(|(_, column)| match column {
                Column::Int(values) => values[row].to_string(),
                Column::Float(values) if values[row].is_finite() => number_text(values[row]),
                Column::Float(_) => String::new(),
                Column::Bool(_) | Column::Text(_) | Column::Words(_) | Column::Unusable { .. } => {
                    unreachable!("a design holds only numbers")
                }
            }))?;
        }
    }
    writer.flush()
}

/// A spreadsheet would run a cell that starts like this as a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

fn as_text(name: &str) -> String {
    if name.starts_with(FORMULA_STARTS) { format!("'{name}") } else { name.to_owned() }
}
