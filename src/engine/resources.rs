//! What the machine, and the job on it, may use of memory, disk and CPUs.

use std::fs;
use std::path::Path;

use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::words::bytes;

/// Results smaller than this fit anywhere.
const SMALL: f64 = 1e8;
/// The addresses that the program's code takes, and that each thread's stack and heap reserve.
const ADDRESSES: [f64; 2] = [1e8, 8e7];

/// For results that are kept in memory. Small ones are not worth reading the limits for.
pub fn check_results_fit(size: f64) -> Result<()> {
    let Some(limit) = (size > SMALL).then(memory_limit).flatten().filter(|&all| size > all) else {
        return Ok(());
    };
    let [size, limit] = [size, limit].map(bytes);
    let error =
        format!("the results need about {size} of memory, and this process may use {limit}");
    Err(Error::failed(Diagnostic::new(error).help("evaluate fewer rows at a time, or no series")))
}

#[cfg(unix)]
pub fn free_space(folder: &Path) -> Option<f64> {
    let disk = folder
        .ancestors()
        .chain([Path::new(".")])
        .find_map(|path| rustix::fs::statvfs(path).ok())?;
    // Some network file systems report no sizes at all.
    (disk.f_blocks > 0).then_some(disk.f_bavail as f64 * disk.f_frsize as f64)
}

#[cfg(not(unix))]
pub fn free_space(_: &Path) -> Option<f64> {
    None
}

fn number_in(variable: &str) -> Option<f64> {
    std::env::var(variable).ok()?.trim().parse().ok().filter(|&number| number > 0.0)
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

/// The number after a label, in a file of the kernel's.
fn field(path: &str, label: &str) -> Option<f64> {
    let number = |line: &str| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok();
    read(Path::new(path)).lines().find_map(number)
}

fn address_limit() -> Option<f64> {
    field("/proc/self/limits", "Max address space")
}

/// As [`memory_limit`], but `ulimit -v` also counts addresses that hold no data.
pub fn memory_for_data(threads: usize) -> Option<f64> {
    let unused = ADDRESSES[0] + ADDRESSES[1] * (threads + 1) as f64;
    memory_limit().into_iter().chain(address_limit().map(|all| all - unused)).reduce(f64::min)
}

/// The least of the machine's memory and the limits set by control groups, `ulimit` and Slurm.
pub fn memory_limit() -> Option<f64> {
    let by_cpus = || Some(number_in("SLURM_MEM_PER_CPU")? * number_in("SLURM_CPUS_ON_NODE")?);
    let mut limits = vec![
        field("/proc/meminfo", "MemTotal:").map(|kilobytes| 1024.0 * kilobytes),
        address_limit(),
        field("/proc/self/limits", "Max data size"),
        number_in("SLURM_MEM_PER_NODE").or_else(by_cpus).map(|megabytes| megabytes * 1_048_576.0),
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
