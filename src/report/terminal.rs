//! The main tables as text.

use super::Results;
use super::results::{Analysed, Entry};
use crate::error::Result;
use crate::store::Table;
use crate::words::{grouped, rounded};

const MOST_OUTPUTS: usize = 8;
const MOST_ROWS: usize = 12;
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

/// A user's text without what would steer a terminal, or break XML.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() && !matches!(c, '\n' | '\t') || matches!(c, '\u{fffe}' | '\u{ffff}') {
                '\u{fffd}'
            } else {
                c
            }
        })
        .collect()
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

pub fn decimals(value: f64) -> String {
    if value.is_nan() {
        "–".to_owned()
    } else {
        format!("{:.3}", (value * 1e3).round() / 1e3 + 0.0)
    }
}

fn interval(low: f64, high: f64) -> String {
    if low.is_nan() {
        "–".to_owned()
    } else {
        format!("{} to {:>6}", decimals(low), decimals(high))
    }
}

/// A grid for each output, with the parameters by the size of the first value.
fn rankings<const N: usize>(
    found: &[Analysed<N>],
    table: &str,
    header: &[&str],
    title: impl Fn(&str, &[f64; N]) -> String,
    cells: impl Fn([f64; N]) -> Vec<String>,
) -> Vec<Grid> {
    let grid = |output: &Analysed<N>| {
        let ranked = output.ranked();
        let row = |entry: &&Entry<N>| [vec![entry.parameter.clone()], cells(entry.values)].concat();
        let scale =
            if ["prcc", "sobol"].contains(&table) { 1.0 } else { ranked[0].values[0].abs() };
        let bars = ranked.iter().map(|entry| entry.values[0] / scale).collect();
        Grid {
            bars,
            ..Grid::new(
                title(&output.label(), &ranked[0].values),
                header,
                ranked.iter().map(row).collect(),
            )
        }
        .cut_to(MOST_ROWS, table)
    };
    let mut grids: Vec<Grid> =
        found.iter().filter(|output| output.ranked()[0].values[0].is_finite()).map(grid).collect();
    if grids.len() > MOST_OUTPUTS {
        let more = grids.split_off(MOST_OUTPUTS).len();
        grids[MOST_OUTPUTS - 1].footnote =
            Some(format!("and {more} more outputs in {table}.parquet"));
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
        // A study may be a bifurcation diagram alone.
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
    if let Some(table) = results.optional_table("bifurcations")? {
        grids.push(match table.rows() {
            0 => Grid::new("Bifurcations", &["none in the range"], Vec::new()),
            _ => whole_table(
                "Bifurcations",
                &table,
                &["kind", "value", "direction", "frequency", "R0"],
            ),
        });
    }
    Ok(grids.into_iter().map(|grid| grid.cut_to(40, "summary")).collect())
}

pub fn analyses(results: &Results) -> Result<Vec<Grid>> {
    let p_value = |p: f64| if p < 1e-15 { "< 1e-15".to_owned() } else { rounded(p, 2) };
    let mut grids = rankings(
        &results.analysis("local", ["index", "derivative", "value"])?,
        "local",
        &["parameter", "index", "derivative"],
        |output, [.., value]| {
            format!("Local indices of {output}, which is {} at the baseline", rounded(*value, 7))
        },
        |[index, derivative, _]| {
            vec![
                if index.is_nan() {
                    decimals(index)
                } else {
                    format!("{:.6}", (index * 1e6).round() / 1e6 + 0.0)
                },
                rounded(derivative, 4),
            ]
        },
    );
    grids.extend(rankings(
        &results.analysis("prcc", ["prcc", "ci_low", "ci_high", "p_adjusted", "n", "rank_r2"])?,
        "prcc",
        &["parameter", "PRCC", "95% interval", "adjusted p"],
        |output, [.., n, fit]| {
            format!("PRCC of {output} (n = {}, rank R² = {fit:.2})", grouped(*n as u64))
        },
        |[prcc, low, high, p, ..]| vec![decimals(prcc), interval(low, high), p_value(p)],
    ));
    grids.extend(rankings(
        &results.analysis("sobol", ["st", "st_low", "st_high", "s1", "s1_low", "s1_high", "n"])?,
        "sobol",
        &["parameter", "S1", "95% interval", "ST", "95% interval"],
        |output, [.., n]| format!("Sobol indices of {output} ({} base points)", grouped(*n as u64)),
        |[total, total_low, total_high, first, low, high, _]| {
            vec![
                decimals(first),
                interval(low, high),
                decimals(total),
                interval(total_low, total_high),
            ]
        },
    ));
    grids.extend(rankings(
        &results.analysis("morris", ["mu_star", "mu", "sigma", "n"])?,
        "morris",
        &["parameter", "mu*", "mu", "sigma"],
        |output, [.., n]| {
            format!("Morris effects on {output} ({} trajectories)", grouped(*n as u64))
        },
        |values| values[..3].iter().map(|&value| rounded(value, 4)).collect(),
    ));
    Ok(grids)
}
