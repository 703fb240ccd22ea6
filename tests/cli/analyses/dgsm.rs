//! `[dgsm]`.

use std::f64::consts::PI;

use super::*;

const NU: (&str, &str) = ("dgsm", "nu");
const BOUND: (&str, &str) = ("dgsm", "st_bound");
const SOBOL: &str = "method = 'sobol'; samples = 1024";

fn analysed(sampling: &str, vary: &str, outputs: &str) -> Run {
    run(&(function("a b", sampling, vary, outputs) + "[dgsm]"))
}

fn nulls(run: &Run, output: &str, parameters: &str) -> Vec<bool> {
    indices(run, BOUND, output, parameters).into_iter().map(f64::is_nan).collect()
}

#[test]
fn ishigami_s_function_has_its_known_bounds() {
    let run = crate::cases::assert_case("analyses/dgsm_ishigami", 2);
    assert!(!run.outcome.stderr.contains("warning"), "{}", run.outcome.stderr);
}

#[test]
fn each_distribution_has_its_poincare_constant() {
    let truncated_exponential = 1.0 / (0.25 + PI * PI / 9.0);
    let cases = [
        ("[2, 5]", 9.0 / (PI * PI)),
        ("{ dist = 'normal', mean = 1, sd = 2 }", 4.0),
        // The Hermite polynomial x³ − 3x is flat at ±1, and x² − 1 at 0; their eigenvalues are 3 and 2.
        ("{ dist = 'normal', mean = 0, sd = 1, min = -1, max = 1 }", 1.0 / 3.0),
        ("{ dist = 'normal', mean = 7, sd = 1, min = 7 }", 0.5),
        // One over the square of the first zero of J₀, on a half-width of 1.
        ("{ dist = 'triangular', min = 0, mode = 1, max = 2 }", 2.404_825_557_7f64.powi(-2)),
        ("{ dist = 'beta', shape1 = 1, shape2 = 1 }", 1.0 / (PI * PI)),
        // The density 2x: the first zero of J₁.
        ("{ dist = 'beta', shape1 = 2, shape2 = 1 }", 3.831_705_970_2f64.powi(-2)),
        ("{ dist = 'weibull', shape = 1, scale = 3 }", 36.0),
        ("{ dist = 'gamma', shape = 1, scale = 1, max = 3 }", truncated_exponential),
        // (x − k − 1)·exp(x/(k + 1)) is an eigenfunction, with the eigenvalue k/(k + 1)².
        ("{ dist = 'gamma', shape = 4, scale = 1e-6 }", 6.25e-12),
        ("{ dist = 'gamma', shape = 0.5, scale = 1 }", 4.0),
        ("{ dist = 'lognormal', mean = 1, sd = 1 }", f64::NAN),
        ("{ dist = 'weibull', shape = 0.7, scale = 1 }", f64::NAN),
        ("{ dist = 'integer', min = 1, max = 9 }", f64::NAN),
        ("{ values = [1, 2] }", f64::NAN),
    ];
    let names: Vec<String> = (0..cases.len()).map(|k| format!("x{k}")).collect();
    let vary: String =
        names.iter().zip(cases).map(|(x, (entry, _))| format!("{x} = {entry}\n")).collect();
    let outputs: String = names.iter().map(|x| format!("y{x} = {x};")).collect();
    let run = run(&(function(&names.join(" "), SOBOL, &vary, &outputs) + "[dgsm]"));
    let spreads = run.table("summary").numbers("sd").unwrap().into_owned();
    for ((x, (entry, wanted)), sd) in names.iter().zip(cases).zip(spreads) {
        let found = indices(&run, BOUND, &format!("y{x}"), x)[0] * sd * sd;
        let is_right = (1.0 - 1e-9..1.01).contains(&(found / wanted));
        assert!(is_right || found.is_nan() && wanted.is_nan(), "{entry}: {found}, not {wanted}");
        assert_within(&indices(&run, NU, &format!("y{x}"), x), &[1.0], 1e-12);
    }
    ["no Poincaré constant", "discrete values"].into_iter().for_each(|words| run.warns(words));
}

#[test]
fn a_jump_costs_its_input_the_bound_and_a_kink_does_not() {
    let jumping = [
        "if(a > 0.3, 1, 0)",
        "0.02*sign(a - 0.6) + sin(9*a)",
        "floor(50000*a)/50000",
        "mod(a, 0.3)",
        "if(0.5 < a < 0.505, 1, 0)",
        "if(a > 0.9995, 9, 0)",
    ];
    let continuous = [
        "abs(a - 0.3)",
        "max(a, b)",
        "if(a > 0.5, a^2, 0.25)",
        "tanh(300*(a - 0.4))",
        "sin(200*a)",
        "if(a > 2, 5, a)",
    ];
    let formulas = || jumping.iter().chain(&continuous).enumerate();
    let outputs: String = formulas().map(|(k, formula)| format!("y{k} = b + {formula};")).collect();
    let run = analysed(SOBOL, "", &(outputs + "corner = if(a > 0.95 and b > 0.95, 1, 0) + a + b"));
    for (k, formula) in formulas() {
        assert_eq!(nulls(&run, &format!("y{k}"), "a b"), [k < jumping.len(), false], "{formula}");
    }
    assert_eq!(nulls(&run, "corner", "a b"), [true, true]);
    run.warns("which jumps there");
}

