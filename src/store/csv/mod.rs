//! Delimited text, as R, Excel, pandas and NumPy save it.

mod layout;
mod numbers;
mod sheet;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::io::{self, Write};

use layout::Layout;
use numbers::Numbers;
pub use numbers::{is_missing, is_number};
pub use sheet::{Style, read_sheet};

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

/// A column that holds the names or numbers of the rows, as pandas and R head it.
pub fn is_row_label(name: &str) -> bool {
    ["", "Unnamed: 0", "...1"].contains(&name)
}

/// The text with `\n` in its line ends, and the name of the code page if one had to be guessed.
fn lines<'a>(name: &str, bytes: &'a [u8]) -> Checked<(Cow<'a, str>, Option<&'static str>)> {
    let (text, code_page) = decode(name, bytes)?;
    Ok((if text.contains('\n') { text } else { text.replace('\r', "\n").into() }, code_page))
}

pub fn read(name: &str, bytes: &[u8], expected: &[&str]) -> Checked<Imported> {
    let (text, code_page) = lines(name, bytes)?;
    let layout = Layout::detect(name, &text, expected)?;
    let mut columns: Vec<Numbers> = layout.names.iter().map(|_| Numbers::default()).collect();
    layout.rows(name, &text, |line, cells| {
        columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell, line));
    })?;

    let mut warnings = Vec::new();
    if let Some(code_page) = code_page.filter(|_| layout.names.iter().any(|name| !name.is_ascii()))
    {
        warnings.push(format!("{name} is not UTF-8, and was read as {code_page}; save it as UTF-8 if a name looks wrong"));
    }
    let file_mark = Numbers::shown_mark(&columns);
    let named = layout.names.into_iter().zip(columns).filter(|(title, _)| !is_row_label(title));
    let finish = |(title, column): (String, Numbers)| {
        let column = column.finish(name, &title, file_mark, layout.delimiter == b';');
        (title, column)
    };
    Ok(Imported { table: Table { columns: named.map(finish).collect() }, warnings })
}

/// Writes a design. A whole number has no point, so a simulator may read it as an integer.
pub fn write(file: impl Write, tables: impl Iterator<Item = Table>) -> io::Result<()> {
    write_with(file, tables, number_text)
}

/// Writes results. A float keeps its point even if it is whole, or a reader that looks only at the
/// first rows would take its column for integers.
pub fn write_typed(file: impl Write, tables: impl Iterator<Item = Table>) -> io::Result<()> {
    write_with(file, tables, |value| format!("{value:?}"))
}

/// Writes tables one under another, with one header. Null is an empty cell.
fn write_with(
    file: impl Write,
    tables: impl Iterator<Item = Table>,
    float: fn(f64) -> String,
) -> io::Result<()> {
    let (mut tables, mut file) = (tables.peekable(), io::BufWriter::with_capacity(1 << 16, file));
    let Some(first) = tables.peek() else { return Ok(()) };
    let names: Vec<String> = first.names().map(as_text).collect();
    let texts = first.names().filter_map(|name| first.text(name)).flatten().flatten();
    // Excel reads UTF-8 only after a byte-order mark, which other tools are happier without.
    if first.names().chain(texts).any(|text| !text.is_ascii()) {
        file.write_all("\u{feff}".as_bytes())?;
    }
    let mut writer = ::csv::Writer::from_writer(file);
    writer.write_record(&names)?;
    for table in tables {
        for row in 0..table.rows() {
            writer
                .write_record(table.columns.iter().map(|(_, column)| cell(column, row, float)))?;
        }
    }
    writer.flush()
}

fn cell(column: &Column, row: usize, float: fn(f64) -> String) -> String {
    match column {
        Column::Int(values) => values[row].to_string(),
        Column::Float(values) if values[row].is_finite() => float(values[row]),
        Column::Bool(values) => values[row].map_or(String::new(), |flag| flag.to_string()),
        Column::Text(values) => values[row].as_deref().map_or(String::new(), as_text),
        Column::Coded { words, codes } => as_text(words[usize::from(codes[row])]),
        Column::Float(_) | Column::Unusable { .. } => String::new(),
    }
}

/// A spreadsheet would run a cell that starts like this as a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

fn as_text(name: &str) -> String {
    if name.starts_with(FORMULA_STARTS) { format!("'{name}") } else { name.to_owned() }
}
