//! What a run needs of memory and disk, and how the analyses share out the memory that there is.
//!
//! Columns and their ranks go to the disk when memory is short, so the estimate is the lesser of what
//! they would take and what they are given. Only what must be in memory can make a run impossible.

use std::path::Path;

use super::resources::{self, free_space, memory_limit};
use crate::analysis::{self, Footprint};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::sensitivity::Ranked;
use crate::store::Room;
use crate::study::Study;
use crate::words::bytes;

/// The analyses keep within this, however much the machine has.
const MOST_MEMORY: f64 = 2e9;
/// The program itself, with its buffers.
const BASE_MEMORY: f64 = 4.5e7;
/// No run that needs less than this is refused.
const ALWAYS_TRIED: f64 = 1e8;
/// The numbers in one chunk, which bounds a thread's memory.
const MOST_NUMBERS: u64 = 1 << 21;
/// About this many chunks: enough to balance threads and shards, and to lose little to a kill.
const CHUNKS: u64 = 128;
const FEWEST_ROWS: u64 = 64;
/// A part's file costs as much as 3% of this many multiply-adds. Cheap samples go into longer chunks, of
/// which there are still so many, and which stay too small to count in the estimates.
const LEAST_WORK: f64 = 1e9;
const FEWEST_CHUNKS: u64 = 16;
const SMALL_CHUNK_NUMBERS: u64 = 1 << 17;
/// Files are no burden on a run of fewer rows.
const MANY_ROWS: u64 = 1 << 14;
/// Columns are loaded in batches of this many bytes, or one at a time if they are longer.
const BATCH_BYTES: f64 = 2e8;
/// Each batch of a series reads all of it, so it has at least this many times.
const FEWEST_TIMES: usize = 16;
/// A column longer than this is summarized from its file, if nothing else needs it.
pub const LONGEST_LOADED: u64 = 1 << 22;
/// Parts that wait for an earlier one may take this much memory. The rest are read back at the end.
pub const MOST_WAITING: usize = 64 << 20;

/// Measured bytes: for a number of a chunk that is being computed and encoded; for a column, compiled
/// and in the metadata of parts; for a row of an analysis's table, as it is made and then reported.
const PER_NUMBER: f64 = 20.0;
const PER_COLUMN: f64 = 8_000.0;
const PER_TABLE_ROW: f64 = 450.0;

/// The analyses' shares of the memory.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    columns: f64,
    working: f64,
    /// How many scalar columns are loaded at once, and how many times of a series.
    pub batch_lengths: [usize; 2],
}

impl Budget {
    /// A quarter of what is free is left to the allocator, which does not give all back at once.
    fn within(limit: f64, held: f64, rows: u64) -> Self {
        let free = (0.9 * limit.min(MOST_MEMORY) - held).max(0.0);
        let batch = (BATCH_BYTES.min(0.15 * free) / (8 * rows.max(1)) as f64).max(1.0) as usize;
        let batch_lengths = [batch, batch.max(FEWEST_TIMES)];
        Self { columns: 0.6 * free, working: 0.15 * free, batch_lengths }
    }

    /// In this process, which holds so many bytes besides.
    pub fn here(held: f64, rows: u64, threads: usize) -> Self {
        let limit = resources::memory_for_data(threads);
        Self::within(limit.unwrap_or(MOST_MEMORY), BASE_MEMORY + held, rows)
    }

