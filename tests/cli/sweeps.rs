//! What a sweep does to be fast must not show in its results: single precision, a looser tolerance,
//! and leniency to young states. The ranges reach far from the baseline, which is all that the pilot sees.

use crate::support::*;

fn log_uniform(name: &str, [min, max]: [f64; 2]) -> String {
    format!("{name} = {{ dist = 'loguniform', min = {min:e}, max = {max:e} }}\n")
}

/// Every sample's `term` is within `tolerance` of what `wanted` makes of these inputs.
#[track_caller]
fn assert_samples<const N: usize>(
    run: &Run,
    term: &str,
    inputs: [&str; N],
    wanted: impl Fn([f64; N]) -> f64,
    tolerance: f64,
) {
    let columns = inputs.map(|name| run.column(name));
    for (row, found) in run.column(term).into_iter().enumerate() {
        let values = columns.each_ref().map(|column| column[row]);
        assert_close(&format!("{term} at {values:?}"), found, wanted(values), tolerance);
    }
}

fn checked(study: &str) -> String {
    Sandbox::with_study(study).sweep("check study.toml").expect(0, &[]).stdout
}

fn steps(run: &Run) -> f64 {
    run.manifest()["steps"].as_f64().unwrap() / run.statuses().len() as f64
}

#[test]
fn only_a_sweep_at_a_loose_tolerance_uses_single_precision() {
    let alone = model("r = 1", "x = 0.01", "x = r*x*(1 - x)")
        + "[time]\nend = 9\n"
        + &outputs(["final(x)"]);
    let sweep = alone.clone() + &lhs(50, "r = { spread = 0.2 }");
    assert!(checked(&sweep).contains("single precision"));
    for study in [alone, sweep + "[solver]\nrtol = 1e-7\n"] {
        assert!(!checked(&study).contains("single precision"), "{study}");
    }
}

#[test]
fn states_beyond_the_range_of_singles_are_right() {
    let study =
        model("r = 1; K = 1; share = 0.01", "x = share*K; y = K", "x = r*x*(1 - x/K); y = -r*y")
            + "[time]\nend = 8\n"
            + &outputs(["final(x)", "final(y)", "at(y, 3)"])
            + &lhs(
                600,
                &(log_uniform("K", [1e-60, 1e60])
                    + &log_uniform("share", [1e-45, 0.5])
                    + &log_uniform("r", [1e-3, 12.0])),
            );
    assert!(checked(&study).contains("single precision"));
    let run = run(&study);
    let logistic = |[r, k, share]: [f64; 3]| k / (1.0 + (1.0 / share - 1.0) * (-8.0 * r).exp());
    assert_samples(&run, "final(x)", ["r", "K", "share"], logistic, 1e-4);
    assert_samples(&run, "final(y)", ["r", "K"], |[r, k]| k * (-8.0 * r).exp(), 1e-4);
    assert_samples(&run, "at(y, 3)", ["r", "K"], |[r, k]| k * (-3.0 * r).exp(), 1e-4);
}

#[test]
fn a_coefficient_beyond_the_range_of_singles_is_right() {
    let study = model("c = 1; big = 1", "x = big; y = c*big", "x = -x; y = c*x")
        + "[time]\nend = 2\n"
        + &outputs(["final(y)"])
        + &lhs(400, &(log_uniform("c", [1e-50, 1.0]) + &log_uniform("big", [1e24, 1e29])));
    assert_samples(
        &run(&study),
        "final(y)",
        ["c", "big"],
        |[c, big]| c * big * (2.0 - (-2.0f64).exp()),
        1e-5,
    );
}

#[test]
fn the_unit_of_time_changes_nothing_in_single_precision() {
    for unit in [1e-12, 1e-4, 1.0, 1e9] {
        let study = model(
            &format!("a = 2; b = 0.5; u = {unit:e}"),
            "x = 1; y = 0",
            "x = -a*x/u; y = (a*x - b*y)/u",
        ) + &format!("[time]\nend = {:e}\n", 6.0 * unit)
            + &outputs(["final(y)", "peak(y)", "peak_time(y)"])
            + &lhs(100, "a = { spread = 0.5 }\nb = { spread = 0.5 }");
        assert!(checked(&study).contains("single precision"), "{unit}");
        let (run, top) = (run(&study), |[a, b]: [f64; 2]| (a / b).ln() / (a - b));
        let y = |[a, b]: [f64; 2], t: f64| a / (a - b) * ((-b * t).exp() - (-a * t).exp());
        assert_samples(&run, "final(y)", ["a", "b"], |rates| y(rates, 6.0), 1e-5);
        assert_samples(&run, "peak(y)", ["a", "b"], |rates| y(rates, top(rates)), 1e-5);
        assert_samples(&run, "peak_time(y)", ["a", "b"], |rates| unit * top(rates), 1e-4);
    }
}

