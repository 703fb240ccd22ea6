//! An expression on its way from SBML to a model's text.
//!
//! The constructors tidy what tools write, such as `a + -1*b`, without changing any value by more than
//! rounding. An expression displays in the language of models, with only the brackets that it needs.

use std::fmt;

use super::operators::Helper;
use crate::expr::{Function, key_of, number_text};

#[derive(Clone, Debug, PartialEq)]
pub enum Math {
    Number(f64),
    Pi,
    Time,
    Name(String),
    /// An argument of the function whose body this is.
    Argument(String),
    Apply(Operation, Vec<Math>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    Or,
    And,
    Not,
    /// A chain, as in `a < b < c`.
    Compare(&'static str),
    Sum,
    Negate,
    Product,
    Divide,
    Power,
    /// Values, each followed by its condition, and last the value if none holds.
    Choice,
    BuiltIn(&'static str),
    /// A function that models lack, and that is defined where it is needed.
    Helper(&'static Helper),
    /// One of the model's functions.
    Call(String),
    /// SBML's `rateOf`, of a name. Models lack it, so it is replaced before it is written.
    RateOf,
    /// A value and a lag. By the time it is written, the value is a name.
    Delay,
}

impl Math {
    pub const ZERO: Self = Self::Number(0.0);
    pub const ONE: Self = Self::Number(1.0);

    pub fn name(name: &str) -> Self {
        Self::Name(name.to_owned())
    }

    pub fn built_in(name: &'static str, argument: Self) -> Self {
        Self::Apply(Operation::BuiltIn(name), vec![argument])
    }

    /// Whether it is written with a minus in front, and what follows that.
    fn unsigned(self) -> (bool, Self) {
        match self {
            Self::Number(x) if x < 0.0 => (true, Self::Number(-x)),
            Self::Apply(Operation::Negate, mut inner) => (true, inner.remove(0)),
            other => (false, other),
        }
    }

    fn negated_if(self, negative: bool) -> Self {
        if negative { self.negated() } else { self }
    }

    pub fn negated(self) -> Self {
        match self.unsigned() {
            (true, positive) => positive,
            (false, Self::Number(x)) => Self::Number(0.0 - x),
            (false, positive) => Self::Apply(Operation::Negate, vec![positive]),
        }
    }

    /// `operands` joined by an operation, which gives `empty` of none.
    pub fn joined(operation: Operation, mut operands: Vec<Self>, empty: Self) -> Self {
        match operands.len() {
            0 => empty,
            1 => operands.remove(0),
            _ => Self::Apply(operation, operands),
        }
    }

    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for term in terms {
            match term {
                Self::Apply(Operation::Sum, inner) if flat.is_empty() => flat = inner,
                // A difference keeps its brackets: they may be there to let it cancel exactly.
                Self::Apply(Operation::Sum, inner) if !inner.iter().any(Self::is_negative) => {
                    flat.extend(inner);
                }
                Self::Number(0.0) => {}
                term => flat.push(term),
            }
        }
        Self::joined(Operation::Sum, flat, Self::ZERO)
    }

    pub fn product(factors: impl IntoIterator<Item = Self>) -> Self {
        let (mut flat, mut negative) = (Vec::new(), false);
        for (minus, factor) in factors.into_iter().map(Self::unsigned) {
            negative ^= minus;
            match factor {
                Self::Apply(Operation::Product, inner) if flat.is_empty() => flat = inner,
                Self::Apply(Operation::Product, inner) => flat.extend(inner),
                Self::Number(1.0) => {}
                factor => flat.push(factor),
            }
        }
        Self::joined(Operation::Product, flat, Self::ONE).negated_if(negative)
    }

    pub fn minus(self, other: Self) -> Self {
        Self::sum([self, other.negated()])
    }

    pub fn times(self, other: Self) -> Self {
        Self::product([self, other])
    }

    pub fn over(self, divisor: Self) -> Self {
        if divisor == Self::ONE {
            return self;
        }
        let (negative, top) = self.unsigned();
        Self::Apply(Operation::Divide, vec![top, divisor]).negated_if(negative)
    }

    pub fn power(self, exponent: Self) -> Self {
        match self {
            Self::Apply(Operation::BuiltIn("exp"), one) if one == [Self::ONE] => {
                Self::built_in("exp", exponent)
            }
            base => Self::Apply(Operation::Power, vec![base, exponent]),
        }
    }

    pub fn is_negative(&self) -> bool {
        matches!(self, Self::Apply(Operation::Negate, _))
            || matches!(self, Self::Number(x) if *x < 0.0)
    }

    pub fn operands(&self) -> &[Self] {
        let Self::Apply(_, operands) = self else { return &[] };
        operands
    }

    /// This expression and all its parts.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let part = pending.pop()?;
            pending.extend(part.operands().iter().rev());
            Some(part)
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parts()
            .filter_map(|part| if let Self::Name(name) = part { Some(&**name) } else { None })
    }

    pub fn reads_time(&self) -> bool {
        self.parts().any(|part| *part == Self::Time)
    }

    pub fn applies(&self, wanted: &Operation) -> bool {
        self.parts().any(|part| matches!(part, Self::Apply(operation, _) if operation == wanted))
    }

    pub fn depth(&self) -> usize {
        1 + self.operands().iter().map(Self::depth).max().unwrap_or(0)
    }

    /// Rebuilds it from the leaves up: `rule` is given each part, with its operands rebuilt.
    pub fn rewrite<E>(self, rule: &mut impl FnMut(Self) -> Result<Self, E>) -> Result<Self, E> {
        let Self::Apply(operation, operands) = self else { return rule(self) };
        let mut rebuilt = Vec::with_capacity(operands.len());
        for operand in operands {
            rebuilt.push(operand.rewrite(rule)?);
        }
        rule(Self::Apply(operation, rebuilt))
    }
}

/// How tightly an expression holds together, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Or,
    And,
    Not,
    Compare,
    Sum,
    Signed,
    Product,
    Power,
    Atom,
}

/// An expression that gets brackets if it binds more loosely than this.
struct Within<'a>(&'a Math, Binding);

