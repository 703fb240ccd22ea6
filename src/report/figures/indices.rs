//! Draws the plots that analyses describe for their indices.

use super::{Gallery, MOST_OUTPUTS, STRETCHES, shown, thinned};
use crate::analysis::view::{Bar, Marks, OverTime, Plot, Whiskers};
use crate::error::Result;
use crate::report::chart::{Axis, Chart, GREY, INK, MOST_CATEGORIES, PALETTE, Point, Style, tint};
use crate::report::results::{Analysed, Entry, Ranked};
use crate::words::{arrays, element};

const MOST_BARS: usize = 20;
const MOST_LINES: usize = 7;

fn bar(value: f64, middle: f64, thickness: f64) -> [Point; 4] {
    let (below, above) = (middle - 0.5 * thickness, middle + 0.5 * thickness);
    [(0.0, below), (value, below), (value, above), (0.0, above)]
}

fn whisker(low: f64, high: f64, middle: f64) -> [Point; 6] {
    [
        (low, middle - 0.1),
        (low, middle + 0.1),
        (low, middle),
        (high, middle),
        (high, middle + 0.1),
        (high, middle - 0.1),
    ]
}

/// The leading entries that have a value, each with its place on an axis of their names.
fn leaders(output: &Analysed<1>) -> (Vec<(f64, &Entry<1>)>, Axis) {
    let entries: Vec<&Entry<1>> = output
        .ranked()
        .into_iter()
        .filter(|entry| entry.values[0].is_finite())
        .take(MOST_BARS)
        .collect();
    let axis = Axis::categories(entries.iter().map(|entry| entry.parameter.clone()).collect());
    ((0..).map(|place| -f64::from(place)).zip(entries).collect(), axis)
}

fn signed_bars(
    found: &Ranked,
    output: &Analysed<1>,
    axis: Axis,
    whiskers: Option<Whiskers>,
) -> Option<Chart> {
    let (entries, names) = leaders(output);
    let mut chart = Chart::new(axis, names);
    for &(place, entry) in &entries {
        let (row, [value]) = (found.row(entry), entry.values);
        chart.add(
            Style::Area,
            tint(PALETTE[usize::from(value < 0.0)], 0.85),
            bar(value, place, 0.7),
        );
        if let Some([low, high]) = whiskers {
            chart.add(Style::Thin, INK, whisker(row.get(low), row.get(high), place));
        }
    }
    chart.rule(true, 0.0, None);
    (!entries.is_empty()).then_some(chart)
}

fn paired_bars(found: &Ranked, output: &Analysed<1>, axis: Axis, bars: &[Bar; 2]) -> Option<Chart> {
    let (entries, names) = leaders(output);
    let mut chart = Chart::new(axis, names);
    for (series, (colour, offset)) in bars.iter().zip([(PALETTE[0], 0.19), (PALETTE[4], -0.19)]) {
        let Bar { legend, column, whiskers: [low, high] } = *series;
        for &(place, entry) in &entries {
            let (row, place) = (found.row(entry), place + offset);
            chart.add_named(
                legend,
                Style::Area,
                tint(colour, 0.85),
                bar(row.get(column), place, 0.36),
            );
            chart.add(Style::Thin, INK, whisker(row.get(low), row.get(high), place));
        }
    }
    chart.rule(true, 0.0, None);
    (!entries.is_empty()).then_some(chart)
}

/// The index across, and the column `up` upwards.
fn points(found: &Ranked, output: &Analysed<1>, mut chart: Chart, up: &str) -> Chart {
    let height = |entry| found.row(entry).get(up);
    for (rank, entry) in
        output.ranked().into_iter().enumerate().filter(|(_, entry)| height(entry).is_finite())
    {
        let point = [(entry.values[0], height(entry))];
        match rank {
            ..12 => chart.add_named(
                &entry.parameter,
                [Style::Dots, Style::Squares, Style::Triangles][rank % 3],
                PALETTE[rank % 7],
                point,
            ),
            _ => chart.add_named("others", Style::Cloud, GREY, point),
        }
    }
    chart
}

fn index_axis(plot: &Plot, title: impl Into<String>) -> Axis {
    let axis = Axis::new(title);
    match plot.limits {
        Some([low, high]) => axis.between(low, high),
        None => axis,
    }
}

/// For each parameter, its index in each element of an array of outputs. A long array of parameters
/// over the same subscripts gives one line instead: that of each element on its own output.
fn lines_over_elements(elements: &[Analysed<1>], subscripts: &[&str]) -> Vec<(String, Vec<Point>)> {
    let line = |parameter: &dyn Fn(usize) -> usize| {
        let rows = elements.iter().enumerate().step_by(elements.len().div_ceil(STRETCHES));
        let point = |(row, y): (usize, &Analysed<1>)| {
            Some((y.entries.get(parameter(row))?.values[0], -(row as f64)))
        };
        rows.filter_map(point).collect()
    };
    let (mut lines, mut first) = (Vec::new(), 0);
    for members in arrays(&elements[0].entries, |entry| &entry.parameter) {
        let parts = || members.iter().filter_map(|entry| element(&entry.parameter));
        if members.len() > MOST_LINES && parts().map(|part| part.1).eq(subscripts.iter().copied()) {
            let name = parts().next().unwrap_or_default().0;
            lines.push((format!("{name} of the same element"), line(&|row| first + row)));
        } else {
            let own = members.iter().zip(first..);
            lines.extend(own.map(|(entry, k)| (entry.parameter.clone(), line(&|_| k))));
        }
        first += members.len();
    }
    lines
}

