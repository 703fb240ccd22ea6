//! Branches of equilibria, and the points where they change.

use crate::support::*;
use crate::thresholds::{BRUSSELATOR, MACKEY_GLASS, backward};

/// `wanted` lists each point's kind and direction, and its value.
fn diagram(model: &str, parameter: &str, range: [f64; 2], wanted: &[(&str, f64)]) -> Run {
    checked(&study(model, parameter, range), wanted)
}

fn study(model: &str, parameter: &str, range: [f64; 2]) -> String {
    format!("{model}\n[bifurcation]\nparameter = '{parameter}'\nrange = {range:?}")
}

fn case(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("tests/cases/dynamics/{name}.toml"))).unwrap()
}

fn columns<const N: usize>(run: &Run, table: &str, names: [&str; N]) -> [Vec<f64>; N] {
    let table = run.table(table);
    names.map(|name| table.numbers(name).unwrap().into_owned())
}

fn checked(model: &str, wanted: &[(&str, f64)]) -> Run {
    let run = run(model);
    let table = run.table("bifurcations");
    let name = |(kind, direction): (Option<&str>, Option<&str>)| {
        [kind, direction].into_iter().flatten().collect::<Vec<_>>().join(" ")
    };
    let found: Vec<String> = table
        .text("kind")
        .unwrap()
        .into_iter()
        .zip(table.text("direction").unwrap())
        .map(name)
        .collect();
    assert_eq!(
        found,
        wanted.iter().map(|&(name, _)| name).collect::<Vec<_>>(),
        "{model}{}",
        run.outcome.stdout
    );
    table
        .numbers("value")
        .unwrap()
        .iter()
        .zip(wanted)
        .for_each(|(&found, &(name, value))| assert_close(name, found, value, 1e-9));
    // The one warning that is due: a model in which infection arises without contact has no threshold.
    let due = usize::from(model.contains("low_heavy"));
    assert_eq!(run.outcome.stderr.matches("warning").count(), due, "{}", run.outcome.stderr);
    run
}

fn branch_count(run: &Run) -> f64 {
    run.table("branch").numbers("branch").unwrap().last().unwrap() + 1.0
}

#[test]
fn a_fold_close_to_an_end_of_the_range_is_found() {
    let cubic = model("a = 1", "x = -1", "x = 2 + a*x - x^3");
    diagram(&cubic, "a", [-1.0, 3.02], &[("fold", 3.0)]);
}

#[test]
fn a_backward_bifurcation_has_a_fold_and_an_unstable_lower_branch() {
    let run = diagram(
        &backward(0.3),
        "beta",
        [0.1, 0.8],
        &[("fold", 2.0 / 9.0), ("transcritical backward", 0.5)],
    );
    assert_close("I at the fold", run.table("bifurcations").numbers("I").unwrap()[0], 0.25, 1e-7);
    let table = run.table("branch");
    assert_eq!(
        table.names().collect::<Vec<_>>(),
        ["branch", "value", "R0", "S", "I", "growth_rate", "stable"]
    );
    let [beta, r0, infected, stable] =
        ["value", "R0", "I", "stable"].map(|name| table.numbers(name).unwrap());
    for row in 0..table.rows() {
        let (b, i) = (beta[row], infected[row]);
        assert!(
            i >= 0.0
                && (i * (b * (1.0 - i) - 0.1 - 0.4 / (1.0 + 20.0 * i))).abs() < 1e-12
                && (r0[row] - 2.0 * b).abs() < 1e-12
        );
        assert_eq!(
            stable[row] == 1.0,
            if i == 0.0 { b < 0.5 - 1e-9 } else { i > 0.25 + 1e-6 },
            "β = {b}, I = {i}"
        );
    }
    assert_eq!(branch_count(&run), 2.0);
    assert_eq!(branch_count(&diagram(&backward(0.3), "beta", [0.3, 0.4], &[])), 3.0);
}

