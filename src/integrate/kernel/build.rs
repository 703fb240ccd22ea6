//! Compiles a system to a kernel: first every value gets its slot, and then the tapes are made.

use super::knots::PlannedKnots;
use super::planner::Planner;
use super::turns::turn;
use super::{
    Extinction, Extreme, Kernel, Lag, Level, Moments, Narrow, Scratch, Source, Switch, Timed, Watch,
};
use crate::expr::{Graph, Id, IdMap, Interval, Leaf, Node, Precision, Tape, Uses};
use crate::integrate::narrow::{Course, Excess, NarrowParts};
use crate::integrate::slots::{Components, UNIT, first_layout, held, step_size};
use crate::integrate::stepper::{Formulas, Stepper};
use crate::integrate::system::{Moment, Quantity, System, pools};
use crate::integrate::{Method, Scheme, Solver, place_in};
use crate::simd::LANES;

/// A sample's first unit of time, as a share of the run.
const FIRST_UNIT: f64 = 1.0 / 256.0;
/// What the driver itself spends on a refill and on a step, in the units of [`Tape::work`].
const REFILL_OVERHEAD: usize = 1500;
const STEP_OVERHEAD: usize = 700;

/// The expressions beside the states that need a polynomial.
fn watched_expressions(graph: &Graph, system: &System) -> Vec<Id> {
    let mut watched: Vec<Id> = system.switches.iter().map(|switch| switch.level).collect();
    watched.extend(system.moments.iter().filter_map(|moment| match moment {
        Moment::Extreme { watched, .. } => Some(watched),
        Moment::At(_) | Moment::First(_) | Moment::Last(_) => None,
    }));
    watched.extend(system.captures.iter().filter_map(|&(_, quantity)| match quantity {
        Quantity::Value(id) => graph.uses(id, Uses::DELAYED).then_some(id),
        Quantity::Anchor => None,
    }));
    watched.extend(graph.leaves(&system.roots()).into_iter().filter_map(|(_, leaf)| {
        let Leaf::Delayed { state, .. } = leaf else { return None };
        Some(system.signals[state])
    }));
    watched
}

/// The moments of each kind.
#[derive(Default)]
struct Watches {
    timed: Vec<Watch<Timed>>,
    extremes: Vec<Watch<Extreme>>,
    firsts: Vec<Watch<usize>>,
    lasts: Vec<Watch<usize>>,
}

struct Builder<'a> {
    graph: &'a mut Graph,
    system: &'a System,
    plan: Planner,
    components: Components,
    /// The expression of each component.
    expressions: Vec<Id>,
}

impl<'a> Builder<'a> {
    /// Gives slots to the inputs, the discrete values and the components, in that order.
    fn new(
        graph: &'a mut Graph,
        system: &'a System,
        inputs: &[Id],
        expressions: Vec<Id>,
        terms: (usize, Precision),
    ) -> (Self, [usize; 2]) {
        let mut layout = first_layout(graph);
        let discretes: Vec<Id> =
            (0..system.discrete_count).map(|index| graph.leaf(Leaf::Discrete(index))).collect();
        let firsts = [layout.hold(inputs), layout.hold(&discretes)];
        layout.hold(&system.extinctions.iter().map(|end| end.peak).collect::<Vec<_>>());
        let components =
            Components::reserve(&mut layout, system.states.len(), expressions.len(), terms);
        (0..components.states)
            .for_each(|state| layout.place(expressions[state], components.start(state)));
        system
            .aliases
            .iter()
            .for_each(|&(state, alias)| layout.place(alias, components.start(state)));
        let plan = Planner {
            layout,
            begin: system
                .states
                .iter()
                .enumerate()
                .map(|(i, state)| (state.initial, components.start(i)))
                .chain([(graph.constant(FIRST_UNIT * (system.end - system.start)), UNIT)])
                .collect(),
            present: (components.states..components.count)
                .map(|component| (expressions[component], components.start(component)))
                .collect(),
            lags: system.lags(graph),
            remembered: Vec::new(),
        };
        (Self { graph, system, plan, components, expressions }, firsts)
    }

    fn component_of(&self, id: Id) -> Option<usize> {
        self.expressions.iter().position(|&component| component == id)
    }

