//! Claims a result folder for a run.
//!
//! The folder may be empty, hold an unfinished run to resume, a finished one whose analyses may have
//! changed, one to [extend](super::growth), or another study's results, which only `--force` replaces.
//! Nothing is locked, and several processes may claim one folder at once, so the order of reading and
//! writing matters throughout.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;

use super::analyses::table_names;
use super::inventory::{self, StoredRun};
use super::{Job, Listener, NUMERICS_VERSION, Shard, former_atol, growth};
use crate::analysis::FORMAT;
use crate::error::Result;
use crate::input::{Diagnostic, list};
use crate::sampling::methods::FromFile;
use crate::store::{Folder, Manifest, Parts, Plan};
use crate::study::Study;

/// A temporary file from another node that nobody has touched for this long belongs to a dead process.
/// A merge writes to its own only as chunks finish, and a job may be suspended for hours.
const ABANDONED: Duration = Duration::from_secs(24 * 3600);

/// What a process means to do in a folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Whole,
    Shard(Shard),
    Submitter { shards: u64, dry_run: bool },
}

impl Role {
    pub(super) fn shards(self) -> Option<u64> {
        match self {
            Self::Whole => None,
            Self::Shard(Shard { count: shards, .. }) | Self::Submitter { shards, .. } => {
                Some(shards)
            }
        }
    }

    pub(super) fn is_dry_run(self) -> bool {
        matches!(self, Self::Submitter { dry_run: true, .. })
    }
}

impl StoredRun {
    /// Its study's hash, the study itself, and its rows.
    fn identity(&self) -> (&str, &Value, u64) {
        match self {
            Self::Finished(manifest) => (&manifest.study_hash, &manifest.study, manifest.samples),
            Self::Unfinished(plan) => (&plan.study_hash, &plan.study, plan.samples),
        }
    }

    pub(super) fn study(&self) -> &Value {
        self.identity().1
    }

    /// The hash and the resolved form that a study would have in this run's folder.
    fn as_stored(&self, study: &Study) -> (String, Value) {
        match self.has_ambiguous_atol() {
            true => former_atol::as_stored(study),
            false => (study.hash(), study.resolved()),
        }
    }

    pub(super) fn is_of(&self, study: &Study) -> bool {
        self.identity().0 == self.as_stored(study).0
    }

    /// The manifest of the runs if they are finished, though their analyses may not be.
    pub(super) fn runs(&self) -> Option<&Manifest> {
        match self {
            Self::Finished(manifest) => Some(manifest),
            Self::Unfinished(plan) => plan.merged.as_deref(),
        }
    }

    fn has_ambiguous_atol(&self) -> bool {
        let (version, study) = match self {
            Self::Finished(manifest) => (manifest.numerics_version, &manifest.study),
            Self::Unfinished(plan) => (plan.numerics_version, &plan.study),
        };
        former_atol::is_ambiguous(self.runs().map_or(version, |runs| runs.numerics_version), study)
    }
}

/// Files of the user's own under the names of results are never touched, even with `--force`.
pub fn refuse_foreign_files(folder: &Folder) -> Result<()> {
    if folder.path.exists() && !folder.path.is_dir() {
        return Err(Diagnostic::new(format!("{} is a file, not a folder", folder.path.display()))
            .help("choose another folder with --out")
            .into());
    }
    let foreign: Vec<String> = folder
        .result_files(&table_names())
        .into_iter()
        .filter(|name| !folder.owns(name) && folder.path.join(name).exists())
        .collect();
    if foreign.is_empty() {
        return Ok(());
    }
    let error = Diagnostic::new(format!(
        "{} holds {}, which sweep did not write or cannot recognise",
        folder.path.display(),
        list(foreign)
    ));
    Err(error.help("move that away, or choose another folder with --out; --force removes only what sweep wrote").into())
}

/// Replacing a folder's results must not destroy a table that the study reads, or another `source`.
pub fn refuse_own_sources(folder: &Folder, study: &Study, source: Option<&Path>) -> Result<()> {
    let design = study.design.method.get::<FromFile>().and_then(|file| file.found_at.as_deref());
    let mut sources =
        study.model.files.paths.iter().map(PathBuf::as_path).chain(design).chain(source);
    sources.find(|path| folder.holds(&table_names(), path)).map_or(Ok(()), |path| {
        let error = format!("the results would replace {}, which they come from", path.display());
        Err(Diagnostic::new(error)
            .help("choose another folder with --out, or read a copy that lies elsewhere")
            .into())
    })
}

pub fn occupied(folder: &Folder, what: &str) -> Diagnostic {
    Diagnostic::new(format!("{} holds {what}", folder.path.display()))
        .help("add --force to replace them, or choose another folder with --out")
}

fn another_study(folder: &Folder, stored: &Value, planned: &Value) -> Diagnostic {
    let mut changes = FORMAT.differences(stored, planned);
    if changes.len() > 6 {
        let more = changes.split_off(5).len();
        changes.push(format!("and {more} more changes"));
    }
    occupied(folder, &format!("results of a different study: {}", changes.join("; ")))
}

/// Turning the audit off changes nothing in a folder that has none.
fn asks_the_same(manifest: &Manifest, planned: &Value) -> bool {
    let mut planned = planned.clone();
    let unaudited = !manifest.files.contains_key("accuracy.parquet");
    if unaudited && manifest.study["solver"]["audit"].is_null() {
        planned["solver"].as_object_mut().map(|solver| solver.shift_remove("audit"));
    }
    manifest.study == planned
}

/// Whether a finished run of this study is still whole, or needs its analyses made again.
fn is_up_to_date(folder: &Folder, manifest: &Manifest, plan: &Plan) -> Result<bool> {
    let damaged = folder.damaged(manifest, |_| true);
    refuse_lost_runs(folder, &damaged)?;
    Ok(damaged.is_empty() && asks_the_same(manifest, &plan.study))
}

