//! One chart as data, and its drawing as SVG by `plotters`.

mod axis;

pub use axis::{Axis, MOST_CATEGORIES, round_steps};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::text::{escaped, printable};
use crate::store::marker;

pub type Colour = RGBColor;
pub type Point = (f64, f64);

/// Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
pub const PALETTE: [Colour; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
];
pub const INK: Colour = RGBColor(30, 30, 30);
pub const GREY: Colour = RGBColor(150, 150, 150);

/// `plotters` rounds to whole units, so charts are drawn this much larger and scaled back.
const ZOOM: f64 = 8.0;
const FONT: &str = "Helvetica, Arial, sans-serif";
const FONT_SIZE: f64 = 12.0;
const PLOT_WIDTH: f64 = 340.0;
const PLOT_HEIGHT: f64 = 240.0;
const LINE_HEIGHT: f64 = 18.0;
const LABEL_HEIGHT: f64 = 14.0;
/// The widest entry of a legend, which holds the values of three inputs.
const LEGEND_ROOM: f64 = 360.0;

/// A colour mixed with white; `strength` 1 leaves it as it is.
pub fn tint(RGBColor(r, g, b): Colour, strength: f64) -> Colour {
    let mix = |channel: u8| (255.0 - strength * f64::from(255 - channel)).round() as u8;
    RGBColor(mix(r), mix(g), mix(b))
}

/// From pale yellow through green to deep blue, darkening steadily.
pub fn shade(share: f64) -> Colour {
    let stops =
        [[250.0, 245.0, 190.0], [160.0, 215.0, 170.0], [70.0, 170.0, 190.0], [40.0, 95.0, 165.0]];
    let (place, low) = (3.0 * share, ((3.0 * share) as usize).min(2));
    let [r, g, b] = std::array::from_fn(|k| {
        (stops[low][k] + (place - low as f64) * (stops[low + 1][k] - stops[low][k])) as u8
    });
    RGBColor(r, g, b)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Line,
    Thin,
    Dashed,
    Area,
    /// A translucent area, for several that overlap.
    Band,
    /// Small and translucent, for many points.
    Cloud,
    Dots,
    Squares,
    Triangles,
}

/// NaN breaks a line.
pub struct Mark {
    pub style: Style,
    pub colour: Colour,
    pub points: Vec<Point>,
}

pub struct Chart {
    pub x: Axis,
    pub y: Axis,
    pub marks: Vec<Mark>,
    /// Text within the plot, by its centre. It may have several lines.
    pub labels: Vec<(Point, String)>,
    /// Whether the frame has all four sides.
    pub is_boxed: bool,
    pub legend_title: Option<String>,
    pub legend: Vec<(Style, Colour, String)>,
}

/// No font is at hand to measure, so this errs on the wide side.
fn text_width(text: &str) -> f64 {
    let width = |c: char| match c {
        'i' | 'l' | 'j' | 't' | 'f' | 'r' | '.' | ',' | ' ' | '(' | ')' | '-' | '/' | '\'' => 0.38,
        'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' | '\u{2e80}'.. => 1.0,
        _ if c.is_uppercase() => 0.75,
        _ => 0.6,
    };
    FONT_SIZE * text.chars().map(width).sum::<f64>()
}

/// The width and the height of a label, as shares of the plot's.
pub fn label_size(text: &str) -> [f64; 2] {
    let width = text.lines().map(text_width).fold(0.0, f64::max);
    [width / PLOT_WIDTH, LABEL_HEIGHT * text.lines().count() as f64 / PLOT_HEIGHT]
}

/// The text on one line, cut to about this width.
fn fitted(text: &str, room: f64) -> String {
    let text = printable(text).replace('\n', " ");
    let fits = |&end: &usize| text_width(&text[..end]) <= room - FONT_SIZE;
    match text.char_indices().map(|(start, _)| start).take_while(fits).last() {
        Some(end) if text_width(&text) > room => format!("{}…", &text[..end]),
        _ => text,
    }
}