#[test]
fn the_papers_bifurcations_are_forward_whichever_way_the_parameter_acts() {
    diagram(
        &shipped("awareness_delay", "[parameters]\ntau = 10"),
        "beta",
        [0.0, 5e-4],
        &[("transcritical forward", 2.072e-5)],
    );
    diagram(&shipped("binge", ""), "p", [0.0, 1.0], &[("transcritical forward", 0.21)]);
    diagram(
        &shipped("pohr", ""),
        "alpha",
        [0.1, 8.0],
        &[("transcritical forward", 4.065_771_101_1)],
    );
    assert_eq!(
        branch_count(&diagram(
            &shipped("seir", ""),
            "beta",
            [0.0, 1.0],
            &[("transcritical forward", 0.100_056_006_4)]
        )),
        2.0
    );
    assert_eq!(branch_count(&diagram(&shipped("low_heavy", ""), "gamma", [1e-5, 0.003], &[])), 1.0);
}

#[test]
fn hopf_points_have_a_direction_and_a_frequency() {
    let run = diagram(
        &shipped("awareness_delay", ""),
        "tau",
        [0.0, 150.0],
        &[("hopf destabilizing", 88.919_959_93)],
    );
    assert_close(
        "ω",
        run.table("bifurcations").numbers("frequency").unwrap()[0],
        0.009_520_637_883,
        1e-9,
    );
    let brusselator = model("a = 2; b = 5", "x = 1; y = 1", BRUSSELATOR);
    diagram(&brusselator, "b", [1.0, 9.0], &[("hopf destabilizing", 5.0)]);
    diagram(&brusselator, "a", [1.0, 3.0], &[("hopf stabilizing", 2.0)]);
    let first = (-0.25f64).acos() / 15f64.sqrt();
    let wanted = [
        ("hopf destabilizing", first),
        ("hopf destabilizing", first + std::f64::consts::TAU / 15f64.sqrt()),
    ];
    diagram(&model("tau = 2", "x = 0.5", MACKEY_GLASS), "tau", [0.0, 3.0], &wanted);
}

#[test]
fn branches_are_followed_through_folds_around_loops_and_across_faces() {
    assert_eq!(
        branch_count(&diagram(
            &model("p = 0", "x = 2.5", "x = 1 - p^2 - (x - 2)^2"),
            "p",
            [-2.0, 2.0],
            &[("fold", -1.0), ("fold", 1.0)]
        )),
        1.0
    );
    let turn = 2.0 / 27f64.sqrt();
    assert_eq!(
        branch_count(&diagram(
            &model("p = 0", "x = 3", "x = p + (x - 2) - (x - 2)^3"),
            "p",
            [-1.0, 1.0],
            &[("fold", -turn), ("fold", turn)]
        )),
        1.0
    );
    let enrichment =
        model("K = 2", "x = 1; y = 0.1", "x = x*(1 - x/K) - x*y/(1 + x); y = x*y/(1 + x) - 0.5*y");
    assert_eq!(
        branch_count(&diagram(
            &enrichment,
            "K",
            [0.2, 5.0],
            &[("transcritical forward", 1.0), ("hopf destabilizing", 3.0)]
        )),
        3.0
    );
}

#[test]
fn a_hopf_point_is_found_beside_a_fold() {
    let at = 1.05f64.sqrt();
    let wanted = [("fold", 16.4f64.sqrt()), ("hopf stabilizing", 2.05 / at + 2.0 * at)];
    let [frequency] =
        columns(&checked(&case("hopf_beside_fold"), &wanted), "bifurcations", ["frequency"]);
    assert_close("ω", frequency[1], 0.05f64.sqrt(), 1e-8);
}

