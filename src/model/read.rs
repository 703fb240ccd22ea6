//! From TOML tables to a [`Model`].

use rustc_hash::FxHashMap;

use super::keys::{
    self, DEFINE, DESCRIPTION, EQUATIONS, FREE_STATE, HISTORY, INFECTED, INITIAL, NAME,
    NEW_INFECTIONS, PARAMETERS, R0, UNIT, VALUE,
};
use super::symbols::ModelScope;
use super::{Expression, Infection, MAX_PARAMETERS, MAX_STATES, Model, Parameter, Role, State};
use crate::expr::{Formula, Id, Leaf, Uses, constant};
use crate::input::{Checked, Kind, Table, Text, Value, suggest};

pub(super) struct Reader<'a> {
    pub model: Model,
    pub table: &'a Table,
    equations: &'a [(Text, Value)],
    defined: Vec<&'a str>,
}

impl Model {
    pub fn read(table: &Table) -> Checked<Self> {
        keys::model().outline.allow(table, "the model")?;
        let model = Self {
            name: NAME.optional(table)?,
            description: DESCRIPTION.optional(table)?,
            ..Self::default()
        };
        let defined = DEFINE.entries(table)?.iter().map(|(name, _)| name.text.as_str()).collect();
        let mut reader = Reader { model, table, equations: EQUATIONS.entries(table)?, defined };
        for (name, value) in limited(PARAMETERS.entries(table)?, MAX_PARAMETERS, "parameters")? {
            reader.model.add_parameter(name, value)?;
        }
        for (index, (name, _)) in
            limited(reader.equations, MAX_STATES, "states")?.iter().enumerate()
        {
            let id = reader.model.graph.state(index);
            reader.model.symbols.declare(name, Role::State(index), id)?;
        }
        reader.declare_set_parameters(reader.equations.len())?;
        reader.definitions()?;
        reader.states()?;
        reader.events()?;
        reader.model.infection = R0.table(table)?.map(|r0| reader.infection(r0)).transpose()?;
        reader.model.separate_run();
        Ok(reader.model)
    }

    /// Adds a parameter given as a number or as `{ value, description, unit }`.
    pub fn add_parameter(&mut self, name: &Text, entry: &Value) -> Checked<()> {
        let index = self.parameters.len();
        let id = self.graph.leaf(Leaf::Parameter(index));
        self.symbols.declare(name, Role::Parameter(index), id)?;
        self.parameters.push(Parameter {
            name: name.text.clone(),
            value: 0.0,
            description: None,
            unit: None,
            id,
        });
        self.parameters[index].update(entry)
    }
}

impl Parameter {
    pub fn update(&mut self, entry: &Value) -> Checked<()> {
        self.value = match &entry.kind {
            Kind::Table(table) => {
                keys::parameter().outline.allow(table, "a parameter")?;
                self.description = DESCRIPTION.optional(table)?.or(self.description.take());
                self.unit = UNIT.optional(table)?.or(self.unit.take());
                VALUE.require(table)?
            }
            Kind::Array(_) => {
                return Err(
                    entry.expected("the baseline value; a range goes in the study's [vary]")
                );
            }
            Kind::String(_) | Kind::Integer(_) | Kind::Float(_) | Kind::Boolean(_) | Kind::Date => {
                constant(entry)?
            }
        };
        Ok(())
    }
}

fn limited<'a>(
    entries: &'a [(Text, Value)],
    limit: usize,
    what: &str,
) -> Checked<&'a [(Text, Value)]> {
    match entries.get(limit) {
        Some((name, _)) => Err(name
            .span
            .error(format!("more {what} than the limit of {limit}"))
            .help("use a smaller model")),
        None => Ok(entries),
    }
}

