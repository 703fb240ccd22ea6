//! The questions within each other, and their derivatives, against closed forms.

use std::f64::consts::E;

use super::{TO_TARGET, decay, sis};
use crate::support::*;

const NULL: f64 = f64::NAN;

#[test]
fn scenarios_thresholds_and_derivatives_nest() {
    let ln3 = 3f64.ln();
    let terms = [
        ("under(fast, final(x))", 3.0 / E.powi(2)),
        ("under(fast, under(fast, under(half, final(x))))", 1.5 / E.powi(4)),
        ("under(fast, k) + k", 1.5),
        ("under(fast, first_time(x < 1))", ln3),
        ("under(half, first_time(x < 0.1))", NULL),
        ("first_time(x < under(fast, at(x, 0.5)))", 1.0),
        ("critical(k, 0, 5, final(x) < 1)", ln3 / 2.0),
        ("critical(k, 0, 5, final(x) == 1)", ln3 / 2.0),
        ("critical(k, 0, 5, final(x) < 4)", NULL),
        ("critical(k, 0, 5, first_time(x < 1) < 1 or k > 4)", ln3),
        ("critical(k, 0, 5, first_time(x < 1) < 1 or k > 0.25)", 0.25),
        ("critical(k, 0, 5, 1 < final(x) < 1.001)", (3.0 / 1.001f64).ln() / 2.0),
        ("under(half, critical(k, 0, 5, final(x) < 1))", 1.5f64.ln() / 2.0),
        (
            "critical(k, 0, 5, final(x) - under(fast, final(x)) > 0.5)",
            -(0.5 + (1.0f64 / 12.0).sqrt()).ln() / 2.0,
        ),
        ("critical(a, 1.1, 10, critical(k, 0, 5, final(x) < 1) > 0.5)", E),
        ("critical(k, 0, 5, elasticity(final(x), k) < -3)", 1.5),
        ("at(x, critical(k, 0, 5, final(x) < 1))", 3.0 * (-ln3 / 4.0).exp()),
        ("elasticity(under(fast, final(x)), k)", -2.0),
        ("under(fast, elasticity(final(x), k))", -2.0),
        ("elasticity(elasticity(under(fast, final(x)), k), k)", 1.0),
        ("elasticity(critical(k, 0, 5, final(x) < target), a)", 1.0 / ln3),
        ("elasticity(critical(k, 0, 5, final(x) < target), target)", -1.0 / ln3),
        ("elasticity(critical(k, 0, 5, final(x) < target), k)", 0.0),
        ("elasticity(critical(k, 0, 5, final(x) < 4), a)", NULL),
        (
            "elasticity(critical(k, 0, 5, a > 1 and under(half, final(x) < 1)), a)",
            1.0 / 1.5f64.ln(),
        ),
        ("elasticity(elasticity(critical(k, 0, 5, final(x) < 1), a), a)", -1.0 / ln3),
    ];
    for method in ["taylor", "stiff"] {
        assert_terms(
            &decay(&format!("[solver]\nmethod = '{method}'\nrtol = 1e-9\n")),
            &terms,
            1e-6,
        );
    }
}

#[test]
fn derivatives_pass_through_a_calibration_that_scenarios_and_thresholds_hold() {
    let ln3 = 3f64.ln();
    let terms = [
        ("final(x)", 1.0),
        ("under(half, final(x))", 0.5),
        ("under(fast, final(x))", 1.0 / 3.0),
        ("critical(a, 0, 20, final(x) > 2)", 6.0),
        ("elasticity(k, a)", 1.0 / ln3),
        ("elasticity(final(x), k)", -ln3),
        ("elasticity(under(fast, final(x)), target)", 2.0),
        ("elasticity(under(fast, final(x)), a)", -1.0),
        ("under(fast, elasticity(final(x), a))", 1.0),
        ("elasticity(critical(a, 0, 20, final(x) > 2), target)", -1.0),
    ];
    let run = assert_terms(&decay(&format!("{TO_TARGET}[local]\n")), &terms, 1e-5);
    assert_close("k", run.value("k"), ln3 / 2.0, 1e-6);
    assert_close("a", run.local("final(x)", "a", "index"), 0.0, 1e-7);
    assert_close("target", run.local("final(x)", "target", "index"), 1.0, 1e-7);
    assert_close("second", run.local("elasticity(k, a)", "a", "index"), -1.0 / ln3, 1e-7);
    assert!(run.entries("local", "final(x)", "k", "index").is_empty());
}

