//! An expression as the user wrote it.

use std::fmt;
use std::sync::Arc;

use super::parser::parse;
use super::syntax::{Shape, Syntax, Word};
use super::{Function, Id, number_text};
use crate::input::{Checked, Diagnostic, Kind, Span, Text, Value};

/// A parsed expression, [expanded](super::expand) or not. It displays as it was written, but in one
/// standard spelling, whatever the spacing in the file.
#[derive(Clone, Debug)]
pub struct Formula {
    pub(super) source: Arc<Text>,
    pub(super) syntax: Arc<Syntax>,
    pub(super) written: Arc<Syntax>,
    pub(super) element: Option<Element>,
}

/// The element of an array that a formula was expanded for.
#[derive(Clone, Debug)]
pub(super) struct Element {
    pub name: String,
    /// The keys and formulas that its table has for the array, in their standard spelling.
    pub entries: Arc<[(String, String)]>,
}

/// A part of a [`Formula`].
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    formula: &'a Formula,
    pub(super) syntax: &'a Syntax,
    /// Within the body of a function: the nodes that it is called with.
    pub(super) bound: &'a [Id],
}

impl Formula {
    pub fn parse(source: Text) -> Checked<Self> {
        let syntax = Arc::new(parse(&source)?);
        Ok(Self { source: Arc::new(source), written: Arc::clone(&syntax), syntax, element: None })
    }

    /// Reads a TOML string or number. One that may use a model's names is read by
    /// [`Vocabulary::formula`](super::Vocabulary::formula).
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
        Piece { formula: self, syntax: &self.syntax, bound: &[] }
    }

    pub fn span(&self) -> &Span {
        &self.source.span
    }

    /// Whether it stands for one element of an array.
    pub fn is_element(&self) -> bool {
        self.element.is_some()
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        self.syntax.parts().map(|syntax| self.whole().part(syntax))
    }

    /// Every name that is read or called, also through the model's functions.
    pub fn names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for piece in self.pieces() {
            match &piece.syntax.shape {
                Shape::Apply(function, _) => names.extend(function.names()),
                _ if piece.built_in().is_some() => {}
                _ => names.extend(piece.word().map(|word| word.text.as_str())),
            }
        }
        names
    }

    /// The entries of a table as they were written, given what they expanded to. `key` spells a
    /// name that is no element of an array.
    pub fn unexpanded<'a>(
        entries: impl IntoIterator<Item = (&'a str, &'a Self)>,
        key: fn(&str) -> String,
    ) -> Vec<(String, String)> {
        let (mut written, mut arrays) = (Vec::new(), rustc_hash::FxHashSet::default());
        for (name, formula) in entries {
            match &formula.element {
                Some(Element { entries, .. }) if !arrays.insert(entries.as_ptr()) => {}
                Some(Element { entries, .. }) => written.extend_from_slice(entries),
                None => written.push((key(name), formula.to_string())),
            }
        }
        written
    }
}

impl<'a> Piece<'a> {
    pub(super) fn part(self, syntax: &'a Syntax) -> Self {
        Self { syntax, ..self }
    }

    pub(super) fn with_arguments(self, bound: &'a [Id]) -> Self {
        Self { bound, ..self }
    }

    pub fn error(self, message: impl Into<String>) -> Diagnostic {
        self.locate(Diagnostic::new(message))
    }

    /// Points an error here, and names the element, unless it has a place already.
    pub fn locate(self, error: Diagnostic) -> Diagnostic {
        let error = match &self.formula.element {
            Some(element) if !error.has_place() => {
                error.context(&format!("(for `{}`)", element.name))
            }
            Some(_) | None => error,
        };
        error.at(&self.formula.source.locate(self.syntax.range.clone()))
    }

    fn word(self) -> Option<&'a Word> {
        let (Shape::Name(word) | Shape::Call(word, _)) = &self.syntax.shape else { return None };
        Some(word)
    }

    /// Whether it is a name or a call that can only be the model's own.
    pub fn is_own(self) -> bool {
        self.word().is_some_and(|word| word.quoted)
    }

    /// The function of which it is a call.
    pub fn built_in(self) -> Option<&'static Function> {
        let Shape::Call(Word { text, quoted: false }, _) = &self.syntax.shape else { return None };
        Function::named(text)
    }

    /// This part as a formula of its own.
    pub fn to_formula(self) -> Formula {
        let syntax = Arc::new(self.syntax.clone());
        Formula { written: Arc::clone(&syntax), syntax, ..self.formula.clone() }
    }

    pub fn as_name(self) -> Option<&'a str> {
        let Shape::Name(name) = &self.syntax.shape else { return None };
        Some(&name.text)
    }

    pub fn as_call(self) -> Option<(&'a str, Vec<Self>)> {
        let Shape::Call(name, arguments) = &self.syntax.shape else { return None };
        Some((&name.text, arguments.iter().map(|a| self.part(a)).collect()))
    }

    /// The arguments of a call, which must be as many as in `usage`.
    pub fn arguments<const N: usize>(self, usage: &str) -> Checked<[Self; N]> {
        let (_, arguments) = self.as_call().unwrap_or_default();
        arguments.try_into().map_err(|_| self.miscounted(usage))
    }

    /// The error for a call with another number of arguments than in `usage`.
    pub(super) fn miscounted(self, usage: &str) -> Diagnostic {
        let (name, arguments) = self.as_call().unwrap_or_default();
        let (count, plural) = (arguments.len(), if arguments.len() == 1 { "" } else { "s" });
        self.error(format!("`{name}` cannot take {count} argument{plural}"))
            .help(format!("write `{usage}`"))
    }
}

impl fmt::Display for Piece<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.syntax.fmt(f)
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(f)
    }
}
