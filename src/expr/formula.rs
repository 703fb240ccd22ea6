//! An expression as the user wrote it.

use std::fmt;

use super::operator::{COMPARISON, POWER};
use super::parser::{Shape, Syntax, parse};
use super::{Function, number_text};
use crate::input::{Checked, Diagnostic, Kind, Span, Text, Value};

/// A parsed expression. It displays in one standard spelling, whatever the spacing in the file.
#[derive(Clone, Debug)]
pub struct Formula {
    source: Text,
    syntax: Syntax,
}

/// A part of a [`Formula`].
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    source: &'a Text,
    pub(super) syntax: &'a Syntax,
}

impl Formula {
    pub fn parse(source: Text) -> Checked<Self> {
        Ok(Self { syntax: parse(&source)?, source })
    }

    /// Reads a TOML string or number.
    pub fn read(value: &Value) -> Checked<Self> {
        let text = match &value.kind {
            Kind::String(text) => text.clone(),
            Kind::Integer(n) => n.to_string(),
            Kind::Float(x) if x.is_finite() => number_text(*x),
            _ => return Err(value.expected("a finite number, or an expression in double quotes")),
        };
        Self::parse(Text { text, span: value.span.clone() })
    }

    pub fn whole(&self) -> Piece<'_> {
        Piece { source: &self.source, syntax: &self.syntax }
    }

    pub fn span(&self) -> &Span {
        &self.source.span
    }

    /// Every name that is read or called.
    pub fn names(&self) -> Vec<&str> {
        let (mut names, mut pending) = (Vec::new(), vec![&self.syntax]);
        while let Some(syntax) = pending.pop() {
            match &syntax.shape {
                Shape::Number(_) => {}
                Shape::Name(name) => names.push(name.as_str()),
                Shape::Call(name, arguments) => {
                    names.extend(Function::named(name).is_none().then_some(name.as_str()));
                    pending.extend(arguments);
                }
                Shape::Negate(inner) | Shape::Not(inner) => pending.push(inner),
                Shape::Chain { first, rest, .. } => {
                    pending.extend(rest.iter().map(|(_, s)| s).chain([&**first]))
                }
            }
        }
        names
    }
}

impl<'a> Piece<'a> {
    pub(super) fn part(self, syntax: &'a Syntax) -> Self {
        Self { syntax, ..self }
    }

    pub fn error(self, message: impl Into<String>) -> Diagnostic {
        self.locate(Diagnostic::new(message))
    }

    /// Points an error here, unless it has a place already.
    pub fn locate(self, error: Diagnostic) -> Diagnostic {
        error.at(&self.source.locate(self.syntax.range.clone()))
    }

    pub fn as_name(self) -> Option<&'a str> {
        let Shape::Name(name) = &self.syntax.shape else { return None };
        Some(name)
    }

    pub fn as_call(self) -> Option<(&'a str, Vec<Self>)> {
        let Shape::Call(name, arguments) = &self.syntax.shape else { return None };
        Some((name, arguments.iter().map(|a| self.part(a)).collect()))
    }

    /// The arguments of a call, which must be as many as in `usage`.
    pub fn arguments<const N: usize>(self, usage: &str) -> Checked<[Self; N]> {
        let (name, arguments) = self.as_call().unwrap_or_default();
        let count = arguments.len();
        arguments.try_into().map_err(|_| {
            let plural = if count == 1 { "" } else { "s" };
            self.error(format!("`{name}` cannot take {count} argument{plural}"))
                .help(format!("write `{usage}`"))
        })
    }
}

/// Writes `syntax`, in brackets if it binds more loosely than `tightest` allows.
fn write(f: &mut fmt::Formatter<'_>, syntax: &Syntax, tightest: usize) -> fmt::Result {
    let binding = match syntax.shape {
        Shape::Chain { level, .. } => level,
        Shape::Not(_) => COMPARISON,
        Shape::Negate(_) => POWER,
        Shape::Number(_) | Shape::Name(_) | Shape::Call(..) => POWER + 1,
    };
    if binding < tightest {
        return write!(f, "({})", Bare(syntax));
    }
    match &syntax.shape {
        Shape::Number(value) => f.write_str(&number_text(*value)),
        Shape::Name(name) => f.write_str(name),
        Shape::Call(name, arguments) => {
            let arguments: Vec<String> = arguments.iter().map(|a| Bare(a).to_string()).collect();
            write!(f, "{name}({})", arguments.join(", "))
        }
        Shape::Negate(inner) => f.write_str("-").and_then(|()| write(f, inner, POWER)),
        Shape::Not(inner) => f.write_str("not ").and_then(|()| write(f, inner, COMPARISON)),
        Shape::Chain { level, first, rest } => {
            write(f, first, level + 1)?;
            let space = if *level >= POWER - 1 { "" } else { " " };
            rest.iter().try_for_each(|(operator, operand)| {
                write!(f, "{space}{}{space}", operator.symbol())?;
                write(f, operand, POWER.min(level + 1))
            })
        }
    }
}

struct Bare<'a>(&'a Syntax);

impl fmt::Display for Bare<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write(f, self.0, 0)
    }
}

impl fmt::Display for Piece<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Bare(self.syntax).fmt(f)
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Bare(&self.syntax).fmt(f)
    }
}
