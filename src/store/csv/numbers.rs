//! Cells to numbers. `1,234` and `1.234` can each mean two things, so they wait until the rest of
//! the column, or of the file, has shown which mark is the decimal one.

use crate::input::Diagnostic;
use crate::store::Column;

const MISSING: [&str; 16] = [
    "", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "missing", "#num!", "#div/0!",
    "#value!", "#nv", "-", "–", ".",
];

/// False and true, as spreadsheets of several languages save them.
const TRUTHS: [&[&str]; 2] = [
    &["false", "falsch", "faux", "falso", "onwaar"],
    &["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"],
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

enum Reading {
    Missing,
    /// With the decimal mark that it proves, if any.
    Sure(f64, Option<Mark>),
    /// Its value if this mark is the decimal one; a thousand times more if it is not.
    Either(f64, Mark),
    Truth(f64),
    Text,
}

/// Whether `whole` is digits in groups of three, joined by `separator`.
fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| {
        (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0')
    }) && groups.all(|group| group.len() == 3 && digits(group))
}

fn read(cell: &str) -> Reading {
    let plain = |value: f64, text: &str, mark: Mark| match text.find('.') {
        _ if !value.is_finite() => Reading::Missing,
        Some(point) if text.len() - point == 4 && is_grouped(text, '.') => {
            Reading::Either(value, mark)
        }
        point => Reading::Sure(value, point.map(|_| mark)),
    };
    if let Ok(value) = cell.parse() {
        return plain(value, cell, Mark::Point);
    }
    if MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell)) {
        return Reading::Missing;
    }
    let says = |words: &&[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    if let Some(value) = TRUTHS.iter().position(says) {
        return Reading::Truth(value as f64);
    }
    let cell = cell.replace(['−', '–'], "-");
    for (mark, decimal, separators) in
        [(Mark::Point, '.', ", \u{a0}\u{202f}'’"), (Mark::Comma, ',', ". \u{a0}\u{202f}'’")]
    {
        let (whole, fraction) = cell.split_at(cell.find(decimal).unwrap_or(cell.len()));
        let separator = separators.chars().find(|&separator| whole.contains(separator));
        let text = format!(
            "{}{}",
            whole.replace(|c| Some(c) == separator, ""),
            fraction.replacen(decimal, ".", 1)
        );
        let Ok(value) = text.parse::<f64>() else { continue };
        match separator {
            None => return plain(value, &text, mark),
            Some(separator) if !is_grouped(whole, separator) => {}
            Some(',' | '.') if fraction.is_empty() && whole.matches([',', '.']).count() == 1 => {}
            Some(separator) => {
                return Reading::Sure(
                    value,
                    (!fraction.is_empty() || ",.".contains(separator)).then_some(mark),
                );
            }
        }
    }
    Reading::Text
}

pub fn is_number(cell: &str) -> bool {
    matches!(read(cell), Reading::Sure(..) | Reading::Either(..) | Reading::Truth(_))
}

pub fn is_missing(cell: &str) -> bool {
    matches!(read(cell), Reading::Missing)
}

/// The first cell of some kind: its line and its text.
type Witness = Option<(u64, String)>;

#[derive(Default)]
pub struct Numbers {
    values: Vec<f64>,
    undecided: Vec<(usize, Mark)>,
    first_undecided: Witness,
    first_text: Witness,
    /// Among other words, these do not make the column one of numbers.
    truths: usize,
    /// The first cell that proves each mark.
    proofs: [Witness; 2],
}

impl Numbers {
    pub fn push(&mut self, cell: &str, line: u64) {
        let (value, witness) = match read(cell) {
            Reading::Missing => (f64::NAN, None),
            Reading::Sure(value, mark) => (value, mark.map(|mark| &mut self.proofs[mark as usize])),
            Reading::Truth(value) => {
                self.truths += 1;
                (value, None)
            }
            Reading::Text => (f64::NAN, Some(&mut self.first_text)),
            Reading::Either(value, mark) => {
                self.undecided.push((self.values.len(), mark));
                (value, Some(&mut self.first_undecided))
            }
        };
        if let Some(witness) = witness {
            witness.get_or_insert_with(|| (line, cell.chars().take(40).collect()));
        }
        self.values.push(value);
    }

    /// The decimal mark of a whole file, if its columns show one and not the other.
    pub fn shown_mark(columns: &[Self]) -> Option<Mark> {
        let shown =
            |mark: Mark| columns.iter().any(|column| column.proofs[mark as usize].is_some());
        match (shown(Mark::Point), shown(Mark::Comma)) {
            (true, false) => Some(Mark::Point),
            (false, true) => Some(Mark::Comma),
            _ => None,
        }
    }

    pub fn has_text(&self) -> bool {
        self.first_text.is_some()
    }

    pub fn finish(
        mut self,
        file: &str,
        title: &str,
        file_mark: Option<Mark>,
        semicolons: bool,
    ) -> Column {
        let unusable = |(line, cell): &(u64, String), problem: &str, help: &str| Column::Unusable {
            reason: Diagnostic::new(format!(
                "{file}:{line}: `{cell}` in the column `{title}` {problem}"
            ))
            .help(help),
            partly_numeric: self.values.iter().filter(|value| !value.is_nan()).count()
                > self.truths
                || cell
                    .trim_start_matches(['-', '$', '€', '£'])
                    .starts_with(|c: char| c.is_ascii_digit())
                    && cell.contains(['%', '$', '€', '£']),
        };
        if let Some(cell) = &self.first_text {
            return unusable(
                cell,
                "is not a number",
                "keep plain numbers only, with an empty cell or NA where one is missing; or name the columns to use with --inputs",
            );
        }
        let only = |mark: Mark| self.undecided.iter().all(|&(_, used)| used == mark);
        let mark = match (&self.proofs, file_mark) {
            ([Some(_), Some(cell)], _) => {
                return unusable(
                    cell,
                    "has a decimal comma, and other cells a decimal point",
                    "use one of the two throughout",
                );
            }
            ([Some(_), None], _) | ([None, None], Some(Mark::Point)) => Mark::Point,
            ([None, Some(_)], _) | ([None, None], Some(Mark::Comma)) => Mark::Comma,
            _ if only(Mark::Comma) && semicolons => Mark::Comma,
            _ if only(Mark::Point) && !semicolons => Mark::Point,
            _ => match &self.first_undecided {
                Some(cell) => {
                    return unusable(
                        cell,
                        "may have a decimal mark or a thousands separator",
                        "save the table with decimal points, no thousands separators, and commas between the columns",
                    );
                }
                None => Mark::Point,
            },
        };
        for &(row, _) in self.undecided.iter().filter(|&&(_, used)| used != mark) {
            self.values[row] = (self.values[row] * 1000.0).round();
        }
        Column::Float(self.values)
    }
}
