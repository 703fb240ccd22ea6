//! A study compiled for running, and the evaluation of one chunk of its rows.
//!
//! A chunk is a range of rows whose bounds depend on the study alone. It is what a thread takes at a
//! time, what a shard is a share of, and what is stored as a part.

use std::ops::Range;
use std::time::Instant;

use super::columns::{Computed, tally};
use super::{NUMERICS_VERSION, Needs, rounds, warnings};
use crate::analysis::{self, Task, Work};
use crate::error::Result;
use crate::input::Diagnostic;
use crate::simd::Isa;
use crate::store::{FORMAT_VERSION, Part, Plan, Table, Tally};
use crate::study::{Evaluator, Study};

pub struct Job<'a> {
    pub study: &'a Study,
    pub isa: Isa,
    pub evaluator: Evaluator<'a>,
    /// The analyses of the model itself.
    pub(super) tasks: Vec<Task<'a>>,
    warnings: Vec<String>,
}

impl<'a> Job<'a> {
    /// Finds every fault of the study that shows without running it.
    pub fn new(study: &'a Study, isa: Isa) -> Result<Self> {
        if !study.is_runnable() {
            let help = "add [outputs], with an entry such as `peak = \"peak(I)\"`; for the design alone, use `sweep sample`";
            return Err(Diagnostic::new("the study has no outputs, so there is nothing to run")
                .help(help)
                .into());
        }
        let evaluator = Evaluator::new(study)?;
        let mut warnings = evaluator.warnings.clone();
        let mut tasks = Vec::new();
        for (_, analysis) in analysis::requested(study) {
            match analysis.work() {
                Work::Model(analysis) => tasks.push(analysis.compile(study, &mut warnings)?),
                Work::Samples(_) => {}
            }
        }
        let warnings = warnings::distinct(&study.warnings, &warnings);
        Ok(Self { study, isa, evaluator, tasks, warnings })
    }

    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.warnings.iter()
    }

    pub fn needs(&self) -> Needs {
        Needs::of(self.study)
    }

    /// Those of the plan's round, if the study has rounds.
    pub fn needs_for(&self, plan: &Plan) -> Needs {
        Needs::of(&self.study.round(plan.samples))
    }

    /// With `precision`, that of the first round with at least so many rows.
    pub fn plan_from(&self, least: u64, shards: Option<u64>) -> Plan {
        let samples = rounds::rows_from(self.study, least);
        let round = self.study.round(samples);
        Plan {
            program: "sweep".to_owned(),
            format_version: FORMAT_VERSION,
            numerics_version: NUMERICS_VERSION,
            study_hash: self.study.hash(),
            samples,
            chunk_rows: Needs::of(&round).chunk_rows_at(self.evaluator.work()),
            shards,
            merged: None,
            earlier: Vec::new(),
            kept: None,
            round_hash: self.study.precision.as_ref().map(|_| round.hash()),
            study: self.study.resolved(),
        }
    }

    pub fn evaluate(&self, rows: Range<u64>) -> Part<Table> {
        crate::stop::check();
        let (study, started, count) =
            (self.study, Instant::now(), (rows.end - rows.start) as usize);
        let inputs = study.design.values(self.isa, rows.clone());
        let evaluated = self.evaluator.evaluate(self.isa, &inputs, count);
        let tally = tally(study, self.isa, &evaluated, rows.start);
        let (runs, series) =
            Computed::new(study, evaluated, true).tables(study, rows, inputs, true);
        Part {
            runs,
            series,
            numerics_version: NUMERICS_VERSION,
            seconds: started.elapsed().as_secs_f64(),
            tally,
        }
    }

    /// Evaluates rows from all over the design for a moment. Gives their tally and the seconds per row.
    pub fn pilot(&self) -> (Tally, f64) {
        let rows = self.study.design.rows();
        let (mut tally, mut done, mut length, mut seconds, mut rate) =
            (Tally::default(), 0, 32, 0.0, 0.0);
        // The first batch pays for compiling, so the rate is that of the last.
        while done < rows && seconds < 0.25 {
            let length_now = length.min(rows - done).min(self.needs().chunk_rows().max(256));
            let start =
                if rows > 1 << 12 { (done * 2_654_435_761) % (rows - length_now) } else { done };
            let part = self.evaluate(start..start + length_now);
            tally.add(&part.tally);
            (done, length, seconds, rate) = (
                done + length_now,
                length_now * 2,
                seconds + part.seconds,
                part.seconds / length_now as f64,
            );
        }
        (tally, rate)
    }
}
