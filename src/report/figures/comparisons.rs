//! Outputs that belong in one chart: a quantity under several scenarios, and the elements of an array.

use super::scenarios::{Question, in_any_scenario};
use super::{Gallery, MOST_OUTPUTS, STRETCHES};
use crate::error::Result;
use crate::report::chart::{Axis, Chart, MOST_CATEGORIES, PALETTE, Point, Style, shade, tint};
use crate::report::results::Analysed;
use crate::study::Output;
use crate::words::{arrays, counted, element};

/// Bands for more series than this hide each other.
const MOST_BANDS: usize = 4;
/// The lines of one chart, and their points in all.
const MOST_LINES: usize = 100;
const MOST_POINTS: usize = 8_000;

/// The quantiles of an output, from 2.5% to 97.5%.
type Quantiles = Analysed<5>;
const MEDIAN: usize = 2;

/// An output or a whole array, as it is under a scenario.
struct Layer<'q> {
    scenario: String,
    is_plain: bool,
    formula: String,
    /// What is computed, whatever the scenario, for each element.
    cores: Vec<String>,
    elements: Vec<&'q Quantiles>,
}

impl Layer<'_> {
    fn name(&self) -> &str {
        let first = &self.elements[0].output;
        element(first).filter(|_| self.is_array()).map_or(first, |(array, _)| array)
    }

    fn is_array(&self) -> bool {
        self.elements.len() > 1
    }

    fn subscripts(&self) -> Vec<String> {
        let subscript = |each: &&Quantiles| element(&each.output).unwrap_or_default().1.to_owned();
        self.elements.iter().map(subscript).collect()
    }
}

/// What the layers have in common: the name of the one without a scenario, or else their formula.
fn quantity<'l>(layers: &[&'l Layer<'_>], element: usize) -> &'l str {
    match layers.iter().find(|layer| layer.is_plain) {
        Some(plain) => &plain.elements[element].output,
        None if layers[0].is_array() => &layers[0].cores[element],
        None => &layers[0].formula,
    }
}

/// One quantile over time, in at most about so many points.
fn over_time(series: &Quantiles, quantile: usize, most: usize) -> Vec<Point> {
    let entries = series.entries.iter().step_by(series.entries.len().div_ceil(most));
    entries.map(|entry| (entry.time, entry.values[quantile])).collect()
}

/// The region between two lines, where both have a value.
fn between(low: Vec<Point>, high: Vec<Point>) -> impl Iterator<Item = Point> {
    low.into_iter().chain(high.into_iter().rev()).filter(|(x, y)| (x + y).is_finite())
}

/// Adds the median, the middle half and the middle 95% of a scalar, across the chart at a height.
fn add_range(chart: &mut Chart, scalar: &Quantiles, [place, room]: [f64; 2], colour: usize) {
    let ([least, low, median, high, most], colour) = (scalar.entries[0].values, PALETTE[colour]);
    let [below, above] = [place - 0.3 * room, place + 0.3 * room];
    chart.add(Style::Thin, colour, [(least, place), (most, place)]);
    chart.add(
        Style::Area,
        tint(colour, 0.42),
        [(low, below), (high, below), (high, above), (low, above)],
    );
    chart.add(Style::Dots, colour, [(median, place)]);
}

