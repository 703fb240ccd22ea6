//! The analyses, one file each. `crate::cases::assert_case("analyses/NAME", claims)` runs a study of
//! `tests/cases/analyses` and checks its header.
mod boundary;
mod criticality;
mod dgsm;
mod efast;
mod importance;
mod morris;
mod precision;
mod rt;
mod seasonal;

use crate::support::*;

/// A function of parameters that are uniform on [0, 1], unless `vary` says otherwise.
fn function(names: &str, sampling: &str, vary: &str, outputs: &str) -> String {
    let parameters: String = names.split(' ').map(|name| format!("{name} = 0.5\n")).collect();
    let sampling = sampling.replace("; ", "\n");
    format!("[parameters]\n{parameters}[sampling]\n{sampling}\n[vary]\n'*' = [0, 1]\n{vary}\n")
        + &table("outputs", outputs)
}

/// A column of an analysis for a scalar output, in the order of `parameters`.
fn indices(run: &Run, (table, column): (&str, &str), output: &str, parameters: &str) -> Vec<f64> {
    parameters.split(' ').map(|name| run.entries(table, output, name, column)[0]).collect()
}

/// Within an absolute tolerance. NaN stands for null.
#[track_caller]
fn assert_within(found: &[f64], wanted: &[f64], tolerance: f64) {
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance || a.is_nan() && b.is_nan();
    let is_right = found.len() == wanted.len() && found.iter().zip(wanted).all(near);
    assert!(is_right, "found {found:?}, wanted {wanted:?}");
}

/// The tables are the same from shards, on one thread without vectors, and when the analysis is added
/// to a finished run.
#[track_caller]
fn assert_reproducible(study: &str, analysis: &str) {
    let sandbox = run(&format!("{study}{analysis}")).sandbox;
    for shard in ["2/3", "3/3", "1/3"] {
        sandbox.sweep(&format!("run study.toml --out shards --shard {shard}")).expect(0, &[]);
    }
    sandbox.sweep("merge shards").expect(0, &[]);
    let mut plain = sandbox.command("run study.toml --out plain --threads 1");
    finish(plain.env("SWEEP_SIMD", "scalar")).expect(0, &[]);
    sandbox.write("without.toml", study);
    sandbox.sweep("run without.toml --out later").expect(0, &[]);
    sandbox.sweep("run study.toml --out later").expect(0, &[]);
    for folder in ["shards", "plain", "later"] {
        assert!(sandbox.tables(folder) == sandbox.tables("out"), "{folder}");
    }
}
