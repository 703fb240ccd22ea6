//! The Taylor method's choice of a step, from the last two terms of its series.
//!
//! It is a tape of its own, between the series and their sums, so that a whole step is generated code.

use super::norm::{Norm, UNDERFLOW};
use crate::expr::{Graph, Id, Layout, Precision};
use crate::integrate::slots::{Components, STEP, STRICTNESS, UNIT, held};
use crate::simd::{Lanes, Mask, Row, Simd, Wide};

/// The last two terms that are kept may be this many times the tolerance. The error is that of the
/// first term left out, and over a run it then comes to about the tolerance.
const LAST_TERMS: f64 = 12.0;
/// At the very edge of stability a fast mode would ring for ever, at the size of the tolerance. So a
/// step keeps to this share of the edge, where the mode decays without changing sign. For that it
/// shrinks to no less than `STABILITY_COST` of its length.
const STABLE_SHARE: f64 = 0.7;
const STABILITY_COST: f64 = 0.5;
/// In single precision a step is at most this many units, since the last terms may have underflowed.
const FARTHEST: f64 = 32.0;
/// A step that falls to this share of the one before may be held back by a component at 0.
const SUDDEN: f64 = 0.125;

pub struct StepSize {
    components: Components,
    rtol: f64,
    /// The components that choose the step.
    leading: Vec<usize>,
    /// The first of four slots that the series fill: the largest last term and term before it, each as
    /// a share of its component's size, and copies of `STEP` and `UNIT`, which the choice overwrites.
    pub given: usize,
    /// Slots that are negative if the step has fallen suddenly, and positive if stability has set it.
    steadiness: usize,
    stiffness: usize,
}

impl StepSize {
    pub fn new(layout: &mut Layout, components: Components, leading: &[usize], rtol: f64) -> Self {
        let [given, steadiness, stiffness] = [4, 1, 1].map(|count| layout.reserve(count));
        Self { components, rtol, leading: leading.to_vec(), given, steadiness, stiffness }
    }

    /// What the tape computes, and for which slots.
    pub fn outputs(&self, graph: &mut Graph, layout: &mut Layout, span: f64) -> Vec<(Id, usize)> {
        let [last, before_last, limit, before, strictness] =
            [self.given, self.given + 1, self.given + 2, self.given + 3, STRICTNESS]
                .map(|slot| held(graph, layout, slot, Precision::Double));
        let order = self.components.degree as f64;
        let terms = [
            (graph.mul(last, strictness), order),
            (graph.mul(before_last, strictness), order - 1.0),
        ];
        let (mut accurate, mut unit) =
            (graph.least_rough_root(LAST_TERMS * self.rtol, &terms), Id::ONE);
        if self.components.precision == Precision::Single {
            let farthest = graph.constant(FARTHEST);
            (accurate, unit) = (graph.smaller(accurate, farthest), before);
        }
        // The edge of stability of a mode whose terms decay as these do.
        let (decay, scale) = (graph.div(before_last, last), (0.37 * order + 1.35) / order);
        let scale = graph.scale(STABLE_SHARE * scale, unit);
        let (stable, accurate) = (graph.mul(decay, scale), graph.mul(accurate, unit));
        let shortest = graph.scale(STABILITY_COST, accurate);
        let wanted = graph.larger(stable, shortest);
        let (wanted, span) = (graph.smaller(wanted, accurate), graph.constant(span));
        let step = graph.smaller(wanted, limit);
        vec![
            (step, STEP),
            (graph.smaller(wanted, span), UNIT),
            (graph.weighted(wanted, [(-SUDDEN, before)]), self.steadiness),
            (graph.weighted(step, [(-0.9, stable)]), self.stiffness),
        ]
    }

    #[inline(always)]
    pub fn sudden<S: Simd>(&self, simd: S, memory: &[Row]) -> Lanes {
        !Wide::load(simd, &memory[self.steadiness]).ge(0.0).lanes()
    }

    /// The lanes whose terms decay no faster than those of a mode near the edge of stability.
    #[inline(always)]
    pub fn stiff<S: Simd>(&self, simd: S, memory: &[Row]) -> Lanes {
        Wide::load(simd, &memory[self.stiffness]).gt(0.0).lanes()
    }

    /// A component at 0 has no size to weigh its terms against. In those of `lanes` that have one, this
    /// changes what is given so that the choice can be made again. Gives the limit that such components put on
    /// the step, and the lanes in which one leaves 0 too flatly for the series to follow.
    #[inline(always)]
    pub fn weigh_beside_zeros<S: Simd>(
        &self,
        simd: S,
        (memory, norm): (&mut [Row], &Norm),
        lanes: Lanes,
    ) -> Option<(Wide<S>, Lanes)> {
        let mut least = Wide::splat(simd, 1.0);
        for &component in &self.leading {
            least = Wide::load(simd, &memory[norm.size(component)]).abs().min(least);
        }
        let lanes = least.eq(0.0) & Mask::of(simd, lanes);
        if lanes.lanes().is_empty() {
            return None;
        }
        let (components, mut log_step) = (self.components, Wide::splat(simd, 900.0));
        let (mut largest, mut unresolved) = ([Wide::splat(simd, 0.0); 2], Lanes::NONE);
        for &component in &self.leading {
            let size = Wide::load(simd, &memory[norm.size(component)]).abs();
            let zero = size.eq(0.0);
            let weight = zero.select(0.0, (size + UNDERFLOW / self.rtol).rough_recip());
            let last = components.term(simd, memory, component, components.degree).abs();
            let before_last = components.term(simd, memory, component, components.degree - 1).abs();
            largest = [(last * weight).max(largest[0]), (before_last * weight).max(largest[1])];
            // Where a pulse rises out of underflow, the first terms are 0 only by rounding.
            let rising = zero & lanes & (last + before_last).gt(UNDERFLOW);
            if !rising.lanes().is_empty() {
                let terms = [last, before_last];
                unresolved |= self.limit_from_zero(memory, component, rising, terms, &mut log_step);
            }
        }
        let mut limit = log_step.max(-900.0).rough_exp2();
        if components.precision == Precision::Single {
            limit = limit * &memory[self.given + 3];
        }
        let limit = lanes.select(limit, f64::INFINITY);
        largest[0].store_where(lanes, &mut memory[self.given]);
        largest[1].store_where(lanes, &mut memory[self.given + 1]);
        limit.min(&memory[self.given + 2]).store(&mut memory[self.given + 2]);
        Some((limit, unresolved))
    }

    /// A component that starts at 0 has its first nonzero term for a size. Gives the lanes in which that
    /// is itself among the last.
    #[inline(always)]
    fn limit_from_zero<S: Simd>(
        &self,
        memory: &[Row],
        component: usize,
        mut pending: Mask<S>,
        [last, before_last]: [Wide<S>; 2],
        log_step: &mut Wide<S>,
    ) -> Lanes {
        let (simd, degree) = (log_step.simd(), self.components.degree);
        for power in 1..degree - 2 {
            let term = self.components.term(simd, memory, component, power).abs();
            let (first, gap) = (pending & term.gt(0.0), (degree - power) as f64);
            if first.lanes().is_empty() {
                continue;
            }
            let allowed = (term * (LAST_TERMS * self.rtol)).rough_log2();
            let limit = ((allowed - last.rough_log2()) * (1.0 / gap))
                .min((allowed - before_last.rough_log2()) * (1.0 / (gap - 1.0)));
            *log_step = first.select(limit.min(*log_step), *log_step);
            pending = pending & !first;
            if pending.lanes().is_empty() {
                break;
            }
        }
        pending.lanes()
    }
}
