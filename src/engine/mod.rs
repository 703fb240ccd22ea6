//! Carries a study out: plan → chunks → parts → merge → audit and analyses.
//!
//! The rows are cut into chunks that depend on the study alone, and each finished chunk is a part in
//! the result folder. Resuming, sharding and merging are then one thing: finding which parts are there.
//! A run that is extended, by the user or by the rounds of `precision`, only adds chunks to its plan.

mod analyses;
mod audit;
mod chunks;
mod claim;
mod columns;
mod ending;
mod external;
mod former_atol;
mod former_rows;
mod growth;
mod inventory;
mod memory;
mod merge;
mod needs;
mod resources;
mod rounds;
mod threads;
mod warnings;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

pub use analyses::table_names;
pub use chunks::Job;
use claim::Role;
use ending::{Ending, complete};
pub use external::{AnalyzeRequest, analyze, sample};
pub use former_rows::with_stored_rows;
use inventory::StoredRun;
pub use inventory::{Inventory, Progress, inspect};
pub use memory::{EvaluateOptions, Evaluation, Evaluator};
use merge::Merger;
pub use needs::Needs;
pub use resources::default_threads;
pub use rounds::rows_from;
pub use threads::STACK_BYTES;
use threads::Watcher;

use crate::error::{Error, Result};
use crate::simd::Isa;
use crate::store::{Folder, Manifest, Parts, Plan};
use crate::study::Study;
use crate::words::{counted, grouped};

/// Raised whenever the bits of a result change, so that one table never mixes two versions.
pub const NUMERICS_VERSION: u32 = 4;

/// One of `count` equal shares of the chunks; `number` starts at 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub number: u64,
    pub count: u64,
}

impl Shard {
    fn of(chunk: u64, count: u64) -> Self {
        Self { number: chunk % count + 1, count }
    }
}

/// Where and how to run a study.
#[derive(Clone, Debug)]
pub struct RunOptions {
    pub(crate) out: PathBuf,
    pub(crate) threads: Option<usize>,
    pub(crate) force: bool,
    pub(crate) shard: Option<Shard>,
    pub(crate) isa: Isa,
    pub(crate) watcher: Watcher,
}

impl RunOptions {
    /// Results go to the folder `out`, and the work to every CPU that this process may use.
    pub fn new(out: impl Into<PathBuf>) -> Self {
        let (isa, watcher) = (Isa::best(), Watcher::default());
        Self { out: out.into(), threads: None, force: false, shard: None, isa, watcher }
    }

    /// Uses this many threads. The results are the same for any number.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads.max(1)), ..self }
    }

    /// Replaces earlier results in the folder, where otherwise they are resumed or refused.
    #[must_use]
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Calls `watch` about 20 times a second, on the calling thread, with the number of samples that
    /// are done and of all. If it breaks, the work stops with an error, and can be resumed. Stopping
    /// unwinds the threads, so with `panic = "abort"` it waits for their work to end.
    #[must_use]
    pub fn watch(
        self,
        watch: impl Fn(u64, u64) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { watcher: Watcher::new(watch), ..self }
    }

    fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(default_threads)
    }

    fn on_threads<T: Send>(
        &self,
        listener: &dyn Listener,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        threads::on_threads(self.thread_count(), listener, work)
    }
}

