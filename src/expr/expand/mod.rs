//! From what the user wrote to formulas of plain names.
//!
//! A [`Vocabulary`] holds what a model declares: its indices, arrays, data and functions. Against it,
//!
//! ```text
//! "force[a in age]" = "sum(C[a, b]*I[b] for b in age)"
//! ```
//!
//! becomes one formula for each element (`entries`), in which sums are written out, elements are plain
//! names and data are numbers (`expander`):
//!
//! ```text
//! force[child] = 9*I[child] + 6*I[adult]
//! ```
//!
//! So the graph of a model with indices is that of the same model in longhand, and no later layer
//! knows of arrays. Each formula keeps its text, for errors and for the resolved study.

mod arrays;
mod entries;
mod expander;
mod pattern;
mod subscripts;
mod user_function;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, PoisonError};

pub use arrays::{Array, Content, Index};
pub use expander::Variable;
use rustc_hash::FxHashMap;
pub use user_function::{Signature, UserFunction};

use super::lexer::is_name;
use super::{Formula, RESERVED, Series};
use crate::input::{Checked, Diagnostic, Text, Value, suggest};

/// What a name of the model stands for, as far as expansion must know.
#[derive(Clone, Debug)]
pub enum Meaning {
    Parameter,
    State,
    Definition,
    Constant(f64),
    Array(Arc<Array>),
    Series(Arc<Series>),
    Function(Arc<UserFunction>),
}

#[derive(Clone, Debug, Default)]
pub struct Vocabulary {
    indices: Vec<Arc<Index>>,
    meanings: FxHashMap<String, Meaning>,
    /// How many terms expansion has added to the formulas so far.
    spent: Arc<AtomicUsize>,
    /// Warnings about the formulas so far, each once.
    doubts: Arc<Mutex<BTreeSet<String>>>,
    /// The variables of the `for` of an event, while that is being read.
    pub bound: Vec<Variable>,
}

impl Meaning {
    fn described(&self) -> &'static str {
        match self {
            Self::Parameter => "a parameter",
            Self::State => "a state",
            Self::Definition => "a definition",
            Self::Constant(_) | Self::Series(_) => "in [data]",
            Self::Array(_) => "an array",
            Self::Function(_) => "a function",
        }
    }
}

/// A name as a key must spell it.
pub fn key_of(name: &str) -> String {
    if is_name(name) && !RESERVED.contains(&name) { name.to_owned() } else { format!("`{name}`") }
}

/// What stands between the backticks, if the text is one name in them.
fn unquoted(text: &str) -> Option<&str> {
    let inner = text.strip_prefix('`')?.strip_suffix('`')?;
    (!inner.is_empty() && !inner.contains('`')).then_some(inner)
}

/// The name that a key declares. One that needs backticks is taken for a slip, unless the key has
/// them or its file uses them for this name.
pub fn declared_name(key: &Text) -> Checked<Text> {
    let Text { text, span } = key;
    if let Some(name) = unquoted(text) {
        return Ok(Text { text: name.to_owned(), span: span.clone() });
    }
    let spelt = key_of(text);
    if spelt == *text || unquoted(&spelt).is_some() && span.source.text.contains(&spelt) {
        return Ok(key.clone());
    }
    Err(if is_name(text) {
        span.error(format!("`{text}` is reserved")).help(format!(
            "rename it, to `{text}_` for example, or write it in backticks everywhere"
        ))
    } else {
        span.error(format!("`{text}` cannot be used as a name")).help(
            "a name is a letter followed by letters, digits or `_`, or else any text in backticks",
        )
    })
}

impl Vocabulary {
    pub fn add_index(&mut self, index: Index) {
        self.indices.push(Arc::new(index));
    }

    pub fn indices(&self) -> &[Arc<Index>] {
        &self.indices
    }

    fn find_index(&self, name: &str) -> Option<&Arc<Index>> {
        self.indices.iter().find(|index| index.name == name)
    }

    /// The error has no place.
    pub fn index(&self, name: &str) -> Checked<Arc<Index>> {
        self.find_index(name).cloned().ok_or_else(|| {
            let help = match self.indices[..] {
                [] => format!(
                    "add `{name} = [\"young\", \"old\"]` or `{name} = 3` to the model's [indices]"
                ),
                _ => suggest(name, self.indices.iter().map(|index| index.name.as_str())),
            };
            Diagnostic::new(format!("unknown index `{name}`")).help(help)
        })
    }

    pub fn declare(&mut self, name: &Text, meaning: Meaning) -> Checked<()> {
        self.meanings.insert(name.text.clone(), meaning).map_or(Ok(()), |earlier| {
            let error =
                name.span.error(format!("`{}` is already {}", name.text, earlier.described()));
            Err(error.help("rename one of the two"))
        })
    }

    pub fn meaning(&self, name: &str) -> Option<&Meaning> {
        self.meanings.get(name)
    }

    pub fn array(&self, name: &str) -> Option<&Arc<Array>> {
        let Meaning::Array(array) = self.meaning(name)? else { return None };
        Some(array)
    }

    /// The names that expansion replaces, sorted, for suggestions.
    pub fn names(&self) -> Vec<&str> {
        let replaced = |meaning: &Meaning| {
            !matches!(
                meaning,
                Meaning::Parameter | Meaning::State | Meaning::Definition | Meaning::Series(_)
            )
        };
        let known = self.meanings.iter().filter(|(_, meaning)| replaced(meaning));
        let mut names: Vec<&str> = known.map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        names
    }

    fn doubt(&self, warning: String) {
        self.doubts.lock().unwrap_or_else(PoisonError::into_inner).insert(warning);
    }

    /// What was valid in the formulas, but is likely to be a slip.
    pub fn warnings(&self) -> BTreeSet<String> {
        self.doubts.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Reads and expands an expression.
    pub fn formula(&self, value: &Value) -> Checked<Formula> {
        expander::Expander::new(self, &Formula::read(value)?).finish()
    }
}
