//! Which events are part of the cycle.
//!
//! | event | R0 over a period |
//! |---|---|
//! | comes `every` so long, without end | takes it in, as if it had always come |
//! | comes at some times, or on a condition that reads nothing but the infected | leaves it out, with a warning |
//! | repeats for a while, waits for any other condition, or brings infection in | is refused |

use super::super::free_state::FreeState;
use super::super::rounding::without_rounding;
use crate::dynamics::Dynamics;
use crate::expr::{Id, Uses};
use crate::input::{Checked, Diagnostic};
use crate::integrate::Pulse;
use crate::model::{Event, Expression, Trigger};

fn refusal(at: &Expression, what: &str, help: &str) -> Diagnostic {
    at.formula
        .span()
        .error(format!("R0 over a period cannot be taken with an event that {what}"))
        .help(help)
}

impl Dynamics<'_> {
    /// The events that repeat, and the node for each parameter while they do.
    pub(super) fn pulses(&mut self, free: &FreeState) -> Checked<(Vec<Pulse>, Vec<Id>)> {
        let repeats = |event: &&Event| matches!(event.trigger, Trigger::At { every: Some(_), .. });
        let (model, mut current) = (self.model, free.parameters.clone());
        for &(state, _) in model.events.iter().filter(repeats).flat_map(|event| &event.set) {
            if let Some(parameter) = model.symbols.parameter_as(state) {
                current[parameter] = self.graph.state(state);
            }
        }
        let mut pulses = Vec::new();
        for event in &model.events {
            match &event.trigger {
                Trigger::At { every: Some(_), limit: Some(limit), .. } => {
                    let help = "remove `count` or `until`, so that it repeats with the rest";
                    return Err(refusal(limit.value(), "stops repeating", help));
                }
                Trigger::At { times, every: Some(every), limit: None } => {
                    pulses.push(self.pulse((times, every), &event.set, &current, free)?);
                }
                Trigger::At { every: None, .. } => self.warn_of_single_events(),
                Trigger::When(watch) => {
                    let condition = self.on_cycle(&[watch.condition.id], &current, free)?;
                    let condition = self.graph.with_absent(&condition, &free.infected)[0];
                    if self.graph.uses(condition, Uses::MOVING) {
                        let help = "give its times with `at` and `every`, or write the change into the equations with `if`";
                        return Err(refusal(
                            &watch.condition,
                            "can be triggered without infection",
                            help,
                        ));
                    }
                    self.warn_of_single_events();
                }
            }
        }
        Ok((pulses, current))
    }

    fn warn_of_single_events(&mut self) {
        self.warn("R0 over a period takes no account of the events that have no `every`, and starts from the parameters as they are before those".to_owned());
    }

    fn pulse(
        &mut self,
        (times, every): (&[Expression], &Expression),
        set: &[(usize, Expression)],
        current: &[Id],
        free: &FreeState,
    ) -> Checked<Pulse> {
        let mut schedule = Vec::new();
        for time in times.iter().chain([every]) {
            schedule.extend(self.on_cycle(&[time.id], current, free)?);
            if schedule.iter().any(|&time| self.graph.uses(time, Uses::MOVING)) {
                let help = "write its times as expressions of parameters that no event sets";
                return Err(refusal(time, "other events move", help));
            }
        }
        let mut values = Vec::new();
        for (state, new) in set {
            let value = self.on_cycle(&[new.id], current, free)?;
            let brought = self.graph.with_absent(&value, &free.infected);
            if free.infected.contains(state)
                && without_rounding(&mut self.graph, &brought) != [Id::ZERO]
            {
                let help = "no cycle is then free of infection; leave the event out of this study";
                return Err(refusal(new, "brings infection in again and again", help));
            }
            values.push((*state, value[0]));
        }
        Ok(Pulse { every: schedule.pop().unwrap_or(Id::NAN), times: schedule, set: values })
    }
}
