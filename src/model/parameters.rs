//! `[parameters]`: baselines, alone or in arrays, and a study's changes to them.

use std::sync::Arc;

use super::keys::DESCRIPTION;
use super::numbers::{self, COLUMN, OVER, PATH, SHEET, VALUE};
use super::{MAX_PARAMETERS, Model, Role};
use crate::expr::{Array, Content, Id, Leaf, Meaning, constant, declared_name, key_of};
use crate::input::{Checked, Kind, Table, Text, Value};
use crate::keys::rule::{exactly_one, has, implies};
use crate::keys::{Either, Json, Key, Keys, Nested, Object, Shape, Words, json};
use crate::store::FilesRead;

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    /// The baseline.
    pub value: f64,
    pub description: Option<String>,
    pub unit: Option<String>,
    /// The array that it is an element of.
    pub array: Option<Arc<Array>>,
    pub id: Id,
}

/// A parameter's entry: a number, or a table that also describes it.
pub struct Baseline;

impl Shape for Baseline {
    fn schema(&self) -> Json {
        Either(numbers::Numbers, Nested(|| keys().outline)).schema()
    }

    /// A parameter that is no more than its value is hashed as that number.
    fn strip(&self, written: &mut Json) {
        keys().outline.strip(written);
        if written.as_object().is_some_and(|keys| keys.len() == 1) {
            *written = written[VALUE.name].take();
        }
    }
}

pub const UNIT: Key<Words> = Key::new("unit", Words, "For figures.");

/// Of one parameter, or of all the elements of an array.
fn keys<'a>() -> Keys<&'a [Parameter]> {
    Keys::<&[Parameter]>::new()
        .key(&VALUE, |all| {
            let over = all[0].array.as_ref().map_or(&[][..], |array| &array.over);
            numbers::nested(&all.iter().map(|parameter| parameter.value).collect::<Vec<_>>(), over)
        })
        .unhashed(&DESCRIPTION, |all| json!(all[0].description))
        .unhashed(&UNIT, |all| json!(all[0].unit))
        .key(&OVER, |all| all[0].array.as_deref().map(numbers::written_over).into())
        .shorthand(&PATH)
        .shorthand(&COLUMN)
        .shorthand(&SHEET)
        .rule(exactly_one([has(&VALUE), has(&PATH)]))
        .rule(implies(has(&COLUMN), has(&PATH)))
        .rule(implies(has(&SHEET), has(&PATH)))
}

/// The baselines in an entry: one, or one for each element of the array.
fn baselines(entry: &Value, array: Option<&Array>, files: &mut FilesRead) -> Checked<Vec<f64>> {
    match (&entry.kind, array) {
        (Kind::Table(table), Some(array)) => numbers::read(table, array, files),
        (_, Some(array)) => numbers::listed(entry, array),
        (Kind::Table(table), None) => match [&PATH, &COLUMN, &SHEET].iter().find_map(|key| key.find(table)) {
            Some(path) => Err(path.span.error("only an array is read from a file").help("add `over = \"INDEX\"`; a series over time goes in [data]")),
            None => baselines(table.require(VALUE.name, "0.5")?, None, files),
        },
        (Kind::Array(_), None) => Err(entry.expected(
            "the baseline value; a range goes in the study's [vary], and an array is `{ over = \"INDEX\", value = […] }`",
        )),
        (_, None) => Ok(vec![constant(entry)?]),
    }
}

fn as_table(entry: &Value) -> Option<&Table> {
    if let Kind::Table(table) = &entry.kind { Some(table) } else { None }
}

/// Gives an entry to one parameter, or to all the elements of `array`.
fn update(
    all: &mut [Parameter],
    array: Option<&Array>,
    entry: &Value,
    files: &mut FilesRead,
) -> Checked<()> {
    if let Some(table) = as_table(entry) {
        keys().outline.allow(table, "a parameter")?;
        let (description, unit) = (DESCRIPTION.optional(table)?, UNIT.optional(table)?);
        for parameter in all.iter_mut() {
            parameter.description = description.clone().or(parameter.description.take());
            parameter.unit = unit.clone().or(parameter.unit.take());
        }
    }
    all.iter_mut()
        .zip(baselines(entry, array, files)?)
        .for_each(|(parameter, value)| parameter.value = value);
    Ok(())
}

