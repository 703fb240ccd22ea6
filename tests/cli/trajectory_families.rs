//! Families of problems with closed forms, each over seeded parameters that span decades, at the
//! default tolerances and on every method. `SWEEP_TEST_SAMPLES` raises the count.

use std::collections::BTreeSet;

use crate::support::*;

fn decades(name: &str, low: f64, high: f64) -> String {
    format!("{name} = {{ dist = 'loguniform', min = {low:e}, max = {high:e} }}\n")
}

struct Family {
    model: String,
    vary: String,
    end: f64,
    methods: &'static [&'static str],
}

fn family(model: String, vary: impl Into<String>, end: f64) -> Family {
    let methods = if model.contains("tau") { &["auto", "stiff"][..] } else { &METHODS };
    Family { model, vary: vary.into(), end, methods }
}

impl Family {
    fn stiff(self) -> Self {
        Self { methods: &["auto", "stiff"], ..self }
    }

    fn runs(&self, terms: &[&str]) -> impl Iterator<Item = (String, Run)> {
        let samples =
            std::env::var("SWEEP_TEST_SAMPLES").map_or(32, |count| count.parse().unwrap());
        let study = format!(
            "{}{}[time]\nend = {:?}\n{}",
            self.model,
            lhs(samples, &self.vary),
            self.end,
            outputs(terms.iter().copied())
        );
        self.methods.iter().map(move |method| {
            let study = format!("{study}[solver]\nmethod = '{method}'\naudit = false\n");
            (study.clone(), run(&study))
        })
    }

    /// Each term must equal its formula of the parameters. The formula `null` stands for none.
    #[track_caller]
    fn gives(&self, claims: &[(&str, &str)], tolerance: f64) {
        let column = |formula: &str| format!("({formula})");
        let formulas: Vec<String> =
            claims.iter().filter(|claim| claim.1 != "null").map(|claim| column(claim.1)).collect();
        let terms: BTreeSet<&str> =
            claims.iter().map(|claim| claim.0).chain(formulas.iter().map(String::as_str)).collect();
        for (study, run) in self.runs(&Vec::from_iter(terms)) {
            let (table, statuses) = (run.table("runs"), run.statuses());
            for (row, &(term, formula)) in
                (0..table.rows()).flat_map(|row| claims.iter().map(move |claim| (row, claim)))
            {
                let value = |name: &str| table.numbers(name).map_or(f64::NAN, |column| column[row]);
                let what = format!("{study}sample {row}, {}: {term}", statuses[row]);
                assert_eq!(statuses[row], "ok", "{what}");
                assert_close(&what, value(term), value(&column(formula)), tolerance);
            }
        }
    }
}

/// Pulses in `u`, which is 0 at their middle and counts their widths, each with its area in `u`.
const PULSES: [(&str, &str); 8] = [
    ("exp(-u^2)", "sqrt(pi)"),
    ("1e20*exp(-46 - u^2)", "1e20*exp(-46)*sqrt(pi)"),
    ("tanh(u + 1) - tanh(u - 1)", "4"),
    ("1/((1 + exp(-u))*(1 + exp(u)))", "1"),
    ("1/(1 + u^8)", "pi/4/sin(pi/8)"),
    ("1/(1 + u^2)^3", "3*pi/8"),
    ("(1 + u^2)^(-2.5)", "4/3"),
    ("max(0, 1 - u^2)^14", "2^29*87178291200^2/8841761993739701954543616000000"),
];

#[test]
fn a_pulse_of_any_phase_and_width_is_counted() {
    let vary = format!("c = [100, 900]\n{}", decades("w", 1e-6, 1.0));
    for (pulse, area) in PULSES {
        for clock in ["t", "x"] {
            // A state is known only to the tolerance, and cannot be seen to graze a narrower switch.
            let vary = if clock == "x" && pulse.starts_with("max") {
                vary.replace("1e-6", "1e-1")
            } else {
                vary.clone()
            };
            let model = model(
                "c = 500; w = 1",
                "x = 0; y = 1",
                &format!("x = 1; y = ({pulse})/(w*{area})"),
            ) + &table("model.define", &format!("u = ({clock} - c)/w"));
            family(model, &vary, 1000.0).gives(&[("final(y)", "2")], 1e-4);
        }
    }
}

