use super::{Answers, Found, Goal, Precision, Questions, search};
use crate::dynamics::generic::unit;
use crate::simd::LANES;
use crate::status::Status;
use crate::testing::assert_close;

/// Each sample's outcome, and the number of points in each round. The condition is that all margins
/// are negative or, for equations, 0. A margin of NaN stands for a run that ran out of steps.
fn run(
    goal: Goal,
    ranges: &[[f64; 2]],
    samples: &[usize],
    margins: impl Fn(usize, &[f64]) -> Vec<f64>,
) -> (Vec<Result<Found, Status>>, Vec<usize>) {
    let count = samples.iter().max().unwrap() + 1;
    let ends: Vec<Vec<f64>> = ranges.iter().flatten().map(|&end| vec![end; count]).collect();
    let (mut outcomes, mut rounds) = (vec![Err(Status::Ok); count], Vec::new());
    let evaluate = |Questions { samples, points }| {
        rounds.push(samples.len());
        let point = |row: usize| points.iter().map(|column| column[row]).collect::<Vec<_>>();
        let rows: Vec<Vec<f64>> =
            samples.iter().enumerate().map(|(row, &sample)| margins(sample, &point(row))).collect();
        let holds = |&margin: &f64| if goal == Goal::Change { margin < 0.0 } else { margin == 0.0 };
        let status = |row: &Vec<f64>| if row[0].is_nan() { Status::MaxSteps } else { Status::Ok };
        Answers {
            holds: rows.iter().map(|row| f64::from(row.iter().all(holds))).collect(),
            statuses: rows.iter().map(status).collect(),
            margins: (0..rows[0].len()).map(|k| rows.iter().map(|row| row[k]).collect()).collect(),
            sizes: vec![vec![1.0; rows.len()]; rows[0].len()],
        }
    };
    search((goal, Precision::EXACT), &ends, samples, evaluate, |k, found| outcomes[k] = found);
    (outcomes, rounds)
}

fn one(goal: Goal, range: [f64; 2], margin: fn(f64) -> f64) -> Result<Found, Status> {
    run(goal, &[range], &[0], |_, x| vec![margin(x[0])]).0.remove(0)
}

#[test]
fn the_first_of_several_changes_is_found_even_between_two_points_of_the_grid() {
    let at = |range, margin| one(Goal::Change, range, margin).unwrap().values[0];
    assert_close(at([0.1, 20.0], f64::sin), std::f64::consts::PI, 1e-12);
    assert_close(at([0.0, 1.0], |x| (x - 0.43) * (x - 0.4301)), 0.43, 1e-11);
    assert_close(at([1e-9, 1.0], |x| (x - 1e-7) * (x - 1e-6)), 1e-7, 1e-11);
    let window = run(Goal::Change, &[[0.0, 1.0]], &[0], |_, x| vec![x[0] - 0.501, 0.5 - x[0]]);
    assert_close(window.0[0].as_ref().unwrap().values[0], 0.5, 1e-11);
    assert_eq!(
        one(Goal::Change, [0.0, 1.0], |x| (x - 0.4).powi(2) + 1e-9).err(),
        Some(Status::Absent)
    );
}

#[test]
fn a_jump_changes_a_condition_but_solves_no_equation() {
    let stepped: fn(f64) -> f64 = |x| if x < 0.3 { x + 1.0 } else { x - 0.7 };
    let change = one(Goal::Change, [0.0, 1.0], stepped).unwrap();
    assert_close(change.values[0], 0.3, 1e-11);
    assert_eq!(change.crossing, None);
    assert_close(one(Goal::Solution, [0.0, 1.0], stepped).unwrap().values[0], 0.7, 1e-12);
    assert_eq!(one(Goal::Solution, [0.0, 1.0], |x| 1.0 / (x - 0.3)).err(), Some(Status::Absent));
}

#[test]
fn a_failure_before_the_change_is_the_outcome_unless_it_is_at_one_point() {
    let fails_between: fn(f64) -> f64 = |x| if 0.2 < x && x < 0.3 { f64::NAN } else { x - 0.6 };
    assert_eq!(one(Goal::Change, [0.0, 1.0], fails_between).err(), Some(Status::MaxSteps));
    assert_close(one(Goal::Change, [0.4, 1.0], fails_between).unwrap().values[0], 0.6, 1e-12);
    assert_close(one(Goal::Change, [0.0, 1.0], |x| x * x / x - 0.6).unwrap().values[0], 0.6, 1e-12);
}

#[test]
fn rounds_fill_the_lanes_and_a_result_does_not_depend_on_its_neighbours() {
    let margin = |sample: usize, x: &[f64]| vec![x[0].powi(3) - unit(0, sample)];
    let samples: Vec<usize> = (0..1000).collect();
    let (together, rounds) = run(Goal::Change, &[[0.0, 1.0]], &samples, margin);
    let (trials, blocks) =
        rounds.iter().fold((0, 0), |(sum, blocks), n| (sum + n, blocks + n.div_ceil(LANES)));
    assert!(trials > 9 * blocks * LANES / 10 && trials < 33 * samples.len(), "{rounds:?}");
    for sample in (0..1000).step_by(37) {
        let (alone, rounds) = run(Goal::Change, &[[0.0, 1.0]], &[sample], margin);
        let [alone, among] = [&alone, &together].map(|all| all[sample].clone().unwrap().values[0]);
        assert_eq!(alone.to_bits(), among.to_bits());
        assert_close(alone, unit(0, sample).cbrt(), 1e-12);
        assert!(rounds[0] == LANES && rounds.len() < 12, "{rounds:?}");
    }
}

#[test]
fn the_smaller_crossing_of_a_line_and_a_hyperbola_is_found() {
    let roots = |sample: usize| [0.1 + unit(0, sample), 2.0 + 6.0 * unit(1, sample)];
    let margins = |sample: usize, x: &[f64]| {
        let [a, b] = roots(sample);
        vec![1e6 * (x[0] * x[1] - a * b), x[0] + x[1] - a - b]
    };
    let samples: Vec<usize> = (0..200).collect();
    for range in [[0.0, 10.0], [0.01, 10.0]] {
        for (sample, found) in
            run(Goal::Solution, &[range; 2], &samples, margins).0.iter().enumerate()
        {
            let found = &found.as_ref().unwrap().values;
            found.iter().zip(roots(sample)).for_each(|(&x, root)| assert_close(x, root, 1e-10));
        }
    }
}

#[test]
fn a_solution_many_decades_below_the_end_of_a_range_from_zero_is_found() {
    // The first equation is flat, to rounding, over all but a millionth of the range.
    let margins = |_, x: &[f64]| vec![(1e8 * x[0]).tanh() - 0.5, x[1] - 1e7 * x[0]];
    let found = run(Goal::Solution, &[[0.0, 1.0]; 2], &[0], margins).0.remove(0).unwrap().values;
    assert_close(found[1], 0.1 * 0.5f64.atanh(), 1e-9);
}

#[test]
fn equations_that_say_the_same_or_contradict_each_other_have_no_solution() {
    let outcome = |other: f64| {
        let margins = |_, x: &[f64]| vec![x[0] / x[1] - 2.0, x[1] / x[0] - other];
        run(Goal::Solution, &[[0.1, 10.0]; 2], &[0], margins).0.remove(0).err()
    };
    assert_eq!([outcome(0.5), outcome(0.7)], [Some(Status::Undecided), Some(Status::Absent)]);
}
