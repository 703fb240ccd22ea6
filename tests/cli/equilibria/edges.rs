//! Models at the edges of what the searches must handle. The values are closed forms.

use crate::support::*;

fn epidemic(parameters: &str, initial: &str, equations: &str, infected: &str) -> String {
    let infected: Vec<&str> = infected.split(' ').collect();
    model(parameters, initial, equations) + &format!("[model.r0]\ninfected = {infected:?}\n")
}

/// The equilibrium has these states, with its zeros exact.
#[track_caller]
fn assert_rest(study: &str, wanted: &[(&str, f64)], tolerance: f64) {
    let terms: Vec<String> =
        wanted.iter().map(|(state, _)| format!("equilibrium({state})")).collect();
    let wanted: Vec<(&str, f64)> =
        terms.iter().zip(wanted).map(|(term, (_, value))| (&term[..], *value)).collect();
    let run = assert_terms(study, &wanted, tolerance);
    assert!(wanted.iter().all(|&(term, value)| value != 0.0 || run.value(term) == 0.0), "{study}");
}

#[test]
fn zeros_are_exact_however_they_are_approached() {
    assert_rest(&model("", "x = 1", "x = -x^2"), &[("x", 0.0)], 0.0);
    assert_rest(
        &model("", "x = 1; y = 3", "x = -sqrt(x); y = 1 + x - y"),
        &[("x", 0.0), ("y", 1.0)],
        1e-12,
    );
    assert_rest(&model("", "a = 1; b = 1", "a = -a*b; b = -a*b"), &[("a", 0.0), ("b", 0.0)], 0.0);
    let robertson = "x = 1e4*y*z - 0.04*x; y = 0.04*x - 1e4*y*z - 3e7*y^2; z = 3e7*y^2";
    assert_rest(
        &model("", "x = 1; y = 0; z = 0", robertson),
        &[("x", 0.0), ("y", 0.0), ("z", 1.0)],
        1e-12,
    );
    let spring = "x = v; v = 0.3 - 3*(x + 0.1) - 0.7*v";
    assert_rest(&model("", "x = 1; v = 0", spring), &[("x", 0.0), ("v", 0.0)], 0.0);
}

#[test]
fn cycles_of_invasions_and_chaos_have_an_equilibrium_within() {
    let cyclic = "x = x*(1 - x - 0.8*y - 1.5*z); y = y*(1 - y - 0.8*z - 1.5*x); z = z*(1 - z - 0.8*x - 1.5*y)";
    assert_rest(
        &model("", "x = 0.5; y = 0.2; z = 0.1", cyclic),
        &[("x", 1.0 / 3.3), ("z", 1.0 / 3.3)],
        1e-12,
    );
    let lorenz = model(
        "r = 28",
        "x = 1; y = 1; z = 1",
        "x = 10*(y - x); y = x*(r - z) - y; z = x*y - 8/3*z",
    );
    assert_terms(&lorenz, &[("equilibrium(z)", 27.0), ("hopf(r, 20, 30)", 470.0 / 19.0)], 1e-9);
}

#[test]
fn a_linear_model_that_grows_keeps_its_origin() {
    let stages = model("", "J = 1; A = 0", "J = 3*A - J; A = J - A");
    assert_terms(&stages, &[("equilibrium(J)", 0.0), ("growth_rate", 3f64.sqrt() - 1.0)], 1e-12);
}

#[test]
fn a_total_that_only_some_samples_conserve_is_kept() {
    let equations = "S = 2*mu - 3*S*I + R - mu*S; I = 3*S*I - I - mu*I; R = I - R - mu*R";
    let initial = "S = 0.8; I = 0.1; R = 0.1";
    for study in [model("mu = 1", initial, equations), epidemic("mu = 1", initial, equations, "I")]
    {
        let design = "[sampling]\nmethod = 'grid'\n[vary]\nmu = { values = [0, 1e-10, 0.1] }\n";
        let found = run(&(study + design + &outputs(["equilibrium(S + I + R)", "equilibrium(S)"])));
        for (term, wanted) in [
            ("equilibrium(S + I + R)", [1.0, 2.0, 2.0]),
            ("equilibrium(S)", [1.0 / 3.0, 1.0 / 3.0, 1.1 / 3.0]),
        ] {
            found
                .column(term)
                .into_iter()
                .zip(wanted)
                .for_each(|(found, wanted)| assert_close(term, found, wanted, 1e-5));
        }
    }
}

#[test]
fn a_total_may_rest_on_an_identity() {
    let shares =
        "S = 1 - 3*S*I - S/(S + I + R); I = 3*S*I - I - I/(S + I + R); R = I - R/(S + I + R)";
    assert_terms(
        &model("", "S = 0.9; I = 0.1; R = 0", shares),
        &[("equilibrium(I)", 1.0 / 6.0), ("growth_rate", -0.75)],
        1e-10,
    );
}

