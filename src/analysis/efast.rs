//! `[efast]`: first-order and total indices from the spectra of search curves (Saltelli, Tarantola and
//! Chan, 1999), tested against a dummy input (Marino, Hogue, Ray and Kirschner, 2008).
//!
//! Even an input without effect gets small indices, since the others' high harmonics leak into its
//! frequencies. The dummy measures that floor.

use rayon::prelude::*;

use super::findings::{count, floats};
use super::view::{Bar, Finding, Format, Indices, Marks, OverTime, Plot, View};
use super::{
    About, Analysis, Column, Designs, Estimator, Findings, Footprint, Needs, OfSamples, Samples,
    Selection, Wording, Work,
};
use crate::error::Result;
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::{Declared, Keys};
use crate::sampling::Design;
use crate::sampling::methods::Curves;
use crate::sensitivity::{CurveIndices, OverCurves, Spectra};
use crate::store::blocks;
use crate::study::Study;
use crate::words::{counted, grouped};

const TABLE: &str = "efast";
/// A total index of the dummy, and a standard error of any index, that earn a warning.
const HIGH_FLOOR: f64 = 0.1;
const LARGE_ERROR: f64 = 0.05;

#[derive(Debug, Default)]
pub struct Efast {
    outputs: Selection,
}

impl Declared for Efast {
    const NAME: &'static str = "efast";

    fn keys() -> Keys<Self> {
        Selection::keys(|own: &Self| own.outputs.written())
    }
}

impl Analysis for Efast {
    fn about() -> About {
        About {
            title: "eFAST indices",
            description: "Indices of the extended Fourier amplitude sensitivity test; needs the efast design.",
            needs: Needs::Design(Designs {
                suit: |method, _| method == Curves::NAME,
                reason: "eFAST indices need the rows of its search curves",
                fewest_samples: Curves::samples_for(1),
            }),
            tables: &[TABLE],
            method: "First-order and total indices were computed by the extended Fourier amplitude sensitivity test (eFAST), averaged over the search curves, and compared with those of a dummy input by one-sided Welch tests.",
            terms: &[],
            view: View::Indices(VIEW),
        }
    }

    fn read(table: &Table, study: &Study) -> Checked<Self> {
        Ok(Self { outputs: Selection::read(table, study)? })
    }

    fn by_default(design: &Design) -> Option<Self> {
        design.method.get::<Curves>().map(|_| Self::default())
    }

    fn work(&self) -> Work<'_> {
        Work::Samples(self)
    }
}

impl OfSamples for Efast {
    fn outputs(&self) -> &Selection {
        &self.outputs
    }

    fn wording(&self) -> Wording {
        let (unit, consequence) = ("curve", Wording::BIASED);
        Wording { name: "eFAST", unit, consequence, index: "eFAST", sample: "sample" }
    }

    /// The transform of one curve, if there are the usual five for each input.
    fn footprint(&self, rows: u64, inputs: usize) -> Footprint {
        let bytes = Spectra::BYTES_PER_SAMPLE * (rows as usize / (5 * (inputs + 1)));
        Footprint { held: bytes, per_thread: bytes, ..Footprint::of_table(inputs) }
    }

    fn estimator<'a>(&self, samples: &'a Samples<'_>) -> Result<Estimator<'a>> {
        let design = samples.design;
        let method = design.method.get::<Curves>().expect("only this design suits the analysis");
        if let Some(file) = samples.file.as_ref().filter(|_| !samples.own_design) {
            let error = Diagnostic::new(format!("{file} does not hold this study's search curves"));
            let help = "eFAST indices need the very rows that `sweep sample` writes; give the study, --samples and --seed that made them";
            return Err(error.help(help).into());
        }
        let (frequencies, length) = (Curves::frequencies(design), design.samples as usize);
        let spectra =
            Spectra::new(length, frequencies.fast as usize, frequencies.harmonics as usize);
        Ok(Box::new(move |columns, findings| {
            let of_column = |column: &Column<'_>| -> Result<Vec<Option<CurveIndices>>> {
                let of_curve = |rows| {
                    crate::stop::check();
                    let _turn = samples.room.work(Spectra::BYTES_PER_SAMPLE * length);
                    Ok(spectra.indices(column.values.read(rows, &mut Vec::new())?))
                };
                let curves = Vec::from_iter(blocks(0..column.values.len(), length));
                curves.into_par_iter().map(of_curve).collect()
            };
            let found = columns.par_iter().map(of_column).collect::<Result<Vec<_>>>()?;
            for (column, curves) in columns.iter().zip(found) {
                let found = Found::new(&curves, method.curves as usize, column.is_constant());
                record(column, &found, design, findings);
                review(column, &found, (design, method.curves), findings);
            }
            Ok(())
        }))
    }
}

/// For one output. The dummy comes after the inputs.
struct Found {
    indices: Vec<[OverCurves; 2]>,
    /// The curves on which every row has a value.
    complete: Vec<usize>,
}