impl Gallery<'_> {
    fn spread_in_words(&self, marks: &str) -> String {
        match self.results.samples() - self.results.excluded() {
            0 | 1 => String::new(),
            runs => format!(": {marks} of {}", counted(runs, "run")),
        }
    }

    fn scalars_by_scenario(&mut self, layers: &[&Layer<'_>]) {
        let (quantity, names) =
            (quantity(layers, 0), layers.iter().map(|each| each.scenario.clone()));
        let mut chart = Chart::new(Axis::new(quantity), Axis::categories(names.collect()));
        for (row, layer) in layers.iter().enumerate() {
            add_range(&mut chart, layer.elements[0], [-(row as f64), 1.0], row % PALETTE.len());
        }
        let spread = self.spread_in_words("the median, 50% and 95%");
        self.add(
            &["scenarios", layers[0].name()],
            format!("{quantity} in each scenario{spread}."),
            chart,
        );
    }

    fn series_by_scenario(&mut self, layers: &[&Layer<'_>], element: usize) {
        let (name, file) = (quantity(layers, element), &layers[0].elements[element].output);
        let mut chart = Chart::new(self.time_axis(), Axis::new(name));
        let coloured = || layers.iter().map(|layer| (layer, layer.elements[element])).zip(PALETTE);
        let has_bands = layers.len() <= MOST_BANDS;
        for ((_, series), colour) in coloured().filter(|_| has_bands) {
            let [low, high] = [0, 4].map(|quantile| over_time(series, quantile, STRETCHES));
            chart.add(Style::Band, colour, between(low, high));
        }
        for ((layer, series), colour) in coloured() {
            chart.add_named(
                &layer.scenario,
                Style::Line,
                colour,
                over_time(series, MEDIAN, STRETCHES),
            );
        }
        let spread =
            self.spread_in_words(if has_bands { "the median and 95%" } else { "the median" });
        self.add(
            &["scenarios", file],
            format!("{name} over time in each scenario{spread}."),
            chart,
        );
    }

    fn scalar_array(&mut self, layers: &[&Layer<'_>]) {
        let (name, rows) = (layers[0].name(), layers[0].elements.len());
        let mut chart = Chart::new(Axis::new(name), Axis::categories(layers[0].subscripts()));
        let (layers, is_short) = (
            &layers[..layers.len().min(PALETTE.len())],
            rows * layers.len() <= 2 * MOST_CATEGORIES,
        );
        // A gap sets each element apart from the next.
        let room = 0.8 / layers.len() as f64;
        chart.y.extra_marks = if is_short { layers.len() - 1 } else { 0 };
        for (number, layer) in layers.iter().enumerate() {
            let shown = || layer.elements.iter().enumerate().step_by(rows.div_ceil(STRETCHES));
            if is_short {
                for (row, scalar) in shown() {
                    let place = 0.4 - row as f64 - (number as f64 + 0.5) * room;
                    add_range(&mut chart, scalar, [place, room], number);
                }
            } else {
                let line = |k: usize| {
                    shown().map(|(row, y)| (y.entries[0].values[k], -(row as f64))).collect()
                };
                chart.add(Style::Band, PALETTE[number], between(line(0), line(4)));
                chart.add(Style::Line, PALETTE[number], line(MEDIAN));
            }
            if layers.len() > 1 {
                chart.legend.push((Style::Line, PALETTE[number], layer.scenario.clone()));
            }
        }
        let spread = self.spread_in_words(if is_short {
            "the median, 50% and 95%"
        } else {
            "the median and 95%"
        });
        self.add(&["elements", name], format!("Each element of {name}{spread}."), chart);
    }

    fn series_array(&mut self, layer: &Layer<'_>) {
        let (name, count) = (layer.name(), layer.elements.len());
        let mut chart = Chart::new(self.time_axis(), Axis::new(name));
        let lines =
            layer.elements.iter().zip(layer.subscripts()).step_by(count.div_ceil(MOST_LINES));
        let (shown, points) = (lines.len(), (MOST_POINTS / lines.len()).min(STRETCHES));
        for (place, (series, subscript)) in lines.enumerate() {
            let line = over_time(series, MEDIAN, points);
            // The palest shades do not show as lines.
            let colour = shade(0.25 + 0.75 * place as f64 / (shown - 1) as f64);
            match PALETTE.get(place).filter(|_| count <= PALETTE.len()) {
                Some(&colour) => chart.add_named(subscript, Style::Line, colour, line),
                None if place % shown.div_ceil(PALETTE.len()) == 0 || place + 1 == shown => {
                    chart.add_named(subscript, Style::Line, colour, line);
                }
                None => chart.add(Style::Thin, colour, line),
            }
        }
        let which = if shown < count {
            format!("{shown} of the {count} elements")
        } else {
            "Each element".to_owned()
        };
        let caption = format!("{which} of {name} over time{}.", self.spread_in_words("the median"));
        self.add(&["elements", name], caption, chart);
    }

    fn layers<'q>(&self, summary: &'q [Quantiles]) -> Vec<Layer<'q>> {
        let outputs = self.study.outputs.iter().zip(summary);
        let outputs: Vec<_> =
            outputs.filter(|(output, found)| output.name.text == found.output).collect();
        let layer = |members: &[(&Output, &'q Quantiles)]| {
            let (scenarios, cores): (Vec<_>, _) = (members.iter())
                .map(|(output, _)| Question::of(self.study, output))
                .map(|Question { scenario, quantity }| (scenario, quantity))
                .unzip();
            Layer {
                is_plain: scenarios[0].is_none(),
                scenario: scenarios[0].as_deref().unwrap_or("no scenario").to_owned(),
                formula: in_any_scenario(
                    members[0].0,
                    scenarios[0].as_deref().unwrap_or("no scenario"),
                ),
                cores,
                elements: members.iter().map(|&(_, found)| found).collect(),
            }
        };
        let alike = |members: &[(&Output, _)]| {
            members.iter().all(|(output, _)| output.is_series() == members[0].0.is_series())
        };
        let groups = arrays(&outputs, |(output, _)| &output.name.text);
        groups.filter(|members| alike(members)).map(layer).collect()
    }

    pub(super) fn comparisons(&mut self) -> Result<()> {
        let has_arrays =
            self.study.outputs.iter().any(|output| element(&output.name.text).is_some());
        if self.study.questions.scenarios.is_empty() && !has_arrays {
            return Ok(());
        }
        let summary = self.results.analysis("summary", ["q025", "q25", "median", "q75", "q975"])?;
        let layers = self.layers(&summary);
        let mut groups: Vec<Vec<&Layer<'_>>> = Vec::new();
        for layer in &layers {
            match groups.iter_mut().find(|group| group[0].cores == layer.cores) {
                Some(group) if group.iter().any(|known| known.scenario == layer.scenario) => {}
                Some(group) => group.push(layer),
                None => groups.push(vec![layer]),
            }
        }
        groups.retain(|group| group.len() > 1 || group[0].is_array());
        for group in groups.iter().take(2 * MOST_OUTPUTS) {
            let others = group.iter().filter(|layer| group.len() > 1 && !layer.is_plain);
            let series = others.flat_map(|layer| &layer.elements).filter(|each| each.is_series());
            if group.len() <= PALETTE.len() {
                self.compared.extend(series.map(|series| series.output.clone()));
            }
            match (group[0].elements[0].is_series(), group[0].is_array()) {
                (false, false) => self.scalars_by_scenario(group),
                (false, true) => self.scalar_array(group),
                (true, false) => self.series_by_scenario(group, 0),
                (true, true) => {
                    group.iter().take(MOST_BANDS).for_each(|layer| self.series_array(layer));
                    let compared = if group.len() > 1 { group[0].elements.len().min(3) } else { 0 };
                    (0..compared).for_each(|element| self.series_by_scenario(group, element));
                }
            }
        }
        Ok(())
    }
}
