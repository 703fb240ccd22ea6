//! A step of the Taylor method as expressions, in either precision.
//!
//! A state and its slope are always doubles. The terms from order 2 on are small corrections, and at
//! the usual tolerances they may be singles, of which a vector holds twice as many. Singles have a
//! narrow range, so those terms are of a series in time over `UNIT`, which is about one step.

use rustc_hash::FxHashMap;

use super::norm::{Estimates, UNDERFLOW};
use crate::expr::{Graph, Id, IdMap, Leaf, Node, Precision, Unary, Uses};
use crate::integrate::Solver;
use crate::integrate::narrow::NarrowParts;
use crate::integrate::slots::{FIRST_OWN_LEAF, step_size, time_unit};
use crate::integrate::system::{System, nan_near_edge};

const SIDE_BY_SIDE: usize = 4;
/// A sample is beyond singles if one of its coefficients is below the inverse of this, or its states above it.
const SINGLE_RANGE: f64 = 1e30;

pub struct TaylorFormulas {
    pub order: usize,
    pub precision: Precision,
    /// The coefficients of each component.
    pub series: Vec<Vec<Id>>,
    /// The inverse of the unit of time that the terms from order 2 on have.
    pub per_unit: Id,
    /// The components that choose the step: the states, and what is not affine in them.
    pub leading: Vec<usize>,
    /// The largest last term and term before it, each as a share of its component's size.
    pub last_terms: [Id; 2],
    /// What is computed with the series and read after them, each with the leaf that then stands for it.
    /// The node itself would not do: the graph looks into it as it simplifies, and would compute it again.
    pub carried: IdMap<Id>,
    /// Each component at the end of the step.
    pub ends: Vec<Id>,
    pub estimates: Estimates,
    /// The sum of the squares of the errors, as shares of their components' sizes at the start.
    pub defect: Id,
    /// Below 1 if the step is surely too short to hide a narrow feature.
    pub haste: Id,
    /// Not finite where the series do not exist or cannot be trusted.
    pub soundness: Id,
}

/// Each polynomial's value and slope at `step`. Several are summed side by side, so that the CPU
/// always has independent work.
fn sum_series(graph: &mut Graph, polynomials: &[&[Id]], step: Id) -> Vec<[Id; 2]> {
    let mut ends = vec![[Id::ZERO; 2]; polynomials.len()];
    for (group, ends) in polynomials.chunks(SIDE_BY_SIDE).zip(ends.chunks_mut(SIDE_BY_SIDE)) {
        for power in (0..group[0].len()).rev() {
            for (coefficients, [value, slope]) in group.iter().zip(ends.iter_mut()) {
                *slope = graph.dot(*value, [(*slope, step)]);
                *value = graph.dot(coefficients[power], [(*value, step)]);
            }
        }
    }
    ends
}

/// The leaf that stands for a node once the series have been computed, if it needs one.
fn stand_in(graph: &mut Graph, carried: &mut IdMap<Id>, id: Id) -> Id {
    if !graph.uses(id, Uses::MOVING) || matches!(graph.node(id), Node::Leaf(_)) {
        return id;
    }
    let number = FIRST_OWN_LEAF + carried.len();
    *carried.entry(id).or_insert_with(|| {
        let leaf = graph.leaf(Leaf::Local(number));
        graph.convert(leaf, graph.precision(id))
    })
}

/// Not finite in a sample whose constants would lose digits as singles; `None` if that is so in all.
fn range_of_constants(graph: &mut Graph, terms: &[Id]) -> Option<Id> {
    let is_single = |graph: &Graph, id| graph.precision(id) == Precision::Single;
    let mut constants = graph.walk(terms, |id| is_single(graph, id));
    constants.retain(|&id| !is_single(graph, id) && !graph.uses(id, Uses::MOVING));
    let inverse = |constant| {
        let size = graph.size(constant);
        let inverse = graph.rough_reciprocal(size);
        graph.select(constant, inverse, Id::ZERO)
    };
    let inverses: Vec<Id> = constants.into_iter().map(inverse).collect();
    let (fixed, varied): (Vec<Id>, Vec<Id>) =
        inverses.into_iter().partition(|&id| matches!(graph.node(id), Node::Constant(_)));
    let is_in_range = |&id: &Id| graph.as_constant(id).is_some_and(|value| value < SINGLE_RANGE);
    fixed.iter().all(is_in_range).then(|| graph.largest(varied))
}

