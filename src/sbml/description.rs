//! A model in the shape of its TOML file, from which come both the table that is run and the text that
//! `sweep import` writes. They hold the same entries in the same order, and so give the same results.

use std::fmt::Write;

use super::functions;
use super::math::Math;
use super::network::{Event, Label, Network, Placed};
use super::variables::{Role, Variable, Variables};
use crate::expr::{key_of, number_text};
use crate::input::{Kind, Span, Table, Text, Value};

/// A line longer than this has its comment above it, and an inline table longer than this gets lines.
const WIDTH: usize = 100;

enum Content {
    Text(String),
    Number(f64),
    Boolean(bool),
    Table(Vec<Entry>),
    /// The tables of a repeated `[[key]]`.
    Tables(Vec<Entry>),
}

struct Entry {
    key: String,
    content: Content,
    comment: Option<String>,
    /// The element that it comes from.
    span: Span,
}

/// A model that has been read from SBML.
pub struct Description {
    entries: Vec<Entry>,
    span: Span,
    time_unit: Option<String>,
    pub warnings: Vec<String>,
}

impl Entry {
    fn new(key: &str, content: Content, span: &Span) -> Self {
        Self { key: key.to_owned(), content, comment: None, span: span.clone() }
    }

    fn expression(key: &str, value: &Placed) -> Self {
        let content = match value.math {
            Math::Number(number) if number.is_finite() => Content::Number(number),
            _ => Content::Text(value.math.to_string()),
        };
        Self::new(key, content, &value.span)
    }

    fn about(self, label: &Label) -> Self {
        let comment = match (&label.description, &label.unit) {
            (Some(description), Some(unit)) => Some(format!("{description} ({unit})")),
            (description, unit) => description.clone().or(unit.clone()),
        };
        Self { comment, ..self }
    }

    fn parameter(key: &str, value: f64, label: &Label, span: &Span) -> Self {
        let mut keys = vec![Self::new("value", Content::Number(value), span)];
        for (key, text) in [("description", &label.description), ("unit", &label.unit)] {
            keys.extend(text.clone().map(|text| Self::new(key, Content::Text(text), span)));
        }
        Self::new(
            key,
            if keys.len() == 1 { Content::Number(value) } else { Content::Table(keys) },
            span,
        )
    }

    fn event(event: &Event) -> Self {
        let span = &event.trigger.span;
        let mut keys = vec![Self::expression("when", &event.trigger)];
        keys.extend(event.delay.iter().map(|delay| Self::expression("delay", delay)));
        keys.extend(event.priority.iter().map(|priority| Self::expression("priority", priority)));
        let options = [
            (!event.persistent, "persistent", Content::Boolean(false)),
            (event.at_start, "at_start", Content::Boolean(true)),
            (event.values_from_trigger, "values_from", Content::Text("trigger".to_owned())),
        ];
        let chosen = options.into_iter().filter(|(applies, ..)| *applies);
        keys.extend(chosen.map(|(_, key, content)| Self::new(key, content, span)));
        let set = event.set.iter().map(|(name, value)| Self::expression(&key_of(name), value));
        keys.push(Self::new("set", Content::Table(set.collect()), span));
        Self { comment: event.name.clone(), ..Self::new("", Content::Table(keys), span) }
    }

    fn function(function: functions::Entry) -> Self {
        let entry = Self::new(&function.usage, Content::Text(function.body), &function.span);
        Self { comment: function.description, ..entry }
    }

    fn value(&self) -> Value {
        let kind = match &self.content {
            Content::Text(text) => Kind::String(text.clone()),
            Content::Number(number) => Kind::Float(number + 0.0),
            Content::Boolean(flag) => Kind::Boolean(*flag),
            Content::Table(entries) => Kind::Table(table(entries, &self.span)),
            Content::Tables(items) => Kind::Array(items.iter().map(Self::value).collect()),
        };
        Value { kind, span: self.span.clone() }
    }

    fn key(&self) -> String {
        let is_bare = self.key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if is_bare { self.key.clone() } else { quoted(&self.key) }
    }

    /// `key = value`.
    fn inline(&self) -> String {
        let value = match &self.content {
            Content::Text(text) => quoted(text),
            Content::Number(number) => number_text(number + 0.0),
            Content::Boolean(flag) => flag.to_string(),
            Content::Table(entries) | Content::Tables(entries) if entries.is_empty() => {
                "{}".to_owned()
            }
            Content::Table(entries) | Content::Tables(entries) => {
                format!("{{ {} }}", entries.iter().map(Self::inline).collect::<Vec<_>>().join(", "))
            }
        };
        format!("{} = {value}", self.key())
    }

