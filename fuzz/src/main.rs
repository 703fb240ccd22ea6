//! Fuzz targets, which use only what a user can reach. Any error is a fine answer; a panic, a hang
//! or a flood of memory is a finding.
//!
//! `SWEEP_FUZZ_TARGET` chooses the target. They work in the current folder, which `run.py` prepares.
#![no_main]

mod stored;
mod text;
mod words;

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> =
    LazyLock::new(|| match std::env::var("SWEEP_FUZZ_TARGET").as_deref() {
        Ok("expression") => text::expression,
        Ok("study") => text::study,
        Ok("table") => text::table,
        Ok("sbml") => text::sbml,
        Ok("manifest") => stored::manifest,
        Ok("part") => stored::part,
        other => panic!("SWEEP_FUZZ_TARGET names no target: {other:?}"),
    });

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));

libfuzzer_sys::fuzz_mutator!(|bytes: &mut [u8], length: usize, most: usize, seed: u32| {
    match words::changed(&bytes[..length], seed).filter(|new| new.len() <= most) {
        Some(new) => {
            bytes[..new.len()].copy_from_slice(&new);
            new.len()
        }
        None => libfuzzer_sys::fuzzer_mutate(bytes, length, most),
    }
});

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}

/// Whether the input may name a file outside the current folder.
fn leads_outside(bytes: &[u8]) -> bool {
    ["=\"/", " \"/", "='/", " '/", "../", "file:"].iter().any(|start| contains(bytes, start))
}

/// Drawing an error's place in its file is part of what is tested.
fn shown<T>(result: sweep::Result<T>) -> Option<T> {
    result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}
