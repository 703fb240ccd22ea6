//! Expressions multiplied out, so that two spellings of one equation look the same.
//!
//! A polynomial's variables are *atoms*: states, parameters, and whatever cannot be multiplied out,
//! such as `exp(x)` or a sum that divides. Atoms with equal operands are one atom, so the order of a
//! sum does not matter inside them either. A choice such as `max(1 - I, 0)` is opened into its
//! branches, each times an *indicator* of its condition.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::expr::{Binary, Graph, Id, IdMap, IdSet, Leaf, Node, Unary};

/// Beyond these limits a factor stays whole, so that nested definitions cannot blow up.
const MOST_TERMS: usize = 2_048;
const HIGHEST_POWER: i32 = 16;
const MOST_PRODUCTS: usize = 2_000_000;
/// Like terms have cancelled when this share of them is left.
const CANCELLED: f64 = 1e-14;

/// Atoms in ascending order, each with its power.
pub type Monomial = Vec<(Id, i32)>;

/// What is added of each monomial, and what is taken away. The two are kept apart because in
/// `0.5*I*(1 - I) - 0.2*I` the numbers stand for different processes.
#[derive(Clone, Default)]
pub struct Polynomial(pub BTreeMap<Monomial, [f64; 2]>);

fn product(a: &Monomial, b: &Monomial) -> Monomial {
    let mut powers: Monomial = [&a[..], b].concat();
    powers.sort_unstable();
    powers
        .chunk_by(|a, b| a.0 == b.0)
        .map(|same| (same[0].0, same.iter().map(|factor| factor.1).sum()))
        .filter(|&(_, power)| power != 0)
        .collect()
}

impl Polynomial {
    fn single(monomial: Monomial, weight: f64) -> Self {
        let mut single = Self::default();
        single.add_term(monomial, [weight.max(0.0), (-weight).max(0.0)]);
        single
    }

    fn atom(id: Id) -> Self {
        Self::single(vec![(id, 1)], 1.0)
    }

    fn add_term(&mut self, monomial: Monomial, [added, taken]: [f64; 2]) {
        let before = self.0.remove(&monomial).unwrap_or_default();
        let [added, taken] = [before[0] + added, before[1] + taken];
        if (added - taken).abs() > CANCELLED * added {
            self.0.insert(monomial, [added, taken]);
        }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        for (monomial, &[added, taken]) in &other.0 {
            let parts = if weight > 0.0 { [added, taken] } else { [taken, added] };
            self.add_term(monomial.clone(), parts.map(|part| part * weight.abs()));
        }
    }

    /// `None` if a power or a coefficient leaves its range.
    fn times(&self, other: &Self) -> Option<Self> {
        let mut result = Self::default();
        for ((a, x), (b, y)) in self.0.iter().flat_map(|a| other.0.iter().map(move |b| (a, b))) {
            let (monomial, parts) =
                (product(a, b), [x[0] * y[0] + x[1] * y[1], x[0] * y[1] + x[1] * y[0]]);
            let in_range = monomial.iter().all(|(_, power)| power.abs() <= HIGHEST_POWER);
            (in_range && (parts[0] + parts[1]).is_normal()).then_some(())?;
            result.add_term(monomial, parts);
        }
        Some(result)
    }
}

/// The condition of an indicator, and whether it must hold.
pub fn indicator(graph: &Graph, atom: Id) -> Option<(Id, bool)> {
    match graph.node(atom) {
        Node::Select(condition, Id::ONE, Id::ZERO) => Some((condition, true)),
        Node::Select(condition, Id::ZERO, Id::ONE) => Some((condition, false)),
        _ => None,
    }
}

/// `weight` times a monomial, as a node.
pub fn node(graph: &mut Graph, weight: f64, monomial: &Monomial) -> Id {
    let (choices, mut factors): (Monomial, Monomial) =
        monomial.iter().partition(|&&(atom, _)| indicator(graph, atom).is_some());
    factors.sort_by_key(|&(_, power)| power < 0);
    let mut value = graph.constant(weight.abs());
    for (atom, power) in factors {
        let op = if power > 0 { Binary::Mul } else { Binary::Div };
        (0..power.abs()).for_each(|_| value = graph.binary(op, value, atom));
    }
    // The branch that is not taken may have no value, so it cannot just be multiplied by 0.
    for (atom, _) in choices {
        value = match indicator(graph, atom) {
            Some((condition, true)) => graph.select(condition, value, Id::ZERO),
            Some((condition, false)) => graph.select(condition, Id::ZERO, value),
            None => value,
        };
    }
    graph.scale(weight.signum(), value)
}

struct Expander<'a> {
    graph: &'a mut Graph,
    /// Each node's polynomial, until all the nodes that use it have had it.
    known: IdMap<Rc<Polynomial>>,
    uses_left: IdMap<usize>,
    /// The first node that was seen with each polynomial, and the same for each node asked about.
    first_with: FxHashMap<Vec<(Monomial, u64)>, Id>,
    representatives: IdMap<Id>,
    functions: FxHashMap<Node, Id>,
    products_left: usize,
}

