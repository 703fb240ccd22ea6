//! Hands out the slots of a block's memory, and remembers what the tapes must write to them.

use super::{Assignment, Lookup, Scratch, Timed};
use crate::expr::{Graph, Id, Layout, Leaf};
use crate::integrate::place_in;
use crate::integrate::system::Update;

pub struct Planner {
    pub layout: Layout,
    /// What is computed once for each sample, and what at each discontinuity.
    pub begin: Vec<(Id, usize)>,
    pub present: Vec<(Id, usize)>,
    pub lags: Vec<Id>,
    /// The signals that are read in the past.
    pub remembered: Vec<usize>,
}

impl Planner {
    pub fn at_begin(&mut self, value: Id) -> usize {
        self.begin.push((value, self.layout.reserve(1)));
        self.begin[self.begin.len() - 1].1
    }

    /// A number that stays the same through a run.
    pub fn time(&mut self, graph: &Graph, value: Id) -> Timed {
        graph.as_constant(value).map_or_else(|| Timed::Slot(self.at_begin(value)), Timed::Fixed)
    }

    pub fn at_present(&mut self, value: Id) -> usize {
        self.present.push((value, self.layout.reserve(1)));
        self.present[self.present.len() - 1].1
    }

    pub fn slot(&self, leaf: Id) -> usize {
        self.layout.slot(leaf).expect("states and discrete values have slots")
    }

    /// Gives slots to the leaves that hold delayed values at fractions of the step.
    pub fn lookups(&mut self, wanted: &[(Leaf, f64, Id)]) -> Vec<Lookup> {
        let mut lookups: Vec<Lookup> = Vec::new();
        for &(leaf, fraction, holder) in wanted {
            let Leaf::Delayed { state, order, lag } = leaf else { continue };
            let (lag, remembered) =
                (place_in(&mut self.lags, lag), place_in(&mut self.remembered, state));
            let same = |lookup: &Lookup| {
                (lookup.lag, lookup.remembered, lookup.order) == (lag, remembered, order)
            };
            if !lookups.iter().any(same) {
                lookups.push(Lookup { lag, remembered, order, points: Vec::new() });
            }
            for lookup in lookups.iter_mut().filter(|lookup| same(lookup)) {
                let place = lookup.points.partition_point(|&(other, _)| other < fraction);
                lookup.points.insert(place, (fraction, self.layout.hold(&[holder])));
            }
        }
        lookups
    }

    /// Values pass through slots of their own, since a tape may not write what it reads.
    pub fn assignment(&self, graph: &Graph, values: &[(Id, usize)]) -> Assignment {
        let Scratch { tape, first } = Scratch::new(
            graph,
            self.layout.clone(),
            &values.iter().map(|&(id, _)| id).collect::<Vec<_>>(),
        );
        Assignment { tape, moves: (first..).zip(values.iter().map(|&(_, slot)| slot)).collect() }
    }

    pub fn update(&self, graph: &Graph, update: &Update) -> Assignment {
        self.assignment(
            graph,
            &update.iter().map(|&(leaf, value)| (value, self.slot(leaf))).collect::<Vec<_>>(),
        )
    }
}
