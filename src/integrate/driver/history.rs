//! The past of each lane, for delay equations.
//!
//! The past is a list of the steps' polynomials, kept only as far back as the longest lag. A jump in a
//! state or in its slope begins a new smooth *segment*, and each lag reads from one segment until the
//! jump's breakpoint arrives. So rounding never decides on which side of a jump a delayed value is read.

use crate::integrate::kernel::{Kernel, Lookup};
use crate::integrate::slots::{STEP, TIME};
use crate::integrate::stepper::STAGE_DEGREE;
use crate::simd::{Isa, LANES, Lanes, Mask, Row, Wide, vectorized};

/// The coefficients of a piece's polynomial.
const TERMS: usize = STAGE_DEGREE + 1;
const _: () = assert!(size_of::<Piece>() == 64, "a piece must fill one cache line");
/// At least this many steps pass between two trimmings of a past.
const LEAST_ROOM: usize = 32;
/// A step may read across this many pieces. The past was resolved by its own steps, so with more a
/// pulse in it could fall between the stages.
const MOST_PIECES: usize = 6;

/// A component over one step, in one cache line. It is read after `from` and up to `until`, which are
/// infinite at the ends of a segment.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Piece {
    start: f64,
    from: f64,
    until: f64,
    polynomial: [f64; TERMS],
}

/// The place of the piece that holds `time`, in the segment of the piece at `place`. The place after
/// the last stands for the open piece, which is the step being tried.
#[inline(always)]
fn seek(past: &[Piece], mut place: usize, time: f64) -> usize {
    let first = place;
    while past.get(place).is_some_and(|piece| time > piece.until) {
        place += 1;
    }
    if place == first {
        while place > 0 && (time..f64::INFINITY).contains(&past[place - 1].until) {
            place -= 1;
        }
    }
    place
}

/// A component that is read in the past.
pub struct Trace {
    pub component: usize,
    pasts: [Vec<Piece>; LANES],
    /// A guess at the polynomial of the open piece.
    pub open: [Row; TERMS],
}

impl Trace {
    fn open_piece(&self, lane: usize, start: f64, from: f64) -> Piece {
        let polynomial = self.open.each_ref().map(|row| row[lane]);
        Piece { start, from, until: f64::INFINITY, polynomial }
    }
}

/// The piece that a lookup last read in each lane, copied to rows so that all lanes can be read at
/// once. A lane leaves its piece about once in a step.
struct Window<'a> {
    lookup: &'a Lookup,
    places: [usize; LANES],
    /// The lanes whose copy is still good, and those that have copied the open piece.
    current: Lanes,
    guessing: Lanes,
    /// Each lane's place at the start of the step, and the lanes that have gone too far from there.
    first_places: [usize; LANES],
    far: Lanes,
    start: Row,
    from: Row,
    until: Row,
    polynomial: [Row; TERMS],
}

impl Window<'_> {
    /// Moves these lanes to the pieces that hold their times.
    fn fetch(&mut self, lanes: Lanes, times: &Row, trace: &Trace, now: &Row, open_from: &Row) {
        for lane in lanes {
            let past = &trace.pasts[lane];
            let place = seek(past, self.places[lane], times[lane]);
            let Piece { start, from, until, polynomial } =
                past.get(place).copied().unwrap_or_else(|| {
                    self.guessing.set(lane, true);
                    trace.open_piece(lane, now[lane], open_from[lane])
                });
            self.places[lane] = place;
            self.far.set(lane, place > self.first_places[lane] + MOST_PIECES);
            (self.start[lane], self.from[lane], self.until[lane]) = (start, from, until);
            for (row, coefficient) in
                self.polynomial.iter_mut().zip(derivative(polynomial, self.lookup.order))
            {
                row[lane] = coefficient;
            }
        }
        self.current |= lanes;
    }
}

