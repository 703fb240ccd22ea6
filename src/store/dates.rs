//! Dates as people and their tools write them, as days from 1970.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Timelike};

use super::Sheet;
use crate::input::Checked;

const SECONDS_A_DAY: f64 = 86_400.0;
const PLAIN: [&str; 8] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%d-%B-%y",
    "%B %d, %Y",
    "%Y.%m.%d",
];
/// A year of two digits is read only after the day, where it cannot be taken for one.
const MONTH_FIRST: [&str; 3] = ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"];
const DAY_FIRST: [&str; 2] = ["%d/%m/%Y", "%d-%m-%Y"];
const TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];

/// The share of the day. A time zone is dropped if it is UTC, and otherwise taken off.
fn time_of_day(text: &str) -> Option<f64> {
    let text = text
        .trim_start_matches(['T', 't', ' '])
        .trim_end_matches("UTC")
        .trim_end_matches(['Z', 'z', ' ']);
    if text.is_empty() {
        return Some(0.0);
    }
    let zoned =
        || DateTime::parse_from_str(&format!("1970-01-01 {text}"), "%Y-%m-%d %H:%M:%S%.f%#z").ok();
    let seconds = match TIMES.iter().find_map(|format| NaiveTime::parse_from_str(text, format).ok())
    {
        Some(time) => {
            f64::from(time.num_seconds_from_midnight()) + 1e-9 * f64::from(time.nanosecond())
        }
        None => 1e-3 * zoned()?.timestamp_millis() as f64,
    };
    Some(seconds / SECONDS_A_DAY)
}

/// A date with its time of day. They stay apart, so that a difference of two loses no digits.
#[derive(Clone, Copy, PartialEq)]
pub struct Date(i32, f64);

impl Date {
    fn in_format(text: &str, formats: &[&str]) -> Option<Self> {
        formats.iter().find_map(|format| {
            let (date, rest) = NaiveDate::parse_and_remainder(text, format).ok()?;
            (date.year() >= 1000).then_some(Self(date.num_days_from_ce(), time_of_day(rest)?))
        })
    }

    /// One whose order of day and month is beyond doubt.
    pub fn read(text: &str) -> Option<Self> {
        Self::in_format(text.trim(), &PLAIN)
    }

    /// Whether the text is a date in some order of day and month.
    pub fn could_be(text: &str) -> bool {
        [&PLAIN[..], &MONTH_FIRST, &DAY_FIRST]
            .iter()
            .any(|all| Self::in_format(text, all).is_some())
    }

    pub fn days_since(self, origin: Self) -> f64 {
        f64::from(self.0 - origin.0) + (self.1 - origin.1)
    }
}

/// Such as a month, a week, or the 30th of February.
fn resembles_date(text: &str) -> bool {
    text.split_once(['-', '/']).is_some_and(|(start, _)| start.parse::<u16>().is_ok())
}

impl Sheet {
    /// The dates in these cells; `None` if the first holds no date.
    pub fn dates(&self, title: &str, cells: &[(u64, &str)]) -> Checked<Option<Vec<Date>>> {
        let readings = [&PLAIN[..], &MONTH_FIRST, &DAY_FIRST].map(|formats| {
            cells.iter().map_while(|(_, cell)| Date::in_format(cell, formats)).collect::<Vec<_>>()
        });
        let farthest = readings.iter().map(Vec::len).max().unwrap_or(0);
        let mut best = readings.into_iter().filter(|dates| dates.len() == farthest);
        let help = "write dates as year-month-day, such as 2024-02-20";
        let Some(dates) = best.next().filter(|_| farthest > 0) else {
            return match cells.first() {
                Some(&(line, "")) => Err(self.gap(line, title)),
                Some(&(line, cell)) if resembles_date(cell) => {
                    let error =
                        format!("`{cell}` in the column `{title}` is no day of the calendar");
                    Err(self.error(line, &error).help(help))
                }
                Some(_) | None => Ok(None),
            };
        };
        if let Some(&(line, cell)) = cells.get(farthest) {
            return Err(match cell {
                "" => self.gap(line, title),
                _ => self
                    .error(
                        line,
                        &format!(
                            "`{cell}` in the column `{title}` is not a date like those above it"
                        ),
                    )
                    .help(help),
            });
        }
        let has_short_year = |cell: &str| Date::in_format(cell, &MONTH_FIRST[..2]).is_none();
        let day_shows = |cell: &str| {
            cell.split('/').nth(1).is_some_and(|day| day.parse::<u8>().is_ok_and(|day| day > 12))
        };
        let doubtful = match best.next() {
            Some(other) => dates.iter().zip(other).position(|(one, other)| *one != other),
            None if Date::read(cells[0].1).is_some()
                || cells.iter().any(|(_, cell)| day_shows(cell)) =>
            {
                None
            }
            None => cells.iter().position(|(_, cell)| {
                has_short_year(cell) && Date::in_format(cell, &DAY_FIRST).is_none()
            }),
        };
        doubtful.map_or(Ok(Some(dates)), |row| {
            let (line, cell) = cells[row];
            Err(self
                .error(line, &format!("`{cell}` may have the day or the month first"))
                .help(help))
        })
    }
}
