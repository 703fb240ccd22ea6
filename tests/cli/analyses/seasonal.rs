//! R0 over a period. With one infected state it is the mean of F over that of V, which gives closed forms.

use std::f64::consts::PI;

use crate::cases::assert_case;
use crate::support::*;

const WAVE: &str = "(1 + a*cos(2*pi*t/T))";

fn seasonal(model: String, infected: &str) -> String {
    format!("{model}[model.r0]\ninfected = {infected}\nperiod = 'T'\n")
}

/// A closed SIR, whose R0 is 2.5 times the mean of `forcing`.
fn sir(forcing: &str, rest: &str) -> String {
    let incidence = format!("beta*{forcing}*S*I/(S + I + R)");
    let equations = format!("S = -{incidence}; I = {incidence} - g*I; R = g*I");
    let parameters = "beta = 0.5; g = 0.2; a = 0.5; d = 100; phase = 0; T = 365";
    seasonal(model(parameters, "S = 990; I = 10; R = 0", &equations), "['I']") + rest
}

/// That of the shared case, whose R0 is `SEIR`.
fn seir(rest: &str) -> String {
    let incidence = format!("beta*{WAVE}*S*I");
    let equations = format!(
        "S = mu - {incidence} - mu*S; E = {incidence} - E/lat - mu*E; I = E/lat - I/30 - mu*I"
    );
    let parameters = "beta = 0.06; a = 0.5; lat = 45; mu = 1e-4; T = 365";
    seasonal(model(parameters, "S = 0.999; E = 0; I = 0.001", &equations), "['E', 'I']") + rest
}

const SEIR: f64 = 1.735_685_3;

fn elasticity(f: impl Fn(f64) -> f64, at: f64) -> f64 {
    (f(at * 1.000_01) - f(at * 0.999_99)) / 2e-5 / f(at)
}

#[track_caller]
fn assert_refused(study: &str, words: &[&str]) {
    Sandbox::with_study(&(study.to_owned() + &outputs(["R0"])))
        .sweep("run study.toml")
        .expect(2, words);
}

#[test]
fn the_shared_case_is_right() {
    assert_case("analyses/seasonal_r0_seir", 1);
}

#[test]
fn any_forcing_counts_by_its_mean() {
    let data = "[model.data]\nc = { times = [0, 100, 200], values = [0, 2, 1], repeat = 365 }\n";
    for (forcing, rest, mean) in [
        (WAVE, "", 1.0),
        ("abs(sin(pi*t/T))", "", 2.0 / PI),
        ("exp(-((mod(t, T) - 200)/0.3)^2)", "", 0.3 * PI.sqrt() / 365.0),
        ("if(mod(t - 200, T) < 0.01, 1e5, 0)", "", 1e3 / 365.0),
        ("c", data, 332.5 / 365.0),
    ] {
        assert_terms(&sir(forcing, rest), &[("R0", 2.5 * mean), ("elasticity(R0, g)", -1.0)], 1e-7);
    }
}

#[test]
fn derivatives_follow_switches_and_the_period() {
    let study = sir("if(mod(t - phase, T) < d, 1 + a, 1 - a)", "[local]\noutputs = ['R0']\n");
    let run = assert_terms(&study, &[("R0", 2.5 * 282.5 / 365.0)], 1e-8);
    for (parameter, wanted) in [("d", 2.5 / 365.0), ("T", -250.0 / 365f64.powi(2)), ("phase", 0.0)]
    {
        assert_close(parameter, run.local("R0", parameter, "derivative"), wanted, 1e-6);
    }
    // The period cannot move while the forcing keeps its own.
    let run = assert_terms(&sir("(1 + cos(2*pi*t/365))", "[local]\n"), &[("R0", 2.5)], 1e-8);
    assert!(run.local("R0", "T", "derivative").is_nan());
    assert_close("beta", run.local("R0", "beta", "derivative"), 5.0, 1e-7);
}

#[test]
fn every_question_takes_it() {
    let flat = 0.06 / (1.0 + 45e-4) / (1.0 / 30.0 + 1e-4);
    let wanted = [
        ("critical(beta)", 0.06 / SEIR),
        ("critical(beta, 0.001, 1, R0 > 2)", 0.12 / SEIR),
        ("elasticity(critical(beta), mu) + elasticity(R0, mu)", 0.0),
        ("critical(a)", f64::NAN),
        ("under(flat, R0)", flat),
        ("at(R0, 0)", 1.5 * flat),
    ];
    assert_terms(&seir("[scenarios.flat]\na = 0\n"), &wanted, 1e-6);
    let calibrated = seir("[calibrate]\nbeta = { range = [0.01, 1], so_that = 'R0 == 2' }\n");
    assert_terms(&calibrated, &[("1*beta", 0.12 / SEIR)], 1e-6);
    let kept =
        "[sampling]\nmethod = 'grid'\nkeep = 'R0 > 1.7'\n[vary]\na = { values = [0.5, 0.9] }\n";
    assert_eq!(run(&(seir(kept) + &outputs(["R0"]))).statuses(), ["ok", "excluded"]);
}

