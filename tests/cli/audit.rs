//! The run audits itself: its reported errors are the true ones, and it warns only when they are large.

use std::fs;

use crate::support::*;

fn case(name: &str) -> Run {
    run(&fs::read_to_string(repository(&format!("tests/cases/trajectories/{name}.toml"))).unwrap())
}

/// An output's `n`, `median_error` and `max_error`.
#[track_caller]
fn audited(run: &Run, output: &str) -> [f64; 3] {
    let table = run.table("accuracy");
    let row = table.text("output").unwrap().iter().position(|name| *name == Some(output)).unwrap();
    ["n", "median_error", "max_error"].map(|column| table.numbers(column).unwrap()[row])
}

#[track_caller]
fn assert_no_alarm(run: &Run) {
    assert!(!run.outcome.stderr.contains("accuracy"), "{}", run.outcome.stderr);
}

fn sir(rest: &str) -> String {
    let equations = "S = -beta*S*I; I = beta*S*I - gamma*I; R = gamma*I";
    model("beta = 0.5; gamma = 0.2", "S = 0.999; I = 0.001; R = 0", equations) + rest
}

#[test]
fn chaos_earns_a_warning_that_names_the_output_and_the_remedy() {
    let run = case("audit_lorenz");
    ["accuracy", "`last_x`", "lower `rtol`"].into_iter().for_each(|words| run.warns(words));
    let [_, median, max] = audited(&run, "last_x");
    assert!(median > 0.01 && max > 0.1);
    assert!(run.sandbox.read("out/report.html").contains("poor accuracy"));
    run.sandbox.sweep("run study.toml --out out --quiet").expect(0, &["poor accuracy"]);
}

#[test]
fn a_plain_epidemic_is_accurate_and_says_so() {
    let run = case("audit_sir");
    assert_no_alarm(&run);
    let names = ["attack", "highest", "highest_day"];
    assert_eq!(run.table("accuracy").text("output").unwrap(), names.map(Some));
    for [n, median, max] in names.map(|name| audited(&run, name)) {
        assert!((30.0..=500.0).contains(&n) && 0.0 < median && median <= max && max < 1e-4);
    }
    let [beta, gamma, attack, highest] =
        ["beta", "gamma", "attack", "highest"].map(|name| run.column(name));
    for row in 0..500 {
        let r0 = beta[row] / gamma[row];
        assert_close("peak", highest[row], 1.0 - (1.0 + (0.999 * r0).ln()) / r0, 1e-5);
        assert_close("attack", attack[row], 1.0 - 0.999 * (-r0 * attack[row]).exp(), 1e-5);
    }
    let line = "Audited accuracy: the largest relative error in 32 of 500 samples";
    assert!(run.outcome.stdout.contains(line), "{}", run.outcome.stdout);
    fs::remove_file(run.sandbox.path("out/report.html")).unwrap();
    run.sandbox.sweep("report out").expect(0, &[]);
    let page = run.sandbox.read("out/report.html");
    assert!(page.contains(line) && page.contains("median relative error"));
}

#[test]
fn the_reported_errors_are_those_against_the_closed_form() {
    for method in METHODS {
        // x = 2 + cos(w·t), and y = −sin(w·t), which passes through 0.
        let run = run(&(model("w = 1", "x = 3; y = 0", "x = w*y; y = -w*(x - 2)")
            + &lhs(20, "w = [1, 2]")
            + &format!(
                "[solver]\nmethod = '{method}'\nrtol = 1e-4\n[time]\nend = 30\npoints = 11\n"
            )
            + "[outputs]\nlast = 'final(x)'\ny = 'series(y)'\ntwice = '2*w'"));
        let (w, last) = (run.column("w"), run.column("last"));
        let series = run.table("series").numbers("y").unwrap().into_owned();
        let of_last = |row: usize| (last[row] / (2.0 + (30.0 * w[row]).cos()) - 1.0).abs();
        let of_series = |row: usize| {
            let exact = |point: usize| -(3.0 * point as f64 * w[row]).sin();
            let gaps = (0..11).map(|point| (series[11 * row + point] - exact(point)).abs());
            gaps.fold(0.0, f64::max) / (0..11).map(|point| exact(point).abs()).fold(0.0, f64::max)
        };
        for (name, error) in [("last", &of_last as &dyn Fn(usize) -> f64), ("y", &of_series)] {
            let mut errors: Vec<f64> = (0..20).map(error).collect();
            errors.sort_by(f64::total_cmp);
            let [n, median, max] = audited(&run, name);
            assert_eq!(n, 20.0);
            assert_close(method, median, 0.5 * (errors[9] + errors[10]), 0.1);
            assert_close(method, max, errors[19], 0.1);
        }
        assert_eq!(audited(&run, "twice"), [20.0, 0.0, 0.0]);
    }
}

#[test]
fn a_value_that_cancels_is_judged_beside_its_operands() {
    let terms = [
        "final(S) + final(I) + final(R) - 1",
        "final(S + I + R - 1)",
        "1e20*final(S + I + R - 1)/final(S)",
        "final(S + I + R - 1)^2",
        "sqrt(abs(final(S + I + R) - 1))",
        "max(0, final(S + I + R) - 1)",
        "log(final(S + I + R))",
        "series(1 - S - I - R)",
        "peak(S + I + R - 1)",
        "trough(3*(S + I + R - 1))",
        "integral(S + I + R - 1)",
        "mean(1 - S - I - R)",
        "integral(gamma*I) - final(R)",
        "elasticity(final(S + I + R), beta)",
    ];
    let design = lhs(40, "beta = [0.3, 0.9]") + "[time]\nend = 60\n";
    // Beside one another, so that the floors stay with their own outputs.
    assert_no_alarm(&run(&sir(&(design + &outputs(terms)))));
}

