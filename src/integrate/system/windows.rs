//! Windows of time, for extremes and integrals over a part of the run.
//!
//! What is wanted within a window is watched or integrated as 0 outside it. So it need have no value
//! there, and an integral is not the difference of two large ones.

use super::domain::Usage;
use super::{System, Update};
use crate::expr::{Binary, Graph, Id};

#[derive(Clone, Debug)]
pub struct Window {
    pub ends: [Id; 2],
    /// A discrete leaf, which the driver sets to 1 between the ends.
    pub is_open: Id,
    /// The jumps in the sensitivities of its integrals: just after it opens, and just before it closes.
    pub jumps: [Update; 2],
}

impl System {
    /// The place of the window with these ends.
    pub(in crate::integrate) fn window(&self, ends: [Id; 2]) -> Option<usize> {
        self.windows.iter().position(|window| window.ends == ends)
    }

    /// The form in which a user's expression is followed through a window, or else through the run.
    pub(super) fn prepare_within(
        &mut self,
        graph: &mut Graph,
        mut value: Id,
        window: Option<[Id; 2]>,
    ) -> Id {
        if let Some(ends) = window {
            let place = self.window(ends).unwrap_or_else(|| {
                let is_open = self.new_discrete(graph);
                self.windows.push(Window { ends, is_open, jumps: Default::default() });
                self.windows.len() - 1
            });
            value = graph.select(self.windows[place].is_open, value, Id::ZERO);
        }
        self.prepare(graph, &[value], Usage::Continuous)[0]
    }

    /// When a window closes, or else the run ends. It is NaN for a window that never opens.
    pub(super) fn end_of(&self, graph: &mut Graph, window: Option<[Id; 2]>) -> Id {
        let Some([from, to]) = window else { return graph.constant(self.end) };
        let start = graph.constant(self.start);
        let [begun, ordered] =
            [(start, from), (from, to)].map(|(a, b)| graph.binary(Binary::LessEqual, a, b));
        let opens = graph.and(begun, ordered);
        graph.select(opens, to, Id::NAN)
    }
}
