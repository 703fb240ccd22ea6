//! Joins parts, in order, into `runs.parquet` and `series.parquet`.

use std::collections::BTreeMap;
use std::time::Instant;

use super::needs::MOST_WAITING;
use super::{Inventory, NUMERICS_VERSION, former_atol};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::store::{FORMAT_VERSION, Folder, Joiner, Manifest, Part, Parts, Plan, Tally, Timings};
use crate::study::Study;
use crate::words::counted;

pub struct Merger<'a> {
    folder: &'a Folder,
    plan: &'a Plan,
    numerics_version: u32,
    next: u64,
    waiting: BTreeMap<u64, Part>,
    joiners: [Option<Joiner>; 2],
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
            warnings: Vec::new(),
            timings: Timings::default(),
            files: BTreeMap::new(),
            checksums: BTreeMap::new(),
            study: study.resolved(),
        }
    }
}

impl<'a> Merger<'a> {
    pub fn new(folder: &'a Folder, plan: &'a Plan, numerics_version: u32) -> Self {
        let (waiting, joiners, tally, timings) = Default::default();
        Self { folder, plan, numerics_version, next: 0, waiting, joiners, tally, timings }
    }

    /// Parts of an older numerics version can be merged, as long as all have the same, and it is
    /// known which study they are of.
    pub fn for_any_version(folder: &'a Folder, plan: &'a Plan) -> Self {
        let version = Parts::list(folder, plan)
            .read(0, NUMERICS_VERSION)
            .map(|first| first.numerics_version)
            .filter(|&version| !former_atol::is_ambiguous(version, &plan.study));
        Self::new(folder, plan, version.unwrap_or(NUMERICS_VERSION))
    }

    /// Takes a part, which may come before its turn.
    pub fn offer(&mut self, chunk: u64, part: Part) -> Result<()> {
        let size = part.runs.len() + part.series.as_ref().map_or(0, |series| series.len());
        if chunk == self.next || (self.waiting.len() + 1) * size <= MOST_WAITING {
            self.waiting.insert(chunk, part);
        }
        let started = Instant::now();
        while let Some(part) = self.waiting.remove(&self.next) {
            for ((table, bytes), slot) in ["runs", "series"]
                .into_iter()
                .zip([Some(part.runs), part.series])
                .zip(&mut self.joiners)
            {
                let Some(bytes) = bytes else { continue };
                match slot {
                    Some(joiner) => joiner,
                    None => slot.insert(Joiner::new(
                        &self.folder.table_path(table),
                        &self.plan.study_hash,
                    )?),
                }
                .append(bytes)?;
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

    /// Reads the parts that have not been offered, and gives the tables their names.
    pub fn finish(mut self, study: &Study) -> Result<Manifest> {
        let parts = Parts::list(self.folder, self.plan);
        if !(self.next..self.plan.chunks()).all(|chunk| parts.has_file(chunk)) {
            return Err(self.incomplete());
        }
        while self.next < self.plan.chunks() {
            let part = parts
                .read(self.next, self.numerics_version)
                .filter(|part| part.numerics_version == self.numerics_version);
            let part = part.ok_or_else(|| self.incomplete())?;
            self.offer(self.next, part)?;
        }
        self.joiners.into_iter().flatten().try_for_each(|joiner| joiner.finish())?;
        Ok(Manifest {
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
            ..Manifest::new(study, self.plan.samples)
        })
    }
}
