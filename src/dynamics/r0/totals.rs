//! The sums that keep their current values when Rt is linearised at no infection.
//!
//! | sum | example | the infected in it |
//! |---|---|---|
//! | a *total* of infected and uninfected states | `S + I + R`, `N - I - R` | count as they are |
//! | a *remainder* of a number, in new infections that drain no state | `1 - x`, `1 - I/N` | count as they are |
//! | any other | `1 + a*I`, `I + eta*A` | are 0 |
//!
//! Where an infected state must count, it is replaced by a *stand-in*: a leaf that is neither
//! differentiated nor set to 0, and that becomes the state again at the end.

use super::network::Term;
use super::polynomial::{self, Monomial};
use crate::expr::{Binary, Entry, Graph, Id, IdMap, Leaf, Node, Unary, Uses};

/// The stand-in of state k is state `STAND_INS + k`.
const STAND_INS: usize = 1 << 20;

fn with_stand_ins(graph: &mut Graph, roots: &[Id], infected: &[usize]) -> Vec<Id> {
    graph.substitute(roots, |graph, leaf| match leaf {
        Leaf::State(state) if infected.contains(&state) => Some(graph.state(STAND_INS + state)),
        _ => None,
    })
}

/// `roots`, with stand-ins in these sums.
fn holding(graph: &mut Graph, roots: &[Id], sums: &[Id], infected: &[usize]) -> Vec<Id> {
    let held = with_stand_ins(graph, sums, infected);
    graph.replace(roots, sums.iter().copied().zip(held).collect())
}

/// What a weighted sum of states holds. Weights count as positive, unless they are numbers.
#[derive(Clone, Copy, Default)]
struct Sum {
    added: bool,
    taken: bool,
    uninfected: bool,
    constant: bool,
    /// Whether some infected state has no factor, as in a head count.
    counts_heads: bool,
}

impl Sum {
    fn negated(self) -> Self {
        Self { added: self.taken, taken: self.added, ..self }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            added: self.added | other.added,
            taken: self.taken | other.taken,
            uninfected: self.uninfected | other.uninfected,
            constant: self.constant | other.constant,
            counts_heads: self.counts_heads | other.counts_heads,
        }
    }

    fn is_total(self) -> bool {
        self.uninfected && (self.added || self.taken)
    }
}

/// The additions and subtractions under `roots` that are weighted sums of states.
fn sums(graph: &Graph, roots: &[Id], infected: &[usize]) -> Vec<(Id, Sum)> {
    let (mut known, mut found) = (IdMap::<Option<Sum>>::default(), Vec::new());
    let is_weight = |id| !graph.uses(id, Uses::STATE);
    for id in graph.walk(roots, |id| !is_weight(id)) {
        let scaled = |weight: Id, sum: Id| {
            let sum = Sum { counts_heads: false, ..known[&sum]? };
            let is_negative = graph.as_constant(weight).is_some_and(|weight| weight < 0.0);
            Some(if is_negative { sum.negated() } else { sum })
        };
        let sum = match graph.node(id) {
            _ if is_weight(id) => Some(Sum { constant: true, ..Sum::default() }),
            Node::Leaf(Leaf::State(state)) if infected.contains(&state) => {
                Some(Sum { added: true, counts_heads: true, ..Sum::default() })
            }
            Node::Leaf(_) => Some(Sum { uninfected: true, ..Sum::default() }),
            Node::Unary(Unary::Neg, a) => known[&a].map(Sum::negated),
            Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                let second =
                    if op == Binary::Add { known[&b] } else { known[&b].map(Sum::negated) };
                let sum = known[&a].zip(second).map(|(a, b)| a.plus(b));
                found.extend(sum.map(|sum| (id, sum)));
                sum
            }
            Node::Binary(Binary::Mul, a, b) if is_weight(a) => scaled(a, b),
            Node::Binary(Binary::Mul, a, b) if is_weight(b) => scaled(b, a),
            // A share, such as I/N.
            Node::Binary(Binary::Div, a, b) => known[&a]
                .filter(|_| is_weight(b) || known[&b].is_some_and(|below| below.uninfected)),
            Node::Constant(_) | Node::Unary(..) | Node::Binary(..) | Node::Select(..) => None,
        };
        known.insert(id, sum);
    }
    found
}

fn totals(graph: &Graph, roots: &[Id], infected: &[usize]) -> Vec<Id> {
    sums(graph, roots, infected)
        .into_iter()
        .filter(|(_, sum)| sum.is_total())
        .map(|(id, _)| id)
        .collect()
}