#[inline(always)]
fn derivative(polynomial: [f64; TERMS], order: usize) -> [f64; TERMS] {
    (0..order).fold(polynomial, |[_, b, c, d, e], _| [b, 2.0 * c, 3.0 * d, 4.0 * e, 0.0])
}

pub struct History<'a> {
    kernel: &'a Kernel,
    /// One for each remembered component.
    pub traces: Vec<Trace>,
    /// The `from` of the open piece.
    open_from: Row,
    /// The length at which each lane's past is trimmed.
    limits: [usize; LANES],
    /// For the kernel's present lookups, and then for its step lookups.
    windows: Vec<Window<'a>>,
    /// The lanes whose step reads too much of the past, each with a length that would not.
    pub overreaching: Vec<(usize, f64)>,
}

impl<'a> History<'a> {
    pub fn new(kernel: &'a Kernel) -> Self {
        let fits = kernel.remembered.is_empty() || kernel.components.degree + 1 == TERMS;
        assert!(fits, "the past holds only the polynomials of methods with stages");
        let trace =
            |&component| Trace { component, pasts: Default::default(), open: [Row::ZERO; TERMS] };
        let window = |lookup| Window {
            lookup,
            places: [0; LANES],
            current: Lanes::NONE,
            guessing: Lanes::NONE,
            first_places: [0; LANES],
            far: Lanes::NONE,
            start: Row::ZERO,
            from: Row::ZERO,
            until: Row::ZERO,
            polynomial: [Row::ZERO; TERMS],
        };
        Self {
            kernel,
            traces: kernel.remembered.iter().map(trace).collect(),
            open_from: Row::ZERO,
            limits: [0; LANES],
            overreaching: Vec::new(),
            windows: kernel
                .present_lookups
                .iter()
                .chain(&kernel.step_lookups)
                .map(window)
                .collect(),
        }
    }

    pub fn reset(&mut self, memory: &[Row], lane: usize) {
        self.traces.iter_mut().for_each(|trace| trace.pasts[lane].clear());
        self.limits[lane] = LEAST_ROOM;
        for window in &mut self.windows {
            window.places[lane] = 0;
            window.current.set(lane, false);
        }
        self.open_segment(memory, lane);
    }

    /// Ends the segment at the present time, with the guess as its last piece, and opens another.
    pub fn break_segment(&mut self, memory: &[Row], lane: usize) {
        for trace in &mut self.traces {
            let last = trace.open_piece(lane, memory[TIME][lane], self.open_from[lane]);
            trace.pasts[lane].push(last);
        }
        self.open_segment(memory, lane);
    }

    /// The first guess of a segment is that the components stay as they are.
    fn open_segment(&mut self, memory: &[Row], lane: usize) {
        self.open_from[lane] = f64::NEG_INFINITY;
        for trace in &mut self.traces {
            trace.open.iter_mut().for_each(|row| row[lane] = 0.0);
            trace.open[0][lane] = memory[self.kernel.components.start(trace.component)][lane];
        }
    }

    pub fn enter_next_segment(&mut self, lag: usize, lane: usize) {
        for window in self.windows.iter_mut().filter(|window| window.lookup.lag == lag) {
            let past = &self.traces[window.lookup.remembered].pasts[lane];
            window.places[lane] = (seek(past, window.places[lane], f64::MAX) + 1).min(past.len());
            window.current.set(lane, false);
        }
    }