/// An order in which each definition follows those it uses.
fn dependency_order(definitions: &[(&Text, Formula)]) -> Checked<Vec<usize>> {
    let numbers: FxHashMap<&str, usize> =
        definitions.iter().enumerate().map(|(i, (name, _))| (&*name.text, i)).collect();
    let needs = |index: usize| -> Vec<usize> {
        definitions[index].1.names().iter().filter_map(|name| numbers.get(name).copied()).collect()
    };
    let (mut order, mut started, mut done) =
        (Vec::new(), vec![false; definitions.len()], vec![false; definitions.len()]);
    let mut path = vec![(usize::MAX, (0..definitions.len()).rev().collect::<Vec<_>>())];
    while let Some((current, pending)) = path.last_mut() {
        match pending.pop() {
            Some(next) if done[next] => {}
            Some(next) if started[next] => {
                let cycle = path
                    .iter()
                    .map(|(index, _)| *index)
                    .skip_while(|&index| index != next)
                    .chain([next]);
                let cycle: Vec<&str> =
                    cycle.take(20).map(|index| definitions[index].0.text.as_str()).collect();
                return Err((definitions[next].0.span)
                    .error(format!("`{}` is defined in terms of itself: {}", cycle[0], cycle.join(" → ")))
                    .help("write one of them without the others, or make it a state with its own equation"));
            }
            Some(next) => {
                started[next] = true;
                path.push((next, needs(next)));
            }
            None => {
                if let Some(finished) = done.get_mut(*current) {
                    *finished = true;
                    order.push(*current);
                }
                path.pop();
            }
        }
    }
    Ok(order)
}

