//! The ranks of a column of any length.
//!
//! A column that has room is sorted whole. Any other is ranked by a distribution sort (Vitter, 2001).
//! A sample of its values cuts their range into *buckets*, and its rows are cut into *slabs*, each small
//! enough for memory. Then:
//!
//! 1. each row is given its bucket;
//! 2. each slab's values are put in the order of their buckets;
//! 3. each bucket gathers its values from all slabs, and is ranked by itself;
//! 4. each slab gathers its ranks from all buckets, and deals them out to its rows.
//!
//! Rows keep their order within a bucket, so no row numbers are stored. A value at a cut has a bucket
//! of its own that needs no sorting, so ties cannot overfill one. Ranks are whole numbers, and the same
//! by either way.

use std::ops::Range;
use std::sync::OnceLock;

use super::Ranks;
use crate::error::Result;
use crate::sampling::Stream;
use crate::store::{Room, Spool, blocks, starts};

/// The bytes for each row that sorting in memory takes, besides the values and the ranks.
const SORTING_BYTES: usize = 12;
/// The values that a slab has in a bucket, on average. They are fetched by one read.
const RUN: usize = 4096;
/// So many sampled values lie in each bucket.
const OVERSAMPLING: usize = 64;

/// 1 for the rows that count, and 0 for the others.
pub type Mask = Spool<u8>;

/// [`Ranks`], which may lie on the disk.
#[derive(Clone)]
pub struct Ranked {
    pub centred: Spool<i32>,
    /// The rows that have a value, if not all do.
    pub present: Option<Mask>,
    pub count: usize,
}

/// The rows that have a value.
pub fn presence(room: &Room, values: &Spool<f64>) -> Result<Mask> {
    room.zip((values, values), |value, _| u8::from(!value.is_nan()))
}

/// The values, with NaN outside the mask.
pub fn masked<T: bytemuck::Pod + Send + Sync + Into<f64>>(
    room: &Room,
    values: &Spool<T>,
    keep: &Mask,
) -> Result<Spool<f64>> {
    room.zip((values, keep), |value, keep| if keep == 1 { value.into() } else { f64::NAN })
}

impl Ranked {
    /// The bytes for each row that ranking takes for a moment on the disk.
    pub const ON_DISK: usize = 18;

    /// The memory that ranking takes for a moment: for each row if there is room, and else in all.
    pub fn needs(rows: u64) -> (usize, usize) {
        (SORTING_BYTES + 4, 2 * (SORTING_BYTES + 12) * slab_rows(rows as usize))
    }

    pub fn new(room: &Room, values: &Spool<f64>) -> Result<Self> {
        Self::guessing(room, values, || None)
    }

    /// `order` may know how many values lie below each, which spares the sort.
    pub fn guessing(
        room: &Room,
        values: &Spool<f64>,
        order: impl FnOnce() -> Option<Vec<u32>>,
    ) -> Result<Self> {
        let rows = values.len();
        let leases = || room.lease(SORTING_BYTES * rows).zip(room.lease(4 * rows));
        let (centred, count) = match values.in_memory().and_then(|all| Some((all, leases()?))) {
            Some((all, (_sorting, lease))) => {
                let known = order().and_then(|order| Ranks::in_order(all, order));
                let ranks = known.unwrap_or_else(|| Ranks::new(all));
                (Spool::leased(ranks.centred, Some(lease)), ranks.count)
            }
            None => Buckets::new(room, values)?.ranks(room, values)?,
        };
        let present = (count < rows).then(|| presence(room, values)).transpose()?;
        Ok(Self { centred, present, count })
    }

    /// The ranks among the rows in `keep`, all of which have a value.
    pub fn among(&self, room: &Room, keep: &Mask) -> Result<Self> {
        let rows = keep.len();
        let leases = || room.lease(4 * rows).zip(room.lease(4 * rows));
        let whole = self.centred.in_memory().zip(keep.in_memory());
        let Some(((centred, mask), (_counting, lease))) =
            whole.and_then(|all| Some((all, leases()?)))
        else {
            let ranked = Self::new(room, &masked(room, &self.centred, keep)?)?;
            return Ok(Self { present: Some(keep.clone()), ..ranked });
        };
        let ranks = Ranks::among(centred, self.count, mask);
        let centred = Spool::leased(ranks.centred, Some(lease));
        Ok(Self { centred, present: Some(keep.clone()), count: ranks.count })
    }
}

/// The rows of a slab, and about those of a bucket.
fn slab_rows(rows: usize) -> usize {
    ((rows as u64 * RUN as u64).isqrt() as usize).max(RUN)
}

/// Bucket 2k holds the values between cuts k − 1 and k, bucket 2k + 1 those at cut k, and the last
/// the missing ones.
struct Buckets {
    slabs: Vec<Range<usize>>,
    of_rows: Spool<u16>,
    /// For each slab, its rows in each bucket.
    counts: Vec<Vec<usize>>,
}

/// Ascending values between any two of which lie about `size` rows.
fn cuts(values: &Spool<f64>, size: usize) -> Result<Vec<f64>> {
    let (stream, mut sample, mut buffer) = (Stream::new(0, "cuts"), Vec::new(), Vec::new());
    for rows in blocks(0..values.len(), size / OVERSAMPLING) {
        let row = rows.start + stream.below(rows.start as u64, rows.len() as u64) as usize;
        sample.extend(values.read(row..row + 1, &mut buffer)?.iter().filter(|x| !x.is_nan()));
    }
    sample.sort_unstable_by(f64::total_cmp);
    let mut cuts: Vec<f64> = sample.into_iter().step_by(OVERSAMPLING).collect();
    cuts.dedup();
    Ok(cuts)
}

