//! `[dgsm]`: upper bounds on the total indices, from mean squared derivatives (Sobol' and Kucherenko,
//! 2009; Lamboni, Iooss, Popelin and Gamboa, 2013).
//!
//! With independent inputs, and an output that does not jump, an input's total index is at most
//! C·ν/variance, where ν is the mean of the squared derivative and C the Poincaré constant of its
//! distribution. The derivatives are exact. They are taken at the design's rows once those are merged,
//! so the analysis is no part of the study's hash, and can be added to a finished run.

mod measure;

use measure::{Measured, Measurer};
use rayon::prelude::*;

use super::findings::{count, floats};
use super::view::{Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Designs, Findings, Needs, OfModel, Quantity, Response, Selection, Task,
    Wording, Work,
};
use crate::input::{Checked, Table, list};
use crate::keys::{Count, Declared, Key, Keys, json};
use crate::sampling::methods::Trajectories;
use crate::sampling::{Input, MAX_ROWS};
use crate::study::{Output, Slopes, Study};
use crate::words::grouped;

const TABLE: &str = "dgsm";
const FEWEST_ROWS: u64 = 2;
/// The bound holds over the whole ranges, so it is null if more than this share of the rows is missing.
const MOST_MISSING: f64 = 0.01;
/// A mean to which fewer rows than this contribute has a standard error of about 40% or more.
const FEW_EFFECTIVE_ROWS: f64 = 6.0;

const SAMPLES: Key<Count> = Key::new(
    "samples",
    Count(FEWEST_ROWS, MAX_ROWS),
    "The most rows at which derivatives are taken; all by default.",
);

#[derive(Debug)]
pub struct Dgsm {
    outputs: Selection,
    samples: Option<u64>,
}

impl Declared for Dgsm {
    const NAME: &'static str = "dgsm";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written()).key(&SAMPLES, |own| json!(own.samples))
    }
}

impl Analysis for Dgsm {
    fn about() -> About {
        About {
            title: "derivative-based bounds",
            description: "Upper bounds on the total indices, from exact derivatives; needs independent inputs.",
            needs: Needs::Design(Designs {
                // Morris's rows lie on a few levels.
                suit: |method, layout| layout.is_random() && method != Trajectories::NAME,
                reason: "derivative-based bounds need rows that are drawn from the inputs' distributions",
                fewest_samples: FEWEST_ROWS,
            }),
            tables: &[TABLE],
            method: "Total indices were bounded from above by the mean squared exact derivative, times the Poincaré constant of the input's distribution, over the output's variance.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        if let Some(pair) = study.design.copula.some_pair() {
            let [a, b] = pair.map(|input| &study.design.inputs[input].name);
            let error = table.span.error(format!(
                "the bounds of [dgsm] hold only for independent inputs, and `{a}` and `{b}` are correlated"
            ));
            return Err(error.help("remove the correlation, or use [prcc] or [importance]"));
        }
        Ok(Self { outputs: Selection::read(table, study)?, samples: SAMPLES.optional(table)? })
    }

    fn work(&self) -> Work<'_> {
        Work::Model(self)
    }
}

impl OfModel for Dgsm {
    fn compile<'a>(&'a self, study: &'a Study, warnings: &mut Vec<String>) -> Checked<Task<'a>> {
        let outputs: Vec<&Output> =
            study.outputs.iter().filter(|each| self.outputs.covers(&each.name.text)).collect();
        let quantities = outputs.iter().flat_map(|output| Response::of(output, study).quantities());
        let (quantities, inputs) = (Vec::from_iter(quantities), &study.design.inputs);
        let slopes = Slopes::new(study, outputs)?;
        let constants: Vec<Option<f64>> =
            inputs.par_iter().map(|input| input.distribution.poincare()).collect();
        warnings.extend(without_constants(inputs, &constants));
        Ok(Box::new(move |isa, warnings| {
            let rows = study.design.rows().min(self.samples.unwrap_or(MAX_ROWS));
            let measurer = Measurer { study, slopes: &slopes, isa };
            let (found, excluded) = measurer.measure(rows, &constants);
            let consequence = ", which have no value; `nu` describes the others only";
            let wording =
                Wording { name: "[dgsm]", unit: "row", consequence, index: "", sample: "" };
            let mut findings = Findings::of_rows(wording, rows, excluded);
            for (output, found) in quantities.iter().zip(&found) {
                let bounds = Bounds { inputs, output, found, findings: &mut findings };
                bounds.record(&constants, (rows, excluded));
            }
            findings.finish(warnings)
        }))
    }
}

fn without_constants(inputs: &[Input], constants: &[Option<f64>]) -> Vec<String> {
    let reasons = [
        (true, "a derivative says nothing of the steps between discrete values"),
        (
            false,
            "a tail this heavy has no Poincaré constant; give it a `max`, or vary its logarithm",
        ),
    ];
    let warning = |(is_discrete, why): (bool, &str)| {
        let lacking = inputs.iter().zip(constants).filter(|(_, constant)| constant.is_none());
        let lacking = lacking.filter(|(input, _)| input.distribution.is_discrete() == is_discrete);
        let names: Vec<&String> = lacking.map(|(input, _)| &input.name).collect();
        (!names.is_empty()).then(|| format!("`st_bound` is null for {}: {why}", list(names)))
    };
    reasons.into_iter().filter_map(warning).collect()
}

