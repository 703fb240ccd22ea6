//! `sweep status`.

use std::path::Path;

use super::console::say;
use crate::engine::{Progress, inspect};
use crate::error::Result;
use crate::input::list;
use crate::words::{counted, grouped, percent, ranges};

pub fn status(folder: &Path) -> Result<()> {
    match inspect(folder)? {
        Progress::Finished(manifest, damaged) if damaged.is_empty() => say(format!(
            "Finished: {}, of which {} failed.",
            counted(manifest.samples, "sample"),
            grouped(manifest.tally.failed())
        )),
        Progress::Finished(manifest, damaged) => {
            say(format!("Damaged. Missing or changed since the run ended: {}.", list(&damaged)));
            say(format!("Next: {}.", manifest.remedy(&damaged)));
        }
        Progress::Unfinished(plan, inventory) => {
            let left = inventory.to_compute();
            let done = plan.samples
                - left.iter().map(|&chunk| plan.rows_of(chunk).count() as u64).sum::<u64>();
            let parts = format!(
                "{} of {}",
                plan.chunks() - left.len() as u64,
                counted(plan.chunks(), "part")
            );
            say(format!(
                "Unfinished: {} of {} are done ({}), in {parts}.",
                grouped(done),
                counted(plan.samples, "sample"),
                percent(done, plan.samples)
            ));
            if plan.round_hash.is_some() {
                say("That is one round: `precision` may call for more.");
            }
            inventory.faults().for_each(|fault| say(format!("{fault}.")));
            if let Some(count) = plan.shards.filter(|_| !left.is_empty()) {
                say(format!(
                    "Missing shards, of {count}: {}",
                    ranges(&inventory.shards(count)).join(", ")
                ));
            }
            say(if left.is_empty() {
                format!("Next: run `sweep merge {}`.", folder.display())
            } else {
                format!("Next: {}.", inventory.advice(&plan))
            });
        }
    }
    Ok(())
}
