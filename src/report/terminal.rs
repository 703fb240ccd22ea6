//! The main tables as text.

use super::Results;
use super::results::{Analysed, Entry, Ranked};
use super::text::printable;
use crate::analysis::view::{Format, Listing, Row};
use crate::error::Result;
use crate::store::Table;
use crate::words::{foremost, grouped, rounded, shown};

const MOST_OUTPUTS: usize = 8;
const MOST_ROWS: usize = 12;
/// For a table that is printed as it is stored.
const MOST_LISTED: usize = 40;
const BAR_WIDTH: f64 = 10.0;

/// A table with a title. The first column is text, and the others are aligned as numbers.
pub struct Grid {
    pub title: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// For each row, a value from −1 to 1 to draw as a bar.
    bars: Vec<f64>,
    pub footnote: Option<String>,
}

impl Grid {
    pub fn new(title: impl Into<String>, header: &[&str], rows: Vec<Vec<String>>) -> Self {
        Self {
            title: title.into(),
            header: header.iter().map(|&name| name.to_owned()).collect(),
            rows,
            bars: Vec::new(),
            footnote: None,
        }
    }

    pub(super) fn cut_to(mut self, most: usize, table: &str) -> Self {
        if self.rows.len() > most {
            self.footnote =
                Some(format!("and {} more in {table}.parquet", self.rows.split_off(most).len()));
        }
        self
    }

    /// The same for rows of outputs, of which a long array must not crowd the others out.
    pub(super) fn thinned_to(mut self, most: usize, table: &str) -> Self {
        let name: fn(&(String, usize)) -> &String = |(name, _)| name;
        // A series is labelled with a time after its name.
        let names = self.rows.iter().map(|row| row[0].split(" at t = ").next().unwrap_or_default());
        let names: Vec<(String, usize)> = names.map(str::to_owned).zip(0..).collect();
        let kept: Vec<usize> = foremost(&names, name, most).iter().map(|(_, row)| *row).collect();
        if kept.len() < names.len() {
            self.footnote =
                Some(format!("and {} more in {table}.parquet", names.len() - kept.len()));
        }
        self.rows = kept.into_iter().map(|row| std::mem::take(&mut self.rows[row])).collect();
        self
    }
}

impl std::fmt::Display for Grid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let lines = || [&self.header].into_iter().chain(&self.rows);
        let width =
            |column: usize| lines().map(|line| line[column].chars().count()).max().unwrap_or(0);
        writeln!(f, "{}", printable(&self.title))?;
        for (number, line) in lines().enumerate() {
            let cell = |(column, text): (usize, &String)| {
                if column == 0 {
                    format!("{text:<0$}", width(0))
                } else {
                    format!("{text:>0$}", width(column))
                }
            };
            let mut text = line.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ");
            if let Some(&value) = number
                .checked_sub(1)
                .and_then(|row| self.bars.get(row))
                .filter(|value| !value.is_nan())
            {
                let (bar, side) = (
                    "█".repeat((value.abs().min(1.0) * BAR_WIDTH).round() as usize),
                    BAR_WIDTH as usize,
                );
                let room =
                    if self.bars.iter().any(|&bar| bar < -0.5 / BAR_WIDTH) { side } else { 0 };
                text += &if value < 0.0 {
                    format!("  {bar:>room$}│")
                } else {
                    format!("  {:room$}│{bar}", "")
                };
            }
            writeln!(f, "  {}", printable(text.trim_end()))?;
        }
        self.footnote.iter().try_for_each(|note| writeln!(f, "  … {note}"))
    }
}

fn decimals(value: f64, places: usize) -> String {
    let scale = 10f64.powi(places as i32);
    if value.is_nan() {
        "–".to_owned()
    } else {
        format!("{:.places$}", (value * scale).round() / scale + 0.0)
    }
}

fn cell(format: Format, row: Row<'_>) -> String {
    match format {
        Format::Decimals(column, places) => decimals(row.get(column), places),
        Format::Significant(column, digits) => rounded(row.get(column), digits),
        Format::Interval(low, _) if row.get(low).is_nan() => "–".to_owned(),
        Format::Interval(low, high) => {
            format!("{} to {:>6}", decimals(row.get(low), 3), decimals(row.get(high), 3))
        }
        Format::PValue(column) if row.get(column) < 1e-15 => "< 1e-15".to_owned(),
        Format::PValue(column) => rounded(row.get(column), 2),
    }
}

