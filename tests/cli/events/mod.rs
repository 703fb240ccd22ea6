//! Schedules and delayed events.

mod derivatives;
mod windows;

use std::f64::consts::{E, LN_2, PI};

use crate::support::*;

const NULL: f64 = f64::NAN;

/// A term, and its closed form in the parameters.
type Exact<const N: usize> = (&'static str, fn([f64; N]) -> f64);

/// Events, one to a line, with `;` between the keys.
fn events(lines: &str) -> String {
    let event = |line: &str| format!("[[model.events]]\n{}\n", line.replace(';', "\n"));
    lines.lines().map(event).collect()
}

fn methods_for(model: &str) -> impl Iterator<Item = &'static str> {
    METHODS.into_iter().skip(usize::from(model.contains("(t - ")))
}

#[track_caller]
fn on_every_method(model: &str, end: f64, wanted: &[(&str, f64)]) {
    for method in methods_for(model) {
        assert_terms(&format!("{model}{}", solver(method, 1e-9, end)), wanted, 1e-7);
    }
}

/// Checks terms against a closed form in the parameters, and both kinds of derivative against its differences.
#[track_caller]
fn with_derivatives<const N: usize>(
    parameters: [(&str, f64); N],
    rest: &str,
    end: f64,
    terms: &[Exact<N>],
) {
    let given: Vec<String> =
        parameters.iter().map(|(name, value)| format!("{name} = {value}")).collect();
    let values = parameters.map(|(_, value)| value);
    let elasticity = |term: &str, name: &str| format!("elasticity({term}, {name})");
    let mut all: Vec<String> = terms.iter().map(|(term, _)| (*term).to_owned()).collect();
    let local = format!("[local]\noutputs = {all:?}\n");
    all.extend(
        terms.iter().flat_map(|(term, _)| parameters.map(|(name, _)| elasticity(term, name))),
    );
    let study = table("model.parameters", &given.join(";"))
        + rest
        + &local
        + &outputs(all.iter().map(String::as_str));
    for method in methods_for(rest) {
        let run = run(&format!("{study}{}", solver(method, 1e-10, end)));
        for &(term, exact) in terms {
            assert_close(&format!("{term} by {method}"), run.value(term), exact(values), 1e-7);
            for (index, (name, value)) in parameters.into_iter().enumerate() {
                let [below, above] = [-1e-5, 1e-5].map(|share| {
                    exact(std::array::from_fn(|k| {
                        values[k] + f64::from(k == index) * share * value
                    }))
                });
                let wanted = (above - below) / (2e-5 * exact(values));
                let by_local = run.local(term, name, "derivative") * value / exact(values);
                for found in [run.value(&elasticity(term, name)), by_local] {
                    let close = (found - wanted).abs() < 1e-6 * wanted.abs().max(1.0);
                    assert!(close, "{term} in {name} by {method}: {found}, not {wanted}");
                }
            }
        }
    }
}

fn system(initial: &str, equations: &str, lines: &str) -> String {
    table("model.initial", initial) + &table("model.equations", equations) + &events(lines)
}

/// What is left at `time` of unit doses that decay at the rate `k`.
fn left(doses: impl IntoIterator<Item = f64>, k: f64, time: f64) -> f64 {
    doses.into_iter().filter(|&at| at <= time).map(|at| (-k * (time - at)).exp()).sum()
}

#[test]
fn schedules_end_with_their_count_or_on_their_last_time() {
    for (schedule, times) in [
        ("at = [3, 1, 1, -1, 99]", vec![1.0, 1.0, 3.0]),
        ("at = [0, 0.5]; every = 2; count = 2", vec![0.0, 0.5, 2.0, 2.5]),
        ("at = -3; every = 2; count = 4", vec![1.0, 3.0]),
        ("at = 1; every = 1; count = 0", vec![]),
        ("at = 0; every = 0.1; count = '0.3/0.1'", vec![0.0, 0.1, 0.2]),
        ("at = 0; every = 0.1; until = 0.3", vec![0.0, 0.1, 0.2, 0.3]),
        ("at = [1, 4]; every = 1; until = 2.999", vec![1.0, 2.0]),
        ("at = 1; every = 2; until = 50", vec![1.0, 3.0, 5.0]),
    ] {
        let model = system(
            "x = 0; n = 0",
            "x = -x; n = 0",
            &format!("{schedule}; set = {{ x = 'x + 1', n = 'n + 1' }}"),
        );
        on_every_method(
            &model,
            5.0,
            &[("final(n)", times.len() as f64), ("final(x)", left(times, 1.0, 5.0))],
        );
    }
}

