//! Weighs a step's error estimates against the tolerances.
//!
//! A component may be off by `rtol` times its size, plus `atol`. Without `atol` there are only two floors,
//! neither of which assumes a unit: the rounding of the component's own equation, and underflow.

use std::f64::consts::FRAC_1_SQRT_2;

use super::Verdict;
use crate::expr::{Graph, Id, IdMap, Layout};
use crate::integrate::Solver;
use crate::integrate::slots::{Components, STRICTNESS};
use crate::integrate::system::System;
use crate::simd::{Lanes, Row, Simd, Wide};

/// Smaller states are 0. It leaves room to multiply a state by small rates without losing digits.
pub const UNDERFLOW: f64 = 1e-295;
/// An error estimate is a sum of several slopes, and holds up to this many times their rounding.
pub const ROUNDING: f64 = 32.0 * f64::EPSILON;
/// Below about 100 ulps an error estimate is mostly rounding.
const TIGHTEST: f64 = 3e-14;

/// What decides whether a step stands, as expressions.
#[derive(Clone)]
pub struct Estimates {
    /// For each component at the start of the step: its size, and how much of it may be rounding.
    pub sizes: Vec<Id>,
    pub floors: Vec<Id>,
    /// For each component, whether its rounding can grow without bound.
    singular: Vec<bool>,
    /// Each estimate of an error, and its component.
    pub errors: Vec<(Id, usize)>,
    /// Positive outside the domain of the equations.
    pub violation: Id,
    /// Whether the driver may let only a share of a state's error count.
    pub lenient: bool,
}

/// The rounding of each root, and what it takes over from states that are all rounding themselves.
fn noise(graph: &mut Graph, roots: &[Id], uncertain: &IdMap<Id>) -> Vec<Id> {
    let (own, inherited) = (graph.rounding(roots), graph.derive(roots, uncertain));
    let total = |k: usize| {
        let size = graph.size(inherited[k]);
        let size =
            if graph.can_be_singular(&[roots[k]]) { graph.finite_or(size, Id::ZERO) } else { size };
        graph.add(own[k], size)
    };
    (0..roots.len()).map(total).collect()
}

impl Estimates {
    /// Without any errors yet. An error in the slope of state i adds up for the time `memories[i]`.
    pub fn new(
        graph: &mut Graph,
        system: &System,
        [slopes, watched]: [&[Id]; 2],
        memories: &[Id],
        solver: Solver,
    ) -> Self {
        let leaves: Vec<Id> = (0..slopes.len()).map(|state| graph.state(state)).collect();
        let (mut sizes, mut floors) = (leaves.clone(), vec![Id::ZERO; slopes.len()]);
        let mut uncertain = IdMap::default();
        if solver.atol.is_none() {
            sizes = system.state_sizes(graph, solver.rtol);
            let cancelling = system.cancelling_states(graph);
            let states: Vec<usize> = (0..slopes.len()).filter(|&state| cancelling[state]).collect();
            let own: Vec<Id> = states.iter().map(|&state| slopes[state]).collect();
            for (&state, rounding) in states.iter().zip(graph.rounding(&own)) {
                // Uneven weights keep the uncertainties of two states from cancelling.
                let (floor, weight) = (
                    graph.mul(memories[state], rounding),
                    1.0 + (state as f64 * FRAC_1_SQRT_2).fract(),
                );
                uncertain.insert(leaves[state], graph.scale(weight, floor));
            }
            for (&state, noise) in states.iter().zip(noise(graph, &own, &uncertain)) {
                floors[state] = graph.mul(memories[state], noise);
            }
        }
        sizes.extend(graph.sizes(watched));
        let noise = noise(graph, watched, &uncertain);
        // What is affine in the states is as exact as they are.
        let exact = |id| {
            graph.is_affine(id)
                && graph.leaves(&[id]).iter().all(|(leaf, _)| !uncertain.contains_key(leaf))
        };
        floors.extend(
            watched.iter().zip(noise).map(|(&id, noise)| if exact(id) { Id::ZERO } else { noise }),
        );
        floors.iter_mut().for_each(|floor| *floor = graph.scale(ROUNDING, *floor));
        let singular = slopes
            .iter()
            .chain(watched)
            .zip(&floors)
            .map(|(&id, &floor)| floor != Id::ZERO && graph.can_be_singular(&[id]))
            .collect();
        Self {
            sizes,
            floors,
            singular,
            errors: Vec::new(),
            lenient: false,
            violation: system.violation_beyond(graph, solver.rtol),
        }
    }

