//! Numerical searches as leaves of the graph, and their derivatives.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::numeric::{Matrix, scale_by_matching};
use crate::expr::{Entry, Graph, Id, IdMap, IdSet, Leaf, Node, Rates, Unary};
use crate::status::Status;

/// Takes a sample's arguments, and fills in the results that exist. The others stay NaN.
pub type Find<'a> = Box<dyn FnMut(&[f64], &mut [f64]) -> Status + 'a>;

/// Runs a search, whose `results` are NaN so far, and stay so if it fails.
pub(super) fn run(find: &mut Find<'_>, arguments: &[f64], results: &mut [f64]) -> Status {
    // A missing argument is explained by the search that it comes from.
    let is_due = arguments.iter().all(|value| value.is_finite());
    let status = if is_due { find(arguments, results) } else { Status::Ok };
    if status.is_failure() {
        results.fill(f64::NAN);
    }
    status
}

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
    /// The derivative of each of the first results in each argument; NaN where there is none.
    Slopes(Vec<Vec<Id>>),
    /// The result is `body`, with the arguments in the places of these parts of it.
    Call { body: Id, parts: Vec<Id> },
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
    pub(super) rule: Rule,
}

#[derive(Clone, Default)]
struct Direction {
    seeds: IdMap<Id>,
    /// The rates of each search's results, once derived.
    solved: FxHashMap<usize, Vec<Id>>,
}

#[derive(Clone, Default)]
pub struct Searches {
    pub(super) all: Vec<Search>,
    directions: Vec<Direction>,
    /// For the body of each call, a search that has it compiled.
    pub(super) bodies: IdMap<usize>,
}

