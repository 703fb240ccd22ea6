//! What the questions cost, and how they go with shards, the audit and the report.

use std::fs;

use super::{TO_TARGET, decay, sis};
use crate::support::*;

fn steps(study: &str) -> u64 {
    run(study).manifest()["steps"].as_u64().unwrap()
}

fn keeping(condition: &str, samples: usize, vary: &str) -> String {
    lhs(samples, vary).replace("seed", &format!("keep = '{condition}'\nseed"))
}

#[test]
fn a_scenario_costs_one_integration_and_calibrating_to_r0_none() {
    let study = sis("[scenarios.same]\ngamma = '1*gamma'\n[time]\nend = 50\n")
        + &lhs(200, "gamma = [0.1, 0.3]");
    let plain = steps(&(study.clone() + &outputs(["final(I)", "at(I, 9)"])));
    let both = ["final(I) - under(same, final(I))", "at(I, 9)", "under(same, at(I, 9))"];
    assert_eq!(steps(&(study.clone() + &outputs(both))), 2 * plain);
    assert_eq!(steps(&(study.clone() + &outputs(["under(same, final(I))"]))), plain);
    let calibrated =
        study + "[calibrate]\nbeta = { range = [0.01, 5], so_that = 'R0 == target' }\n";
    let integrations = |term| {
        run(&(calibrated.clone() + &outputs([term]))).manifest()["counts_by_method"]["taylor"]
            .as_u64()
    };
    assert_eq!([integrations("final(I)"), integrations("R0")], [Some(200), None]);
}

#[test]
fn a_threshold_costs_its_scan_and_a_few_more_integrations() {
    // The change lies in the eighth to the twelfth of 31 cells.
    let study = decay(&(lhs(2000, "a = [3, 5]") + &outputs(["critical(k, 0, 2.2, final(x) < 1)"])));
    let run = run(&study);
    let integrations = run.manifest()["counts_by_method"]["taylor"].as_u64().unwrap();
    assert!(integrations < 2000 * 19, "{integrations}");
    for (a, k) in run.column("a").into_iter().zip(run.column("critical(k, 0, 2.2, final(x) < 1)")) {
        assert_close("k", k, a.ln() / 2.0, 1e-5);
    }
}

#[test]
fn excluded_samples_are_not_integrated_for_nothing_nor_audited() {
    let vary = "a = [1, 5]\nk = [0.1, 2]";
    let study = decay(&keeping("final(x) > 0.5 and a > 3", 400, vary))
        + &outputs(["final(x)", "under(fast, final(x))"]);
    let run = run(&study);
    let (a, k) = (run.column("a"), run.column("k"));
    let is_kept = |row: usize| a[row] > 3.0 && a[row] * (-2.0 * k[row]).exp() > 0.5;
    for (row, status) in run.statuses().iter().enumerate() {
        assert_eq!(status, if is_kept(row) { "ok" } else { "excluded" });
    }
    let kept = (0..400).filter(|&row| is_kept(row)).count();
    assert_eq!(run.manifest()["counts_by_method"]["taylor"], 200 + kept);
    let accuracy = run.table("accuracy");
    assert_eq!(accuracy.numbers("n").unwrap()[..], [32.0; 2]);
    assert!(
        accuracy.numbers("median_error").unwrap().iter().all(|error| (1e-16..1e-5).contains(error))
    );
}

#[test]
fn a_keep_that_cannot_be_tested_fails_and_one_that_keeps_nothing_warns() {
    let grid = |keep: &str| {
        decay(&format!(
            "[sampling]\nmethod = 'grid'\nkeep = '{keep}'\n[vary]\na = {{ values = [0.5, 2, 9] }}\n"
        )) + &outputs(["final(x)"])
    };
    let partly = run(&grid("log(a - 1) < 1"));
    assert_eq!(partly.statuses(), ["undefined", "ok", "excluded"]);
    assert!(partly.table("accuracy").numbers("max_error").unwrap()[0] < 1e-5);
    assert_eq!(run(&grid("first_time(x < 1) > 1")).statuses(), ["excluded", "ok", "excluded"]);
    Sandbox::with_study(&grid("a < 0"))
        .sweep("run study.toml")
        .expect(0, &["no sample meets `keep`"]);
}

#[test]
fn the_audit_sees_errors_within_a_scenario_or_a_search_and_forgives_what_cancels() {
    let rough =
        decay("[solver]\nmethod = 'runge-kutta'\nrtol = 0.1\natol = 10\n").replace("2*k", "4*k");
    run(&(rough.clone() + &outputs(["under(fast, final(x))"]))).warns("accuracy");
    run(&(rough + &outputs(["critical(k, 0, 5, final(x) < 0.05)"]))).warns("accuracy");
    let cancelling = ["final(x) - 2*under(half, final(x))", "under(fast, final(x - a*exp(-k*t)))"];
    let run =
        run(&decay(&(lhs(40, "k = [0.1, 1]") + "[solver]\nrtol = 1e-11\n" + &outputs(cancelling))));
    assert!(!run.outcome.stderr.contains("accuracy"), "{}", run.outcome.stderr);
}

