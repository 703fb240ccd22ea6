//! Where temporaries go when the registers are full.
//!
//! In its slot, a temporary would touch other cache lines in each round of the loop over the lanes. A
//! *cell* holds one vector, is the same in every round and for every tape, and is handed out again as
//! soon as it is free. So a large model needs a fraction of the cache.

use std::cell::RefCell;

use super::assembler::Place;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Vector([u8; 64]);

thread_local! {
    static MEMORY: RefCell<Vec<Vector>> = const { RefCell::new(Vec::new()) };
}

/// Lends this thread's cells, of which there are then at least `count`.
#[inline]
pub fn with_cells(count: usize, work: impl FnOnce(&mut [Vector])) {
    MEMORY.with_borrow_mut(|cells| {
        if cells.len() < count {
            cells.resize(count, Vector([0; 64]));
        }
        work(cells)
    })
}

/// Which places are in cells, at some point of a tape.
#[derive(Default)]
pub struct Spills {
    /// By slot and by part.
    cells: Vec<[Option<u32>; 4]>,
    free: Vec<u32>,
    /// How many cells have been needed at once.
    pub count: usize,
}

impl Spills {
    pub fn cell(&self, place: Place) -> Option<usize> {
        Some(self.cells.get(place.slot as usize)?[usize::from(place.part)]? as usize)
    }

    pub fn assign(&mut self, place: Place) {
        let cell = self.free.pop().unwrap_or(self.count as u32);
        self.count = self.count.max(cell as usize + 1);
        self.cells.resize(self.cells.len().max(place.slot as usize + 1), [None; 4]);
        self.cells[place.slot as usize][usize::from(place.part)] = Some(cell);
    }

    pub fn release(&mut self, place: Place) {
        if let Some(parts) = self.cells.get_mut(place.slot as usize) {
            self.free.extend(parts[usize::from(place.part)].take());
        }
    }
}
