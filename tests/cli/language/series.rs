//! Data series along trajectories, against sums over their pieces.

use super::{assert_refused, assert_stands_alone};
use crate::support::*;

/// Seeded points at uneven times from 0 on, a third of whose values are 0.
fn points(count: usize, seed: u64) -> (Vec<f64>, Vec<f64>) {
    let mut numbers = draws(seed);
    let times = (0..count)
        .scan(0.0, |time, _| Some(std::mem::replace(time, *time + 0.05 + numbers.next()?)))
        .collect();
    (times, numbers.take(count).map(|share| (3.0 * share - 1.0).max(0.0)).collect())
}

/// The value at x of the steps or the lines through the points, and their integral from 0 to x.
fn exact((times, values): &(Vec<f64>, Vec<f64>), steps: bool, x: f64) -> (f64, f64) {
    let mut area = values[0] * x.min(0.0);
    for k in (0..times.len()).take_while(|&k| times[k] <= x) {
        let next =
            times.get(k + 1).map_or((f64::INFINITY, values[k]), |&time| (time, values[k + 1]));
        let (slope, way) = (
            if steps { 0.0 } else { (next.1 - values[k]) / (next.0 - times[k]) },
            x.min(next.0) - times[k],
        );
        area += way * (values[k] + 0.5 * slope * way);
        if x < next.0 {
            return (values[k] + slope * way, area);
        }
    }
    (values[0], area)
}

fn data((times, values): &(Vec<f64>, Vec<f64>), between: &str) -> String {
    format!(
        "[model.data]\nf = {{ times = {times:?}, values = {values:?}, between = '{between}' }}\n"
    )
}

#[test]
fn a_series_is_integrated_exactly_wherever_it_is_read() {
    let end = 12.0;
    for (seed, method, between) in METHODS
        .into_iter()
        .flat_map(|method| ["step", "linear"].map(|between| (method, between)))
        .zip(1..)
        .map(|((method, between), seed)| (seed, method, between))
    {
        let (points, steps) = (points(20, seed), between == "step");
        let (value, area) = (|x| exact(&points, steps, x).0, |x| exact(&points, steps, x).1);
        let equations = "x = f(t - lag); back = f(9 - t/lag); clock = lag; by_state = f(clock); curved = 2*t*f(t^2/12)/12; wrapped = f(mod(t, 4))";
        let base = model(
            "lag = 1",
            "x = 0; back = 0; clock = 0; by_state = 0; curved = 0; wrapped = 0",
            equations,
        ) + &data(&points, between)
            + &solver(method, 1e-8, end)
            + &lhs(40, "lag = [0.5, 3]");
        let plain = [
            "final(x)",
            "final(back)",
            "final(by_state)",
            "final(curved)",
            "final(wrapped)",
            "at(f(t - lag), 7)",
        ];
        let derived =
            ["elasticity(final(x) + 1, lag)", "elasticity(final(by_state) + 1, lag)", "peak(f)"];
        for terms in [plain.to_vec(), [&plain[..], &derived].concat()] {
            let run = run(&(base.clone() + &outputs(terms.iter().copied())));
            for (row, lag) in run.column("lag").into_iter().enumerate() {
                let (x, by_state) = (area(end - lag) - area(-lag), area(lag * end) / lag);
                let highest = points
                    .0
                    .iter()
                    .filter(|&&time| time <= end)
                    .map(|&time| value(time))
                    .fold(value(end), f64::max);
                let wanted = [
                    x,
                    lag * (area(9.0) - area(9.0 - end / lag)),
                    by_state,
                    area(end),
                    3.0 * area(4.0),
                    value(7.0 - lag),
                    lag * (value(-lag) - value(end - lag)) / (x + 1.0),
                    (end * value(lag * end) - by_state) / (by_state + 1.0),
                    highest,
                ];
                for (term, wanted) in terms.iter().zip(wanted) {
                    assert_close(
                        &format!("{method} {between} {term} at {lag}"),
                        run.column(term)[row] + 1.0,
                        wanted + 1.0,
                        1e-6,
                    );
                }
            }
        }
    }
}

#[test]
fn conditions_events_and_delays_see_a_step_from_its_own_time_on() {
    let series = "[model.data]\nf = { times = [0, 2, 3, 6], values = [1, 4, 0, 2], between = 'step' }\n\
                  rain = { times = [0, 1, 2, 4, 5], values = [0, 2, 0, 0, 1] }\n\
                  [[model.events]]\nat = 2\nset = { noted = 'f' }\n[[model.events]]\nwhen = 'f < 0.5'\nset = { dry = 't' }\n";
    let study = model("", "x = 0; noted = 0; dry = 0", "x = f; noted = 0; dry = 0") + series;
    let wanted = [
        ("final(noted)", 4.0),
        ("final(dry)", 3.0),
        ("first_time(f > 3)", 2.0),
        ("peak_time(x - 0.6*t)", 3.0),
        ("at(f, 6)", 2.0),
        ("integral(rain > 0)", 5.0),
        ("integral(rain >= 0)", 7.0),
        ("integral(rain > 1)", 1.0),
        ("integral(sqrt(rain))", 2.0 + 2.0 / 3.0 * (1.0 + 2.0 * 2f64.sqrt())),
        ("peak_time(rain)", 1.0),
    ];
    for method in METHODS {
        assert_terms(&(study.clone() + &solver(method, 1e-8, 7.0)), &wanted, 1e-6);
    }
    assert_terms(
        &(study + "[time]\nend = 7\n"),
        &[("integral(x(t - 2.5))", 2.0 + 4.0 + 9.0)],
        1e-6,
    );
}

