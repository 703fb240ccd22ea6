//! Designs, Sobol and Morris, and tables from other tools.

use crate::support::*;

const ISHIGAMI: &str = "[parameters]\nx1 = 0\nx2 = 0\nx3 = 0\n[vary]\n'*' = ['-pi', 'pi']\n[outputs]\ny = 'sin(x1) + 7*sin(x2)^2 + 0.1*x3^4*sin(x1)'\n";

/// Runs a study of one output `y`, and saves its runs as the CSV lines of an outside simulator.
fn simulated(study: &str) -> (Run, Vec<String>) {
    let run = run(study);
    run.sandbox.sweep("sample study.toml --out design.csv").expect(0, &[]);
    let values =
        ["y".to_owned()].into_iter().chain(run.column("y").into_iter().map(|y| format!("{y:?}")));
    let lines = run
        .sandbox
        .read("design.csv")
        .lines()
        .zip(values)
        .map(|(line, y)| format!("{line},{y}"))
        .collect();
    (run, lines)
}

fn analyze(run: &Run, lines: &[String], flags: &str) -> Outcome {
    run.sandbox.write("table.csv", lines.join("\n"));
    run.sandbox.sweep(&format!("analyze table.csv --outputs y --out analysis --force {flags}"))
}

fn numbers(run: &Run, folder: &str, table: &str, column: &str) -> Vec<f64> {
    run.sandbox.results(folder).table(table).unwrap().numbers(column).unwrap().into_owned()
}

#[test]
fn sobol_indices_of_the_ishigami_function() {
    let design = "[sampling]\nmethod = 'saltelli'\nsamples = 32768\nsecond_order = true\n[sobol]\n";
    let found = run(&format!("{ISHIGAMI}{design}"));
    let wanted = [
        ("sobol", "s1", [0.313_905_2, 0.442_411_1, 0.0]),
        ("sobol", "st", [0.557_588_9, 0.442_411_1, 0.243_683_7]),
        ("sobol_pairs", "s2", [0.0, 0.243_683_7, 0.0]),
    ];
    for (table, column, wanted) in wanted {
        numbers(&found, "out", table, column)
            .iter()
            .zip(wanted)
            .for_each(|(found, wanted)| assert_close(column, found - wanted, 0.0, 0.003));
    }
    let pair = "{ min = '-pi', max = 'pi', group = 'pair' }";
    let grouped = run(&format!(
        "{}{design}",
        ISHIGAMI.replace("'*'", &format!("x1 = {pair}\nx3 = {pair}\nx2"))
    ));
    assert_close("the group", grouped.entries("sobol", "y", "pair", "s1")[0], 0.557_588_9, 0.005);
    run(&format!("{ISHIGAMI}{}", design.replace("32768", "64")))
        .warns("too wide to rank the leading parameters of `y`");
    run(&format!("{ISHIGAMI}[sampling]\nsamples = 5000\n[prcc]")).warns("not monotone");
}

#[test]
fn morris_effects_are_on_the_unit_cube() {
    let study = "[parameters]\nx1 = 0\nx2 = 0\n[vary]\nx1 = [0, 10]\nx2 = [0, 1]\n[sampling]\nmethod = 'morris'\nsamples = 50\n[morris]\n";
    let run = run(&format!("{study}[outputs]\ny = '2*x1 + 3*x2'\nz = '-x1'\nflat = '1'"));
    for (output, parameter, column, wanted) in [
        ("y", "x1", "mu", 20.0),
        ("y", "x2", "mu", 3.0),
        ("y", "x1", "sigma", 0.0),
        ("z", "x1", "mu", -10.0),
        ("z", "x1", "mu_star", 10.0),
        ("flat", "x1", "mu", f64::NAN),
    ] {
        assert_close(column, run.entries("morris", output, parameter, column)[0], wanted, 1e-12);
    }
    run.warns("null for `flat`");
}

