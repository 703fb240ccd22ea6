//! Small files that once cost a panic, the stack or all memory.

use std::fs;

use crate::support::*;

fn check(study: &str, table: &str) -> Outcome {
    let sandbox = Sandbox::with_study(study);
    sandbox.write("t.csv", table);
    sandbox.sweep("check study.toml")
}

#[test]
fn dots_and_brackets_together_cannot_exhaust_the_stack() {
    let opening = format!("{{{} = ", ["a"; 70].join("."));
    let study = format!("a = {}1{}", opening.repeat(70), "}".repeat(70));
    check(&study, "").expect(2, &["nested deeper than the limit"]);
}

#[test]
fn what_expansion_copies_counts_by_its_length() {
    let (long, sum) = ("n".repeat(20_000), ["k"; 3000].join("+"));
    let model = format!(
        "[model]\nindices = {{ b = 300, one = 1, wide = ['{long}'] }}\nparameters = {{ k = 1, {long} = 1 }}\n"
    );
    let over = ["'one'"; 100].join(", ");
    for (rest, words) in [
        (format!("define.y = 'sum({long} for i in b for j in b)'"), "limit of 2,000,000 terms"),
        (format!("[outputs]\ny = 'sum(under({sum}, k) for i in b for j in b)'"), "2,000,000 terms"),
        ("define.'y[i in wide, j in b, l in b]' = 'k'".to_owned(), "limit of 500 bytes"),
        (format!("define.'y{long}[j in b, l in b]' = 'k'"), "limit of 500 bytes"),
        (format!("data.y = {{ value = 1, over = [{over}] }}"), "more indices than the limit"),
    ] {
        check(&(model.clone() + &rest), "").expect(2, &[words]);
    }
    let indices: String = (0..5000).map(|number| format!("indices.i{number} = 10000\n")).collect();
    check(&indices, "").expect(2, &["more labels than the limit"]);
}

#[test]
fn short_rows_under_a_wide_header_make_no_huge_table() {
    let header = format!("a{}\n", ",b".repeat(30_000));
    let design = "model.parameters.a = 1\nsampling = { method = 'file', path = 't.csv' }";
    check(design, &(header.clone() + &"Total\n".repeat(50_000)))
        .expect(2, &["this row has 1 cells"]);
    let vector = "indices.a = 10000\ndata.x = { over = 'a', path = 't.csv' }";
    check(vector, &(header + &"1\n".repeat(10_000))).expect(2, &["more cells than the limit"]);
}

fn unfinished() -> Sandbox {
    let study = format!("parameters.a = 1\noutputs.y = '2*a'\n{}", lhs(192, "a = [0, 1]"));
    let sandbox = Sandbox::with_study(&study);
    sandbox.sweep("run study.toml --out whole").expect(0, &[]);
    sandbox.sweep("run study.toml --out out --shard 1/1").expect(0, &[]);
    sandbox
}

const PLAN: &str = "out/parts/run.json";

#[test]
fn a_damaged_plan_is_refused_and_costs_no_part() {
    let sandbox = unfinished();
    let plan = sandbox.read(PLAN);
    let unsealed = plan.replace("\"checksum\"", "\"unknown\"");
    for (plan, old, new) in [
        (&plan, "\"samples\": 192", "\"samples\": 128"),
        (&plan, "\"seed\": 3", "\"seed\": 2"),
        (&plan, "\"format_version\": 1", "\"format_version\": 3"),
        (&unsealed, "\"shards\": 1", "\"shards\": 0"),
        (&unsealed, "\"chunk_rows\": 64", "\"chunk_rows\": 0"),
        (&unsealed, "\"samples\": 192", "\"samples\": 4000000000"),
        (&unsealed, "\"samples\": 192", "\"samples\": 18446744073709551615"),
    ] {
        sandbox.write(PLAN, plan.replacen(old, new, 1));
        for line in ["status out", "merge out", "run study.toml --out out"] {
            sandbox.sweep(line).expect(2, &["run.json is damaged", "remove that file"]);
        }
    }
    fs::remove_file(sandbox.path(PLAN)).unwrap();
    sandbox.sweep("run study.toml --out out").expect(0, &["192 of 192 samples are done"]);
    assert!(sandbox.tables("out") == sandbox.tables("whole"));
}

#[test]
fn a_shard_writes_an_emptied_plan_again() {
    let sandbox = unfinished();
    sandbox.write(PLAN, "");
    sandbox.sweep("run study.toml --out out --shard 1/1").expect(0, &["192 of 192"]);
    sandbox.sweep("merge out").expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables("whole"));
}

/// Each byte of the footer that describes the columns, in a part whose checksum is made to fit.
#[test]
fn no_footer_of_a_part_makes_a_merge_panic() {
    let study = format!("parameters.a = 1\noutputs.y = '2*a'\n{}", lhs(5, "a = [0, 1]"));
    let sandbox = Sandbox::with_study(&study);
    sandbox.sweep("run study.toml --out sound --shard 1/1").expect(0, &[]);
    let name = sandbox.list("sound/parts").pop().unwrap();
    let part = fs::read(sandbox.path(&format!("sound/parts/{name}"))).unwrap();
    let find = |word: &[u8]| part.windows(word.len()).rposition(|window| window == word).unwrap();
    let mut refused = 0;
    for place in find(b"\x06status")..find(b"sweep.format_version") {
        let mut bytes = part.clone();
        bytes[place] ^= 1;
        let (start, sum) = (name.rsplit_once('-').unwrap().0, xxhash_rust::xxh3::xxh3_64(&bytes));
        sandbox.write(&format!("{place}/parts/{start}-{sum:016x}.parquet"), bytes);
        sandbox.write(&format!("{place}/parts/run.json"), sandbox.read("sound/parts/run.json"));
        let outcome = sandbox.sweep(&format!("merge {place} --threads 1"));
        assert!((0..=2).contains(&outcome.code), "{place}: {}", outcome.stderr);
        refused += usize::from(outcome.stderr.contains("its contents are inconsistent"));
    }
    assert!(refused > 0);
}

#[test]
fn values_at_the_ends_of_the_doubles_are_drawn() {
    for output in ["exp(-a)", "exp(0.95*a)", "exp(1.9*a - 700)"] {
        let vary = lhs(200, "a = [0, 740]");
        let run = run(&format!("parameters.a = 1\noutputs.y = '{output}'\n{vary}[prcc]"));
        let figure = run.sandbox.read("out/figures/histogram_y.svg");
        assert!(figure.contains("1e"), "{figure}");
    }
}
