//! Equilibria, growth rates and Hopf points.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::support::*;

pub const MACKEY_GLASS: &str = "x = 2*x(t - tau)/(1 + x(t - tau)^10) - x";
pub const BRUSSELATOR: &str = "x = a - (b + 1)*x + x^2*y; y = b*x - x^2*y";

pub fn backward(beta: f64) -> String {
    let flow = "beta*S*I - 0.1*I - 0.4*I/(1 + 20*I)";
    model(&format!("beta = {beta}"), "S = 0.999; I = 0.001", &format!("S = -({flow}); I = {flow}"))
        + "[model.r0]\ninfected = ['I']\n"
}

#[test]
fn the_endemic_equilibrium_is_found_over_wide_ranges_and_close_to_the_threshold() {
    let wide = ["beta", "sigma", "gamma"]
        .map(|name| format!("{name} = {{ dist = 'loguniform', min = 1e-3, max = 1e3 }}\n"))
        .concat();
    let near = "beta = [0.1000560063, 0.1000560065]";
    for (vary, tolerance) in [
        (wide + "mu = { dist = 'loguniform', min = 1e-6, max = 1 }", 1e-8),
        (near.to_owned(), 1e-3),
    ] {
        let terms = ["R0", "equilibrium(I)", "equilibrium(N)", "1e6*mu/beta", "growth_rate"];
        let run = run(&shipped("seir", &(lhs(2000, &vary) + &outputs(terms))));
        assert!(run.statuses().iter().all(|status| status == "ok"), "{}", run.outcome.stderr);
        let [r0, infected, total, scale, growth] = terms.map(|term| run.column(term));
        for sample in (0..2000).filter(|&sample| (r0[sample] - 1.0).abs() > 1e-11) {
            assert_close(
                &format!("I at R0 = {}", r0[sample]),
                infected[sample],
                scale[sample] * (r0[sample] - 1.0).max(0.0),
                tolerance,
            );
            assert_close("N", total[sample], 1e6, 1e-9);
            assert!(growth[sample] < 0.0 || tolerance > 1e-4);
        }
    }
}

#[test]
fn below_a_backward_bifurcation_the_upper_branch_is_chosen() {
    // 20·β·I² + (2 − 19·β)·I + 0.5 − β = 0
    let upper = |b: f64| {
        (19.0 * b - 2.0 + ((2.0 - 19.0 * b).powi(2) - 80.0 * b * (0.5 - b)).sqrt()) / (40.0 * b)
    };
    for beta in [0.222_223, 0.3, 0.5, 0.8] {
        assert_terms(
            &backward(beta),
            &[("equilibrium(I)", upper(beta)), ("critical(beta)", 0.5)],
            1e-9,
        );
    }
    assert_terms(
        &backward(0.222_222),
        &[("equilibrium(I)", 0.0), ("equilibrium(S)", 1.0), ("growth_rate", 0.222_222 - 0.5)],
        1e-12,
    );
}

#[test]
fn conserved_totals_and_counters_leave_no_zero_root() {
    let sirs = model(
        "b = 3; g = 1; w = 0.5",
        "S = 0.9; I = 0.1; R = 0; C = 0",
        "S = w*R - b*S*I; I = b*S*I - g*I; R = g*I - w*R; C = b*S*I",
    );
    let wanted = [
        ("equilibrium(I)", 2.0 / 9.0),
        ("growth_rate", -7.0 / 12.0),
        ("elasticity(equilibrium(I), b)", 0.5),
        ("elasticity(growth_rate, b)", 6.0 / 7.0),
    ];
    assert_terms(&format!("{sirs}[model.r0]\ninfected = ['I']"), &wanted, 1e-10);
    assert_terms(&sirs, &wanted, 1e-10);
    assert_terms(
        &shipped("sir", ""),
        &[("equilibrium(I)", 0.0), ("equilibrium(S)", 1e6), ("growth_rate", 0.2)],
        1e-12,
    );
    // The total x + y/v depends on a parameter.
    let scaled = model("v = 4", "x = 3; y = 0", "x = y - x; y = v*(x - y)");
    assert_terms(
        &(scaled + &lhs(1, "v = { values = [4] }")),
        &[("equilibrium(x)", 2.4), ("growth_rate", -5.0), ("elasticity(equilibrium(x), v)", 0.2)],
        1e-10,
    );
}

