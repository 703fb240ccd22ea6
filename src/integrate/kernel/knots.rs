//! Compiles where the switches of data series change: at knots, which need not be evenly spaced.

use super::planner::Planner;
use crate::expr::{Graph, Id, Leaf, Lookup, Unary, Uses};
use crate::integrate::system::System;

/// The knots of a series whose argument is affine in time. Their times are known ahead, so steps land
/// on them, and none is searched for.
pub struct Timetable {
    pub switch: usize,
    /// The slots of the time of the next knot, and of the mode beyond it.
    pub next: usize,
    pub beyond: usize,
    /// Whether no switch, condition, delay or derivative feels a knot, so that the mode can change without more ado.
    pub quiet: bool,
    /// The switches on time alone whose levels read the series.
    pub readers: Vec<usize>,
}

#[derive(Default)]
pub struct PlannedKnots {
    /// For each switch of any other series: the first of two slots with the edges of its segment.
    pub edges: Vec<Option<usize>>,
    pub timetables: Vec<Timetable>,
    /// What goes into those slots, whenever a mode has changed.
    pub values: Vec<(Id, usize)>,
}

impl PlannedKnots {
    /// `plan` must know all that is evaluated at a discontinuity.
    pub fn new(graph: &mut Graph, system: &System, components: &[Id], plan: &mut Planner) -> Self {
        let mut planned = Self { edges: vec![None; system.switches.len()], ..Self::default() };
        for (number, switch) in system.switches.iter().enumerate() {
            let Some(series) = switch.series else { continue };
            let (edge, first) = (Unary::Lookup(series, Lookup::Edge), plan.layout.reserve(2));
            let (mode, above) = (switch.mode, graph.add(switch.mode, Id::ONE));
            let of_states = |graph: &Graph, level| graph.uses(level, Uses::STATE | Uses::DELAYED);
            let values = if of_states(graph, switch.level) || !graph.is_affine(switch.level) {
                planned.edges[number] = Some(first);
                [mode, above].map(|segment| graph.unary(edge, segment))
            } else {
                let reads_it = |root: Id| {
                    graph.walk(&[root], |id| graph.uses(id, Uses::DISCRETE)).contains(&mode)
                };
                let is_reader = |&other: &usize| {
                    let level = system.switches[other].level;
                    !of_states(graph, level) && reads_it(level)
                };
                // A watched expression has a polynomial in each step, and misses nothing unless it jumps.
                let feels_it =
                    |id| reads_it(id) && (graph.has_steps(series) || !components.contains(&id));
                planned.timetables.push(Timetable {
                    switch: number,
                    next: first,
                    beyond: first + 1,
                    quiet: plan.lags.is_empty()
                        && system.variation.shifts.is_empty()
                        && !plan.present.iter().any(|&(id, _)| feels_it(id)),
                    readers: (0..system.switches.len()).filter(is_reader).collect(),
                });
                next_knot(graph, edge, switch.level, mode)
            };
            planned.values.extend(values.into_iter().zip(first..));
        }
        planned
    }
}

/// When `level` leaves the segment numbered `mode`, and the segment that it enters.
fn next_knot(graph: &mut Graph, edge: Unary, level: Id, mode: Id) -> [Id; 2] {
    let speed = graph.partial(level, Id::TIME);
    let offset = graph.substitute(&[level], |_, leaf| (leaf == Leaf::Time).then_some(Id::ZERO))[0];
    let (rising, above, below) =
        (graph.less(Id::ZERO, speed), graph.add(mode, Id::ONE), graph.sub(mode, Id::ONE));
    let upper = graph.select(rising, above, mode);
    let knot = graph.unary(edge, upper);
    let (way, never) = (graph.sub(knot, offset), graph.constant(f64::INFINITY));
    let time = graph.div(way, speed);
    [graph.select(speed, time, never), graph.select(rising, above, below)]
}
