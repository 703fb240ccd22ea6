//! From a syntax tree to graph nodes: what the operators mean, and who is asked about a name.

use std::f64::consts::PI;

use super::operator::{COMPARISON, Operator};
use super::syntax::{Shape, Syntax, Word};
use super::{Binary, Formula, Graph, Id, Node, Piece, Uses};
use crate::input::{Checked, Kind, Value};

pub const RESERVED: [&str; 5] = ["t", "pi", "and", "or", "not"];

/// Gives meaning to the names and calls that the language does not know itself.
pub trait Scope {
    fn graph(&mut self) -> &mut Graph;
    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id>;
    fn call(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id>;

    /// The node for `a == b`, if that holds for single instants of time and this scope can see those.
    fn instant(&mut self, _a: Id, _b: Id) -> Option<Id> {
        None
    }
}

impl Piece<'_> {
    pub fn lower(self, scope: &mut dyn Scope) -> Checked<Id> {
        match &self.syntax.shape {
            Shape::Number(value) => Ok(scope.graph().constant(*value)),
            Shape::Name(Word { text, quoted: false }) if text == "pi" => {
                Ok(scope.graph().constant(PI))
            }
            Shape::Name(name) => scope.name(&name.text, self),
            Shape::Call(name, _) => match self.built_in() {
                Some(function) => function.lower(self, scope),
                None => scope.call(&name.text, self),
            },
            Shape::Argument(place, _) => Ok(self.bound[*place]),
            Shape::Apply(function, arguments) => {
                let lower = |argument| self.part(argument).lower(scope);
                let bound: Vec<Id> = arguments.iter().map(lower).collect::<Checked<_>>()?;
                function.body.whole().with_arguments(&bound).lower(scope)
            }
            Shape::Series(series, x) => {
                self.part(x).lower(scope).map(|x| scope.graph().interpolate(series, x))
            }
            Shape::Element { .. } | Shape::Each { .. } => {
                Err(self.error("an array cannot be used here").help("write a number"))
            }
            Shape::Negate(inner) => self.part(inner).lower(scope).map(|a| scope.graph().neg(a)),
            Shape::Not(inner) => self.part(inner).lower_truth(scope).map(|a| scope.graph().not(a)),
            // `a < b < c` means what it does in mathematics.
            Shape::Chain { level: COMPARISON, first, rest } => {
                let (mut all, mut left) = (Id::ONE, self.part(first).lower(scope)?);
                for (operator, operand) in rest {
                    let right = self.part(operand).lower(scope)?;
                    let holds = self.apply(scope, *operator, left, right)?;
                    (all, left) = (scope.graph().and(all, holds), right);
                }
                Ok(all)
            }
            Shape::Chain { level, first, rest } => {
                let lower = if *level < COMPARISON { Self::lower_truth } else { Self::lower };
                rest.iter().try_fold(lower(self.part(first), scope)?, |a, (operator, operand)| {
                    let b = lower(self.part(operand), scope)?;
                    self.apply(scope, *operator, a, b)
                })
            }
        }
    }

    /// Its value, if it holds no name and has one.
    pub(super) fn constant_value(self) -> Option<f64> {
        if let Shape::Number(value) = self.syntax.shape {
            return Some(value);
        }
        let is_open = |part: &Syntax| matches!(part.shape, Shape::Name(_) | Shape::Argument(..));
        let mut scope = (!self.syntax.parts().any(is_open)).then(|| NoNames(Graph::default()))?;
        let id = self.lower(&mut scope).ok()?;
        scope.0.as_constant(id).filter(|value| !value.is_nan())
    }

    /// Lowers to 0 or 1. A number counts as true unless it is 0.
    pub fn lower_truth(self, scope: &mut dyn Scope) -> Checked<Id> {
        let value = self.lower(scope)?;
        match self.syntax.shape {
            Shape::Not(_) | Shape::Chain { level: ..=COMPARISON, .. } => Ok(value),
            Shape::Number(_)
            | Shape::Name(_)
            | Shape::Call(..)
            | Shape::Negate(_)
            | Shape::Element { .. }
            | Shape::Each { .. }
            | Shape::Argument(..)
            | Shape::Apply(..)
            | Shape::Series(..)
            | Shape::Chain { .. } => self.apply(scope, Operator::NotEqual, value, Id::ZERO),
        }
    }

    /// Lowers a condition whose turning true is to be located along a trajectory.
    pub fn lower_watched(self, scope: &mut dyn Scope) -> Checked<Id> {
        let condition = self.lower_truth(scope)?;
        let graph = scope.graph();
        let exact = |&id: &Id| {
            let Node::Binary(Binary::Equal, a, b) = graph.node(id) else { return false };
            graph.changes_continuously(a) || graph.changes_continuously(b)
        };
        if graph.walk(&[condition], |id| !graph.uses(id, Uses::FLOWING)).iter().any(exact) {
            let error = self
                .error("a quantity that changes continuously cannot be watched for an exact value");
            return Err(error.help("compare it with `<` or `>`, as in `I > 100`"));
        }
        Ok(condition)
    }

    fn apply(self, scope: &mut dyn Scope, operator: Operator, a: Id, b: Id) -> Checked<Id> {
        let graph = scope.graph();
        Ok(match operator {
            Operator::Or => graph.or(a, b),
            Operator::And => graph.and(a, b),
            Operator::Less => graph.less(a, b),
            Operator::LessEqual => graph.binary(Binary::LessEqual, a, b),
            Operator::Greater => graph.less(b, a),
            Operator::GreaterEqual => graph.binary(Binary::LessEqual, b, a),
            Operator::Equal => self.equal(scope, a, b)?,
            Operator::NotEqual => self.equal(scope, a, b).map(|equal| scope.graph().not(equal))?,
            Operator::Add => graph.add(a, b),
            Operator::Sub => graph.sub(a, b),
            Operator::Mul => graph.mul(a, b),
            Operator::Div => graph.div(a, b),
            Operator::Pow => graph.binary(Binary::Pow, a, b),
        })
    }

    fn equal(self, scope: &mut dyn Scope, a: Id, b: Id) -> Checked<Id> {
        if let Some(instant) = scope.instant(a, b) {
            return Ok(instant);
        }
        let graph = scope.graph();
        let uses = |kinds| graph.uses(a, kinds) || graph.uses(b, kinds);
        if uses(Uses::FLOWING) && !uses(Uses::STATE | Uses::DELAYED) {
            return Err(self
                .error("this tests for a single instant, which has no effect on a differential equation")
                .help("give an interval, as in `10 <= t < 11`, or use [[events]] with `at` for a jump"));
        }
        Ok(graph.binary(Binary::Equal, a, b))
    }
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
