//! The shapes that values take: first single values, which read themselves, and then tables.

use super::outline::Declaration;
use super::{Form, Json, Object, Outline, Shape, json};
use crate::expr::constant;
use crate::input::{Checked, Text, Value};

/// A finite number, or arithmetic in quotes.
pub struct Number;

impl Shape for Number {
    fn schema(&self) -> Json {
        json!({ "type": ["number", "string"], "minLength": 1 })
    }
}

impl Form for Number {
    type Value = f64;

    fn read(&self, _: &str, value: &Value) -> Checked<f64> {
        constant(value)
    }
}

pub struct Positive;

impl Shape for Positive {
    fn schema(&self) -> Json {
        let mut schema = Number.schema();
        schema["exclusiveMinimum"] = 0.into();
        schema
    }
}

impl Form for Positive {
    type Value = f64;

    fn read(&self, key: &str, value: &Value) -> Checked<f64> {
        Some(constant(value)?).filter(|&number| number > 0.0).ok_or_else(|| {
            value.span.error(format!("`{key}` must be above 0")).help("give a positive number")
        })
    }
}

/// A number from `low` to `high`.
pub struct Between {
    pub low: f64,
    pub high: f64,
    pub help: fn() -> String,
}

impl Shape for Between {
    fn schema(&self) -> Json {
        let mut schema = Number.schema();
        (schema["minimum"], schema["maximum"]) = (self.low.into(), self.high.into());
        schema
    }
}

impl Form for Between {
    type Value = f64;

    fn read(&self, key: &str, value: &Value) -> Checked<f64> {
        let Self { low, high, help } = *self;
        Some(constant(value)?).filter(|number| (low..=high).contains(number)).ok_or_else(|| {
            value.span.error(format!("`{key}` must lie between {low:e} and {high:e}")).help(help())
        })
    }
}

/// A whole number from the first to the second.
pub struct Count(pub u64, pub u64);

impl Shape for Count {
    fn schema(&self) -> Json {
        json!({ "type": "integer", "minimum": self.0, "maximum": self.1 })
    }
}

impl Form for Count {
    type Value = u64;

    fn read(&self, _: &str, value: &Value) -> Checked<u64> {
        value.count(self.0..=self.1)
    }
}

pub struct Flag;

impl Shape for Flag {
    fn schema(&self) -> Json {
        json!({ "type": "boolean" })
    }
}

impl Form for Flag {
    type Value = bool;

    fn read(&self, _: &str, value: &Value) -> Checked<bool> {
        value.boolean()
    }
}

/// Any text.
pub struct Words;

impl Shape for Words {
    fn schema(&self) -> Json {
        json!({ "type": "string" })
    }
}

impl Form for Words {
    type Value = String;

    fn read(&self, _: &str, value: &Value) -> Checked<String> {
        Ok(value.text()?.text)
    }
}

/// A list of distinct names; one name may stand without brackets.
pub struct Names;

impl Shape for Names {
    fn schema(&self) -> Json {
        json!({ "type": ["array", "string"], "items": Words.schema(), "uniqueItems": true })
    }
}

impl Form for Names {
    type Value = Vec<Text>;

    fn read(&self, _: &str, value: &Value) -> Checked<Vec<Text>> {
        value.names()
    }
}

/// One of a fixed set of words, each of which stands for a `T`.
pub struct Choice<T> {
    /// What errors call an option.
    pub what: &'static str,
    pub options: fn() -> Vec<(&'static str, T)>,
}

impl<T> Shape for Choice<T> {
    fn schema(&self) -> Json {
        json!({ "enum": (self.options)().iter().map(|&(word, _)| word).collect::<Vec<_>>() })
    }
}

impl<T: Copy> Form for Choice<T> {
    type Value = T;

    fn read(&self, _: &str, value: &Value) -> Checked<T> {
        value.choice(self.what, &(self.options)())
    }
}

/// A form with a default.
pub struct Or<F: Form>(pub F, pub F::Value);

impl<F: Form<Value: Copy + Sync + Into<Json>>> Shape for Or<F> {
    fn schema(&self) -> Json {
        let mut schema = self.0.schema();
        schema["default"] = self.1.into();
        schema
    }

    fn default(&self) -> Option<Json> {
        Some(self.1.into())
    }
}

impl<F: Form<Value: Copy + Sync + Into<Json>>> Form for Or<F> {
    type Value = F::Value;

