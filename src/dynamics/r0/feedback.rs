//! R0 against the whole model.
//!
//! R0 is a threshold only if the infected equations are 0 at the infection-free state, and if no
//! other state closes a loop with them there. In most models the infected equations vanish with the
//! infected, so both hold and nothing here costs any time. Otherwise some uninfected state *feeds*
//! the infected without their help, and there are three cases:
//!
//! - It is empty without infection, and they feed it in turn, as with relapse. It is infected in all
//!   but name, and is counted as such.
//! - It feeds them at the infection-free state, which is then no equilibrium.
//! - It closes a loop in some other way. Each sample then compares R0 − 1 with the growth rate of
//!   the whole loop.

use super::Generations;
use super::free_state::FreeState;
use super::rounding::{is_significant, without_cancelled_sums, without_rounding};
use crate::dynamics::Dynamics;
use crate::dynamics::numeric::{Matrix, components, eigenvalues, largest};
use crate::dynamics::searches::{Find, Finder, Rule};
use crate::expr::{Binary, Entry, Id, Node};
use crate::input::{Checked, list};
use crate::status::Status;

/// R0 is not compared with the growth rate when it is this close to 1.
const AT_THRESHOLD: f64 = 1e-6;
/// A growth rate of at most this share of the fastest rate is a conserved total's 0.
const NEUTRAL: f64 = 1e-11;

/// The part of the Jacobian that bears on the growth of the infected.
#[derive(Default)]
struct Feedback {
    /// The entries in the rows of the infected and the columns of other states.
    feeds: Vec<Entry>,
    /// The other states that the infected feed, and that feed them back.
    states: Vec<usize>,
    /// The entries among those and the infected.
    entries: Vec<Entry>,
}