    fn write_line(&self, text: &mut String) {
        let line = self.inline();
        let _ = match (&self.content, self.comment.as_deref().map(one_line)) {
            (Content::Table(entries), _) if self.key == "set" && line.len() > WIDTH => {
                entries.iter().try_for_each(|entry| writeln!(text, "set.{}", entry.inline()))
            }
            (_, None) => writeln!(text, "{line}"),
            (_, Some(comment)) if line.len() + comment.len() > WIDTH => {
                writeln!(text, "# {comment}\n{line}")
            }
            (_, Some(comment)) => writeln!(text, "{line:34}  # {comment}"),
        };
    }

    fn write_section(&self, heading: &str, text: &mut String) {
        match &self.content {
            Content::Table(entries) => {
                text.push('\n');
                self.comment
                    .iter()
                    .for_each(|comment| *text += &format!("# {}\n", one_line(comment)));
                *text += &format!("[{heading}]\n");
                entries.iter().for_each(|entry| entry.write_line(text));
            }
            Content::Tables(items) => {
                items.iter().for_each(|item| item.write_section(&format!("[{heading}]"), text));
            }
            Content::Text(_) | Content::Number(_) | Content::Boolean(_) => self.write_line(text),
        }
    }
}

/// Text that cannot end a comment or a string early.
fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", one_line(text).replace('\\', "\\\\").replace('"', "\\\""))
}

fn table(entries: &[Entry], span: &Span) -> Table {
    let entry =
        |entry: &Entry| (Text { text: entry.key.clone(), span: entry.span.clone() }, entry.value());
    Table { entries: entries.iter().map(entry).collect(), span: span.clone() }
}

impl Description {
    pub(super) fn new(
        network: Network,
        functions: Vec<functions::Entry>,
        variables: &Variables,
        span: Span,
    ) -> Self {
        let [mut parameters, mut initial, mut define, mut equations, mut history] =
            [(); 5].map(|()| Vec::new());
        for Variable { name, span, label, role } in &variables.list {
            let key = &key_of(name);
            match role {
                Role::Parameter(value) => {
                    parameters.push(Entry::parameter(key, *value, label, span))
                }
                Role::Definition(value) | Role::Constant(value) => {
                    define.push(Entry::expression(key, value).about(label));
                }
                Role::State(state) => {
                    initial.push(Entry::expression(key, &state.initial).about(label));
                    equations.push(Entry::expression(key, &state.slope));
                    history.extend(state.history.iter().map(|past| Entry::expression(key, past)));
                }
                Role::Unset => {}
            }
        }
        let sections = [
            ("parameters", parameters),
            ("functions", functions.into_iter().map(Entry::function).collect()),
            ("initial", initial),
            ("define", define),
            ("equations", equations),
            ("history", history),
        ];
        let mut entries =
            Vec::from_iter(network.name.map(|name| Entry::new("name", Content::Text(name), &span)));
        for (key, section) in sections.into_iter().filter(|(_, section)| !section.is_empty()) {
            entries.push(Entry::new(key, Content::Table(section), &span));
        }
        if !variables.events.is_empty() {
            let events = variables.events.iter().map(Entry::event).collect();
            entries.push(Entry::new("events", Content::Tables(events), &span));
        }
        Self { entries, span, time_unit: network.time_unit, warnings: network.warnings.sentences() }
    }

    /// The model as [`Model::read`](crate::model::Model::read) takes it, with places in the SBML file.
    pub fn table(&self) -> Table {
        table(&self.entries, &self.span)
    }

    /// The model as a file for people. `origin` is what its first line calls the SBML file.
    pub fn toml(&self, origin: &str) -> String {
        let time =
            self.time_unit.as_ref().map_or(String::new(), |unit| format!(" Time is in {unit}."));
        let mut text = format!("# {}\n", one_line(&format!("Imported from {origin}.{time}")));
        for warning in &self.warnings {
            text += &format!("# Note: {}.\n", one_line(warning));
        }
        self.entries.iter().for_each(|entry| entry.write_section(&entry.key, &mut text));
        text
    }
}
