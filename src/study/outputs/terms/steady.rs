//! The terms that need no trajectory: R0, equilibria, their stability, and where those change.

use super::{Call, Form, Lowering, Term, Unit};
use crate::expr::{Id, Piece, Scope};
use crate::input::Checked;
use crate::model::Role;
use crate::study::Study;
use crate::study::outputs::roots::Unknown;

pub(super) const R0: Term = Term {
    if_in_model: Some(warn_of_initial_r0),
    method: r0_method,
    is_steady: true,
    ..Term::new("R0", &["R0", "R0(E1, I1)"], Form::NameOrNumber(r0, partial_r0))
};

pub(super) const EQUILIBRIUM: Term = Term {
    method: |_, _| {
        Some(
            "Equilibria were found by Newton's method, and their stability from the roots of the characteristic equation.",
        )
    },
    is_steady: true,
    ..Term::new("equilibrium", &["equilibrium(x)"], Form::Number(equilibrium))
};

pub(super) const GROWTH_RATE: Term = Term {
    method: EQUILIBRIUM.method,
    is_steady: true,
    ..Term::new("growth_rate", &["growth_rate"], Form::Name(growth_rate))
};

pub(super) const CRITICAL: Term = Term {
    moves_parameter: true,
    is_steady: true,
    unit: Unit::OfParameter,
    meaning: Some(|arguments| match arguments {
        [parameter, _, _, condition] => {
            format!("the least {parameter} at which {condition} changes")
        }
        _ => format!("the value of {} at which R0 = 1", arguments[0]),
    }),
    method: |study, call| match call.arguments::<4>("") {
        Ok(_) => Some(
            "The value at which a condition changes was bracketed on a grid over its range, and then located by secants and bisection.",
        ),
        Err(_) => r0_method(study, call),
    },
    ..Term::new(
        "critical",
        &["critical(p)", "critical(p, low, high)", "critical(p, low, high, condition)"],
        Form::Number(critical),
    )
};

pub(super) const HOPF: Term = Term {
    moves_parameter: true,
    is_steady: true,
    unit: Unit::OfParameter,
    meaning: Some(|arguments| format!("the Hopf point in {}", arguments[0])),
    method: |_, _| {
        Some(
            "Hopf points were located as the smallest parameter value at which a pair of characteristic roots crosses the imaginary axis.",
        )
    },
    ..Term::new("hopf", &["hopf(p)", "hopf(p, low, high)"], Form::Number(hopf))
};

pub(super) const HOPF_FREQUENCY: Term = Term {
    moves_parameter: true,
    is_steady: true,
    method: HOPF.method,
    ..Term::new(
        "hopf_frequency",
        &["hopf_frequency(p)", "hopf_frequency(p, low, high)"],
        Form::Number(hopf),
    )
};

fn r0(lowering: &mut Lowering<'_>) -> Checked<Id> {
    let (value, status) = lowering.dynamics.basic_number(&lowering.parameters)?;
    lowering.causes.push(status);
    Ok(value)
}

/// The states in a call such as `R0(E1, I1)`.
pub(super) fn chosen_states(lowering: &Lowering<'_>, call: Call<'_>) -> Checked<Vec<usize>> {
    let (model, arguments) = (&lowering.study.model, call.piece.as_call().unwrap_or_default().1);
    let name = call.term.name;
    if model.infection.is_none() || arguments.is_empty() {
        return Err((call.piece)
            .error(format!("`{name}(…)` takes some of the states that `infected` in [r0] lists"))
            .help(format!("write `{name}(E1, I1)` for one strain, or `{name}` without brackets")));
    }
    let state = |piece: &Piece<'_>| match piece.as_name().and_then(|name| model.symbols.get(name)) {
        Some((Role::State(state), _)) => Ok(state),
        Some((Role::Parameter(_) | Role::Definition, _)) | None => Err(piece
            .error("the name of an infected state belongs here")
            .help(format!("write `{name}(E1, I1)`, with states from `infected` in [r0]"))),
    };
    arguments.iter().map(state).collect()
}