/// Turns what was measured of one output into its rows and warnings.
struct Bounds<'a> {
    inputs: &'a [Input],
    output: &'a Quantity,
    found: &'a Measured,
    findings: &'a mut Findings,
}

impl Bounds<'_> {
    /// Warns with "{before}`a`, `b`{between}`y`{after}", if the test holds for any inputs. For a series they
    /// are not named, or each of its times could have a warning of its own.
    fn remark(&mut self, holds: impl Fn(usize) -> bool, [before, between, after]: [&str; 3]) {
        let names = (0..self.inputs.len()).filter(|&k| holds(k)).map(|k| &self.inputs[k].name);
        let names: Vec<&String> = names.collect();
        if !names.is_empty() {
            let names =
                self.output.time().map_or_else(|| list(names), |_| "some inputs".to_owned());
            self.findings.remark(&format!("{before}{names}{between}"), self.output, after);
        }
    }

    /// Why no input has a bound, if none has.
    fn bar(&self, (rows, excluded): (u64, u64)) -> Option<&'static str> {
        let values = &self.found.values;
        if values.count < FEWEST_ROWS as f64 {
            Some(", which has too few values")
        } else if values.is_constant() {
            Some(", which is constant up to rounding")
        } else if excluded as f64 > MOST_MISSING * rows as f64 {
            Some(": `keep` makes the inputs depend on each other")
        } else if values.count < (1.0 - MOST_MISSING) * rows as f64 {
            Some(": the bound needs a value over the whole ranges")
        } else {
            None
        }
    }

    fn record(mut self, constants: &[Option<f64>], rows: (u64, u64)) {
        let (found, bar) = (self.found, self.bar(rows));
        self.findings.check_used(self.output, found.values.count as usize);
        let lacks =
            |k: usize, share: f64| found.squares[k].count < (1.0 - share) * found.values.count;
        let nu = |k: usize| if lacks(k, MOST_MISSING) { f64::NAN } else { found.squares[k].mean() };
        let bound = |k: usize| match constants[k] {
            Some(constant) if bar.is_none() && !found.jumps[k] => {
                constant * nu(k) / found.values.variance()
            }
            Some(_) | None => f64::NAN,
        };
        let mut bounds: Vec<f64> = (0..constants.len()).map(bound).collect();
        if let Some(why) = bar {
            self.findings.remark("`st_bound` is null for ", self.output, why);
        } else if found.is_contradicted(&bounds) {
            bounds.fill(f64::NAN);
            let after = ": the derivatives account for too little of its variance, so it has a jump or a steep front that the rows miss; raise `samples`, or use [sobol]";
            self.findings.remark("`st_bound` is null for ", self.output, after);
        }
        let after = "; `nu` is null where over 1% of the rows lack it";
        self.remark(
            |k| lacks(k, 0.0),
            ["the derivative in ", " could not be computed in every row for ", after],
        );
        let after =
            ", which jumps there; no derivative shows a jump, so use [sobol] or [importance]";
        self.remark(|k| found.jumps[k], ["`st_bound` of ", " is null for ", after]);
        let rests_on_few = |k: usize| {
            let few = FEW_EFFECTIVE_ROWS.min(0.1 * found.values.count);
            bounds[k] > 1e-3 && found.squares[k].effective_rows() < few
        };
        let after = ", so the bound may be far too low; raise `samples`";
        self.remark(rests_on_few, ["a few rows hold most of `nu` of ", " for ", after]);
        for (k, input) in self.inputs.iter().enumerate() {
            let numbers = floats(["nu", "st_bound"], [nu(k), bounds[k]]);
            let row = [
                self.output.row(Some(&input.name)),
                numbers,
                count(found.squares[k].count as usize),
            ];
            self.findings.push(TABLE, &row);
        }
    }
}

const VIEW: Indices = Indices {
    by: "st_bound",
    is_normalized: false,
    title: |output, row| {
        format!(
            "Upper bounds on the total indices of {output} (n = {})",
            grouped(row.get("n") as u64)
        )
    },
    columns: &[
        ("ST at most", Format::Significant("st_bound", 3)),
        ("mean squared derivative", Format::Significant("nu", 4)),
    ],
    finding: Finding {
        opening: "By its derivatives, ",
        measure: "total index at most ",
        matters: |row| row.get("st_bound") > 0.01,
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| {
                format!(
                    "Upper bounds on the total indices of {output}, from its derivatives. A short bar shows that a parameter can be fixed; a long one need not mean much."
                )
            },
            axis: |output| format!("bound on the share of the variance of {output}"),
            limits: None,
            marks: Marks::Bars(None),
            over_time: Some(OverTime {
                name: "Bounds on the total indices",
                axis: "bound on the total index",
            }),
        }]
    },
};
