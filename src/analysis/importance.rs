//! `[importance]`: effects that need not be monotone, from the rows of any design or table.
//!
//! The first-order index (Plischke, Borgonovo and Smith, 2013) is the share of the output's variance
//! that an input explains by itself. PAWN (Pianosi and Wagener, 2018) is how far the input moves the
//! output's whole distribution, so it also sees one that only widens it, and heavy tails do it no harm.

use rayon::prelude::*;

use super::findings::{count, floats, interval};
use super::view::{Bar, Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Column, Designs, Estimator, Findings, Footprint, Needs, OfSamples, Samples,
    Selection, Wording, Work,
};
use crate::error::{Error, Result};
use crate::input::{Checked, Diagnostic, Table, list};
use crate::keys::{Declared, Keys};
use crate::sampling::{Layout, Stream};
use crate::sensitivity::given::{self, FEWEST_ROWS, Lack, Measures, NO_CELL, PawnNoise, Spacing};
use crate::sensitivity::{Interval, Ranked, Ranks};
use crate::store::{Room, Spool, blocks};
use crate::study::Study;
use crate::words::{counted, grouped};

const TABLE: &str = "importance";
/// The rows that are read at a time.
const BLOCK: usize = 1 << 15;
/// An output is heavy-tailed if fewer rows than this hold its variance, and under a tenth of all.
const FEW_EFFECTIVE_ROWS: f64 = 50.0;
/// A Sobol' sequence of more than a few inputs needs so many rows for each before all pairs fill their plane.
const FEW_INPUTS: usize = 12;
const SOBOL_ROWS_PER_INPUT: usize = 200;
/// Correlations between inputs are looked for in so many rows, or in as many as take so many products.
const MOST_COMPARED: usize = 2_048;
const MOST_PRODUCTS: usize = 1 << 26;

#[derive(Debug)]
pub struct Importance {
    outputs: Selection,
}

impl Declared for Importance {
    const NAME: &'static str = "importance";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Importance {
    fn about() -> About {
        About {
            title: "importance measures",
            description: "First-order indices and PAWN distances, from the rows of any design.",
            needs: Needs::Design(Designs {
                suit: |_, layout| layout != Layout::Baseline,
                reason: "importance measures need many rows",
                fewest_samples: 1,
            }),
            tables: &[TABLE],
            method: "First-order indices were estimated from the given rows, as the share of the variance that lies between bins of each input, with 95% intervals from each row's influence. PAWN is the median Kolmogorov–Smirnov distance over 10 slices of the input.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        let design = &study.design;
        let used = match design.method.sampler.independent_rows(design).len() as u64 {
            0 => design.rows(),
            each => each * design.samples,
        };
        if used < FEWEST_ROWS && !study.only_names_analyses() {
            let error = table.span.error(format!(
                "too few samples for [importance]: it needs {FEWEST_ROWS} independent rows, and there are {used}"
            ));
            return Err(error.help("raise `samples`; 1,000 or more give usable intervals"));
        }
        if design.rows() > Ranks::MAX_ROWS {
            return Err((table.span)
                .error(format!("[importance] takes at most {} rows", grouped(Ranks::MAX_ROWS)))
                .help("lower `samples`, or remove [importance]"));
        }
        Ok(Self { outputs: Selection::read(table, study)? })
    }

    fn work(&self) -> Work<'_> {
        Work::Samples(self)
    }
}

impl OfSamples for Importance {
    fn outputs(&self) -> &Selection {
        &self.outputs
    }

    fn wording(&self) -> Wording {
        let consequence = ", which have no value; it describes the others only";
        let (name, index) = ("[importance]", "first-order");
        Wording { name, unit: "row", consequence, index, sample: "sample" }
    }

