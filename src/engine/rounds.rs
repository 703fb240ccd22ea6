//! `precision`: the count doubles, round after round, until every 95% interval is narrow enough.
//!
//! A round is a run of the same study at one count and without `precision`, and extends the round before
//! it. The counts follow from the study alone, so threads, shards and kills cannot change where it stops.

use crate::analysis::Tables;
use crate::input::Diagnostic;
use crate::store::{Manifest, Plan, Table};
use crate::study::Study;
use crate::words::{counted, grouped, rounded};

/// Intervals from fewer samples are too often wrong to stop on. There are also at least so many for
/// each input, and so many that what happens in a share of `precision` of them is likely to be seen.
const FEWEST: u64 = 128;
const PER_INPUT: u64 = 4;

/// The rows of the study's first round that has at least so many. Without `precision` there is only one.
pub fn rows_from(study: &Study, least: u64) -> u64 {
    let (design, Some(precision)) = (&study.design, &study.precision) else {
        return study.design.rows();
    };
    let fewest =
        [FEWEST, PER_INPUT * design.inputs.len() as u64, (1.0 / precision.half_width) as u64];
    let count = fewest.into_iter().fold(least.div_ceil(design.rows_per_sample()), u64::max);
    count.min(design.samples).next_power_of_two().min(design.samples) * design.rows_per_sample()
}

/// The interval that is furthest from the precision.
struct Widest {
    half_width: f64,
    /// As in "`s1` of `y` in `a`".
    name: String,
}

/// An interval is a pair of columns `X_low` and `X_high`. Those that are null do not count.
fn widest_in(table: &Table) -> Option<Widest> {
    let of_columns = |low: &str| {
        let high = table.numbers(&format!("{}_high", low.strip_suffix("_low")?))?;
        let widths = high.iter().zip(&*table.numbers(low)?).map(|(a, b)| (a - b) / 2.0).collect();
        let known = Vec::<f64>::into_iter(widths).enumerate().filter(|(_, width)| !width.is_nan());
        known.max_by(|a, b| a.1.total_cmp(&b.1))
    };
    let (row, half_width) =
        table.names().filter_map(of_columns).max_by(|a, b| a.1.total_cmp(&b.1))?;
    let text = |column: &str| table.text(column)?[row];
    let time = table.number("time", row).filter(|time| !time.is_nan());
    let name = format!(
        "`{}`{} and `{}`{}",
        text("parameter")?,
        text("other").map_or(String::new(), |other| format!(" with `{other}`")),
        text("output")?,
        time.map_or(String::new(), |time| format!(" at time {}", rounded(time, 6))),
    );
    Some(Widest { half_width, name })
}

/// How a round stands against the precision.
pub struct Standing<'a> {
    study: &'a Study,
    wanted: f64,
    /// In samples, base points or trajectories, as the study counts.
    count: u64,
    widest: Option<Widest>,
}

impl<'a> Standing<'a> {
    /// `None` if the study asks for no precision.
    pub fn of(study: &'a Study, rows: u64, tables: &Tables) -> Option<Self> {
        let wanted = study.precision.as_ref()?.half_width;
        let all = tables.iter().filter_map(|(_, table)| widest_in(table));
        let widest = all.max_by(|a, b| a.half_width.total_cmp(&b.half_width));
        Some(Self { study, wanted, count: rows / study.design.rows_per_sample(), widest })
    }

    fn is_precise(&self) -> bool {
        self.widest.as_ref().is_some_and(|widest| widest.half_width <= self.wanted)
    }

    pub fn calls_for_more(&self) -> bool {
        !self.is_precise() && self.count < self.study.design.samples
    }

    fn counted(&self, count: u64) -> String {
        counted(
            count,
            if self.study.design.rows_per_sample() > 1 { "base point" } else { "sample" },
        )
    }

    /// As in "at 512 samples the widest interval is ±0.087".
    fn state(&self) -> String {
        let found = self.widest.as_ref().map_or("no index has an interval".to_owned(), |widest| {
            format!("the widest 95% interval is ±{}", rounded(widest.half_width, 3))
        });
        format!("{} {found}", self.counted(self.count))
    }

    /// The count at which the doubling would stop, if intervals narrow with its root.
    fn forecast(&self) -> Option<u64> {
        let ratio = self.widest.as_ref()?.half_width / self.wanted;
        ((self.count as f64 * ratio * ratio) as u64).checked_next_power_of_two()
    }

    pub fn progress(&self) -> String {
        let next = if self.calls_for_more() { "not yet" } else { "which is" };
        match (self.calls_for_more() || self.is_precise(), &self.widest) {
            (true, Some(_)) => format!("At {}, {next} within ±{}.", self.state(), self.wanted),
            _ => format!("At {}.", self.state()),
        }
    }

    /// What a merge says in place of results. `advice` names the shards.
    pub fn next_round(&self, next: &Plan, advice: String) -> Diagnostic {
        let count = self.counted(next.samples / self.study.design.rows_per_sample());
        let last = self.forecast().map(|last| last.min(self.study.design.samples));
        Diagnostic::new(format!(
            "`precision` = {} is not reached yet, so the next round has {count}{}",
            self.wanted,
            last.map_or(String::new(), |last| format!("; the last may have {}", grouped(last))),
        ))
        .help(format!("{advice}, and then merge again"))
    }

    /// Records how the last round ended, with a warning if the cap came first.
    pub fn record(&self, manifest: &mut Manifest) {
        manifest.widest_interval = self.widest.as_ref().map(|widest| widest.half_width);
        let remedy = match (&self.widest, self.forecast()) {
            _ if self.is_precise() => return,
            (Some(Widest { name, .. }), Some(count)) => format!(
                ", for {name}. Raise `samples` to about {}; only the new rows will be computed",
                grouped(count)
            ),
            _ => String::new(),
        };
        manifest.warnings.push(format!(
            "the cap of `samples` came before `precision` = {} was reached: at {}{remedy}",
            self.wanted,
            self.state()
        ));
    }
}
