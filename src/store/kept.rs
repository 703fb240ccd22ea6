//! The samples of a finished run, kept while it is extended.
//!
//! They get a second name under `parts/`, which costs no space. So they outlast the moment at which the
//! longer tables take their place, and go only with the parts, once the new manifest is there.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::folder::{names_in, remove};
use super::{Folder, Manifest, write_atomically};
use crate::error::Result;

const PREFIX: &str = "kept-";

fn tables_of_runs(manifest: &Manifest) -> impl Iterator<Item = (&String, &u64)> {
    manifest.files.iter().filter(|(name, _)| Manifest::is_of_runs(name))
}

/// Another process may be doing the same. Where there are no hard links, the file is copied.
fn link(from: &Path, to: &Path) -> Result<()> {
    let folder = to.parent().unwrap_or(to);
    match fs::create_dir_all(folder).and_then(|()| fs::hard_link(from, to)) {
        Err(cause) if cause.kind() != ErrorKind::AlreadyExists => {
            write_atomically(to, |file| io::copy(&mut File::open(from)?, file).map(drop))
        }
        _ => Ok(()),
    }
}

impl Folder {
    /// Where the samples of this manifest are kept.
    pub fn kept(&self, manifest: &Manifest) -> Self {
        let hash = manifest.study_hash.chars().filter(char::is_ascii_hexdigit).take(8);
        Self { path: self.path.join("parts").join(PREFIX.to_owned() + &String::from_iter(hash)) }
    }

    /// The manifest is kept too, in case the plan that holds it is damaged.
    pub fn keep(&self, manifest: &Manifest) -> Result<()> {
        let kept = self.kept(manifest);
        tables_of_runs(manifest)
            .try_for_each(|(name, _)| link(&self.path.join(name), &kept.path.join(name)))?;
        kept.restore_manifest(manifest)
    }

    /// Brings back the run that was being extended, in a folder that has lost its plan.
    pub fn recover(&self) -> Result<()> {
        match self.all_kept().find_map(|kept| kept.manifest().ok().flatten()) {
            Some(manifest) => self.restore(&manifest).map(drop),
            None => Ok(()),
        }
    }

    fn all_kept(&self) -> impl Iterator<Item = Self> {
        let parts = self.path.join("parts");
        let names = names_in(&parts).into_iter().filter(|name| name.starts_with(PREFIX));
        names.map(move |name| Self { path: parts.join(name) })
    }

    /// Whether the kept tables are there. Only their sizes are looked at, since every shard asks.
    pub fn has_kept(&self, manifest: &Manifest) -> bool {
        let kept = self.kept(manifest);
        let is_there = |(name, size): (&String, &u64)| {
            kept.path.join(name).metadata().is_ok_and(|file| file.len() == *size)
        };
        tables_of_runs(manifest).next().is_some() && tables_of_runs(manifest).all(is_there)
    }

    /// Removes kept tables that fail their checksums, so that their rows count as missing. Gives their names.
    pub fn discard_damaged_kept(&self, manifest: &Manifest) -> Result<Vec<String>> {
        let kept = self.kept(manifest);
        let mut damaged = kept.damaged(manifest, Manifest::is_of_runs);
        damaged.retain(|name| kept.path.join(name).exists());
        damaged.iter().try_for_each(|name| remove(&kept.path.join(name)))?;
        Ok(damaged)
    }

    /// Makes this the folder of the kept run again, unless its samples are lost. Says whether it did.
    pub fn restore(&self, manifest: &Manifest) -> Result<bool> {
        let (kept, replaced) = (self.kept(manifest), self.damaged(manifest, Manifest::is_of_runs));
        if !kept.damaged(manifest, |name| replaced.iter().any(|own| own == name)).is_empty() {
            return Ok(false);
        }
        for name in &replaced {
            remove(&self.path.join(name))?;
            link(&kept.path.join(name), &self.path.join(name))?;
        }
        self.restore_manifest(manifest).map(|()| true)
    }

    pub(super) fn remove_kept(&self) -> Result<()> {
        for kept in self.all_kept() {
            kept.remove_manifest()?;
            ["runs", "series"].iter().try_for_each(|table| remove(&kept.table_path(table)))?;
            kept.remove_temporaries(std::time::Duration::ZERO);
            let _ = fs::remove_dir(kept.path);
        }
        Ok(())
    }
}
