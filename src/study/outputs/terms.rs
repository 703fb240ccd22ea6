//! Gives meaning to the terms of an output: `final`, `peak`, `R0`, `hopf` and the rest.

use rustc_hash::FxHashMap;

use super::floors::Opaque;
use crate::dynamics::{Dynamics, Hopf};
use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Piece, Rates, Scope, Unary, Uses, number_text};
use crate::input::{Checked, Diagnostic};
use crate::integrate::{Moment, System};
use crate::model::{Role, Symbols};
use crate::status::Status;
use crate::study::{Output, Study, Time};

const TERMS: [&str; 15] = [
    "final",
    "at",
    "peak",
    "peak_time",
    "trough",
    "integral",
    "mean",
    "first_time",
    "series",
    "equilibrium",
    "critical",
    "hopf",
    "hopf_frequency",
    "elasticity",
    "growth_rate",
];

/// An output as nodes.
#[derive(Clone)]
pub struct Lowered {
    /// One for a scalar, and one per time for a series.
    pub values: Vec<Id>,
    /// Statuses that may explain a missing value, besides those of searches and of the integration.
    pub causes: Vec<Id>,
}

pub struct Terms<'a> {
    study: &'a Study,
    pub dynamics: Dynamics<'a>,
    pub system: Option<System>,
    /// Each Hopf search, as the user wrote it.
    pub hopf: Vec<(String, Hopf)>,
    /// The terms whose operands do not show in their nodes.
    pub opaque: Vec<(Id, Opaque)>,
    /// The node for each parameter: its leaf, or its baseline if nothing needs it to change.
    parameters: Vec<Id>,
    symbols: Symbols,
    /// Searches by name and arguments, so that outputs share them.
    searched: FxHashMap<(&'static str, Vec<Id>), Id>,
    causes: Vec<Id>,
    /// Whether states may be named here.
    inside_term: bool,
    /// The outputs being lowered, the innermost last.
    open: Vec<&'a str>,
    known: FxHashMap<&'a str, Lowered>,
}

impl<'a> Terms<'a> {
    /// Parameters for which `free` is false are fixed at their baselines, and folded into constants.
    pub fn new(study: &'a Study, free: impl Fn(usize) -> bool) -> Self {
        let mut dynamics = Dynamics::new(&study.model);
        let node = |(index, parameter): (usize, &crate::model::Parameter)| {
            if free(index) { parameter.id } else { dynamics.graph.constant(parameter.value) }
        };
        Self {
            study,
            parameters: study.model.parameters.iter().enumerate().map(node).collect(),
            dynamics,
            system: None,
            hopf: Vec::new(),
            opaque: Vec::new(),
            symbols: study.model.symbols.clone(),
            searched: FxHashMap::default(),
            causes: Vec::new(),
            inside_term: false,
            open: Vec::new(),
            known: FxHashMap::default(),
        }
    }

    pub fn lower(&mut self, output: &'a Output) -> Checked<Lowered> {
        let (name, whole) = (output.name.text.as_str(), output.formula.whole());
        if let Some(known) = self.known.get(name) {
            return Ok(known.clone());
        }
        let outer =
            (std::mem::take(&mut self.causes), std::mem::replace(&mut self.inside_term, false));
        self.open.push(name);
        let values = if output.is_series() {
            self.series(whole)
        } else {
            whole.lower(self).map(|value| vec![value])
        };
        self.open.pop();
        let lowered =
            Lowered { causes: std::mem::replace(&mut self.causes, outer.0), values: values? };
        self.inside_term = outer.1;
        let graph = &self.dynamics.graph;
        self.symbols.check_lags(|lag| self.study.model.at_baseline(graph, &[lag])[0])?;
        if graph.is_full() {
            return Err(whole
                .error("the outputs are too large to compile")
                .help("use fewer outputs, or fewer `points` in [time]"));
        }
        self.known.insert(name, lowered.clone());
        Ok(lowered)
    }

