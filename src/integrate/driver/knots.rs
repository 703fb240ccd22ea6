//! Lands steps on the knots of data series, and passes those that only the slopes feel.
//!
//! With daily data nearly every step ends at a knot, so this is done on all lanes at once. A knot that
//! switches, conditions, delays or derivatives feel is a crossing like any other.

use super::Block;
use crate::integrate::kernel::Timetable;
use crate::integrate::slots::TIME;
use crate::simd::{Lanes, Mask, Row, Simd, Wide, vectorized};

impl Block<'_> {
    /// Times closer than this to `time` are the same time.
    #[inline(always)]
    fn instants<S: Simd>(&self, time: Wide<S>) -> Wide<S> {
        time.abs().max(self.kernel.start.abs()) * (8.0 * f64::EPSILON)
    }

    /// Brings each lane's stop forward to its next knot. Gives the stops as they were.
    pub(super) fn stop_at_knots(&mut self) -> Row {
        let (kernel, scheduled) = (self.kernel, self.stop);
        vectorized!(self.isa, |simd| {
            let (time, stop) = (Wide::load(simd, &self.memory[TIME]), Wide::load(simd, &scheduled));
            let mut next = stop;
            for timetable in &kernel.timetables {
                next = Wide::load(simd, &self.memory[timetable.next]).min(next);
            }
            // A series that is read backwards may start on the knot that it is about to pass.
            let least = time.abs().max(1e-6 * (kernel.end - kernel.start)) * (4.0 * f64::EPSILON);
            let next = next.max(time + least);
            (next + self.instants(next)).lt(stop).select(next, stop).store(&mut self.stop);
        });
        scheduled
    }

    /// The lanes whose step ends at the next knot.
    pub(super) fn reach_knot(&self, timetable: &Timetable) -> Lanes {
        vectorized!(self.isa, |simd| {
            let arrival = Wide::load(simd, &self.arrival);
            (arrival + self.instants(arrival)).ge(&self.memory[timetable.next]).lanes()
        })
    }

    /// `lanes` have just taken their step.
    pub(super) fn pass_quiet_knots(&mut self, lanes: Lanes) {
        let (kernel, mut passed) = (self.kernel, Lanes::NONE);
        for timetable in kernel.timetables.iter().filter(|timetable| timetable.quiet) {
            let due = self.reach_knot(timetable) & lanes;
            vectorized!(self.isa, |simd| {
                let (beyond, mode) = (
                    Wide::load(simd, &self.memory[timetable.beyond]),
                    kernel.switches[timetable.switch].mode,
                );
                beyond.store_where(Mask::of(simd, due), &mut self.memory[mode]);
            });
            passed |= due;
        }
        if !passed.is_empty() {
            self.anchor_extremes(passed);
            self.refresh_steady_parts();
        }
    }
}
