use std::sync::Arc;

use proptest::prelude::{prop_assert, prop_assert_eq, prop_oneof, proptest};
use statrs::distribution::{self as reference, ContinuousCDF};

use super::families::*;
use super::methods::*;
use super::*;

fn design(method: Method, inputs: usize, samples: u64, seed: u64) -> Design {
    let distribution = Distribution::new(Arc::new(Uniform), 0.0, 1.0).unwrap();
    let input = |k| Input {
        name: format!("x{k}"),
        distribution: distribution.clone(),
        group: None,
        points: 3,
    };
    Design {
        method,
        inputs: (0..inputs).map(input).collect(),
        samples,
        seed,
        copula: Copula::default(),
    }
}

fn all_rows(design: &Design) -> Vec<Vec<f64>> {
    design.values(Isa::best(), 0..design.rows())
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    12.0 * a.iter().zip(b).map(|(a, b)| (a - 0.5) * (b - 0.5)).sum::<f64>() / a.len() as f64
}

fn fills_every_stratum(column: &[f64]) -> bool {
    let mut strata: Vec<usize> =
        column.iter().map(|u| (u * column.len() as f64) as usize).collect();
    strata.sort_unstable();
    strata.into_iter().eq(0..column.len())
}

proptest! {
    #![proptest_config(crate::testing::seeded(100))]

    #[test]
    fn a_latin_hypercube_has_one_point_in_each_stratum(samples in prop_oneof![1..40u64, 60_000..70_000u64], seed: u64) {
        prop_assert!(all_rows(&design(Method::new(Lhs), 1, samples, seed)).iter().all(|column| fills_every_stratum(column)));
    }

    #[test]
    fn a_latin_hypercube_knows_the_order_of_its_rows(samples in prop_oneof![1..40u64, 60_000..70_000u64], seed: u64) {
        let design = design(Method::new(Lhs), 2, samples, seed);
        let strata: Vec<u32> = all_rows(&design)[1].iter().map(|u| (u * samples as f64) as u32).collect();
        prop_assert!(Lhs.order(&design, Isa::best(), 1) == Some(strata));
    }

    #[test]
    fn any_rows_can_be_computed_alone(choice in 0..6usize, start in 0..20u64, length in 1..8u64, seed: u64) {
        let methods = [Method::new(Lhs), Method::new(Random), Method::new(Sobol), Method::new(Grid { points: None }), Method::new(Saltelli { second_order: true }), Method::new(Trajectories { levels: 4 })];
        let design = design(methods[choice].clone(), 3, 27, seed);
        for isa in Isa::available() {
            for (whole, part) in all_rows(&design).iter().zip(design.values(isa, start..start + length)) {
                prop_assert_eq!(&whole[start as usize..][..length as usize], &part[..]);
            }
        }
    }
}

#[test]
fn latin_columns_are_as_independent_as_shuffled_ones() {
    // Between random permutations, n times the squared correlation has a mean of about 1.
    for (samples, inputs) in [(50, 60), (70_000, 30)] {
        let columns = all_rows(&design(Method::new(Lhs), inputs, samples, 0));
        let pairs = (0..inputs).flat_map(|i| (0..i).map(move |j| (i, j)));
        let squares: Vec<f64> = pairs
            .map(|(i, j)| samples as f64 * correlation(&columns[i], &columns[j]).powi(2))
            .collect();
        assert!(
            (squares.iter().sum::<f64>() / squares.len() as f64 - 1.0).abs()
                < 4.0 * (2.0 / squares.len() as f64).sqrt()
        );
    }
}

#[test]
fn the_stream_is_splitmix64() {
    // The generator's published first output from the state 0.
    assert_eq!(
        format!("{:?}", Stream::new(0, "")),
        format!("Stream({})", 0xE220_A839_7B1D_CDAF_u64)
    );
}

#[test]
fn the_plain_sobol_sequence_matches_scipy() {
    // scipy.stats.qmc.Sobol(4096, scramble=False), point 100,000, times 2^17.
    for (dimension, wanted) in
        [(0, 8005.0), (1, 14101.0), (2, 123677.0), (7, 4685.0), (999, 81067.0), (4095, 11221.0)]
    {
        assert_eq!(
            (Sequence::plain(dimension).points(100_000..100_001)[0] * 131_072.0).round(),
            wanted
        );
    }
}