#[test]
fn of_two_strains_the_one_that_can_invade_the_other_wins() {
    // A grows faster at first, but B has the larger R0.
    let strains = model(
        "",
        "S = 1; A = 0.1; B = 0",
        "S = 0.1 - 0.1*S - 20*S*A - S*B; A = 20*S*A - 10*A; B = S*B - 0.2*B",
    );
    assert_terms(
        &(strains + "[model.r0]\ninfected = ['A', 'B']"),
        &[("R0", 5.0), ("equilibrium(S)", 0.2), ("equilibrium(A)", 0.0), ("equilibrium(B)", 0.4)],
        1e-9,
    );
}

#[test]
fn without_r0_the_equilibrium_is_the_one_reached_or_else_the_nearest() {
    for (start, rest) in [(0.29, 0.0), (0.31, 1.0), (7.0, 1.0)] {
        assert_terms(
            &model("", &format!("x = {start}"), "x = x*(1 - x)*(x - 0.3)"),
            &[("equilibrium(x)", rest)],
            1e-10,
        );
    }
    assert_terms(
        &model("", "x = 0.5", "x = x - 1"),
        &[("equilibrium(x)", 1.0), ("growth_rate", 1.0)],
        1e-10,
    );
    assert_terms(
        &model("a = 1; b = 6", "x = 1; y = 1", BRUSSELATOR),
        &[("equilibrium(y)", 6.0), ("growth_rate", 2.0 + 3f64.sqrt())],
        1e-10,
    );
    for equations in ["x = 1 + x^2; y = -y", "x = -3*x*y; y = 3*x*y - y"] {
        assert_eq!(
            run(&(model("", "x = 0.9; y = 0.1", equations) + &outputs(["equilibrium(x)"])))
                .statuses(),
            ["undecided"]
        );
    }
}

#[test]
fn the_hopf_delay_of_scalar_equations_is_exact() {
    let (lag, frequency) = ((-0.25f64).acos() / 15f64.sqrt(), 15f64.sqrt());
    let wanted = [
        ("equilibrium(x)", 1.0),
        ("hopf(tau)", lag),
        ("hopf_frequency(tau)", frequency),
        ("hopf(tau, 1, 3)", lag + 2.0 * PI / frequency),
        ("hopf(tau, 0, 0.4)", f64::NAN),
    ];
    assert_terms(&model("tau = 2", "x = 0.5", MACKEY_GLASS), &wanted, 1e-10)
        .warns("unstable already at the start of the range of `hopf(tau, 1, 3)`");
    let wanted = [
        ("hopf(tau)", FRAC_PI_2 / 2.0),
        ("elasticity(hopf(tau), k)", -1.0),
        ("elasticity(hopf_frequency(tau), k)", 1.0),
        ("hopf(k, 0.1, 9)", FRAC_PI_2 / 0.5),
        ("elasticity(hopf_frequency(k, 0.1, 9), tau)", -1.0),
        // The rightmost root is W(−1)/τ.
        ("growth_rate", -0.318_131_505_204_764_1 / 0.5),
    ];
    assert_terms(&model("k = 2; tau = 0.5", "x = 1", "x = -k*x(t - tau)"), &wanted, 1e-9);
    assert_terms(
        &model("tau = 0.5", "x = 1", "x = -x(t - 2*tau - 0.1)"),
        &[("hopf(tau)", (FRAC_PI_2 - 0.1) / 2.0)],
        1e-9,
    );
}

