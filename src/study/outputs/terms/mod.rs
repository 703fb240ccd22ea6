//! The terms of an output: `final`, `peak`, `R0`, `hopf` and the rest.
//!
//! Each is a [`Term`] in the list [`TERMS`]. It says how the term is written, which nodes it becomes,
//! and how the report speaks of it, so that no other code needs to know it by name.

mod effective;
mod elasticity;
mod frozen;
mod lyapunov;
mod misfit;
mod scenario;
mod steady;
mod trajectory;

use super::lowering::Lowering;
use crate::expr::{Id, Piece};
use crate::input::Checked;
use crate::integrate::Moment;
use crate::model::Role;
use crate::study::{Output, Study};

/// The report describes their methods in this order.
const TERMS: &[Term] = &[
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
    effective::RT,
    steady::EQUILIBRIUM,
    steady::CRITICAL,
    steady::HOPF,
    steady::HOPF_FREQUENCY,
    lyapunov::HOPF_LYAPUNOV,
    elasticity::ELASTICITY,
    steady::GROWTH_RATE,
    scenario::UNDER,
];

/// So many outputs may be defined through each other in a row.
pub(super) const MAX_CHAIN: usize = 8;

pub(super) struct Term {
    pub name: &'static str,
    /// The ways to write it, as errors show them.
    pub usage: &'static [&'static str],
    pub form: Form,
    /// Whether it changes a parameter that it names, which then cannot be folded into a constant.
    pub moves_parameter: bool,
    /// Whether it needs no trajectory, so that `at` can take it with time frozen.
    pub is_steady: bool,
    /// For a name that models often use themselves: what to warn of when an output reads theirs.
    pub if_in_model: Option<fn(&mut Lowering<'_>, Role, Id)>,
    pub unit: Unit,
    /// What it is, in a few words, given its arguments. The report's findings start with the
    /// terms that have some.
    pub meaning: Option<fn(&[Piece<'_>]) -> String>,
    /// Its sentence in the report's methods, given a use of it. Terms may share one.
    pub method: fn(&Study, Piece<'_>) -> Option<&'static str>,
}

/// What a term stands for, and the function that lowers it.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// A number, written without brackets.
    Name(Bare),
    NameOrNumber(Bare, fn(&mut Lowering<'_>, Call<'_>) -> Checked<Id>),
    Number(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Id>),
    /// A moment of the run. It gives its time, or tells `at` where to read.
    Moment(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Moment>),
    /// A number for each time of the grid. It must be a whole output.
    Series(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Vec<Id>>),
    /// A series if its last argument is one, and else a number.
    LikeLast(fn(&mut Lowering<'_>, Call<'_>) -> Checked<Vec<Id>>),
}

type Bare = fn(&mut Lowering<'_>) -> Checked<Id>;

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
            is_steady: false,
            if_in_model: None,
            unit: Unit::Unknown,
            meaning: None,
            method: |_, _| None,
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        TERMS.iter().find(|term| term.name == name)
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        TERMS.iter()
    }

    /// How it is lowered without brackets, if it can stand so.
    pub fn bare(&self) -> Option<Bare> {
        match self.form {
            Form::Name(lower) | Form::NameOrNumber(lower, _) => Some(lower),
            Form::Number(_) | Form::Moment(_) | Form::Series(_) | Form::LikeLast(_) => None,
        }
    }

    /// The term of which `piece` is a call.
    pub fn called(piece: Piece<'_>) -> Option<&'static Self> {
        Self::named(piece.as_call().filter(|_| !piece.is_own())?.0)
    }
}

impl Study {
    /// The output that a name in a formula stands for. The model's names and the steady terms come first.
    pub(crate) fn output_named(&self, name: &str) -> Option<&Output> {
        let is_taken = ["t", "pi"].contains(&name)
            || self.model.symbols.get(name).is_some()
            || Term::named(name).is_some_and(|term| term.is_steady && term.bare().is_some());
        self.outputs.iter().find(|output| !is_taken && output.name.text == name)
    }

    /// What a piece comes down to, once other outputs' names and scenarios are looked through, and
    /// the names of those scenarios from the outermost in.
    pub(crate) fn core_of<'s>(&'s self, mut piece: Piece<'s>) -> (Piece<'s>, Vec<&'s str>) {
        let (mut scenarios, mut followed) = (Vec::new(), 0);
        loop {
            let wraps =
                Term::called(piece).is_some_and(|term| matches!(term.form, Form::LikeLast(_)));
            if let Some([scenario, inner]) = piece.arguments("").ok().filter(|_| wraps) {
                scenarios.extend(scenario.as_name());
                piece = inner;
            } else if let Some(output) = piece.as_name().and_then(|name| self.output_named(name))
                && followed <= MAX_CHAIN
            {
                (piece, followed) = (output.formula.whole(), followed + 1);
            } else {
                return (piece, scenarios);
            }
        }
    }

    pub(in crate::study) fn is_series(&self, piece: Piece<'_>) -> bool {
        Term::called(self.core_of(piece).0).is_some_and(|term| matches!(term.form, Form::Series(_)))
    }
}

impl Output {
    /// The term, if the whole output is a call of one.
    fn term(&self) -> Option<&'static Term> {
        Term::called(self.formula.whole())
    }

    pub fn is_series(&self) -> bool {
        self.is_series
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
        Some(self.term()?.meaning?(
            &self.formula.whole().as_call().filter(|call| !call.1.is_empty())?.1,
        ))
    }
}

/// How the terms in a study's outputs are computed, with each sentence once.
pub fn methods<'a>(study: &'a Study) -> Vec<&'static str> {
    let pieces = || study.formulas().flat_map(|formula| formula.pieces());
    let name = |piece: Piece<'a>| piece.as_name().or_else(|| Some(piece.as_call()?.0));
    let uses: Vec<_> =
        pieces().filter_map(|piece| Some((Term::named(name(piece)?)?, piece))).collect();
    let mut sentences = Vec::new();
    for term in TERMS {
        let own = uses.iter().filter(|(used, _)| used.name == term.name);
        for sentence in own.filter_map(|&(_, piece)| (term.method)(study, piece)) {
            sentences.extend((!sentences.contains(&sentence)).then_some(sentence));
        }
    }
    let is_frozen =
        |&(term, piece): &(&'static Term, Piece<'_>)| study.freezes(Call { term, piece });
    sentences.extend(uses.iter().any(is_frozen).then_some(frozen::METHOD));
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