impl Dynamics<'_> {
    /// `roots` with these states at 0, and 0^p read as 0.
    fn with_zeros(&mut self, roots: &[Id], zeros: &[usize]) -> Vec<Id> {
        let mut values = self.state_leaves();
        zeros.iter().for_each(|&state| values[state] = Id::ZERO);
        let roots = without_cancelled_sums(&mut self.graph, roots, zeros);
        let roots = self.graph.with_states(&roots, &values);
        let roots = self.graph.rewrite(&roots, &mut |_, node| {
            matches!(node, Node::Binary(Binary::Pow, Id::ZERO, _)).then_some(Id::ZERO)
        });
        without_rounding(&mut self.graph, &roots)
    }

    /// The Jacobian of `roots` with `zeros` at 0, without the entries that are 0 in every sample.
    fn couplings(&mut self, roots: &[Id], zeros: &[usize]) -> Vec<Entry> {
        let leaves = self.state_leaves();
        let entries = self.graph.jacobian(roots, &leaves);
        let values =
            self.with_zeros(&entries.iter().map(|entry| entry.value).collect::<Vec<_>>(), zeros);
        let entries =
            entries.into_iter().zip(values).map(|(entry, value)| Entry { value, ..entry });
        entries.filter(|entry| entry.value != Id::ZERO).collect()
    }

    /// Where `zeros`, the infected among them, are 0.
    fn feedback(&mut self, slopes: &[Id], infected: &[usize], zeros: &[usize]) -> Feedback {
        let own: Vec<Id> = infected.iter().map(|&state| slopes[state]).collect();
        let inflows = self.with_zeros(&own, infected);
        let mut feeds = self.couplings(&inflows, zeros);
        if feeds.is_empty() {
            return Feedback::default();
        }
        feeds.iter_mut().for_each(|entry| entry.row = infected[entry.row]);
        let mut entries = self.couplings(slopes, zeros);
        // The infected count as one state, so that a loop may leave by one and return by another.
        let joined = |state: usize| if infected.contains(&state) { infected[0] } else { state };
        let mut needs = vec![Vec::new(); slopes.len()];
        entries.iter().for_each(|entry| needs[joined(entry.row)].push(joined(entry.column)));
        let mut groups = components(&needs).into_iter();
        let mut states = groups.find(|group| group.contains(&infected[0])).unwrap_or_default();
        entries.retain(|e| states.contains(&joined(e.row)) && states.contains(&joined(e.column)));
        states.retain(|&state| state != infected[0]);
        Feedback { feeds, states, entries }
    }

    /// 1 in the samples where any of `roots` is not 0 at the infection-free state.
    fn any_nonzero(&mut self, roots: &[Id], free: &FreeState) -> Checked<Id> {
        let (values, mut any) = (self.at_free_state(roots, free)?, Id::ZERO);
        for significant in is_significant(&mut self.graph, &values) {
            let known = self.graph.finite_or(significant, Id::ZERO);
            any = self.graph.or(any, known);
        }
        Ok(any)
    }

    fn holds_at_a_probe(&self, condition: Id) -> bool {
        [false, true].into_iter().any(|generic| self.probe(&[condition], generic)[0] == 1.0)
    }

    /// For each infected state, 1 in the samples where it is fed at the infection-free state.
    fn spontaneous(&mut self, slopes: &[Id], free: &FreeState) -> Checked<Vec<Id>> {
        let own: Vec<Id> = free.infected.iter().map(|&state| slopes[state]).collect();
        let inflows = self.with_zeros(&own, &free.infected);
        let fed = |inflow| match inflow {
            Id::ZERO => Ok(Id::ZERO),
            _ => self.any_nonzero(&[inflow], free),
        };
        inflows.into_iter().map(fed).collect()
    }

    /// Those of `states` that start at 0, and that nothing feeds without infection.
    fn never_entered(
        &mut self,
        states: &[usize],
        slopes: &[Id],
        free: &FreeState,
    ) -> Checked<Vec<usize>> {
        let (given, mut empty) = (&self.infection()?.free_state, states.to_vec());
        empty.retain(|&k| free.start[k] == Id::ZERO && given.iter().all(|(state, _)| *state != k));
        loop {
            let own: Vec<Id> = empty.iter().map(|&state| slopes[state]).collect();
            let zeros = [&free.infected[..], &empty].concat();
            let mut inflows = self.with_zeros(&own, &zeros).into_iter();
            empty.retain(|_| inflows.next() == Some(Id::ZERO));
            if empty.len() == own.len() {
                return Ok(empty);
            }
        }
    }

    /// The states that are infected in all but name.
    pub(super) fn unlisted_states(&mut self, parameters: &[Id]) -> Checked<Vec<usize>> {
        let (listed, leaves) = (&self.infection()?.infected, self.state_leaves());
        let slopes = self.steady_slopes(parameters, "R0")?;
        let mut states = self.feedback(&slopes, listed, listed).states;
        if states.is_empty() {
            return Ok(states);
        }
        let mut start = self.graph.with_parameters(&self.model.initial_state(), parameters);
        listed.iter().for_each(|&state| start[state] = Id::ZERO);
        let released = vec![Id::ZERO; start.len()];
        let mut free = FreeState {
            infected: listed.clone(),
            parameters: parameters.to_vec(),
            start,
            released,
        };
        // Each state that proves empty is held at 0 before the next is tried. Until then it seems to
        // drain the susceptible, whose total is then not conserved.
        let empty = self.never_entered(&states, &slopes, &free)?;
        free.infected.extend(&empty);
        let open: Vec<usize> = states.iter().copied().filter(|k| !empty.contains(k)).collect();
        let remaining = self.with_zeros(&slopes, &free.infected);
        for mut group in self.graph.coupled(&open, &remaining) {
            let own: Vec<Id> = group.iter().map(|&state| leaves[state]).collect();
            let values = self.at_free_state(&own, &free)?;
            let occupied = is_significant(&mut self.graph, &values);
            let mut occupied = self.probe(&occupied, true).into_iter();
            let mut found = self.probe(&values, true).into_iter().map(f64::is_finite);
            // A state whose rest was not found is not known to be empty.
            group.retain(|_| occupied.next().zip(found.next()) == Some((0.0, true)));
            free.infected.extend(group);
        }
        if self.spontaneous(&slopes, &free)?[..listed.len()]
            .iter()
            .any(|&fed| self.holds_at_a_probe(fed))
        {
            return Ok(Vec::new());
        }
        // Through `beta*S*W`, S seemed to feed the infected as well, until W proved empty.
        let in_loop = self.feedback(&slopes, listed, &free.infected).states;
        states.retain(|state| free.infected.contains(state) && in_loop.contains(state));
        Ok(states)
    }

    /// 1 in the samples where any other state feeds the infected.
    pub(super) fn is_fed(&mut self, free: &FreeState) -> Checked<Id> {
        let slopes = self.steady_slopes(&free.parameters, "R0")?;
        let feeds = self.feedback(&slopes, &free.infected, &free.infected).feeds;
        self.any_nonzero(&feeds.iter().map(|entry| entry.value).collect::<Vec<_>>(), free)
    }

    pub(super) fn names(&self, states: &[usize]) -> String {
        list(states.iter().map(|&state| &self.model.states[state].name))
    }

    /// 1 in the samples where R0 may be given, and the warnings that must go with it. `probed` is the
    /// same infection-free state, with parameters that can be probed.
    pub(super) fn audit(
        &mut self,
        found: &Generations,
        probed: &FreeState,
    ) -> Checked<(Id, Vec<String>)> {
        let (free, infected) = (&found.free, &found.free.infected);
        let [slopes, probed_slopes] =
            [free, probed].map(|free| self.steady_slopes(&free.parameters, "R0"));
        let (slopes, probed_slopes) = (slopes?, probed_slopes?);
        let feedback = self.feedback(&slopes, infected, infected);
        let fed = self.spontaneous(&probed_slopes, probed)?;
        if let Some(k) = fed.iter().position(|&fed| self.holds_at_a_probe(fed)) {
            return Ok((Id::ONE, vec![self.no_threshold(infected[k], &feedback)]));
        }
        // A rate such as `max(a - 1, 0)` may feed them only in samples far from the baseline.
        let mut faults = self.spontaneous(&slopes, free)?;
        let mut warnings = Vec::new();
        let mut feeders: Vec<usize> = feedback.feeds.iter().map(|entry| entry.column).collect();
        feeders.dedup();
        let emptied: Vec<usize> =
            feeders.extract_if(.., |k| found.split.susceptible.contains(k)).collect();
        for &state in &emptied {
            faults.push(self.is_emptied(state, &feedback, free)?);
        }
        if !emptied.is_empty() {
            warnings.push(format!(
                "the infected are fed by {} even when none is there to infect; where that leaves no infection-free state, R0 is null",
                self.names(&emptied)
            ));
        }
        feeders.retain(|state| feedback.states.contains(state));
        if !feeders.is_empty() {
            warnings.push(format!(
                "the infected feed {} and are fed back, which R0 leaves out, so it is null where it contradicts their growth rate; give each infected stage a state of its own, and list it in `infected`",
                self.names(&feeders)
            ));
        }
        if !feedback.states.is_empty() {
            faults.push(self.contradicts_growth(found, &feedback)?);
        }
        let fault = faults.into_iter().fold(Id::ZERO, |any, fault| self.graph.or(any, fault));
        Ok((self.graph.not(fault), warnings))
    }

    /// In place of the audit, where no growth rate is at hand: refuses a loop that R0 would leave out.
    /// Gives the warning, if the infected are fed without any infection.
    pub(super) fn require_closed(&mut self, free: &FreeState) -> Checked<Option<String>> {
        let slopes = self.steady_slopes(&free.parameters, "R0")?;
        let feedback = self.feedback(&slopes, &free.infected, &free.infected);
        let fed = self.spontaneous(&slopes, free)?;
        if let Some(k) = fed.iter().position(|&fed| self.holds_at_a_probe(fed)) {
            return Ok(Some(self.no_threshold(free.infected[k], &feedback)));
        }
        if !feedback.states.is_empty() {
            let fed = self.is_fed(free)?;
            if self.holds_at_a_probe(fed) {
                let names = self.names(&feedback.states);
                let message =
                    format!("the infected feed {names} and are fed back, which R0 would leave out");
                return Err((self.infection()?.span.error(message)).help(
                    "give each infected stage a state of its own, and list it in `infected`",
                ));
            }
        }
        Ok(None)
    }

    fn no_threshold(&self, state: usize, feedback: &Feedback) -> String {
        let own = feedback.feeds.iter().filter(|entry| entry.row == state);
        let cause = match &own.map(|entry| entry.column).collect::<Vec<_>>()[..] {
            [] => String::new(),
            feeders => format!(", as it is fed by {}", self.names(feeders)),
        };
        format!(
            "the infection-free state is no equilibrium ({}' is not 0 there), so R0 is no threshold: infection persists even where R0 < 1{cause}",
            self.model.states[state].name
        )
    }

    /// 1 where a susceptible state ends up empty because it drains into the infected by itself.
    fn is_emptied(&mut self, state: usize, feedback: &Feedback, free: &FreeState) -> Checked<Id> {
        let own = feedback.feeds.iter().filter(|entry| entry.column == state);
        let drains = self.any_nonzero(&own.map(|entry| entry.value).collect::<Vec<_>>(), free)?;
        let leaf = self.graph.state(state);
        let left = self.any_nonzero(&[leaf], free)?;
        Ok(self.graph.select(left, Id::ZERO, drains))
    }

    fn contradicts_growth(&mut self, found: &Generations, feedback: &Feedback) -> Checked<Id> {
        let states = [&found.free.infected[..], &feedback.states].concat();
        let place = |state| states.iter().position(|&other| other == state).unwrap_or_default();
        let places = feedback.entries.iter().map(|entry| (place(entry.row), place(entry.column)));
        let finder = Contradiction { size: states.len(), places: places.collect() };
        let values: Vec<Id> = feedback.entries.iter().map(|entry| entry.value).collect();
        let mut arguments = self.at_free_state(&values, &found.free)?;
        arguments.push(found.value);
        let gate = self.is_fed(&found.free)?;
        let constant = |_: &mut _, _: &[Id]| Rule::Implicit(Vec::new());
        let verdict =
            self.searches.add(&mut self.graph, (finder, 1), (arguments, gate), constant)[0];
        let verdict = self.graph.finite_or(verdict, Id::ONE);
        Ok(self.graph.and(gate, verdict))
    }
}

/// Takes the entries of a Jacobian and then R0, and gives 1 if they disagree on whether infection grows.
struct Contradiction {
    size: usize,
    places: Vec<(usize, usize)>,
}

impl Finder for Contradiction {
    fn prepare(&self) -> Find<'_> {
        Box::new(|arguments, result| {
            let (mut matrix, r0) = (Matrix::zeros(self.size), arguments[self.places.len()]);
            self.places.iter().zip(arguments).for_each(|(&place, &value)| matrix[place] = value);
            let Some(roots) = eigenvalues(matrix) else { return Status::Undecided };
            let fastest = largest(roots.iter().flat_map(|root| [root.re, root.im]));
            let grows = roots.iter().any(|root| root.re > NEUTRAL * fastest);
            result[0] = f64::from((r0 - 1.0).abs() > AT_THRESHOLD && grows != (r0 > 1.0));
            Status::Ok
        })
    }
}