    /// The derivatives of `values` along a direction.
    pub fn derive(&mut self, values: &[Id], direction: usize) -> Vec<Id> {
        let Dynamics { graph, searches, .. } = &mut self.dynamics;
        let mut rates = IdMap::default();
        for (id, leaf) in graph.leaves(values) {
            rates.insert(
                id,
                match (leaf, &mut self.system) {
                    (Leaf::Captured(index), Some(system)) => {
                        system.captured_rate(graph, searches, direction, index)
                    }
                    _ => searches.rate(graph, direction, id),
                },
            );
        }
        graph.derive(values, &rates)
    }

    /// Explains a missing value by `status` in the samples where `holds` is 0.
    fn unless(&mut self, holds: Id, status: Status) {
        let status = self.graph().constant(status.number());
        let cause = self.graph().select(holds, Id::ZERO, status);
        self.causes.push(cause);
    }

    fn time(&self, piece: Piece<'_>) -> Checked<Time> {
        self.study.time.ok_or_else(|| {
            piece
                .error("this reads a trajectory, so the study needs a time span")
                .help("add [time], with `end = 365` for example")
        })
    }

    fn trajectory(&mut self, piece: Piece<'_>) -> Checked<(&mut System, &mut Graph)> {
        let (time, graph) = (self.time(piece)?, &mut self.dynamics.graph);
        Ok((
            self.system.get_or_insert_with(|| {
                System::new(graph, &self.study.model, &self.parameters, time.start, time.end)
            }),
            graph,
        ))
    }

    /// Lowers an argument, in which states may be named if `inside`. It may not read a trajectory itself.
    fn argument(
        &mut self,
        piece: Piece<'_>,
        inside: bool,
        lower: fn(Piece<'_>, &mut dyn Scope) -> Checked<Id>,
    ) -> Checked<Id> {
        let outer = std::mem::replace(&mut self.inside_term, inside);
        let value = lower(piece, self);
        self.inside_term = outer;
        match value? {
            value if self.dynamics.graph.uses(value, Uses::CAPTURED) => Err(piece
                .error("this is known only after the run, so it cannot be used during it")
                .help("combine the terms outside, as in `peak(I)/final(N)`; `at(x, peak_time(y))` and `at(x, first_time(c))` are allowed")),
            value => Ok(value),
        }
    }

    fn quantity(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, true, |piece, scope| piece.lower(scope))
    }

    fn number(&mut self, piece: Piece<'_>) -> Checked<Id> {
        self.argument(piece, false, |piece, scope| piece.lower(scope))
    }

    fn read(&mut self, piece: Piece<'_>, moment: Moment, value: Id) -> Checked<Id> {
        let (system, graph) = self.trajectory(piece)?;
        let number = system.moment(graph, moment);
        let found = system.read(graph, number, value);
        match moment {
            Moment::First(_) => {
                let time = system.read(graph, number, Id::TIME);
                let happened = graph.unary(Unary::Finite, time);
                self.unless(happened, Status::Absent);
            }
            Moment::Extreme { watched, .. } if watched == value => {
                self.opaque.push((found, Opaque::Extreme { moment: number, watched }));
            }
            Moment::Extreme { .. } | Moment::At(_) => {}
        }
        Ok(found)
    }

