//! The keys of study and model files, each declared once.
//!
//! A key has four uses: it is read, it is described in the JSON Schema, it is written into the
//! *resolved* study that a result folder stores, and it enters the hash by which two runs are known to
//! be the same. All four follow from a [`Key`], which has a name, a [`Shape`] and a description, and
//! from its line in the [`Keys`] of its table, which says how it is written back:
//!
//! ```text
//! const END: Key<Number> = Key::new("end", Number, "The end of the run.").required("365");
//!
//! Keys::new().key(&END, |time: &Time| json!(time.end))     // allowed, described, stored, hashed
//! END.require(table)?                                      // read, as an f64
//! ```
//!
//! A key without such a line is refused as unknown, and one with it is hashed unless the line says
//! why not. So none can be left out of the hash by oversight.

mod forms;
mod outline;
pub mod rule;
#[cfg(test)]
mod tests;

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

pub use forms::*;
use outline::Declaration;
pub use outline::Outline;
pub use serde_json::{Value as Json, json};

use crate::input::{Checked, Table, Text, Value};

pub type Object = serde_json::Map<String, Json>;

/// What a key's value may look like.
pub trait Shape: Sync {
    fn schema(&self) -> Json;

    fn default(&self) -> Option<Json> {
        None
    }

    /// Takes out of a written value whatever decides no run.
    fn strip(&self, _written: &mut Json) {}
}

/// A shape that can be read without knowing the rest of the file.
pub trait Form: Shape {
    type Value;

    /// `key` is the name that errors use.
    fn read(&self, key: &str, value: &Value) -> Checked<Self::Value>;
}

pub struct Key<S> {
    pub name: &'static str,
    shape: S,
    about: &'static str,
    /// The value that is suggested if the key is missing.
    example: &'static str,
    required: bool,
    limits: Option<fn() -> Json>,
    written_at_default: bool,
}

impl<S: Shape> Key<S> {
    pub const fn new(name: &'static str, shape: S, about: &'static str) -> Self {
        let (example, required, limits, written_at_default) = ("1", false, None, false);
        Self { name, shape, about, example, required, limits, written_at_default }
    }

    pub const fn required(mut self, example: &'static str) -> Self {
        (self.required, self.example) = (true, example);
        self
    }

    /// Adds to the schema what the key's reader checks itself, to give a better message.
    pub const fn limited(mut self, limits: fn() -> Json) -> Self {
        self.limits = Some(limits);
        self
    }

    /// A key is otherwise left out at its default, so that adding one alters no stored study's hash.
    /// This is for the keys of the first release, which wrote their defaults.
    pub const fn written_at_default(mut self) -> Self {
        self.written_at_default = true;
        self
    }

    /// The value as it stands in the file.
    pub fn find<'a>(&self, table: &'a Table) -> Option<&'a Value> {
        table.get(self.name)
    }

    pub fn is_in(&self, table: &Table) -> bool {
        self.find(table).is_some()
    }

    /// Like [`Self::find`], but it is an error if the key is missing.
    pub fn given<'a>(&self, table: &'a Table) -> Checked<&'a Value> {
        table.require(self.name, self.example)
    }

    /// The table under this key.
    pub fn table<'a>(&self, table: &'a Table) -> Checked<Option<&'a Table>> {
        self.find(table).map(Value::table).transpose()
    }

    /// The tables of a repeated key; none if it is left out.
    pub fn tables<'a>(&self, table: &'a Table) -> Checked<Vec<&'a Table>> {
        self.find(table).map_or(Ok(Vec::new()), Value::tables)
    }

    /// The entries of the table under this key; none if it is left out.
    pub fn entries<'a>(&self, table: &'a Table) -> Checked<&'a [(Text, Value)]> {
        Ok(self.table(table)?.map_or(&[], |table| &table.entries))
    }

    fn declaration(&'static self, hashed: bool) -> Declaration {
        let Self { name, about, required, limits, .. } = *self;
        Declaration { name, shape: &self.shape, about, required, limits, hashed }
    }
}

