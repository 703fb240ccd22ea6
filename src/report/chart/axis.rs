//! An axis: its range, its scale and its ticks.

use super::{fitted, text_width};

/// An axis of more names than this labels only some, and grows no longer.
pub const MOST_CATEGORIES: usize = 24;
/// The powers of ten that are neither 0 nor infinite.
const DECADES: [f64; 2] = [-323.0, 308.0];

#[derive(Clone, Default)]
pub struct Axis {
    pub title: String,
    /// A longer title, used where it fits.
    pub full_title: Option<String>,
    pub logarithmic: bool,
    /// Names in place of numbers. The first stands at the top, at 0, and the next at −1.
    categories: Vec<String>,
    /// Whether the range ends exactly at the data.
    tight: bool,
    fitted: bool,
    /// How many marks each category has, one above the other, beyond the first.
    pub extra_marks: usize,
    pub low: f64,
    pub high: f64,
}

/// The multiples, from `low` to `high`, of the smallest round step that gives at most `most` of them.
pub fn round_steps(low: f64, high: f64, most: usize) -> Vec<f64> {
    let decade = ((high - low) / most as f64).log10().floor() as i32;
    let multiples = |(digit, decade): (i64, i32)| {
        let step = digit as f64 * 10f64.powi(decade);
        let counts = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
        counts
            .take(most + 1)
            .filter_map(|count| format!("{}e{decade}", count.saturating_mul(digit)).parse().ok())
            .collect::<Vec<f64>>()
    };
    let steps = (0..3).flat_map(|up| [1, 2, 5].map(|digit| (digit, decade.saturating_add(up))));
    steps.map(multiples).find(|values| values.len() <= most).unwrap_or_default()
}

impl Axis {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub fn categories(names: Vec<String>) -> Self {
        Self {
            low: 0.4 - names.len() as f64,
            high: 0.6,
            fitted: true,
            categories: names,
            ..Self::default()
        }
    }

    pub fn logarithmic(self, logarithmic: bool) -> Self {
        Self { logarithmic, ..self }
    }

    pub fn tight(self) -> Self {
        Self { tight: true, ..self }
    }

    pub fn between(self, low: f64, high: f64) -> Self {
        Self { low, high, fitted: true, ..self }
    }

    pub(super) fn category_count(&self) -> Option<usize> {
        Some(self.categories.len()).filter(|&count| count > 0)
    }

    pub(super) fn title_within(&self, room: f64) -> String {
        fitted(
            self.full_title
                .as_ref()
                .filter(|title| text_width(title) <= room)
                .unwrap_or(&self.title),
            room,
        )
    }

    fn scaled(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    /// Sets the range to hold these values, unless it is set already.
    pub(super) fn fit(&mut self, values: impl Iterator<Item = f64>) {
        if std::mem::replace(&mut self.fitted, true) {
            return;
        }
        let (low, high) = values
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        self.logarithmic &= low > 0.0;
        let (low, high) = (self.scaled(low.max(-1e300)), self.scaled(high.min(1e300)));
        let size = low.abs().max(high.abs());
        let margin = match high - low {
            span if span <= 1e-9 * size || span < 1e-300 => {
                if size < 1e-290 {
                    1.0
                } else {
                    0.1 * size
                }
            }
            _ if self.tight => 0.0,
            span => 0.04 * span,
        };
        [self.low, self.high] = [low - margin, high + margin].map(|end| {
            if self.logarithmic { 10f64.powf(end.clamp(DECADES[0], DECADES[1])) } else { end }
        });
    }

    /// How far along the axis a value lies. What lies outside is kept to the edge.
    pub(super) fn share(&self, value: f64) -> f64 {
        ((self.scaled(value) - self.scaled(self.low))
            / (self.scaled(self.high) - self.scaled(self.low)))
        .clamp(0.0, 1.0)
    }

    /// The value that lies so far along the axis.
    pub fn value(&self, share: f64) -> f64 {
        let scaled =
            self.scaled(self.low) + share * (self.scaled(self.high) - self.scaled(self.low));
        if self.logarithmic { 10f64.powf(scaled) } else { scaled }
    }

    fn tick_values(&self, most: usize) -> Vec<f64> {
        let [low, high] =
            [self.low, self.high].map(|end| end.log10().clamp(DECADES[0], DECADES[1]));
        if !self.logarithmic || high - low < 0.9 {
            return round_steps(self.low, self.high, most);
        }
        let within = |digits: &[u8], stride: usize| -> Vec<f64> {
            let decades = (low.floor() as i32..=high.ceil() as i32)
                .filter(|decade| decade % stride as i32 == 0);
            let values = decades.flat_map(|decade| {
                digits.iter().filter_map(move |digit| format!("{digit}e{decade}").parse().ok())
            });
            values
                .filter(|value| (self.low * 0.999_999..=self.high * 1.000_001).contains(value))
                .collect()
        };
        [within(&[1, 2, 5], 1)]
            .into_iter()
            .chain((1..700).map(|stride| within(&[1], stride)))
            .find(|values| values.len() <= most)
            .unwrap_or_default()
    }

    /// As many labelled ticks as fit along this length, when each takes `room`.
    pub(super) fn ticks(&self, length: f64, room: impl Fn(&str) -> f64) -> Vec<(f64, String)> {
        if !self.categories.is_empty() {
            return (0..)
                .map(|place| -f64::from(place))
                .zip(self.categories.iter().cloned())
                .step_by(self.categories.len().div_ceil(MOST_CATEGORIES))
                .collect();
        }
        let size = self.low.abs().max(self.high.abs());
        let plain = (1e-3..3e6).contains(&size) && (!self.logarithmic || self.low > 5e-5);
        let label = |value: f64| {
            (
                value,
                if plain || value == 0.0 { value.to_string() } else { format!("{value:e}") }
                    .replace('-', "−"),
            )
        };
        let fits = |ticks: &Vec<(f64, String)>| {
            ticks.windows(2).all(|pair| {
                length * (self.share(pair[1].0) - self.share(pair[0].0))
                    >= 0.5 * (room(&pair[0].1) + room(&pair[1].1))
            })
        };
        (1..=7)
            .rev()
            .map(|most| self.tick_values(most).into_iter().map(label).collect())
            .find(fits)
            .unwrap_or_default()
    }
}

#[test]
fn ticks_are_round_and_inside_the_range() {
    assert_eq!(round_steps(-0.05, 0.31, 5), [0.0, 0.1, 0.2, 0.3]);
    assert_eq!(round_steps(0.0, 3e-5, 3), [0.0, 2e-5]);
    assert_eq!(
        Axis::new("").logarithmic(true).between(1.0, 1e9).tick_values(5),
        [1.0, 1e2, 1e4, 1e6, 1e8]
    );
}
