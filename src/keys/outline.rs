//! What follows from a table's keys without any values: which keys are allowed, the table's JSON
//! Schema, and which part of a written table is hashed.

use super::{Json, Key, Object, Shape, json};
use crate::input::{Checked, Table};

/// A [`Key`] of any shape.
#[derive(Clone, Copy)]
pub(super) struct Declaration {
    pub name: &'static str,
    pub shape: &'static dyn Shape,
    pub about: &'static str,
    pub required: bool,
    pub limits: Option<fn() -> Json>,
    pub hashed: bool,
}

impl Declaration {
    pub fn schema(&self) -> Json {
        let mut schema = self.shape.schema();
        if let Some(Json::Object(limits)) = self.limits.map(|limits| limits()) {
            limits.into_iter().for_each(|(keyword, limit)| schema[keyword] = limit);
        }
        schema["description"] = self.about.into();
        schema
    }
}

#[derive(Clone, Default)]
pub struct Outline {
    pub(super) keys: Vec<Declaration>,
    pub(super) rules: Vec<Json>,
}

impl Outline {
    pub fn then(mut self, more: Self) -> Self {
        self.keys.extend(more.keys);
        self.rules.extend(more.rules);
        self
    }

    /// Adds a key that is written elsewhere and is not hashed, with the rules that come with it.
    pub fn with_unhashed<S: Shape>(mut self, key: &'static Key<S>, rules: Vec<Json>) -> Self {
        self.keys.push(key.declaration(false));
        self.rules.extend(rules);
        self
    }

    pub fn required_first(mut self) -> Self {
        self.keys.sort_by_key(|key| !key.required);
        self
    }

    /// For a table that only amends another.
    pub fn all_optional(mut self) -> Self {
        self.keys.iter_mut().for_each(|key| key.required = false);
        self
    }

    pub fn has(&self, name: &str) -> bool {
        self.keys.iter().any(|key| key.name == name)
    }

    pub(super) fn names(&self) -> Vec<&'static str> {
        self.keys.iter().map(|key| key.name).collect()
    }

    /// Refuses any other key, so that a misspelt one is never ignored. Errors call the table `place`.
    pub fn allow(&self, table: &Table, place: &str) -> Checked<()> {
        table.allow(place, &self.names())
    }

    /// The part of the schema that says which keys must be there, alone or together.
    pub(super) fn conditions(&self) -> Json {
        let required: Vec<&str> =
            self.keys.iter().filter(|key| key.required).map(|key| key.name).collect();
        let mut conditions = json!({ "required": required });
        if !self.rules.is_empty() {
            conditions["allOf"] = self.rules.clone().into();
        }
        conditions
    }

    pub fn schema(&self) -> Json {
        let keys: Object = self.keys.iter().map(|key| (key.name.into(), key.schema())).collect();
        let mut schema = self.conditions();
        schema["type"] = "object".into();
        schema["properties"] = keys.into();
        schema["additionalProperties"] = false.into();
        schema
    }

    /// The schema of a whole file.
    pub fn document(&self, title: &str) -> Json {
        let mut schema = self.schema();
        schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
        schema["title"] = title.into();
        schema
    }

    /// Takes out of a written table whatever decides no run.
    pub fn strip(&self, written: &mut Json) {
        let Some(table) = written.as_object_mut() else { return };
        for key in &self.keys {
            if !key.hashed {
                table.shift_remove(key.name);
            } else if let Some(value) = table.get_mut(key.name) {
                key.shape.strip(value);
            }
        }
    }
}
