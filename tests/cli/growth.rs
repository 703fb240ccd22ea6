//! Raising `samples` computes only the new rows, and ends with the bits of a fresh run of that size.

use std::fs;
use std::process::Stdio;
use std::time::Instant;

use crate::support::*;

/// With a series, samples that fail, and values that do not exist.
fn study(sampling: &str, rest: &str) -> Sandbox {
    let outputs =
        "left = final(x); gaps = log(a - 0.2); half = first_time(x < 0.6); xs = series(x)";
    Sandbox::with_study(&format!(
        "{}{}[time]\nend = 2\npoints = 3\n[vary]\na = [0.1, 2]\nb = [0, 1]\n[sampling]\nsamples = 10\n{sampling}\n{rest}",
        model("a = 1; b = 1", "x = 1", "x = b - a*x^2"),
        table("outputs", outputs),
    ))
}

fn random() -> Sandbox {
    study("method = 'random'", "[prcc]")
}

#[track_caller]
fn run_of(sandbox: &Sandbox, samples: u64, flags: &str) -> Outcome {
    sandbox.sweep(&format!("run study.toml --out out --samples {samples} {flags}"))
}

#[track_caller]
fn assert_as_fresh(sandbox: &Sandbox, samples: u64) {
    let fresh = format!("fresh{samples}");
    sandbox.sweep(&format!("run study.toml --out {fresh} --samples {samples}")).expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables(&fresh), "the tables of {samples} differ");
    assert_eq!(sandbox.list("out"), sandbox.list(&fresh));
    let [grown, fresh] = ["out", &fresh].map(|folder| {
        let text = sandbox.read(&format!("{folder}/manifest.json"));
        let mut manifest: serde_json::Value = serde_json::from_str(&text).unwrap();
        manifest["timings"].take();
        manifest
    });
    assert_eq!(grown, fresh);
}

#[test]
fn a_finished_run_grows_into_the_tables_of_a_fresh_one() {
    let correlated = "[[correlation]]\nbetween = ['a', 'b']\nrank = 0.5\n[prcc]";
    for (sampling, rest, rows) in [
        ("method = 'random'\nkeep = 'a > b/2'", "[prcc]", 1),
        ("method = 'sobol'", correlated, 1),
        ("method = 'saltelli'", "[sobol]", 4),
    ] {
        let (sandbox, mut before) = (study(sampling, rest), 100);
        run_of(&sandbox, before, "").expect(0, &[]);
        // Within a chunk, to a chunk's end, and to longer chunks with more audited rows.
        for samples in [101, 128, 9_001, 70_000 / rows] {
            let said = run_of(&sandbox, samples, "").expect(0, &["Extending"]).stderr;
            let done = format!("Resuming: {} of {} ", before * rows, samples * rows);
            assert!(said.replace(',', "").contains(&done), "{said}");
            assert_as_fresh(&sandbox, samples);
            before = samples;
        }
    }
}

#[test]
fn an_unfinished_run_keeps_its_parts_as_it_grows_in_shards() {
    let sandbox = random();
    run_of(&sandbox, 1000, "--shard 1/2").expect(0, &[]);
    let parts = sandbox.list("out/parts");
    run_of(&sandbox, 1500, "--shard 3/3").expect(0, &["Extending"]);
    assert!(parts.iter().all(|part| sandbox.list("out/parts").contains(part)));
    sandbox.sweep("merge out").expect(1, &["rerun shards 1-2 of 3"]);
    run_of(&sandbox, 1000, "--shard 2/2").expect(2, &["samples was 1500 and is now 1000"]);
    run_of(&sandbox, 20_000, "").expect(0, &["Resuming"]);
    assert_as_fresh(&sandbox, 20_000);
}