fn everything() -> String {
    decay(TO_TARGET)
        + &keeping("k < 0.9 and under(fast, final(x)) < 1.5", 300, "'*' = { spread = 0.9 }")
        + "[prcc]\n[local]\n[outputs]\nleft = 'final(x)'\nfaster = 'under(fast, left)'\n\
           course = 'series(x)'\nhalved = 'under(half, course)'\n\
           needed = 'critical(a, 0, 9, under(fast, mean(x)) > 1)'\nslope = 'elasticity(needed, target)'\n"
}

#[test]
fn instruction_sets_shards_and_resuming_do_not_change_a_bit() {
    let sandbox = Sandbox::with_study(&everything());
    sandbox
        .sweep("run study.toml --out whole --threads 1")
        .expect(0, &["uncalibrated", "Calibrated"]);
    let runs = sandbox.results("whole").table("runs").unwrap();
    assert_eq!(runs.names().take(5).collect::<Vec<_>>(), ["sample", "a", "target", "k", "left"]);
    for isa in instruction_sets() {
        let line = format!("run study.toml --out {isa} --threads 2");
        finish(sandbox.command(&line).env("SWEEP_SIMD", isa)).expect(0, &[]);
        assert!(sandbox.tables(isa) == sandbox.tables("whole"), "{isa}");
    }
    for line in [
        "--out shards --shard 1/2",
        "--out shards --shard 2/2",
        "--out resumed --shard 2/3",
        "--out resumed",
    ] {
        sandbox.sweep(&format!("run study.toml {line}")).expect(0, &[]);
    }
    fs::remove_file(sandbox.path("study.toml")).unwrap();
    sandbox.sweep("merge shards").expect(0, &[]);
    assert!(sandbox.tables("shards") == sandbox.tables("whole"));
    assert!(sandbox.tables("resumed") == sandbox.tables("whole"));

    let report = sandbox.read("whole/report.html");
    fs::remove_file(sandbox.path("whole/report.html")).unwrap();
    sandbox.sweep("report whole").expect(0, &[]);
    assert_eq!(sandbox.read("whole/report.html"), report);
    for words in [
        "scenarios_left.svg",
        "scenarios_course.svg",
        "No calibration was found",
        "were kept if",
        "fast (k = 2*k)",
    ] {
        assert!(report.contains(words), "{words}");
    }
}

#[test]
fn outputs_that_differ_only_in_their_scenario_share_a_chart() {
    let run = run(&decay(
        "[outputs]\ny = 'final(x)'\nsaved = 'y - under(fast, y)'\nhalved = 'under(half, y)'\nalso = 'y - halved'\n\
         course = 'series(x)'\nquick = 'under(fast, course)'\n",
    ));
    let wanted = ["scenarios_course", "scenarios_saved", "scenarios_y", "series_course"];
    assert_eq!(run.sandbox.list("out/figures"), wanted.map(|name| format!("{name}.svg")));
}

#[test]
fn a_sample_alone_gets_the_bits_that_it_gets_among_others() {
    let study = |values: &str| {
        decay(TO_TARGET)
            + &format!("[sampling]\nmethod = 'grid'\n[vary]\na = {{ values = [{values}] }}\n")
            + "[outputs]\nneeded = 'critical(a, 0, 30, under(fast, peak(t*x)) > 1)'\n"
    };
    let many: Vec<String> =
        (0..64).map(|step| format!("{}", 2.0 + 0.125 * f64::from(step))).collect();
    let (together, alone) = (run(&study(&many.join(", "))), run(&study(&many[37])));
    for name in ["k", "needed"] {
        assert!(alone.value(name).is_finite());
        assert_eq!(alone.value(name).to_bits(), together.column(name)[37].to_bits());
    }
}

#[test]
fn a_report_on_arrays_of_a_hundred_stays_small_and_shows_every_output() {
    let study = "[model.indices]\nage = 100\n[model.parameters]\nk = { over = 'age', value = 1 }\nc = 1\n\
        [model.initial]\n'x[a in age]' = 'c*a'\n[model.equations]\n'x[a in age]' = '-k[a]*x[a]'\n\
        [time]\nend = 1\n[prcc]\n[outputs]\n'left[a in age]' = 'final(x[a])'\n\
        'never[a in age]' = 'first_time(x[a] < 0)'\n'course[a in age]' = 'series(x[a])'\ntotal = 'final(sum(x))'\n";
    let run =
        run(&(study.replace("end = 1", "end = 1\npoints = 11")
            + &lhs(300, "'*' = { spread = 0.5 }")));
    let (figures, report) = (run.sandbox.list("out/figures"), run.sandbox.read("out/report.html"));
    for name in
        ["elements_left", "elements_course", "prcc_elements_left", "prcc_total", "histogram_total"]
    {
        assert!(figures.contains(&format!("{name}.svg")), "{name}: {figures:?}");
    }
    assert!(report.len() < 2_000_000 && figures.len() < 50, "{} bytes", report.len());
    assert!(run.outcome.stdout.contains("\n  total ") && run.outcome.stdout.lines().count() < 200);
    assert!(run.sandbox.results("out").warnings().len() < 10, "{}", run.outcome.stderr);
}
