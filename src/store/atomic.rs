//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tempfile::{Builder, NamedTempFile, TempPath};

use super::writers::own_prefix;
use crate::error::{Error, Result};

/// A file beside `path`, with a name that no other process has.
pub fn temporary_for(path: &Path) -> io::Result<NamedTempFile> {
    let folder =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made by hand, so that it has the permissions of any new file, and colleagues can read it.
    let create =
        || Builder::new().prefix(&own_prefix()).make_in(folder, |path| File::create_new(path));
    create().or_else(|_| fs::create_dir_all(folder).and_then(|()| create()))
}

/// Dropping a file would lose the error by which NFS and quotas report that its end was not written.
pub fn close(file: File) -> io::Result<()> {
    #[cfg(unix)]
    return close_err::Closable::close(file);
    #[cfg(not(unix))]
    file.sync_data()
}

/// Forces a file, or the names in a folder, to the disk itself.
pub fn sync(path: &Path) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(path).and_then(|file| file.sync_all()) {
        // Some systems cannot sync a folder, or a file that is open only for reading.
        Err(cause) if ![InvalidInput, PermissionDenied, Unsupported].contains(&cause.kind()) => {
            Err(Error::io("write", path, cause))
        }
        _ => Ok(()),
    }
}

fn filled(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<TempPath> {
    let (mut file, temporary) = temporary_for(path)?.into_parts();
    fill(&mut file)?;
    close(file).map(|()| temporary)
}

pub fn write_atomically(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    let write = || filled(path, fill)?.persist(path).map_err(|error| error.error);
    write().map_err(|cause| Error::io("write", path, cause))
}

/// Writes `path` unless it exists, and says whether it did.
pub fn write_new(path: &Path, bytes: &[u8]) -> Result<bool> {
    let write = || {
        let file = filled(path, |file| file.write_all(bytes))?;
        match file.persist_noclobber(path) {
            Ok(()) => Ok(true),
            Err(_) if path.symlink_metadata().is_ok() => Ok(false),
            // Some file systems have neither hard links nor an exclusive rename.
            Err(refused) => refused.path.persist(path).map(|()| true).map_err(|error| error.error),
        }
    };
    write().map_err(|cause: io::Error| Error::io("write", path, cause))
}