#[test]
fn jumps_of_trajectories_and_equilibria_are_found_whatever_their_cause() {
    let study = model(
        "when = 1; k = 1; start = 1; idle = 1",
        "x = 1; z = start; w = 0",
        "x = -k*x; z = z*(1 - z)*(z - 0.5); w = if(t > when, 1, 0)",
    ) + "[[model.events]]\nat = ['when']\nset = { x = 'x + 1' }\n[time]\nend = 3\n"
        + &lhs(300, "when = [0.5, 1.5]\nk = [0.5, 1]\nstart = [0.1, 0.9]")
        + &table(
            "outputs",
            "during = at(x, 1); after = final(x); switched = final(w); count = crossings(x < 0.5)",
        )
        + "[dgsm]";
    let found = run(&study);
    assert_eq!(nulls(&found, "during", "when k start"), [true, false, false]);
    assert_eq!(nulls(&found, "after", "when k start"), [false; 3]);
    assert_eq!(nulls(&found, "count", "when k start"), [true, true, false]);
    assert_within(&indices(&found, NU, "switched", "when k start"), &[1.0, 0.0, 0.0], 1e-6);
    let bistable = model("level = 0.5; top = 1", "z = 0.5", "z = z*(top - z)*(z - level)")
        + &lhs(200, "level = [0.2, 0.8]\ntop = [1, 2]")
        + "[outputs]\nrest = 'equilibrium(z)'\n[dgsm]";
    assert_eq!(nulls(&run(&bistable), "rest", "level top"), [true, false]);
}

#[test]
fn derivatives_pass_through_delays_stiffness_series_and_calibration() {
    let sampling =
        |vary: &str| format!("[sampling]\nmethod = 'sobol'\nsamples = 256\n[vary]\n{vary}\n");
    // Up to t = 2τ, x = 1 − k·t + k²(t − τ)²/2, so ∂x/∂τ = −k²(t − τ) after τ.
    let delayed = model("k = 1; tau = 1", "x = 1", "x = -k*x(t - tau)")
        + &sampling("tau = [1, 2]")
        + "[time]\nend = 2\npoints = 3\n[outputs]\ny = 'series(x)'\n";
    let found = run(&format!("{delayed}[dgsm]"));
    assert_within(&found.entries("dgsm", "y", "tau", "nu"), &[0.0, 0.0, 1.0 / 3.0], 1e-3);
    assert_within(&found.entries("dgsm", "y", "tau", "st_bound")[2..], &[15.0 / (PI * PI)], 0.02);
    assert_reproducible(&delayed, "[dgsm]");
    // x follows a·exp(−t) at once.
    let stiff = model("a = 1; fast = 1e7", "x = 0; u = a", "x = fast*(u - x); u = -u")
        + &sampling("a = [1, 2]\nfast = [1e7, 1e8]")
        + "[time]\nend = 1\n[outputs]\ny = 'final(x)'\n[dgsm]";
    assert_within(&indices(&run(&stiff), BOUND, "y", "a fast"), &[12.0 / (PI * PI), 0.0], 0.01);
    // k = log(a), and x(2) = 1/a, whose squared slope has the mean (1/8 − 1/64)/6.
    let calibrated = model("a = 3; k = 1", "x = a", "x = -k*x")
        + &sampling("a = [2, 4]")
        + "[calibrate]\nk = { range = [0.1, 4], so_that = 'at(x, 1) == 1' }\n"
        + "[time]\nend = 2\n[outputs]\ny = 'final(x)'\n[dgsm]";
    let found = run(&calibrated);
    assert_within(&indices(&found, NU, "y", "a"), &[7.0 / 384.0], 1e-4);
    assert_eq!(nulls(&found, "y", "a"), [false]);
}

#[test]
fn no_bound_is_given_where_its_premises_fail() {
    let run = analysed(SOBOL, "", "part = if(sqrt(a - 0.5) < 9, b, 0); flat = 2; whole = a");
    assert_within(&indices(&run, NU, "part", "b"), &[1.0], 1e-12);
    assert_eq!(indices(&run, ("dgsm", "n"), "part", "b"), [512.0]);
    for (output, is_null) in [("part", true), ("flat", true), ("whole", false)] {
        assert_eq!(nulls(&run, output, "a b"), [is_null; 2]);
    }
    let kept = analysed("samples = 500; keep = 'a > b'", "", "y = a");
    kept.warns("`keep` makes the inputs depend");
    assert_eq!(nulls(&kept, "y", "a b"), [true; 2]);
    let front = analysed("samples = 100", "", "y = tanh(1e6*(a - 0.4))");
    front.warns("account for too little of its variance");
    assert_eq!(nulls(&front, "y", "a"), [true]);
    for (sampling, vary, words) in [
        (
            "samples = 99",
            "[[correlation]]\nbetween = ['a', 'b']\nrank = 0.2",
            "`a` and `b` are correlated",
        ),
        ("method = 'grid'; points = 9", "", "drawn from the inputs' distributions"),
    ] {
        Sandbox::with_study(&(function("a b", sampling, vary, "y = a") + "[dgsm]"))
            .sweep("check study.toml")
            .expect(2, &[words]);
    }
}

#[test]
fn some_rows_of_any_random_design_serve() {
    for method in ["lhs", "saltelli", "efast"] {
        let sampling = format!("method = '{method}'; samples = 3000");
        let run = run(&(function("a b", &sampling, "", "y = a*b") + "[dgsm]\nsamples = 2000"));
        assert_within(&indices(&run, NU, "y", "a b"), &[1.0 / 3.0; 2], 0.025);
        assert_eq!(indices(&run, ("dgsm", "n"), "y", "a"), [2000.0]);
    }
}
