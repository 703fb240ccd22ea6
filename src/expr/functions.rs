//! The built-in functions.
//!
//! Each is one entry of [`FUNCTIONS`], which writes it in the graph's few operations. Its derivatives,
//! Taylor coefficients and switches follow from theirs.

use std::f64::consts::{FRAC_PI_2, LN_10};

use super::{Binary, Graph, Id, Piece, Scope, Special, Unary};
use crate::input::Checked;

const ATAN: Unary = Unary::Special(Special::Atan);
const EXPM1: Unary = Unary::Special(Special::Expm1);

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
    Function::new("ceil(x)", Form::OfOne(ceil)),
    Function::new("round(x)", Form::OfOne(round)),
    Function::new("sign(x)", Form::OfOne(sign)),
    Function::new("sinh(x)", Form::OfOne(|graph, x| mirrored(graph, EXPM1, -0.5, x))),
    Function::new("cosh(x)", Form::OfOne(|graph, x| mirrored(graph, Unary::Exp, 0.5, x))),
    Function::new("asin(x)", Form::Operation(Unary::Special(Special::Asin))),
    Function::new("acos(x)", Form::Operation(Unary::Special(Special::Acos))),
    Function::new("atan(x)", Form::Operation(ATAN)),
    Function::new("atan2(y, x)", Form::OfTwo(atan2)),
    Function::new("log2(x)", Form::Operation(Unary::Special(Special::Log2))),
    Function::new("log1p(x)", Form::Operation(Unary::Special(Special::Log1p))),
    Function::new("expm1(x)", Form::Operation(EXPM1)),
    Function::new("erf(x)", Form::Operation(Unary::Special(Special::Erf))),
    Function::new("lgamma(x)", Form::Operation(Unary::Special(Special::LogGamma(0)))),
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

fn ceil(graph: &mut Graph, x: Id) -> Id {
    let negated = graph.neg(x);
    let below = graph.unary(Unary::Floor, negated);
    graph.sub(Id::ZERO, below)
}

/// `of_size` at |x|, with the sign of x.
fn odd(graph: &mut Graph, x: Id, of_size: impl Fn(&mut Graph, Id) -> Id) -> Id {
    let (negative, negated) = (graph.less(x, Id::ZERO), graph.neg(x));
    let (above, below) = (of_size(graph, x), of_size(graph, negated));
    let below = graph.neg(below);
    graph.select(negative, below, above)
}

/// Adding a whole half would round the number just below 0.5 up to 1.
fn round(graph: &mut Graph, x: Id) -> Id {
    odd(graph, x, |graph, size| {
        let half = graph.constant(0.5f64.next_down());
        let raised = graph.add(size, half);
        graph.unary(Unary::Floor, raised)
    })
}

fn sign(graph: &mut Graph, x: Id) -> Id {
    let (positive, negative) = (graph.less(Id::ZERO, x), graph.less(x, Id::ZERO));
    graph.sub(positive, negative)
}

/// `f(x)/2 + weight·f(−x)`.
fn mirrored(graph: &mut Graph, f: Unary, weight: f64, x: Id) -> Id {
    let sides = [x, graph.neg(x)].map(|side| graph.unary(f, side));
    graph.weighted(Id::ZERO, [(0.5, sides[0]), (weight, sides[1])])
}

/// Divides by the larger of the two, so that it is smooth across both axes.
fn atan2(graph: &mut Graph, y: Id, x: Id) -> Id {
    let [by_x, by_y] = [(y, x), (x, y)].map(|(above, below)| {
        let ratio = graph.div(above, below);
        graph.unary(ATAN, ratio)
    });
    let quarter = odd(graph, y, |graph, _| graph.constant(FRAC_PI_2));
    let (steep, behind) = (graph.sub(quarter, by_y), graph.weighted(by_x, [(2.0, quarter)]));
    let (is_behind, at_origin) = (graph.less(x, Id::ZERO), graph.is_zero(x));
    let ahead = graph.select(at_origin, Id::ZERO, by_x);
    let (flat, [width, height]) =
        (graph.select(is_behind, behind, ahead), [x, y].map(|side| graph.abs(side)));
    let is_steep = graph.less(width, height);
    graph.select(is_steep, steep, flat)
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
