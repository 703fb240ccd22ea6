//! Schedules, delayed events and windows of time.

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
fn derivatives_follow_the_times_of_a_schedule() {
    let lines = "at = [0.5, 'a', '2*a']; every = 'p'; until = 'stop'; set = { x = 'x + 1' }";
    fn x([a, p, stop, k]: [f64; 4], time: f64) -> f64 {
        let series = |from: f64| {
            (0..).map(move |n| from + f64::from(n) * p).take_while(move |&at| at <= stop)
        };
        left([0.5, a, 2.0 * a].into_iter().flat_map(series), k, time)
    }
    with_derivatives(
        [("a", 0.7), ("p", 1.3), ("stop", 3.5), ("k", 0.4)],
        &system("x = 0", "x = -k*x", lines),
        5.0,
        &[
            ("final(x)", |p| x(p, 5.0)),
            ("at(x, a + p)", |p| x(p, p[0] + p[1])),
            ("peak(x)", |p| x(p, p[0] + 2.0 * p[1])),
            ("trough(x, a, 2*a)", |p| x(p, 2.0 * p[0] - 1e-13)),
            ("peak(x, a, 2*a)", |p| x(p, p[0])),
            ("integral(x, a, 2*a)", |p| x(p, p[0]) * (1.0 - (-p[3] * p[0]).exp()) / p[3]),
        ],
    );
}

#[test]
fn derivatives_follow_a_delayed_change_of_a_parameter() {
    // x grows at the rate r until `wait` times its size after it has passed `limit`, and then at `cut*r`.
    let lines = "when = 'x > limit'; delay = 'wait*x'; set = { r = 'cut*r', late = 'x' }
                 when = 'x > limit'; delay = 'wait'; values_from = 'trigger'; set = { early = 'x*t' }";
    fn fired([r, limit, wait, _]: [f64; 4]) -> f64 {
        limit.ln() / r + wait * limit
    }
    with_derivatives(
        [("r", 0.5), ("limit", 2.0), ("wait", 0.6), ("cut", 0.3)],
        &system("x = 1; late = 0; early = 0", "x = r*x; late = 0; early = 0", lines),
        4.0,
        &[
            ("final(x)", |p| (p[0] * (fired(p) + p[3] * (4.0 - fired(p)))).exp()),
            ("final(late)", |p| (p[0] * fired(p)).exp()),
            ("final(early)", |[r, limit, ..]| limit * limit.ln() / r),
            ("integral(early)", |[r, limit, wait, _]| {
                limit * limit.ln() / r * (4.0 - limit.ln() / r - wait)
            }),
            ("first_time(late > 0)", fired),
            ("last_time(late < 1)", fired),
            ("at(x, last_time(late < 1))", |p| (p[0] * fired(p)).exp()),
        ],
    );
}

#[test]
fn a_definition_read_in_the_past_has_the_parameter_of_that_time() {
    let rest = table("model.define", "inflow = b*x")
        + &system(
            "x = 1; y = 0",
            "x = 0; y = inflow(t - lag)",
            "when = 't >= on'; delay = 'wait'; set = { b = '3*b' }",
        );
    fn y([b, lag, on, wait]: [f64; 4], time: f64) -> f64 {
        b * time + 2.0 * b * (time - on - wait - lag).max(0.0)
    }
    with_derivatives(
        [("b", 0.5), ("lag", 1.2), ("on", 1.0), ("wait", 0.7)],
        &rest,
        5.0,
        &[
            ("at(y, 2.5)", |p| y(p, 2.5)),
            ("final(y)", |p| y(p, 5.0)),
            ("mean(y, on, 2*lag)", |[b, lag, on, _]| b * (on + 2.0 * lag) / 2.0),
            ("peak(y, on, 3*lag)", |p| y(p, 3.0 * p[1])),
        ],
    );
}

#[test]
fn coinciding_switches_keep_their_own_derivatives() {
    let lines = "when = 't >= a'; set = { x = 'x + 1' }\nwhen = 't >= b'; set = { y = 'y + 1' }";
    with_derivatives(
        [("a", 1.0), ("b", 1.0)],
        &system("x = 0; y = 0", "x = -x; y = -y", lines),
        3.0,
        &[
            ("final(x)", |[a, _]| (a - 3.0).exp()),
            ("final(y)", |[_, b]| (b - 3.0).exp()),
            ("first_time(t >= a) + 2*first_time(t >= b)", |[a, b]| a + 2.0 * b),
        ],
    );
}

#[test]
fn an_extreme_moves_with_the_one_of_several_coinciding_events_that_makes_it() {
    // At t = 1, x drops to 0, y jumps to t, and z turns down. Other things happen before and after each.
    let lines = "when = 't >= 1'; set = { w = 1 }
                 when = 't >= b'; set = { y = 't' }
                 when = 't >= 1'; set = { w = 2 }
                 at = 'a'; set = { x = 0 }
                 at = 'c'; set = { rate = -1 }
                 at = 1; set = { w = 3 }";
    with_derivatives(
        [("a", 1.0), ("b", 1.0), ("c", 1.0), ("rate", 2.0)],
        &system("x = 0; y = 0; z = 0; w = 0", "x = 1; y = -y; z = rate; w = 0", lines),
        1.5,
        &[
            ("peak(x)", |[a, ..]| a),
            ("peak_time(x)", |[a, ..]| a),
            ("peak(y)", |[_, b, ..]| b),
            ("peak(z)", |[.., c, rate]| c * rate),
            ("peak_time(z, 0.5, 1.2)", |[.., c, _]| c),
        ],
    );
}

