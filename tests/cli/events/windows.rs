//! Extremes and integrals over windows of time.

use super::*;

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
