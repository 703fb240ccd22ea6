//! Joins parts, in order, into `runs.parquet` and `series.parquet`.

use std::collections::BTreeMap;
use std::time::Instant;

use super::analyses::RUN_TABLES;
use super::needs::MOST_WAITING;
use super::{Inventory, NUMERICS_VERSION, former_atol};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::store::{
    FORMAT_VERSION, Folder, Manifest, ParquetFile, Part, Parts, Plan, Regrouper, Tally, Timings,
    Unnamed,
};
use crate::study::Study;
use crate::words::counted;

pub struct Merger<'a> {
    study: &'a Study,
    folder: &'a Folder,
    plan: &'a Plan,
    numerics_version: u32,
    next: u64,
    waiting: BTreeMap<u64, Part>,
    joiners: [Option<Regrouper>; 2],
    tally: Tally,
    timings: Timings,
}

impl Manifest {
    pub(super) fn new(study: &Study, samples: u64) -> Self {
        Self {
            program: "sweep".to_owned(),
            program_version: env!("CARGO_PKG_VERSION").to_owned(),
            format_version: FORMAT_VERSION,
            numerics_version: NUMERICS_VERSION,
            study_hash: study.hash(),
            source_table: None,
            seed: study.design.seed,
            samples,
            chunk_rows: samples,
            instruction_set: String::new(),
            tally: Tally::default(),
            above_one: BTreeMap::new(),
            widest_interval: None,
            warnings: Vec::new(),
            timings: Timings::default(),
            files: BTreeMap::new(),
            checksums: BTreeMap::new(),
            study: study.resolved(),
        }
    }
}

impl<'a> Merger<'a> {
    pub fn new(
        study: &'a Study,
        folder: &'a Folder,
        plan: &'a Plan,
        numerics_version: u32,
    ) -> Self {
        let (waiting, joiners, tally, timings) = Default::default();
        Self { study, folder, plan, numerics_version, next: 0, waiting, joiners, tally, timings }
    }

    /// Parts of an older numerics version can be merged, as long as all have the same, and it is
    /// known which study they are of.
    pub fn for_any_version(study: &'a Study, folder: &'a Folder, plan: &'a Plan) -> Self {
        let version = Parts::list(folder, plan)
            .read(plan.chunks().saturating_sub(1), NUMERICS_VERSION)
            .map(|last| last.numerics_version)
            .filter(|&version| !former_atol::is_ambiguous(version, &plan.study));
        Self::new(study, folder, plan, version.unwrap_or(NUMERICS_VERSION))
    }

    /// The writer of one of the [`RUN_TABLES`], and that table's rows for each sample.
    fn joiner(&mut self, table: usize) -> Result<(&mut Regrouper, u64)> {
        let lines = self.study.time.filter(|_| table > 0).map_or(1, |time| time.points as u64);
        let (plan, path) = (self.plan, self.folder.table_path(RUN_TABLES[table]));
        let [rows, group] = [plan.samples, plan.chunk_rows].map(|rows| rows.saturating_mul(lines));
        let joiner = match self.joiners[table].take() {
            Some(joiner) => joiner,
            None => Regrouper::new(&path, plan.table_hash(), rows, group)?,
        };
        Ok((self.joiners[table].insert(joiner), lines))
    }

    /// Starts with the tables that are kept from before the run was extended, if there are any.
    pub fn begin(&mut self) -> Result<()> {
        let Some(manifest) = self.plan.kept.as_ref().filter(|_| self.next == 0) else {
            return Ok(());
        };
        self.next = Parts::list(self.folder, self.plan).kept(self.numerics_version);
        if self.next == 0 {
            return Ok(());
        }
        let (started, kept) = (Instant::now(), self.folder.kept(manifest));
        for (table, name) in RUN_TABLES.into_iter().enumerate() {
            if manifest.files.contains_key(&format!("{name}.parquet")) {
                let (file, (joiner, _)) =
                    (ParquetFile::open(&kept.table_path(name))?, self.joiner(table)?);
                file.tables().try_for_each(|rows| joiner.append(rows?))?;
            }
        }
        self.tally.add(&manifest.tally);
        self.timings.evaluation += manifest.timings.evaluation;
        self.timings.merge += started.elapsed().as_secs_f64();
        Ok(())
    }

    /// Takes a part, which may come before its turn.
    pub fn offer(&mut self, chunk: u64, part: Part) -> Result<()> {
        let size = part.runs.len() + part.series.as_ref().map_or(0, |series| series.len());
        if chunk == self.next || (self.waiting.len() + 1) * size <= MOST_WAITING {
            self.waiting.insert(chunk, part);
        }
        let started = Instant::now();
        while let Some(part) = self.waiting.remove(&self.next) {
            let samples = self.plan.rows_of(self.next).count() as u64;
            for (table, bytes) in [part.runs].into_iter().chain(part.series).enumerate() {
                let (joiner, lines) = self.joiner(table)?;
                joiner.append_part(bytes, samples * lines)?;
            }
            self.tally.add(&part.tally);
            self.timings.evaluation += part.seconds;
            self.next += 1;
        }
        self.timings.merge += started.elapsed().as_secs_f64();
        Ok(())
    }

    fn incomplete(&self) -> Error {
        let inventory = Inventory::of_run(self.folder, self.plan);
        let missing = (!inventory.missing.is_empty()).then(|| {
            format!(
                "{} of {} missing",
                inventory.missing.len(),
                counted(self.plan.chunks(), "part")
            )
        });
        let faults: Vec<String> = missing.into_iter().chain(inventory.faults()).collect();
        let error = Diagnostic::new(format!(
            "{} cannot be merged yet: {}",
            self.folder.path.display(),
            faults.join("; ")
        ));
        Error::failed(error.help(inventory.advice(self.plan)))
    }

    /// Reads the parts that have not been offered, and gives the tables, which have no names yet.
    pub fn finish(mut self) -> Result<(Manifest, Vec<Unnamed>)> {
        let parts = Parts::list(self.folder, self.plan);
        let first = self.next.max(parts.kept(self.numerics_version));
        if !(first..self.plan.chunks()).all(|chunk| parts.has_file(chunk)) {
            return Err(self.incomplete());
        }
        self.begin()?;
        while self.next < self.plan.chunks() {
            let part = parts
                .read(self.next, self.numerics_version)
                .filter(|part| part.numerics_version == self.numerics_version);
            let part = part.ok_or_else(|| self.incomplete())?;
            self.offer(self.next, part)?;
        }
        let tables =
            self.joiners.into_iter().flatten().map(Regrouper::close).collect::<Result<_>>()?;
        let manifest = Manifest {
            numerics_version: self.numerics_version,
            chunk_rows: self.plan.chunk_rows,
            instruction_set: self
                .tally
                .instruction_sets
                .iter()
                .cloned()
                .collect::<Vec<_>>()
                .join(", "),
            tally: self.tally,
            timings: self.timings,
            ..Manifest::new(self.study, self.plan.samples)
        };
        Ok((manifest, tables))
    }
}