fn units(points: f64) -> i32 {
    (points * ZOOM).round() as i32
}

type Canvas<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// The pieces of a line that are inked when it is dashed.
fn dashes(line: &[(i32, i32)]) -> Vec<Vec<(i32, i32)>> {
    let (mut pieces, mut travelled, length) = (vec![line[..1].to_vec()], 0.0, 4.5 * ZOOM);
    for pair in line.windows(2) {
        let (dx, dy) = (f64::from(pair[1].0 - pair[0].0), f64::from(pair[1].1 - pair[0].1));
        let distance = dx.hypot(dy);
        while pieces.len() as f64 * length < travelled + distance {
            let share = (pieces.len() as f64 * length - travelled) / distance;
            let cut = (pair[0].0 + (share * dx) as i32, pair[0].1 + (share * dy) as i32);
            pieces.last_mut().into_iter().for_each(|piece| piece.push(cut));
            pieces.push(vec![cut]);
        }
        pieces.last_mut().into_iter().for_each(|piece| piece.push(pair[1]));
        travelled += distance;
    }
    pieces.into_iter().step_by(2).collect()
}

fn draw_mark(canvas: &Canvas<'_>, style: Style, colour: Colour, points: Vec<(i32, i32)>) -> Drawn {
    let (stroke, size) = (|width: f64| colour.stroke_width(units(width) as u32), units(3.6));
    match style {
        _ if points.is_empty() => {}
        Style::Line | Style::Thin => canvas.draw(&PathElement::new(
            points,
            stroke(if style == Style::Line { 1.7 } else { 0.9 }),
        ))?,
        Style::Dashed => dashes(&points)
            .into_iter()
            .try_for_each(|dash| canvas.draw(&PathElement::new(dash, stroke(1.5))))?,
        Style::Area => canvas.draw(&Polygon::new(points, colour.filled()))?,
        Style::Band => canvas.draw(&Polygon::new(points, colour.mix(0.18).filled()))?,
        Style::Cloud => points.into_iter().try_for_each(|at| {
            canvas.draw(&Circle::new(at, units(1.6), colour.mix(0.5).filled()))
        })?,
        Style::Dots => points
            .into_iter()
            .try_for_each(|at| canvas.draw(&Circle::new(at, size, colour.filled())))?,
        Style::Squares => points.into_iter().try_for_each(|(x, y)| {
            canvas.draw(&Rectangle::new(
                [(x - size, y - size), (x + size, y + size)],
                colour.filled(),
            ))
        })?,
        Style::Triangles => points.into_iter().try_for_each(|at| {
            canvas.draw(&TriangleMarker::new(at, units(5.0), colour.filled()))
        })?,
    }
    Ok(())
}

fn font(horizontal: HPos, upright: bool) -> TextStyle<'static> {
    // The SVG back end shrinks text by this factor.
    let font = (FONT, 1.24 * FONT_SIZE * ZOOM).into_font();
    if upright { font } else { font.transform(FontTransform::Rotate270) }
        .color(&INK)
        .pos(Pos::new(horizontal, VPos::Center))
}

