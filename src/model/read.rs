//! From TOML tables to a [`Model`].

use super::keys::{
    self, DEFINE, DESCRIPTION, EQUATIONS, FREE_STATE, FUNCTIONS, HISTORY, INFECTED, INITIAL, NAME,
    NEW_INFECTIONS, PARAMETERS, R0,
};
use super::order::dependency_order;
use super::symbols::ModelScope;
use super::{Expression, Infection, MAX_DEFINITIONS, MAX_STATES, Model, Role, State};
use crate::expr::{Formula, Id, Meaning, Signature, Uses};
use crate::input::{Checked, Table, Text, Value, suggest};

pub(super) struct Reader<'a> {
    pub model: Model,
    pub table: &'a Table,
    states: Vec<Text>,
    defined: Vec<String>,
}

impl Model {
    /// All names are declared first, since expanding a formula needs to know what each stands for.
    pub fn read(table: &Table) -> Checked<Self> {
        keys::model().outline.allow(table, "the model")?;
        let mut model = Self {
            name: NAME.optional(table)?,
            description: DESCRIPTION.optional(table)?,
            ..Self::default()
        };
        model.read_indices(table)?;
        for (name, value) in PARAMETERS.entries(table)? {
            model.add_parameter(name, value)?;
        }
        let (vocabulary, more) =
            (&mut model.vocabulary, [INITIAL.entries(table)?, HISTORY.entries(table)?]);
        let states = vocabulary.introduce(
            EQUATIONS.entries(table)?,
            &Meaning::State,
            &more,
            (MAX_STATES, "states"),
        )?;
        let defined = vocabulary.introduce(
            DEFINE.entries(table)?,
            &Meaning::Definition,
            &[],
            (MAX_DEFINITIONS, "definitions"),
        )?;
        for (index, state) in states.iter().enumerate() {
            let id = model.graph.state(index);
            model.symbols.declare(&state.name, Role::State(index), id)?;
        }
        model.read_data(table)?;
        model.read_functions(table)?;
        let (equations, definitions) =
            (model.vocabulary.formulas(&states)?, model.vocabulary.formulas(&defined)?);
        let names =
            defined.iter().map(|target| target.name.text.as_str()).chain(model.vocabulary.names());
        let (defined, states) = (
            names.map(str::to_owned).collect(),
            states.into_iter().map(|target| target.name).collect(),
        );
        let mut reader = Reader { model, table, states, defined };
        reader.declare_set_parameters(equations.len())?;
        reader.definitions(&definitions)?;
        reader.check_functions()?;
        reader.states(equations)?;
        reader.events()?;
        reader.model.infection = R0.table(table)?.map(|r0| reader.infection(r0)).transpose()?;
        reader.model.factor_slopes();
        reader.model.separate_run();
        Ok(reader.model)
    }

    fn read_functions(&mut self, table: &Table) -> Checked<()> {
        let read = |(key, body): &(Text, Value)| Ok((Signature::read(key)?, Formula::read(body)?));
        let written: Vec<_> = FUNCTIONS.entries(table)?.iter().map(read).collect::<Checked<_>>()?;
        let calls: Vec<_> =
            written.iter().map(|(own, body)| (&own.name, Signature::calls(body))).collect();
        for index in dependency_order(
            &calls,
            "a function cannot call itself; write a repeated term with `sum` or `prod`",
        )? {
            self.functions.push(self.vocabulary.define(&written[index].0, &written[index].1)?);
        }
        Ok(())
    }
}

