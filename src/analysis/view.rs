//! What an analysis shows, as data. `report` draws any such description, for the terminal and for the
//! page, from the stored tables alone.

use crate::store::Table;
use crate::study::Study;

pub enum View {
    Indices(Indices),
    Equilibria(Equilibria),
}

impl View {
    pub fn has_intervals(&self) -> bool {
        let is_interval = |(_, format): &(&str, Format)| matches!(format, Format::Interval(..));
        matches!(self, Self::Indices(indices) if indices.columns.iter().any(is_interval))
    }
}

/// One row of a result table.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub table: &'a Table,
    pub number: usize,
}

impl Row<'_> {
    /// NaN for null, and for a column that an older release did not write.
    pub fn get(self, column: &str) -> f64 {
        self.table.number(column, self.number).unwrap_or(f64::NAN)
    }
}

/// A table with a row for each output, time and parameter, shown as a ranking for each output.
pub struct Indices {
    /// The column by whose size the parameters are ranked.
    pub by: &'static str,
    /// Whether that column is at most 1 in size. If not, the longest bar is that of the leader.
    pub is_normalized: bool,
    /// The title of an output's ranking, from its label and its leading row.
    pub title: fn(&str, Row<'_>) -> String,
    /// The columns after the parameter's name, with their headers.
    pub columns: &'static [(&'static str, Format)],
    pub finding: Finding,
    pub plots: fn(&Study) -> Vec<Plot>,
}

/// How the named columns are printed.
#[derive(Clone, Copy)]
pub enum Format {
    Decimals(&'static str, usize),
    Significant(&'static str, usize),
    Interval(&'static str, &'static str),
    PValue(&'static str),
}

/// The sentence "{opening}y depends most on a ({measure}0.9), b (0.4) and c (0.1)."
pub struct Finding {
    pub opening: &'static str,
    pub measure: &'static str,
    /// Whether a parameter's effect is worth naming.
    pub matters: fn(Row<'_>) -> bool,
}

/// A figure for each output. The functions are given the output's name.
pub struct Plot {
    /// The start of the file's name.
    pub name: &'static str,
    pub caption: fn(&str) -> String,
    /// The title of the axis along which the index lies.
    pub axis: fn(&str) -> String,
    /// That axis's ends, if they are fixed.
    pub limits: Option<[f64; 2]>,
    pub marks: Marks,
    /// A series is drawn as lines over time instead. `None` leaves it out.
    pub over_time: Option<OverTime>,
}

/// The columns of an interval's two ends.
pub type Whiskers = [&'static str; 2];

pub enum Marks {
    /// A bar for each parameter, coloured by its sign.
    Bars(Option<Whiskers>),
    /// Two bars for each parameter.
    PairedBars([Bar; 2]),
    /// A point for each parameter, with another column upwards.
    Points { column: &'static str, axis: &'static str },
}

pub struct Bar {
    pub legend: &'static str,
    pub column: &'static str,
    pub whiskers: Whiskers,
}

pub struct OverTime {
    /// What the caption calls the indices.
    pub name: &'static str,
    pub axis: &'static str,
}

/// Curves of equilibria and the special points on them. The functions are given the analysis's tables,
/// in the order in which it names them.
pub struct Equilibria {
    pub listings: fn(&Study, &[Table]) -> Vec<Listing>,
    pub finding: fn(&Study, &[Table]) -> Option<String>,
    pub diagrams: fn(&Study, &[Table]) -> Vec<Diagram>,
}

/// Rows that are printed as they are.
pub struct Listing {
    pub title: &'static str,
    /// The stored table that they come from.
    pub table: &'static str,
    pub rows: Table,
    pub if_empty: &'static str,
}

pub struct Diagram {
    /// The words of the file's name.
    pub name: Vec<String>,
    pub caption: String,
    pub across: Scale,
    pub up: Scale,
    pub traces: Vec<Trace>,
    pub regions: Option<Regions>,
}

/// The whole of a diagram as cells, row by row from the bottom left.
pub struct Regions {
    pub regions: Vec<Region>,
    /// The columns and the rows.
    pub size: [usize; 2],
    /// For each cell the number of its region, and whether a curve passes through it.
    pub cells: Vec<Option<usize>>,
    pub is_crossed: Vec<bool>,
}

pub struct Region {
    pub name: String,
    /// The number of its colour.
    pub tone: usize,
}

#[derive(Clone)]
pub enum Scale {
    /// It is titled with the parameter's meaning and unit.
    Parameter(String),
    /// The same, from one end to the other.
    Range {
        name: String,
        ends: [f64; 2],
        is_logarithmic: bool,
    },
    Titled(String),
}

/// A line, or points by themselves. Traces of one legend and stroke share an entry in the key.
pub struct Trace {
    pub legend: String,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    Solid,
    Dashed,
    Faint,
    /// In the colour of the text.
    Plain,
    PlainDashed,
    Green,
    Purple,
    Orange,
    Dots,
    ColouredDots,
    Squares,
    Triangles,
}
