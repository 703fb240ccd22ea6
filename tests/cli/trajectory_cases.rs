//! The studies in `tests/cases/trajectories`, whose headers say where the right values come from.
//! Each runs as it stands, and again on each method.

use std::fs;

use crate::support::*;

const NULL: f64 = f64::NAN;

/// A column, its value in all samples or in each, and the tolerance.
type Claim = (&'static str, &'static [f64], f64);

fn runs_of(case: &str) -> impl Iterator<Item = (String, Run)> {
    let study = fs::read_to_string(repository(&format!("tests/cases/{case}.toml"))).unwrap();
    let delayed = study.contains("(t - tau)");
    let methods = ["auto", "taylor", "runge-kutta", "stiff"].into_iter();
    // An explicit method cannot finish a stiff study, and Taylor series cannot follow a delay.
    let stiff = ["stiff", "imbalance"].iter().any(|word| case.contains(word));
    let suited = move |method: &&str| match *method {
        "taylor" => !(delayed || stiff),
        "runge-kutta" => !stiff,
        _ => true,
    };
    let case = case.to_owned();
    methods.filter(suited).map(move |method| {
        let solver = format!("\n[solver]\nmethod = '{method}'\naudit = {}\n", method == "auto");
        (format!("{case} by {method}"), run(&format!("{study}{solver}")))
    })
}

fn assert_cases(cases: &[(&str, &[Claim])]) {
    for (case, claims) in cases {
        for (what, run) in runs_of(&format!("trajectories/{case}")) {
            assert!(
                run.statuses().iter().all(|status| status == "ok"),
                "{what}: {:?}",
                run.statuses()
            );
            for &(column, wanted, tolerance) in *claims {
                for (found, &wanted) in run.column(column).into_iter().zip(wanted.iter().cycle()) {
                    assert_close(&format!("{what}: {column}"), found, wanted, tolerance);
                }
            }
        }
    }
}

#[test]
fn no_scale_is_assumed() {
    assert_cases(&[
        (
            "delayed_logistic_in_small_units",
            &[("last", &[0.887972459], 1e-3), ("top", &[2.21818857], 1e-3)],
        ),
        (
            "epidemic_from_tiny_seed",
            &[
                ("early", &[1.49762074e-10], 2e-4),
                ("rising", &[0.0161383023], 2e-4),
                ("top_time", &[151.680894], 2e-4),
            ],
        ),
        ("fast_decay_does_not_stall", &[("last", &[0.135470754, 0.135336637, 0.135335283], 1e-4)]),
        ("imbalance_in_huge_units", &[("last", &[1.0], 1e-4), ("imbalance", &[0.0], 1e-5)]),
        (
            "infection_returns_from_deep_trough",
            &[
                ("lowest", &[1.22347082e-23], 1e-3),
                ("second_peak", &[0.0451639116], 1e-3),
                ("second_peak_time", &[1151.77448], 1e-3),
                ("S_end", &[0.206948922], 1e-3),
                ("by_beta", &[1.30955054], 1e-3),
            ],
        ),
        (
            "logistic_in_any_unit",
            &[
                ("midway", &[0.599859602], 1e-4),
                ("last", &[1.0], 1e-4),
                ("area", &[35.3948298], 1e-4),
            ],
        ),
        (
            "long_chain_from_zero",
            &[
                ("top", &[0.0911231325], 1e-4),
                ("top_time", &[9.5], 1e-4),
                ("last", &[0.00894076668], 1e-4),
            ],
        ),
        (
            "small_oscillation_through_zero",
            &[
                ("last", &[-0.873297297], 1e-3),
                ("top", &[1.0], 1e-3),
                ("first_dip", &[1.83259571], 1e-3),
            ],
        ),
        (
            "stiff_enzyme_in_mol_per_litre",
            &[
                ("substrate", &[2.87296849e-10], 1e-4),
                ("complex", &[1.14148327e-14], 1e-4),
                ("half_time", &[1456.12323], 1e-4),
            ],
        ),
    ]);
    for (what, run) in runs_of("trajectories/scarce_fast_intermediate") {
        let series = run.table("series");
        let [found, exact] = ["found", "exact"].map(|name| series.numbers(name).unwrap());
        found
            .iter()
            .zip(exact.iter())
            .for_each(|(&found, &exact)| assert_close(&what, found, exact, 1e-4));
    }
}