    fn watches(&mut self) -> Option<Watches> {
        let mut captures = vec![Vec::new(); self.system.moments.len()];
        for (index, &(moment, quantity)) in self.system.captures.iter().enumerate() {
            let source = match quantity {
                Quantity::Anchor => Source::Anchor,
                Quantity::Value(Id::TIME) => Source::Time,
                Quantity::Value(id) => self
                    .component_of(id)
                    .map_or_else(|| Source::Slot(self.plan.slot(id)), Source::Component),
            };
            captures[moment].push((index + 1, source));
        }
        let mut watches = Watches::default();
        for (&moment, captures) in self.system.moments.iter().zip(captures) {
            match moment {
                Moment::At(time) => {
                    let what = self.plan.time(self.graph, time);
                    watches.timed.push(Watch { what, captures });
                }
                Moment::Extreme { watched, highest, window } => {
                    let what = Extreme {
                        component: self.component_of(watched)?,
                        sign: if highest { 1.0 } else { -1.0 },
                        window: window.and_then(|ends| self.system.window(ends)),
                    };
                    watches.extremes.push(Watch { what, captures });
                }
                Moment::Last(condition) => {
                    watches.lasts.push(Watch { what: self.plan.at_present(condition), captures })
                }
                Moment::First(condition) => {
                    watches.firsts.push(Watch { what: self.plan.at_present(condition), captures })
                }
            }
        }
        Some(watches)
    }

    /// How a piece of a narrow part moves over the step. `delayed` is as in [`Formulas::delayed`].
    fn course(&mut self, piece: Id, delayed: &[(Leaf, f64, Id)]) -> Course {
        let step = step_size(self.graph);
        if self.graph.uses(piece, Uses::STATE)
            && let Some(component) = self.component_of(piece)
        {
            let (components, layout) = (self.components, &mut self.plan.layout);
            let (terms, per_unit) = components.held(self.graph, layout, component);
            let values: Vec<Id> = terms.into_iter().map(|term| self.graph.widen(term)).collect();
            let end = held(self.graph, layout, components.end(component), Precision::Double);
            let step = self.graph.mul(step, per_unit);
            return Course::of_polynomial(self.graph, &values, end, step);
        }
        if piece == Id::TIME {
            let ends = [Id::TIME, self.graph.add(Id::TIME, step)];
            return Course { ends, bounds: Interval { low: ends[0], high: ends[1] } };
        }
        // A step reads only a few steps of the past, so its stages see all of a delayed value.
        let node = self.graph.node(piece);
        let reads = || delayed.iter().filter(|&&(leaf, ..)| node == Node::Leaf(leaf));
        let at = |fraction| {
            reads().find(|&&(_, at, _)| at == fraction).map_or(Id::NAN, |&(.., value)| value)
        };
        Course {
            ends: [at(0.0), at(1.0)],
            bounds: Interval::hull(self.graph, reads().map(|&(.., value)| value)),
        }
    }

    /// The excesses of the narrow parts, and slots for what stays the same in them through a step.
    fn plan_narrow(
        &mut self,
        parts: &NarrowParts,
        delayed: &[(Leaf, f64, Id)],
        solver: Solver,
    ) -> (Vec<Excess>, Vec<(Id, usize)>) {
        let mut pieces = parts.pieces(self.graph);
        let leaves = self.graph.leaves(&pieces).into_iter().map(|(id, _)| id);
        pieces.extend(leaves.filter(|&id| self.graph.uses(id, Uses::MOVING)).collect::<Vec<_>>());
        let courses: IdMap<Course> =
            pieces.into_iter().map(|piece| (piece, self.course(piece, delayed))).collect();
        let mut excesses = parts.excesses(self.graph, &courses, 100.0 * solver.atol.unwrap_or(0.0));
        // The slots of the present's delayed values are filled only at discontinuities.
        let values: Vec<Id> = excesses.iter().map(|excess| excess.value).collect();
        let mut values = self.graph.substitute(&values, |graph, leaf| {
            matches!(leaf, Leaf::Delayed { .. })
                .then(|| courses.get(&graph.leaf(leaf)).map_or(Id::NAN, |course| course.ends[0]))
        });
        if self.components.precision == Precision::Single {
            // An inline function gives NaN where the bounds leave its range, and that step is too long.
            let (inlined, endless) =
                (self.graph.with_inline_functions(&values), self.graph.constant(f64::MAX));
            for (value, inlined) in values.iter_mut().zip(inlined).filter(|(a, b)| **a != *b) {
                *value = self.graph.smaller(inlined, endless);
            }
        }
        excesses.iter_mut().zip(&values).for_each(|(excess, &value)| excess.value = value);
        let mut steady = self.graph.steady_parts(&values);
        steady.retain(|&part| self.plan.layout.slot(part).is_none());
        let first = self.plan.layout.reserve(steady.len());
        (excesses, steady.into_iter().zip(first..).collect())
    }

