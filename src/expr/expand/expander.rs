//! Expands one formula: gives each name its meaning, and writes sums and products out.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Index, Meaning, Vocabulary};
use crate::expr::operator::{COMPARISON, Operator};
use crate::expr::syntax::{Clause, Shape, Syntax, Word};
use crate::expr::{Formula, Piece};
use crate::input::Checked;
use crate::words::grouped;

/// What expansion may add to the formulas of a study: about 200 MB.
const MAX_TERMS: usize = 2_000_000;
/// A long name counts as another term for every so many bytes.
const TERM_BYTES: usize = 100;

/// A call of one of these has always meant the function or the term, even beside a state of that
/// name. Any other word is the model's own where it has one.
const FIXED_CALLS: &str = "exp log log10 sqrt abs min max pow sin cos tan tanh floor mod if final at peak \
    peak_time trough integral mean first_time series equilibrium critical hopf hopf_frequency elasticity growth_rate";

/// An index variable, and the place from 0 at which it stands.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Arc<str>,
    pub index: Arc<Index>,
    pub place: usize,
}

pub(super) struct Expander<'a> {
    pub vocabulary: &'a Vocabulary,
    pub formula: &'a Formula,
    /// The innermost is last.
    pub variables: Vec<Variable>,
    arguments: &'a [Word],
    /// How often an index has been read, which tells the conditions that are on indices.
    pub index_reads: usize,
    terms: usize,
    /// The terms that do not count, since they were written out by hand.
    allowance: usize,
}

impl<'a> Expander<'a> {
    pub fn new(vocabulary: &'a Vocabulary, formula: &'a Formula) -> Self {
        let is_repeated = formula.is_element() || !vocabulary.bound.is_empty();
        let allowance = if is_repeated { 0 } else { formula.source.text.len() };
        Self {
            vocabulary,
            formula,
            variables: vocabulary.bound.clone(),
            arguments: &[],
            index_reads: 0,
            terms: 0,
            allowance,
        }
    }

    fn expand_whole(&mut self) -> Checked<Formula> {
        let syntax = Arc::new(self.expand(&self.formula.syntax)?);
        Ok(Formula { syntax, ..self.formula.clone() })
    }

    pub fn finish(mut self) -> Checked<Formula> {
        let formula = self.expand_whole()?;
        self.vocabulary
            .spent
            .fetch_add(self.terms.saturating_sub(self.allowance), Ordering::Relaxed);
        Ok(formula)
    }

    /// The body of a function, and the terms that each call of it counts.
    pub fn of_function(mut self, arguments: &'a [Word]) -> Checked<(Formula, usize)> {
        self.arguments = arguments;
        Ok((self.expand_whole()?, self.terms))
    }