#[test]
fn scrambled_sobol_points_stay_stratified() {
    assert!(
        all_rows(&design(Method::new(Sobol), 1100, 256, 7))
            .iter()
            .all(|column| fills_every_stratum(column))
    );
    let columns = all_rows(&design(Method::new(Sobol), 2, 256, 7));
    let cells: Vec<f64> =
        columns[0].iter().zip(&columns[1]).map(|(x, y)| ((x * 16.0).floor() + y) / 16.0).collect();
    assert!(fills_every_stratum(&cells));
}

#[test]
fn each_distribution_inverts_its_cdf_whole_and_truncated() {
    type Reference = Box<dyn ContinuousCDF<f64, f64>>;
    let cases: Vec<(Arc<dyn Family>, Reference)> = vec![
        (
            Arc::new(Normal { mean: 0.5, sd: 2.0 }),
            Box::new(reference::Normal::new(0.5, 2.0).unwrap()),
        ),
        (
            Arc::new(LogNormal { meanlog: -1.4, sdlog: 0.8 }),
            Box::new(reference::LogNormal::new(-1.4, 0.8).unwrap()),
        ),
        (
            Arc::new(Gamma { shape: 0.3, scale: 2.0 }),
            Box::new(reference::Gamma::new(0.3, 0.5).unwrap()),
        ),
        (
            Arc::new(Gamma { shape: 400.0, scale: 0.001 }),
            Box::new(reference::Gamma::new(400.0, 1000.0).unwrap()),
        ),
        (
            Arc::new(Beta { shape1: 0.5, shape2: 3.0 }),
            Box::new(reference::Beta::new(0.5, 3.0).unwrap()),
        ),
        (
            Arc::new(Beta { shape1: 80.0, shape2: 120.0 }),
            Box::new(reference::Beta::new(80.0, 120.0).unwrap()),
        ),
        (
            Arc::new(Weibull { shape: 1.7, scale: 0.5 }),
            Box::new(reference::Weibull::new(1.7, 0.5).unwrap()),
        ),
    ];
    for (family, reference) in cases {
        let whole = Distribution::new(family.clone(), f64::NEG_INFINITY, f64::INFINITY).unwrap();
        let cut = Distribution::new(family.clone(), 0.39, 0.45).unwrap();
        for u in [1e-6, 0.001, 0.2, 0.5, 0.77, 0.999, 1.0 - 1e-6] {
            assert!((reference.cdf(whole.quantile(u)) - u).abs() < 1e-9 * u, "{family:?} at {u}");
            let share = (reference.cdf(cut.quantile(u)) - reference.cdf(0.39))
                / (reference.cdf(0.45) - reference.cdf(0.39));
            assert!((share - u).abs() < 1e-8, "truncated {family:?} at {u}");
        }
    }
    let triangular = Distribution::new(Arc::new(Triangular { mode: 2.0 }), 1.0, 5.0).unwrap();
    let mut decades = [0.1, 0.25, 0.9];
    for u in decades {
        assert!(
            (reference::Triangular::new(1.0, 5.0, 2.0).unwrap().cdf(triangular.quantile(u)) - u)
                .abs()
                < 1e-14
        );
    }
    Distribution::new(Arc::new(LogUniform), 1.0, 1e20)
        .unwrap()
        .transform(Isa::best(), &mut decades);
    decades
        .iter()
        .zip([1e2, 1e5, 1e18])
        .for_each(|(&found, wanted)| crate::testing::assert_close(found, wanted, 1e-13));
}

#[test]
fn a_far_tail_keeps_its_shape() {
    // scipy.stats.truncnorm(10, inf).median()
    let tail =
        Distribution::new(Arc::new(Normal { mean: 0.0, sd: 1.0 }), 10.0, f64::INFINITY).unwrap();
    crate::testing::assert_close(tail.quantile(0.5), 10.06841183608143, 1e-12);
}

#[test]
fn correlated_inputs_have_their_rank_correlation_and_their_marginals() {
    let mut design = design(Method::new(Lhs), 3, 100_000, 3);
    design.copula = Copula::new(&[([0, 2], 0.7), ([2, 1], -0.4)]).unwrap();
    let mut columns = all_rows(&design);
    for (i, j, wanted) in [(0, 2, 0.7), (1, 2, -0.4), (0, 1, 0.0)] {
        assert!((correlation(&columns[i], &columns[j]) - wanted).abs() < 0.01);
    }
    columns[2].sort_by(f64::total_cmp);
    assert!(columns[2].iter().enumerate().all(|(rank, u)| (u - rank as f64 / 1e5).abs() < 0.005));
    assert!(Copula::new(&[([0, 1], 0.9), ([1, 2], 0.9), ([0, 2], -0.9)]).is_none());
}
