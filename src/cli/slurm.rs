//! `sweep submit`: a Slurm job array over the missing shards, and a merge job that follows it.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::arguments::Submit;
use super::console::{Console, say, say_exactly};
use crate::engine::{self, Inventory, Job, Listener, RunOptions};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::sampling::Layout;
use crate::simd::Isa;
use crate::store::{Folder, Plan, write_atomically};
use crate::study::{Study, to_toml};
use crate::words::{counted, ranges};

/// These would make `sbatch` do something else than what its output is read for.
const OWN_FLAGS: [&str; 6] = ["--array", "-a", "--wrap", "--test-only", "--quiet", "-Q"];

/// A word that a POSIX shell reads back unchanged.
fn quoted(word: &str) -> String {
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
struct Frozen {
    folder: PathBuf,
    files: Vec<(&'static str, String)>,
}

impl Frozen {
    fn new(study: &Study, plan: &Plan, program: &str, out: &str, shards: u64) -> Result<Self> {
        let mut resolved = plan.study.clone();
        if study.design.method.layout == Layout::Given {
            resolved["sampling"]["path"] = "design.parquet".into();
        }
        let text = to_toml(&resolved);
        let content = xxhash_rust::xxh3::xxh3_64(
            format!("{program} {shards} {} {text}", plan.study_hash).as_bytes(),
        );
        let folder = Path::new(out).join("slurm").join(format!("{content:016x}"));
        let (file, out) = (quoted(&absolute(&folder.join("study.toml"))?), quoted(out));
        let script = |command: String| {
            format!(
                "#!/bin/sh\n# Written by `sweep submit`. sweep keeps to the CPUs that Slurm allocates.\nexec {program} {command}\n"
            )
        };
        // The count is written out: Slurm's own changes when part of an array is resubmitted.
        let files = vec![
            ("study.toml", text),
            (
                "shard.sh",
                script(format!("run {file} --out {out} --shard \"$SLURM_ARRAY_TASK_ID\"/{shards}")),
            ),
            ("merge.sh", script(format!("merge {out}"))),
        ];
        Ok(Self { folder, files })
    }

    fn write(&self, study: &Study, isa: Isa) -> Result<()> {
        if study.design.method.layout == Layout::Given {
            engine::sample(study, isa, &self.folder.join("design.parquet"), true)?;
        }
        self.files.iter().try_for_each(|(name, text)| {
            write_atomically(&self.folder.join(name), |file| file.write_all(text.as_bytes()))
        })
    }

    /// The arguments of `sbatch`. The user's come after the defaults, so they prevail.
    fn arguments(
        &self,
        job: &str,
        log: &str,
        defaults: &[String],
        user: &[OsString],
        own: &[String],
    ) -> Vec<OsString> {
        // A backslash switches Slurm's file name patterns off, so such a folder gets Slurm's usual logs.
        let folder = self.folder.to_string_lossy();
        let output = (!folder.contains('\\'))
            .then(|| format!("--output={}/{log}.log", folder.replace('%', "%%")));
        let before = ["--parsable".to_owned(), format!("--job-name=sweep-{job}")]
            .into_iter()
            .chain(output)
            .chain(defaults.iter().cloned());
        let script = self.folder.join(format!("{job}.sh")).into_os_string();
        before
            .map(OsString::from)
            .chain(user.iter().cloned())
            .chain(own.iter().map(OsString::from))
            .chain([script])
            .collect()
    }
}

/// Submits a job and gives its number, or only prints the command.
fn sbatch(arguments: &[OsString], dry_run: bool) -> Result<String> {
    if dry_run {
        say(format!(
            "sbatch {}",
            arguments
                .iter()
                .map(|word| quoted(&word.to_string_lossy()))
                .collect::<Vec<_>>()
                .join(" ")
        ));
        return Ok("ARRAY_JOB".to_owned());
    }
    let failed = |message: String, help: &str| Error::failed(Diagnostic::new(message).help(help));
    let output = Command::new("sbatch").args(arguments).output().map_err(|cause| {
        failed(format!("cannot run sbatch: {cause}"), "submit from a machine with Slurm; --dry-run shows the scripts, and --shard works under any scheduler")
    })?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let number = printed
        .lines()
        .filter_map(|line| line.split(';').next()?.trim().parse::<u64>().ok())
        .next_back();
    number.filter(|_| output.status.success()).map(|number| number.to_string()).ok_or_else(|| {
        let message = format!(
            "sbatch did not take the job: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        failed(
            message,
            "mend the flags after `--` and submit again; finished shards are not repeated",
        )
    })
}

pub fn submit(arguments: &Submit, launcher: &[OsString], isa: Isa) -> Result<()> {
    let Submit { target, shards, dry_run, sbatch: flags } = arguments;
    let is_own = |flag: &&OsString| {
        OWN_FLAGS.contains(&flag.to_string_lossy().split('=').next().unwrap_or_default())
    };
    if let Some(flag) = flags.iter().find(is_own) {
        let error = Diagnostic::new(format!("`{}` cannot be passed on to sbatch", flag.display()));
        return Err(error
            .help("--shards sets the size of the array, and --dry-run submits nothing")
            .into());
    }
    let (study, console) = (target.changes.load(&target.study)?, Console::new(false));
    let (job, options) = (
        Job::new(&study, isa)?,
        RunOptions { force: target.force, isa, ..RunOptions::new(target.folder()) },
    );
    job.warnings().for_each(|warning| console.warn(warning));
    let Some(plan) = engine::prepare(&job, &options, *shards, *dry_run, &console)? else {
        console.note(&format!(
            "The run in {} is already finished, so nothing is submitted.",
            options.out.display()
        ));
        return Ok(());
    };
    if plan.chunks() < *shards {
        console.warn(&format!(
            "this study has only {}, so only as many shards have work",
            counted(plan.chunks(), "chunk")
        ));
    }
    let missing = match target.force {
        true => (1..=plan.chunks().min(*shards)).collect(),
        false => Inventory::of_run(&Folder::new(&options.out), &plan).shards(*shards),
    };
    let frozen =
        Frozen::new(&study, &plan, &program(launcher)?, &absolute(&options.out)?, *shards)?;
    if *dry_run {
        frozen.files[1..].iter().for_each(|(name, text)| {
            say_exactly(&format!("# {}\n{text}\n", frozen.folder.join(name).display()))
        });
    } else {
        frozen.write(&study, isa)?;
    }

    let mut after = Vec::new();
    if !missing.is_empty() {
        let tasks = ranges(&missing).join(",");
        let array = sbatch(
            &frozen.arguments("shard", "shard-%A-%a", &[], flags, &[format!("--array={tasks}")]),
            *dry_run,
        )?;
        // After any ending, not only success: the merge then names what is missing, instead of waiting for ever.
        after.push(format!("--dependency=afterany:{array}"));
        if !dry_run {
            say(format!("Submitted job {array}: shards {tasks} of {shards}."));
        }
    }
    let sets_memory = flags.iter().any(|flag| flag.to_string_lossy().starts_with("--mem"));
    let memory: Vec<String> = (job.needs().memory > 1e9 && !sets_memory)
        .then(|| format!("--mem={:.0}M", 1.2e-6 * job.needs().memory))
        .into_iter()
        .collect();
    let merge = sbatch(&frozen.arguments("merge", "merge-%j", &memory, flags, &after), *dry_run)?;
    if !dry_run {
        say(format!(
            "Submitted job {merge}: the merge. Follow the run with `sweep status {}`.",
            quoted(&options.out.to_string_lossy())
        ));
    }
    Ok(())
}
