//! Takes the derivatives at the design's rows, and looks for jumps along lines through some of them.

use std::ops::Range;

use rayon::prelude::*;

use crate::sampling::Stream;
use crate::sensitivity::is_constant;
use crate::sensitivity::jumps::{self, Place, Smallest, Tangents};
use crate::simd::{Isa, LANES};
use crate::study::{Slopes, Study};

/// A batch has at most so many points, and fewer if they would hold more than so many numbers.
const MOST_POINTS: usize = 512;
const MOST_NUMBERS: usize = 1 << 16;
/// So many batches are summed at a time, in order, so that no sum depends on the threads.
const BATCHES: usize = 64;
/// Jumps are looked for along lines through so many rows, and through as many at most in which an output
/// is extreme. Each line starts as so many stretches, and one more.
const LINES: u64 = 24;
const STRETCHES: u64 = 12;
/// A smaller jump, in standard deviations of the output, holds under a millionth of its variance.
const SMALLEST_JUMP: f64 = 2e-3;

/// Of the numbers that are not missing.
#[derive(Clone, Copy)]
pub struct Moments {
    pub count: f64,
    /// The sums of the first two powers of the differences from `origin`, the first number.
    origin: f64,
    sums: [f64; 2],
    /// The least and the greatest, with their rows.
    extremes: [(f64, u64); 2],
}

impl Moments {
    const NONE: Self = Self {
        count: 0.0,
        origin: f64::NAN,
        sums: [0.0; 2],
        extremes: [(f64::INFINITY, 0), (f64::NEG_INFINITY, 0)],
    };

    fn add(&mut self, value: f64, row: u64) {
        if !value.is_finite() {
            return;
        }
        self.origin = if self.count == 0.0 { value } else { self.origin };
        let (difference, [least, greatest]) = (value - self.origin, self.extremes);
        self.sums = [self.sums[0] + difference, self.sums[1] + difference * difference];
        self.extremes = [
            if value < least.0 { (value, row) } else { least },
            if value > greatest.0 { (value, row) } else { greatest },
        ];
        self.count += 1.0;
    }

    pub fn mean(&self) -> f64 {
        self.origin + self.sums[0] / self.count
    }

    pub fn variance(&self) -> f64 {
        (self.sums[1] - self.sums[0] * self.sums[0] / self.count) / (self.count - 1.0)
    }

    pub fn is_constant(&self) -> bool {
        is_constant(self.extremes[0].0, self.extremes[1].0)
    }

    /// The number of equal terms that would make a sum as uncertain as that of these, which are not negative.
    pub fn effective_rows(&self) -> f64 {
        self.count / (1.0 + self.variance() / self.mean() / self.mean())
    }
}

/// A scalar output, or a series at one time.
#[derive(Clone)]
pub struct Measured {
    pub values: Moments,
    /// For each input, the squared derivatives, and whether the output jumps.
    pub squares: Vec<Moments>,
    pub jumps: Vec<bool>,
}

impl Measured {
    /// Whether the bounds sum to less than 1, as total indices never do, by more than chance explains.
    pub fn is_contradicted(&self, bounds: &[f64]) -> bool {
        let Moments { extremes: [(least, _), (greatest, _)], count, .. } = self.values;
        // The furthest row bounds the kurtosis, and so the relative error of the variance.
        let furthest = (greatest - self.values.mean()).max(self.values.mean() - least);
        let error = furthest / (self.values.variance() * count).sqrt();
        let highest = |(bound, squares): (&f64, &Moments)| match *bound {
            0.0 => 0.0,
            bound => bound * (1.0 + 3.0 / squares.effective_rows().sqrt()),
        };
        let sum: f64 = bounds.iter().zip(&self.squares).map(highest).sum();
        sum * (1.0 + 3.0 * error) < 0.9
    }
}

pub struct Measurer<'a> {
    pub study: &'a Study,
    pub slopes: &'a Slopes<'a>,
    pub isa: Isa,
}

