//! The search curves of the extended Fourier amplitude sensitivity test (Saltelli, Tarantola and Chan,
//! 1999), with the dummy input of Marino, Hogue, Ray and Kirschner (2008).
//!
//! Along a curve each input sweeps its range back and forth, from a random phase: one input fast, and
//! the others slowly. Each input, and then the dummy, is the fast one on `curves` curves in a row, of
//! `samples` rows each. The dummy has no column: on its curves all inputs are slow.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::{Count, Declared, Key, Keys, Or, json};
use crate::sampling::{Design, Input, Stream, inside_unit};
use crate::simd::Isa;
use crate::words::{counted, grouped};

const CURVES: Key<Or<Count>> =
    Key::new("curves", Or(Count(1, 1000), 5), "The number of search curves for each input.")
        .written_at_default();

/// The usual number of harmonics, and the least.
const FEWEST_HARMONICS: u64 = 4;
/// Inputs with one frequency move in step, so a curve sees little of how they interact. That makes the
/// indices noisy, and biased if more than so many share one.
const MOST_SHARING: u64 = 4;

#[derive(Debug)]
pub struct Curves {
    pub curves: u64,
}

/// In cycles a curve.
#[derive(Clone, Copy, Debug)]
pub struct Frequencies {
    /// How many harmonics of the fast frequency lie below the Nyquist one, and of the slow ones below
    /// half of the fast one.
    pub harmonics: u64,
    pub fast: u64,
    pub highest_slow: u64,
}

impl Curves {
    /// With four harmonics a step or a long tail loses a tenth of its variance. So samples to spare buy
    /// more of them, once there is room for slow frequencies that are not small multiples of each other.
    pub fn frequencies(design: &Design) -> Frequencies {
        let with = |harmonics: u64| {
            let fast = (design.samples - 1) / (2 * harmonics);
            Frequencies { harmonics, fast, highest_slow: fast / (2 * harmonics) }
        };
        let room = 3 * design.inputs.len() as u64 / 2 + 1;
        let more = (FEWEST_HARMONICS + 1..).map(with);
        let fitting = more.take_while(|own| own.highest_slow >= room.max(own.harmonics));
        fitting.last().unwrap_or_else(|| with(FEWEST_HARMONICS))
    }

    /// The fewest samples that leave room for so many slow frequencies.
    pub fn samples_for(frequencies: u64) -> u64 {
        4 * FEWEST_HARMONICS * FEWEST_HARMONICS * frequencies + 1
    }

    /// Each input's frequency and phase on a curve. The slow frequencies are dealt out at random to the
    /// inputs and the dummy, so an input without effect cannot be told from the dummy.
    fn oscillations(&self, design: &Design, curve: u64) -> Vec<(u64, f64)> {
        let Frequencies { fast, highest_slow, .. } = Self::frequencies(design);
        let (stream, inputs) =
            (Stream::new(design.seed, "efast").child(curve), design.inputs.len());
        let mut all: Vec<u64> =
            (0..inputs as u64).map(|k| highest_slow - k % highest_slow).collect();
        for last in 1..inputs {
            all.swap(last, stream.child(0).below(last as u64, last as u64 + 1) as usize);
        }
        all.insert((curve / self.curves) as usize, fast);
        (0..inputs).map(|input| (all[input], stream.child(1).unit(input as u64))).collect()
    }
}

impl Declared for Curves {
    const NAME: &'static str = "efast";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&CURVES, |own| json!(own.curves))
    }
}

impl Sampler for Curves {
    fn layout() -> Layout {
        Layout::Blocks
    }

    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { curves: CURVES.or_default(table)? })
    }

    fn describe(&self, design: &Design) -> String {
        let (curves, rows) = (counted(self.curves, "eFAST curve"), grouped(design.rows()));
        let (samples, seed) = (counted(design.samples, "sample"), design.seed);
        format!("{curves} of {samples} for each input and a dummy ({rows} runs, seed {seed})")
    }

    /// Every curve has a row for each sample, though its own rows are consecutive.
    fn rows_per_sample(&self, design: &Design) -> u64 {
        self.curves * (design.inputs.len() as u64 + 1)
    }

    fn independent_rows(&self, _: &Design) -> Vec<u64> {
        Vec::new()
    }

    fn fit(&self, input: &mut Input) -> Checked<()> {
        if input.group.is_some() {
            return Err(Diagnostic::new("eFAST gives no index to a group")
                .help("remove `group`, or use `method = \"saltelli\"` with [sobol]"));
        }
        input.refuse_points()
    }

    fn check(&self, design: &Design) -> Checked<()> {
        let inputs = design.inputs.len() as u64;
        let fewest = Self::samples_for(inputs.div_ceil(MOST_SHARING));
        if design.samples >= fewest {
            return Ok(());
        }
        let error = Diagnostic::new(format!(
            "too few samples for eFAST: the frequencies of {} need at least {fewest} on each curve, and there are {}",
            counted(inputs, "input"),
            design.samples
        ));
        let enough = Self::samples_for(inputs);
        Err(error
            .help(format!("raise `samples`; with {enough}, each input has a frequency of its own")))
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let (length, mut columns) = (design.samples, vec![Vec::new(); design.inputs.len()]);
        for curve in rows.start / length..rows.end.div_ceil(length) {
            let start = curve * length;
            let places = rows.start.saturating_sub(start)..length.min(rows.end - start);
            for (column, (frequency, phase)) in
                columns.iter_mut().zip(self.oscillations(design, curve))
            {
                // ½ + arcsin(sin x)/π is a triangular wave, which needs no sine.
                column.extend(places.clone().map(|place| {
                    let turn =
                        ((frequency * place % length) as f64 / length as f64 + phase).fract();
                    inside_unit(2.0 * turn.min(1.0 - turn))
                }));
            }
        }
        columns
    }
}
