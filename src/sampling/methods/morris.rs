//! The one-at-a-time trajectories of Morris (1991), for screening many inputs.
//!
//! Each input starts on a random one of `levels` levels, and moves by half of them at its factor's
//! turn. The order of the turns is random.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Table};
use crate::keys::{Count, Declared, Key, Keys, Or, json};
use crate::sampling::{Design, Factor, Input, Stream};
use crate::simd::Isa;
use crate::words::{counted, grouped};

const LEVELS: Key<Or<Count>> = Key::new("levels", Or(Count(2, 1000), 4), "An even number.")
    .limited(|| json!({ "multipleOf": 2 }))
    .written_at_default();

#[derive(Debug)]
pub struct Trajectories {
    pub levels: u64,
}

impl Declared for Trajectories {
    const NAME: &'static str = "morris";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new().key(&LEVELS, |own| json!(own.levels))
    }
}

impl Sampler for Trajectories {
    fn layout() -> Layout {
        Layout::Blocks
    }

    fn read(table: &Table) -> Checked<Self> {
        match LEVELS.or_default(table)? {
            levels if levels % 2 == 0 => Ok(Self { levels }),
            _ => Err((LEVELS.given(table)?.span)
                .error("an odd number of levels would not be sampled evenly")
                .help("use 4, 6 or another even number")),
        }
    }

    fn describe(&self, design: &Design) -> String {
        let (count, rows) = (counted(design.samples, "Morris trajectory"), grouped(design.rows()));
        format!("{count} on {} levels ({rows} runs, seed {})", self.levels, design.seed)
    }

    fn rows_per_sample(&self, design: &Design) -> u64 {
        1 + design.factors().len() as u64
    }

    fn fit(&self, input: &mut Input) -> Checked<()> {
        input.require_bounds(Self::NAME)?;
        input.refuse_points()
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let levels = self.levels;
        let (factors, stride) = (design.factors(), design.rows_per_sample());
        let mut columns = vec![Vec::new(); design.inputs.len()];
        for trajectory in rows.start / stride..rows.end.div_ceil(stride) {
            let stream = Stream::new(design.seed, "morris").child(trajectory);
            let mut order: Vec<&Factor> = factors.iter().collect();
            (1..order.len()).for_each(|last| {
                order.swap(last, stream.child(0).below(last as u64, last as u64 + 1) as usize)
            });
            let own_rows =
                (trajectory * stride).max(rows.start)..((trajectory + 1) * stride).min(rows.end);
            for (turn, factor) in (1..).zip(order) {
                for &input in &factor.inputs {
                    let start = stream.child(1).below(input as u64, levels);
                    let level = |row: u64| {
                        if row % stride < turn { start } else { (start + levels / 2) % levels }
                    };
                    columns[input].extend(
                        own_rows.clone().map(|row| level(row) as f64 / (levels - 1) as f64),
                    );
                }
            }
        }
        columns
    }
}
