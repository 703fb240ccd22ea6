//! The multiplied-out equations as a network of movements between states.
//!
//! A [`Term`] is one monomial: a *rate* made of parameters, times a function of the states, its
//! *shape*. The terms that `(1 - e)*beta*S*I` falls into are joined again as one [`Flow`]. A flow
//! that leaves one equation and enters another, with the same shape, moves individuals between them.

use std::collections::{BTreeMap, BTreeSet};

use super::polynomial::{Monomial, Polynomial, indicator};
use crate::dynamics::generic;
use crate::expr::{Graph, Id, IdMap, Leaf, Uses};

/// Two functions of the states are proportional if the logarithms of their ratios between two
/// points in general position agree this well.
const SAME_SHAPE: f64 = 1e-11;
/// Signs are read this share below the baseline, so that `1 - e` is positive at e = 1, and with this
/// in place of a baseline of 0.
const BELOW_BASELINE: f64 = 1e-6;
const IN_PLACE_OF_ZERO: f64 = 1e-40;
/// The size of the infected states, beside the others, when the infection is rare.
const RARE: f64 = 1e-3;

pub struct Term {
    pub monomial: Monomial,
    pub weight: f64,
    /// Positive if more infection makes it add to its state.
    pub size: f64,
    /// The factors that read states, and those of them that carry the infection.
    pub states: Monomial,
    pub carrier: Monomial,
    /// Its degree in the infected states. Only terms of degree 1 count towards R0.
    pub degree: i32,
    /// Whether it reads an uninfected state.
    pub contact: bool,
    /// Its factors that read no state, but for those of the whole equation, which tell nothing about it.
    pub rate: Monomial,
    pub shape: usize,
    pub flow: usize,
}

/// Whether each factor of `a` stands in `b`, on the same side of the fraction, at least as often.
pub fn divides(a: &[(Id, i32)], b: &[(Id, i32)]) -> bool {
    a.iter().all(|&(atom, power)| {
        b.iter().any(|&(other, more)| other == atom && more * power.signum() >= power.abs())
    })
}

impl Term {
    /// Whether the rate of `other` is this one's times something. Divisors, such as the N of
    /// `beta/N`, count only where they are all there is, as in `I/period`.
    pub fn rate_divides(&self, other: &Self) -> bool {
        let has_numerator = self.rate.iter().any(|&(_, power)| power > 0);
        let mut telling = self.rate.iter().filter(|&&(_, power)| (power > 0) == has_numerator);
        !self.rate.is_empty() && telling.all(|&factor| divides(&[factor], &other.rate))
    }

    pub fn has_related_rate(&self, other: &Self) -> bool {
        self.rate_divides(other) || other.rate_divides(self)
    }
}

pub struct Flow {
    pub state: usize,
    /// The sum over its terms.
    pub size: f64,
    shape: usize,
    /// The parameters that it reads, with `Id::ONE` for a term that reads none.
    parameters: BTreeSet<Id>,
}

pub struct FlowNetwork {
    /// For each state, the terms of its equation.
    pub terms: Vec<Vec<Term>>,
    pub flows: Vec<Flow>,
    by_shape: Vec<Vec<usize>>,
    atoms: IdMap<Atom>,
}

struct Atom {
    is_indicator: bool,
    states: Vec<usize>,
    reads_infected: bool,
    reads_uninfected: bool,
    parameters: Vec<Id>,
    baseline: f64,
    /// Values without infection and with a little, at parameters in general position.
    absent: f64,
    rare: f64,
    log_ratio: f64,
}

