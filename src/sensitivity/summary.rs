//! Moments and exact quantiles of a column that need not fit in memory.

use super::{extent, fold_wide, sort_key};
use crate::store::Spool;

pub const QUANTILES: [f64; 5] = [0.025, 0.25, 0.5, 0.75, 0.975];
/// The last bits of the moments depend on it.
const BLOCK: usize = 4096;
const BUCKET_BITS: u32 = 14;
/// Candidates for a quantile are sorted once there are no more than this.
const MOST_SORTED: u64 = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub struct Summary {
    pub n: u64,
    pub mean: f64,
    pub sd: f64,
    pub min: f64,
    pub max: f64,
    /// Interpolated between order statistics, as R and NumPy do by default.
    pub quantiles: [f64; 5],
    pub above_one: u64,
}

/// Shows a visitor the whole column, block by block, each time it is called.
pub type Scan<'a, E> = &'a dyn Fn(&mut dyn FnMut(&[f64])) -> Result<(), E>;

/// The values whose keys lie from `low` to `high`, and the ranks wanted among all values that fall there.
struct Window {
    low: u64,
    high: u64,
    before: u64,
    count: u64,
    ranks: Vec<u64>,
}

fn value_of(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 1 { key ^ 1 << 63 } else { !key })
}

impl Window {
    fn shift(&self) -> u32 {
        (64 - (self.high - self.low).leading_zeros()).saturating_sub(BUCKET_BITS)
    }

    /// The buckets of a histogram that hold wanted ranks.
    fn narrowed(&self, counts: &[u64]) -> Vec<Self> {
        let (mut before, mut windows) = (self.before, Vec::new());
        for (bucket, &count) in (0u64..).zip(counts).filter(|(_, count)| **count > 0) {
            let ranks: Vec<u64> = self
                .ranks
                .iter()
                .copied()
                .filter(|rank| (before..before + count).contains(rank))
                .collect();
            if !ranks.is_empty() {
                let low = self.low + (bucket << self.shift());
                windows.push(Self {
                    low,
                    high: self.high.min(low.saturating_add((1 << self.shift()) - 1)),
                    before,
                    count,
                    ranks,
                });
            }
            before += count;
        }
        windows
    }
}

/// One pass, which counts or collects the keys of each window.
fn tally<E>(scan: Scan<'_, E>, windows: &[Window], tallies: &mut [Vec<u64>]) -> Result<(), E> {
    let whole = Window { high: windows[windows.len() - 1].high, ranks: Vec::new(), ..windows[0] };
    let (lowest, span, coarse) = (whole.low, whole.high - whole.low, whole.shift());
    let bucket = move |key: u64| (key.wrapping_sub(lowest).min(span) >> coarse) as usize;
    if let ([counts], true) = (&mut *tallies, whole.count > MOST_SORTED) {
        return scan(&mut |block| {
            let counts = &mut counts[..1 << BUCKET_BITS];
            for key in block.iter().map(|&value| sort_key(value)) {
                counts[bucket(key) % (1 << BUCKET_BITS)] +=
                    u64::from(key.wrapping_sub(lowest) <= span);
            }
        });
    }
    let mut wanted = vec![false; 1 << BUCKET_BITS];
    windows.iter().for_each(|window| wanted[bucket(window.low)..=bucket(window.high)].fill(true));
    scan(&mut |block| {
        let wanted = &wanted[..1 << BUCKET_BITS];
        for key in block.iter().map(|&value| sort_key(value)) {
            if key.wrapping_sub(lowest) > span || !wanted[bucket(key) % (1 << BUCKET_BITS)] {
                continue;
            }
            match windows.iter().position(|window| (window.low..=window.high).contains(&key)) {
                Some(k) if windows[k].count > MOST_SORTED => {
                    tallies[k][((key - windows[k].low) >> windows[k].shift()) as usize] += 1
                }
                Some(k) => tallies[k].push(key),
                None => {}
            }
        }
    })
}

