//! The terms that need no trajectory: R0, equilibria, their stability, and where those change.

use super::{Call, Form, Lowering, Term, Unit};
use crate::expr::{Id, Scope};
use crate::input::Checked;
use crate::model::Role;
use crate::study::Study;

pub(super) const R0: Term = Term {
    if_in_model: Some(warn_of_initial_r0),
    method: r0_method,
    ..Term::new("R0", &["R0"], Form::Name(r0))
};

pub(super) const EQUILIBRIUM: Term = Term {
    method: |_| {
        Some(
            "Equilibria were found by Newton's method, and their stability from the roots of the characteristic equation.",
        )
    },
    ..Term::new("equilibrium", &["equilibrium(x)"], Form::Number(equilibrium))
};

pub(super) const GROWTH_RATE: Term = Term {
    method: EQUILIBRIUM.method,
    ..Term::new("growth_rate", &["growth_rate"], Form::Name(growth_rate))
};

pub(super) const CRITICAL: Term = Term {
    moves_parameter: true,
    unit: Unit::OfParameter,
    meaning: Some(|parameter| format!("the value of {parameter} at which R0 = 1")),
    method: r0_method,
    ..Term::new("critical", &["critical(p)", "critical(p, low, high)"], Form::Number(critical))
};

pub(super) const HOPF: Term = Term {
    moves_parameter: true,
    unit: Unit::OfParameter,
    meaning: Some(|parameter| format!("the Hopf point in {parameter}")),
    method: |_| {
        Some(
            "Hopf points were located as the smallest parameter value at which a pair of characteristic roots crosses the imaginary axis.",
        )
    },
    ..Term::new("hopf", &["hopf(p)", "hopf(p, low, high)"], Form::Number(hopf))
};

pub(super) const HOPF_FREQUENCY: Term = Term {
    moves_parameter: true,
    method: HOPF.method,
    ..Term::new(
        "hopf_frequency",
        &["hopf_frequency(p)", "hopf_frequency(p, low, high)"],
        Form::Number(hopf),
    )
};

fn r0(lowering: &mut Lowering<'_>) -> Checked<Id> {
    let (value, status) = lowering.dynamics.r0(&lowering.parameters)?;
    lowering.causes.push(status);
    Ok(value)
}

/// A model without [r0] gives a formula of its own.
fn r0_method(study: &Study) -> Option<&'static str> {
    study.model.infection.is_some().then_some("The basic reproduction number was computed as the spectral radius of the next-generation matrix at the infection-free state.")
}

fn warn_of_initial_r0(lowering: &mut Lowering<'_>, role: Role, id: Id) {
    let model = &lowering.study.model;
    let reads = |roots: &[Id]| model.graph.leaves(roots).iter().any(|&(leaf, _)| leaf == id);
    if matches!(role, Role::Parameter(_))
        && reads(&model.initial_state())
        && !reads(&model.slopes())
    {
        lowering.dynamics.warn("`R0` here is the parameter that sets an initial value, not the reproduction number; for that, rename it and add [r0]".to_owned());
    }
}

fn equilibrium(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let value = call.quantity(lowering)?;
    lowering.dynamics.at_equilibrium(&lowering.parameters, value)
}

fn growth_rate(lowering: &mut Lowering<'_>) -> Checked<Id> {
    let key = (GROWTH_RATE.name, Vec::new());
    if let Some(&known) = lowering.searched.get(&key) {
        return Ok(known);
    }
    let rate = lowering.dynamics.growth_rate(&lowering.parameters)?;
    lowering.searched.insert(key, rate);
    Ok(rate)
}

/// The arguments of a search along one parameter.
struct Along {
    parameter: usize,
    /// Its two ends, if they are given.
    range: Vec<Id>,
}

impl Along {
    fn new(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Self> {
        if let Ok([parameter]) = call.arguments() {
            return Ok(Self { parameter: lowering.parameter(parameter)?, range: Vec::new() });
        }
        let [parameter, low, high] = call.arguments()?;
        let range = vec![lowering.number(low)?, lowering.number(high)?];
        if lowering.graph().less(range[0], range[1]) == Id::ZERO {
            return Err(low
                .error("this range is reversed or empty")
                .help("put the smaller end first"));
        }
        Ok(Self { parameter: lowering.parameter(parameter)?, range })
    }

    /// Where the result of `term` is kept for other outputs.
    fn key(&self, lowering: &Lowering<'_>, term: &Term) -> (&'static str, Vec<Id>) {
        (term.name, [&[lowering.parameters[self.parameter]], &self.range[..]].concat())
    }
}

fn critical(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let along = Along::new(lowering, call)?;
    let key = along.key(lowering, call.term);
    if let Some(&known) = lowering.searched.get(&key) {
        return Ok(known);
    }
    let value = lowering.dynamics.critical(&lowering.parameters, along.parameter, &along.range)?;
    lowering.searched.insert(key, value);
    Ok(value)
}

/// One search gives both the Hopf point and its frequency.
fn hopf(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let along = Along::new(lowering, call)?;
    let [wanted, point, frequency] =
        [call.term, &HOPF, &HOPF_FREQUENCY].map(|term| along.key(lowering, term));
    if !lowering.searched.contains_key(&wanted) {
        let found = lowering.dynamics.hopf(&lowering.parameters, along.parameter, &along.range)?;
        lowering.searched.extend([(point, found.value), (frequency, found.frequency)]);
        lowering.hopf.push((call.piece.to_string().replacen(call.term.name, HOPF.name, 1), found));
    }
    Ok(lowering.searched[&wanted])
}
