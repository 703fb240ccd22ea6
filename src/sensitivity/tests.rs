use std::f64::consts::PI;

use proptest::prelude::*;

use super::summary::QUANTILES;
use super::*;
use crate::sampling::Stream;
use crate::sampling::special::normal_quantile;
use crate::simd::Isa;
use crate::store::Room;
use crate::testing::assert_close;

fn prcc(inputs: &[Vec<f64>], output: &[f64]) -> Prcc {
    prcc_within(usize::MAX / 2, inputs, output)
}

/// With so many bytes of memory for columns.
pub fn prcc_within(bytes: usize, inputs: &[Vec<f64>], output: &[f64]) -> Prcc {
    let room = Room::of(bytes);
    let rank = |column: &Vec<f64>| Ranked::new(&room, &column.clone().into()).unwrap();
    let ranked = RankedInputs::new(Isa::best(), &room, inputs.iter().map(rank).collect());
    ranked.unwrap().prcc(&output.to_vec().into()).unwrap()
}

fn uniform(seed: u64, columns: u64, rows: u64) -> Vec<Vec<f64>> {
    (0..columns)
        .map(|column| {
            (0..rows).map(|row| Stream::new(seed, "test").child(column).unit(row)).collect()
        })
        .collect()
}

#[test]
fn prcc_with_ties_matches_epir_and_ppcor() {
    let columns = [
        [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        [7, 2, 9, 4, 10, 1, 6, 3, 8, 5],
        [3, 8, 1, 10, 5, 7, 2, 9, 6, 4],
        [0, 0, 3, 0, 7, 2, 5, 4, 9, 8],
    ];
    let columns = columns.map(|column| column.map(f64::from).to_vec());
    let found = prcc(&columns[..3], &columns[3]).coefficients;
    let wanted = [
        (0.963_852_696_5, 1.148_996_575e-4),
        (0.838_185_135_9, 9.348_515_790_4e-3),
        (-0.179_632_254_3, 0.670_364_795_3),
    ];
    for (rank, (found, (value, p_value))) in found.iter().zip(wanted).enumerate() {
        assert_close(found.prcc.value, value, 1e-9);
        assert_close(found.p_value, p_value, 1e-9);
        assert_close(found.p_adjusted, p_value * 3.0 / (rank + 1) as f64, 1e-9);
    }
}

#[test]
fn degenerate_columns_get_no_coefficient() {
    let mut inputs = uniform(1, 3, 50);
    let output: Vec<f64> =
        (0..50).map(|row| inputs[0][row] + inputs[1][row] * inputs[2][row]).collect();
    let plain = prcc(&inputs, &output);
    assert!(
        prcc(&inputs, &output.iter().map(|y| 1.0 + 1e-15 * y).collect::<Vec<_>>()).constant_output
    );
    let exact = prcc(&inputs, &inputs[1].iter().map(|x| -x.exp()).collect::<Vec<_>>());
    assert!(
        exact.exact_fit
            && exact.coefficients[1].prcc.value == -1.0
            && exact.coefficients[0].prcc.value.is_nan()
    );

    inputs.extend([vec![2.0; 50], inputs[1].iter().map(|x| x * x).collect()]);
    let found = prcc(&inputs, &output);
    assert_eq!((found.constant_inputs, found.collinear_inputs), (vec![3], vec![1, 4]));
    assert_eq!(
        found.coefficients.iter().map(|c| c.prcc.value.is_nan()).collect::<Vec<_>>(),
        [false, true, false, true, true]
    );
    assert_close(found.coefficients[0].prcc.value, plain.coefficients[0].prcc.value, 1e-12);
}

fn awkward_values() -> impl Strategy<Value = Vec<f64>> {
    (0..4usize, prop_oneof![0..60u64, 3_000..40_000u64], any::<u64>()).prop_map(
        |(kind, rows, seed)| {
            let shape = |u: f64| match kind {
                _ if (u * 1e6).fract() < 0.1 => f64::NAN,
                0 => u - 0.5,
                1 => (u * 5.0 - 2.0).trunc(),
                2 => (1400.0 * (u - 0.5)).exp(),
                _ => {
                    if u < 0.01 {
                        -1e300
                    } else {
                        1.0 + 1e-13 * u
                    }
                }
            };
            uniform(seed, 1, rows)[0].iter().map(|&u| shape(u)).collect()
        },
    )
}

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|x| !x.is_nan()).collect();
    sorted.sort_by(f64::total_cmp);
    sorted
}

