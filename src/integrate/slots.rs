//! Where the steppers and the driver find a step in a block's memory.

use crate::expr::{Graph, Id, Layout, Leaf};

/// The slots of the time at the start of the step, and of the step size.
pub const TIME: usize = 0;
pub const STEP: usize = 1;

/// The polynomials of a step: first the states, then the watched expressions.
#[derive(Clone, Copy)]
pub struct Components {
    pub states: usize,
    pub count: usize,
    pub degree: usize,
    first: usize,
    ends: usize,
}

impl Components {
    pub fn reserve(layout: &mut Layout, states: usize, count: usize, degree: usize) -> Self {
        let first = layout.reserve(count * (degree + 1));
        Self { states, count, degree, first, ends: layout.reserve(count) }
    }

    /// The slots of a component's coefficients. The first is its value when the step begins.
    pub fn slots(&self, component: usize) -> std::ops::Range<usize> {
        self.start(component)..self.start(component + 1)
    }

    pub fn start(&self, component: usize) -> usize {
        self.first + component * (self.degree + 1)
    }

    /// The slot of a component's value at the end of the step.
    pub fn end(&self, component: usize) -> usize {
        self.ends + component
    }
}

/// The leaf for the step size.
pub fn step_size(graph: &mut Graph) -> Id {
    graph.leaf(Leaf::Local(0))
}

/// A layout that holds the time and the step size.
pub fn first_layout(graph: &mut Graph) -> Layout {
    let layout = Layout::of(&[Id::TIME, step_size(graph)]);
    assert_eq!(
        [Id::TIME, step_size(graph)].map(|leaf| layout.slot(leaf)),
        [Some(TIME), Some(STEP)]
    );
    layout
}

/// A leaf that stands for whatever another tape has left in a slot.
pub fn held(graph: &mut Graph, layout: &mut Layout, slot: usize) -> Id {
    // Far above the numbers that the steppers give their own leaves.
    let leaf = graph.leaf(Leaf::Local(usize::MAX - slot));
    layout.place(leaf, slot);
    leaf
}
