//! Where the steppers and the driver find a step in a block's memory.

use crate::expr::{Graph, Id, Layout, Leaf, Precision};
use crate::simd::{Row, Simd, Wide};

/// The slots of the time at the start of the step, and of the step size.
pub const TIME: usize = 0;
pub const STEP: usize = 1;
/// The step that a Taylor series last chose, which in single precision is the next one's unit of
/// time, and the inverse of the present one's.
pub const UNIT: usize = 2;
pub const PER_UNIT: usize = 3;
/// What each lane's errors are multiplied by.
pub const STRICTNESS: usize = 4;

/// The polynomials of a step: first the states, then the watched expressions.
#[derive(Clone, Copy)]
pub struct Components {
    pub states: usize,
    pub count: usize,
    pub degree: usize,
    /// Of the terms from order 2 on. Singles are coefficients in time over the unit.
    pub precision: Precision,
    first: usize,
    ends: usize,
}

impl Components {
    pub fn reserve(
        layout: &mut Layout,
        states: usize,
        count: usize,
        (degree, precision): (usize, Precision),
    ) -> Self {
        let first = layout.reserve(count * (degree + 1));
        Self { states, count, degree, precision, first, ends: layout.reserve(count) }
    }

    /// The slots of a component's coefficients. The first is its value when the step begins.
    #[inline]
    pub fn slots(&self, component: usize) -> std::ops::Range<usize> {
        self.start(component)..self.start(component + 1)
    }

    #[inline]
    pub fn start(&self, component: usize) -> usize {
        self.first + component * (self.degree + 1)
    }

    /// The slot of a component's value at the end of the step.
    #[inline]
    pub fn end(&self, component: usize) -> usize {
        self.ends + component
    }

    /// A lane's coefficients, in time over the unit, and a length of time in that unit.
    #[inline]
    pub fn terms(
        &self,
        memory: &[Row],
        component: usize,
        lane: usize,
        length: f64,
    ) -> (impl DoubleEndedIterator<Item = f64>, f64) {
        let is_single = self.precision == Precision::Single;
        let per_unit = if is_single { memory[PER_UNIT][lane] } else { 1.0 };
        let term = move |(order, row): (usize, &Row)| match order {
            1 if is_single => row[lane] / per_unit,
            2.. if is_single => f64::from(row.singles()[lane]),
            _ => row[lane],
        };
        (memory[self.slots(component)].iter().enumerate().map(term), length * per_unit)
    }

    /// One of those coefficients in all lanes.
    #[inline(always)]
    pub fn term<S: Simd>(
        &self,
        simd: S,
        memory: &[Row],
        component: usize,
        order: usize,
    ) -> Wide<S> {
        let row = &memory[self.start(component) + order];
        match (self.precision, order) {
            (Precision::Single, 1) => Wide::load(simd, row) / &memory[PER_UNIT],
            (Precision::Single, 2..) => Wide::load_single(simd, row),
            _ => Wide::load(simd, row),
        }
    }

    /// For a tape that runs after the step: the coefficients as they are stored, and the inverse of the
    /// unit of time that those from order 2 on have.
    pub fn held(&self, graph: &mut Graph, layout: &mut Layout, component: usize) -> (Vec<Id>, Id) {
        let precision = |order| if order < 2 { Precision::Double } else { self.precision };
        let slots = self.slots(component).enumerate();
        let terms =
            slots.map(|(order, slot)| held(graph, layout, slot, precision(order))).collect();
        match self.precision {
            Precision::Single => (terms, held(graph, layout, PER_UNIT, Precision::Double)),
            Precision::Double => (terms, Id::ONE),
        }
    }

    /// Lengths of time in the unit of the coefficients.
    #[inline(always)]
    pub fn in_unit<S: Simd>(&self, memory: &[Row], length: Wide<S>) -> Wide<S> {
        if self.precision == Precision::Single { length * &memory[PER_UNIT] } else { length }
    }
}

/// The leaf for the step size.
pub fn step_size(graph: &mut Graph) -> Id {
    graph.leaf(Leaf::Local(0))
}

pub fn time_unit(graph: &mut Graph) -> Id {
    graph.leaf(Leaf::Local(1))
}

/// A stepper numbers its own leaves from here.
pub const FIRST_OWN_LEAF: usize = 2;

/// A layout with the slots that are named here.
pub fn first_layout(graph: &mut Graph) -> Layout {
    let leaves = [Id::TIME, step_size(graph), time_unit(graph)];
    let mut layout = Layout::of(&leaves);
    assert_eq!(leaves.map(|leaf| layout.slot(leaf)), [TIME, STEP, UNIT].map(Some));
    assert_eq!([layout.reserve(1), layout.reserve(1)], [PER_UNIT, STRICTNESS]);
    layout
}

/// A node that stands for whatever another tape has left in a slot.
pub fn held(graph: &mut Graph, layout: &mut Layout, slot: usize, precision: Precision) -> Id {
    // Far above the numbers that the steppers give their own leaves.
    let leaf = graph.leaf(Leaf::Local(usize::MAX - slot));
    let stored = graph.convert(leaf, precision);
    layout.place(stored, slot);
    stored
}