#[test]
fn a_pulse_into_an_empty_state_is_found_in_few_steps() {
    let model = model("c = 500; w = 1", "y = 0", "y = exp(-((t - c)/w)^2)");
    let family = family(model, format!("c = [100, 900]\n{}", decades("w", 1e-3, 1.0)), 1000.0);
    family.gives(&[("final(y)", "w*sqrt(pi)"), ("peak_time(exp(-((t - c)/w)^2))", "c")], 1e-4);
    for (study, run) in family.runs(&["final(y)"]) {
        assert!(
            run.manifest()["steps"].as_u64().unwrap() < 10_000 * run.statuses().len() as u64,
            "{study}"
        );
    }
}

#[test]
fn a_high_power_rises_out_of_underflow_in_few_steps() {
    let model = model("n = 1; unit = 1", "x = 1; y = 0", "x = -x; y = unit*((1 - cos(t))/2)^n");
    let vary = decades("n", 500.0, 5e3) + &decades("unit", 1e-20, 1e20);
    let family = family(model, vary, std::f64::consts::TAU);
    family.gives(&[("final(y)", "2*unit*sqrt(pi/n)*(1 - 1/(8*n))")], 1e-4);
    for (study, run) in family.runs(&["final(y)"]) {
        let steps = run.manifest()["steps"].as_u64().unwrap();
        assert!(steps < 10_000 * run.statuses().len() as u64, "{study}{steps}");
    }
}

#[test]
fn a_logistic_curve_may_be_spelled_with_overflowing_terms() {
    let model = model("k = 1; c = 1", "y = 0", "y = exp(k*(t - c))/(1 + exp(k*(t - c)))");
    family(model, format!("c = [20, 80]\n{}", decades("k", 1.0, 1e3)), 100.0)
        .gives(&[("final(y)", "100 - c"), ("elasticity(final(y), c)", "-c/(100 - c)")], 1e-4);
}

#[test]
fn edges_of_mod_are_exact_in_a_state_too() {
    let model = model("p = 1", "x = 0; y = 0", "x = 1; y = 0 <= mod(x, p) < p");
    family(model, "p = [0.1, 0.7]", 10.0).gives(
        &[("final(y)", "10"), ("first_time(mod(x, p) < 0 or mod(x, p) >= p)", "null")],
        1e-9,
    );
}

#[test]
fn periodic_pulses_of_any_phase_and_sharpness_are_counted() {
    // The mean of ((1 + cos)/2)^n and that of exp(n·(cos − 1)), by their expansions in 1/n.
    let power = "(1 - 1/(8*n) + 1/(128*n^2))/sqrt(pi*n)";
    let exponential = "(1 + 1/(8*n) + 9/(128*n^2))/sqrt(2*pi*n)";
    let vary = format!("phase = [0, 6.28]\n{}", decades("n", 50.0, 1e8));
    for (pulse, mean) in [("((1 + wave)/2)^n", power), ("exp(n*(wave - 1))", exponential)] {
        for wave in ["cos(2*pi*t/365 + phase)", "a"] {
            let model = model(
                "n = 9; phase = 0",
                "a = cos(phase); b = sin(phase); y = 1",
                &format!("a = -2*pi/365*b; b = 2*pi/365*a; y = {pulse}/({mean})/1825"),
            ) + &table("model.define", &format!("wave = {wave}"));
            // A power of a state multiplies that state's error.
            let vary = if wave == "a" { vary.replace("1e8", "1e2") } else { vary.clone() };
            family(model, vary, 1825.0)
                .gives(&[("final(y)", "2")], if wave == "a" { 2e-3 } else { 1e-4 });
        }
    }
    let whole = model("phase = 0", "y = 1", "y = sin(t + phase)^40*2^40/137846528820/(100*pi)");
    family(whole, "phase = [0, 3.2]", 100.0 * std::f64::consts::PI)
        .gives(&[("final(y)", "2")], 1e-4);
}

#[test]
fn windows_made_of_powers_are_counted() {
    // A gamma density by Stirling's series, and a band between two Hill terms.
    let gamma = "y = (t/c)^n*exp(n - n*t/c)*sqrt(n/(2*pi))/c/(1 + 1/(12*n))";
    family(model("c = 1; n = 1", "y = 1", gamma), "c = [300, 600]\nn = [200, 500]", 1000.0)
        .gives(&[("final(y)", "2")], 1e-4);
    let band =
        model("c = 1; n = 1", "x = 1; y = 1", "x = x; y = n*x^n/(c^n + x^n)*c^n/(c^n + x^n)");
    family(band, "c = [3, 8]\nn = [20, 100]", 3.0).gives(&[("final(y)", "2")], 1e-4);
}