    /// The moment that a time stands for.
    fn moment(&mut self, piece: Piece<'_>) -> Checked<Moment> {
        match piece.as_call().map(|(name, _)| name) {
            Some("peak_time") => Ok(Moment::Extreme {
                watched: self.quantity(piece.arguments::<1>("peak_time(x)")?[0])?,
                highest: true,
            }),
            Some("first_time") => {
                let [condition] = piece.arguments("first_time(condition)")?;
                self.argument(condition, true, |piece, scope| piece.lower_watched(scope))
                    .map(Moment::First)
            }
            _ => {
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
        }
    }

    fn series(&mut self, piece: Piece<'_>) -> Checked<Vec<Id>> {
        let value = self.quantity(piece.arguments::<1>("series(x)")?[0])?;
        let times = self.time(piece)?.grid();
        let read = |time: f64| {
            let moment = Moment::At(self.graph().constant(time));
            self.read(piece, moment, value)
        };
        times.into_iter().map(read).collect()
    }

    fn parameter(&self, piece: Piece<'_>) -> Checked<usize> {
        let name = piece.as_name().ok_or_else(|| {
            piece.error("the name of a parameter belongs here").help("name one from [parameters]")
        })?;
        self.study.model.find_parameter(name).map_err(|error| piece.locate(error))
    }

    /// The parameter of a search, and then the ends of its range if they are given.
    fn search_arguments(&mut self, name: &str, piece: Piece<'_>) -> Checked<(usize, Vec<Id>)> {
        if let Ok([parameter]) = piece.arguments("") {
            return Ok((self.parameter(parameter)?, Vec::new()));
        }
        let [parameter, low, high] =
            piece.arguments(&format!("{name}(p)` or `{name}(p, low, high)"))?;
        let range = vec![self.number(low)?, self.number(high)?];
        if self.graph().less(range[0], range[1]) == Id::ZERO {
            return Err(low
                .error("this range is reversed or empty")
                .help("put the smaller end first"));
        }
        Ok((self.parameter(parameter)?, range))
    }

    fn threshold(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        let (parameter, range) = self.search_arguments(name, piece)?;
        let key = |name| (name, [&[self.parameters[parameter]], &range[..]].concat());
        let [critical, hopf, frequency] = ["critical", "hopf", "hopf_frequency"].map(key);
        let wanted = [&critical, &hopf, &frequency]
            .into_iter()
            .find(|key| key.0 == name)
            .unwrap_or(&critical)
            .clone();
        if !self.searched.contains_key(&wanted) {
            if wanted == critical {
                self.searched
                    .insert(critical, self.dynamics.critical(&self.parameters, parameter, &range)?);
            } else {
                let found = self.dynamics.hopf(&self.parameters, parameter, &range)?;
                self.searched.extend([(hopf, found.value), (frequency, found.frequency)]);
                self.hopf.push((piece.to_string().replacen("hopf_frequency", "hopf", 1), found));
            }
        }
        Ok(self.searched[&wanted])
    }

    fn elasticity(&mut self, piece: Piece<'_>) -> Checked<Id> {
        let [value, parameter] = piece.arguments("elasticity(y, p)")?;
        let outer = std::mem::replace(&mut self.inside_term, false);
        let (value, parameter) = (value.lower(self)?, self.parameters[self.parameter(parameter)?]);
        self.inside_term = outer;
        // Moving p at the rate p gives sensitivities the units of their states, as `atol` assumes.
        let direction =
            self.dynamics.searches.direction(IdMap::from_iter([(parameter, parameter)]));
        let change = self.derive(&[value], direction)[0];
        let graph = self.graph();
        let (index, vanishes) = (graph.div(change, value), graph.is_zero(value));
        let (index, vanishes) =
            (graph.select(vanishes, Id::NAN, index), graph.finite_or(vanishes, Id::ZERO));
        let exists = graph.not(vanishes);
        self.unless(exists, Status::Absent);
        self.opaque.push((index, Opaque::Elasticity));
        Ok(index)
    }

    fn term(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        let mut only = || self.quantity(piece.arguments::<1>(&format!("{name}(x)"))?[0]);
        match name {
            "final" => {
                let (value, end) = (only()?, self.time(piece)?.end);
                let moment = Moment::At(self.graph().constant(end));
                self.read(piece, moment, value)
            }
            "peak" | "trough" => only().and_then(|watched| {
                self.read(piece, Moment::Extreme { watched, highest: name == "peak" }, watched)
            }),
            "integral" | "mean" => {
                let (integrand, Time { start, end, .. }) = (only()?, self.time(piece)?);
                let (system, graph) = self.trajectory(piece)?;
                let (integral, length) =
                    (system.integral(graph, integrand), graph.constant(end - start));
                let value = if name == "mean" { graph.div(integral, length) } else { integral };
                self.opaque.push((integral, Opaque::Integral { integrand, start, end }));
                Ok(value)
            }
            "equilibrium" => {
                only().and_then(|value| self.dynamics.at_equilibrium(&self.parameters, value))
            }
            "peak_time" | "first_time" => {
                self.moment(piece).and_then(|moment| self.read(piece, moment, Id::TIME))
            }
            "at" => {
                let [value, time] = piece.arguments("at(x, time)")?;
                let (value, moment) = (self.quantity(value)?, self.moment(time)?);
                self.read(piece, moment, value)
            }
            "elasticity" => self.elasticity(piece),
            "growth_rate" => Err(piece
                .error("`growth_rate` takes no arguments")
                .help("write it without brackets")),
            "series" => Err(piece
                .error("a series is a whole output by itself")
                .help("move the arithmetic inside, as in `series(I/N)`")),
            _ => self.threshold(name, piece),
        }
    }

    /// A name of the model, with the parameters as they stand here.
    fn own_name(&mut self, name: &str, id: Id, piece: Piece<'_>) -> Checked<Id> {
        if !self.inside_term && self.dynamics.graph.uses(id, Uses::MOVING) {
            return Err(piece
                .error(format!("`{name}` changes over time, and an output is one number"))
                .help(format!("say which value: `final({name})`, `at({name}, 10)`, `peak({name})`, `series({name})` or `equilibrium({name})`")));
        }
        Ok(self.dynamics.graph.with_parameters(&[id], &self.parameters)[0])
    }

    fn other_output(&mut self, output: &'a Output, piece: Piece<'_>) -> Checked<Id> {
        let name = &output.name.text;
        if output.is_series() || self.open.contains(&name.as_str()) || self.open.len() > 8 {
            let why = if output.is_series() {
                "is a series"
            } else {
                "is defined through itself, or through too many other outputs"
            };
            return Err(piece
                .error(format!("the output `{name}` {why}, so it cannot be used here"))
                .help("write out the term that you mean"));
        }
        let lowered = self.lower(output)?;
        self.causes.extend(lowered.causes);
        Ok(lowered.values[0])
    }

    fn warn_of_initial_r0(&mut self, id: Id) {
        let model = &self.study.model;
        let reads = |roots: &[Id]| model.graph.leaves(roots).iter().any(|&(leaf, _)| leaf == id);
        if reads(&model.initial_state()) && !reads(&model.slopes()) {
            self.dynamics.warn("`R0` here is the parameter that sets an initial value, not the reproduction number; for that, rename it and add [r0]".to_owned());
        }
    }
}

impl Scope for Terms<'_> {
    fn graph(&mut self) -> &mut Graph {
        &mut self.dynamics.graph
    }

    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        let outputs = &self.study.outputs;
        let found = match (
            name,
            self.symbols.get(name),
            outputs.iter().find(|output| output.name.text == name),
        ) {
            ("t", ..) => self.own_name(name, Id::TIME, piece),
            (_, Some((role, id)), _) => {
                if name == "R0" && matches!(role, Role::Parameter(_)) {
                    self.warn_of_initial_r0(id);
                }
                self.own_name(name, id, piece)
            }
            ("R0", ..) => self.dynamics.r0(&self.parameters).map(|(value, status)| {
                self.causes.push(status);
                value
            }),
            ("growth_rate", ..) => match self.searched.get(&("growth_rate", Vec::new())) {
                Some(&known) => Ok(known),
                None => self
                    .dynamics
                    .growth_rate(&self.parameters)
                    .map(|rate| *self.searched.entry(("growth_rate", Vec::new())).or_insert(rate)),
            },
            (_, _, Some(output)) => self.other_output(output, piece),
            _ if TERMS.contains(&name) => {
                Err(Diagnostic::new(format!("`{name}` needs an argument"))
                    .help(format!("write `{name}(…)`")))
            }
            _ => {
                let more: Vec<&str> = outputs
                    .iter()
                    .map(|output| output.name.text.as_str())
                    .filter(|name| !self.open.contains(name))
                    .chain(["R0", "growth_rate"])
                    .collect();
                self.symbols.resolve(name, piece, &more)
            }
        };
        found.map_err(|error| piece.locate(error))
    }

    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        if TERMS.contains(&name) {
            return self.term(name, piece).map_err(|error| piece.locate(error));
        }
        let (id, time) = self.symbols.delayed_call(name, piece, &TERMS)?;
        let (value, time) = (self.own_name(name, id, piece)?, time.lower(self)?);
        self.symbols.in_the_past(&mut self.dynamics.graph, value, time, piece)
    }
}
