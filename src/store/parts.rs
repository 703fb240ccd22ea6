//! Parts: the results of one chunk of samples.
//!
//! A part is a plain Parquet file of runs, and one of series if there are any. Their names hold the
//! study, the chunk and a checksum of the content. The series are written first, and the runs name
//! them, so a part exists from the moment that its runs file does.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::PathBuf;

use bytes::Bytes;
use parquet::file::metadata::ParquetMetaDataReader;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::folder::names_in;
use super::guard::guarded;
use super::parquet_write::PART_KEY;
use super::stages::Chunk;
use super::{Folder, Plan, Table, Tally, encode, write_atomically};
use crate::error::Result;

#[derive(Clone, Debug)]
pub struct PartName {
    /// The start of the study's hash.
    pub study: String,
    chunk: u64,
    checksum: u64,
    series: bool,
}

impl PartName {
    pub fn parse(name: &str) -> Option<Self> {
        let words: Vec<&str> = name.strip_suffix(".parquet")?.split('-').collect();
        let [table @ ("runs" | "series"), study, chunk, checksum] = words[..] else { return None };
        (study.len() == 8 && checksum.len() == 16).then_some(())?;
        Some(Self {
            study: study.to_owned(),
            chunk: chunk.parse().ok()?,
            checksum: u64::from_str_radix(checksum, 16).ok()?,
            series: table == "series",
        })
    }

    fn file_name(&self) -> String {
        format!(
            "{}-{}-{:06}-{:016x}.parquet",
            if self.series { "series" } else { "runs" },
            self.study,
            self.chunk,
            self.checksum
        )
    }
}

/// What a runs file says of itself.
#[derive(Serialize, Deserialize)]
struct Label {
    study_hash: String,
    numerics_version: u32,
    rows: [u64; 2],
    series_checksum: Option<u64>,
    seconds: f64,
    tally: Tally,
}

/// One chunk's tables: as Parquet files whose checksums, study and rows are right, or in memory.
pub struct Part<T = Bytes> {
    pub runs: T,
    pub series: Option<T>,
    pub numerics_version: u32,
    pub seconds: f64,
    pub tally: Tally,
}

/// The parts of one run, as they were listed at one moment.
pub struct Parts<'a> {
    folder: PathBuf,
    plan: &'a Plan,
    /// By the chunk's number within its stage.
    listed: BTreeMap<u64, Vec<PartName>>,
    has_kept: bool,
}

impl<'a> Parts<'a> {
    pub fn list(folder: &Folder, plan: &'a Plan) -> Self {
        let has_kept = plan.kept.as_ref().is_some_and(|kept| folder.has_kept(kept));
        let (folder, mut listed) =
            (folder.path.join("parts"), BTreeMap::<u64, Vec<PartName>>::new());
        let names = names_in(&folder).into_iter().filter_map(|name| PartName::parse(&name));
        names.for_each(|name| listed.entry(name.chunk).or_default().push(name));
        Self { folder, plan, listed, has_kept }
    }

    /// How many of the first chunks need no parts, since tables of this version are kept for them.
    pub fn kept(&self, numerics_version: u32) -> u64 {
        let kept = self.plan.kept.as_ref().filter(|kept| kept.numerics_version == numerics_version);
        if self.has_kept && kept.is_some() { self.plan.chunks_of_first_stage() } else { 0 }
    }

    fn runs_files(&self, chunk: u64) -> impl Iterator<Item = &PartName> {
        let Chunk { hash, number, .. } = self.plan.chunk(chunk);
        let names = self.listed.get(&number).into_iter().flatten();
        names.filter(move |name| !name.series && hash.starts_with(&name.study))
    }

    /// Whether the chunk has a runs file, sound or not.
    pub fn has_file(&self, chunk: u64) -> bool {
        self.runs_files(chunk).next().is_some()
    }

    fn intact(&self, name: &PartName) -> Option<Bytes> {
        fs::read(self.folder.join(name.file_name()))
            .ok()
            .filter(|bytes| xxh3_64(bytes) == name.checksum)
            .map(Bytes::from)
    }

    fn verify(&self, chunk: u64, name: &PartName) -> Option<Part> {
        let runs = self.intact(name)?;
        let metadata =
            guarded(|| Ok(ParquetMetaDataReader::new().parse_and_finish(&runs)?)).ok()?;
        let pair = metadata
            .file_metadata()
            .key_value_metadata()?
            .iter()
            .find(|pair| pair.key == PART_KEY)?;
        let label: Label = serde_json::from_str(pair.value.as_deref()?).ok()?;
        let Chunk { hash, rows, .. } = self.plan.chunk(chunk);
        let complete = label.rows == [rows.start, rows.end]
            && metadata.file_metadata().num_rows() as u64 == rows.end - rows.start;
        (complete && label.study_hash == hash).then_some(())?;
        let series = match label.series_checksum {
            Some(checksum) => {
                Some(self.intact(&PartName { checksum, series: true, ..name.clone() })?)
            }
            None => None,
        };
        Some(Part {
            runs,
            series,
            numerics_version: label.numerics_version,
            seconds: label.seconds,
            tally: label.tally,
        })
    }

    /// A sound part for the chunk, of this numerics version if there is one. A shard that ran twice
    /// leaves two with the same rows.
    pub fn read(&self, chunk: u64, numerics_version: u32) -> Option<Part> {
        let mut other = None;
        for part in self.runs_files(chunk).filter_map(|name| self.verify(chunk, name)) {
            if part.numerics_version == numerics_version {
                return Some(part);
            }
            other = Some(part);
        }
        other
    }

    pub fn write(&self, chunk: u64, part: Part<Table>) -> Result<Part> {
        let Part { runs, series, numerics_version, seconds, tally } = part;
        let Chunk { hash, number: chunk, rows } = self.plan.chunk(chunk);
        let store = |bytes: &Bytes, series: bool| {
            let name = PartName {
                study: hash.chars().take(8).collect(),
                chunk,
                checksum: xxh3_64(bytes),
                series,
            };
            write_atomically(&self.folder.join(name.file_name()), |file| file.write_all(bytes))
                .map(|()| name.checksum)
        };
        let series = series.map(|series| encode(series, hash, None));
        let series_checksum = series.as_ref().map(|series| store(series, true)).transpose()?;
        let label = Label {
            study_hash: hash.to_owned(),
            numerics_version,
            rows: [rows.start, rows.end],
            series_checksum,
            seconds,
            tally,
        };
        let runs = encode(runs, hash, serde_json::to_string(&label).ok());
        store(&runs, false)?;
        Ok(Part { runs, series, numerics_version, seconds, tally: label.tally })
    }
}
