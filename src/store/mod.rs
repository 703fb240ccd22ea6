//! Files: tables in Parquet and CSV, the result folder and its manifest. No other module names the
//! Arrow crates.
//!
//! Every file appears by an atomic rename, complete or not at all, and nothing is ever locked. So a
//! process may be killed at any moment, and several may work in one folder, on NFS or Lustre too.

mod atomic;
mod csv;
mod dates;
mod folder;
mod manifest;
mod parquet_direct;
mod parquet_pages;
mod parquet_read;
mod parquet_write;
mod parts;
mod sheet;
mod table;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;

pub use atomic::{write_atomically, write_new};
pub use csv::{is_missing, is_number, is_row_label, write_typed as write_csv};
pub use dates::Date;
pub use folder::{Folder, REPORT, marker};
pub use manifest::{FORMAT_VERSION, Manifest, Plan, Tally, Timings};
pub use parquet_read::ParquetFile;
pub use parquet_write::{Joiner, encode};
pub use parts::{Part, PartName, Parts};
pub use sheet::{Sheet, SheetRow};
pub use table::{Cell, Column, Table, Values};

use crate::error::Result;
use crate::input::Diagnostic;

/// A table from another tool, and what the user should know about how it was read.
pub struct Imported {
    pub table: Table,
    pub warnings: Vec<String>,
}

fn is_parquet(path: &Path, start: &[u8]) -> bool {
    start.starts_with(b"PAR1")
        || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("parquet"))
}

/// Reads Parquet or delimited text, whatever the file is called. `expected` names columns that the
/// caller will look for, which helps to find the header.
pub fn import(path: &Path, expected: &[&str]) -> Result<Imported> {
    let unreadable = |cause: std::io::Error| {
        Diagnostic::new(format!("cannot read {}: {cause}", path.display()))
            .help("give the path of a Parquet or CSV file")
    };
    let mut file = std::fs::File::open(path).map_err(unreadable)?;
    let mut bytes = Vec::new();
    file.by_ref().take(4).read_to_end(&mut bytes).map_err(unreadable)?;
    if is_parquet(path, &bytes) {
        return Ok(Imported { table: ParquetFile::open(path)?.read_all()?, warnings: Vec::new() });
    }
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(csv::read(&path.display().to_string(), &bytes, expected)?)
}

/// Writes tables one after another into a new Parquet or CSV file.
pub fn export(path: &Path, hash: &str, tables: impl Iterator<Item = Table>) -> Result<()> {
    let extension = path.extension().map(|extension| extension.to_ascii_lowercase());
    match extension.as_ref().and_then(|extension| extension.to_str()) {
        Some("csv") => write_atomically(path, |file| csv::write(file, tables)),
        Some("parquet") => {
            let mut joiner = Joiner::new(path, hash)?;
            tables.into_iter().try_for_each(|table| joiner.append(encode(table, hash, None)))?;
            joiner.finish(false)
        }
        _ => {
            Err(Diagnostic::new(format!("cannot tell which format {} should have", path.display()))
                .help("end its name in `.parquet` or `.csv`")
                .into())
        }
    }
}