    fn footprint(&self, _: u64, inputs: usize) -> Footprint {
        let (spooled_per_row, per_thread) = (2 * inputs + 6, given::WORKING_BYTES);
        Footprint { spooled_per_row, ranks: true, per_thread, ..Footprint::of_table(inputs) }
    }

    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>> {
        let (rows, inputs) = (samples.rows, samples.inputs.len() as u64);
        if let Some(file) = samples.file.as_ref().filter(|_| inputs == 0 || rows < FEWEST_ROWS) {
            let error = Diagnostic::new(format!(
                "[importance] needs at least one input and {FEWEST_ROWS} rows; {file} has {} and {}",
                counted(inputs, "input"),
                counted(rows, "row")
            ));
            return Err(error.help("add rows, or choose the columns with --inputs").into());
        }
        let inputs = Inputs::new(samples)?;
        Ok(Box::new(move |columns, findings| {
            let found = columns.par_iter().map(|column| inputs.estimate(column));
            let found: Vec<Found> = found.collect::<Result<_>>()?;
            for (column, found) in columns.iter().zip(&found) {
                inputs.record(column, found, findings);
                inputs.review(column, found, findings);
            }
            Ok(())
        }))
    }
}

/// What all outputs share.
struct Inputs<'a> {
    samples: &'a Samples<'a>,
    cells: Vec<Spool<u16>>,
    /// Whether each row of a sample is used.
    is_used: Vec<bool>,
    /// Whether the rows that are used are independent, as intervals and noise levels assume.
    are_independent: bool,
    /// Some rows from all over the table, and each input's cells in them.
    compared: (Vec<usize>, Vec<Vec<u16>>),
    noise: PawnNoise,
}

/// For one output.
struct Found {
    inputs: Vec<given::Importance>,
    correlated: Option<[usize; 2]>,
}

/// `is_used` repeats along the rows.
fn cells(room: &Room, ranks: &Ranked, is_used: &[bool]) -> Result<Spool<u16>> {
    room.collect(ranks.centred.len(), |rows, cells| {
        let (mut centred, mut present) = (Vec::new(), Vec::new());
        let centred = ranks.centred.read(rows.clone(), &mut centred)?;
        cells.extend(centred.iter().map(|&rank| given::cell(rank, ranks.count)));
        if let Some(mask) = &ranks.present {
            let gaps = cells.iter_mut().zip(mask.read(rows.clone(), &mut present)?);
            gaps.filter(|(_, present)| **present == 0).for_each(|(cell, _)| *cell = NO_CELL);
        }
        if is_used.contains(&false) {
            let unused =
                cells.iter_mut().zip(rows).filter(|(_, row)| !is_used[row % is_used.len()]);
            unused.for_each(|(cell, _)| *cell = NO_CELL);
        }
        Ok(())
    })
}

fn picked(cells: &Spool<u16>, rows: &[usize]) -> Result<Vec<u16>> {
    let mut buffer = Vec::new();
    rows.iter().map(|&row| Ok(cells.read(row..row + 1, &mut buffer)?[0])).collect()
}

impl<'a> Inputs<'a> {
    fn new(samples: &'a Samples<'a>) -> Result<Self> {
        let (design, rows) = (samples.design, samples.rows as usize);
        let independent = design.method.sampler.independent_rows(design);
        let are_independent = !independent.is_empty();
        let is_used = |row: u64| !are_independent || independent.contains(&row);
        let is_used: Vec<bool> = (0..design.rows_per_sample()).map(is_used).collect();
        let room = &samples.room;
        let cells =
            samples.map_inputs(|_, values| cells(room, &Ranked::new(room, values)?, &[]))?;
        let most = (MOST_PRODUCTS / (cells.len() * cells.len())).clamp(1, MOST_COMPARED).min(rows);
        let stream = Stream::new(0, "importance");
        let row = |k: usize| stream.in_stretch(k as u64, most as u64, rows as u64) as usize;
        let chosen: Vec<usize> = (0..most).map(row).collect();
        let some = cells.iter().map(|all| picked(all, &chosen)).collect::<Result<_>>()?;
        let (compared, noise) = ((chosen, some), PawnNoise::default());
        Ok(Self { samples, cells, is_used, are_independent, compared, noise })
    }