#[test]
fn a_small_value_that_cancels_nothing_must_have_its_digits() {
    let terms = ["final(x)", "final(x + y)", "trough(x + y)", "min(final(x), 2 - final(y))"];
    let run = run(&(model("k = 1", "x = 1; y = 1", "x = -k*x; y = -2*k*y")
        + &lhs(40, "k = [1, 2]")
        + "[solver]\natol = 1e-6\n[time]\nend = 40\n"
        + &outputs(terms.into_iter().chain(["series(x)", "at(x, 1)"]))));
    run.warns("leave out `atol`");
    terms.into_iter().for_each(|term| run.warns(&format!("`{term}`")));
    assert!(!run.outcome.stderr.contains("`series(x)`") && !run.outcome.stderr.contains("`at("));
}

#[test]
fn null_against_a_number_counts_as_one_and_against_null_as_nothing() {
    let circle = model("", "x = 1; y = 0", "x = y; y = -x") + "[time]\nend = 30\n";
    let short = run(&(circle.clone()
        + "[solver]\nmethod = 'runge-kutta'\nmax_steps = 30\n"
        + &outputs(["final(x)"])));
    assert_eq!(audited(&short, "final(x)"), [1.0; 3]);
    let never = run(&(circle + &outputs(["first_time(x > 2)"])));
    assert_eq!(audited(&never, "first_time(x > 2)"), [1.0, 0.0, 0.0]);
    assert_no_alarm(&never);
}

#[test]
fn the_study_s_own_method_serves_where_the_other_fails() {
    // At this tolerance Taylor series take under 100 steps, and Runge–Kutta many thousands.
    let study = model("", "x = 1; y = 0", "x = y; y = -x")
        + "[solver]\nmethod = 'taylor'\nrtol = 1e-11\natol = 1e-14\nmax_steps = 100\n[time]\nend = 50\n";
    let run = assert_terms(&study, &[("final(x)", 50f64.cos())], 1e-9);
    assert!(audited(&run, "final(x)")[2] < 1e-9);
    assert_no_alarm(&run);
}

#[test]
fn shards_of_a_file_design_are_audited_like_a_single_run() {
    let rest = "[sampling]\nmethod = 'file'\npath = 'design.csv'\n[time]\nend = 40\npoints = 4\n";
    let sandbox =
        Sandbox::with_study(&sir(&(rest.to_owned() + &outputs(["peak(I)", "series(S)"]))));
    let rows = draws(1).take(300).map(|u| format!("{}\n", 0.3 + u));
    sandbox.write("design.csv", "beta\n".to_owned() + &rows.collect::<String>());
    sandbox.sweep("run study.toml --out whole --threads 1").expect(0, &["32 of 300 samples"]);
    for shard in 1..=3 {
        sandbox.sweep(&format!("run study.toml --out parts --shard {shard}/3")).expect(0, &[]);
    }
    fs::remove_file(sandbox.path("design.csv")).unwrap();
    let merged = sandbox.sweep("merge parts").expect(0, &["32 of 300 samples"]);
    assert!(!merged.stderr.contains("accuracy"));
    assert!(sandbox.tables("parts") == sandbox.tables("whole"));
}

#[test]
fn the_audit_can_be_turned_off_and_on_without_running_again() {
    let study = sir(&(lhs(50, "beta = [0.3, 0.9]") + "[time]\nend = 60\n" + &outputs(["peak(I)"])));
    let sandbox = Sandbox::with_study(&study);
    sandbox.write("off.toml", study.clone() + "[solver]\naudit = false");
    sandbox.sweep("run study.toml --out out").expect(0, &["Audited"]);
    let audited = sandbox.tables("out");
    for flags in ["", "--force"] {
        let off = sandbox.sweep(&format!("run off.toml --out out {flags}")).expect(0, &[]);
        assert!(!(off.stdout + &sandbox.read("out/report.html")).contains("Audited"));
        assert!(sandbox.tables("out") == audited[1..]);
        sandbox.sweep("run study.toml --out out").expect(0, &["only the analyses", "Audited"]);
        assert!(sandbox.tables("out") == audited);
    }
    fs::remove_file(sandbox.path("out/accuracy.parquet")).unwrap();
    sandbox.sweep("run study.toml --out out").expect(0, &["only the analyses"]);
    assert!(sandbox.tables("out") == audited);

    sandbox.sweep("run off.toml --out shards --shard 1/1").expect(0, &[]);
    sandbox.sweep("merge shards").expect(0, &[]);
    assert!(sandbox.tables("shards") == audited[1..]);
    sandbox.write("bad.toml", study + "[solver]\naudit = 'no'");
    sandbox.sweep("run bad.toml").expect(2, &["bad.toml", "true"]);
}

#[test]
fn a_study_that_integrates_nothing_has_no_audit() {
    let run = run(&shipped("sir", &outputs(["R0"])));
    assert!(run.sandbox.results("out").table_names().all(|name| name != "accuracy"));
}
