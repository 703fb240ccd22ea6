//! Draws the diagrams that analyses of equilibria describe.

use super::Gallery;
use crate::analysis::view::{Diagram, Scale, Stroke};
use crate::error::Result;
use crate::report::chart::{Axis, Chart, Colour, GREY, INK, PALETTE, Style};

fn style(stroke: Stroke) -> (Style, Colour) {
    match stroke {
        Stroke::Solid => (Style::Line, PALETTE[0]),
        Stroke::Dashed => (Style::Dashed, PALETTE[1]),
        Stroke::Faint => (Style::Thin, GREY),
        Stroke::Plain => (Style::Line, INK),
        Stroke::PlainDashed => (Style::Dashed, INK),
        Stroke::Green => (Style::Line, PALETTE[2]),
        Stroke::Purple => (Style::Line, PALETTE[3]),
        Stroke::Orange => (Style::Line, PALETTE[4]),
        Stroke::Dots => (Style::Dots, INK),
        Stroke::ColouredDots => (Style::Dots, PALETTE[2]),
        Stroke::Squares => (Style::Squares, INK),
        Stroke::Triangles => (Style::Triangles, INK),
    }
}

impl Gallery<'_> {
    fn diagram(&mut self, Diagram { name, caption, across, up, traces, regions }: Diagram) {
        let axis = |scale| match scale {
            Scale::Parameter(name) => self.parameter_axis(&name).logarithmic(false),
            Scale::Range { name, ends: [low, high], is_logarithmic } => {
                self.parameter_axis(&name).logarithmic(is_logarithmic).between(low, high)
            }
            Scale::Titled(title) => Axis::new(title),
        };
        let mut chart = Chart::new(axis(across), axis(up));
        regions.iter().for_each(|regions| super::regions::paint(&mut chart, regions));
        for trace in traces {
            let (style, colour) = style(trace.stroke);
            chart.add_named(trace.legend, style, colour, trace.points);
        }
        self.add(&name.iter().map(String::as_str).collect::<Vec<_>>(), caption, chart);
    }

    pub(super) fn diagrams(&mut self) -> Result<()> {
        for (view, tables) in self.results.equilibria()? {
            (view.diagrams)(self.study, &tables).into_iter().for_each(|each| self.diagram(each));
        }
        Ok(())
    }
}
