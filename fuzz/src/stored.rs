//! What sweep itself has stored: copies of the folders `finished` and `unfinished`, with one file
//! replaced. Checksums are made to fit, so that the contents are read.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use sweep::{Overrides, RunOptions, Study};
use xxhash_rust::xxh3::xxh3_64;

use crate::{contains, leads_outside, shown};

const COPY: &str = "copy";

static STUDY: LazyLock<Study> = LazyLock::new(|| {
    Study::load("stored.toml", &Overrides::default()).expect("run.py has written the study")
});

/// The names and contents of the files in a folder, in order.
fn files(folder: &str) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(folder).expect("run.py has made the folder").flatten();
    let read = |entry: fs::DirEntry| {
        Some((entry.file_name().into_string().ok()?, fs::read(entry.path()).ok()?))
    };
    let mut files: Vec<_> = entries.filter_map(read).collect();
    files.sort();
    files
}

/// Makes the copy anew, with these files in its folder `inner`.
fn lay_out(inner: &str, files: Vec<(String, Vec<u8>)>) {
    let folder = Path::new(COPY).join(inner);
    let _ = fs::remove_dir_all(COPY);
    fs::create_dir_all(&folder).expect("the folder can be written");
    for (name, bytes) in files {
        fs::write(folder.join(name), bytes).expect("the folder can be written");
    }
}

fn command(name: &str) {
    sweep::command_line_with(&[], &[name.into(), COPY.into()]);
}

fn resume() {
    shown(sweep::run(&STUDY, &RunOptions::new(COPY).threads(1)));
}

/// The manifest of a finished run, or the plan of one under way.
pub fn manifest(bytes: &[u8]) {
    if leads_outside(bytes) {
        return;
    }
    let is_plan = contains(bytes, "\"merged\"");
    let (mut files, inner, name) = match is_plan {
        true => (files("unfinished/parts"), "parts", "run.json"),
        false => (files("finished"), "", "manifest.json"),
    };
    files.push((name.to_owned(), bytes.to_owned()));
    lay_out(inner, files);
    command("status");
    if is_plan { resume() } else { command("report") }
}

/// Gives a part other contents, and the name that they call for.
fn replace(part: &mut (String, Vec<u8>), bytes: Vec<u8>) {
    let (start, _) = part.0.rsplit_once('-').expect("a part's name ends in its checksum");
    *part = (format!("{start}-{:016x}.parquet", xxh3_64(&bytes)), bytes);
}

/// The runs or the series of the first chunk.
pub fn part(bytes: &[u8]) {
    let mut files = files("unfinished/parts");
    let [runs, series] = ["runs-", "series-"].map(|table| {
        files.iter().position(|(name, _)| name.starts_with(table)).expect("the run has parts")
    });
    if contains(bytes, "series_checksum") {
        replace(&mut files[runs], bytes.to_owned());
    } else {
        // The runs name the checksum of their series, in a footer whose length must stay.
        let old = xxh3_64(&files[series].1).to_string();
        let new = format!("{:<1$}", xxh3_64(bytes), old.len());
        let mut named = files[runs].1.clone();
        let at = named.windows(old.len()).position(|window| window == old.as_bytes());
        let Some(at) = at.filter(|_| new.len() == old.len()) else { return };
        named[at..at + old.len()].copy_from_slice(new.as_bytes());
        replace(&mut files[runs], named);
        replace(&mut files[series], bytes.to_owned());
    }
    lay_out("parts", files);
    resume();
}
