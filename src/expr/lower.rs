//! From a syntax tree to graph nodes: operators and built-in functions.

use std::f64::consts::{LN_10, PI};

use super::parser::{COMPARISON, Shape};
use super::{Binary, Formula, Graph, Id, Node, Piece, Unary, Uses};
use crate::input::{Checked, Kind, Value};

pub const FUNCTIONS: [&str; 15] = [
    "exp", "log", "log10", "sqrt", "abs", "min", "max", "pow", "sin", "cos", "tan", "tanh",
    "floor", "mod", "if",
];
pub const RESERVED: [&str; 5] = ["t", "pi", "and", "or", "not"];

/// Gives meaning to the names and calls that the language does not know itself.
pub trait Scope {
    fn graph(&mut self) -> &mut Graph;
    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id>;
    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id>;
}

impl Piece<'_> {
    pub fn lower(self, scope: &mut dyn Scope) -> Checked<Id> {
        match &self.syntax.shape {
            Shape::Number(value) => Ok(scope.graph().constant(*value)),
            Shape::Name(name) if name == "pi" => Ok(scope.graph().constant(PI)),
            Shape::Name(name) => scope.name(name, self),
            Shape::Call(name, _) => self.lower_call(name, scope),
            Shape::Negate(inner) => self.part(inner).lower(scope).map(|a| scope.graph().neg(a)),
            Shape::Not(inner) => self.part(inner).lower_truth(scope).map(|a| scope.graph().not(a)),
            // `a < b < c` means what it does in mathematics.
            Shape::Chain { level: COMPARISON, first, rest } => {
                let (mut all, mut left) = (Id::ONE, self.part(first).lower(scope)?);
                for (operator, operand) in rest {
                    let right = self.part(operand).lower(scope)?;
                    let holds = self.compare(scope.graph(), operator, left, right)?;
                    (all, left) = (scope.graph().and(all, holds), right);
                }
                Ok(all)
            }
            Shape::Chain { level, first, rest } => {
                let lower = if *level < COMPARISON { Self::lower_truth } else { Self::lower };
                rest.iter().try_fold(lower(self.part(first), scope)?, |a, (operator, operand)| {
                    let b = lower(self.part(operand), scope)?;
                    let graph = scope.graph();
                    Ok(match *operator {
                        "or" => graph.or(a, b),
                        "and" => graph.and(a, b),
                        "+" => graph.add(a, b),
                        "-" => graph.sub(a, b),
                        "*" => graph.mul(a, b),
                        "/" => graph.div(a, b),
                        _ => graph.binary(Binary::Pow, a, b),
                    })
                })
            }
        }
    }

    /// Lowers to 0 or 1. A number counts as true unless it is 0.
    pub fn lower_truth(self, scope: &mut dyn Scope) -> Checked<Id> {
        let value = self.lower(scope)?;
        match self.syntax.shape {
            Shape::Not(_) | Shape::Chain { level: ..=COMPARISON, .. } => Ok(value),
            _ => self.compare(scope.graph(), "!=", value, Id::ZERO),
        }
    }

    /// Lowers a condition whose turning true is to be located along a trajectory.
    pub fn lower_watched(self, scope: &mut dyn Scope) -> Checked<Id> {
        let condition = self.lower_truth(scope)?;
        let graph = scope.graph();
        let exact = |&id: &Id| match graph.node(id) {
            Node::Binary(Binary::Equal, a, b) => {
                graph.changes_continuously(a) || graph.changes_continuously(b)
            }
            _ => false,
        };
        if graph.walk(&[condition], |id| !graph.uses(id, Uses::FLOWING)).iter().any(exact) {
            let error = self
                .error("a quantity that changes continuously cannot be watched for an exact value");
            return Err(error.help("compare it with `<` or `>`, as in `I > 100`"));
        }
        Ok(condition)
    }

    fn compare(self, graph: &mut Graph, operator: &str, a: Id, b: Id) -> Checked<Id> {
        let uses = |kinds| graph.uses(a, kinds) || graph.uses(b, kinds);
        let instant = uses(Uses::FLOWING) && !uses(Uses::STATE | Uses::DELAYED);
        Ok(match operator {
            "<" => graph.less(a, b),
            ">" => graph.less(b, a),
            "<=" => graph.binary(Binary::LessEqual, a, b),
            ">=" => graph.binary(Binary::LessEqual, b, a),
            _ if instant => {
                return Err(self
                    .error("this tests for a single instant, which has no effect on a differential equation")
                    .help("give an interval, as in `10 <= t < 11`, or use [[events]] with `at` for a jump"));
            }
            "==" => graph.binary(Binary::Equal, a, b),
            _ => {
                let equal = graph.binary(Binary::Equal, a, b);
                graph.not(equal)
            }
        })
    }

    fn lowered<const N: usize>(self, usage: &str, scope: &mut dyn Scope) -> Checked<[Id; N]> {
        let mut ids = [Id::ZERO; N];
        for (id, argument) in ids.iter_mut().zip(self.arguments::<N>(usage)?) {
            *id = argument.lower(scope)?;
        }
        Ok(ids)
    }

    fn lower_call(self, name: &str, scope: &mut dyn Scope) -> Checked<Id> {
        match name {
            "if" => {
                let [condition, yes, no] = self.arguments("if(condition, a, b)")?;
                let (condition, yes, no) =
                    (condition.lower_truth(scope)?, yes.lower(scope)?, no.lower(scope)?);
                Ok(scope.graph().select(condition, yes, no))
            }
            "min" | "max" => {
                let arguments = self.as_call().unwrap_or_default().1;
                if arguments.len() < 2 {
                    let over_time = if name == "max" { "peak" } else { "trough" };
                    return Err(self
                        .error(format!("`{name}` needs at least two arguments"))
                        .help(format!("write `{name}(a, b)`; as an output, the extreme over time is `{over_time}(x)`")));
                }
                arguments[1..].iter().try_fold(arguments[0].lower(scope)?, |a, argument| {
                    let b = argument.lower(scope)?;
                    Ok(if name == "max" {
                        scope.graph().max(a, b)
                    } else {
                        scope.graph().min(a, b)
                    })
                })
            }
            "pow" => self
                .lowered("pow(x, y)", scope)
                .map(|[x, y]| scope.graph().binary(Binary::Pow, x, y)),
            "mod" => {
                let [a, b] = self.lowered("mod(a, b)", scope)?;
                let graph = scope.graph();
                let ratio = graph.div(a, b);
                let turns = graph.unary(Unary::Floor, ratio);
                let whole = graph.mul(b, turns);
                Ok(graph.sub(a, whole))
            }
            _ if FUNCTIONS.contains(&name) => {
                let [x] = self.lowered(&format!("{name}(x)"), scope)?;
                Ok(function_of_one(scope.graph(), name, x))
            }
            _ => scope.call(name, self),
        }
    }
}