    fn spacing(&self, column: &Column<'_>) -> Spacing {
        let method = &self.samples.design.method;
        let is_whole = column.summary.n == self.samples.rows;
        match method.layout {
            _ if !self.samples.own_design => Spacing::Unknown,
            Layout::Grid if is_whole => Spacing::Balanced,
            _ if method.sampler.is_even() => Spacing::Even(self.cells.len()),
            Layout::Baseline
            | Layout::Independent
            | Layout::Blocks
            | Layout::Grid
            | Layout::Given => Spacing::Unknown,
        }
    }

    fn estimate(&self, column: &Column<'_>) -> Result<Found> {
        let room = &self.samples.room;
        let output = cells(room, &Ranked::new(room, column.values)?, &self.is_used)?;
        let of_input = |input: &Spool<u16>| {
            let rows: given::Rows<'_, Error> = &|visit| {
                let (mut inputs, mut outputs, mut values) = (Vec::new(), Vec::new(), Vec::new());
                for rows in blocks(0..output.len(), BLOCK) {
                    crate::stop::check();
                    let inputs = input.read(rows.clone(), &mut inputs)?;
                    let outputs = output.read(rows.clone(), &mut outputs)?;
                    visit((inputs, outputs, column.values.read(rows, &mut values)?));
                }
                Ok(())
            };
            let (rows, spacing) = ((rows, output.len()), self.spacing(column));
            given::Importance::new(rows, column.summary, spacing, &self.noise)
        };
        let (rows, some) = &self.compared;
        let is_used =
            Vec::from_iter(picked(&output, rows)?.into_iter().map(|cell| cell != NO_CELL));
        Ok(Found {
            inputs: self.cells.par_iter().map(of_input).collect::<Result<_>>()?,
            correlated: given::most_correlated(some, &is_used),
        })
    }

    fn record(&self, column: &Column<'_>, found: &Found, findings: &mut Findings) {
        for (name, found) in self.samples.inputs.iter().zip(&found.inputs) {
            let (s1, pawn, noise) = match found.measures {
                Ok(m) if self.are_independent => (m.s1, m.pawn, [m.s1_noise, m.pawn_noise]),
                Ok(m) => {
                    (Interval { value: m.s1.value, ..Interval::MISSING }, m.pawn, [f64::NAN; 2])
                }
                Err(_) => (Interval::MISSING, f64::NAN, [f64::NAN; 2]),
            };
            let row = [
                column.quantity.row(Some(name)),
                interval(["s1", "s1_low", "s1_high"], s1),
                floats(["pawn", "s1_noise", "pawn_noise"], [pawn, noise[0], noise[1]]),
                count(found.n),
            ];
            findings.push(TABLE, &row);
        }
    }

    fn review(&self, column: &Column<'_>, found: &Found, findings: &mut Findings) {
        let (output, names) = (column.quantity, &self.samples.inputs);
        let used = found.inputs.iter().map(|each| each.n).min().unwrap_or(0);
        if self.is_used.len() == 1 {
            findings.check_used(output, used);
        } else if column.summary.n < self.samples.rows {
            let before = "[importance] leaves out the rows without a value of ";
            findings.remark(before, output, ", and describes the others only");
        }
        for (lack, why) in [
            (Lack::Rows, format!(": fewer than {FEWEST_ROWS} rows have values")),
            (Lack::ConstantOutput, ", which is constant up to rounding".to_owned()),
            (Lack::ConstantInput, ": the input is constant".to_owned()),
        ] {
            let lacks =
                |(_, each): &(&String, &given::Importance)| each.measures.err() == Some(lack);
            let which =
                Vec::from_iter(names.iter().zip(&found.inputs).filter(lacks).map(|(name, _)| name));
            let before = match which.len() {
                0 => continue,
                count if count == names.len() => "the importance measures are null for ".to_owned(),
                _ => format!("the importance of {} is null for ", list(which)),
            };
            findings.remark(&before, output, &why);
        }
        let measures: Vec<Measures> = found.inputs.iter().flat_map(|each| each.measures).collect();
        if measures.is_empty() {
            return;
        }
        self.review_rows(column, found, &measures, findings);
        let effective = measures.iter().fold(f64::INFINITY, |least, m| least.min(m.effective_rows));
        if effective < FEW_EFFECTIVE_ROWS.min(0.1 * used as f64) {
            let after =
                ", so `s1` and its interval may be far off; go by `pawn`, or analyse the logarithm";
            findings.remark("a few rows hold most of the variance of ", output, after);
        } else if self.are_independent && self.spacing(column) != Spacing::Balanced {
            let s1 = |each: &given::Importance| each.measures.map_or(Interval::MISSING, |m| m.s1);
            findings.check_ranking(
                output,
                names,
                &Vec::from_iter(found.inputs.iter().map(s1)),
                1.0,
            );
        }
    }

    /// Warns of rows, or of inputs, that depend on each other.
    fn review_rows(
        &self,
        Column { quantity: output, .. }: &Column<'_>,
        found: &Found,
        measures: &[Measures],
        findings: &mut Findings,
    ) {
        let Samples { design, inputs: names, rows, .. } = self.samples;
        if !self.are_independent {
            let before = format!(
                "no rows of an {} design are independent, so [importance] has no intervals or noise levels for ",
                design.method.name()
            );
            return findings.remark(&before, output, ", and overstates small effects");
        }
        let (inputs, used) = (names.len(), found.inputs[0].n);
        if design.method.sampler.is_even()
            && inputs > FEW_INPUTS
            && used < SOBOL_ROWS_PER_INPUT * inputs
        {
            let before = "so few rows of a Sobol' sequence tie some pairs of inputs together, so one without effect may seem important for ";
            let enough = grouped((SOBOL_ROWS_PER_INPUT * inputs) as u64);
            findings.remark(before, output, &format!("; use `lhs`, or {enough} samples"));
        }
        let is_foreign = matches!(design.method.layout, Layout::Baseline | Layout::Given);
        let repeats = |m: &Measures| m.repeats > 0.1 + 2.0 / (*rows as f64).sqrt();
        if is_foreign && measures.len() > 1 && measures.iter().all(repeats) {
            let before = "the rows repeat their neighbours' inputs, as replicates or a Saltelli or Morris design do, so [importance] overstates both the effects on ";
            let after = " and their precision; analyse independent rows, or give the study that made the design";
            findings.remark(before, output, after);
        }
        // A table from elsewhere need not have the design's inputs.
        let declared = design.copula.some_pair().filter(|_| self.samples.file.is_none());
        if let Some([a, b]) = found.correlated.or(declared).map(|pair| pair.map(|k| &names[k])) {
            let before =
                format!("some inputs, such as `{a}` and `{b}`, are correlated in the rows of ");
            let after = ", so the importance of each includes what it tells of the others";
            findings.remark(&before, output, after);
        }
    }
}

