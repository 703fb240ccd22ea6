//! Figures of a grid: curves along each input and maps over pairs, cut through the baseline.

use contour::ContourBuilder;

use super::Gallery;
use crate::error::Result;
use crate::report::chart::{Chart, INK, PALETTE, Point, Style, round_steps, shade};
use crate::sensitivity::{Summary, extent, is_constant};
use crate::study::Output;
use crate::words::{joined, rounded};

/// An input with no more levels than this gets a line for each, rather than an axis.
pub const FEW_LEVELS: usize = PALETTE.len();
const MOST_MAP_LEVELS: usize = 81;
const MOST_CURVE_LEVELS: usize = 1000;
const MOST_CUTS: usize = 4;

/// One input of a grid.
pub struct Dimension {
    pub name: String,
    /// Each level's value and what it adds to the row number, in ascending order of value.
    pub levels: Vec<(f64, u64)>,
    /// The level nearest to the baseline.
    pub centre: (f64, u64),
}

/// At most `most` of the levels, the ends included.
fn some(levels: &[(f64, u64)], most: usize) -> Vec<(f64, u64)> {
    let count = levels.len().min(most);
    (0..count).map(|k| levels[k * (levels.len() - 1) / (count - 1).max(1)]).collect()
}

/// The row at the baseline of every dimension but these, and a remark that says so.
pub fn cut(dimensions: &[Dimension], free: &[&Dimension]) -> (u64, String) {
    let held: Vec<&Dimension> = dimensions
        .iter()
        .filter(|dimension| free.iter().all(|other| other.name != dimension.name))
        .collect();
    let values: Vec<String> = held
        .iter()
        .map(|dimension| format!("{} = {}", dimension.name, rounded(dimension.centre.0, 4)))
        .collect();
    (
        held.iter().map(|dimension| dimension.centre.1).sum(),
        if held.is_empty() { String::new() } else { format!(", at {}", joined(&values)) },
    )
}

/// Round levels for the bands of a map: by ratio where the values are crowded at the low end.
fn band_edges(values: &[f64]) -> Vec<f64> {
    let Summary { min, max, quantiles: [low, _, median, ..], .. } = Summary::of(values);
    let by_ratio = |digits: &[f64]| -> Vec<f64> {
        let decades = low.log10().floor() as i32..=max.log10().ceil() as i32;
        decades
            .flat_map(|decade| digits.iter().map(move |digit| digit * 10f64.powi(decade)))
            .filter(|&edge| low < edge && edge < max)
            .collect()
    };
    let ratios = (min > 0.0 && max > 5.0 * median).then(|| {
        [by_ratio(&[1.0, 2.0, 5.0]), by_ratio(&[1.0])]
            .into_iter()
            .find(|edges| (3..=10).contains(&edges.len()))
    });
    ratios.flatten().unwrap_or_else(|| {
        round_steps(min, max, 9).into_iter().filter(|&edge| min < edge && edge < max).collect()
    })
}

/// The outlines of the region where the values are at least `level`, in units of the cells. Each
/// is an outer ring followed by its holes.
pub fn outlines(values: &[f64], [columns, rows]: [usize; 2], level: f64) -> Vec<Vec<Vec<Point>>> {
    // A missing value lies far below every level, so outlines keep close to the cells that have one.
    let values: Vec<f64> =
        values.iter().map(|&value| if value.is_nan() { -1e300 } else { value }).collect();
    let contours =
        ContourBuilder::new(columns, rows, true).contours(&values, &[level]).unwrap_or_default();
    let inside = |at: f64, count: usize| (at - 0.5).clamp(0.0, (count - 1) as f64);
    let polygons = contours.iter().flat_map(|contour| contour.geometry().iter());
    polygons
        .map(|polygon| {
            [polygon.exterior()]
                .into_iter()
                .chain(polygon.interiors())
                .map(|ring| {
                    ring.coords().map(|c| (inside(c.x, columns), inside(c.y, rows))).collect()
                })
                .collect()
        })
        .collect()
}

