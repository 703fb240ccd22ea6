//! Claims a folder whose run differs from the study only in its count of samples.
//!
//! Where a design's rows do not depend on how many there are, a longer run starts with the shorter one.
//! The plan then gains a stage for the new rows, the merge cuts all rows into the row groups of a fresh
//! run, and the audit and the analyses, which do depend on the count, are made anew from its tables.

use super::claim::{self, Role};
use super::inventory::StoredRun;
use super::{Job, Listener, NUMERICS_VERSION};
use crate::error::Result;
use crate::input::{Diagnostic, list};
use crate::store::{Folder, Manifest, Plan, Stage};
use crate::study::Study;
use crate::words::{counted, grouped};

/// The `samples` of the stored study, if that is all in which it differs.
pub(super) fn other_count(study: &Study, stored: &StoredRun) -> Option<u64> {
    let count = stored.study()["sampling"]["samples"].as_u64()?;
    let is_own = stored.runs().is_none_or(|runs| runs.source_table.is_none());
    (is_own && count != study.design.samples && stored.is_of(&study.with_samples(count)))
        .then_some(count)
}

fn refusal(folder: &Folder, [was, now]: [u64; 2], why: &str) -> Diagnostic {
    let what = format!("results of a different study: sampling.samples was {was} and is now {now}");
    claim::occupied(folder, &format!("{what}, and {why}"))
}

/// The stages of a stored run, and the manifest of the first if that is finished.
fn stages(stored: &StoredRun) -> (Vec<Stage>, Option<Box<Manifest>>) {
    match (stored.runs(), stored) {
        (Some(runs), _) => {
            let Manifest { samples, chunk_rows, .. } = *runs;
            let stage = Stage { hash: runs.study_hash.clone(), samples, chunk_rows };
            (vec![stage], Some(Box::new(runs.clone())))
        }
        (None, StoredRun::Unfinished(plan)) => (plan.stages(), plan.kept.clone()),
        (None, StoredRun::Finished(_)) => unreachable!("a finished run has its runs"),
    }
}

/// Gives the longer plan, which the folder then holds; or `None` if the study is the one that was being
/// extended, whose results are then back in place.
pub(super) fn resize(
    job: &Job<'_>,
    folder: &Folder,
    role: Role,
    (stored, count): (StoredRun, u64),
    listener: &dyn Listener,
) -> Result<Option<Plan>> {
    let (design, counts) = (&job.study.design, [count, job.study.design.samples]);
    if let Some(why) = design.method.bar_to_growth {
        return Err(refusal(folder, counts, why).into());
    }
    let (mut earlier, kept) = stages(&stored);
    let dropped =
        earlier.split_off(earlier.partition_point(|stage| stage.samples <= design.rows()));
    // A shard that comes late must not undo what has been asked for since.
    let is_late = matches!(role, Role::Shard(_)) && count > design.samples;
    let Some(begun) = earlier.last().map(|stage| stage.samples).filter(|_| !is_late) else {
        let why = "a run can be extended but not cut short, which would lose its last rows";
        return Err(refusal(folder, counts, why).into());
    };
    if let Some(longest) = dropped.last() {
        listener.warn(&format!(
            "the unfinished extension to {} is given up, with what it has computed",
            counted(longest.samples, "sample")
        ));
    }
    if let Some(kept) = &kept
        && !role.is_dry_run()
        && StoredRun::Finished(kept.clone()).is_of(job.study)
        && folder.restore(kept)?
    {
        return Ok(None);
    }
    if let Some(runs) = stored.runs() {
        claim::refuse_lost_runs(folder, &folder.damaged(runs, Manifest::is_of_runs))?;
    }
    let shards = match &stored {
        StoredRun::Unfinished(known) => role.shards().or(known.shards),
        StoredRun::Finished(_) => role.shards(),
    };
    let plan = Plan { earlier, kept, ..job.plan_from(begun, shards) };
    if plan.kept.as_ref().is_some_and(|kept| kept.numerics_version != NUMERICS_VERSION) {
        listener.warn("the earlier samples are from another numerics version, and will be recomputed, since a table never mixes two");
    } else if begun < plan.samples {
        let [from, to] = [grouped(begun), counted(plan.samples, "sample")];
        listener.note(&format!("Extending the run from {from} to {to}."));
    }
    claim::check_resources(job, folder, &plan, role, false)?;
    if !role.is_dry_run() {
        stored.runs().map_or(Ok(()), |runs| folder.keep(runs))?;
        folder.replace_plan(&plan)?;
        folder.sync_plan(&plan)?;
        folder.remove_manifest()?;
    }
    Ok(Some(plan))
}

/// Verifies the samples that are kept from before, ahead of a merge.
pub(super) fn check_kept(folder: &Folder, plan: &Plan, listener: &dyn Listener) -> Result<()> {
    let Some(kept) = &plan.kept else { return Ok(()) };
    let damaged = folder.discard_damaged_kept(kept)?;
    if !damaged.is_empty() {
        let (names, samples) = (list(damaged), counted(kept.samples, "sample"));
        listener
            .warn(&format!("the earlier {names} is damaged, so its {samples} must be recomputed"));
    }
    Ok(())
}
