//! `precision` in `[sampling]`, which makes `samples` the most that a run may use.

use std::borrow::Cow;

use crate::input::{Checked, Table};
use crate::keys::rule::{any, has, has_that, implies};
use crate::keys::{Between, Json, Key};
use crate::sampling::methods::MethodKind;
use crate::study::keys::SAMPLING;
use crate::study::{AnalysisKey, Study};
use crate::words::joined;

pub const PRECISION: Key<Between> = Key::new(
    "precision",
    Between {
        low: 1e-6,
        high: 0.5,
        help: || "0.01 asks for every index to within ±0.01".to_owned(),
    },
    "Doubles the count, up to `samples`, until every 95% interval is within ± this.",
);

#[derive(Clone, Debug)]
pub struct Precision {
    pub half_width: f64,
    /// The analyses whose intervals decide the count.
    pub deciding: Vec<&'static str>,
}

pub(super) fn check_method(sampling: &Table, kind: &MethodKind) -> Checked<()> {
    let Some((value, why)) = PRECISION.find(sampling).zip((kind.bar_to_growth)()) else {
        return Ok(());
    };
    let error = format!("`precision` adds rows to a run, and {why}");
    Err(value.span.error(error).help("set `method = \"sobol\"`, or remove `precision`"))
}

/// For the schema.
pub fn rule(analyses: &[&AnalysisKey]) -> Json {
    let deciding = analyses.iter().filter(|analysis| analysis.has_intervals);
    let mut some = any([]);
    some["anyOf"] = deciding.map(|analysis| has(&analysis.key)).collect();
    implies(has_that(&SAMPLING, has(&PRECISION)), some)
}

pub fn read(study: &Table, analyses: &[&AnalysisKey]) -> Checked<Option<Precision>> {
    let Some(sampling) = SAMPLING.table(study)? else { return Ok(None) };
    let Some(half_width) = PRECISION.optional(sampling)? else { return Ok(None) };
    let able = || analyses.iter().filter(|analysis| analysis.has_intervals).map(|own| &own.key);
    let deciding: Vec<&str> = able().filter(|key| key.is_in(study)).map(|key| key.name).collect();
    if deciding.is_empty() {
        let names: Vec<String> = able().map(|key| format!("[{}]", key.name)).collect();
        let error =
            "`precision` is that of an analysis's intervals, and this study has no such analysis";
        let help = format!("add one of {}, or remove `precision`", joined(&names));
        return Err(PRECISION.given(sampling)?.span.error(error).help(help));
    }
    Ok(Some(Precision { half_width, deciding }))
}

impl Study {
    pub(crate) fn with_samples(&self, samples: u64) -> Self {
        let mut study = self.clone();
        study.design.samples = samples;
        study
    }

    /// The study without `precision` whose run has so many rows; without that key, the study itself.
    pub(crate) fn round(&self, rows: u64) -> Cow<'_, Self> {
        let Some(_) = self.precision else { return Cow::Borrowed(self) };
        let samples = rows / self.design.rows_per_sample();
        Cow::Owned(Self { precision: None, ..self.with_samples(samples) })
    }
}
