//! Follows the conditions that outputs ask about: when each first holds, when last, and how often it turns true.
//!
//! A condition is made of switches, so it changes only at discontinuities.

use super::Block;
use super::observers::Point;
use crate::integrate::kernel::Kernel;
use crate::simd::Lanes;

/// Sets of lanes, with one entry for each of the kernel's conditions of that kind.
pub struct Conditions {
    /// Where it has not held yet.
    waiting: Vec<Lanes>,
    /// Where it held when outputs last looked.
    lasts: Vec<Lanes>,
    tallies: Vec<Lanes>,
}

impl Conditions {
    pub fn new(kernel: &Kernel) -> Self {
        let none = |count| vec![Lanes::NONE; count];
        Self {
            waiting: none(kernel.firsts.len()),
            lasts: none(kernel.lasts.len()),
            tallies: none(kernel.moments.tallies.len()),
        }
    }
}

/// Updates `held` in these `lanes`, and gives those in which the condition has turned true.
pub fn rising(held: &mut Lanes, lanes: Lanes, holds: Lanes) -> Lanes {
    holds & !std::mem::replace(held, *held & !lanes | holds)
}

impl Block<'_> {
    pub(super) fn reset_conditions(&mut self, lanes: Lanes) {
        self.conditions.waiting.iter_mut().for_each(|waiting| *waiting |= lanes);
    }

    /// What holds once the events of the start have fired has not turned true after the start.
    pub(super) fn clear_tallies(&mut self, lanes: Lanes) {
        let tallies = &self.kernel.moments.tallies;
        for lane in if tallies.is_empty() { Lanes::NONE } else { lanes } {
            tallies.iter().for_each(|&(_, count)| self.memory[count][lane] = 0.0);
        }
    }

    pub(super) fn observe_conditions(&mut self, lanes: Lanes) {
        let kernel = self.kernel;
        for (index, watch) in kernel.firsts.iter().enumerate() {
            for lane in self.holds(watch.what, lanes & self.conditions.waiting[index]) {
                self.conditions.waiting[index].set(lane, false);
                self.capture(&watch.captures, lane, Point::Present);
            }
        }
        for (index, watch) in kernel.lasts.iter().enumerate() {
            let holds = self.holds(watch.what, lanes);
            rising(&mut self.conditions.lasts[index], lanes, holds);
        }
        for (index, &(condition, count)) in kernel.moments.tallies.iter().enumerate() {
            let holds = self.holds(condition, lanes);
            for lane in rising(&mut self.conditions.tallies[index], lanes, holds) {
                self.memory[count][lane] += 1.0;
            }
        }
    }

    /// Any discontinuity may be the one that ends a condition for good, so each overwrites its captures.
    pub(super) fn capture_before_lapse(&mut self, lanes: Lanes) {
        for (index, watch) in self.kernel.lasts.iter().enumerate() {
            for lane in self.holds(watch.what, lanes & self.conditions.lasts[index]) {
                self.capture(&watch.captures, lane, Point::Present);
            }
        }
    }

    /// Captures the end of the run, which no parameter moves, for the conditions that still hold.
    pub(super) fn finish_conditions(&mut self, lane: usize) {
        let point = if self.jumps.touched.contains(lane) { Point::Present } else { Point::End };
        for (index, watch) in self.kernel.lasts.iter().enumerate() {
            if self.conditions.lasts[index].contains(lane) {
                self.kernel.shifts.iter().for_each(|&shift| self.memory[shift][lane] = 0.0);
                self.capture(&watch.captures, lane, point);
            }
        }
    }
}
