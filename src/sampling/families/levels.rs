//! Listed values, equally likely or weighted. An entry of `[vary]` chooses this by its key `values`,
//! not by `dist`.

use super::{Bounds, Extent, Family, Probability, shown};
use crate::input::{Checked, Table};
use crate::keys::{Declared, Key, Keys, List, Number, json};

#[derive(Debug)]
pub struct Levels {
    pub values: Vec<f64>,
    pub weights: Option<Vec<f64>>,
    /// Each value, with the weight of all up to it. They are in ascending order, so that a rank
    /// correlation means what it says.
    cumulative: Vec<(f64, f64)>,
}

impl Levels {
    pub const VALUES: Key<List<Number>> =
        Key::new("values", List(Number), "Levels, equally likely unless they have weights.")
            .limited(|| json!({ "minItems": 1 }));
    const WEIGHTS: Key<List<Number>> =
        Key::new("weights", List(Number), "How likely each level is; they need not sum to 1.")
            .limited(|| {
                let weight = json!({ "type": ["number", "string"], "minLength": 1, "minimum": 0 });
                json!({ "minItems": 1, "items": weight })
            });

    pub fn new(values: Vec<f64>, weights: Option<Vec<f64>>) -> Self {
        let weight = |place: usize| weights.as_ref().map_or(1.0, |weights| weights[place]);
        let mut cumulative: Vec<(f64, f64)> =
            (0..values.len()).map(|place| (values[place], weight(place))).collect();
        cumulative.sort_by(|a, b| a.0.total_cmp(&b.0));
        (1..cumulative.len()).for_each(|place| cumulative[place].1 += cumulative[place - 1].1);
        Self { values, weights, cumulative }
    }
}

impl Declared for Levels {
    const NAME: &'static str = "list of values";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new()
            .key(&Self::VALUES, |own| json!(own.values))
            .key(&Self::WEIGHTS, |own| json!(own.weights))
    }
}

impl Family for Levels {
    fn read(table: &Table) -> Checked<Self> {
        let values = Self::VALUES.require(table)?;
        if values.is_empty() {
            let error = Self::VALUES.given(table)?.span.error("the list of values is empty");
            return Err(error.help("give at least one value"));
        }
        let Some(weights) = Self::WEIGHTS.optional(table)? else {
            return Ok(Self::new(values, None));
        };
        let total: f64 = weights.iter().sum();
        if weights.len() != values.len()
            || weights.iter().any(|&weight| weight < 0.0)
            || !total.is_normal()
        {
            let error =
                Self::WEIGHTS.given(table)?.span.error("these weights do not fit the values");
            return Err(
                error.help(format!("give {} numbers, none negative and not all 0", values.len()))
            );
        }
        let (values, weights) =
            values.into_iter().zip(weights).filter(|&(_, weight)| weight > 0.0).unzip();
        Ok(Self::new(values, Some(weights)))
    }

    fn describe(&self) -> String {
        let listed =
            |numbers: &[f64]| numbers.iter().copied().map(shown).collect::<Vec<_>>().join(", ");
        listed(&self.values)
            + &self
                .weights
                .as_ref()
                .map_or(String::new(), |own| format!(", with weights {}", listed(own)))
    }

    fn quantile(&self, at: Probability, _: Bounds) -> f64 {
        let (last, below) =
            (self.cumulative[self.values.len() - 1], &self.cumulative[..self.values.len() - 1]);
        self.cumulative[below.partition_point(|&(_, weight)| weight <= at.share * last.1)].0
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Listed(&self.values)
    }
}
