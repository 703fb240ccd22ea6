//! Warnings about samples that failed or have no value.

use std::collections::{HashMap, HashSet};

use crate::status::Status;
use crate::store::Tally;
use crate::words::{counted, element, grouped, percent};

/// The same is said of at most so many elements of an array.
const MOST_ALIKE: usize = 3;

/// What a warning on an element of an array says, without its subscript and its numbers.
fn gist(warning: &str) -> Option<(String, String)> {
    let mut parts = warning.splitn(3, '`');
    let (before, (array, _), after) = (parts.next()?, element(parts.next()?)?, parts.next()?);
    let words = [before, after].concat().chars().filter(|c| c.is_alphabetic()).collect();
    Some((array.to_owned(), words))
}

/// Lets one warning stand for many that differ only in the element of an array.
pub fn condense(warnings: &mut Vec<String>) {
    let mut counts: HashMap<(String, String), usize> = HashMap::new();
    warnings
        .iter()
        .filter_map(|each| gist(each))
        .for_each(|gist| *counts.entry(gist).or_default() += 1);
    warnings.retain_mut(|warning| {
        let Some(gist) = gist(warning) else { return true };
        match counts.get(&gist) {
            Some(&count) if count > MOST_ALIKE => {
                *warning += &format!("; likewise for {} more elements of `{}`", count - 1, gist.0);
                counts.remove(&gist).is_some()
            }
            count => count.is_some(),
        }
    });
}

/// The warnings of reading a study and of compiling it, each once.
pub fn distinct(read: &[String], compiled: &[String]) -> Vec<String> {
    let mut seen = HashSet::new();
    read.iter().chain(compiled).filter(|warning| seen.insert(*warning)).cloned().collect()
}

pub fn of_tally(tally: &Tally, total: u64) -> Vec<String> {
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
    let nothing_kept = (total > 0 && tally.count(Status::Excluded) == total).then(|| {
        "no sample meets `keep`, so no output has a value; loosen it, or move the ranges".to_owned()
    });
    failures.chain(nothing_kept).chain(absent).chain(unstable).collect()
}
