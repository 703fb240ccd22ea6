//! The studies in `tests/cases/language`. Each says in its header where its values come from.

use std::fs;

use crate::support::*;

fn case(name: &str) -> String {
    fs::read_to_string(repository(&format!("tests/cases/language/{name}.toml"))).unwrap()
}

/// The columns for which a header lists values, as in `near(runs["y"], [1, None])`.
fn listed(study: &str) -> Vec<(&str, Vec<f64>)> {
    let column = |check: &'_ str| -> Option<(usize, Vec<f64>)> {
        let (name, rest) = check.split_once("\"], ")?;
        let list = rest.split([']', ')']).next()?.trim_start_matches('[');
        let value = |text: &str| text.replace("None", "NaN").parse().ok();
        Some((name.len(), list.split(", ").map(value).collect::<Option<_>>()?))
    };
    let checks = study.lines().flat_map(|line| line.split("near(runs[\"").skip(1));
    checks.filter_map(|check| column(check).map(|(end, values)| (&check[..end], values))).collect()
}

#[test]
fn the_listed_values_come_out() {
    for (name, columns) in [
        ("cases_averted", 5),
        ("calibrate_to_r0", 4),
        ("coverage_needed", 1),
        ("start_at_equilibrium", 6),
        ("frozen_season", 5),
        ("delayed_lockdown", 10),
        ("two_strains", 4),
    ] {
        let path = repository("tests/cases/language/two_strains.csv");
        let study = case(name).replace("\"two_strains.csv\"", &format!("'{}'", path.display()));
        let (run, listed) = (run(&study), listed(&study));
        assert_eq!(listed.len(), columns, "{name}");
        for (column, wanted) in listed {
            assert_eq!(run.column(column).len(), wanted.len(), "{name}: {column}");
            for (found, wanted) in run.column(column).into_iter().zip(wanted) {
                assert_close(&format!("{name}: {column}"), found, wanted, 2e-5);
            }
        }
        let failed = run.statuses().into_iter().filter(|status| status != "ok").collect::<Vec<_>>();
        assert_eq!(failed, &["uncalibrated"][..usize::from(name == "calibrate_to_r0")]);
    }
}

#[test]
fn a_series_under_a_scenario_is_a_series() {
    let found = run(&case("cases_averted")).table("series");
    let wanted = [10.0, 5138.8733, 231.43843, 1.2442854, 0.0065864504];
    for (&found, wanted) in found.numbers("treated").unwrap()[5..].iter().zip(wanted) {
        assert_close("treated", found, wanted, 2e-5);
    }
}

#[test]
fn two_parameters_meet_two_targets_and_are_no_inputs() {
    let run = run(&case("calibrate_two_targets"));
    let [beta, gamma, mu, r0, level] =
        ["beta", "gamma", "mu", "target", "prevalence"].map(|name| run.column(name));
    for k in 0..40 {
        assert_close("beta", beta[k], mu[k] * (r0[k] - 1.0) / level[k], 1e-9);
        assert_close("gamma", gamma[k], mu[k] * (1.0 - 1.0 / r0[k]) / level[k] - mu[k], 1e-9);
    }
    let prcc = run.table("prcc");
    assert_eq!(prcc.text("parameter").unwrap(), ["prevalence", "target", "mu"].map(Some));
}

#[test]
fn excluded_samples_are_no_failures_anywhere() {
    let run = run(&case("keep_endemic"));
    let [beta, gamma, mu, level] =
        ["beta", "gamma", "mu", "prevalence"].map(|name| run.column(name));
    let mut kept = 0;
    for (k, status) in run.statuses().iter().enumerate() {
        let is_kept = gamma[k] > mu[k] && beta[k] > gamma[k] + mu[k];
        assert_eq!(status, if is_kept { "ok" } else { "excluded" });
        let wanted = if is_kept { 1.0 - (gamma[k] + mu[k]) / beta[k] } else { f64::NAN };
        assert_close("prevalence", level[k], wanted, 1e-9);
        kept += u64::from(is_kept);
    }
    let results = run.sandbox.results("out");
    assert_eq!((results.failed(), results.excluded()), (0, 300 - kept));
    assert!(results.warnings().iter().all(|warning| warning.contains("too wide")), "{results:?}");
    assert_eq!(run.entries("prcc", "prevalence", "mu", "n"), [kept as f64]);
    let report = run.sandbox.read("out/report.html");
    assert!(
        report.contains("No run failed") && report.contains(&format!("excluded {}", 300 - kept))
    );
    run.sandbox.sweep("status out").expect(0, &["0 failed"]);
    Sandbox::with_study(&case("bad_design_for_filter"))
        .sweep("run study.toml")
        .expect(2, &["`keep`", "saltelli"]);
}