#[test]
fn each_sample_follows_its_own_schedule_and_delays() {
    let listed: Vec<f64> = draws(5).take(300).map(|draw| 10.0 * draw).collect();
    let lines = format!(
        "at = {listed:?}; set = {{ x = 'x + 1' }}
         at = [0.25, 'first']; every = 'period'; until = 8; set = {{ y = 'y + 1' }}
         when = 'mod(t, period) > period/2'; delay = 'wait'; values_from = 'trigger'; set = {{ z = 't' }}"
    );
    let study = table("model.parameters", "first = 1; period = 1; wait = 1")
        + &system("x = 0; y = 0; z = 0", "x = -x; y = -y; z = 0", &lines)
        + &lhs(70, "first = [0, 3]\nperiod = [0.1, 2]\nwait = [0, 6]")
        + &outputs([
            "final(x)",
            "final(y)",
            "final(z)",
            "integral(y, first, 9)",
            "peak(y, first, 9)",
        ]);
    for method in METHODS {
        let run = run(&format!("{study}{}", solver(method, 1e-9, 10.0)));
        let column = |name| run.column(name).into_iter();
        for (row, ((first, period), wait)) in
            column("first").zip(column("period")).zip(column("wait")).enumerate()
        {
            let series = |from: f64| (0..).map(move |k| from + f64::from(k) * period);
            let doses: Vec<f64> = [0.25, first]
                .into_iter()
                .flat_map(|from| series(from).take_while(|&at| at <= 8.0))
                .collect();
            let y = |time| left(doses.clone(), 1.0, time);
            let later = || doses.iter().copied().filter(|&at| at > first);
            for (term, wanted) in [
                ("final(x)", left(listed.clone(), 1.0, 10.0)),
                ("final(y)", y(10.0)),
                (
                    "final(z)",
                    series(period / 2.0).take_while(|at| at + wait <= 10.0).last().unwrap(),
                ),
                ("integral(y, first, 9)", y(first) + later().count() as f64 - y(9.0)),
                ("peak(y, first, 9)", later().map(y).fold(y(first), f64::max)),
            ] {
                assert_close(
                    &format!("{term} in row {row} by {method}"),
                    run.column(term)[row],
                    wanted,
                    1e-7,
                );
            }
        }
    }
}

#[test]
fn every_trigger_fires_unless_it_must_persist_and_has_lapsed() {
    for (keys, fired) in [
        ("delay = 3.2", 7.0),
        ("delay = 0.2; persistent = false", 10.0),
        ("delay = 0.7; persistent = false", 0.0),
        ("delay = 'if(t < 5, 100, 0)'", 5.0),
    ] {
        let line = format!("when = 'mod(t, 1) > 0.4'; {keys}; set = {{ n = 'n + 1' }}");
        on_every_method(&system("n = 0", "n = 0", &line), 10.0, &[("final(n)", fired)]);
    }
}

#[test]
fn simultaneous_events_go_by_priority_and_see_one_another() {
    // Each appends its digit to x.
    let digit = |d: u32, keys: &str| format!("{keys}; set = {{ x = '10*x + {d}' }}");
    let now = |keys: &str| format!("when = 't >= 1'; {keys}");
    for (keys, wanted) in [
        ([now(""), now(""), now("")], 123.0),
        ([now("priority = 1"), now("priority = 3"), now("priority = 2")], 231.0),
        ([now(""), now("priority = -1"), now("priority = -1")], 231.0),
        ([now("priority = 1"), now("priority = 'x'"), now("priority = 2")], 321.0),
        ([now("priority = 0"), now("priority = 2"), "when = 'x > 1'; priority = 1".into()], 231.0),
        (["when = 'x > 1'".into(), now(""), now("")], 231.0),
        ([now(""), "when = 't >= 1 and x < 1'; persistent = false".into(), now("")], 13.0),
        ([now(""), now(""), "when = 'x == 1'".into()], 123.0),
        ([now(""), now(""), now("values_from = 'trigger'")], 3.0),
        (
            [
                now("priority = 1"),
                "when = 't >= 0.3'; delay = 0.7; priority = 2".into(),
                now("priority = 3"),
            ],
            321.0,
        ),
        (["when = 't > 1'".into(), "at = 1".into(), now("")], 312.0),
    ] {
        let lines: Vec<String> = (1..).zip(&keys).map(|(d, keys)| digit(d, keys)).collect();
        on_every_method(&system("x = 0", "x = 0", &lines.join("\n")), 2.0, &[("final(x)", wanted)]);
    }
}