proptest! {
    #![proptest_config(crate::testing::seeded(60))]

    #[test]
    fn ranks_count_the_values_below_and_above(values in awkward_values()) {
        let sorted = sorted(&values);
        let balance = |&x: &f64| sorted.partition_point(|&y| y < x) as i32 - (sorted.len() - sorted.partition_point(|&y| y <= x)) as i32;
        let ranks = Ranks::new(&values);
        let wanted: Vec<i32> = values.iter().map(|x| if x.is_nan() { 0 } else { balance(x) }).collect();
        prop_assert!(ranks.centred == wanted);

        let mut order: Vec<u32> = values.iter().map(|&x| sorted.partition_point(|&y| y < x) as u32).collect();
        let is_strict = values.len() > 1 && sorted.len() == values.len() && sorted.is_sorted_by(|a, b| a < b);
        prop_assert!(Ranks::in_order(&values, order.clone()).map(|ranks| ranks.centred) == is_strict.then_some(wanted));
        order.reverse();
        prop_assert!(Ranks::in_order(&values, order).is_none());

        let fewer: Vec<f64> = values.iter().enumerate().map(|(row, &x)| if row % 3 == 0 { f64::NAN } else { x }).collect();
        prop_assert_eq!(Ranks::among(&ranks.centred, ranks.count, &fewer.iter().map(|x| u8::from(!x.is_nan())).collect::<Vec<_>>()).centred, Ranks::new(&fewer).centred);
    }

    #[test]
    fn quantiles_are_those_of_the_sorted_values(values in awkward_values()) {
        let (summary, sorted) = (Summary::of(&values), sorted(&values));
        prop_assert_eq!(summary.n, sorted.len() as u64);
        for (share, found) in QUANTILES.iter().zip(summary.quantiles).filter(|_| !sorted.is_empty()) {
            let place = share * (sorted.len() - 1) as f64;
            let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
            prop_assert_eq!(found, below + place.fract() * (above - below));
        }
    }

    #[test]
    fn missing_rows_are_as_good_as_absent(seed: u64) {
        let mut columns = uniform(seed, 4, 40);
        (columns[0][3], columns[3][7]) = (f64::NAN, f64::NAN);
        let kept: Vec<Vec<f64>> = columns.iter().map(|column| [&column[..3], &column[4..7], &column[8..]].concat()).collect();
        let (found, wanted) = (prcc(&columns[..3], &columns[3]), prcc(&kept[..3], &kept[3]));
        prop_assert_eq!(found.n, 38);
        prop_assert!(found.coefficients.iter().zip(wanted.coefficients).all(|(a, b)| a.prcc.value == b.prcc.value));
    }
}

#[test]
fn moments_survive_a_large_offset() {
    let summary = Summary::of(&(1..=10_001).map(|k| 1e12 + f64::from(k)).collect::<Vec<_>>());
    assert_close(summary.mean, 1e12 + 5001.0, 1e-15);
    assert_close(summary.sd, (10_001.0 * 10_002.0 / 12.0f64).sqrt(), 1e-8);
}

fn assert_covers_about_95(name: &str, intervals: impl Iterator<Item = Interval>, truth: f64) {
    let hits: Vec<bool> =
        intervals.map(|interval| (interval.low..=interval.high).contains(&truth)).collect();
    let share = hits.iter().filter(|&&hit| hit).count() as f64 / hits.len() as f64;
    assert!((0.92..=0.98).contains(&share), "{name} covers {share}");
}

