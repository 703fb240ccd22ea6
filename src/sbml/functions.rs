//! Function definitions, which become a model's `[functions]`.
//!
//! One that reads more than its arguments, such as time or the past, is written out where it is called,
//! since what it reads has to be translated there. So is one in an algebraic rule, which has to be
//! rearranged. One that nothing calls is left out.

use rustc_hash::FxHashMap;

use super::math::{Math, Operation};
use super::names::{NameSet, Names, belongs_to_the_language};
use super::nesting;
use super::network::{Function, Network, Placed};
use super::operators::{Helper, miscounted};
use super::xml::MAX_DEPTH;
use crate::expr::is_name;
use crate::input::{Checked, Diagnostic, Span};

/// The most that writing functions out may add, in numbers, names and operations.
const MAX_WRITTEN_OUT: usize = 1_000_000;

/// An entry of `[functions]`.
pub struct Entry {
    pub usage: String,
    pub body: String,
    pub description: Option<String>,
    pub span: Span,
}

impl Entry {
    pub fn of(function: Function) -> Self {
        let usage = format!("{}({})", function.name, function.arguments.join(", "));
        let Function { description, body: Placed { math, span }, .. } = function;
        Self { usage, body: math.to_string(), description, span }
    }
}

struct Library<'a> {
    /// By id, each with its own calls resolved, and whether it is to be written out.
    ready: FxHashMap<String, (Function, bool)>,
    helpers: Vec<(&'static Helper, String, Span)>,
    names: &'a mut Names,
    written_out: usize,
}

fn calls(math: &Math) -> impl Iterator<Item = &String> {
    math.parts().filter_map(|part| match part {
        Math::Apply(Operation::Call(name), _) => Some(name),
        _ => None,
    })
}

/// Each function after those that it calls.
fn callees_first(functions: Vec<Function>) -> Checked<Vec<Function>> {
    let numbers: FxHashMap<&String, usize> = functions.iter().map(|f| &f.name).zip(0..).collect();
    let callees = |f: usize| -> Vec<usize> {
        calls(&functions[f].body.math).filter_map(|name| numbers.get(name).copied()).collect()
    };
    let (mut rank, mut started) = (vec![None; functions.len()], vec![false; functions.len()]);
    let (mut path, mut done) = (vec![(None, (0..functions.len()).rev().collect::<Vec<_>>())], 0);
    while let Some((current, pending)) = path.last_mut() {
        match pending.pop() {
            Some(next) if rank[next].is_some() => {}
            Some(next) if started[next] => {
                let Function { name, body, .. } = &functions[next];
                let error = body.span.error(format!("the function `{name}` calls itself"));
                return Err(error.help("SBML allows no recursion; write it out"));
            }
            Some(next) => {
                started[next] = true;
                path.push((Some(next), callees(next)));
            }
            None => {
                current.iter().for_each(|&finished| rank[finished] = Some(done));
                done += 1;
                path.pop();
            }
        }
    }
    let mut ranked: Vec<_> = rank.into_iter().zip(functions).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    Ok(ranked.into_iter().map(|(_, function)| function).collect())
}

fn too_large(name: &str) -> Diagnostic {
    Diagnostic::new(format!(
        "written out, the function `{name}` passes the limits of size or nesting"
    ))
    .help("give the parts that it repeats rules of their own")
}

/// The body of a function with each argument replaced.
fn with_arguments(function: &Function, values: &[Math], spent: &mut usize) -> Checked<Math> {
    let values: FxHashMap<&String, &Math> = function.arguments.iter().zip(values).collect();
    let body = function.body.math.clone().rewrite(&mut |part| {
        let part = match &part {
            Math::Argument(name) => values[name].clone(),
            _ => {
                *spent += 1;
                return Ok(part);
            }
        };
        *spent += part.parts().count();
        if *spent > MAX_WRITTEN_OUT { Err(too_large(&function.name)) } else { Ok(part) }
    })?;
    if *spent > MAX_WRITTEN_OUT || body.depth() > MAX_DEPTH {
        return Err(too_large(&function.name));
    }
    Ok(body)
}