impl Measurer<'_> {
    fn batch_length(&self) -> usize {
        let numbers = 2 * (self.slopes.is_integrated.len() + self.study.design.inputs.len());
        (MOST_NUMBERS / numbers).clamp(LANES, MOST_POINTS)
    }

    /// The row of the design that is the `number`-th of `count`. The first rows stand for all, unless none
    /// are independent.
    fn row(&self, number: u64, count: u64) -> u64 {
        let design = &self.study.design;
        match design.method.sampler.independent_rows(design).is_empty() {
            true => spread(number, count, design.rows()),
            false => number,
        }
    }

    /// The inputs in one row.
    fn inputs(&self, row: u64) -> Vec<f64> {
        self.study.design.values(self.isa, row..row + 1).concat()
    }

    /// At some points, of which each row has one for each input.
    fn at_points(&self, points: Range<u64>, rows: u64) -> (Vec<Tangents>, Vec<usize>) {
        let (design, count) = (&self.study.design, self.study.design.inputs.len() as u64);
        let numbers = points.start / count..points.end.div_ceil(count);
        let (first, last) = (self.row(numbers.start, rows), self.row(numbers.end - 1, rows));
        let drawn: Vec<Vec<f64>> = if last - first + 1 == numbers.end - numbers.start {
            design.values(self.isa, first..last + 1)
        } else {
            let drawn = Vec::from_iter(numbers.clone().map(|k| self.inputs(self.row(k, rows))));
            (0..count as usize).map(|input| drawn.iter().map(|row| row[input]).collect()).collect()
        };
        let repeated = |column: &Vec<f64>| {
            points.clone().map(|point| column[(point / count - numbers.start) as usize]).collect()
        };
        let along: Vec<usize> = points.clone().map(|point| (point % count) as usize).collect();
        self.slopes.at(self.isa, drawn.iter().map(repeated).collect(), &along)
    }

    /// Each cell over so many rows, and how many of them `keep` excludes. Jumps are looked for in the
    /// inputs that have a constant.
    pub fn measure(&self, rows: u64, constants: &[Option<f64>]) -> (Vec<Measured>, u64) {
        let (count, length) = (constants.len() as u64, self.batch_length() as u64);
        let (squares, jumps) = (vec![Moments::NONE; constants.len()], vec![false; constants.len()]);
        let blank = Measured { values: Moments::NONE, squares, jumps };
        let (mut cells, mut excluded) = (vec![blank; self.slopes.is_integrated.len()], 0);
        let mut starts = (0..rows * count).step_by(length as usize).peekable();
        while starts.peek().is_some() {
            let starts: Vec<u64> = starts.by_ref().take(BATCHES).collect();
            let batch =
                |&start: &u64| self.at_points(start..(start + length).min(rows * count), rows);
            let batches: Vec<_> = starts.par_iter().map(batch).collect();
            for (start, (found, dropped)) in starts.into_iter().zip(batches) {
                excluded +=
                    dropped.iter().filter(|&&k| (start + k as u64).is_multiple_of(count)).count();
                for (cell, Tangents { values, slopes }) in cells.iter_mut().zip(found) {
                    for ((point, value), slope) in (start..).zip(values).zip(slopes) {
                        let (number, input) = (point / count, (point % count) as usize);
                        cell.values.add(if input == 0 { value } else { f64::NAN }, number);
                        cell.squares[input].add(slope * slope + 0.0 * value, number);
                    }
                }
            }
        }
        self.find_jumps(&mut cells, rows, constants);
        (cells, excluded as u64)
    }

    fn find_jumps(&self, cells: &mut [Measured], rows: u64, constants: &[Option<f64>]) {
        // A rare jump that matters puts an output at an extreme.
        let mut extreme: Vec<u64> =
            cells.iter().flat_map(|cell| cell.values.extremes.map(|(_, row)| row)).collect();
        extreme.sort_unstable();
        extreme.dedup();
        let extreme =
            extreme.iter().copied().step_by(extreme.len().div_ceil(LINES as usize).max(1));
        let numbers =
            (0..LINES.min(rows)).map(|line| spread(line, LINES.min(rows), rows)).chain(extreme);
        let lines: Vec<Vec<f64>> =
            numbers.map(|number| self.inputs(self.row(number, rows))).collect();
        let smallest = |(cell, &is_integrated): (&Measured, &bool)| Smallest {
            size: match cell.values.count > 1.0 && !cell.values.is_constant() {
                true => SMALLEST_JUMP * cell.values.variance().sqrt(),
                false => f64::INFINITY,
            },
            // A change in the solver's steps is a jump too, of about its tolerance.
            share: if is_integrated { 30.0 * self.study.solver.rtol } else { 1e-11 },
        };
        let smallest: Vec<Smallest> =
            cells.iter().zip(&self.slopes.is_integrated).map(smallest).collect();
        let of_input = |input: usize| {
            let nodes = self.nodes(&lines, input, rows);
            jumps::find(&nodes, &smallest, |places| self.along(&lines, input, places))
        };
        let inputs: Vec<usize> = (0..constants.len()).filter(|&k| constants[k].is_some()).collect();
        let found: Vec<Vec<bool>> = inputs.par_iter().map(|&input| of_input(input)).collect();
        for (input, jumps) in inputs.into_iter().zip(found) {
            cells.iter_mut().zip(jumps).for_each(|(cell, jumps)| cell.jumps[input] = jumps);
        }
    }

    /// On each line: its own row, a random place in each stretch of the probability, and two places
    /// further out than the rows are likely to go.
    fn nodes(&self, lines: &[Vec<f64>], input: usize, rows: u64) -> Vec<Place> {
        let (distribution, edge) =
            (&self.study.design.inputs[input].distribution, 0.01 / rows as f64);
        let on_line = |(line, row): (usize, &Vec<f64>)| {
            let stream = Stream::new(0, "jumps").child(line as u64);
            let shares = (0..STRETCHES).map(|k| (k as f64 + stream.unit(k)) / STRETCHES as f64);
            let places = shares.chain([edge, 1.0 - edge]).map(|share| distribution.quantile(share));
            let mut places: Vec<f64> = places.chain([row[input]]).collect();
            places.sort_by(f64::total_cmp);
            places.into_iter().map(move |x| (line, x))
        };
        lines.iter().enumerate().flat_map(on_line).collect()
    }

    fn along(&self, lines: &[Vec<f64>], input: usize, places: &[Place]) -> Vec<Tangents> {
        let batch = |places: &[Place]| {
            let value = |k: usize, &(line, x): &Place| if k == input { x } else { lines[line][k] };
            let column = |k: usize| places.iter().map(|place| value(k, place)).collect();
            let inputs = (0..self.study.design.inputs.len()).map(column).collect();
            self.slopes.at(self.isa, inputs, &vec![input; places.len()]).0
        };
        let mut cells = vec![Tangents::default(); self.slopes.is_integrated.len()];
        for found in places.par_chunks(self.batch_length()).map(batch).collect::<Vec<_>>() {
            for (cell, found) in cells.iter_mut().zip(found) {
                cell.values.extend(found.values);
                cell.slopes.extend(found.slopes);
            }
        }
        cells
    }
}

/// A random row from the `number`-th of `count` equal stretches of `rows`.
fn spread(number: u64, count: u64, rows: u64) -> u64 {
    Stream::new(0, "dgsm").in_stretch(number, count, rows)
}
