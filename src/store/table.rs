//! A table in memory.

use std::borrow::Cow;

use crate::input::{Checked, Diagnostic, suggest};

#[derive(Clone, Debug)]
pub enum Column {
    Int(Vec<i64>),
    /// NaN is null.
    Float(Vec<f64>),
    Bool(Vec<Option<bool>>),
    Text(Vec<Option<String>>),
    /// Text from a few fixed words: in each row, its place among them.
    Coded {
        words: Vec<&'static str>,
        codes: Vec<u8>,
    },
    /// A column of another tool's file that holds no numbers, and why.
    Unusable {
        reason: Diagnostic,
        partly_numeric: bool,
    },
}

#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Int(u64),
    Float(f64),
    Bool(Option<bool>),
    Text(Option<&'a str>),
}

/// A column that has been taken out of a [`Table`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// Whole numbers, none of them null.
    Integers(Vec<i64>),
    /// Numbers, with NaN for null.
    Numbers(Vec<f64>),
    /// Truth values, with `None` for null.
    Booleans(Vec<Option<bool>>),
    /// Text, with `None` for null.
    Text(Vec<Option<Cow<'static, str>>>),
}

/// A result table: named columns of equal length.
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub(crate) columns: Vec<(String, Column)>,
}

impl Table {
    /// The names of the columns, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, _)| name.as_str())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        let length = |(_, column): &(String, Column)| match column {
            Column::Int(values) => values.len(),
            Column::Float(values) => values.len(),
            Column::Bool(values) => values.len(),
            Column::Text(values) => values.len(),
            Column::Coded { codes, .. } => codes.len(),
            Column::Unusable { .. } => 0,
        };
        self.columns.iter().map(length).max().unwrap_or(0)
    }

    /// A numeric column, with NaN for null. A Boolean column reads as 0 and 1.
    pub fn numbers(&self, name: &str) -> Option<Cow<'_, [f64]>> {
        match self.column(name)? {
            Column::Float(values) => Some(values.into()),
            Column::Int(values) => Some(values.iter().map(|&value| value as f64).collect()),
            Column::Bool(values) => {
                Some(values.iter().map(|value| value.map_or(f64::NAN, f64::from)).collect())
            }
            Column::Text(_) | Column::Coded { .. } | Column::Unusable { .. } => None,
        }
    }

    /// One entry of [`Self::numbers`].
    pub(crate) fn number(&self, name: &str, row: usize) -> Option<f64> {
        match self.column(name)? {
            Column::Float(values) => values.get(row).copied(),
            Column::Int(values) => values.get(row).map(|&value| value as f64),
            Column::Bool(values) => values.get(row).map(|value| value.map_or(f64::NAN, f64::from)),
            Column::Text(_) | Column::Coded { .. } | Column::Unusable { .. } => None,
        }
    }

    /// A text column, with `None` for null.
    pub fn text(&self, name: &str) -> Option<Vec<Option<&str>>> {
        match self.column(name)? {
            Column::Text(values) => Some(values.iter().map(Option::as_deref).collect()),
            Column::Coded { words, codes } => {
                Some(codes.iter().map(|&code| Some(words[usize::from(code)])).collect())
            }
            Column::Int(_) | Column::Float(_) | Column::Bool(_) | Column::Unusable { .. } => None,
        }
    }

    /// The columns with their names, in order. Numbers are moved, not copied.
    pub fn into_columns(self) -> impl Iterator<Item = (String, Values)> {
        let rows = self.rows();
        let values = move |column| match column {
            Column::Int(values) => Values::Integers(values),
            Column::Float(values) => Values::Numbers(values),
            Column::Bool(values) => Values::Booleans(values),
            Column::Text(all) => {
                Values::Text(all.into_iter().map(|text| text.map(Cow::from)).collect())
            }
            Column::Coded { words, codes } => Values::Text(
                codes.into_iter().map(|code| Some(words[usize::from(code)].into())).collect(),
            ),
            Column::Unusable { .. } => Values::Text(vec![None; rows]),
        };
        self.columns.into_iter().map(move |(name, column)| (name, values(column)))
    }

    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|(known, _)| known == name).map(|(_, column)| column)
    }

    /// Takes a numeric column out of the table, or says why there is none.
    pub(crate) fn take_numbers(&mut self, name: &str, file: &str) -> Checked<Vec<f64>> {
        let mut named = self
            .columns
            .iter()
            .enumerate()
            .filter(|(_, (known, _))| known == name)
            .map(|(place, _)| place);
        let place = match (named.next(), named.next()) {
            (Some(place), None) => place,
            (None, _) => {
                return Err(Diagnostic::new(format!("{file} has no column `{name}`"))
                    .help(suggest(name, self.names())));
            }
            _ => {
                return Err(Diagnostic::new(format!("{file} has two columns named `{name}`"))
                    .help("rename one of them"));
            }
        };
        match std::mem::replace(&mut self.columns[place].1, Column::Float(Vec::new())) {
            Column::Float(values) => Ok(values),
            Column::Unusable { reason, .. } => Err(reason),
            column
            @ (Column::Int(_) | Column::Bool(_) | Column::Text(_) | Column::Coded { .. }) => {
                Self { columns: vec![(String::new(), column)] }
                    .numbers("")
                    .map(Cow::into_owned)
                    .ok_or_else(|| {
                        Diagnostic::new(format!("the column `{name}` of {file} holds text"))
                            .help("save it as numbers")
                    })
            }
        }
    }

    pub(crate) fn truncate(&mut self, rows: usize) {
        for (_, column) in &mut self.columns {
            match column {
                Column::Int(values) => values.truncate(rows),
                Column::Float(values) => values.truncate(rows),
                Column::Bool(values) => values.truncate(rows),
                Column::Text(values) => values.truncate(rows),
                Column::Coded { codes, .. } => codes.truncate(rows),
                Column::Unusable { .. } => {}
            }
        }
    }

    /// A table without rows, with the names and the types of this row.
    pub(crate) fn shaped_like(row: &[(&str, Cell<'_>)]) -> Self {
        let empty = |cell: &Cell<'_>| match cell {
            Cell::Int(_) => Column::Int(Vec::new()),
            Cell::Float(_) => Column::Float(Vec::new()),
            Cell::Bool(_) => Column::Bool(Vec::new()),
            Cell::Text(_) => Column::Text(Vec::new()),
        };
        Self { columns: row.iter().map(|(name, cell)| ((*name).to_owned(), empty(cell))).collect() }
    }

    /// Adds a row. The first gives the table its columns.
    pub(crate) fn push(&mut self, row: &[(&str, Cell<'_>)]) {
        if self.columns.is_empty() {
            *self = Self::shaped_like(row);
        }
        for ((_, column), (name, cell)) in self.columns.iter_mut().zip(row) {
            match (column, *cell) {
                (Column::Int(values), Cell::Int(value)) => values.push(value as i64),
                (Column::Float(values), Cell::Float(value)) => values.push(value),
                (Column::Bool(values), Cell::Bool(value)) => values.push(value),
                (Column::Text(values), Cell::Text(value)) => values.push(value.map(str::to_owned)),
                _ => unreachable!("`{name}` has one type in every row"),
            }
        }
    }
}
