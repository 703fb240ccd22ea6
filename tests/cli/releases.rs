//! What must stay as it is between releases: stored folders, designs, and the work that a step takes.
//!
//! The folders in `tests/fixtures` were written by the first release of their format. Never write
//! them again; a new format gets new folders.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use crate::support::*;

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().flatten() {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target)
        } else {
            fs::copy(entry.path(), target).map(drop).unwrap()
        }
    }
}

fn fixtures() -> Sandbox {
    let sandbox = Sandbox::new();
    copy(&repository("tests/fixtures/format1"), &sandbox.path(""));
    sandbox
}

#[track_caller]
fn assert_decays(sandbox: &Sandbox, folder: &str) {
    let results = sandbox.results(folder);
    let [runs, series, prcc] = ["runs", "series", "prcc"].map(|name| results.table(name).unwrap());
    assert_eq!([runs.rows(), series.rows(), prcc.rows()], [100, 300, 2]);
    let [rate, start, left] = ["k", "y0", "left"].map(|name| runs.numbers(name).unwrap());
    (0..100).for_each(|row| {
        assert_close("left", left[row], start[row] * (-2.0 * rate[row]).exp(), 1e-5)
    });
}

#[test]
fn a_finished_folder_of_format_1_opens() {
    let sandbox = fixtures();
    for (line, words) in [
        ("status finished", "Finished"),
        ("report finished", "report.html"),
        ("run study.toml --out finished", "already finished"),
    ] {
        sandbox.sweep(line).expect(0, &[words]);
    }
    assert_decays(&sandbox, "finished");
}

#[test]
fn an_unfinished_folder_of_format_1_resumes_with_the_same_design() {
    let sandbox = fixtures();
    sandbox.sweep("status unfinished").expect(0, &["Unfinished"]);
    sandbox.sweep("run study.toml --out unfinished").expect(0, &[]);
    assert_decays(&sandbox, "unfinished");
    let [old, new] =
        ["finished", "unfinished"].map(|folder| sandbox.results(folder).table("runs").unwrap());
    assert!(["k", "y0"].iter().all(|input| old.numbers(input) == new.numbers(input)));
}

/// The fixtures' study, with these lines in `[solver]`.
fn with_solver(sandbox: &Sandbox, name: &str, lines: &str) {
    sandbox.write(name, format!("{}\n[solver]\n{lines}", sandbox.read("study.toml")));
}

/// The fixtures, with `given.toml`, which states the former default of `atol`, and `other.toml`.
fn fixtures_and_tolerances() -> Sandbox {
    let sandbox = fixtures();
    with_solver(&sandbox, "given.toml", "atol = 1e-9");
    with_solver(&sandbox, "other.toml", "atol = 1e-10");
    sandbox
}

#[test]
fn a_finished_folder_with_the_former_atol_belongs_to_the_study_with_or_without_it() {
    let sandbox = fixtures_and_tolerances();
    let content = || (sandbox.tables("finished"), sandbox.read("finished/manifest.json"));
    let before = content();
    with_solver(&sandbox, "unaudited.toml", "audit = false");
    for study in ["study.toml", "given.toml", "unaudited.toml"] {
        for command in ["run", "run --shard 1/2", "submit --shards 2"] {
            sandbox
                .sweep(&format!("{command} {study} --out finished"))
                .expect(0, &["already finished"]);
        }
    }
    sandbox.sweep("merge finished").expect(0, &["already finished"]);
    sandbox.sweep("run other.toml --out finished").expect(2, &["solver.atol was 1e-9"]);
    let refusal = sandbox.sweep("run study.toml --out finished --seed 2").expect(2, &["seed"]);
    assert!(!refusal.stderr.contains("atol"), "{}", refusal.stderr);
    assert!(content() == before);
}

#[test]
fn new_analyses_keep_the_runs_of_a_folder_with_the_former_atol() {
    let sandbox = fixtures_and_tolerances();
    let runs = || fs::read(sandbox.path("finished/runs.parquet")).unwrap();
    let before = runs();
    sandbox.write("more.toml", sandbox.read("study.toml") + "[local]");
    sandbox.sweep("run more.toml --out finished").expect(0, &["only the analyses", "Local"]);
    sandbox.sweep("run more.toml --out finished").expect(0, &["already finished"]);
    sandbox.sweep("run given.toml --out finished").expect(0, &["only the analyses"]);
    sandbox.sweep("run study.toml --out finished").expect(0, &["already finished"]);
    assert!(runs() == before);
    assert!(sandbox.read("finished/manifest.json").contains("\"numerics_version\": 1"));

    sandbox.sweep("run study.toml --out finished --force").expect(0, &["Finished"]);
    sandbox.sweep("run given.toml --out finished").expect(2, &["solver.atol was added"]);
}