const VIEW: Indices = Indices {
    by: "s1",
    is_normalized: true,
    title: |output, row| {
        let n = grouped(row.get("n") as u64);
        format!(
            "Importance for {output} (n = {n}; an input without effect passes its noise 1 time in 20)"
        )
    },
    columns: &[
        ("S1", Format::Decimals("s1", 3)),
        ("95% interval", Format::Interval("s1_low", "s1_high")),
        ("noise", Format::Decimals("s1_noise", 3)),
        ("PAWN", Format::Decimals("pawn", 3)),
        ("noise", Format::Decimals("pawn_noise", 3)),
    ],
    finding: Finding {
        opening: "Taking each input by itself, ",
        measure: "first-order index ",
        matters: |row| row.get("s1") > (2.0 * row.get("s1_noise")).max(0.01),
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| {
                format!(
                    "Importance for {output}. The first-order index, with its 95% interval, is the share of the variance that a parameter explains by itself. PAWN is how far it moves the whole distribution; the tick on its bar is the noise level."
                )
            },
            axis: |output| format!("importance for {output}"),
            limits: None,
            marks: Marks::PairedBars([
                Bar { legend: "first order", column: "s1", whiskers: ["s1_low", "s1_high"] },
                Bar { legend: "PAWN", column: "pawn", whiskers: ["pawn_noise", "pawn_noise"] },
            ]),
            over_time: Some(OverTime { name: "First-order indices", axis: "first-order index" }),
        }]
    },
};