impl TaylorFormulas {
    pub fn new(
        graph: &mut Graph,
        system: &System,
        (watched, narrow): (&[Id], &NarrowParts),
        precision: Precision,
        solver: Solver,
    ) -> Option<Self> {
        // A longer series takes steps whose terms cancel, which singles have no digits to spare for.
        let base = if precision == Precision::Single { 2.0 } else { 4.0 };
        let order = (base - 0.5 * libm::log(solver.rtol)).round().clamp(6.0, 22.0) as usize;
        let (states, count, step) =
            (system.states.len(), system.states.len() + watched.len(), step_size(graph));
        let unit = if precision == Precision::Single { time_unit(graph) } else { Id::ONE };
        let (unit, guarded) = (graph.convert(unit, precision), narrow.bounded());
        let expanded = graph.normal_form(&[&system.slopes(), watched, &guarded].concat());
        let (slopes, others) = expanded.split_at(states);
        let mut series = graph.taylor(slopes, others, order, unit)?;
        let of_guarded = series.split_off(count);
        let exact = graph.taylor(slopes, &others[..watched.len()], 1, Id::ONE)?;
        series.iter_mut().zip(exact).for_each(|(series, exact)| series[1] = exact[1]);

        let present: Vec<Id> = (0..count).map(|k| series[k][usize::from(k < states)]).collect();
        let estimates = Estimates::new(
            graph,
            system,
            [&present[..states], watched],
            &vec![step; states],
            solver,
        );
        // What is affine in the states is exactly as good as they are, and needs no check.
        let is_checked = |&component: &usize| !graph.is_affine(present[component]);
        let checked: Vec<usize> = (0..count).filter(is_checked).collect();
        let leading: Vec<usize> =
            (0..states).chain(checked.iter().copied().filter(|&k| k >= states)).collect();
        let least = solver.atol.unwrap_or(UNDERFLOW) / solver.rtol;
        let least = graph.constant(if precision == Precision::Single {
            f64::from(least as f32)
        } else {
            least
        });
        let weigh = |&component: &usize| {
            let size = graph.convert(estimates.sizes[component], precision);
            let size = graph.size(size);
            let size = graph.add(size, least);
            (component, graph.rough_reciprocal(size))
        };
        let weights: FxHashMap<usize, Id> = leading.iter().map(weigh).collect();
        let last_terms = [order, order - 1].map(|power| {
            let share = |component: &usize| {
                let size = graph.size(series[*component][power]);
                graph.mul(size, weights[component])
            };
            let shares: Vec<Id> = leading.iter().map(share).collect();
            let largest = graph.largest(shares);
            graph.widen(largest)
        });
        let exact_unit = graph.widen(unit);
        let mut formulas = Self {
            order,
            precision,
            per_unit: graph.div(Id::ONE, exact_unit),
            series,
            leading,
            last_terms,
            carried: IdMap::default(),
            ends: Vec::new(),
            estimates,
            defect: Id::ZERO,
            haste: Id::ZERO,
            soundness: Id::ZERO,
        };
        formulas.sum_and_check(graph, &present, &checked, states);
        let share = |(error, component): (Id, usize)| {
            let weight = stand_in(graph, &mut formulas.carried, weights[&component]);
            graph.mul(error, weight)
        };
        let shares: Vec<Id> = formulas.estimates.errors.iter().copied().map(share).collect();
        let defect = graph.dot(Id::ZERO, shares.into_iter().map(|share| (share, share)));
        formulas.defect = graph.widen(defect);
        formulas.screen(graph, narrow, guarded.into_iter().zip(of_guarded));
        formulas.soundness = formulas.soundness(graph, system)?;
        Some(formulas)
    }

    /// The step, in the unit and the precision of the series.
    fn reach(&mut self, graph: &mut Graph) -> Id {
        let (step, per_unit) =
            (step_size(graph), stand_in(graph, &mut self.carried, self.per_unit));
        let reach = graph.mul(step, per_unit);
        graph.convert(reach, self.precision)
    }