    fn read(&self, key: &str, value: &Value) -> Checked<F::Value> {
        self.0.read(key, value)
    }
}

pub struct List<S>(pub S);

impl<S: Shape> Shape for List<S> {
    fn schema(&self) -> Json {
        json!({ "type": "array", "items": self.0.schema() })
    }

    fn strip(&self, written: &mut Json) {
        written.as_array_mut().into_iter().flatten().for_each(|item| self.0.strip(item));
    }
}

impl<F: Form> Form for List<F> {
    type Value = Vec<F::Value>;

    fn read(&self, key: &str, value: &Value) -> Checked<Self::Value> {
        value.array()?.iter().map(|item| self.0.read(key, item)).collect()
    }
}

/// A list of two different items.
pub struct Pair<S>(pub S);

impl<S: Shape> Shape for Pair<S> {
    fn schema(&self) -> Json {
        let items = self.0.schema();
        json!({ "type": "array", "items": items, "minItems": 2, "maxItems": 2, "uniqueItems": true })
    }
}

/// An expression in quotes, or a bare number. It is read where its names are known.
pub struct Expr;

impl Shape for Expr {
    fn schema(&self) -> Json {
        Number.schema()
    }
}

pub struct Either<A, B>(pub A, pub B);

impl<A: Shape, B: Shape> Shape for Either<A, B> {
    fn schema(&self) -> Json {
        json!({ "anyOf": [self.0.schema(), self.1.schema()] })
    }

    fn strip(&self, written: &mut Json) {
        self.0.strip(written);
        self.1.strip(written);
    }
}

/// A table whose keys are the user's own names.
pub struct ByName<S>(pub S);

impl<S: Shape> Shape for ByName<S> {
    fn schema(&self) -> Json {
        json!({ "type": "object", "additionalProperties": self.0.schema() })
    }

    fn strip(&self, written: &mut Json) {
        let entries = written.as_object_mut().into_iter().flat_map(Object::values_mut);
        entries.for_each(|entry| self.0.strip(entry));
    }
}

/// A table with declared keys.
pub struct Nested(pub fn() -> Outline);

impl Shape for Nested {
    fn schema(&self) -> Json {
        self.0().schema()
    }

    fn strip(&self, written: &mut Json) {
        self.0().strip(written);
    }
}

/// The tables of a repeated `[[name]]`; a single `[name]` counts as one.
pub type Repeated = Either<List<Nested>, Nested>;

pub const fn repeated(outline: fn() -> Outline) -> Repeated {
    Either(List(Nested(outline)), Nested(outline))
}

/// A table whose keys depend on the word under its key `tag`, as those of `[sampling]` do on `method`.
pub struct Tagged {
    pub tag: &'static str,
    /// Each word, with all the keys that go with it. The first is the default.
    pub variants: fn() -> Vec<(&'static str, Outline)>,
}

/// The schema of a key that several variants may share. If they differ on its value, it is only
/// described.
fn shared_schema(key: &Declaration, variants: &[(&str, Outline)]) -> Json {
    let mut users: Vec<&str> = Vec::new();
    let mut schema = key.schema();
    for (word, outline) in variants {
        if let Some(own) = outline.keys.iter().find(|own| own.name == key.name) {
            users.push(word);
            schema = if own.schema() == key.schema() { schema } else { json!({}) };
        }
    }
    if users.len() < variants.len() {
        schema["description"] = format!("For {}. {}", users.join(", "), key.about).into();
    }
    schema
}

impl Shape for Tagged {
    /// Every key is listed at the top, where editors look for them, and each variant narrows that.
    fn schema(&self) -> Json {
        let (variants, mut all, mut rules) = ((self.variants)(), Object::new(), Vec::new());
        for (number, (word, outline)) in variants.iter().enumerate() {
            let mut then = outline.conditions();
            then["propertyNames"] = json!({ "enum": outline.names() });
            for key in &outline.keys {
                let shared = all.entry(key.name).or_insert_with(|| shared_schema(key, &variants));
                if shared.as_object().is_some_and(|keywords| keywords.len() <= 1) {
                    then["properties"][key.name] = key.schema();
                }
            }
            let required = if number == 0 { &[][..] } else { &[self.tag] };
            let chosen =
                json!({ "properties": { self.tag: { "const": word } }, "required": required });
            rules.push(super::rule::implies(chosen, then));
        }
        json!({ "type": "object", "properties": all, "additionalProperties": false, "allOf": rules })
    }

    fn strip(&self, written: &mut Json) {
        let chosen = (self.variants)().into_iter().find(|(word, _)| written[self.tag] == *word);
        chosen.into_iter().for_each(|(_, outline)| outline.strip(written));
    }
}
