//! A TOML file as a tree whose keys and values keep their places.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Checked, Diagnostic, Source, Span, suggest};

/// The parser limits brackets and the dots of a key, but not both together.
const MAX_DEPTH: usize = 200;

/// A key or a string, and where it was written.
#[derive(Clone, Debug)]
pub struct Text {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Value {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Kind {
    String(String),
    Integer(i128),
    Float(f64),
    Boolean(bool),
    Date,
    Array(Vec<Value>),
    Table(Table),
}

/// A table's entries in the order of the file.
#[derive(Clone, Debug)]
pub struct Table {
    pub entries: Vec<(Text, Value)>,
    pub span: Span,
}

impl Text {
    /// The place of a part of the text. Quotes and escapes make the file longer than the text, so
    /// the text is matched against the file character by character.
    pub fn locate(&self, part: Range<usize>) -> Span {
        let raw = self.span.text();
        // Text that was made from an XML element has no parts in the file.
        if raw.starts_with('<') {
            return self.span.clone();
        }
        let quotes = ["\"\"\"", "'''", "\"", "'"].iter().find(|q| raw.starts_with(**q));
        let mut cursor = quotes.map_or(0, |q| q.len());
        let (mut start, mut end) = (None, cursor);
        for (offset, character) in self.text.char_indices() {
            if offset >= part.end && start.is_some() {
                break;
            }
            let Some(skipped) = raw[cursor..].find(character) else {
                return self.span.clone();
            };
            if offset >= part.start {
                start.get_or_insert(cursor + skipped);
            }
            cursor += skipped + character.len_utf8();
            end = cursor;
        }
        let base = self.span.range.start;
        self.span.source.span(base + start.unwrap_or(end)..base + end)
    }
}

impl Value {
    fn convert(value: &Spanned<DeValue<'_>>, source: &Arc<Source>, depth: usize) -> Checked<Self> {
        let span = source.span(value.span());
        if depth > MAX_DEPTH {
            let error = span.error(format!("nested deeper than the limit of {MAX_DEPTH}"));
            return Err(error.help("check the dots in the keys, and the brackets"));
        }
        let unreadable = || span.error("this number is out of range").help("write it as 1.5e20");
        let kind = match value.get_ref() {
            DeValue::String(text) => Kind::String(text.to_string()),
            DeValue::Integer(n) => Kind::Integer(
                i128::from_str_radix(n.as_str(), n.radix()).map_err(|_| unreadable())?,
            ),
            DeValue::Float(x) => Kind::Float(x.as_str().parse().map_err(|_| unreadable())?),
            DeValue::Boolean(flag) => Kind::Boolean(*flag),
            DeValue::Datetime(_) => Kind::Date,
            DeValue::Array(items) => Kind::Array(
                items
                    .iter()
                    .map(|v| Self::convert(v, source, depth + 1))
                    .collect::<Checked<_>>()?,
            ),
            DeValue::Table(table) => Kind::Table(Table::convert(table, span.clone(), depth + 1)?),
        };
        Ok(Self { kind, span })
    }

    /// The error for a value of the wrong type; `wanted` shows the right one.
    pub fn expected(&self, wanted: &str) -> Diagnostic {
        let found = match self.kind {
            Kind::String(_) => "text",
            Kind::Integer(_) | Kind::Float(_) => "a number",
            Kind::Boolean(_) => "true or false",
            Kind::Date => "a date",
            Kind::Array(_) => "a list",
            Kind::Table(_) => "a table",
        };
        self.span
            .error(format!("this is {found}, which does not fit here"))
            .help(format!("write {wanted}"))
    }

    pub fn table(&self) -> Checked<&Table> {
        let Kind::Table(table) = &self.kind else {
            return Err(self.expected("a table: a `[name]` line, followed by `key = value` lines"));
        };
        Ok(table)
    }

    pub fn array(&self) -> Checked<&[Self]> {
        let Kind::Array(items) = &self.kind else {
            return Err(self.expected("a list in square brackets"));
        };
        Ok(items)
    }

    /// The tables of a repeated `[[name]]`; a single `[name]` counts as one.
    pub fn tables(&self) -> Checked<Vec<&Table>> {
        let Kind::Array(items) = &self.kind else { return Ok(vec![self.table()?]) };
        items.iter().map(Self::table).collect()
    }

    pub fn text(&self) -> Checked<Text> {
        let Kind::String(text) = &self.kind else {
            return Err(self.expected("text in double quotes"));
        };
        Ok(Text { text: text.clone(), span: self.span.clone() })
    }

    /// A path, which is relative to the file that it is written in.
    pub fn path(&self) -> Checked<PathBuf> {
        Ok(self.span.source.folder.join(self.text()?.text))
    }

    /// A list of distinct names; one name may stand without brackets.
    pub fn names(&self) -> Checked<Vec<Text>> {
        if let Kind::String(_) = self.kind {
            return Ok(vec![self.text()?]);
        }
        let names: Vec<Text> = self.array()?.iter().map(Self::text).collect::<Checked<_>>()?;
        let mut seen = rustc_hash::FxHashSet::default();
        match names.iter().find(|name| !seen.insert(&name.text)) {
            Some(name) => {
                Err(name.span.error(format!("`{}` is listed twice", name.text)).help("remove one"))
            }
            None => Ok(names.clone()),
        }
    }

