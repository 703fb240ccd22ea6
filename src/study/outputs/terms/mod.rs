//! The terms of an output: `final`, `peak`, `R0`, `hopf` and the rest.
//!
//! Each is a [`Term`] in the list [`TERMS`]. It says how the term is written, which nodes it becomes,
//! and how the report speaks of it, so that no other code needs to know it by name.

mod elasticity;
mod misfit;
mod steady;
mod trajectory;

use super::lowering::Lowering;
use crate::expr::{Id, Piece};
use crate::input::Checked;
use crate::integrate::Moment;
use crate::model::Role;
use crate::study::{Output, Study};

/// The report describes their methods in this order.
pub(super) const TERMS: &[Term] = &[
    trajectory::FINAL,
    trajectory::AT,
    trajectory::PEAK,
    trajectory::PEAK_TIME,
    trajectory::TROUGH,
    trajectory::TROUGH_TIME,
    trajectory::INTEGRAL,
    trajectory::MEAN,
    trajectory::FIRST_TIME,
    trajectory::LAST_TIME,
    trajectory::CROSSINGS,
    trajectory::SERIES,
    misfit::MISFIT,
    steady::R0,
    steady::EQUILIBRIUM,
    steady::CRITICAL,
    steady::HOPF,
    steady::HOPF_FREQUENCY,
    elasticity::ELASTICITY,
    steady::GROWTH_RATE,
];

pub(super) struct Term {
    pub name: &'static str,
    /// The ways to write it, as errors show them.
    pub usage: &'static [&'static str],
    pub form: Form,
    /// Whether it changes a parameter that it names, which then cannot be folded into a constant.
    pub moves_parameter: bool,
    /// For a name that models often use themselves: what to warn of when an output reads theirs.
    /// Such a name with brackets is left to the model too, as a delayed value.
    pub if_in_model: Option<fn(&mut Lowering<'_>, Role, Id)>,
    pub unit: Unit,
    /// What it is, in a few words, given its first argument. The report's findings start with the
    /// terms that have some.
    pub meaning: Option<fn(Piece<'_>) -> String>,
    /// Its sentence in the report's methods. Terms may share one.
    pub method: fn(&Study) -> Option<&'static str>,
}

/// What a term stands for, and the function that lowers it.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// A number, written without brackets.
    Name(fn(&mut Lowering<'_>) -> Checked<Id>),
    Number(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Id>),
    /// A moment of the run. It gives its time, or tells `at` where to read.
    Moment(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Moment>),
    /// A number for each time of the grid. It must be a whole output.
    Series(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Vec<Id>>),
}

#[derive(Clone, Copy)]
pub enum Unit {
    Unknown,
    Time,
    /// That of the parameter which is the first argument.
    OfParameter,
}

/// A term where a formula calls it.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub term: &'static Term,
    pub piece: Piece<'a>,
}

impl<'a> Call<'a> {
    fn arguments<const N: usize>(self) -> Checked<[Piece<'a>; N]> {
        self.piece.arguments(&self.term.usage.join("` or `"))
    }

    /// Lowers the only argument, which may change over time.
    fn quantity(self, lowering: &mut Lowering<'_>) -> Checked<Id> {
        lowering.quantity(self.arguments::<1>()?[0])
    }
}

impl Term {
    /// A term that moves no parameter, and of which the report says nothing special.
    const fn new(name: &'static str, usage: &'static [&'static str], form: Form) -> Self {
        Self {
            name,
            usage,
            form,
            moves_parameter: false,
            if_in_model: None,
            unit: Unit::Unknown,
            meaning: None,
            method: |_| None,
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        TERMS.iter().find(|term| term.name == name)
    }

    pub fn callable() -> impl Iterator<Item = &'static Self> {
        TERMS.iter().filter(|term| term.if_in_model.is_none())
    }

    /// The term of which `piece` is a call.
    pub fn called(piece: Piece<'_>) -> Option<&'static Self> {
        let (name, _) = piece.as_call().filter(|_| !piece.is_own())?;
        Self::callable().find(|term| term.name == name)
    }
}

impl Output {
    /// The term, if the whole output is a call of one.
    fn term(&self) -> Option<&'static Term> {
        Term::called(self.formula.whole())
    }

    pub fn is_series(&self) -> bool {
        self.term().is_some_and(|term| matches!(term.form, Form::Series(_)))
    }

    pub(crate) fn is_r0(&self) -> bool {
        self.formula.whole().as_name() == Some(steady::R0.name)
    }

    pub(crate) fn first_argument(&self) -> Option<Piece<'_>> {
        self.formula.whole().as_call()?.1.first().copied()
    }

    pub(crate) fn unit(&self) -> Unit {
        self.term().map_or(Unit::Unknown, |term| term.unit)
    }

    pub(crate) fn meaning(&self) -> Option<String> {
        Some(self.term()?.meaning?(self.first_argument()?))
    }
}

/// How the terms in a study's outputs are computed, with each sentence once.
pub fn methods(study: &Study) -> Vec<&'static str> {
    let names: Vec<&str> = study.outputs.iter().flat_map(|output| output.formula.names()).collect();
    let is_used = |sentence| {
        TERMS
            .iter()
            .any(|term| names.contains(&term.name) && (term.method)(study) == Some(sentence))
    };
    let mut sentences = Vec::new();
    for sentence in TERMS.iter().filter_map(|term| (term.method)(study)) {
        if is_used(sentence) && !sentences.contains(&sentence) {
            sentences.push(sentence);
        }
    }
    sentences
}

#[cfg(test)]
mod tests {
    use super::{TERMS, Term};
    use crate::expr::Function;

    /// A function of the same name, or an earlier term, would hide it without a word.
    #[test]
    fn each_term_has_a_name_of_its_own_and_shows_it_in_its_usage() {
        for term @ Term { name, .. } in TERMS {
            assert_eq!(TERMS.iter().filter(|other| other.name == *name).count(), 1, "{name}");
            assert!(Function::named(name).is_none(), "{name}");
            assert!(!term.usage.is_empty(), "{name}");
            assert!(
                term.usage.iter().all(|usage| usage.split('(').next() == Some(*name)),
                "{name}"
            );
        }
    }
}