pub(super) fn refuse_lost_runs(folder: &Folder, damaged: &[String]) -> Result<()> {
    damaged.iter().find(|name| Manifest::is_of_runs(name)).map_or(Ok(()), |lost| {
        Err(occupied(folder, &format!("results whose {lost} is missing or has been changed"))
            .into())
    })
}

/// The run that the folder holds, which must be of the planned study.
fn earlier_run(job: &Job<'_>, folder: &Folder) -> Result<Option<StoredRun>> {
    // Results are listed first: another process writes its plan before any, and its manifest
    // before the plan goes.
    let has_results = !folder.result_files(&table_names()).is_empty();
    match inventory::find(folder)? {
        Some(StoredRun::Finished(manifest)) if manifest.source_table.is_some() => {
            Err(occupied(folder, "results of `sweep analyze`").into())
        }
        Some(earlier) if !earlier.is_of(job.study) => {
            Err(another_study(folder, earlier.study(), &earlier.as_stored(job.study).1).into())
        }
        None if has_results => Err(occupied(folder, "results without a manifest").into()),
        earlier => Ok(earlier),
    }
}

pub(super) fn check_resources(
    job: &Job<'_>,
    folder: &Folder,
    plan: &Plan,
    role: Role,
    replace: bool,
) -> Result<()> {
    let needs = job.needs_for(plan);
    if role == Role::Whole {
        needs.check_memory()?;
    }
    let parts = Parts::list(folder, plan);
    match (&plan.merged, replace) {
        (Some(_), _) => Ok(()),
        (None, true) => needs.check_disk(&folder.path, folder.size(&table_names()) / needs.disk),
        (None, false) => {
            let kept = parts.kept(NUMERICS_VERSION);
            let there = (0..plan.chunks()).filter(|&chunk| chunk < kept || parts.has_file(chunk));
            let rows: usize = there.map(|chunk| plan.rows_of(chunk).count()).sum();
            needs.check_disk(&folder.path, rows as f64 / plan.samples as f64)
        }
    }
}

/// Gives the finished run if nothing is left to do, and else the plan that the folder now holds.
pub fn claim(
    job: &Job<'_>,
    folder: &Folder,
    role: Role,
    force: bool,
    listener: &dyn Listener,
) -> Result<StoredRun> {
    let (shards, dry_run) = (role.shards(), role.is_dry_run());
    let is_shard = matches!(role, Role::Shard(_));
    refuse_foreign_files(folder)?;
    if !force && !dry_run && inventory::find(folder)?.is_none() {
        folder.recover()?;
    }
    if force {
        refuse_own_sources(folder, job.study, None)?;
    } else if let Some(stored) = inventory::find(folder)?
        && let Some(count) = growth::other_count(job.study, &stored)
        && let Some(plan) = growth::resize(job, folder, role, (stored, count), listener)?
    {
        return Ok(StoredRun::Unfinished(Box::new(plan)));
    }
    // Every shard of an array has the same flags, so a shard's --force must spare the others' work.
    let (earlier, replace) = match earlier_run(job, folder) {
        Ok(earlier) if is_shard || !force => (earlier, false),
        Err(error) if !force => return Err(error),
        _ => (None, true),
    };
    let mut plan = job.plan_from(earlier.as_ref().map_or(0, |run| run.identity().2), shards);
    match earlier.as_ref().filter(|earlier| earlier.has_ambiguous_atol()).map(StoredRun::runs) {
        Some(Some(_)) => (plan.study_hash, plan.study) = former_atol::as_stored(job.study),
        Some(None) => listener.note("An earlier release began this run, so it is computed again."),
        None => {}
    }
    let mut stored = None;
    match earlier {
        // A shard that comes late has nothing to add, and must not undo analyses made since.
        Some(StoredRun::Finished(manifest)) if is_shard => {
            return Ok(StoredRun::Finished(manifest));
        }
        Some(StoredRun::Finished(manifest)) if is_up_to_date(folder, &manifest, &plan)? => {
            if !dry_run {
                // A run that was killed while tidying up has left its parts.
                let _ = folder.remove_parts(None);
            }
            return Ok(StoredRun::Finished(manifest));
        }
        Some(StoredRun::Finished(manifest)) => {
            listener.note("The runs are there already, so only the analyses are made again.");
            plan.merged = Some(manifest);
        }
        Some(StoredRun::Unfinished(known)) => {
            plan = Plan {
                chunk_rows: known.chunk_rows,
                merged: known.merged.clone(),
                earlier: known.earlier.clone(),
                kept: known.kept.clone(),
                shards: shards.or(known.shards),
                ..plan
            };
            stored = Some(known);
        }
        None => {}
    }
    if !dry_run {
        folder.remove_temporaries(ABANDONED);
    }
    check_resources(job, folder, &plan, role, replace)?;
    let is_current = |stored: &Plan| {
        (&stored.study, stored.shards, stored.numerics_version)
            == (&plan.study, plan.shards, plan.numerics_version)
    };
    if dry_run || stored.as_deref().is_some_and(is_current) {
        return Ok(StoredRun::Unfinished(Box::new(plan)));
    }
    if replace {
        folder.clear(&table_names(), is_shard.then_some(plan.table_hash()))?;
    }
    if replace || stored.is_some() || plan.merged.is_some() {
        folder.replace_plan(&plan)?;
    } else {
        // Another study may be claiming the folder at the same moment.
        folder.offer_plan(&plan)?;
        earlier_run(job, folder)?;
    }
    if plan.merged.is_some() {
        folder.remove_manifest()?;
    }
    Ok(StoredRun::Unfinished(Box::new(plan)))
}
