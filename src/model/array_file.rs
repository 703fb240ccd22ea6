//! A vector or a matrix from a file, whose rows and columns may have labels.

use crate::expr::{Array, Index};
use crate::input::{Checked, Diagnostic, suggest};
use crate::store::{FilesRead, Sheet, SheetRow, TableFile, is_number, is_row_label, is_summary};
use crate::words::counted;

/// What R makes of a label that is no name: `65+` becomes `X65.`.
fn as_in_r(label: &str) -> String {
    let name: String =
        label.chars().map(|c| if c.is_alphanumeric() || c == '_' { c } else { '.' }).collect();
    if label.starts_with(|c: char| c.is_alphabetic() || c == '.') {
        name
    } else {
        format!("X{name}")
    }
}

/// Whether the labels only count, as those that R, pandas and Polars make up: `V1`, `0`, `column_0`.
pub(super) fn only_count(labels: &[(u64, &str)]) -> bool {
    let counts = |prefix: &str, first: usize| {
        labels.iter().zip(first..).all(|((_, label), number)| *label == format!("{prefix}{number}"))
    };
    ["", "V", "X", "column_", "col", "..."]
        .iter()
        .any(|prefix| counts(prefix, 0) || counts(prefix, 1))
}

/// For each place of the index, which of the labels is its own; `None` if they say nothing.
fn order(sheet: &Sheet, labels: &[(u64, &str)], index: &Index) -> Checked<Option<Vec<usize>>> {
    let place = |label: &str| {
        index.place(label).or_else(|| {
            index
                .labels
                .iter()
                .position(|own| as_in_r(own) == label || own.eq_ignore_ascii_case(label))
        })
    };
    let mut order = vec![None; index.length()];
    for (number, &(line, label)) in labels.iter().enumerate() {
        let Some(place) = place(label) else {
            if only_count(labels)
                || index.numbered && !labels.iter().any(|(_, label)| is_number(label))
            {
                return Ok(None);
            }
            let error = sheet
                .error(line, &format!("`{label}` is not a label of the index `{}`", index.name));
            return Err(error.help(suggest(label, index.labels.iter().map(String::as_str))));
        };
        if order[place].replace(number).is_some() {
            return Err(sheet
                .error(line, &format!("the label `{label}` is there twice"))
                .help("give each label once"));
        }
    }
    Ok(order.into_iter().collect())
}

pub(super) fn down(rows: &[SheetRow], column: usize) -> Vec<(u64, &str)> {
    rows.iter().map(|row| (row.line, row.cell(column))).collect()
}

fn is_word(cell: &str) -> bool {
    !is_number(cell) && !crate::store::is_missing(cell)
}

/// The header, if there is one, and the rows below it.
fn split(rows: &[SheetRow], length: usize) -> (Option<&SheetRow>, &[SheetRow]) {
    match rows {
        [header, body @ ..]
            if body.len() == length || header.cells.last().is_some_and(|cell| is_word(cell)) =>
        {
            (Some(header), body)
        }
        _ => (None, rows),
    }
}

fn misshapen(sheet: &Sheet, line: u64, found: &str, array: &Array) -> Diagnostic {
    let lengths: Vec<String> = array.over.iter().map(|index| index.length().to_string()).collect();
    let error = sheet.error(
        line,
        &format!("{found}, but `{}` needs {} numbers", array.outline(), lengths.join(" × ")),
    );
    error.help("give a row for each label of the first index, and a column for each of the second; labels in the first row and column are optional")
}

fn check_height(sheet: &Sheet, body: &[SheetRow], array: &Array) -> Checked<()> {
    let length = array.over[0].length();
    let line = body.get(length).or(body.last()).map_or(1, |row| row.line);
    let found = format!("the file has {} of numbers", counted(body.len() as u64, "row"));
    if body.len() == length { Ok(()) } else { Err(misshapen(sheet, line, &found, array)) }
}