#[test]
fn states_that_are_no_populations_may_be_negative() {
    let (current, v) = (|v: f64| (v + 0.7) / 0.8 - v + v * v * v / 3.0, (1.0 - 0.064f64).sqrt());
    let wanted = [("hopf destabilizing", current(-v)), ("hopf stabilizing", current(v))];
    let [value, v] =
        columns(&checked(&case("negative_branch_dropped"), &wanted), "branch", ["value", "v"]);
    assert_eq!([value[0], value[value.len() - 1]], [0.0, 2.0]);
    assert!(value.iter().zip(v).all(|(value, v)| (value - current(v)).abs() < 1e-9));
    // The sign of x makes no difference to the first equation, but the second is logistic.
    for (slope, kind, lowest) in [
        ("x = r*x - x^3", "pitchfork forward", -2.0),
        ("x = r*x - x^2", "transcritical forward", 0.0),
    ] {
        let run = diagram(&model("r = 1", "x = 0.1", slope), "r", [-1.0, 4.0], &[(kind, 0.0)]);
        let [x] = columns(&run, "branch", ["x"]);
        assert_close("the lowest x", x.into_iter().fold(0.0, f64::min), lowest, 1e-9);
    }
    // Without prey, a constant harvest would hold the predator at -h/0.2.
    let harvest = model("h = 0.1", "x = 1; y = 0.5", "x = x*(1 - x - y); y = y*(x - 0.2) - h");
    let run = run(&study(&harvest, "h", [0.01, 0.3]));
    assert!(columns(&run, "branch", ["y"])[0].iter().all(|&y| y > 0.0));
}

#[test]
fn roots_that_cross_together_make_one_point() {
    let run = checked(&case("report_identical_patches_hopf"), &[("hopf destabilizing", 2.0)]);
    assert_close("ω", columns(&run, "bifurcations", ["frequency"])[0][0], 1.0, 1e-9);
    assert_close("onset", run.value("onset"), 2.0, 1e-9);
    let run =
        checked(&case("report_identical_patches_threshold"), &[("transcritical forward", 0.1)]);
    assert_close("threshold", run.value("threshold"), 0.1, 1e-9);
    assert_eq!(branch_count(&run), 4.0);
    let twins = model("r = 1", "x = -0.1; y = -0.1", "x = r*x - x^3; y = r*y - y^3");
    assert_eq!(
        branch_count(&diagram(&twins, "r", [-1.0, 2.0], &[("pitchfork forward", 0.0)])),
        5.0
    );
    let folds = model("r = 1", "x = -1; y = -1", "x = r - x^2; y = r - y^2");
    diagram(&folds, "r", [-1.0, 2.0], &[("fold", 0.0)]);
}

#[test]
fn a_pitchfork_is_one_point_and_neither_a_fold_nor_a_hopf_point() {
    let run = checked(&case("report_pitchfork_is_no_fold"), &[("pitchfork forward", 2.0)]);
    assert_close("u", columns(&run, "bifurcations", ["u"])[0][0], 1.0, 1e-8);
    assert_close("winner", run.value("winner"), (3.0 + 5f64.sqrt()) / 2.0, 1e-9);
    assert!(run.sandbox.read("out/figures/bifurcation_u_a.svg").contains("pitchfork"));
    let hopf = ("hopf destabilizing", 470.0 / 19.0);
    let run =
        checked(&case("spurious_hopf_at_pitchfork"), &[("pitchfork forward", 1.0), hopf, hopf]);
    let [x, y, z] = columns(&run, "branch", ["x", "y", "z"]);
    assert!(
        (0..x.len()).all(|k| (x[k] - y[k]).abs() + (x[k] * y[k] - 8.0 / 3.0 * z[k]).abs() < 1e-9)
    );
}

