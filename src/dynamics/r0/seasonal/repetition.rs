//! Whether a sample's equations repeat with its period.
//!
//! Comparing them at some times and a period later would miss a change that lies further off, or is
//! brief. But time can hide in only a few operations, and their operands give it away at any time:
//! the margin of `t < 1000` and the argument of `exp(-(t - 900)^2)` never repeat.

use super::super::forcing::reads_time_alone;
use super::equations::Equations;
use super::problem::{Problem, Rows};
use crate::dynamics::numeric::largest;
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Binary, Graph, Id, Lookup, Node, Unary, Uses};
use crate::simd::{LANES, Row};

/// Values repeat if they agree to this share of their largest.
const SAME: f64 = 1e-8;
/// The first time is this share of a period after the start, so that `t > 0` has always held.
const JUST_AFTER: f64 = 1e-9;

/// What a period must do to a value.
#[derive(Clone, Copy)]
enum Demand {
    Nothing,
    /// It may change the sign, as that of the sine in `abs(sin(pi*t/365))`.
    AtMostTheSign,
    /// It may take a margin further from 0, where it will never be again.
    AtMostRecede,
    /// It may add a whole number, to what a staircase counts.
    WholeSteps,
}

impl Demand {
    fn is_met(self, now: f64, later: f64, slack: f64) -> bool {
        let is_same = |later: f64| now == later || (now - later).abs() <= slack;
        let steps = later - now;
        now.is_nan() && later.is_nan()
            || match self {
                Self::Nothing => is_same(later),
                Self::AtMostTheSign => is_same(later) || is_same(-later),
                Self::AtMostRecede => is_same(later) || later / now > 1.0,
                Self::WholeSteps => (steps - steps.round()).abs() <= SAME * steps.abs().max(1.0),
            }
    }
}

/// The operands of a node in which time could hide.
fn hiding_places(graph: &mut Graph, node: Node) -> Vec<(Id, Demand)> {
    match node {
        Node::Unary(Unary::Floor, x) => vec![(x, Demand::WholeSteps)],
        Node::Unary(Unary::Lookup(series, Lookup::Segment), x) => match graph.period_of(series) {
            Some(period) => vec![(graph.scale(1.0 / period, x), Demand::WholeSteps)],
            None => vec![(x, Demand::Nothing)],
        },
        Node::Binary(Binary::Less | Binary::LessEqual | Binary::Equal, a, b) => {
            let margin = graph.sub(b, a);
            vec![(
                margin,
                if graph.is_affine(margin) { Demand::AtMostRecede } else { Demand::AtMostTheSign },
            )]
        }
        Node::Unary(Unary::Neg | Unary::Sin | Unary::Cos | Unary::Lookup(..), _)
        | Node::Binary(Binary::Add | Binary::Sub | Binary::Mul, ..)
        | Node::Select(..)
        | Node::Constant(_)
        | Node::Leaf(_) => Vec::new(),
        Node::Binary(Binary::Div, _, below) => vec![(below, Demand::AtMostTheSign)],
        Node::Unary(..) | Node::Binary(..) => {
            node.operands().map(|x| (x, Demand::AtMostTheSign)).collect()
        }
    }
}

pub struct Repetition {
    /// The period, and then what there is a demand on.
    values: Rows,
    demands: Vec<Demand>,
    start: f64,
}

impl Repetition {
    /// `equations` read their `arguments`, and are to repeat from the time `start` on.
    pub fn new(graph: &mut Graph, equations: &Equations, arguments: &[Id], start: f64) -> Self {
        let rates = equations.rates();
        let mut parts =
            graph.walk(&rates, |id| graph.uses(id, Uses::TIME) && !reads_time_alone(graph, id));
        parts.retain(|&id| reads_time_alone(graph, id));
        let mut tests: Vec<(Id, Demand)> = parts.iter().map(|&id| (id, Demand::Nothing)).collect();
        for id in graph.moving_nodes(&parts) {
            tests.extend(hiding_places(graph, graph.node(id)));
        }
        for pulse in &equations.pulses {
            tests.push((graph.div(Id::TIME, pulse.every), Demand::WholeSteps));
        }
        tests.retain(|&(id, _)| graph.uses(id, Uses::TIME));
        let (mut roots, demands): (Vec<Id>, Vec<Demand>) = tests.into_iter().unzip();
        roots.insert(0, equations.period);
        Self { values: Rows::new(graph, arguments, &[Id::TIME], &roots), demands, start }
    }

    /// The period, if the equations repeat with it.
    pub fn period(&self, arguments: &[f64]) -> Option<f64> {
        let period = self.values.at(arguments, &[Row::ZERO])[0][0];
        let [now, later] = [0.0, 1.0].map(|periods| {
            let share = |lane| {
                if lane == 0 {
                    JUST_AFTER
                } else {
                    (lane as f64 + generic::unit(0, lane)) / LANES as f64
                }
            };
            let times = std::array::from_fn(|lane| self.start + period * (periods + share(lane)));
            self.values.at(arguments, &[Row::new(times)])
        });
        let holds = |(k, demand): (usize, &Demand)| {
            let (now, later) = (now[k + 1].0, later[k + 1].0);
            let slack = SAME * largest(now.into_iter().filter(|value| value.is_finite()));
            now.into_iter().zip(later).all(|(now, later)| demand.is_met(now, later, slack))
        };
        (period > 0.0 && period.is_finite() && self.demands.iter().enumerate().all(holds))
            .then_some(period)
    }
}

impl Dynamics<'_> {
    /// What keeps the equations from repeating at the baseline, in words.
    pub(super) fn first_that_does_not_repeat(&mut self, equations: &Equations) -> String {
        let none = Equations {
            slopes: Vec::new(),
            flows: Default::default(),
            pulses: Vec::new(),
            ..equations.clone()
        };
        let [gains, losses] = &equations.flows;
        let of_infected = equations.infected.iter().zip(gains.iter().zip(losses));
        let of_infected = of_infected.map(|(&state, (&gain, &loss))| (state, vec![gain, loss]));
        let of_others = equations.uninfected.iter().zip(&equations.slopes);
        for (state, slopes) in
            of_infected.chain(of_others.map(|(&state, &slope)| (state, vec![slope])))
        {
            let own = Equations { slopes, ..none.clone() };
            let leaves = Problem::arguments(&self.graph, &own);
            let arguments = self.probe(&leaves, false);
            if Repetition::new(&mut self.graph, &own, &leaves, self.start_time)
                .period(&arguments)
                .is_none()
            {
                return format!("the equation of `{}`", self.model.name_in_run(state));
            }
        }
        "an event".to_owned()
    }
}