#[test]
fn a_pulse_is_not_lost_on_its_way_through_a_delay() {
    let model = model(
        "c = 1; w = 1; tau = 1",
        "x = 0; y = 1",
        "x = (exp(-((t - c)/w)^2)/(w*sqrt(pi)) - x)/w; y = x(t - tau)",
    );
    family(model, format!("c = [10, 100]\ntau = [200, 700]\n{}", decades("w", 1e-2, 1.0)), 1000.0)
        .gives(&[("final(y)", "2")], 1e-4);
}

#[test]
fn saturated_uptake_stops_when_nothing_is_left() {
    let vary = decades("K", 1e-18, 1e-2) + &decades("unit", 1e-20, 1e20);
    let direct = model(
        "K = 1; unit = 1",
        "S = 10*unit; P = 0",
        "S = -unit*S/(K*unit + S); P = unit*S/(K*unit + S)",
    );
    family(direct, &vary, 30.0).gives(&[("final(P)", "10*unit"), ("final(S)", "0")], 1e-5);
    let inverted = model("K = 1", "S = 10; P = 0", "S = -1/(1 + K/S); P = 1/(1 + K/S)");
    family(inverted, decades("K", 1e-9, 1e-2), 30.0)
        .stiff()
        .gives(&[("final(P)", "10"), ("first_time(S < 0)", "null")], 1e-5);
    let by_difference =
        model("K = 1; unit = 1", "P = 0", "P = unit*(10*unit - P)/(K*unit + 10*unit - P)");
    family(by_difference, vary.replace("1e-18", "1e-9"), 30.0)
        .stiff()
        .gives(&[("final(P)", "10*unit")], 1e-5);
    // The substrate runs out once in each period, and is back by its end if nothing notices.
    let refilled = model(
        "K = 1",
        "S = 0.1; P = 0",
        "S = 0.2*cos(t)^2 - 2*sin(t)^2*S/(K + S); P = 2*sin(t)^2*S/(K + S)",
    );
    family(refilled, decades("K", 1e-9, 1e-3), 20.0)
        .stiff()
        .gives(&[("first_time(S < -1e-15)", "null"), ("final(S + P)", "2.1 + sin(40)/20")], 1e-4);
}

#[test]
fn a_removable_singularity_is_passed() {
    // u/(1 − exp(−u)) − u/2 is even, and with its mirror image the rest sums to u.
    let gate = model("c = 1", "u = -c; y = 0", "u = 1; y = u/(1 - exp(-u)) - u/(exp(u) - 1)");
    family(gate, "c = [1, 3]", 10.0).gives(&[("final(y)", "50 - 10*c")], 1e-5);
    let cancelled = model("c = 1", "x = 0; y = 0", "x = 1; y = (x^2 - c^2)/(x - c)");
    family(cancelled, "c = [1, 3]", 10.0).gives(&[("final(y)", "50 + 10*c")], 1e-5);
}

#[test]
fn a_state_comes_back_from_any_depth() {
    let dip = model("a = 1; unit = 1", "I = unit", "I = -a*sin(t)*I");
    family(dip, format!("a = [10, 120]\n{}", decades("unit", 1e-20, 1e20)), std::f64::consts::TAU)
        .gives(
            &[
                ("trough(I)", "unit*exp(-2*a)"),
                ("final(I)", "unit"),
                ("elasticity(at(I, pi), a)", "-2*a"),
            ],
            1e-3,
        );
    // x = exp(r·t) solves it, down to 1e-100.
    let delayed = model("r = -1; tau = 1", "x = 1", "x = (r - 1)*x + exp(r*tau)*x(t - tau)")
        + &table("model.history", "x = exp(r*t)");
    family(delayed, "r = [-2.3, -0.5]\ntau = [0.1, 2]", 100.0)
        .gives(&[("final(x)", "exp(100*r)")], 1e-3);
}