#[test]
fn an_event_can_move_its_own_time_and_the_end_of_a_schedule() {
    let lines = "at = 'next'; set = { x = 'x + 1', next = 't + gap', gap = '2*gap' }
                 at = 0; every = 1; until = 'stop'; set = { n = 'n + 1' }
                 when = 'n >= 3'; set = { stop = 't + 1' }";
    with_derivatives(
        [("next", 0.5), ("gap", 0.75), ("stop", 100.0)],
        &system("x = 0; n = 0", "x = -x; n = 0", lines),
        7.0,
        &[
            ("final(x)", |[next, gap, _]| {
                left([0.0, 1.0, 3.0, 7.0].map(|n| next + n * gap), 1.0, 7.0)
            }),
            ("final(n)", |_| 4.0),
        ],
    );
}

#[test]
fn a_time_that_events_move_has_a_derivative_at_the_start() {
    let model = table("model.parameters", "a = 1")
        + &system("x = 0", "x = -x", "at = 'a'; set = { x = 'x + 1', a = 'a + 10' }");
    let wanted = [("final(x)", E.powi(-2)), ("elasticity(final(x), a)", 1.0)];
    assert_terms(&(model + "[time]\nstart = 1\nend = 3\n"), &wanted, 1e-5);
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

#[test]
fn windows_find_extremes_inside_and_on_their_ends() {
    with_derivatives(
        [("w", 1.1), ("a", 2.0), ("b", 5.0)],
        &system("x = 0", "x = w*cos(w*t)", ""),
        11.5,
        &[
            ("peak(x, a, b)", |[w, a, _]| (w * a).sin()),
            ("peak_time(x, a, b)", |[_, a, _]| a),
            ("trough_time(x, a, b)", |[w, ..]| 1.5 * PI / w),
            ("trough(x, a, b - a)", |[w, a, b]| (w * (b - a)).sin()),
            ("at(x^2, trough_time(x, 1, a))", |[w, a, _]| (w * a).sin().powi(2)),
            ("peak_time(x, b, 2*b)", |[w, ..]| 2.5 * PI / w),
            ("peak(x, b, b)", |[w, _, b]| (w * b).sin()),
            ("mean(x, a, b)", |[w, a, b]| ((w * a).cos() - (w * b).cos()) / w / (b - a)),
            ("last_time(x > a/b)", |[w, a, b]| (3.0 * PI - (a / b).asin()) / w),
            ("last_time(x > -a/b)", |_| 11.5),
            ("crossings(x > a/b)", |_| 2.0),
        ],
    );
}

#[test]
fn an_event_on_the_edge_of_a_window_shows_its_inner_side() {
    let doses = system("x = 0", "x = -x", "at = 0; every = 0.1; set = { x = 1 }");
    let low = (-0.1f64).exp();
    on_every_method(
        &doses,
        1.0,
        &[
            ("trough(x)", 0.0),
            ("trough(x, 0, 0.05)", low.sqrt()),
            ("trough(x, 0.3, 0.35)", low.sqrt()),
            ("peak(x, 0.25, 0.3)", low.sqrt()),
            ("peak(x, 0.95, 1)", low.sqrt()),
            ("trough(x, 0.3, 0.4)", low),
            ("trough(t > 0, 0, 1)", 1.0),
            ("peak(t >= 0.5, 0, 0.5)", 0.0),
            ("integral(x, 0.3, 0.3)", 0.0),
            ("crossings(x > 0.95)", 10.0),
            ("at(x, last_time(x < 0.95))", low),
        ],
    );
}

#[test]
fn what_a_window_holds_needs_no_value_outside_it_and_loses_no_digits() {
    let model = system("x = 0; y = 1", "x = 1; y = -y", "");
    let wanted = [
        ("peak(1/x, 2, 4)", 0.5),
        ("trough(log(abs(x - 5)), 0, 3)", LN_2),
        ("integral(1/sqrt(x - 1), 2, 5)", 2.0),
        ("integral(y, 40, 41)", E.powi(-40) - E.powi(-41)),
        ("last_time(y > 2)", NULL),
        ("crossings(y > 0.5)", 0.0),
    ];
    for method in METHODS {
        let solver = format!("[solver]\nmethod = '{method}'\nrtol = 1e-9\n[time]\nend = 50\n");
        assert_terms(&format!("{model}{solver}"), &wanted, 1e-6);
    }
}

#[test]
fn a_sample_with_an_impossible_window_or_delay_says_so() {
    let study = |line: &str, term: &str| {
        table("model.parameters", "a = 1")
            + &system("x = 1", "x = x^2", line)
            + "[sampling]\nmethod = 'grid'\n[vary]\na = { values = [-1, 0.25, 0.75] }\n[time]\nend = 0.9\n"
            + &outputs([term])
    };
    let (ok, bad) = ("ok", "invalid_parameter");
    for (line, term, statuses) in [
        ("", "peak(x, a, 0.5)", [bad, ok, bad]),
        ("", "integral(x, a, 0.5)", [bad, ok, bad]),
        ("", "mean(x, 0, 2*a)", [bad, ok, bad]),
        ("when = 'x > 2'; delay = 'a'; set = { x = 'x' }", "final(x)", [bad, ok, ok]),
        ("at = 0; every = 1; count = 'a'; set = { x = 'x' }", "final(x)", [bad, ok, ok]),
        ("at = 0; set = { x = '2*a' }", "last_time(x < 2)", [ok, ok, "blow_up"]),
    ] {
        let run = run(&study(line, term));
        assert_eq!(run.statuses(), statuses, "{term}");
        for (value, status) in run.column(term).into_iter().zip(statuses) {
            assert_eq!(value.is_nan(), status != ok, "{term}");
        }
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
