//! R0: the spectral radius of the next-generation matrix F·V⁻¹ at the infection-free state
//! (Diekmann, Heesterbeek and Metz 1990; van den Driessche and Watmough 2002).
//!
//! ```text
//! equations → polynomial → network → incidence → split → free_state → radius → feedback
//!             multiplied   flows     which are   F and V  S, R, …     R0       checked against
//!             out          between   new                  at rest              the whole model
//!                          states    infections
//! ```
//!
//! Two relatives share the split. `seasonal` takes R0 over a cycle of equations that repeat, and
//! `effective` takes Rt at each time of a run.

mod effective;
mod feedback;
mod forcing;
mod free_state;
mod growth;
mod incidence;
mod network;
mod polynomial;
mod product;
mod radius;
mod rounding;
mod seasonal;
mod split;
mod totals;
mod tracking;

use std::sync::Arc;

pub use effective::Sight;
use free_state::FreeState;
pub use seasonal::Seasonal;
pub use split::Split;

use super::Dynamics;
use crate::expr::{Id, Unary, Uses};
use crate::input::{Checked, Diagnostic};
use crate::model::Infection;
use crate::status::Status;

const ASK_FOR_SPLIT: &str =
    "name the new infections in [r0], as in `new_infections = { E = \"beta*S*I/N\" }`";
const ASK_FOR_STATE: &str = "give that state in [r0], as in `free_state = { S = \"1000\" }`";
const BREAKS_CONDITIONS: &str = "F and V break the next-generation conditions: no new infection may be negative, infected states may only feed each other, and the infected must leave in the end";
/// Two guesses at the infection-free state give the same R0 if they agree to this share.
const SAME_R0: f64 = 1e-10;

#[derive(Clone, Debug)]
pub struct Reproduction {
    pub value: Id,
    /// `InvalidR0` where F and V break the next-generation conditions, or R0 fails its check.
    pub status: Id,
    /// Each infected state with its new infections and with the rest of its equation, negated.
    pub flows: Vec<(usize, Id, Id)>,
    free: FreeState,
}

/// R0 for one choice of the infected states, not yet checked against the rest of the model.
struct Generations {
    split: Arc<Split>,
    free: FreeState,
    value: Id,
    /// Whether the next-generation conditions hold.
    valid: Id,
}

impl<'a> Dynamics<'a> {
    /// R0 and its status as a study asks for them: over a cycle if [r0] has a period that matters.
    pub fn basic_number(&mut self, parameters: &[Id]) -> Checked<(Id, Id)> {
        match self.seasonal(parameters)? {
            Some(seasonal) => Ok((seasonal.value, Id::ZERO)),
            None => self.r0(parameters),
        }
    }

    /// R0 at rest and its status: derived if the model has `[r0]`, else the model's own formula.
    pub fn r0(&mut self, parameters: &[Id]) -> Checked<(Id, Id)> {
        if self.model.infection.is_some() {
            return self.reproduction(parameters).map(|r0| (r0.value, r0.status));
        }
        match self.model.symbols.get("R0").map(|(_, id)| self.with_time_frozen(&[id])[0]) {
            Some(id) if !self.graph.uses(id, Uses::MOVING) => Ok((self.graph.with_parameters(&[id], parameters)[0], Id::ZERO)),
            _ => Err(Diagnostic::new("this model has no R0")
                .help("add `[r0]` with `infected = [\"E\", \"I\"]` to the model, or define `R0` by a formula of parameters")),
        }
    }