#[test]
fn a_population_that_dies_out_keeps_its_shares() {
    // The infected share is logistic, whatever the death rate.
    let sis = model(
        "mu = 1",
        "S = 0.9; I = 0.1",
        "S = 0.1*I - 0.3*S*I/(S + I) - mu*S; I = 0.3*S*I/(S + I) - 0.1*I - mu*I",
    );
    let claims = [
        ("final(I/(S + I))", "2/3"),
        ("integral(I/(S + I))", "(200 + log(0.15))/0.3"),
        ("1 + final(S)", "1"),
    ];
    family(sis, "mu = [0.5, 2]", 1000.0).gives(&claims, 1e-4);
}

#[test]
fn a_chain_fills_from_zero_whenever_its_dose_comes() {
    let chain = |entry: fn(usize) -> String| (1..=12).map(entry).collect::<Vec<_>>().join("; ");
    let model = model(
        "k = 1; T = 1; dose = 1",
        &format!("x0 = 0; {}", chain(|i| format!("x{i} = 0"))),
        &format!("x0 = -k*x0; {}", chain(|i| format!("x{i} = k*(x{} - x{i})", i - 1))),
    ) + "[[model.events]]\nat = 'T'\nset = { x0 = 'dose' }\n";
    let vary = decades("k", 1.0, 1e3) + &decades("T", 1e-3, 900.0) + &decades("dose", 1e-20, 1e20);
    let claims = [
        ("at(x12, T + 0.01/k)", "dose*1e-24*exp(-0.01)/479001600"),
        ("peak(x12)", "dose*12^12*exp(-12)/479001600"),
        ("elasticity(at(x12, T + 3/k), dose)", "1"),
    ];
    family(model, vary, 1000.0).gives(&claims, 1e-4);
}

#[test]
fn a_dose_a_day_does_not_use_up_the_steps() {
    let model = model("k = 1", "gut = 0; taken = 0", "gut = -k*gut; taken = k*gut")
        + "[[model.events]]\nat = 0.5\nevery = 1\nset = { gut = 'gut + 1' }\n";
    family(model, decades("k", 1e3, 1e18), 40.0).gives(&[("final(taken)", "40")], 1e-4);
}

#[test]
fn states_that_are_all_rounding_do_not_stall() {
    let equations =
        "a = a*cos(t); b = b*cos(t); gap = a - 3*b - gap; next = gap - next; last = next - last";
    let model = model("unit = 1", "a = unit; b = unit/3; gap = 0; next = 0; last = 0", equations);
    let claims = [
        ("final(a)", "unit*exp(sin(300))"),
        ("1 + final(last)/unit", "1"),
        ("1 + elasticity(final(a/b), unit)", "1"),
    ];
    family(model, decades("unit", 1e-20, 1e20), 300.0).gives(&claims, 1e-3);
}

#[test]
fn a_root_drains_its_state_to_exactly_zero() {
    let tank = model(
        "p = 0.5; k = 1; unit = 1",
        "x = unit; out = 0",
        "x = -k*unit*(x/unit)^p; out = k*unit*(x/unit)^p",
    );
    let vary = format!("p = [0.05, 0.8]\nk = [1, 9]\n{}", decades("unit", 1e-20, 1e20));
    let claims = [
        ("final(x)", "0"),
        ("final(out)", "unit"),
        ("integral(x)", "unit/(k*(2 - p))"),
        ("first_time(x <= 0)", "1/(k*(1 - p))"),
        ("elasticity(integral(x), k)", "-1"),
        ("1 + elasticity(final(out), k)", "1"),
    ];
    family(tank.clone(), &vary, 10.0).gives(&claims, 1e-4);
    // The time of the end is a derivative over a slope, both of which vanish there.
    family(tank.clone(), &vary, 10.0).gives(&[("elasticity(first_time(x <= 0), k)", "-1")], 1e-3);
    let refilled = tank + "[[model.events]]\nat = 6\nevery = 6\nset = { x = 'unit' }\n";
    family(refilled, &vary, 29.9).gives(&[("final(out)", "5*unit")], 1e-4);
    let cascade = model(
        "k = 1",
        "x = 1; y = 0; out = 0",
        "x = -sqrt(x); y = sqrt(x) - k*sqrt(y); out = k*sqrt(y)",
    );
    family(cascade, decades("k", 0.3, 30.0), 20.0)
        .stiff()
        .gives(&[("final(out)", "1"), ("final(y)", "0")], 1e-5);
    let fed = model("p = 0.5", "x = 0; out = 0", "x = max(0, sin(t)) - 3*x^p; out = 3*x^p");
    family(fed, "p = [0.4, 0.9]", 6.0 * std::f64::consts::PI)
        .stiff()
        .gives(&[("final(x + out)", "6"), ("first_time(x < -1e-9)", "null")], 1e-5);
}

