//! Numerical searches as leaves of the graph, and their derivatives.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::numeric::{Matrix, scale_by_matching};
use crate::expr::{Entry, Graph, Id, IdMap, Leaf, Node, Rates, Unary};
use crate::status::Status;

/// Takes a sample's arguments, and fills in the results that exist. The others stay NaN.
pub type Find<'a> = Box<dyn FnMut(&[f64], &mut [f64]) -> Status + 'a>;

pub trait Finder: Send + Sync {
    /// The search, with scratch memory of its own.
    fn prepare(&self) -> Find<'_>;
}

/// How the results change when the arguments do.
#[derive(Clone)]
pub enum Rule {
    /// The first results make these expressions 0. Any others are constants.
    Implicit(Vec<Id>),
    /// The first result keeps `level` at a fixed value. The next ones equal the `followers`.
    Threshold { level: Id, followers: Vec<Id> },
    /// The result is an integral over time.
    Integral { integrand: Id, ends: [Id; 2] },
}

/// `Leaf::Solved` with index 0 is a search's status, and the results follow.
#[derive(Clone)]
pub struct Search {
    pub finder: Arc<dyn Finder>,
    pub arguments: Vec<Id>,
    /// The search runs only in samples where this is 1.
    pub gate: Id,
    pub results: Vec<Id>,
    pub status: Id,
    rule: Rule,
}

#[derive(Default)]
struct Direction {
    seeds: IdMap<Id>,
    /// The rates of each search's results, once derived.
    solved: FxHashMap<usize, Vec<Id>>,
}

#[derive(Default)]
pub struct Searches {
    pub(super) all: Vec<Search>,
    directions: Vec<Direction>,
}

