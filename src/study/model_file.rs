//! The model that a study names, with the study's changes to it.

use std::path::Path;

use super::keys::{MODEL, PARAMETERS};
use crate::input::{Checked, Kind, Source, Table, Text, Value};
use crate::model::Model;
use crate::model::keys::{DATA, R0};
use crate::sbml;

/// The tables of a TOML file, or those that an SBML file stands for.
pub fn read_file(path: &Path, warnings: &mut Vec<String>) -> Checked<Table> {
    if !sbml::is_sbml(path) {
        return Table::parse(&Source::read(path)?);
    }
    let description = sbml::read(path)?;
    warnings.extend_from_slice(&description.warnings);
    Ok(description.table())
}

fn model_table(value: &Value, folder: &Path, warnings: &mut Vec<String>) -> Checked<Table> {
    match &value.kind {
        Kind::Table(inline) => Ok(inline.clone()),
        Kind::String(path) => read_file(&folder.join(path), warnings).map_err(|error| {
            if error.has_place() {
                error
            } else {
                error.at(&value.span).help("the path is relative to the study's own folder")
            }
        }),
        Kind::Integer(_) | Kind::Float(_) | Kind::Boolean(_) | Kind::Date | Kind::Array(_) => {
            Err(value.expected("the path of a model file, in quotes"))
        }
    }
}

/// Replaces the value under a key, or adds it.
fn put(table: &mut Table, key: &Text, value: Value) {
    match table.entries.iter_mut().find(|(own, _)| own.text == key.text) {
        Some(entry) => *entry = (key.clone(), value),
        None => table.entries.push((key.clone(), value)),
    }
}

/// Gives the model the entries of the study's own `[data]` and `[r0]`.
fn amend(model: &mut Table, study: &Table) -> Checked<()> {
    for (key, value) in
        study.entries.iter().filter(|(key, _)| [DATA.name, R0.name].contains(&&*key.text))
    {
        let mut merged = model.get(&key.text).unwrap_or(value).table()?.clone();
        value
            .table()?
            .entries
            .iter()
            .for_each(|(name, entry)| put(&mut merged, name, entry.clone()));
        put(model, key, Value { kind: Kind::Table(merged), span: value.span.clone() });
    }
    Ok(())
}

/// The study's model with the study's baselines. A study for a simulator outside needs none.
pub fn read_model(study: &Table, folder: &Path, warnings: &mut Vec<String>) -> Checked<Model> {
    let mut table = match MODEL.find(study) {
        Some(value) => model_table(value, folder, warnings)?,
        None => {
            let own = study.entries.iter().filter(|(key, _)| key.text == PARAMETERS.name);
            Table { entries: own.cloned().collect(), span: study.span.clone() }
        }
    };
    amend(&mut table, study)?;
    let mut model = Model::read(&table)?;
    model.update_parameters(PARAMETERS.entries(study)?)?;
    Ok(model)
}