fn function_of_one(graph: &mut Graph, name: &str, x: Id) -> Id {
    let (op, divisor) = match name {
        "abs" => return graph.abs(x),
        "exp" => (Unary::Exp, Id::ONE),
        "log" => (Unary::Log, Id::ONE),
        "log10" => (Unary::Log, graph.constant(LN_10)),
        "sqrt" => (Unary::Sqrt, Id::ONE),
        "sin" => (Unary::Sin, Id::ONE),
        "cos" => (Unary::Cos, Id::ONE),
        "tan" => (Unary::Sin, graph.unary(Unary::Cos, x)),
        "tanh" => (Unary::Tanh, Id::ONE),
        _ => (Unary::Floor, Id::ONE),
    };
    let value = graph.unary(op, x);
    graph.div(value, divisor)
}

struct NoNames(Graph);

impl Scope for NoNames {
    fn graph(&mut self) -> &mut Graph {
        &mut self.0
    }

    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        Err(piece
            .error(format!("a number is needed here, so `{name}` cannot be used"))
            .help("write a number, or arithmetic such as \"1/14\"; expressions of parameters go in [define]"))
    }

    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        self.name(name, piece)
    }
}

/// A finite number, written as one or as arithmetic in quotes, such as `"1/14"`.
pub fn constant(value: &Value) -> Checked<f64> {
    let number = match value.kind {
        Kind::Integer(n) => n as f64,
        Kind::Float(x) => x,
        Kind::String(_) => {
            let mut scope = NoNames(Graph::default());
            let id = Formula::read(value)?.whole().lower(&mut scope)?;
            scope.0.as_constant(id).unwrap_or(f64::NAN)
        }
        _ => return Err(value.expected("a number")),
    };
    if number.is_finite() {
        Ok(number)
    } else {
        Err(value.span.error("this is not a finite number").help("write a number such as 0.5"))
    }
}