impl Searches {
    /// Adds a search and gives its results. `rule` is written in terms of them.
    pub(super) fn add(
        &mut self,
        graph: &mut Graph,
        (finder, count): (impl Finder + 'static, usize),
        (arguments, gate): (Vec<Id>, Id),
        rule: impl FnOnce(&mut Graph, &[Id]) -> Rule,
    ) -> Vec<Id> {
        let problem = self.all.len();
        let status = graph.leaf(Leaf::Solved { problem, index: 0 });
        let results: Vec<Id> =
            (1..=count).map(|index| graph.leaf(Leaf::Solved { problem, index })).collect();
        let rule = rule(graph, &results);
        self.all.push(Search {
            finder: Arc::new(finder),
            arguments,
            gate,
            results: results.clone(),
            status,
            rule,
        });
        results
    }

    /// Gives a search a rule that needs later searches.
    pub(super) fn set_rule(&mut self, graph: &Graph, result: Id, rule: Rule) {
        if let Node::Leaf(Leaf::Solved { problem, .. }) = graph.node(result) {
            self.all[problem].rule = rule;
        }
    }

    /// The solution of a linear system.
    pub(super) fn solve(
        &mut self,
        graph: &mut Graph,
        matrix: &[Entry],
        right: &[Id],
        gate: Id,
    ) -> Vec<Id> {
        let finder = Linear {
            size: right.len(),
            places: matrix.iter().map(|entry| (entry.row, entry.column)).collect(),
        };
        let arguments =
            matrix.iter().map(|entry| entry.value).chain(right.iter().copied()).collect();
        self.add(graph, (finder, right.len()), (arguments, gate), |graph, x| {
            let mut residual: Vec<Id> = right.iter().map(|&value| graph.neg(value)).collect();
            matrix.iter().for_each(|e| {
                residual[e.row] = graph.dot(residual[e.row], [(e.value, x[e.column])])
            });
            Rule::Implicit(residual)
        })
    }

    /// The searches that `roots` need, each after those that it needs, and the other leaves they read.
    pub(super) fn needed(&self, graph: &Graph, roots: &[Id]) -> (Vec<usize>, Vec<Id>) {
        let (mut problems, mut leaves, mut pending) = (Vec::new(), Vec::new(), roots.to_vec());
        while !pending.is_empty() {
            for (id, leaf) in graph.leaves(&std::mem::take(&mut pending)) {
                match leaf {
                    Leaf::Solved { problem, .. } if !problems.contains(&problem) => {
                        problems.push(problem);
                        pending.extend(
                            self.all[problem].arguments.iter().chain([&self.all[problem].gate]),
                        );
                    }
                    Leaf::Solved { .. } => {}
                    Leaf::Time
                    | Leaf::Parameter(_)
                    | Leaf::State(_)
                    | Leaf::Delayed { .. }
                    | Leaf::Discrete(_)
                    | Leaf::Captured(_)
                    | Leaf::Local(_) => leaves.push(id),
                }
            }
        }
        problems.sort_unstable();
        leaves.sort_unstable();
        leaves.dedup();
        (problems, leaves)
    }

    /// The leaves that `roots` read, directly or through searches.
    pub fn leaves_read(&self, graph: &Graph, roots: &[Id]) -> Vec<Id> {
        self.needed(graph, roots).1
    }

    /// The statuses of the searches that `roots` rest on, the earliest first.
    pub fn statuses(&self, graph: &Graph, roots: &[Id]) -> Vec<Id> {
        self.needed(graph, roots).0.into_iter().map(|problem| self.all[problem].status).collect()
    }

    /// The number of the direction in which the leaves in `seeds` change at the given rates.
    pub fn direction(&mut self, seeds: IdMap<Id>) -> usize {
        self.directions.iter().position(|known| known.seeds == seeds).unwrap_or_else(|| {
            self.directions.push(Direction { seeds, ..Direction::default() });
            self.directions.len() - 1
        })
    }

    /// The derivatives of `roots` along a direction, with the leaves in `held` standing still.
    pub(super) fn derive(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        roots: &[Id],
        held: &[Id],
    ) -> Vec<Id> {
        let moving = graph.leaves(roots).into_iter().filter(|(id, _)| !held.contains(id));
        let rates = moving
            .collect::<Vec<_>>()
            .into_iter()
            .map(|(id, _)| (id, self.rate(graph, direction, id)))
            .collect();
        graph.derive(roots, &rates)
    }

    fn result_rates(&mut self, graph: &mut Graph, direction: usize, problem: usize) -> Vec<Id> {
        let Search { results, rule, .. } = self.all[problem].clone();
        match rule {
            Rule::Implicit(residual) => {
                let drift = self.derive(graph, direction, &residual, &results);
                if drift.iter().all(|&rate| rate == Id::ZERO) {
                    return Vec::new();
                }
                let right: Vec<Id> = drift.into_iter().map(|rate| graph.neg(rate)).collect();
                let (matrix, found) = (
                    graph.jacobian(&residual, &results[..residual.len()]),
                    graph.unary(Unary::Finite, results[0]),
                );
                self.solve(graph, &matrix, &right, found)
            }
            Rule::Threshold { level, followers } => {
                let mut held = self.directions[direction].seeds.clone();
                held.insert(results[0], Id::ZERO);
                let [drift, slope] =
                    [held, IdMap::from_iter([(results[0], Id::ONE)])].map(|seeds| {
                        let direction = self.direction(seeds);
                        self.derive(graph, direction, &[level], &[])[0]
                    });
                let ratio = graph.div(drift, slope);
                let mut rates = vec![graph.neg(ratio)];
                // The followers depend on the threshold, so its rate must be known first.
                self.directions[direction].solved.insert(problem, rates.clone());
                rates.extend(self.derive(graph, direction, &followers, &[]));
                rates
            }
            Rule::Integral { integrand, ends } => {
                vec![self.integral_rate(graph, direction, integrand, ends)]
            }
        }
    }
}

impl Rates for Searches {
    fn rate(&mut self, graph: &mut Graph, direction: usize, leaf: Id) -> Id {
        if let Some(&seed) = self.directions[direction].seeds.get(&leaf) {
            return seed;
        }
        let Node::Leaf(Leaf::Solved { problem, index: index @ 1.. }) = graph.node(leaf) else {
            return Id::ZERO;
        };
        if !self.directions[direction].solved.contains_key(&problem) {
            let rates = self.result_rates(graph, direction, problem);
            self.directions[direction].solved.insert(problem, rates);
        }
        self.directions[direction].solved[&problem].get(index - 1).copied().unwrap_or(Id::ZERO)
    }
}

/// A pivot below this, once the units are scaled away, is rounding.
const SINGULAR: f64 = 1e-13;
/// Iterative refinement makes the small unknowns as accurate as the large (Skeel 1980).
const REFINEMENTS: usize = 2;

struct Linear {
    size: usize,
    places: Vec<(usize, usize)>,
}

impl Linear {
    /// The unknowns that the right side reaches. The others are exactly 0, as is the derivative of a
    /// state that is absent.
    fn reached(&self, entries: &[f64], right: &[f64]) -> Vec<usize> {
        let mut reached: Vec<bool> = right.iter().map(|&value| value != 0.0).collect();
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for (&(row, column), &value) in self.places.iter().zip(entries) {
                if value != 0.0 && reached[column] && !reached[row] {
                    (reached[row], grew) = (true, true);
                }
            }
        }
        (0..self.size).filter(|&k| reached[k]).collect()
    }
}

impl Finder for Linear {
    fn prepare(&self) -> Find<'_> {
        let mut whole = Matrix::zeros(self.size);
        Box::new(move |arguments, x| {
            let (entries, right) = arguments.split_at(self.places.len());
            self.places.iter().zip(entries).for_each(|(&place, &value)| whole[place] = value);
            let reached = self.reached(entries, right);
            let mut matrix = whole.block(&reached);
            let Some([rows, columns]) = scale_by_matching(&mut matrix) else {
                return Status::Undecided;
            };
            if !matrix.factor() || matrix.smallest_pivot() < SINGULAR {
                return Status::Undecided;
            }
            x.fill(0.0);
            for _ in 0..=REFINEMENTS {
                let mut left = right.to_vec();
                (self.places.iter().zip(entries))
                    .for_each(|(&(row, column), value)| left[row] -= value * x[column]);
                let mut change: Vec<f64> =
                    reached.iter().zip(&rows).map(|(&k, by)| left[k] * by).collect();
                matrix.solve(&mut change);
                (0..reached.len()).for_each(|k| x[reached[k]] += change[k] * columns[k]);
            }
            Status::Ok
        })
    }
}
