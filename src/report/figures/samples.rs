//! Figures of a random design: histograms, scatter plots, and where samples failed.

use super::{Gallery, MOST_OUTPUTS};
use crate::analysis::Needs;
use crate::error::Result;
use crate::report::chart::{Axis, Chart, GREY, PALETTE, Style, tint};
use crate::sampling::Layout;
use crate::sensitivity::{extent, is_constant};
use crate::study::Output;
use crate::words::{arrays, counted, foremost, grouped};

const HISTOGRAM_ROWS: u64 = 30_000;
const SCATTER_ROWS: u64 = 700;
const FEWEST_ROWS: u64 = 10;
const LEADING_INPUTS: usize = 3;
/// The inputs among which the leading ones are sought.
const MOST_SCORED: usize = 50;

/// Whether positive values spread over so many decades that a linear axis would hide most of them.
fn spans_decades(values: &[f64]) -> bool {
    let (min, max) = extent(values);
    min > 0.0
        && max > 1e3 * min
        && 3 * values.iter().filter(|&&value| value < 0.02 * max).count() > values.len()
}

/// The largest gap between the distribution functions of two samples.
fn separation(a: &[f64], b: &[f64]) -> f64 {
    let share = |values: &[f64], x: f64| {
        values.iter().filter(|&&value| value <= x).count() as f64 / values.len().max(1) as f64
    };
    a.iter()
        .step_by(a.len().div_ceil(30).max(1))
        .flat_map(|&x| [x, x.next_down()])
        .map(|x| (share(a, x) - share(b, x)).abs())
        .fold(0.0, f64::max)
}

impl<'a> Gallery<'a> {
    /// Rows that stand for all. The first rows of a random design do, and are the quickest to read.
    fn representative(&self, most: u64) -> Vec<u64> {
        let (design, rows) = (&self.study.design, self.results.samples());
        // Excluded rows draw nothing, so more are read in their place.
        let most = most * (rows / (rows - self.results.excluded()).max(1)).clamp(1, 100);
        let stride = match design.method.layout {
            _ if design.method.sampler.independent_rows(design).is_empty() => {
                return self.spread(most);
            }
            Layout::Grid | Layout::Given => return self.spread(most),
            Layout::Baseline | Layout::Independent | Layout::Blocks => design.rows_per_sample(),
        };
        (0..rows).step_by(stride as usize).take(most as usize).collect()
    }

    /// Rows from all over the table, in step with no pattern of it.
    fn spread(&self, most: u64) -> Vec<u64> {
        let (rows, stream) = (self.results.samples(), crate::sampling::Stream::new(0, "figures"));
        let stride = rows.div_ceil(most);
        (0..rows)
            .step_by(stride as usize)
            .map(|start| (start + stream.below(start, stride)).min(rows - 1))
            .collect()
    }

    fn share_shown(&self, shown: usize) -> String {
        match self.results.samples() {
            all if all == shown as u64 => format!("all {}", counted(all, "sample")),
            all => format!("{} of the {}", grouped(shown as u64), counted(all, "sample")),
        }
    }

    fn histogram(&mut self, output: &Output, values: &[f64]) {
        let logarithmic = spans_decades(values);
        let scaled: Vec<f64> = values
            .iter()
            .filter(|value| !value.is_nan())
            .map(|&value| if logarithmic { value.log10() } else { value })
            .collect();
        let ((low, high), bins) =
            (extent(&scaled), ((scaled.len() as f64).sqrt() as usize).clamp(4, 50));
        let mut counts = vec![0.0; bins];
        scaled.iter().for_each(|value| {
            counts[(((value - low) / (high - low) * bins as f64) as usize).min(bins - 1)] +=
                100.0 / scaled.len() as f64
        });
        let edge = |bin: usize| {
            Some(low + (high - low) * bin as f64 / bins as f64)
                .map_or(0.0, |edge| if logarithmic { 10f64.powf(edge) } else { edge })
        };
        let steps = counts
            .iter()
            .enumerate()
            .flat_map(|(bin, &count)| [(edge(bin), count), (edge(bin + 1), count)]);
        let outline: Vec<_> =
            [(edge(0), 0.0)].into_iter().chain(steps).chain([(edge(bins), 0.0)]).collect();
        let mut chart = Chart::new(
            self.output_axis(output).logarithmic(logarithmic),
            Axis::new("share of the samples (%)").between(0.0, 1.05 * extent(&counts).1),
        );
        chart.add(Style::Area, tint(PALETTE[0], 0.45), outline.clone());
        chart.add(Style::Thin, PALETTE[0], outline);
        if output.is_r0() {
            chart.rule(true, 1.0, Some("R0 = 1"));
        }
        let name = &output.name.text;
        self.add(
            &["histogram", name],
            format!("The distribution of {name}, from {}.", self.share_shown(values.len())),
            chart,
        );
    }

    /// For each output, the inputs by their importance in whichever analysis was made.
    fn rankings(&self) -> Result<Vec<(String, Vec<String>)>> {
        let mut rankings = Vec::new();
        let analyses = self.results.indices()?;
        for found in
            analyses.iter().filter(|each| matches!(each.kind.about.needs, Needs::Design(_)))
        {
            for output in found.outputs.iter().filter(|output| !output.is_series()) {
                rankings.push((
                    output.output.clone(),
                    output.ranked().into_iter().map(|entry| entry.parameter.clone()).collect(),
                ));
            }
        }
        Ok(rankings)
    }

