//! Smooth problems with known answers, on every method.

use std::f64::consts::{E, FRAC_PI_2, PI};

use crate::support::*;

/// A model, the end of its run, and terms with their values.
type Problem = (String, f64, Vec<(&'static str, f64)>);

fn catalogue() -> Vec<Problem> {
    let logistic = |t: f64| 1.0 / (1.0 + 99.0 * (-t).exp());
    vec![
        (
            model("", "x = 0.01", "x = x*(1 - x)"),
            8.0,
            vec![
                ("final(x)", logistic(8.0)),
                ("at(x, 3)", logistic(3.0)),
                ("first_time(x > 0.5)", 99f64.ln()),
                ("peak(x*(1 - x))", 0.25),
                ("peak_time(x*(1 - x))", 99f64.ln()),
                ("integral(x)", ((E.powi(8) + 99.0) / 100.0).ln()),
                ("trough(x)", 0.01),
            ],
        ),
        (
            model("w = 2", "x = 0; y = 1", "x = w*y; y = -w*x"),
            3.0,
            vec![
                ("final(x)", 6f64.sin()),
                ("peak_time(x)", PI / 4.0),
                ("trough(x)", -1.0),
                ("mean(x^2)", 0.5 - 12f64.sin() / 24.0),
                ("at(y, first_time(x < -0.5))", -(0.75f64.sqrt())),
            ],
        ),
        (
            model("", "x = 1", "x = x*cos(t)"),
            10.0,
            vec![
                ("final(x)", 10f64.sin().exp()),
                ("trough(x)", 1.0 / E),
                ("at(log(x), 1)", 1f64.sin()),
            ],
        ),
        (
            model(
                "",
                "a = 0; b = 2; c = 1; d = 0",
                "a = exp(-a); b = -b*log(b); c = sqrt(c); d = tanh(t)",
            ),
            3.0,
            vec![
                ("final(a)", 4f64.ln()),
                ("final(b)", 2f64.powf((-3f64).exp())),
                ("final(c)", 6.25),
                ("final(d)", 3f64.cosh().ln()),
            ],
        ),
        (
            model("n = 2.5", "x = 1; y = 0", "x = -x^n; y = 1 + tan(t)^2"),
            1.2,
            vec![("final(x)", 2.8f64.powf(-1.0 / 1.5)), ("final(y)", 1.2f64.tan())],
        ),
        (
            model("", "x = 1", "x = -1000*(x - sin(t)) + cos(t)"),
            2.0,
            vec![("final(x)", 2f64.sin()), ("at(x, 0.77)", 0.77f64.sin())],
        ),
    ]
}

#[test]
fn the_error_falls_with_the_tolerance_on_every_method_and_instruction_set() {
    let instruction_sets = instruction_sets();
    for method in METHODS {
        let errors = [1e-4, 1e-7, 1e-10].map(|rtol| {
            let mut worst = 0.0f64;
            for (model, end, wanted) in catalogue() {
                let study = model
                    + &solver(method, rtol, end)
                    + &outputs(wanted.iter().map(|&(term, _)| term));
                let runs: Vec<Run> =
                    instruction_sets.iter().map(|isa| run_on(&study, isa)).collect();
                assert!(
                    runs.iter()
                        .all(|run| run.sandbox.tables("out") == runs[0].sandbox.tables("out")),
                    "{study}"
                );
                for (term, value) in wanted {
                    assert_close(
                        &format!("{study}{term}"),
                        runs[0].value(term),
                        value,
                        30.0 * rtol,
                    );
                    worst = worst.max((runs[0].value(term) / value - 1.0).abs());
                }
            }
            worst
        });
        assert!(
            errors[1] < 0.02 * errors[0] && errors[2] < 0.02 * errors[1],
            "{method}: {errors:?}"
        );
    }
}

#[test]
fn series_that_mislead_or_do_not_exist_are_noticed() {
    for (model, end, wanted) in [
        (model("", "x = 0; y = 0", "x = 1; y = sqrt(x)"), 4.0, 16.0 / 3.0),
        // The integral of x^2.5/(1 + x^2.5) from 0 to 2, by mpmath.
        (model("", "x = 0; y = 0", "x = 1; y = x^2.5/(1 + x^2.5)"), 2.0, 0.9002798533765438),
        (model("", "y = 0", "y = t^20"), 2.0, 2f64.powi(21) / 21.0),
        (
            model("", "a = 0; b = 0; c = 0; y = 0", "a = 1; b = a^2; c = b^2; y = c^2"),
            3.0,
            3f64.powi(15) / (63.0 * 63.0 * 15.0),
        ),
        (model("", "y = 1", "y = y*(1 - y)"), 1e6, 1.0),
        (model("", "y = 0", "y = 1 + tanh(5*(t - 700))"), 1000.0, 600.0),
        (model("", "y = 0", "y = exp(-(t - 2000)^2)"), 3650.0, PI.sqrt()),
        (model("", "y = 0", "y = tanh(9*(t - 2000)) - tanh(9*(t - 2001))"), 3650.0, 2.0),
        (
            model("", "y = 0", "y = 1/(1 + exp(-9*(t - 2000))) - 1/(1 + exp(-9*(t - 2001)))"),
            3650.0,
            1.0,
        ),
    ] {
        for method in ["auto", "runge-kutta", "stiff"] {
            assert_terms(
                &format!("{model}{}", solver(method, 1e-7, end)),
                &[("final(y)", wanted)],
                3e-6,
            );
        }
    }
}

#[test]
fn an_epidemic_comes_back_from_a_trough_of_1e_12() {
    // log I = a·(cos t − 1), which reaches log 1e-12 at t = π.
    let dip = model("a = 6*log(10)", "I = 1", "I = -a*sin(t)*I");
    for method in METHODS {
        let study = format!("{dip}[solver]\nmethod = '{method}'\n[time]\nend = '2*pi'");
        assert_terms(
            &study,
            &[("trough(I)", 1e-12), ("final(I)", 1.0), ("first_time(I < 1e-6)", FRAC_PI_2)],
            1e-4,
        );
    }
}

#[test]
fn robertson_s_kinetics_go_to_the_stiff_method() {
    let robertson = model(
        "k1 = 0.04; k2 = 3e7; k3 = 1e4",
        "A = 1; B = 0; C = 0",
        "A = -k1*A + k3*B*C; B = k1*A - k3*B*C - k2*B^2; C = k2*B^2",
    );
    let wanted = [
        ("final(A)", 0.715_827_068_72),
        ("final(B)", 9.185_534_764_6e-6),
        ("final(C)", 0.284_163_745_75),
    ];
    let run = assert_terms(&format!("{robertson}[time]\nend = 40"), &wanted, 1e-5);
    assert_eq!(run.manifest()["counts_by_method"], serde_json::json!({ "stiff": 1 }));
    assert!(run.manifest()["steps"].as_u64().unwrap() < 300);
    assert_terms(&(robertson + &solver("auto", 1e-11, 40.0)), &wanted, 1e-9);
}

#[test]
fn only_the_stiff_samples_change_method() {
    let study = model("k = 1", "y = 0", "y = -k*(y - cos(t))")
        + &lhs(3000, "k = { dist = 'loguniform', min = 1, max = 1e9 }");
    let run =
        run(&(study + "[time]\nend = 10\n" + &outputs(["final(y)", "at(y, 3.3)", "integral(y)"])));
    for (term, t) in [("final(y)", 10.0f64), ("at(y, 3.3)", 3.3)] {
        for (k, found) in run.column("k").into_iter().zip(run.column(term)) {
            assert_close(
                &format!("{term} at k = {k}"),
                found,
                k * (k * t.cos() + t.sin() - k * (-k * t).exp()) / (k * k + 1.0),
                1e-5,
            );
        }
    }
    let counts = &run.manifest()["counts_by_method"];
    assert!(
        counts["taylor"].as_u64().unwrap() > 600 && counts["stiff"].as_u64().unwrap() > 1500,
        "{counts}"
    );
}

#[test]
fn a_blow_up_fails_its_own_sample_and_only_the_outputs_it_reaches() {
    for method in ["auto", "taylor", "runge-kutta", "stiff"] {
        let study = model("p = 1", "y = 1", "y = p*y^2")
            + &lhs(400, "p = [0, 2]")
            + &solver(method, 1e-8, 1.0);
        let run = run(&(study + &outputs(["final(y)", "peak(y)", "at(y, 0.25)", "2*p"])));
        let [p, last, peak, early] =
            ["p", "final(y)", "peak(y)", "at(y, 0.25)"].map(|name| run.column(name));
        for (sample, status) in run.statuses().iter().enumerate() {
            assert_close(method, early[sample], 1.0 / (1.0 - 0.25 * p[sample]), 1e-6);
            if p[sample] <= 0.99 {
                assert_close(method, last[sample], 1.0 / (1.0 - p[sample]), 1e-5);
                assert_eq!(status, "ok");
            } else if p[sample] >= 1.01 {
                assert!(
                    status == "blow_up" && last[sample].is_nan() && peak[sample].is_nan(),
                    "{method}: {status} at {}",
                    p[sample]
                );
            }
        }
        run.warns("200 of 400 samples (50%) failed with the status `blow_up`");
    }
}

#[test]
fn each_kind_of_failure_has_its_status() {
    let decay = model("k = 1", "y = 1", "y = -k*y + sin(9*t)");
    for (study, status) in [
        (
            format!("{decay}[solver]\nmax_steps = 5\n[time]\nend = 100\n{}", outputs(["final(y)"])),
            "max_steps",
        ),
        (
            model("", "y = 1", "y = -1 + 0.1*sqrt(y)")
                + "[time]\nend = 9\n"
                + &outputs(["final(y)"]),
            "undefined",
        ),
        (model("", "y = 1", "y = 50*y") + "[time]\nend = 99\n" + &outputs(["final(y)"]), "blow_up"),
        (format!("{decay}{}", outputs(["log(-k)"])), "undefined"),
        (
            format!("{decay}[time]\nend = 1\n{}{}", lhs(1, "k = [2, 3]"), outputs(["at(y, k)"])),
            "invalid_parameter",
        ),
    ] {
        let run = run(&study);
        assert_eq!((run.statuses(), run.outcome.code), (vec![status.to_owned()], 1), "{study}");
    }
}

#[test]
fn an_output_without_a_value_does_not_cost_the_others_theirs() {
    let study = model("", "y = 1", "y = -1")
        + "[time]\nend = 2\n"
        + &outputs(["final(y)", "integral(sqrt(y))", "first_time(y > 5)"]);
    let run = run(&study);
    assert_close("final", run.value("final(y)"), -1.0, 1e-9);
    assert!(run.value("integral(sqrt(y))").is_nan() && run.statuses() == ["undefined"]);
}

#[test]
fn extremes_include_the_ends_and_a_plateau_peaks_at_its_end() {
    let study = model("", "x = 0; y = 1; z = 3", "x = 1 - x; y = -y; z = 0")
        + "[time]\nstart = 5\nend = 400";
    let wanted = [
        ("peak_time(x)", 400.0),
        ("peak_time(y)", 5.0),
        ("peak_time(z)", 5.0),
        ("peak(y)", 1.0),
        ("first_time(z > 1)", 5.0),
        ("first_time(x > 2)", f64::NAN),
    ];
    assert_terms(&study, &wanted, 1e-9);
}

#[test]
fn nothing_is_integrated_unless_an_output_needs_it() {
    let run = assert_terms(
        &(model("p = 3", "y = 1", "y = p*y^2") + "[time]\nend = 9"),
        &[("p/2", 1.5)],
        0.0,
    );
    assert_eq!(run.manifest()["steps"], 0);
}

#[test]
fn a_series_has_a_summary_prcc_and_local_indices_at_each_time() {
    let study =
        model("k = 0.5; y0 = 2", "y = y0", "y = -k*y") + &lhs(500, "k = [0.2, 1]\ny0 = [1, 3]");
    let run =
        run(&(study + "[time]\nend = 4\npoints = 5\n[outputs]\ny = 'series(y)'\n[prcc]\n[local]"));
    let (series, k, start) = (run.table("series"), run.column("k"), run.column("y0"));
    assert_eq!(series.names().collect::<Vec<_>>(), ["sample", "time", "y"]);
    for (row, &found) in series.numbers("y").unwrap().iter().enumerate() {
        assert_close("y", found, start[row / 5] * (-k[row / 5] * (row % 5) as f64).exp(), 1e-5);
    }
    assert_close("mean at 0", run.table("summary").numbers("mean").unwrap()[0], 2.0, 1e-3);
    let of_rate = run.entries("prcc", "y", "k", "prcc");
    assert!(
        of_rate[0].is_nan()
            && of_rate[4] < -0.99
            && run.entries("prcc", "y", "y0", "prcc")[0] == 1.0
    );
    run.entries("local", "y", "k", "index")
        .iter()
        .zip(0..)
        .for_each(|(&index, t)| assert_close("index", index, -0.5 * f64::from(t), 1e-7));
}