impl Reader<'_> {
    pub fn scope(&mut self) -> ModelScope<'_> {
        ModelScope {
            graph: &mut self.model.graph,
            symbols: &mut self.model.symbols,
            defined: &self.defined,
        }
    }

    pub fn expression(&mut self, value: &Value) -> Checked<Expression> {
        let formula = Formula::read(value)?;
        Ok(Expression { id: formula.whole().lower(&mut self.scope())?, formula })
    }

    /// An expression of parameters, and of `t` if `with_time`.
    pub fn stateless(&mut self, value: &Value, what: &str, with_time: bool) -> Checked<Expression> {
        let expression = self.expression(value)?;
        let uses = |kinds| self.model.graph.uses(expression.id, kinds);
        let culprit = match (uses(Uses::STATE | Uses::DELAYED), uses(Uses::TIME) && !with_time) {
            (true, _) => "a state",
            (_, true) => "`t`",
            _ => return Ok(expression),
        };
        let allowed = if with_time { "`t` and parameters" } else { "parameters" };
        Err(value
            .span
            .error(format!("{what} cannot depend on {culprit}"))
            .help(format!("write a number, or an expression of {allowed}")))
    }

    fn state_number(&self, name: &Text) -> Checked<usize> {
        match self.model.symbols.get(&name.text) {
            Some((Role::State(index), _)) => Ok(index),
            known => {
                let help = match known {
                    Some(_) => "only what has an entry in [equations] is a state".to_owned(),
                    None if self.equations.is_empty() => {
                        "add its derivative to [equations]".to_owned()
                    }
                    None => suggest(
                        &name.text,
                        self.equations.iter().map(|(name, _)| name.text.as_str()),
                    ),
                };
                Err(name
                    .span
                    .error(format!("`{}` is not a state: it has no equation", name.text))
                    .help(help))
            }
        }
    }

    /// A table that gives some of the states an expression each.
    fn by_state(
        &mut self,
        entries: &[(Text, Value)],
        read: impl Fn(&mut Self, &Value) -> Checked<Expression>,
    ) -> Checked<Vec<(usize, Expression)>> {
        let mut numbered: Vec<_> = entries
            .iter()
            .map(|(name, value)| Ok((self.state_number(name)?, value)))
            .collect::<Checked<_>>()?;
        // In the order of the states, so that the graph does not depend on the order in the file.
        numbered.sort_by_key(|&(state, _)| state);
        numbered.into_iter().map(|(state, value)| Ok((state, read(self, value)?))).collect()
    }

    fn definitions(&mut self) -> Checked<()> {
        let entries = DEFINE.entries(self.table)?;
        let parsed: Vec<_> = entries
            .iter()
            .map(|(name, value)| Ok((name, Formula::read(value)?)))
            .collect::<Checked<_>>()?;
        for index in dependency_order(&parsed)? {
            let (name, formula) = &parsed[index];
            let id = formula.whole().lower(&mut self.scope())?;
            self.model.symbols.declare(name, Role::Definition, id)?;
            self.model
                .definitions
                .push((name.text.clone(), Expression { formula: formula.clone(), id }));
        }
        Ok(())
    }

    fn states(&mut self) -> Checked<()> {
        let initial = self.by_state(INITIAL.entries(self.table)?, |r, v| {
            r.stateless(v, "an initial value", false)
        })?;
        let history =
            self.by_state(HISTORY.entries(self.table)?, |r, v| r.stateless(v, "a history", true))?;
        for (index, (name, value)) in self.equations.iter().enumerate() {
            let find = |entries: &[(usize, Expression)]| {
                entries.iter().find(|(state, _)| *state == index).map(|(_, e)| e.clone())
            };
            let initial = find(&initial).ok_or_else(|| {
                let error =
                    name.span.error(format!("the state `{}` has no initial value", name.text));
                error.help(format!("add `{} = 0`, or another value, to [initial]", name.text))
            })?;
            let state = State {
                name: name.text.clone(),
                slope: self.expression(value)?,
                initial,
                history: find(&history),
            };
            if state.slope.id == Id::ZERO {
                self.model.graph.mark_stepwise(index);
            }
            self.model.states.push(state);
        }
        Ok(())
    }

    fn infection(&mut self, table: &Table) -> Checked<Infection> {
        keys::infection().outline.allow(table, "[r0]")?;
        let listed = INFECTED.given(table)?;
        let infected: Vec<usize> =
            listed.names()?.iter().map(|name| self.state_number(name)).collect::<Checked<_>>()?;
        if infected.is_empty() {
            return Err(listed
                .span
                .error("no state is listed as infected")
                .help("list them, as in `[\"E\", \"I\"]`"));
        }
        if let Some((name, _)) =
            DEFINE.entries(self.table)?.iter().find(|(name, _)| name.text == "R0")
        {
            let error = name.span.error("`R0` is defined here, and also derived by [r0]");
            return Err(error
                .help("rename this one, to `R0_formula` or `R_init` for example, or remove [r0]"));
        }
        if let Some((name, _)) = PARAMETERS
            .entries(self.table)?
            .iter()
            .chain(self.equations)
            .find(|(name, _)| name.text == "R0")
        {
            let error = name
                .span
                .error("the name `R0` is taken by the reproduction number that [r0] derives");
            return Err(error.help("rename this one, to `R_init` if it is the initial value of R"));
        }
        for (key, must_be_infected, help) in [
            (&NEW_INFECTIONS, true, "new infections enter the states listed in `infected`"),
            (
                &FREE_STATE,
                false,
                "infected states are 0 in the infection-free state; remove this entry",
            ),
        ] {
            for (name, _) in key.entries(table)? {
                if infected.contains(&self.state_number(name)?) != must_be_infected {
                    return Err(name
                        .span
                        .error(format!("`{}` cannot stand in `{}`", name.text, key.name))
                        .help(help));
                }
            }
        }
        Ok(Infection {
            infected,
            new_infections: NEW_INFECTIONS
                .table(table)?
                .map(|given| self.by_state(&given.entries, Self::expression))
                .transpose()?,
            free_state: self.by_state(FREE_STATE.entries(table)?, |r, v| {
                r.stateless(v, "the infection-free state", false)
            })?,
            span: listed.span.clone(),
        })
    }
}