#[test]
fn a_root_of_a_difference_may_come_to_rest_at_zero() {
    let arc = model("k = 1", "x = 0", "x = k*sqrt(1 - x^2)");
    family(arc, "k = [1, 9]", 10.0).gives(
        &[("final(x)", "1"), ("at(x, 1/k)", "sin(1)"), ("1 + final(sqrt(1 - x^2))^2", "1")],
        1e-4,
    );
    let levelling = model("k = 1", "x = 3; y = 1", "x = -k*sqrt(x - y); y = k*sqrt(x - y)");
    family(levelling, "k = [1, 9]", 10.0).gives(&[("final(x)", "2"), ("final(y)", "2")], 1e-5);
}

#[test]
fn a_state_under_a_root_may_be_fed_by_rounding_at_first() {
    // In f64, 0.3 - 0.1 - 0.2 is below 0. With u = k*t^9/9, x is 0.3*(1 - exp(-u))^2.
    let feed = "a = -k*t^8*a; b = -k*t^8*b; x = 2*k*t^8*(0.3 - a - b - x); y = k*t^8*sqrt(x)";
    let (fed, u) = (model("k = 1", "a = 0.1; b = 0.2; x = 0; y = 0", feed), "k*1.5^9/9");
    let (x, y) = (format!("0.3*(1 - exp(-{u}))^2"), format!("sqrt(0.3)*({u} - 1 + exp(-{u}))"));
    family(fed, "k = [0.5, 2]", 1.5).gives(&[("final(x)", &x), ("final(y)", &y)], 1e-4);
}

#[test]
fn a_state_under_a_root_may_inherit_the_rounding_of_another() {
    // As above, and w follows x. With v = exp(-u), it is 0.3*(1 - v)^3.
    let feed = "a = -k*t^8*a; b = -k*t^8*b; x = 2*k*t^8*(0.3 - a - b - x); w = 3*k*t^8*(x - w); y = k*t^8*(w/0.3)^(2/3)";
    let (fed, u) = (model("k = 1", "a = 0.1; b = 0.2; x = 0; w = 0; y = 0", feed), "k*1.5^9/9");
    let y = format!("{u} - 1.5 + 2*exp(-{u}) - exp(-2*{u})/2");
    family(fed, "k = [0.5, 2]", 1.5).gives(&[("final(y)", &y)], 1e-4);
}

/// So fast an exchange makes the bound on the rounding of x larger than x itself.
#[test]
fn the_rounding_that_is_forgiven_pushes_no_state_out_of_its_domain() {
    let equations =
        "a = -a*t/1e30; b = -b*t/1e30; w = k*(a - b - w); x = k*(w - x); y = sqrt(1 - x)";
    let study = model("k = 1e6", "a = 1; b = 0.5; w = 0.5; x = 0.5; y = 0", equations);
    family(study, "k = [1e6, 2e6]", 100.0).stiff().gives(&[("final(y)", "100*sqrt(0.5)")], 1e-6);
}

