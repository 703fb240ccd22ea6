//! Curves in the plane of two parameters, against closed forms.

use std::f64::consts::PI;

use super::criticality::{criticalities, hutchinson};
use crate::cases::run_case;
use crate::support::*;

struct Curve {
    kind: String,
    /// The two parameters and the frequency.
    points: Vec<[f64; 3]>,
}

/// The kind of a curve, a function of a point that is 0 on it, and its two ends unless it is closed.
type Wanted<'a> = (&'a str, fn([f64; 3]) -> f64, Option<[[f64; 2]; 2]>);

fn study(model: &str, names: [&str; 2], ranges: [[f64; 2]; 2]) -> String {
    format!("{model}[boundary]\nparameters = {names:?}\nranges = {ranges:?}\n")
}

fn epidemic(parameters: &str, initial: &str, equations: &str) -> String {
    model(parameters, initial, equations) + "[model.r0]\ninfected = ['I']\n"
}

fn places(run: &Run, table: &str, first: usize) -> Vec<[f64; 2]> {
    let table = run.table(table);
    let [a, b] = [first, first + 1].map(|k| table.numbers(table.names().nth(k).unwrap()).unwrap());
    a.iter().zip(b.iter()).map(|(&a, &b)| [a, b]).collect()
}

fn curves(run: &Run) -> Vec<Curve> {
    let (table, mut curves) = (run.table("boundary"), Vec::<Curve>::new());
    let [numbers, frequency] = ["curve", "frequency"].map(|name| table.numbers(name).unwrap());
    for (row, ([a, b], kind)) in
        places(run, "boundary", 2).into_iter().zip(table.text("kind").unwrap()).enumerate()
    {
        assert_eq!(frequency[row] > 0.0, kind == Some("hopf"));
        if numbers[row] as usize == curves.len() {
            curves.push(Curve { kind: kind.unwrap().to_owned(), points: Vec::new() });
        }
        curves[numbers[row] as usize].points.push([a, b, frequency[row]]);
    }
    curves
}

