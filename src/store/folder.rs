//! The result folder: what is in it, and which of that this program wrote.

use std::fmt::Display;
use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::atomic::sync;
use super::parquet_write::VERSION_KEY;
use super::writers::{TEMPORARY_PREFIX, is_alive};
use super::{
    FORMAT_VERSION, Manifest, ParquetFile, PartName, Plan, Table, encode, write_atomically,
    write_new,
};
use crate::error::{Error, Result};
use crate::input::Diagnostic;

pub const REPORT: &str = "report.html";
const MANIFEST: &str = "manifest.json";
const PLAN: &str = "parts/run.json";
/// The key under which a plan has the checksum of the rest of it. The first releases wrote none.
const SEAL: &str = "checksum";

/// The words, near the top of a text file, by which it is known as ours. They hold the file's name,
/// so a copy that the user has made is not.
pub fn marker(file_name: &str) -> String {
    format!("{file_name}, written by sweep")
}

#[derive(Clone, Debug)]
pub struct Folder {
    pub path: PathBuf,
}

fn pretty(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serde_json::to_vec_pretty(value).unwrap_or_default();
    bytes.push(b'\n');
    bytes
}

fn seal(value: &Value) -> Value {
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(value.to_string().as_bytes())).into()
}

fn sealed(plan: &Plan) -> Vec<u8> {
    let mut value = serde_json::to_value(plan).unwrap_or_default();
    value[SEAL] = seal(&value);
    pretty(&value)
}

pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::io("remove", path, cause)),
        _ => Ok(()),
    }
}

/// What a power cut can leave of a file that had not reached the disk: nothing, or zeros.
fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

