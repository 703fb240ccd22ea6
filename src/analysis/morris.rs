//! `[morris]`: screening by elementary effects (Morris, 1991).
//!
//! Each step of a trajectory moves one factor, and the output's change over the step's length is an
//! elementary effect. Their mean size μ* says whether the factor matters, and their spread σ whether it
//! acts nonlinearly or through others.

use std::ops::Range;

use rayon::prelude::*;

use super::findings::{count, floats};
use super::view::{Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Column, Designs, Estimator, Findings, Footprint, Needs, OfSamples, Samples,
    Selection, Wording, Work,
};
use crate::error::{Error, Result};
use crate::input::{Checked, Diagnostic, Table, list};
use crate::keys::{Declared, Keys};
use crate::sampling::methods::Trajectories;
use crate::sampling::{Design, Input};
use crate::sensitivity::Interval;
use crate::sensitivity::morris::{self, Effects, Move};
use crate::store::{Spool, blocks};
use crate::study::Study;
use crate::words::grouped;

const TABLE: &str = "morris";
/// The design is drawn about so many numbers at a time.
const BLOCK: usize = 1 << 18;
/// The rate at which an output is wrongly said to have an effect that the steps hide.
const FALSE_ALARMS: f64 = 0.005;

#[derive(Debug, Default)]
pub struct Morris {
    outputs: Selection,
}

impl Declared for Morris {
    const NAME: &'static str = "morris";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Morris {
    fn about() -> About {
        About {
            title: "Morris effects",
            description: "Elementary effects; needs the morris design.",
            needs: Needs::Design(Designs {
                suit: |method, _| method == Trajectories::NAME,
                reason: "Morris effects need one-at-a-time trajectories",
                fewest_samples: 2,
            }),
            tables: &[TABLE],
            method: "Morris's elementary effects were computed on the unit cube.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        Ok(Self { outputs: Selection::read(table, study)? })
    }

    fn by_default(design: &Design) -> Option<Self> {
        design.method.get::<Trajectories>().map(|_| Self::default())
    }

    fn work(&self) -> Work<'_> {
        Work::Samples(self)
    }
}

impl OfSamples for Morris {
    fn outputs(&self) -> &Selection {
        &self.outputs
    }

    fn wording(&self) -> Wording {
        let (unit, consequence) = ("trajectory", Wording::BIASED);
        Wording { name: "Morris", unit, consequence, index: "Morris", sample: unit }
    }

    fn footprint(&self, _: u64, inputs: usize) -> Footprint {
        let per_thread = morris::BYTES_PER_FACTOR * inputs;
        Footprint { spooled_per_row: size_of::<Move>(), per_thread, ..Footprint::of_table(inputs) }
    }

    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>> {
        let (moves, factors) = (moves(samples)?, samples.design.factor_names());
        Ok(Box::new(move |columns, findings| {
            let found = columns.par_iter().map(|column| effects(samples.design, &moves, column));
            let found: Vec<_> = found.collect::<Result<_>>()?;
            for (column, (effects, n)) in columns.iter().zip(found) {
                record(column, &effects, n, &factors, findings);
            }
            Ok(())
        }))
    }
}

/// The rows in blocks of whole trajectories.
fn trajectories(design: &Design, rows: usize) -> impl Iterator<Item = Range<usize>> {
    let length = (BLOCK / design.inputs.len()).max(1);
    blocks(0..rows, length.next_multiple_of(design.rows_per_sample() as usize))
}

fn effects(
    design: &Design,
    moves: &Spool<Move>,
    column: &Column<'_>,
) -> Result<(Vec<Effects>, usize)> {
    let scan: morris::Trajectories<'_, Error> = &|visit| {
        let (mut steps, mut values) = (Vec::new(), Vec::new());
        for rows in trajectories(design, moves.len()) {
            visit(moves.read(rows.clone(), &mut steps)?, column.values.read(rows, &mut values)?);
        }
        Ok(())
    };
    let times = column.quantity.response.times.as_ref().map_or(1, Vec::len);
    morris::effects(scan, &design.factors(), FALSE_ALARMS / times as f64)
}

