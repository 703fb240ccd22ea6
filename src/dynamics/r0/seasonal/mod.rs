//! R0 of equations that repeat with a period (Bacaër and Guernaoui 2006). It is the λ at which
//! x′ = (F(t)/λ − V(t))·x has a largest Floquet multiplier of 1 (Wang and Zhao 2008).
//!
//! ```text
//! equations → repetition → cycle          → floquet       → gradient
//! linear in    do they      the uninfected   λ, between      its slopes, from the
//! the infected repeat?      over a period    two bounds      variational equations
//! ```
//!
//! The last three ask the ordinary integrator for a `flow` over one period, so switches, data series,
//! pulses and stiffness are dealt with as in any run. One sample has all the lanes: they hold the columns
//! of a matrix, for several λ at once.

mod cycle;
mod equations;
mod floquet;
mod flow;
mod gradient;
mod problem;
mod pulses;
mod repetition;

use std::sync::Arc;

use equations::Equations;
use problem::Problem;

use super::free_state::FreeState;
use super::{ASK_FOR_SPLIT, ASK_FOR_STATE, BREAKS_CONDITIONS, Split};
use crate::dynamics::Dynamics;
use crate::dynamics::searches::Rule;
use crate::expr::{Id, Leaf, Node, Uses, number_text};
use crate::input::Checked;
use crate::model::{Expression, Trigger};
use crate::status::Status;

/// Two guesses at the start of the uninfected give the same R0 if they agree to this share.
const SAME_R0: f64 = 1e-6;

#[derive(Clone)]
pub struct Seasonal {
    pub value: Id,
    pub period: Id,
    /// Each infected state with its new infections and with the rest of its equation, negated.
    pub flows: Vec<(usize, Id, Id)>,
    /// The uninfected states of a run that R0 depends on, each with about its lowest and highest value.
    pub ranges: Vec<(usize, [Id; 2])>,
    split: Arc<Split>,
    free: FreeState,
}

