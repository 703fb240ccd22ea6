//! Stored results are never damaged, taken for whole, or removed without a word.

use std::fs;

use crate::support::*;

fn study(rest: &str) -> String {
    format!("[parameters]\na = 1\n[outputs]\ny = '2*a'\n{}{rest}", lhs(300, "a = [0, 1]"))
}

fn finished() -> Sandbox {
    let sandbox = Sandbox::with_study(&study("[prcc]"));
    sandbox.sweep("run study.toml --out out").expect(0, &[]);
    sandbox
}

fn flip(sandbox: &Sandbox, name: &str, from_end: usize) {
    let mut bytes = fs::read(sandbox.path(name)).unwrap();
    let place = bytes.len().saturating_sub(from_end).max(200);
    bytes[place] ^= 1;
    sandbox.write(name, bytes);
}

#[test]
fn a_changed_table_of_runs_is_never_reused() {
    let damages: [fn(&Sandbox); 3] = [
        |sandbox| flip(sandbox, "out/runs.parquet", usize::MAX),
        |sandbox| {
            sandbox.write(
                "out/runs.parquet",
                &fs::read(sandbox.path("out/runs.parquet")).unwrap()[..99],
            )
        },
        |sandbox| fs::remove_file(sandbox.path("out/runs.parquet")).unwrap(),
    ];
    for damage in damages {
        let sandbox = finished();
        let whole = sandbox.tables("out");
        damage(&sandbox);
        let said = sandbox.sweep("status out").expect(0, &["Damaged", "runs.parquet", "--force"]);
        assert!(!said.stdout.contains("Finished"));
        for line in ["merge out", "report out", "export out"] {
            sandbox.sweep(line).expect(2, &["out is damaged", "runs.parquet"]);
        }
        assert!(sandbox.results("out").table("runs").is_err());
        sandbox.write("other.toml", study("[local]"));
        for name in ["study", "other"] {
            sandbox
                .sweep(&format!("run {name}.toml --out out"))
                .expect(2, &["runs.parquet is missing or has been changed"]);
        }
        sandbox.sweep("run study.toml --out out --force").expect(0, &[]);
        assert!(sandbox.tables("out") == whole);
    }
}

#[test]
fn every_block_of_a_long_table_is_checked() {
    let sandbox = Sandbox::with_study(&study(""));
    sandbox.sweep("run study.toml --out out --samples 6e5").expect(0, &[]);
    assert!(sandbox.path("out/runs.parquet").metadata().unwrap().len() > 8 << 20);
    sandbox.sweep("report out").expect(0, &[]);
    for from_end in [1, 1 << 20, 5 << 20] {
        flip(&sandbox, "out/runs.parquet", from_end);
        sandbox.sweep("status out").expect(0, &["Damaged"]);
        flip(&sandbox, "out/runs.parquet", from_end);
        sandbox.sweep("status out").expect(0, &["Finished"]);
    }
}

#[test]
fn a_changed_analysis_is_made_again() {
    let sandbox = finished();
    let whole = sandbox.tables("out");
    flip(&sandbox, "out/prcc.parquet", usize::MAX);
    sandbox.sweep("merge out").expect(2, &["prcc.parquet", "keeps the runs"]);
    sandbox.sweep("run study.toml --out out").expect(0, &["only the analyses"]);
    assert!(sandbox.tables("out") == whole);
}

#[test]
fn runs_that_change_while_their_analyses_wait_are_refused() {
    let sandbox = finished();
    sandbox.write("study.toml", study("[local]"));
    finish(sandbox.command("submit study.toml --out out --shards 1").env("PATH", ""))
        .expect(1, &["cannot run sbatch"]);
    flip(&sandbox, "out/runs.parquet", usize::MAX);
    sandbox.sweep("merge out").expect(2, &["out is damaged", "runs.parquet"]);
}