/// Morris effects of a table whose rows are given on the unit cube.
fn outside_morris(vary: &str, rows: &[[f64; 2]], line: impl Fn([f64; 2]) -> [f64; 3]) -> Run {
    let samples = rows.len() / if vary.contains("group") { 2 } else { 3 };
    let sandbox = Sandbox::with_study(&format!(
        "[sampling]\nmethod = 'morris'\nsamples = {samples}\n[vary]\n{vary}"
    ));
    let lines = rows.iter().map(|&row| line(row)).map(|[a, b, y]| format!("{a},{b},{y}\n"));
    sandbox.write("table.csv", "a,b,y\n".to_owned() + &lines.collect::<String>());
    let outcome = sandbox.sweep("analyze table.csv --outputs y --study study.toml --out out");
    Run { sandbox, outcome }
}

#[test]
fn morris_effects_of_an_outside_table_use_the_steps_that_it_takes() {
    let third = 1.0 / 3.0;
    let rows = [[0.0, 1.0], [third, 1.0], [third, 0.25], [1.0, 0.5], [1.0, 0.6], [0.5, 0.6]];
    type Quantile = fn(f64) -> f64;
    let inputs: [(&str, Quantile); 7] = [
        ("[2, 12]", |u| 2.0 + 10.0 * u),
        ("[0, 1e-20]", |u| 0.5e-20 + 1e-20 * u),
        ("{ dist = 'loguniform', min = 1e-3, max = 10 }", |u| 1e-3 * 1e4f64.powf(u)),
        ("{ dist = 'triangular', min = 0, mode = 2, max = 2 }", |u| 2.0 * u.sqrt()),
        ("{ dist = 'beta', shape1 = 1, shape2 = 2 }", |u| 1.0 - (1.0 - u).sqrt()),
        ("{ dist = 'gamma', shape = 1, rate = 1, min = 40, max = 41 }", |u| {
            40.0 - (u * (-1f64).exp_m1()).ln_1p()
        }),
        ("{ values = [9, 1, 3] }", |u| if u < 0.5 { 1.0 + 4.0 * u } else { 12.0 * u - 3.0 }),
    ];
    for (distribution, quantile) in inputs {
        let vary = format!("a = {distribution}\nb = [0, 1]");
        let run = outside_morris(&vary, &rows, |[a, b]| [quantile(a), b, 5.0 * a - 2.0 * b]);
        assert_eq!(run.outcome.code, 0, "{}", run.outcome.stderr);
        for (input, column, wanted) in [("a", "mu", 5.0), ("b", "mu", -2.0), ("a", "sigma", 0.0)] {
            assert_close(&vary, run.entries("morris", "y", input, column)[0], wanted, 1e-9);
        }
    }

    let group = "a = { min = 0, max = 1, group = 'g' }\nb = { min = 0, max = 1, group = 'g' }";
    let run = outside_morris(group, &[[0.0, 0.5], [0.2, 0.1], [0.5, 0.5], [0.4, 0.5]], |[a, b]| {
        [a, b, 5.0 * (a - b)]
    });
    assert_close("group", run.entries("morris", "y", "g", "mu_star")[0], 7.5, 1e-12);

    let vary = "a = { dist = 'loguniform', min = 1, max = 10 }\nb = [0, 1]";
    outside_morris(vary, &rows, |[a, b]| [a, b, a]).outcome.expect(2, &["`a` in sample 0 is 0"]);
}

#[test]
fn a_run_fails_only_if_no_sample_has_any_value() {
    let study =
        std::fs::read_to_string(repository("tests/cases/dynamics/one_null_output_fails_run.toml"))
            .unwrap();
    let run = run(&study);
    assert_eq!(run.outcome.code, 0);
    run.warns("20 of 20 samples (100%) failed");
    let [beta, gamma, r0, peak, exact] =
        ["beta", "gamma", "R0", "peak", "peak_exact"].map(|name| run.column(name));
    for row in 0..20 {
        assert_close("R0", r0[row], beta[row] / gamma[row], 1e-12);
        assert_close("peak", peak[row], exact[row], 1e-5);
    }
    assert!(run.column("cases_per_dose").iter().all(|value| value.is_nan()));

    let (head, _) = study.split_once("[outputs]").unwrap();
    run.sandbox.write("none.toml", format!("{head}{}", outputs(["final(S)/coverage"])));
    for (name, code) in [("study", 0), ("none", 1)] {
        run.sandbox.sweep(&format!("run {name}.toml --out {name} --shard 1/1")).expect(0, &[]);
        for _ in ["fresh", "finished"] {
            run.sandbox.sweep(&format!("merge {name}")).expect(code, &[]);
            run.sandbox.sweep(&format!("run {name}.toml --out {name}")).expect(code, &[]);
        }
    }
}