    fn narrow(&self, excesses: &[Excess], steady: &[(Id, usize)]) -> Narrow {
        let (mut layout, values): (_, Vec<Id>) =
            (self.plan.layout.clone(), excesses.iter().map(|excess| excess.value).collect());
        steady.iter().for_each(|&(part, slot)| layout.place(part, slot));
        Narrow {
            excesses: Scratch::new(self.graph, layout, &values),
            steady: Tape::compile(self.graph, &self.plan.layout, steady),
            kinds: excesses.iter().map(|excess| (excess.reads_states, excess.of_pole)).collect(),
        }
    }

    fn switches(&self, wanted: Vec<usize>, knots: &PlannedKnots) -> Option<Vec<Switch>> {
        let compile = |(number, wanted): (usize, usize)| {
            let switch = &self.system.switches[number];
            let level = match self.graph.uses(switch.level, Uses::STATE | Uses::DELAYED) {
                true => Level::State,
                false if self.graph.is_affine(switch.level) => Level::Clock,
                false => Level::Forcing,
            };
            Some(Switch {
                component: self.component_of(switch.level)?,
                level,
                gated: switch.gated,
                zeroed_state: switch.zeroed_state(self.graph),
                mode: self.plan.slot(switch.mode),
                wanted,
                staircase: switch.staircase,
                edges: knots.edges[number],
                timetable: knots.timetables.iter().position(|own| own.switch == number),
                drives: switch.drives,
                seen_on_edge: switch.triggers && level == Level::Clock,
                strict: switch.strict,
                shifts: self.plan.update(self.graph, &switch.shifts),
            })
        };
        wanted.into_iter().enumerate().map(compile).collect()
    }

    fn extinctions(&self) -> Vec<Extinction> {
        let update = |update| self.plan.update(self.graph, update);
        let all = self.system.extinctions.iter();
        all.map(|end| Extinction {
            state: end.state,
            peak: self.plan.slot(end.peak),
            set: update(&end.set),
            shifts: update(&end.shifts),
        })
        .collect()
    }

    fn lags(&self, lengths: Vec<usize>) -> Vec<Lag> {
        let compile = |(lag, length): (&Id, usize)| {
            let shifts = self.system.variation.lag_shifts.iter().find(|(known, _)| known == lag);
            Lag {
                length,
                shifts: shifts
                    .map(|(_, shifts)| self.plan.update(self.graph, shifts))
                    .unwrap_or_default(),
            }
        };
        self.plan.lags.iter().zip(lengths).map(compile).collect()
    }
}

/// The expression of each component, the states first, and the narrow parts among all that is integrated
/// or watched. A sensitivity has the narrow parts of its state, and adds none.
fn components_and_narrow_parts(graph: &mut Graph, system: &System) -> (Vec<Id>, NarrowParts) {
    let (origins, watched) = (system.origins(), watched_expressions(graph, system));
    let own = system.slopes().into_iter().enumerate().filter(|&(state, _)| origins[state] == state);
    let parts = NarrowParts::of(
        graph,
        &own.map(|(_, slope)| slope).chain(watched.iter().copied()).collect::<Vec<_>>(),
    );
    let sums = parts.pieces(graph).into_iter().filter(|&piece| graph.uses(piece, Uses::STATE));
    let others: Vec<Id> = watched.into_iter().chain(sums).collect();
    let mut expressions: Vec<Id> =
        (0..system.states.len()).map(|index| graph.state(index)).collect();
    for id in others {
        place_in(&mut expressions, id);
    }
    (expressions, parts)
}

fn read_states(timed: &[Watch<Timed>], states: usize) -> Vec<bool> {
    let mut is_read = vec![false; states];
    for &(_, source) in timed.iter().flat_map(|watch| &watch.captures) {
        if let Source::Component(component) = source
            && component < states
        {
            is_read[component] = true;
        }
    }
    is_read
}