#[test]
fn conditions_on_time_hold_exactly_where_they_say() {
    // The firings seen at the start, and all of them.
    for (keys, at_first, fired) in [
        ("when = 't >= 0'", 0.0, 0.0),
        ("when = 't >= 0'; at_start = true", 1.0, 1.0),
        ("when = 't > 0'", 0.0, 1.0),
        ("when = 't > 0'; at_start = true", 0.0, 1.0),
        ("when = 't == 0'; at_start = true", 1.0, 1.0),
        ("when = 't >= 3'", 0.0, 1.0),
        ("when = 't > 3'", 0.0, 0.0),
        ("when = 't == 3'", 0.0, 1.0),
        ("when = 't == 0.7 or 3*t == 4'", 0.0, 2.0),
        ("when = 't != 1'", 0.0, 1.0),
        ("when = 'mod(t, 0.1) == 0'", 0.0, 30.0),
        ("when = 'mod(t, 1) == 0.3'", 0.0, 3.0),
        ("when = 't + floor(-t) == 0'", 0.0, 3.0),
        ("when = 't == 0.1*(n + 1)'", 0.0, 30.0),
        ("when = 't >= 0.001*(n + 1)'; delay = 0", 0.0, 3000.0),
        ("when = 't >= 1'; delay = 2", 0.0, 1.0),
    ] {
        let model = system("n = 0", "n = 0", &format!("{keys}; set = {{ n = 'n + 1' }}"));
        on_every_method(&model, 3.0, &[("at(n, 0)", at_first), ("final(n)", fired)]);
    }
}

#[test]
fn a_long_cascade_ends_and_an_endless_one_is_chatter() {
    let cascade = |most: f64| {
        let lines = format!(
            "when = 't >= 1 and turn == 0 and n < {most:e}'; set = {{ turn = 1, n = 'n + 1' }}
             when = 'turn == 1'; set = {{ turn = 0 }}\nwhen = 'n > 5'; set = {{}}"
        );
        system("n = 0; turn = 0", "n = 0; turn = 0", &lines)
    };
    on_every_method(&cascade(2000.0), 2.0, &[("final(n)", 2000.0)]);
    let endless = run(&(cascade(1e300) + &solver("auto", 1e-6, 2.0) + &outputs(["final(n)"])));
    assert_eq!(endless.statuses(), ["chatter"]);
}

#[test]
fn no_ball_falls_through_its_floor() {
    let study = table("model.parameters", "e = 0.5")
        + &system("h = 1; v = 0", "h = v; v = -2", "when = 'h < 0'; set = { v = '-e*v' }")
        + &lhs(60, "e = [0.01, 0.9]")
        + &outputs(["final(h)"]);
    for method in METHODS {
        let run = run(&format!("{study}[solver]\nmethod = '{method}'\n[time]\nend = 30\n"));
        assert_eq!(run.statuses(), ["chatter"; 60], "{method}");
    }
}

/// The headers of these studies say where the values come from.
#[test]
fn a_dosing_schedule_and_later_waves_give_the_known_values() {
    let doses = [
        ("doses", 16.0),
        ("day_22", 20.783999),
        ("left", 1.4291947),
        ("parasites", 0.0027091228),
        ("days_on_third", 4.0),
        ("weekdays", 36.0),
    ];
    let waves = [
        ("second_wave", 45.407764),
        ("second_wave_day", 267.07969),
        ("lull", 0.089823499),
        ("lull_day", 139.12748),
        ("on_the_way_down", 59.133608),
        ("sick_days", 4176.6259),
        ("second_year", 11.698977),
        ("waves", 4.0),
        ("all_clear", 665.81703),
        ("never", NULL),
        ("none", 0.0),
    ];
    for (case, wanted) in [("dose_schedule", &doses[..]), ("later_waves", &waves)] {
        let path = repository(&format!("tests/cases/language/{case}.toml"));
        let study = std::fs::read_to_string(path).unwrap();
        for method in METHODS {
            let run = run(&format!("{study}\n[solver]\nmethod = '{method}'\n"));
            assert_eq!(run.statuses(), ["ok"], "{case} by {method}");
            for &(column, value) in wanted {
                assert_close(&format!("{column} by {method}"), run.value(column), value, 1e-4);
            }
        }
    }
}

