//! `sweep export`: the tables of a result folder as CSV.

use std::io::{self, Read, Write};
use std::path::Path;

use super::arguments::{Export, TableFormat};
use super::console::say;
use crate::error::Result;
use crate::input::{Diagnostic, list};
use crate::report::Results;
use crate::store::{ParquetFile, write_atomically, write_csv};

/// Takes only the bytes that a reader has next.
struct Comparison<R>(R);

impl<R: Read> Write for Comparison<R> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut found = vec![0; bytes.len()];
        self.0.read_exact(&mut found)?;
        if found == bytes { Ok(bytes.len()) } else { Err(io::ErrorKind::InvalidData.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A CSV file has no place for a mark of ours, so it is known only by holding this very table.
fn holds(path: &Path, table: &ParquetFile) -> bool {
    let compare = || {
        let mut comparison = Comparison(std::fs::File::open(path)?);
        write_csv(&mut comparison, table.tables().map_while(Result::ok))?;
        comparison.0.read(&mut [0])
    };
    matches!(compare(), Ok(0))
}

fn write(path: &Path, table: &ParquetFile) -> Result<()> {
    let mut unreadable = None;
    let written = write_atomically(path, |file| {
        let pieces = table.tables().map(|piece| piece.map_err(|error| unreadable = Some(error)));
        write_csv(file, pieces.map_while(std::result::Result::ok))?;
        if unreadable.is_some() { Err(io::ErrorKind::InvalidData.into()) } else { Ok(()) }
    });
    unreadable.map_or(written, Err)
}

pub fn export(Export { folder, to: TableFormat::Csv, out, force }: &Export) -> Result<()> {
    let (results, out) = (Results::open(folder)?, out.as_ref().unwrap_or(folder));
    if out.exists() && !out.is_dir() {
        let error = Diagnostic::new(format!("{} is a file, not a folder", out.display()));
        return Err(error
            .help("each table gets a file of its own; give a folder with --out")
            .into());
    }
    results.folder.verify(&results.manifest, |_| true)?;
    let (mut tables, mut taken) = (Vec::new(), Vec::new());
    for name in results.table_names().filter(|name| crate::engine::table_names().contains(name)) {
        let table = ParquetFile::open(&results.folder.table_path(name))?;
        let (file, path) = (format!("{name}.csv"), out.join(name).with_extension("csv"));
        taken.extend(
            (!force && path.symlink_metadata().is_ok() && !holds(&path, &table)).then_some(file),
        );
        tables.push((path, table));
    }
    if !taken.is_empty() {
        let error = format!("{} holds {} already, with other contents", out.display(), list(taken));
        let help = "add --force to replace that, or choose another folder with --out";
        return Err(Diagnostic::new(error).help(help).into());
    }
    tables.iter().try_for_each(|(path, table)| write(path, table).map(|()| say(path.display())))
}
