//! Where some equations take their states over a stretch of the period, and how that moves with their inputs.

use std::ops::Range;
use std::sync::LazyLock;

use crate::expr::{Graph, Id, Leaf, Node, Rates, Unary};
use crate::integrate::{Batch, Integrator, Moment, Pulse, Solver, System};
use crate::simd::Isa;
use crate::status::Status;

/// The logarithm of a multiplier sums the errors of a whole period, and searches need R0 smooth.
pub const TOLERANCE: f64 = 1e-10;
/// The error of a cycle is that of a period, times the periods that its slowest mode takes.
pub const TOLERANCE_OF_CYCLE: f64 = 1e-12;
const MAX_STEPS: u64 = 200_000;

/// A search is told of no instruction set, so it looks up the cap on them itself.
pub static ISA: LazyLock<Isa> = LazyLock::new(|| {
    std::env::var("SWEEP_SIMD").ok().and_then(|cap| Isa::at_most(&cap)).unwrap_or_else(Isa::best)
});

/// A stretch of time, as shares of the period after the start of a run.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub from: f64,
    pub length: f64,
}

/// Cycles are cut at a time at which nothing happens, so that no switch or pulse counts twice.
pub const LEAD_IN: Stretch = Stretch { from: 0.0, length: 0.013_155_617_496_424_8 };
pub const PERIOD: Stretch = Stretch { from: LEAD_IN.length, length: 1.0 };

/// What a flow is made from. Its parameter leaves are its *inputs*: the problem's arguments, the factor
/// on F, the two numbers of a stretch, and the states at the start.
pub struct Blueprint {
    pub graph: Graph,
    pub slopes: Vec<Id>,
    pub pulses: Vec<Pulse>,
    pub period: Id,
    pub start_time: f64,
    /// A typical value of each argument.
    pub baseline: Vec<f64>,
}

/// The inputs of one lane.
#[derive(Clone)]
pub struct Inputs(pub Vec<f64>);

impl Inputs {
    /// So many lie between the arguments and the states.
    pub const BETWEEN: usize = 3;

    pub fn new(arguments: &[f64], factor: f64, stretch: Stretch, states: &[f64]) -> Self {
        Self([arguments, &[factor, stretch.from, stretch.length], states].concat())
    }
}

pub struct Flow {
    integrator: Integrator,
    /// The number of each parameter leaf that the integrator reads. The rates follow the inputs.
    read: Vec<usize>,
    /// The capture of each result.
    results: Vec<Option<usize>>,
}

/// Each input in a range moves at a rate that is an input itself.
struct Seeds {
    moving: Range<usize>,
    inputs: usize,
}

impl Rates for Seeds {
    fn rate(&mut self, graph: &mut Graph, _: usize, leaf: Id) -> Id {
        match graph.node(leaf) {
            Node::Leaf(Leaf::Parameter(k)) if self.moving.contains(&k) => {
                graph.leaf(Leaf::Parameter(self.inputs + k))
            }
            _ => Id::ZERO,
        }
    }
}

/// The system over a stretch, in a time that runs from 0 to 1.
fn over_stretch(blueprint: &mut Blueprint) -> System {
    let Blueprint { graph, slopes, pulses, period, start_time, baseline } = blueprint;
    let (first, inputs) = (baseline.len(), baseline.len() + Inputs::BETWEEN + slopes.len());
    let leaves: Vec<Id> = (first..inputs).map(|k| graph.leaf(Leaf::Parameter(k))).collect();
    let start = graph.constant(*start_time);
    let (origin, length) =
        (graph.dot(start, [(*period, leaves[1])]), graph.mul(*period, leaves[2]));
    let time = graph.dot(origin, [(length, Id::TIME)]);
    let in_time = |graph: &mut Graph, roots: &[Id]| {
        graph.substitute(roots, |_, leaf| (leaf == Leaf::Time).then_some(time))
    };
    let slopes: Vec<Id> =
        in_time(graph, slopes).into_iter().map(|own| graph.mul(length, own)).collect();
    for Pulse { times, every, set } in pulses.iter_mut() {
        for time in times {
            let ahead = graph.sub(*time, origin);
            let turns = graph.div(ahead, *every);
            let (whole, back) = (graph.unary(Unary::Floor, turns), graph.neg(*every));
            let wait = graph.dot(ahead, [(whole, back)]);
            *time = graph.div(wait, length);
        }
        *every = graph.div(*every, length);
        set.iter_mut().for_each(|(_, value)| *value = in_time(graph, &[*value])[0]);
    }
    baseline.resize(2 * inputs, 1.0);
    System::of_equations(graph, [&slopes, &leaves[Inputs::BETWEEN..]], pulses, baseline.clone())
}

