//! Derivatives through events.

use super::*;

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