#[test]
fn a_state_fed_by_a_small_difference_is_right_in_a_sweep() {
    let study = model("gap = 0.5", "a = 1; b = 1 - gap; x = 0", "a = -a; b = -b; x = a - b")
        + "[time]\nend = 3\n"
        + &outputs(["final(x)"])
        + &lhs(300, &log_uniform("gap", [1e-9, 0.5]));
    assert_samples(&run(&study), "final(x)", ["gap"], |[gap]| gap * (1.0 - (-3.0f64).exp()), 1e-5);
}

#[test]
fn a_narrow_pulse_is_seen_in_a_sweep() {
    for method in METHODS {
        let study = model("w = 0.3", "c = 0; x = 0", "c = 1; x = w/(w^2 + (c - 5)^2)")
            + &format!("[time]\nend = 10\n[solver]\nmethod = '{method}'\n")
            + &outputs(["final(x)"])
            + &lhs(200, &log_uniform("w", [1e-7, 1.0]));
        assert_samples(&run(&study), "final(x)", ["w"], |[w]| 2.0 * (5.0 / w).atan(), 1e-4);
    }
}

/// x[k]' = x[k - 1]², so that x[k] = c·t^p with p = 2^k − 1.
fn squares(depth: u32) -> (String, [f64; 2]) {
    let states = |entry: &dyn Fn(u32) -> String| Vec::from_iter((2..=depth).map(entry)).join(";");
    let parts = [states(&|k| format!("x{k} = 0")), states(&|k| format!("x{k} = x{}^2", k - 1))];
    let last = (2..=depth).fold([1.0, 1.0], |[c, p], _| [c * c / (2.0 * p + 1.0), 2.0 * p + 1.0]);
    (model("a = 1", &format!("x1 = 0; {}", parts[0]), &format!("x1 = a; {}", parts[1])), last)
}

#[test]
fn a_high_power_of_time_is_right_at_every_reading_in_few_steps() {
    let (model, [c, p]) = squares(6);
    for method in ["runge-kutta", "stiff"] {
        let study = format!("{model}[time]\nend = 3\n[solver]\nmethod = '{method}'\n");
        let run = assert_terms(&study, &[("final(x6)", c * 3f64.powf(p))], 1e-5);
        // Held to the tolerance all the way, t^63 takes a step for each 0.3% of its age.
        assert!(steps(&run) < 700.0, "{method}: {}", steps(&run));
        assert_terms(&study, &[("at(x6, 0.2)", c * 0.2f64.powf(p)), ("at(x6, 1)", c)], 1e-5);
    }
}

/// y' = r·y + t^15 multiplies a seed that is deep in a chain: y = 15!·(e^(rt) − Σ (rt)^k/k!)/r^16.
#[test]
fn a_young_state_that_multiplies_itself_is_right() {
    let (model, [c, _]) = squares(4);
    let model = model
        .replace("[model.equations]\n", "y = 0\n[model.equations]\ny = 'r*y + x4'\n")
        .replace("[model.initial]", "r = 1\n[model.initial]");
    let wanted = |[r]: [f64; 1]| {
        let terms = (16..400).scan(2f64.powi(16) / 16.0, |term, k| {
            Some(std::mem::replace(term, *term * 2.0 * r / f64::from(k + 1)))
        });
        c * terms.sum::<f64>()
    };
    for method in ["runge-kutta", "stiff"] {
        let study = format!("{model}[time]\nend = 2\n[solver]\nmethod = '{method}'\n")
            + &outputs(["final(y)"])
            + &lhs(100, &log_uniform("r", [0.1, 50.0]));
        assert_samples(&run(&study), "final(y)", ["r"], wanted, 2e-4);
    }
}

#[test]
fn a_mildly_stiff_sweep_starts_with_the_stiff_method() {
    let study = model("k = 40", "x = 1; y = 1", "x = -0.01*x; y = k*(x - y)")
        + "[time]\nend = 100\n"
        + &outputs(["final(y)"])
        + &lhs(100, &log_uniform("k", [1.0, 1e3]));
    let run = run(&study);
    assert_samples(&run, "final(y)", ["k"], |[k]| k / (k - 0.01) * (-1.0f64).exp(), 1e-5);
    // Stability would hold Taylor series to about k·100/4 steps.
    assert!(steps(&run) < 60.0, "{}", steps(&run));
}

