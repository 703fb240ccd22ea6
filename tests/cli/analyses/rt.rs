//! Rt, beside the same number written by hand.

use crate::cases::assert_case;
use crate::support::*;

const RATES: &str = "b = 0.5; g = 0.2; c = 0.3; s = 0.25; e = 0.4; n = 1000";
const START: &str = "S = 0.99; I = 0.01; R = 0";
const TERMS: [&str; 8] = [
    "at(X, 33)",
    "final(X)",
    "peak(X)",
    "trough(X, 10, 60)",
    "mean(X)",
    "first_time(X < 1.3)",
    "elasticity(at(X, 33), b)",
    "elasticity(first_time(X < 1.3), b)",
];

fn study(initial: &str, equations: &str, infected: &str) -> String {
    let model = model(RATES, initial, equations);
    format!("{model}[time]\nend = 100\n[solver]\nrtol = 1e-9\n[model.r0]\ninfected = {infected}\n")
}

fn sir(incidence: &str) -> String {
    study(START, &format!("S = -{incidence}; I = {incidence} - g*I; R = g*I"), "['I']")
}

#[track_caller]
fn assert_rt(study: &str, by_hand: &str) {
    let pairs = TERMS.map(|term| [term.replace('X', "Rt"), term.replace('X', by_hand)]);
    let run = run(&(study.to_owned() + &outputs(pairs.iter().flatten().map(String::as_str))));
    assert_eq!(run.statuses(), ["ok"], "{study}");
    for [found, wanted] in pairs {
        assert_close(&format!("{study}{found}"), run.value(&found), run.value(&wanted), 1e-5);
    }
}

#[test]
fn the_shared_case_is_right() {
    let series = assert_case("analyses/rt_sir", 4).table("series");
    let [found, wanted] = ["effective", "by_hand"].map(|name| series.numbers(name).unwrap());
    found
        .iter()
        .zip(&*wanted)
        .for_each(|(&found, &wanted)| assert_close("Rt", found, wanted, 1e-12));
}

#[test]
fn a_remainder_keeps_its_value_however_it_is_spelt() {
    for slope in [
        "b*(n - I - R)*I/n - g*I",
        "I*(b*(n - I - R)/n - g)",
        "b*I*(1 - (I + R)/n) - g*I",
        "b*I - b*I*I/n - b*I*R/n - g*I",
    ] {
        let study = study("I = 5; R = 0", &format!("I = {slope}; R = g*I"), "['I']");
        assert_rt(&study, "b*(n - I - R)/n/g");
    }
    for slope in ["b*x*(1 - x) - g*x", "(b - g)*x - b*x^2"] {
        assert_rt(&study("x = 0.01", &format!("x = {slope}"), "['x']"), "b*(1 - x)/g");
    }
    let equations = "E = b*I*(1 - E - I - R) + E*(b*e*(1 - E - I - R) - s); I = s*E - g*I; R = g*I";
    assert_rt(
        &study("E = 0; I = 0.01; R = 0", equations, "['E', 'I']"),
        "b*(1 - E - I - R)*(1/g + e/s)",
    );
}

#[test]
fn a_response_to_infection_is_left_out_and_a_total_is_not() {
    assert_rt(&sir("(b - c*I/(0.1 + I))*(1 - e*I)*S*I/(1 + 3*I)"), "b*S/g");
    assert_rt(&sir("b*S*(I + 0.001)/(S + I + R)"), "b*S/g/(S + I + R)");
}

#[test]
fn it_follows_events_forcing_delays_and_stiff_stages() {
    let events = "[[model.events]]\nwhen = 'I > 0.1'\nset = { b = '0.7*b' }\n";
    assert_rt(&(sir("b*S*I") + events), "b*S/g");
    let forcing = "b*if(t < 20, 1, 0.7)*(1 + c*sin(t/5))";
    assert_rt(&sir(&format!("{forcing}*S*I")), &format!("{forcing}*S/g"));
    assert_rt(
        &study(START, "S = -b*S*I; I = b*S(t - 3)*I(t - 3) - g*I; R = g*I", "['I']"),
        "b*S/g",
    );
    let stiff = "S = -b*S*I; E = b*S*I - 1e6*E; I = 1e6*E - g*I";
    assert_rt(&study("S = 0.99; E = 0; I = 0.01", stiff, "['E', 'I']"), "b*S/g");
}

#[test]
fn any_next_generation_matrix_will_do() {
    let ross =
        study("x = 0.01; y = 0", "x = 5*b*y*(1 - x) - g*x; y = c*x*(1 - y) - s*y", "['x', 'y']");
    assert_rt(&ross, "sqrt(5*b*(1 - x)*c*(1 - y)/g/s)");
    let strains = "S = -b*S*I - c*S*J; I = b*S*I - g*I; J = c*(1 + t/50)*S*J - g*J";
    let strains = study("S = 0.99; I = 0.01; J = 0.01", strains, "['I', 'J']");
    assert_rt(&strains, "max(b, c*(1 + t/50))*S/g");
    assert_terms(&strains, &[("at(Rt(J)/S, 50)", 3.0)], 1e-12);
    // A hub and two spokes have full rank but for one, and the radius is the root of a quadratic.
    let hub =
        "x = b*(x + 1e3*y + z)*(1 - x) - g*x; y = 1e-4*x*(1 - y) - g*y; z = c*x*(1 - z) - g*z";
    let hub = study("x = 0.01; y = 0; z = 0", hub, "['x', 'y', 'z']");
    let by_hand = "(b*(1 - x) + sqrt((b*(1 - x))^2 + 4*b*(1 - x)*(0.1*(1 - y) + c*(1 - z))))/(2*g)";
    assert_rt(&hub, by_hand);
}

#[test]
fn names_of_the_model_and_of_outputs_keep_their_meaning() {
    let own = sir("b*S*I") + &table("model.define", "Rt = 7*S");
    assert_terms(&own, &[("at(Rt, 0)", 6.93)], 1e-12);
    let named = |outputs: &str| run(&(sir("b*S*I") + &table("outputs", outputs)));
    assert_close("an output", named("Rt = b/g; y = at(Rt*S, 0) + Rt").value("y"), 4.975, 1e-12);
    assert_close("the term", named("Rt = at(Rt, 0); y = peak(Rt) + Rt").value("y"), 4.95, 1e-12);
    let refusal = |study: String, output: &str, words: &str| {
        Sandbox::with_study(&(study + &outputs([output])))
            .sweep("run study.toml")
            .expect(2, &[words]);
    };
    refusal(sir("b*S*I"), "2*Rt", "`series(Rt)`");
    refusal(model("k = 1", "x = 1", "x = -k*x") + "[time]\nend = 1\n", "final(Rt)", "add `[r0]`");
}

#[test]
fn the_shipped_studies_have_the_same_bits_on_every_instruction_set() {
    for name in ["rt_lockdown", "seasonal_r0"] {
        let sandbox = Sandbox::new();
        sandbox.sweep(&format!("new {name}")).expect(0, &[]);
        let tables = |isa: &str| {
            let line = format!("run {name}.toml --samples 40 --out {isa}");
            finish(sandbox.command(&line).env("SWEEP_SIMD", isa)).expect(0, &[]);
            sandbox.tables(isa)
        };
        assert!(tables("avx512") == tables("scalar"), "{name}");
    }
}
