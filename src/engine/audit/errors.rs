//! The measure of error, and what is said of it.

use crate::store::Cell::{Float, Int, Text};
use crate::store::Table;
use crate::study::Study;
use crate::words::{counted, grouped, joined, rounded};

/// An output earns a warning if its error passes this in over one audited sample in a hundred.
const TOLERATED: f64 = 1e-3;
/// Differences below this are lost to underflow, under any tolerance.
const UNDERFLOW: f64 = 1e-290;

/// |y − reference| / max(|reference|, floor) at its largest over one output's cells. A series' floor
/// is at least its largest magnitude. Null against a number counts as 1, as does a number against
/// an exact 0.
pub fn of_sample(found: &[f64], reference: &[f64], floors: &[f64]) -> f64 {
    let largest = reference.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    let error = |((y, wanted), floor): ((&f64, &f64), &f64)| match (y - wanted).abs() {
        gap if gap.is_nan() => f64::from(y.is_nan() != wanted.is_nan()),
        gap if gap < UNDERFLOW => 0.0,
        _ if largest.max(*floor) == 0.0 => 1.0,
        gap => (gap / largest.max(*floor)).min(f64::MAX),
    };
    found.iter().zip(reference).zip(floors).map(error).fold(0.0, f64::max)
}

/// One output's errors in the audited samples, ascending.
pub struct Errors(Vec<f64>);

impl Errors {
    pub fn new(mut errors: Vec<f64>) -> Self {
        errors.sort_by(f64::total_cmp);
        Self(errors)
    }

    fn count(&self) -> u64 {
        self.0.len() as u64
    }

    fn median(&self) -> f64 {
        self.0[(self.0.len() - 1) / 2].midpoint(self.0[self.0.len() / 2])
    }

    fn max(&self) -> f64 {
        self.0[self.0.len() - 1]
    }

    fn too_large(&self) -> u64 {
        self.0.iter().filter(|&&error| error > TOLERATED).count() as u64
    }
}

pub fn table(study: &Study, errors: &[Errors]) -> Table {
    let mut table = Table::default();
    for (output, errors) in study.outputs.iter().zip(errors) {
        table.push(&[
            ("output", Text(Some(&output.name.text))),
            ("n", Int(errors.count())),
            ("median_error", Float(errors.median())),
            ("max_error", Float(errors.max())),
        ]);
    }
    table
}

pub fn warning(study: &Study, errors: &[Errors]) -> Option<String> {
    let audited = errors.first()?.count();
    let poor: Vec<String> = (study.outputs.iter().zip(errors))
        .filter(|(_, errors)| 100 * errors.too_large() > audited)
        .map(|(output, errors)| {
            let (count, worst) = (grouped(errors.too_large()), rounded(errors.max(), 2));
            format!(
                "`{}` (relative errors up to {worst}; above {TOLERATED} in {count} of {})",
                output.name.text,
                counted(audited, "audited sample")
            )
        })
        .collect();
    let atol = study.solver.atol.map_or("", |_| "leave out `atol` or ");
    (!poor.is_empty()).then(|| {
        format!(
            "poor accuracy in {}: {atol}lower `rtol` in [solver], which is {:e}. If that does not help, the output is chaotic \
             or ill-determined, like the time of a flat peak; shorten the run, or ask for a mean or a level instead",
            joined(&poor),
            study.solver.rtol,
        )
    })
}

#[test]
fn errors_are_relative_to_the_reference_or_its_floor() {
    let null = f64::NAN;
    for (found, reference, floor, wanted) in [
        (&[3e-30][..], &[2e-30][..], 0.0, 0.5),
        (&[3e-30], &[2e-30], 1e-28, 0.01),
        (&[-8.0, 1.0], &[-8.0, 0.0], 0.0, 0.125),
        (&[1.0, null], &[1.0, null], 0.0, 0.0),
        (&[1.0, null], &[1.0, 1.0], 0.0, 1.0),
        (&[0.0], &[null], 0.0, 1.0),
        (&[1e-20], &[0.0], 0.0, 1.0),
        (&[1e-310], &[0.0], 0.0, 0.0),
    ] {
        crate::testing::assert_close(of_sample(found, reference, &[floor; 2]), wanted, 1e-12);
    }
}