    /// Right beside a pole or a logarithm's 0 nearly everything is rounding, which must not excuse
    /// a step that leads far from there. `at_end` has the floors at the end of the step.
    pub fn limit_floors(&mut self, graph: &mut Graph, at_end: &[Id]) {
        for (component, &at_end) in
            at_end.iter().enumerate().filter(|&(component, _)| self.singular[component])
        {
            self.floors[component] = graph.min(self.floors[component], at_end);
        }
    }
}

/// The slots of one estimate and of what it is weighed against.
struct Estimate {
    component: usize,
    error: usize,
    size: usize,
    end: usize,
    floor: Option<usize>,
    share: Option<usize>,
    /// Whether nothing but the component's own size sets the scale, so that at 0 it has none.
    needs_size: bool,
}

pub struct Norm {
    sizes: Vec<usize>,
    floors: Vec<Option<usize>>,
    estimates: Vec<Estimate>,
    violation: Option<usize>,
    shares: Option<usize>,
    rtol: f64,
    atol: f64,
}

/// Nodes, and the slots that a tape must write them to.
type Outputs = Vec<(Id, usize)>;

impl Norm {
    /// Holds errors to `share` of the tolerances. Also gives what must be computed for that: the
    /// sizes, the violation, and the errors with their floors.
    pub fn new(
        estimates: &Estimates,
        layout: &mut Layout,
        components: Components,
        solver: Solver,
        share: f64,
    ) -> (Self, [Outputs; 3]) {
        let (mut early, mut outside, mut late) = (Vec::new(), Vec::new(), Vec::new());
        let place = |layout: &mut Layout, outputs: &mut Outputs, id: Id| {
            outputs.push((id, layout.reserve(1)));
            outputs[outputs.len() - 1].1
        };
        let size = |&id: &Id| layout.slot(id).unwrap_or_else(|| place(layout, &mut early, id));
        let sizes: Vec<usize> = estimates.sizes.iter().map(size).collect();
        let mut unless_zero = |id: Id| (id != Id::ZERO).then(|| place(layout, &mut late, id));
        let mut checked: Vec<bool> =
            (0..components.count).map(|k| k >= components.states).collect();
        estimates.errors.iter().for_each(|&(_, component)| checked[component] = true);
        let floors: Vec<Option<usize>> = estimates
            .floors
            .iter()
            .enumerate()
            .map(|(component, &floor)| {
                unless_zero(if checked[component] { floor } else { Id::ZERO })
            })
            .collect();
        let violation = (estimates.violation != Id::ZERO)
            .then(|| place(layout, &mut outside, estimates.violation));
        let shares = estimates.lenient.then(|| layout.reserve(components.states));
        let estimate = |&(error, component): &(Id, usize)| Estimate {
            component,
            error: place(layout, &mut late, error),
            size: sizes[component],
            end: components.end(component),
            floor: floors[component],
            share: shares.filter(|_| component < components.states).map(|first| first + component),
            needs_size: solver.atol.is_none() || component >= components.states,
        };
        let estimates = estimates.errors.iter().map(estimate).collect();
        let (rtol, atol) = (
            (share * solver.rtol).max(TIGHTEST),
            solver.atol.map_or(UNDERFLOW, |atol| share * atol),
        );
        (Self { sizes, floors, estimates, violation, shares, rtol, atol }, [early, outside, late])
    }

