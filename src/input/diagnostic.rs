//! An error in the user's input: the cause, the place and the fix.

use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::Span;

/// A longer line is named but not shown: a whole XML file can be one line, and takes seconds to lay out.
const LONGEST_SHOWN_LINE: usize = 10_000;

pub type Checked<T> = Result<T, Diagnostic>;

#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub message: String,
    span: Option<Span>,
    help: Option<String>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), span: None, help: None }
    }

    /// Sets the place, unless a more exact one is known already.
    pub fn at(mut self, span: &Span) -> Self {
        self.span.get_or_insert_with(|| span.clone());
        self
    }

    pub fn has_place(&self) -> bool {
        self.span.is_some()
    }

    /// Says where the trouble is, if that is not in a file.
    pub fn context(self, context: &str) -> Self {
        Self { message: format!("{} {context}", self.message), ..self }
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut group = Group::with_title(Level::ERROR.primary_title(&self.message));
        if let Some(Span { source, range }) = &self.span {
            let (before, after) = source.text.split_at(range.start);
            let start = before.rfind('\n').map_or(0, |at| at + 1);
            let (number, rest) =
                (before.matches('\n').count() + 1, after.find('\n').unwrap_or(after.len()));
            // A table's span covers all its lines; the first says which table is meant.
            let (line, column) = (&source.text[start..range.start + rest], range.start - start);
            let marked = AnnotationKind::Primary.span(column..column + rest.min(range.len()));
            group = if line.len() > LONGEST_SHOWN_LINE {
                let column = before[start..].chars().count() + 1;
                group.element(Origin::path(&source.name).line(number).char_column(column))
            } else {
                group.element(
                    Snippet::source(line).line_start(number).path(&source.name).annotation(marked),
                )
            };
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        let text = Renderer::plain().render(&[group]);
        f.write_str(text.strip_prefix("error: ").unwrap_or(&text))
    }
}
