//! Rows such as `Total` and `Mean`, which people put under their data.

use rustc_hash::FxHashSet;

use super::SheetRow;
use crate::input::list;

#[rustfmt::skip]
const SUMMARIES: &[&str] = &[
    "total", "totals", "grand total", "sum", "mean", "means", "average", "averages", "avg",
    "summe", "gesamt", "insgesamt", "gesamtergebnis", "mittelwert", "durchschnitt", "somme",
    "moyenne", "total général", "total general", "suma", "soma", "somma", "promedio", "média",
    "totale", "totaal", "gemiddelde",
];
/// These may as well name a run, so they count only beside one of the summaries.
#[rustfmt::skip]
const COMPANIONS: &[&str] = &[
    "median", "min", "max", "minimum", "maximum", "count", "n", "sd", "se", "sem", "std", "stdev",
    "stddev", "std dev", "std. dev", "standard deviation", "var", "variance",
];
const MOST_ROWS: usize = 16;

/// The word that a cell such as `Total:` or `Mean (n = 30)` is.
fn among(words: &[&'static str], cell: &str) -> Option<&'static str> {
    if !cell.starts_with(|c: char| c.is_ascii_alphabetic()) {
        return None;
    }
    let word = cell.split('(').next()?.trim_end_matches([':', '.', ' ']);
    words.iter().copied().find(|known| known.eq_ignore_ascii_case(word))
}

pub fn is_summary(cell: &str) -> bool {
    among(SUMMARIES, cell).is_some()
}

/// The rows at the end of a table that are no data, found while its rows go by.
#[derive(Default)]
pub struct Footer<'a> {
    /// Names that the caller has for rows of data, whatever they say.
    own: &'a [&'a str],
    passed: usize,
    /// The labels of rows that proved to be data, and how many rows those are.
    seen: (FxHashSet<&'static str>, usize),
    /// The latest rows, which all have labels: each with its word, and the cell that says it.
    held: Vec<(&'static str, usize, SheetRow)>,
}

impl<'a> Footer<'a> {
    pub fn sparing(own: &'a [&'a str]) -> Self {
        Self { own, ..Self::default() }
    }

    fn release(&mut self, count: usize, visit: &mut impl FnMut(u64, &[&str])) {
        for (word, _, row) in self.held.drain(..count) {
            visit(row.line, &row.cells.iter().map(String::as_str).collect::<Vec<_>>());
            self.seen.0.insert(word);
            self.seen.1 += 1;
            self.passed += 1;
        }
    }

    /// Takes a row, and shows `visit` those that are now known to be data.
    pub fn push(&mut self, line: u64, cells: &[&str], visit: &mut impl FnMut(u64, &[&str])) {
        let label = cells.iter().enumerate().find_map(|(place, cell)| {
            let word = among(SUMMARIES, cell).or_else(|| among(COMPANIONS, cell))?;
            (!self.own.iter().any(|own| own.eq_ignore_ascii_case(cell))).then_some((word, place))
        });
        let Some((word, place)) = label else {
            self.release(self.held.len(), visit);
            self.passed += 1;
            return visit(line, cells);
        };
        let repeated = self.held.iter().position(|held| held.0 == word);
        let full = usize::from(self.held.len() == MOST_ROWS);
        self.release(repeated.map_or(full, |place| place + 1), visit);
        let cells = cells.iter().map(|&cell| cell.to_owned()).collect();
        self.held.push((word, place, SheetRow { line, cells }));
    }

    /// Shows `visit` the last rows of data. Gives whether any is left out, and a warning.
    pub fn finish(
        mut self,
        file: &str,
        visit: &mut impl FnMut(u64, &[&str]),
    ) -> (bool, Option<String>) {
        // A word that labels data elsewhere does so here. So does a short one that comes first: `SD` is a state.
        while let Some(place) = (self.held.iter().rposition(|held| self.seen.0.contains(held.0)))
            .or_else(|| self.held.first().filter(|held| held.0.len() <= 2).map(|_| 0))
        {
            let (word, column, row) = self.held[place].clone();
            if place + 1 == self.held.len() && is_summary(word) && 2 * self.seen.1 < self.passed {
                self.release(place + 1, visit);
                let (line, label) = (row.line, row.cell(column));
                let warning = format!(
                    "{file}:{line}: the last row counts as data, since other rows are labelled `{label}` too; remove them if they are summaries"
                );
                return (false, Some(warning));
            }
            self.release(place + 1, visit);
        }
        if self.passed < 2 || !self.held.iter().any(|held| is_summary(held.0)) {
            self.release(self.held.len(), visit);
            return (false, None);
        }
        let labels = list(self.held.iter().map(|(_, column, row)| row.cell(*column)));
        let rows = match self.held.len() {
            1 => format!("row, labelled {labels}, is"),
            _ => format!("rows, labelled {labels}, are"),
        };
        let line = self.held[0].2.line;
        (true, Some(format!("{file}:{line}: the last {rows} left out; give data another label")))
    }
}
