//! `precision` stops at the first count whose intervals are narrow enough, with the tables of that count.

use std::process::Stdio;
use std::time::Instant;

use crate::cases::assert_case;
use crate::support::*;

fn study(sampling: &str, analyses: &str) -> String {
    format!(
        "{}{}[time]\nend = 1\npoints = 3\n[vary]\n'*' = [0.1, 2]\n[sampling]\n{sampling}\n{analyses}",
        model("a = 1; b = 1; idle = 1", "x = 1", "x = b - a*x"),
        table("outputs", "y = final(x) + a*b; xs = series(x)"),
    )
}

fn half_widths(results: &sweep::Results, table: &str, index: &str) -> Vec<f64> {
    let table = results.table(table).unwrap();
    let [low, high] = ["low", "high"].map(|end| table.numbers(&format!("{index}_{end}")).unwrap());
    low.iter().zip(&*high).map(|(low, high)| (high - low) / 2.0).collect()
}

fn widest(results: &sweep::Results, intervals: &[(&str, &str)]) -> f64 {
    let all = intervals.iter().flat_map(|(table, index)| half_widths(results, table, index));
    all.fold(0.0, f64::max)
}

#[test]
fn prcc_is_known_to_a_hundredth_after_65536_rows() {
    let run = assert_case("analyses/precision_prcc", 1);
    assert!(widest(&run.sandbox.results("out"), &[("prcc", "ci")]) <= 0.01);
    // An input without effect needs (1.96/0.01)² = 38,416 rows.
    assert!(run.column("sample").into_iter().eq((0..65_536).map(f64::from)));
    assert_eq!(*run.table("prcc").numbers("n").unwrap(), [65_536.0; 4]);
    let beta = run.column("beta");
    for (row, wanted) in [(0, 0.51681374021), (1, 0.358665954583), (29_999, 0.270411295786)] {
        assert_close("beta", beta[row], wanted, 1e-10);
    }
    let page = run.sandbox.read("out/report.html");
    assert!(
        page.contains("65,536 independent") && page.contains("doubled until every 95% interval")
    );
}

#[test]
fn it_stops_at_the_first_count_that_is_enough_with_the_tables_of_that_count() {
    let of_sobol = [("sobol", "s1"), ("sobol", "st"), ("sobol_pairs", "s2")];
    for (method, analyses, intervals, rows) in [
        ("'random'", "[prcc]\n[local]", &[("prcc", "ci")][..], 1),
        ("'sobol'\nkeep = 'a > b'", "[prcc]\noutputs = ['y']", &[("prcc", "ci")], 1),
        ("'saltelli'\nsecond_order = true", "[sobol]", &of_sobol, 8),
    ] {
        let sampling = format!("method = {method}\nsamples = 1e6");
        let run = run(&study(&format!("{sampling}\nprecision = 0.06"), analyses));
        let (sandbox, count) = (&run.sandbox, run.sandbox.results("out").samples() / rows);
        sandbox.write("plain.toml", study(&sampling, analyses));
        for (folder, samples) in [("same", count), ("half", count / 2)] {
            sandbox
                .sweep(&format!("run plain.toml --out {folder} --samples {samples}"))
                .expect(0, &[]);
        }
        assert!(sandbox.tables("out") == sandbox.tables("same"), "{method}");
        assert_eq!(sandbox.list("out"), sandbox.list("same"));
        assert_eq!(sandbox.results("out").warnings(), sandbox.results("same").warnings());
        let [enough, too_few] = ["out", "half"].map(|own| widest(&sandbox.results(own), intervals));
        assert!(enough <= 0.06 && too_few > 0.06, "{method}: {enough}, {too_few}");
        sandbox.sweep("run study.toml --out out").expect(0, &["already finished"]);
    }
}

/// It needs 2,048 rows: (1.96/0.05)² is 1,537.
fn usual() -> Sandbox {
    let sandbox =
        Sandbox::with_study(&study("method = 'sobol'\nsamples = 1e5\nprecision = 0.05", "[prcc]"));
    sandbox.sweep("run study.toml --out clean").expect(0, &[]);
    sandbox
}