/// New infections, with stand-ins where the susceptible are what the infected leave of something. Beside
/// a state of the susceptible or a head count, `1 - c*I` is a response to infection instead.
pub fn hold_remainders(graph: &mut Graph, gain: Id, infected: &[usize], has_state: bool) -> Id {
    let mut left = sums(graph, &[gain], infected);
    left.retain(|(_, sum)| sum.taken && !sum.added && (sum.uninfected || sum.constant));
    let has_count = left.iter().any(|(_, sum)| sum.counts_heads);
    left.retain(|(_, sum)| sum.uninfected || !has_state && (sum.counts_heads || !has_count));
    holding(graph, &[gain], &Vec::from_iter(left.into_iter().map(|(id, _)| id)), infected)[0]
}

/// The Jacobian of `flows` in the infected, where those are 0 but for the totals.
pub fn linearised(graph: &mut Graph, flows: &[Id], infected: &[usize]) -> Vec<Entry> {
    // A total that divides must not move either, or infections from outside would count.
    let below = |id| match graph.node(id) {
        Node::Binary(Binary::Div, _, below) => Some(below),
        _ => None,
    };
    let divisors: Vec<Id> = graph.moving_nodes(flows).into_iter().filter_map(below).collect();
    let held = holding(graph, &divisors, &totals(graph, &divisors, infected), infected);
    let changed = divisors.into_iter().zip(held).filter(|(old, new)| old != new);
    let flows = graph.replace(flows, changed.collect());
    // Any other keeps its derivative, since it may be the force of infection, as `I + W` is.
    let totals = totals(graph, &flows, infected);
    graph.slopes_in(&flows, infected, |graph, values| {
        let values = holding(graph, values, &totals, infected);
        graph.substitute(&values, |graph, leaf| match leaf {
            Leaf::State(state) if state >= STAND_INS => Some(graph.state(state - STAND_INS)),
            Leaf::State(state) => infected.contains(&state).then_some(Id::ZERO),
            _ => None,
        })
    })
}

/// `factors` with one power of `atom` less.
fn without(factors: &Monomial, atom: Id) -> Monomial {
    let lowered = factors.iter().map(|&(own, power)| (own, power - i32::from(own == atom)));
    lowered.filter(|&(_, power)| power != 0).collect()
}

/// Whether `first`, of degree 1, comes from the same sum as `second`, in which `member` is the summand.
fn share_a_sum(
    graph: &Graph,
    first: &Term,
    (second, member): (&Term, Id),
    remainders: bool,
) -> bool {
    let rest = without(&second.states, member);
    let is_other_member = |&(atom, _): &(Id, i32)| {
        matches!(graph.node(atom), Node::Leaf(_)) && without(&first.states, atom) == rest
    };
    let has_same_sign = (first.size > 0.0) == (second.size > 0.0);
    first.degree == 1
        && first.carrier == without(&second.carrier, member)
        && match first.states == rest {
            true => remainders && first.size > 0.0 && !has_same_sign,
            false => {
                first.rate == second.rate
                    && (has_same_sign || first.size > 0.0)
                    && first.states.iter().any(is_other_member)
            }
        }
}

/// Multiplied-out terms, each with whether it is new infection. A term of degree 2 that is the infected's
/// part of a total gets a stand-in, and goes with the other terms of that total. So does one of a
/// remainder, if `remainders` count.
pub fn regrouped(
    graph: &mut Graph,
    (terms, is_new): (&[Term], &[bool]),
    remainders: bool,
) -> Vec<(Id, bool)> {
    let mut parts = Vec::new();
    for (term, &own_kind) in terms.iter().zip(is_new) {
        // For each state that may be the summand, the term whose rate is most like this one's.
        let reading = |&(member, _): &(Id, i32)| {
            let Node::Leaf(Leaf::State(state)) = graph.node(member) else { return None };
            let fits = |&k: &usize| {
                share_a_sum(graph, &terms[k], (term, member), remainders && is_new[k] && own_kind)
            };
            let unlike = |k: usize| {
                let missing =
                    |a: &Monomial, b: &Monomial| a.iter().filter(|x| !b.contains(x)).count();
                (missing(&term.rate, &terms[k].rate) + missing(&terms[k].rate, &term.rate), k)
            };
            let (distance, k) = (0..terms.len()).filter(fits).map(unlike).min()?;
            Some((distance, member, state, is_new[k]))
        };
        let mut readings: Vec<_> =
            term.carrier.iter().filter(|_| term.degree == 2).filter_map(reading).collect();
        let least = readings.iter().map(|reading| reading.0).min();
        readings.retain(|reading| Some(reading.0) == least);
        if readings.is_empty() {
            parts.push((polynomial::node(graph, term.weight, &term.monomial), own_kind));
        }
        for &(_, member, state, kind) in &readings {
            let mut monomial = without(&term.monomial, member);
            monomial.push((graph.state(STAND_INS + state), 1));
            parts.push((
                polynomial::node(graph, term.weight / readings.len() as f64, &monomial),
                kind,
            ));
        }
    }
    parts
}
