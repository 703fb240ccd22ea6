//! The study and the scripts that queued jobs read.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::flags::Flags;
use crate::engine;
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::sampling::Layout;
use crate::simd::Isa;
use crate::store::{Plan, write_atomically};
use crate::study::{Study, to_toml};

/// Where, in a result folder, all submissions are kept.
pub const SCRIPTS: &str = "slurm";

/// A word that a POSIX shell reads back unchanged.
pub fn quoted(word: &str) -> String {
    let plain = !word.is_empty()
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./=:,%+".contains(c));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

fn absolute(path: &Path) -> Result<String> {
    let path = std::path::absolute(path).map_err(|cause| Error::io("find", path, cause))?;
    path.into_os_string().into_string().map_err(|path| {
        Diagnostic::new(format!("the path {} is not valid UTF-8", path.display()))
            .help("choose another folder with --out")
            .into()
    })
}

/// What starts `sweep` in a script: the launcher, or else this program.
fn program(launcher: &[OsString]) -> Result<String> {
    let (path, words) = match launcher.split_first() {
        Some((path, words)) => (Ok(PathBuf::from(path)), words),
        None => (std::env::current_exe(), launcher),
    };
    let path = absolute(&path.map_err(|cause| Error::io("find", Path::new("sweep"), cause))?)?;
    Ok(words.iter().fold(quoted(&path), |line, word| line + " " + &quoted(&word.to_string_lossy())))
}

/// What is written for one submission. The folder is named after the content, so a later
/// submission never changes what queued jobs will read.
pub struct Frozen {
    pub folder: PathBuf,
    files: Vec<(&'static str, String)>,
}

impl Frozen {
    pub fn new(
        study: &Study,
        plan: &Plan,
        launcher: &[OsString],
        out: &Path,
        shards: u64,
    ) -> Result<Self> {
        let (program, out) = (program(launcher)?, &absolute(out)?);
        let mut resolved = plan.study.clone();
        if study.design.method.layout == Layout::Given {
            resolved["sampling"]["path"] = "design.parquet".into();
        }
        let text = to_toml(&resolved);
        let content = xxhash_rust::xxh3::xxh3_64(
            format!("{program} {shards} {} {text}", plan.study_hash).as_bytes(),
        );
        let folder = Path::new(out).join(SCRIPTS).join(format!("{content:016x}"));
        let (file, out) = (quoted(&absolute(&folder.join("study.toml"))?), quoted(out));
        let script = |command: String| {
            format!(
                "#!/bin/sh\n# Written by `sweep submit`. sweep keeps to the CPUs that Slurm allocates.\nexec {program} {command}\n"
            )
        };
        // The count is written out: Slurm's own changes when part of an array is resubmitted.
        // The script's argument is the offset of an array whose shards lie beyond the largest index.
        let shard = format!("$((SLURM_ARRAY_TASK_ID + ${{1:-0}}))/{shards}");
        let files = vec![
            ("study.toml", text),
            ("shard.sh", script(format!("run {file} --out {out} --shard {shard}"))),
            ("merge.sh", script(format!("merge {out}"))),
        ];
        Ok(Self { folder, files })
    }

    pub fn write(&self, study: &Study, isa: Isa) -> Result<()> {
        if study.design.method.layout == Layout::Given {
            engine::sample(study, isa, &self.folder.join("design.parquet"), true)?;
        }
        self.files.iter().try_for_each(|(name, text)| {
            write_atomically(&self.folder.join(name), |file| file.write_all(text.as_bytes()))
        })
    }

    /// Each script under its path.
    pub fn scripts(&self) -> String {
        let shown = |(name, text): &(&str, String)| {
            format!("# {}\n{text}\n", self.folder.join(name).display())
        };
        self.files[1..].iter().map(shown).collect()
    }

    /// The arguments of `sbatch`. The flags come after the defaults, so they prevail.
    pub fn arguments(&self, job: &str, log: &str, flags: &Flags) -> Vec<OsString> {
        // A backslash switches Slurm's file name patterns off, so such a folder gets Slurm's usual logs.
        let folder = self.folder.to_string_lossy();
        let output = (!folder.contains('\\'))
            .then(|| format!("--output={}/{log}.log", folder.replace('%', "%%")));
        let defaults = ["--parsable".to_owned(), format!("--job-name=sweep-{job}")];
        let script = self.folder.join(format!("{job}.sh")).into_os_string();
        defaults
            .into_iter()
            .chain(output)
            .map(OsString::from)
            .chain(flags.words())
            .chain([script])
            .collect()
    }
}
