//! The chunks of a plan, whose count of samples may have been raised.
//!
//! Each count that a run has had is a *stage*. A stage adds the rows beyond the one before it, in the
//! chunks and under the name that a run of its own count would give them. So raising the count leaves
//! every part as valid as it was. Chunks are numbered through all stages.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Plan;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stage {
    /// What its parts are named by.
    pub hash: String,
    pub samples: u64,
    pub chunk_rows: u64,
}

/// The rows that a stage adds.
struct Stretch<'a> {
    hash: &'a str,
    rows: Range<u64>,
    chunk_rows: u64,
}

impl Stretch<'_> {
    fn chunks(&self) -> u64 {
        match self.rows.is_empty() {
            true => 0,
            false => self.rows.end.div_ceil(self.chunk_rows) - self.rows.start / self.chunk_rows,
        }
    }
}

#[derive(Default)]
pub(super) struct Chunk<'a> {
    pub hash: &'a str,
    /// Within its stage.
    pub number: u64,
    pub rows: Range<u64>,
}

impl Plan {
    /// The hash that the tables carry.
    pub fn table_hash(&self) -> &str {
        self.round_hash.as_ref().unwrap_or(&self.study_hash)
    }

    /// The earlier stages, and the present one.
    pub fn stages(&self) -> Vec<Stage> {
        let Self { samples, chunk_rows, .. } = *self;
        let last = Stage { hash: self.table_hash().to_owned(), samples, chunk_rows };
        self.earlier.iter().cloned().chain([last]).collect()
    }

    fn stretches(&self) -> impl Iterator<Item = Stretch<'_>> {
        let earlier =
            self.earlier.iter().map(|stage| (&*stage.hash, stage.samples, stage.chunk_rows));
        let all = earlier.chain([(self.table_hash(), self.samples, self.chunk_rows)]);
        all.scan(0, |done, (hash, samples, chunk_rows)| {
            let end = samples.clamp(*done, self.samples);
            let rows = std::mem::replace(done, end)..end;
            Some(Stretch { hash, rows, chunk_rows: chunk_rows.max(1) })
        })
    }

    pub fn chunks(&self) -> u64 {
        self.stretches().map(|stretch| stretch.chunks()).sum()
    }

    pub fn chunks_of_first_stage(&self) -> u64 {
        self.stretches().next().map_or(0, |first| first.chunks())
    }

    pub(super) fn chunk(&self, mut chunk: u64) -> Chunk<'_> {
        for stretch in self.stretches() {
            if let Some(later) = chunk.checked_sub(stretch.chunks()) {
                chunk = later;
                continue;
            }
            let Stretch { hash, rows, chunk_rows } = stretch;
            let number = rows.start / chunk_rows + chunk;
            let start = number * chunk_rows;
            let rows = rows.start.max(start)..rows.end.min(start.saturating_add(chunk_rows));
            return Chunk { hash, number, rows };
        }
        Chunk::default()
    }

    pub fn rows_of(&self, chunk: u64) -> Range<u64> {
        self.chunk(chunk).rows
    }
}