#[test]
fn switches_are_exact_at_their_edges() {
    assert_cases(&[
        ("equality_on_a_flag", &[("last", &[8.5], 1e-4), ("fired", &[3.0], 1e-4)]),
        ("guard_protects_log_at_start", &[("total", &[6.0], 1e-4)]),
        (
            "mod_edges_with_inexact_period",
            &[
                ("below", &[21.0], 1e-4),
                ("above", &[21.0], 1e-4),
                ("fraction", &[21.0], 1e-4),
                ("half", &[10.5], 1e-4),
            ],
        ),
        (
            "season_that_ends_with_the_year",
            &[("harvest", &[650.0], 1e-4), ("always", &[730.0], 1e-4)],
        ),
        ("switch_inside_guarded_branch", &[("total", &[8.0 / 3.0], 1e-4)]),
    ]);
}

#[test]
fn nothing_is_stepped_over() {
    assert_cases(&[
        ("input_with_flat_start_is_lost", &[("total", &[54.140625], 1e-4)]),
        (
            "saturated_uptake_runs_past_empty",
            &[("product", &[10.0], 1e-4), ("lowest", &[0.0], 1e-6)],
        ),
        ("window_in_a_state_is_skipped", &[("total", &[1.0], 1e-4)]),
        ("yearly_pulses_are_skipped", &[("born", &[643.11924, 457.60301, 205.671948], 1e-4)]),
    ]);
}

#[test]
fn roots_at_zero_are_no_failure_but_real_failures_are() {
    assert_cases(&[
        (
            "fractional_clearance_from_zero",
            &[("last", &[0.23987258], 1e-4), ("top", &[0.975028567], 1e-4)],
        ),
        ("fractional_power_of_mod", &[("total", &[9.97005256], 1e-4)]),
        ("hill_cascade_from_zero", &[("response", &[0.50460831, 0.59115481, 0.786699108], 1e-4)]),
        ("inverse_hill_at_zero_when_stiff", &[("exposure", &[18.2469789], 1e-4)]),
        (
            "root_of_decaying_state",
            &[
                ("square_root", &[2.0], 1e-4),
                ("fourth_root", &[4.0], 1e-4),
                ("negative", &[NULL], 0.0),
            ],
        ),
        ("tank_drains_to_zero", &[("area", &[2.0 / 3.0], 1e-4), ("last", &[0.0], 1e-6)]),
    ]);
    for (what, run) in runs_of("trajectories/true_failures_stay_failures") {
        assert_eq!(run.statuses(), ["ok", "undefined", "blow_up"], "{what}");
        for (found, wanted) in run.column("total").into_iter().zip([5.65316055, NULL, NULL]) {
            assert_close(&what, found, wanted, 1e-4);
        }
    }
}

#[test]
fn a_solution_at_rest_stays_there() {
    assert_cases(&[
        ("plateau_peaks_at_its_end", &[("top_time", &[200.0], 1e-4), ("top", &[1000.0], 1e-4)]),
        (
            "slight_overshoot_keeps_its_time",
            &[("top", &[1.00152376], 1e-4), ("top_time", &[7.20730784], 1e-2)],
        ),
    ]);
    for (what, run) in runs_of("trajectories/ringing_at_rest") {
        let series = run.table("series");
        let [time, flow, trace] =
            ["time", "flow", "trace"].map(|name| series.numbers(name).unwrap());
        for row in (0..series.rows()).filter(|&row| time[row] >= 50.0) {
            assert_close(&what, flow[row], 0.0, 3e-6);
            assert_close(&what, trace[row], 1e-5, 1e-4);
        }
    }
}

#[test]
fn a_steep_logistic_curve_has_all_its_derivatives() {
    for (what, run) in runs_of("dynamics/steep_logistic_local") {
        for (parameter, wanted) in [
            ("beta", -5.197185),
            ("cut", 0.925299),
            ("gamma", 7.943721),
            ("k", -6.86e-8),
            ("t0", -0.02447998),
        ] {
            let found = run.local("spared", parameter, "derivative");
            assert!(
                (found - wanted).abs() <= 1e-7 + 1e-4 * f64::abs(wanted),
                "{what}: {found} for {parameter}"
            );
        }
    }
}