fn matrix(sheet: &Sheet, array: &Array, [rows, columns]: [&Index; 2]) -> Checked<Vec<f64>> {
    let (header, body) = split(&sheet.rows, rows.length());
    let width = columns.length();
    let first = usize::from(
        body.first().is_some_and(|row| row.cells.len() == width + 1 || is_word(row.cell(0))),
    );
    let fits = |row: &&SheetRow| row.cells.len() == first + width;
    let is_wrong_header = |row: &&SheetRow| !fits(row) && row.cells.len() != width;
    if let Some(row) = body.iter().find(|row| !fits(row)).or(header.filter(is_wrong_header)) {
        let found = format!(
            "this row has {}",
            counted(row.cells.len().saturating_sub(first) as u64, "value")
        );
        return Err(misshapen(sheet, row.line, &found, array));
    }
    let is_made_up = |header: &SheetRow| {
        width > 1 && header.cells.iter().zip(0..).all(|(cell, number)| cell.parse() == Ok(number))
    };
    if let Some(header) = header.filter(|header| {
        header.cells.iter().all(|cell| is_number(cell) && columns.place(cell).is_none())
            && !is_made_up(header)
    }) {
        let found = format!("the file has {} of numbers", counted(sheet.rows.len() as u64, "row"));
        return Err(misshapen(sheet, header.line, &found, array));
    }
    check_height(sheet, body, array)?;
    let titles = header.map(|row| {
        row.cells[row.cells.len() - width..]
            .iter()
            .map(|cell| (row.line, cell.as_str()))
            .collect::<Vec<_>>()
    });
    let across = titles.map(|titles| order(sheet, &titles, columns)).transpose()?.flatten();
    let downward = (first == 1).then(|| order(sheet, &down(body, 0), rows)).transpose()?.flatten();
    if let (Some(moved), None) | (None, Some(moved)) = (&across, &downward)
        && rows.name == columns.name
        && !moved.is_sorted()
    {
        let error = sheet.error(
            sheet.rows[0].line,
            "only one side of the matrix has labels, and they are not in the order of the index",
        );
        return Err(error
            .help("label both the rows and the columns, or put both in the order of [indices]"));
    }
    let [downward, across] = [(downward, rows), (across, columns)]
        .map(|(order, index)| order.unwrap_or_else(|| (0..index.length()).collect()));
    let row = |&row: &usize| {
        across.iter().map(move |column| (body[row].line, body[row].cell(first + column)))
    };
    sheet.numbers(&array.name, &downward.iter().flat_map(row).collect::<Vec<_>>())
}

/// One value in each row. Other columns may hold the labels, or count the rows.
fn vector(
    sheet: &Sheet,
    rows: &[SheetRow],
    column: Option<&str>,
    array: &Array,
) -> Checked<Vec<f64>> {
    let index = &array.over[0];
    let (header, body) = if column.is_some() {
        (rows.first(), rows.get(1..).unwrap_or_default())
    } else {
        split(rows, index.length())
    };
    let is_value =
        |row: &&SheetRow| row.cells.last().is_some_and(|cell| is_number(cell) && cell != "0");
    check_height(
        sheet,
        if column.is_none() && header.filter(is_value).is_some() { rows } else { body },
        array,
    )?;
    let width = body[0].cells.len().max(header.map_or(0, |row| row.cells.len()));
    let titles = || header.into_iter().flat_map(|row| &row.cells).map(String::as_str);
    let own = match column {
        Some(name) => titles().position(|title| title == name).ok_or_else(|| {
            Diagnostic::new(format!("{} has no column `{name}`", sheet.file))
                .help(suggest(name, titles()))
        })?,
        None => width - 1,
    };
    let others = (0..width).filter(|&other| other != own).map(|other| down(body, other));
    let readings: Vec<_> = others.map(|cells| (order(sheet, &cells, index), cells)).collect();
    let labelled = readings.iter().rev().find_map(|(order, _)| order.clone().ok()?);
    for (reading, cells) in readings {
        match reading {
            Err(error) if labelled.is_none() && is_word(cells[0].1) => return Err(error),
            Err(_) if column.is_none() => {
                let error = misshapen(sheet, body[0].line, "the file has several columns", array);
                return Err(error.help("say which has the values, with `column = \"name\"`"));
            }
            Ok(_) | Err(_) => {}
        }
    }
    let cells = down(body, own);
    let order = labelled.unwrap_or_else(|| (0..body.len()).collect());
    sheet.numbers(
        column.unwrap_or(&array.name),
        &order.into_iter().map(|row| cells[row]).collect::<Vec<_>>(),
    )
}