impl Reader<'_> {
    pub fn scope(&mut self) -> ModelScope<'_> {
        ModelScope {
            graph: &mut self.model.graph,
            symbols: &mut self.model.symbols,
            defined: &self.defined,
            sees_instants: false,
        }
    }

    pub fn lower(&mut self, formula: Formula) -> Checked<Expression> {
        Ok(Expression { id: formula.whole().lower(&mut self.scope())?, formula })
    }

    pub fn expression(&mut self, value: &Value) -> Checked<Expression> {
        self.lower(self.model.vocabulary.formula(value)?)
    }

    /// An expression of parameters, and of `t` if `with_time`.
    pub fn stateless(&mut self, value: &Value, what: &str, with_time: bool) -> Checked<Expression> {
        self.lower_stateless(self.model.vocabulary.formula(value)?, what, with_time)
    }

    fn lower_stateless(
        &mut self,
        formula: Formula,
        what: &str,
        with_time: bool,
    ) -> Checked<Expression> {
        let expression = self.lower(formula)?;
        let uses = |kinds| self.model.graph.uses(expression.id, kinds);
        let culprit = match (uses(Uses::STATE | Uses::DELAYED), uses(Uses::TIME) && !with_time) {
            (true, _) => "a state",
            (_, true) => "`t`",
            _ => return Ok(expression),
        };
        let allowed = if with_time { "`t` and parameters" } else { "parameters" };
        let has_series = culprit == "`t`"
            && self.model.data.iter().any(|datum| matches!(datum.values, super::Values::Series(_)));
        let series = if has_series { "; a series at one time is written `name(0)`" } else { "" };
        Err((expression.formula.whole())
            .error(format!("{what} cannot depend on {culprit}"))
            .help(format!("write a number, or an expression of {allowed}{series}")))
    }

    /// A function that nothing calls is never lowered, but a slip in it should still be found.
    fn check_functions(&self) -> Checked<()> {
        let symbols = &self.model.symbols;
        for piece in self.model.functions.iter().flat_map(|function| function.body.pieces()) {
            if let Some(name) = piece.as_name().filter(|&name| name != "pi") {
                symbols.resolve(name, piece, &self.model.vocabulary.names())?;
            } else if let Some((name, _)) = piece.as_call().filter(|_| piece.built_in().is_none()) {
                symbols.delayed_call(name, piece, &self.model.vocabulary.names())?;
            }
        }
        Ok(())
    }

    fn state_number(&self, name: &Text) -> Checked<usize> {
        match self.model.symbols.get(&name.text) {
            Some((Role::State(index), _)) => Ok(index),
            known => {
                let help = match known {
                    Some(_) => "only what has an entry in [equations] is a state".to_owned(),
                    None if self.states.is_empty() => {
                        "add its derivative to [equations]".to_owned()
                    }
                    None => suggest(&name.text, self.states.iter().map(|name| name.text.as_str())),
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
        lower: impl Fn(&mut Self, Formula) -> Checked<Expression>,
    ) -> Checked<Vec<(usize, Expression)>> {
        let mut numbered: Vec<_> = (self.model.vocabulary.entries(entries)?.into_iter())
            .map(|(name, formula)| Ok((self.state_number(&name)?, formula)))
            .collect::<Checked<_>>()?;
        // In the order of the states, so that the graph does not depend on the order in the file.
        numbered.sort_by_key(|&(state, _)| state);
        numbered.into_iter().map(|(state, formula)| Ok((state, lower(self, formula)?))).collect()
    }

    fn definitions(&mut self, written: &[(Text, Formula)]) -> Checked<()> {
        let uses: Vec<_> = written.iter().map(|(name, formula)| (name, formula.names())).collect();
        let mut lowered = Vec::new();
        for index in dependency_order(
            &uses,
            "write one of them without the others, or make it a state with its own equation",
        )? {
            let (name, formula) = &written[index];
            let expression = self.lower(formula.clone())?;
            self.model.symbols.declare(name, Role::Definition, expression.id)?;
            lowered.push((index, (name.text.clone(), expression)));
        }
        // An array's elements may lie far apart in that order, and are stored as one entry.
        if written.iter().any(|(_, formula)| formula.is_element()) {
            lowered.sort_by_key(|&(index, _)| index);
        }
        self.model.definitions = lowered.into_iter().map(|(_, definition)| definition).collect();
        Ok(())
    }

    fn states(&mut self, equations: Vec<(Text, Formula)>) -> Checked<()> {
        let initial = self.by_state(INITIAL.entries(self.table)?, |r, formula| {
            r.lower_stateless(formula, "an initial value", false)
        })?;
        let history = self.by_state(HISTORY.entries(self.table)?, |r, formula| {
            r.lower_stateless(formula, "a history", true)
        })?;
        for (index, (name, slope)) in equations.into_iter().enumerate() {
            let find = |entries: &[(usize, Expression)]| {
                let place = entries.binary_search_by_key(&index, |(state, _)| *state).ok()?;
                Some(entries[place].1.clone())
            };
            let initial = find(&initial).ok_or_else(|| {
                let error =
                    name.span.error(format!("the state `{}` has no initial value", name.text));
                let key =
                    if slope.is_element() { format!("{:?}", name.text) } else { name.text.clone() };
                error.help(format!("add `{key} = 0`, or another value, to [initial]"))
            })?;
            let state = State {
                name: name.text.clone(),
                slope: self.lower(slope)?,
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
        let mut infected = Vec::new();
        for name in listed.names()? {
            let is_plain = self.model.symbols.get(&name.text).is_some();
            for element in
                if is_plain { vec![name] } else { self.model.vocabulary.spread(&name)? }
            {
                let state = self.state_number(&element)?;
                infected.extend((!infected.contains(&state)).then_some(state));
            }
        }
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
            .chain(EQUATIONS.entries(self.table)?)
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
            for target in self.model.vocabulary.targets(key.entries(table)?)? {
                let name = &target.name;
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
                .map(|given| self.by_state(&given.entries, Self::lower))
                .transpose()?,
            free_state: self.by_state(FREE_STATE.entries(table)?, |r, formula| {
                r.lower_stateless(formula, "the infection-free state", false)
            })?,
            period: (keys::PERIOD.find(table))
                .map(|value| self.stateless(value, "the period", false))
                .transpose()?,
            span: listed.span.clone(),
        })
    }
}