#[test]
fn stiff_rates_and_huge_multipliers_do_no_harm() {
    let instant = seir("[parameters]\nlat = 1e-7\n");
    assert_terms(&instant, &[("R0", 0.06 / (1.0 / 30.0 + 1e-4))], 1e-7);
    assert_terms(&sir(WAVE, "[parameters]\nbeta = 500\ng = 200\na = 1\n"), &[("R0", 2.5)], 1e-8);
}

#[test]
fn constant_coefficients_give_the_ordinary_number_in_every_sample() {
    let vary =
        "beta = [0.01, 3]\nlat = { dist = 'loguniform', min = 0.01, max = 1000 }\nT = [0.5, 900]";
    let study = seir(&("[parameters]\na = 1e-30\n".to_owned() + &lhs(40, vary)));
    let run = run(&(study + &outputs(["R0", "beta/(1 + mu*lat)/(1/30 + mu)"])));
    for (found, wanted) in
        run.column("R0").into_iter().zip(run.column("beta/(1 + mu*lat)/(1/30 + mu)"))
    {
        assert_close("R0", found, wanted, 1e-7);
    }
}

#[test]
fn the_cycle_is_found_however_slow_and_keeps_its_totals() {
    let parameters = "b = 3e-4; g = 0.1; mu = 1e-6; L = 1e-3; a = 0.8; T = 7";
    let equations = format!("S = L*{WAVE} - b*S*I - mu*S; I = b*S*I - g*I");
    let slow = seasonal(model(parameters, "S = 10; I = 1", &equations), "['I']");
    assert_terms(&slow, &[("R0", 3.0), ("elasticity(R0, mu)", -1.0)], 1e-6);
    // The mean of S'/S is 0, so the mean of S is K times that of the growth rate.
    let equations = format!("S = r*S*({WAVE} - S/K) - b*S*I; I = b*S*I - g*I");
    let parameters = "b = 3e-4; g = 0.1; r = 1e-3; K = 1000; a = 3; T = 365";
    let logistic = seasonal(model(parameters, "S = 1; I = 1", &equations), "['I']");
    assert_terms(
        &logistic,
        &[("R0", 3.0), ("elasticity(R0, K)", 1.0), ("critical(K)", 1e3 / 3.0)],
        1e-6,
    );
    let equations = format!("S = w*R - b*{WAVE}*S*I; I = b*{WAVE}*S*I - g*I; R = g*I - w*R");
    let parameters = "b = 3e-4; g = 0.1; w = 1e-3; n = 700; a = 0.8; T = 365";
    let closed = seasonal(model(parameters, "S = n; I = 100; R = 200", &equations), "['I']");
    assert_terms(
        &closed,
        &[("R0", 3.0), ("elasticity(R0, n)", 0.7), ("elasticity(R0, w)", 0.0)],
        1e-6,
    );
}

#[test]
fn a_state_that_nearly_empties_keeps_its_part_of_a_total() {
    let equations = format!(
        "S = 0.01*V - 1e-6*S - {WAVE}*S*I/100; V = 1e-6*S - 0.01*V; I = {WAVE}*S*I/100 - I"
    );
    let study = seasonal(model("a = 0.5; T = 7", "S = 0; V = 999; I = 1", &equations), "['I']");
    assert_terms(&study, &[("R0", 10.0 / 1.0001)], 1e-7);
}

