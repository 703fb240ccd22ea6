//! Splits the infected equations into new infections (F) and everything else (V).

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::incidence::Equation;
use super::network::{FlowNetwork, Term};
use super::polynomial::{self, Monomial, Polynomial};
use super::{ASK_FOR_SPLIT, totals};
use crate::dynamics::Dynamics;
use crate::expr::{Binary, Graph, Id, Node, Unary, Uses};
use crate::input::Checked;

/// A movement that yields one for one, to within this share, neither makes nor loses individuals.
const ONE_FOR_ONE: f64 = 1e-9;

/// The lists have an entry for each infected state, in terms of the model's own parameters.
pub struct Split {
    pub infected: Vec<usize>,
    pub gains: Vec<Id>,
    pub losses: Vec<Id>,
    /// The uninfected states that its members came from.
    pub sources: Vec<BTreeSet<usize>>,
    /// The states that lose exactly what infection gives to others, one for one.
    pub balanced: BTreeSet<usize>,
    /// The states that new infections drain.
    pub susceptible: BTreeSet<usize>,
}

impl Split {
    /// Each infected state with its gains and its losses.
    pub fn flows(&self) -> Vec<(usize, Id, Id)> {
        (0..self.infected.len())
            .map(|k| (self.infected[k], self.gains[k], self.losses[k]))
            .collect()
    }
}

/// A term as the user wrote it: its weight, its node, and the same multiplied out.
struct Summand(f64, Id, Rc<Polynomial>);

/// The summands of `id`. Going down by id visits a shared sum once, with all its weight.
fn open_sum(graph: &Graph, id: Id) -> Vec<(f64, Id)> {
    let (mut pending, mut summands) = (BTreeMap::from([(id, 1.0)]), Vec::new());
    while let Some((id, weight)) = pending.pop_last() {
        let mut pass = |operand, sign: f64| *pending.entry(operand).or_default() += sign * weight;
        match graph.node(id) {
            _ if weight == 0.0 => {}
            _ if !graph.uses(id, Uses::STATE) => summands.push((weight, id)),
            Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                pass(a, 1.0);
                pass(b, if op == Binary::Add { 1.0 } else { -1.0 });
            }
            Node::Unary(Unary::Neg, a) => pass(a, -1.0),
            _ => summands.push((weight, id)),
        }
    }
    summands.reverse();
    summands
}

fn summands(graph: &mut Graph, slopes: &[Id], infected: &[usize]) -> Vec<Vec<Summand>> {
    let written: Vec<_> = slopes.iter().map(|&slope| open_sum(graph, slope)).collect();
    let roots: Vec<Id> = written.iter().flatten().map(|&(_, id)| id).collect();
    let mut expanded = polynomial::expand(graph, &roots, infected).into_iter();
    let equation = |written: Vec<(f64, Id)>| {
        let pairs = written.into_iter().zip(expanded.by_ref());
        pairs.map(|((weight, id), expanded)| Summand(weight, id, expanded)).collect()
    };
    written.into_iter().map(equation).collect()
}

/// For each summand whether it is new infection; `None` if one is so only in part.
fn as_written(summands: &[Summand], terms: &[Term], is_new: &[bool]) -> Option<Vec<bool>> {
    let place: BTreeMap<(&Monomial, bool), usize> = terms
        .iter()
        .enumerate()
        .map(|(k, term)| ((&term.monomial, term.weight > 0.0), k))
        .collect();
    let sort = |Summand(weight, _, expanded): &Summand| {
        let mut found = Vec::new();
        for (monomial, parts) in &expanded.0 {
            for added in [true, false].into_iter().filter(|&added| parts[usize::from(!added)] > 0.0)
            {
                found.push(*place.get(&(monomial, added == (*weight > 0.0)))?);
            }
        }
        // Terms of other degrees do not change R0, and go with the rest of their summand.
        if found.iter().any(|&k| terms[k].degree == 1) {
            found.retain(|&k| terms[k].degree == 1);
            found.iter().all(|&k| is_new[k] == is_new[found[0]]).then_some(is_new[found[0]])
        } else {
            Some(found.iter().any(|&k| is_new[k]))
        }
    };
    summands.iter().map(sort).collect()
}