impl Gallery<'_> {
    pub(super) fn dimensions(&self) -> Vec<Dimension> {
        let (design, model) = (&self.study.design, &self.study.model);
        let dimension = |(index, input): (usize, &crate::sampling::Input)| {
            let stride: u64 = design.inputs[index + 1..].iter().map(|input| input.points).product();
            let count = input.points.min(10 * MOST_CURVE_LEVELS as u64);
            let numbers = (0..count).map(|k| k * (input.points - 1) / (count - 1).max(1));
            let mut levels: Vec<(f64, u64)> = numbers
                .map(|level| (input.distribution.level(level, input.points), level * stride))
                .collect();
            levels.sort_by(|a, b| a.0.total_cmp(&b.0));
            let baseline = model
                .find_parameter(&input.name)
                .map_or(0.0, |index| model.parameters[index].value);
            let centre = levels
                .iter()
                .copied()
                .min_by(|a, b| (a.0 - baseline).abs().total_cmp(&(b.0 - baseline).abs()))
                .unwrap_or_default();
            Dimension { name: input.name.clone(), levels, centre }
        };
        design.inputs.iter().enumerate().map(dimension).collect()
    }

    /// A column of a table in these rows, in any order.
    pub(super) fn gather(&self, table: &str, column: &str, rows: &[u64]) -> Result<Vec<f64>> {
        let mut sorted = rows.to_vec();
        sorted.sort_unstable();
        let values = self.open(table)?.pick(column, &sorted)?;
        Ok(rows.iter().map(|&row| values[sorted.partition_point(|&other| other < row)]).collect())
    }

    fn curves(
        &mut self,
        output: &Output,
        dimensions: &[Dimension],
        along: &Dimension,
    ) -> Result<()> {
        let is_family = |other: &&Dimension| {
            other.name != along.name && (2..=FEW_LEVELS).contains(&other.levels.len())
        };
        let (family, levels, name) = (
            dimensions.iter().find(is_family),
            some(&along.levels, MOST_CURVE_LEVELS),
            &output.name.text,
        );
        let (first, remark) =
            cut(dimensions, &[along].into_iter().chain(family).collect::<Vec<_>>());
        let members = family.map_or(vec![(0.0, 0)], |family| family.levels.clone());
        let rows: Vec<u64> = members
            .iter()
            .flat_map(|member| levels.iter().map(move |level| first + member.1 + level.1))
            .collect();
        let values = self.gather("runs", name, &rows)?;
        let (min, max) = extent(&values);
        if is_constant(min, max) {
            return Ok(());
        }
        let mut chart = Chart::new(self.parameter_axis(&along.name), self.output_axis(output));
        for ((member, values), colour) in
            members.iter().zip(values.chunks(levels.len())).zip(PALETTE)
        {
            let points = || levels.iter().map(|level| level.0).zip(values.iter().copied());
            match family {
                Some(family) => chart.add_named(
                    format!("{} = {}", family.name, rounded(member.0, 4)),
                    Style::Line,
                    colour,
                    points(),
                ),
                None => chart.add(Style::Line, colour, points()),
            }
            chart.add(Style::Dots, colour, points().filter(|_| levels.len() <= FEW_LEVELS));
        }
        if output.is_r0() {
            chart.rule(false, 1.0, Some("R0 = 1"));
        }
        self.add(
            &["curve", name, &along.name],
            format!("{name} against {}{remark}.", along.name),
            chart,
        );
        Ok(())
    }

    fn map(
        &mut self,
        output: &Output,
        dimensions: &[Dimension],
        pair: [&Dimension; 2],
    ) -> Result<()> {
        let ([xs, ys], (first, remark)) = (
            pair.map(|dimension| some(&dimension.levels, MOST_MAP_LEVELS)),
            cut(dimensions, &pair),
        );
        let rows: Vec<u64> =
            ys.iter().flat_map(|y| xs.iter().map(move |x| first + x.1 + y.1)).collect();
        let (name, size) = (&output.name.text, [xs.len(), ys.len()]);
        let values = self.gather("runs", name, &rows)?;
        let (min, max) = extent(&values);
        if is_constant(min, max) {
            return Ok(());
        }
        let [x, y] = [(pair[0], &xs), (pair[1], &ys)].map(|(dimension, levels)| {
            self.parameter_axis(&dimension.name).between(levels[0].0, levels[levels.len() - 1].0)
        });
        let value_at = |levels: &[(f64, u64)], at: f64| {
            levels[at as usize].0
                + at.fract() * (levels[at.ceil() as usize].0 - levels[at as usize].0)
        };
        let place = |&(x, y): &Point| (value_at(&xs, x), value_at(&ys, y));
        let (mut chart, edges) =
            (Chart::new(x, y), [vec![min], band_edges(&values), vec![max]].concat());
        chart.legend_title = Some(self.output_axis(output).title);
        for (band, ends) in edges.windows(2).enumerate() {
            let colour = shade(band as f64 / (edges.len() - 2).max(1) as f64);
            for rings in outlines(&values, size, ends[0]) {
                // Going back to the start after each hole leaves the holes unfilled.
                chart.add(
                    Style::Area,
                    colour,
                    rings.iter().flat_map(|ring| ring.iter().chain(&rings[0][..1])).map(place),
                );
            }
            let [low, high] = [0, 1].map(|end| {
                rounded(
                    ends[end],
                    if (1..edges.len() - 1).contains(&(band + end)) {
                        12
                    } else {
                        3 + (max / (max - min)).abs().log10().max(0.0) as usize
                    },
                )
            });
            chart.legend.insert(0, (Style::Area, colour, format!("{low} to {high}")));
        }
        if let Some(r0) = self.study.outputs.iter().find(|output| output.is_r0()) {
            let on_frame =
                |a: f64, b: f64, count: usize| a == b && (a == 0.0 || a == (count - 1) as f64);
            for ring in outlines(&self.gather("runs", &r0.name.text, &rows)?, size, 1.0).concat() {
                let pieces = ring
                    .chunk_by(|a, b| !on_frame(a.0, b.0, size[0]) && !on_frame(a.1, b.1, size[1]));
                pieces.filter(|piece| piece.len() > 1).for_each(|piece| {
                    chart.add_named("R0 = 1", Style::Dashed, INK, piece.iter().map(place))
                });
            }
        }
        let blank = if values.iter().any(|value| value.is_nan()) {
            " It has no value in the white region."
        } else {
            ""
        };
        self.add(
            &["map", name, &pair[0].name, &pair[1].name],
            format!("{name} over {} and {}{remark}.{blank}", pair[0].name, pair[1].name),
            chart,
        );
        Ok(())
    }

    pub(super) fn grids(&mut self) -> Result<()> {
        let dimensions = self.dimensions();
        let with_levels = |fewest: usize| {
            dimensions
                .iter()
                .filter(|dimension| dimension.levels.len() >= fewest)
                .take(MOST_CUTS + 1)
                .collect::<Vec<_>>()
        };
        let axes = [with_levels(FEW_LEVELS + 1), with_levels(3), with_levels(2)]
            .into_iter()
            .find(|axes| !axes.is_empty())
            .unwrap_or_default();
        let mapped =
            with_levels(if with_levels(FEW_LEVELS + 1).len() >= 2 { FEW_LEVELS + 1 } else { 4 });
        for output in self.outputs(false) {
            mapped
                .iter()
                .skip(1)
                .try_for_each(|other| self.map(output, &dimensions, [mapped[0], other]))?;
            axes.iter().try_for_each(|along| self.curves(output, &dimensions, along))?;
        }
        Ok(())
    }
}
