//! What the audit found, in a sentence and in a table.

use super::Results;
use super::terminal::Grid;
use crate::error::Result;
use crate::words::{counted, grouped};

pub struct Accuracy {
    audited: u64,
    samples: u64,
    /// Each output, with its median and its largest error.
    outputs: Vec<(String, [f64; 2])>,
}

fn error_text(error: f64) -> String {
    match error {
        0.0 => "0".to_owned(),
        0.01..1e3 => crate::words::rounded(error, 2),
        _ => format!("{error:.1e}"),
    }
}

impl Accuracy {
    /// `None` if the run was not audited.
    pub fn of(results: &Results) -> Result<Option<Self>> {
        let found = results.analysis("accuracy", ["n", "median_error", "max_error"])?;
        let outputs = found.iter().map(|output| {
            let [_, median, max] = output.entries[0].values;
            (output.output.clone(), [median, max])
        });
        Ok(found.first().map(|first| Self {
            audited: first.entries[0].values[0] as u64,
            samples: results.samples(),
            outputs: outputs.collect(),
        }))
    }

    fn subset(&self) -> String {
        match (self.audited, self.samples) {
            (1, 1) => "the one sample".to_owned(),
            (audited, all) if audited == all => format!("all {}", counted(all, "sample")),
            (audited, all) => format!("{} of {}", grouped(audited), counted(all, "sample")),
        }
    }

    fn worst(&self) -> (&str, f64) {
        let errors = self.outputs.iter().map(|(name, [_, max])| (name.as_str(), *max));
        errors.reduce(|worst, next| if next.1 > worst.1 { next } else { worst }).unwrap_or_default()
    }

    pub fn sentence(&self) -> String {
        let (output, error) = self.worst();
        let place = if error > 0.0 { format!(" ({output})") } else { String::new() };
        format!(
            "Audited accuracy: the largest relative error in {} is {}{place}.",
            self.subset(),
            error_text(error)
        )
    }

    /// For the paragraph on methods.
    pub fn method(&self) -> String {
        format!(
            "The integration was repeated for {} with tighter tolerances, and the largest relative difference in any output was {}.",
            self.subset(),
            error_text(self.worst().1)
        )
    }

    pub fn grid(&self) -> Grid {
        let row = |(name, errors): &(String, [f64; 2])| {
            [name.clone()].into_iter().chain(errors.map(error_text)).collect()
        };
        Grid::new(
            format!("Audited accuracy ({})", self.subset()),
            &["output", "median relative error", "largest"],
            self.outputs.iter().map(row).collect(),
        )
        .thinned_to(40, "accuracy")
    }
}
