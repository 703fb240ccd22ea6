//! MathML's operators, in terms of what models have.

use super::math::{Math, Operation};
use crate::input::{Checked, Diagnostic};

/// An operator that reads an argument more than once. As a function it stays short however it nests.
#[derive(Debug, PartialEq)]
pub struct Helper {
    pub name: &'static str,
    pub arguments: &'static str,
    pub body: &'static str,
}

const fn helper(name: &'static str, arguments: &'static str, body: &'static str) -> Helper {
    Helper { name, arguments, body }
}

// The inverse hyperbolic functions go through `log1p`, so that they keep their digits near 0.
const ASINH: Helper = helper(
    "asinh",
    "x",
    "if(x < 0, -log1p(x^2/(1 + sqrt(1 + x^2)) - x), log1p(x^2/(1 + sqrt(1 + x^2)) + x))",
);
const ACOSH: Helper = helper("acosh", "x", "log1p(x - 1 + sqrt((x - 1)*(x + 1)))");
const ATANH: Helper = helper("atanh", "x", "(log1p(x) - log1p(-x))/2");
const FACTORIAL: Helper = helper("factorial", "n", "floor(exp(lgamma(floor(n) + 1)) + 0.5)");
const ODD_ROOT: Helper = helper("odd_root", "x, n", "if(x < 0, -(-x)^(1/n), x^(1/n))");
const QUOTIENT: Helper = helper("quotient", "a, b", "if(a/b < 0, -floor(-a/b), floor(a/b))");
const REMAINDER: Helper = helper("rem", "a, b", "if(a/b < 0, -mod(-a, b), mod(a, b))");
const XOR: Helper = helper("xor", "a, b", "if(a, not b, not not b)");

/// Operators of one argument that models have, under their names there.
const BUILT_IN: [(&str, &str); 14] = [
    ("abs", "abs"),
    ("exp", "exp"),
    ("ln", "log"),
    ("floor", "floor"),
    ("ceiling", "ceil"),
    ("sin", "sin"),
    ("cos", "cos"),
    ("tan", "tan"),
    ("sinh", "sinh"),
    ("cosh", "cosh"),
    ("tanh", "tanh"),
    ("arcsin", "asin"),
    ("arccos", "acos"),
    ("arctan", "atan"),
];
const RECIPROCALS: [(&str, &str); 6] = [
    ("sec", "cos"),
    ("csc", "sin"),
    ("cot", "tan"),
    ("sech", "cosh"),
    ("csch", "sinh"),
    ("coth", "tanh"),
];
const COMPARISONS: [(&str, &str); 5] =
    [("eq", "=="), ("lt", "<"), ("leq", "<="), ("gt", ">"), ("geq", ">=")];

fn find(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    table.iter().find(|(known, _)| *known == name).map(|(_, meaning)| *meaning)
}

impl Helper {
    fn of(&'static self, arguments: impl Into<Vec<Math>>) -> Math {
        Math::Apply(Operation::Helper(self), arguments.into())
    }
}

fn unary(name: &str, x: Math) -> Option<Math> {
    if let Some(own) = find(&BUILT_IN, name) {
        return Some(Math::built_in(own, x));
    }
    if let Some(other) = find(&RECIPROCALS, name) {
        return Some(Math::ONE.over(unary(other, x)?));
    }
    match name {
        "not" => Some(Math::Apply(Operation::Not, vec![x])),
        "factorial" => Some(FACTORIAL.of([x])),
        "arcsinh" => Some(ASINH.of([x])),
        "arccosh" => Some(ACOSH.of([x])),
        "arctanh" => Some(ATANH.of([x])),
        _ => {
            let other = find(&RECIPROCALS, name.strip_prefix("arc")?)?;
            unary(&format!("arc{other}"), Math::ONE.over(x))
        }
    }
}

fn binary(name: &str, a: Math, b: Math) -> Option<Math> {
    Some(match name {
        "minus" => a.minus(b),
        "divide" => a.over(b),
        "power" => a.power(b),
        "quotient" => QUOTIENT.of([a, b]),
        "rem" => REMAINDER.of([a, b]),
        "neq" => Math::Apply(Operation::Compare("!="), vec![a, b]),
        "implies" => Math::Apply(Operation::Or, vec![unary("not", a)?, b]),
        _ => return None,
    })
}

/// `and` or `or`. A single operand is joined to `empty`, so that a number still becomes a truth value.
fn logical(operation: Operation, mut operands: Vec<Math>, empty: Math) -> Math {
    if operands.len() == 1 {
        operands.push(empty.clone());
    }
    Math::joined(operation, operands, empty)
}

/// Halving keeps the nesting shallow, however many operands there are.
fn parity(mut operands: Vec<Math>) -> Math {
    if operands.len() < 2 {
        return operands.pop().unwrap_or(Math::ZERO);
    }
    let later = operands.split_off(operands.len() / 2);
    XOR.of([parity(operands), parity(later)])
}

pub fn root(x: Math, degree: Option<Math>) -> Math {
    match degree {
        None | Some(Math::Number(2.0)) => Math::built_in("sqrt", x),
        Some(Math::Number(n)) if n % 2.0 == 1.0 => ODD_ROOT.of([x, Math::Number(n)]),
        Some(degree) => x.power(Math::ONE.over(degree)),
    }
}

pub fn logarithm(x: Math, base: Option<Math>) -> Math {
    match base {
        None | Some(Math::Number(10.0)) => Math::built_in("log10", x),
        Some(base) => Math::built_in("log", x).over(Math::built_in("log", base)),
    }
}

/// The operator that MathML calls `name`, applied to `operands`.
pub fn apply(name: &str, operands: Vec<Math>) -> Checked<Math> {
    let count = operands.len();
    let applied = match (name, find(&COMPARISONS, name), count) {
        (_, Some(sign), 2..) => Some(Math::Apply(Operation::Compare(sign), operands)),
        ("plus", ..) => Some(Math::sum(operands)),
        ("times", ..) => Some(Math::product(operands)),
        ("and", ..) => Some(logical(Operation::And, operands, Math::ONE)),
        ("or", ..) | ("xor", _, 1) => Some(logical(Operation::Or, operands, Math::ZERO)),
        ("xor", ..) => Some(parity(operands)),
        ("min", _, 1..) => Some(Math::joined(Operation::BuiltIn("min"), operands, Math::ZERO)),
        ("max", _, 1..) => Some(Math::joined(Operation::BuiltIn("max"), operands, Math::ZERO)),
        ("minus", _, 1) => operands.into_iter().next().map(Math::negated),
        (.., 1) => operands.into_iter().next().and_then(|x| unary(name, x)),
        _ => <[Math; 2]>::try_from(operands).ok().and_then(|[a, b]| binary(name, a, b)),
    };
    applied.ok_or_else(|| {
        let known = unary(name, Math::ONE).or(binary(name, Math::ONE, Math::ONE)).is_some()
            || find(&COMPARISONS, name).is_some()
            || ["min", "max", "root", "log"].contains(&name);
        if known { miscounted(name, count) } else { unknown(name) }
    })
}

pub fn miscounted(name: &str, count: usize) -> Diagnostic {
    let plural = if count == 1 { "" } else { "s" };
    Diagnostic::new(format!("`{name}` cannot take {count} argument{plural}"))
        .help("correct the formula in the tool that made the file")
}

pub fn unknown(name: &str) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is not supported in math"))
        .help("only the MathML of SBML's core is read")
}
