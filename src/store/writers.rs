//! Whose a temporary file is, by its name, and whether that process still runs.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

pub const TEMPORARY_PREFIX: &str = ".sweep-tmp-";

/// Where a process's number has a meaning: one boot of one machine, and one container. Without a
/// way to tell, each process is a place of its own.
static PLACE: LazyLock<String> = LazyLock::new(|| {
    let known = || {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        let container = std::fs::read_link("/proc/self/ns/pid").ok()?;
        Some(xxhash_rust::xxh3::xxh3_64(format!("{boot}{}", container.display()).as_bytes()))
    };
    let place = known().unwrap_or_else(|| RandomState::new().hash_one(std::process::id()));
    format!("{TEMPORARY_PREFIX}{place:016x}-")
});

/// How this process's temporary files begin.
pub fn own_prefix() -> String {
    format!("{}{}-", *PLACE, std::process::id())
}

/// Whether the writer of a temporary file still runs; `None` if that cannot be seen from here.
pub fn is_alive(name: &str) -> Option<bool> {
    let process: u32 = name.strip_prefix(&*PLACE)?.split_once('-')?.0.parse().ok()?;
    #[cfg(unix)]
    {
        let process = rustix::process::Pid::from_raw(i32::try_from(process).ok()?)?;
        Some(rustix::process::test_kill_process(process) != Err(rustix::io::Errno::SRCH))
    }
    #[cfg(not(unix))]
    (process == std::process::id()).then_some(true)
}
