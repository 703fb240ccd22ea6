//! Warnings about samples that failed or have no value.

use crate::status::Status;
use crate::store::Manifest;
use crate::words::{counted, grouped, percent};

pub fn of_tally(manifest: &Manifest) -> Vec<String> {
    let (tally, total) = (&manifest.tally, manifest.samples);
    let share = |count: u64| {
        if total == 1 {
            "the one sample".to_owned()
        } else {
            format!(
                "{} of {} ({})",
                grouped(count),
                counted(total, "sample"),
                percent(count, total)
            )
        }
    };
    let failures =
        Status::STORED.into_iter().filter(|status| status.is_failure()).filter_map(|status| {
            let count = *tally.counts_by_status.get(status.code())?;
            Some(format!(
                "{} failed with the status `{}`: {}",
                share(count),
                status.code(),
                status.advice()
            ))
        });
    let absent = tally.absent.iter().map(|(output, &count)| {
        format!("`{output}` does not exist in {}, and is null there", share(count))
    });
    let unstable = tally.unstable_at_start.iter().map(|(search, &count)| {
        format!("the equilibrium is unstable already at the start of the range of `{search}` in {}, so there a crossing is not the onset of instability", share(count))
    });
    let nothing_kept = (tally.count(Status::Excluded) == total).then(|| {
        "no sample meets `keep`, so no output has a value; loosen it, or move the ranges".to_owned()
    });
    failures.chain(nothing_kept).chain(absent).chain(unstable).collect()
}
