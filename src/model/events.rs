//! Events: jumps in the states and parameters, at given times or as conditions turn true.
//!
//! The keys of a `when` event say all that an event of SBML Level 3 can. Their defaults make the plain
//! event: it fires at once, with the values of that moment, and not for a condition that holds at the start.

use super::keys::written;
use super::read::Reader;
use super::{Expression, MAX_STATES, Model, Role};
use crate::expr::{Binary, Formula, Graph, Id, Leaf, Uses, number_text};
use crate::input::{Checked, Kind, Table, Text, Value, suggest};
use crate::keys::rule::{all, any, exactly_one, has, implies, not};
use crate::keys::{
    ByName, Choice, Either, Expr, Flag, Json, Key, Keys, List, Or, Repeated, Words, json, repeated,
};

#[derive(Clone, Debug)]
pub enum Trigger {
    /// At each of the `times`, and `every` so long after it until the `limit`.
    At {
        times: Vec<Expression>,
        every: Option<Expression>,
        limit: Option<Limit<Expression>>,
    },
    When(Box<Watch>),
}

/// Where a repeating event ends.
#[derive(Clone, Copy, Debug)]
pub enum Limit<T> {
    Count(T),
    Until(T),
}

/// An event that is *triggered* as a condition turns true, and *fires* then or later.
#[derive(Clone, Debug)]
pub struct Watch {
    pub condition: Expression,
    pub delay: Option<Expression>,
    pub priority: Option<Expression>,
    /// Whether it fires even if the condition has lapsed since the trigger.
    pub persistent: bool,
    pub at_start: bool,
    pub values_from_trigger: bool,
}

#[derive(Clone, Debug)]
pub struct Event {
    pub trigger: Trigger,
    /// States of the run and their new values, all computed before any is set.
    pub set: Vec<(usize, Expression)>,
    /// The `for` that it was written with, and its number among the events that this gives.
    pub each: Option<(String, usize)>,
}

impl<T> Limit<T> {
    pub fn value(&self) -> &T {
        let (Self::Count(value) | Self::Until(value)) = self;
        value
    }

    pub fn map<U>(&self, convert: impl FnOnce(&T) -> U) -> Limit<U> {
        match self {
            Self::Count(count) => Limit::Count(convert(count)),
            Self::Until(time) => Limit::Until(convert(time)),
        }
    }
}

impl Event {
    fn times(&self) -> &[Expression] {
        let Trigger::At { times, .. } = &self.trigger else { return &[] };
        times
    }

    fn every(&self) -> Option<&Expression> {
        let Trigger::At { every, .. } = &self.trigger else { return None };
        every.as_ref()
    }

    fn count(&self) -> Option<&Expression> {
        let Trigger::At { limit: Some(Limit::Count(count)), .. } = &self.trigger else {
            return None;
        };
        Some(count)
    }

    fn until(&self) -> Option<&Expression> {
        let Trigger::At { limit: Some(Limit::Until(time)), .. } = &self.trigger else {
            return None;
        };
        Some(time)
    }

    fn watch(&self) -> Option<&Watch> {
        let Trigger::When(watch) = &self.trigger else { return None };
        Some(watch)
    }
}

pub const EVENTS: Key<Repeated> =
    Key::new("events", repeated(|| keys().outline), "Jumps in the states and parameters.");
const AT: Key<Either<Expr, List<Expr>>> =
    Key::new("at", Either(Expr, List(Expr)), "The time of the event, or a list of times.")
        .limited(|| json!({ "minItems": 1 }));
const EVERY: Key<Expr> = Key::new("every", Expr, "Its period, if it repeats.")
    .limited(|| json!({ "exclusiveMinimum": 0 }));
const COUNT: Key<Expr> = Key::new("count", Expr, "How often each time comes, the first included.")
    .limited(|| json!({ "minimum": 0, "multipleOf": 1 }));
const UNTIL: Key<Expr> = Key::new("until", Expr, "The last time at which it may repeat.");
const WHEN: Key<Expr> = Key::new("when", Expr, "A condition; the event fires as it turns true.");
const DELAY: Key<Expr> = Key::new("delay", Expr, "The time from the trigger to the firing.")
    .limited(|| json!({ "minimum": 0 }));
const PRIORITY: Key<Expr> =
    Key::new("priority", Expr, "Of events that are due together, the highest fires first.");
const PERSISTENT: Key<Or<Flag>> =
    Key::new("persistent", Or(Flag, true), "Whether it fires even if the condition has lapsed.");
