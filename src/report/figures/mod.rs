//! Decides which figures a study calls for.
//!
//! The analyses describe their own. The others follow from the design and the kinds of output: series
//! get curves or bands, grids get curves and maps, and random designs histograms and scatter plots.
//! Scenarios, and the elements of an array, are also drawn against each other.

mod comparisons;
mod diagrams;
mod grids;
mod indices;
mod regions;
mod samples;
mod scenarios;
mod trajectories;

use std::collections::HashSet;

use super::Results;
use super::chart::{Axis, Chart, Point};
use crate::error::Result;
use crate::sampling::Layout;
use crate::store::ParquetFile;
use crate::study::terms::Unit;
use crate::study::{Output, Study};
use crate::words::shown;

/// Each kind of figure is drawn for this many outputs, so that a report stays quick and small.
const MOST_OUTPUTS: usize = 6;
/// A line keeps its lowest and highest point in each of this many stretches.
const STRETCHES: usize = 600;

pub struct Figure {
    pub section: &'static str,
    name: String,
    pub caption: String,
    pub svg: String,
}

impl Figure {
    pub fn path(&self) -> String {
        format!("figures/{}", self.name)
    }
}

struct Gallery<'a> {
    results: &'a Results,
    study: &'a Study,
    section: &'static str,
    figures: Vec<Figure>,
    /// In lower case, since some file systems do not tell `S` from `s`.
    taken: HashSet<String>,
    /// The series under a scenario that a comparison shows already.
    compared: HashSet<String>,
}

/// A long line with its extremes kept.
fn thinned(points: Vec<Point>) -> Vec<Point> {
    let ends = |stretch: &[Point]| {
        let by_height = |a: &&Point, b: &&Point| a.1.total_cmp(&b.1);
        let mut ends: Vec<Point> = stretch
            .iter()
            .min_by(by_height)
            .into_iter()
            .chain(stretch.iter().max_by(by_height))
            .copied()
            .collect();
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        ends
    };
    if points.len() <= 2 * STRETCHES + 1 {
        points
    } else {
        points.chunks(points.len().div_ceil(STRETCHES)).flat_map(ends).collect()
    }
}

impl<'a> Gallery<'a> {
    /// `words` make up the file's name.
    fn add(&mut self, words: &[&str], caption: String, chart: Chart) {
        let safe = |word: &&str| {
            word.chars()
                .take(24)
                .map(|c| if c.is_alphanumeric() { c } else { '_' })
                .collect::<String>()
        };
        let stem: String =
            words.iter().map(safe).collect::<Vec<_>>().join("_").chars().take(60).collect();
        let mut names =
            (1..).map(
                |copy| if copy == 1 { format!("{stem}.svg") } else { format!("{stem}_{copy}.svg") },
            );
        let name = names.find(|name| self.taken.insert(name.to_lowercase())).unwrap_or_default();
        let figure = chart.svg(&name, &caption).map(|svg| Figure {
            section: self.section,
            name,
            caption,
            svg,
        });
        self.figures.extend(figure);
    }

    fn open(&self, table: &str) -> Result<ParquetFile> {
        ParquetFile::open(&self.results.folder.table_path(table))
    }

    fn outputs(&self, series: bool) -> Vec<&'a Output> {
        let mut all: Vec<&Output> = self.study.outputs.iter().collect();
        all.retain(|output| {
            output.is_series() == series && !self.compared.contains(&output.name.text)
        });
        shown(&all, |output| &output.name.text, MOST_OUTPUTS).into_iter().copied().collect()
    }

    fn parameter_axis(&self, name: &str) -> Axis {
        let parameter = self.study.model.parameters.iter().find(|parameter| parameter.name == name);
        let unit = parameter
            .and_then(|parameter| parameter.unit.as_ref())
            .map_or(String::new(), |unit| format!(" ({unit})"));
        let input = self.study.design.inputs.iter().find(|input| input.name == name);
        let mut axis = Axis::new(format!("{name}{unit}"))
            .logarithmic(input.is_some_and(|input| input.distribution.is_logarithmic()));
        axis.full_title = parameter
            .and_then(|parameter| parameter.description.as_ref())
            .map(|description| format!("{name}: {description}{unit}"));
        axis
    }

    /// Models state no unit of time, but their rates do, as in `1/day`.
    fn time_unit(&self) -> Option<&'a str> {
        let units = self
            .study
            .model
            .parameters
            .iter()
            .filter_map(|parameter| parameter.unit.as_deref()?.strip_prefix("1/"));
        let units: HashSet<&str> = units
            .filter(|unit| {
                ["s", "second", "min", "minute", "h", "hour", "d", "day", "week", "month", "year"]
                    .contains(unit)
            })
            .collect();
        units.iter().next().copied().filter(|_| units.len() == 1)
    }

    fn time_axis(&self) -> Axis {
        Axis::new(self.time_unit().map_or("time".to_owned(), |unit| format!("time ({unit})")))
            .tight()
    }

    /// With a unit, for the terms whose unit is known.
    fn output_axis(&self, output: &Output) -> Axis {
        let unit = match output.unit() {
            Unit::Time => self.time_unit(),
            Unit::OfParameter => {
                let name = output.first_argument().and_then(|parameter| parameter.as_name());
                self.study
                    .model
                    .parameters
                    .iter()
                    .find(|parameter| Some(parameter.name.as_str()) == name)
                    .and_then(|parameter| parameter.unit.as_deref())
            }
            Unit::Unknown => None,
        };
        Axis::new(
            unit.map_or(output.name.text.clone(), |unit| format!("{} ({unit})", output.name.text)),
        )
    }
}

pub fn draw(results: &Results, study: &Study) -> Result<Vec<Figure>> {
    let mut gallery = Gallery {
        results,
        study,
        section: "Sensitivity",
        figures: Vec::new(),
        taken: HashSet::new(),
        compared: HashSet::new(),
    };
    gallery.indices()?;
    gallery.section = "Equilibria";
    gallery.diagrams()?;
    // The folder of an analysed table holds no runs.
    if results.manifest.source_table.is_none() {
        gallery.section = "Comparisons";
        gallery.comparisons()?;
        gallery.section = "Trajectories";
        gallery.trajectories()?;
        gallery.section = "Outputs";
        if study.design.method.layout == Layout::Grid {
            gallery.grids()
        } else {
            gallery.samples()
        }?;
        gallery.section = "Failures";
        gallery.failures()?;
    }
    Ok(gallery.figures)
}