/// The names in a folder; none if it is not there.
pub(super) fn names_in(folder: &Path) -> Vec<String> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect()
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned() }
    }

    pub fn table_path(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.parquet"))
    }

    pub fn write_table(&self, name: &str, table: Table, hash: &str) -> Result<()> {
        write_atomically(&self.table_path(name), |file| file.write_all(&encode(table, hash, None)))
    }

    /// A table that the manifest lists.
    pub fn read_table(&self, manifest: &Manifest, name: &str) -> Result<Option<Table>> {
        let file = format!("{name}.parquet");
        if manifest.checksums.contains_key(&file) {
            self.verify(manifest, |listed| listed == file)?;
        }
        let read = || ParquetFile::open(&self.table_path(name))?.read_all();
        manifest.files.contains_key(&file).then(read).transpose()
    }

    fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let path = self.path.join(name);
        let bytes = match fs::read(&path) {
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(None);
            }
            read => read.map_err(|cause| Error::io("read", &path, cause))?,
        };
        if is_blank(&bytes) {
            return Ok(None);
        }
        let mut value: Value =
            serde_json::from_slice(&bytes).map_err(|cause| self.unreadable(name, cause))?;
        let stored = value.as_object_mut().and_then(|keys| keys.shift_remove(SEAL));
        if stored.is_some_and(|stored| stored != seal(&value)) {
            return Err(self.unreadable(name, "its checksum does not match"));
        }
        if let Some(version) =
            value["format_version"].as_u64().filter(|&version| version > u64::from(FORMAT_VERSION))
        {
            let message = format!(
                "{} has format version {version}, and this sweep reads up to {FORMAT_VERSION}",
                self.path.display()
            );
            return Err(Diagnostic::new(message)
                .help("a newer sweep wrote it; upgrade, or choose another folder with --out")
                .into());
        }
        serde_json::from_value(value).map(Some).map_err(|cause| self.unreadable(name, cause))
    }

    fn unreadable(&self, name: &str, cause: impl Display) -> Error {
        let path = self.path.join(name);
        let error = format!("{} is damaged, or was not written by sweep: {cause}", path.display());
        let help = match name {
            PLAN => "remove that file and run the study again, which keeps the finished parts",
            _ => "choose another folder with --out, or start again with --force",
        };
        Diagnostic::new(error).help(help).into()
    }

    /// The manifest is written last, so a folder that has one is finished.
    pub fn manifest(&self) -> Result<Option<Manifest>> {
        self.read_json(MANIFEST)
    }

    pub fn plan(&self) -> Result<Option<Plan>> {
        match self.read_json::<Plan>(PLAN)? {
            Some(plan) if !plan.is_possible() => {
                Err(self.unreadable(PLAN, "no run has its counts"))
            }
            plan => Ok(plan),
        }
    }

    /// Marks the folder as finished, with checksums of its tables. With `durable`, all is then on the
    /// disk itself, and the manifest was the last to get there.
    pub fn write_manifest(&self, manifest: &mut Manifest, durable: bool) -> Result<()> {
        self.record_checksums(manifest)?;
        let sync_all = |names: &[&str]| match durable {
            true => names.iter().chain(&["."]).try_for_each(|name| sync(&self.path.join(name))),
            false => Ok(()),
        };
        sync_all(&manifest.files.keys().map(String::as_str).collect::<Vec<_>>())?;
        self.restore_manifest(manifest)?;
        sync_all(&[MANIFEST])
    }

    /// Writes a manifest as it is.
    pub(super) fn restore_manifest(&self, manifest: &Manifest) -> Result<()> {
        write_atomically(&self.path.join(MANIFEST), |file| file.write_all(&pretty(manifest)))
    }

    /// Forces a plan that stands in for a manifest to the disk, with the names of the tables that it keeps.
    pub fn sync_plan(&self, plan: &Plan) -> Result<()> {
        let Some(kept) = plan.kept.as_ref().filter(|kept| self.has_kept(kept)) else {
            return Ok(());
        };
        let paths = [self.kept(kept).path, self.path.join(PLAN), self.path.join("parts")];
        paths.iter().try_for_each(|path| sync(path))
    }

    pub fn remove_manifest(&self) -> Result<()> {
        remove(&self.path.join(MANIFEST))
    }

    pub fn replace_plan(&self, plan: &Plan) -> Result<()> {
        write_atomically(&self.path.join(PLAN), |file| file.write_all(&sealed(plan)))
    }

    /// Writes the plan unless another process was first.
    pub fn offer_plan(&self, plan: &Plan) -> Result<()> {
        let path = self.path.join(PLAN);
        match fs::read(&path) {
            Ok(bytes) if is_blank(&bytes) => self.replace_plan(plan),
            _ => write_new(&path, &sealed(plan)).map(drop),
        }
    }

    /// Whether a file in the folder is one that this program wrote.
    pub fn owns(&self, relative: &str) -> bool {
        let path = self.path.join(relative);
        let mut head = Vec::new();
        if fs::File::open(&path).and_then(|file| file.take(1024).read_to_end(&mut head)).is_err() {
            return false;
        }
        let says = |words: &str| String::from_utf8_lossy(&head).contains(words);
        match relative {
            _ if is_blank(&head) && !relative.starts_with("figures/") => {
                fs::read(&path).is_ok_and(|bytes| is_blank(&bytes))
            }
            MANIFEST | PLAN => says("\"program\": \"sweep\""),
            // A table of ours that has been cut short has lost its metadata, but the manifest knows it.
            _ if relative.ends_with(".parquet") => match ParquetFile::open(&path) {
                Ok(file) => file.property(VERSION_KEY).is_some(),
                Err(_) => self
                    .manifest()
                    .ok()
                    .flatten()
                    .is_some_and(|manifest| manifest.files.contains_key(relative)),
            },
            _ => says(&marker(relative.rsplit('/').next().unwrap_or(relative))),
        }
    }

    /// The files that have the names of results, given those of all tables.
    pub fn result_files(&self, tables: &[&str]) -> Vec<String> {
        let names = tables
            .iter()
            .map(|table| format!("{table}.parquet"))
            .chain([REPORT, MANIFEST].map(str::to_owned));
        names.filter(|name| self.path.join(name).symlink_metadata().is_ok()).collect()
    }

    /// The bytes that `clear` would free, about.
    pub fn size(&self, tables: &[&str]) -> f64 {
        let parts =
            names_in(&self.path.join("parts")).into_iter().map(|name| format!("parts/{name}"));
        self.result_files(tables)
            .into_iter()
            .chain(parts)
            .filter_map(|name| self.path.join(name).metadata().ok())
            .map(|file| file.len() as f64)
            .sum()
    }

    /// Removes those of these files that this program wrote.
    pub fn remove_own(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        let own: Vec<String> = names.into_iter().filter(|name| self.owns(name)).collect();
        // With the manifest gone first, a folder that is half cleared does not pass for finished.
        own.iter().rev().try_for_each(|name| remove(&self.path.join(name)))
    }

    pub fn remove_figures(&self) -> Result<()> {
        self.remove_own(
            names_in(&self.path.join("figures")).into_iter().map(|name| format!("figures/{name}")),
        )?;
        // This fails, as it should, if the user keeps anything there.
        let _ = fs::remove_dir(self.path.join("figures"));
        Ok(())
    }

    /// Whether `clear` could remove the file at this path.
    pub fn holds(&self, tables: &[&str], path: &Path) -> bool {
        let Ok(path) = path.canonicalize() else { return false };
        let is = |name: &str, path: &Path| {
            self.path.join(name).canonicalize().is_ok_and(|own| own == path)
        };
        let is_part = path.file_name().and_then(|name| PartName::parse(name.to_str()?)).is_some();
        self.result_files(tables).iter().any(|name| is(name, &path))
            || is_part && path.parent().is_some_and(|folder| is("parts", folder))
    }

    /// Removes all results, but for the parts of the study with the hash `keep`.
    pub fn clear(&self, tables: &[&str], keep: Option<&str>) -> Result<()> {
        self.remove_own(self.result_files(tables))?;
        self.remove_figures()?;
        self.remove_parts(keep)
    }

    pub fn remove_parts(&self, keep: Option<&str>) -> Result<()> {
        let parts = self.path.join("parts");
        let goes = |name: &String| {
            PartName::parse(name)
                .is_some_and(|part| keep.is_none_or(|hash| !hash.starts_with(&part.study)))
        };
        names_in(&parts).into_iter().filter(goes).try_for_each(|name| remove(&parts.join(name)))?;
        self.remove_kept()?;
        if keep.is_none() {
            remove(&self.path.join(PLAN))?;
            self.remove_temporaries(Duration::ZERO);
            let _ = fs::remove_dir(parts);
        }
        Ok(())
    }

    fn remove_temporaries_if(&self, goes: impl Fn(&str, &Path) -> bool) {
        for folder in [self.path.clone(), self.path.join("parts"), self.path.join("figures")] {
            for name in names_in(&folder).iter().filter(|name| name.starts_with(TEMPORARY_PREFIX)) {
                let path = folder.join(name);
                if goes(name, &path) {
                    let _ = fs::remove_file(path);
                }
            }
        }
    }

    /// Removes the half-written files of processes that have ended. Where that cannot be seen, as of
    /// another node, a file must have lain untouched this long.
    pub fn remove_temporaries(&self, idle: Duration) {
        self.remove_temporaries_if(|name, path| {
            let is_idle = |time: SystemTime| time.elapsed().unwrap_or_default() >= idle;
            let modified = || path.metadata().and_then(|file| file.modified());
            is_alive(name).map_or_else(|| modified().is_ok_and(is_idle), |is_alive| !is_alive)
        });
    }

    /// Removes this process's half-written files, when it is about to end.
    #[cfg(unix)]
    pub fn remove_own_temporaries(&self) {
        self.remove_temporaries_if(|name, _| name.starts_with(&super::writers::own_prefix()));
    }
}
