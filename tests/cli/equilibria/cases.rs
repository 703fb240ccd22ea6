//! The studies in `tests/cases/dynamics` about equilibria. Each says where its answers come from.

use crate::support::*;

const TOLERANCE: f64 = 1e-7;

/// Runs a study, in which no sample may fail.
fn case(name: &str) -> Run {
    let run =
        run(&std::fs::read_to_string(repository(&format!("tests/cases/dynamics/{name}.toml")))
            .unwrap());
    assert!(run.statuses().iter().all(|status| status == "ok"), "{name}: {}", run.outcome.stderr);
    run
}

/// Sample by sample; a 0 must be exact.
#[track_caller]
fn assert_column(run: &Run, name: &str, wanted: impl IntoIterator<Item = f64>, tolerance: f64) {
    for (sample, (found, wanted)) in run.column(name).into_iter().zip(wanted).enumerate() {
        assert_close(
            &format!("{name} in sample {sample}"),
            found,
            wanted,
            if wanted == 0.0 { 0.0 } else { tolerance },
        );
    }
}

#[track_caller]
fn assert_pairs(run: &Run, pairs: &[(&str, &str)]) {
    pairs
        .iter()
        .for_each(|(found, wanted)| assert_column(run, found, run.column(wanted), TOLERANCE));
}

#[track_caller]
fn assert_constant(run: &Run, name: &str, wanted: f64) {
    assert_column(run, name, std::iter::repeat(wanted), TOLERANCE);
}

#[test]
fn equilibria_with_closed_forms_have_them() {
    for (name, columns) in [
        ("lower_of_two_endemic_states", &["I"][..]),
        ("excluded_strain_is_dust", &["I1", "I2"]),
        ("logistic_host_undecided", &["S", "I"]),
        ("logistic_prey_origin", &["x", "y", "growth", "onset"]),
        ("immune_period_holds_mass", &["I"]),
    ] {
        let run = case(name);
        columns
            .iter()
            .for_each(|column| assert_pairs(&run, &[(column, &format!("{column}_exact"))]));
    }
}

#[test]
fn what_is_present_invades_and_what_is_absent_stays_absent() {
    let run = case("ctl_response_ignored");
    assert_pairs(&run, &[("y", "y_exact"), ("z", "z_exact")]);
    let run = case("absent_predator_stays_absent");
    assert_pairs(&run, &[("I", "I_exact")]);
    assert_constant(&run, "P", 0.0);
}

#[test]
fn an_unstable_equilibrium_inside_a_cycle_is_found() {
    let run = case("brusselator_undecided");
    assert_pairs(&run, &[("x", "a"), ("growth", "growth_exact")]);
    assert_column(
        &run,
        "y",
        run.column("b").iter().zip(run.column("a")).map(|(b, a)| b / a),
        TOLERANCE,
    );
}

#[test]
fn a_total_counts_what_its_delays_hold() {
    let run = case("delay_that_holds_no_mass");
    assert_pairs(&run, &[("I", "I_exact")]);
    assert_constant(&run, "total", 1.0);
    let run = case("immune_period_hopf");
    [("I", 2.0 / 9.0), ("R", 4.0 / 9.0), ("onset", 54.608_161)]
        .into_iter()
        .for_each(|(name, value)| assert_constant(&run, name, value));
    assert_close("frequency", run.value("frequency"), 0.072_339, 1e-5);
}

#[test]
fn a_state_that_is_no_population_may_be_negative() {
    let run = case("negative_state_clipped");
    assert_pairs(&run, &[("u", "u_at_rest")]);
    assert!(run.column("u").iter().all(|&u| u < 0.0));
    ["reproduction", "leaving_S"].into_iter().for_each(|name| assert_constant(&run, name, 1.0));
}

#[test]
fn above_the_threshold_the_endemic_state_is_found() {
    let run = case("tuberculosis_endemic_missed");
    assert_pairs(&run, &[("R0", "R0_exact")]);
    assert!(
        run.column("R0")
            .iter()
            .zip(run.column("I"))
            .all(|(&r0, infected)| r0 <= 1.0 || infected > 0.0)
    );
    for state in ["S", "L", "I", "R"] {
        assert_pairs(&run, &[(&format!("into_{state}"), &format!("out_of_{state}"))]);
    }
    let run = case("two_patch_endemic_missed");
    assert_pairs(
        &run,
        &[("R0", "R0_exact"), ("infected_1", "removed_1"), ("infected_2", "removed_2")],
    );
    for (infected, balance) in [("I1", "balance_1"), ("I2", "balance_2")] {
        assert!(
            run.column("R0")
                .iter()
                .zip(run.column(infected))
                .all(|(&r0, infected)| (r0 > 1.0) == (infected > 0.0))
        );
        assert_constant(&run, balance, 1.0);
    }
    let run = case("two_ages_undecided");
    assert_column(
        &run,
        "I",
        [3.216854e-4, 3.218776e-4, 3.222563e-4, 3.229909e-4, 3.243786e-4, 3.349582e-4],
        1e-6,
    );
    assert_constant(&run, "growth", -0.00022);
}

#[test]
fn the_start_decides_the_basin() {
    let run = case("wrong_basin");
    for (name, level) in [("S", 0.7), ("I", 0.12)] {
        let wanted =
            run.column("I0").into_iter().map(|start| if start < 0.24579 { level } else { 0.0 });
        assert_column(&run, name, wanted, TOLERANCE);
    }
}
