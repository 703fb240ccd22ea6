//! Decides whose shifts a moment takes, where several discontinuities fall on one instant.
//!
//! Two doses on day 7, one at a fixed time and one at a parameter, part as that parameter moves. What
//! either of them brings about must move with it alone. So a condition keeps the shifts of the discontinuity
//! that turned it true, and an extreme those of the one that made its quantity jump, or else bend.

use super::Block;
use super::conditions::rising;
use crate::integrate::kernel::Kernel;
use crate::simd::{LANES, Lanes, Row};

/// What a discontinuity does to a watched quantity.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Change {
    #[default]
    None,
    Bend,
    Jump,
}

#[derive(Clone, Default)]
struct Course {
    /// The value and the slope before the present discontinuity.
    before: [Row; 2],
    /// The most that any discontinuity of this instant has done.
    greatest: [Change; LANES],
}

pub struct Causes {
    /// For each of the kernel's turns, the lanes in which its condition held after the latest discontinuity.
    holding: Vec<Lanes>,
    courses: Vec<Course>,
}

impl Causes {
    pub fn new(kernel: &Kernel) -> Self {
        Self {
            holding: vec![Lanes::NONE; kernel.moments.turns.len()],
            courses: vec![Course::default(); kernel.moments.corners.len()],
        }
    }
}

fn copy(memory: &mut [Row], copies: &[(usize, usize)], lane: usize) {
    copies.iter().for_each(|&(shift, kept)| memory[kept][lane] = memory[shift][lane]);
}

impl Block<'_> {
    pub(super) fn reset_causes(&mut self, lanes: Lanes) {
        for (index, turn) in self.kernel.moments.turns.iter().enumerate() {
            let holds = self.holds(turn.condition, lanes);
            rising(&mut self.causes.holding[index], lanes, holds);
        }
    }

    /// Notes how the extremes' quantities stand. The `first` discontinuity of an instant is their cause
    /// until a better one comes.
    pub(super) fn expect_causes(&mut self, lanes: Lanes, first: Lanes) {
        for (corner, course) in self.kernel.moments.corners.iter().zip(&mut self.causes.courses) {
            course.before = corner.course.map(|slot| self.memory[slot]);
            for lane in lanes & first {
                course.greatest[lane] = Change::None;
                copy(&mut self.memory, &corner.copies, lane);
            }
        }
    }

    /// Hands the shifts of the discontinuity just made to all that it has caused.
    pub(super) fn keep_shifts(&mut self, lanes: Lanes) {
        let moments = &self.kernel.moments;
        for (index, turn) in moments.turns.iter().enumerate() {
            let holds = self.holds(turn.condition, lanes);
            for lane in rising(&mut self.causes.holding[index], lanes, holds) {
                copy(&mut self.memory, &turn.copies, lane);
            }
        }
        for (index, corner) in moments.corners.iter().enumerate() {
            for lane in lanes {
                let course = &mut self.causes.courses[index];
                let differs =
                    |k: usize| self.memory[corner.course[k]][lane] != course.before[k][lane];
                let change = match (differs(0), differs(1)) {
                    (true, _) => Change::Jump,
                    (false, true) => Change::Bend,
                    (false, false) => continue,
                };
                let is_greater = change > course.greatest[lane];
                if is_greater || change == Change::Jump {
                    course.greatest[lane] = change;
                    copy(&mut self.memory, &corner.copies, lane);
                }
                if is_greater {
                    self.revise_record(corner.extreme, lane, &corner.copies);
                }
            }
        }
    }
}