    pub fn piece<'s>(&self, syntax: &'s Syntax) -> Piece<'s>
    where
        'a: 's,
    {
        self.formula.whole().part(syntax)
    }

    pub fn count(&mut self, terms: usize) -> Checked<()> {
        self.terms += terms;
        let spent = self.vocabulary.spent.load(Ordering::Relaxed);
        if spent + self.terms <= MAX_TERMS + self.allowance {
            return Ok(());
        }
        let limit = grouped(MAX_TERMS as u64);
        let error = self.formula.whole().error(format!(
            "written out, the sums and functions come to more than the limit of {limit} terms"
        ));
        Err(error
            .help("use shorter indices, or work out what the elements share once, in [define]"))
    }

    pub fn variable(&self, word: &Word) -> Option<&Variable> {
        self.variables.iter().rfind(|variable| !word.quoted && *variable.name == word.text)
    }

    pub fn argument(&self, word: &Word) -> Option<usize> {
        let is_it = |own: &Word| own.text == word.text && (own.quoted || !word.quoted);
        self.arguments.iter().position(is_it)
    }

    pub fn expand(&mut self, syntax: &'a Syntax) -> Checked<Syntax> {
        self.count(1)?;
        let shape = match &syntax.shape {
            Shape::Name(word) => self.name(word, syntax)?,
            Shape::Call(word, arguments) => self.call(word, arguments, syntax)?,
            Shape::Negate(inner) => Shape::Negate(Box::new(self.expand(inner)?)),
            Shape::Not(inner) => Shape::Not(Box::new(self.expand(inner)?)),
            Shape::Chain { level, first, rest } => self.chain(*level, first, rest)?,
            Shape::Element { array, subscripts, time } => {
                self.element(array, subscripts, time.as_deref(), syntax)?
            }
            Shape::Each { .. } => {
                let error = self.piece(syntax).error("`for` cannot be used here");
                return Err(error.help("it goes in `sum(…)`, `prod(…)`, `min(…)` or `max(…)`"));
            }
            done @ (Shape::Number(_)
            | Shape::Argument(..)
            | Shape::Apply(..)
            | Shape::Series(..)) => done.clone(),
        };
        if let Shape::Name(word) | Shape::Call(word, _) | Shape::Argument(_, word) = &shape {
            self.count(word.text.len() / TERM_BYTES)?;
        }
        Ok(Syntax { shape, range: syntax.range.clone() })
    }

    fn expand_all(&mut self, list: &'a [Syntax]) -> Checked<Vec<Syntax>> {
        list.iter().map(|syntax| self.expand(syntax)).collect()
    }

    /// The model's meaning of a word. Without backticks, `t` and `pi` are never its own.
    pub fn meaning(&self, word: &Word) -> Option<&'a Meaning> {
        let reserved = !word.quoted && crate::expr::RESERVED.contains(&word.text.as_str());
        self.vocabulary.meaning(&word.text).filter(|_| !reserved)
    }

    fn name(&mut self, word: &Word, syntax: &Syntax) -> Checked<Shape> {
        if let Some(place) = self.variable(word).map(|variable| variable.place) {
            self.index_reads += 1;
            return Ok(Shape::Number((place + 1) as f64));
        }
        if let Some(place) = self.argument(word) {
            return Ok(Shape::Argument(place, word.clone()));
        }
        let (piece, name) = (self.piece(syntax), &word.text);
        match self.meaning(word) {
            Some(&Meaning::Constant(value)) => Ok(Shape::Number(value)),
            Some(Meaning::Array(array)) => Err(piece
                .error(format!(
                    "`{name}` is an array, `{}`, and needs its subscripts",
                    array.outline()
                ))
                .help(format!(
                    "name an element, as in `{}`, or add them all with `sum({name})`",
                    array.name_of(0)
                ))),
            Some(Meaning::Function(function)) => Err(piece
                .error(format!("`{name}` is a function"))
                .help(format!("write `{}`", function.usage))),
            Some(
                Meaning::Parameter | Meaning::State | Meaning::Definition | Meaning::Series(_),
            )
            | None => Ok(Shape::Name(word.clone())),
        }
    }

    fn call(&mut self, word: &Word, arguments: &'a [Syntax], syntax: &Syntax) -> Checked<Shape> {
        let (piece, name, meaning) = (self.piece(syntax), word.text.as_str(), self.meaning(word));
        if let Some(Meaning::Function(function)) = meaning {
            if arguments.len() != function.arity {
                return Err(piece.miscounted(&function.usage));
            }
            self.count(function.size)?;
            return Ok(Shape::Apply(Arc::clone(function), self.expand_all(arguments)?));
        }
        if let Some(Meaning::Series(series)) = meaning.filter(|_| self.argument(word).is_none()) {
            let [x] = arguments else { return Err(piece.miscounted(&format!("{name}(x)"))) };
            return Ok(Shape::Series(Arc::clone(series), Box::new(self.expand(x)?)));
        }
        if !word.quoted
            && let Some(shape) = self.over_indices(name, arguments, syntax)?
        {
            return Ok(shape);
        }
        let is_fixed = !word.quoted && FIXED_CALLS.split(' ').any(|fixed| fixed == name);
        let refused =
            |what: &str, help: String| Err(piece.error(format!("`{name}` is {what}")).help(help));
        let own = match meaning {
            _ if is_fixed => false,
            _ if self.argument(word).is_some() && piece.built_in().is_none() => {
                return refused(
                    "an argument, which cannot be read in the past",
                    format!("pass the delayed value itself, or write `{name}*(…)` to multiply"),
                );
            }
            Some(Meaning::State | Meaning::Definition) => true,
            _ if piece.built_in().is_some() => false,
            Some(Meaning::Array(array)) => {
                return refused(
                    "an array",
                    format!(
                        "subscripts go in square brackets, as in `{0}`, and `{0}(t - lag)` reads the past",
                        array.name_of(0)
                    ),
                );
            }
            Some(Meaning::Constant(_)) => {
                return refused(
                    "a number, not a function",
                    format!("to multiply, write `{name}*(…)`"),
                );
            }
            Some(Meaning::Parameter | Meaning::Function(_) | Meaning::Series(_)) | None => {
                word.quoted
            }
        };
        let arguments = match (name, arguments) {
            _ if own => self.expand_all(arguments)?,
            // A scenario's name is none of the model's, whatever else is so called.
            ("under", [scenario @ Syntax { shape: Shape::Name(own), .. }, value]) => {
                self.count(own.text.len() / TERM_BYTES)?;
                vec![scenario.clone(), self.expand(value)?]
            }
            ("R0" | "Rt", _) => self.spread(arguments)?,
            _ => self.expand_all(arguments)?,
        };
        Ok(Shape::Call(Word { quoted: own, ..word.clone() }, arguments))
    }

    /// A list in which an array's bare name stands for all its elements.
    fn spread(&mut self, list: &'a [Syntax]) -> Checked<Vec<Syntax>> {
        let mut all = Vec::new();
        for syntax in list {
            match self.terms_of(syntax)? {
                Some(elements) => all.extend(elements),
                None => all.push(self.expand(syntax)?),
            }
        }
        Ok(all)
    }

    /// The calls that indices give a meaning to; `None` for any other.
    fn over_indices(
        &mut self,
        name: &str,
        arguments: &'a [Syntax],
        syntax: &Syntax,
    ) -> Checked<Option<Shape>> {
        let terms = match (name, arguments) {
            ("if", [condition, yes, no]) => return self.choice(condition, [yes, no]).map(Some),
            ("size", [Syntax { shape: Shape::Name(index), .. }])
                if !self.vocabulary.indices.is_empty() =>
            {
                self.index_reads += 1;
                let index = self
                    .vocabulary
                    .index(&index.text)
                    .map_err(|error| self.piece(syntax).locate(error));
                return Ok(Some(Shape::Number(index?.length() as f64)));
            }
            ("sum" | "prod" | "min" | "max", [only]) => self.terms_of(only)?,
            _ => None,
        };
        let Some(mut terms) = terms else {
            if ["sum", "prod"].contains(&name) && self.vocabulary.meaning(name).is_none() {
                let error = self
                    .piece(syntax)
                    .error(format!("`{name}` takes an array, or a term with `for`"));
                return Err(error.help(format!("write `{name}(I)` or `{name}(I[b]/N[b] for b in age)`; over time, use `integral(x)`")));
            }
            return Ok(None);
        };
        let (operator, empty) = match name {
            _ if terms.len() == 1 => return Ok(terms.pop().map(|term| term.shape)),
            "sum" => (Operator::Add, 0.0),
            "prod" => (Operator::Mul, 1.0),
            _ => return Ok(Some(Shape::Call(Word::plain(name), terms))),
        };
        let mut terms = terms.into_iter();
        Ok(Some(terms.next().map_or(Shape::Number(empty), |first| Shape::Chain {
            level: operator.level(),
            first: Box::new(first),
            rest: terms.map(|term| (operator, term)).collect(),
        })))
    }

    /// The elements of an array, or the terms of a `for`.
    fn terms_of(&mut self, syntax: &'a Syntax) -> Checked<Option<Vec<Syntax>>> {
        match &syntax.shape {
            Shape::Each { term, clauses, filter } => {
                let mut terms = Vec::new();
                self.each(term, clauses, filter.as_deref(), &mut terms)?;
                Ok(Some(terms))
            }
            Shape::Name(word) if self.argument(word).is_none() && self.variable(word).is_none() => {
                let Some(Meaning::Array(array)) = self.meaning(word) else { return Ok(None) };
                self.count(array.size() * (1 + array.widest() / TERM_BYTES))?;
                let term =
                    |element| Syntax { shape: array.term(element), range: syntax.range.clone() };
                Ok(Some((0..array.size()).map(term).collect()))
            }
            _ => Ok(None),
        }
    }

    fn each(
        &mut self,
        term: &'a Syntax,
        clauses: &[Clause],
        filter: Option<&'a Syntax>,
        terms: &mut Vec<Syntax>,
    ) -> Checked<()> {
        let Some((Clause { variable, index, range }, inner)) = clauses.split_first() else {
            if filter.map_or(Ok(true), |filter| self.passes(filter))? {
                terms.push(self.expand(term)?);
            }
            return Ok(());
        };
        let index = self
            .vocabulary
            .index(index)
            .map_err(|error| error.at(&self.formula.source.locate(range.clone())))?;
        self.variables.push(Variable {
            name: variable.as_str().into(),
            index: Arc::clone(&index),
            place: 0,
        });
        let depth = self.variables.len() - 1;
        for place in 0..index.length() {
            self.variables[depth].place = place;
            self.each(term, inner, filter, terms)?;
        }
        self.variables.pop();
        Ok(())
    }

    fn passes(&mut self, filter: &'a Syntax) -> Checked<bool> {
        let expanded = self.expand(filter)?;
        self.piece(&expanded).constant_value().map(|value| value != 0.0).ok_or_else(|| {
            let error = self.piece(filter).error("this condition is not on indices and data alone");
            error.help("move it into the term, as in `sum(if(condition, x, 0) for …)`")
        })
    }

    /// A condition, with its truth if the indices decide it.
    fn condition(&mut self, condition: &'a Syntax) -> Checked<(Syntax, Option<bool>)> {
        let before = self.index_reads;
        let expanded = self.expand(condition)?;
        let value = (self.index_reads > before).then(|| self.piece(&expanded).constant_value());
        Ok((expanded, value.flatten().map(|value| value != 0.0)))
    }

    /// A branch that the indices rule out is dropped, and may have subscripts out of range.
    fn choice(&mut self, condition: &'a Syntax, [yes, no]: [&'a Syntax; 2]) -> Checked<Shape> {
        Ok(match self.condition(condition)? {
            (_, Some(holds)) => self.expand(if holds { yes } else { no })?.shape,
            (condition, None) => {
                Shape::Call(Word::plain("if"), vec![condition, self.expand(yes)?, self.expand(no)?])
            }
        })
    }

    fn chain(
        &mut self,
        level: usize,
        first: &'a Syntax,
        rest: &'a [(Operator, Syntax)],
    ) -> Checked<Shape> {
        let written: Vec<&Syntax> =
            [first].into_iter().chain(rest.iter().map(|(_, operand)| operand)).collect();
        let mut operands = Vec::with_capacity(written.len());
        for &operand in &written {
            operands.push(match level {
                COMPARISON => self.compared(operand, &written)?,
                ..COMPARISON => match self.condition(operand)? {
                    (_, Some(holds)) if holds == (rest[0].0 == Operator::Or) => {
                        return Ok(Shape::Number(f64::from(holds)));
                    }
                    (operand, _) => operand,
                },
                _ => self.expand(operand)?,
            });
        }
        let first = Box::new(operands.remove(0));
        Ok(Shape::Chain {
            level,
            first,
            rest: rest.iter().map(|(operator, _)| *operator).zip(operands).collect(),
        })
    }
}
