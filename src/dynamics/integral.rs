//! The integral over time of an expression of `t` and parameters, as a search with exact derivatives.

use super::numeric::integral;
use super::searches::{Chain, Find, Finder, Rule, Searches};
use crate::expr::{Binary, Graph, Id, Layout, Leaf, Node, Tape, Uses};
use crate::status::Status;

/// The error of an integrand's value, as a share of its terms.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The arguments are the two ends, then the parts of the integrand that do not depend on time. The
/// memory holds the time, the integrand, the size of its terms and those parts.
struct Quadrature(Tape);

impl Finder for Quadrature {
    fn prepare(&self) -> Find<'_> {
        let mut memory = vec![0.0; self.0.slots()];
        Box::new(move |arguments, result| {
            let (low, high, parts) = (arguments[0], arguments[1], &arguments[2..]);
            if low > high {
                return Status::InvalidParameter;
            }
            memory[3..][..parts.len()].copy_from_slice(parts);
            let mut at = |time: f64| {
                memory[0] = time;
                self.0.run_scalar(&mut memory);
                [memory[1], memory[2]]
            };
            let noise = ROUNDING * at(low)[1].max(at(high)[1]);
            integral(|time| at(time)[0], low, high, noise).map_or(Status::Undecided, |value| {
                result[0] = value;
                Status::Ok
            })
        })
    }
}

fn at_time(graph: &mut Graph, value: Id, time: Id) -> Id {
    graph.substitute(&[value], |_, leaf| (leaf == Leaf::Time).then_some(time))[0]
}

impl Searches {
    pub(super) fn integral(&mut self, graph: &mut Graph, integrand: Id, ends: [Id; 2]) -> Id {
        if !graph.uses(integrand, Uses::TIME) {
            let length = graph.sub(ends[1], ends[0]);
            return graph.mul(length, integrand);
        }
        let outputs = [integrand, graph.sizes(&[integrand])[0]];
        let parts = graph.steady_parts(&outputs);
        let mut layout = Layout::of(&[Id::TIME]);
        let first = layout.reserve(outputs.len());
        layout.hold(&parts);
        let finder = Quadrature(Tape::compile_to(graph, &layout, &outputs, first));
        let arguments = ([&ends[..], &parts].concat(), Id::ONE);
        self.add(graph, (finder, 1), arguments, |_, _| Rule::Integral { integrand, ends })[0]
    }
}

impl dyn Chain + '_ {
    /// Leibniz's rule: the integrand changes, and the ends and the jumps between them move.
    pub(super) fn integral_rate(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        integrand: Id,
        ends: [Id; 2],
    ) -> Id {
        let rates = self.derive(graph, direction, &[integrand, ends[0], ends[1]], &[]);
        let within = self.searches().integral(graph, rates[0], ends);
        let [first, last] = ends.map(|end| at_time(graph, integrand, end));
        let lost = graph.neg(first);
        let mut rate = graph.dot(within, [(lost, rates[1]), (last, rates[2])]);
        for id in graph.walk(&[integrand], |id| graph.uses(id, Uses::TIME)) {
            if graph.node(id).is_step() && graph.uses(id, Uses::TIME) {
                let moved = self.jump_rate(graph, direction, integrand, graph.node(id), ends);
                rate = graph.add(rate, moved);
            }
        }
        rate
    }

    /// What the integral gains as one switch moves; NaN unless it stands still or is linear in time.
    fn jump_rate(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        integrand: Id,
        switch: Node,
        [low, high]: [Id; 2],
    ) -> Id {
        let operands: Vec<Id> = switch.operands().collect();
        if self.derive(graph, direction, &operands, &[]).iter().all(|&rate| rate == Id::ZERO) {
            return Id::ZERO;
        }
        let Node::Binary(Binary::Less | Binary::LessEqual, a, b) = switch else { return Id::NAN };
        let margin = graph.sub(b, a);
        if !graph.is_affine(margin) {
            return Id::NAN;
        }
        let (offset, slope) = (at_time(graph, margin, Id::ZERO), graph.partial(margin, Id::TIME));
        let (back, speed) = (graph.div(offset, slope), graph.abs(slope));
        let time = graph.neg(back);
        let [holding, failing] = [Id::ONE, Id::ZERO].map(|truth| {
            graph.rewrite(&[integrand], &mut |_, node| (node == switch).then_some(truth))[0]
        });
        // The stretch on which the condition holds lengthens as the margin grows.
        let (jump, growth) =
            (graph.sub(holding, failing), self.derive(graph, direction, &[margin], &[])[0]);
        let lengthening = graph.div(growth, speed);
        let gain = graph.mul(jump, lengthening);
        let (after, before) = (graph.less(low, time), graph.less(time, high));
        let (inside, gain) = (graph.and(after, before), at_time(graph, gain, time));
        graph.select(inside, gain, Id::ZERO)
    }
}
