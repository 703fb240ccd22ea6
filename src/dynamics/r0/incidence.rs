//! Which terms of an infected equation are new infections.
//!
//! The rules see only multiplied-out terms, so they cannot depend on the spelling. In order:
//!
//! 1. **Pools.** In `beta*I - beta*I^2 - beta*X*I` the force `beta*I` acts on a pool, `1 - I - X`,
//!    from which the state itself or an uninfected one is taken. All its terms are new infection.
//! 2. **Contacts.** So is an inflow that reads both an infected and an uninfected state, unless only
//!    infected states lose it, which makes it a transfer.
//! 3. **Factors.** A term that only scales a new infection, as `-beta*S*I*M` does, belongs to it.
//!
//! Everything else is a transition. A wrong guess here changes the value of R0 away from 1, but not
//! its threshold, since F − V is the Jacobian either way.

use std::collections::{BTreeMap, BTreeSet};

use super::network::{Flow, FlowNetwork, Term, divides};
use super::polynomial::Monomial;
use crate::expr::Id;

/// The infected equation of one state, while its terms are sorted.
pub struct Equation<'a> {
    network: &'a FlowNetwork,
    infected: &'a [usize],
    state: usize,
    terms: &'a [Term],
    /// For each term, whether it is new infection.
    pub is_new: Vec<bool>,
    /// Losses to crowding, as in `-c*(S + I)*I`: a pool with nothing to be taken from.
    is_crowding: Vec<bool>,
}

impl<'a> Equation<'a> {
    /// With its pools found. `leaves` holds the node of each state.
    pub fn new(
        network: &'a FlowNetwork,
        infected: &'a [usize],
        state: usize,
        leaves: &[Id],
    ) -> Self {
        let terms = &network.terms[state][..];
        let none = vec![false; terms.len()];
        let mut equation =
            Self { network, infected, state, terms, is_new: none.clone(), is_crowding: none };
        equation.find_pools(leaves);
        equation
    }