impl Gallery<'_> {
    /// The index against time, for the parameters in which it gets largest.
    fn over_time(&mut self, plot: &Plot, words: &OverTime, output: &Analysed<1>) {
        let count = output.ranked().len();
        let line = |parameter: usize| {
            output.entries[parameter..]
                .iter()
                .step_by(count)
                .map(|entry| (entry.time, entry.values[0]))
        };
        let mut order: Vec<(f64, usize)> = (0..count)
            .map(|k| (line(k).map(|point| point.1.abs()).filter(|size| size.is_finite()).sum(), k))
            .collect();
        order.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut chart = Chart::new(self.time_axis(), index_axis(plot, words.axis));
        for (&(_, parameter), colour) in
            order.iter().filter(|(size, _)| *size > 0.0).take(MOST_LINES).zip(PALETTE)
        {
            chart.add_named(
                &output.entries[parameter].parameter,
                Style::Line,
                colour,
                thinned(line(parameter).collect()),
            );
        }
        if !chart.marks.is_empty() {
            chart.rule(false, 0.0, None);
            self.add(
                &[plot.name, &output.output],
                format!(
                    "{} of {} over time, for the leading parameters.",
                    words.name, output.output
                ),
                chart,
            );
        }
    }

    fn scalar(&mut self, plot: &Plot, found: &Ranked, output: &Analysed<1>) {
        let name = output.output.as_str();
        let across = index_axis(plot, (plot.axis)(name));
        let chart = match &plot.marks {
            Marks::Bars(whiskers) => signed_bars(found, output, across, *whiskers),
            Marks::PairedBars(bars) => paired_bars(found, output, across, bars),
            Marks::Points { column, axis } => {
                Some(points(found, output, Chart::new(across, Axis::new(*axis)), column))
            }
        };
        if let Some(chart) = chart {
            let cut = match output.entries.len() {
                count if count > MOST_BARS && !matches!(plot.marks, Marks::Points { .. }) => {
                    format!(" These are the largest of {count}.")
                }
                _ => String::new(),
            };
            self.add(&[plot.name, name], (plot.caption)(name) + &cut, chart);
        }
    }

    /// The index of each element of an array, for the parameters in which it gets largest.
    fn over_elements(&mut self, plot: &Plot, words: &OverTime, elements: &[Analysed<1>]) {
        let parts = elements.iter().filter_map(|output| element(&output.output));
        let (names, subscripts): (Vec<&str>, Vec<&str>) = parts.unzip();
        let mut lines = lines_over_elements(elements, &subscripts);
        let largest = |line: &[Point]| line.iter().fold(0.0, |most: f64, at| most.max(at.0.abs()));
        lines.retain(|(_, line)| largest(line) > 0.0);
        lines.sort_by(|a, b| largest(&b.1).total_cmp(&largest(&a.1)));
        let rows = Axis::categories(subscripts.into_iter().map(str::to_owned).collect());
        let mut chart = Chart::new(index_axis(plot, words.axis), rows);
        for (rank, (name, line)) in lines.into_iter().take(MOST_LINES).enumerate() {
            let style = match elements.len() {
                ..=MOST_CATEGORIES => [Style::Dots, Style::Squares, Style::Triangles][rank % 3],
                _ => Style::Line,
            };
            chart.add_named(name, style, PALETTE[rank], line);
        }
        if !chart.marks.is_empty() {
            chart.rule(true, 0.0, None);
            let (measure, name) = (words.name, names[0]);
            let caption =
                format!("{measure} of each element of {name}, for the leading parameters.");
            self.add(&[plot.name, "elements", name], caption, chart);
        }
    }

    fn plot(&mut self, plot: &Plot, found: &Ranked) {
        let Some(words) = &plot.over_time else {
            let scalars: Vec<_> =
                found.outputs.iter().filter(|output| !output.is_series()).collect();
            let chosen = shown(&scalars, |output| &output.output, MOST_OUTPUTS);
            return chosen.into_iter().for_each(|output| self.scalar(plot, found, output));
        };
        let whole = arrays(&found.outputs, |output| &output.output)
            .filter(|elements| elements.len() > 1 && !elements.iter().any(Analysed::is_series));
        whole.take(MOST_OUTPUTS).for_each(|elements| self.over_elements(plot, words, elements));
        for output in shown(&found.outputs, |output| &output.output, 2 * MOST_OUTPUTS) {
            if output.is_series() {
                self.over_time(plot, words, output);
            } else {
                self.scalar(plot, found, output);
            }
        }
    }

    pub(super) fn indices(&mut self) -> Result<()> {
        for found in self.results.indices()? {
            (found.view.plots)(self.study).iter().for_each(|plot| self.plot(plot, &found));
        }
        Ok(())
    }
}