#[test]
fn two_parameters_are_fitted_to_a_trajectory_together() {
    // x(1) = 2 and x(2) = target give a = 4/target and k = log(2/target).
    let study = decay(
        "[calibrate]\na = { range = [0, 50], so_that = 'final(x) == target' }\n\
         k = { range = [0.01, 4], so_that = 'at(x, 1) == 2' }\n",
    ) + &lhs(70, "target = [0.1, 1.9]")
        + &outputs(["elasticity(a, target)", "elasticity(k, target)"]);
    let run = run(&study);
    let columns = ["target", "a", "k", "elasticity(a, target)", "elasticity(k, target)"];
    let [target, a, k, of_a, of_k] = columns.map(|name| run.column(name));
    for row in 0..70 {
        let rate = (2.0 / target[row]).ln();
        for (found, wanted) in [
            (a[row], 4.0 / target[row]),
            (k[row], rate),
            (of_a[row], -1.0),
            (of_k[row], -1.0 / rate),
        ] {
            assert_close(&format!("sample {row}"), found, wanted, 2e-5);
        }
    }
}

#[test]
fn the_smallest_solution_is_taken_and_a_diagram_holds_it() {
    // The incidence at rest, gamma·(1 − gamma/beta), is 0.08 at gamma = 0.1 and at 0.4.
    let study = sis(
        "[calibrate]\ngamma = { range = [0.001, 2], so_that = 'equilibrium(gamma*I) == 0.08' }\n\
         [bifurcation]\nparameter = 'beta'\nrange = [0.01, 1]\n",
    );
    let run = assert_terms(&study, &[("R0", 5.0), ("critical(beta)", 0.1)], 1e-9);
    assert_close("gamma", run.value("gamma"), 0.1, 1e-9);
    assert_close(
        "transcritical",
        run.table("bifurcations").numbers("value").unwrap()[0],
        0.1,
        1e-7,
    );
}

#[test]
fn a_failed_trial_or_a_jump_gives_no_number() {
    // x = 1/(1 − r·t) blows up before t = 1 if r > 1.
    let growth = model("r = 0.5; c = 2", "x = 1", "x = r*x^2") + "[time]\nend = 1\n";
    for (term, wanted, status) in [
        ("critical(r, 0, 3, final(x) > c)", 0.5, "ok"),
        ("critical(r, 0, 3, final(x) < 0.5)", NULL, "blow_up"),
        ("critical(r, -1, 0.9, sqrt(r) > 0.5)", NULL, "undefined"),
        ("critical(r, 0, 0.9, floor(c*final(x)) >= 4)", 0.5, "ok"),
        ("elasticity(critical(r, 0, 0.9, floor(c*final(x)) >= 4), c)", NULL, "undecided"),
        ("critical(r, c, 1/c, final(x) > 3)", NULL, "invalid_parameter"),
    ] {
        let run = run(&(growth.clone() + &outputs([term])));
        assert_close(term, run.value(term), wanted, 1e-5);
        assert_eq!(run.statuses(), [status], "{term}");
    }
    // No solution lies where the run blows up, and one may lie just short of there.
    let study = growth
        + "[solver]\nrtol = 1e-9\n[calibrate]\nr = { range = [0, 3], so_that = 'final(x) == 500' }\n";
    assert_close("r", run(&study).value("r"), 0.998, 1e-8);
}

#[test]
fn a_failure_under_a_scenario_costs_only_its_own_outputs() {
    let terms = ["final(x)", "under(fast, final(x))", "under(fast, integral(log(x - 1)))"];
    let run = run(&decay(&outputs(terms)));
    for (term, wanted) in terms.into_iter().zip([3.0 / E, 3.0 / E.powi(2), NULL]) {
        assert_close(term, run.value(term), wanted, 1e-5);
    }
    assert_ne!(run.statuses(), ["ok"]);
}

#[test]
fn a_scenario_leaves_from_its_samples_equilibrium() {
    // Logistic from I0 = 0.6 towards 1 − gamma/beta = 0.2, at the rate beta − gamma = 0.05.
    let later = |start: f64| 0.2 / (1.0 + (0.2 / start - 1.0) * (-0.5f64).exp());
    let study = sis("[scenarios.nets]\nbeta = 0.25\n[time]\nend = 10\ninitial = 'equilibrium'\n");
    let slope = (later(0.6 + 1e-6) - later(0.6 - 1e-6)) / 2e-6;
    let terms = [
        ("final(I)", 0.6),
        ("under(nets, final(I))", later(0.6)),
        ("under(nets, equilibrium(I))", 0.2),
        ("elasticity(under(nets, final(I)), beta)", slope * 0.4 / later(0.6)),
        ("critical(beta, 0.3, 2, at(I, 0) > 0.5)", 0.4),
        ("under(nets, critical(beta, 0.3, 2, at(I, 0) > 0.5))", NULL),
    ];
    assert_terms(&study, &terms, 1e-5);
    let pulsed = "[[model.events]]\nat = 0\nevery = 5\nset = { I = 'I/2', beta = '2*beta' }\n";
    let forced = study.replace("beta*(1 - I)", "beta*(1 + t)*(1 - I)") + pulsed;
    assert_terms(&forced, &[("at(I, 0)", 0.3)], 1e-9);
}