    fn flow(&self, term: &Term) -> &'a Flow {
        &self.network.flows[term.flow]
    }

    fn is_inflow(&self, term: &Term) -> bool {
        self.flow(term).size > 0.0
    }

    /// The uninfected states that `term` reads, and that lose a flow of its shape.
    fn drained(&self, term: &Term) -> Vec<usize> {
        let reads = |state| self.network.states_in(&term.states).any(|read| read == state);
        (self.network.of_shape(term.shape))
            .filter(|flow| flow.size < 0.0 && !self.infected.contains(&flow.state))
            .map(|flow| flow.state)
            .filter(|&state| reads(state))
            .collect()
    }

    fn drains(&self, term: &Term) -> bool {
        !self.drained(term).is_empty()
    }

    /// Whether the state that `inflow` drains is spared whatever `outflow` takes away.
    fn is_spared(&self, inflow: &Term, outflow: &Term) -> bool {
        let drained = self.drained(inflow);
        self.network.other_ends(self.flow(outflow)).any(|state| drained.contains(&state))
    }

    fn is_transfer(&self, term: &Term) -> bool {
        let mut ends = self.network.other_ends(self.flow(term)).peekable();
        ends.peek().is_some() && ends.all(|state| self.infected.contains(&state))
    }

    /// Whether another infected state loses exactly this term.
    fn is_progression(&self, term: &Term) -> bool {
        let sources = self.network.states_in(&term.carrier).filter(|&state| state != self.state);
        (sources.flat_map(|state| &self.network.terms[state])).any(|other| {
            other.monomial == term.monomial && other.size < 0.0 && !self.is_inflow(other)
        })
    }

    fn indices(&self, keep: impl Fn(usize, &Term) -> bool) -> Vec<usize> {
        (0..self.terms.len()).filter(|&k| keep(k, &self.terms[k])).collect()
    }

    /// The terms on which the force of `taken` acts, whose carrier is `carrier`.
    fn members(&self, taken: &Term, carrier: &Monomial) -> Vec<usize> {
        self.indices(|_, term| {
            divides(carrier, &term.carrier)
                && match taken.rate[..] {
                    // A force without a parameter divides everything, recovery included.
                    [] if term.size > 0.0 => term.rate.len() <= 1 && !self.drains(term),
                    [] => term.rate.is_empty() && (term.contact || term.degree > 1),
                    _ => taken.rate_divides(term) || term.size > 0.0 && term.rate_divides(taken),
                }
        })
    }

    /// Whether some of the `members` are the whole from which `taken` is taken.
    fn has_whole(&self, members: &[usize], taken: &Term) -> bool {
        let mut shapes: BTreeMap<usize, (&Term, f64)> = BTreeMap::new();
        for term in members.iter().map(|&k| &self.terms[k]).filter(|term| term.degree == 1) {
            shapes.entry(term.shape).or_insert((term, 0.0)).1 += term.size;
        }
        // The `gamma*e*M*I` of `-gamma*(1 - e*M)*I` only lessens a loss.
        let lessens = |whole: &Term| {
            taken.degree == 1
                && shapes.values().any(|(loss, size)| {
                    *size < 0.0 && loss.shape != whole.shape && divides(&loss.states, &whole.states)
                })
        };
        shapes.values().any(|&(whole, size)| {
            size > 0.0
                && !lessens(whole)
                && !self.is_progression(whole)
                && (!self.drains(whole) || self.is_spared(whole, taken))
        })
    }

    /// The carrier of the force, if `term` is a force times this state or an uninfected one.
    fn force_of(&self, term: &Term, leaves: &[Id]) -> Option<Monomial> {
        let own = leaves[self.state];
        let is_uninfected = |&(atom, power): &(Id, i32)| {
            power > 0 && !term.carrier.contains(&(atom, power)) && leaves.contains(&atom)
        };
        match term.degree {
            1 if !term.rate.is_empty() && term.states.iter().any(is_uninfected) => {
                Some(term.carrier.clone())
            }
            2 if term.carrier.iter().any(|&(atom, _)| atom == own) => {
                let lowered = |&(atom, power): &(Id, i32)| (atom, power - i32::from(atom == own));
                Some(term.carrier.iter().map(lowered).filter(|&(_, power)| power != 0).collect())
            }
            _ => None,
        }
    }

    /// Whether `term` is no mere correction to another of its flow, as `e*beta*I` is to `beta*I`.
    fn leads(&self, term: &Term) -> bool {
        let is_simpler = |other: &Term| other.rate_divides(term) && !term.rate_divides(other);
        !self.terms.iter().any(|other| other.flow == term.flow && is_simpler(other))
    }

    fn find_pools(&mut self, leaves: &[Id]) {
        let forces: Vec<(&Term, Monomial)> = (self.terms.iter())
            .filter_map(|term| Some((term, self.force_of(term, leaves)?)))
            .filter(|(term, _)| self.leads(term) && !self.is_transfer(term))
            .collect();
        let (added, taken): (Vec<_>, Vec<_>) =
            forces.iter().partition(|(term, _)| self.is_inflow(term));
        let mut carriers = BTreeSet::new();
        for (taken, carrier) in taken {
            let members = self.members(taken, carrier);
            if self.has_whole(&members, taken) {
                members.iter().for_each(|&k| self.is_new[k] = true);
                carriers.insert(carrier);
            } else if taken.degree == 2 && !taken.contact {
                members.iter().for_each(|&k| self.is_crowding[k] = !self.is_inflow(&self.terms[k]));
            }
        }
        // An uninfected state may weaken the force on a pool, as in `(b - c*M)*(1 - I)*I`.
        for (added, carrier) in added {
            if added.degree == 2 && added.contact && carriers.contains(carrier) {
                let members = self.indices(|_, term| {
                    term.contact && divides(carrier, &term.carrier) && added.rate_divides(term)
                });
                members.iter().for_each(|&k| self.is_new[k] = true);
            }
        }
    }

    fn is_contact(&self, term: &Term) -> bool {
        term.degree >= 1 && term.contact && self.is_inflow(term) && !self.is_transfer(term)
    }

    /// Whether the equation has a pool, or a contact that drains a state.
    pub fn is_surely_infected(&self) -> bool {
        self.is_new.contains(&true)
            || self.terms.iter().any(|term| self.is_contact(term) && self.drains(term))
    }

    /// Whether an inflow may just lessen a loss, as in `-gamma*(1 - e*M)*I`. Multiplied out, that
    /// looks like `gamma*(R*S - 1)*I`, but for the state that a contact drains.
    fn may_lessen_a_loss(&self, inflow: &Term) -> bool {
        let same_shape = self.terms.iter().filter(|term| term.shape == inflow.shape);
        let is_loss = |k: usize, term: &Term| {
            !self.is_new[k]
                && !self.is_inflow(term)
                && term.carrier == inflow.carrier
                && term.has_related_rate(inflow)
        };
        !self.drains(inflow)
            && (same_shape.map(|term| term.size).sum::<f64>() < 0.0
                || !self.indices(is_loss).is_empty())
    }

    /// Adds the contacts and the factors. `sure` says that the model has new infections that are
    /// beyond doubt, so that doubtful ones are not needed.
    pub fn complete(&mut self, sure: bool) {
        let contacts = self
            .indices(|_, term| self.is_contact(term) && !(sure && self.may_lessen_a_loss(term)));
        let modulated = self.indices(|_, term| self.is_modulated(term));
        contacts.into_iter().chain(modulated).for_each(|k| self.is_new[k] = true);
        let new = self.indices(|k, term| self.is_new[k] && term.degree == 1 && term.size > 0.0);
        let factors = self.indices(|k, term| {
            !self.is_new[k]
                && !self.is_crowding[k]
                && new.iter().any(|&new| self.scales(term, &self.terms[new]))
        });
        factors.into_iter().for_each(|k| self.is_new[k] = true);
    }

    /// Whether an uninfected state scales this inflow, as in `beta*I*(1 - M/(K + M))`.
    fn is_modulated(&self, inflow: &Term) -> bool {
        let modulates = |term: &Term| {
            term.contact
                && term.carrier == inflow.carrier
                && inflow.rate_divides(term)
                && !self.drains(term)
                && !self.is_transfer(term)
        };
        inflow.degree == 1
            && !inflow.contact
            && self.is_inflow(inflow)
            && self.terms.iter().any(modulates)
            && !self.is_progression(inflow)
    }

    /// Whether `term` is a correction to the new infections `new`.
    fn scales(&self, term: &Term, new: &Term) -> bool {
        if !divides(&new.carrier, &term.carrier) {
            return false;
        }
        let is_factor = if !new.contact {
            new.rate_divides(term)
        } else if term.shape == new.shape {
            term.rate.iter().any(|factor| new.rate.contains(factor)) || self.is_spared(new, term)
        } else {
            divides(&new.states, &term.states)
        };
        is_factor || self.is_no_loss(term)
    }

    /// Whether an outflow cannot be a transition: one state cannot lose in proportion to another,
    /// except out of what it gets from it.
    fn is_no_loss(&self, outflow: &Term) -> bool {
        let is_transition_in = |k: usize, term: &Term| {
            !self.is_new[k] && term.carrier == outflow.carrier && self.is_inflow(term)
        };
        outflow.degree == 1
            && !self.is_inflow(outflow)
            && self.network.states_in(&outflow.carrier).all(|state| state != self.state)
            && self.indices(is_transition_in).is_empty()
    }

    /// The uninfected states that new infections drain.
    pub fn susceptible(&self) -> Vec<usize> {
        let new = self.indices(|k, term| self.is_new[k] && term.degree == 1);
        new.into_iter().flat_map(|k| self.drained(&self.terms[k])).collect()
    }
}