const AT_START: Key<Or<Flag>> = Key::new(
    "at_start",
    Or(Flag, false),
    "Whether a condition that holds at the start triggers it.",
);
const VALUES_FROM: Key<Choice<bool>> = Key::new(
    "values_from",
    Choice { what: "moment", options: || vec![("firing", false), ("trigger", true)] },
    "When the values in `set` are worked out; by default at the firing.",
);
const SET: Key<ByName<Expr>> =
    Key::new("set", ByName(Expr), "New values of states and parameters.")
        .required("{ S = \"0.5*S\" }");
const FOR: Key<Words> =
    Key::new("for", Words, "Makes it one event for each label, as in \"r in region\".");

fn keys<'a>() -> Keys<(&'a Model, &'a Event)> {
    let of_when =
        [has(&DELAY), has(&PRIORITY), has(&PERSISTENT), has(&AT_START), has(&VALUES_FROM)];
    Keys::<(&Model, &Event)>::new()
        .key(&AT, |(_, event)| match event.times() {
            [] => Json::Null,
            [time] => text(time),
            times => times.iter().map(text).collect(),
        })
        .key(&EVERY, |(_, event)| event.every().map(text).into())
        .key(&WHEN, |(_, event)| event.watch().map(|watch| text(&watch.condition)).into())
        .key(&SET, |(model, event)| {
            written(
                event.set.iter().map(|(state, value)| (model.name_in_run(*state), &value.formula)),
            )
        })
        .key(&COUNT, |(_, event)| event.count().map(text).into())
        .key(&UNTIL, |(_, event)| event.until().map(text).into())
        .key(&DELAY, |(_, event)| event.watch().and_then(|w| w.delay.as_ref()).map(text).into())
        .key(&PRIORITY, |(_, event)| {
            event.watch().and_then(|w| w.priority.as_ref()).map(text).into()
        })
        .key(&PERSISTENT, |(_, event)| event.watch().map(|watch| watch.persistent).into())
        .key(&AT_START, |(_, event)| event.watch().map(|watch| watch.at_start).into())
        .key(&VALUES_FROM, |(_, event)| {
            event.watch().and_then(|watch| watch.values_from_trigger.then_some("trigger")).into()
        })
        .key(&FOR, |(_, event)| event.each.as_ref().map(|(clauses, _)| clauses.as_str()).into())
        .rule(exactly_one([has(&AT), has(&WHEN)]))
        .rule(implies(has(&EVERY), has(&AT)))
        .rule(implies(any([has(&COUNT), has(&UNTIL)]), has(&EVERY)))
        .rule(not(all([has(&COUNT), has(&UNTIL)])))
        .rule(implies(any(of_when), has(&WHEN)))
}

fn text(expression: &Expression) -> Json {
    expression.formula.to_string().into()
}

/// Refuses keys that do not go together.
fn check_keys(table: &Table) -> Checked<()> {
    keys().outline.allow(table, "an event")?;
    if AT.is_in(table) == WHEN.is_in(table) || WHEN.is_in(table) && EVERY.is_in(table) {
        let error = table.span.error("an event needs either `at` or `when`");
        return Err(
            error.help("write `at = 30`, with an optional `every = 365`, or `when = \"I > 100\"`")
        );
    }
    let of_every = "give the period too, as in `at = 0` with `every = 7`";
    let of_when = "remove it, or write the time as a condition, as in `when = \"t >= 30\"`";
    let needs = [COUNT.name, UNTIL.name].map(|key| (key, EVERY.name, of_every)).into_iter().chain(
        [DELAY.name, PRIORITY.name, PERSISTENT.name, AT_START.name, VALUES_FROM.name]
            .map(|key| (key, WHEN.name, of_when)),
    );
    for (key, needed, help) in needs {
        if let (Some(value), None) = (table.get(key), table.get(needed)) {
            return Err(value.span.error(format!("`{key}` goes only with `{needed}`")).help(help));
        }
    }
    UNTIL.find(table).filter(|_| COUNT.is_in(table)).map_or(Ok(()), |until| {
        Err(until.span.error("`count` and `until` both end the repeats").help("keep one of them"))
    })
}

