//! The design of a study without `[sampling]`: one run, with nothing varied.

use std::ops::Range;

use super::{Layout, Sampler};
use crate::input::{Checked, Table};
use crate::keys::Declared;
use crate::sampling::Design;
use crate::simd::Isa;

#[derive(Debug)]
pub struct Baseline;

impl Declared for Baseline {
    const NAME: &'static str = "baseline";
}

impl Sampler for Baseline {
    fn layout() -> Layout {
        Layout::Baseline
    }

    fn read(_: &Table) -> Checked<Self> {
        Ok(Self)
    }

    fn describe(&self, _: &Design) -> String {
        "one run at the baseline".to_owned()
    }

    fn draw(&self, _: &Design, _: Isa, _: Range<u64>) -> Vec<Vec<f64>> {
        Vec::new()
    }
}