#[test]
fn shards_that_start_together_extend_a_finished_run() {
    let sandbox = random();
    run_of(&sandbox, 1000, "").expect(0, &[]);
    let (before, files) = (sandbox.tables("out"), sandbox.list("out"));
    // The 16 old chunks are followed by two new ones.
    let submit = "submit study.toml --out out --samples 1050 --shards 5 --dry-run";
    sandbox.sweep(submit).expect(0, &["--array=2-3 "]);
    assert!(sandbox.tables("out") == before && sandbox.list("out") == files);
    let start = |shard| {
        let line = format!("run study.toml --out out --samples 9000 --shard {shard}/5");
        sandbox.command(&line).stderr(Stdio::piped()).spawn().unwrap()
    };
    for child in [1, 2, 3, 4].map(start) {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    sandbox.sweep("status out").expect(0, &["of 9,000 samples", "Missing shards, of 5: 5"]);
    sandbox.sweep("merge out").expect(1, &["rerun shard 5 of 5"]);
    assert!(sandbox.tables("out") == before);
    run_of(&sandbox, 9000, "--shard 5/5").expect(0, &[]);
    sandbox.sweep("merge out").expect(0, &[]);
    assert_as_fresh(&sandbox, 9000);
}

#[test]
fn after_a_kill_at_any_moment_the_run_can_go_on_or_go_back() {
    let (sandbox, mut moments) = (random(), draws(8));
    run_of(&sandbox, 3000, "").expect(0, &[]);
    let started = Instant::now();
    run_of(&sandbox, 12_000, "").expect(0, &[]);
    let whole = started.elapsed();
    for attempt in 0..16 {
        run_of(&sandbox, 3000, "--force").expect(0, &[]);
        let mut command = sandbox.command("run study.toml --out out --samples 12000");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(whole.mul_f64(moments.next().unwrap()));
        child.kill().unwrap();
        child.wait().unwrap();
        let is_grown = sweep::Results::open(sandbox.path("out")).is_ok_and(|r| r.samples() > 3000);
        let samples = if is_grown || attempt % 2 == 0 { 12_000 } else { 3000 };
        let said = run_of(&sandbox, samples, "").expect(0, &[]).stderr;
        let kept = ["Resuming", "already finished", "only the analyses"];
        assert!(kept.iter().any(|words| said.contains(words)), "{said}");
        assert_as_fresh(&sandbox, samples);
    }
}

#[test]
fn an_extension_can_be_given_up_even_once_the_old_tables_are_replaced() {
    let sandbox = random();
    run_of(&sandbox, 500, "").expect(0, &[]);
    run_of(&sandbox, 5000, "--shard 1/9").expect(0, &[]);
    run_of(&sandbox, 499, "").expect(2, &["not cut short"]);
    // As a kill just before the new manifest leaves them.
    sandbox.sweep("run study.toml --out longer --samples 5000").expect(0, &[]);
    for table in ["runs.parquet", "prcc.parquet"] {
        fs::rename(sandbox.path("longer").join(table), sandbox.path("out").join(table)).unwrap();
    }
    run_of(&sandbox, 500, "")
        .expect(0, &["extension to 5,000 samples is given up", "only the analyses"]);
    assert_as_fresh(&sandbox, 500);
    run_of(&sandbox, 5000, "--shard 1/9").expect(0, &[]);
    run_of(&sandbox, 700, "").expect(0, &["given up", "Resuming: 500 of 700"]);
    assert_as_fresh(&sandbox, 700);
}

#[test]
fn the_old_run_outlasts_the_plan_of_its_extension() {
    let sandbox = random();
    run_of(&sandbox, 128, "").expect(0, &[]);
    run_of(&sandbox, 256, "--shard 1/2").expect(0, &[]);
    fs::remove_file(sandbox.path("out/parts/run.json")).unwrap();
    run_of(&sandbox, 256, "").expect(0, &["Resuming: 192 of 256"]);
    assert_as_fresh(&sandbox, 256);
}

#[test]
fn damaged_or_outdated_rows_are_never_carried_over() {
    let sandbox = random();
    let flip = || {
        let mut bytes = fs::read(sandbox.path("out/series.parquet")).unwrap();
        bytes[900] ^= 1;
        sandbox.write("out/series.parquet", bytes);
    };
    run_of(&sandbox, 500, "").expect(0, &[]);
    flip();
    run_of(&sandbox, 900, "").expect(2, &["series.parquet is missing or has been changed"]);
    flip();
    run_of(&sandbox, 900, "--shard 1/1").expect(0, &[]);
    flip();
    sandbox.sweep("merge out").expect(1, &["is damaged, so its 500 samples", "rerun shard 1"]);
    run_of(&sandbox, 900, "").expect(0, &["Resuming: 400 of 900"]);
    assert_as_fresh(&sandbox, 900);

    let mut manifest: serde_json::Value =
        serde_json::from_str(&sandbox.read("out/manifest.json")).unwrap();
    manifest["numerics_version"] = 2.into();
    sandbox.write("out/manifest.json", serde_json::to_string_pretty(&manifest).unwrap());
    run_of(&sandbox, 1000, "--shard 1/2").expect(0, &["another numerics version"]);
    run_of(&sandbox, 900, "").expect(0, &["already finished"]);
    assert!(sandbox.read("out/manifest.json").contains("\"numerics_version\": 2"));
    let said = run_of(&sandbox, 1000, "").expect(0, &["will be recomputed"]).stderr;
    assert!(!said.contains("Resuming"), "{said}");
    assert_as_fresh(&sandbox, 1000);
}

#[test]
fn what_cannot_grow_says_why_and_is_left_as_it_is() {
    for (method, samples, flags, why) in [
        ("lhs", 200, "", "each count has its own strata"),
        ("morris", 200, "", "only a `random`, `sobol` or `saltelli` design"),
        ("sobol", 99, "", "not cut short"),
        ("sobol", 200, "--seed 1", "seed was 0 and is now 1"),
    ] {
        let sandbox = study(&format!("method = '{method}'"), "");
        run_of(&sandbox, 100, "").expect(0, &[]);
        let (tables, files) = (sandbox.tables("out"), sandbox.list("out"));
        run_of(&sandbox, samples, flags).expect(2, &["samples was 100", why, "--force"]);
        assert!(sandbox.tables("out") == tables && sandbox.list("out") == files);
    }
}

#[test]
fn the_library_extends_a_run_too() {
    let sandbox = random();
    for samples in [300, 1000] {
        let overrides = sweep::Overrides::default().samples(samples);
        let study = sweep::Study::load(sandbox.path("study.toml"), &overrides).unwrap();
        let results = sweep::run(&study, &sweep::RunOptions::new(sandbox.path("out"))).unwrap();
        assert_eq!(results.samples(), samples);
    }
    assert_as_fresh(&sandbox, 1000);
}