impl Expander<'_> {
    /// One node for all that are equal once multiplied out.
    fn representative(&mut self, id: Id) -> Id {
        *self.representatives.entry(id).or_insert_with(|| {
            // The last bits of a coefficient depend on the order of the terms.
            let rounded = |[added, taken]: [f64; 2]| ((added - taken).to_bits() + 128) >> 8;
            let terms = self.known[&id].0.iter().map(|(key, &parts)| (key.clone(), rounded(parts)));
            *self.first_with.entry(terms.collect()).or_insert(id)
        })
    }

    fn function(&mut self, id: Id) -> Polynomial {
        let key = self.graph.node(id).map(|operand| self.representative(operand));
        Polynomial::atom(*self.functions.entry(key).or_insert(id))
    }

    fn sum(&mut self, a: Id, sign: f64, b: Id) -> Polynomial {
        // A long sum grows in place, or it would be copied once for each term.
        let first = match self.uses_left[&a] {
            1 => self.known.insert(a, Rc::default()).unwrap_or_default(),
            _ => Rc::clone(&self.known[&a]),
        };
        let mut sum = Rc::unwrap_or_clone(first);
        sum.add(sign, &self.known[&b]);
        sum
    }

    fn product(&mut self, mut a: Id, mut b: Id) -> Option<Polynomial> {
        if self.known[&a].0.len() < self.known[&b].0.len() {
            (a, b) = (b, a);
        }
        let (long, short) = (Rc::clone(&self.known[&a]), Rc::clone(&self.known[&b]));
        let count = long.0.len() * short.0.len();
        let fits = short.0.len() <= 1 || count <= MOST_TERMS;
        self.products_left =
            self.products_left.checked_sub(count.min(long.0.len() + MOST_TERMS))?;
        fits.then(|| long.times(&short))
            .flatten()
            .or_else(|| long.times(&Polynomial::atom(self.representative(b))))
    }

    fn quotient(&mut self, a: Id, b: Id) -> Option<Polynomial> {
        let divisor = Rc::clone(&self.known[&b]);
        let inverse = match divisor.0.first_key_value() {
            Some((monomial, [added, taken])) if divisor.0.len() == 1 => Polynomial::single(
                monomial.iter().map(|&(atom, power)| (atom, -power)).collect(),
                1.0 / (added - taken),
            ),
            _ => Polynomial::single(vec![(self.representative(b), -1)], 1.0),
        };
        self.products_left = self.products_left.checked_sub(self.known[&a].0.len())?;
        self.known[&a].times(&inverse)
    }

    fn choice(&mut self, condition: Id, yes: Id, no: Id) -> Option<Polynomial> {
        let count = self.known[&yes].0.len() + self.known[&no].0.len();
        self.products_left =
            self.products_left.checked_sub(count).filter(|_| count <= MOST_TERMS)?;
        let condition = self.representative(condition);
        let [holds, fails] = [[Id::ONE, Id::ZERO], [Id::ZERO, Id::ONE]]
            .map(|[a, b]| Polynomial::atom(self.graph.select(condition, a, b)));
        let mut both = self.known[&yes].times(&holds)?;
        both.add(1.0, &self.known[&no].times(&fails)?);
        Some(both)
    }

    /// `None` for a node that stays an atom. `varying` holds those whose choices are opened.
    fn open(&mut self, id: Id, varying: &IdSet) -> Option<Polynomial> {
        match self.graph.node(id) {
            Node::Constant(bits) => Some(f64::from_bits(bits))
                .filter(|value| value.is_finite())
                .map(|value| Polynomial::single(Vec::new(), value)),
            Node::Unary(Unary::Neg, a) => {
                let mut negated = Polynomial::default();
                negated.add(-1.0, &self.known[&a]);
                Some(negated)
            }
            Node::Binary(Binary::Add, a, b) => Some(self.sum(a, 1.0, b)),
            Node::Binary(Binary::Sub, a, b) => Some(self.sum(a, -1.0, b)),
            Node::Binary(Binary::Mul, a, b) => self.product(a, b),
            Node::Binary(Binary::Div, a, b) => self.quotient(a, b),
            Node::Select(condition, yes, no) if varying.contains(&id) => {
                self.choice(condition, yes, no)
            }
            Node::Leaf(_) | Node::Unary(..) | Node::Binary(..) | Node::Select(..) => None,
        }
    }
}

/// `roots` multiplied out. Choices are opened where a branch varies with an `infected` state.
pub fn expand(graph: &mut Graph, roots: &[Id], infected: &[usize]) -> Vec<Rc<Polynomial>> {
    let order = graph.walk(roots, |_| true);
    let mut uses_left = IdMap::default();
    for id in order.iter().flat_map(|&id| graph.node(id).operands()).chain(roots.iter().copied()) {
        *uses_left.entry(id).or_default() += 1;
    }
    let mut expander = Expander {
        graph,
        known: IdMap::default(),
        uses_left,
        first_with: FxHashMap::default(),
        representatives: IdMap::default(),
        functions: FxHashMap::default(),
        products_left: MOST_PRODUCTS,
    };
    let mut varying = IdSet::default();
    for id in order {
        let node = expander.graph.node(id);
        let varies = match node {
            Node::Leaf(Leaf::State(state)) => infected.contains(&state),
            _ => !node.is_step() && node.operands().any(|operand| varying.contains(&operand)),
        };
        varying.extend(varies.then_some(id));
        let polynomial = expander.open(id, &varying).unwrap_or_else(|| expander.function(id));
        expander.known.insert(id, Rc::new(polynomial));
        for operand in node.operands() {
            let left = expander.uses_left.entry(operand).or_default();
            *left -= 1;
            if *left == 0 {
                expander.known.remove(&operand);
            }
        }
    }
    roots.iter().map(|root| Rc::clone(&expander.known[root])).collect()
}
