//! Turns the outputs' formulas into nodes of one graph.
//!
//! [`Lowering`] resolves the names in a formula, hands each [term](super::terms) its call, and offers
//! the steps that terms share: lowering an argument, and reading the trajectory at some moment.

use rustc_hash::FxHashMap;

use super::floors::Opaque;
use super::frames::{Nested, Start};
use super::terms::{Call, Form, MAX_CHAIN, Term};
use crate::dynamics::{Dynamics, Hopf, Sight};
use crate::expr::{Binary, Graph, Id, IdMap, Piece, Scope, Unary, Uses, number_text};
use crate::input::{Checked, Diagnostic};
use crate::integrate::{Moment, System};
use crate::model::Symbols;
use crate::status::Status;
use crate::study::{Output, Study, Time};

/// An output as nodes.
#[derive(Clone, PartialEq)]
pub struct Lowered {
    /// One for a scalar, and one per time for a series.
    pub values: Vec<Id>,
    /// Statuses that may explain a missing value, besides those of searches and of the integration.
    pub causes: Vec<Id>,
}

#[derive(Clone)]
pub struct Lowering<'a> {
    pub study: &'a Study,
    pub dynamics: Dynamics<'a>,
    pub system: Option<System>,
    pub start: Start,
    pub nested: Nested<'a>,
    /// Each Hopf search, as the user wrote it.
    pub hopf: Vec<(String, Hopf)>,
    /// The terms whose operands do not show in their nodes.
    pub opaque: Vec<(Id, Opaque)>,
    /// For the audit, the floor of each value that a frame exports.
    pub floors: IdMap<Id>,
    /// The node for each parameter: its leaf, or its baseline if nothing needs it to change.
    pub parameters: Vec<Id>,
    symbols: Symbols,
    /// Searches by term and arguments, so that outputs share them.
    pub searched: FxHashMap<(&'static str, Vec<Id>), Id>,
    /// The statuses that may explain why the output being lowered is missing.
    pub causes: Vec<Id>,
    /// If states may be named here, how the term that they stand in looks at them.
    pub inside_term: Option<Sight>,
    /// Within `at`, the frame in which the terms that need no trajectory are taken.
    pub frozen_at: Option<usize>,
    /// The outputs being lowered, the innermost last.
    pub open: Vec<&'a str>,
    /// The scenarios whose changes are being lowered.
    pub entering: Vec<usize>,
    known: FxHashMap<(&'a str, Option<usize>), Lowered>,
}

pub fn changes_over_time(name: &str) -> Diagnostic {
    Diagnostic::new(format!("`{name}` changes over time, and an output is one number"))
        .help(format!("say which value: `final({name})`, `at({name}, 10)`, `peak({name})`, `series({name})` or `equilibrium({name})`"))
}

impl<'a> Lowering<'a> {
    /// Parameters for which `free` is false are fixed at their baselines, and folded into constants.
    pub fn new(study: &'a Study, free: impl Fn(usize) -> bool) -> Self {
        Self::around(study, study.model.baseline(), free)
    }

    /// The same with another baseline.
    pub fn around(study: &'a Study, baseline: Vec<f64>, free: impl Fn(usize) -> bool) -> Self {
        let mut dynamics = Dynamics::new(&study.model, study.time.map_or(0.0, |time| time.start));
        let node = |(index, parameter): (usize, &crate::model::Parameter)| {
            if free(index) { parameter.id } else { dynamics.graph.constant(baseline[index]) }
        };
        let parameters = study.model.parameters.iter().enumerate().map(node).collect();
        dynamics.baseline = baseline;
        let at_rest = study.time.is_some_and(|time| time.starts_at_rest);
        Self {
            study,
            parameters,
            dynamics,
            system: None,
            start: if at_rest { Start::AtRest(None) } else { Start::Declared },
            nested: Nested::default(),
            hopf: Vec::new(),
            opaque: Vec::new(),
            floors: IdMap::default(),
            symbols: study.model.symbols.clone(),
            searched: FxHashMap::default(),
            causes: Vec::new(),
            inside_term: None,
            frozen_at: None,
            open: Vec::new(),
            entering: Vec::new(),
            known: FxHashMap::default(),
        }
    }

    pub fn lower(&mut self, output: &'a Output) -> Checked<Lowered> {
        let key = (output.name.text.as_str(), self.frozen_at);
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        self.open.push(key.0);
        let lowered = self.whole(output.formula.whole())?;
        self.open.pop();
        self.known.insert(key, lowered.clone());
        Ok(lowered)
    }

    /// What could be an output by itself: a number or a series.
    pub fn whole(&mut self, piece: Piece<'_>) -> Checked<Lowered> {
        let named = piece.as_name().and_then(|name| self.study.output_named(name));
        self.checked(piece, |this| match (Term::called(piece), named) {
            (Some(term @ &Term { form: Form::Series(lower) | Form::LikeLast(lower), .. }), _) => {
                lower(this, Call { term, piece }).map_err(|error| piece.locate(error))
            }
            (_, Some(output)) => this.other_output(output, piece),
            (_, None) => piece.lower(this).map(|value| vec![value]),
        })
    }

    /// A condition on what could be outputs.
    pub fn truth(&mut self, piece: Piece<'_>) -> Checked<Lowered> {
        self.checked(piece, |this| piece.lower_truth(this).map(|value| vec![value]))
    }

    /// Values with causes of their own, whatever is being lowered around them.
    pub fn apart(&mut self, lower: impl FnOnce(&mut Self) -> Checked<Vec<Id>>) -> Checked<Lowered> {
        let outer = (std::mem::take(&mut self.causes), self.inside_term.take());
        let values = lower(self);
        self.inside_term = outer.1;
        Ok(Lowered { causes: std::mem::replace(&mut self.causes, outer.0), values: values? })
    }

    fn checked(
        &mut self,
        piece: Piece<'_>,
        lower: impl FnOnce(&mut Self) -> Checked<Vec<Id>>,
    ) -> Checked<Lowered> {
        let lowered = self.apart(lower)?;
        let graph = &self.dynamics.graph;
        self.symbols.check_lags(|lag| self.study.model.at_baseline(graph, &[lag])[0])?;
        if graph.is_full() {
            return Err(piece
                .error("the outputs are too large to compile")
                .help("use fewer outputs, or fewer `points` in [time]"));
        }
        Ok(lowered)
    }

    /// Explains a missing value by `status` in the samples where `holds` is 0.
    pub fn unless(&mut self, holds: Id, status: Status) {
        let status = self.graph().constant(status.number());
        let cause = self.graph().select(holds, Id::ZERO, status);
        self.causes.push(cause);
    }

    pub fn time(&self, piece: Piece<'_>) -> Checked<Time> {
        if !self.dynamics.frozen.is_empty() {
            return Err(piece
                .error("this reads a trajectory, but the `at` around it has frozen time")
                .help("take the search out of `at`"));
        }
        self.study.time.ok_or_else(|| {
            piece
                .error("this reads a trajectory, so the study needs a time span")
                .help("add [time], with `end = 365` for example")
        })
    }

    pub fn trajectory(&mut self, piece: Piece<'_>) -> Checked<(&mut System, &mut Graph)> {
        let (Time { start, end, .. }, model) = (self.time(piece)?, &self.study.model);
        let system = match self.system.take() {
            Some(system) => system,
            None => {
                let rest = match self.start {
                    Start::Declared => None,
                    Start::AtRest(_) | Start::Inherited(_) => Some(self.initial_state()?),
                };
                let graph = &mut self.dynamics.graph;
                System::starting_from(graph, model, &self.parameters, [start, end], rest.as_deref())
            }
        };
        Ok((self.system.insert(system), &mut self.dynamics.graph))
    }

    /// Lowers an argument, in which states may be named if it is `inside` a term. It may not read a trajectory itself.
    fn argument(
        &mut self,
        piece: Piece<'_>,
        inside: Option<Sight>,
        lower: fn(Piece<'_>, &mut dyn Scope) -> Checked<Id>,
    ) -> Checked<Id> {
        let outer = std::mem::replace(&mut self.inside_term, inside);
        let value = lower(piece, self);
        self.inside_term = outer;
        // A frozen frame may well need the run, since it is not read off it.
        let needs_run = |value: Id| match self.frozen_at {
            Some(_) => self.dynamics.graph.uses(value, Uses::CAPTURED),
            None => self.reads_run(&[value]),
        };
        match value? {
            value if needs_run(value) => Err(piece
                .error("this is known only after the run, so it cannot be used during it")
                .help("combine the terms outside, as in `peak(I)/final(N)`; `at(x, peak_time(y))` and `at(x, first_time(c))` are allowed")),
            value => Ok(value),
        }
    }

    /// An argument that may change over time.
    pub fn quantity(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, Some(Sight::Followed), |piece, scope| piece.lower(scope))
    }

    /// The same, if all that is done with it is to [read](Self::read) it at some moments.
    pub fn reading(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, Some(Sight::Read), |piece, scope| piece.lower(scope))
    }

    /// An argument whose turning true is to be located.
    pub fn condition(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, Some(Sight::Followed), |piece, scope| piece.lower_watched(scope))
    }

    /// An argument that could be an output by itself.
    pub fn result(&mut self, piece: Piece<'_>) -> Checked<Id> {
        let outer = self.inside_term.take();
        let value = piece.lower(self);
        self.inside_term = outer;
        value
    }

    /// An argument that is known before the run.
    pub fn number(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, None, |piece, scope| piece.lower(scope))
    }

    /// `value` as it is at `moment`.
    pub fn read(&mut self, piece: Piece<'_>, moment: Moment, value: Id) -> Checked<Id> {
        let calls = self.dynamics.searches.moving_calls(&self.dynamics.graph, value);
        let mut made = IdMap::default();
        for (call, arguments) in calls {
            let (system, graph) = self.trajectory(piece)?;
            let number = system.moment(graph, moment);
            let read = arguments.into_iter().map(|id| system.read(graph, number, id)).collect();
            let Dynamics { graph, searches, .. } = &mut self.dynamics;
            made.insert(call, searches.call_again(graph, call, read));
        }
        let (system, graph) = self.trajectory(piece)?;
        let value = graph.replace(&[value], made)[0];
        let number = system.moment(graph, moment);
        let found = system.read(graph, number, value);
        if moment.may_not_come() {
            let time = system.read(graph, number, Id::TIME);
            let happened = graph.unary(Unary::Finite, time);
            self.unless(happened, Status::Absent);
        } else if moment.watched() == Some(value) {
            self.opaque.push((found, Opaque::Extreme { moment: number, watched: value }));
        }
        Ok(found)
    }

    /// The moment that a time stands for.
    pub fn moment(&mut self, piece: Piece<'_>) -> Checked<Moment> {
        if let Some(term @ &Term { form: Form::Moment(lower), .. }) = Term::called(piece) {
            return lower(self, Call { term, piece });
        }
        let (time, Time { start, end, .. }) = (self.number(piece)?, self.time(piece)?);
        let graph = self.graph();
        let [first, last] = [start, end].map(|time| graph.constant(time));
        let (begun, unfinished) = (
            graph.binary(Binary::LessEqual, first, time),
            graph.binary(Binary::LessEqual, time, last),
        );
        let within = graph.and(begun, unfinished);
        if graph.as_constant(within).is_some_and(|within| within != 1.0) {
            let error = piece.error(format!(
                "this time lies outside the run, which goes from {} to {}",
                number_text(start),
                number_text(end)
            ));
            return Err(error.help("change it, or `start` or `end` in [time]"));
        }
        let within = graph.finite_or(within, Id::ONE);
        self.unless(within, Status::InvalidParameter);
        Ok(Moment::At(time))
    }

    pub fn parameter(&self, piece: Piece<'_>) -> Checked<usize> {
        let name = piece.as_name().ok_or_else(|| {
            piece.error("the name of a parameter belongs here").help("name one from [parameters]")
        })?;
        self.study.model.find_parameter(name).map_err(|error| piece.locate(error))
    }

    fn term(&mut self, call: Call<'_>) -> Checked<Id> {
        let Call { term: &Term { name, form, .. }, piece } = call;
        if let Some(frame) = self.frozen_at.filter(|_| call.term.is_steady) {
            return Ok(self.in_frame(frame, piece)?[0]);
        }
        match form {
            Form::Number(_) if self.study.freezes(call) => self.frozen(call),
            Form::Number(lower) | Form::NameOrNumber(_, lower) => lower(self, call),
            Form::LikeLast(lower) if !self.study.is_series(piece) => Ok(lower(self, call)?[0]),
            Form::LikeLast(_) => Err(piece
                .error("this is a series, which is a whole output by itself")
                .help("give it an output of its own; the report draws it beside the others")),
            Form::Moment(lower) => {
                lower(self, call).and_then(|moment| self.read(piece, moment, Id::TIME))
            }
            Form::Name(_) => Err(piece
                .error(format!("`{name}` takes no arguments"))
                .help("write it without brackets")),
            Form::Series(_) => Err(piece
                .error("a series is a whole output by itself")
                .help(format!("move the arithmetic inside, as in `{name}(I/N)`"))),
        }
    }

    /// A name of the model, with the parameters as they stand here.
    fn own_name(&mut self, name: &str, id: Id, piece: Piece<'_>) -> Checked<Id> {
        let inside = self.inside_term.is_some();
        let id = if inside { id } else { self.dynamics.with_time_frozen(&[id])[0] };
        if !inside && self.dynamics.graph.uses(id, Uses::MOVING) {
            return Err(piece.locate(changes_over_time(name)));
        }
        let (model, graph) = (&self.study.model, &mut self.dynamics.graph);
        Ok(match inside {
            true => model.during_run(graph, &[id], &self.parameters)[0],
            false => model.outside_run(graph, &[id], &self.parameters)[0],
        })
    }

    /// Whether an output of this term's name is meant. `Rt = "series(Rt)"` reads the term, and so does
    /// any other use of that name during a run.
    fn output_hides(&self, term: &Term) -> bool {
        self.study.output_named(term.name).is_some_and(|output| {
            let is_of_run = output.is_series() || output.formula.names().contains(&term.name);
            !(self.open.contains(&term.name) || is_of_run && self.inside_term.is_some())
        })
    }

    fn other_output(&mut self, output: &'a Output, piece: Piece<'_>) -> Checked<Vec<Id>> {
        let name = &output.name.text;
        if self.open.contains(&name.as_str()) || self.open.len() > MAX_CHAIN {
            return Err(piece
                .error(format!("the output `{name}` is defined through itself, or through too many other outputs, so it cannot be used here"))
                .help("write out the term that you mean"));
        }
        let lowered = self.lower(output)?;
        self.causes.extend(lowered.causes);
        Ok(lowered.values)
    }
}