fn describe_atoms(graph: &Graph, baseline: &[f64], infected: &[usize], ids: &[Id]) -> IdMap<Atom> {
    let baseline = graph.evaluate(ids, |leaf| match leaf {
        Leaf::Parameter(index) => match baseline[index] {
            0.0 => IN_PLACE_OF_ZERO,
            value => value * (1.0 - BELOW_BASELINE),
        },
        _ => generic::leaf(leaf, 0, 0),
    });
    let [absent, rare, first, second] =
        [(0, 0.0), (0, RARE), (0, 1.0), (1, 1.0)].map(|(point, infection)| {
            graph.evaluate(ids, |leaf| match leaf {
                Leaf::State(state) if infected.contains(&state) => {
                    infection * generic::leaf(leaf, 0, point)
                }
                _ => generic::leaf(leaf, 0, point),
            })
        });
    let describe = |(k, &id): (usize, &Id)| {
        let leaves = graph.leaves(&[id]).into_iter().map(|(leaf, _)| leaf);
        let log_ratio = libm::log((second[k] / first[k]).abs());
        let states = graph.states_read(&[id]);
        let atom = Atom {
            is_indicator: indicator(graph, id).is_some(),
            reads_infected: states.iter().any(|state| infected.contains(state)),
            reads_uninfected: states.iter().any(|state| !infected.contains(state)),
            states,
            parameters: leaves.filter(|&leaf| graph.uses(leaf, Uses::PARAMETER)).collect(),
            baseline: if baseline[k].is_normal() { baseline[k] } else { IN_PLACE_OF_ZERO },
            absent: absent[k],
            rare: rare[k],
            log_ratio: if log_ratio.is_finite() { log_ratio } else { generic::unit(0, k) },
        };
        (id, atom)
    };
    ids.iter().enumerate().map(describe).collect()
}

fn raised(value: f64, power: i32) -> f64 {
    if power == 1 { value } else { libm::pow(value, f64::from(power)) }
}

impl FlowNetwork {
    pub fn new(
        graph: &Graph,
        baseline: &[f64],
        infected: &[usize],
        equations: &[Polynomial],
    ) -> Self {
        let monomials = equations.iter().flat_map(|equation| equation.0.keys());
        let ids: BTreeSet<Id> = monomials.flatten().map(|&(atom, _)| atom).collect();
        let atoms = describe_atoms(graph, baseline, infected, &Vec::from_iter(ids));
        let mut network =
            Self { terms: Vec::new(), flows: Vec::new(), by_shape: Vec::new(), atoms };
        network.terms = equations.iter().map(|equation| network.terms_of(equation)).collect();
        network.number_shapes();
        (0..equations.len()).for_each(|state| network.join_terms(state));
        network
    }

    fn terms_of(&self, equation: &Polynomial) -> Vec<Term> {
        let mut terms: Vec<Term> = (equation.0.iter())
            .flat_map(|(monomial, &[added, taken])| [(monomial, added), (monomial, -taken)])
            .filter(|&(_, weight)| weight != 0.0)
            .map(|(monomial, weight)| self.term(monomial, weight))
            .collect();
        let mut common = terms.first().map_or(Vec::new(), |term| term.rate.clone());
        terms.iter().for_each(|term| common.retain(|factor| term.rate.contains(factor)));
        terms.iter_mut().for_each(|term| term.rate.retain(|factor| !common.contains(factor)));
        terms
    }

    fn term(&self, monomial: &Monomial, weight: f64) -> Term {
        let atom = |id: &Id| &self.atoms[id];
        let (rate, states): (Monomial, Monomial) = (monomial.iter())
            .filter(|(id, _)| !atom(id).is_indicator)
            .partition(|(id, _)| atom(id).states.is_empty());
        let (vanishing, lasting): (Monomial, Monomial) = (states.iter())
            .filter(|(id, _)| atom(id).reads_infected)
            .partition(|(id, power)| raised(atom(id).absent, *power) == 0.0);
        let over = |factors: &Monomial, value: fn(&Atom) -> f64| -> f64 {
            factors.iter().map(|(id, power)| raised(value(atom(id)), *power)).product()
        };
        // In `S - S*exp(-beta*I)` it is the second term that grows with the infection.
        let falls = match vanishing[..] {
            [] => over(&lasting, |atom| atom.rare.abs() / atom.absent.abs()) < 1.0,
            _ => over(&vanishing, |atom| atom.rare.signum()) < 0.0,
        };
        let size = over(&rate, |atom| atom.baseline) * over(&states, |atom| atom.baseline.abs());
        let degree = match vanishing[..] {
            [] => i32::from(!lasting.is_empty()),
            _ => vanishing.iter().map(|(_, power)| power.abs()).sum(),
        };
        Term {
            monomial: monomial.clone(),
            weight,
            size: if falls { -weight * size } else { weight * size },
            carrier: if vanishing.is_empty() { lasting } else { vanishing },
            states,
            degree,
            contact: monomial.iter().any(|(id, _)| atom(id).reads_uninfected),
            rate,
            shape: 0,
            flow: 0,
        }
    }

