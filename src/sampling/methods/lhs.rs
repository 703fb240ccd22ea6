//! Latin hypercube sampling (McKay, Beckman and Conover, 1979): each input's range is cut into as many
//! equally likely strata as there are samples, and a random permutation gives each row one of them.
//!
//! The permutation is never stored. A row's number is written as two digits, in bases near the root
//! of the sample count. A Feistel network shuffles the pairs of digits, and the few results past the
//! count go round again.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Table};
use crate::keys::Declared;
use crate::sampling::{Design, Stream, inside_unit};
use crate::simd::{Isa, vectorized};
use crate::words::counted;

/// Rows are shuffled so many at a time. Few such blocks have a row that must go round again.
const BLOCK: usize = 256;

#[derive(Debug)]
pub struct Lhs;

impl Declared for Lhs {
    const NAME: &'static str = "lhs";
}

impl Sampler for Lhs {
    fn layout() -> Layout {
        Layout::Independent
    }

    fn bar_to_growth() -> Option<&'static str> {
        Some(
            "a Latin hypercube cannot grow: each count has its own strata, so every row would change; a `sobol` or `random` design can",
        )
    }

    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self, design: &Design) -> String {
        format!("a Latin hypercube of {} (seed {})", counted(design.samples, "sample"), design.seed)
    }

    fn draw(&self, design: &Design, isa: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let column = |stream| Strata::new(design.samples, stream).column(isa, rows.clone());
        design.streams().map(column).collect()
    }

    fn order(&self, design: &Design, isa: Isa, input: usize) -> Option<Vec<u32>> {
        let strata = Strata::new(design.samples, design.streams().nth(input)?);
        let [mut low, high] = strata.digits(isa, 0..design.samples);
        low.iter_mut().zip(high).for_each(|(low, high)| *low += high * strata.bases[0]);
        Some(low)
    }
}

/// The strata of one input.
struct Strata {
    count: u64,
    bases: [u32; 2],
    keys: Vec<[u32; 2]>,
    jitter: Stream,
}

/// `digit` moved by an amount that `other` and the key decide.
#[inline(always)]
fn turn(digit: u32, other: u32, key: u32, base: u32) -> u32 {
    let x = other.wrapping_mul(0x9E37_79B1) ^ key;
    let x = (x ^ x >> 16).wrapping_mul(0x85EB_CA6B);
    let x = (x ^ x >> 13).wrapping_mul(0xC2B2_AE35);
    let sum = digit.wrapping_add(((u64::from(x) * u64::from(base)) >> 32) as u32);
    sum.min(sum.wrapping_sub(base))
}

impl Strata {
    fn new(count: u64, stream: Stream) -> Self {
        let low = (count - 1).isqrt() + 1;
        // Small bases mix less in a round.
        let rounds = if count < 1 << 16 { 8 } else { 2 };
        let keys = (0..rounds)
            .map(|round| stream.child(0).bits(round))
            .map(|bits| [bits as u32, (bits >> 32) as u32]);
        Self {
            count,
            bases: [low as u32, count.div_ceil(low) as u32],
            keys: keys.collect(),
            jitter: stream.child(1),
        }
    }

    #[inline(always)]
    fn shuffle(&self, low: &mut [u32], high: &mut [u32]) {
        for &[first, second] in &self.keys {
            for (low, high) in low.iter_mut().zip(high.iter_mut()) {
                *low = turn(*low, *high, first, self.bases[0]);
                *high = turn(*high, *low, second, self.bases[1]);
            }
        }
    }

    /// The two digits of each row's stratum.
    fn digits(&self, isa: Isa, rows: Range<u64>) -> [Vec<u32>; 2] {
        let (base, length) = (u64::from(self.bases[0]), (rows.end - rows.start) as usize);
        let (mut low, mut high) = (Vec::with_capacity(length), Vec::with_capacity(length));
        for digit in rows.start / base..rows.end.div_ceil(base) {
            low.extend(
                rows.start.saturating_sub(digit * base) as u32
                    ..base.min(rows.end - digit * base) as u32,
            );
            high.resize(low.len(), digit as u32);
        }
        let (last_low, last_high) = (((self.count - 1) % base) as u32, self.bases[1] - 1);
        let is_past = |low: u32, high: u32| (high == last_high) & (low > last_low);
        // These are plain loops, which the compiler vectorises for the instruction set.
        vectorized!(isa, |_simd| {
            for (low, high) in low.chunks_mut(BLOCK).zip(high.chunks_mut(BLOCK)) {
                self.shuffle(low, high);
                if low.iter().zip(&*high).fold(false, |any, (&low, &high)| any | is_past(low, high))
                {
                    for row in 0..low.len() {
                        while is_past(low[row], high[row]) {
                            self.shuffle(&mut low[row..=row], &mut high[row..=row]);
                        }
                    }
                }
            }
        });
        [low, high]
    }

    /// A point in each row's stratum of (0, 1).
    fn column(&self, isa: Isa, rows: Range<u64>) -> Vec<f64> {
        let [low, high] = self.digits(isa, rows.clone());
        let mut column = vec![0.0; low.len()];
        let (base, count, jitter) = (f64::from(self.bases[0]), self.count as f64, self.jitter);
        vectorized!(isa, |_simd| {
            for (offset, ((unit, &low), &high)) in
                column.iter_mut().zip(&low).zip(&high).enumerate()
            {
                let stratum = f64::from(high as i32) * base + f64::from(low as i32);
                *unit = inside_unit(
                    (stratum + jitter.unit(rows.start.wrapping_add(offset as u64))) / count,
                );
            }
        });
        column
    }
}
