//! The columns that analyses read. They come in batches, since all together may not fit in memory,
//! and as spools, since one alone may not.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::findings::Row;
use crate::error::Result;
use crate::sampling::Design;
use crate::sensitivity::{Ranked, Summary, is_constant};
use crate::simd::Isa;
use crate::store::Cell::{Float, Text};
use crate::store::{ParquetFile, Room, Spool};
use crate::study::{Output, Study};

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
    pub values: &'a Spool<f64>,
    pub summary: &'a Summary,
}

impl Column<'_> {
    pub fn is_constant(&self) -> bool {
        is_constant(self.summary.min, self.summary.max)
    }
}

/// The tables of a run's samples.
pub struct Stored {
    pub runs: ParquetFile,
    pub series: Option<ParquetFile>,
}

pub enum Data<'a> {
    Stored(&'a Stored),
    Loaded(HashMap<String, Spool<f64>>),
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
    pub data: Data<'a>,
    pub room: Room,
    /// How many scalar columns are loaded at once, and how many times of a series.
    pub batch_lengths: [usize; 2],
}

impl Samples<'_> {
    /// An input or a scalar output.
    pub fn column(&self, name: &str) -> Result<Spool<f64>> {
        crate::stop::check();
        match &self.data {
            Data::Loaded(columns) => Ok(columns[name].clone()),
            Data::Stored(Stored { runs, .. }) => Ok(self.unravel(runs, name, 1, 0..1)?.remove(0)),
        }
    }

    /// Reads a column that has `stride` lines for each sample, and gives a spool for some of those.
    fn unravel(
        &self,
        file: &ParquetFile,
        name: &str,
        stride: usize,
        wanted: Range<usize>,
    ) -> Result<Vec<Spool<f64>>> {
        let spoolers = wanted.clone().map(|_| self.room.spooler(self.rows as usize));
        let (mut spoolers, mut line) = (spoolers.collect::<Result<Vec<_>>>()?, 0);
        let mut written = Ok(());
        file.scan(name, &mut |values| {
            if written.is_ok() {
                written =
                    spoolers.iter_mut().zip(wanted.clone()).try_for_each(|(spooler, place)| {
                        let rest =
                            values.get((place + stride - line) % stride..).unwrap_or_default();
                        spooler.extend(rest, stride)
                    });
            }
            line = (line + values.len()) % stride;
        })?;
        written?;
        spoolers.into_iter().map(|spooler| spooler.finish()).collect()
    }

    /// What `digest` makes of each input's number and column.
    pub fn map_inputs<T: Send>(
        &self,
        digest: impl Fn(usize, &Spool<f64>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (mut digests, inputs) = (Vec::new(), Vec::from_iter(self.inputs.iter().enumerate()));
        for batch in inputs.chunks(self.batch_lengths[0]) {
            let batch = batch.par_iter().map(|&(input, name)| digest(input, &self.column(name)?));
            digests.extend(batch.collect::<Result<Vec<_>>>()?);
        }
        Ok(digests)
    }

    /// The ranks of each input. A design often knows them, which spares the sort.
    pub fn input_ranks(&self) -> Result<Vec<Ranked>> {
        let (design, isa) = (self.design, self.isa);
        self.map_inputs(|input, values| {
            let order = || self.own_design.then(|| design.method.sampler.order(design, isa, input));
            Ranked::guessing(&self.room, values, || order().flatten())
        })
    }

    /// The columns of a batch: scalars, or consecutive times of one series.
    pub fn batch(&self, batch: &[Quantity]) -> Result<Vec<Spool<f64>>> {
        let Quantity { response, point: first } = &batch[0];
        match (&self.data, &response.times) {
            (Data::Stored(Stored { series: Some(series), .. }), Some(times)) => {
                self.unravel(series, &response.name, times.len(), *first..first + batch.len())
            }
            _ => batch.par_iter().map(|quantity| self.column(quantity.name())).collect(),
        }
    }
}