impl Flow {
    /// Its results are the states at the end; then their rates, if any inputs are `moving`; and then the
    /// states at each of the `shares` of the stretch.
    pub fn new(mut blueprint: Blueprint, moving: Range<usize>, shares: &[f64], rtol: f64) -> Self {
        let count = blueprint.slopes.len();
        let mut seeds =
            Seeds { moving, inputs: blueprint.baseline.len() + Inputs::BETWEEN + count };
        let (mut system, mut graph) = (over_stretch(&mut blueprint), blueprint.graph);
        let states_at = |system: &mut System, graph: &mut Graph, share: f64| -> Vec<Id> {
            let time = graph.constant(share);
            let moment = system.moment(graph, Moment::At(time));
            let read = |state| {
                let leaf = graph.state(state);
                system.read(graph, moment, leaf)
            };
            (0..count).map(read).collect()
        };
        let capture = |graph: &Graph, id| match graph.node(id) {
            Node::Leaf(Leaf::Captured(index)) => Some(index),
            _ => None,
        };
        let mut results = states_at(&mut system, &mut graph, 1.0);
        for state in (0..count).filter(|_| !seeds.moving.is_empty()).collect::<Vec<_>>() {
            let rate = capture(&graph, results[state])
                .map(|index| system.captured_rate(&mut graph, &mut seeds, 0, index));
            results.push(rate.unwrap_or(Id::NAN));
        }
        shares.iter().for_each(|&share| results.extend(states_at(&mut system, &mut graph, share)));
        system.close(&mut graph, &mut seeds);
        let results = results.into_iter().map(|id| capture(&graph, id)).collect();
        let number = |id: Id| match graph.node(id) {
            Node::Leaf(Leaf::Parameter(k)) => Some(k),
            _ => None,
        };
        let read = system.inputs(&graph).into_iter().filter_map(number).collect();
        let solver = Solver { rtol, max_steps: MAX_STEPS, ..Solver::default() };
        Self { integrator: Integrator::new(graph, system, solver), read, results }
    }

    /// The results of so many lanes, whose inputs and rates are `value(lane, number)`.
    pub fn run(
        &self,
        lanes: usize,
        value: impl Fn(usize, usize) -> f64,
    ) -> Vec<Result<Vec<f64>, Status>> {
        let column = |&input: &usize| Vec::from_iter((0..lanes).map(|lane| value(lane, input)));
        let columns: Vec<Vec<f64>> = self.read.iter().map(column).collect();
        let inputs: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
        let found =
            self.integrator.run(&Batch { isa: *ISA, inputs: &inputs, samples: lanes }).captured;
        let results = |lane: usize| {
            let value = |capture: &Option<usize>| capture.map_or(f64::NAN, |k| found[k][lane]);
            let values: Vec<f64> = self.results.iter().map(value).collect();
            match Status::from_number(found[0][lane]) {
                // That status is kept for equations that do not repeat.
                Status::InvalidParameter => Err(Status::Undefined),
                status if status.is_failure() => Err(status),
                _ if values.iter().all(|value| value.is_finite()) => Ok(values),
                _ => Err(Status::Undefined),
            }
        };
        (0..lanes).map(results).collect()
    }

    /// The results from one set of inputs, once for each input that is `moved` at its rate.
    pub fn vary(&self, inputs: &Inputs, moved: &[(usize, f64)]) -> Result<Vec<Vec<f64>>, Status> {
        let value = |lane: usize, k: usize| match k.checked_sub(inputs.0.len()) {
            Some(k) if k == moved[lane].0 => moved[lane].1,
            Some(_) => 0.0,
            None => inputs.0[k],
        };
        self.run(moved.len(), value).into_iter().collect()
    }
}