/// These are all the curves, and there is no warning.
#[track_caller]
fn assert_curves(run: &Run, wanted: &[Wanted<'_>]) {
    let (found, said) = (curves(run), format!("{}{}", run.outcome.stdout, run.outcome.stderr));
    assert!(found.len() == wanted.len() && !said.contains("warning"), "{said}");
    for &(kind, miss, ends) in wanted {
        let is_it = |Curve { kind: own, points }: &Curve| {
            let [first, last] = [points[0], points[points.len() - 1]].map(|[a, b, _]| [a, b]);
            let is_near = |a: [f64; 2], b: [f64; 2]| (0..2).all(|k| (a[k] - b[k]).abs() < 1e-5);
            let [from, to] = ends.unwrap_or([first, first]);
            own == kind
                && points.len() >= 10
                && points.iter().all(|&point| miss(point).abs() < 1e-9)
                && (is_near(first, from) && is_near(last, to)
                    || is_near(first, to) && is_near(last, from))
        };
        assert!(found.iter().any(is_it), "no {kind} curve with the ends {ends:?} in:\n{said}");
    }
}

#[track_caller]
fn assert_regions(run: &Run, wanted: impl Fn(f64, f64) -> &'static str) {
    let table = run.table("regions");
    assert!(table.rows() > 300);
    for ([a, b], name) in places(run, "regions", 0).into_iter().zip(table.text("region").unwrap()) {
        assert_eq!(name, Some(wanted(a, b)), "at {a}, {b}");
    }
}

#[track_caller]
fn assert_landmark(run: &Run, name: &str, wanted: [f64; 2]) {
    let table = run.table("boundary");
    let row = table.text("point").unwrap().iter().position(|&own| own == Some(name)).expect(name);
    (0..2).for_each(|k| assert_close(name, places(run, "boundary", 2)[row][k], wanted[k], 1e-5));
}

#[test]
fn the_brusselator_oscillates_above_a_parabola() {
    let run = run_case("analyses/boundary_brusselator", 0);
    let miss = |[a, b, omega]: [f64; 3]| (b - 1.0 - a * a).hypot(omega - a);
    assert_curves(&run, &[("hopf", miss, Some([[0.5, 1.25], [2.0, 5.0]]))]);
    assert_regions(&run, |a, b| if b > 1.0 + a * a { "oscillating" } else { "steady state" });
    assert_close("onset", run.value("onset"), 3.25, 1e-9);
    assert!(run.value("lyapunov") < 0.0);
    assert_eq!(criticalities(&run), [Some("supercritical".to_owned())]);
    let figure = run.sandbox.read("out/figures/boundary_a_b.svg");
    assert!(
        ["oscillating", "steady state", "Hopf, supercritical"]
            .iter()
            .all(|name| figure.contains(name))
    );
}

#[test]
fn a_delay_gives_a_hyperbola_also_over_decades() {
    let case = run_case("analyses/boundary_hutchinson", 0);
    let miss = |[r, tau, omega]: [f64; 3]| (r * tau - PI / 2.0).hypot(omega / r - 1.0);
    assert_curves(&case, &[("hopf", miss, Some([[0.5, PI], [2.0, PI / 4.0]]))]);
    assert_close("onset", case.value("onset"), PI / 2.0, 1e-9);
    assert!(case.value("lyapunov_lag") < 0.0 && case.value("lyapunov_rate") < 0.0);
    assert_eq!(criticalities(&case), [Some("supercritical".to_owned())]);

    let wide = run(&study(&hutchinson(), ["r", "tau"], [[1e-4, 1.0], [1e-3, 10.0]]));
    let second = |[r, tau, _]: [f64; 3]| r * tau - 2.5 * PI;
    let ends = |product: f64| Some([[product / 10.0, 10.0], [1.0, product]]);
    assert_curves(&wide, &[("hopf", miss, ends(0.5 * PI)), ("hopf", second, ends(2.5 * PI))]);
    assert_regions(&wide, |r, tau| if r * tau > PI / 2.0 { "oscillating" } else { "steady state" });
}

#[test]
fn r0_cuts_the_plane_with_births_and_without() {
    let case = run_case("analyses/boundary_vaccination", 0);
    let miss = |[beta, coverage, _]: [f64; 3]| beta * (1.0 - coverage) - 0.21;
    assert_curves(&case, &[("transcritical", miss, Some([[0.21, 0.0], [1.0, 0.79]]))]);
    assert_regions(
        &case,
        |a, b| if miss([a, b, 0.0]) > 0.0 { "endemic" } else { "infection dies out" },
    );

    let flow = "beta*S*I/(S + I + R)";
    let equations = format!("S = -{flow}; I = {flow} - gamma*I; R = gamma*I");
    let closed = epidemic("beta = 1; gamma = 1", "S = 990; I = 10; R = 0", &equations);
    let run = run(&study(&closed, ["beta", "gamma"], [[0.0, 1.0], [0.1, 0.55]]));
    assert_curves(&run, &[("transcritical", |[a, b, _]| a - b, Some([[0.1, 0.1], [0.55, 0.55]]))]);
    assert_regions(&run, |a, b| if a > b { "outbreak" } else { "infection dies out" });
}

/// Endemic states solve 20β·I² − (19β − 2)·I − (β − 0.1 − r) = 0.
#[test]
fn the_fold_of_a_backward_bifurcation_ends_on_the_threshold() {
    let flow = "beta*S*I - 0.1*I - r*I/(1 + 20*I)";
    let model =
        epidemic("beta = 0.3; r = 0.4", "S = 0.9; I = 0.1", &format!("S = -({flow}); I = {flow}"));
    let run = run(&study(&model, ["beta", "r"], [[0.01, 0.8], [0.0, 0.4]]));
    let fold =
        |[beta, r, _]: [f64; 3]| (19.0 * beta - 2.0).powi(2) + 80.0 * beta * (beta - 0.1 - r);
    let junction = [2.0 / 19.0, 0.1 / 19.0];
    let threshold: Wanted<'_> =
        ("transcritical", |[beta, r, _]| beta - 0.1 - r, Some([[0.1, 0.0], [0.5, 0.4]]));
    assert_curves(&run, &[threshold, ("fold", fold, Some([junction, [2.0 / 9.0, 0.4]]))]);
    assert_regions(&run, |beta, r| match () {
        () if beta > 0.1 + r => "endemic",
        () if beta > junction[0] && fold([beta, r, 0.0]) > 0.0 => "bistable",
        () => "infection dies out",
    });
}

/// With a capacity c for treatment, the branch turns back on the corner at I = c/0.4 once that is the higher.
#[test]
fn a_fold_at_a_corner_is_followed() {
    let flow = "beta*S*I - 0.1*I - min(0.4*I, c)";
    let model =
        epidemic("beta = 0.3; c = 0.1", "S = 0.9; I = 0.1", &format!("S = -({flow}); I = {flow}"));
    let run = run(&study(&model, ["beta", "c"], [[0.05, 1.2], [0.01, 0.3]]));
    let folds: Vec<Curve> = curves(&run).into_iter().filter(|curve| curve.kind == "fold").collect();
    let on_corner = |[beta, c, _]: &[f64; 3]| (beta * (1.0 - c / 0.4) - 0.5).abs() < 1e-9;
    let is_smooth = |[beta, c, _]: &[f64; 3]| ((beta - 0.1).powi(2) - 4.0 * beta * c).abs() < 1e-9;
    assert!(folds.len() == 2 && !run.outcome.stderr.contains("warning"), "{}", run.outcome.stderr);
    assert!(folds.iter().any(|curve| curve.points.iter().all(on_corner)));
    assert!(folds.iter().any(|curve| curve.points.iter().all(is_smooth)));
    // The two meet at β = 0.9 and c = 8/45, beyond which the branch passes the corner without turning.
    assert!(folds.iter().flat_map(|curve| &curve.points).all(|point| point[0] < 0.9 + 1e-5));
}

#[test]
fn folds_pass_through_a_cusp_and_a_hopf_curve_ends_on_one() {
    let cubic = model("a = 1; b = 0.1", "x = 1", "x = b + a*x - x^3");
    let cusp = run(&study(&cubic, ["a", "b"], [[-1.0, 3.0], [-3.0, 2.5]]));
    let fold = |[a, b, _]: [f64; 3]| 4.0 * a.powi(3) - 27.0 * b * b;
    assert_curves(&cusp, &[("fold", fold, Some([[3.0, -2.0], [3.0, 2.0]]))]);
    assert_landmark(&cusp, "cusp", [0.0, 0.0]);
    assert_regions(&cusp, |a, b| if fold([a, b, 0.0]) > 0.0 { "bistable" } else { "steady state" });

    let takens = model("a = -0.5; b = -0.5", "x = -0.4; y = 0", "x = y; y = a + b*x + x^2 - x*y");
    let run = run(&study(&takens, ["a", "b"], [[-1.0, 1.0], [-1.5, 1.0]]));
    let hopf: Wanted<'_> =
        ("hopf", |[a, b, omega]| a.hypot(omega * omega + b), Some([[0.0, 0.0], [0.0, -1.5]]));
    assert_curves(
        &run,
        &[hopf, ("fold", |[a, b, _]| b * b - 4.0 * a, Some([[0.25, 1.0], [0.5625, -1.5]]))],
    );
    assert_landmark(&run, "bogdanov-takens", [0.0, 0.0]);
}

#[test]
fn mirror_images_share_their_curves() {
    let quintic = model("r = 1; c = 0.1", "x = 1", "x = r*x + c*x^3 - x^5");
    let run = run(&study(&quintic, ["r", "c"], [[-1.0, 1.0], [-1.0, 1.5]]));
    let pitchfork: Wanted<'_> = ("pitchfork", |[r, ..]| r, Some([[0.0, -1.0], [0.0, 1.5]]));
    assert_curves(
        &run,
        &[pitchfork, ("fold", |[r, c, _]| c * c + 4.0 * r, Some([[0.0, 0.0], [-0.5625, 1.5]]))],
    );
}

#[test]
fn islands_close_and_show_where_their_criticality_changes() {
    let growth = "(0.0025 - (a - 0.3)^2 - (b - 0.2)^2)";
    let equations = format!("x = {growth}*x - y + (a - 0.3)*x*(x^2 + y^2); y = x + {growth}*y");
    let ranges = [[-1.0, 1.0]; 2];
    let island =
        run(&study(&model("a = 0; b = 0", "x = 0; y = 0", &equations), ["a", "b"], ranges));
    let circle = |[a, b, _]: [f64; 3]| (a - 0.3).hypot(b - 0.2) - 0.05;
    let hopf = curves(&island).into_iter().find(|curve| curve.kind == "hopf").unwrap().points;
    assert!(
        hopf[0] == hopf[hopf.len() - 1] && hopf.iter().all(|&point| circle(point).abs() < 1e-9)
    );
    let table = island.table("boundary");
    let rows = places(&island, "boundary", 2).into_iter().zip(table.text("point").unwrap());
    let bautin: Vec<f64> =
        rows.filter(|(_, name)| *name == Some("bautin")).map(|([a, _], _)| a).collect();
    assert!(bautin.len() == 2 && bautin.iter().all(|a| (a - 0.3).abs() < 1e-8), "{bautin:?}");

    let symmetric = model("a = 0; b = 0", "x = 1", &format!("x = {growth}*x - x^3"));
    assert_curves(&run(&study(&symmetric, ["a", "b"], ranges)), &[("pitchfork", circle, None)]);
}

/// Rosenzweig and MacArthur's model, with its populations in units far from 1.
#[test]
fn the_units_of_the_states_change_nothing() {
    for draw in draws(5).take(2) {
        let [u, v] = [10f64.powf(20.0 * draw - 10.0), 10f64.powf(9.0 - 15.0 * draw)];
        let model = model(
            &format!("K = 3; m = 0.3; u = {u:e}; v = {v:e}"),
            "N = u; P = v",
            "N = N*(1 - N/u/K) - N*P/v/(1 + N/u); P = P*(N/(u + N) - m)",
        );
        let run = run(&study(&model, ["K", "m"], [[0.25, 9.0], [0.1, 0.95]]));
        let invasion = |[k, m, _]: [f64; 3]| k / (1.0 + k) - m;
        let hopf = |[k, m, _]: [f64; 3]| (k - 1.0) / (k + 1.0) - m;
        let ends = [[[0.25, 0.2], [9.0, 0.9]], [[11.0 / 9.0, 0.1], [9.0, 0.8]]].map(Some);
        assert_curves(&run, &[("transcritical", invasion, ends[0]), ("hopf", hopf, ends[1])]);
        assert_regions(&run, |k, m| match [invasion([k, m, 0.0]) > 0.0, hopf([k, m, 0.0]) > 0.0] {
            [false, _] => "P dies out",
            [true, false] => "steady state",
            [true, true] => "oscillating",
        });
    }
}

#[test]
fn a_change_that_no_curve_explains_earns_a_warning() {
    let switched = model("a = 0; b = 0", "x = 0", "x = if(a > b, 1, -1)*(x + 1 + a)");
    run(&study(&switched, ["a", "b"], [[0.0, 1.0], [0.1, 2.0]]))
        .warns("the regime changes near a = ");
}

#[test]
fn calibrated_values_are_held_and_the_bits_are_the_same_everywhere() {
    let sis = epidemic(
        "beta = 1; gamma = 0.1; mu = 0.1",
        "I = 0.1",
        "I = beta*I*(1 - I) - (gamma + mu)*I",
    );
    let text = study(&sis, ["gamma", "mu"], [[0.1, 1.0], [0.2, 1.0]])
        + "[calibrate]\nbeta = { range = [0.01, 5], so_that = 'R0 == 4' }";
    let first = run(&text);
    assert_curves(
        &first,
        &[("transcritical", |[a, b, _]| a + b - 0.8, Some([[0.1, 0.7], [0.6, 0.2]]))],
    );
    finish(
        first.sandbox.command("run study.toml --out other --threads 1").env("SWEEP_SIMD", "scalar"),
    )
    .expect(0, &[]);
    assert!(first.sandbox.tables("out") == first.sandbox.tables("other"));
}

#[test]
fn bad_requests_are_refused_by_check() {
    let model = model("a = 1; b = 1; unused = 1; kind = 1", "x = 1", "x = a - b*x*kind");
    for (parameters, ranges, words) in [
        ("['a']", "[[0, 1], [0, 1]]", "takes two parameters"),
        ("['a', 'a']", "[[0, 1], [0, 1]]", "two different parameters"),
        ("['a', 'x']", "[[0, 1], [0, 1]]", "`x`"),
        ("['a', 'unused']", "[[0, 1], [0, 1]]", "do not depend on `unused`"),
        ("['a', 'kind']", "[[0, 1], [0, 1]]", "a column `kind`"),
        ("['a', 'b']", "[[0, 1]]", "takes two ranges"),
        ("['a', 'b']", "[0, 1]", "a range has two ends"),
        ("['a', 'b']", "[[0, 1], [1, 1]]", "the smaller first"),
    ] {
        let text = format!("{model}[boundary]\nparameters = {parameters}\nranges = {ranges}");
        Sandbox::with_study(&text).sweep("check study.toml").expect(2, &[words, "study.toml:"]);
    }
}