    /// Fills in the delayed values of the present, or those over the step.
    pub fn look_up(&mut self, isa: Isa, memory: &mut [Row], lanes: Lanes, over_step: bool) {
        if lanes.is_empty() {
            return;
        }
        let (of_present, of_step) = self.windows.split_at_mut(self.kernel.present_lookups.len());
        for window in if over_step { of_step } else { of_present } {
            let (lookup, trace) = (window.lookup, &self.traces[window.lookup.remembered]);
            let lag = self.kernel.lags[lookup.lag].length;
            vectorized!(isa, |simd| for &(fraction, slot) in &lookup.points {
                let origin = Wide::load(simd, &memory[TIME]) - &memory[lag];
                let ahead = if fraction == 0.0 {
                    Wide::splat(simd, 0.0)
                } else {
                    Wide::load(simd, &memory[STEP]) * fraction
                };
                let time = origin + ahead;
                let inside = (time.gt(&window.from) & time.le(&window.until)).lanes();
                let moved = lanes & !(inside & window.current);
                if !moved.is_empty() {
                    window.fetch(moved, &time.row(), trace, &memory[TIME], &self.open_from);
                }
                if fraction == 0.0 {
                    (window.first_places, window.far) = (window.places, Lanes::NONE);
                }
                (origin - &window.start + ahead)
                    .polynomial(&window.polynomial)
                    .store_where(Mask::of(simd, lanes), &mut memory[slot]);
            });
            window.current &= !std::mem::take(&mut window.guessing);
            for lane in std::mem::take(&mut window.far) {
                let last = &trace.pasts[lane][window.first_places[lane] + MOST_PIECES - 1];
                let length = last.until - (memory[TIME][lane] - memory[lag][lane]);
                // Steps that were too short to advance the time left pieces that cannot be told apart.
                let least = 64.0 * f64::EPSILON * memory[TIME][lane].abs();
                if memory[STEP][lane] > length.max(least) {
                    self.overreaching.push((lane, length.max(least)));
                }
            }
        }
    }

    /// Closes the open piece of these lanes with their step, and guesses its tangent for the next.
    pub fn remember(&mut self, isa: Isa, memory: &[Row], lanes: Lanes, arrival: &Row) {
        let (components, start, mut full) = (self.kernel.components, &memory[TIME], Lanes::NONE);
        for Trace { component, pasts, open } in &mut self.traces {
            let Some([a, b, c, d, e]) = memory[components.slots(*component)].first_chunk() else {
                continue;
            };
            for lane in lanes {
                let past = &mut pasts[lane];
                past.push(Piece {
                    start: start[lane],
                    from: self.open_from[lane],
                    until: arrival[lane],
                    polynomial: [a[lane], b[lane], c[lane], d[lane], e[lane]],
                });
                full.set(lane, past.len() >= self.limits[lane]);
            }
            vectorized!(isa, |simd| {
                let (step, mask) = (Wide::load(simd, &memory[STEP]), Mask::of(simd, lanes));
                Wide::load(simd, &memory[components.end(*component)])
                    .store_where(mask, &mut open[0]);
                (step * e)
                    .mul_add(4.0, Wide::load(simd, d) * 3.0)
                    .mul_add(step, Wide::load(simd, c) * 2.0)
                    .mul_add(step, b)
                    .store_where(mask, &mut open[1]);
                for row in &mut open[2..] {
                    Wide::splat(simd, 0.0).store_where(mask, row);
                }
            });
        }
        vectorized!(isa, |simd| Wide::load(simd, arrival)
            .store_where(Mask::of(simd, lanes), &mut self.open_from));
        full.into_iter().for_each(|lane| self.trim(memory, lane, arrival[lane]));
    }

    /// Drops the pieces that no lag can reach from this time on.
    fn trim(&mut self, memory: &[Row], lane: usize, time: f64) {
        for window in &mut self.windows {
            let past = &self.traces[window.lookup.remembered].pasts[lane];
            let lag = memory[self.kernel.lags[window.lookup.lag].length][lane];
            window.places[lane] = seek(past, window.places[lane], time - lag);
            window.current.set(lane, false);
        }
        let unused = self.windows.iter().map(|window| window.places[lane]).min().unwrap_or(0);
        self.windows.iter_mut().for_each(|window| window.places[lane] -= unused);
        for past in self.traces.iter_mut().map(|trace| &mut trace.pasts[lane]) {
            past.drain(..unused);
            self.limits[lane] = LEAST_ROOM + 2 * past.len();
        }
    }
}
