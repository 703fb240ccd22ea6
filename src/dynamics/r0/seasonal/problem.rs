//! The search for a seasonal R0, compiled. Its arguments are the leaves that its equations read, and
//! then the uninfected states at the start. Its results are R0, and then the range of each of those.

use std::sync::OnceLock;

use super::cycle::Cycle;
use super::equations::Equations;
use super::floquet::Threshold;
use super::flow::{Blueprint, Flow, ISA, Inputs, PERIOD, TOLERANCE, TOLERANCE_OF_CYCLE};
use super::repetition::Repetition;
use crate::dynamics::numeric::{Matrix, perron};
use crate::dynamics::r0::radius::values_of;
use crate::dynamics::searches::{Find, Finder};
use crate::expr::{Entry, Graph, Id, Layout, Leaf, Node, Tape, Uses};
use crate::integrate::Pulse;
use crate::simd::{LANES, Row};
use crate::status::Status;

/// Keeps the shares of the infected defined where a pulse removes them all.
const TINY: f64 = 1e-200;

/// Some nodes at as many points as there are lanes.
pub struct Rows {
    tape: Tape,
    results: std::ops::Range<usize>,
}

impl Rows {
    pub fn new(graph: &Graph, fixed: &[Id], varying: &[Id], roots: &[Id]) -> Self {
        let mut layout = Layout::of(&[fixed, varying].concat());
        let first = layout.reserve(roots.len());
        Self {
            tape: Tape::compile_to(graph, &layout, roots, first),
            results: first..first + roots.len(),
        }
    }

    pub fn at(&self, fixed: &[f64], varying: &[Row]) -> Vec<Row> {
        let mut memory: Vec<Row> = fixed.iter().map(|&value| Row::new([value; LANES])).collect();
        memory.extend(varying);
        memory.resize(self.tape.slots().max(self.results.end), Row::ZERO);
        self.tape.run(*ISA, &mut memory);
        memory[self.results.clone()].to_vec()
    }
}

/// The flows that the search may need. Each is compiled when it first does.
#[derive(Clone, Copy)]
pub enum Needed {
    /// The uninfected, with their rates in their own start, and their values through the period.
    Cycle,
    /// The same with rates in all inputs.
    CycleSlopes,
    /// The uninfected, the shares of the infected, and the logarithm of their growth.
    Growth,
    GrowthSlopes,
}

pub struct Problem {
    /// The equations in a graph of their own, with the uninfected as its first states.
    graph: Graph,
    equations: Equations,
    start_time: f64,
    baseline: Vec<f64>,
    pub repetition: Repetition,
    /// Whether the signs are right, and the entries of F and V, given the time and the uninfected.
    survey: Rows,
    /// Whether a period maps the uninfected as an affine function does.
    pub is_affine: bool,
    flows: [OnceLock<Flow>; 4],
}

/// The share of the period at which a lane of the survey looks.
fn surveyed(lane: usize) -> f64 {
    (lane as f64 + 0.5) / LANES as f64
}

fn is_affine(graph: &mut Graph, equations: &Equations) -> bool {
    let count = equations.uninfected.len();
    let jumps = equations.pulses.iter().flat_map(|pulse| &pulse.set).filter(|set| set.0 < count);
    let roots: Vec<Id> = jumps.map(|set| set.1).chain(equations.slopes.iter().copied()).collect();
    let states: Vec<Id> = (0..count).map(|state| graph.state(state)).collect();
    let mut suspects = values_of(&graph.jacobian(&roots, &states));
    suspects.extend(graph.moving_nodes(&roots).into_iter().filter(|&id| graph.node(id).is_step()));
    !suspects.into_iter().any(|id| graph.uses(id, Uses::STATE))
}

impl Equations {
    fn roots(&self) -> Vec<Id> {
        let times = self.pulses.iter().flat_map(|pulse| pulse.times.iter().chain([&pulse.every]));
        let own = times.copied().chain([self.period, self.valid]).collect();
        [self.rates(), values_of(&self.matrices.concat()), own].concat()
    }