#[test]
fn files_that_a_power_cut_has_emptied_block_nothing() {
    for lost in [&b""[..], &[0; 500]] {
        let sandbox = finished();
        let whole = sandbox.tables("out");
        for name in ["manifest.json", "runs.parquet", "report.html"] {
            sandbox.write(&format!("out/{name}"), lost);
        }
        sandbox.sweep("run study.toml --out out").expect(2, &["add --force"]);
        sandbox.sweep("run study.toml --out out --force").expect(0, &[]);
        assert!(sandbox.tables("out") == whole);

        sandbox.sweep("run study.toml --out parts --shard 1/1").expect(0, &[]);
        sandbox.write("parts/manifest.json", lost);
        sandbox.sweep("run study.toml --out parts").expect(0, &["Resuming"]);
        assert!(sandbox.tables("parts") == whole);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_to_a_full_device_is_a_failure() {
    let sandbox = finished();
    for line in ["schema study", "status out", "run study.toml --out out", "--help", "--version"] {
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        finish(sandbox.command(line).stdout(full)).expect(1, &["cannot write", "standard output"]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_temporary_file_goes_only_when_its_writer_has() {
    let sandbox = finished();
    let mut writer =
        sandbox.command("sample study.toml --samples 1e9 --out slow/design.csv").spawn().unwrap();
    let temporaries = || {
        let names = sandbox.list("slow").into_iter();
        names.filter(|name| name.starts_with(".sweep-tmp-")).collect::<Vec<_>>()
    };
    while temporaries().is_empty() {
        assert!(writer.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    let process = rustix::process::Pid::from_child(&writer);
    rustix::process::kill_process(process, rustix::process::Signal::STOP).unwrap();
    let own = temporaries().remove(0);
    let [recent, old] = ["recent", "old"].map(|name| format!(".sweep-tmp-of-another-node-{name}"));
    for (name, hours) in [(&own, 100), (&recent, 2), (&old, 100)] {
        let path = sandbox.path("slow").join(name);
        let file = fs::File::options().create(true).append(true).open(path).unwrap();
        file.set_modified(
            std::time::SystemTime::now() - std::time::Duration::from_secs(3600 * hours),
        )
        .unwrap();
    }
    let after = |line: &str| (sandbox.sweep(line).code, temporaries());
    let found =
        [after("run study.toml --out slow --shard 1/2"), after("run study.toml --out slow")];
    writer.kill().and_then(|()| writer.wait()).unwrap();
    assert_eq!(found, [(0, vec![own.clone(), recent]), (0, vec![own])]);
    assert_eq!(after("run study.toml --out slow"), (0, vec![]));
}

#[test]
fn force_spares_a_result_that_the_study_reads() {
    let sandbox = finished();
    let whole = sandbox.tables("out");
    let model = "[model.parameters]\na = 1\n[outputs]\ny = '3*a'\n";
    sandbox.write(
        "design.toml",
        format!("{model}[sampling]\nmethod = 'file'\npath = 'out/../out/runs.parquet'"),
    );
    sandbox.write(
        "series.toml",
        format!("{model}[model.data]\nx = {{ path = 'out/runs.parquet', column = 'y' }}"),
    );
    sandbox.write("array.toml", format!("{model}[model.indices]\nk = 1\n[model.data]\nx = {{ over = 'k', path = 'out/summary.parquet', column = 'mean' }}"));
    sandbox.sweep("export out --out tables").expect(0, &[]);
    for line in [
        "run design.toml",
        "run series.toml",
        "run array.toml --shard 1/2",
        "submit design.toml --shards 2 --dry-run",
        "analyze tables/runs.csv --outputs y --study design.toml",
    ] {
        sandbox
            .sweep(&format!("{line} --out out --force"))
            .expect(2, &["would replace", "which they come from"]);
        assert!(sandbox.tables("out") == whole);
    }
    sandbox.sweep("run design.toml --out other --force").expect(0, &[]);
}

#[test]
fn the_table_of_an_analysis_that_was_taken_out_goes_with_a_warning() {
    let sandbox = finished();
    sandbox.write("study.toml", study(""));
    sandbox
        .sweep("run study.toml --out out --quiet")
        .expect(0, &["no longer asks for `prcc.parquet`"]);
    assert!(!sandbox.path("out/prcc.parquet").exists());
}
