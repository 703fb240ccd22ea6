//! Paints the regions of a diagram, and writes each one's name where it has the most room.

use plotters::style::RGBColor;

use super::grids::outlines;
use crate::analysis::view::Regions;
use crate::report::chart::{Chart, Colour, Point, Style, label_size};

/// Pale enough for text and curves. The first five stay apart in shades of grey too.
const TONES: [Colour; 11] = [
    RGBColor(246, 246, 246),
    RGBColor(228, 244, 232),
    RGBColor(253, 227, 178),
    RGBColor(205, 178, 216),
    RGBColor(176, 212, 238),
    RGBColor(200, 232, 210),
    RGBColor(245, 196, 186),
    RGBColor(250, 245, 190),
    RGBColor(205, 205, 225),
    RGBColor(214, 200, 178),
    RGBColor(215, 215, 215),
];
/// A name is tried at every so many cells, and needs so many cells of room around it.
const STRIDE: usize = 4;
const LEAST_ROOM: usize = 4;

/// Counts the cells that are not free in any rectangle, from their running sums.
struct Obstacles {
    size: [usize; 2],
    sums: Vec<u32>,
}

impl Obstacles {
    fn new([columns, rows]: [usize; 2], is_free: impl Fn(usize) -> bool) -> Self {
        let mut sums = vec![0; (columns + 1) * (rows + 1)];
        for row in 0..rows {
            let mut in_row = 0;
            for column in 0..columns {
                in_row += u32::from(!is_free(row * columns + column));
                let below = row * (columns + 1) + column + 1;
                sums[below + columns + 1] = sums[below] + in_row;
            }
        }
        Self { size: [columns, rows], sums }
    }

    /// Whether all cells are free that lie within this reach of a centre.
    fn is_free(&self, centre: [usize; 2], reach: [usize; 2]) -> bool {
        if (0..2).any(|k| centre[k] < reach[k] || centre[k] + reach[k] > self.size[k]) {
            return false;
        }
        let [[left, right], [bottom, top]] =
            [0, 1].map(|k| [centre[k] - reach[k], centre[k] + reach[k]]);
        let sum = |column: usize, row: usize| self.sums[row * (self.size[0] + 1) + column];
        sum(right, top) + sum(left, bottom) == sum(left, top) + sum(right, bottom)
    }

    /// The middle one of the centres at which a box has the most room around it, if it fits anywhere.
    fn roomiest(&self, reach: [usize; 2]) -> Option<[usize; 2]> {
        let [columns, rows] = self.size.map(|count| (0..count).step_by(STRIDE));
        let mut centres: Vec<[usize; 2]> =
            rows.flat_map(|row| columns.clone().map(move |column| [column, row])).collect();
        let mut best = None;
        for room in (LEAST_ROOM..).step_by(STRIDE) {
            centres.retain(|&centre| self.is_free(centre, reach.map(|own| own + room)));
            let Some(middle) = centres.get(centres.len() / 2) else { break };
            let same_row: Vec<_> = centres.iter().filter(|centre| centre[1] == middle[1]).collect();
            best = Some(*same_row[same_row.len() / 2]);
        }
        best
    }
}

/// A ring without the points that lie straight between their neighbours.
fn corners(ring: &[Point]) -> impl Iterator<Item = Point> {
    let turns = |three: &&[Point]| {
        let [a, b, c] = [three[0], three[1], three[2]];
        (b.0 - a.0) * (c.1 - b.1) != (b.1 - a.1) * (c.0 - b.0) || a == b || b == c
    };
    let ends = [ring.first(), ring.last()].map(Option::<&Point>::copied);
    ends[0].into_iter().chain(ring.windows(3).filter(turns).map(|three| three[1])).chain(ends[1])
}

/// The axes of the chart must have their ends.
pub fn paint(chart: &mut Chart, Regions { regions, size, cells, is_crossed }: &Regions) {
    let (x, y) = (chart.x.clone(), chart.y.clone());
    let place = |(column, row): Point| {
        (x.value(column / (size[0] - 1) as f64), y.value(row / (size[1] - 1) as f64))
    };
    chart.is_boxed = true;
    for (number, region) in regions.iter().enumerate() {
        let colour =
            TONES[if region.tone < TONES.len() { region.tone } else { 5 + region.tone % 6 }];
        let mask: Vec<f64> = cells.iter().map(|&cell| f64::from(cell == Some(number))).collect();
        if !mask.contains(&1.0) {
            continue;
        }
        for rings in outlines(&mask, *size, 0.5) {
            // Going back to the start after each hole leaves the holes unfilled.
            let points = rings.iter().flat_map(|ring| corners(ring).chain([rings[0][0]]));
            chart.add(Style::Area, colour, points.map(place));
        }
        let obstacles = Obstacles::new(*size, |cell| mask[cell] == 1.0 && !is_crossed[cell]);
        let fitting = wrapped(&region.name).into_iter().find_map(|text| {
            let reach = [0, 1].map(|k| (0.5 * label_size(&text)[k] * size[k] as f64) as usize);
            Some((obstacles.roomiest(reach)?, text))
        });
        match fitting {
            Some(([column, row], text)) => {
                chart.labels.push((place((column as f64, row as f64)), text))
            }
            None => chart.legend.push((Style::Area, colour, region.name.clone())),
        }
    }
}

/// A name on one line, and on two if it has a space.
fn wrapped(name: &str) -> Vec<String> {
    let gaps = name.match_indices(' ').map(|(at, _)| at);
    let middle = gaps.min_by_key(|at| at.abs_diff(name.len() / 2));
    let broken = middle.map(|at| format!("{}\n{}", &name[..at], &name[at + 1..]));
    [name.to_owned()].into_iter().chain(broken).collect()
}
