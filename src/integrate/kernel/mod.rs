//! A system compiled for one method: the tapes, and where everything lives in a block's memory.
//!
//! A kernel holds no expressions, only tapes and the numbers of slots, and all threads share it. Its
//! *components* are what each step gives a polynomial for: the states, and then the watched expressions.

mod build;
mod events;
mod knots;
mod planner;
mod turns;

use events::Moments;
pub use knots::Timetable;

use super::slots::Components;
use super::stepper::Stepper;
use super::{Scheme, Solver};
use crate::expr::{Graph, Id, Layout, Tape};
use crate::simd::{Isa, Lanes, Mask, Row, Wide, vectorized};

/// Computes values on all lanes, and copies them to their slots on some.
#[derive(Default)]
pub struct Assignment {
    tape: Tape,
    moves: Vec<(usize, usize)>,
}

impl Assignment {
    pub fn apply(&self, isa: Isa, memory: &mut [Row], lanes: Lanes) {
        if !self.moves.is_empty() {
            self.tape.run(isa, memory);
            vectorized!(isa, |simd| {
                let mask = Mask::of(simd, lanes);
                for &(from, to) in &self.moves {
                    Wide::load(simd, &memory[from]).store_where(mask, &mut memory[to]);
                }
            });
        }
    }

    /// The slots that it writes.
    pub fn targets(&self) -> impl Iterator<Item = usize> {
        self.moves.iter().map(|&(_, to)| to)
    }
}

/// What a switch's level depends on, which says how well a step knows it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Level {
    /// Affine in time, and so exact up to rounding.
    Clock,
    /// Another function of time. A shorter step knows it better.
    Forcing,
    /// It reads states, and has the error of the whole run so far.
    State,
}

pub struct Switch {
    pub component: usize,
    pub level: Level,
    pub gated: bool,
    /// The state that is 0 on its edge.
    pub zeroed_state: Option<usize>,
    pub mode: usize,
    pub wanted: usize,
    pub staircase: bool,
    /// For a series without a timetable: the first of two slots with the edges of its segment.
    pub edges: Option<usize>,
    /// Its place in [`Kernel::timetables`].
    pub timetable: Option<usize>,
    pub drives: bool,
    /// Whether events look at their conditions exactly on its edge, and whether it is false there.
    pub seen_on_edge: bool,
    pub strict: bool,
    pub shifts: Assignment,
}

pub struct Extinction {
    pub state: usize,
    /// The slot of the state's largest size so far.
    pub peak: usize,
    pub set: Assignment,
    pub shifts: Assignment,
}

/// Values that are seldom needed. They last only until another tape runs.
pub struct Scratch {
    pub tape: Tape,
    pub first: usize,
}

impl Scratch {
    /// `layout` must have all its slots, so that all tapes agree on where temporaries begin.
    fn new(graph: &Graph, mut layout: Layout, values: &[Id]) -> Self {
        let first = layout.reserve(values.len());
        Self { tape: Tape::compile_to(graph, &layout, values, first), first }
    }
}

/// The excesses of the [narrow parts](super::narrow) of the equations, over the step just computed.
pub struct Narrow {
    pub excesses: Scratch,
    /// As [`Kernel::steady`], for the excesses.
    pub steady: Tape,
    /// For each, whether it reads states, and whether it is of a pole.
    pub kinds: Vec<(bool, bool)>,
}

pub struct Lag {
    pub length: usize,
    pub shifts: Assignment,
}

/// The delayed values of one component, or of a derivative of it, that must be put into slots.
pub struct Lookup {
    pub lag: usize,
    /// Its place in [`Kernel::remembered`].
    pub remembered: usize,
    pub order: usize,
    /// Where in the step each is needed, rising from 0 to 1, and its slot.
    pub points: Vec<(f64, usize)>,
}

#[derive(Clone, Copy)]
pub enum Source {
    Time,
    Component(usize),
    Slot(usize),
    Anchor,
}

/// A moment, and the result columns that it fills.
pub struct Watch<T> {
    pub what: T,
    pub captures: Vec<(usize, Source)>,
}

#[derive(Clone, Copy)]
pub struct Extreme {
    pub component: usize,
    /// 1 for a peak, and −1 for a trough.
    pub sign: f64,
    pub window: Option<usize>,
}

pub struct Kernel {
    pub start: f64,
    pub end: f64,
    pub solver: Solver,
    pub scheme: Scheme,
    pub stepper: Stepper,
    pub components: Components,
    pub slots: usize,
    /// About how many steps of one lane it costs to give lanes new samples.
    pub refill_cost: usize,
    pub inputs: std::ops::Range<usize>,
    pub discretes: std::ops::Range<usize>,
    /// A new sample's initial state, lags and times.
    pub begin: Assignment,
    /// What stays the same through a step; rerun when an input or a discrete value changes.
    pub steady: Tape,
    /// The watched expressions, wanted modes and conditions, at the present time.
    pub present: Tape,
    pub enter: Assignment,
    pub leave: Assignment,
    pub shifts: Vec<usize>,
    pub switches: Vec<Switch>,
    pub timetables: Vec<Timetable>,
    /// As [`Kernel::steady`], for the edges and the timetables.
    pub knots: Tape,
    pub moments: Moments,
    pub extinctions: Vec<Extinction>,
    /// The states' slopes at the present time.
    pub slopes: Scratch,
    /// For each state, the one that it is a sensitivity of, or itself.
    pub origins: Vec<usize>,
    /// The states of each denominator that vanishes with them.
    pub pools: Vec<Vec<usize>>,
    /// Whether the very first moments of a state that leaves 0 can matter: to a root, or to a switch.
    pub delicate_start: bool,
    pub narrow: Narrow,
    pub lags: Vec<Lag>,
    /// The components that are read in the past.
    pub remembered: Vec<usize>,
    pub present_lookups: Vec<Lookup>,
    pub step_lookups: Vec<Lookup>,
    /// The readings at given times.
    pub timed: Vec<Watch<Timed>>,
    /// For each state, whether any of those reads it.
    pub is_read: Vec<bool>,
    pub extremes: Vec<Watch<Extreme>>,
    /// Two values for each extreme, over the step just computed: see [`turns::turn`].
    pub turns: Scratch,
    /// The slot of the condition.
    pub firsts: Vec<Watch<usize>>,
    pub lasts: Vec<Watch<usize>>,
    /// Whether running out of steps here means that a delay sample was handed over as stiff.
    pub stiff_delay: bool,
}

/// The smallest state whose terms do not underflow as singles, in a run of this length.
#[inline]
pub fn least_single(duration: f64) -> f64 {
    1e-25 * duration.max(1.0)
}

#[derive(Clone, Copy)]
pub enum Timed {
    Fixed(f64),
    Slot(usize),
}
