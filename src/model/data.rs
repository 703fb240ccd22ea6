//! `[data]`: constants that are never varied. Each is a number, an array or a series.

use std::sync::Arc;

use super::keys::DESCRIPTION;
use super::numbers::{self, COLUMN, OVER, PATH, SHEET, VALUE};
use super::parameters::UNIT;
use super::series::{self, BETWEEN, ORIGIN, REPEAT, TIME, TIMES, VALUES};
use super::{Model, Role};
use crate::expr::{
    Array, Content, Id, Leaf, Meaning, Series, Uses, constant, declared_name, key_of, number_text,
};
use crate::input::{Checked, Kind, Table, Value};
use crate::keys::rule::{all, any, exactly_one, has, has_that, implies, not};
use crate::keys::{ByName, Either, Json, Key, Keys, Nested, Number, json};
use crate::words::grouped;

/// All of them are written into the resolved study, which must stay a file that can be read.
const MAX_NUMBERS: usize = 500_000;
/// As a number, 2024-01-05 is 19727 in R, 45296 in a spreadsheet, or 20240105.
const LEAST_DATE: f64 = 10_000.0;

#[derive(Clone, Debug)]
pub enum Values {
    Number(f64),
    Array(Arc<Array>),
    Series(Arc<Series>),
}

#[derive(Clone, Debug)]
pub struct Datum {
    pub name: String,
    pub values: Values,
    pub description: Option<String>,
    pub unit: Option<String>,
}

pub const DATA: Key<ByName<Either<Number, Nested>>> = Key::new(
    "data",
    ByName(Either(Number, Nested(|| keys().outline))),
    "Constants that are never varied: numbers, arrays and series over time.",
);

impl Datum {
    fn series(&self) -> Option<&Series> {
        if let Values::Series(series) = &self.values { Some(series) } else { None }
    }

    fn array(&self) -> Option<&Array> {
        if let Values::Array(array) = &self.values { Some(array) } else { None }
    }

    /// A series' values, without its times.
    pub fn numbers(&self) -> &[f64] {
        match &self.values {
            Values::Number(number) => std::slice::from_ref(number),
            Values::Array(array) => array.data(),
            Values::Series(series) => &series.values,
        }
    }
}

/// What comes from a file is written as if it had been listed, so nothing needs the file again.
fn keys() -> Keys<Datum> {
    let of_series = [has(&BETWEEN), has(&REPEAT), has(&TIME), has(&ORIGIN), has(&TIMES)];
    Keys::<Datum>::new()
        .key(&OVER, |datum| datum.array().map(numbers::written_over).into())
        .key(&VALUE, |datum| {
            let over = datum.array().map_or(&[][..], |array| &array.over);
            datum.series().map_or_else(|| numbers::nested(datum.numbers(), over), |_| Json::Null)
        })
        .key(&TIMES, |datum| json!(datum.series().map(|series| &series.times)))
        .key(&VALUES, |datum| json!(datum.series().map(|series| &series.values)))
        .key(&BETWEEN, |datum| json!(datum.series().map(|series| series::word(series.between))))
        .key(&REPEAT, |datum| json!(datum.series().and_then(|series| series.repeat)))
        .shorthand(&PATH)
        .shorthand(&TIME)
        .shorthand(&COLUMN)
        .shorthand(&ORIGIN)
        .shorthand(&SHEET)
        .unhashed(&DESCRIPTION, |datum| json!(datum.description))
        .unhashed(&UNIT, |datum| json!(datum.unit))
        .rule(exactly_one([has(&VALUE), has(&PATH), all([has(&TIMES), has(&VALUES)])]))
        .rule(implies(any([has(&OVER), has(&VALUE)]), not(any(of_series))))
        .rule(implies(any([has(&TIME), has(&COLUMN), has(&SHEET)]), has(&PATH)))
        .rule(implies(any([has(&TIMES), has(&VALUES)]), not(any([has(&PATH), has(&VALUE)]))))
        .rule(implies(has_that(&VALUE, json!({ "type": "array" })), has(&OVER)))
}

