//! Indices, data and functions.

mod arrays;
mod cases;
mod events;
mod files;
mod functions;
mod long_arrays;
mod series;

use crate::support::*;

/// Each study is refused, with all of its words in the message.
#[track_caller]
fn assert_refused(studies: &[(String, &[&str])]) {
    for (study, words) in studies {
        Sandbox::with_study(study).sweep("check study.toml").expect(2, words);
    }
}

/// The study that a folder stores is the folder's own, and gives the same tables with no other file.
#[track_caller]
fn assert_stands_alone(sandbox: &Sandbox) {
    let manifest: serde_json::Value =
        serde_json::from_str(&sandbox.read("out/manifest.json")).unwrap();
    let again = run(&toml::to_string(&manifest["study"]).unwrap());
    assert_eq!(again.manifest()["study_hash"], manifest["study_hash"]);
    assert!(again.sandbox.tables("out") == sandbox.tables("out"));
}
