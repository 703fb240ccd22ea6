//! What a seed draws, and the hash of the study that draws it, never change between releases.
//!
//! The snapshots hold what the first release gave. A new distribution or method adds a line to
//! them, and no line may ever be altered.

use std::fmt::Write;

use crate::support::*;

const DISTRIBUTIONS: [&str; 26] = [
    "[-1, 3]",
    "{ spread = 0.25 }",
    "{ spread = 0.5, min = 1.5 }",
    "{ dist = 'loguniform', min = 1e-3, max = 10 }",
    "{ dist = 'loguniform', spread = 0.5 }",
    "{ dist = 'triangular', min = 1, mode = 2, max = 5 }",
    "{ dist = 'normal', mean = 1, sd = 2 }",
    "{ dist = 'normal', mean = 0, sd = 1, min = 6 }",
    "{ dist = 'normal', mean = 1, sd = 2, min = 0, max = 3 }",
    "{ dist = 'lognormal', meanlog = -1, sdlog = 0.5 }",
    "{ dist = 'lognormal', mean = 2, sd = 1 }",
    "{ dist = 'lognormal', mean = 2, sd = 1, min = 1, max = 4 }",
    "{ dist = 'gamma', shape = 0.4, rate = 3 }",
    "{ dist = 'gamma', shape = 50, scale = 0.1 }",
    "{ dist = 'gamma', shape = 2, scale = 1, max = 3 }",
    "{ dist = 'beta', shape1 = 0.5, shape2 = 3 }",
    "{ dist = 'beta', shape1 = 8, shape2 = 12, min = 0.3, max = 0.5 }",
    "{ dist = 'weibull', shape = 1.7, scale = 0.5 }",
    "{ dist = 'weibull', shape = 0.8, scale = 2, min = 1, max = 6 }",
    "{ values = [1, 2, 5] }",
    "{ values = [3, '1/7', 2, 2] }",
    "{ dist = 'integer', min = -2, max = 30 }",
    "{ dist = 'pert', min = 1, mode = 2, max = 5 }",
    "{ dist = 'gamma', mean = 5, sd = 2 }",
    "{ dist = 'beta', mean = 0.3, sd = 0.1 }",
    "{ values = [3, 1, 2], weights = [1, 6, 3] }",
];

const CORRELATED: &str = "\n[[correlation]]\nbetween = ['a', 'c']\nrank = 0.7\n[[correlation]]\nbetween = ['c', 'b']\nrank = -0.3";

/// The study's hash, a checksum of the whole design, and its last row.
fn fingerprint(design: &str) -> String {
    let sandbox = Sandbox::with_study(&format!(
        "[parameters]\na = 2\nb = 2\nc = 2\n[solver]\natol = 1e-9\n[outputs]\ny = 'a'\n{design}"
    ));
    sandbox.write("rows.csv", "a,b\n1,0.1\n2,0.3\n");
    sandbox.sweep("sample study.toml --out design.csv").expect(0, &[]);
    sandbox.sweep("run study.toml --out out --shard 1/64").expect(0, &[]);
    let plan: serde_json::Value =
        serde_json::from_str(&sandbox.read("out/parts/run.json")).unwrap();
    let rows = sandbox.read("design.csv");
    format!(
        "{} {:016x} {}",
        plan["study_hash"].as_str().unwrap(),
        xxhash_rust::xxh3::xxh3_64(rows.as_bytes()),
        rows.lines().last().unwrap()
    )
}

#[test]
fn no_distribution_ever_changes() {
    let mut lines = String::new();
    for entry in DISTRIBUTIONS {
        writeln!(lines, "{entry}\n  {}", fingerprint(&lhs(500, &format!("a = {entry}")))).unwrap();
        let bounded = ["max", "spread", "[", "beta"].iter().any(|word| entry.contains(word));
        if bounded && !entry.contains("weights") {
            let grid = format!("[sampling]\nmethod = 'grid'\npoints = 11\n[vary]\na = {entry}");
            writeln!(lines, "  {}", fingerprint(&grid)).unwrap();
        }
    }
    insta::assert_snapshot!(lines);
}

#[test]
fn no_method_ever_changes() {
    let plain = "[vary]\na = [0, 1]\nb = { dist = 'beta', shape1 = 2, shape2 = 3 }\nc = { values = [1, 2, 4] }";
    let grouped = "[vary]\na = { min = 0, max = 1, group = 'g' }\nb = [1, 2]\nc = { spread = 0.1, group = 'g' }";
    let correlated = format!("{plain}{CORRELATED}");
    let mut lines = String::new();
    for (sampling, name, vary) in [
        ("samples = 37", "plain", plain),
        ("method = 'lhs'; samples = 70_000; seed = 5", "plain", plain),
        ("method = 'lhs'; samples = 300; seed = 5", "correlated", &correlated),
        ("method = 'random'; samples = 300; seed = 5", "plain", plain),
        ("method = 'random'; samples = 300; seed = 5", "correlated", &correlated),
        ("method = 'sobol'; samples = 300; seed = 5", "plain", plain),
        ("method = 'sobol'; samples = 300; seed = 5", "correlated", &correlated),
        ("method = 'grid'; points = 7; seed = 5", "plain", plain),
        ("method = 'grid'", "own points", "[vary]\na = { min = 0, max = 1, points = 4 }"),
        ("method = 'saltelli'; samples = 50; seed = 5", "plain", plain),
        ("method = 'saltelli'; samples = 50; second_order = true", "plain", plain),
        ("method = 'saltelli'; samples = 50; second_order = true", "grouped", grouped),
        ("method = 'morris'; samples = 50; seed = 5", "plain", plain),
        ("method = 'morris'; samples = 50; levels = 8", "grouped", grouped),
        ("method = 'file'; path = 'rows.csv'; seed = 5", "file", ""),
        ("method = 'efast'; samples = 65; seed = 5", "plain", plain),
        ("method = 'efast'; samples = 2000; curves = 2", "plain", plain),
    ] {
        let design = format!("[sampling]\n{}\n{vary}", sampling.replace("; ", "\n"));
        writeln!(lines, "{sampling} ({name})\n  {}", fingerprint(&design)).unwrap();
    }
    insta::assert_snapshot!(lines);
}