impl Found {
    fn new(curves: &[Option<CurveIndices>], each: usize, is_constant: bool) -> Self {
        let complete: Vec<Vec<CurveIndices>> =
            curves.chunks(each).map(|own| own.iter().flatten().copied().collect()).collect();
        // The few curves that miss a region where the model fails do not stand for the others.
        let trusted = |own: &[CurveIndices]| !is_constant && 2 * own.len() > each;
        let dummy = complete.last().filter(|own| trusted(own)).map_or(&[][..], Vec::as_slice);
        let indices = |own: &Vec<CurveIndices>| match trusted(own) {
            true => OverCurves::both(own, dummy),
            false => [OverCurves::MISSING; 2],
        };
        Self {
            indices: complete.iter().map(indices).collect(),
            complete: complete.iter().map(Vec::len).collect(),
        }
    }

    fn dummy(&self) -> [f64; 2] {
        self.indices[self.indices.len() - 1].map(|index| index.mean)
    }
}

fn record(column: &Column<'_>, found: &Found, design: &Design, findings: &mut Findings) {
    for ((input, [s1, st]), &n) in design.inputs.iter().zip(&found.indices).zip(&found.complete) {
        let row = [
            column.quantity.row(Some(&input.name)),
            floats(["s1", "s1_sd", "st", "st_sd"], [s1.mean, s1.sd, st.mean, st.sd]),
            floats(["s1_p_value", "st_p_value"], [s1.p_value, st.p_value]),
            count(n),
            floats(["s1_dummy", "st_dummy"], found.dummy()),
        ];
        findings.push(TABLE, &row);
    }
}

fn review(
    column: &Column<'_>,
    found: &Found,
    (design, curves): (&Design, u64),
    findings: &mut Findings,
) {
    let (output, inputs) = (column.quantity, design.inputs.len() as u64);
    if found.complete.iter().any(|&n| (n as u64) < curves) {
        let before = "eFAST leaves out each curve with a row without a value of ";
        let after = "; an index is null if half of its curves are lost, and may be biased if any is. [importance] and [sobol] lose less";
        findings.remark(before, output, after);
    }
    if column.is_constant() {
        let after = ", which is constant up to rounding";
        return findings.remark("the eFAST indices are null for ", output, after);
    }
    if curves == 1 {
        let before = "one curve gives eFAST no spread, so it has no p-values for ";
        findings.remark(before, output, "; raise `curves`");
    }
    if Curves::frequencies(design).highest_slow < inputs {
        let enough = grouped(Curves::samples_for(inputs));
        let after =
            format!(" may be off where inputs interact; {enough} samples give each input its own");
        findings.remark("some inputs share a frequency, so the eFAST indices of ", output, &after);
    }
    if found.dummy()[1] > HIGH_FLOOR {
        let before = format!("the dummy's total eFAST index is above {HIGH_FLOOR} for ");
        let after = ", so total indices are too high and first-order ones too low; more samples resolve more of its steps or tails";
        findings.remark(&before, output, after);
    }
    let is_noisy = |(both, &n): (&[OverCurves; 2], &usize)| {
        both.iter().any(|index| index.sd > LARGE_ERROR * (n as f64).sqrt())
    };
    if found.indices.iter().zip(&found.complete).any(is_noisy) {
        let after = format!(
            ", whose eFAST indices have standard errors above {LARGE_ERROR}; raise `samples` or `curves`"
        );
        findings.remark("the curves disagree about ", output, &after);
    }
}

const VIEW: Indices = Indices {
    by: "st",
    is_normalized: true,
    title: |output, row| {
        let (curves, [s1, st]) =
            (counted(row.get("n") as u64, "curve"), ["s1_dummy", "st_dummy"].map(|x| row.get(x)));
        match st.is_nan() {
            true => format!("eFAST indices of {output} ({curves})"),
            false => format!(
                "eFAST indices of {output} ({curves}; a dummy has S1 = {s1:.3} and ST = {st:.3})"
            ),
        }
    },
    columns: &[
        ("S1", Format::Decimals("s1", 3)),
        ("sd", Format::Decimals("s1_sd", 3)),
        ("p", Format::PValue("s1_p_value")),
        ("ST", Format::Decimals("st", 3)),
        ("sd", Format::Decimals("st_sd", 3)),
        ("p", Format::PValue("st_p_value")),
    ],
    finding: Finding {
        opening: "",
        measure: "total eFAST index ",
        matters: |row| {
            row.get("st") > row.get("st_dummy") + 0.01 && row.get("st_p_value").max(0.0) < 0.05
        },
    },
    plots: |_| {
        vec![Plot {
            name: TABLE,
            caption: |output| {
                format!(
                    "eFAST indices of {output}, as means over the search curves. The tick on each bar is the index of a dummy input, which has no effect."
                )
            },
            axis: |output| format!("share of the variance of {output}"),
            limits: None,
            marks: Marks::PairedBars([
                Bar { legend: "total", column: "st", whiskers: ["st_dummy"; 2] },
                Bar { legend: "first order", column: "s1", whiskers: ["s1_dummy"; 2] },
            ]),
            over_time: Some(OverTime { name: "eFAST indices", axis: "total eFAST index" }),
        }]
    },
};