/// Some rows of an outside table's column on the unit interval, by the distribution that the study gives it.
fn positions(samples: &Samples<'_>, input: &Input, rows: Range<usize>) -> Result<Vec<f64>> {
    let position = |(row, &value): (usize, &f64)| match input.distribution.position(value) {
        position if position.is_finite() => Ok(position),
        _ => {
            let found = if value.is_nan() {
                "missing".to_owned()
            } else {
                format!("{value}, which its distribution cannot give")
            };
            Err(Diagnostic::new(format!("`{}` in sample {row} is {found}, so the length of its Morris step is unknown", input.name))
                    .help("give every input a value, and give [vary] the distributions that the table was drawn from")
                    .into())
        }
    };
    let (column, mut buffer) = (samples.column(&input.name)?, Vec::new());
    rows.clone().zip(column.read(rows, &mut buffer)?).map(position).collect()
}

fn moves(samples: &Samples<'_>) -> Result<Spool<Move>> {
    let (design, factors) = (samples.design, samples.design.factors());
    let own = design.method.get::<Trajectories>().filter(|_| samples.own_design);
    let mut all = samples.room.spooler(samples.rows as usize)?;
    for rows in trajectories(design, samples.rows as usize) {
        crate::stop::check();
        let columns = match own {
            Some(_) => design.units(samples.isa, rows.start as u64..rows.end as u64),
            None => (design.inputs.iter().map(|input| positions(samples, input, rows.clone())))
                .collect::<Result<_>>()?,
        };
        let moves = morris::moves(&columns, &factors, own.map(|method| method.levels));
        let moves = moves.map_err(|row| {
            let error = Diagnostic::new(format!(
                "the table is no Morris design: sample {} does not move exactly one new factor",
                rows.start + row
            ));
            error.help("Morris effects need the rows that `sweep sample` writes for this study, or the same pattern")
        })?;
        all.extend(&moves, 1)?;
    }
    all.finish()
}

fn record(
    column: &Column<'_>,
    effects: &[Effects],
    n: usize,
    factors: &[String],
    findings: &mut Findings,
) {
    let (output, constant) = (column.quantity, column.is_constant());
    for (factor, e) in factors.iter().zip(effects) {
        let values = if constant { [f64::NAN; 3] } else { [e.mu, e.mu_star.value, e.sigma] };
        let values = floats(["mu", "mu_star", "sigma"], values);
        findings.push(TABLE, &[output.row(Some(factor)), values, count(n)]);
    }
    findings.check_used(output, n);
    if constant {
        let after = ", which is constant up to rounding";
        return findings.remark("the Morris effects are null for ", output, after);
    }
    let hidden = factors.iter().zip(effects).filter(|(_, effects)| effects.is_hidden);
    let hidden: Vec<&String> = hidden.map(|(factor, _)| factor).collect();
    if !hidden.is_empty() {
        let before = format!("Morris's steps miss most of the effect of {} on ", list(hidden));
        let after = ", which repeats after half of the range, so μ* is too low; change `levels` or the range, or use [dgsm] or [importance]";
        findings.remark(&before, output, after);
    }
    let sizes: Vec<Interval> = effects.iter().map(|effects| effects.mu_star).collect();
    // Morris only screens, so it need not tell factors within a tenth of the largest apart.
    let scale = 2.0 * sizes.iter().fold(0.0, |most, size| size.value.max(most));
    findings.check_ranking(output, factors, &sizes, scale);
}

const VIEW: Indices = Indices {
    by: "mu_star",
    is_normalized: false,
    title: |output, row| {
        format!("Morris effects on {output} ({} trajectories)", grouped(row.get("n") as u64))
    },
    columns: &[
        ("mu*", Format::Significant("mu_star", 4)),
        ("mu", Format::Significant("mu", 4)),
        ("sigma", Format::Significant("sigma", 4)),
    ],
    finding: Finding { opening: "", measure: "μ* = ", matters: |row| row.get("mu_star") > 0.0 },
    plots,
};

fn plots(study: &Study) -> Vec<Plot> {
    let plane = Plot {
        name: TABLE,
        caption: |output| {
            format!(
                "Morris effects of {output}. Parameters to the right matter; those higher up act nonlinearly or through others."
            )
        },
        axis: |output| format!("μ*, the mean size of the effect on {output}"),
        limits: None,
        marks: Marks::Points { column: "sigma", axis: "σ, the spread of the effect" },
        over_time: Some(OverTime { name: "Morris effects", axis: "μ*" }),
    };
    let bars = Plot {
        name: "morris_bars",
        caption: |output| format!("The mean size of the Morris effects on {output}."),
        axis: |output| format!("μ* for {output}"),
        limits: None,
        marks: Marks::Bars(None),
        over_time: None,
    };
    // A group has no σ, so it has no place in the plane.
    let has_groups = study.design.factors().iter().any(|factor| factor.inputs.len() > 1);
    if has_groups { vec![plane, bars] } else { vec![plane] }
}