#[test]
fn a_grid_has_every_combination_with_both_ends() {
    let vary = "[vary]\na = [0, 0.3]\nb = { values = [5, 1] }\nc = { dist = 'loguniform', min = 1, max = 100, points = 3 }\n";
    let run = run(&format!(
        "[parameters]\na = 0\nb = 0\nc = 0\n[sampling]\nmethod = 'grid'\npoints = 4\n{vary}{}",
        outputs(["a + b + c"])
    ));
    assert_eq!(run.column("a").into_iter().step_by(6).collect::<Vec<_>>(), [0.0, 0.1, 0.2, 0.3]);
    assert_eq!(run.column("b")[..6], [5.0, 5.0, 5.0, 1.0, 1.0, 1.0]);
    assert_eq!(run.column("c")[..4], [1.0, 10.0, 100.0, 1.0]);
}

#[test]
fn a_lognormal_given_by_its_own_moments_has_them() {
    let run = run(&format!(
        "[parameters]\na = 0\n{}{}",
        lhs(100_000, "a = { dist = 'lognormal', mean = 4, sd = 2 }"),
        outputs(["1*a"])
    ));
    assert_close("mean", numbers(&run, "out", "summary", "mean")[0], 4.0, 1e-4);
    assert_close("sd", numbers(&run, "out", "summary", "sd")[0], 2.0, 2e-3);
}

#[test]
fn an_outside_simulator_gets_the_same_analysis_even_from_shuffled_rows() {
    for (method, analysis, column) in
        [("lhs", "prcc", "prcc"), ("saltelli", "sobol", "st"), ("morris", "morris", "mu")]
    {
        let (run, mut lines) = simulated(&format!(
            "{ISHIGAMI}[sampling]\nmethod = '{method}'\nsamples = 100\n[{analysis}]"
        ));
        lines[1..].sort_by_key(|line| xxhash_rust::xxh3::xxh3_64(line.as_bytes()));
        let bare: Vec<String> = lines
            .iter()
            .map(|line| {
                format!("{},{}", line.split(',').next().unwrap(), line.rsplit(',').next().unwrap())
            })
            .collect();
        for lines in [&lines, &bare] {
            analyze(&run, lines, "--study study.toml").expect(0, &[]);
            assert_eq!(
                numbers(&run, "analysis", analysis, column),
                numbers(&run, "out", analysis, column)
            );
        }
    }
}

#[test]
fn missing_and_repeated_rows_are_named_and_failed_ones_cost_their_whole_group() {
    for (method, analysis, noun) in
        [("saltelli", "sobol", "base points"), ("morris", "morris", "trajectories")]
    {
        let (run, mut lines) = simulated(&format!(
            "{ISHIGAMI}[sampling]\nmethod = '{method}'\nsamples = 100\n[{analysis}]"
        ));
        let faulty = [&lines[..4], &lines[7..], &lines[9..10]].concat();
        analyze(&run, &faulty, "--study study.toml")
            .expect(2, &["missing samples: 3-5", "repeated samples: 8"]);
        for row in [2, 3, 30] {
            lines[row] = format!("{},NA", lines[row].rsplit_once(',').unwrap().0);
        }
        analyze(&run, &lines, "--study study.toml")
            .expect(0, &[&format!("leaves out 2 of 100 {noun}"), "may be biased"]);
        assert_eq!(numbers(&run, "analysis", analysis, "n"), [98.0; 3]);
    }
}

