//! Studies that use every key are altered one value at a time, to see what their hashes follow.

use std::fs;
use std::path::Path;

use super::{Json, json};
use crate::analysis::{ANALYSES, FORMAT};
use crate::{Overrides, Study};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/keys");
/// With the analyses, these are the only keys that change no run.
const UNHASHED: [&str; 5] = ["name", "description", "unit", "audit", "path"];

fn studies() -> Vec<Json> {
    let paths = fs::read_dir(FOLDER).unwrap().map(|entry| entry.unwrap().path());
    let studies = paths.filter(|path| path.extension().is_some_and(|found| found == "toml"));
    studies.map(|path| toml::from_str(&fs::read_to_string(path).unwrap()).unwrap()).collect()
}

/// Every value within, with its JSON pointer.
fn parts<'a>(value: &'a Json, pointer: &str) -> Vec<(String, &'a Json)> {
    let entries = value.as_object().into_iter().flatten().map(|(key, part)| (key.clone(), part));
    let items = value.as_array().into_iter().flatten().enumerate();
    let children = entries.chain(items.map(|(place, part)| (place.to_string(), part)));
    let below = children.flat_map(|(key, part)| parts(part, &format!("{pointer}/{key}")));
    [(pointer.to_owned(), value)].into_iter().chain(below).collect()
}

fn load(folder: &Path, study: &Json) -> Option<Study> {
    fs::write(folder.join("study.toml"), toml::to_string(study).unwrap()).unwrap();
    Study::load(folder.join("study.toml"), &Overrides::default()).ok()
}

fn alterations(value: &Json) -> Vec<Json> {
    match value {
        Json::Bool(flag) => vec![json!(!flag)],
        Json::Number(number) => {
            let number = number.as_f64().unwrap();
            let others = [number + 2.0, number * 0.5, number - 0.01].into_iter();
            others.filter(|&other| other != number).map(Json::from).collect()
        }
        Json::String(text) => {
            let words = ["copy.csv", "random", "taylor", "uniform", "c", "S", "gamma"];
            words.map(Json::from).into_iter().chain([json!(format!("{text} + 1"))]).collect()
        }
        Json::Null | Json::Array(_) | Json::Object(_) => Vec::new(),
    }
}

#[test]
fn the_studies_use_every_key_of_the_schema() {
    let (schema, studies) = (FORMAT.schema(), studies());
    let used: Vec<(String, &Json)> = studies.iter().flat_map(|study| parts(study, "")).collect();
    for (pointer, _) in parts(&schema, "") {
        if let Some((_, key)) =
            pointer.rsplit_once("/properties/").filter(|(_, key)| !key.contains('/'))
        {
            let is_used = used.iter().any(|(pointer, _)| pointer.ends_with(&format!("/{key}")));
            assert!(is_used, "add `{key}` to a study in tests/cases/keys");
        }
    }
}

#[test]
fn every_value_is_stored_and_all_that_change_a_run_are_hashed() {
    let (scratch, mut compared) = (tempfile::tempdir().unwrap(), 0);
    for copy in ["rows.csv", "copy.csv"] {
        fs::copy(Path::new(FOLDER).join("rows.csv"), scratch.path().join(copy)).unwrap();
    }
    for data in ["ages.csv", "days.csv", "book.xlsx"] {
        fs::copy(Path::new(FOLDER).join(data), scratch.path().join(data)).unwrap();
    }
    for written in studies() {
        let study = load(scratch.path(), &written).unwrap();
        let restored = Study::from_resolved(&study.resolved(), "stored").unwrap();
        assert_eq!((restored.hash(), restored.resolved()), (study.hash(), study.resolved()));
        // The study's own [parameters] replaces this one.
        for (pointer, value) in
            parts(&written, "").iter().filter(|part| part.0 != "/model/parameters/gamma")
        {
            let keys: Vec<&str> = pointer.split('/').collect();
            for new in alterations(value).into_iter().filter(|new| new != *value) {
                let mut altered = written.clone();
                *altered.pointer_mut(pointer).unwrap() = new;
                let Some(altered) = load(scratch.path(), &altered) else { continue };
                let unhashed = UNHASHED.contains(&keys[keys.len() - 1])
                    || FORMAT.analyses.iter().any(|analysis| analysis.key.name == keys[1]);
                assert_ne!(altered.resolved(), study.resolved(), "{pointer}");
                assert_eq!(altered.hash() == study.hash(), unhashed, "{pointer}");
                let differences = FORMAT.differences(&study.resolved(), &altered.resolved());
                assert_eq!(differences.is_empty(), unhashed, "{pointer}");
                compared += 1;
            }
        }
    }
    assert!(compared > 200, "{compared}");
}

#[test]
fn no_two_analyses_share_a_key_or_a_table() {
    let schema = FORMAT.schema();
    let own = crate::study::keys::study().outline.names().len();
    assert_eq!(schema["properties"].as_object().unwrap().len(), own + ANALYSES.len());
    let tables = crate::engine::table_names();
    assert_eq!(tables.iter().collect::<std::collections::HashSet<_>>().len(), tables.len());
}