    /// Finds the ends, and how far the `checked` components then are from what the equations say:
    /// `present` has each state's slope, and each watched expression.
    fn sum_and_check(
        &mut self,
        graph: &mut Graph,
        present: &[Id],
        checked: &[usize],
        states: usize,
    ) {
        let (step, reach) = (step_size(graph), self.reach(graph));
        let mut stored = |&id: &Id| stand_in(graph, &mut self.carried, id);
        let per_unit = stored(&self.per_unit);
        let series: Vec<Vec<Id>> =
            self.series.iter().map(|terms| terms.iter().map(&mut stored).collect()).collect();
        let tails =
            sum_series(graph, &Vec::from_iter(series.iter().map(|terms| &terms[2..])), reach);
        let bend = graph.mul(step, per_unit);
        let bend = graph.mul(bend, per_unit);
        let end = |(series, &[tail, _]): (&Vec<Id>, &[Id; 2])| {
            let tail = graph.widen(tail);
            let chord = graph.dot(series[1], [(tail, bend)]);
            graph.dot(series[0], [(chord, step)])
        };
        self.ends = series.iter().zip(&tails).map(end).collect();

        let (arrival, estimates) = (graph.add(Id::TIME, step), &mut self.estimates);
        let wanted =
            checked.iter().map(|&component| present[component]).chain([estimates.violation]);
        let wanted: Vec<Id> = wanted.chain(estimates.floors.iter().copied()).collect();
        let actual = graph.substitute(&wanted, |_, leaf| match leaf {
            Leaf::Time => Some(arrival),
            Leaf::State(state) => Some(self.ends[state]),
            _ => None,
        });
        estimates.violation = actual[checked.len()];
        estimates.limit_floors(graph, &actual[checked.len() + 1..]);
        // A defect d in the slope at the end of a step h means an error of about d·h/(order + 1).
        let (share, square) = (1.0 / (self.order + 1) as f64, graph.mul(reach, reach));
        let (lever, tail_lever) = (graph.scale(share, step), graph.scale(-share, square));
        for (&component, &actual) in checked.iter().zip(&actual) {
            let from = if component < states { series[component][1] } else { self.ends[component] };
            let change = graph.sub(actual, from);
            let mut error = graph.convert(change, self.precision);
            if component < states {
                let [tail, tail_slope] = tails[component];
                let twice = graph.scale(2.0, tail);
                let claimed = graph.dot(twice, [(tail_slope, reach)]);
                error = graph.dot(Id::ZERO, [(error, lever), (claimed, tail_lever)]);
            }
            estimates.errors.push((error, component));
        }
    }

    /// Bounds how far each guarded expression moves by the sizes of its terms. The last of those
    /// would cost as much as another order.
    fn screen(
        &mut self,
        graph: &mut Graph,
        narrow: &NarrowParts,
        guarded: impl Iterator<Item = (Id, Vec<Id>)>,
    ) {
        let (reach, mut moves) = (self.reach(graph), IdMap::default());
        for (id, series) in guarded {
            let travel = series[1..self.order].iter().rfold(Id::ZERO, |sum, &term| {
                let term = match graph.node(term) {
                    Node::Unary(Unary::Neg, opposite) => opposite,
                    _ => term,
                };
                let term = stand_in(graph, &mut self.carried, term);
                let size = graph.size(term);
                graph.dot(size, [(sum, reach)])
            });
            let size = graph.convert(series[0], self.precision);
            let size = graph.size(size);
            let weight = graph.rough_reciprocal(size);
            let weight = stand_in(graph, &mut self.carried, weight);
            moves.insert(id, [travel, graph.mul(travel, weight)]);
        }
        let haste = narrow.haste(graph, &moves);
        let haste = graph.mul(haste, reach);
        self.haste = graph.widen(haste);
    }

    fn soundness(&self, graph: &mut Graph, system: &System) -> Option<Id> {
        let distrust = nan_near_edge(graph, &system.slopes());
        let total = graph.sum(self.ends.iter().copied().chain([distrust]));
        if self.precision == Precision::Double {
            return Some(total);
        }
        let terms: Vec<Id> = self.series.iter().flat_map(|series| &series[2..]).copied().collect();
        let inverse = range_of_constants(graph, &terms)?;
        let total = graph.add(total, inverse);
        Some(graph.scale(f64::MAX / SINGLE_RANGE, total))
    }
}