#[test]
fn the_first_crossing_is_the_first_over_all_frequencies() {
    // Uncoupled, so the crossings are at π/2k for each k; both rows are delayed.
    let two = model(
        "tau = 0.1",
        "x = 1; y = 1; z = 1",
        "x = -x(t - tau); y = -50*y(t - tau); z = -7*z(t - tau) + x",
    );
    assert_terms(&two, &[("hopf(tau)", FRAC_PI_2 / 50.0), ("hopf_frequency(tau)", 50.0)], 1e-9);
    // x'' + c·x' + x = −g·x(t − τ) crosses only within a narrow resonance.
    let (c, g) = (1e-3f64, 1.001e-3f64);
    let crossing = |sign: f64| {
        let frequency =
            (1.0 - c * c / 2.0 + sign * (g * g - c * c + c.powi(4) / 4.0).sqrt()).sqrt();
        (c * frequency).atan2(frequency * frequency - 1.0) / frequency
    };
    let resonance =
        model("tau = 0", "x = 1; v = 0", "x = v; v = -1e-3*v - x - 1.001e-3*x(t - tau)");
    assert_terms(&resonance, &[("hopf(tau)", crossing(1.0).min(crossing(-1.0)))], 1e-7);
}

#[test]
fn a_lag_in_a_coefficient_moves_the_equilibrium_too() {
    let blowflies =
        model("tau = 10; p = 8", "x = 1", "x = p*exp(-0.1*tau)*x(t - tau)*exp(-x(t - tau)) - x");
    assert_terms(
        &blowflies,
        &[("equilibrium(x)", 8f64.ln() - 1.0), ("hopf(tau)", f64::NAN)],
        1e-10,
    );
    // With b = log p − 0.1·τ − 1 and ω² = b² − 1, ω·τ = acos(−1/b): solved and differentiated by mpmath.
    let wanted = [
        ("hopf(tau)", 0.9731326288706554),
        ("hopf_frequency(tau)", 2.075543792056451),
        ("elasticity(hopf(tau), p)", -0.6806257066338726),
    ];
    assert_terms(&blowflies.replace("\"8\"", "30"), &wanted, 1e-9);
}

#[test]
fn an_ordinary_parameter_has_a_hopf_point_too() {
    let wanted = [
        ("hopf(b, 0.1, 20)", 5.0),
        ("hopf_frequency(b, 0.1, 20)", 2.0),
        ("elasticity(hopf(b, 0.1, 20), a)", 1.6),
        ("hopf(b, 0.1, 4)", f64::NAN),
    ];
    assert_terms(&model("a = 2; b = 1", "x = 1; y = 1", BRUSSELATOR), &wanted, 1e-9);
    // Enrichment: the predator invades at K = 1, which is no Hopf point, and cycles from K = 3.
    let enrichment =
        model("K = 2", "x = 1; y = 0.1", "x = x*(1 - x/K) - x*y/(1 + x); y = x*y/(1 + x) - 0.5*y");
    assert_terms(
        &(enrichment + "[model.r0]\ninfected = ['y']"),
        &[("critical(K)", 1.0), ("hopf(K, 0, 10)", 3.0)],
        1e-9,
    );
}

#[test]
fn the_growth_rate_is_that_of_the_rightmost_root_with_several_lags() {
    // Each root is a + W(b·τ·exp(−a·τ))/τ, by mpmath. The fast, long loop is the rightmost.
    let study = model(
        "",
        "x = 1; y = 1; z = 1",
        "x = -x - 0.5*x(t - 0.3); y = -20*y - 19*y(t - 6); z = -1e5*z + x(t - 1)",
    );
    assert_terms(&study, &[("growth_rate", -0.008533955356548217)], 1e-9);
}

