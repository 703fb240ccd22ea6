//! Whatever happens to a run, it ends with the bits of an undisturbed one.

use std::fs;
use std::process::{Child, Stdio};
use std::time::Instant;

use crate::support::*;

fn study(samples: usize) -> String {
    let outputs = "[time]\nend = 50\npoints = 5\n[outputs]\nR0 = 'R0'\npeak = 'peak(A)'\nA = 'series(A)'\n[prcc]\n";
    shipped("awareness", &(lhs(samples, "beta = [0.1, 0.3]\nm = { spread = 0.5 }") + outputs))
}

/// A sandbox whose folder `clean` holds the undisturbed run.
fn with_clean_run(samples: usize) -> Sandbox {
    let sandbox = Sandbox::with_study(&study(samples));
    sandbox.sweep("run study.toml --out clean").expect(0, &[]);
    sandbox
}

#[track_caller]
fn assert_as_clean(sandbox: &Sandbox, folder: &str) {
    assert!(sandbox.tables(folder) == sandbox.tables("clean"), "{folder} differs");
    assert_eq!(sandbox.list(folder), sandbox.list("clean"));
}

fn spawn(sandbox: &Sandbox, line: &str) -> Child {
    sandbox.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

fn parts(sandbox: &Sandbox, table: &str) -> Vec<String> {
    sandbox
        .list("out/parts")
        .into_iter()
        .filter(|name| name.starts_with(table))
        .map(|name| format!("out/parts/{name}"))
        .collect()
}

#[test]
fn kills_at_any_moment_cost_only_the_chunks_in_flight() {
    let started = Instant::now();
    let sandbox = with_clean_run(20_000);
    let (whole, mut moments, mut kills) = (started.elapsed(), draws(5), 0);
    while kills < 30 {
        for attempt in 1.. {
            let before = parts(&sandbox, "runs");
            let mut child = spawn(&sandbox, "run study.toml --out out");
            std::thread::sleep(whole.mul_f64(0.15 * f64::from(attempt) * moments.next().unwrap()));
            child.kill().unwrap();
            let output = child.wait_with_output().unwrap();
            if output.status.code().is_some() {
                assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
                break;
            }
            kills += 1;
            assert!(
                sandbox.path("out/manifest.json").exists()
                    || before.iter().all(|part| sandbox.path(part).exists())
            );
        }
        assert_as_clean(&sandbox, "out");
        fs::remove_dir_all(sandbox.path("out")).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn a_signal_stops_the_run_and_says_how_to_resume() {
    use rustix::process::{Pid, Signal, kill_process};
    for (signal, code) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let sandbox = Sandbox::with_study(
            &(model("", "x = 0", "x = sin(t)")
                + "[solver]\nmax_steps = 1e12\n[time]\nend = 1e11\n"
                + &outputs(["final(x)"])),
        );
        let child = spawn(&sandbox, "run study.toml --out out");
        while !sandbox.path("out/parts/run.json").exists() {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(code));
        assert!(
            String::from_utf8_lossy(&output.stderr)
                .contains("run the same command again to resume")
        );
    }
}

#[test]
fn any_number_of_shards_gives_the_same_tables_even_if_each_runs_twice_at_once() {
    let sandbox = with_clean_run(3000);
    for count in [1, 3, 7] {
        let lines = (1..=count)
            .flat_map(|shard| [shard; 2])
            .map(|shard| format!("run study.toml --out of{count} --shard {shard}/{count} --force"));
        let finish_all = |children: Vec<Child>| {
            for output in children.into_iter().map(|child| child.wait_with_output().unwrap()) {
                assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            }
        };
        finish_all(lines.map(|line| spawn(&sandbox, &line)).collect());
        finish_all([0; 2].map(|_| spawn(&sandbox, &format!("merge of{count}"))).into());
        sandbox
            .sweep(&format!("run study.toml --out of{count} --shard 1/{count}"))
            .expect(0, &["nothing to do"]);
        assert_as_clean(&sandbox, &format!("of{count}"));
    }
}

#[test]
fn missing_and_damaged_parts_are_named_and_recomputed() {
    let sandbox = with_clean_run(1000);
    for shard in [1, 2, 4] {
        sandbox.sweep(&format!("run study.toml --out out --shard {shard}/4")).expect(0, &[]);
    }
    sandbox.sweep("status out").expect(0, &["744 of 1,000 samples", "Missing shards, of 4: 3"]);
    sandbox.sweep("merge out").expect(1, &["rerun shard 3 of 4"]);
    sandbox.sweep("run study.toml --out out --shard 3/4").expect(0, &[]);

    let (runs, series) = (parts(&sandbox, "runs"), parts(&sandbox, "series"));
    let mut flipped = fs::read(sandbox.path(&runs[0])).unwrap();
    flipped[700] ^= 1;
    sandbox.write(&runs[0], flipped);
    sandbox.write(&series[5], &fs::read(sandbox.path(&series[5])).unwrap()[..99]);
    fs::copy(sandbox.path(&runs[1]), sandbox.path(&runs[4])).unwrap();
    sandbox.sweep("merge out").expect(1, &["3 parts are damaged", "rerun shards 1-2 of 4"]);
    assert!(!sandbox.path("out/runs.parquet").exists());
    sandbox.sweep("run study.toml --out out").expect(
        0,
        &["3 parts are damaged, and will be recomputed", "808 of 1,000 samples are done already"],
    );
    assert_as_clean(&sandbox, "out");
}

#[test]
fn parts_of_another_numerics_version_are_never_mixed_in() {
    let sandbox = with_clean_run(300);
    let age = |part: &String| {
        let mut bytes = fs::read(sandbox.path(part)).unwrap();
        let key = b"\"numerics_version\":";
        let place = bytes.windows(key.len()).position(|window| window == key).unwrap() + key.len();
        bytes[place] = b'0';
        fs::remove_file(sandbox.path(part)).unwrap();
        sandbox.write(
            &format!(
                "{}-{:016x}.parquet",
                part.rsplit_once('-').unwrap().0,
                xxhash_rust::xxh3::xxh3_64(&bytes)
            ),
            bytes,
        );
    };
    sandbox.sweep("run study.toml --out out --shard 1/1").expect(0, &[]);
    parts(&sandbox, "runs")[..2].iter().for_each(age);
    sandbox.sweep("merge out").expect(1, &["2 parts are from another numerics version"]);
    sandbox
        .sweep("run study.toml --out out")
        .expect(0, &["2 parts are from another numerics version, and will be recomputed"]);
    assert_as_clean(&sandbox, "out");

    fs::remove_dir_all(sandbox.path("out")).unwrap();
    sandbox.sweep("run study.toml --out out --shard 1/1").expect(0, &[]);
    parts(&sandbox, "runs").iter().for_each(age);
    sandbox.sweep("merge out").expect(0, &[]);
    assert!(sandbox.read("out/manifest.json").contains("\"numerics_version\": 0"));
}

#[test]
fn only_a_change_that_matters_is_refused() {
    let sandbox = with_clean_run(300);
    sandbox.sweep("run study.toml --out out --shard 1/2").expect(0, &[]);
    for (flags, words) in [
        ("--seed 4", "sampling.seed was 3 and is now 4"),
        ("--set gamma=0.3", "model.parameters.gamma was 0.2 and is now 0.3"),
    ] {
        sandbox.sweep(&format!("run study.toml --out out {flags}")).expect(2, &[words, "--force"]);
    }
    sandbox.write(
        "study.toml",
        format!(
            "# A remark\n{}",
            study(300).replace("peak(A)", " peak( A ) ").replace("= 50", "= 5e1\nstart = 0")
        ),
    );
    sandbox.sweep("run study.toml --out out").expect(0, &["Resuming"]);
    sandbox.sweep("run study.toml --out out").expect(0, &["already finished"]);
    assert_as_clean(&sandbox, "out");

    let written = || fs::metadata(sandbox.path("out/runs.parquet")).unwrap().modified().unwrap();
    let before = written();
    sandbox.write("study.toml", study(300).replace("[prcc]", "[local]"));
    sandbox.sweep("run study.toml --out out").expect(0, &["only the analyses", "Local indices"]);
    assert!(written() == before && !sandbox.path("out/prcc.parquet").exists());

    sandbox.write(
        "out/manifest.json",
        sandbox
            .read("out/manifest.json")
            .replace("\"format_version\": 1", "\"format_version\": 99"),
    );
    for line in ["run study.toml --out out", "status out", "merge out"] {
        sandbox.sweep(line).expect(2, &["format version 99", "newer"]);
    }
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_the_run_resumable() {
    let sandbox = with_clean_run(20_000);
    let mut limited = std::process::Command::new("sh");
    limited.args([
        "-c",
        "ulimit -f 600 && exec \"$0\" run study.toml --out out",
        env!("CARGO_BIN_EXE_sweep"),
    ]);
    finish(limited.current_dir(sandbox.path("")))
        .expect(1, &["cannot write", "finished work is kept"]);
    sandbox.sweep("run study.toml --out out").expect(0, &["Resuming"]);
    assert_as_clean(&sandbox, "out");
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_that_cannot_fit_is_refused_at_its_start() {
    let sandbox =
        Sandbox::with_study(&study(2_000_000_000).replace("points = 5", "points = 50_000"));
    sandbox.sweep("run study.toml --shard 1/9").expect(1, &["on the disk"]);
    // The table of PRCC would have four million rows.
    let long = study(10).replace("points = 5", "points = 50_000");
    let more: String = (0..40).map(|k| format!("A{k} = 'series(A)'\n")).collect();
    sandbox.write("study.toml", long.replace("[prcc]", &(more + "[prcc]")));
    finish(sandbox.command("run study.toml").env("SLURM_MEM_PER_NODE", "1000"))
        .expect(1, &["of memory"]);
    assert_eq!(sandbox.list(""), ["study.toml"]);
}

#[test]
fn a_dry_run_prints_the_scripts_for_the_missing_shards_and_writes_nothing() {
    let sandbox = Sandbox::with_study(&study(1000));
    let words = [
        "--shard $((SLURM_ARRAY_TASK_ID + ${1:-0}))/5",
        "--array=1-5",
        "--dependency=afterany",
        "--time=9",
        "/it'\\''s$(x)'",
    ];
    sandbox
        .sweep("submit study.toml --shards 5 --out it's$(x) --dry-run -- --time=9")
        .expect(0, &words);
    assert_eq!(sandbox.list(""), ["study.toml"]);
    sandbox.sweep("run study.toml --out out --shard 2/5").expect(0, &[]);
    sandbox.sweep("submit study.toml --shards 5 --out out --dry-run").expect(0, &["--array=1,3-5"]);
    finish(sandbox.command("submit study.toml --shards 5").env("PATH", ""))
        .expect(1, &["cannot run sbatch"]);
}
