//! Slurm's commands: submitting, cancelling, and asking what is queued and what is allowed.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;

use crate::error::{Error, Result};
use crate::input::Diagnostic;

/// The starts of the names of variables that Slurm's commands must not see. Those of an enclosing job
/// would pass for the new job's own limits; the others would change what a command does.
const WITHHELD: [&str; 7] = [
    "SLURM_MEM_PER_",
    "SLURM_CPUS_",
    "SLURM_TRES_PER_TASK",
    "SLURM_ARRAY_",
    "SBATCH_ARRAY_INX",
    "SQUEUE_",
    "SCANCEL_",
];
/// It is read by `submit` itself, which gives it to the merge alone.
const WAIT: &str = "SBATCH_WAIT";

/// Whether the environment asks for `--wait`, by the rule of `sbatch`.
pub fn waits_by_default() -> bool {
    std::env::var(WAIT).is_ok_and(|value| {
        value.is_empty()
            || value.eq_ignore_ascii_case("yes")
            || value.parse::<i64>().is_ok_and(|number| number != 0)
    })
}

fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        if name == WAIT || WITHHELD.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::null());
    command
}

/// What a command prints, or else why it failed.
fn ask(
    program: &str,
    clusters: Option<&str>,
    words: &[&str],
) -> std::result::Result<String, String> {
    let clusters = clusters.map(|clusters| format!("--clusters={clusters}"));
    let output = command(program).args(clusters).args(words).output();
    let output = output.map_err(|cause| format!("cannot run {program}: {cause}"))?;
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

pub fn cancel(jobs: &[String], clusters: Option<&str>) -> std::result::Result<(), String> {
    ask("scancel", clusters, &jobs.iter().map(String::as_str).collect::<Vec<_>>()).map(drop)
}

/// The user's unfinished jobs whose scripts lie in the folders within `scripts`.
pub fn jobs_from(scripts: &Path, clusters: Option<&str>) -> std::result::Result<Vec<u64>, String> {
    let Ok(scripts) = scripts.canonicalize() else { return Ok(Vec::new()) };
    let queue = ask("squeue", clusters, &["--me", "--all", "--noheader", "--format=%F %T %o"])?;
    let own = |line: &str| {
        let (job, rest) = line.split_once(' ')?;
        let (state, script) = rest.split_once(' ')?;
        let folder = Path::new(script).parent()?.parent()?;
        let is_own = folder.file_name() == scripts.file_name()
            && folder.canonicalize().is_ok_and(|folder| folder == scripts);
        job.parse().ok().filter(|_| is_own && state != "COMPLETING")
    };
    let mut jobs: Vec<u64> = queue.lines().filter_map(own).collect();
    jobs.sort_unstable();
    jobs.dedup();
    Ok(jobs)
}

/// What a cluster allows of one job array.
#[derive(Clone, Copy)]
pub struct Limits {
    /// `MaxArraySize`: every index is below it.
    size: u64,
    /// `max_array_tasks`.
    tasks: u64,
}

/// Each task does the shard whose number is its index plus the offset.
pub struct Array {
    pub offset: u64,
    pub shards: Vec<u64>,
}

impl Limits {
    pub const DEFAULT: Self = Self { size: 1001, tasks: u64::MAX };

    /// Slurm's default stands for what the cluster does not tell.
    pub fn of_cluster(clusters: Option<&str>) -> Self {
        let settings = ask("scontrol", clusters, &["show", "config"]).unwrap_or_default();
        let setting = |name: &str| {
            let (_, rest) = settings.split_once(name)?;
            let rest = rest.trim_start_matches([' ', '=']);
            rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
        };
        Self {
            size: setting("MaxArraySize").unwrap_or(Self::DEFAULT.size),
            tasks: setting("max_array_tasks").filter(|&most| most > 0).unwrap_or(u64::MAX),
        }
    }

    /// The fewest arrays that do these shards, which are in ascending order.
    pub fn arrays(self, mut shards: &[u64]) -> Result<Vec<Array>> {
        let mut arrays = Vec::new();
        while let [first, ..] = *shards {
            if self.size == 0 {
                let error = Diagnostic::new("this cluster allows no job arrays: MaxArraySize is 0");
                return Err(Error::failed(error.help(
                    "submit `sweep run --shard K/N` as a job for each K, and then `sweep merge`",
                )));
            }
            let offset = if first < self.size { 0 } else { first };
            let fitting = shards.partition_point(|shard| shard - offset < self.size);
            let (taken, rest) = shards.split_at(self.tasks.min(fitting as u64) as usize);
            arrays.push(Array { offset, shards: taken.to_vec() });
            shards = rest;
        }
        Ok(arrays)
    }
}

/// A call of `sbatch`, which with `--wait` lasts as long as its job.
pub struct Submission {
    child: Child,
    complaints: JoinHandle<String>,
}

pub struct Accepted {
    pub job: String,
    pub cluster: Option<String>,
}

impl Submission {
    pub fn start(arguments: &[OsString]) -> std::io::Result<Self> {
        let mut sbatch = command("sbatch");
        let mut child =
            sbatch.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let mut errors = child.stderr.take();
        let complaints = std::thread::Builder::new().spawn(move || {
            let mut bytes = Vec::new();
            let _ = errors.as_mut().map(|errors| errors.read_to_end(&mut bytes));
            String::from_utf8_lossy(&bytes).trim().to_owned()
        })?;
        Ok(Self { child, complaints })
    }

    /// The job, as soon as it is queued. A site's wrapper may print other lines before it.
    pub fn accepted(&mut self) -> Option<Accepted> {
        let lines = BufReader::new(self.child.stdout.as_mut()?).split(b'\n');
        lines.map_while(std::io::Result::ok).find_map(|line| {
            let line = String::from_utf8_lossy(&line);
            let mut fields = line.trim().split(';');
            let job = fields.next()?.parse::<u64>().ok()?.to_string();
            Some(Accepted { job, cluster: fields.next().map(str::to_owned) })
        })
    }

    /// Whether `sbatch` succeeded, and what it wrote on standard error.
    pub fn end(self) -> (bool, String) {
        let succeeded = self.child.wait_with_output().is_ok_and(|output| output.status.success());
        (succeeded, self.complaints.join().unwrap_or_default())
    }
}
