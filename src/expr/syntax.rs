//! The syntax tree of an expression, and its one standard spelling.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::expand::UserFunction;
use super::operator::{COMPARISON, Operator, POWER};
use super::{Series, number_text};

#[derive(Clone, Debug)]
pub struct Syntax {
    pub shape: Shape,
    pub range: Range<usize>,
}

/// A name. One in backticks is always the model's own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Word {
    pub text: String,
    pub quoted: bool,
}

/// `for variable in index`.
#[derive(Clone, Debug)]
pub struct Clause {
    pub variable: String,
    pub index: String,
    pub range: Range<usize>,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Number(f64),
    Name(Word),
    Call(Word, Vec<Syntax>),
    Negate(Box<Syntax>),
    Not(Box<Syntax>),
    /// Operators of one level, side by side, so that a long sum is not a deep tree.
    Chain {
        level: usize,
        first: Box<Syntax>,
        rest: Vec<(Operator, Syntax)>,
    },
    /// `I[a]`, or `I[a](time)`. Expansion makes it a name, a call or a number.
    Element {
        array: Word,
        subscripts: Vec<Syntax>,
        time: Option<Box<Syntax>>,
    },
    /// `term for b in age if filter`. Expansion makes it a list of terms.
    Each {
        term: Box<Syntax>,
        clauses: Vec<Clause>,
        filter: Option<Box<Syntax>>,
    },
    /// From expansion: an argument of the function whose body this is, by its place.
    Argument(usize, Word),
    /// From expansion: a call of one of the model's functions.
    Apply(Arc<UserFunction>, Vec<Syntax>),
    /// From expansion: a data series, and where it is read.
    Series(Arc<Series>, Box<Syntax>),
}

impl Word {
    pub fn plain(text: impl Into<String>) -> Self {
        Self { text: text.into(), quoted: false }
    }
}

impl Syntax {
    pub fn children(&self) -> Vec<&Self> {
        match &self.shape {
            Shape::Number(_) | Shape::Name(_) | Shape::Argument(..) => Vec::new(),
            Shape::Call(_, arguments) | Shape::Apply(_, arguments) => arguments.iter().collect(),
            Shape::Negate(inner) | Shape::Not(inner) | Shape::Series(_, inner) => vec![inner],
            Shape::Chain { first, rest, .. } => {
                rest.iter().map(|(_, operand)| operand).chain([&**first]).collect()
            }
            Shape::Element { subscripts, time, .. } => {
                subscripts.iter().chain(time.as_deref()).collect()
            }
            Shape::Each { term, filter, .. } => {
                [&**term].into_iter().chain(filter.as_deref()).collect()
            }
        }
    }

    /// This and all that lies within it.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.children());
            Some(next)
        })
    }

    /// Writes it in brackets if it binds more loosely than `tightest` allows.
    fn write(&self, f: &mut fmt::Formatter<'_>, tightest: usize) -> fmt::Result {
        let binding = match self.shape {
            Shape::Chain { level, .. } => level,
            Shape::Not(_) => COMPARISON,
            Shape::Negate(_) | Shape::Number(..0.0) => POWER,
            Shape::Number(_)
            | Shape::Name(_)
            | Shape::Call(..)
            | Shape::Element { .. }
            | Shape::Each { .. }
            | Shape::Argument(..)
            | Shape::Apply(..)
            | Shape::Series(..) => POWER + 1,
        };
        if binding < tightest { write!(f, "({self})") } else { write!(f, "{self}") }
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.quoted { write!(f, "`{}`", self.text) } else { f.write_str(&self.text) }
    }
}

fn joined(items: &[Syntax]) -> String {
    items.iter().map(Syntax::to_string).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Syntax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.shape {
            Shape::Number(value) => f.write_str(&number_text(*value)),
            Shape::Name(name) | Shape::Argument(_, name) => write!(f, "{name}"),
            Shape::Call(name, arguments) => write!(f, "{name}({})", joined(arguments)),
            Shape::Apply(function, arguments) => {
                write!(f, "{}({})", function.name, joined(arguments))
            }
            Shape::Series(series, x) => write!(f, "{}({x})", series.name),
            Shape::Negate(inner) => f.write_str("-").and_then(|()| inner.write(f, POWER)),
            Shape::Not(inner) => f.write_str("not ").and_then(|()| inner.write(f, COMPARISON)),
            Shape::Chain { level, first, rest } => {
                first.write(f, level + 1)?;
                let space = if *level >= POWER - 1 { "" } else { " " };
                rest.iter().try_for_each(|(operator, operand)| {
                    write!(f, "{space}{}{space}", operator.symbol())?;
                    operand.write(f, POWER.min(level + 1))
                })
            }
            Shape::Element { array, subscripts, time } => {
                write!(f, "{array}[{}]", joined(subscripts))?;
                time.iter().try_for_each(|time| write!(f, "({time})"))
            }
            Shape::Each { term, clauses, filter } => {
                write!(f, "{term}")?;
                for Clause { variable, index, .. } in clauses {
                    write!(f, " for {variable} in {index}")?;
                }
                filter.iter().try_for_each(|filter| write!(f, " if {filter}"))
            }
        }
    }
}