#[test]
fn the_stiff_method_is_not_chosen_for_damping_what_should_grow() {
    let study = model("r = 0.2", "x = 1 + 1e-9; y = 1", "x = r*(x - 1); y = 20*(x - y)")
        + "[time]\nend = 100\n"
        + &outputs(["final(x)"])
        + &lhs(40, "r = [0.18, 0.22]");
    assert_samples(&run(&study), "final(x)", ["r"], |[r]| 1.0 + 1e-9 * (100.0 * r).exp(), 1e-4);
}

#[test]
fn functions_are_right_in_single_precision_and_beyond_their_inline_range() {
    let study = model(
        "a = 1; n = 2; start = 0.5",
        "g = start; p = start; w = 1; e = 1",
        "g = -g*log(g/4); p = -p^n; w = a*w*cos(3*t + a); e = -e*exp(-a*t)",
    ) + "[time]\nend = 2\n"
        + &outputs(["final(g)", "final(p)", "final(w)", "final(e)"])
        + &lhs(
            300,
            &(log_uniform("start", [1e-250, 2.0])
                + &log_uniform("a", [0.01, 20.0])
                + "n = [1.5, 3]"),
        );
    assert!(checked(&study).contains("single precision"));
    let run = run(&study);
    assert_samples(&run, "final(g)", ["start"], |[g]| 4.0 * (g / 4.0).powf((-2f64).exp()), 1e-5);
    let power =
        |[p, n]: [f64; 2]| p * (1.0 + 2.0 * (n - 1.0) * p.powf(n - 1.0)).powf(1.0 / (1.0 - n));
    assert_samples(&run, "final(p)", ["start", "n"], power, 1e-5);
    assert_samples(
        &run,
        "final(w)",
        ["a"],
        |[a]| (a / 3.0 * ((6.0 + a).sin() - a.sin())).exp(),
        1e-5,
    );
    assert_samples(&run, "final(e)", ["a"], |[a]| ((-2.0 * a).exp_m1() / a).exp(), 1e-5);
}

/// The point circles at a speed that grows with its radius, so an error in that radius adds up in the angle.
#[test]
fn the_phase_of_a_cycle_does_not_drift() {
    let study = model("r = 1", "x = r; y = 0", "x = -y*(x^2 + y^2); y = x*(x^2 + y^2)")
        + "[time]\nend = 60\n"
        + &outputs(["3 + final(x)"])
        + &lhs(100, "r = [0.8, 1.2]");
    assert_samples(&run(&study), "3 + final(x)", ["r"], |[r]| 3.0 + r * (60.0 * r * r).cos(), 1e-4);
}

/// With the fast y the method is the stiff one. The baseline's x underflows, but not that of every sample.
#[test]
fn a_decay_to_underflow_is_cheap_and_one_that_stops_short_is_right() {
    let study = |range: &str| {
        model("k = 30; fast = 1e5", "x = 1; y = 1; z = 1", "x = -k*x; y = fast*(z - y); z = x*k")
            + "[time]\nend = 50\n"
            + &outputs(["final(x)", "final(y)"])
            + &lhs(100, &format!("k = {range}"))
    };
    let doomed = run(&study("[20, 40]"));
    assert_samples(&doomed, "final(x)", ["k"], |_| 0.0, 0.0);
    assert_samples(&doomed, "final(y)", ["k"], |_| 2.0, 1e-5);
    // Held to the tolerance, 680 e-foldings take over two steps each.
    assert!(steps(&doomed) < 900.0, "{}", steps(&doomed));
    assert_samples(&run(&study("[1, 12]")), "final(x)", ["k"], |[k]| (-50.0 * k).exp(), 2e-3);
}

/// log x = −k·t·(1 − t/turn), which is back at 0 when t = turn.
#[test]
fn a_state_that_returns_from_the_deep_is_right() {
    let study =
        model("k = 30; turn = 1e3", "x = 1; y = 1", "x = -k*x*(1 - 2*t/turn); y = 1e5*(1 - y)")
            + "[time]\nend = 50\n[solver]\nmethod = 'stiff'\n"
            + &outputs(["final(x)"])
            + &lhs(60, "k = [10, 30]\nturn = [50, 51]");
    let wanted = |[k, turn]: [f64; 2]| (-50.0 * k * (1.0 - 50.0 / turn)).exp();
    assert_samples(&run(&study), "final(x)", ["k", "turn"], wanted, 2e-3);
}

#[test]
fn only_cheap_samples_go_into_longer_chunks() {
    let chunk_rows = |output: &str| {
        let study = model("k = 1", "x = 1", "x = -k*x")
            + "[time]\nend = 1\n"
            + &outputs([output])
            + &lhs(16_384, "k = [1, 2]");
        run(&study).manifest()["chunk_rows"].as_u64().unwrap()
    };
    assert_eq!(chunk_rows("final(x)"), 16_384 / 16);
    assert_eq!(chunk_rows("final(x) + growth_rate"), 16_384 / 128);
}
