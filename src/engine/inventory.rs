//! Which parts of a run are there, and sound.
//!
//! No list of finished work is kept that could go stale. Each part's name holds its chunk and its
//! checksum, so what is left to do follows from the folder itself.

use std::path::Path;

use rayon::prelude::*;

use super::threads::on_threads;
use super::{NUMERICS_VERSION, Shard, default_threads};
use crate::error::Result;
use crate::input::Diagnostic;
use crate::store::{Folder, Manifest, Parts, Plan};
use crate::words::{counted, ranges};

/// The chunks that have no usable part, by reason.
#[derive(Debug, Default)]
pub struct Inventory {
    pub missing: Vec<u64>,
    pub damaged: Vec<u64>,
    pub outdated: Vec<u64>,
}

impl Inventory {
    /// Reads and verifies the parts of these chunks.
    pub fn take(parts: &Parts<'_>, chunks: &[u64], numerics_version: u32) -> Self {
        let chunks =
            &chunks[chunks.partition_point(|&chunk| chunk < parts.kept(numerics_version))..];
        let versions: Vec<Option<u32>> = chunks
            .par_iter()
            .map(|&chunk| Some(parts.read(chunk, numerics_version)?.numerics_version))
            .collect();
        let mut inventory = Self::default();
        for (&chunk, version) in chunks.iter().zip(versions) {
            match version {
                Some(version) if version == numerics_version => {}
                Some(_) => inventory.outdated.push(chunk),
                None if parts.has_file(chunk) => inventory.damaged.push(chunk),
                None => inventory.missing.push(chunk),
            }
        }
        inventory
    }

    pub fn of_run(folder: &Folder, plan: &Plan) -> Self {
        // After a dry run the folder is still finished, and its tables are yet to be kept.
        let is_in_place = |kept: &Manifest| {
            let found = folder.manifest().ok().flatten();
            kept.numerics_version == NUMERICS_VERSION
                && found.is_some_and(|found| found.study_hash == kept.study_hash)
        };
        let first = match (&plan.merged, &plan.kept) {
            (Some(_), _) => plan.chunks(),
            (None, Some(kept)) if is_in_place(kept) => plan.chunks_of_first_stage(),
            (None, _) => 0,
        };
        let chunks: Vec<u64> = (first..plan.chunks()).collect();
        Self::take(&Parts::list(folder, plan), &chunks, NUMERICS_VERSION)
    }

    pub fn to_compute(&self) -> Vec<u64> {
        let mut chunks = [&self.missing[..], &self.damaged, &self.outdated].concat();
        chunks.sort_unstable();
        chunks
    }

    /// The numbers of the shards, out of `count`, that have work left.
    pub fn shards(&self, count: u64) -> Vec<u64> {
        let numbers: std::collections::BTreeSet<u64> =
            self.to_compute().into_iter().map(|chunk| Shard::of(chunk, count).number).collect();
        numbers.into_iter().collect()
    }

    /// A phrase for each kind of part that is there but cannot be used.
    pub fn faults(&self) -> impl Iterator<Item = String> {
        let kinds = [
            (self.damaged.len(), "damaged"),
            (self.outdated.len(), "from another numerics version"),
        ];
        kinds.into_iter().filter(|&(count, _)| count > 0).map(|(count, kind)| {
            format!(
                "{} {} {kind}",
                counted(count as u64, "part"),
                if count == 1 { "is" } else { "are" }
            )
        })
    }

    /// What to do about the chunks that are left.
    pub fn advice(&self, plan: &Plan) -> String {
        match plan.shards {
            Some(count) => {
                let shards = self.shards(count);
                let (noun, which) = if let [only] = shards[..] {
                    ("shard", only.to_string())
                } else {
                    ("shards", "K".to_owned())
                };
                format!(
                    "rerun {noun} {} of {count}, with `--shard {which}/{count}` or by submitting again",
                    ranges(&shards).join(", ")
                )
            }
            None => "run the same `sweep run` command again".to_owned(),
        }
    }
}

/// The run that a folder holds.
pub(super) enum StoredRun {
    Finished(Box<Manifest>),
    Unfinished(Box<Plan>),
}

/// A stored run, with what has been checked of its files.
pub enum Progress {
    /// With the tables that have since been damaged.
    Finished(Box<Manifest>, Vec<String>),
    Unfinished(Box<Plan>, Inventory),
}

/// The run in a folder, finished or not.
pub(super) fn find(folder: &Folder) -> Result<Option<StoredRun>> {
    // The plan is read first: it goes only after the manifest has come.
    // And it is read again, since it comes before the manifest goes.
    match (folder.plan(), folder.manifest()?) {
        (_, Some(manifest)) => Ok(Some(StoredRun::Finished(Box::new(manifest)))),
        (Ok(None), None) => Ok(folder.plan()?.map(|plan| StoredRun::Unfinished(Box::new(plan)))),
        (plan, None) => Ok(plan?.map(|plan| StoredRun::Unfinished(Box::new(plan)))),
    }
}

pub(super) fn open(folder: &Folder) -> Result<StoredRun> {
    let error = || {
        Diagnostic::new(format!("{} holds no run of sweep", folder.path.display()))
            .help("give the result folder, such as `results/lhs_prcc`")
    };
    find(folder)?.ok_or_else(|| error().into())
}

pub fn inspect(path: &Path) -> Result<Progress> {
    let folder = Folder::new(path);
    Ok(match open(&folder)? {
        StoredRun::Finished(manifest) => {
            let damaged =
                on_threads(default_threads(), &(), || Ok(folder.damaged(&manifest, |_| true)))?;
            Progress::Finished(manifest, damaged)
        }
        StoredRun::Unfinished(plan) => {
            let take = || Ok(Inventory::of_run(&folder, &plan));
            let inventory = on_threads(default_threads(), &(), take)?;
            Progress::Unfinished(plan, inventory)
        }
    })
}
