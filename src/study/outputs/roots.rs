//! Searches for the parameters at which a condition changes, or at which targets are met.
//!
//! The condition is lowered in a [`Frame`] that leaves those parameters open, and
//! [`trials`](crate::dynamics::trials) runs that frame's program at one set of values after another.

use super::frames::{Frame, Owner, Purpose};
use super::logic::Logic;
use super::lowering::{Lowered, Lowering};
use super::program::Sieve;
use crate::dynamics::Dynamics;
use crate::dynamics::trials::Goal;
use crate::expr::{Binary, Id, Node, Piece, Scope};
use crate::input::{Checked, Diagnostic};
use crate::status::Status;

/// A parameter that is sought.
#[derive(Clone)]
pub struct Unknown {
    pub parameter: usize,
    pub range: [Id; 2],
    /// The error to give if nothing depends on it.
    pub if_unread: Diagnostic,
}

/// Its results are the unknowns' values, and then the number of the comparison that passes through
/// 0 there, or −1 at a jump.
#[derive(Clone)]
pub struct Root<'a> {
    pub trial: Frame<'a>,
    pub goal: Goal,
    pub unknowns: Vec<Unknown>,
    /// Within the frame: the condition, and the two sides of each comparison in it.
    pub holds: Lowered,
    pub comparisons: Vec<[Id; 2]>,
    /// The condition as written, by which outputs share a search.
    text: String,
    pub problem: usize,
    /// What stays 0 as the results move, once a derivative has asked for it.
    pub levels: Option<Vec<Id>>,
}

impl Root<'_> {
    pub fn margins(&self, inner: &mut Lowering<'_>) -> Lowered {
        let values = self.comparisons.iter().map(|&[a, b]| inner.graph().sub(a, b)).collect();
        Lowered { values, causes: self.holds.causes.clone() }
    }
}

