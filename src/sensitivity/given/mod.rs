//! The importance of one input for one output, from rows that need no special design.
//!
//! Each column is first cut by rank into at most [`CELLS`] *cells*, in which equal values stay together.
//! One pass over the rows then sums the output in each of the input's cells. Neighbouring cells are
//! joined into *bins* for the [first-order index](first_order) and into *slices* for [PAWN](pawn), by
//! the rows that have both values. A second pass gives the index's standard error and the output's
//! distribution in each slice. No row is held, so memory does not grow with their number.

mod first_order;
mod pawn;

use first_order::Bins;
pub use first_order::Spacing;
pub use pawn::PawnNoise;
use pawn::{SLICES, Slices};

use super::{Interval, Summary, is_constant};

/// Up to this many rows, each value has a cell of its own, and PAWN is exact. A multiple of [`SLICES`].
const CELLS: usize = 32_000;
/// About what one estimate holds.
pub const WORKING_BYTES: usize = 100 * CELLS;
/// The cell of a row without a value.
pub const NO_CELL: u16 = u16::MAX;
/// Two for each slice.
pub const FEWEST_ROWS: u64 = 2 * SLICES as u64;

/// The cell of a value, by its [centred rank](super::Ranks) among `count`.
#[inline(always)]
pub fn cell(centred: i32, count: usize) -> u16 {
    let scale = 0.5 * (CELLS as f64 / count as f64).min(1.0);
    ((f64::from(centred) + count as f64) * scale) as u16
}

/// Some consecutive rows: the input's cells, the output's cells, and the output's values.
pub type Block<'a> = (&'a [u16], &'a [u16], &'a [f64]);

/// Shows a visitor all rows, block by block, each time it is called.
pub type Rows<'a, E> = &'a dyn Fn(&mut dyn FnMut(Block<'_>)) -> Result<(), E>;

/// Of the output's values in some rows.
#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    values: f64,
    squares: f64,
}

impl Sums {
    fn plus(self, other: &Self) -> Self {
        Self {
            count: self.count + other.count,
            values: self.values + other.values,
            squares: self.squares + other.squares,
        }
    }

    fn of(parts: &[Self]) -> Self {
        parts.iter().fold(Self::default(), Self::plus)
    }

    fn mean(self) -> f64 {
        self.values / self.count
    }

    /// The sum of squares about the mean.
    fn variation(self) -> f64 {
        (self.squares - self.values * self.mean()).max(0.0)
    }

    fn variance(self) -> f64 {
        self.variation() / (self.count - 1.0)
    }
}

/// For each cell, the part that it goes to. If no more than `most` cells have rows, as for a discrete
/// input, each is a part; else `part` is given the share of the rows that lie below the cell's middle.
fn partition(cells: &[Sums], most: usize, part: impl Fn(f64) -> usize) -> Vec<u16> {
    let (total, mut rows, mut occupied) = (Sums::of(cells).count, 0.0, 0);
    let is_discrete = levels(cells) <= most;
    let place = |cell: &Sums| {
        let own = if is_discrete { occupied } else { part((rows + 0.5 * cell.count) / total) };
        (rows, occupied) = (rows + cell.count, occupied + usize::from(cell.count > 0.0));
        own.min(most - 1) as u16
    };
    cells.iter().map(place).collect()
}

fn levels(cells: &[Sums]) -> usize {
    cells.iter().filter(|cell| cell.count > 0.0).count()
}

/// Why there is no estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    Rows,
    ConstantInput,
    ConstantOutput,
}