#[test]
fn at_freezes_time_and_the_parameters_that_events_have_set() {
    // I' = 0.3·I·(1 − I/0.6) passes 0.3 when t = log(59)/0.3, and the event then halves beta.
    let study = sis("[[model.events]]\nwhen = 'I > 0.3'\nset = { beta = 'beta/2' }\n\
         [scenarios.cure]\ngamma = 0.4\n[time]\nend = 30\n");
    let terms = [
        ("at(R0, 13)", 2.5),
        ("at(R0, 14)", 1.25),
        ("at(R0*(1 - I), 0)", 2.475),
        ("at(equilibrium(beta*I), 20)", 0.05),
        ("equilibrium(beta*I)", 0.3),
        ("final(beta)", 0.25),
        ("at(critical(gamma, 0, 1, R0 < 1), 20)", 0.25),
        ("at(R0, first_time(I > 0.9))", NULL),
        ("under(cure, at(R0, 30))", 1.25),
        ("elasticity(at(equilibrium(I), 20), beta)", 4.0),
        ("critical(beta, 0.21, 0.38, at(R0, 20) > 1.5)", 0.3),
    ];
    assert_terms(&study, &terms, 1e-6);
    let ramp = sis("").replace("beta*(1 - I)", "beta*(1 + t/10)*(1 - I)");
    let terms = [("at(R0, 10*target)", 7.5), ("elasticity(at(R0, 10*target), target)", 2.0 / 3.0)];
    assert_terms(&ramp, &terms, 1e-12);
    assert_terms(&sis(""), &[("at(R0, 5)", 2.5)], 1e-12);
    let pulsed = sis("[[model.events]]\nat = 1\nevery = 1\nset = { I = 'I/2' }\n[time]\nend = 9\n");
    assert_terms(&pulsed, &[("at(equilibrium(I), 5)", 0.6)], 1e-9).warns("takes no account");
}

#[test]
fn events_at_given_times_need_no_run_and_agree_with_one() {
    let events = "[[model.events]]\nat = ['u', 'v', -1]\nset = { beta = '2*beta + flag', flag = 'flag + t' }\n\
        [[model.events]]\nat = 'w'\nset = { beta = 'beta + gamma', gamma = 'beta/4' }\n";
    let study = model(
        "beta = 0.5; gamma = 0.2; u = 1; v = 1; w = 1; day = 1",
        "I = 0.01; flag = 0.5",
        "I = beta*(1 - I)*I - gamma*(1 + flag)*I; flag = 0",
    ) + "[model.r0]\ninfected = ['I']\n[sampling]\nmethod = 'grid'\n[vary]\n'u' = { values = [0, 2] }\n\
         v = { values = [1, 2, 3] }\nw = { values = [0, 1, 2, 4] }\nday = { values = [0, 1.5, 2, 4] }\n"
        + events;
    let along = "at(beta/(gamma*(1 + flag)), day)";
    let frozen = run(&(study.clone() + &outputs(["at(R0, day)"])));
    let followed = run(&(study.clone() + "[time]\nend = 4\n" + &outputs([along])));
    // An event that repeats is followed in a run.
    let repeating = study.replace("at = 'w'", "at = 'w'\nevery = 9");
    let observed = run(&(repeating + "[time]\nend = 4\n" + &outputs(["at(R0, day)"])));
    assert_eq!(frozen.manifest()["steps"], 0);
    for (row, wanted) in followed.column(along).into_iter().enumerate() {
        for run in [&frozen, &observed] {
            assert_close(&format!("sample {row}"), run.column("at(R0, day)")[row], wanted, 1e-12);
        }
    }
}

#[test]
fn arrays_are_calibrated_changed_and_asked_about_by_element() {
    let study = "[model.indices]\ng = ['a', 'b', 'c']\n\
        [model.parameters]\nbeta = { over = 'g', value = 1 }\ngamma = { over = 'g', value = [1, 2, 4] }\n\
        [model.initial]\n'I[i in g]' = 0.01\n\
        [model.equations]\n'I[i in g]' = 'beta[i]*(1 - I[i])*I[i] - gamma[i]*I[i]'\n\
        [model.r0]\ninfected = ['I']\n\
        [calibrate]\n'beta[i in g]' = { range = [0.1, 50], so_that = 'own[i] == 1 + i' }\n\
        [scenarios.gamma]\n'gamma[i in g]' = 'i*gamma[i]'\n\
        [outputs]\n'own[i in g]' = 'R0(I[i])'\n'cut[i in g]' = 'under(gamma, own[i])'\nall = 'R0(I)'\n";
    let run = run(study);
    for (name, wanted) in [("beta[a]", 2.0), ("beta[c]", 16.0), ("cut[b]", 1.5), ("all", 4.0)] {
        assert_close(name, run.value(name), wanted, 1e-9);
    }
    run.sandbox.sweep("report out").expect(0, &[]);
}
