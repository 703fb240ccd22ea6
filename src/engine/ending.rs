//! The end of a run whose parts are all there: the merge, the analyses, the audit and the manifest.
//!
//! The merged tables get their names only after the analyses. So a round of `precision` that is not the
//! last never shows, and a run that is being extended has its old tables until the new ones are done.

use std::path::Path;
use std::time::Instant;

use super::analyses::{self, RUN_TABLES};
use super::merge::Merger;
use super::rounds::Standing;
use super::{Inventory, Job, Listener, audit, warnings};
use crate::analysis::Stored;
use crate::error::Result;
use crate::input::Diagnostic;
use crate::store::{Folder, Manifest, ParquetFile, Plan, Unnamed};
use crate::study::Output;

/// Runs in shards, and those that took this many seconds, are forced to the disk before their parts go,
/// in case the power fails. For shorter ones that would take longer than running them again.
const WORTH_SYNCING: f64 = 60.0;

pub enum Ending {
    Finished(Box<Manifest>),
    /// The plan that the folder now holds, and what to tell a user who computes it in shards.
    NextRound(Box<Plan>, Diagnostic),
}

fn open(job: &Job<'_>, folder: &Folder, unnamed: &[Unnamed]) -> Result<Stored> {
    let open = |table: usize| {
        let named = folder.table_path(RUN_TABLES[table]);
        ParquetFile::open(unnamed.get(table).map_or::<&Path, _>(&named, |file| &file.temporary))
    };
    let series = job.study.outputs.iter().any(Output::is_series).then(|| open(1)).transpose()?;
    Ok(Stored { runs: open(0)?, series })
}

fn next_round(job: &Job<'_>, folder: &Folder, plan: &Plan, last: &Standing<'_>) -> Result<Ending> {
    let (earlier, kept) = (plan.stages(), plan.kept.clone());
    let next = Plan { earlier, kept, ..job.plan_from(plan.samples + 1, plan.shards) };
    folder.replace_plan(&next)?;
    let new =
        Inventory { missing: (plan.chunks()..next.chunks()).collect(), ..Inventory::default() };
    let what_to_do = last.next_round(&next, new.advice(&next));
    Ok(Ending::NextRound(Box::new(next), what_to_do))
}

pub fn complete(
    job: &Job<'_>,
    folder: &Folder,
    plan: &Plan,
    merger: Merger<'_>,
    listener: &dyn Listener,
) -> Result<Ending> {
    let (mut manifest, unnamed) = match &plan.merged {
        Some(manifest) => {
            folder.verify(manifest, Manifest::is_of_runs)?;
            (Manifest { warnings: Vec::new(), ..manifest.as_ref().clone() }, Vec::new())
        }
        None => merger.finish()?,
    };
    if manifest.samples > 5_000_000 {
        listener.note("Analysing…");
    }
    let (started, round) = (Instant::now(), job.study.round(plan.samples));
    let stored = open(job, folder, &unnamed)?;
    let mut tables = analyses::of_runs(&round, job.isa, (&stored, folder), &mut manifest)?;
    let of_analyses = std::mem::take(&mut manifest.warnings);
    let mut recompiled = None;
    if let Some(standing) = Standing::of(job.study, plan.samples, &tables) {
        listener.note(&standing.progress());
        if standing.calls_for_more() && plan.merged.is_none() {
            return next_round(job, folder, plan, &standing);
        }
        standing.record(&mut manifest);
        // The audit and the analyses of the model go by the study's count.
        recompiled = Some(Job::new(&round, job.isa)?);
    }
    let job = recompiled.as_ref().unwrap_or(job);
    manifest.study = plan.study.clone();
    manifest.warnings.extend(job.warnings().cloned());
    manifest.warnings.extend(warnings::of_tally(&manifest.tally, manifest.samples));
    tables.extend(audit::of_runs(job, &stored, &mut manifest)?.map(|table| ("accuracy", table)));
    manifest.warnings.extend(of_analyses);
    tables.extend(job.tasks.iter().flat_map(|task| task(job.isa, &mut manifest.warnings)));
    warnings::condense(&mut manifest.warnings);

    unnamed.into_iter().try_for_each(Unnamed::name)?;
    analyses::write(folder, tables, plan.table_hash(), &mut manifest)?;
    manifest.timings.analysis = started.elapsed().as_secs_f64();
    let earlier = plan.merged.iter().chain(&plan.kept).flat_map(|earlier| earlier.files.keys());
    for file in earlier.filter(|file| !manifest.files.contains_key(*file)) {
        listener.warn(&format!(
            "the study no longer asks for `{file}`, so it was removed; asking again brings it back"
        ));
    }
    let durable = plan.shards.is_some() || manifest.timings.evaluation > WORTH_SYNCING;
    folder.write_manifest(&mut manifest, durable)?;
    Ok(Ending::Finished(Box::new(manifest)))
}