/// `a == b` as two inequalities, if the two differ by a straight line in time between jumps. The
/// integrator meets such an edge exactly, and looks at the conditions on it before it goes past.
pub(super) fn instant(graph: &mut Graph, a: Id, b: Id) -> Option<Id> {
    let gap = graph.sub(a, b);
    let slope = graph.partial(gap, Id::TIME);
    let offset = graph.substitute(&[gap], |_, leaf| (leaf == Leaf::Time).then_some(Id::ZERO))[0];
    let is_straight = slope != Id::ZERO
        && !graph.uses(gap, Uses::DELAYED)
        && [slope, offset].iter().all(|&part| !graph.changes_continuously(part));
    is_straight.then(|| {
        let [reached, not_passed] =
            [(b, a), (a, b)].map(|(x, y)| graph.binary(Binary::LessEqual, x, y));
        graph.and(reached, not_passed)
    })
}

impl Model {
    /// One event for each that was written. It has the texts of all that a `for` gives.
    pub fn written_events(&self) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(|event| !matches!(event.each, Some((_, 1..))))
    }

    pub(super) fn resolved_events(&self) -> Json {
        self.written_events().map(|event| keys().write(&(self, event))).collect()
    }

    /// Refuses baseline values with which an event could not be scheduled.
    pub(super) fn check_events(&self, value: impl Fn(Id) -> f64) -> Checked<()> {
        let check = |key: &str, given: Option<&Expression>, fits: fn(f64) -> bool, help: &str| {
            let Some(given) = given.filter(|given| !fits(value(given.id))) else { return Ok(()) };
            let error = format!("`{key}` is {}", number_text(value(given.id)));
            Err(given.formula.span().error(error).help(help))
        };
        for event in &self.events {
            let help = "give a positive period, or leave `every` out for a single event";
            check(EVERY.name, event.every(), |period| period > 0.0, help)?;
            let is_whole = |count: f64| count >= 0.0 && (count - count.round()).abs() < 1e-9;
            check(COUNT.name, event.count(), is_whole, "give a whole number, 0 or more")?;
            check(UNTIL.name, event.until(), |time| !time.is_nan(), "give a time")?;
            // What changes during the run has no value here.
            let delay = event.watch().and_then(|watch| watch.delay.as_ref());
            check(DELAY.name, delay, |delay| delay.is_nan() || delay >= 0.0, "give 0 or more")?;
        }
        Ok(())
    }
}

