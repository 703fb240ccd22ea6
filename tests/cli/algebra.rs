//! Expressions for generated models: they can be spelled in many ways, and evaluated with a derivative.

use std::collections::BTreeMap;
use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::support::draws;

pub struct Dice(Box<dyn Iterator<Item = f64>>);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(Box::new(draws(seed)))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.next().unwrap()
    }

    /// A power of ten with its exponent between these.
    pub fn decades(&mut self, low: f64, high: f64) -> f64 {
        10f64.powf(self.between(low, high))
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.between(0.0, count as f64) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|k| items.swap(k, self.below(k + 1)));
    }
}

/// The seeds of a test over generated models: a quick share, unless `SWEEP_TEST_MODELS` asks for more.
pub fn seeds(quick: u64) -> std::ops::Range<u64> {
    0..std::env::var("SWEEP_TEST_MODELS").map_or(quick, |count| count.parse().unwrap())
}

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Number(f64),
    Name(String),
    Sum(Vec<Expr>),
    Product(Vec<Expr>),
    Inverse(Box<Expr>),
    Exp(Box<Expr>),
}

use Expr::{Exp, Inverse, Name, Number, Product, Sum};

pub const ONE: Expr = Number(1.0);

pub fn sum(terms: impl IntoIterator<Item = Expr>) -> Expr {
    Sum(terms.into_iter().collect())
}

macro_rules! operator {
    ($trait:ident, $method:ident, $a:ident, $b:ident, $result:expr) => {
        impl<T: std::borrow::Borrow<Expr>> $trait<T> for &Expr {
            type Output = Expr;
            fn $method(self, other: T) -> Expr {
                let ($a, $b) = (self.clone(), other.borrow().clone());
                $result
            }
        }
        impl<T: std::borrow::Borrow<Expr>> $trait<T> for Expr {
            type Output = Expr;
            fn $method(self, other: T) -> Expr {
                (&self).$method(other)
            }
        }
    };
}

operator!(Add, add, a, b, Sum(vec![a, b]));
operator!(Sub, sub, a, b, Sum(vec![a, -b]));
operator!(Mul, mul, a, b, Product(vec![a, b]));
operator!(Div, div, a, b, Product(vec![a, Inverse(Box::new(b))]));

impl Neg for Expr {
    type Output = Self;

    fn neg(self) -> Self {
        Product(vec![Number(-1.0), self])
    }
}

/// Takes a factor out of the products that have it, again and again.
fn factored(mut products: Vec<Vec<Expr>>, dice: &mut Dice) -> Expr {
    let mut terms = Vec::new();
    while let Some(first) = products.first() {
        if first.is_empty() {
            terms.push(Product(products.remove(0)));
            continue;
        }
        let factor = first[dice.below(first.len())].clone();
        let mut inner: Vec<_> = products.extract_if(.., |other| other.contains(&factor)).collect();
        for product in &mut inner {
            product.remove(product.iter().position(|other| *other == factor).unwrap());
        }
        terms.push(factor * factored(inner, dice));
    }
    Sum(terms)
}

impl Expr {
    /// The value, and the derivative by the name `by`.
    pub fn at(&self, values: &BTreeMap<String, f64>, by: &str) -> [f64; 2] {
        let at = |part: &Self| part.at(values, by);
        match self {
            Number(value) => [*value, 0.0],
            Name(name) => [values[name], f64::from(name == by)],
            Sum(terms) => terms.iter().map(at).fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]),
            Product(factors) => (factors.iter().map(at))
                .fold([1.0, 0.0], |a, b| [a[0] * b[0], a[1] * b[0] + a[0] * b[1]]),
            Inverse(inner) => [at(inner)].map(|[x, dx]| [1.0 / x, -dx / x / x])[0],
            Exp(inner) => [at(inner)].map(|[x, dx]| [x.exp(), dx * x.exp()])[0],
        }
    }

    fn products(&self) -> Vec<Vec<Self>> {
        match self {
            Sum(terms) => terms.iter().flat_map(Self::products).collect(),
            Product(factors) => factors.iter().fold(vec![Vec::new()], |left, factor| {
                let right = factor.products();
                left.iter().flat_map(|a| right.iter().map(move |b| [&a[..], b].concat())).collect()
            }),
            Number(_) | Name(_) | Inverse(_) | Exp(_) => vec![vec![self.clone()]],
        }
    }

    pub fn multiplied_out(&self) -> Self {
        sum(self.products().into_iter().map(Product))
    }

    pub fn factored(&self, dice: &mut Dice) -> Self {
        factored(self.products(), dice)
    }

    /// The text, with sums and products in any order. Some parts are added to `definitions`, if given.
    pub fn text(&self, dice: &mut Dice, definitions: &mut Option<Vec<String>>) -> String {
        let mut join = |parts: &[Self], sign: &str, empty: &str| {
            let mut parts: Vec<_> = parts.iter().map(|part| part.text(dice, definitions)).collect();
            dice.shuffle(&mut parts);
            if parts.is_empty() { empty.to_owned() } else { format!("({})", parts.join(sign)) }
        };
        let text = match self {
            Number(value) => return format!("({value:e})"),
            Name(name) => return name.clone(),
            Sum(terms) => join(terms, " + ", "0"),
            Product(factors) => join(factors, "*", "1"),
            Inverse(inner) => format!("(1/{})", inner.text(dice, definitions)),
            Exp(inner) => format!("exp({})", inner.text(dice, definitions)),
        };
        match definitions {
            Some(definitions) if dice.one_in(3) => {
                definitions.push(format!("part{} = {text}", definitions.len()));
                format!("part{}", definitions.len() - 1)
            }
            _ => text,
        }
    }
}

/// Reads numbers, names, brackets, `+ - * /` and whole powers.
pub fn parse(text: &str) -> Expr {
    let text = text.trim();
    let outermost = |operators: &[char]| {
        let mut depth = 0;
        text.rmatch_indices(|c: char| {
            depth += i32::from(c == ')') - i32::from(c == '(');
            depth == 0 && operators.contains(&c)
        })
        .map(|(at, operator)| (&text[..at], operator, &text[at + 1..]))
        .next()
    };
    if let Ok(value) = text.parse() {
        return Number(value);
    }
    match outermost(&['+', '-']).or_else(|| outermost(&['*', '/'])).or_else(|| outermost(&['^'])) {
        Some(("", _, b)) => -parse(b),
        Some((a, "+", b)) => parse(a) + parse(b),
        Some((a, "-", b)) => parse(a) - parse(b),
        Some((a, "*", b)) => parse(a) * parse(b),
        Some((a, "/", b)) => parse(a) / parse(b),
        Some((a, _, b)) => Product(vec![parse(a); b.parse().unwrap()]),
        None if text.starts_with('(') => parse(&text[1..text.len() - 1]),
        None => Name(text.to_owned()),
    }
}
