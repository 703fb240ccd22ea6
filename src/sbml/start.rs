//! Values at the start, and before it, as expressions of parameters alone.
//!
//! An initial assignment may read anything: species, rules, reactions. Each name `x` in it that changes
//! later becomes a definition `x_initial`, so the value still follows the parameters that a study varies.
//! Initial assignments and rules also hold before the start. Where that matters, because they read
//! time and the model has a delay, `x` becomes a function `x_before(time)`.

use rustc_hash::FxHashMap;

use super::functions::Entry;
use super::math::{Math, Operation};
use super::names::NameSet;
use super::network::{Function, Placed};
use super::variables::{Role, Variable, Variables};

struct Start<'a> {
    variables: &'a mut Variables,
    changing: NameSet,
    /// The names whose values before the start depend on time.
    timed: NameSet,
    /// The names of `x_initial` and `x_before`, by `x`.
    initial: FxHashMap<String, String>,
    before: FxHashMap<String, String>,
    /// Those of them that are still to be defined, each with its `x`.
    pending: Vec<(String, String)>,
}

impl Start<'_> {
    /// `math` at a `time` that is not after the start.
    fn at(&mut self, math: &Math, time: &Math) -> Math {
        match math {
            Math::Time => time.clone(),
            Math::Name(name) if self.changing.contains(name) => self.name_at(name, time),
            Math::Apply(Operation::Delay, parts) => {
                self.at(&parts[0], &time.clone().minus(parts[1].clone()))
            }
            Math::Apply(operation, operands) => {
                let operands = operands.iter().map(|operand| self.at(operand, time));
                Math::Apply(operation.clone(), operands.collect())
            }
            Math::Number(_) | Math::Pi | Math::Name(_) | Math::Argument(_) => math.clone(),
        }
    }

    fn name_at(&mut self, name: &str, time: &Math) -> Math {
        let is_fixed = *time == Math::ZERO || !self.timed.contains(name);
        let (known, suffix) =
            if is_fixed { (&mut self.initial, "initial") } else { (&mut self.before, "before") };
        let new = known.entry(name.to_owned()).or_insert_with(|| {
            let new = self.variables.names.fresh(&format!("{name}_{suffix}"));
            self.pending.push((new.clone(), name.to_owned()));
            new
        });
        match is_fixed {
            true => Math::name(new),
            false => Math::Apply(Operation::Call(new.clone()), vec![time.clone()]),
        }
    }

    fn value_at(&mut self, number: usize, time: &Math) -> Option<Placed> {
        let Placed { math, span } = self.variables.list[number].role.start()?.clone();
        Some(Placed { math: self.at(&math, time), span })
    }

    /// Defines the names that have been asked for, and those that they ask for in turn.
    fn define_pending(&mut self) -> Vec<Entry> {
        let (mut functions, argument) = (Vec::new(), self.variables.names.fresh("time"));
        while let Some((name, original)) = self.pending.pop() {
            let Some(number) = self.variables.number(&original) else { continue };
            if self.before.get(&original) != Some(&name) {
                self.define_initial(name, number);
            } else if let Some(body) = self.value_at(number, &Math::Argument(argument.clone())) {
                let description = Some(format!("{original} before the start"));
                let arguments = vec![argument.clone()];
                functions.push(Entry::of(Function { name, description, arguments, body }));
            }
        }
        functions
    }

    fn define_initial(&mut self, name: String, number: usize) {
        let value = self.value_at(number, &Math::ZERO);
        let variable = &mut self.variables.list[number];
        let (span, mut label) = (variable.span.clone(), variable.label.clone());
        label.description = Some(format!("{} at the start", variable.name));
        // Events set a parameter that has no expression. Its first value needs a name that they leave alone.
        let role = value.map(Role::Definition).unwrap_or_else(|| {
            let state = Role::state(Placed::new(Math::name(&name), &span), None);
            std::mem::replace(&mut variable.role, state)
        });
        self.variables.add(Variable { name, span, label, role });
    }
}

/// Leaves no constant, and no initial value that reads what changes. Gives the functions that this takes.
pub fn settle(variables: &mut Variables, has_delays: bool) -> Vec<Entry> {
    let timed = if has_delays { variables.timed() } else { NameSet::default() };
    for variable in variables.list.iter_mut().filter(|variable| timed.contains(&variable.name)) {
        // A constant with a past of its own is a state that does not move.
        if let Role::Constant(value) = &variable.role {
            variable.role = Role::state(value.clone(), None);
        }
    }
    let (count, changing) = (variables.list.len(), variables.changing());
    let (initial, before, pending) = Default::default();
    let mut start = Start { variables, changing, timed, initial, before, pending };
    let mut settled = Vec::new();
    for number in 0..count {
        let variable = &start.variables.list[number];
        if let Role::Constant(_) | Role::State(_) = variable.role {
            let has_history = start.timed.contains(&variable.name);
            let history = has_history.then(|| start.value_at(number, &Math::Time)).flatten();
            settled
                .extend(start.value_at(number, &Math::ZERO).map(|value| (number, value, history)));
        }
    }
    let functions = start.define_pending();
    for (number, value, history) in settled {
        let variable = &mut start.variables.list[number];
        let value = value
            .map(|math| start.initial.get(&variable.name).map_or(math, |name| Math::name(name)));
        match &mut variable.role {
            Role::State(state) => (state.initial, state.history) = (value, history),
            constant => *constant = Role::Definition(value),
        }
    }
    functions
}