#[test]
fn a_diagram_ends_although_a_branch_runs_off_with_ever_more_unstable_roots() {
    let run = run(&case("diagram_from_zero_death_rate"));
    let [delta, s, a, x] = columns(&run, "branch", ["value", "S", "A", "X"]);
    for k in 0..delta.len() {
        assert_close("deaths", delta[k] * (s[k] + a[k] + x[k]) + 0.0035 * a[k], 5.0, 1e-9);
        assert!(a[k] == 0.0 || (8e-5 * s[k] / (0.0078 + delta[k]) - 1.0).abs() < 1e-9);
    }
    assert!(delta.contains(&1.0));
    let [value] = columns(&run, "bifurcations", ["value"]);
    let threshold = (0.0039f64 * 0.0039 + 4e-4).sqrt() - 0.0039;
    assert_close("the threshold", value[value.len() - 1], threshold, 1e-9);
}

#[test]
fn a_change_of_stability_at_a_switch_earns_a_warning() {
    // The origin's trace jumps from -1 to 1, and no root is ever on the axis.
    let switched = model("p = 0", "x = -1; y = 0", "x = y; y = if(p < 0.3, -1, 1)*y - x");
    let run = run(&study(&switched, "p", [0.0, 1.0]));
    run.warns("stability changes near 0.");
    assert_eq!(run.table("bifurcations").rows(), 0);
}

#[test]
fn a_branch_is_followed_around_a_corner() {
    // Treatment is capped at I = 0.1. Below that b = 0.5/(1 - I), and above it (0.1 + 0.04/I)/(1 - I).
    let capped = model("b = 0.3", "I = 0.5", "I = b*I*(1 - I) - 0.1*I - min(0.4*I, 0.04)");
    let run = run(&study(&capped, "b", [0.1, 0.8]));
    assert!(!run.outcome.stderr.contains("warning"), "{}", run.outcome.stderr);
    let [value] = columns(&run, "bifurcations", ["value"]);
    let at_fold = 0.56f64.sqrt() - 0.4;
    assert_eq!((value.len(), branch_count(&run)), (3, 2.0));
    for (found, wanted) in
        value.into_iter().zip([(0.1 + 0.04 / at_fold) / (1.0 - at_fold), 0.5, 0.5 / 0.9])
    {
        assert_close("b", found, wanted, 1e-5);
    }
}

#[test]
fn neutral_equilibria_make_no_points_of_their_rounding() {
    let centre = model("a = 1", "x = 1; y = 1", "x = x*(a - 0.7*y); y = y*(0.3*x - 0.9)");
    diagram(&centre, "a", [0.5, 2.0], &[]);
    // Two strains with the same R0 coexist in any proportion, on a line of equilibria at b = 0.6.
    let strains = model(
        "b = 1",
        "x = 0.1; y = 0.1",
        "x = b*x*(1 - x - y) - 0.2*x; y = 0.9*y*(1 - x - y) - 0.3*y",
    );
    diagram(&strains, "b", [0.3, 1.0], &[("transcritical", 0.6), ("transcritical", 0.6)]);
}

#[test]
fn degenerate_models_get_no_point_that_is_not_there() {
    // The second town's prevalence grows with the root of the first one's.
    let towns = "x = b*x*(1 - x) - 0.1*x; y = b*(y + 0.1*x)*(1 - y) - 0.1*y";
    diagram(
        &model("b = 1", "x = 0.1; y = 0", towns),
        "b",
        [0.0, 1.0],
        &[("transcritical forward", 0.1)],
    );
    // Stommel's box model turns at a corner, where y = 1, and smoothly at y = 1/2.
    let boxes = run(&study(&model("f = 0.1", "y = 0.1", "y = f - abs(1 - y)*y"), "f", [-0.1, 0.5]));
    assert_eq!(boxes.table("bifurcations").text("kind").unwrap(), [Some("fold"); 2]);
    let [f, y] = columns(&boxes, "branch", ["value", "y"]);
    assert!(f.iter().zip(y).all(|(f, y)| (f - (1.0 - y).abs() * y).abs() < 1e-9));
    let closed = run(&study(&shipped("sir", ""), "beta", [0.0, 1.0]));
    closed.warns("continuum");
    assert_eq!(closed.table("branch").rows(), 0);
}