/// One equation's new infections, and the rest of it negated. They keep the user's spelling where
/// they can, which reads better and rounds less. If totals must be kept, `regroups` says whether a
/// remainder of a number can be one.
fn gain_and_loss(
    graph: &mut Graph,
    summands: &[Summand],
    (terms, is_new): (&[Term], &[bool]),
    regroups: Option<bool>,
) -> (Id, Id) {
    // In `beta*I - beta*I^2` it is the user who has multiplied a total out.
    let is_apart = |Summand(_, _, expanded): &Summand| {
        let mut own = terms.iter().filter(|term| expanded.0.contains_key(&term.monomial));
        own.all(|term| term.degree == 2)
    };
    let written = as_written(summands, terms, is_new)
        .filter(|_| regroups.is_none() || !summands.iter().any(is_apart));
    let parts: Vec<(Id, bool)> = match (written, regroups) {
        (Some(is_new), _) => summands
            .iter()
            .map(|&Summand(weight, id, _)| graph.scale(weight, id))
            .zip(is_new)
            .collect(),
        (None, Some(remainders)) => totals::regrouped(graph, (terms, is_new), remainders),
        (None, None) => (terms.iter())
            .map(|term| polynomial::node(graph, term.weight, &term.monomial))
            .zip(is_new.iter().copied())
            .collect(),
    };
    parts.into_iter().fold((Id::ZERO, Id::ZERO), |(gain, loss), (id, is_new)| {
        if is_new { (graph.add(gain, id), loss) } else { (gain, graph.sub(loss, id)) }
    })
}

/// The rest of an equation, negated, beside the new infections that the user names. If totals must be
/// kept, `regrouping` has the infected states and the baseline.
fn rest_of(graph: &mut Graph, slope: Id, gain: Id, regrouping: Option<(&[usize], &[f64])>) -> Id {
    // Opening the sum cancels the new infections, which would otherwise fill V with x − x.
    let loss = graph.sub(gain, slope);
    let (summands, named) = (open_sum(graph, loss), open_sum(graph, gain));
    let is_spelt_otherwise = summands.iter().any(|summand| named.contains(summand));
    let loss = graph.weighted(Id::ZERO, summands);
    let Some((infected, baseline)) = regrouping.filter(|_| is_spelt_otherwise) else { return loss };
    let expanded = Rc::unwrap_or_clone(polynomial::expand(graph, &[loss], infected).remove(0));
    let terms = FlowNetwork::new(graph, baseline, infected, &[expanded]).terms.remove(0);
    let parts = totals::regrouped(graph, (&terms, &vec![false; terms.len()]), false);
    graph.sum(parts.into_iter().map(|(part, _)| part))
}

