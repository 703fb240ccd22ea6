//! Equally likely values. An entry of `[vary]` chooses this by its key `values`, not by `dist`.

use super::{Bounds, Extent, Family, Probability, shown};
use crate::input::{Checked, Table};
use crate::keys::{Declared, Key, Keys, List, Number, json};

#[derive(Debug)]
pub struct Levels(pub Vec<f64>);

impl Levels {
    pub const VALUES: Key<List<Number>> =
        Key::new("values", List(Number), "Equally likely levels.")
            .limited(|| json!({ "minItems": 1 }));
}

impl Declared for Levels {
    const NAME: &'static str = "list of values";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&Self::VALUES, |own| json!(own.0))
    }
}

impl Family for Levels {
    fn read(table: &Table) -> Checked<Self> {
        let values = Self::VALUES.require(table)?;
        if values.is_empty() {
            let error = Self::VALUES.given(table)?.span.error("the list of values is empty");
            return Err(error.help("give at least one value"));
        }
        Ok(Self(values))
    }

    fn describe(&self) -> String {
        self.0.iter().copied().map(shown).collect::<Vec<_>>().join(", ")
    }

    /// In ascending order, so that a rank correlation means what it says.
    fn quantile(&self, at: Probability, _: Bounds) -> f64 {
        let values = &self.0;
        let rank = ((at.share * values.len() as f64) as usize).min(values.len() - 1);
        if values.is_sorted() {
            values[rank]
        } else {
            *values.clone().select_nth_unstable_by(rank, f64::total_cmp).1
        }
    }

    fn extent(&self) -> Extent<'_> {
        Extent::Listed(&self.0)
    }
}
