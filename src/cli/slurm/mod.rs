//! `sweep submit`: Slurm job arrays over the missing shards, and a merge job that follows them.

mod flags;
mod frozen;
mod queue;

use std::ffi::OsString;
use std::path::Path;

use flags::Flags;
use frozen::{Frozen, SCRIPTS, quoted};
use queue::{Array, Limits, Submission};

use super::arguments::Submit;
use super::console::{Console, say, say_exactly};
use crate::engine::{self, Inventory, Job, Listener, RunOptions};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::simd::Isa;
use crate::store::Folder;
use crate::words::{counted, ranges};

/// The merge's memory is reckoned for so many CPUs. With more it uses the disk sooner.
const MERGE_THREADS: usize = 8;
/// The estimate leaves out the compiled model, which a small request would have no room for.
const LEAST_MEMORY: f64 = 1e8;

fn failed(message: String, help: &str) -> Error {
    Error::failed(Diagnostic::new(message).help(help))
}

/// The words of `scancel` for these jobs.
fn scancel(jobs: &[String], clusters: Option<&str>) -> String {
    let clusters = clusters.map_or(String::new(), |names| format!(" -M {}", quoted(names)));
    format!("scancel{clusters} {}", jobs.join(" "))
}

/// A second submission would compute the same shards again, beside the first.
fn refuse_if_queued(out: &Path, clusters: Option<&str>, console: &Console) -> Result<()> {
    let jobs = queue::jobs_from(&out.join(SCRIPTS), clusters).unwrap_or_else(|cause| {
        console.warn(&format!("cannot tell whether earlier jobs are still queued: {cause}"));
        Vec::new()
    });
    if jobs.is_empty() {
        return Ok(());
    }
    let jobs: Vec<String> = jobs.iter().map(u64::to_string).collect();
    Err(failed(
        format!("the run in {} still has jobs in the queue: {}", out.display(), jobs.join(", ")),
        &format!("wait for them, or run `{}`; then submit again", scancel(&jobs, clusters)),
    ))
}

/// The jobs of one submission, of which all are queued or none.
struct Jobs<'a> {
    arguments: &'a Submit,
    frozen: &'a Frozen,
    console: &'a Console,
    arrays: Vec<String>,
    /// Of several clusters Slurm picks one, and the later jobs must follow the first there.
    cluster: Option<String>,
}

impl Jobs<'_> {
    /// Cancels the arrays, which no merge would follow.
    fn withdraw(&self, mut message: String, help: &str) -> Error {
        if !self.arrays.is_empty() {
            let (jobs, cluster) = (self.arrays.join(", "), self.cluster.as_deref());
            message += &match queue::cancel(&self.arrays, cluster) {
                Ok(()) => format!("\nThe shards submitted before it were cancelled: job {jobs}."),
                Err(cause) => format!(
                    "\nThe shards submitted before it run on, since `{}` failed: {cause}",
                    scancel(&self.arrays, cluster)
                ),
            };
        }
        failed(message, help)
    }

    /// Submits a job and says `what` it is, or only prints the command. Gives its number, and
    /// whether `sbatch` ended well.
    fn sbatch(
        &mut self,
        [job, log]: [&str; 2],
        mut flags: Flags,
        offset: u64,
        what: &str,
    ) -> Result<(String, bool)> {
        if let Some(cluster) = &self.cluster {
            flags = flags.with("clusters", cluster);
        }
        let mut words = self.frozen.arguments(job, log, &flags);
        words.extend((offset > 0).then(|| offset.to_string().into()));
        if self.arguments.dry_run {
            let words: Vec<_> = words.iter().map(|word| quoted(&word.to_string_lossy())).collect();
            say(format!("sbatch {}", words.join(" ")));
            return Ok((format!("ARRAY_JOB_{}", self.arrays.len() + 1), true));
        }
        let mut submission = Submission::start(&words).map_err(|cause| {
            self.withdraw(format!("cannot run sbatch: {cause}"), "submit from a machine with Slurm; --dry-run shows the scripts, and --shard works under any scheduler")
        })?;
        let Some(accepted) = submission.accepted() else {
            let mend = match job {
                "merge" => "give the merge other flags with --merge-flags",
                _ => "mend the flags after `--`, or use fewer --shards if jobs are limited",
            };
            return Err(self.withdraw(
                format!("sbatch did not take the {job} job: {}", submission.end().1),
                &format!("{mend}, and submit again; finished shards are not repeated"),
            ));
        };
        say(format!("Submitted job {}: {what}", accepted.job));
        let (succeeded, complaints) = submission.end();
        complaints.lines().for_each(|line| self.console.warn(line));
        self.cluster = accepted.cluster;
        Ok((accepted.job, succeeded))
    }

    fn array(&mut self, array: &Array, mut flags: Flags) -> Result<()> {
        let indices: Vec<u64> = array.shards.iter().map(|shard| shard - array.offset).collect();
        let mut tasks = ranges(&indices).join(",");
        if let Some(most) = self.arguments.throttle {
            tasks += &format!("%{most}");
            // Slurm throttles each array by itself, so they take turns.
            if let [.., last] = &self.arrays[..] {
                flags = flags.without("dependency").after(std::slice::from_ref(last));
            }
        }
        let what =
            format!("shards {} of {}.", ranges(&array.shards).join(","), self.arguments.shards);
        let flags = flags.without("wait").with("array", &tasks);
        let (job, _) = self.sbatch(["shard", "shard-%A-%a"], flags, array.offset, &what)?;
        self.arrays.push(job);
        Ok(())
    }

    fn merge(&mut self, flags: Flags, out: &Path) -> Result<()> {
        let status = format!("`sweep status {}`", quoted(&out.to_string_lossy()));
        let what = format!("the merge. Follow the run with {status}.");
        match self.sbatch(["merge", "merge-%j"], flags.after(&self.arrays), 0, &what)? {
            (_, true) => Ok(()),
            (job, false) => Err(failed(
                format!("the merge, job {job}, did not succeed"),
                &format!("see {status}, and the logs in {}", self.frozen.folder.display()),
            )),
        }
    }
}