fn transposed(rows: &[SheetRow]) -> Vec<SheetRow> {
    let (width, line) = rows.last().map_or((0, 1), |row| (row.cells.len(), row.line));
    let column = |column| SheetRow {
        line,
        cells: rows.iter().map(|row| row.cell(column).to_owned()).collect(),
    };
    (0..width).map(column).collect()
}

/// Drops the columns beside a matrix of this `width`: a last one of totals, unless that is among the
/// `own` labels, and the indices of R, pandas and Polars before its labels.
fn trim_margins(sheet: &mut Sheet, width: usize, own: &[&str], files: &mut FilesRead) {
    if let Some(header) = sheet.rows.first()
        && let [_, _, .., last] = &header.cells[..]
        && is_summary(last)
        && !own.iter().any(|own| own.eq_ignore_ascii_case(last))
    {
        let (file, line) = (&sheet.file, header.line);
        files
            .warnings
            .push(format!("{file}:{line}: the last column, labelled `{last}`, is left out"));
        sheet.rows.iter_mut().for_each(|row| drop(row.cells.pop()));
    }
    let [header, body @ ..] = &sheet.rows[..] else { return };
    let length = body.first().map_or(0, |row| row.cells.len());
    let untitled = length.saturating_sub(header.cells.len());
    let is_index = |&column: &usize| match column.checked_sub(untitled).map(|at| header.cell(at)) {
        Some(title) => is_row_label(title) || is_word(title) && only_count(&down(body, column)),
        None => true,
    };
    let indices = (0..length.saturating_sub(width + 1)).take_while(is_index).count();
    for (place, row) in sheet.rows.iter_mut().enumerate() {
        let count = if place == 0 { indices.saturating_sub(untitled) } else { indices };
        row.cells.drain(..count.min(row.cells.len()));
    }
}

pub fn read(
    file: TableFile<'_>,
    column: Option<&str>,
    array: &Array,
    files: &mut FilesRead,
) -> Checked<Vec<f64>> {
    let own: Vec<&str> =
        array.over.iter().flat_map(|index| &index.labels).map(String::as_str).collect();
    let mut sheet = Sheet::read(file, column.as_ref().map(std::slice::from_ref), &own, files)?;
    if let [_, columns] = &array.over[..] {
        trim_margins(&mut sheet, columns.length(), &own, files);
    }
    match (&array.over[..], column) {
        ([_], _) => vector(&sheet, &sheet.rows, column, array).or_else(|error| {
            match (column, sheet.rows.len()) {
                (None, ..=2) => {
                    vector(&sheet, &transposed(&sheet.rows), None, array).map_err(|_| error)
                }
                _ => Err(error),
            }
        }),
        ([rows, columns], None) => matrix(&sheet, array, [rows, columns]),
        ([_, _], Some(_)) => {
            Err(Diagnostic::new("a matrix takes the whole file").help("remove `column`"))
        }
        _ => Err(Diagnostic::new(format!(
            "a file holds one or two indices, and `{}` has more",
            array.outline()
        ))
        .help("give nested lists under `value`, or a matrix for each label of one index")),
    }
}