impl Dynamics<'_> {
    pub(super) fn split_equations(&mut self, infected: &[usize]) -> Checked<Arc<Split>> {
        if let Some(known) = self.split.as_ref().filter(|known| known.infected == infected) {
            return Ok(Arc::clone(known));
        }
        let split = Arc::new(self.split_anew(infected, false)?);
        Ok(Arc::clone(self.split.insert(split)))
    }

    /// If it `keeps_totals`, the infected that count towards [totals](totals) have stand-ins wherever
    /// those totals would otherwise be lost.
    pub(super) fn split_anew(&mut self, infected: &[usize], keeps_totals: bool) -> Checked<Split> {
        let (model, infection, leaves) = (self.model, self.infection()?, self.state_leaves());
        let mut roots = model.slopes();
        roots.extend(infection.new_infections.iter().flatten().map(|(_, flow)| flow.id));
        let roots = self.at_rest(&roots, &model.parameter_leaves());
        let forcing = self.forcing_in(&roots);
        let roots = forcing.as_parameters(&mut self.graph, &roots);
        let ((slopes, named), baseline) = (roots.split_at(leaves.len()), &forcing.baseline);
        let summands = summands(&mut self.graph, slopes, infected);
        let mut expanded = vec![Polynomial::default(); slopes.len()];
        for (sum, summands) in expanded.iter_mut().zip(&summands) {
            summands.iter().for_each(|Summand(weight, _, term)| sum.add(*weight, term));
        }
        let network = FlowNetwork::new(&self.graph, baseline, infected, &expanded);
        let mut equations: Vec<Equation<'_>> = infected
            .iter()
            .map(|&state| Equation::new(&network, infected, state, &leaves))
            .collect();
        let sure = equations.iter().any(Equation::is_surely_infected);
        equations.iter_mut().for_each(|equation| equation.complete(sure));

        let graph = &mut self.graph;
        let split = |(&state, equation): (&usize, &Equation<'_>)| {
            let has_susceptible = !equation.susceptible().is_empty();
            let (gain, loss) = match &infection.new_infections {
                Some(given) => {
                    let place = given.iter().position(|(named, _)| *named == state);
                    let gain = place.map_or(Id::ZERO, |place| named[place]);
                    let regrouping = keeps_totals.then_some((infected, &baseline[..]));
                    (gain, rest_of(graph, slopes[state], gain, regrouping))
                }
                None => {
                    let terms = (&network.terms[state][..], &equation.is_new[..]);
                    let regroups = keeps_totals.then_some(!has_susceptible);
                    gain_and_loss(graph, &summands[state], terms, regroups)
                }
            };
            match keeps_totals {
                true => (totals::hold_remainders(graph, gain, infected, has_susceptible), loss),
                false => (gain, loss),
            }
        };
        let (gains, losses): (Vec<Id>, Vec<Id>) =
            infected.iter().zip(&equations).map(split).unzip();
        let [gains, losses] = [gains, losses].map(|flows| forcing.restored(graph, &flows));
        if gains.iter().all(|&gain| gain == Id::ZERO) {
            let message = "no inflow to these states depends on both an infected state and the susceptible, whether those are a state or a remainder such as `1 - x`";
            return Err(infection.span.error(message).help(ASK_FOR_SPLIT));
        }
        let (sources, balanced) = trace_sources(&network, infected);
        let susceptible = equations.iter().flat_map(Equation::susceptible).collect();
        Ok(Split { infected: infected.to_vec(), gains, losses, sources, balanced, susceptible })
    }
}

/// Follows the flows back from each infected state to the uninfected states that feed it.
fn trace_sources(
    network: &FlowNetwork,
    infected: &[usize],
) -> (Vec<BTreeSet<usize>>, BTreeSet<usize>) {
    let (mut sources, mut feeders) = (vec![BTreeSet::new(); infected.len()], Vec::new());
    let (mut balanced, mut unbalanced) = (BTreeSet::new(), BTreeSet::new());
    for flow in network.flows.iter().filter(|flow| flow.size > 0.0) {
        let Some(target) = infected.iter().position(|&other| other == flow.state) else { continue };
        let excess = network.yield_of(flow) - 1.0;
        for source in network.other_ends(flow) {
            match infected.iter().position(|&other| other == source) {
                // More arriving than leaving is production, as of virus by cells, and not a move.
                Some(feeder) => feeders.extend((excess <= ONE_FOR_ONE).then_some((feeder, target))),
                None => {
                    sources[target].insert(source);
                    if excess.abs() <= ONE_FOR_ONE { &mut balanced } else { &mut unbalanced }
                        .insert(source);
                }
            }
        }
    }
    while let Some(&(feeder, target)) =
        feeders.iter().find(|&&(feeder, target)| !sources[feeder].is_subset(&sources[target]))
    {
        sources[target] = &sources[target] | &sources[feeder];
    }
    (sources, &balanced - &unbalanced)
}
