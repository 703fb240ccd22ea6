//! Finds where a switch's level leaves its band, and cuts the step back to there.

use super::Block;
use super::passage::{Approach, CLOCK_ROUNDING, Passage};
use crate::integrate::kernel::{Level, Switch, Timetable};
use crate::integrate::slots::{STEP, TIME};
use crate::simd::{Lanes, Row, Simd, Wide, vectorized};

/// A switch that changes its mode at the end of a lane's step.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub lane: usize,
    pub switch: usize,
    pub to: f64,
    /// Whether the level passes the upper edge of its band.
    rises: bool,
    passage: Passage,
}

impl Crossing {
    /// Whether the mode changes only just past an edge on which events look: as that of `t > 5` does,
    /// unlike that of `t >= 5`. Between the two, `t == 5` holds.
    pub fn is_past_edge(&self, switch: &Switch) -> bool {
        switch.seen_on_edge && self.rises == switch.strict
    }
}

impl Switch {
    /// The lowest and the highest level at which each lane's mode is right.
    #[inline(always)]
    fn band<S: Simd>(&self, simd: S, memory: &[Row]) -> [Wide<S>; 2] {
        let mode = Wide::load(simd, &memory[self.mode]);
        if let Some(edges) = self.edges {
            return [Wide::load(simd, &memory[edges]), Wide::load(simd, &memory[edges + 1])];
        }
        if self.staircase {
            return [mode, mode + 1.0];
        }
        [mode.eq(1.0).select(0.0, f64::NEG_INFINITY), mode.eq(1.0).select(f64::INFINITY, 0.0)]
    }

    /// The level at which a lane passes between its mode and the one next to it, `to`.
    fn edge(&self, memory: &[Row], lane: usize, to: f64) -> f64 {
        let from = memory[self.mode][lane];
        match self.edges {
            Some(edges) => memory[edges + usize::from(to > from)][lane],
            None if self.staircase => from.max(to),
            None => 0.0,
        }
    }
}