#[test]
fn prcc_intervals_cover_about_95_per_cent() {
    // y = z0 + z1/2 + noise, with normal z. Its rank correlation with each is (6/π)·asin(ρ/2).
    let spearman = [1.0, 0.5, 0.0].map(|weight: f64| 6.0 / PI * (weight / 1.5 / 2.0).asin());
    let unexplained = 1.0 - spearman.iter().map(|r| r * r).sum::<f64>();
    let trial = |seed| {
        let z: Vec<Vec<f64>> = uniform(seed, 4, 200)
            .iter()
            .map(|c| c.iter().map(|&u| normal_quantile(u, 1.0 - u)).collect())
            .collect();
        prcc(
            &z[..3],
            &(0..200).map(|row| z[0][row] + 0.5 * z[1][row] + z[3][row]).collect::<Vec<_>>(),
        )
    };
    let trials: Vec<Prcc> = (0..1000).map(trial).collect();
    for (input, r) in spearman.into_iter().enumerate() {
        assert_covers_about_95(
            "PRCC",
            trials.iter().map(|trial| trial.coefficients[input].prcc),
            r / (r * r + unexplained).sqrt(),
        );
    }
}

#[test]
fn sobol_intervals_cover_about_95_per_cent() {
    let ishigami = |u: [f64; 3]| {
        let [x, y, z] = u.map(|u| PI * (2.0 * u - 1.0));
        x.sin() + 7.0 * y.sin().powi(2) + 0.1 * z.powi(4) * x.sin()
    };
    let trial = |seed| {
        let u = uniform(seed, 6, 300);
        let row = |point: usize, from_b: [usize; 3]| {
            ishigami(std::array::from_fn(|k| u[k + 3 * from_b[k]][point]))
        };
        let rows = (0..300).flat_map(|point| {
            [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]].map(|from_b| row(point, from_b))
        });
        SobolIndices::new(&rows.collect::<Vec<_>>().into(), 3, false, seed).unwrap()
    };
    let trials: Vec<SobolIndices> = (0..500).map(trial).collect();
    for (input, (first, total)) in
        [(0.313_905_2, 0.557_588_9), (0.442_411_1, 0.442_411_1), (0.0, 0.243_683_7)]
            .into_iter()
            .enumerate()
    {
        assert_covers_about_95("S1", trials.iter().map(|trial| trial.first[input]), first);
        assert_covers_about_95("ST", trials.iter().map(|trial| trial.total[input]), total);
    }
}

#[test]
fn close_leaders_call_for_more_samples_until_they_tie() {
    let indices = |error: f64| {
        [0.8, -0.7, 0.1].map(|value| Interval { value, low: value - error, high: value + error })
    };
    let doubt = unranked(&indices(0.1), 1.0).unwrap();
    assert_eq!(doubt.pair, [0, 1]);
    assert_close(doubt.factor, 4.0, 1e-12);
    assert!(unranked(&indices(0.04), 1.0).is_none());
    assert!(unranked(&[Interval::around(0.8, 0.001); 2], 1.0).is_none());
}

proptest! {
    #![proptest_config(crate::testing::seeded(24))]

    #[test]
    fn ranks_from_the_disk_count_the_values_below(
        rows in prop_oneof![0..5u64, 4_000..30_000u64],
        levels in prop::sample::select(vec![1.0, 3.0, 500.0, 1e15]),
        missing in prop::sample::select(vec![0.0, 0.2, 0.999]),
        seed in any::<u64>(),
    ) {
        let value = |&u: &f64| if u < missing { f64::NAN } else { ((u - 0.6) * levels).round() };
        let values: Vec<f64> = uniform(seed, 1, rows)[0].iter().map(value).collect();
        let mut sorted: Vec<f64> = values.iter().copied().filter(|x| !x.is_nan()).collect();
        sorted.sort_by(f64::total_cmp);
        let rank = |x: &f64| {
            let (below, up_to) = (sorted.partition_point(|y| y < x), sorted.partition_point(|y| y <= x));
            if x.is_nan() { 0 } else { (below + up_to) as i32 - sorted.len() as i32 }
        };
        let found = Ranked::new(&Room::of(0), &values.clone().into()).unwrap();
        prop_assert_eq!(found.count, sorted.len());
        prop_assert!(found.centred.whole().unwrap().iter().copied().eq(values.iter().map(rank)));
    }
}