    pub fn boolean(&self) -> Checked<bool> {
        let Kind::Boolean(flag) = self.kind else {
            return Err(self.expected("true or false, without quotes"));
        };
        Ok(flag)
    }

    /// A whole number in `allowed`; `1e6` counts as one.
    pub fn count(&self, allowed: std::ops::RangeInclusive<u64>) -> Checked<u64> {
        let number = match self.kind {
            Kind::Integer(n) => Some(n),
            Kind::Float(x) => (x.fract() == 0.0).then_some(x as i128),
            Kind::String(_) | Kind::Boolean(_) | Kind::Date | Kind::Array(_) | Kind::Table(_) => {
                return Err(self.expected("a whole number, without quotes"));
            }
        };
        number.and_then(|n| u64::try_from(n).ok()).filter(|n| allowed.contains(n)).ok_or_else(
            || {
                self.span.error(format!("{} is not allowed here", self.span.text())).help(format!(
                    "write a whole number from {} to {}",
                    allowed.start(),
                    allowed.end()
                ))
            },
        )
    }

    /// One of a fixed set of words.
    pub fn choice<T: Copy>(&self, what: &str, options: &[(&str, T)]) -> Checked<T> {
        let word = self.text()?.text;
        options.iter().find(|(name, _)| *name == word).map(|(_, option)| *option).ok_or_else(|| {
            self.span
                .error(format!("unknown {what} `{word}`"))
                .help(suggest(&word, options.iter().map(|(name, _)| *name)))
        })
    }
}

impl Table {
    pub fn parse(source: &Arc<Source>) -> Checked<Self> {
        let table = DeTable::parse(&source.text).map_err(|error| syntax_error(&error, source))?;
        Self::convert(table.get_ref(), source.span(0..0), 0)
    }

    fn convert(table: &DeTable<'_>, span: Span, depth: usize) -> Checked<Self> {
        let source = &span.source;
        let entry = |(key, value): (&Spanned<toml::de::DeString<'_>>, _)| {
            let key = Text { text: key.get_ref().to_string(), span: source.span(key.span()) };
            Ok((key, Value::convert(value, source, depth)?))
        };
        let mut entries: Vec<(Text, Value)> = table.iter().map(entry).collect::<Checked<_>>()?;
        entries.sort_by_key(|(key, _)| key.span.range.start);
        Ok(Self { entries, span })
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.entries.iter().find(|(name, _)| name.text == key).map(|(_, value)| value)
    }

    pub fn require(&self, key: &str, example: &str) -> Checked<&Value> {
        self.get(key).ok_or_else(|| {
            self.span.error(format!("`{key}` is missing")).help(format!("add `{key} = {example}`"))
        })
    }

    /// Refuses any key but those listed, so that a misspelt one is never ignored.
    pub fn allow(&self, place: &str, keys: &[&str]) -> Checked<()> {
        match self.entries.iter().find(|(key, _)| !keys.contains(&key.text.as_str())) {
            Some((key, _)) => Err(key
                .span
                .error(format!("unknown key `{}` in {place}", key.text))
                .help(suggest(&key.text, keys.iter().copied()))),
            None => Ok(()),
        }
    }
}

/// Words the TOML parser's complaint, with a fix for the slips that modellers make most.
fn syntax_error(error: &toml::de::Error, source: &Arc<Source>) -> Diagnostic {
    let span = source.span(error.span().unwrap_or(0..0));
    let line_start = source.text[..span.range.start].rfind('\n').map_or(0, |at| at + 1);
    let line = source.text[line_start..].lines().next().unwrap_or("");
    let line = line.split('#').next().unwrap_or(line);
    let (key, value) = line.split_once('=').map_or((line, ""), |(k, v)| (k.trim(), v.trim()));
    let quoted = key.starts_with(['"', '\'']);
    let help = if error.message().contains("duplicate") {
        "a key or a table may appear only once; merge or remove one".to_owned()
    } else if source.text.starts_with("{\\rtf") {
        "the editor has saved this as rich text; save it as plain text".to_owned()
    } else if line.contains(['“', '”', '‘', '’']) {
        "replace the curly quotes with straight ones (\")".to_owned()
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200b}') {
        "this line holds a no-break or invisible space; retype it".to_owned()
    } else if !quoted && !value.is_empty() && (key.ends_with('\'') || key.ends_with("/dt")) {
        "the key is the state's name alone, as in `S = \"-beta*S*I\"`".to_owned()
    } else if !quoted && !value.is_empty() && (!key.is_ascii() || key == "*") {
        format!("TOML needs quotes around this key: `\"{key}\" = {value}`")
    } else if value.contains('\\') {
        "write a path with forward slashes, or in single quotes".to_owned()
    } else if value.starts_with(|c: char| c.is_ascii_digit()) && value.contains(',') {
        "write numbers with a decimal point and no commas, as in 0.5 or 1_000_000".to_owned()
    } else if !value.is_empty() && !value.contains(['"', '\'', '[', '{']) {
        format!(
            "a number is written like 0.5 or 1e-3; anything else needs quotes: `{key} = \"{value}\"`"
        )
    } else {
        "lines are `[table]` or `key = value`; numbers look like 0.5, and expressions go in double quotes".to_owned()
    };
    span.error(format!("not valid TOML: {}", error.message().trim_end())).help(help)
}
