//! The built-in functions.
//!
//! Each is one entry of [`FUNCTIONS`], which writes it in the graph's few operations. Its derivatives,
//! Taylor coefficients and switches follow from theirs.

use std::f64::consts::LN_10;

use super::{Binary, Graph, Id, Piece, Scope, Unary};
use crate::input::Checked;

const FUNCTIONS: &[Function] = &[
    Function::new("exp(x)", Form::Operation(Unary::Exp)),
    Function::new("log(x)", Form::Operation(Unary::Log)),
    Function::new("log10(x)", Form::OfOne(log10)),
    Function::new("sqrt(x)", Form::Operation(Unary::Sqrt)),
    Function::new("abs(x)", Form::OfOne(Graph::abs)),
    Function::new("min(a, b)", Form::Extreme { of_two: Graph::min, over_time: "trough(x)" }),
    Function::new("max(a, b)", Form::Extreme { of_two: Graph::max, over_time: "peak(x)" }),
    Function::new("pow(x, y)", Form::OfTwo(|graph, x, y| graph.binary(Binary::Pow, x, y))),
    Function::new("sin(x)", Form::Operation(Unary::Sin)),
    Function::new("cos(x)", Form::Operation(Unary::Cos)),
    Function::new("tan(x)", Form::OfOne(tan)),
    Function::new("tanh(x)", Form::Operation(Unary::Tanh)),
    Function::new("floor(x)", Form::Operation(Unary::Floor)),
    Function::new("mod(a, b)", Form::OfTwo(modulo)),
    Function::new("if(condition, a, b)", Form::Choice),
];

pub struct Function {
    /// A call as errors show it. It starts with the function's name.
    usage: &'static str,
    form: Form,
}

/// The arguments that a function takes, and what it makes of them.
enum Form {
    /// One argument, for an operation that the graph has itself.
    Operation(Unary),
    OfOne(fn(&mut Graph, Id) -> Id),
    OfTwo(fn(&mut Graph, Id, Id) -> Id),
    /// Two or more arguments. A user who gives one probably means the output term `over_time`.
    Extreme {
        of_two: fn(&mut Graph, Id, Id) -> Id,
        over_time: &'static str,
    },
    /// A condition and two values.
    Choice,
}

fn log10(graph: &mut Graph, x: Id) -> Id {
    let (divisor, log) = (graph.constant(LN_10), graph.unary(Unary::Log, x));
    graph.div(log, divisor)
}

fn tan(graph: &mut Graph, x: Id) -> Id {
    let (cos, sin) = (graph.unary(Unary::Cos, x), graph.unary(Unary::Sin, x));
    graph.div(sin, cos)
}

fn modulo(graph: &mut Graph, a: Id, b: Id) -> Id {
    let ratio = graph.div(a, b);
    let turns = graph.unary(Unary::Floor, ratio);
    let whole = graph.mul(b, turns);
    graph.sub(a, whole)
}

impl Function {
    const fn new(usage: &'static str, form: Form) -> Self {
        Self { usage, form }
    }

    fn name(&self) -> &'static str {
        self.usage.split_once('(').map_or(self.usage, |(name, _)| name)
    }

    pub fn names<'a>() -> impl Iterator<Item = &'a str> + Clone {
        FUNCTIONS.iter().map(|function| -> &'a str { function.name() })
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        FUNCTIONS.iter().find(|function| function.name() == name)
    }

    fn operands<const N: usize>(&self, call: Piece<'_>, scope: &mut dyn Scope) -> Checked<[Id; N]> {
        let mut ids = [Id::ZERO; N];
        for (id, argument) in ids.iter_mut().zip(call.arguments::<N>(self.usage)?) {
            *id = argument.lower(scope)?;
        }
        Ok(ids)
    }

    pub(super) fn lower(&self, call: Piece<'_>, scope: &mut dyn Scope) -> Checked<Id> {
        match self.form {
            Form::Operation(op) => self.operands(call, scope).map(|[x]| scope.graph().unary(op, x)),
            Form::OfOne(build) => self.operands(call, scope).map(|[x]| build(scope.graph(), x)),
            Form::OfTwo(build) => {
                self.operands(call, scope).map(|[a, b]| build(scope.graph(), a, b))
            }
            Form::Extreme { of_two, over_time } => {
                let (name, arguments) = call.as_call().unwrap_or_default();
                if arguments.len() < 2 {
                    let usage = self.usage;
                    return Err(call.error(format!("`{name}` needs at least two arguments")).help(
                        format!(
                            "write `{usage}`; as an output, the extreme over time is `{over_time}`"
                        ),
                    ));
                }
                arguments[1..].iter().try_fold(arguments[0].lower(scope)?, |a, argument| {
                    argument.lower(scope).map(|b| of_two(scope.graph(), a, b))
                })
            }
            Form::Choice => {
                let [condition, yes, no] = call.arguments(self.usage)?;
                let (condition, yes, no) =
                    (condition.lower_truth(scope)?, yes.lower(scope)?, no.lower(scope)?);
                Ok(scope.graph().select(condition, yes, no))
            }
        }
    }
}