    /// The scalar outputs to draw: those that are analysed first, and of an array only one element.
    fn scattered(&self, rankings: &[(String, Vec<String>)]) -> Vec<&'a Output> {
        let scalars: Vec<&Output> =
            self.study.outputs.iter().filter(|each| !each.is_series()).collect();
        let is_ranked =
            |output: &Output| rankings.iter().any(|(name, _)| *name == output.name.text);
        let one = |elements: &[&'a Output]| match elements[0].formula.is_element() {
            true => vec![*elements.iter().find(|each| is_ranked(each)).unwrap_or(&elements[0])],
            false => elements.to_vec(),
        };
        let mut chosen: Vec<&Output> =
            arrays(&scalars, |each| &each.name.text).flat_map(one).collect();
        chosen.sort_by_key(|output| !is_ranked(output));
        chosen.truncate(MOST_OUTPUTS);
        chosen
    }

    pub(super) fn samples(&mut self) -> Result<()> {
        if self.results.samples() < FEWEST_ROWS {
            return Ok(());
        }
        let (runs, rankings, few) =
            (self.open("runs")?, self.rankings()?, self.representative(SCATTER_ROWS));
        let inputs: Vec<&String> =
            self.study.design.inputs.iter().map(|input| &input.name).collect();
        for output in self.scattered(&rankings) {
            let name = &output.name.text;
            let values = runs.pick(name, &self.representative(HISTOGRAM_ROWS))?;
            let (min, max) = extent(&values);
            if is_constant(min, max) {
                continue;
            }
            self.histogram(output, &values);
            let heights = runs.pick(name, &few)?;
            let leading: Vec<&String> = match rankings.iter().find(|(ranked, _)| ranked == name) {
                Some((_, order)) => order.iter().filter(|name| inputs.contains(name)).collect(),
                None => {
                    // Without an analysis: the inputs that best tell the high values from the low.
                    let middle = crate::sensitivity::Summary::of(&heights).quantiles[2];
                    let score = |input: &&String| -> Result<f64> {
                        let (high, low): (Vec<_>, Vec<_>) = runs
                            .pick(input, &few)?
                            .into_iter()
                            .zip(&heights)
                            .partition(|(_, height)| **height > middle);
                        let [high, low] = [high, low].map(|half| {
                            half.into_iter().map(|(value, _)| value).collect::<Vec<f64>>()
                        });
                        Ok(separation(&high, &low))
                    };
                    let mut scored: Vec<(f64, &String)> =
                        foremost(&inputs, |name| name, MOST_SCORED)
                            .into_iter()
                            .map(|input| Ok((score(input)?, *input)))
                            .collect::<Result<_>>()?;
                    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
                    scored.into_iter().map(|(_, input)| input).collect()
                }
            };
            for input in leading.into_iter().take(LEADING_INPUTS) {
                let mut chart = Chart::new(
                    self.parameter_axis(input),
                    self.output_axis(output).logarithmic(spans_decades(&values)),
                );
                chart.add(
                    Style::Cloud,
                    PALETTE[0],
                    runs.pick(input, &few)?.into_iter().zip(heights.iter().copied()),
                );
                self.add(
                    &["scatter", name, input],
                    format!("{name} against {input}, in {}.", self.share_shown(few.len())),
                    chart,
                );
            }
        }
        Ok(())
    }

    /// The failed samples among the others, over the two inputs that set them apart most.
    pub(super) fn failures(&mut self) -> Result<()> {
        let (failed, design) = (&self.results.manifest.tally.some_failures, &self.study.design);
        if failed.is_empty() || design.inputs.is_empty() {
            return Ok(());
        }
        let (runs, all) = (self.open("runs")?, self.representative(SCATTER_ROWS));
        let all: Vec<u64> =
            all.iter().copied().step_by(all.len().div_ceil(SCATTER_ROWS as usize)).collect();
        let mut columns = Vec::new();
        for input in foremost(&design.inputs, |input| &input.name, MOST_SCORED) {
            let (bad, any) = (runs.pick(&input.name, failed)?, runs.pick(&input.name, &all)?);
            columns.push((separation(&bad, &any), self.parameter_axis(&input.name), bad, any));
        }
        columns.sort_by(|a, b| b.0.total_cmp(&a.0));
        let scatter = |rows: &[u64]| {
            (0..rows.len()).map(|place| (place as f64 * 0.618_034).fract()).collect()
        };
        columns.push((
            0.0,
            Axis::categories(vec![String::new(); 1]).between(-0.05, 1.05),
            scatter(failed),
            scatter(&all),
        ));
        let [(_, x, bad_x, any_x), (_, y, bad_y, any_y), ..] = &columns[..] else { return Ok(()) };
        let mut chart = Chart::new(x.clone(), y.clone());
        chart.add_named(
            "all samples",
            Style::Cloud,
            GREY,
            any_x.iter().copied().zip(any_y.iter().copied()),
        );
        chart.add_named(
            "failed",
            Style::Triangles,
            PALETTE[1],
            bad_x.iter().copied().zip(bad_y.iter().copied()),
        );
        let caption = format!(
            "Where samples failed: {} of the {}, over the inputs that set them apart most.",
            failed.len(),
            counted(self.results.failed(), "failure")
        );
        self.add(&["failures"], caption, chart);
        Ok(())
    }
}