impl Model {
    fn values(&mut self, name: &str, table: &Table, most: usize) -> Checked<Values> {
        keys().outline.allow(table, "an entry of [data]")?;
        let only = |place, own: &[&str]| {
            table.allow(place, &[own, &[DESCRIPTION.name, UNIT.name]].concat())
        };
        if let Some(over) = OVER.find(table) {
            only("an array", &[OVER.name, VALUE.name, PATH.name, COLUMN.name, SHEET.name])?;
            let array = numbers::shape(name, over, &self.vocabulary, most)?;
            let content = Content::Data(numbers::read(table, &array, &mut self.files)?);
            return Ok(Values::Array(Arc::new(Array { content, ..array })));
        }
        match VALUE.find(table) {
            Some(value) => only("a single number", &[VALUE.name]).and_then(|()| single(value)),
            None => series::read(name, table, &mut self.files)
                .map(|series| Values::Series(Arc::new(series))),
        }
    }

    /// After the states, so that a series' nodes leave theirs in place.
    pub(super) fn read_data(&mut self, model: &Table) -> Checked<()> {
        let mut left = MAX_NUMBERS;
        for (key, entry) in DATA.entries(model)? {
            let name = declared_name(key)?;
            let (values, description, unit) = match &entry.kind {
                Kind::Table(table) => (
                    self.values(&name.text, table, left)?,
                    DESCRIPTION.optional(table)?,
                    UNIT.optional(table)?,
                ),
                _ => (single(entry)?, None, None),
            };
            let meaning = match &values {
                Values::Number(number) => Meaning::Constant(*number),
                Values::Array(array) => Meaning::Array(Arc::clone(array)),
                Values::Series(series) => Meaning::Series(Arc::clone(series)),
            };
            self.vocabulary.declare(&name, meaning)?;
            if let Values::Series(series) = &values {
                let now = self.graph.interpolate(series, Id::TIME);
                self.symbols.declare(&name, Role::Definition, now)?;
            }
            let datum = Datum { name: name.text, values, description, unit };
            let count = datum.numbers().len() * if datum.series().is_some() { 2 } else { 1 };
            left = left.checked_sub(count).ok_or_else(|| {
                let error = key.span.error(format!(
                    "[data] holds more numbers than the limit of {}",
                    grouped(MAX_NUMBERS as u64)
                ));
                error.help("thin the series out, or cut them to the time of the run")
            })?;
            self.data.push(datum);
        }
        Ok(())
    }

    /// Warns of each series that is read only beyond its times, by the equations or through the `names`
    /// in outputs, and of each whose times look like dates.
    pub fn doubtful_series(&self, [start, end]: [f64; 2], names: &[&str]) -> Vec<String> {
        let all: Vec<&Series> = self.data.iter().filter_map(Datum::series).collect();
        if all.is_empty() {
            return Vec::new();
        }
        let named = names.iter().filter_map(|name| Some(self.symbols.get(name)?.1));
        let roots: Vec<Id> = self.slopes().iter().copied().chain(named).collect();
        let read = self.graph.series_read(&roots);
        let at = |x: Id, time: f64| {
            self.graph.evaluate(&[x], |leaf| match leaf {
                Leaf::Parameter(index) => self.parameters[index].value,
                Leaf::Time => time,
                _ => f64::NAN,
            })[0]
        };
        let is_clock = |x: Id| self.graph.uses(x, Uses::FLOWING) && self.graph.is_affine(x);
        let warning = |series: &Series| {
            let [first, last] = [0, series.times.len() - 1].map(|point| series.times[point]);
            let is_beyond = |x: Id| {
                let ends = [at(x, start), at(x, end)];
                ends.iter().all(|&x| x < first) || ends.iter().all(|&x| x > last)
            };
            let places = || read.iter().filter(|(own, _)| own.name == series.name).map(|(_, x)| *x);
            let fault =
                if first > LEAST_DATE.max(end) && last < 2.0 * first && places().all(is_beyond) {
                    "and look like dates that were saved as numbers; save them as year-month-day"
                } else if series.repeat.is_none() && places().any(|x| is_clock(x) && is_beyond(x)) {
                    "so it keeps one value; check them and their `origin`"
                } else {
                    return None;
                };
            let (name, [from, to]) = (&series.name, [first, last].map(number_text));
            (first < last).then(|| format!("the run lies outside the times of `{name}`, which go from {from} to {to}, {fault}"))
        };
        all.into_iter().filter_map(warning).collect()
    }

    pub(super) fn resolved_data(&self) -> Json {
        let keys = keys();
        self.data.iter().map(|datum| (key_of(&datum.name), Json::from(keys.write(datum)))).collect()
    }
}

fn single(value: &Value) -> Checked<Values> {
    if let Kind::Array(_) = value.kind {
        return Err(value.expected("an array as `{ over = \"INDEX\", value = […] }`, or a series as `{ times = […], values = […] }`"));
    }
    constant(value).map(Values::Number)
}
