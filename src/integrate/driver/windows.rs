//! Opens and closes the windows of time over which extremes and integrals are wanted.
//!
//! Steps end on a window's ends. It closes before anything else happens at that instant, and opens after
//! everything else has, so an event on its edge shows only its inner side.

use super::Block;
use crate::integrate::slots::TIME;
use crate::integrate::system::anchor;
use crate::simd::Lanes;

/// The lanes in which a window has yet to open, and those in which it is open.
#[derive(Clone, Copy)]
pub struct Stage {
    ahead: Lanes,
    pub open: Lanes,
}

impl Stage {
    pub const CLOSED: Self = Self { ahead: Lanes::NONE, open: Lanes::NONE };
}

impl Block<'_> {
    pub(super) fn window_ends(&self, window: usize, lane: usize) -> [f64; 2] {
        self.kernel.moments.windows[window].ends.map(|end| end.of(&self.memory, lane))
    }

    /// A window that is reversed, or reaches outside the run, never opens.
    pub(super) fn reset_windows(&mut self, lane: usize) {
        for window in 0..self.windows.len() {
            let [from, to] = self.window_ends(window, lane);
            let fits = self.kernel.start <= from && from <= to && to <= self.kernel.end;
            self.windows[window].ahead.set(lane, fits);
            self.windows[window].open.set(lane, false);
        }
    }

    pub(super) fn next_window_end(&self, lane: usize) -> f64 {
        let next = |(window, stage): (usize, &Stage)| {
            let side = [stage.ahead, stage.open].iter().position(|lanes| lanes.contains(lane))?;
            Some(self.window_ends(window, lane)[side])
        };
        self.windows.iter().enumerate().filter_map(next).fold(f64::INFINITY, f64::min)
    }

    fn has_reached(&self, window: usize, side: usize, lanes: Lanes) -> Lanes {
        lanes.those(|lane| {
            self.window_ends(window, lane)[side] <= self.memory[TIME][lane] + self.instant(lane)
        })
    }

    /// Gives the lanes in which any has closed.
    pub(super) fn close_windows(&mut self, lanes: Lanes) -> Lanes {
        let mut closed = Lanes::NONE;
        for (index, window) in self.kernel.moments.windows.iter().enumerate() {
            let due = self.has_reached(index, 1, lanes & self.active & self.windows[index].open);
            if due.is_empty() {
                continue;
            }
            for (extreme, lane) in self.extremes_within(index, due) {
                self.finish_extreme(extreme, lane, anchor::CLOSING);
            }
            self.note_levels(due);
            window.jumps[1].apply(self.isa, &mut self.memory, due);
            self.switch_window(index, due, false);
            closed |= due;
        }
        closed
    }

    /// Gives the lanes in which any has opened.
    pub(super) fn open_windows(&mut self, lanes: Lanes) -> Lanes {
        let mut opened = Lanes::NONE;
        for (index, window) in self.kernel.moments.windows.iter().enumerate() {
            let due = self.has_reached(index, 0, lanes & self.active & self.windows[index].ahead);
            if due.is_empty() {
                continue;
            }
            self.note_levels(due);
            self.switch_window(index, due, true);
            window.jumps[0].apply(self.isa, &mut self.memory, due);
            for (extreme, lane) in self.extremes_within(index, due) {
                self.begin_extreme(extreme, lane);
            }
            opened |= due;
        }
        // One of no length is over already.
        self.close_windows(opened);
        opened.into_iter().for_each(|lane| self.read_present(lane));
        opened
    }

    fn switch_window(&mut self, window: usize, lanes: Lanes, open: bool) {
        for lane in lanes {
            self.memory[self.kernel.moments.windows[window].is_open][lane] = f64::from(open);
            self.windows[window].ahead.set(lane, false);
            self.windows[window].open.set(lane, open);
        }
        self.settle_modes(lanes);
    }

    fn extremes_within(&self, window: usize, lanes: Lanes) -> Vec<(usize, usize)> {
        let extremes = self.kernel.extremes.iter().enumerate();
        let within = extremes.filter(|(_, watch)| watch.what.window == Some(window));
        within.flat_map(|(extreme, _)| lanes.into_iter().map(move |lane| (extreme, lane))).collect()
    }
}
