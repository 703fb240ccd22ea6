//! Tells the few steps that may hold a new peak or trough from all the others.

use super::Extreme;
use crate::expr::{Graph, Id, Layout};
use crate::integrate::slots::{Components, step_size};

/// A bound on the height within the step, and a number that is positive if the slope may change its sign.
pub fn turn(
    graph: &mut Graph,
    layout: &mut Layout,
    components: Components,
    Extreme { component, sign, .. }: Extreme,
) -> [Id; 2] {
    let (terms, per_unit) = components.held(graph, layout, component);
    let step = step_size(graph);
    let exact_reach = graph.mul(step, per_unit);
    let reach = graph.convert(exact_reach, components.precision);
    let lever = graph.mul(exact_reach, per_unit);
    // Horner's rule for the slope, with only what lowers it, or only what raises it.
    let [least, most] = [Graph::smaller, Graph::larger].map(|keep| {
        let mut tail = Id::ZERO;
        for (order, &term) in terms.iter().enumerate().skip(2).rev() {
            let own = graph.scale(sign * order as f64, term);
            let sum = graph.dot(own, [(tail, reach)]);
            tail = keep(graph, sum, Id::ZERO);
        }
        let (first, tail) = (graph.scale(sign, terms[1]), graph.widen(tail));
        graph.dot(first, [(tail, lever)])
    });
    let (start, fall) = (graph.scale(sign, terms[0]), graph.neg(least));
    [graph.dot(start, [(most, step)]), graph.smaller(fall, most)]
}
