//! Rt: the spectral radius of F·V⁻¹ with the uninfected states as they are at some time of a run.
//!
//! It is an expression of the states like any other, so every term of a trajectory can take it. The
//! split is that of R0, and `totals` says which sums keep their current values.

use super::product::{Product, radius_of};
use super::radius::{has_rank_one, two_by_two_radius, values_of, without_dead_ends};
use super::rounding::is_arithmetic;
use super::{totals, tracking};
use crate::dynamics::Dynamics;
use crate::expr::{Binary, Entry, Graph, Id, Leaf, Node, Uses};
use crate::input::{Checked, Diagnostic};

/// A remainder such as `N - I - R` can fall below 0 by the error of the run. What is negative among the
/// flows out of a state may be this share of its rate of leaving.
const SLACK: f64 = 1e-4;

/// What a term does with a quantity that changes over time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sight {
    /// It reads it at some moments, where a search can be run.
    Read,
    /// It follows it through the steps, for which it must be a formula.
    Followed,
}

/// 1 where F and the transfers in V have the right signs. It makes no switch, since no run is meant
/// to go on beyond it.
fn signs_hold(graph: &mut Graph, size: usize, [f, v]: &[Vec<Entry>; 2]) -> Id {
    let mut excess = vec![Id::ZERO; size];
    for (entry, sign) in f.iter().map(|f| (f, -1.0)).chain(v.iter().map(|v| (v, 1.0))) {
        let part = match sign > 0.0 && entry.row == entry.column {
            true => graph.scale(-SLACK, entry.value),
            false => {
                let wrong = graph.scale(sign, entry.value);
                graph.binary(Binary::Larger, wrong, Id::ZERO)
            }
        };
        excess[entry.column] = graph.add(excess[entry.column], part);
    }
    let worst =
        excess.into_iter().fold(Id::ZERO, |most, own| graph.binary(Binary::Larger, most, own));
    graph.is_zero(worst)
}

/// Whether the rank is one whatever values the functions and the choices in the entries take.
fn is_always_rank_one(graph: &mut Graph, entries: &[Id]) -> bool {
    let is_open = |id| is_arithmetic(graph, id) && !matches!(graph.node(id), Node::Select(..));
    let mut opaque = graph.walk(entries, is_open);
    opaque.retain(|&id| !is_open(id) && graph.as_constant(id).is_none());
    let leaf = |(k, id): (usize, Id)| (id, graph.leaf(Leaf::Parameter(k)));
    let leaves = opaque.into_iter().enumerate().map(leaf).collect();
    let entries = graph.replace(entries, leaves);
    has_rank_one(graph, &entries)
}

impl Dynamics<'_> {
    /// Rt of all the infected or of some, inside a trajectory that starts with these `parameters`.
    pub fn effective_number(
        &mut self,
        parameters: &[Id],
        chosen: Option<&[usize]>,
        sight: Sight,
    ) -> Checked<Id> {
        if self.model.infection.is_none() {
            return Err(Diagnostic::new("this model has no Rt").help(
                "add `[r0]` with `infected = [\"E\", \"I\"]` to the model, or define `Rt` by a formula",
            ));
        }
        let current = self.model.parameters_in_run(&mut self.graph, parameters);
        let infected = self.all_infected(&current)?;
        let chosen = chosen.unwrap_or(&infected);
        self.require_infected(chosen, &infected)?;
        let split = self.split_anew(&infected, true)?;
        let mut matrices = [&split.gains, &split.losses].map(|flows| {
            let mut entries = totals::linearised(&mut self.graph, flows, &infected);
            let values = self.graph.with_parameters(&values_of(&entries), &current);
            entries.iter_mut().zip(values).for_each(|(entry, value)| entry.value = value);
            let is_chosen =
                |e: &Entry| [e.row, e.column].iter().all(|&k| chosen.contains(&infected[k]));
            entries.retain(|entry| entry.value != Id::ZERO && is_chosen(entry));
            entries
        });
        let kept = without_dead_ends(infected.len(), &mut matrices);
        let (size, listed) = (kept.len(), self.infection()?.infected.len());
        let unlisted = kept.into_iter().filter(|&k| k >= listed).map(|k| infected[k]);
        self.warn_of_unlisted(&Vec::from_iter(unlisted), "Rt");
        let signs = signs_hold(&mut self.graph, size, &matrices);
        let (blocks, leave) = self.next_generation(size, [&matrices[0], &matrices[1]])?;
        let valid = self.graph.and(signs, leave);
        let radii: Option<Vec<Id>> =
            blocks.iter().map(|own| self.radius_in_run(own, valid, sight)).collect();
        let radii = radii.ok_or_else(|| {
            let most = tracking::MOST_GROUPS;
            Diagnostic::new(format!("Rt can be followed through every step for at most {most} groups that infect each other"))
                .help("read it at given times, with `series(Rt)`, `at(Rt, time)` or `final(Rt)`")
        })?;
        let radius = radii.into_iter().reduce(|a, b| self.graph.max(a, b)).unwrap_or(Id::ZERO);
        if radius == Id::ZERO && chosen.len() < infected.len() {
            return Err(self.no_infection_among(chosen));
        }
        let value = self.graph.select(valid, radius, Id::NAN);
        Ok(match self.graph.uses(value, Uses::SOLVED) && sight == Sight::Read {
            true => self.searches.as_call(&mut self.graph, value),
            false => value,
        })
    }

    /// Of an irreducible block of the next-generation matrix; `None` if it is too large to follow.
    fn radius_in_run(&mut self, block: &Product, valid: Id, sight: Sight) -> Option<Id> {
        let graph = &mut self.graph;
        let entries = match (block.entries(graph), sight) {
            (Some(entries), _) => entries,
            (None, Sight::Followed) => block.multiplied_out(graph),
            (None, Sight::Read) => return Some(block.radius((graph, &mut self.searches), valid)),
        };
        Some(match entries[..] {
            [only] => only,
            _ if is_always_rank_one(graph, &entries) => {
                graph.sum(entries.into_iter().step_by(block.size + 1))
            }
            [a, b, c, d] => two_by_two_radius(graph, [a, b, c, d]),
            _ if sight == Sight::Read => radius_of((graph, &mut self.searches), &entries, valid),
            _ => tracking::radius(graph, &entries)?,
        })
    }
}
