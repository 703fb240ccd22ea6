//! `[indices]`: the lists that arrays run over.

use super::Model;
use crate::expr::{Index, is_name};
use crate::input::{Checked, Kind, Table, Text, Value};
use crate::keys::{ByName, Json, Key, Shape, json};

const MAX_LENGTH: u64 = 10_000;
const MAX_LABELS: usize = 1_000_000;

/// A length, or a list of labels.
pub struct Labels;

impl Shape for Labels {
    fn schema(&self) -> Json {
        let label = json!({ "type": ["string", "integer"], "minLength": 1, "maximum": i64::MAX });
        json!({
            "type": ["integer", "array"], "minimum": 1, "maximum": MAX_LENGTH,
            "items": label, "minItems": 1, "maxItems": MAX_LENGTH, "uniqueItems": true,
        })
    }
}

pub const INDICES: Key<ByName<Labels>> =
    Key::new("indices", ByName(Labels), "What arrays run over: a list of labels, or a length.");

fn label(value: &Value) -> Checked<String> {
    let text = match &value.kind {
        Kind::Integer(number) => number.to_string(),
        _ => value.text()?.text,
    };
    if text.is_empty() || text.contains('`') || text.trim() != text {
        let error = value.span.error("this cannot be a label");
        return Err(
            error.help("a label is not empty, and has no backtick and no space at either end")
        );
    }
    Ok(text)
}

fn index(name: &Text, value: &Value) -> Checked<Index> {
    if !is_name(&name.text) {
        let error = name.span.error(format!("`{}` cannot name an index", name.text));
        return Err(error.help("a name is a letter followed by letters, digits or `_`"));
    }
    let refusal = || {
        let error = value.span.error(format!(
            "the length of the index `{}` must be from 1 to the limit of {MAX_LENGTH}",
            name.text
        ));
        error.help("give a whole number, or a list of labels such as `[\"child\", \"adult\"]`")
    };
    let Kind::Array(items) = &value.kind else {
        return Ok(Index::numbered(
            &name.text,
            value.count(1..=MAX_LENGTH).map_err(|_| refusal())? as usize,
        ));
    };
    if !(1..=MAX_LENGTH).contains(&(items.len() as u64)) {
        return Err(refusal());
    }
    let index = Index::labelled(&name.text, items.iter().map(label).collect::<Checked<_>>()?);
    match (0..items.len()).find(|&place| index.place(&index.labels[place]) != Some(place)) {
        Some(place) => Err(items[place]
            .span
            .error(format!("`{}` is listed twice", index.labels[place]))
            .help("remove one")),
        None => Ok(index),
    }
}

impl Model {
    pub(super) fn read_indices(&mut self, table: &Table) -> Checked<()> {
        let mut left = MAX_LABELS;
        for (name, value) in INDICES.entries(table)? {
            let index = index(name, value)?;
            left = left.checked_sub(index.length()).ok_or_else(|| {
                let error = format!("the indices have more labels than the limit of {MAX_LABELS}");
                name.span.error(error).help("use fewer or shorter indices")
            })?;
            self.vocabulary.add_index(index);
        }
        Ok(())
    }

    pub(super) fn resolved_indices(&self) -> Json {
        let written = |index: &Index| {
            if index.numbered { json!(index.length()) } else { json!(index.labels) }
        };
        self.vocabulary.indices().iter().map(|index| (index.name.clone(), written(index))).collect()
    }
}
