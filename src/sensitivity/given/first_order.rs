//! The first-order index from given data (Plischke, Borgonovo and Smith, 2013): one less the share of
//! the output's variance that is left within bins of the input.
//!
//! Each bin's variance is the unbiased one, so an input without effect has the index 0 on average
//! however many bins there are. That allows about 2√n of them, and little is lost by binning. They
//! narrow towards the ends of the range, where a skewed output has most of its variance.

use std::f64::consts::PI;

use super::{Sums, levels, partition};
use crate::sensitivity::Interval;
use crate::sensitivity::significance::{chi_squared_quantile, student_95};

const FINEST: f64 = 2.0;
const FEWEST_BINS: usize = 4;
const MOST_BINS: usize = 1_000;
/// Of a continuous input, the fewest rows in a bin.
const SMALLEST_BIN: f64 = 3.0;
/// Binning loses at most about so many times what bins of twice the width would lose more: a third
/// of that for a smooth effect, and up to twice for a step.
const BINNING_LOSS: f64 = 1.5;
/// Rows of unknown origin count as evenly spaced if random ones would look so this rarely.
const RARELY: f64 = 0.002;

/// How the other inputs are spread over the rows of a bin. The more evenly, the less noise its mean has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// At random, unless the rows show otherwise.
    Unknown,
    /// As in a Sobol' sequence of so many inputs.
    Even(usize),
    /// Alike in every bin, as in a whole grid.
    Balanced,
}

impl Spacing {
    /// The number of bins, over the root of that of the rows. The more inputs a Sobol' sequence has, the
    /// coarser the pattern of some pairs of them, and narrow bins would take that for an effect.
    fn fineness(self) -> f64 {
        match self {
            Self::Even(inputs) => (10.0 / inputs as f64).clamp(0.5, FINEST),
            Self::Unknown | Self::Balanced => FINEST,
        }
    }
}

pub struct Bins {
    spacing: Spacing,
    of_cell: Vec<u16>,
    bins: Vec<Sums>,
    is_discrete: bool,
    /// Each bin's mean, and the factor that makes its squared residuals unbiased.
    fits: Vec<(f64, f64)>,
    all: Sums,
    mean: f64,
    /// The share of the variance that is left within the bins, times n/(n − 1).
    left: f64,
    /// The second and fourth powers of the rows' influences on the index, and the fourth of their deviations.
    powers: [f64; 3],
}

/// The index, with the unbiased variance of each bin.
fn corrected(bins: impl Iterator<Item = Sums>, all: Sums) -> f64 {
    1.0 - bins.map(|bin| bin.count * bin.variance()).sum::<f64>() / (all.count * all.variance())
}

impl Bins {
    /// `None` if the input is constant, but for a row or two.
    pub fn new(cells: &[Sums], spacing: Spacing) -> Option<Self> {
        let all = Sums::of(cells);
        let count =
            |fineness: f64| ((fineness * all.count.sqrt()) as usize).clamp(FEWEST_BINS, MOST_BINS);
        let is_discrete = levels(cells) <= count(FINEST);
        let most = count(if is_discrete { FINEST } else { spacing.fineness() });
        let edges: Vec<f64> =
            (1..most).map(|bin| 0.5 - 0.5 * libm::cos(PI * bin as f64 / most as f64)).collect();
        let mut of_cell =
            partition(cells, most, |share| edges.partition_point(|&edge| edge < share));
        let smallest = if is_discrete { 2.0 } else { SMALLEST_BIN };
        // A part that is too small takes in the next, and a last one joins that before it.
        let (mut bins, mut part, mut rest) = (vec![Sums::default()], 0, all.count);
        for (cell, own) in cells.iter().zip(&mut of_cell) {
            let is_full = bins[bins.len() - 1].count >= smallest && rest >= smallest;
            if cell.count > 0.0 && std::mem::replace(&mut part, *own) != *own && is_full {
                bins.push(Sums::default());
            }
            let last = bins.len() - 1;
            (bins[last], *own, rest) = (bins[last].plus(cell), last as u16, rest - cell.count);
        }
        let fits = bins.iter().map(|bin| (bin.mean(), bin.count / (bin.count - 1.0))).collect();
        let left = (1.0 - corrected(bins.iter().copied(), all)) * all.count / (all.count - 1.0);
        let (mean, powers) = (all.mean(), [0.0; 3]);
        (bins.len() > 1).then_some(Self {
            spacing,
            of_cell,
            bins,
            is_discrete,
            fits,
            all,
            mean,
            left,
            powers,
        })
    }

