//! What one analysis of the samples finds: the rows of its tables, and what the user must know before
//! trusting them. Each warning is given once, with all the outputs that it holds for.

use super::{Quantity, Samples, Tables};
use crate::sensitivity::{Interval, Unranked, unranked};
use crate::store::Cell::{Float, Int};
use crate::store::{Cell, Table};
use crate::words::{counted, grouped, joined, rounded};

/// Some of a row's cells, with the names of their columns.
pub type Row<'a> = Vec<(&'a str, Cell<'a>)>;

pub fn floats<'a, const N: usize>(names: [&'a str; N], values: [f64; N]) -> Row<'a> {
    names.into_iter().zip(values.map(Float)).collect()
}

pub fn interval(names: [&str; 3], Interval { value, low, high }: Interval) -> Row<'_> {
    floats(names, [value, low, high])
}

pub fn count(n: usize) -> Row<'static> {
    vec![("n", Int(n as u64))]
}

/// How an analysis's warnings speak of it.
#[derive(Clone, Copy)]
pub struct Wording {
    /// As in "{name} leaves out 3 of 100 {unit}s for `y`{consequence}".
    pub name: &'static str,
    pub unit: &'static str,
    pub consequence: &'static str,
    /// As in "the {index} intervals are too wide …; about 500 {sample}s would do".
    pub index: &'static str,
    pub sample: &'static str,
}

impl Wording {
    /// The consequence where a sample is a block of rows, and one row without a value costs them all.
    pub const BIASED: &'static str = ", each for a row without a value; the result may be biased";
}

/// A sentence with a gap, and the quantities that go into the gap.
struct Remark {
    before: String,
    after: String,
    quantities: Vec<Quantity>,
}

/// Two leading parameters whose order is open, and how many samples would settle it.
struct OpenOrder {
    quantity: Quantity,
    pair: [String; 2],
    needed: f64,
}

pub struct Findings {
    wording: Wording,
    /// The number of rows, or of blocks of rows.
    samples: u64,
    excluded: u64,
    tables: Tables,
    left_out: Vec<(Quantity, u64)>,
    remarks: Vec<Remark>,
    open_orders: Vec<OpenOrder>,
}

fn name_all<'a>(quantities: impl IntoIterator<Item = &'a Quantity>) -> String {
    let name = |same: &[&Quantity]| match (same[0].time(), same.len()) {
        (None, _) => format!("`{}`", same[0].name()),
        (Some(time), 1) => format!("`{}` at time {}", same[0].name(), rounded(time, 6)),
        (_, count) => format!("`{}` at {count} times", same[0].name()),
    };
    let quantities: Vec<&Quantity> = quantities.into_iter().collect();
    let mut names: Vec<String> =
        quantities.chunk_by(|a, b| a.name() == b.name()).map(name).collect();
    if names.len() > 8 {
        let more = names.split_off(7).len();
        names.push(format!("{more} more"));
    }
    joined(&names)
}

impl Findings {
    pub fn new(wording: Wording, samples: &Samples<'_>) -> Self {
        Self::of_rows(wording, samples.rows / samples.design.rows_per_sample(), samples.excluded)
    }

    /// For an analysis that evaluates so many samples itself.
    pub fn of_rows(wording: Wording, samples: u64, excluded: u64) -> Self {
        let (tables, left_out, remarks, open_orders) = Default::default();
        Self { wording, samples, excluded, tables, left_out, remarks, open_orders }
    }

    /// Adds a row, given in pieces, to a table.
    pub fn push(&mut self, table: &'static str, pieces: &[Row<'_>]) {
        let place = self.tables.iter().position(|(name, _)| *name == table).unwrap_or_else(|| {
            self.tables.push((table, Table::default()));
            self.tables.len() - 1
        });
        self.tables[place].1.push(&pieces.concat());
    }

    /// Warns with the sentence "{before}`y`{after}".
    pub fn remark(&mut self, before: &str, quantity: &Quantity, after: &str) {
        let same = |remark: &&mut Remark| remark.before == before && remark.after == after;
        match self.remarks.iter_mut().find(same) {
            Some(remark) => remark.quantities.push(quantity.clone()),
            None => self.remarks.push(Remark {
                before: before.to_owned(),
                after: after.to_owned(),
                quantities: vec![quantity.clone()],
            }),
        }
    }

    /// Warns if the estimate could not use every sample.
    pub fn check_used(&mut self, quantity: &Quantity, used: usize) {
        let kept = self.samples.saturating_sub(self.excluded);
        if kept > used as u64 {
            self.left_out.push((quantity.clone(), kept - used as u64));
        }
    }

    /// Warns if the intervals are too wide to rank the leaders. `scale` is the size of a large index.
    pub fn check_ranking(
        &mut self,
        quantity: &Quantity,
        names: &[String],
        indices: &[Interval],
        scale: f64,
    ) {
        let open = unranked(indices, scale).map(|Unranked { pair, factor }| OpenOrder {
            quantity: quantity.clone(),
            pair: pair.map(|k| names[k].clone()),
            needed: factor * self.samples as f64,
        });
        self.open_orders.extend(open);
    }

    fn left_out_warning(&self) -> Option<String> {
        let Wording { name, unit, consequence, .. } = self.wording;
        let counts = || self.left_out.iter().map(|(_, count)| *count);
        let (least, most) = (counts().min()?, counts().max()?);
        let count = if least == most { grouped(most) } else { format!("up to {}", grouped(most)) };
        Some(format!(
            "{name} leaves out {count} of {} for {}{consequence}",
            counted(self.samples - self.excluded, unit),
            name_all(self.left_out.iter().map(|(quantity, _)| quantity))
        ))
    }

    fn ranking_warning(&self) -> Option<String> {
        // Where curves cross their order is always open, so a series counts only if it mostly is.
        let mostly = |same: &&[OpenOrder]| {
            3 * same.len() >= same[0].quantity.response.times.as_ref().map_or(1, Vec::len)
        };
        let by_output = self.open_orders.chunk_by(|a, b| a.quantity.name() == b.quantity.name());
        let open: Vec<&OpenOrder> = by_output.filter(mostly).flatten().collect();
        let worst = open.iter().max_by(|a, b| a.needed.total_cmp(&b.needed))?;
        let step = 10f64.powi(libm::log10(worst.needed) as i32 - 1).max(1.0);
        Some(format!(
            "the {} intervals are too wide to rank the leading parameters of {} (`{}` against `{}`); about {} would do",
            self.wording.index,
            name_all(open.iter().map(|open| &open.quantity)),
            worst.pair[0],
            worst.pair[1],
            counted(((worst.needed / step).ceil() * step) as u64, self.wording.sample),
        ))
    }

    pub fn finish(self, warnings: &mut Vec<String>) -> Tables {
        warnings.extend(self.left_out_warning());
        warnings.extend(self.remarks.iter().map(|Remark { before, after, quantities }| {
            format!("{before}{}{after}", name_all(quantities))
        }));
        warnings.extend(self.ranking_warning());
        self.tables
    }
}
