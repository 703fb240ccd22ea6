//! A study written out in full: with its model, its defaults and the flags that were given.
//!
//! This is what a result folder stores and what its hash is taken of, so comments and spacing in the
//! user's files count for nothing. The form of an existing study must never change, or the runs
//! that users have left unfinished would count as other studies: a new key is left out at its default.

use serde_json::{Map, Value};

use super::design::DesignSource;
use super::design::precision::PRECISION;
use super::keys::{self, SAMPLING};
use super::{Format, Overrides, Study};
use crate::error::Result;
use crate::input::{Source, Table};
use crate::sampling::methods::FromFile;

/// Values that are longer than this together, such as data, are not quoted where they differ.
const LONGEST_SHOWN: usize = 400;

/// Drops nulls, and empty tables and lists.
fn prune(value: &mut Value) {
    match value {
        Value::Object(table) => table.retain(|_, value| {
            prune(value);
            !(value.is_null()
                || value.as_object().is_some_and(Map::is_empty)
                || value.as_array().is_some_and(Vec::is_empty))
        }),
        Value::Array(items) => items.iter_mut().for_each(prune),
        Value::Null | Value::Bool(_) | Value::Number(_) | Value::String(_) => {}
    }
}

fn compare(path: &str, old: &Value, new: &Value, found: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(before), Value::Object(after)) => {
            let count = found.len();
            for key in before.keys().chain(after.keys().filter(|key| !before.contains_key(*key))) {
                compare(
                    &if path.is_empty() { key.clone() } else { format!("{path}.{key}") },
                    &old[key],
                    &new[key],
                    found,
                );
            }
            if found.len() == count && !before.keys().eq(after.keys()) {
                found.push(format!("the order of the entries in {path} changed"));
            }
        }
        _ if old == new => {}
        (Value::Null, _) => found.push(format!("{path} was added")),
        (_, Value::Null) => found.push(format!("{path} was removed")),
        _ if path == "sampling.table.checksum" => {
            found.push("the values in the design file changed".to_owned())
        }
        _ if old.to_string().len() + new.to_string().len() > LONGEST_SHOWN => {
            found.push(format!("{path} changed"))
        }
        _ => found.push(format!("{path} was {old} and is now {new}")),
    }
}

/// A resolved study as a study file.
pub fn to_toml(resolved: &Value) -> String {
    let mut study = resolved.clone();
    if let Some(Value::Object(sampling)) = study.get_mut(SAMPLING.name) {
        sampling.shift_remove(FromFile::DIGEST);
    }
    toml::to_string(&study).unwrap_or_default()
}

impl Study {
    fn without_analyses(&self) -> Value {
        let mut study = keys::study().write(self).into();
        prune(&mut study);
        // A scenario exists by its table, even an empty one.
        if !self.questions.scenarios.is_empty() {
            study[keys::SCENARIOS.name] = self.questions.resolved_scenarios(&self.model);
        }
        study
    }

    pub(crate) fn resolved(&self) -> Value {
        let mut study = self.without_analyses();
        // An analysis is asked for by its table, even an empty one.
        for analysis in &self.analyses {
            study[analysis.name()] = analysis.written().into();
        }
        study
    }

    /// Names everything that decides the runs.
    pub(crate) fn hash(&self) -> String {
        let mut study = self.without_analyses();
        keys::study().outline.strip(&mut study);
        let deciding = self.precision.as_ref().map_or(&[][..], |precision| &precision.deciding);
        for analysis in self.analyses.iter().filter(|each| deciding.contains(&each.name())) {
            study[analysis.name()] = analysis.written().into();
        }
        format!("{:032x}", xxhash_rust::xxh3::xxh3_128(study.to_string().as_bytes()))
    }
}

impl Format {
    /// What differs between two resolved studies that would change the runs.
    pub fn differences(&self, old: &Value, new: &Value) -> Vec<String> {
        let decides =
            [old, new].iter().all(|study| !study[SAMPLING.name][PRECISION.name].is_null());
        let [old, new] = [old, new].map(|whole| {
            let mut study = whole.clone();
            self.outline().strip(&mut study);
            for analysis in self.analyses.iter().filter(|each| decides && each.has_intervals) {
                study[analysis.key.name] = whole[analysis.key.name].clone();
            }
            study
        });
        let mut found = Vec::new();
        compare("", &old, &new, &mut found);
        found
    }

    /// The study that a result folder stores. `name` is what errors call it.
    pub fn restore(&self, resolved: &Value, name: &str) -> Result<Study> {
        let table = Table::parse(&Source::new(name, &to_toml(resolved)))?;
        let digest = &resolved[SAMPLING.name][FromFile::DIGEST];
        self.read(&table, DesignSource::Described(digest), &Overrides::default())
    }
}