/// Hears how a run is going.
pub trait Listener: Sync {
    fn note(&self, _message: &str) {}
    fn warn(&self, _message: &str) {}
    /// Evaluation begins, with `done` of `total` rows there already.
    fn begin(&self, _done: u64, _total: u64) {}
    fn advance(&self, _rows: u64) {}
    fn end(&self) {}
    /// Asked again and again while the threads work.
    fn watch(&self) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl Listener for () {}

pub enum Outcome {
    /// `fresh` is false if the folder held these results already.
    Finished {
        manifest: Box<Manifest>,
        fresh: bool,
    },
    ShardDone,
}

/// Runs the study, or its one shard, or whatever is missing of either.
pub fn run(study: &Study, options: &RunOptions, listener: &dyn Listener) -> Result<Outcome> {
    let study = &*with_stored_rows(study, options, listener);
    let (job, folder) = (Job::new(study, options.isa)?, Folder::new(&options.out));
    let plan = match claim::claim(
        &job,
        &folder,
        options.shard.map_or(Role::Whole, Role::Shard),
        options.force,
        listener,
    )? {
        StoredRun::Finished(manifest) => return Ok(Outcome::Finished { manifest, fresh: false }),
        StoredRun::Unfinished(plan) => plan,
    };
    job.warnings().for_each(|warning| listener.warn(warning));
    let outcome = options.on_threads(listener, || {
        if options.shard.is_some() {
            return evaluate(&job, &folder, &plan, options.shard, None, true, listener)
                .map(|()| Outcome::ShardDone);
        }
        growth::check_kept(&folder, &plan, listener)?;
        let (mut plan, mut is_first) = (plan.clone(), true);
        loop {
            let fresh = || Merger::new(study, &folder, &plan, NUMERICS_VERSION);
            let merger = Mutex::new(fresh());
            evaluate(&job, &folder, &plan, None, Some(&merger), is_first, listener)?;
            let merger = merger.into_inner().unwrap_or_else(|_| fresh());
            match complete(&job, &folder, &plan, merger, listener)? {
                Ending::Finished(manifest) => {
                    return Ok(Outcome::Finished { manifest, fresh: true });
                }
                Ending::NextRound(next, _) => (plan, is_first) = (next, false),
            }
            claim::check_resources(&job, &folder, &plan, Role::Whole, false)?;
        }
    });
    unless_finished_by_another(&folder, &plan, outcome)
}

/// Claims the folder for a run that shards will carry out, or with `dry_run` only checks that it
/// could. Gives the plan, unless the run is finished.
pub fn prepare(
    job: &Job<'_>,
    options: &RunOptions,
    shards: u64,
    dry_run: bool,
    listener: &dyn Listener,
) -> Result<Option<Plan>> {
    let role = Role::Submitter { shards, dry_run };
    Ok(match claim::claim(job, &Folder::new(&options.out), role, options.force, listener)? {
        StoredRun::Finished(_) => None,
        StoredRun::Unfinished(plan) => Some(*plan),
    })
}

/// Joins the parts that shards have left in a folder, and runs the analyses.
pub fn merge(options: &RunOptions, listener: &dyn Listener) -> Result<Outcome> {
    let folder = Folder::new(&options.out);
    let plan = match inventory::open(&folder)? {
        StoredRun::Finished(manifest) => {
            options.on_threads(listener, || folder.verify(&manifest, |_| true))?;
            return Ok(Outcome::Finished { manifest, fresh: false });
        }
        StoredRun::Unfinished(plan) => plan,
    };
    let study = Study::from_resolved(&plan.study, &stored_name(&options.out))?;
    let job = Job::new(&study, options.isa)?;
    let outcome = job.needs_for(&plan).check_memory().and_then(|()| {
        options.on_threads(listener, || {
            growth::check_kept(&folder, &plan, listener)?;
            let merger = Merger::for_any_version(&study, &folder, &plan);
            match complete(&job, &folder, &plan, merger, listener)? {
                Ending::Finished(manifest) => Ok(Outcome::Finished { manifest, fresh: true }),
                Ending::NextRound(_, what_to_do) => Err(Error::failed(what_to_do)),
            }
        })
    });
    unless_finished_by_another(&folder, &plan, outcome)
}

/// What errors call the study that a result folder stores.
pub fn stored_name(folder: &Path) -> String {
    format!("the study stored in {}", folder.display())
}

/// A process that finishes a run clears the parts away, which may fail another still at work.
fn unless_finished_by_another(
    folder: &Folder,
    plan: &Plan,
    outcome: Result<Outcome>,
) -> Result<Outcome> {
    match folder.manifest() {
        Ok(Some(manifest)) if manifest.study_hash == plan.study_hash => {
            // Nothing is lost if this fails: a later run tidies up.
            let _ = folder.remove_parts(None);
            outcome.or(Ok(Outcome::Finished { manifest: Box::new(manifest), fresh: false }))
        }
        _ => outcome,
    }
}

/// Computes the missing parts, and offers all of them to the merger in about their order.
fn evaluate(
    job: &Job<'_>,
    folder: &Folder,
    plan: &Plan,
    shard: Option<Shard>,
    merger: Option<&Mutex<Merger<'_>>>,
    tells_of_resuming: bool,
    listener: &dyn Listener,
) -> Result<()> {
    if plan.merged.is_some() {
        return Ok(());
    }
    let parts = Parts::list(folder, plan);
    let own: Vec<u64> = (0..plan.chunks())
        .filter(|&chunk| shard.is_none_or(|shard| shard == Shard::of(chunk, shard.count)))
        .collect();
    let found = Inventory::take(&parts, &own, NUMERICS_VERSION);
    let rows = |chunks: &[u64]| {
        chunks.iter().map(|&chunk| plan.rows_of(chunk).count() as u64).sum::<u64>()
    };
    let (total, missing) = (rows(&own), found.to_compute());
    found.faults().for_each(|fault| listener.warn(&format!("{fault}, and will be recomputed")));
    if tells_of_resuming && missing.len() < own.len() {
        listener.note(&format!(
            "Resuming: {} of {} are done already.",
            grouped(total - rows(&missing)),
            counted(total, "sample")
        ));
    }
    listener.begin(total - rows(&missing), total);
    if let Some(Ok(mut merger)) = merger.map(Mutex::lock) {
        merger.begin()?;
    }
    let kept = parts.kept(NUMERICS_VERSION);
    let next = AtomicU64::new(own.partition_point(|&chunk| chunk < kept) as u64);
    let work = || {
        while let Some(&chunk) = own.get(next.fetch_add(1, Ordering::Relaxed) as usize) {
            let part = if missing.binary_search(&chunk).is_ok() {
                let part = parts.write(chunk, job.evaluate(plan.rows_of(chunk)))?;
                listener.advance(rows(&[chunk]));
                Some(part)
            } else {
                merger.and_then(|_| parts.read(chunk, NUMERICS_VERSION))
            };
            if let (Some(Ok(mut merger)), Some(part)) = (merger.map(Mutex::lock), part) {
                merger.offer(chunk, part)?;
            }
        }
        Ok(())
    };
    let workers = job.needs_for(plan).workers(rayon::current_num_threads());
    let results = rayon::broadcast(|thread| {
        if thread.index() >= workers {
            return Ok(());
        }
        work().inspect_err(|_| next.store(own.len() as u64, Ordering::Relaxed))
    });
    listener.end();
    results.into_iter().collect()
}