impl Library<'_> {
    fn add(&mut self, mut function: Function) -> Checked<()> {
        self.resolve(&mut function.body)?;
        let (id, body) = (function.name.clone(), &function.body.math);
        let written_out = body.reads_time()
            || body.names().next().is_some()
            || body.applies(&Operation::Delay)
            || body.applies(&Operation::RateOf)
            || nesting::is_deep(body);
        if !written_out {
            self.make_names_plain(&mut function)?;
        }
        self.ready.insert(id, (function, written_out));
        Ok(())
    }

    /// Renames a function, or an argument, that would hide something or need backticks.
    fn make_names_plain(&mut self, function: &mut Function) -> Checked<()> {
        let is_plain = |name: &str| is_name(name) && !belongs_to_the_language(name);
        if !is_plain(&function.name) {
            function.name = self.names.fresh(&function.name);
        }
        let called: NameSet = calls(&function.body.math).cloned().collect();
        let own: NameSet = function.arguments.iter().cloned().collect();
        let mut arguments = function.arguments.clone();
        for argument in
            arguments.iter_mut().filter(|name| !is_plain(name) || called.contains(*name))
        {
            let stem = argument.clone();
            while own.contains(argument) {
                *argument = self.names.fresh(&stem);
            }
        }
        if arguments != function.arguments {
            let values: Vec<Math> = arguments.iter().cloned().map(Math::Argument).collect();
            function.body.math = with_arguments(function, &values, &mut self.written_out)?;
            function.arguments = arguments;
        }
        Ok(())
    }

    fn resolve(&mut self, expression: &mut Placed) -> Checked<()> {
        expression.rewrite(|part, span| match part {
            Math::Apply(Operation::Call(id), values) => self.call(&id, values),
            Math::Apply(Operation::Helper(helper), values) => {
                Ok(Math::Apply(Operation::Call(self.helper(helper, span)), values))
            }
            other => Ok(other),
        })
    }

    fn call(&mut self, id: &str, values: Vec<Math>) -> Checked<Math> {
        let (function, written_out) = self.ready.get(id).ok_or_else(|| {
            Diagnostic::new(format!("the function `{id}` has no math")).help("give it a `lambda`")
        })?;
        if values.len() != function.arguments.len() {
            return Err(miscounted(id, values.len()));
        }
        if *written_out {
            return with_arguments(function, &values, &mut self.written_out);
        }
        Ok(Math::Apply(Operation::Call(function.name.clone()), values))
    }

    /// Writes out every function that these expressions call, directly or not.
    fn write_out(&mut self, expressions: &mut [Placed]) -> Checked<()> {
        let by_name: FxHashMap<&String, &Function> =
            self.ready.values().map(|(function, _)| (&function.name, function)).collect();
        let called = |math: &Math| calls(math).find_map(|name| by_name.get(name));
        for expression in expressions {
            while let Some(function) = called(&expression.math) {
                if expression.math.depth() > MAX_DEPTH {
                    return Err(too_large(&function.name).at(&expression.span));
                }
                expression.rewrite(|part, _| match &part {
                    Math::Apply(Operation::Call(name), values) if by_name.contains_key(name) => {
                        with_arguments(by_name[name], values, &mut self.written_out)
                    }
                    _ => Ok(part),
                })?;
            }
        }
        Ok(())
    }

    fn helper(&mut self, helper: &'static Helper, span: &Span) -> String {
        if let Some((_, name, _)) = self.helpers.iter().find(|(known, ..)| *known == helper) {
            return name.clone();
        }
        let name = self.names.fresh(helper.name);
        self.helpers.push((helper, name.clone(), span.clone()));
        name
    }
}

/// A model's own name comes before these functions, so `sinh(t)` would read a variable `sinh` instead.
const HIDEABLE: [&str; 8] = ["ceil", "sinh", "cosh", "asin", "acos", "atan", "log1p", "lgamma"];

fn check_nothing_is_hidden(network: &mut Network, entries: &[Entry]) -> Checked<()> {
    for name in HIDEABLE {
        let variables =
            (network.quantities.iter().map(|quantity| (&quantity.name, &quantity.span))).chain(
                network.reactions.iter().map(|reaction| (&reaction.name, &reaction.rate.span)),
            );
        let Some(span) =
            variables.filter(|(id, _)| *id == name).map(|(_, span)| span.clone()).next()
        else {
            continue;
        };
        if entries.iter().any(|entry| entry.body.contains(&format!("{name}(")))
            || network.expressions().any(|each| each.math.applies(&Operation::BuiltIn(name)))
        {
            let error =
                span.error(format!("the id `{name}` hides a function that the model's math needs"));
            return Err(error.help("rename it"));
        }
    }
    Ok(())
}

/// Resolves every call in the network, and gives the functions that are still called.
pub fn resolve(network: &mut Network, names: &mut Names) -> Checked<Vec<Entry>> {
    let functions = callees_first(std::mem::take(&mut network.functions))?;
    let order: Vec<String> = functions.iter().map(|function| function.name.clone()).collect();
    let mut library =
        Library { ready: FxHashMap::default(), helpers: Vec::new(), names, written_out: 0 };
    functions.into_iter().try_for_each(|function| library.add(function))?;
    network.expressions().try_for_each(|expression| library.resolve(expression))?;
    library.write_out(&mut network.algebraic_rules)?;
    let mut used: NameSet =
        network.expressions().flat_map(|expression| calls(&expression.math)).cloned().collect();
    let mut entries = Vec::new();
    for (function, _) in order.iter().rev().filter_map(|id| library.ready.remove(id)) {
        if used.contains(&function.name) {
            used.extend(calls(&function.body.math).cloned());
            entries.push(Entry::of(function));
        }
    }
    for (helper, name, span) in
        library.helpers.into_iter().filter(|(_, name, _)| used.contains(name))
    {
        let usage = format!("{name}({})", helper.arguments);
        entries.push(Entry { usage, body: helper.body.to_owned(), description: None, span });
    }
    entries.reverse();
    check_nothing_is_hidden(network, &entries)?;
    Ok(entries)
}