    /// For the second pass.
    #[inline(always)]
    pub fn add(&mut self, cell: usize, value: f64) {
        let (mean, factor) = self.fits[usize::from(self.of_cell[cell])];
        let (residual, deviation) = (value - mean, value - self.mean);
        let influence = self.left * (deviation * deviation) - factor * (residual * residual);
        let [influence, deviation] = [influence * influence, deviation * deviation];
        self.powers[0] += influence;
        self.powers[1] += influence * influence;
        self.powers[2] += deviation * deviation;
    }

    /// The noise of the bins' means, as a share of what random rows would give. It shows in their second
    /// differences, which an effect can only make larger.
    fn noisiness(&self) -> f64 {
        let (mut found, mut expected) = (0.0, 0.0);
        for three in self.bins.windows(3) {
            let bend = three[0].mean() - 2.0 * three[1].mean() + three[2].mean();
            let error = |bin: usize| three[bin].variance() / three[bin].count;
            found += three[1].count * bend * bend;
            expected += three[1].count * (error(0) + 4.0 * error(1) + error(2));
        }
        let (share, freedom) = ((found / expected).min(1.0), 0.5 * (self.bins.len() - 2) as f64);
        match self.spacing {
            Spacing::Balanced => 0.0,
            Spacing::Even(_) => share,
            Spacing::Unknown if share < 0.9 && freedom >= 4.0 => {
                let is_even = share * freedom < chi_squared_quantile(RARELY, freedom);
                if is_even { share } else { 1.0 }
            }
            Spacing::Unknown => 1.0,
        }
    }

    /// What may have been lost by binning, from what is lost by joining neighbours either way.
    fn binning_loss(&self, index: f64) -> f64 {
        let joined = |offset: usize| {
            let (first, rest) = self.bins.split_at(offset);
            corrected(first.iter().copied().chain(rest.chunks(2).map(Sums::of)), self.all)
        };
        let loss = (index - joined(0).min(joined(1))).max(0.0);
        if self.is_discrete { 0.0 } else { BINNING_LOSS * loss }
    }

    pub fn index(&self) -> Interval {
        let Self { all, powers: [squares, fourths, _], .. } = *self;
        let plain =
            1.0 - self.bins.iter().map(|bin| bin.variation()).sum::<f64>() / all.variation();
        let index = corrected(self.bins.iter().copied(), all);
        let value = (plain + self.noisiness() * (index - plain)).clamp(0.0, 1.0);
        // Satterthwaite's degrees of freedom, which are few where a few rows have most of the influence.
        let freedom = (2.0 * squares * squares / fourths).max(2.0);
        let margin = student_95(freedom) * squares.sqrt() / (all.count * all.variance());
        let high = value + margin + self.binning_loss(index);
        Interval { value, low: (value - margin).max(0.0), high: high.min(1.0) }
    }

    pub fn effective_rows(&self) -> f64 {
        self.all.variation() * self.all.variation() / self.powers[2]
    }

    /// Over the permutations of the output, the index is a sum of products of two different rows'
    /// deviations. It has nearly this variance whatever the output's tails, and the shape of a χ².
    pub fn noise(&self) -> f64 {
        let (count, freedom) = (self.all.count, (self.bins.len() - 1) as f64);
        let pairs = self.fits.iter().map(|(_, factor)| factor).sum::<f64>() - count / (count - 1.0);
        let sd = (2.0 * pairs * (1.0 - 1.0 / self.effective_rows())).sqrt() / count;
        sd * (chi_squared_quantile(0.95, freedom) - freedom) / (2.0 * freedom).sqrt()
    }
}
