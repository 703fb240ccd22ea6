//! Lanes of `f64`: one sample per lane, [`LANES`] samples at a time.
//!
//! A [`Row`] is one value per lane in memory, and a [`Wide`] the same in registers. Kernels are
//! written once over `Wide`, and [`vectorized!`] compiles them for every instruction set. They use
//! only operations that IEEE 754 defines exactly, so every instruction set gives the same bits.

mod isa;
mod lanes;
mod math;
mod singles;
mod wide;

pub use fearless_simd::Simd;
pub(crate) use isa::vectorized;
pub use isa::{Isa, Token};
pub use lanes::{LANES, Lanes, Row};
pub use math::{RECIPROCAL_BITS, ROUNDER, TWO_52};
pub use singles::Singles;
pub use wide::{Mask, Wide};