#[test]
fn fractional_powers_start_from_zero_with_their_derivatives() {
    let powers = || model("n = 1; T = 1", "a = 0; b = 0; c = 0", "a = t > T; b = a^n; c = b^n");
    let (m, exact) = ("(n*(n + 1) + 1)", "(10 - T)^(n*(n + 1) + 1)/((n + 1)^n*(n*(n + 1) + 1))");
    let by_power = format!("n*((2*n + 1)*(log(10 - T) - 1/{m}) - log(n + 1) - n/(n + 1))");
    family(powers(), "n = [0.1, 4]\nT = [0, 8]", 10.0).gives(
        &[("final(c)", exact), ("100 + elasticity(final(c), n)", &format!("100 + {by_power}"))],
        1e-4,
    );
    family(powers(), "n = [1, 4]\nT = [0, 8]", 10.0)
        .gives(&[("elasticity(final(c), T)", &format!("-{m}*T/(10 - T)"))], 1e-4);
    // After the dose the integral is log(1 + (dose/K)^n)/n.
    let inverse = model("n = 1; K = 1; dose = 5", "x = 0; y = 1", "x = -x; y = 1/(1 + (K/x)^n)")
        + "[[model.events]]\nat = 1\nset = { x = 'dose' }\n";
    let claims = [
        ("final(y)", "1 + log(1 + (5/K)^n)/n"),
        ("elasticity(final(y) - 1, K)", "-n/((1 + (K/5)^n)*log(1 + (5/K)^n))"),
    ];
    family(inverse, "n = [0.5, 6]\nK = [1, 3]", 60.0).gives(&claims, 1e-4);
    let absent = model("K = 1; dose = 0", "x = dose; y = 0", "x = -x; y = 1/(1 + K/x)")
        + "[time]\nend = 40\n[local]";
    let run = assert_terms(&absent, &[("final(y)", 0.0)], 0.0);
    assert_close("the slope at no dose", run.local("final(y)", "dose", "derivative"), 1.0, 1e-6);
    // The infusion finds a state that has decayed by a hundred decades.
    let late = model("n = 1", "x = 1; y = 0", "x = if(t < 230, -x, 1); y = x^n");
    family(late, "n = [0.2, 0.9]", 231.0).gives(&[("final(y)", "1/n + 1/(n + 1)")], 1e-4);
}

#[test]
fn a_real_failure_stays_one() {
    for (initial, equations, status) in [
        ("x = 1; y = 0", "x = -k; y = x^1.5", "undefined"),
        ("x = 0; y = 0", "x = -k; y = sqrt(x)", "undefined"),
        ("x = 1e3; y = 0", "x = -k; y = sqrt(x - 999)", "undefined"),
        ("x = 1; y = 0", "x = -k; y = if(t > 0.01, min(log(x), 1), 0)", "undefined"),
        ("x = 0; y = 0", "x = 1; y = sqrt(0.9 + sin(k*t))", "undefined"),
        ("x = 1; y = 0", "x = k*x^1.5; y = 0", "blow_up"),
        ("x = 0; y = 0", "x = k*exp(x); y = 0", "blow_up"),
    ] {
        for (study, run) in
            family(model("k = 1", initial, equations), "k = [1, 3]", 10.0).runs(&["final(x + y)"])
        {
            assert!(
                run.statuses().iter().all(|found| found == status),
                "{study}{:?}",
                run.statuses()
            );
        }
    }
}

#[test]
fn edges_of_mod_are_exact_for_any_period_and_offset() {
    let equations =
        "a = phase < p; b = phase >= 0; c = p/2 <= phase < p; d = floor(4*phase/p); n = 0; m = 0";
    let model = model("p = 1; q = 0", "a = 0; b = 0; c = 0; d = 0; n = 0; m = 0", equations)
        + &table("model.define", "phase = mod(t + q*p, p)")
        + "[[model.events]]\nwhen = 'phase < p/2'\nset = { n = 'n + 1' }\n"
        + "[[model.events]]\nat = 'p'\nevery = 'p'\nset = { m = 'm + (phase < p/4)' }\n";
    let claims = [
        ("at(a, 30*p)", "30*p"),
        ("at(b, 30*p)", "30*p"),
        ("at(c, 30*p)", "15*p"),
        ("at(d, 30*p)", "45*p"),
        ("at(n, 30.2*p)", "30"),
        ("at(m, 30.2*p)", "30"),
        ("at(phase < p/2, 29*p)", "1"),
        ("first_time(phase >= p or phase < 0)", "null"),
        ("trough(0 <= phase < p)", "1"),
    ];
    family(model, format!("q = {{ values = [0, 3, 1000] }}\n{}", decades("p", 0.1, 0.7)), 22.0)
        .gives(&claims, 1e-9);
}