impl Kernel {
    /// `None` if the method cannot take this system, or the graph grows too large.
    pub fn new(
        mut graph: Graph,
        system: &System,
        inputs: &[Id],
        scheme: Scheme,
        solver: Solver,
    ) -> Option<Self> {
        if scheme.method == Method::Taylor && !system.lags(&graph).is_empty() {
            return None;
        }
        let (expressions, parts) = components_and_narrow_parts(&mut graph, system);
        let formulas = Formulas::new(
            &mut graph,
            system,
            (&expressions[system.states.len()..], &parts),
            scheme,
            solver,
        )?;
        let (mut b, [first_input, first_discrete]) =
            Builder::new(&mut graph, system, inputs, expressions, formulas.terms());
        let now: Vec<_> =
            b.graph.leaves(&system.roots()).into_iter().map(|(id, leaf)| (leaf, 0.0, id)).collect();
        let delayed = formulas.delayed().to_vec();
        let (present_lookups, step_lookups) = (b.plan.lookups(&now), b.plan.lookups(&delayed));
        let lengths = b.plan.lags.clone().into_iter().map(|lag| b.plan.at_begin(lag)).collect();
        let wanted =
            system.switches.iter().map(|switch| b.plan.at_present(switch.wanted)).collect();
        let moments = Moments::plan(b.graph, system, &mut b.plan);
        let Watches { timed, extremes, firsts, lasts } = b.watches()?;
        let (excesses, steady_in_excesses) = b.plan_narrow(&parts, &delayed, solver);
        let turn_of =
            |watch: &Watch<_>| turn(b.graph, &mut b.plan.layout, b.components, watch.what);
        let turns: Vec<Id> = extremes.iter().flat_map(turn_of).collect();
        let knots = PlannedKnots::new(b.graph, system, &b.expressions, &mut b.plan);

        // The stepper reserves the last slots.
        let (stepper, steady) = Stepper::new(
            b.graph,
            formulas,
            &mut b.plan.layout,
            (b.components, system.end - system.start),
            solver,
        );
        let (narrow, switches) =
            (b.narrow(&excesses, &steady_in_excesses), b.switches(wanted, &knots)?);
        let mut kernel = Self {
            start: system.start,
            end: system.end,
            solver,
            scheme,
            stepper,
            components: b.components,
            slots: 0,
            refill_cost: 0,
            inputs: first_input..first_input + inputs.len(),
            discretes: first_discrete..first_discrete + system.discrete_count,
            begin: b.plan.assignment(b.graph, &b.plan.begin),
            steady,
            present: Tape::compile(b.graph, &b.plan.layout, &b.plan.present),
            enter: b.plan.update(b.graph, &system.variation.enter),
            leave: b.plan.update(b.graph, &system.variation.leave),
            shifts: system.variation.shifts.iter().map(|&(_, shift)| b.plan.slot(shift)).collect(),
            delicate_start: b.graph.has_edges(&system.slopes())
                || switches.iter().any(|switch| switch.level != Level::Clock),
            switches,
            knots: Tape::compile(b.graph, &b.plan.layout, &knots.values),
            timetables: knots.timetables,
            moments: moments.compile(b.graph, system, &b.plan),
            extinctions: b.extinctions(),
            slopes: Scratch::new(b.graph, b.plan.layout.clone(), &system.slopes()),
            origins: system.origins(),
            pools: pools(b.graph, &system.slopes()),
            narrow,
            lags: b.lags(lengths),
            stiff_delay: solver.method.is_none() && !b.plan.lags.is_empty(),
            remembered: b
                .plan
                .remembered
                .iter()
                .map(|&signal| b.component_of(system.signals[signal]))
                .collect::<Option<_>>()?,
            present_lookups,
            step_lookups,
            is_read: read_states(&timed, system.states.len()),
            timed,
            extremes,
            turns: Scratch::new(b.graph, b.plan.layout.clone(), &turns),
            firsts,
            lasts,
        };
        kernel.slots = kernel.slots_needed();
        kernel.refill_cost =
            kernel.cost_of_refill(system.states.iter().any(|state| state.initial == Id::ZERO));
        Some(kernel)
    }

    /// About how long a step takes, in the units of [`Tape::work`].
    pub fn step_work(&self) -> usize {
        STEP_OVERHEAD + self.stepper.tape().work()
    }

    /// A first step `from_zero` is looked at closely, which costs about half as much as the step.
    fn cost_of_refill(&self, from_zero: bool) -> usize {
        let tapes =
            [&self.begin.tape, &self.steady, &self.narrow.steady, &self.present, &self.present];
        let refill = REFILL_OVERHEAD + tapes.map(Tape::work).iter().sum::<usize>();
        (LANES * refill / self.step_work() + usize::from(from_zero) * LANES / 2).min(2 * LANES)
    }

    fn slots_needed(&self) -> usize {
        let assignments = [&self.begin, &self.enter, &self.leave]
            .into_iter()
            .chain(self.switches.iter().map(|switch| &switch.shifts))
            .chain(self.moments.assignments())
            .chain(self.extinctions.iter().flat_map(|end| [&end.set, &end.shifts]))
            .chain(self.lags.iter().map(|lag| &lag.shifts));
        let others = [
            &self.steady,
            &self.present,
            &self.knots,
            &self.slopes.tape,
            &self.turns.tape,
            &self.narrow.excesses.tape,
            &self.narrow.steady,
        ];
        let tapes = assignments.map(|assignment| &assignment.tape).chain(others);
        tapes.map(Tape::slots).fold(self.stepper.slots(), usize::max)
    }
}
