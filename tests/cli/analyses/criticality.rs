//! The first Lyapunov coefficient, against closed forms and against simulation.

use std::f64::consts::PI;

use crate::cases::run_case;
use crate::support::*;

pub fn hutchinson() -> String {
    model("r = 1; tau = 1; K = 100", "N = 50", "N = r*N*(1 - N(t - tau)/K)")
}

/// From the amplitude of the cycle in Wright's equation, √(40·(r·τ − π/2)/(3π − 2)).
fn of_hutchinson(capacity: f64) -> f64 {
    -(3.0 * PI - 2.0) / (10.0 * (1.0 + PI * PI / 4.0)) / (capacity * capacity)
}

fn with_diagram(model: &str, parameter: &str, [low, high]: [f64; 2]) -> Run {
    run(&format!(
        "{model}[outputs]\nonset = 'hopf({parameter}, {low}, {high})'\nl1 = 'hopf_lyapunov({parameter}, {low}, {high})'\n\
         [bifurcation]\nparameter = '{parameter}'\nrange = [{low}, {high}]"
    ))
}

/// The criticality of each Hopf point in the diagram.
pub fn criticalities(run: &Run) -> Vec<Option<String>> {
    let table = run.table("bifurcations");
    let rows = table.text("kind").unwrap().into_iter().zip(table.text("criticality").unwrap());
    rows.filter(|(kind, _)| *kind == Some("hopf")).map(|(_, own)| own.map(str::to_owned)).collect()
}

#[test]
fn the_cycle_of_lorenz_repels() {
    let run = run_case("analyses/subcritical_lorenz", 0);
    assert_close("onset", run.value("onset"), 470.0 / 19.0, 1e-9);
    assert!(run.value("lyapunov") > 0.0 && run.value("lyapunov_below").is_nan());
    assert_eq!(criticalities(&run), vec![Some("subcritical".to_owned()); 2]);
    assert_eq!(run.statuses(), ["ok"]);
}

/// In the normal form r′ = m·r + s·r³, a mode of length 1 gives the coefficient 2s/ω.
#[test]
fn every_sample_has_the_coefficient_of_its_normal_form_in_any_units() {
    let equations = "x = m*x - w*y + s*x*(x^2 + y^2)/u^2; y = w*x + m*y + s*y*(x^2 + y^2)/u^2";
    let run = run(&format!(
        "{}[outputs]\nl1 = 'hopf_lyapunov(m, -w, w)'\n{}",
        model("m = -1; s = 1; w = 1; u = 1", "x = 0; y = 0", equations),
        lhs(
            40,
            "s = [-1, 1]\nw = { dist = 'loguniform', min = 1e-3, max = 1e3 }\nu = { dist = 'loguniform', min = 1e-9, max = 1e9 }"
        )
    ));
    let [s, w, u, found] = ["s", "w", "u", "l1"].map(|name| run.column(name));
    for k in 0..40 {
        assert_close("l1", found[k], 2.0 * s[k] / (w[k] * u[k] * u[k]), 1e-8);
    }
}

#[test]
fn the_coefficient_and_its_derivatives_match_closed_forms() {
    let (a, equations) = (1.5f64, "x = a - (b + 1)*x + x^2*y; y = b*x - x^2*y");
    let wanted = [
        ("hopf_lyapunov(b, 1, 6)", -(2.0 + a * a) / (2.0 * a * (1.0 + 2.0 * a * a))),
        (
            "elasticity(hopf_lyapunov(b, 1, 6), a)",
            2.0 * a * a / (2.0 + a * a) - 1.0 - 4.0 * a * a / (1.0 + 2.0 * a * a),
        ),
    ];
    assert_terms(&model("a = 1.5; b = 2", "x = 1; y = 1", equations), &wanted, 1e-8);

    let terms = ["hopf_lyapunov(tau)", "hopf_lyapunov(r, 0.5, 2)"];
    let run = assert_terms(
        &(hutchinson() + "[local]"),
        &terms.map(|term| (term, of_hutchinson(100.0))),
        1e-8,
    );
    for (parameter, index) in [("K", -2.0), ("r", 0.0), ("tau", 0.0)] {
        terms.iter().for_each(|term| {
            assert_close(parameter, run.local(term, parameter, "index"), index, 1e-7)
        });
    }
    // The same equation, with its delay in two halves.
    let split =
        model("r = 1; a = 1; b = 1", "N = 0.5", "N = r*N*(1 - 0.3*N(t - a) - 0.7*N(t - b))");
    assert_terms(&split, &[("hopf_lyapunov(r, 0.5, 2)", of_hutchinson(1.0))], 1e-8);
}

