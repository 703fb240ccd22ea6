//! PAWN (Pianosi and Wagener, 2018): the median, over slices of the input, of the Kolmogorov–Smirnov
//! distance between the output's distribution in the slice and in all rows.

use std::sync::{LazyLock, Mutex, PoisonError};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, StandardNormal};
use rustc_hash::FxHashMap;

use super::{Sums, partition};

pub const SLICES: usize = 10;
/// The noise is simulated so many times, with the output's distribution in so many steps.
const DRAWS: usize = 4_000;
const STEPS: usize = 24;
/// With no more rows than this the distances take few values, and the rows themselves are permuted.
const MOST_PERMUTED: usize = 200;
/// A random walk that is seen only at its steps falls short of the peak of the Brownian path through
/// them by this many standard deviations of a step: −ζ(½)/√(2π).
const OVERSHOOT: f64 = 0.5826;

/// The same on every machine, since single precision drops the bits that the system's libm decides.
static NORMALS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let draws = StandardNormal.sample_iter(Xoshiro256PlusPlus::seed_from_u64(0));
    draws.map(|draw: f64| draw as f32).take(DRAWS * STEPS * SLICES).collect()
});

pub struct Slices {
    of_cell: Vec<u16>,
    sizes: [u32; SLICES],
    /// For each cell of the output, its rows in each slice.
    counts: Vec<[u32; SLICES]>,
}

/// Of the slices that have rows.
fn median(mut distances: [f64; SLICES], sizes: &[u32; SLICES]) -> f64 {
    let empty = distances.iter_mut().zip(sizes).filter(|(_, size)| **size == 0);
    let count = SLICES - empty.map(|(distance, _)| *distance = f64::INFINITY).count();
    distances.sort_unstable_by(f64::total_cmp);
    0.5 * (distances[(count - 1) / 2] + distances[count / 2])
}

fn total(sizes: &[u32; SLICES]) -> f64 {
    f64::from(sizes.iter().sum::<u32>())
}

fn inverses(sizes: &[u32; SLICES]) -> [f64; SLICES] {
    sizes.map(|size| 1.0 / f64::from(size.max(1)))
}

fn distance(counts: &[[u32; SLICES]], sizes: &[u32; SLICES]) -> f64 {
    let (weights, rows) = (inverses(sizes), total(sizes));
    let (mut below, mut distances) = ([0; SLICES], [0.0; SLICES]);
    for counts in counts {
        below = std::array::from_fn(|slice| below[slice] + counts[slice]);
        let share = total(&below) / rows;
        distances = std::array::from_fn(|slice| {
            let gap = (f64::from(below[slice]) * weights[slice] - share).abs();
            if gap > distances[slice] { gap } else { distances[slice] }
        });
    }
    median(distances, sizes)
}

fn are_few(sizes: &[u32; SLICES]) -> bool {
    total(sizes) <= MOST_PERMUTED as f64
}

impl Slices {
    pub fn new(cells: &[Sums]) -> Self {
        let of_cell = partition(cells, SLICES, |share| (share * SLICES as f64) as usize);
        let mut sizes = [0; SLICES];
        for (cell, &slice) in cells.iter().zip(&of_cell) {
            sizes[usize::from(slice)] += cell.count as u32;
        }
        Self { of_cell, sizes, counts: vec![[0; SLICES]; cells.len()] }
    }

    /// For the second pass.
    #[inline(always)]
    pub fn add(&mut self, input: usize, output: usize) {
        self.counts[output][usize::from(self.of_cell[input])] += 1;
    }

    pub fn distance(&self) -> f64 {
        distance(&self.counts, &self.sizes)
    }

    /// The output's distribution in a few steps, each with its rows and its distinct cells.
    fn steps(&self) -> Vec<[u32; 2]> {
        let size = |counts| Sums { count: total(counts), ..Sums::default() };
        let cells: Vec<Sums> = self.counts.iter().map(size).collect();
        let most = if are_few(&self.sizes) { MOST_PERMUTED } else { STEPS };
        let of_cell = partition(&cells, most, |share| (share * most as f64) as usize);
        let mut steps = vec![[0; 2]; most];
        for (cell, step) in cells.iter().zip(of_cell).filter(|(cell, _)| cell.count > 0.0) {
            let [rows, distinct] = &mut steps[usize::from(step)];
            (*rows, *distinct) = (*rows + cell.count as u32, *distinct + 1);
        }
        steps.retain(|&[rows, _]| rows > 0);
        steps
    }
}

