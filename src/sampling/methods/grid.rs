//! A full factorial design: every combination of levels, with the last input changing fastest.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Diagnostic, Table};
use crate::keys::downcast;
use crate::keys::{Count, Declared, Key, Keys};
use crate::sampling::Distribution;
use crate::sampling::families::Levels;
use crate::sampling::{Design, Input, MAX_ROWS};
use crate::simd::Isa;
use crate::words::counted;

#[derive(Debug)]
pub struct Grid {
    /// For the inputs that give no number of their own.
    pub points: Option<u64>,
}

impl Grid {
    /// A key of `[sampling]`, and of each entry of `[vary]`, which is where it is stored.
    pub const POINTS: Key<Count> =
        Key::new("points", Count(2, MAX_ROWS), "The number of an input's levels in a grid.");
}

impl Declared for Grid {
    const NAME: &'static str = "grid";

    fn keys() -> Keys<Self> {
        Keys::new().shorthand(&Self::POINTS)
    }
}

fn column(inputs: &[Input], input: usize, rows: Range<u64>) -> Vec<f64> {
    let Input { distribution, points, .. } = &inputs[input];
    let repeats: u64 = inputs[input + 1..].iter().map(|input| input.points).product();
    // A level takes a while to tidy, so each is computed once.
    let mut known = rustc_hash::FxHashMap::default();
    rows.map(|row| {
        *known
            .entry(row / repeats % points)
            .or_insert_with_key(|&level| distribution.level(level, *points))
    })
    .collect()
}

impl Sampler for Grid {
    fn layout() -> Layout {
        Layout::Grid
    }

    fn read(table: &Table) -> Checked<Self> {
        Ok(Self { points: Self::POINTS.optional(table)? })
    }

    fn describe(&self, design: &Design) -> String {
        format!("a grid of {}", counted(design.samples, "point"))
    }

    fn fit(&self, input: &mut Input) -> Checked<()> {
        input.require_bounds(Self::NAME)?;
        let Distribution { family, min, max, .. } = &input.distribution;
        if downcast::<Levels>(&**family).is_some_and(|levels| levels.weights.is_some()) {
            let error =
                Diagnostic::new("a grid takes each value once, so weights would have no effect");
            return Err(error.help("remove `weights`, or use `method = \"lhs\"`"));
        }
        let count = family.count((*min, *max));
        if input.points == 0 {
            input.points = self.points.or(count).ok_or_else(|| {
                Diagnostic::new(format!("the grid has no number of points for `{}`", input.name))
                    .help("add `points = 21` to [sampling], or to this entry")
            })?;
        }
        input.points = input.points.min(count.unwrap_or(u64::MAX));
        Ok(())
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        (0..design.inputs.len()).map(|input| column(&design.inputs, input, rows.clone())).collect()
    }
}