    /// With other nodes, and with the states numbered in the order of the lists.
    fn renumbered(&self, new: impl Fn(Id) -> Id, number: impl Fn(usize) -> usize) -> Self {
        let all = |ids: &Vec<Id>| ids.iter().map(|&id| new(id)).collect();
        let entries =
            |own: &Vec<Entry>| own.iter().map(|e| Entry { value: new(e.value), ..*e }).collect();
        let pulse = |Pulse { times, every, set }: &Pulse| Pulse {
            times: all(times),
            every: new(*every),
            set: set.iter().map(|&(state, value)| (number(state), new(value))).collect(),
        };
        Self {
            period: new(self.period),
            uninfected: self.uninfected.iter().map(|&state| number(state)).collect(),
            slopes: all(&self.slopes),
            start: Vec::new(),
            infected: self.infected.iter().map(|&state| number(state)).collect(),
            flows: self.flows.each_ref().map(all),
            matrices: self.matrices.each_ref().map(entries),
            valid: new(self.valid),
            pulses: self.pulses.iter().map(pulse).collect(),
        }
    }
}

impl Problem {
    /// The leaves that the equations read, besides time and the states.
    pub fn arguments(graph: &Graph, equations: &Equations) -> Vec<Id> {
        let leaves = graph.leaves(&equations.roots()).into_iter().map(|(id, _)| id);
        leaves.filter(|&id| !graph.uses(id, Uses::MOVING)).collect()
    }

    /// Also gives those leaves. `baseline` is that of the parameter leaves of `outer`.
    pub fn new(
        outer: &Graph,
        equations: &Equations,
        (start_time, baseline): (f64, &[f64]),
    ) -> (Self, Vec<Id>) {
        let leaves = Self::arguments(outer, equations);
        let states = [&equations.uninfected[..], &equations.infected].concat();
        let number = |state: usize| states.iter().position(|&own| own == state);
        let (mut graph, new) = outer.extract(&equations.roots(), |graph, id| {
            match (outer.node(id), leaves.binary_search(&id)) {
                (_, Ok(argument)) => graph.leaf(Leaf::Parameter(argument)),
                (Node::Leaf(Leaf::State(state)), _) => {
                    number(state).map_or(Id::NAN, |k| graph.state(k))
                }
                _ => Id::TIME,
            }
        });
        let equations =
            equations.renumbered(|id| new[&id], |state| number(state).unwrap_or_default());
        let arguments: Vec<Id> =
            (0..leaves.len()).map(|k| graph.leaf(Leaf::Parameter(k))).collect();
        let mut varying = vec![Id::TIME];
        varying.extend(equations.uninfected.iter().map(|&state| graph.state(state)));
        let surveyed = [vec![equations.valid], values_of(&equations.matrices.concat())].concat();
        let problem = Self {
            repetition: Repetition::new(&mut graph, &equations, &arguments, start_time),
            survey: Rows::new(&graph, &arguments, &varying, &surveyed),
            is_affine: is_affine(&mut graph, &equations),
            baseline: outer.evaluate(&leaves, |leaf| {
                if let Leaf::Parameter(index) = leaf { baseline[index] } else { 1.0 }
            }),
            graph,
            equations,
            start_time,
            flows: Default::default(),
        };
        (problem, leaves)
    }

    pub fn infected(&self) -> usize {
        self.equations.infected.len()
    }

