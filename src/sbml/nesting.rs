//! Cuts an expression that nests too deeply for a model's parser into definitions.
//!
//! Tools write a table of data as one `piecewise`, whose pieces become as many nested `if`s.

use super::math::{Math, Operation};
use super::network::Placed;
use super::variables::{Role, Variables};
use crate::input::Checked;

/// A level here can be two in the parser, and the expansion of functions adds more.
const MAX_LEVELS: usize = 24;

fn pieces(operation: &Operation, operands: &[Math]) -> usize {
    if *operation == Operation::Choice { operands.len() / 2 } else { 1 }
}

fn levels(math: &Math) -> usize {
    let Math::Apply(operation, operands) = math else { return 0 };
    pieces(operation, operands) + operands.iter().map(levels).max().unwrap_or(0)
}

pub fn is_deep(math: &Math) -> bool {
    levels(math) > MAX_LEVELS
}

/// The expression with its deep parts replaced by what `name` gives for them, and its levels then.
fn cut(math: Math, name: &mut impl FnMut(Math) -> Math) -> (Math, usize) {
    let Math::Apply(operation, inner) = math else { return (math, 0) };
    let (mut operands, mut deepest) = (Vec::with_capacity(inner.len()), 0);
    for operand in inner {
        let (operand, levels) = match cut(operand, name) {
            (operand, MAX_LEVELS..) => (name(operand), 0),
            shallow => shallow,
        };
        operands.push(operand);
        deepest = deepest.max(levels);
    }
    while pieces(&operation, &operands) > MAX_LEVELS {
        let last = operands.split_off(operands.len() - 2 * MAX_LEVELS - 1);
        operands.push(name(Math::Apply(Operation::Choice, last)));
    }
    let levels = deepest + pieces(&operation, &operands);
    (Math::Apply(operation, operands), levels)
}

pub fn cut_deep_expressions(variables: &mut Variables) -> Checked<()> {
    variables.revise(|variables, owner, Placed { math, span }| {
        let mut name = |part| {
            let role = Role::Definition(Placed::new(part, &span));
            Math::Name(variables.add_part(&format!("{owner}_part"), role, &span, None))
        };
        let math = if is_deep(&math) { cut(math, &mut name).0 } else { math };
        Ok(Placed { math, span })
    })
}
