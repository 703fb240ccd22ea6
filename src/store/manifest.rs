//! The two JSON files of a result folder: the plan of a run under way, and the manifest of a
//! finished one. A new field needs a default, so that older folders still open.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Stage;
use crate::status::Status;

/// Raised when an older release could no longer read a folder correctly.
pub const FORMAT_VERSION: u32 = 1;

/// How many failed samples are remembered by number.
const REMEMBERED_FAILURES: usize = 300;

/// Counts over samples. Those of two chunks add up to those of both.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub counts_by_status: BTreeMap<String, u64>,
    pub counts_by_method: BTreeMap<String, u64>,
    pub steps: u64,
    /// For each output, the samples in which its value does not exist though nothing failed.
    pub absent: BTreeMap<String, u64>,
    /// For each Hopf search, the samples that were unstable at the start of its range.
    pub unstable_at_start: BTreeMap<String, u64>,
    /// Some failed samples, spread evenly over all of them.
    pub some_failures: Vec<u64>,
    pub instruction_sets: BTreeSet<String>,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        for (own, more) in [
            (&mut self.counts_by_status, &other.counts_by_status),
            (&mut self.counts_by_method, &other.counts_by_method),
            (&mut self.absent, &other.absent),
            (&mut self.unstable_at_start, &other.unstable_at_start),
        ] {
            more.iter().for_each(|(key, count)| *own.entry(key.clone()).or_default() += count);
        }
        self.steps += other.steps;
        self.note_failures(other.some_failures.iter().copied());
        self.instruction_sets.extend(other.instruction_sets.iter().cloned());
    }

    pub fn note_failures(&mut self, samples: impl Iterator<Item = u64>) {
        self.some_failures.extend(samples);
        self.some_failures
            .sort_by_cached_key(|sample| xxhash_rust::xxh3::xxh3_64(&sample.to_le_bytes()));
        self.some_failures.truncate(REMEMBERED_FAILURES);
        self.some_failures.sort_unstable();
    }

    pub fn failed(&self) -> u64 {
        self.counts_by_status
            .iter()
            .filter(|(status, _)| {
                ![Status::Ok, Status::Excluded].iter().any(|own| own.code() == *status)
            })
            .map(|(_, count)| count)
            .sum()
    }

    pub fn count(&self, status: Status) -> u64 {
        self.counts_by_status.get(status.code()).copied().unwrap_or(0)
    }
}

/// In seconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timings {
    /// Summed over all threads and shards.
    pub evaluation: f64,
    pub merge: f64,
    pub analysis: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub program: String,
    pub program_version: String,
    pub format_version: u32,
    pub numerics_version: u32,
    /// Of everything that decides the runs. The analyses are no part of it.
    pub study_hash: String,
    /// The table that was analysed, if the runs were made elsewhere.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_table: Option<String>,
    pub seed: u64,
    pub samples: u64,
    pub chunk_rows: u64,
    pub instruction_set: String,
    #[serde(flatten)]
    pub tally: Tally,
    /// For each scalar output, the samples in which it exceeds 1: for R0, those in which infection spreads.
    #[serde(default)]
    pub above_one: BTreeMap<String, u64>,
    /// With `precision`: half the width of the widest 95% interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub widest_interval: Option<f64>,
    pub warnings: Vec<String>,
    pub timings: Timings,
    /// Each table, and its size in bytes.
    pub files: BTreeMap<String, u64>,
    /// Of each table. Folders of the first releases have none.
    #[serde(default)]
    pub checksums: BTreeMap<String, String>,
    /// The study with its model, and with every default and flag written out.
    pub study: Value,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub program: String,
    pub format_version: u32,
    /// Of the release that last took the run up. Each part names its own.
    #[serde(default = "first_version")]
    pub numerics_version: u32,
    pub study_hash: String,
    pub samples: u64,
    pub chunk_rows: u64,
    /// The N of the latest `--shard K/N`, by which missing work is named.
    pub shards: Option<u64>,
    /// The manifest of a finished run whose analyses are being redone.
    pub merged: Option<Box<Manifest>>,
    /// The smaller counts that the run has had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Stage>,
    /// The manifest of the first of those, if it was finished. Its tables stand in for its parts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept: Option<Box<Manifest>>,
    /// With `precision`: the hash of the study that has this round's count instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub round_hash: Option<String>,
    pub study: Value,
}

fn first_version() -> u32 {
    1
}

impl Plan {
    /// Whether its counts are such as a run can have.
    pub(super) fn is_possible(&self) -> bool {
        let rows = 1..=1 << 32;
        rows.contains(&self.samples)
            && rows.contains(&self.chunk_rows)
            && self.chunks() <= 1 << 24
            && self.shards != Some(0)
    }
}
