//! The nodes under some roots, and values for them.
//!
//! Most walks see a handful of nodes, and some see most of a graph of a million. A hash table suits the
//! first and an array over all ids the second, so a walk starts with the one and may change to the other.

use std::ops::Index;

use super::{Id, IdMap};

/// An array pays once it has no more than this many places for each node that is used.
const SPARSEST: usize = 64;

/// A value for each of some nodes.
pub enum NodeValues<T> {
    Few(IdMap<T>),
    Many(Vec<T>),
}

impl<T: Copy> NodeValues<T> {
    /// For the nodes of a walk. One that was never set may read as `blank`.
    pub fn new(order: &[Id], blank: T) -> Self {
        match order.last().map_or(0, |last| last.index() + 1) {
            span if span <= SPARSEST * order.len() => Self::Many(vec![blank; span]),
            _ => Self::Few(order.iter().map(|&id| (id, blank)).collect()),
        }
    }

    #[inline]
    pub fn set(&mut self, id: Id, value: T) {
        match self {
            Self::Few(values) => drop(values.insert(id, value)),
            Self::Many(values) => values[id.index()] = value,
        }
    }
}

impl<T> Index<Id> for NodeValues<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        match self {
            Self::Few(values) => &values[&id],
            Self::Many(values) => &values[id.index()],
        }
    }
}

impl Id {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}