impl<'a> Dynamics<'a> {
    fn period(&self) -> Option<&'a Expression> {
        self.model.infection.as_ref()?.period.as_ref()
    }

    /// Whether [r0] has a period, and something happens within it.
    pub(in crate::dynamics) fn is_seasonal(&mut self, parameters: &[Id]) -> bool {
        if self.period().is_none() || !self.frozen.is_empty() {
            return false;
        }
        let slopes = self.graph.with_parameters(&self.model.slopes(), parameters);
        let recurs = |event: &crate::model::Event| match &event.trigger {
            Trigger::At { every, .. } => every.is_some(),
            Trigger::When(_) => true,
        };
        slopes.into_iter().any(|slope| self.graph.uses(slope, Uses::TIME))
            || self.model.events.iter().any(recurs)
    }

    /// `None` unless R0 is to be taken over a period.
    pub fn seasonal(&mut self, parameters: &[Id]) -> Checked<Option<Seasonal>> {
        if !self.is_seasonal(parameters) {
            return Ok(None);
        }
        if let Some(known) = self.seasonal.get(parameters) {
            return Ok(Some(known.clone()));
        }
        let infected = self.all_infected(parameters)?;
        self.warn_of_unlisted(&infected[self.infection()?.infected.len()..], "R0");
        let split = self.split_equations(&infected)?;
        let slopes = self.at_rest(&self.model.slopes(), parameters);
        let slopes = self.forcing_in(&slopes).at_means(&mut self.graph, &slopes);
        let [free, other_guess] = self.starts_without_infection(&split, parameters, &slopes);
        let equations = self.periodic_equations(&split, &infected, &free)?;
        let (value, ranges) = self.search_over_cycle(&equations);
        if self.probed(parameters) == parameters {
            self.require_no_other_loop(&infected, parameters)?;
            self.require_a_cycle(value, &equations)?;
            if other_guess != free {
                let other = self.periodic_equations(&split, &infected, &other_guess)?;
                if other.start != equations.start {
                    let other = self.search_over_cycle(&other).0;
                    self.require_agreement([value, other], SAME_R0)?;
                }
            }
        }
        let flows = split.flows();
        let seasonal = Seasonal { value, period: equations.period, flows, ranges, split, free };
        self.seasonal.insert(parameters.to_vec(), seasonal.clone());
        Ok(Some(seasonal))
    }

    /// The same of some infected states alone, with the others absent.
    pub(super) fn partial_seasonal(&mut self, parameters: &[Id], states: &[usize]) -> Checked<Id> {
        let Some(Seasonal { split, free, .. }) = self.seasonal(parameters)? else {
            return Ok(Id::NAN);
        };
        self.require_infected(states, &split.infected)?;
        let equations = self.periodic_equations(&split, states, &free)?;
        if equations.infected.is_empty() {
            return Err(self.no_infection_among(states));
        }
        Ok(self.search_over_cycle(&equations).0)
    }

    /// R0, and the ranges of the uninfected states.
    fn search_over_cycle(&mut self, equations: &Equations) -> (Id, Vec<(usize, [Id; 2])>) {
        if equations.infected.is_empty() {
            return (Id::ZERO, Vec::new());
        }
        let (problem, leaves) =
            Problem::new(&self.graph, equations, (self.start_time, &self.baseline));
        let (problem, arguments) = (Arc::new(problem), [leaves, equations.start.clone()].concat());
        let (graph, count) = (&mut self.graph, arguments.len());
        // Second derivatives are not known.
        let slopes = self.searches.add(
            graph,
            (gradient::Gradient(Arc::clone(&problem)), count),
            (arguments.clone(), Id::ONE),
            |_, _| Rule::Slopes(vec![vec![Id::NAN; count]; count]),
        );
        let count = 1 + 2 * equations.uninfected.len();
        let results =
            self.searches.add_shared(graph, (problem, count), (arguments, Id::ONE), |_, _| {
                Rule::Slopes(vec![slopes])
            });
        let ranges = results[1..].chunks(2).map(|ends| [ends[0], ends[1]]);
        (results[0], equations.uninfected.iter().copied().zip(ranges).collect())
    }

    fn require_no_other_loop(&mut self, infected: &[usize], parameters: &[Id]) -> Checked<()> {
        let warning = self.on_average(|steady| {
            // The sources of the infected are the same on average, unless infection then cancels.
            let Ok(split) = steady.split_equations(infected) else { return Ok(None) };
            let slopes = steady.steady_slopes(parameters, "R0")?;
            let [free, _] = steady.starts_without_infection(&split, parameters, &slopes);
            steady.require_closed(&free)
        })?;
        warning.into_iter().for_each(|warning| self.warn(warning));
        Ok(())
    }

    /// Refuses equations that do not repeat at the baseline, or have no R0 there or beside it.
    fn require_a_cycle(&mut self, value: Id, equations: &Equations) -> Checked<()> {
        let (Node::Leaf(Leaf::Solved { problem, .. }), Some(period)) =
            (self.graph.node(value), self.period())
        else {
            return Ok(());
        };
        let found = self.probe(&[self.searches.get(problem).status, equations.period], false);
        let (status, span) = (Status::from_number(found[0]), &self.infection()?.span);
        if status == Status::InvalidParameter {
            let culprit = self.first_that_does_not_repeat(equations);
            let message = format!("{culprit} does not repeat after {}", number_text(found[1]));
            return Err(period.formula.span().error(message).help(
                "give a period that is a whole multiple of every one in the model, and `repeat` to each series in [data]; for a change that is made once, use a scenario or `at(R0, time)`",
            ));
        }
        if !status.is_failure() || !self.probe(&[value], true)[0].is_nan() {
            return Ok(());
        }
        Err(match status {
            Status::InvalidR0 => span.error(BREAKS_CONDITIONS).help(ASK_FOR_SPLIT),
            Status::Undecided | Status::BlowUp => span
                .error("without infection, the other states do not settle into one cycle of this period that can be found")
                .help(ASK_FOR_STATE),
            status => span
                .error("the equations cannot be integrated over a period without infection")
                .help(status.advice()),
        })
    }
}
