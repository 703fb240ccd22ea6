//! Joins tables of any lengths into a file whose row groups have one length.
//!
//! A run that has been extended has parts of several lengths, but its tables must be those of a run
//! that never was. A part that is a whole row group is copied, and any other is decoded and cut anew.

use std::path::Path;

use bytes::Bytes;

use super::parquet_read::tables_in;
use super::{Column, Joiner, Table, Unnamed, encode};
use crate::error::{Error, Result};

pub struct Regrouper {
    joiner: Joiner,
    group_rows: usize,
    /// The rows that the file still lacks.
    left: u64,
    /// The start of the next row group.
    pending: Table,
}

impl Column {
    /// `None` unless both are columns of samples, of one type.
    fn append(&mut self, more: Self) -> Option<()> {
        match (self, more) {
            (Self::Int(own), Self::Int(more)) => own.extend(more),
            (Self::Float(own), Self::Float(more)) => own.extend(more),
            (Self::Coded { codes, .. }, Self::Coded { codes: more, .. }) => codes.extend(more),
            _ => return None,
        }
        Some(())
    }

    fn split_off(&mut self, row: usize) -> Option<Self> {
        Some(match self {
            Self::Int(own) => Self::Int(own.split_off(row)),
            Self::Float(own) => Self::Float(own.split_off(row)),
            Self::Coded { words, codes } => {
                Self::Coded { words: words.clone(), codes: codes.split_off(row) }
            }
            Self::Bool(_) | Self::Text(_) | Self::Unusable { .. } => return None,
        })
    }
}

impl Regrouper {
    pub fn new(path: &Path, hash: &str, rows: u64, group_rows: u64) -> Result<Self> {
        let (joiner, group_rows) = (Joiner::new(path, hash)?, group_rows.max(1) as usize);
        Ok(Self { joiner, group_rows, left: rows, pending: Table::default() })
    }

    fn next_group(&self) -> usize {
        self.left.min(self.group_rows as u64) as usize
    }

    fn misfit(&self) -> Error {
        Error::io("write", &self.joiner.path, "its parts have different columns, or other rows")
    }

    /// Appends a Parquet file of one row group, which has so many rows.
    pub fn append_part(&mut self, part: Bytes, rows: u64) -> Result<()> {
        if self.pending.rows() == 0 && rows == self.next_group() as u64 {
            self.left -= rows;
            return self.joiner.append(part);
        }
        tables_in(part, &self.joiner.path)?.into_iter().try_for_each(|table| self.append(table))
    }

    pub fn append(&mut self, table: Table) -> Result<()> {
        crate::stop::check();
        if self.pending.rows() == 0 {
            self.pending = table;
        } else {
            let is_alike = self.pending.names().eq(table.names());
            let mut pairs = self.pending.columns.iter_mut().zip(table.columns);
            let appended = pairs.try_for_each(|((_, own), (_, more))| own.append(more));
            appended.filter(|()| is_alike).ok_or_else(|| self.misfit())?;
        }
        while (1..=self.pending.rows()).contains(&self.next_group()) {
            let rows = self.next_group();
            let rest =
                |(name, own): &mut (String, Column)| Some((name.clone(), own.split_off(rows)?));
            let columns = self.pending.columns.iter_mut().map(rest).collect::<Option<_>>();
            let rest = Table { columns: columns.ok_or_else(|| self.misfit())? };
            self.joiner.append(encode(std::mem::replace(&mut self.pending, rest), "", None))?;
            self.left -= rows as u64;
        }
        Ok(())
    }

    pub fn close(self) -> Result<Unnamed> {
        if self.left > 0 || self.pending.rows() > 0 {
            Err(self.misfit())
        } else {
            self.joiner.close()
        }
    }
}