#[test]
fn a_branch_that_is_not_taken_may_have_no_value() {
    for (rate, area) in [
        ("if(x > 0, min(log(x), 0), 0)", "-1"),
        ("if(x > 0 and log(x) < 0, 1, 0)", "1"),
        ("if(x > 0, floor(sqrt(x)) < 1, 0)", "1"),
        ("if(x > 1, abs(1/x - 1), 0)", "3 - log(4)"),
        ("if(x > 0, x*log(x), 0)", "8*log(4) - 4"),
        ("if(x <= 0, 0, sin(x)^2/x^2 - (1 - cos(2*x))/(2*x^2) + 1)", "4"),
        ("if(x > 0, exp(-1/x)/x^2, 0)", "exp(-1/4)"),
    ] {
        for clock in ["t - c", "z"] {
            let model = model("c = 1", "z = -c; y = 1", &format!("z = 1; y = {rate}"))
                + &table("model.define", &format!("x = {clock}"));
            family(model, "c = [0.5, 1]", 5.0)
                .gives(&[("at(y, c + 4) + 1", &format!("2 + {area}"))], 1e-4);
        }
    }
    let empty = model(
        "c = 1",
        "S = 0; I = 0; y = 0",
        "S = t > c; I = 3*(t > c); y = if(S + I > 0, I/(S + I), 0)",
    );
    family(empty, "c = [0.5, 1]", 5.0).gives(&[("final(y)", "0.75*(5 - c)")], 1e-5);
}

#[test]
fn a_level_that_is_only_approached_is_not_crossed() {
    let vary = decades("k", 0.3, 30.0) + &decades("K", 1e-20, 1e20);
    let equations = "x = k*x*(1 - x/K); y = k*K*exp(-k*t); z = -k*z; w = x > K";
    let claims = [
        ("first_time(x >= K)", "null"),
        ("first_time(y > K)", "null"),
        ("first_time(z <= 0)", "null"),
        ("first_time(sin(k*t) > 1)", "null"),
        ("final(w)", "0"),
        ("peak_time(x - K)", "200"),
        ("first_time(x > 0.999*K)", "log(999*99)/k"),
    ];
    family(model("k = 1; K = 1", "x = K/100; y = 0; z = K; w = 0", equations), vary, 200.0)
        .gives(&claims, 1e-3);
}

#[test]
fn a_logistic_curve_by_itself_stays_below_its_capacity() {
    let logistic = model("k = 1; x0 = 1", "x = x0", "x = k*x*(1 - x/1000)");
    family(logistic, decades("k", 0.3, 10.0) + &decades("x0", 1e-3, 900.0), 200.0)
        .gives(&[("first_time(x > 1000)", "null"), ("peak_time(x)", "200")], 1e-9);
}

#[test]
fn a_shallow_crossing_is_still_one() {
    // The first few cases among billions, in an outbreak that dies out.
    let outbreak = model("N = 1", "S = N; I = 10", "S = -0.5*I*S/N; I = 0.5*I*S/N - I");
    family(outbreak, decades("N", 1e7, 1e10), 50.0)
        .gives(&[("first_time(N - S > 5)", "2*log(2)")], 1e-4);
    let brief = model("w = 1; phase = 0", "y = 0", "y = cos(t + phase) > cos(w)");
    family(
        brief,
        format!("phase = [1, 5]\n{}", decades("w", 1e-4, 0.5)),
        6.0 * std::f64::consts::PI,
    )
    .gives(&[("final(y)", "6*w")], 1e-3);
}

#[test]
fn a_plateau_that_a_switch_ends_peaks_there() {
    let model =
        model("k = 1; T = 1", "x = 0; y = 0", "x = if(t < T, k*(1 - x), -x); y = k*(1 - y)");
    family(model, "k = [1, 5]\nT = [40, 90]", 100.0)
        .gives(&[("peak_time(x)", "T"), ("peak_time(y)", "100")], 1e-9);
}

#[test]
fn equality_works_on_whatever_changes_in_steps() {
    let counter = model("p = 1; tau = 1", "n = 0; hit = 0", "n = 0; hit = 0")
        + "[[model.events]]\nat = 'p'\nevery = 'p'\nset = { n = 'n + 1' }\n[[model.events]]\nwhen = '2*n == 6'\nset = { hit = 't' }\n";
    let claims = [
        ("final(hit)", "3*p"),
        ("first_time(n != 0)", "p"),
        ("first_time(n(t - tau) == 2)", "2*p + 1"),
        ("first_time(floor(t) == n + 1)", "1"),
    ];
    family(counter, "p = [1.1, 2]", 10.0).gives(&claims, 1e-12);
}
