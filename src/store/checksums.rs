//! Whether the tables of a finished run are still as they were written.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use rayon::prelude::*;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{Folder, Manifest};
use crate::error::{Error, Result};
use crate::input::{Diagnostic, list};

/// Part of the format: stored checksums depend on it.
const BLOCK: u64 = 4 << 20;

/// The XXH3 of the XXH3s of a file's blocks, so that threads can share a long one.
fn checksum(path: &Path) -> io::Result<String> {
    let block = |number: u64| {
        let (mut file, mut hash, mut buffer) = (File::open(path)?, Xxh3::new(), vec![0; 1 << 16]);
        file.seek(SeekFrom::Start(number * BLOCK))?;
        let mut block = file.take(BLOCK);
        loop {
            match block.read(&mut buffer) {
                Ok(0) => return Ok(hash.digest().to_le_bytes()),
                Ok(length) => hash.update(&buffer[..length]),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
    };
    let blocks = 0..path.metadata()?.len().div_ceil(BLOCK);
    // Outside a run, rayon would start its global threads, which a forked child waits for in vain.
    let hashes: io::Result<Vec<[u8; 8]>> = match rayon::current_thread_index() {
        Some(_) if blocks.end > 1 => blocks.into_par_iter().map(block).collect(),
        _ => blocks.map(block).collect(),
    };
    hashes.map(|hashes| joined(&hashes))
}

fn joined(hashes: &[[u8; 8]]) -> String {
    format!("{:016x}", xxh3_64(hashes.as_flattened()))
}

/// The checksum that a manifest has for a table with this content.
pub fn checksum_of(content: &[u8]) -> String {
    let blocks = content.chunks(BLOCK as usize);
    joined(&blocks.map(|block| xxh3_64(block).to_le_bytes()).collect::<Vec<_>>())
}

impl Folder {
    /// Gives the manifest a checksum of each table that it lists.
    pub fn record_checksums(&self, manifest: &mut Manifest) -> Result<()> {
        let of = |name: &String| {
            let path = self.path.join(name);
            Ok((name.clone(), checksum(&path).map_err(|cause| Error::io("read", &path, cause))?))
        };
        manifest.checksums = manifest.files.keys().map(of).collect::<Result<_>>()?;
        Ok(())
    }

    /// Those of the tables `among` that are missing or changed. A folder from before checksums were
    /// kept has only their sizes.
    pub fn damaged(&self, manifest: &Manifest, among: impl Fn(&str) -> bool) -> Vec<String> {
        let is_intact = |name: &str, size: u64| {
            let (path, stored) = (self.path.join(name), manifest.checksums.get(name));
            path.metadata().is_ok_and(|file| file.len() == size)
                && stored.is_none_or(|stored| checksum(&path).is_ok_and(|found| found == *stored))
        };
        let damaged =
            manifest.files.iter().filter(|(name, size)| among(name) && !is_intact(name, **size));
        damaged.map(|(name, _)| name.clone()).collect()
    }

    /// Refuses to go on if any of the tables `among` is damaged.
    pub fn verify(&self, manifest: &Manifest, among: impl Fn(&str) -> bool) -> Result<()> {
        let damaged = self.damaged(manifest, among);
        if damaged.is_empty() {
            return Ok(());
        }
        let error =
            format!("{} is damaged; missing or changed: {}", self.path.display(), list(&damaged));
        Err(Diagnostic::new(error).help(manifest.remedy(&damaged)).into())
    }
}

impl Manifest {
    /// Whether a file holds samples, which cannot be made again without running them.
    pub fn is_of_runs(file: &str) -> bool {
        ["runs.parquet", "series.parquet"].contains(&file)
    }

    /// What to do about these damaged tables.
    pub fn remedy(&self, damaged: &[String]) -> &'static str {
        if self.source_table.is_some() {
            "restore a copy, or give `sweep analyze` again with --force"
        } else if damaged.iter().any(|file| Self::is_of_runs(file)) {
            "restore a copy, or run the study again with --force"
        } else {
            "run the study again, which keeps the runs and makes only the analyses"
        }
    }
}
