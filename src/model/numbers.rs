//! The numbers of an array, of parameters or of data: from nested lists, or from a file.

use std::sync::Arc;

use super::array_file;
use crate::expr::{Array, Index, Vocabulary, constant};
use crate::input::{Checked, Kind, Table, Value};
use crate::keys::{Json, Key, List, Shape, Words, json};
use crate::store::{FilesRead, TableFile};
use crate::words::{counted, grouped};

/// A number, or lists of them nested once for each index.
pub struct Numbers;

impl Shape for Numbers {
    fn schema(&self) -> Json {
        let level = |items: Json| json!({ "type": ["number", "string", "array"], "minLength": 1, "minItems": 1, "items": items });
        // The list itself and three levels within it. What lies deeper is left to the reader.
        level(level(level(level(json!({})))))
    }
}

pub const OVER: Key<crate::keys::Either<Words, List<Words>>> = Key::new(
    "over",
    crate::keys::Either(Words, List(Words)),
    "The index of an array, or a list of them.",
)
.limited(|| json!({ "minItems": 1 }));
pub const VALUE: Key<Numbers> = Key::new(
    "value",
    Numbers,
    "A number; for an array, a list for each index or one number for all.",
);
pub const PATH: Key<Words> = Key::new(
    "path",
    Words,
    "A CSV, Parquet, .xlsx or .ods file, relative to the file that names it.",
);
pub const SHEET: Key<Words> =
    Key::new("sheet", Words, "The sheet of a workbook; by default its first.");
pub const COLUMN: Key<Words> = Key::new("column", Words, "The file's column that has the values.");

/// The array that `over` describes, if it has at most `most` elements.
pub fn shape(name: &str, over: &Value, vocabulary: &Vocabulary, most: usize) -> Checked<Array> {
    let listed =
        if let Kind::Array(items) = &over.kind { &items[..] } else { std::slice::from_ref(over) };
    let index = |value: &Value| {
        vocabulary.index(&value.text()?.text).map_err(|error| error.at(&value.span))
    };
    let array = Array::of_formulas(name, listed.iter().map(index).collect::<Checked<_>>()?);
    if listed.is_empty() {
        return Err(over.span.error("no index is listed").help("name one, or leave `over` out"));
    }
    array.check_shape(&over.span)?;
    if array.size() > most {
        let error = over.span.error(format!(
            "`{}` has more elements than the {} that the limit leaves",
            array.outline(),
            grouped(most as u64)
        ));
        return Err(error.help("use shorter indices"));
    }
    Ok(array)
}

fn flatten(
    value: &Value,
    array: &Array,
    over: &[Arc<Index>],
    numbers: &mut Vec<f64>,
) -> Checked<()> {
    let wrong = |found: String, wanted: String| {
        let error =
            value.span.error(format!("`{}` needs {wanted} here, not {found}", array.outline()));
        Err(error.help("nest one list for each index, the first outermost"))
    };
    match (&value.kind, over) {
        (Kind::Array(items), [index, inner @ ..]) if items.len() == index.length() => {
            items.iter().try_for_each(|item| flatten(item, array, inner, numbers))
        }
        (Kind::Array(_), []) => wrong("a list".to_owned(), "a number".to_owned()),
        (_, []) => constant(value).map(|number| numbers.push(number)),
        (kind, [index, ..]) => {
            let found = if let Kind::Array(items) = kind {
                counted(items.len() as u64, "item")
            } else {
                "a single value".to_owned()
            };
            wrong(found, format!("a list of {} for `{}`", index.length(), index.name))
        }
    }
}

/// Nested lists, or one number for all.
pub fn listed(value: &Value, array: &Array) -> Checked<Vec<f64>> {
    let Kind::Array(_) = value.kind else { return Ok(vec![constant(value)?; array.size()]) };
    let mut numbers = Vec::with_capacity(array.size());
    flatten(value, array, &array.over, &mut numbers).map(|()| numbers)
}

/// The numbers under `value`, or in the file under `path`.
pub fn read(table: &Table, array: &Array, files: &mut FilesRead) -> Checked<Vec<f64>> {
    match (VALUE.find(table), PATH.find(table), COLUMN.optional(table)?, SHEET.optional(table)?) {
        (Some(value), None, None, None) => listed(value, array),
        (None, Some(path), column, sheet) => {
            let file = TableFile { path: &path.path()?, sheet: sheet.as_deref() };
            array_file::read(file, column.as_deref(), array, files)
                .map_err(|error| error.at(&path.span))
        }
        _ => Err((table.span)
            .error(format!("`{}` needs either `value` or `path`", array.name))
            .help("write `value = […]`, or `path = \"file.csv\"` with an optional `column` and `sheet`")),
    }
}

pub fn written_over(array: &Array) -> Json {
    array.over.iter().map(|index| index.name.as_str()).collect()
}

/// The inverse of [`listed`].
pub fn nested(numbers: &[f64], over: &[Arc<Index>]) -> Json {
    match over {
        [] => json!(numbers[0]),
        [index, inner @ ..] => {
            numbers.chunks(numbers.len() / index.length()).map(|part| nested(part, inner)).collect()
        }
    }
}
