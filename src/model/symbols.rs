//! What the names in a model stand for, now and in the past.

use rustc_hash::FxHashMap;

use super::MAX_LAGS;
use crate::expr::{Function, Graph, Id, IdMap, Leaf, Node, Piece, Scope, Uses, number_text};
use crate::input::{Checked, Diagnostic, Text, suggest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Parameter(usize),
    State(usize),
    Definition,
}

#[derive(Clone, Debug, Default)]
pub struct Symbols {
    meanings: FxHashMap<String, (Role, Id)>,
    names: IdMap<String>,
    /// Each distinct lag, with the error to give if it turns out negative.
    lags: Vec<(Id, Diagnostic)>,
    /// Each parameter that events set, and the state that stands for it in a run, both rising.
    pub(super) set_by_events: Vec<(usize, usize)>,
}

impl Symbols {
    pub(super) fn declare(&mut self, name: &Text, role: Role, id: Id) -> Checked<()> {
        let text = &name.text;
        if let Some((earlier, _)) = self.meanings.insert(text.clone(), (role, id)) {
            let earlier = if matches!(earlier, Role::State(_)) { "state" } else { "parameter" };
            return Err(name
                .span
                .error(format!("`{text}` is already a {earlier}"))
                .help("rename one of the two"));
        }
        self.names.entry(id).or_insert_with(|| text.clone());
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<(Role, Id)> {
        self.meanings.get(name).copied()
    }

    /// The state that stands for a parameter in a run, if events set it.
    pub fn state_for(&self, parameter: usize) -> Option<usize> {
        let place = self.set_by_events.binary_search_by_key(&parameter, |pair| pair.0).ok()?;
        Some(self.set_by_events[place].1)
    }

    /// The parameter that a state of a run stands for, unless it is one of the model's own.
    pub fn parameter_as(&self, state: usize) -> Option<usize> {
        let place = self.set_by_events.binary_search_by_key(&state, |pair| pair.1).ok()?;
        Some(self.set_by_events[place].0)
    }

    /// A node of the model with states in place of the parameters that events set.
    pub(super) fn in_run(&self, graph: &mut Graph, value: Id) -> Id {
        if self.set_by_events.is_empty() {
            return value;
        }
        graph.substitute(&[value], |graph, leaf| {
            let Leaf::Parameter(parameter) = leaf else { return None };
            self.state_for(parameter).map(|state| graph.state(state))
        })[0]
    }

    /// The name of a parameter that events set, in a node of a run.
    pub(super) fn set_parameter_in(&self, graph: &mut Graph, value: Id) -> Option<String> {
        let parameter = graph.leaves(&[value]).into_iter().find_map(|(_, leaf)| {
            let Leaf::State(state) = leaf else { return None };
            self.parameter_as(state)
        })?;
        self.names.get(&graph.leaf(Leaf::Parameter(parameter))).cloned()
    }

    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<(Id, &str)> =
            self.meanings.iter().map(|(name, &(_, id))| (id, name.as_str())).collect();
        names.sort_unstable();
        names.into_iter().map(|(_, name)| name).collect()
    }

    pub(super) fn name_of(&self, graph: &Graph, id: Id) -> Option<String> {
        match graph.node(id) {
            Node::Leaf(Leaf::Time) => Some("t".to_owned()),
            Node::Constant(_) => None,
            Node::Leaf(_) | Node::Unary(..) | Node::Binary(..) | Node::Select(..) => {
                self.names.get(&id).cloned()
            }
        }
    }

    /// The node for a name. `more` are other names to suggest if it is unknown.
    pub fn resolve(&self, name: &str, piece: Piece<'_>, more: &[&str]) -> Checked<Id> {
        if name == "t" && !piece.is_own() {
            return Ok(Id::TIME);
        }
        self.get(name).map(|(_, id)| id).ok_or_else(|| {
            let known = self.names();
            let product = known
                .iter()
                .find_map(|a| name.strip_prefix(a).filter(|b| known.contains(b)).map(|b| (a, b)));
            let help = match (name, product) {
                (_, Some((a, b))) => format!("to multiply, write `{a}*{b}`"),
                ("time", _) => "time is `t`".to_owned(),
                ("π", _) => "write `pi`".to_owned(),
                ("e", _) => "write `exp(x)` for e^x, or add `e` to [parameters]".to_owned(),
                _ if Function::named(name).is_some() => {
                    format!("a function needs brackets: `{name}(x)`")
                }
                _ => suggest(name, known.iter().chain(more).copied()),
            };
            piece.error(format!("unknown name `{name}`")).help(help)
        })
    }