/// A grid for each output, with the parameters by the size of their index.
fn rankings(found: &Ranked) -> Vec<Grid> {
    let (view, table) = (found.view, found.kind.about.tables[0]);
    let headers = view.columns.iter().map(|&(header, _)| header);
    let header: Vec<&str> = ["parameter"].into_iter().chain(headers).collect();
    let row = |entry: &&Entry<1>| {
        let cells = view.columns.iter().map(|&(_, format)| cell(format, found.row(entry)));
        [entry.parameter.clone()].into_iter().chain(cells).collect()
    };
    let grid = |output: &Analysed<1>| {
        let ranked = output.ranked();
        let scale = if view.is_normalized { 1.0 } else { ranked[0].values[0].abs() };
        let bars = ranked.iter().map(|entry| entry.values[0] / scale).collect();
        let title = (view.title)(&output.label(), found.row(ranked[0]));
        Grid { bars, ..Grid::new(title, &header, ranked.iter().map(row).collect()) }
            .cut_to(MOST_ROWS, table)
    };
    let has_index = |output: &&Analysed<1>| output.ranked()[0].values[0].is_finite();
    let outputs: Vec<&Analysed<1>> = found.outputs.iter().filter(has_index).collect();
    let chosen = shown(&outputs, |output| &output.output, MOST_OUTPUTS);
    let more = outputs.len() - chosen.len();
    let mut grids: Vec<Grid> = chosen.into_iter().copied().map(grid).collect();
    if let Some(last) = grids.last_mut().filter(|_| more > 0) {
        last.footnote = Some(format!("and {more} more outputs in {table}.parquet"));
    }
    grids
}

fn whole_table(title: &str, table: &Table, columns: &[&str]) -> Grid {
    let column = |name: &&str| match table.numbers(name) {
        Some(values) => values.iter().map(|&value| rounded(value, 7)).collect(),
        None => table
            .text(name)
            .unwrap_or_default()
            .into_iter()
            .map(|text| text.unwrap_or("–").to_owned())
            .collect::<Vec<_>>(),
    };
    let cells: Vec<Vec<String>> = columns.iter().map(column).collect();
    Grid::new(
        title,
        columns,
        (0..table.rows())
            .map(|row| {
                cells.iter().map(|column| column.get(row).cloned().unwrap_or_default()).collect()
            })
            .collect(),
    )
}

/// The outputs: their values if there are only a few runs, else their summary.
pub fn overview(results: &Results) -> Result<Vec<Grid>> {
    let summary = results.analysis("summary", ["n", "mean", "sd", "q025", "median", "q975"])?;
    let last = |output: &Analysed<6>| output.entries[output.entries.len() - 1].values;
    let mut grids = Vec::new();
    if summary.is_empty() {
        // A study may have an analysis of the model, and no outputs.
    } else if results.samples() == 1 {
        let rows = summary.iter().map(|output| vec![output.label(), rounded(last(output)[1], 7)]);
        grids.push(Grid::new("Outputs", &["output", "value"], rows.collect()));
    } else if let Some(runs) = (results.samples() <= MOST_ROWS as u64)
        .then(|| results.optional_table("runs"))
        .transpose()?
        .flatten()
        && runs.names().count() <= 9
        && summary.iter().any(|output| !output.is_series())
    {
        grids.push(whole_table("Runs", &runs, &runs.names().collect::<Vec<_>>()));
    } else {
        let row = |output: &Analysed<6>| {
            [
                vec![output.label(), grouped(last(output)[0] as u64)],
                last(output)[1..].iter().map(|&x| rounded(x, 4)).collect(),
            ]
            .concat()
        };
        grids.push(Grid::new(
            "Summary",
            &["output", "n", "mean", "sd", "2.5%", "median", "97.5%"],
            summary.iter().map(row).collect(),
        ));
    }
    let grids = grids.into_iter().map(|grid| grid.thinned_to(MOST_LISTED, "summary"));
    let calibrated = super::questions::calibrated_values(results)?;
    Ok(calibrated.map(|grid| grid.cut_to(MOST_LISTED, "runs")).into_iter().chain(grids).collect())
}

fn listed(Listing { title, table, rows, if_empty }: Listing) -> Grid {
    match rows.rows() {
        0 => Grid::new(title, &[if_empty], Vec::new()),
        _ => whole_table(title, &rows, &Vec::from_iter(rows.names())).cut_to(MOST_LISTED, table),
    }
}

/// The analyses that were made: those of equilibria, and then the indices.
pub fn analyses(results: &Results) -> Result<Vec<Grid>> {
    let mut grids = Vec::new();
    for (view, tables) in results.equilibria()? {
        grids.extend((view.listings)(&results.study()?, &tables).into_iter().map(listed));
    }
    grids.extend(results.indices()?.iter().flat_map(rankings));
    Ok(grids)
}