#[test]
fn without_infection_the_delays_give_back_what_they_held() {
    for incidence in ["b*S*I", "b*S*I/(S + I + R)"] {
        let equations = format!(
            "S = 0.1*I(t - 20) - {incidence}; I = {incidence} - 0.1*I; R = 0.1*I - 0.1*I(t - 20)"
        );
        let study =
            |b: f64| epidemic(&format!("b = {b}"), "S = 0.97; I = 0.01; R = 0.02", &equations, "I");
        assert_rest(&study(0.05), &[("S", 1.0), ("I", 0.0), ("R", 0.0)], 1e-12);
        assert_rest(&study(0.101), &[("I", 1.0 / 303.0), ("R", 2.0 / 303.0)], 1e-10);
    }
}

#[test]
fn delays_that_conserve_nothing_leave_the_equilibrium_undecided() {
    let equations = "S = 0.1*I - 0.3*S*I(t - 2); I = 0.3*S(t - 5)*I(t - 7) - 0.1*I";
    let study = epidemic("", "S = 0.99; I = 0.01", equations, "I");
    assert_eq!(run(&(study + &outputs(["equilibrium(I)"]))).statuses(), ["undecided"]);
}

#[test]
fn a_closed_epidemic_has_no_endemic_state() {
    let force = "3*S*I/(S + E + I + R + D)";
    let equations = format!("D = 0.1*I; R = 0.9*I; S = -{force}; E = {force} - E; I = E - I");
    let study = epidemic("", "D = 0; R = 0; S = 990; E = 0; I = 10", &equations, "E I");
    assert_rest(&study, &[("S", 1000.0), ("I", 0.0), ("R", 0.0)], 1e-12);
}

#[test]
fn an_endemic_state_is_found_off_the_face_of_the_infection_free_one() {
    // The infection starves the predator out, and persists although R0 is 12/17.
    let equations =
        "S = S*(1 - S) - 2*S*I - S*P; I = 2*S*I - 0.5*I - 3*I*P; P = S*P + 0.5*I*P - 0.6*P";
    assert_rest(
        &epidemic("", "S = 1; I = 0.01; P = 0.1", equations, "I"),
        &[("I", 0.375), ("P", 0.0)],
        1e-12,
    );
    let allee = "S = S*(S - 0.3)*(1 - S) - 2*S*I; I = 2*S*I - I";
    assert_rest(&epidemic("", "S = 1; I = 0.01", allee, "I"), &[("S", 0.5), ("I", 0.05)], 1e-12);
}

#[test]
fn identical_strains_keep_their_proportions() {
    let equations = "S = 0.1 - 3*S*(A + B) - 0.1*S; A = 3*S*A - A; B = 3*S*B - B";
    assert_rest(
        &epidemic("", "S = 1; A = 0.01; B = 0.02", equations, "A B"),
        &[("A", 1.0 / 45.0), ("B", 2.0 / 45.0)],
        1e-6,
    );
}

#[test]
fn infection_spreads_round_a_long_ring_of_patches_that_hardly_touch() {
    let each = |text: &dyn Fn(usize) -> String| (0..40).map(text).collect::<Vec<_>>().join(";");
    let initial = each(&|k| format!("S{k} = 1; I{k} = {}", f64::from(k == 0) / 100.0));
    let equations = each(&|k| {
        let new = format!("S{k}*({}*I{k} + 1e-9*I{})", [0.1, 0.5, 0.4][k % 3], (k + 1) % 40);
        format!("S{k} = 0.01 - 0.01*S{k} - {new}; I{k} = {new} - 0.2*I{k}")
    });
    let infected = each(&|k| format!("I{k}")).replace(';', " ");
    // Each patch is as if alone, but for the trace that the weak ones get from the next.
    assert_rest(
        &epidemic("", &initial, &equations, &infected),
        &[("I1", 0.03), ("I2", 0.025), ("I3", 3e-10)],
        1e-6,
    );
}

#[test]
fn the_history_that_a_delay_holds_ends_at_the_start_of_the_run() {
    // x + k·∫x over the last tau is conserved. Over [8, 10] the history t has the integral 18.
    let study = model("k = 0.5; tau = 2", "x = 10", "x = k*x(t - tau) - k*x")
        + &table("model.history", "x = t")
        + "[time]\nstart = 10\nend = 20\n";
    assert_rest(&study, &[("x", (10.0 + 0.5 * 18.0) / (1.0 + 0.5 * 2.0))], 1e-10);
}