#[test]
fn mistakes_in_events_and_windows_are_refused() {
    for (line, term, words) in [
        ("at = []; set = { x = 'x' }", "final(x)", "no time is listed"),
        ("at = [1, 'x']; set = { x = 'x' }", "final(x)", "cannot depend on a state"),
        ("at = 1; count = 2; set = { x = 'x' }", "final(x)", "`count` goes only with `every`"),
        ("at = 1; every = 1; count = 2.5; set = { x = 'x' }", "final(x)", "whole number"),
        ("at = 1; every = 1; count = 2; until = 3; set = { x = 'x' }", "final(x)", "keep one"),
        ("at = 1; delay = 2; set = { x = 'x' }", "final(x)", "`delay` goes only with `when`"),
        ("when = 'x > 1'; delay = -1; set = { x = 'x' }", "final(x)", "`delay` is -1"),
        ("when = 'x > 1'; values_from = 'triger'; set = { x = 'x' }", "final(x)", "`trigger`"),
        ("when = 'sin(t) == 1'; set = { x = 'x' }", "final(x)", "single instant"),
        ("when = 't == x'; set = { x = 'x' }", "final(x)", "exact value"),
        ("at = 1; every = 'a'; set = { a = 2 }", "final(x)", "an event sets `a`"),
        ("at = 1; set = { lag = 2 }", "final(x)", "a lag cannot depend on `lag`"),
        ("", "peak(x, 2, 1)", "ends before it starts"),
        ("", "mean(x, 1, 9)", "outside the run"),
        ("", "peak(x, 1)", "`peak(x, from, to)`"),
        ("", "trough(x, peak_time(x), 3)", "only after the run"),
    ] {
        let study = table("model.parameters", "a = 1; lag = 1")
            + &system("x = 1", "x = -a*x(t - lag)", line)
            + &solver("auto", 1e-6, 5.0)
            + &outputs([term]);
        Sandbox::with_study(&study)
            .sweep("run study.toml")
            .expect(2, &[words, "study.toml:", "help:"]);
    }
}

#[test]
fn check_describes_every_key() {
    let lines = "at = [1, 2, 3, 4, 5, 6, 7, 8, 9]; set = { x = 0 }
                 at = [0, 1]; every = 7; count = 4; set = { a = 'a/2' }
                 at = 0; every = 7; until = 30; set = { x = 0 }
                 when = 'x > 1'; delay = 2; priority = 'a'; persistent = false; at_start = true; values_from = 'trigger'; set = { x = 0 }";
    let study = table("model.parameters", "a = 1")
        + &system("x = 1", "x = -a*x", lines)
        + &solver("auto", 1e-6, 5.0)
        + &outputs(["final(x)"]);
    Sandbox::with_study(&study).sweep("check study.toml").expect(
        0,
        &[
            "at 1, 2, 3, …, 9 (9 times):",
            "at 0, 1, every 7, 4 times each:",
            "a ← a/2",
            "every 7 until 30:",
            "when x > 1, also at the start, after a delay of 2, unless it has lapsed, with priority a, with values from the trigger:",
        ],
    );
}

#[test]
fn the_time_of_a_peak_has_a_derivative_in_a_delay_equation() {
    // x is sin(w·t), also in its history, so y peaks as x(t - lag) falls through 0.
    let rest = table("model.history", "x = sin(w*t)")
        + &system("x = 0; y = 0", "x = w*cos(w*t); y = x(t - lag)", "");
    let terms: [Exact<2>; 1] = [("peak_time(y, 1, 6)", |[w, lag]| PI / w + lag)];
    with_derivatives([("w", 1.1), ("lag", 0.7)], &rest, 20.0, &terms);
}

#[test]
fn a_negative_parameter_that_events_set_can_cancel_a_term() {
    let model = table("model.parameters", "a = -1")
        + &system(
            "x = 0; u = 1; v = 1",
            "x = a*u + v; u = -0.1*u; v = -v/10",
            "at = 5; set = { a = -1 }",
        );
    assert_terms(
        &(model + "[solver]\nmethod = 'stiff'\n[time]\nend = 10\n"),
        &[("final(x)", 0.0)],
        1e-12,
    );
}

#[test]
fn a_state_that_a_switch_or_an_event_stops_at_zero_is_exactly_zero() {
    let equations = "x = if(x > 0, -k, 0); y = if(y <= 0, 0, -k - y); z = -on*k*(1 + t)";
    let drained = model("k = 1; on = 1", "x = 1; y = 1e9; z = 1e-9", equations);
    let stop = "[[model.events]]\nwhen = 'z < 0'\nset = { on = 0 }\n";
    let terms = ["final(x)", "final(y)", "final(z)"];
    for method in METHODS {
        let rest = format!("[solver]\nmethod = '{method}'\n[time]\nend = 50\n{}", outputs(terms));
        let run = run(&format!("{drained}{stop}{}{rest}", lhs(64, "k = [0.5, 2]")));
        terms.iter().for_each(|term| assert_eq!(run.column(term), [0.0; 64], "{method} {term}"));
        assert!(!run.outcome.stderr.contains("accuracy"), "{}", run.outcome.stderr);
    }
}