impl Chart {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self {
            x,
            y,
            marks: Vec::new(),
            labels: Vec::new(),
            is_boxed: false,
            legend_title: None,
            legend: Vec::new(),
        }
    }

    pub fn add(&mut self, style: Style, colour: Colour, points: impl IntoIterator<Item = Point>) {
        self.marks.push(Mark { style, colour, points: points.into_iter().collect() });
    }

    pub fn add_named(
        &mut self,
        name: impl Into<String>,
        style: Style,
        colour: Colour,
        points: impl IntoIterator<Item = Point>,
    ) {
        self.add(style, colour, points);
        let entry = (style, colour, name.into());
        if !self.legend.contains(&entry) {
            self.legend.push(entry);
        }
    }

    /// A line across the whole chart, if the value is in view.
    pub fn rule(&mut self, vertical: bool, value: f64, name: Option<&str>) {
        self.fit();
        let (along, across) = if vertical { (&self.y, &self.x) } else { (&self.x, &self.y) };
        let points =
            [along.low, along.high].map(|end| if vertical { (value, end) } else { (end, value) });
        match name {
            _ if !(across.low..=across.high).contains(&value) => {}
            Some(name) => self.add_named(name, Style::Dashed, INK, points),
            None => self.add(Style::Thin, INK, points),
        }
    }

    fn fit(&mut self) {
        let points = || {
            self.marks
                .iter()
                .flat_map(|mark| &mark.points)
                .filter(|(x, y)| x.is_finite() && y.is_finite())
        };
        self.x.fit(points().map(|point| point.0));
        self.y.fit(points().map(|point| point.1));
    }

    /// `None` if there is nothing to show.
    pub fn svg(mut self, file_name: &str, title: &str) -> Option<String> {
        self.marks
            .iter()
            .flat_map(|mark| &mark.points)
            .find(|(x, y)| x.is_finite() && y.is_finite())?;
        self.fit();
        let legend_lines = self.legend.len() + usize::from(self.legend_title.is_some());
        let row_height = 20.0 + 12.0 * self.y.extra_marks as f64;
        let height = self
            .y
            .category_count()
            .map_or(PLOT_HEIGHT, |count| (row_height * count.min(MOST_CATEGORIES) as f64).max(60.0))
            .max(LINE_HEIGHT * legend_lines as f64);
        let (x_ticks, y_ticks) = (
            self.x.ticks(PLOT_WIDTH, |label| text_width(label) + 16.0),
            self.y.ticks(height, |_| 30.0),
        );
        let widest = |texts: &mut dyn Iterator<Item = &String>, room| {
            texts.map(|text| text_width(&fitted(text, room))).fold(0.0, f64::max)
        };
        let left = widest(&mut y_ticks.iter().map(|tick| &tick.1), 150.0)
            + if self.y.title.is_empty() { 18.0 } else { 38.0 };
        let legend = (widest(&mut self.legend.iter().map(|entry| &entry.2), LEGEND_ROOM) + 46.0)
            .max(widest(&mut self.legend_title.iter(), LEGEND_ROOM) + 20.0);
        let overhang = 0.5 * widest(&mut x_ticks.iter().map(|tick| &tick.1), 150.0) + 6.0;
        let size = (
            left + PLOT_WIDTH + if legend_lines == 0 { overhang } else { legend.max(overhang) },
            height + 58.0,
        );
        let mut body = String::new();
        {
            let canvas =
                SVGBackend::with_string(&mut body, (units(size.0) as u32, units(size.1) as u32))
                    .into_drawing_area();
            self.draw(&canvas, (left, 12.0), height, [&x_ticks, &y_ticks]).ok()?;
            canvas.present().ok()?;
        }
        let (width, height, view) = (size.0.ceil(), size.1.ceil(), (units(size.0), units(size.1)));
        Some(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {} {}\" role=\"img\" stroke-linejoin=\"round\">\n<!-- {} -->\n<title>{}</title>{}",
            view.0,
            view.1,
            marker(file_name),
            escaped(title),
            &body[body.find('>')? + 1..],
        ))
    }

    fn draw(
        &self,
        canvas: &Canvas<'_>,
        (left, top): Point,
        height: f64,
        [x_ticks, y_ticks]: [&[(f64, String)]; 2],
    ) -> Drawn {
        let (right, bottom) = (left + PLOT_WIDTH, top + height);
        let (across, up) = (
            |x: f64| left + PLOT_WIDTH * self.x.share(x),
            |y: f64| bottom - height * self.y.share(y),
        );
        let at = |x: f64, y: f64| (units(x), units(y));
        canvas.fill(&WHITE)?;
        for (value, label) in x_ticks {
            draw_mark(
                canvas,
                Style::Thin,
                tint(GREY, 0.2),
                vec![at(across(*value), top), at(across(*value), bottom)],
            )?;
            draw_mark(
                canvas,
                Style::Thin,
                INK,
                vec![at(across(*value), bottom), at(across(*value), bottom + 4.0)],
            )?;
            canvas.draw_text(
                label,
                &font(HPos::Center, true),
                at(across(*value), bottom + 14.0),
            )?;
        }
        for (value, label) in y_ticks {
            let reach = if self.y.category_count().is_some() { left } else { right };
            draw_mark(
                canvas,
                Style::Thin,
                tint(GREY, 0.2),
                vec![at(left, up(*value)), at(reach, up(*value))],
            )?;
            draw_mark(
                canvas,
                Style::Thin,
                INK,
                vec![at(left - 4.0, up(*value)), at(left, up(*value))],
            )?;
            canvas.draw_text(
                &fitted(label, 150.0),
                &font(HPos::Right, true),
                at(left - 7.0, up(*value)),
            )?;
        }
        for mark in &self.marks {
            for piece in mark.points.split(|&(x, y)| !(across(x) + up(y)).is_finite()) {
                let mut points: Vec<(i32, i32)> =
                    piece.iter().map(|&(x, y)| at(across(x), up(y))).collect();
                points.dedup();
                let lone = points.len() == 1 && mark.style == Style::Line;
                draw_mark(
                    canvas,
                    if lone { Style::Dots } else { mark.style },
                    mark.colour,
                    points,
                )?;
            }
        }
        for ((x, y), text) in &self.labels {
            let first = up(*y) - 0.5 * LABEL_HEIGHT * (text.lines().count() as f64 - 1.0);
            for (line, y) in text.lines().zip((0..).map(|k| first + LABEL_HEIGHT * f64::from(k))) {
                canvas.draw_text(&printable(line), &font(HPos::Center, true), at(across(*x), y))?;
            }
        }
        let mut frame = vec![at(left, top), at(left, bottom), at(right, bottom)];
        frame.extend([at(right, top), at(left, top)].into_iter().filter(|_| self.is_boxed));
        draw_mark(canvas, Style::Thin, INK, frame)?;
        canvas.draw_text(
            &self.x.title_within(PLOT_WIDTH),
            &font(HPos::Center, true),
            at(0.5 * (left + right), bottom + 34.0),
        )?;
        canvas.draw_text(
            &self.y.title_within(height + 20.0),
            &font(HPos::Center, false),
            at(12.0, 0.5 * (top + bottom)),
        )?;

        let mut lines = (0..).map(|line| top + 8.0 + LINE_HEIGHT * f64::from(line));
        for (title, y) in self.legend_title.iter().zip(&mut lines) {
            canvas.draw_text(
                &fitted(title, LEGEND_ROOM),
                &font(HPos::Left, true),
                at(right + 14.0, y),
            )?;
        }
        for ((style, colour, name), y) in self.legend.iter().zip(lines) {
            let (start, end) = (right + 14.0, right + 36.0);
            let sample = match style {
                Style::Line | Style::Thin | Style::Dashed => vec![at(start, y), at(end + 0.5, y)],
                Style::Area | Style::Band => {
                    vec![at(start, y - 6.0), at(end, y - 6.0), at(end, y + 6.0), at(start, y + 6.0)]
                }
                Style::Cloud | Style::Dots | Style::Squares | Style::Triangles => {
                    vec![at(0.5 * (start + end), y)]
                }
            };
            draw_mark(
                canvas,
                if *style == Style::Cloud { Style::Dots } else { *style },
                *colour,
                sample,
            )?;
            canvas.draw_text(
                &fitted(name, LEGEND_ROOM),
                &font(HPos::Left, true),
                at(end + 6.0, y),
            )?;
        }
        Ok(())
    }
}