    /// The state or definition in a call such as `A(t - tau)`, and the call's argument.
    pub fn delayed_call<'a>(
        &self,
        name: &str,
        piece: Piece<'a>,
        more: &[&str],
    ) -> Checked<(Id, Piece<'a>)> {
        match self.get(name) {
            Some((Role::Parameter(_), _)) => Err(piece
                .error(format!("`{name}` is a parameter, not a function"))
                .help(format!("to multiply, write `{name}*(…)`"))),
            Some((_, id)) => Ok((id, piece.arguments::<1>(&format!("{name}(t - lag)"))?[0])),
            None => {
                let spelt_otherwise =
                    [("ln", "log"), ("ifelse", "if"), ("piecewise", "if"), ("power", "pow")];
                let name_here = spelt_otherwise
                    .iter()
                    .find(|(other, _)| *other == name)
                    .map_or(name, |(_, ours)| ours);
                let help = suggest(name_here, Function::names().chain(more.iter().copied()));
                Err(piece.error(format!("unknown function `{name}`")).help(help))
            }
        }
    }

    /// `value` as it was at `time`, which must be `t` less a lag.
    pub fn in_the_past(
        &mut self,
        graph: &mut Graph,
        value: Id,
        time: Id,
        piece: Piece<'_>,
    ) -> Checked<Id> {
        let name = piece.as_call().unwrap_or_default().0;
        if !graph.uses(time, Uses::TIME) {
            return Err(piece.error(format!("`{name}(…)` reads `{name}` in the past, so it needs `t`")).help(format!(
                "write `{name}(t - lag)` for a delay, `{name}*(…)` to multiply, or `at({name}, time)` in an output"
            )));
        }
        if let Some(parameter) = self.set_parameter_in(graph, time) {
            let error =
                piece.error(format!("a lag cannot depend on `{parameter}`, which an event sets"));
            return Err(error.help(format!(
                "choose between fixed lags, as in `if(changed, {name}(t - new), {name}(t - old))`, and let the event set `changed`"
            )));
        }
        let only_shifted = graph.partial(time, Id::TIME) == Id::ONE
            && !graph
                .walk(&[time], |_| true)
                .iter()
                .any(|&id| graph.node(id).is_step() && graph.uses(id, Uses::TIME));
        if !only_shifted
            || graph.uses(time, Uses::STATE | Uses::DELAYED | Uses::CAPTURED | Uses::SOLVED)
        {
            return Err(piece.error("a lag cannot depend on a state or on time").help(format!(
                "write `{name}(t - lag)`, where the lag is an expression of parameters"
            )));
        }
        let shift =
            graph.substitute(&[time], |_, leaf| (leaf == Leaf::Time).then_some(Id::ZERO))[0];
        let lag = graph.neg(shift);
        if lag == Id::ZERO {
            return Ok(value);
        }
        let mut lags = Vec::new();
        let past = graph.substitute(&[value], |graph, leaf| {
            let (state, total) = match leaf {
                Leaf::Time => return Some(time),
                Leaf::State(state) => (state, lag),
                Leaf::Delayed { state, lag: earlier, .. } => (state, graph.add(earlier, lag)),
                Leaf::Parameter(_)
                | Leaf::Discrete(_)
                | Leaf::Captured(_)
                | Leaf::Solved { .. }
                | Leaf::Local(_) => {
                    return None;
                }
            };
            lags.push(total);
            Some(graph.leaf(Leaf::Delayed { state, order: 0, lag: total }))
        })[0];
        for lag in lags {
            if self.lags.iter().all(|(known, _)| *known != lag) {
                self.lags.push((lag, piece.error("this looks into the future")));
            }
        }
        if self.lags.len() > MAX_LAGS || graph.is_full() {
            let error = piece.error(format!("more distinct delays than the limit of {MAX_LAGS}"));
            return Err(error.help("a spread of delays is better written as a chain of states"));
        }
        Ok(past)
    }

    /// Refuses a lag whose `value` is negative.
    pub fn check_lags(&self, value: impl Fn(Id) -> f64) -> Checked<()> {
        self.lags.iter().find(|(lag, _)| value(*lag) < 0.0).map_or(Ok(()), |(lag, error)| {
            let lag = number_text(value(*lag));
            Err(error.clone().help(format!(
                "the lag is {lag} at the baseline; write `x(t - lag)` with a lag of 0 or more"
            )))
        })
    }
}

/// The scope of a model's own expressions.
pub(super) struct ModelScope<'a> {
    pub graph: &'a mut Graph,
    pub symbols: &'a mut Symbols,
    /// Data, arrays and the definitions that may not have been lowered yet, for suggestions.
    pub defined: &'a [String],
    /// Whether a condition that holds for a single instant has an effect here.
    pub sees_instants: bool,
}

impl Scope for ModelScope<'_> {
    fn graph(&mut self) -> &mut Graph {
        self.graph
    }

    fn instant(&mut self, a: Id, b: Id) -> Option<Id> {
        self.sees_instants.then(|| super::events::instant(self.graph, a, b)).flatten()
    }

    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        match self.symbols.resolve(name, piece, &[]) {
            Err(_) => self.symbols.resolve(
                name,
                piece,
                &self.defined.iter().map(String::as_str).collect::<Vec<_>>(),
            ),
            found => found,
        }
    }

    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        let (value, time) = self.symbols.delayed_call(name, piece, &[])?;
        let time = time.lower(self)?;
        let [value, time] = [value, time].map(|id| self.symbols.in_run(self.graph, id));
        self.symbols.in_the_past(self.graph, value, time, piece)
    }
}