impl Reader<'_> {
    /// The entries of an event's `set`. Nothing else reads that table.
    fn set_entries(&self, event: &Table) -> Checked<Vec<(Text, Formula)>> {
        self.model.vocabulary.entries(SET.entries(event)?)
    }

    /// Visits an event's table, once for each combination of its `for`, with those variables bound.
    fn for_each(
        &mut self,
        table: &Table,
        mut visit: impl FnMut(&mut Self, Option<(String, usize)>) -> Checked<()>,
    ) -> Checked<()> {
        let Some(clauses) = FOR.optional(table)? else { return visit(self, None) };
        let (all, span) =
            (self.model.vocabulary.combinations(&clauses, MAX_STATES), &FOR.given(table)?.span);
        for (number, bound) in all.map_err(|error| error.at(span))?.into_iter().enumerate() {
            let places =
                bound.iter().map(|own| format!("{} = {}", own.name, own.index.labels[own.place]));
            let context = format!("with {}", places.collect::<Vec<_>>().join(", "));
            self.model.vocabulary.bound = bound;
            visit(self, Some((clauses.clone(), number)))
                .map_err(|error| error.context(&context))?;
        }
        self.model.vocabulary.bound.clear();
        Ok(())
    }

    /// Finds the parameters that events set. The parameters and the `states` must have been declared,
    /// and no expression lowered yet.
    pub(super) fn declare_set_parameters(&mut self, states: usize) -> Checked<()> {
        let mut parameters = std::collections::BTreeSet::new();
        for event in EVENTS.tables(self.table)? {
            self.for_each(event, |this, _| {
                for (name, _) in this.set_entries(event)? {
                    if let Some((Role::Parameter(index), _)) = this.model.symbols.get(&name.text) {
                        parameters.insert(index);
                    }
                }
                Ok(())
            })?;
        }
        for (parameter, state) in parameters.into_iter().zip(states..) {
            self.model.symbols.set_by_events.push((parameter, state));
            self.model.graph.mark_stepwise(state);
        }
        Ok(())
    }

    /// Reads the events, after the definitions and the states.
    pub(super) fn events(&mut self) -> Checked<()> {
        for table in EVENTS.tables(self.table)? {
            check_keys(table)?;
            self.for_each(table, |this, each| {
                let event = Event { trigger: this.trigger(table)?, set: this.set(table)?, each };
                // One that sets nothing can have no effect on any other.
                this.model.events.extend(Some(event).filter(|event| !event.set.is_empty()));
                Ok(())
            })?;
        }
        Ok(())
    }

    fn trigger(&mut self, table: &Table) -> Checked<Trigger> {
        match AT.find(table) {
            Some(at) => self.schedule(at, table),
            None => Ok(Trigger::When(Box::new(self.watch(table)?))),
        }
    }

    fn schedule(&mut self, at: &Value, table: &Table) -> Checked<Trigger> {
        let listed =
            if let Kind::Array(items) = &at.kind { items } else { std::slice::from_ref(at) };
        if listed.is_empty() {
            return Err(at.span.error("no time is listed").help("list them, as in `[0, 7, 21]`"));
        }
        let times = listed.iter().map(|time| self.stateless(time, "an event's time", false));
        let times: Vec<Expression> = times.collect::<Checked<_>>()?;
        let mut read = |key: &Key<Expr>, what: &str| {
            key.find(table).map(|value| self.stateless(value, what, false)).transpose()
        };
        let every = read(&EVERY, "an event's period")?;
        let (count, until) = (read(&COUNT, "`count`")?, read(&UNTIL, "`until`")?);
        if let Some(every) = &every {
            times.iter().chain([every]).try_for_each(|part| self.fixed_through_run(part))?;
        }
        Ok(Trigger::At { times, every, limit: count.map(Limit::Count).or(until.map(Limit::Until)) })
    }

    /// A new period could count from the first time, the last or the change, so none is guessed.
    fn fixed_through_run(&mut self, part: &Expression) -> Checked<()> {
        let Model { graph, symbols, .. } = &mut self.model;
        let in_run = symbols.in_run(graph, part.id);
        let Some(name) = symbols.set_parameter_in(graph, in_run) else { return Ok(()) };
        let error = format!(
            "an event sets `{name}`, so the times of a repeating event cannot depend on it"
        );
        Err(part.formula.span().error(error).help(
            "let the event book its own next time: `at = \"next\"` without `every`, and `next = \"t + interval\"` in `set`",
        ))
    }

    fn watch(&mut self, table: &Table) -> Checked<Watch> {
        let formula = self.model.vocabulary.formula(WHEN.given(table)?)?;
        let mut scope = self.scope();
        scope.sees_instants = true;
        let condition = Expression { id: formula.whole().lower_watched(&mut scope)?, formula };
        let mut read =
            |key: &Key<Expr>| key.find(table).map(|value| self.expression(value)).transpose();
        Ok(Watch {
            condition,
            delay: read(&DELAY)?,
            priority: read(&PRIORITY)?,
            persistent: PERSISTENT.or_default(table)?,
            at_start: AT_START.or_default(table)?,
            values_from_trigger: VALUES_FROM.optional(table)?.unwrap_or(false),
        })
    }

    /// The state of the run that an entry of `set` names.
    fn target(&self, name: &Text) -> Checked<usize> {
        let symbols = &self.model.symbols;
        let error = |why: &str| name.span.error(format!("`{}` {why}", name.text));
        match symbols.get(&name.text) {
            Some((Role::State(state), _)) => Some(state),
            Some((Role::Parameter(parameter), _)) => symbols.state_for(parameter),
            Some(_) => {
                return Err(error("is not a state or a parameter, so no event can set it")
                    .help("set the states or parameters that it is defined from"));
            }
            None => None,
        }
        .ok_or_else(|| {
            let states = self.model.states.iter().map(|state| state.name.as_str());
            let parameters = self.model.parameters.iter().map(|parameter| parameter.name.as_str());
            error("is not a state or a parameter")
                .help(suggest(&name.text, states.chain(parameters)))
        })
    }

    fn set(&mut self, event: &Table) -> Checked<Vec<(usize, Expression)>> {
        SET.given(event)?;
        let entries = self.set_entries(event)?;
        let mut numbered: Vec<_> = entries
            .iter()
            .map(|(name, value)| Ok((self.target(name)?, value)))
            .collect::<Checked<_>>()?;
        // In the order of the states, so that the graph does not depend on the order in the file.
        numbered.sort_by_key(|&(state, _)| state);
        numbered.into_iter().map(|(state, value)| Ok((state, self.lower(value.clone())?))).collect()
    }
}