impl<'a> Lowering<'a> {
    fn open_trial(&mut self, unknowns: &[Unknown]) -> Checked<Frame<'a>> {
        let open: Vec<usize> = unknowns.iter().map(|unknown| unknown.parameter).collect();
        let (nodes, held) = (self.parameters.clone(), self.dynamics.frozen.clone());
        let mut frame = self.open_frame(Purpose::Search, (&nodes, &open), &held)?;
        frame.inner.open.clone_from(&self.open);
        Ok(frame)
    }

    fn add_root(
        &mut self,
        (trial, goal, unknowns): (Frame<'a>, Goal, Vec<Unknown>),
        (text, holds): (String, Lowered),
        comparisons: Vec<[Id; 2]>,
    ) -> Vec<Id> {
        let warnings = trial.inner.dynamics.warnings.iter();
        warnings.for_each(|warning| self.dynamics.warn(warning.clone()));
        let given = trial.bindings.iter().map(|binding| binding.outer);
        let arguments = given.chain(unknowns.iter().flat_map(|unknown| unknown.range)).collect();
        let Dynamics { graph, searches, .. } = &mut self.dynamics;
        let (problem, results) = searches.add_external(graph, unknowns.len() + 1, arguments);
        self.nested.owners.insert(problem, Owner::Root(self.nested.roots.len()));
        let root = Root { trial, goal, unknowns, holds, comparisons, text, problem, levels: None };
        self.nested.roots.push(root);
        results
    }

    /// The smallest value of a parameter at which a condition changes its truth.
    pub fn first_change(&mut self, unknown: Unknown, condition: Piece<'_>) -> Checked<Id> {
        let text = condition.to_string();
        let asks_the_same = |root: &&Root<'_>| {
            let own = &root.unknowns[0];
            root.text == text && (own.parameter, own.range) == (unknown.parameter, unknown.range)
        };
        if let Some(known) = self.nested.roots.iter().find(asks_the_same) {
            return Ok(self.dynamics.searches.get(known.problem).results[0]);
        }
        let unknowns = vec![unknown];
        let mut trial = self.open_trial(&unknowns)?;
        let mut holds = trial.inner.truth(condition)?;
        let graph = trial.inner.graph();
        let logic = Logic::of(graph, holds.values[0]);
        let goal = if logic.is_equality(graph) { Goal::Equality } else { Goal::Change };
        let comparisons = logic.comparisons(graph);
        holds.values[0] = logic.decided(graph);
        Ok(self.add_root((trial, goal, unknowns), (text, holds), comparisons)[0])
    }

    /// Gives the calibrated parameters their values. The sieve drops the samples that have none.
    pub fn calibrate(&mut self) -> Checked<Option<Sieve>> {
        let entries = &self.study.questions.calibrated;
        let Some(first) = entries.first() else { return Ok(None) };
        let unknowns: Vec<Unknown> = (entries.iter())
            .map(|entry| Unknown {
                parameter: entry.parameter,
                range: entry.range.map(|end| self.graph().constant(end)),
                if_unread: (entry.name.span)
                    .error(format!("no target depends on `{}`", entry.name.text))
                    .help("calibrate a parameter that the targets depend on"),
            })
            .collect();
        let mut trial = self.open_trial(&unknowns).map_err(|error| error.at(&first.name.span))?;
        let (mut holds, mut comparisons) =
            (Lowered { values: vec![Id::ONE], causes: Vec::new() }, Vec::new());
        for (entry, unknown) in entries.iter().zip(&unknowns) {
            let Lowered { values, causes } = trial.inner.truth(entry.target.whole())?;
            let graph = trial.inner.graph();
            match graph.node(values[0]) {
                Node::Binary(Binary::Equal, a, b) => comparisons.push([a, b]),
                Node::Constant(_) => return Err(unknown.if_unread.clone()),
                Node::Leaf(_) | Node::Unary(..) | Node::Binary(..) | Node::Select(..) => {
                    return Err((entry.target.whole())
                        .error("a target is one equation")
                        .help("write it with `==`, as in `R0 == 2.5`, and give each further target to another parameter"));
                }
            }
            // Unlike `and`, a product has no value if any target has none.
            holds.values[0] = graph.mul(holds.values[0], values[0]);
            holds.causes.extend(causes);
        }
        let results =
            self.add_root((trial, Goal::Solution, unknowns), (String::new(), holds), comparisons);
        let leaves = entries.iter().map(|entry| self.parameters[entry.parameter]);
        self.nested.calibrated = leaves.zip(results.iter().copied()).collect();
        let exists = self.graph().binary(Binary::Equal, results[0], results[0]);
        let passes = Lowered { values: vec![exists], causes: Vec::new() };
        Ok(Some(Sieve { passes, otherwise: Status::Uncalibrated }))
    }

    /// A sieve for each part of `keep`, the cheapest first.
    pub fn keep(&mut self) -> Checked<Vec<Sieve>> {
        let Some(keep) = &self.study.questions.keep else { return Ok(Vec::new()) };
        let Lowered { values, causes } = self.truth(keep.whole())?;
        let mut parts = Logic::of(self.graph(), values[0]).conjuncts(&self.dynamics.graph);
        let needs =
            |this: &Self, id: Id| this.dynamics.searches.needed(&this.dynamics.graph, &[id]).0;
        parts.sort_by_key(|&part| (self.integrates(&[part]), !needs(self, part).is_empty()));
        let sieve = |part: Id| {
            // What explains only another part must not be computed for this one.
            let (searches, reads_run) = (needs(self, part), self.reads_run(&[part]));
            let is_free = |&cause: &Id| {
                (reads_run || !self.reads_run(&[cause]))
                    && needs(self, cause).iter().all(|search| searches.contains(search))
            };
            let causes = causes.iter().copied().filter(is_free).collect();
            let values = vec![Logic::of(self.graph(), part).decided(self.graph())];
            Sieve { passes: Lowered { values, causes }, otherwise: Status::Excluded }
        };
        Ok(parts.into_iter().map(sieve).collect())
    }
}
