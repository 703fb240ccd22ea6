//! The columns that analyses read. They come in batches, since all together may not fit in memory.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::findings::Row;
use crate::error::Result;
use crate::sampling::Design;
use crate::sensitivity::{Ranks, Summary, is_constant};
use crate::simd::Isa;
use crate::store::Cell::{Float, Text};
use crate::store::ParquetFile;
use crate::study::{Output, Study};

/// Columns are loaded in batches of this many bytes, or one at a time if they are longer.
pub const BATCH_BYTES: u64 = 200_000_000;

/// An output, of a run or of a table made elsewhere.
pub struct Response {
    pub name: String,
    /// Those of a series.
    pub times: Option<Vec<f64>>,
}

impl Response {
    pub fn of(output: &Output, study: &Study) -> Self {
        let times = study.time.filter(|_| output.is_series()).map(|time| time.grid());
        Self { name: output.name.text.clone(), times }
    }

    pub fn quantities(self) -> impl Iterator<Item = Quantity> {
        let (count, response) = (self.times.as_ref().map_or(1, Vec::len), Arc::new(self));
        (0..count).map(move |point| Quantity { response: Arc::clone(&response), point })
    }
}

/// What has one number in each sample: a scalar output, or a series at one time.
#[derive(Clone)]
pub struct Quantity {
    pub response: Arc<Response>,
    pub point: usize,
}

impl Quantity {
    pub fn name(&self) -> &str {
        &self.response.name
    }

    pub fn time(&self) -> Option<f64> {
        self.response.times.as_ref().map(|times| times[self.point])
    }

    /// The columns that every analysis's table starts with.
    pub fn row<'a>(&'a self, parameter: Option<&'a str>) -> Row<'a> {
        let time = Float(self.time().unwrap_or(f64::NAN));
        let start = [("output", Text(Some(self.name()))), ("time", time)];
        start.into_iter().chain(parameter.map(|name| ("parameter", Text(Some(name))))).collect()
    }
}

/// A quantity in every sample, with NaN where it has no value.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub quantity: &'a Quantity,
    pub values: &'a [f64],
    pub summary: &'a Summary,
}

impl Column<'_> {
    pub fn is_constant(&self) -> bool {
        is_constant(self.summary.min, self.summary.max)
    }
}

pub enum Data {
    Stored { runs: ParquetFile, series: Option<ParquetFile> },
    Loaded(HashMap<String, Vec<f64>>),
}

pub struct Samples<'a> {
    pub isa: Isa,
    pub rows: u64,
    /// The rows that `keep` took out, which no analysis misses.
    pub excluded: u64,
    pub inputs: Vec<String>,
    pub quantities: Vec<Quantity>,
    pub design: &'a Design,
    /// Whether the inputs' columns are those that the design draws.
    pub own_design: bool,
    /// The name of the file, if the table was made elsewhere.
    pub file: Option<String>,
    pub data: Data,
}

impl Samples<'_> {
    /// How many columns may be in memory at once.
    pub fn batch_length(&self) -> usize {
        (BATCH_BYTES / (8 * self.rows.max(1))).max(1) as usize
    }

    /// An input or a scalar output.
    pub fn column(&self, name: &str) -> Result<Cow<'_, [f64]>> {
        crate::stop::check();
        match &self.data {
            Data::Loaded(columns) => Ok(Cow::Borrowed(&columns[name])),
            Data::Stored { runs, .. } => {
                let mut values = Vec::with_capacity(self.rows as usize);
                runs.scan(name, &mut |batch| values.extend_from_slice(batch))?;
                Ok(values.into())
            }
        }
    }

    /// What `digest` makes of each input's number and column.
    pub fn map_inputs<T: Send>(
        &self,
        digest: impl Fn(usize, &[f64]) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (mut digests, inputs) = (Vec::new(), Vec::from_iter(self.inputs.iter().enumerate()));
        for batch in inputs.chunks(self.batch_length()) {
            let batch =
                batch.par_iter().map(|&(input, name)| Ok(digest(input, &self.column(name)?)));
            digests.extend(batch.collect::<Result<Vec<_>>>()?);
        }
        Ok(digests)
    }

    /// The ranks of each input. A design often knows them, which spares the sort.
    pub fn input_ranks(&self) -> Result<Vec<Ranks>> {
        let (design, isa) = (self.design, self.isa);
        self.map_inputs(|input, values| {
            let order = self.own_design.then(|| design.method.sampler.order(design, isa, input));
            let known = order.flatten().and_then(|order| Ranks::in_order(values, order));
            known.unwrap_or_else(|| Ranks::new(values))
        })
    }

    /// The columns of a batch: scalars, or consecutive times of one series.
    pub fn batch(&self, batch: &[Quantity]) -> Result<Vec<Cow<'_, [f64]>>> {
        let (Data::Stored { series: Some(series), .. }, Some(times)) =
            (&self.data, &batch[0].response.times)
        else {
            return batch.par_iter().map(|quantity| self.column(quantity.name())).collect();
        };
        let (mut columns, mut point) = (vec![Vec::new(); batch.len()], 0usize);
        columns.iter_mut().for_each(|column| column.reserve_exact(self.rows as usize));
        let first = batch[0].point;
        series.scan(batch[0].name(), &mut |values| {
            for &value in values {
                if let Some(column) = columns.get_mut(point.wrapping_sub(first)) {
                    column.push(value);
                }
                point = if point + 1 == times.len() { 0 } else { point + 1 };
            }
        })?;
        Ok(columns.into_iter().map(Cow::Owned).collect())
    }
}
