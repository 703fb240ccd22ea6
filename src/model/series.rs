//! A series in `[data]`: its points, listed or from two columns of a file, and how they are joined.

use super::array_file::{down, only_count};
use super::numbers::{COLUMN, PATH, SHEET};
use crate::expr::{Interpolation, Series, constant, number_text};
use crate::input::{Checked, Diagnostic, Kind, Table, Value, list, suggest};
use crate::keys::{Choice, Expr, Key, List, Number, Positive, Words, json};
use crate::store::{Date, FilesRead, Sheet, TableFile, is_row_label};

const WAYS: [(&str, Interpolation); 3] = [
    ("step", Interpolation::Step),
    ("linear", Interpolation::Linear),
    ("spline", Interpolation::Spline),
];

pub const TIMES: Key<List<Expr>> =
    Key::new("times", List(Expr), "The rising times of a series: numbers or dates.")
        .limited(|| json!({ "minItems": 1 }));
pub const VALUES: Key<List<Number>> = Key::new("values", List(Number), "Its value at each time.")
    .limited(|| json!({ "minItems": 1 }));
pub const BETWEEN: Key<Choice<Interpolation>> = Key::new(
    "between",
    Choice { what: "way to join the points", options: || WAYS.to_vec() },
    "How its points are joined; linear by default.",
);
pub const REPEAT: Key<Positive> =
    Key::new("repeat", Positive, "The period after which it repeats.");
pub const TIME: Key<Words> = Key::new("time", Words, "The file's column of times or dates.");
pub const ORIGIN: Key<Words> =
    Key::new("origin", Words, "The date of time 0; by default the first one.");

pub fn word(between: Interpolation) -> &'static str {
    WAYS.iter().find(|(_, way)| *way == between).map_or("", |(word, _)| word)
}

fn as_date(value: &Value) -> Option<Date> {
    match &value.kind {
        Kind::Date => Date::read(value.span.text()),
        Kind::String(text) => Date::read(text),
        Kind::Integer(_) | Kind::Float(_) | Kind::Boolean(_) | Kind::Array(_) | Kind::Table(_) => {
            None
        }
    }
}

fn date(value: &Value) -> Checked<Date> {
    as_date(value).ok_or_else(|| {
        value.span.error("this is not a date").help("write year-month-day, such as 2024-02-20")
    })
}

/// Dates as days from the origin, or else the `numbers`.
fn times(
    table: &Table,
    dates: Option<Vec<Date>>,
    numbers: impl FnOnce() -> Checked<Vec<f64>>,
) -> Checked<Vec<f64>> {
    match (dates, ORIGIN.find(table)) {
        (Some(dates), origin) => {
            let origin = origin.map_or(Ok(dates[0]), date)?;
            Ok(dates.into_iter().map(|date| date.days_since(origin)).collect())
        }
        (None, Some(origin)) => numbers().and(Err((origin.span)
            .error("`origin` is for dates, and these times are numbers")
            .help("if they stand for dates, save them as year-month-day; to shift a series, read it as `name(t - shift)`"))),
        (None, None) => numbers(),
    }
}

/// `error` is given a point's number and what is wrong there.
fn check_rising(
    name: &str,
    times: &[f64],
    error: impl Fn(usize, &str) -> Diagnostic,
) -> Checked<()> {
    (1..times.len()).find(|&point| times[point] <= times[point - 1]).map_or(Ok(()), |point| {
        let fault = if times[point] == times[point - 1] { "repeats" } else { "is earlier than" };
        let error = error(
            point,
            &format!("the times of `{name}` must rise, but this one {fault} the one before"),
        );
        Err(error.help(
            "sort the points by time, and give each time once; for jumps, use `between = \"step\"`",
        ))
    })
}

fn listed(name: &str, table: &Table) -> Checked<[Vec<f64>; 2]> {
    if let Some(value) = [&TIME, &COLUMN, &SHEET].iter().find_map(|key| key.find(table)) {
        return Err(value
            .span
            .error("this names a column or a sheet, but there is no file")
            .help("add `path = \"file.csv\"`"));
    }
    let written = table.require(TIMES.name, "[0, 30, 90]")?;
    let (items, given) = (written.array()?, table.require(VALUES.name, "[1, 0.4, 0.8]")?);
    let values = VALUES.require(table)?;
    if items.is_empty() || items.len() != values.len() {
        let error = given.span.error(format!(
            "`{name}` has {} times and {} values",
            items.len(),
            values.len()
        ));
        return Err(error.help("give a value for each time, and at least one"));
    }
    let dates = as_date(&items[0]).map(|_| items.iter().map(date).collect()).transpose()?;
    let times = times(table, dates, || items.iter().map(constant).collect())?;
    check_rising(name, &times, |point, message| items[point].span.error(message))?;
    Ok([times, values])
}

/// What R and Polars call a column that numbers the rows. People do too, so it may be the times.
const COUNTERS: [&str; 5] = ["X", "X.1", "index", "level_0", "row_nr"];

