//! Random numbers by position.

/// The SplitMix64 sequence from some key, read at any place. It is spelt out here so that no update
/// of a dependency can change a seed's design.
#[derive(Clone, Copy, Debug)]
pub struct Stream(u64);

impl Stream {
    pub fn new(seed: u64, purpose: &str) -> Self {
        purpose.bytes().fold(Self(0).child(seed), |stream, byte| stream.child(u64::from(byte)))
    }

    pub fn child(self, place: u64) -> Self {
        Self(self.bits(place))
    }

    #[inline(always)]
    pub fn bits(self, place: u64) -> u64 {
        let x = self.0.wrapping_add(place.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let x = (x ^ x >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let x = (x ^ x >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        x ^ x >> 31
    }

    /// Uniform, and strictly between 0 and 1.
    #[inline(always)]
    pub fn unit(self, place: u64) -> f64 {
        unit(self.bits(place))
    }

    pub fn below(self, place: u64, limit: u64) -> u64 {
        ((u128::from(self.bits(place)) * u128::from(limit)) >> 64) as u64
    }

    /// A row from one of `count` equal stretches of `rows`, which are at least as many.
    pub fn in_stretch(self, stretch: u64, count: u64, rows: u64) -> u64 {
        let start = |stretch: u64| stretch * rows / count;
        start(stretch) + self.below(stretch, start(stretch + 1) - start(stretch))
    }
}

/// The top 52 bits as the middle of their cell of (0, 1).
#[inline(always)]
pub fn unit(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> 12) - (1.0 - f64::EPSILON / 2.0)
}