impl Model {
    pub fn add_parameter(&mut self, key: &Text, entry: &Value) -> Checked<()> {
        let name = declared_name(key).map_err(|error| match key.text.contains('[') {
            true => error.help(
                "an array of parameters is written `name = { over = \"INDEX\", value = […] }`",
            ),
            false => error,
        })?;
        let first = self.parameters.len();
        if first == MAX_PARAMETERS {
            let error =
                key.span.error(format!("more parameters than the limit of {MAX_PARAMETERS}"));
            return Err(error.help("use a smaller model"));
        }
        let shape =
            |over| numbers::shape(&name.text, over, &self.vocabulary, MAX_PARAMETERS - first);
        let array = as_table(entry).and_then(|table| OVER.find(table)).map(shape).transpose()?;
        let array = array.map(|array| Arc::new(array.into_parameters()));
        self.vocabulary.declare(&name, array.clone().map_or(Meaning::Parameter, Meaning::Array))?;
        for text in
            array.as_ref().map_or_else(|| vec![name.text.clone()], |array| array.names().collect())
        {
            let index = self.parameters.len();
            let id = self.graph.leaf(Leaf::Parameter(index));
            self.symbols.declare(
                &Text { text: text.clone(), span: key.span.clone() },
                Role::Parameter(index),
                id,
            )?;
            self.parameters.push(Parameter {
                name: text,
                value: 0.0,
                description: None,
                unit: None,
                array: array.clone(),
                id,
            });
        }
        update(&mut self.parameters[first..], array.as_deref(), entry, &mut self.files)
    }

    /// The array of parameters that has this name.
    fn parameter_array(&self, name: &str) -> Option<Arc<Array>> {
        self.vocabulary
            .array(name)
            .filter(|array| matches!(array.content, Content::Parameters(_)))
            .cloned()
    }

    /// The parameters that a name stands for: one, or all the elements of an array.
    pub fn find_parameters(&self, name: &str) -> Checked<std::ops::Range<usize>> {
        let array = self.parameter_array(name);
        let first =
            self.find_parameter(&array.as_ref().map_or(name.to_owned(), |array| array.name_of(0)))?;
        Ok(first..first + array.map_or(1, |array| array.size()))
    }

    /// Takes a study's own baselines. Those of whole arrays come first, so that narrower ones override them.
    pub fn update_parameters(&mut self, entries: &[(Text, Value)]) -> Checked<()> {
        let mut single = Vec::new();
        for (key, entry) in entries {
            let array = self.parameter_array(key.text.trim_matches('`'));
            if let Some(over) = as_table(entry).and_then(|table| OVER.find(table)) {
                let asked = numbers::shape(&key.text, over, &self.vocabulary, usize::MAX)?;
                if array.as_deref().map(numbers::written_over)
                    != Some(numbers::written_over(&asked))
                {
                    let error = over.span.error(format!(
                        "the model has no array of parameters `{}`",
                        asked.outline()
                    ));
                    return Err(error
                        .help("a study changes values only; remove `over`, or change the model"));
                }
            }
            match array {
                Some(array) => {
                    let all = self.find_parameters(&array.name)?;
                    update(&mut self.parameters[all], Some(&array), entry, &mut self.files)?;
                }
                None => single.push((key.clone(), entry.clone())),
            }
        }
        for target in self.vocabulary.targets(&single)? {
            let index = self
                .find_parameter(&target.name.text)
                .map_err(|error| error.at(&target.name.span))?;
            update(&mut self.parameters[index..=index], None, target.value, &mut self.files)?;
        }
        Ok(())
    }

    /// The parameters as they were written: each by itself, or with the rest of its array.
    pub fn parameter_entries(&self) -> impl Iterator<Item = &[Parameter]> {
        self.parameters.chunk_by(|a, b| {
            a.array.as_ref().zip(b.array.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(a, b))
        })
    }

    pub fn resolved_parameters(&self) -> Json {
        let keys = keys();
        let entry = |all: &[Parameter]| {
            key_of(all[0].array.as_ref().map_or(&all[0].name, |array| &array.name))
        };
        self.parameter_entries()
            .map(|all| (entry(all), keys.write(&all).into()))
            .collect::<Object>()
            .into()
    }
}