    /// The arguments of the equations, and the start of the uninfected.
    pub fn split<'v, T>(&self, values: &'v [T]) -> (&'v [T], &'v [T]) {
        values.split_at(self.baseline.len())
    }

    /// The slopes of the infected as shares, and then that of the logarithm of their total. A multiplier
    /// can overflow, and these cannot.
    fn growth(&self, graph: &mut Graph) -> Vec<Id> {
        let Equations { flows: [gains, losses], infected, .. } = &self.equations;
        let factor = graph.leaf(Leaf::Parameter(self.baseline.len()));
        let slope = |(&gain, &loss): (&Id, &Id)| {
            let gain = graph.mul(factor, gain);
            graph.sub(gain, loss)
        };
        let slopes: Vec<Id> = gains.iter().zip(losses).map(slope).collect();
        let shares: Vec<Id> = infected.iter().map(|&state| graph.state(state)).collect();
        let (change, least) = (graph.sum(slopes.iter().copied()), graph.constant(TINY));
        let total = graph.sum(shares.iter().copied().chain([least]));
        let rate = graph.div(change, total);
        let diluted = |(&slope, &share): (&Id, &Id)| {
            let dilution = graph.mul(rate, share);
            if shares.len() == 1 { Id::ZERO } else { graph.sub(slope, dilution) }
        };
        slopes.iter().zip(&shares).map(diluted).chain([rate]).collect()
    }

    pub fn flow(&self, needed: Needed) -> &Flow {
        self.flows[needed as usize].get_or_init(|| {
            let Equations { slopes, pulses, period, .. } = self.equations.clone();
            let (graph, baseline, start_time) =
                (self.graph.clone(), self.baseline.clone(), self.start_time);
            let mut blueprint = Blueprint { graph, slopes, pulses, period, start_time, baseline };
            if let Needed::Growth | Needed::GrowthSlopes = needed {
                blueprint.slopes.extend(self.growth(&mut blueprint.graph));
            }
            let (first, count) = (self.baseline.len() + Inputs::BETWEEN, blueprint.slopes.len());
            blueprint.pulses.iter_mut().for_each(|pulse| pulse.set.retain(|set| set.0 < count));
            blueprint.pulses.retain(|pulse| !pulse.set.is_empty());
            let shares: Vec<f64> = (0..LANES).map(surveyed).collect();
            match needed {
                Needed::Cycle => {
                    Flow::new(blueprint, first..first + count, &shares, TOLERANCE_OF_CYCLE)
                }
                Needed::Growth => Flow::new(blueprint, 0..0, &[], TOLERANCE),
                Needed::CycleSlopes | Needed::GrowthSlopes => {
                    Flow::new(blueprint, 0..first + count, &[], TOLERANCE)
                }
            }
        })
    }

    /// Checks the signs of F and V through the cycle, and gives R0 of their means; 1 if they have none.
    fn first_guess(&self, arguments: &[f64], period: f64, cycle: &Cycle) -> Result<f64, Status> {
        let time = |lane| self.start_time + period * (PERIOD.from + surveyed(lane));
        let varying = [&[Row::new(std::array::from_fn(time))], &cycle.course[..]].concat();
        let rows = self.survey.at(arguments, &varying);
        if rows[0].0.contains(&0.0) {
            return Err(Status::InvalidR0);
        }
        let (size, mut sums) =
            (self.infected(), rows[1..].iter().map(|row| row.0.iter().sum::<f64>()));
        let [f, mut v] = self.equations.matrices.each_ref().map(|entries| {
            let mut matrix = Matrix::zeros(size);
            entries.iter().zip(&mut sums).for_each(|(e, sum)| matrix[(e.row, e.column)] = sum);
            matrix
        });
        let of_means = v.factor().then(|| {
            let mut columns =
                Vec::from_iter((0..size).map(|j| Vec::from_iter((0..size).map(|i| f[(i, j)]))));
            columns.iter_mut().for_each(|column| v.solve(column));
            perron(&Matrix::from_fn(size, |i, j| columns[j][i].abs()))
        });
        Ok(of_means.flatten().map(|(radius, _)| radius).filter(|r0| r0.is_finite()).unwrap_or(1.0))
    }

    pub fn solve(&self, values: &[f64]) -> Result<(Cycle, Threshold), Status> {
        let (arguments, start) = self.split(values);
        let period = self.repetition.period(arguments).ok_or(Status::InvalidParameter)?;
        let cycle = self.cycle(arguments, start)?;
        let guess = self.first_guess(arguments, period, &cycle)?;
        let threshold = self.threshold(arguments, &cycle.state, guess)?;
        Ok((cycle, threshold))
    }
}

impl Finder for Problem {
    fn prepare(&self) -> Find<'_> {
        Box::new(|values, results| match self.solve(values) {
            Ok((cycle, threshold)) => {
                results[0] = threshold.r0();
                for (ends, course) in results[1..].chunks_mut(2).zip(&cycle.course) {
                    let extreme = |pick| course.0.into_iter().reduce(pick).unwrap_or(f64::NAN);
                    ends.copy_from_slice(&[f64::min as fn(f64, f64) -> f64, f64::max].map(extreme));
                }
                Status::Ok
            }
            Err(status) => status,
        })
    }
}
