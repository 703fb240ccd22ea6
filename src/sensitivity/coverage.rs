//! How often, over seeds, a PRCC interval holds the coefficient of the whole population.

use super::Interval;
use super::tests::prcc_within;
use crate::sampling::families::Uniform;
use crate::sampling::methods::{Lhs, Random, Sobol};
use crate::sampling::{Copula, Design, Distribution, Input, Method};
use crate::simd::Isa;

/// Turns a point of the unit cube into the inputs, in place, and gives the output.
type Model = fn(&mut [f64]) -> f64;

/// The columns of the inputs, and then that of the output.
fn table(model: Model, inputs: usize, method: Method, samples: u64, seed: u64) -> Vec<Vec<f64>> {
    let distribution = Distribution::new(std::sync::Arc::new(Uniform), 0.0, 1.0).unwrap();
    let input = |k: usize| Input {
        name: k.to_string(),
        distribution: distribution.clone(),
        group: None,
        points: 2,
    };
    let design = Design {
        method,
        inputs: (0..=inputs).map(input).collect(),
        samples,
        seed,
        copula: Copula::default(),
    };
    // The last coordinate is noise for the model, and its column takes the output.
    let mut columns = design.units(Isa::best(), 0..samples);
    for row in 0..samples as usize {
        let mut point: Vec<f64> = columns.iter().map(|column| column[row]).collect();
        point[inputs] = model(&mut point);
        columns.iter_mut().zip(point).for_each(|(column, value)| column[row] = value);
    }
    columns
}

fn intervals(table: &[Vec<f64>]) -> Vec<Interval> {
    let (output, inputs) = table.split_last().unwrap();
    prcc_within(usize::MAX / 2, inputs, output)
        .coefficients
        .iter()
        .map(|coefficient| coefficient.prcc)
        .collect()
}

/// The population's coefficients by their definition, from a large Sobol' sample, without the code under test.
fn truth(model: Model, inputs: usize) -> Vec<f64> {
    let centred = |column: &Vec<f64>| -> Vec<f64> {
        let mut sorted = column.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        let rank =
            |&x: &f64| sorted.partition_point(|&y| y < x) + sorted.partition_point(|&y| y <= x);
        column.iter().map(|x| rank(x) as f64 - column.len() as f64).collect()
    };
    let ranks: Vec<Vec<f64>> =
        table(model, inputs, Method::new(Sobol), 1 << 17, 0).iter().map(centred).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let covariances: Vec<Vec<f64>> =
        ranks.iter().map(|a| ranks.iter().map(|b| dot(a, b)).collect()).collect();
    let partial = |own: usize| {
        let left = (0..inputs).filter(|&other| other != own).fold(covariances.clone(), |c, k| {
            let without = |row: &Vec<f64>| {
                (0..=inputs).map(|j| row[j] - row[k] * c[k][j] / c[k][k]).collect()
            };
            c.iter().map(without).collect()
        });
        left[own][inputs] / (left[own][own] * left[inputs][inputs]).sqrt()
    };
    (0..inputs).map(partial).collect()
}

/// For each input, the share of the seeds whose interval holds the truth.
fn coverage(model: Model, truth: &[f64], method: &Method, samples: u64, seeds: u64) -> Vec<f64> {
    let mut shares = vec![0.0; truth.len()];
    for seed in 1..=seeds {
        let found = intervals(&table(model, truth.len(), method.clone(), samples, seed));
        for ((share, interval), truth) in shares.iter_mut().zip(found).zip(truth) {
            *share += f64::from((interval.low..=interval.high).contains(truth)) / seeds as f64;
        }
    }
    shares
}

#[track_caller]
fn assert_within(shares: &[f64], low: f64, high: f64) {
    println!("{shares:.3?}");
    assert!(shares.iter().all(|share| (low..=high).contains(share)), "covers {shares:.3?}");
}

/// βΛ/(δ(γ + δ + α)) with each within 50%. The coefficients run from −0.96 to −0.15, and a sixth input has none.
fn reproduction_number(u: &mut [f64]) -> f64 {
    let [birth, contact, death, recovery, harm] = std::array::from_fn(|k| 0.5 + u[k]);
    birth * contact / (death * (0.25 * death + 0.2 * recovery + 0.035 * harm))
}

// The bounds are 2.5 to 3 standard errors of a share from 95%. A Latin hypercube's estimates vary less
// than independent rows', so its intervals may cover more.

#[test]
fn strong_and_weak_coefficients_are_covered_in_random_and_latin_designs() {
    let truth = truth(reproduction_number, 6);
    assert!(truth[2] < -0.96 && truth[5].abs() < 1e-3);
    for (samples, highest) in [(1000, 0.975), (200, 0.985), (30, 1.0 + 1e-9)] {
        let covers = |method| coverage(reproduction_number, &truth, &method, samples, 600);
        assert_within(&covers(Method::new(Random)), 0.925, highest);
        assert_within(&covers(Method::new(Lhs)), 0.925, highest + 0.02);
    }
}

#[test]
fn ties_and_dependent_inputs_are_covered() {
    let models: [Model; 3] = [
        |u| (u[0] * u[1] / (u[2] + 0.2) - 0.6).max(0.0),
        |u| {
            u[..3].iter_mut().for_each(|u| *u = (3.0 * *u).floor());
            u[0] + u[1] * u[3].round()
        },
        |u| {
            let output = u[0] * (u[1] + u[2] * u[2]);
            u[1] = u[0] + 0.5 * u[1];
            output
        },
    ];
    for model in models {
        assert_within(
            &coverage(model, &truth(model, 3), &Method::new(Random), 300, 600),
            0.925,
            0.98,
        );
    }
}

#[test]
fn a_nearly_perfect_fit_is_covered_though_the_noise_of_ranks_weakens_it() {
    let model: Model = |u| u[0] + 0.1 * u[1] + 0.02 * u[3];
    let shares = coverage(model, &truth(model, 3), &Method::new(Random), 500, 300);
    assert_within(&shares, 0.915, 1.0 + 1e-9);
}

#[test]
fn a_sample_of_the_rows_serves_a_long_table_even_for_a_rare_event() {
    let rare: Model = |u| f64::from(u[0] + 0.2 * u[2] > 1.14);
    for (model, inputs) in [(reproduction_number as Model, 6), (rare, 2)] {
        let shares = coverage(model, &truth(model, inputs), &Method::new(Random), 10_000, 300);
        assert_within(&shares, 0.915, 0.985);
    }
}