#[test]
fn pulses_count_as_if_they_had_always_come() {
    let equations = "S = mu - b*S*I - mu*S; I = b*S*I - 0.2*I";
    let study = seasonal(
        model("b = 0.5; mu = 1e-3; p = 0.4; T = 365", "S = 0.9; I = 0.1", equations),
        "['I']",
    ) + "[[model.events]]\nat = 1000\nevery = 'T'\nset = { S = '(1 - p)*S' }\n";
    let r0 = |p: f64, period: f64| {
        let births = (1e-3 * period).exp_m1();
        2.5 * (1.0 - p * births / (1e-3 * period * (p + births)))
    };
    let wanted = [
        ("R0", r0(0.4, 365.0)),
        ("elasticity(R0, p)", elasticity(|p| r0(p, 365.0), 0.4)),
        ("elasticity(R0, T)", elasticity(|period| r0(0.4, period), 365.0)),
    ];
    assert_terms(&study, &wanted, 1e-6);
    // Births come in a pulse, and the population grows, but only its shares matter.
    let equations = "S = -b*S*I/(S + I + R) - d*S; I = b*S*I/(S + I + R) - 0.1*I; R = 0.1*I - d*R";
    let herd =
        seasonal(model("b = 0.3; d = 1e-3; T = 365", "S = 9; I = 1; R = 5", equations), "['I']")
            + "[[model.events]]\nat = 0\nevery = 'T'\nset = { S = 'S + 0.5*(S + I + R)' }\n";
    assert_terms(&herd, &[("R0", 3.0)], 1e-7);
    let cull = "[[model.events]]\nat = 0\nevery = 73\nset = { I = 'I/exp(7.3)' }\n";
    assert_terms(&sir("1", cull), &[("R0", 0.5 / 0.3)], 1e-7);
    let term = "[[model.events]]\nat = 0\nevery = 365\nset = { beta = 0.1 }\n[[model.events]]\nat = 'd'\nevery = 365\nset = { beta = 'a' }\n";
    assert_terms(
        &sir("1", term),
        &[("R0", 142.5 / 73.0), ("elasticity(R0, d)", -40.0 / 142.5)],
        1e-7,
    );
}

#[test]
fn strains_are_taken_apart() {
    let equations = format!(
        "S = 0.01*(1 - S) - {WAVE}*S*(b*I + c*J); I = {WAVE}*b*S*I - 0.1*I; J = {WAVE}*c*S*J - 0.4*J"
    );
    let study =
        model("b = 0.3; c = 0.5; a = 0.9; T = 365", "S = 1; I = 1e-3; J = 1e-3", &equations);
    let wanted =
        [("R0", 3.0), ("R0(J)", 1.25), ("elasticity(R0, c)", 0.0), ("elasticity(R0(J), c)", 1.0)];
    assert_terms(&seasonal(study, "['I', 'J']"), &wanted, 1e-7);
}

#[test]
fn what_does_not_repeat_gives_no_number() {
    for forcing in [
        "cos(t/58)^2",
        "if(t < 5000, 1, 0.5)",
        "(1 + 1e-6*t)",
        "(1 + exp(-(t - 900)^2))",
        "(1 + floor(t/2000))",
        "if(mod(t, 730) < 0.1, 2, 1)",
    ] {
        assert_refused(&sir(forcing, ""), &["the equation of `I` does not repeat after 365"]);
    }
    let data = "[model.data]\nc = { times = [0, 1000, 2000], values = [1, 1, 2] }\n";
    assert_refused(&sir("c", data), &["does not repeat", "`repeat`"]);
    let event =
        |keys: &str| sir("1", &format!("[[model.events]]\n{keys}\nset = {{ I = 'I/2' }}\n"));
    assert_refused(&event("at = 0\nevery = 7"), &["an event does not repeat"]);
    assert_refused(&event("at = 0\nevery = 365\ncount = 3"), &["stops repeating"]);
    assert_refused(&event("when = 'mod(t, 365) > 9'"), &["can be triggered without infection"]);
    assert_refused(&sir("S(t - 5)*cos(2*pi*t/T)^2", ""), &["cannot be taken with delays"]);
    assert_refused(&sir(WAVE, "[parameters]\nT = 0\n"), &["not a positive number"]);
    assert_refused(
        &sir(WAVE, "").replace("period = 'T'", ""),
        &["`period = 365`", "`at(R0, time)`"],
    );
    let grid = "[sampling]\nmethod = 'grid'\n[vary]\nT = { values = [400, 730] }\na = { values = [0.5, 1.5] }\n";
    let mut statuses = run(&(sir("(1 + a*cos(2*pi*t/365))", grid) + &outputs(["R0"]))).statuses();
    statuses.sort();
    assert_eq!(statuses, ["invalid_parameter", "invalid_parameter", "invalid_r0", "ok"]);
}

#[test]
fn check_and_the_report_speak_of_the_period() {
    let run = run(&(seir("") + &outputs(["R0"])));
    assert!(run.sandbox.read("out/report.html").contains("Floquet multiplier"));
    run.sandbox
        .sweep("check study.toml")
        .expect(0, &["F[E]", "Infection-free cycle", "R0 = 1.735685", "period of 365"]);
}