fn partial_r0(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let states = chosen_states(lowering, call)?;
    let (value, status) = lowering.dynamics.partial_r0(&lowering.parameters, &states)?;
    lowering.causes.push(status);
    Ok(value)
}

/// A model without [r0] gives a formula of its own.
fn r0_method(study: &Study, _: Piece<'_>) -> Option<&'static str> {
    Some(match study.model.infection.as_ref()?.period {
        None => {
            "The basic reproduction number was computed as the spectral radius of the next-generation matrix at the infection-free state."
        }
        Some(_) => {
            "The basic reproduction number over a period was computed as the number by which new infections must be divided for the largest Floquet multiplier at the infection-free cycle to be 1 (Wang and Zhao 2008)."
        }
    })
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
    let Lowering { study, dynamics, parameters, .. } = lowering;
    let value = study.model.with_set_parameters(&mut dynamics.graph, &[value], parameters);
    let value = dynamics.with_time_frozen(&value)[0];
    dynamics.at_equilibrium(parameters, value)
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
pub(super) struct Along {
    pub parameter: usize,
    /// Its two ends, if they are given.
    range: Vec<Id>,
}

impl Along {
    pub fn new(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Self> {
        if let Ok([parameter]) = call.arguments() {
            return Ok(Self { parameter: lowering.parameter(parameter)?, range: Vec::new() });
        }
        Self::within(lowering, call.arguments()?)
    }

    fn within(
        lowering: &mut Lowering<'_>,
        [parameter, low, high]: [Piece<'_>; 3],
    ) -> Checked<Self> {
        let range = vec![lowering.number(low)?, lowering.number(high)?];
        if lowering.graph().less(range[0], range[1]) == Id::ZERO {
            return Err(low
                .error("this range is reversed or empty")
                .help("put the smaller end first"));
        }
        Ok(Self { parameter: lowering.parameter(parameter)?, range })
    }

    /// Where the result of `term` is kept for other outputs.
    pub fn key(&self, lowering: &Lowering<'_>, term: &Term) -> (&'static str, Vec<Id>) {
        (term.name, [&[lowering.parameters[self.parameter]], &self.range[..]].concat())
    }
}

fn critical(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    if let Ok(arguments) = call.arguments() {
        return change_of_truth(lowering, arguments);
    }
    let along = Along::new(lowering, call)?;
    let key = along.key(lowering, call.term);
    if let Some(&known) = lowering.searched.get(&key) {
        return Ok(known);
    }
    let value = lowering.dynamics.critical(&lowering.parameters, along.parameter, &along.range)?;
    lowering.searched.insert(key, value);
    Ok(value)
}

fn change_of_truth(
    lowering: &mut Lowering<'_>,
    [name, low, high, condition]: [Piece<'_>; 4],
) -> Checked<Id> {
    let Along { parameter, range } = Along::within(lowering, [name, low, high])?;
    let if_unread = condition
        .error(format!("this condition does not depend on `{name}`"))
        .help("choose a parameter that its terms depend on");
    lowering.first_change(Unknown { parameter, range: [range[0], range[1]], if_unread }, condition)
}

/// One search gives both the Hopf point and its frequency.
pub(super) fn hopf_search(
    lowering: &mut Lowering<'_>,
    call: Call<'_>,
    along: &Along,
) -> Checked<[Id; 2]> {
    let keys = [&HOPF, &HOPF_FREQUENCY].map(|term| along.key(lowering, term));
    if !lowering.searched.contains_key(&keys[0]) {
        let found = lowering.dynamics.hopf(&lowering.parameters, along.parameter, &along.range)?;
        lowering.searched.extend(keys.clone().into_iter().zip([found.value, found.frequency]));
        lowering.hopf.push((call.piece.to_string().replacen(call.term.name, HOPF.name, 1), found));
    }
    Ok(keys.map(|key| lowering.searched[&key]))
}

fn hopf(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let along = Along::new(lowering, call)?;
    let [point, frequency] = hopf_search(lowering, call, &along)?;
    Ok(if call.term.name == HOPF.name { point } else { frequency })
}