/// The values of the given ranks. Each pass narrows every window to one bucket of a histogram.
fn order_statistics<E>(scan: Scan<'_, E>, whole: Window) -> Result<Vec<(u64, f64)>, E> {
    let (mut found, mut windows) = (Vec::new(), vec![whole]);
    while !windows.is_empty() {
        // A histogram for each large window, and the keys themselves for each small one.
        let mut tallies: Vec<Vec<u64>> = windows
            .iter()
            .map(|w| vec![0; if w.count > MOST_SORTED { 1 << BUCKET_BITS } else { 0 }])
            .collect();
        tally(scan, &windows, &mut tallies)?;
        for (window, mut tally) in std::mem::take(&mut windows).into_iter().zip(tallies) {
            if window.count <= MOST_SORTED {
                tally.sort_unstable();
                found.extend(window.ranks.iter().map(|&rank| {
                    (
                        rank,
                        tally
                            .get((rank - window.before) as usize)
                            .map_or(f64::NAN, |&key| value_of(key)),
                    )
                }));
            } else {
                let (single, wide): (Vec<_>, Vec<_>) =
                    window.narrowed(&tally).into_iter().partition(|w| w.low == w.high);
                found.extend(
                    single.iter().flat_map(|w| w.ranks.iter().map(|&rank| (rank, value_of(w.low)))),
                );
                windows.extend(wide);
            }
        }
    }
    Ok(found)
}

fn sum_of(block: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    fold_wide(block, 0.0, |sum, x| sum + if x.is_nan() { 0.0 } else { term(x) }, |a, b| a + b)
}

impl Summary {
    pub fn of(values: &[f64]) -> Self {
        let Ok(summary) = Self::scanning::<std::convert::Infallible>(&|visit| {
            values.chunks(BLOCK).for_each(visit);
            Ok(())
        });
        summary
    }

    /// The same as [`Self::of`] gives for these values.
    pub fn of_spool(values: &Spool<f64>) -> crate::Result<Self> {
        Self::scanning(&|visit| {
            values.scan(BLOCK, |_, all| all.chunks(BLOCK).for_each(&mut *visit))
        })
    }

    pub fn scanning<E>(scan: Scan<'_, E>) -> Result<Self, E> {
        let nan = f64::NAN;
        let mut summary = Self {
            n: 0,
            mean: nan,
            sd: nan,
            min: nan,
            max: nan,
            quantiles: [nan; 5],
            above_one: 0,
        };
        // Blocks are merged by Chan's formula, so the variance suffers no cancellation.
        let (mut mean, mut squares) = (0.0, 0.0);
        scan(&mut |block| {
            let (count, (min, max)) = (sum_of(block, |_| 1.0), extent(block));
            if count > 0.0 {
                let own_mean = min + sum_of(block, |x| x - min) / count;
                let (gap, share) = (own_mean - mean, count / (summary.n as f64 + count));
                squares += sum_of(block, |x| (x - own_mean) * (x - own_mean))
                    + gap * (summary.n as f64 * share) * gap;
                mean += gap * share;
                summary.n += count as u64;
                summary.above_one += sum_of(block, |x| if x > 1.0 { 1.0 } else { 0.0 }) as u64;
                (summary.min, summary.max) = (summary.min.min(min), summary.max.max(max));
            }
        })?;
        let Some(last) = summary.n.checked_sub(1) else { return Ok(summary) };
        (summary.mean, summary.sd) = (mean, (squares / last as f64).sqrt());
        let places = QUANTILES.map(|share| share * last as f64);
        let ranks =
            places.iter().flat_map(|place| [place.floor() as u64, place.ceil() as u64]).collect();
        let found = order_statistics(
            scan,
            Window {
                low: sort_key(summary.min),
                high: sort_key(summary.max),
                before: 0,
                count: summary.n,
                ranks,
            },
        )?;
        let value = |rank: f64| {
            found.iter().find(|(known, _)| *known == rank as u64).map_or(nan, |&(_, value)| value)
        };
        summary.quantiles = places.map(|place| {
            value(place.floor()) + place.fract() * (value(place.ceil()) - value(place.floor()))
        });
        Ok(summary)
    }
}