    pub fn room(self, folder: &Path) -> Room {
        Room::new(folder, self.columns as usize, self.working as usize)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Needs {
    rows: u64,
    numbers_per_row: u64,
    /// The bytes of the finished tables. The parts take as many again until the run is finished.
    pub disk: f64,
    inputs: usize,
    /// The scalar outputs that are loaded, and the times of a series.
    loaded: [usize; 2],
    /// Of all analyses together.
    footprint: Footprint,
    /// What the columns take throughout, however short.
    of_columns: f64,
}

impl Needs {
    pub fn of(study: &Study) -> Self {
        let (rows, inputs) = (study.design.rows(), study.design.inputs.len());
        let series = study.outputs.iter().filter(|output| output.is_series()).count();
        let points = if series > 0 { study.time.map_or(0, |time| time.points) } else { 0 };
        let scalar_outputs = study.outputs.len() - series;
        let scalars = 1 + inputs + study.questions.calibrated.len() + scalar_outputs;
        let mut all = Footprint::of_table(scalar_outputs + series * points);
        for (_, analysis) in analysis::of_samples(study) {
            let own = analysis.footprint(rows, inputs);
            let covered = study.outputs.iter().filter(|y| analysis.outputs().covers(&y.name.text));
            let quantities: usize = covered.map(|y| if y.is_series() { points } else { 1 }).sum();
            all = Footprint {
                table_rows: all.table_rows + quantities * own.table_rows,
                spooled_per_row: all.spooled_per_row + own.spooled_per_row,
                ranks: all.ranks || own.ranks,
                held: all.held + own.held,
                per_thread: all.per_thread.max(own.per_thread),
            };
        }
        let is_streamed = rows > LONGEST_LOADED && analysis::of_samples(study).next().is_none();
        Self {
            rows,
            numbers_per_row: (scalars + 2 + (series + 2) * points) as u64,
            disk: rows as f64 * (8 * scalars + 1 + (8 * series + 2) * points) as f64,
            inputs,
            loaded: [if is_streamed { 0 } else { scalar_outputs }, points],
            footprint: all,
            of_columns: PER_COLUMN * (scalars + series) as f64,
        }
    }

    pub fn most_chunk_rows(self) -> u64 {
        1 << (MOST_NUMBERS / self.numbers_per_row).max(1).ilog2()
    }

    pub fn chunk_rows(self) -> u64 {
        self.rows.div_ceil(CHUNKS).next_power_of_two().max(FEWEST_ROWS).min(self.most_chunk_rows())
    }

    pub fn chunks(self) -> u64 {
        self.rows.div_ceil(self.chunk_rows())
    }

    /// As [`chunk_rows`](Self::chunk_rows), or more if the `work` in a sample is known to be little.
    pub fn chunk_rows_at(self, work: Option<f64>) -> u64 {
        let cheap =
            work.filter(|_| self.rows >= MANY_ROWS).map_or(0, |work| (LEAST_WORK / work) as u64);
        let most = (self.rows / FEWEST_CHUNKS).min(SMALL_CHUNK_NUMBERS / self.numbers_per_row);
        self.chunk_rows().max(1 << cheap.min(most).max(1).ilog2())
    }

    /// What the analyses must have in memory throughout, besides the program.
    pub fn held(self) -> f64 {
        let tables = PER_TABLE_ROW * self.footprint.table_rows as f64;
        // Each of two readers of a table knows where each column of each row group is.
        let places = 8.0 * self.chunks() as f64 / PER_COLUMN;
        self.of_columns * (1.0 + places) + tables + self.footprint.held as f64
    }

    fn per_chunk(self) -> f64 {
        PER_NUMBER * (self.chunk_rows().min(self.rows) * self.numbers_per_row) as f64
    }

    /// What one thread of the analyses takes, if the columns are on the disk or if they are not.
    fn per_thread(self, on_disk: bool) -> f64 {
        let sorting = if on_disk && self.footprint.ranks { Ranked::needs(self.rows).1 } else { 0 };
        sorting.max(self.footprint.per_thread) as f64
    }

    /// The most that the columns take at one moment, if each one that is being ranked takes so many
    /// bytes for a row.
    fn spooled(self, budget: Budget, threads: usize, sorting: usize) -> f64 {
        let [scalars, times] = [0, 1].map(|kind| self.loaded[kind].min(budget.batch_lengths[kind]));
        let inputs = self.inputs.min(budget.batch_lengths[0]).min(threads);
        let batch = scalars.max(times);
        let per_row = match self.footprint.ranks {
            true => (8 * batch + sorting * batch.min(threads)).max((8 + sorting) * inputs),
            false => 8 * batch,
        };
        self.rows as f64 * (per_row + self.footprint.spooled_per_row) as f64
    }

    /// The memory of the analyses under a limit, and the length of their scratch file.
    fn of_analyses(self, limit: f64, threads: usize) -> (f64, f64) {
        let held = BASE_MEMORY + self.held();
        let budget = Budget::within(limit, held, self.rows);
        let wanted = self.spooled(budget, threads, Ranked::needs(self.rows).0);
        let on_disk = wanted > budget.columns;
        let each = self.per_thread(on_disk);
        let working = (each * threads as f64).min(budget.working).max(each);
        let scratch = if on_disk { self.spooled(budget, threads, Ranked::ON_DISK) } else { 0.0 };
        (held + wanted.min(budget.columns) + working, scratch)
    }

    /// The peak of a merge that is given all the memory that it can use.
    pub fn of_merge(self, threads: usize) -> f64 {
        let joining = BASE_MEMORY + self.of_columns + self.per_chunk();
        self.of_analyses(MOST_MEMORY, threads).0.max(joining)
    }

    /// The peak of a whole run in this process.
    pub fn memory(self, threads: usize) -> f64 {
        let chunks = self.chunks() as usize;
        let computing = self.per_chunk() * self.workers(threads).min(chunks) as f64;
        let limit = resources::memory_for_data(threads).unwrap_or(MOST_MEMORY);
        self.of_analyses(limit, threads).0.max(BASE_MEMORY + self.of_columns + computing)
    }

    /// The length of the scratch file in this process.
    pub fn scratch(self, threads: usize) -> f64 {
        self.of_analyses(resources::memory_for_data(threads).unwrap_or(MOST_MEMORY), threads).1
    }

    /// How many of the threads have the memory for a chunk each.
    pub fn workers(self, threads: usize) -> usize {
        let waiting = (MOST_WAITING as f64).min(self.disk);
        let free = |limit: f64| 0.7 * limit - BASE_MEMORY - self.of_columns - waiting;
        let fitting = |limit: f64| (free(limit) / self.per_chunk()) as usize;
        memory_limit().map_or(threads, fitting).clamp(1, threads)
    }

    pub fn check_memory(self) -> Result<()> {
        let least = self.of_analyses(0.0, 1).0;
        let Some(limit) = memory_limit().filter(|&limit| least > limit.max(ALWAYS_TRIED)) else {
            return Ok(());
        };
        let [least, limit] = [least, limit].map(bytes);
        let error =
            format!("the analyses need about {least} of memory, and this process may use {limit}");
        let help = "analyse fewer `outputs`, inputs or series points, or use fewer samples; or run with --shard, and `sweep merge` where there is more memory";
        Err(Error::failed(Diagnostic::new(error).help(help)))
    }

    /// `done` is the share of the parts that is there already.
    pub fn check_disk(self, folder: &Path, done: f64) -> Result<()> {
        let needed = self.disk * (2.0 - done) + self.scratch(resources::default_threads());
        match free_space(folder).filter(|&free| needed > free) {
            Some(free) => Err(Error::failed(
                Diagnostic::new(format!("this run needs about {} on the disk of {}, which has {} free", bytes(needed), folder.display(), bytes(free)))
                    .help("free some space, choose another folder with --out, or use fewer samples or series points"),
            )),
            None => Ok(()),
        }
    }
}