impl Searches {
    /// Adds a search and gives its results. `rule` is written in terms of them.
    pub(super) fn add(
        &mut self,
        graph: &mut Graph,
        (finder, count): (impl Finder + 'static, usize),
        arguments: (Vec<Id>, Id),
        rule: impl FnOnce(&mut Graph, &[Id]) -> Rule,
    ) -> Vec<Id> {
        self.add_shared(graph, (Arc::new(finder), count), arguments, rule)
    }

    /// The same with a finder that other searches use too.
    pub(super) fn add_shared(
        &mut self,
        graph: &mut Graph,
        (finder, count): (Arc<dyn Finder>, usize),
        (arguments, gate): (Vec<Id>, Id),
        rule: impl FnOnce(&mut Graph, &[Id]) -> Rule,
    ) -> Vec<Id> {
        let problem = self.all.len();
        let status = graph.leaf(Leaf::Solved { problem, index: 0 });
        let results: Vec<Id> =
            (1..=count).map(|index| graph.leaf(Leaf::Solved { problem, index })).collect();
        let rule = rule(graph, &results);
        self.all.push(Search { finder, arguments, gate, results: results.clone(), status, rule });
        results
    }

    /// Adds results that a later layer computes from `arguments`, and differentiates in its [`Chain`].
    /// Gives the number of the search, and its results.
    pub fn add_external(
        &mut self,
        graph: &mut Graph,
        count: usize,
        arguments: Vec<Id>,
    ) -> (usize, Vec<Id>) {
        let no_rule = |_: &mut _, _: &[Id]| Rule::Implicit(Vec::new());
        (self.all.len(), self.add(graph, (External, count), (arguments, Id::ONE), no_rule))
    }

    pub fn get(&self, problem: usize) -> &Search {
        &self.all[problem]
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
    pub fn needed(&self, graph: &Graph, roots: &[Id]) -> (Vec<usize>, Vec<Id>) {
        self.needed_beyond(graph, roots, &IdSet::default())
    }

    /// The same, where the results in `known` are given.
    pub(super) fn needed_beyond(
        &self,
        graph: &Graph,
        roots: &[Id],
        known: &IdSet,
    ) -> (Vec<usize>, Vec<Id>) {
        let (mut problems, mut leaves, mut pending) = (Vec::new(), Vec::new(), roots.to_vec());
        while !pending.is_empty() {
            for (id, leaf) in graph.leaves(&std::mem::take(&mut pending)) {
                match leaf {
                    Leaf::Solved { .. } if known.contains(&id) => {}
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

    /// The rate that a direction itself gives to a leaf.
    pub fn seed(&self, direction: usize, leaf: Id) -> Option<Id> {
        self.directions[direction].seeds.get(&leaf).copied()
    }
}

/// The chain rule through searches. Whoever implements it knows the rates of all other leaves.
pub trait Chain: Rates {
    fn searches(&mut self) -> &mut Searches;

    /// The rates of the results of a search, if it is an [external](Searches::add_external) one.
    fn external_rates(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        problem: usize,
    ) -> Option<Vec<Id>>;
}

impl dyn Chain + '_ {
    /// The derivatives of `roots` along a direction, with the leaves in `held` standing still.
    pub fn derive(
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
        if let Some(rates) = self.external_rates(graph, direction, problem) {
            return rates;
        }
        let Search { results, rule, arguments, .. } = self.searches().all[problem].clone();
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
                self.searches().solve(graph, &matrix, &right, found)
            }
            Rule::Threshold { level, followers } => {
                let mut held = self.searches().directions[direction].seeds.clone();
                held.insert(results[0], Id::ZERO);
                let [drift, slope] =
                    [held, IdMap::from_iter([(results[0], Id::ONE)])].map(|seeds| {
                        let direction = self.searches().direction(seeds);
                        self.derive(graph, direction, &[level], &[])[0]
                    });
                let ratio = graph.div(drift, slope);
                let mut rates = vec![graph.neg(ratio)];
                // The followers depend on the threshold, so its rate must be known first.
                self.searches().directions[direction].solved.insert(problem, rates.clone());
                rates.extend(self.derive(graph, direction, &followers, &[]));
                rates
            }
            Rule::Integral { integrand, ends } => {
                vec![self.integral_rate(graph, direction, integrand, ends)]
            }
            Rule::Slopes(rows) => {
                let rates = self.derive(graph, direction, &arguments, &[]);
                // A slope that does not exist does no harm while its argument stands still.
                let along = |row: Vec<Id>| {
                    row.into_iter().zip(&rates).fold(Id::ZERO, |sum, (slope, &rate)| {
                        let change = graph.mul(slope, rate);
                        let change = graph.select(rate, change, Id::ZERO);
                        graph.add(sum, change)
                    })
                };
                rows.into_iter().map(along).collect()
            }
            Rule::Call { body, parts } => {
                vec![self.call_rate(graph, direction, (body, parts), arguments)]
            }
        }
    }

    /// The rates at which the first `results` of a search must move along a direction for as many
    /// `levels` to stay as they are. They are undecided where the levels do not fix them.
    pub fn keeping_levels(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        results: &[Id],
        levels: &[Id],
    ) -> Vec<Id> {
        let unknowns = &results[..levels.len()];
        let mut held = self.searches().directions[direction].seeds.clone();
        held.extend(results.iter().map(|&result| (result, Id::ZERO)));
        let held = self.searches().direction(held);
        let drift = self.derive(graph, held, levels, &[]);
        // Moving each at the rate of its own size keeps the sensitivities in step with `atol`.
        let sizes: Vec<Id> = unknowns.iter().map(|&own| graph.select(own, own, Id::ONE)).collect();
        let mut matrix = Vec::new();
        for (column, seed) in unknowns.iter().copied().zip(sizes.iter().copied()).enumerate() {
            let along = self.searches().direction(IdMap::from_iter([seed]));
            let slopes = self.derive(graph, along, levels, &[]).into_iter().enumerate();
            matrix.extend(slopes.map(|(row, value)| Entry { row, column, value }));
        }
        let mut right: Vec<Id> = drift.into_iter().map(|rate| graph.neg(rate)).collect();
        // At a jump, neither a slope nor a drift says anything, and 0 must not come out.
        if let [slope] = matrix[..] {
            right[0] = graph.select(slope.value, right[0], Id::ONE);
        }
        let found = graph.unary(Unary::Finite, unknowns[0]);
        let shares = self.searches().solve(graph, &matrix, &right, found);
        shares.into_iter().zip(sizes).map(|(share, size)| graph.mul(share, size)).collect()
    }

    /// The rate of result `index` of a search, where 0 is its status.
    pub fn solved_rate(
        &mut self,
        graph: &mut Graph,
        direction: usize,
        (problem, index): (usize, usize),
    ) -> Id {
        let Some(result) = index.checked_sub(1) else { return Id::ZERO };
        if !self.searches().directions[direction].solved.contains_key(&problem) {
            let rates = self.result_rates(graph, direction, problem);
            self.searches().directions[direction].solved.insert(problem, rates);
        }
        let rates = &self.searches().directions[direction].solved[&problem];
        rates.get(result).copied().unwrap_or(Id::ZERO)
    }
}

/// Within this layer, an external search finds nothing.
struct External;

impl Finder for External {
    fn prepare(&self) -> Find<'_> {
        Box::new(|_, _| Status::Ok)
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
