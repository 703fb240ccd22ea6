//! Files: tables in Parquet, CSV and workbooks, the result folder and its manifest. No other module names the
//! Arrow crates.
//!
//! Every file appears by an atomic rename, complete or not at all, and nothing is ever locked. So a
//! process may be killed at any moment, and several may work in one folder, on NFS or Lustre too.

mod atomic;
mod checksums;
mod csv;
mod dates;
mod folder;
mod footer;
mod guard;
mod import;
mod kept;
mod manifest;
mod parquet_direct;
mod parquet_footer;
mod parquet_pages;
mod parquet_read;
mod parquet_write;
mod parts;
mod regroup;
mod room;
mod sheet;
mod spool;
mod stages;
mod table;
#[cfg(test)]
mod tests;
mod workbook;
mod writers;

use std::path::Path;

pub use atomic::{write_atomically, write_new};
pub use checksums::checksum_of;
pub use csv::{is_missing, is_number, write_typed as write_csv};
pub use dates::Date;
pub use folder::{Folder, REPORT, marker};
pub use footer::is_summary;
pub use import::{Imported, Summaries, TableFile, is_row_label};
pub use manifest::{FORMAT_VERSION, Manifest, Plan, Tally, Timings};
pub use parquet_read::ParquetFile;
pub use parquet_write::{Joiner, Unnamed, encode};
pub use parts::{Part, PartName, Parts};
pub use regroup::Regrouper;
pub use room::Room;
pub use sheet::{FilesRead, Sheet, SheetRow};
pub use spool::{Spool, blocks, starts};
pub use stages::Stage;
pub use table::{Cell, Column, Table, Values};

use crate::error::Result;
use crate::input::Diagnostic;

/// Writes tables one after another into a new Parquet or CSV file.
pub fn export(path: &Path, hash: &str, tables: impl Iterator<Item = Table>) -> Result<()> {
    let extension = path.extension().map(|extension| extension.to_ascii_lowercase());
    match extension.as_ref().and_then(|extension| extension.to_str()) {
        Some("csv") => write_atomically(path, |file| csv::write(file, tables)),
        Some("parquet") => {
            let mut joiner = Joiner::new(path, hash)?;
            tables.into_iter().try_for_each(|table| joiner.append(encode(table, hash, None)))?;
            joiner.finish()
        }
        _ => {
            Err(Diagnostic::new(format!("cannot tell which format {} should have", path.display()))
                .help("end its name in `.parquet` or `.csv`")
                .into())
        }
    }
}
