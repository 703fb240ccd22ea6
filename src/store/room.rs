//! The memory that the analyses may take, and the scratch file that holds what does not fit.
//!
//! Whoever wants a column's worth of memory asks for a [`Lease`], and without one goes to the disk.
//! So the bound holds by construction. Which columns get there depends on how threads happen to run,
//! and must therefore never show in a result.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

/// Its clones share one budget.
#[derive(Clone)]
pub struct Room(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    free: AtomicUsize,
    working_bytes: usize,
    at_work: Mutex<usize>,
    work_ended: Condvar,
    scratch: Mutex<Scratch>,
}

/// One file serves all columns, of which there may be more than a process can open. It has no name,
/// so that even a killed process leaves nothing behind.
#[derive(Default)]
struct Scratch {
    file: Option<Arc<File>>,
    length: u64,
    /// The starts and lengths of extents that have been given back. Columns have few different lengths.
    vacant: Vec<(u64, u64)>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Room {
    /// `column_bytes` are for whole columns, and `working_bytes` for the buffers of all threads together.
    pub fn new(folder: &Path, column_bytes: usize, working_bytes: usize) -> Self {
        let (at_work, work_ended, scratch) = Default::default();
        let (folder, free) = (folder.to_owned(), column_bytes.into());
        Self(Arc::new(Shared { folder, free, working_bytes, at_work, work_ended, scratch }))
    }

    #[cfg(test)]
    pub fn of(column_bytes: usize) -> Self {
        Self::new(&std::env::temp_dir(), column_bytes, column_bytes)
    }

    pub fn lease(&self, bytes: usize) -> Option<Lease> {
        let take = |free: usize| free.checked_sub(bytes);
        self.0.free.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?;
        Some(Lease { room: self.clone(), bytes })
    }

    pub fn working_bytes(&self) -> usize {
        self.0.working_bytes
    }

    /// Waits until buffers of this size fit beside those of the other threads, or none is at work.
    /// The holder must not call rayon, which could give its thread another task that waits here.
    pub fn work(&self, bytes: usize) -> Turn<'_> {
        let is_full = |held: &mut usize| *held > 0 && *held + bytes > self.working_bytes();
        let waited = self.0.work_ended.wait_while(locked(&self.0.at_work), is_full);
        *waited.unwrap_or_else(PoisonError::into_inner) += bytes;
        Turn { room: self, bytes }
    }

    pub(super) fn extent(&self, bytes: u64) -> Result<Extent> {
        let (mut scratch, folder) = (locked(&self.0.scratch), &self.0.folder);
        let file = match &scratch.file {
            Some(file) => Arc::clone(file),
            None => {
                let file = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
                let file = file.map_err(|cause| self.fault("write", cause))?;
                Arc::clone(scratch.file.insert(Arc::new(file)))
            }
        };
        let start = match scratch.vacant.iter().position(|&(_, length)| length == bytes) {
            Some(place) => scratch.vacant.swap_remove(place).0,
            None => {
                scratch.length += bytes;
                scratch.length - bytes
            }
        };
        Ok(Extent { room: self.clone(), file, start, bytes })
    }

    fn fault(&self, action: &str, cause: io::Error) -> Error {
        Error::io(&format!("{action} the scratch file of the analyses in"), &self.0.folder, cause)
    }
}

/// Bytes of the room, which go back when this is dropped.
pub struct Lease {
    room: Room,
    bytes: usize,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.room.0.free.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

pub struct Turn<'a> {
    room: &'a Room,
    bytes: usize,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        *locked(&self.room.0.at_work) -= self.bytes;
        self.room.0.work_ended.notify_all();
    }
}

/// A stretch of the scratch file.
pub(super) struct Extent {
    room: Room,
    file: Arc<File>,
    start: u64,
    bytes: u64,
}

impl Extent {
    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        #[cfg(unix)]
        let read =
            std::os::unix::fs::FileExt::read_exact_at(&*self.file, bytes, self.start + offset);
        #[cfg(not(unix))]
        let read = self.at(offset, |mut file| io::Read::read_exact(&mut file, bytes));
        read.map_err(|cause| self.room.fault("read", cause))
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        #[cfg(unix)]
        let written =
            std::os::unix::fs::FileExt::write_all_at(&*self.file, bytes, self.start + offset);
        #[cfg(not(unix))]
        let written = self.at(offset, |mut file| io::Write::write_all(&mut file, bytes));
        written.map_err(|cause| self.room.fault("write", cause))
    }

    #[cfg(not(unix))]
    fn at(&self, offset: u64, act: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let _alone = locked(&self.room.0.scratch);
        io::Seek::seek(&mut &*self.file, io::SeekFrom::Start(self.start + offset))?;
        act(&self.file)
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        locked(&self.room.0.scratch).vacant.push((self.start, self.bytes));
    }
}
