//! A model while it is put together: each name with its role, and the events.

use rustc_hash::FxHashMap;

use super::math::Math;
use super::names::{Dependence, NameSet, Names};
use super::network::{Event, Label, Placed};
use crate::input::{Checked, Diagnostic, Span};

pub enum Role {
    /// Its value at the start; events may set it.
    Parameter(f64),
    Definition(Placed),
    /// It keeps the value that the expression has at the start.
    Constant(Placed),
    State(Box<State>),
    /// The file gives it no value, which is an error only if something reads it.
    Unset,
}

pub struct State {
    pub initial: Placed,
    pub slope: Placed,
    pub history: Option<Placed>,
}

pub struct Variable {
    pub name: String,
    pub span: Span,
    pub label: Label,
    pub role: Role,
}

pub struct Variables {
    pub list: Vec<Variable>,
    pub events: Vec<Event>,
    pub names: Names,
    /// The concentrations that are kept as amounts: the name of the amount, and the compartment's size.
    pub amounts: FxHashMap<String, (String, Math)>,
    numbers: FxHashMap<String, usize>,
}

impl Role {
    pub fn state(initial: Placed, slope: Option<Placed>) -> Self {
        let slope = slope.unwrap_or_else(|| Placed::new(Math::ZERO, &initial.span));
        Self::State(Box::new(State { initial, slope, history: None }))
    }

    /// The expression that gives the value at the start, and before it.
    pub fn start(&self) -> Option<&Placed> {
        match self {
            Self::Definition(value) | Self::Constant(value) => Some(value),
            Self::State(state) => Some(&state.initial),
            Self::Parameter(_) | Self::Unset => None,
        }
    }

    fn expressions(&mut self) -> Vec<&mut Placed> {
        match self {
            Self::Definition(value) | Self::Constant(value) => vec![value],
            Self::State(state) => vec![&mut state.initial, &mut state.slope],
            Self::Parameter(_) | Self::Unset => Vec::new(),
        }
    }
}

impl Variables {
    pub fn new(names: Names, events: Vec<Event>) -> Self {
        let (amounts, numbers) = Default::default();
        Self { list: Vec::new(), events, names, amounts, numbers }
    }

    pub fn add(&mut self, variable: Variable) {
        self.numbers.insert(variable.name.clone(), self.list.len());
        self.list.push(variable);
    }

    /// Adds one that the file does not have, and gives its name.
    pub fn add_part(
        &mut self,
        wanted: &str,
        role: Role,
        span: &Span,
        about: Option<String>,
    ) -> String {
        let (name, label) = (self.names.fresh(wanted), Label { description: about, unit: None });
        self.add(Variable { name: name.clone(), span: span.clone(), label, role });
        name
    }

    pub fn number(&self, name: &str) -> Option<usize> {
        self.numbers.get(name).copied()
    }

    pub fn role(&self, name: &str) -> Option<&Role> {
        self.number(name).map(|number| &self.list[number].role)
    }

    /// The names whose values change during a run.
    pub fn changing(&self) -> NameSet {
        let (mut definitions, mut sources) = (Vec::new(), Vec::new());
        for Variable { name, role, .. } in &self.list {
            match role {
                Role::Definition(value) => definitions.push((&**name, &value.math)),
                Role::State(_) => sources.push(&**name),
                Role::Parameter(_) | Role::Constant(_) | Role::Unset => {}
            }
        }
        sources.extend(self.events.iter().flat_map(|event| &event.set).map(|(name, _)| &**name));
        Dependence(definitions).on_time_or(sources)
    }

    /// The names whose values before the start depend on time.
    pub fn timed(&self) -> NameSet {
        let starts = self.list.iter().filter_map(|v| Some((&*v.name, &v.role.start()?.math)));
        Dependence(starts.collect()).on_time_or([])
    }

    /// Puts every expression through `change`, which is told whose it is. The variables that `change`
    /// adds go through it too.
    pub fn revise(
        &mut self,
        mut change: impl FnMut(&mut Self, &str, Placed) -> Checked<Placed>,
    ) -> Checked<()> {
        let mut events = std::mem::take(&mut self.events);
        for expression in events.iter_mut().flat_map(Event::expressions) {
            *expression = change(self, "event", expression.clone())?;
        }
        self.events = events;
        let mut number = 0;
        while let Some(variable) = self.list.get_mut(number) {
            let name = variable.name.clone();
            let old: Vec<Placed> =
                variable.role.expressions().into_iter().map(|e| e.clone()).collect();
            for (place, expression) in old.into_iter().enumerate() {
                let changed = change(self, &name, expression)?;
                *self.list[number].role.expressions()[place] = changed;
            }
            number += 1;
        }
        Ok(())
    }

    /// Refuses an expression that reads a name without a value.
    pub fn check_values(&mut self) -> Checked<()> {
        self.revise(|variables, _, expression| {
            for name in expression.math.names() {
                let variable = variables.number(name).map(|number| &variables.list[number]);
                if let Some(Variable { role: Role::Unset, .. }) | None = variable {
                    return Err(no_value(name, variable.map_or(&expression.span, |v| &v.span)));
                }
            }
            Ok(expression)
        })
    }
}

pub fn no_value(name: &str, span: &Span) -> Diagnostic {
    span.error(format!("`{name}` has no value")).help("give it one, or an initial assignment")
}