#[derive(Clone, Copy, Debug)]
pub struct Measures {
    pub s1: Interval,
    pub pawn: f64,
    /// What an input without effect passes one time in twenty.
    pub s1_noise: f64,
    pub pawn_noise: f64,
    /// The number of equal deviations that would hold the output's variance as its own do.
    pub effective_rows: f64,
    /// How much more often than by chance a row has the input of the row before.
    pub repeats: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Importance {
    /// The rows that have both values.
    pub n: usize,
    pub measures: Result<Measures, Lack>,
}

#[inline(always)]
fn each_complete<E>(rows: Rows<'_, E>, mut visit: impl FnMut(usize, usize, f64)) -> Result<(), E> {
    rows(&mut |(inputs, outputs, values)| {
        for ((&input, &output), &value) in inputs.iter().zip(outputs).zip(values) {
            if input != NO_CELL && output != NO_CELL {
                visit(input.into(), output.into(), value);
            }
        }
    })
}

impl Importance {
    /// There are `length` rows, and `output` summarizes the output in all of them.
    pub fn new<E>(
        (rows, length): (Rows<'_, E>, usize),
        output: &Summary,
        spacing: Spacing,
        noise: &PawnNoise,
    ) -> Result<Self, E> {
        // About the median and within ±1, fourth powers neither cancel nor overflow.
        let (centre, range) = (0.5 * output.quantiles[2], 0.5 * output.max - 0.5 * output.min);
        let scaled = |value: f64| (0.5 * value - centre) / range;
        let mut cells = vec![Sums::default(); length.min(CELLS)];
        let (mut last, mut repeats, mut min, mut max) = (usize::MAX, 0, f64::MAX, f64::MIN);
        each_complete(rows, |input, _, value| {
            let y = scaled(value);
            cells[input] = cells[input].plus(&Sums { count: 1.0, values: y, squares: y * y });
            repeats += u64::from(std::mem::replace(&mut last, input) == input);
            (min, max) =
                (if value < min { value } else { min }, if value > max { value } else { max });
        })?;
        let count = Sums::of(&cells).count;
        let lack = |lack| Ok(Self { n: count as usize, measures: Err(lack) });
        if count < FEWEST_ROWS as f64 {
            return lack(Lack::Rows);
        } else if is_constant(min, max) {
            return lack(Lack::ConstantOutput);
        }
        let Some(mut bins) = Bins::new(&cells, spacing) else { return lack(Lack::ConstantInput) };
        let mut slices = Slices::new(&cells);
        each_complete(rows, |input, output, value| {
            bins.add(input, scaled(value));
            slices.add(input, output);
        })?;
        let by_chance: f64 = cells.iter().map(|cell| cell.count * cell.count).sum();
        let measures = Measures {
            s1: bins.index(),
            pawn: slices.distance(),
            s1_noise: bins.noise(),
            pawn_noise: noise.of(&slices),
            effective_rows: bins.effective_rows(),
            repeats: (repeats as f64 - by_chance / count) / count,
        };
        Ok(Self { n: count as usize, measures: Ok(measures) })
    }
}

/// The two inputs whose cells are most correlated in the rows that are `used`, if they are so
/// enough to matter and to be no accident.
pub fn most_correlated(inputs: &[Vec<u16>], used: &[bool]) -> Option<[usize; 2]> {
    let is_complete = |&row: &usize| used[row] && inputs.iter().all(|cells| cells[row] != NO_CELL);
    let rows: Vec<usize> = (0..used.len()).filter(is_complete).collect();
    let standardized = |cells: &Vec<u16>| -> Vec<f64> {
        let values = rows.iter().map(|&row| f64::from(cells[row]));
        let (mean, sd) = super::mean_and_sd(values.clone());
        values.map(|value| (value - mean) / sd).collect()
    };
    let (columns, count) = (Vec::from_iter(inputs.iter().map(standardized)), rows.len() as f64);
    let correlation = |(a, b): (usize, usize)| {
        let products = columns[a].iter().zip(&columns[b]).map(|(a, b)| a * b);
        ([a, b], products.sum::<f64>() / (count - 1.0))
    };
    (super::SobolIndices::pairs(inputs.len()).map(correlation))
        .filter(|(_, correlation)| correlation.abs() > (4.5 / count.sqrt()).max(0.15))
        .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
        .map(|(pair, _)| pair)
}
