//! Average ranks, by a radix sort.

use super::{extent, sort_key};

/// Twice each value's average rank, less n + 1: whole numbers with a mean of 0. A missing value has 0.
#[derive(Clone)]
pub struct Ranks {
    pub centred: Vec<i32>,
    /// The rows that have a value.
    pub count: usize,
}

/// Sorts by the upper 32 bits, of which only the lowest `bits` differ. The first pass leaves
/// buckets that fit the cache.
fn radix_sort(items: &mut [u64], scratch: &mut Vec<u64>, bits: u32) {
    if items.len() <= 32 || bits == 0 {
        if bits > 0 {
            items.sort_unstable();
        }
        return;
    }
    let width = (items.len().ilog2() + 1).min(bits).min(if items.len() > 1 << 13 { 8 } else { 13 });
    scratch.clear();
    scratch.extend_from_slice(items);
    let ends = distribute(scratch.iter().copied(), items, bits - width, width);
    let mut start = 0;
    for &end in &ends {
        if end - start > 16 {
            radix_sort(&mut items[start as usize..end as usize], scratch, bits - width);
        }
        start = end;
    }
    // Only items within the small buckets are still out of place.
    for next in 1..items.len() {
        let (item, mut place) = (items[next], next);
        while place > 0 && items[place - 1] >> 32 > item >> 32 {
            items[place] = items[place - 1];
            place -= 1;
        }
        items[place] = item;
    }
}

/// Writes `items` to `target` in buckets by `width` bits of the key, and gives where each ends.
#[inline(always)]
fn distribute(
    items: impl Iterator<Item = u64> + Clone,
    target: &mut [u64],
    shift: u32,
    width: u32,
) -> Vec<u32> {
    let bucket = |item: u64| (item >> (32 + shift)) as usize & ((1 << width) - 1);
    let mut places = vec![0u32; 1 << width];
    items.clone().for_each(|item| places[bucket(item)] += 1);
    places.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
    items.for_each(|item| {
        let place = &mut places[bucket(item)];
        target[*place as usize] = item;
        *place += 1;
    });
    places
}

impl Ranks {
    /// Row numbers and centred ranks must fit 32 bits.
    pub const MAX_ROWS: u64 = i32::MAX as u64;

    pub fn new(values: &[f64]) -> Self {
        let count = values.iter().filter(|value| !value.is_nan()).count();
        let (min, max) = extent(values);
        // Each item is the leading 32 bits of a value's place within the range, and then its row.
        let (lowest, span) = (sort_key(min), sort_key(max).saturating_sub(sort_key(min)));
        let item = |(row, &value): (usize, &f64)| {
            (sort_key(value) - lowest) << span.leading_zeros().min(63) >> 32 << 32 | row as u64
        };
        let mut items = vec![0; count];
        let width = count.max(1).ilog2().saturating_sub(9).clamp(1, 12);
        let ends = distribute(
            values.iter().enumerate().filter(|(_, value)| !value.is_nan()).map(item),
            &mut items,
            32 - width,
            width,
        );

        let (mut centred, mut scratch, mut start) = (vec![0; values.len()], Vec::new(), 0);
        for end in ends {
            let bucket = &mut items[start..end as usize];
            radix_sort(bucket, &mut scratch, 32 - width);
            for run in bucket.chunk_by_mut(|a, b| a >> 32 == b >> 32) {
                if let [only] = run {
                    centred[*only as u32 as usize] = (2 * start as i64 + 1 - count as i64) as i32;
                    start += 1;
                    continue;
                }
                let key = |item: &u64| sort_key(values[*item as u32 as usize]);
                run.sort_unstable_by_key(key);
                for ties in run.chunk_by(|a, b| key(a) == key(b)) {
                    ties.iter().for_each(|&item| {
                        centred[item as u32 as usize] =
                            ((2 * start + ties.len()) as i64 - count as i64) as i32
                    });
                    start += ties.len();
                }
            }
        }
        Self { centred, count }
    }

    /// The ranks, if `order` really gives the number of values below each, and none is tied or missing.
    /// Checking that takes a fraction of the time of a sort.
    pub fn in_order(values: &[f64], order: Vec<u32>) -> Option<Self> {
        let (count, mut sorted) = (values.len(), vec![f64::NAN; values.len()]);
        for (&value, &place) in values.iter().zip(&order) {
            *sorted.get_mut(place as usize)? = value;
        }
        // A place that no row has taken is still NaN, and fails too.
        let pairs = sorted.iter().zip(sorted.get(1..).filter(|rest| !rest.is_empty())?);
        (order.len() == count && pairs.fold(true, |rises, (a, b)| rises & (a < b))).then_some(())?;
        let centre = |place: u32| (2 * i64::from(place) + 1 - count as i64) as i32;
        Some(Self { centred: order.into_iter().map(centre).collect(), count })
    }

    /// The ranks among the rows that have 1 in `keep`, from those among `all` rows. No new sort is needed.
    pub fn among(centred: &[i32], all: usize, keep: &[u8]) -> Self {
        let kept =
            || centred.iter().zip(keep).filter(|(_, keep)| **keep == 1).map(|(&rank, _)| rank);
        // Distinct ranks are at least 2 apart, so halving keeps them distinct.
        let slot = |rank: i32| (i64::from(rank) + all as i64) as usize / 2;
        let mut new = vec![0i32; all + 1];
        kept().for_each(|rank| new[slot(rank)] += 1);
        let count = kept().count();
        new.iter_mut().fold(0i64, |before, ties| {
            before
                + i64::from(std::mem::replace(
                    ties,
                    (2 * before + i64::from(*ties) - count as i64) as i32,
                ))
        });
        let centred = centred
            .iter()
            .zip(keep)
            .map(|(&rank, &keep)| if keep == 1 { new[slot(rank)] } else { 0 })
            .collect();
        Self { centred, count }
    }
}
