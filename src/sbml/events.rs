//! SBML's events as a model's `when` events, which have the same keys under other names.

use rustc_hash::FxHashMap;

use super::equations::amount;
use super::math::{Math, Operation};
use super::names::{Dependence, NameSet};
use super::network::{Event, Placed};
use super::variables::{Role, Variables};
use super::warnings::{Warning, Warnings};
use crate::input::Checked;

/// Makes each assignment one to a state or a parameter.
pub fn aim_at_states(variables: &mut Variables) -> Checked<()> {
    let mut events = std::mem::take(&mut variables.events);
    for event in &mut events {
        let (mut seen, is_early) = (
            NameSet::default(),
            event.values_from_trigger && (event.delay.is_some() || event.priority.is_some()),
        );
        for (name, value) in &mut event.set {
            let refuse = |message: String, help| Err(value.span.error(message).help(help));
            if !seen.insert(name.clone()) {
                return refuse(format!("this event sets `{name}` twice"), "remove one of the two");
            }
            match (variables.amounts.get(name), variables.role(name)) {
                // The value would be of the trigger's time, and the size of the firing's.
                (Some(_), _) if is_early => {
                    let message = "`useValuesFromTriggerTime` with a `delay` or a `priority` is not \
                        supported for a concentration in a compartment that changes size";
                    return refuse(message.to_owned(), "give the species `hasOnlySubstanceUnits`");
                }
                (Some((state, size)), _) => {
                    *value = value.clone().map(|concentration| amount(concentration, size));
                    *name = state.clone();
                }
                (None, Some(Role::Definition(_))) => {
                    let message = format!("both this event and an assignment rule set `{name}`");
                    return refuse(message, "remove one of the two");
                }
                (None, _) => {}
            }
        }
    }
    variables.events = events;
    Ok(())
}

/// The parts of a value that reach it other than through a step.
fn flowing(math: &Math) -> Vec<&Math> {
    match math {
        Math::Apply(Operation::Choice, parts) => {
            parts.iter().step_by(2).flat_map(flowing).collect()
        }
        Math::Apply(
            Operation::Sum | Operation::Negate | Operation::Product | Operation::Divide,
            parts,
        ) => parts.iter().flat_map(flowing).collect(),
        Math::Time | Math::Name(_) => vec![math],
        _ => Vec::new(),
    }
}

/// Refuses a trigger that holds for one instant. Simulators that step over it never fire the event, so
/// the file does not tell what its author saw.
pub fn check_triggers(variables: &Variables) -> Checked<()> {
    let rules = variables.list.iter().flat_map(|variable| {
        let parts =
            if let Role::Definition(rule) = &variable.role { flowing(&rule.math) } else { vec![] };
        parts.into_iter().map(|part| (&*variable.name, part))
    });
    let clocks = Dependence(rules.collect()).on_time_or([]);
    let is_clock = |part: &Math| part.reads_time() || part.names().any(|x| clocks.contains(x));
    let is_instant = |part: &Math| {
        matches!(part, Math::Apply(Operation::Compare("=="), _))
            && part.operands().iter().flat_map(flowing).any(is_clock)
    };
    let mut triggers = variables.events.iter().map(|event| &event.trigger);
    let Some(trigger) = triggers.find(|trigger| trigger.math.parts().any(is_instant)) else {
        return Ok(());
    };
    Err(trigger.span.error("a `trigger` that tests time with `eq` is not supported").help(
        "simulators differ on whether it fires; let it hold for a while, as `geq` does from that time on",
    ))
}

/// Leaves `values_from_trigger` only where it can make a difference.
pub fn simplify(variables: &mut Variables) {
    let (changing, is_alone) = (variables.changing(), variables.events.len() == 1);
    for event in &mut variables.events {
        let changes =
            |math: &Math| math.reads_time() || math.names().any(|name| changing.contains(name));
        event.values_from_trigger &= (event.delay.is_some() || !is_alone)
            && event.set.iter().any(|(_, value)| changes(&value.math));
    }
}

/// The first of some events whose effect depends on whether another of them has fired before it.
fn dependent<'a>(events: &[&'a Event]) -> Option<&'a Event> {
    let mut setters: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    for (number, event) in events.iter().enumerate() {
        event.set.iter().for_each(|(name, _)| setters.entry(name).or_default().push(number));
    }
    let depends = |&(number, event): &(usize, &&Event)| {
        let values =
            event.set.iter().map(|(_, value)| value).filter(|_| !event.values_from_trigger);
        let read = values.chain((!event.persistent).then_some(&event.trigger));
        (read.flat_map(|value| value.math.names()))
            .chain(event.set.iter().map(|(name, _)| &**name))
            .any(|name| setters.get(name).is_some_and(|setters| setters != &[number]))
    };
    events.iter().enumerate().find(depends).map(|(_, event)| *event)
}

/// The events with a priority, in groups that agree in `key`.
fn groups(events: &[Event], key: impl Fn(&Event) -> String) -> impl Iterator<Item = Vec<&Event>> {
    let mut groups = std::collections::BTreeMap::<_, Vec<_>>::new();
    for event in events {
        if let Some(priority) = &event.priority {
            groups.entry((priority.math.to_string(), key(event))).or_default().push(event);
        }
    }
    groups.into_values()
}

/// SBML fires events of equal priority in a random order, which a sample's one run cannot stand for.
/// That is refused where they share a trigger or both fire at the start, and else earns a warning.
pub fn check_order(events: &[Event], warnings: &mut Warnings) -> Checked<()> {
    let text = |placed: &Placed| placed.math.to_string();
    let moment =
        |event: &Event| format!("{} {:?}", text(&event.trigger), event.delay.as_ref().map(text));
    let starting =
        groups(events, |event| event.at_start.to_string()).filter(|group| group[0].at_start);
    let random = groups(events, moment)
        .chain(starting)
        .find_map(|group| dependent(&group)?.priority.as_ref());
    if let Some(priority) = random {
        let error = priority.span.error(
            "events whose order is random are not supported: this one fires together with \
            another of the same `priority`",
        );
        return Err(error.help("give them different priorities"));
    }
    for group in groups(events, |_| String::new()).filter(|group| dependent(group).is_some()) {
        for event in group {
            let trigger = text(&event.trigger);
            warnings.add(Warning::EqualPriority, event.name.as_ref().unwrap_or(&trigger));
        }
    }
    Ok(())
}