    fn infection(&self) -> Checked<&'a Infection> {
        self.model.infection.as_ref().ok_or_else(|| Diagnostic::new("this model has no [r0]"))
    }

    /// A parameter that a search solves for has no baseline, and may have no value at all. The
    /// choices are those made for the same model with the parameter itself in its place.
    fn probed(&self, parameters: &[Id]) -> Vec<Id> {
        let own = |(&id, own): (&Id, &crate::model::Parameter)| {
            if self.graph.uses(id, Uses::SOLVED | Uses::STATE) { own.id } else { id }
        };
        parameters.iter().zip(&self.model.parameters).map(own).collect()
    }

    pub fn reproduction(&mut self, parameters: &[Id]) -> Checked<Reproduction> {
        if let Some(known) = self.reproductions.get(parameters) {
            return Ok(known.clone());
        }
        let probed = self.probed(parameters);
        let (found, probed) = if probed == parameters {
            let found = self.choose_infected(parameters)?;
            self.warn_of_r0(&found)?;
            let free = found.free.clone();
            (found, free)
        } else {
            let free = self.reproduction(&probed)?.free;
            (self.generations(&free.infected, parameters)?, free)
        };
        let (passes, warnings) = self.audit(&found, &probed)?;
        warnings.into_iter().for_each(|warning| self.warn(warning));
        let otherwise = self.r0_of_the_listed(&found)?;
        let (graph, split) = (&mut self.graph, &found.split);
        let (valid, invalid) =
            (graph.and(found.valid, passes), graph.constant(Status::InvalidR0.number()));
        let checked = graph.select(passes, found.value, Id::NAN);
        let reproduction = Reproduction {
            value: otherwise.map_or(checked, |otherwise| graph.finite_or(checked, otherwise)),
            status: graph.select(valid, Id::ZERO, invalid),
            flows: split.flows(),
            free: found.free,
        };
        self.reproductions.insert(parameters.to_vec(), reproduction.clone());
        Ok(reproduction)
    }

    /// R0 and its status for some of the infected states alone, with the others absent.
    pub fn partial_r0(&mut self, parameters: &[Id], states: &[usize]) -> Checked<(Id, Id)> {
        if self.is_seasonal(parameters) {
            return Ok((self.partial_seasonal(parameters, states)?, Id::ZERO));
        }
        let whole = self.reproduction(parameters)?;
        self.require_infected(states, &whole.free.infected)?;
        let flows = whole.flows.iter().filter(|(state, ..)| states.contains(state));
        let (chosen, (gains, losses)): (Vec<usize>, (Vec<Id>, Vec<Id>)) =
            flows.map(|&(state, gain, loss)| (state, (gain, loss))).unzip();
        let [gains, losses] =
            [gains, losses].map(|flows| self.graph.with_parameters(&flows, parameters));
        let matrices = self.linear_flows(&chosen, &gains, &losses);
        let value = self.spectral_radius_at_rest(&matrices, &whole.free)?[0];
        if value == Id::ZERO {
            return Err(self.no_infection_among(&chosen));
        }
        // Where the whole model has no R0, the infection-free state is in doubt.
        let sound = self.graph.unary(Unary::Finite, whole.value);
        Ok((self.graph.select(sound, value, Id::NAN), whole.status))
    }

    fn require_infected(&self, states: &[usize], infected: &[usize]) -> Checked<()> {
        states.iter().find(|state| !infected.contains(state)).map_or(Ok(()), |&other| {
            let name = &self.model.states[other].name;
            Err(Diagnostic::new(format!("`{name}` is not an infected state"))
                .help(format!("choose among {}", self.names(infected))))
        })
    }

    fn no_infection_among(&self, states: &[usize]) -> Diagnostic {
        Diagnostic::new(format!("no infection arises among {} alone", self.names(states)))
            .help("list every stage of the strain, from infection to transmission")
    }

    fn warn_of_unlisted(&mut self, unlisted: &[usize], term: &str) {
        if unlisted.is_empty() {
            return;
        }
        self.warn(format!(
            "the infection passes through {} and back, so {term} counts that as infected; add it to `infected` in [r0]",
            self.names(unlisted)
        ));
    }

    /// With the listed states as the infected, and those that should have been listed.
    fn choose_infected(&mut self, parameters: &[Id]) -> Checked<Generations> {
        let (listed, unlisted) = (&self.infection()?.infected, self.unlisted_states(parameters)?);
        if !unlisted.is_empty()
            && let Ok(found) = self.generations(&[&listed[..], &unlisted].concat(), parameters)
        {
            self.warn_of_unlisted(&unlisted, "R0");
            return Ok(found);
        }
        self.generations(listed, parameters).map_err(|error| match unlisted[..] {
            [] => error,
            _ => error.help(format!(
                "the infection passes through {} and back; add it to `infected`, or else {ASK_FOR_SPLIT}",
                self.names(&unlisted)
            )),
        })
    }

    /// If states were added to the listed ones: R0 without them, in the samples where they feed
    /// nothing. Without relapse or deaths nobody leaves the recovered, and V has no inverse with them.
    fn r0_of_the_listed(&mut self, found: &Generations) -> Checked<Option<Id>> {
        let listed = &self.infection()?.infected;
        if found.free.infected == *listed {
            return Ok(None);
        }
        let Ok(fewer) = self.generations(listed, &found.free.parameters) else { return Ok(None) };
        let fed = self.is_fed(&fewer.free)?;
        Ok(Some(self.graph.select(fed, Id::NAN, fewer.value)))
    }

    fn generations(&mut self, infected: &[usize], parameters: &[Id]) -> Checked<Generations> {
        let slopes = self.steady_slopes(parameters, "R0")?;
        let split = self.split_equations(infected)?;
        let gains = self.graph.with_parameters(&split.gains, parameters);
        let losses = self.graph.with_parameters(&split.losses, parameters);
        let [free, other_guess] = self.starts_without_infection(&split, parameters, &slopes);
        let matrices = self.linear_flows(infected, &gains, &losses);
        let [value, valid] = self.spectral_radius_at_rest(&matrices, &free)?;
        let found = Generations { split, free, value, valid };
        if parameters.iter().all(|&id| !self.graph.uses(id, Uses::SOLVED)) {
            let entries: Vec<Id> = matrices.1.iter().flatten().map(|entry| entry.value).collect();
            self.require_a_value(&found, &entries)?;
            if other_guess != found.free {
                let other = self.spectral_radius_at_rest(&matrices, &other_guess)?[0];
                self.require_agreement([value, other], SAME_R0)?;
            }
        }
        Ok(found)
    }

    /// Refuses a model that has no R0 at the baseline or beside it. `entries` are those of F and V.
    fn require_a_value(&mut self, found: &Generations, entries: &[Id]) -> Checked<()> {
        let [baseline, generic] =
            [false, true].map(|generic| self.probe(&[found.value, found.valid], generic));
        if !baseline[0].is_nan() || !generic[0].is_nan() {
            return Ok(());
        }
        let span = &self.infection()?.span;
        if baseline[1] == 0.0 {
            return Err(span.error(BREAKS_CONDITIONS).help(ASK_FOR_SPLIT));
        }
        let message = match self.growing_state(entries, &found.free)? {
            Some(state) => format!(
                "without infection `{}` grows without bound, so there is no infection-free state at which to take R0",
                self.model.states[state].name
            ),
            None => {
                "without infection, the other states do not settle at one state that can be found"
                    .to_owned()
            }
        };
        Err(span.error(message).help(ASK_FOR_STATE))
    }

    fn require_agreement(&self, guesses: [Id; 2], tolerance: f64) -> Checked<()> {
        let mut values = self.probe(&guesses, true);
        // Beside the baseline, the equations may not repeat with the period.
        if values[0].is_nan() && self.infection()?.period.is_some() {
            values = self.probe(&guesses, false);
        }
        if (values[0] - values[1]).abs() > tolerance * values[0].abs() {
            let message = "R0 depends on which state the initial infected came from, or on which gets what the delays hold, and the equations do not say";
            return Err(self.infection()?.span.error(message).help(ASK_FOR_STATE));
        }
        Ok(())
    }

    fn warn_of_r0(&mut self, found: &Generations) -> Checked<()> {
        self.warn_of_events("R0 is that of the equations alone, and takes", "R0");
        let susceptible = Vec::from_iter(found.split.susceptible.iter().copied());
        if !susceptible.is_empty() && self.probe(&[found.value], false)[0] == 0.0 {
            let leaves: Vec<Id> =
                susceptible.iter().map(|&state| self.graph.state(state)).collect();
            let values = self.at_free_state(&leaves, &found.free)?;
            if self.probe(&values, false).iter().all(|&value| value == 0.0) {
                self.warn(format!(
                    "at the baseline the infection-free state has nobody in {}; for R0 in another population, {ASK_FOR_STATE}",
                    self.names(&susceptible)
                ));
            }
        }
        Ok(())
    }
}
