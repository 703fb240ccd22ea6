//! Simple random sampling: every value is drawn by itself.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Table};
use crate::keys::Declared;
use crate::sampling::{Design, Stream};
use crate::simd::Isa;
use crate::words::counted;

#[derive(Debug)]
pub struct Random;

impl Declared for Random {
    const NAME: &'static str = "random";
}

impl Sampler for Random {
    fn layout() -> Layout {
        Layout::Independent
    }

    fn bar_to_growth() -> Option<&'static str> {
        None
    }

    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self, design: &Design) -> String {
        format!("{} (seed {})", counted(design.samples, "independent random sample"), design.seed)
    }

    fn draw(&self, design: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let column = |stream: Stream| rows.clone().map(|row| stream.unit(row)).collect();
        design.streams().map(column).collect()
    }
}
