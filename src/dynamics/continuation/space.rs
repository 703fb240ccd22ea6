//! The coordinates of a curve, and how lengths are measured in them.
//!
//! Each coordinate has a unit. It is the range for a parameter and the usual size for a state, but
//! shrinks with a population or a parameter that nears 0, and grows with a state that runs off. So the
//! model's own units do not matter, and nor do a few decades in either.

/// No unit is more than this multiple of its coordinate, down to this share of the usual size.
pub const STRETCH: f64 = 40.0;
const FLOOR: f64 = 1e-8;
/// A branch has run off at this multiple of the largest seed.
const ESCAPE: f64 = 1e4;
/// One outlying seed raises a unit to no more than this multiple of the median.
const OUTLIER: f64 = 30.0;
/// An axis whose ends differ by this factor is logarithmic.
const DECADES: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Scale {
    pub usual: f64,
    /// The unit at ordinary sizes.
    even: f64,
    floor: f64,
    pub escape: f64,
}

impl Scale {
    pub fn new(size: f64, signed: bool) -> Self {
        Self::from_seeds(size, size, size, signed)
    }

    /// From the median and the largest size at the even grid values, and the largest at any.
    pub fn from_seeds(median: f64, most: f64, extreme: f64, signed: bool) -> Self {
        let (even, floor) =
            (most.min(OUTLIER * median), if signed { median } else { FLOOR * median });
        Self { usual: median, even, floor, escape: ESCAPE * most.max(extreme) }
    }

    /// One scale in place of several, of which there must be some.
    pub fn merged(mut scales: Vec<Self>, signed: bool) -> Self {
        scales.sort_by(|a, b| a.usual.total_cmp(&b.usual));
        let most = |size: fn(&Self) -> f64| scales.iter().map(size).fold(0.0, f64::max);
        let median = scales[scales.len() / 2].usual;
        Self::from_seeds(median, most(|own| own.even), most(|own| own.escape) / ESCAPE, signed)
    }

    fn unit(self, value: f64) -> f64 {
        let excess = (value.abs() / self.even).max(1.0);
        (self.even * excess * excess).min(STRETCH * (value.abs() + self.floor))
    }
}

/// The range of a parameter, as an axis of a chart.
#[derive(Clone, Copy, Debug)]
pub struct Axis(pub [f64; 2]);

impl Axis {
    pub fn is_logarithmic(self) -> bool {
        self.0[0] > 0.0 && self.0[1] >= DECADES * self.0[0]
    }

    fn scaled(self, value: f64) -> f64 {
        if self.is_logarithmic() { libm::log(value) } else { value }
    }

    /// How far along it a value lies, from 0 to 1.
    pub fn share(self, value: f64) -> f64 {
        let [low, high] = self.0.map(|end| self.scaled(end));
        (self.scaled(value) - low) / (high - low)
    }

    pub fn value(self, share: f64) -> f64 {
        let [low, high] = self.0.map(|end| self.scaled(end));
        let scaled = low + share * (high - low);
        if self.is_logarithmic() { libm::exp(scaled) } else { scaled }
    }

    pub(super) fn has_both_signs(self) -> bool {
        self.0[0] < 0.0 && self.0[1] > 0.0
    }

    fn unit(self, value: f64, is_drawn: bool) -> f64 {
        let [low, high] = self.0;
        if is_drawn && self.is_logarithmic() {
            return value.abs() * (self.scaled(high) - self.scaled(low)).min(STRETCH);
        }
        let floor = (high - low) * if self.has_both_signs() { 1.0 } else { FLOOR };
        let floor = if low > 0.0 || high < 0.0 { 0.0 } else { floor };
        (high - low).min(STRETCH * (value.abs() + floor))
    }
}

/// A point's coordinates are the unknowns, which have `scales`, and then the parameters.
#[derive(Clone)]
pub struct Space {
    pub scales: Vec<Scale>,
    /// For each unknown, whether it may be negative.
    pub signed: Vec<bool>,
    pub axes: Vec<Axis>,
}

impl Space {
    /// The number of unknowns.
    pub fn size(&self) -> usize {
        self.scales.len()
    }

    pub fn is_plane(&self) -> bool {
        self.axes.len() > 1
    }

    /// The number of each parameter's coordinate, and its range.
    pub fn ranges(&self) -> impl Iterator<Item = (usize, [f64; 2])> {
        (self.size()..).zip(self.axes.iter().map(|axis| axis.0))
    }

    pub fn contains(&self, values: &[f64]) -> bool {
        self.ranges().all(|(k, [low, high])| (low..=high).contains(&values[k]))
    }

    pub fn units(&self, values: &[f64]) -> Vec<f64> {
        let parameters = self.axes.iter().zip(&values[self.size()..]);
        let parameters = parameters.map(|(axis, &value)| axis.unit(value, self.is_plane()));
        self.scales.iter().zip(values).map(|(scale, &x)| scale.unit(x)).chain(parameters).collect()
    }

    /// `values`, with 0 for each coordinate that may be negative and is within rounding of that.
    pub fn tidied(&self, values: &[f64]) -> Vec<f64> {
        const ROUNDING: f64 = 1e-14;
        let signed =
            self.signed.iter().copied().chain(self.axes.iter().map(|a| a.has_both_signs()));
        let tidy = |((&value, unit), signed): ((&f64, f64), bool)| {
            if signed && value.abs() < ROUNDING * unit { 0.0 } else { value }
        };
        values.iter().zip(self.units(values)).zip(signed).map(tidy).collect()
    }
}