impl Scope for Lowering<'_> {
    fn graph(&mut self) -> &mut Graph {
        &mut self.dynamics.graph
    }

    /// The model's names come first, then the terms without arguments, then other outputs.
    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        let (outputs, term) = (&self.study.outputs, Term::named(name));
        let found = if name == "t" && !piece.is_own() {
            self.own_name(name, Id::TIME, piece)
        } else if let Some((role, id)) = self.symbols.get(name) {
            if let Some(warn) = term.and_then(|term| term.if_in_model) {
                warn(self, role, id);
            }
            self.own_name(name, id, piece)
        } else if let Some((term, lower)) = term.and_then(|term| Some((term, term.bare()?)))
            && !self.output_hides(term)
        {
            match self.frozen_at.filter(|_| term.is_steady) {
                Some(frame) => self.in_frame(frame, piece).map(|values| values[0]),
                None => lower(self),
            }
        } else if let Some(output) = outputs.iter().find(|output| output.name.text == name) {
            match output.is_series() {
                true => Err(Diagnostic::new(format!(
                    "the output `{name}` is a series, so it cannot be used here"
                ))
                .help("write out the term that you mean")),
                false => self.other_output(output, piece).map(|values| values[0]),
            }
        } else if term.is_some() {
            Err(Diagnostic::new(format!("`{name}` needs an argument"))
                .help(format!("write `{name}(…)`")))
        } else {
            let bare = Term::all().filter(|term| term.bare().is_some());
            let more: Vec<&str> = outputs
                .iter()
                .map(|output| output.name.text.as_str())
                .filter(|name| !self.open.contains(name))
                .chain(bare.map(|term| term.name))
                .collect();
            self.symbols.resolve(name, piece, &more)
        };
        found.map_err(|error| piece.locate(error))
    }

    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        if let Some(term) = Term::called(piece) {
            return self.term(Call { term, piece }).map_err(|error| piece.locate(error));
        }
        let terms: Vec<&str> = Term::all().map(|term| term.name).collect();
        let (id, time) = self.symbols.delayed_call(name, piece, &terms)?;
        let (value, time) = (self.own_name(name, id, piece)?, time.lower(self)?);
        self.symbols.in_the_past(&mut self.dynamics.graph, value, time, piece)
    }
}