pub fn submit(arguments: &Submit, launcher: &[OsString], isa: Isa) -> Result<()> {
    let Submit { target, shards, dry_run, .. } = arguments;
    let (mut flags, own) = (Flags::read(&arguments.sbatch)?, Flags::split(&arguments.merge_flags)?);
    if queue::waits_by_default() {
        flags = flags.with("wait", "");
    }
    let (study, console) = (target.changes.load(&target.study)?, Console::new(false));
    let options = RunOptions { force: target.force, isa, ..RunOptions::new(target.folder()) };
    let study = engine::with_stored_rows(&study, &options, &console);
    let job = Job::new(&study, isa)?;
    job.warnings().for_each(|warning| console.warn(warning));
    let clusters = flags.value("clusters");
    if !dry_run {
        refuse_if_queued(&options.out, clusters, &console)?;
    }
    let Some(plan) = engine::prepare(&job, &options, *shards, *dry_run, &console)? else {
        console.note(&format!(
            "The run in {} is already finished, so nothing is submitted.",
            options.out.display()
        ));
        return Ok(());
    };
    if plan.chunks() < *shards {
        console.warn(&format!(
            "this {} has only {}, so only as many shards have work",
            study.precision.as_ref().map_or("study", |_| "round"),
            counted(plan.chunks(), "chunk")
        ));
    }
    let missing = match target.force {
        true => (1..=plan.chunks().min(*shards)).collect(),
        false => Inventory::of_run(&Folder::new(&options.out), &plan).shards(*shards),
    };
    let limits = if *dry_run { Limits::DEFAULT } else { Limits::of_cluster(clusters) };
    let arrays = limits.arrays(&missing)?;
    let frozen = Frozen::new(&study, &plan, launcher, &options.out, *shards)?;
    if *dry_run {
        say_exactly(&frozen.scripts());
    } else {
        frozen.write(&study, isa)?;
    }

    let mut jobs =
        Jobs { arguments, frozen: &frozen, console: &console, arrays: Vec::new(), cluster: None };
    arrays.iter().try_for_each(|array| jobs.array(array, flags.clone()))?;
    // The arrays have met the user's dependency by the time that the merge starts.
    let shared = if arrays.is_empty() { flags } else { flags.without("dependency") };
    let (flags, warning) =
        shared.for_merge(&own, job.needs_for(&plan).of_merge(MERGE_THREADS).max(LEAST_MEMORY));
    warning.iter().for_each(|warning| console.warn(warning));
    jobs.merge(flags, &options.out)
}