impl Block<'_> {
    /// The lanes in which the level may reach the lower edge of its band, and the upper.
    fn near_edges(&mut self, index: usize) -> [Lanes; 2] {
        let switch = &self.kernel.switches[index];
        let ([low, high], size) =
            (self.bounds(switch.component), self.kernel.stepper.norm().size(switch.component));
        let (memory, farthest) = (&self.memory, &mut self.jumps.farthest[index]);
        vectorized!(self.isa, |simd| {
            let [floor, ceiling] = switch.band(simd, memory);
            let mut slack = Wide::splat(simd, 0.0);
            match switch.level {
                Level::Clock => {
                    slack = (Wide::load(simd, &memory[size]).abs() + &high - &low) * CLOCK_ROUNDING
                }
                Level::Forcing => {
                    slack = Wide::load(simd, &memory[size]).abs() * (2.0 * self.kernel.solver.rtol)
                }
                Level::State => {
                    Wide::load(simd, &memory[self.kernel.components.start(switch.component)])
                        .abs()
                        .max(&*farthest)
                        .store(farthest)
                }
            }
            [(floor + slack).gt(&low).lanes(), (ceiling - slack).lt(&high).lanes()]
        })
    }

    /// The crossing of the lower edge if `sign` is 1, or of the upper if it is −1.
    fn crossing(&self, index: usize, lane: usize, sign: f64) -> Option<Crossing> {
        let (switch, norm, step) =
            (&self.kernel.switches[index], self.kernel.stepper.norm(), self.memory[STEP][lane]);
        let (from, size) =
            (self.memory[switch.mode][lane], self.memory[norm.size(switch.component)][lane].abs());
        // The polynomial of a level that leaves 0 too flatly says nothing of its sign.
        if size == 0.0 && self.zeros.excused.contains(lane) && switch.level != Level::Clock {
            return None;
        }
        let rises = sign < 0.0;
        let lands = self.arrival[lane] >= self.stop[lane];
        let length = step + self.instant(lane).min(if lands { f64::INFINITY } else { step });
        let edge = switch.edge(&self.memory, lane, from - sign);
        let room = self.polynomial(switch.component, lane, length).lowered(edge).scaled(sign);
        // A level that had no value as its branch opened has not set the mode.
        if switch.gated && room.at(0.0) < -1e-3 * (size + room.variation()) {
            let to = if switch.staircase && switch.edges.is_none() {
                (edge + sign * room.at(0.0)).floor()
            } else {
                from - sign
            };
            return Some(Crossing { lane, switch: index, to, rises, passage: Passage::default() });
        }
        let approach = Approach {
            room,
            size,
            rounding: norm.floor(switch.component).map(|slot| self.memory[slot][lane]),
            solver: self.kernel.solver,
            can_shorten: step > 1e3 * self.instant(lane),
        };
        let passage = match switch.level {
            Level::Clock => approach.of_clock(),
            Level::Forcing => approach.of_forcing(),
            Level::State if switch.staircase => approach.of_states(f64::INFINITY),
            Level::State => approach.of_states(self.jumps.farthest[index][lane]),
        };
        Some(Crossing {
            lane,
            switch: index,
            to: from - sign,
            rises,
            passage: passage?.over(length),
        })
    }

    /// The knots that the accepted steps have landed on, unless they are passed quietly.
    fn knot_crossings(&self, timetable: &Timetable) -> impl Iterator<Item = Crossing> {
        let lanes = if timetable.quiet { Lanes::NONE } else { self.reach_knot(timetable) };
        (lanes & self.verdict.accepted & self.active).into_iter().map(move |lane| Crossing {
            lane,
            switch: timetable.switch,
            to: self.memory[timetable.beyond][lane],
            rises: self.memory[timetable.beyond][lane]
                > self.memory[self.kernel.switches[timetable.switch].mode][lane],
            passage: Passage {
                elapsed: self.memory[STEP][lane],
                leeway: self.instant(lane),
                blurred: false,
            },
        })
    }

    /// Ends each accepted step at its first crossing, or refuses it if that is blurred. Gives the
    /// lanes that cross.
    pub(super) fn find_crossings(&mut self) -> Lanes {
        let mut found = std::mem::take(&mut self.jumps.crossings);
        found.clear();
        let mut cut = Lanes::NONE;
        for index in 0..self.kernel.switches.len() {
            if let Some(own) = self.kernel.switches[index].timetable {
                found.extend(self.knot_crossings(&self.kernel.timetables[own]));
                continue;
            }
            for (sign, near) in [1.0, -1.0].into_iter().zip(self.near_edges(index)) {
                let lanes = near & self.verdict.accepted & self.active;
                found.extend(lanes.into_iter().filter_map(|lane| self.crossing(index, lane, sign)));
            }
        }
        found.iter().for_each(|crossing| cut.set(crossing.lane, true));
        for lane in cut {
            let own = || found.iter().filter(|crossing| crossing.lane == lane);
            let (first, step) = (
                own().fold(f64::INFINITY, |first, c| first.min(c.passage.elapsed)),
                self.memory[STEP][lane],
            );
            // Switches that cross together change together, so that no mixture of modes is ever seen.
            let together = self.instant(lane).min(step) + 8.0 * f64::EPSILON * first;
            let spread = own()
                .filter(|c| c.passage.elapsed == first)
                .fold(together, |most, c| most.max(c.passage.leeway));
            let is_now = |crossing: &Crossing| {
                crossing.passage.elapsed - crossing.passage.leeway <= first + spread
            };
            let blurred = own().any(|crossing| is_now(crossing) && crossing.passage.blurred);
            found.retain(|crossing| crossing.lane != lane || is_now(crossing) && !blurred);
            if blurred {
                cut.set(lane, false);
                self.verdict.refuse(lane, (0.9 * first).max(0.25 * step));
            } else if first + spread < step {
                self.cut_step(lane, first);
            }
        }
        self.jumps.crossings = found;
        cut
    }

    /// Whether the level itself has yet to reach the edge where its polynomial did. A switch that
    /// changed early would let `max(0, x)` be negative for a moment; the next step finds it again.
    pub(super) fn is_early(&self, crossing: &Crossing) -> bool {
        let (switch, lane) = (&self.kernel.switches[crossing.switch], crossing.lane);
        let Some(rounding) = self.kernel.stepper.norm().floor(switch.component) else {
            return false;
        };
        let (from, level) = (
            self.memory[switch.mode][lane],
            self.memory[self.kernel.components.start(switch.component)][lane],
        );
        let edge = switch.edge(&self.memory, lane, crossing.to);
        switch.component >= self.kernel.components.states
            && self.memory[STEP][lane] > 1e3 * self.instant(lane)
            && (level - edge) * (from - crossing.to) > self.memory[rounding][lane]
    }

    fn cut_step(&mut self, lane: usize, length: f64) {
        self.memory[STEP][lane] = length;
        self.arrival[lane] = self.memory[TIME][lane] + length;
        for component in 0..self.kernel.components.count {
            self.memory[self.kernel.components.end(component)][lane] =
                self.value(component, lane, length);
        }
    }
}