/// The columns that may be meant where no key names one, the times first: those of dates, or else
/// the first. None if that is in doubt.
fn candidates(sheet: &Sheet) -> Vec<usize> {
    let (header, body) = (&sheet.rows[0], &sheet.rows[1..]);
    let has_dates = |place: usize| body.first().is_some_and(|row| Date::could_be(row.cell(place)));
    let counts = |place: usize| only_count(&down(body, place));
    let is_counter = |place: usize| COUNTERS.contains(&header.cell(place)) && counts(place);
    let (labels, mut own): (Vec<usize>, Vec<usize>) =
        (0..header.cells.len()).partition(|&place| is_row_label(header.cell(place)));
    if (0..header.cells.len()).any(has_dates) {
        own.retain(|&place| !is_counter(place));
    }
    // pandas keeps the times of a series in its index, which has no heading.
    let index =
        labels.into_iter().find(|&place| has_dates(place) || own.len() == 1 && !counts(place));
    match (&own[..], index) {
        (&[first, ..], _) if has_dates(first) => own,
        (_, Some(index)) => [vec![index], own].concat(),
        (&[values, dates], _) if has_dates(dates) => vec![dates, values],
        (&[first, _, _, ..], _) if is_counter(first) => Vec::new(),
        _ => own,
    }
}

/// The places of the columns of times and of values. Without a key the values are the only other
/// column, or the one that has the series' name.
fn columns(sheet: &Sheet, name: &str, keys: [Option<&str>; 2]) -> Checked<[usize; 2]> {
    let titles = &sheet.rows[0].cells;
    let usable = || (0..titles.len()).filter(|&place| !is_row_label(&titles[place]));
    let known = || usable().map(|place| titles[place].as_str());
    let find = |title: &str| match (0..titles.len())
        .filter(|&place| titles[place] == title)
        .collect::<Vec<_>>()[..]
    {
        [place] => Ok(place),
        [] => Err(Diagnostic::new(format!("{} has no column `{title}`", sheet.file))
            .help(suggest(title, known()))),
        _ => Err(Diagnostic::new(format!("{} has two columns named `{title}`", sheet.file))
            .help("rename one of them")),
    };
    let unknown = |what: &str, key: &str| {
        let error = Diagnostic::new(format!(
            "cannot tell which column of {} has the {what} of `{name}`",
            sheet.file
        ));
        error.help(format!(
            "add `{key} = \"…\"`, with one of {}; for an array, add `over`",
            list(known())
        ))
    };
    let values = keys[1].map(find).transpose()?.or_else(|| find(name).ok());
    let mut others = candidates(sheet);
    let first = others.first().copied().filter(|&first| Some(first) != values);
    let time = keys[0].map_or_else(|| first.ok_or_else(|| unknown("times", TIME.name)), find)?;
    others.retain(|&place| place != time && !is_row_label(&titles[place]));
    match (values, &others[..]) {
        (Some(values), _) | (None, &[values]) => Ok([time, values]),
        (None, _) => Err(unknown("values", COLUMN.name)),
    }
}

fn from_file(
    name: &str,
    table: &Table,
    path: &Value,
    files: &mut FilesRead,
) -> Checked<[Vec<f64>; 2]> {
    if let Some(value) = TIMES.find(table).or(VALUES.find(table)) {
        return Err(value
            .span
            .error(format!("`{name}` has both a list and a file"))
            .help("keep one; `time` and `column` name the file's columns"));
    }
    let keys = [TIME.optional(table)?, COLUMN.optional(table)?];
    let keys = [keys[0].as_deref(), keys[1].as_deref()];
    let expected: Vec<&str> = keys.into_iter().flatten().chain([name]).collect();
    let (path, sheet) = (&path.path()?, SHEET.optional(table)?);
    let file = TableFile { path, sheet: sheet.as_deref() };
    let sheet = Sheet::read(file, Some(&expected), &[], files)?;
    let [(time, at), (column, values)] = columns(&sheet, name, keys)?
        .map(|place| (sheet.rows[0].cell(place), down(&sheet.rows[1..], place)));
    if at.is_empty() {
        return Err(Diagnostic::new(format!("{} has no rows", sheet.file))
            .help("give a row for each time, below the names"));
    }
    let times = times(table, sheet.dates(time, &at)?, || sheet.numbers(time, &at))?;
    check_rising(name, &times, |point, message| sheet.error(at[point].0, message))?;
    Ok([times, sheet.numbers(column, &values)?])
}

pub fn read(name: &str, table: &Table, files: &mut FilesRead) -> Checked<Series> {
    let [times, values] = match PATH.find(table) {
        Some(path) => from_file(name, table, path, files).map_err(|error| error.at(&path.span))?,
        None => listed(name, table)?,
    };
    let (repeat, last) = (REPEAT.optional(table)?, times.len() - 1);
    if let Some(period) = repeat {
        let (error, span) = (
            |message| REPEAT.given(table).map(|key| key.span.error(message)),
            times[last] - times[0],
        );
        match Series::closes(&times, period) {
            true if values[last] != values[0] => {
                let error = error(format!(
                    "the last point of `{name}` falls on the first of the next period, with another value"
                ))?;
                return Err(error.help("remove the last point, or give both the same value"));
            }
            false if span > period => {
                let error = error(format!(
                    "the times of `{name}` span {}, which is more than its period",
                    number_text(span)
                ))?;
                return Err(error.help("give the points of one period only"));
            }
            true | false => {}
        }
    }
    let series = Series::new(
        name,
        times,
        values,
        BETWEEN.optional(table)?.unwrap_or(Interpolation::Linear),
        repeat,
    );
    if !series.is_finite() {
        let error = table
            .span
            .error(format!("`{name}` is too steep between two of its points to have a slope"));
        return Err(error.help("move their times apart, or use `between = \"step\"`"));
    }
    Ok(series)
}