    fn number_shapes(&mut self) {
        let log_ratio = |term: &Term| -> f64 {
            term.states.iter().map(|(id, power)| self.atoms[id].log_ratio * f64::from(*power)).sum()
        };
        let mut terms: Vec<(f64, &mut Term)> =
            self.terms.iter_mut().flatten().map(|term| (log_ratio(term), term)).collect();
        terms.sort_by(|a, b| a.0.total_cmp(&b.0));
        for same in terms.chunk_by_mut(|a, b| b.0 - a.0 <= SAME_SHAPE) {
            same.iter_mut().for_each(|(_, term)| term.shape = self.by_shape.len());
            self.by_shape.push(Vec::new());
        }
    }

    /// Terms of one shape are one flow if the rate of one is a multiple of the other's.
    fn join_terms(&mut self, state: usize) {
        let terms = &mut self.terms[state];
        let mut open: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..terms.len()).for_each(|k| open.entry(terms[k].shape).or_default().push(k));
        let is_bare_inflow = |term: &Term| term.rate.is_empty() && term.size > 0.0;
        for (shape, mut open) in open {
            while let Some(first) = open.pop() {
                let mut flow = Flow { state, size: 0.0, shape, parameters: BTreeSet::new() };
                let mut pending = vec![first];
                while let Some(k) = pending.pop() {
                    terms[k].flow = self.flows.len();
                    let term = &terms[k];
                    flow.size += term.size;
                    let read = term.monomial.iter().flat_map(|(id, _)| &self.atoms[id].parameters);
                    flow.parameters.extend(read.clone().chain(read.min().or(Some(&Id::ONE))));
                    pending.extend(open.extract_if(.., |&mut other| {
                        let other = &terms[other];
                        term.has_related_rate(other)
                            || is_bare_inflow(term)
                            || is_bare_inflow(other)
                    }));
                }
                self.by_shape[shape].push(self.flows.len());
                self.flows.push(flow);
            }
        }
    }

    /// The states that these factors read.
    pub fn states_in<'a>(&'a self, factors: &'a Monomial) -> impl Iterator<Item = usize> + 'a {
        factors.iter().flat_map(|(id, _)| self.atoms[id].states.iter().copied())
    }

    /// The flows of this shape, in any equation.
    pub fn of_shape(&self, shape: usize) -> impl Iterator<Item = &Flow> {
        self.by_shape[shape].iter().map(|&flow| &self.flows[flow])
    }

    /// The flows that describe the same movement: they have its shape, and share a parameter.
    fn matching<'a>(&'a self, flow: &'a Flow) -> impl Iterator<Item = &'a Flow> {
        self.of_shape(flow.shape).filter(|other| !other.parameters.is_disjoint(&flow.parameters))
    }

    /// The other states that lose what `flow` brings, or gain what it takes.
    pub fn other_ends<'a>(&'a self, flow: &'a Flow) -> impl Iterator<Item = usize> + 'a {
        self.matching(flow)
            .filter(|other| other.state != flow.state && (other.size > 0.0) != (flow.size > 0.0))
            .map(|other| other.state)
    }

    /// What arrives anywhere by this movement, over what leaves.
    pub fn yield_of(&self, flow: &Flow) -> f64 {
        let [arrives, leaves] = [1.0, -1.0]
            .map(|sign| self.matching(flow).map(|other| (sign * other.size).max(0.0)).sum::<f64>());
        if arrives == leaves { 1.0 } else { arrives / leaves }
    }
}
