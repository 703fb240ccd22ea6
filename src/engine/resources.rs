//! What a run needs of the machine, and whether the machine has it.

use std::fs;
use std::path::Path;

use crate::analysis::{self, BATCH_BYTES};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::study::{Output, Study};
use crate::words::bytes;

/// The program itself, with its buffers.
const BASE_MEMORY: f64 = 1e8;
/// The numbers in one chunk, which bounds a thread's memory.
const MOST_NUMBERS: u64 = 1 << 21;

#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub numbers_per_row: u64,
    /// The bytes of the finished tables. The parts take as many again until the run is finished.
    pub disk: f64,
    /// The peak of the analyses.
    pub memory: f64,
}

impl Needs {
    pub fn of(study: &Study) -> Self {
        let (rows, inputs) = (study.design.rows() as f64, study.design.inputs.len());
        let series = study.outputs.iter().filter(|output| output.is_series()).count();
        let points = if series > 0 { study.time.map_or(0, |time| time.points) } else { 0 };
        let scalars = 1 + inputs + study.questions.calibrated.len() + study.outputs.len() - series;
        let loaded = study.outputs.iter().any(Output::is_series)
            || analysis::of_samples(study).next().is_some();
        let columns = (scalars + series * points) as f64;
        // A loaded column takes 8 bytes a row, and 12 more while it is ranked.
        let batch = if loaded {
            (8.0 * rows * columns).min((BATCH_BYTES as f64).max(8.0 * rows))
        } else {
            0.0
        };
        let per_row: usize =
            analysis::of_samples(study).map(|(_, each)| each.bytes_per_row(inputs)).sum();
        Self {
            numbers_per_row: (scalars + 2 + (series + 2) * points) as u64,
            disk: rows * (8 * scalars + 1 + (8 * series + 2) * points) as f64,
            memory: BASE_MEMORY + 2.5 * batch + rows * per_row as f64,
        }
    }

    pub fn most_chunk_rows(self) -> u64 {
        1 << (MOST_NUMBERS / self.numbers_per_row).max(1).ilog2()
    }

    pub fn check_memory(self) -> Result<()> {
        match memory_limit().filter(|&limit| self.memory > limit.max(2.0 * BASE_MEMORY)) {
            Some(limit) => Err(Error::failed(
                Diagnostic::new(format!("the analyses need about {} of memory, and this process may use {}", bytes(self.memory), bytes(limit)))
                    .help("use fewer samples, or drop the analysis; or run with --shard, and `sweep merge` where there is more memory"),
            )),
            None => Ok(()),
        }
    }

    /// `done` is the share of the parts that is there already.
    pub fn check_disk(self, folder: &Path, done: f64) -> Result<()> {
        let needed = self.disk * (2.0 - done);
        match free_space(folder).filter(|&free| needed > free) {
            Some(free) => Err(Error::failed(
                Diagnostic::new(format!("this run needs about {} on the disk of {}, which has {} free", bytes(needed), folder.display(), bytes(free)))
                    .help("free some space, choose another folder with --out, or use fewer samples or series points"),
            )),
            None => Ok(()),
        }
    }
}

/// For results that are kept in memory. Small ones are not worth reading the limits for.
pub fn check_results_fit(size: f64) -> Result<()> {
    let Some(limit) = (size > BASE_MEMORY).then(memory_limit).flatten().filter(|&all| size > all)
    else {
        return Ok(());
    };
    let [size, limit] = [size, limit].map(bytes);
    let error =
        format!("the results need about {size} of memory, and this process may use {limit}");
    Err(Error::failed(Diagnostic::new(error).help("evaluate fewer rows at a time, or no series")))
}

#[cfg(unix)]
fn free_space(folder: &Path) -> Option<f64> {
    let disk = folder
        .ancestors()
        .chain([Path::new(".")])
        .find_map(|path| rustix::fs::statvfs(path).ok())?;
    // Some network file systems report no sizes at all.
    (disk.f_blocks > 0).then_some(disk.f_bavail as f64 * disk.f_frsize as f64)
}

#[cfg(not(unix))]
fn free_space(_: &Path) -> Option<f64> {
    None
}

fn number_in(variable: &str) -> Option<f64> {
    std::env::var(variable).ok()?.trim().parse().ok().filter(|&number| number > 0.0)
}

/// The least of the machine's memory and the limits set by control groups, `ulimit` and Slurm.
fn memory_limit() -> Option<f64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let field = |path: &str, label: &str| {
        read(Path::new(path)).lines().find_map(|line| {
            line.strip_prefix(label)?.split_whitespace().next()?.parse::<f64>().ok()
        })
    };
    let mut limits = vec![
        field("/proc/meminfo", "MemTotal:").map(|kilobytes| 1024.0 * kilobytes),
        field("/proc/self/limits", "Max address space"),
        number_in("SLURM_MEM_PER_NODE").map(|megabytes| megabytes * 1_048_576.0),
    ];
    for line in read(Path::new("/proc/self/cgroup")).lines() {
        let (root, file) = if line.contains(":memory:") {
            ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
        } else {
            ("/sys/fs/cgroup", "memory.max")
        };
        let group = Path::new(line.splitn(3, ':').nth(2).unwrap_or("").trim_start_matches('/'));
        limits.extend(
            group
                .ancestors()
                .map(|group| read(&Path::new(root).join(group).join(file)).trim().parse().ok()),
        );
    }
    limits.into_iter().flatten().reduce(f64::min)
}

/// The CPUs that this process may use. A Slurm job keeps to its allocation even where nothing binds it.
pub fn default_threads() -> usize {
    let allocated = number_in("SLURM_CPUS_PER_TASK").or_else(|| number_in("SLURM_CPUS_ON_NODE"));
    std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(allocated.map_or(usize::MAX, |cpus| cpus.ceil() as usize))
}