#[test]
fn a_cap_that_comes_first_is_a_warning_and_can_be_raised() {
    let sandbox = usual();
    let capped = sandbox.sweep("run study.toml --out out --samples 700");
    capped.expect(0, &["cap of `samples`", "`precision` = 0.05", "Raise `samples` to about"]);
    assert_eq!(sandbox.results("out").samples(), 700);
    assert!(sandbox.read("out/report.html").contains("reached its cap"));
    sandbox.sweep("run study.toml --out out").expect(0, &["Resuming: 700 of 1,024"]);
    assert!(sandbox.tables("out") == sandbox.tables("clean"));
    assert!(!sandbox.results("out").warnings().iter().any(|said| said.contains("precision")));
    sandbox.sweep("run study.toml --out out --samples 1e6").expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables("clean"));

    let flat = "parameters.a = 1\nvary.a = [0, 1]\noutputs.y = '2'\n[prcc]\n[sampling]\nmethod = 'random'\nsamples = 300\nprecision = 0.1";
    run(flat).warns("at 300 samples no index has an interval");
}

#[test]
fn with_shards_the_merge_names_each_next_round() {
    let sandbox = usual();
    let last = sandbox.results("clean").samples();
    for count in (7..=last.ilog2()).map(|power| 1 << power) {
        for shard in 1..=3 {
            sandbox.sweep(&format!("run study.toml --out out --shard {shard}/3")).expect(0, &[]);
        }
        let merged = sandbox.sweep("merge out");
        if count < last {
            let said = merged.expect(1, &["rerun shard", "merge again"]).stderr.replace(',', "");
            assert!(said.contains(&format!("next round has {} samples", 2 * count)), "{said}");
            assert_eq!(sandbox.list("out"), ["parts"]);
            sandbox.sweep("status out").expect(0, &["(50%)", "one round"]);
            sandbox
                .sweep("submit study.toml --out out --shards 3 --dry-run")
                .expect(0, &["--array="]);
        }
    }
    assert!(sandbox.tables("out") == sandbox.tables("clean"));
}

#[test]
fn kills_do_not_change_where_it_stops() {
    let started = Instant::now();
    let (sandbox, mut moments) = (usual(), draws(2));
    let whole = started.elapsed();
    for _ in 0..12 {
        let mut command = sandbox.command("run study.toml --out out");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(whole.mul_f64(0.4 * moments.next().unwrap()));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    sandbox.sweep("run study.toml --out out").expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables("clean"));
}

#[test]
fn only_the_analyses_that_decide_the_count_are_part_of_the_study() {
    let sandbox = usual();
    let (text, runs) =
        (sandbox.read("study.toml"), || std::fs::read(sandbox.path("clean/runs.parquet")));
    let before = runs().unwrap();
    for (changed, code, words) in [
        (text.clone() + "\noutputs = ['y']", 2, "prcc.outputs was added"),
        (text.replace("0.05", "0.04"), 2, "sampling.precision was 0.05"),
        (text.clone() + "\n[local]", 0, "only the analyses"),
    ] {
        sandbox.write("study.toml", changed);
        sandbox.sweep("run study.toml --out clean").expect(code, &[words]);
        assert!(runs().unwrap() == before);
    }
}

#[test]
fn a_precision_that_cannot_be_met_is_refused_with_its_reason() {
    for (sampling, analyses, words) in [
        ("precision = 0.1", "[prcc]", "a Latin hypercube cannot grow"),
        ("method = 'morris'\nprecision = 0.1", "[morris]", "method = \"sobol\""),
        ("method = 'sobol'\nprecision = 0.1", "[local]", "has no such analysis"),
        ("method = 'sobol'\nprecision = 0", "[prcc]", "must lie between"),
        ("method = 'sobol'\nprecision = 5", "[prcc]", "±0.01"),
    ] {
        let sandbox = Sandbox::with_study(&study(&format!("samples = 999\n{sampling}"), analyses));
        sandbox.sweep("check study.toml").expect(2, &[words, "study.toml:"]);
    }
    usual().sweep("check study.toml").expect(0, &["doubles from 128", "[prcc] is within ±0.05"]);
}
