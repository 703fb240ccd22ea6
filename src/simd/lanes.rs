//! One value per lane in memory, and sets of lanes.

use std::mem::MaybeUninit;
use std::ops::{BitAnd, BitAndAssign, BitOr, BitOrAssign, Index, IndexMut, Not};

/// Four 512-bit vectors: enough independent sums to hide the latency of a fused multiply-add, and
/// to spread the cost of a step's bookkeeping, while a small model still fits the L1 cache.
pub const LANES: usize = 32;

/// The gap makes a row five cache lines long. With four, the same vector of every row would fall into
/// a quarter of the cache's sets, and native code works on one vector of many rows at a time.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub struct Row(pub [f64; LANES], MaybeUninit<[f64; 8]>);

impl Row {
    pub const ZERO: Self = Self::new([0.0; LANES]);

    #[inline(always)]
    pub const fn new(values: [f64; LANES]) -> Self {
        Self(values, MaybeUninit::uninit())
    }

    /// In single precision the lanes take the first half of a row.
    #[inline(always)]
    pub fn singles(&self) -> &[f32; LANES] {
        bytemuck::from_bytes(bytemuck::cast_slice(&self.0[..LANES / 2]))
    }

    #[inline(always)]
    pub fn singles_mut(&mut self) -> &mut [f32; LANES] {
        bytemuck::from_bytes_mut(bytemuck::cast_slice_mut(&mut self.0[..LANES / 2]))
    }

    /// A row from up to [`LANES`] values. Spare lanes repeat the first, so they stay well behaved.
    pub fn padded(values: &[f64]) -> Self {
        match values.first_chunk() {
            Some(full) => Self::new(*full),
            None => Self::new(std::array::from_fn(|lane| *values.get(lane).unwrap_or(&values[0]))),
        }
    }
}

impl Default for Row {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Index<usize> for Row {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Row {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

/// A set of lanes. Iterating gives their numbers in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lanes(pub(super) u32);

impl Lanes {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u32::MAX >> (32 - LANES));

    #[inline(always)]
    pub fn only(lane: usize) -> Self {
        Self(1 << lane)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline(always)]
    pub fn contains(self, lane: usize) -> bool {
        self.0 >> lane & 1 == 1
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, member: bool) {
        self.0 = self.0 & !(1 << lane) | u32::from(member) << lane;
    }

    /// The lanes of this set for which `keep` holds.
    #[inline]
    pub fn those(self, mut keep: impl FnMut(usize) -> bool) -> Self {
        Self(self.into_iter().fold(0, |bits, lane| bits | u32::from(keep(lane)) << lane))
    }
}

pub struct LaneIter(u32);

impl Iterator for LaneIter {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        (self.0 != 0).then(|| {
            let lane = self.0.trailing_zeros() as usize % LANES;
            self.0 &= self.0 - 1;
            lane
        })
    }
}

impl IntoIterator for Lanes {
    type Item = usize;
    type IntoIter = LaneIter;

    #[inline(always)]
    fn into_iter(self) -> LaneIter {
        LaneIter(self.0)
    }
}

impl Not for Lanes {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(!self.0 & Self::ALL.0)
    }
}

macro_rules! set_operator {
    ($operator:ident $method:ident, $assign:ident $assign_method:ident) => {
        impl $operator for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl $assign for Lanes {
            #[inline(always)]
            fn $assign_method(&mut self, other: Self) {
                self.0.$assign_method(other.0);
            }
        }
    };
}
set_operator!(BitAnd bitand, BitAndAssign bitand_assign);
set_operator!(BitOr bitor, BitOrAssign bitor_assign);