#[test]
fn rows_of_the_wrong_design_are_refused() {
    let (run, lines) = simulated(&format!("{ISHIGAMI}[sampling]\nsamples = 100"));
    for (method, samples, words) in
        [("saltelli", 20, "no Saltelli design"), ("morris", 25, "no Morris design")]
    {
        run.sandbox.write(
            "other.toml",
            format!("{ISHIGAMI}[sampling]\nmethod = '{method}'\nsamples = {samples}"),
        );
        analyze(&run, &lines, "--study other.toml").expect(2, &[words]);
    }
    assert!(!run.sandbox.path("analysis").exists());
}

#[test]
fn degenerate_columns_are_named() {
    let sandbox = Sandbox::new();
    let rows = draws(1)
        .take(30)
        .zip(draws(2))
        .map(|(a, b)| format!("{a},{b},{},7,run,{},3\n", 2.0 * b, a * b));
    sandbox.write(
        "table.csv",
        "a,b,twice,fixed,label,y,flat\n".to_owned() + &rows.collect::<String>(),
    );
    let words = [
        "constant: `fixed`",
        "collinear in their ranks: `b`, `twice`",
        "null for `flat`",
        "not inputs: `label`",
    ];
    sandbox.sweep("analyze table.csv --outputs y,flat --out out").expect(0, &words);
    let prcc = sandbox.results("out").table("prcc").unwrap();
    assert_eq!(
        prcc.numbers("prcc").unwrap().iter().map(|prcc| prcc.is_nan()).collect::<Vec<_>>(),
        [false, true, true, true, true, true, true, true]
    );
    sandbox.sweep("analyze table.csv --outputs y --out out").expect(2, &["--force"]);
    sandbox.sweep("analyze table.csv --outputs Y --out other").expect(2, &["did you mean `y`"]);
}

#[test]
fn a_damaged_parquet_file_is_an_error_and_never_a_panic() {
    let run = run(&format!("{ISHIGAMI}[sampling]\nsamples = 12"));
    let whole = std::fs::read(run.sandbox.path("out/runs.parquet")).unwrap();
    let command = "analyze damaged.parquet --outputs y --out analysis --force";
    for length in [0, 3, 100, whole.len() - 1] {
        run.sandbox.write("damaged.parquet", &whole[..length]);
        run.sandbox.sweep(command).expect(2, &["cannot read damaged.parquet"]);
    }
    for (place, byte) in draws(3).zip(draws(4)).take(150) {
        let mut bytes = whole.clone();
        bytes[(place * whole.len() as f64) as usize] = (byte * 256.0) as u8;
        run.sandbox.write("damaged.parquet", bytes);
        let outcome = run.sandbox.sweep(command);
        assert!(
            [0, 2].contains(&outcome.code) && !outcome.stderr.contains("panicked"),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn the_columns_of_an_array_are_named_one_by_one_or_all_at_once() {
    let sandbox = Sandbox::new();
    let mut numbers = draws(1);
    let mut row = |_| [0; 5].map(|_| numbers.next().unwrap().to_string()).join(",") + "\n";
    let header = "\"g[5+,1]\",\"g[5+,2]\",odd[,y[a],y[b]\n";
    sandbox.write("t.csv", header.to_owned() + &(0..20).map(&mut row).collect::<String>());
    for flags in
        ["--outputs y --inputs odd[,g", "--outputs y[a],y[b] --inputs odd[,g[5+,1],g[5+,2]"]
    {
        sandbox.sweep(&format!("analyze t.csv {flags} --out out --force")).expect(0, &[]);
        let prcc = sandbox.results("out").table("prcc").unwrap();
        assert_eq!(prcc.text("output").unwrap()[2..4], ["y[a]", "y[b]"].map(Some));
        assert_eq!(prcc.text("parameter").unwrap()[3..], ["odd[", "g[5+,1]", "g[5+,2]"].map(Some));
    }
}
