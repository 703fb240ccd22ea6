//! Bifurcation diagrams.

use super::Gallery;
use crate::error::Result;
use crate::report::chart::{Axis, Chart, GREY, INK, PALETTE, Style};
use crate::sensitivity::{extent, is_constant};
use crate::store::Table;

const MOST_STATES: usize = 4;

/// `across` and `up` name columns that both tables have.
fn diagram(branches: &Table, special: &Table, [across, up]: [&str; 2], x: Axis) -> Option<Chart> {
    let (number, stable) = (branches.numbers("branch")?, branches.numbers("stable")?);
    let (xs, ys, growth) =
        (branches.numbers(across)?, branches.numbers(up)?, branches.numbers("growth_rate")?);
    let mut chart = Chart::new(x, Axis::new(format!("{up} at equilibrium")));
    // A stretch is stable if either end is, since one end may be the bifurcation itself.
    let kind = |row: usize| match (stable[row - 1] + stable[row], growth[row - 1] + growth[row]) {
        _ if number[row] != number[row - 1] => None,
        (ends, _) if ends.is_nan() => Some(("undecided", Style::Thin, GREY)),
        (2.0, _) | (1.0, ..0.0) => Some(("stable", Style::Line, PALETTE[0])),
        _ => Some(("unstable", Style::Dashed, PALETTE[1])),
    };
    let rows: Vec<usize> = (1..branches.rows()).collect();
    for stretch in rows.chunk_by(|&a, &b| kind(a) == kind(b)) {
        if let Some((name, style, colour)) = kind(stretch[0]) {
            chart.add_named(
                name,
                style,
                colour,
                (stretch[0] - 1..=stretch[stretch.len() - 1]).map(|row| (xs[row], ys[row])),
            );
        }
    }
    let (xs, ys) = (special.numbers(across)?, special.numbers(up)?);
    for (row, kind) in special.text("kind")?.into_iter().enumerate() {
        // Branches cross at the two kinds that are drawn as dots.
        let (name, style, colour) = match kind? {
            "fold" => ("fold", Style::Triangles, INK),
            "hopf" => ("Hopf", Style::Squares, INK),
            "pitchfork" => ("pitchfork", Style::Dots, PALETTE[2]),
            other => (other, Style::Dots, INK),
        };
        chart.add_named(name, style, colour, [(xs[row], ys[row])]);
    }
    Some(chart)
}

impl Gallery<'_> {
    pub(super) fn branches(&mut self) -> Result<()> {
        let tables = self
            .results
            .optional_table("branch")?
            .zip(self.results.optional_table("bifurcations")?);
        let (Some((branches, special)), Some(analysis), model) =
            (tables, &self.study.analyses.bifurcation, &self.study.model)
        else {
            return Ok(());
        };
        let infected = model.infection.as_ref().map_or(&[][..], |infection| &infection.infected);
        let order = infected
            .iter()
            .copied()
            .chain((0..model.states.len()).filter(|state| !infected.contains(state)));
        let r0_moves = branches
            .numbers("R0")
            .map(|r0| extent(&r0))
            .is_some_and(|(min, max)| !is_constant(min, max));
        let parameter = model.parameters[analysis.parameter].name.as_str();
        for state in order.take(MOST_STATES) {
            let name = model.states[state].name.as_str();
            let against_r0 = (r0_moves && (infected.contains(&state) || infected.is_empty()))
                .then(|| ("R0", "R0", Axis::new("R0")));
            for (column, along, axis) in
                [("value", parameter, self.parameter_axis(parameter).logarithmic(false))]
                    .into_iter()
                    .chain(against_r0)
            {
                if let Some(chart) = diagram(&branches, &special, [column, name], axis) {
                    let cause = if column == "R0" {
                        format!(", as {parameter} changes")
                    } else {
                        String::new()
                    };
                    self.hang(
                        &["bifurcation", name, along],
                        format!("The equilibria of {name} against {along}{cause}."),
                        chart,
                    );
                }
            }
        }
        Ok(())
    }
}