#[test]
fn a_periodic_spline_follows_the_sine_that_it_was_taken_from() {
    let times: Vec<f64> = (0..=48).map(|k| f64::from(k) + 0.3 * f64::from(k % 2)).collect();
    let values: Vec<f64> = times
        .iter()
        .map(|time| (std::f64::consts::TAU * (time % 48.0) / 48.0 + 1.0).sin())
        .collect();
    let study = format!(
        "[data]\nf = {{ times = {times:?}, values = {values:?}, between = 'spline', repeat = 48 }}\n[time]\nstart = -100\nend = 140\n"
    );
    // The error of a cubic spline is at most 5/384 of h⁴ times the fourth derivative.
    let wanted = [
        ("1 + peak(abs(f - sin(2*pi*t/48 + 1)))", 1.0),
        ("mean(f^2)*2", 1.0),
        ("1 + misfit(f, f)", 1.0),
        ("misfit(f + 1, f)", 241.0),
    ];
    assert_stands_alone(&assert_terms(&study, &wanted, 1.1e-5).sandbox);
}

#[test]
fn daily_data_take_one_step_a_day_and_the_same_bits_everywhere() {
    let days = ((0..1825).map(f64::from).collect(), draws(5).take(1825).collect());
    for between in ["step", "linear", "spline"] {
        let study = model("k = 0.1", "x = 1", "x = f - k*x")
            + &data(&days, between)
            + "[time]\nend = 1825\n"
            + &outputs(["final(x)", "peak(x)"])
            + &lhs(40, "k = [0.05, 0.2]");
        let runs: Vec<Run> =
            instruction_sets().into_iter().map(|isa| run_on(&study, isa)).collect();
        assert!(runs.iter().all(|run| run.sandbox.tables("out") == runs[0].sandbox.tables("out")));
        runs[0]
            .sandbox
            .sweep("check study.toml")
            .expect(0, &["1820 steps a sample", "1,825 points from t = 0 to 1824"]);
    }
}

#[test]
fn a_series_that_the_run_never_reaches_earns_a_warning() {
    for (slope, warns) in [("f", true), ("f(t + 45296)", false)] {
        let study = model("", "x = 0", &format!("x = {slope}"))
            + &data(&(vec![45296.0, 45300.0], vec![1.0, 2.0]), "step");
        let run = run(&(study + "[time]\nend = 9\n" + &outputs(["final(x)"])));
        assert_eq!(run.outcome.stderr.contains("the run lies outside the times of `f`"), warns);
    }
}

#[test]
fn dates_saved_as_numbers_earn_a_warning_however_the_series_is_read() {
    let said = |first: f64, repeat: &str, time: &str, term: &str| {
        let entry = format!("times = {:?}, values = [1, 2]{repeat}", [first, first + 4.0]);
        let study = format!("model = {{ data.f = {{ {entry} }}, define.g = '2*f' }}\n{time}\n");
        run(&(study + &outputs([term]))).outcome.stderr
    };
    let (span, dates) = ("time.end = 9", "dates that were saved as numbers");
    for first in [19727.0, 45296.0, 20240105.0] {
        assert!(said(first, "", span, "integral(f)").contains(dates));
        assert!(said(first, ", repeat = 365", span, "peak(f(t - 1))").contains(dates));
        assert!(said(first, "", "", "f(3)").contains(dates));
    }
    assert!(said(500.0, "", span, "mean(g)").contains("so it keeps one value"));
    let within = said(45296.0, "", "time = { start = 45296, end = 45300 }", "mean(g)");
    assert!(!within.contains("warning"), "{within}");
}

#[test]
fn slips_in_a_series_are_refused() {
    let with = |entry: &str| format!("[model.data]\nf = {{ {entry} }}\n");
    let two = |rest: &str| with(&format!("times = [0, 5], values = [1, 2]{rest}"));
    assert_refused(&[
        (
            with("times = [0, 1, 1], values = [1, 2, 3]"),
            &["study.toml:2:22", "repeats the one before"],
        ),
        (with("times = [0, 1], values = [1]"), &["2 times and 1 values"]),
        (with("times = [0, 1], values = [1, nan]"), &["not a finite number"]),
        (two(", repeat = 4"), &["more than its period"]),
        (two(", repeat = 5"), &["with another value"]),
        (two(", between = 'cubic'"), &["`spline`"]),
        (two(", origin = 2024-01-01"), &["`origin` is for dates"]),
        (two("") + "[outputs]\ny = 'f'", &["`f` changes over time"]),
        (two("") + "[outputs]\ny = 'f(1, 2)'", &["`f(x)`"]),
        (
            two("") + "[time]\nstart = 6\nend = 9\n[outputs]\ny = 'misfit(t, f)'",
            &["no times within the run"],
        ),
        (two("") + "[time]\nend = 9\n[outputs]\ny = 'misfit(f, t)'", &["the name of a series"]),
        (two("") + &model("", "x = f", "x = 0"), &["`name(0)`"]),
    ]);
}