impl fmt::Display for Within<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.binding() < self.1 { write!(f, "({})", self.0) } else { self.0.fmt(f) }
    }
}

fn chain(f: &mut fmt::Formatter<'_>, parts: &[Math], between: &str, least: Binding) -> fmt::Result {
    parts.iter().enumerate().try_for_each(|(index, part)| {
        write!(f, "{}{}", if index == 0 { "" } else { between }, Within(part, least))
    })
}

fn call(f: &mut fmt::Formatter<'_>, name: &str, arguments: &[Math]) -> fmt::Result {
    write!(f, "{name}(")?;
    chain(f, arguments, ", ", Binding::Or)?;
    f.write_str(")")
}

fn sum(f: &mut fmt::Formatter<'_>, terms: &[Math]) -> fmt::Result {
    write!(f, "{}", Within(&terms[0], Binding::Sum))?;
    terms[1..].iter().try_for_each(|term| match term {
        Math::Apply(Operation::Negate, inner) => {
            write!(f, " - {}", Within(&inner[0], Binding::Product))
        }
        Math::Number(x) if *x < 0.0 => write!(f, " - {}", Math::Number(-x)),
        _ => write!(f, " + {}", Within(term, Binding::Product)),
    })
}

fn choice(f: &mut fmt::Formatter<'_>, operands: &[Math]) -> fmt::Result {
    let pieces = operands.chunks_exact(2);
    pieces.clone().try_for_each(|piece| write!(f, "if({}, {}, ", piece[1], piece[0]))?;
    write!(f, "{}{}", pieces.remainder()[0], ")".repeat(pieces.len()))
}

fn past(f: &mut fmt::Formatter<'_>, value: &Math, lag: &Math) -> fmt::Result {
    let name = value.to_string();
    let name = if Function::named(&name).is_some() { format!("`{name}`") } else { name };
    write!(f, "{name}(t - {})", Within(lag, Binding::Product))
}

impl Math {
    fn binding(&self) -> Binding {
        match self {
            Self::Number(x) if *x < 0.0 => Binding::Signed,
            Self::Number(x) if !x.is_finite() => Binding::Signed,
            Self::Number(_) | Self::Pi | Self::Time | Self::Name(_) | Self::Argument(_) => {
                Binding::Atom
            }
            Self::Apply(operation, _) => match operation {
                Operation::Or => Binding::Or,
                Operation::And => Binding::And,
                Operation::Not => Binding::Not,
                Operation::Compare(_) => Binding::Compare,
                Operation::Sum => Binding::Sum,
                Operation::Negate => Binding::Signed,
                Operation::Product | Operation::Divide => Binding::Product,
                Operation::Power => Binding::Power,
                Operation::Choice
                | Operation::BuiltIn(_)
                | Operation::Helper(_)
                | Operation::Call(_)
                | Operation::RateOf
                | Operation::Delay => Binding::Atom,
            },
        }
    }
}

impl fmt::Display for Math {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (operation, operands) = match self {
            Self::Number(x) if x.is_nan() => return f.write_str("0/0"),
            Self::Number(x) if x.is_infinite() => return write!(f, "{}/0", x.signum()),
            Self::Number(x) => return f.write_str(&number_text(x + 0.0)),
            Self::Pi => return f.write_str("pi"),
            Self::Time => return f.write_str("t"),
            Self::Name(name) | Self::Argument(name) => return f.write_str(&key_of(name)),
            Self::Apply(operation, operands) => (operation, &operands[..]),
        };
        let within = |index: usize, least| Within(&operands[index], least);
        match operation {
            Operation::Or => chain(f, operands, " or ", Binding::Or),
            Operation::And => chain(f, operands, " and ", Binding::And),
            Operation::Not => write!(f, "not {}", within(0, Binding::Sum)),
            Operation::Compare(sign) => chain(f, operands, &format!(" {sign} "), Binding::Sum),
            Operation::Sum => sum(f, operands),
            Operation::Negate => write!(f, "-{}", within(0, Binding::Product)),
            Operation::Product => chain(f, operands, "*", Binding::Product),
            Operation::Divide => {
                write!(f, "{}/{}", within(0, Binding::Product), within(1, Binding::Power))
            }
            Operation::Power => chain(f, operands, "^", Binding::Atom),
            Operation::Choice => choice(f, operands),
            Operation::BuiltIn(name) => call(f, name, operands),
            Operation::Helper(helper) => call(f, helper.name, operands),
            Operation::Call(name) => call(f, name, operands),
            Operation::RateOf => call(f, "rateOf", operands),
            Operation::Delay => past(f, &operands[0], &operands[1]),
        }
    }
}