/// All that the noise depends on: the sizes of the slices, and the output's steps.
type Shape = ([u32; SLICES], Vec<[u32; 2]>);

/// The level that the distance of an input without effect passes one time in twenty. It remembers what
/// it has worked out, since most inputs and outputs have the same.
#[derive(Default)]
pub struct PawnNoise(Mutex<FxHashMap<Shape, f64>>);

impl PawnNoise {
    pub(super) fn of(&self, slices: &Slices) -> f64 {
        let shape = (slices.sizes, slices.steps());
        let known = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let found = known().get(&shape).copied();
        let level = found.unwrap_or_else(|| {
            let mut draws = if are_few(&shape.0) { permuted(&shape) } else { simulated(&shape) };
            // A distance that equals the level must not pass it by a rounding error.
            *draws.select_nth_unstable_by(DRAWS - DRAWS / 20, f64::total_cmp).1 + 1e-14
        });
        known().insert(shape, level);
        level
    }
}

fn permuted((sizes, steps): &Shape) -> Vec<f64> {
    let rows = sizes.iter().enumerate().flat_map(|(slice, &size)| vec![slice; size as usize]);
    let (mut slices, mut generator) = (Vec::from_iter(rows), Xoshiro256PlusPlus::seed_from_u64(0));
    let draw = |_| {
        slices.shuffle(&mut generator);
        let mut rest = slices.iter();
        let counts = |&[rows, _]: &[u32; 2]| {
            let mut counts = [0; SLICES];
            rest.by_ref().take(rows as usize).for_each(|&slice| counts[slice] += 1);
            counts
        };
        distance(&Vec::from_iter(steps.iter().map(counts)), sizes)
    };
    (0..DRAWS).map(draw).collect()
}

/// Without an effect, each slice's distribution function differs from the true one by a Brownian
/// bridge, and that of all rows by their weighted mean. Ties make the bridge visible at fewer places.
fn simulated((sizes, steps): &Shape) -> Vec<f64> {
    let (rows, inverses) = (total(sizes), inverses(sizes));
    let (scales, weights) = (inverses.map(f64::sqrt), sizes.map(|size| f64::from(size) / rows));
    let spreads = inverses.map(|inverse| (inverse - 1.0 / rows).sqrt());
    let shares: Vec<f64> = steps.iter().map(|&[own, _]| f64::from(own) / rows).collect();
    let roots: Vec<f64> = shares.iter().map(|share| share.sqrt()).collect();
    // What the places within a step add to the peak, at either of its ends.
    let within = |step: usize| {
        let Some(&[_, distinct]) = steps.get(step) else { return 0.0 };
        OVERSHOOT * roots[step] * (1.0 - 1.0 / f64::from(distinct).sqrt())
    };
    let unseen: Vec<f64> =
        (0..steps.len()).map(|step| within(step).max(within(step + 1))).collect();
    let draw = |normals: &[[f32; SLICES]]| {
        let mut paths = [[0.0; SLICES]; STEPS];
        let mut walk = [0.0; SLICES];
        for ((path, normals), root) in paths.iter_mut().zip(normals).zip(&roots) {
            walk = std::array::from_fn(|k| walk[k] + f64::from(normals[k]) * root * scales[k]);
            let all: f64 = walk.iter().zip(&weights).map(|(walk, weight)| walk * weight).sum();
            *path = walk.map(|own| own - all);
        }
        let (ends, mut share, mut distances) = (paths[steps.len() - 1], 0.0, [0.0; SLICES]);
        for ((path, own), unseen) in paths.iter().zip(&shares).zip(&unseen) {
            share += own;
            distances = std::array::from_fn(|k| {
                let gap = (path[k] - share * ends[k]).abs() + unseen * spreads[k];
                if gap > distances[k] { gap } else { distances[k] }
            });
        }
        median(distances, sizes)
    };
    NORMALS.as_chunks().0.chunks(STEPS).map(draw).collect()
}
