//! Delimited text, as R, Excel, pandas and NumPy save it.

mod layout;
mod numbers;
mod sheet;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

use layout::{DELIMITERS, Layout};
use numbers::Numbers;
pub use numbers::{is_missing, is_number};
pub use sheet::{Style, read_sheet};

use super::footer::Footer;
use super::{Column, Imported, Summaries, Table};
use crate::expr::number_text;
use crate::input::{Checked, Diagnostic, decode_unicode};

/// How the files begin that tools save in place of a table, and what they are.
const OTHER_FORMATS: [(&[u8], &str); 12] = [
    (b"\xD0\xCF\x11\xE0", "an Excel file of the old format, or one with a password"),
    (b"\x1f\x8b", "compressed, or in R's own format"),
    (b"BZh9", "compressed"),
    (b"\xFD7zXZ", "compressed"),
    (b"\x28\xB5\x2F\xFD", "compressed"),
    (b"ARROW1", "an Arrow file"),
    (b"\x93NUMPY", "in NumPy's own format"),
    (b"\x80\x04", "a pickle"),
    (b"\x80\x05", "a pickle"),
    (b"{\"", "JSON"),
    (b"[{\"", "JSON"),
    (b"{\\rtf", "rich text"),
];

/// Decoded text, with `\n` in its line ends.
pub struct Delimited {
    /// What messages call it.
    name: String,
    text: String,
    /// The code page, if one had to be guessed.
    code_page: Option<&'static str>,
    /// Those that it may have.
    delimiters: &'static [u8],
    /// The sheets of its workbook, if one of several was taken by default.
    pub sheets: Vec<String>,
}

impl Delimited {
    pub fn of_sheet(name: String, text: String, sheets: Vec<String>) -> Self {
        Self { name, text, code_page: None, delimiters: b"\t", sheets }
    }

    pub fn decode(name: String, bytes: Vec<u8>) -> Checked<Self> {
        if let Some((_, what)) = OTHER_FORMATS.iter().find(|(start, _)| bytes.starts_with(start)) {
            return Err(Diagnostic::new(format!("{name} is {what}"))
                .help("save the table as plain CSV, .xlsx, .ods or Parquet"));
        }
        let utf8 = match bytes.iter().take(512).any(|&byte| byte == 0) {
            true => Err(bytes),
            false => String::from_utf8(bytes).map_err(|error| error.into_bytes()),
        };
        let mut code_page = None;
        let mut text = utf8.unwrap_or_else(|bytes| {
            decode_unicode(&bytes).unwrap_or_else(|_| {
                let mut detector = chardetng::EncodingDetector::new();
                detector.feed(&bytes[..bytes.len().min(1 << 20)], true);
                let (text, encoding, _) = detector.guess(None, false).decode(&bytes);
                code_page = Some(encoding.name());
                text.into_owned()
            })
        });
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        if !text.contains('\n') {
            text = text.replace('\r', "\n");
        }
        Ok(Self { name, text, code_page, delimiters: &DELIMITERS, sheets: Vec::new() })
    }
}

pub fn read(file: &Delimited, expected: &[&str], summaries: Summaries) -> Checked<Imported> {
    let (name, layout) = (&file.name, Layout::detect(file, expected)?);
    let mut columns: Vec<Numbers> = layout.names.iter().map(|_| Numbers::default()).collect();
    let (mut footer, mut lines) = (Footer::default(), Vec::new());
    let mut take = |line, cells: &[&str]| {
        columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell, line));
        lines.push(line);
    };
    layout.rows(file, |line, cells| match summaries {
        Summaries::LeftOut => footer.push(line, cells, &mut take),
        Summaries::Kept => take(line, cells),
    })?;
    let ending = footer.finish(name, &mut take);

    let code_page = file.code_page.filter(|_| layout.names.iter().any(|name| !name.is_ascii()));
    let file_mark = Numbers::shown_mark(&columns);
    let finish = |(title, column): (String, Numbers)| {
        let column = column.finish(name, &title, file_mark, layout.delimiter == b';');
        (title, column)
    };
    let table = Table { columns: layout.names.into_iter().zip(columns).map(finish).collect() };
    let mut imported = Imported::new(name.clone(), table, lines, ending);
    imported.warnings.extend(code_page.map(|code_page| {
        format!("{name} is not UTF-8, and was read as {code_page}; save it as UTF-8 if a name looks wrong")
    }));
    Ok(imported)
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
