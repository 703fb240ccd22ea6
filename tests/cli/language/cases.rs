//! The studies in `tests/cases/language`, whose headers give the right values and their sources.

use crate::cases;
use crate::support::*;

fn run_case(case: &str, code: i32) -> Run {
    cases::run_case(&format!("language/{case}"), code)
}

fn assert_case(case: &str, count: usize) -> Run {
    let run = cases::assert_case(&format!("language/{case}"), count);
    super::assert_stands_alone(&run.sandbox);
    run
}

#[test]
fn arrays_data_and_functions_give_the_known_values() {
    for (case, count) in [
        ("age_groups", 7),
        ("contact_series", 9),
        ("misfit_to_counts", 3),
        ("more_functions", 13),
        ("regions_with_delay", 6),
        ("yearly_rain", 6),
    ] {
        assert_case(case, count);
    }
    let run = assert_case("staged_latency", 3);
    for (element, wanted) in
        [("child,1", 0.7437339), ("child,3", 0.36442918), ("adult,2", 0.72710328)]
    {
        assert_close(element, run.value(&format!("early[{element}]")), wanted, 1e-4);
    }
    let run = assert_case("contact_matrix_files", 2);
    assert_eq!(run.table("local").rows(), 5);
    for (parameter, wanted) in
        [("gamma", -1.0), ("risk[adult]", 0.7978389), ("risk[senior]", 0.112147)]
    {
        assert_close(parameter, run.local("R0", parameter, "index"), wanted, 1e-4);
    }
}

#[test]
fn wrong_shapes_subscripts_and_times_are_refused() {
    run_case("bad_matrix_shape", 2).warns(
        "contacts_two_ages.csv:1: this row has 2 values, but `meetings[age, age]` needs 3 × 3",
    );
    run_case("bad_subscript", 2)
        .warns("`Latent` has no element 0, as `stage` runs from 1 to 4 (for `Latent[1]`)");
    run_case("bad_unsorted_times", 2).warns("the times of `mobility` must rise");
}

#[test]
fn each_element_of_an_array_varies_by_itself() {
    let run = run_case("care_cascade", 0);
    let names = ["reach[tested]", "reach[linked]", "reach[treated]", "loss[linked]"];
    let [tested, linked, treated, loss] = names.map(|name| run.column(name));
    assert_eq!(run.table("runs").names().collect::<Vec<_>>()[1..5], names);
    for (row, found) in run.column("suppressed").into_iter().enumerate() {
        assert_close(
            "suppressed",
            found,
            tested[row] * linked[row] * treated[row] * 0.98 * (1.0 - loss[row]) * 0.85,
            1e-12,
        );
    }
    let covariance: f64 = tested.iter().zip(&linked).map(|(a, b)| (a - 0.725) * (b - 0.725)).sum();
    assert!((covariance / 500.0).abs() < 0.2 * 0.45 * 0.45 / 12.0);
    super::assert_stands_alone(&run.sandbox);
}

#[test]
fn the_further_distributions_have_their_moments() {
    let run = run_case("more_distributions", 0);
    for (name, wanted) in [
        ("latent", [3.83333, 1.57988, 3.63853]),
        ("infectious", [5.0, 2.0, 4.73601]),
        ("risk", [0.3, 0.1, 0.29322]),
    ] {
        let mut values = run.column(name);
        values.sort_by(f64::total_cmp);
        let mean = values.iter().sum::<f64>() / 2e4;
        let sd = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 2e4).sqrt();
        [mean, sd, values[10_000]]
            .into_iter()
            .zip(wanted)
            .for_each(|(found, wanted)| assert_close(name, found, wanted, 1e-3));
    }
    let share = |name: &str, level: f64| {
        run.column(name).iter().filter(|&&value| value == level).count() as f64 / 2e4
    };
    (2..=6).for_each(|level| assert_close("contacts", share("contacts", level.into()), 0.2, 1e-3));
    [(0.5, 0.1), (1.0, 0.6), (3.0, 0.3)]
        .into_iter()
        .for_each(|(level, wanted)| assert_close("setting", share("setting", level), wanted, 1e-3));
    let grid = "[parameters]\nn = 1\n[outputs]\ny = 'n'\n[sampling]\nmethod = 'grid'\n[vary]\nn = { dist = 'integer', min = -1, max = 3 }";
    assert_eq!(crate::support::run(grid).column("n"), [-1.0, 0.0, 1.0, 2.0, 3.0]);
}
