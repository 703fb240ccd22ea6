//! Figures of series: a line for each of a few runs, quantile bands for many, and phase planes.

use super::grids::{FEW_LEVELS, cut};
use super::scenarios::Question;
use super::{Gallery, STRETCHES, thinned};
use crate::error::Result;
use crate::report::chart::{Axis, Chart, PALETTE, Style, tint};
use crate::sampling::Layout;
use crate::words::{counted, rounded};

const MOST_FAMILIES: usize = 4;
const MOST_PHASE_AXES: usize = 4;
const MOST_PHASE_POINTS: usize = 3000;

/// A few runs to draw together.
struct Family {
    /// What its files are named after, and what their captions end with.
    name: Option<String>,
    remark: String,
    runs: Vec<(u64, String)>,
}

impl Family {
    fn draw(&self, chart: &mut Chart, style: Style, lines: impl Iterator<Item = Vec<(f64, f64)>>) {
        for (((_, label), line), colour) in self.runs.iter().zip(lines).zip(PALETTE) {
            if label.is_empty() {
                chart.add(style, colour, line)
            } else {
                chart.add_named(label, style, colour, line)
            }
        }
    }
}

impl Gallery<'_> {
    fn families(&self) -> Result<Vec<Family>> {
        let (design, rows) = (&self.study.design, self.results.samples());
        if rows <= FEW_LEVELS as u64 {
            let all: Vec<u64> = (0..rows).collect();
            let mut labels = vec![Vec::new(); all.len()];
            for input in design.inputs.iter().filter(|_| design.inputs.len() <= 2) {
                let values = self.gather("runs", &input.name, &all)?;
                labels.iter_mut().zip(values).for_each(|(label, value)| {
                    label.push(format!("{} = {}", input.name, rounded(value, 4)))
                });
            }
            let label = |(row, parts): (u64, Vec<String>)| {
                (
                    row,
                    if parts.is_empty() && rows > 1 {
                        format!("sample {row}")
                    } else {
                        parts.join(", ")
                    },
                )
            };
            return Ok(vec![Family {
                name: None,
                remark: String::new(),
                runs: all.into_iter().zip(labels).map(label).collect(),
            }]);
        }
        let dimensions =
            if design.method.layout == Layout::Grid { self.dimensions() } else { Vec::new() };
        let family = |dimension: &super::grids::Dimension| {
            let (first, remark) = cut(&dimensions, &[dimension]);
            let runs = dimension.levels.iter().map(|&(value, offset)| {
                (first + offset, format!("{} = {}", dimension.name, rounded(value, 4)))
            });
            Family {
                name: Some(dimension.name.clone()),
                remark: format!(" for several {}{remark}", dimension.name),
                runs: runs.collect(),
            }
        };
        Ok(dimensions
            .iter()
            .filter(|dimension| (2..=FEW_LEVELS).contains(&dimension.levels.len()))
            .take(MOST_FAMILIES)
            .map(family)
            .collect())
    }

    fn bands(&mut self) -> Result<()> {
        let summary = self.results.analysis("summary", ["q025", "q25", "median", "q75", "q975"])?;
        for output in self.outputs(true) {
            let Some(found) = summary.iter().find(|found| found.output == output.name.text) else {
                continue;
            };
            let entries = || {
                found
                    .entries
                    .iter()
                    .step_by(found.entries.len().div_ceil(STRETCHES))
                    .filter(|entry| entry.values[2].is_finite())
            };
            let line = |quantile: usize| {
                entries().map(|entry| (entry.time, entry.values[quantile])).collect::<Vec<_>>()
            };
            let mut chart = Chart::new(self.time_axis(), self.output_axis(output));
            for (name, quantile, strength) in
                [("95% of the runs", 0, 0.18), ("50% of the runs", 1, 0.42)]
            {
                chart.add_named(
                    name,
                    Style::Area,
                    tint(PALETTE[0], strength),
                    line(quantile).into_iter().chain(line(4 - quantile).into_iter().rev()),
                );
            }
            chart.add_named("median", Style::Line, PALETTE[0], line(2));
            if output.first_argument().is_some_and(|value| self.study.is_rt(value)) {
                chart.rule(false, 1.0, Some("Rt = 1"));
            }
            let caption = format!(
                "{} over time, as quantiles of {} at each time.",
                found.output,
                counted(self.results.samples(), "run")
            );
            self.add(&["bands", &found.output], caption, chart);
        }
        Ok(())
    }

    pub(super) fn trajectories(&mut self) -> Result<()> {
        let (outputs, Some(time)) = (self.outputs(true), self.study.time) else { return Ok(()) };
        if outputs.is_empty() {
            return Ok(());
        }
        let (families, times, points) = (self.families()?, time.grid(), time.points as u64);
        if families.is_empty() {
            return self.bands();
        }
        // Two series span a phase plane only if they come from one run.
        let scenarios: Vec<_> =
            outputs.iter().map(|each| Question::of(self.study, each).scenario).collect();
        for family in &families {
            let rows: Vec<u64> =
                family.runs.iter().flat_map(|(run, _)| run * points..(run + 1) * points).collect();
            let series: Vec<Vec<f64>> = outputs
                .iter()
                .map(|output| self.gather("series", &output.name.text, &rows))
                .collect::<Result<_>>()?;
            for (output, values) in outputs.iter().zip(&series) {
                let (mut chart, name) = (
                    Chart::new(self.time_axis(), self.output_axis(output)),
                    output.name.text.as_str(),
                );
                family.draw(
                    &mut chart,
                    Style::Line,
                    values.chunks(times.len()).map(|run| {
                        thinned(times.iter().copied().zip(run.iter().copied()).collect())
                    }),
                );
                let words: Vec<&str> =
                    ["series", name].into_iter().chain(family.name.as_deref()).collect();
                self.add(&words, format!("{name} over time{}.", family.remark), chart);
            }
            let axes = if families.len() == 1 { outputs.len().min(MOST_PHASE_AXES) } else { 0 };
            for (up, across) in (0..axes)
                .flat_map(|up| (up + 1..axes).map(move |across| (up, across)))
                .filter(|&(up, across)| scenarios[up] == scenarios[across])
            {
                let [x, y] = [across, up].map(|output| outputs[output].name.text.as_str());
                let orbit = |(xs, ys): (&[f64], &[f64])| {
                    xs.iter()
                        .copied()
                        .zip(ys.iter().copied())
                        .step_by(times.len().div_ceil(MOST_PHASE_POINTS))
                        .collect::<Vec<_>>()
                };
                let orbits = || {
                    series[across]
                        .chunks(times.len())
                        .zip(series[up].chunks(times.len()))
                        .map(orbit)
                };
                let mut chart = Chart::new(Axis::new(x), Axis::new(y));
                family.draw(&mut chart, Style::Thin, orbits());
                orbits().zip(PALETTE).for_each(|(orbit, colour)| {
                    chart.add(Style::Dots, colour, orbit.last().copied())
                });
                self.add(
                    &["phase", x, y],
                    format!(
                        "The phase plane of {x} and {y}{}. Dots mark the end of each run.",
                        family.remark
                    ),
                    chart,
                );
            }
        }
        Ok(())
    }
}
