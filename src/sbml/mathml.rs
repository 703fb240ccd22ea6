//! MathML, the math of Levels 2 and 3.

use super::math::{Math, Operation};
use super::operators::{self, miscounted, unknown};
use super::xml::Element;
use crate::input::Checked;

/// The value that Level 3 fixes.
const AVOGADRO: f64 = 6.022_141_79e23;

/// Gives meaning to the ids in math, and to its time.
pub trait Scope {
    fn value(&self, id: &str) -> Checked<Math>;
    fn function(&self, id: &str) -> Checked<String>;
    /// The length of one unit of this math's time, in the whole model's.
    fn time_unit(&self) -> Checked<Math>;
}

/// The expression in the `math` of `owner`. Level 3 lets it be absent, or empty.
pub fn body(owner: &Element) -> Checked<Option<&Element>> {
    owner.child("math").filter(|math| math.parts().next().is_some()).map(only).transpose()
}

/// The one expression inside an element such as `degree`.
fn only(wrapper: &Element) -> Checked<&Element> {
    let [inner] = exactly(wrapper, &wrapper.name, wrapper.parts().collect())?;
    Ok(bare(inner))
}

/// An expression without the `semantics` that annotate it.
fn bare(element: &Element) -> &Element {
    element.parts().next().filter(|_| element.name == "semantics").map_or(element, bare)
}

fn exactly<T, const N: usize>(place: &Element, name: &str, parts: Vec<T>) -> Checked<[T; N]> {
    parts.try_into().map_err(|parts: Vec<T>| miscounted(name, parts.len()).at(&place.span))
}

/// The arguments and the body of a `lambda`.
pub fn lambda(element: &Element) -> Checked<(Vec<&Element>, &Element)> {
    let (arguments, rest): (Vec<_>, Vec<_>) = element.parts().partition(|e| e.name == "bvar");
    match (element.name.as_str(), &rest[..]) {
        ("lambda", &[body]) => Ok((arguments.into_iter().map(only).collect::<Checked<_>>()?, body)),
        _ => Err(element
            .error("this does not define a function")
            .help("write a `lambda`, with a `bvar` for each argument and then one expression")),
    }
}

fn symbol(element: &Element) -> Checked<&str> {
    let address = element.require("definitionURL")?;
    Ok(address.strip_prefix("http://www.sbml.org/sbml/symbols/").unwrap_or(address))
}

pub fn read(element: &Element, scope: &dyn Scope) -> Checked<Math> {
    let element = bare(element);
    let math = match element.name.as_str() {
        "apply" => apply(element, scope),
        "piecewise" => piecewise(element, scope),
        _ => leaf(element, scope),
    };
    math.map_err(|error| error.at(&element.span))
}

// Out of line, like `operator`, so that each level of nesting takes little of the stack.
#[inline(never)]
fn leaf(element: &Element, scope: &dyn Scope) -> Checked<Math> {
    Ok(match element.name.as_str() {
        "ci" => scope.value(element.text.trim())?,
        "cn" => number(element)?,
        "csymbol" => match symbol(element)? {
            "time" => Math::Time.over(scope.time_unit()?),
            "avogadro" => Math::Number(AVOGADRO),
            other => return Err(unknown(other)),
        },
        "true" => Math::ONE,
        "false" => Math::ZERO,
        "pi" => Math::Pi,
        "exponentiale" => Math::built_in("exp", Math::ONE),
        "infinity" => Math::Number(f64::INFINITY),
        "notanumber" => Math::Number(f64::NAN),
        other => return Err(unknown(other)),
    })
}

fn number(element: &Element) -> Checked<Math> {
    if element.get("base").is_some_and(|base| base != "10") {
        return Err(element.error("a `base` other than 10 is not supported").help("convert it"));
    }
    let parse = |text: &str| element.parse_number(text.trim());
    let parts: Vec<&str> = element.text.split_whitespace().collect();
    Ok(match (element.get("type").unwrap_or("real"), &parts[..]) {
        ("rational", [top, bottom]) => Math::Number(parse(top)?).over(Math::Number(parse(bottom)?)),
        ("e-notation", [mantissa, exponent]) => {
            // Joined as text, so that the number is rounded once.
            let (digits, own) = mantissa.split_once(['e', 'E']).unwrap_or((mantissa, "0"));
            Math::Number(parse(&format!("{digits}e{}", parse(own)? + parse(exponent)?))?)
        }
        ("real" | "integer" | "double", _) => Math::Number(parse(&element.text)?),
        (kind, _) => {
            let error = element.error(format!("this cannot be read as a number of type `{kind}`"));
            return Err(error.help("write a real number, as in `<cn>0.5</cn>`"));
        }
    })
}

fn piecewise(element: &Element, scope: &dyn Scope) -> Checked<Math> {
    let (mut operands, mut otherwise) = (Vec::new(), None);
    for part in element.parts() {
        match part.name.as_str() {
            "piece" => {
                for half in exactly::<_, 2>(part, "piece", part.parts().collect())? {
                    operands.push(read(half, scope)?);
                }
            }
            "otherwise" if otherwise.is_none() => otherwise = Some(read(only(part)?, scope)?),
            other => return Err(unknown(other).context("here").at(&part.span)),
        }
    }
    operands.push(otherwise.unwrap_or(Math::Number(f64::NAN)));
    Ok(Math::joined(Operation::Choice, operands, Math::ZERO))
}

fn apply(element: &Element, scope: &dyn Scope) -> Checked<Math> {
    let mut parts = element.parts();
    let head = bare(parts.next().ok_or_else(|| miscounted("apply", 0))?);
    let (mut operands, mut qualifier) = (Vec::new(), None);
    for part in parts {
        match (head.name.as_str(), part.name.as_str(), &qualifier) {
            ("root", "degree", None) | ("log", "logbase", None) => {
                qualifier = Some(read(only(part)?, scope)?);
            }
            _ => operands.push(read(part, scope)?),
        }
    }
    operator(head, operands, qualifier, scope).map_err(|error| error.at(&head.span))
}

#[inline(never)]
fn operator(
    head: &Element,
    mut operands: Vec<Math>,
    qualifier: Option<Math>,
    scope: &dyn Scope,
) -> Checked<Math> {
    Ok(match (head.name.as_str(), operands.len()) {
        ("ci", _) => Math::Apply(Operation::Call(scope.function(head.text.trim())?), operands),
        ("root", 1) => operators::root(operands.remove(0), qualifier),
        ("log", 1) => operators::logarithm(operands.remove(0), qualifier),
        ("csymbol", _) => match symbol(head)? {
            "delay" => {
                let [value, lag] = exactly(head, "delay", operands)?;
                Math::Apply(Operation::Delay, vec![value, lag.times(scope.time_unit()?)])
            }
            "rateOf" => {
                let target = exactly::<_, 1>(head, "rateOf", operands)?;
                Math::Apply(Operation::RateOf, target.into()).times(scope.time_unit()?)
            }
            other => return Err(unknown(other)),
        },
        (name, _) => operators::apply(name, operands)?,
    })
}