    /// The share of a component's size that its error may be.
    #[inline]
    pub fn rtol(&self) -> f64 {
        self.rtol
    }

    /// The first of the slots, one for each state, with the share of its error that counts.
    #[inline]
    pub fn shares(&self) -> Option<usize> {
        self.shares
    }

    /// The slot whose absolute value is a component's size at the start of the step.
    #[inline]
    pub fn size(&self, component: usize) -> usize {
        self.sizes[component]
    }

    /// The slot of a component's rounding, if it has one.
    pub fn floor(&self, component: usize) -> Option<usize> {
        self.floors[component]
    }

    /// The error in units of its tolerance, the component's size, and a sum that is finite if all are.
    #[inline(always)]
    fn weigh<S: Simd>(&self, simd: S, memory: &[Row], estimate: &Estimate) -> [Wide<S>; 3] {
        let size = Wide::load(simd, &memory[estimate.size]).abs();
        let scale = size.max(Wide::load(simd, &memory[estimate.end]).abs());
        let (error, mut tolerance) =
            (Wide::load(simd, &memory[estimate.error]).abs(), scale.mul_add(self.rtol, self.atol));
        if let Some(floor) = estimate.floor {
            tolerance = tolerance + &memory[floor];
        }
        let mut ratio = error * tolerance.rough_recip();
        if let Some(share) = estimate.share {
            ratio = ratio * &memory[share];
        }
        [ratio, size, error + tolerance]
    }

    /// Fills in what the estimates decide, and gives the largest in units of its tolerance.
    #[inline(always)]
    pub fn judge<S: Simd>(&self, simd: S, memory: &[Row], verdict: &mut Verdict) -> Wide<S> {
        let (mut worst, mut total) = (Wide::splat(simd, 0.0), Wide::splat(simd, 0.0));
        let (mut least, strictness) = (Wide::splat(simd, 1.0), &memory[STRICTNESS]);
        for estimate in &self.estimates {
            let [ratio, size, sum] = self.weigh(simd, memory, estimate);
            (worst, least, total) = (ratio.max(worst), size.min(least), total + sum);
        }
        let worst = total.is_finite().select(worst * strictness, f64::INFINITY);
        verdict.accepted = worst.le(1.0).lanes();
        verdict.undefined = !total.is_finite().lanes();
        verdict.at_onset = !(verdict.accepted | verdict.undefined);
        if !(verdict.at_onset & least.eq(0.0).lanes()).is_empty() {
            let mut worst_with_size = Wide::splat(simd, 0.0);
            for estimate in &self.estimates {
                let [ratio, size, _] = self.weigh(simd, memory, estimate);
                let counted =
                    if estimate.needs_size { size.eq(0.0).select(0.0, ratio) } else { ratio };
                worst_with_size = counted.max(worst_with_size);
            }
            verdict.at_onset &= (worst_with_size * strictness).le(1.0).lanes();
        } else {
            verdict.at_onset = Lanes::NONE;
        }
        worst
    }

    /// Notes the lanes whose step ends outside the domain of the equations.
    #[inline(always)]
    pub fn mind_domain<S: Simd>(&self, simd: S, memory: &[Row], verdict: &mut Verdict) {
        if let Some(slot) = self.violation {
            verdict.outside = Wide::load(simd, &memory[slot]).gt(0.0).lanes();
        }
    }

    /// The components that start at 0 in a lane and fail their test, each with its relative error.
    pub fn failed_from_zero(
        &self,
        memory: &[Row],
        lane: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        self.estimates.iter().filter_map(move |estimate| {
            let [error, size, end] =
                [estimate.error, estimate.size, estimate.end].map(|slot| memory[slot][lane].abs());
            let tolerance =
                self.rtol * end + self.atol + estimate.floor.map_or(0.0, |slot| memory[slot][lane]);
            // The lanes' own test is rough, and may have failed what just passes here.
            (size == 0.0 && error > 0.9 * tolerance).then_some((estimate.component, error / end))
        })
    }
}