/// Whether a bucket's values may differ.
fn needs_sorting(bucket: usize) -> bool {
    bucket.is_multiple_of(2)
}

/// Where each bucket's values start, of those that are stored.
fn stored_starts(counts: &[usize]) -> Vec<usize> {
    starts(counts.iter().enumerate().map(|(bucket, &n)| if needs_sorting(bucket) { n } else { 0 }))
}

impl Buckets {
    fn new(room: &Room, values: &Spool<f64>) -> Result<Self> {
        let size = slab_rows(values.len());
        let (cuts, slabs) = (cuts(values, size)?, Vec::from_iter(blocks(0..values.len(), size)));
        let bucket = |&value: &f64| match cuts.partition_point(|&cut| cut < value) {
            _ if value.is_nan() => 2 * cuts.len() as u16 + 1,
            below => 2 * below as u16 + u16::from(cuts.get(below) == Some(&value)),
        };
        let counts = vec![OnceLock::new(); slabs.len()];
        let lengths: Vec<usize> = slabs.iter().map(Range::len).collect();
        let of_rows = room.join(&lengths, 8, |slab, buckets: &mut Vec<u16>| {
            buckets.extend(values.read(slabs[slab].clone(), &mut Vec::new())?.iter().map(bucket));
            let mut own = vec![0; 2 * cuts.len() + 2];
            buckets.iter().for_each(|&bucket| own[usize::from(bucket)] += 1);
            counts[slab].get_or_init(|| own);
            Ok(())
        })?;
        let counts = counts.into_iter().filter_map(OnceLock::into_inner).collect();
        Ok(Self { slabs, of_rows, counts })
    }

    /// The values that need sorting, slab by slab and within that bucket by bucket. `places` are where
    /// each slab has each bucket.
    fn distribute(
        &self,
        room: &Room,
        values: &Spool<f64>,
        places: &[Vec<usize>],
    ) -> Result<Spool<f64>> {
        let lengths: Vec<usize> = places.iter().map(|own| own[own.len() - 1]).collect();
        room.join(&lengths, 10, |slab, sorted: &mut Vec<f64>| {
            let (rows, mut next) = (self.slabs[slab].clone(), places[slab].clone());
            let (mut own, mut buckets) = (Vec::new(), Vec::new());
            let buckets = self.of_rows.read(rows.clone(), &mut buckets)?;
            sorted.resize(lengths[slab], 0.0);
            for (&value, &bucket) in values.read(rows, &mut own)?.iter().zip(buckets) {
                if needs_sorting(bucket.into()) {
                    sorted[next[usize::from(bucket)]] = value;
                    next[usize::from(bucket)] += 1;
                }
            }
            Ok(())
        })
    }

    /// The centred ranks, and the number of rows that have a value.
    fn ranks(&self, room: &Room, values: &Spool<f64>) -> Result<(Spool<i32>, usize)> {
        let buckets = self.counts.first().map_or(1, Vec::len);
        let in_slabs = |bucket: usize| starts(self.counts.iter().map(move |own| own[bucket]));
        let in_buckets: Vec<Vec<usize>> = (0..buckets).map(in_slabs).collect();
        let totals: Vec<usize> = in_buckets.iter().map(|own| own[own.len() - 1]).collect();
        let below = starts(totals.iter().copied());
        let count = below[buckets - 1];
        // The rank at the middle of a bucket, which is what its own centred ranks are counted from.
        let middle = |bucket: usize| match bucket + 1 < buckets {
            true => ((2 * below[bucket] + totals[bucket]) as i64 - count as i64) as i32,
            false => 0,
        };

        let places: Vec<Vec<usize>> = self.counts.iter().map(|own| stored_starts(own)).collect();
        let by_slab = self.distribute(room, values, &places)?;
        let slab_starts = starts(places.iter().map(|own| own[buckets]));
        let bucket_starts = stored_starts(&totals);
        let lengths: Vec<usize> = bucket_starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        let by_bucket =
            room.join(&lengths, SORTING_BYTES + 12, |bucket, ranks: &mut Vec<i32>| {
                let (mut own, mut buffer) = (Vec::with_capacity(lengths[bucket]), Vec::new());
                for (start, places) in slab_starts.iter().zip(&places) {
                    let run = start + places[bucket]..start + places[bucket + 1];
                    own.extend_from_slice(by_slab.read(run, &mut buffer)?);
                }
                ranks.extend(Ranks::new(&own).centred);
                Ok(())
            })?;
        drop(by_slab);

        let middles: Vec<i32> = (0..buckets).map(middle).collect();
        let lengths: Vec<usize> = self.slabs.iter().map(Range::len).collect();
        let centred = room.join(&lengths, 6, |slab, centred: &mut Vec<i32>| {
            let (mut own, mut buffer) = (Vec::with_capacity(lengths[slab]), Vec::new());
            for bucket in (0..buckets).filter(|&bucket| needs_sorting(bucket)) {
                let [from, to] =
                    [slab, slab + 1].map(|k| bucket_starts[bucket] + in_buckets[bucket][k]);
                own.extend_from_slice(by_bucket.read(from..to, &mut buffer)?);
            }
            let mut next = places[slab].clone();
            let deal = |bucket: usize| {
                if !needs_sorting(bucket) {
                    return middles[bucket];
                }
                next[bucket] += 1;
                middles[bucket] + own[next[bucket] - 1]
            };
            let mut buffer = Vec::new();
            let of_rows = self.of_rows.read(self.slabs[slab].clone(), &mut buffer)?;
            centred.extend(of_rows.iter().map(|&bucket| usize::from(bucket)).map(deal));
            Ok(())
        })?;
        Ok((centred, count))
    }
}