impl<F: Form> Key<F> {
    pub fn optional(&self, table: &Table) -> Checked<Option<F::Value>> {
        self.find(table).map(|value| self.shape.read(self.name, value)).transpose()
    }

    pub fn require(&self, table: &Table) -> Checked<F::Value> {
        self.shape.read(self.name, self.given(table)?)
    }
}

impl<F: Form<Value: Copy + Sync + Into<Json>>> Key<Or<F>> {
    pub fn or_default(&self, table: &Table) -> Checked<F::Value> {
        Ok(self.optional(table)?.unwrap_or(self.shape.1))
    }
}

struct Writer<T> {
    name: &'static str,
    write: fn(&T) -> Json,
    /// The value at which it is left out, besides null.
    omitted: Option<Json>,
}

/// The keys of one table, and how each is written from the `T` that the table was read into. Their
/// order is that of the resolved study, and so part of its hash: never change it.
pub struct Keys<T> {
    pub outline: Outline,
    writers: Vec<Writer<T>>,
}

impl<T> Keys<T> {
    pub fn new() -> Self {
        Self { outline: Outline::default(), writers: Vec::new() }
    }

    fn add<S: Shape>(mut self, key: &'static Key<S>, write: fn(&T) -> Json, hashed: bool) -> Self {
        let omitted = key.shape.default().filter(|_| !key.written_at_default);
        self.outline.keys.push(key.declaration(hashed));
        self.writers.push(Writer { name: key.name, write, omitted });
        self
    }

    /// A key that is stored and hashed. Null leaves it out.
    pub fn key<S: Shape>(self, key: &'static Key<S>, write: fn(&T) -> Json) -> Self {
        self.add(key, write, true)
    }

    /// A key that changes no run, such as a title: stored, but not hashed.
    pub fn unhashed<S: Shape>(self, key: &'static Key<S>, write: fn(&T) -> Json) -> Self {
        self.add(key, write, false)
    }

    /// Another spelling of what other keys store and hash, as a rate is of a scale.
    pub fn shorthand<S: Shape>(self, key: &'static Key<S>) -> Self {
        self.add(key, |_| Json::Null, true)
    }

    /// An entry that is stored and hashed though no user writes it, such as a file's checksum.
    pub fn derived(mut self, name: &'static str, write: fn(&T) -> Json) -> Self {
        self.writers.push(Writer { name, write, omitted: None });
        self
    }

    /// A condition among keys, for the schema; see [`rule`]. The reader checks it in its own words.
    pub fn rule(mut self, rule: Json) -> Self {
        self.outline.rules.push(rule);
        self
    }

    pub fn write(&self, value: &T) -> Object {
        let entry = |writer: &Writer<T>| {
            Some((writer.write)(value))
                .filter(|written| !written.is_null() && writer.omitted.as_ref() != Some(written))
                .map(|written| (writer.name.to_owned(), written))
        };
        self.writers.iter().filter_map(entry).collect()
    }
}

/// One of several things that a study can choose by name, with keys of its own: a sampling method, a
/// distribution or an analysis.
pub trait Declared: Debug + Send + Sync + RefUnwindSafe + Sized + 'static {
    const NAME: &'static str;

    fn keys() -> Keys<Self> {
        Keys::new()
    }
}

/// A [`Declared`] thing of any type.
pub trait Written: Any + Debug + Send + Sync + RefUnwindSafe {
    fn name(&self) -> &'static str;
    fn written(&self) -> Object;
}

impl<D: Declared> Written for D {
    fn name(&self) -> &'static str {
        D::NAME
    }

    fn written(&self) -> Object {
        D::keys().write(self)
    }
}

/// The thing itself, if it is a `D`.
pub fn downcast<D: Declared>(written: &dyn Written) -> Option<&D> {
    (written as &dyn Any).downcast_ref()
}