#[test]
fn a_degenerate_point_has_no_sign() {
    let start = "x = 0.1; y = 0.2";
    let flat = [
        "x = y; y = (m - 0.3)*y - x",
        "x = y; y = log(m/0.3)*(1 - x^2)*y - x",
        "x = y; y = (m - 0.3)*y - x - x^3 + 0.3*x^2",
        "x = x*(1.3 - y + (m - 0.3)*x); y = y*(x - 0.7)",
    ];
    for equations in flat {
        let run = with_diagram(&model("m = 0.2", start, equations), "m", [0.1, 0.55]);
        assert_close("onset", run.value("onset"), 0.3, 1e-9);
        assert_eq!((run.value("l1"), criticalities(&run)), (0.0, vec![None]), "{equations}");
    }
    let undefined = [
        ("x = 0.5; y = 0.6", "x = 5*m*x*(1 - x(t - 1)); y = 5*m*y*(1 - y(t - 1))"),
        ("x = 0; y = 0", "x = (m - 0.3)*x - y - x*abs(x) + x^3; y = x"),
        (
            "x = 0; y = 0; u = 0; v = 0",
            "x = (m - 0.3)*x - y - x^3 + u*x; y = x; u = (m - 0.3)*u - 2*v + x^2; v = 2*u",
        ),
    ];
    for (start, equations) in undefined {
        let run = with_diagram(&model("m = 0.2", start, equations), "m", [0.1, 0.55]);
        assert!(run.value("l1").is_nan() && run.value("onset") > 0.29, "{equations}");
        assert_eq!(run.statuses(), ["undecided"]);
        assert!(criticalities(&run).contains(&None), "{equations}");
    }
}

/// Half the swing of a state over a stretch of time.
fn amplitude(state: &str, from: f64, to: f64) -> String {
    format!("(peak({state}, {from}, {to}) - trough({state}, {from}, {to}))/2")
}

/// x′ = −a·x(t − 1) − c·x(t − 1)³ has its Hopf point at a = π/2, and a cycle of amplitude 2·√(−σ/(ω·l₁)).
#[test]
fn runs_on_both_sides_grow_gently_or_jump_as_the_coefficient_says() {
    let grows = |offset: f64, c: f64, start: f64, end: f64| {
        let model = model(
            &format!("a = {}; c = {c}", PI / 2.0 + offset),
            &format!("x = {start}"),
            "x = -a*x(t - 1) - c*tanh(x(t - 1)^3)",
        );
        let run = run(&format!(
            "{model}[model.history]\nx = '{start}*cos(pi*t/2)'\n[time]\nend = {end}\n[solver]\nrtol = 1e-8\n[outputs]\n\
             cycle = '2*sqrt(abs(growth_rate/(pi/2*hopf_lyapunov(a, 1, 2))))'\nl1 = 'hopf_lyapunov(a, 1, 2)'\nend = '{}'",
            amplitude("x", end - 10.0, end)
        ));
        assert_close("l1", run.value("l1"), 3.0 * c / (1.0 + PI * PI / 4.0), 1e-8);
        run.value("end") / run.value("cycle")
    };
    // The cycle has an amplitude of 0.115.
    assert!(grows(-0.01, -1.0, 0.3, 3000.0) < 1e-3);
    assert_close("the cycle that attracts", grows(0.01, -1.0, 0.02, 3000.0), 1.0, 0.02);
    assert!(grows(-0.01, 1.0, 0.11, 3000.0) < 1e-3 && grows(-0.01, 1.0, 0.12, 1000.0) > 10.0);
    assert!(grows(0.01, 1.0, 0.1, 300.0) > 10.0);
}

/// At the Hopf point, 1/|z|² grows at the rate −2·ω·l₁. The immune are a part of the total that the delay holds.
#[test]
fn the_coefficient_respects_a_conserved_total() {
    let sirs = |tau: f64| {
        model(
            &format!("tau = {tau}"),
            "S = 0.36; I = 0.1",
            "S = -3*S*I + I(t - tau); I = 3*S*I - I",
        ) + "[model.r0]\ninfected = ['I']\n"
    };
    let terms = ["hopf(tau, 1, 10)", "hopf_frequency(tau, 1, 10)", "hopf_lyapunov(tau, 1, 10)"];
    let found = run(&(sirs(5.0) + &outputs(terms)));
    let [onset, omega, l1] = terms.map(|term| found.value(term));
    let terms =
        [amplitude("I", 200.0, 220.0), amplitude("I", 2200.0, 2220.0), "equilibrium(I)".to_owned()];
    let simulated = run(&format!(
        "{}[time]\nend = 2220\n[solver]\nrtol = 1e-10\n{}",
        sirs(onset),
        outputs(terms.iter().map(String::as_str))
    ));
    let [early, late, infected] = terms.map(|term| simulated.value(&term));
    // In the mode, iω·I = 3·I*·S.
    let share = 1.0 / (1.0 + (omega / (3.0 * infected)).powi(2));
    let inverse = |amplitude: f64| 4.0 * share / (amplitude * amplitude);
    assert_close("l1", l1, (inverse(early) - inverse(late)) / (2.0 * omega * 2000.0), 0.03);
}