#[test]
fn r0_must_cross_1_and_not_only_touch_or_approach_it() {
    let formula = |r0: &str| {
        table("model.parameters", "a = 3") + &table("model.define", &format!("R0 = {r0}"))
    };
    let none = [("critical(a)", f64::NAN), ("critical(a, 0, 4)", f64::NAN)];
    for r0 in [
        "1 - (a - 2)^2/9",
        "a/(1 + a)",
        "min(a/2, 1)*(1 + 0*a) - max(a - 9, 0)",
        "if(a < 2, 0.5, 2) + a/99",
    ] {
        assert_terms(&formula(r0), &none, 0.0);
    }
    // The nearer root only touches.
    assert_terms(&formula("1 - (a - 1)*(a - 2)^2/9"), &[("critical(a, 0, 4)", 1.0)], 1e-12);
    assert_terms(&formula("1 + a"), &[("critical(a)", 0.0), ("critical(a, 0, 1)", 0.0)], 0.0);
}

#[test]
fn a_hopf_point_needs_roots_that_cross_with_a_frequency() {
    // Lotka and Volterra's roots stay on the axis, in any units.
    let neutral = model("a = 1", "x = 2; y = 0.3", "x = 0.7*a*x - 0.3*x*y; y = 1.1*x*y - 0.9*y");
    assert_terms(&neutral, &[("equilibrium(y)", 7.0 / 3.0), ("hopf(a, 0.5, 2)", f64::NAN)], 1e-12);
    // Two real roots pass through 0 together, and look like a pair under rounding.
    let twins = model("m = -1", "x = 0; y = 0", "x = (m - 0.3)*x + y; y = (m - 0.3)*y");
    assert_terms(&twins, &[("hopf(m, -1, 1)", f64::NAN)], 0.0);
    let circle = "x = m*x - y - x*(x^2 + y^2); y = x + m*y - y*(x^2 + y^2)";
    let wanted =
        [("equilibrium(x)", 0.0), ("hopf(m, -1, 1.3)", 0.0), ("hopf_frequency(m, -1, 1.3)", 1.0)];
    assert_terms(&model("m = 0.5", "x = 0.1; y = 0", circle), &wanted, 1e-14);
}

#[test]
fn roots_that_cross_together_are_found() {
    let each = |text: &str| {
        (0..5).map(|k| text.replace('#', &k.to_string())).collect::<Vec<_>>().join(";")
    };
    let patches = model("k = 1; tau = 1", &each("x# = 0.5"), &each("x# = k*x#*(1 - x#(t - tau))"));
    let wanted = [
        ("hopf(tau)", FRAC_PI_2),
        ("hopf(k, 0.1, 3)", FRAC_PI_2),
        ("growth_rate", -0.318_131_505_204_764_1),
    ];
    assert_terms(&patches, &wanted, 1e-9);
    let cells = each(&BRUSSELATOR.replace('x', "x#").replace('y', "y#"));
    assert_terms(
        &model("a = 1; b = 1", &each("x# = 1.#; y# = 1"), &cells),
        &[("hopf(b, 1, 3)", 2.0)],
        1e-9,
    );
}

#[test]
fn the_hopf_delay_does_not_depend_on_units() {
    // x'' + x' = −2·x(t − τ), so ω⁴ + ω² = 4 and tan(ω·τ) = 1/ω.
    let frequency = ((17f64.sqrt() - 1.0) / 2.0).sqrt();
    for (rate, unit) in [(1.0, 1.0), (1e-20, 1e20), (1e20, 1e20), (1e20, 1e-20)] {
        let study = model(
            &format!("tau = 0; r = {rate:e}; u = {unit:e}"),
            "x = 1; v = 0",
            "x = r*v/u; v = -r*v - 2*r*u*x(t - tau)",
        );
        let wanted = [
            ("hopf(tau)", frequency.recip().atan() / frequency / rate),
            ("hopf_frequency(tau)", frequency * rate),
            ("elasticity(hopf(tau), r)", -1.0),
        ];
        assert_terms(&study, &wanted, 1e-9);
    }
}