#[test]
fn an_unfinished_folder_with_the_former_atol_is_computed_again_for_the_study_that_resumes_it() {
    for (own, other) in [("study.toml", "given.toml"), ("given.toml", "study.toml")] {
        let sandbox = fixtures_and_tolerances();
        let sweep = |line: &str| sandbox.sweep(&line.replace("OWN", own).replace("OTHER", other));
        sweep("run other.toml --out unfinished").expect(2, &["solver.atol was 1e-9"]);
        sweep("status unfinished").expect(0, &["0 of 100 samples"]);
        sweep("submit OWN --out unfinished --shards 2 --dry-run").expect(0, &["--array=1-2"]);
        sweep("run OWN --out unfinished --shard 2/2").expect(0, &["computed again"]);
        sweep("run OTHER --out unfinished").expect(2, &["solver.atol"]);
        sweep("status unfinished").expect(0, &["36 of 100 samples", "of 2: 1"]);
        sweep("merge unfinished").expect(1, &["rerun shard 1 of 2"]);
        sweep("run OWN --out unfinished --shard 1/2").expect(0, &[]);
        sweep("merge unfinished").expect(0, &[]);
        sweep("run OWN --out clean").expect(0, &[]);
        assert!(sandbox.tables("unfinished") == sandbox.tables("clean"));
        assert_eq!(sandbox.list("unfinished"), sandbox.list("clean"));
        sweep("run OTHER --out unfinished").expect(2, &["solver.atol"]);
    }
}

#[test]
fn a_study_that_gives_atol_keeps_its_hash() {
    let sandbox = fixtures_and_tolerances();
    let hash = |folder: &str| {
        let manifest = sandbox.read(&format!("{folder}/manifest.json"));
        serde_json::from_str::<serde_json::Value>(&manifest).unwrap()["study_hash"].clone()
    };
    sandbox.sweep("run given.toml --out given").expect(0, &[]);
    sandbox.sweep("run study.toml --out none").expect(0, &[]);
    assert_eq!(hash("given"), hash("finished"));
    assert_ne!(hash("none"), hash("finished"));
}

#[test]
fn a_seed_s_design_never_changes() {
    let mut rows = String::new();
    for (method, samples) in
        [("lhs", 5), ("lhs", 100_000), ("random", 5), ("sobol", 5), ("saltelli", 2), ("morris", 2)]
    {
        let vary = "a = [0, 1]\nb = { dist = 'gamma', shape = 2, rate = 1, max = 9 }";
        let sandbox = Sandbox::with_study(
            &lhs(samples, vary).replace("seed", &format!("method = '{method}'\nseed")),
        );
        sandbox.sweep("sample study.toml --out design.csv").expect(0, &[]);
        writeln!(rows, "{method}: {}", sandbox.read("design.csv").lines().last().unwrap()).unwrap();
    }
    insta::assert_snapshot!(rows);
}

/// A guard of speed that needs no clock. If the checksums change, raise `NUMERICS_VERSION`.
#[test]
fn the_work_and_the_bits_of_each_workload_stay_as_they_are() {
    let (sandbox, mut counts) = (Sandbox::new(), String::new());
    let workloads = ["small", "forced", "patches", "delay", "stiff", "network", "hopf"];
    let varied = ["cascade", "predators", "repressors"].map(|name| ("varied", name));
    for (folder, name) in workloads.map(|name| ("workloads", name)).into_iter().chain(varied) {
        let path = repository(&format!("benches/{folder}/{name}.toml"));
        let checked =
            finish(sandbox.command("check --samples 200").arg(&path)).expect(0, &[]).stdout;
        finish(sandbox.command(&format!("run --samples 200 --out {name}")).arg(&path))
            .expect(0, &[]);
        writeln!(
            counts,
            "{name}: {:016x}",
            xxhash_rust::xxh3::xxh3_64(&bits(&sandbox.results(name).table("runs").unwrap()))
        )
        .unwrap();
        checked
            .lines()
            .filter(|line| line.contains("step"))
            .for_each(|line| writeln!(counts, "{line}").unwrap());
    }
    insta::assert_snapshot!(counts);
}

fn bits(table: &sweep::Table) -> Vec<u8> {
    table
        .names()
        .filter_map(|name| table.numbers(name))
        .flat_map(|column| column.into_owned())
        .flat_map(f64::to_le_bytes)
        .collect()
}
