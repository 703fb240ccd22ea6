//! Conditions among the keys of a table, in the terms of JSON Schema.

use super::{Json, Key, json};

pub fn has<S>(key: &Key<S>) -> Json {
    json!({ "required": [key.name] })
}

/// The key is there, and its value meets the condition.
pub fn has_that<S>(key: &Key<S>, condition: Json) -> Json {
    json!({ "required": [key.name], "properties": { key.name: condition } })
}

/// If the key is there, its value meets the condition.
pub fn wherever<S>(key: &Key<S>, condition: Json) -> Json {
    json!({ "properties": { key.name: condition } })
}

pub fn not(condition: Json) -> Json {
    json!({ "not": condition })
}

pub fn all<const N: usize>(conditions: [Json; N]) -> Json {
    json!({ "allOf": conditions[..] })
}

pub fn any<const N: usize>(conditions: [Json; N]) -> Json {
    json!({ "anyOf": conditions[..] })
}

pub fn exactly_one<const N: usize>(conditions: [Json; N]) -> Json {
    json!({ "oneOf": conditions[..] })
}

pub fn implies(condition: Json, consequence: Json) -> Json {
    json!({ "if": condition, "then": consequence })
}
