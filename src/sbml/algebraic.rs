//! Algebraic rules, each solved for the variable that it determines, which makes it an assignment rule.
//!
//! A rule is rearranged, never iterated on, so its variable has one value, with exact derivatives. One
//! that could have several solutions, as a quadratic has, is refused.

use rustc_hash::FxHashMap;

use super::math::{Math, Operation};
use super::names::NameSet;
use super::network::{Kind, Network, Placed};
use crate::input::{Checked, Diagnostic, list};

const BY_HAND: &str = "solve it for its variable, and write an assignment rule";

fn reads(math: &Math, x: &str) -> bool {
    math.names().any(|name| name == x)
}

/// The one operand that reads `x`, and the others.
fn single_out<'a>(operands: &'a [Math], x: &str) -> Option<(&'a Math, Vec<Math>)> {
    let (with, without): (Vec<_>, Vec<_>) = operands.iter().partition(|part| reads(part, x));
    let [inner] = with[..] else { return None };
    Some((inner, without.into_iter().cloned().collect()))
}

/// `change` of a value, where it is known to leave 0 as it is.
fn scaled(value: Math, change: impl FnOnce(Math) -> Math) -> Math {
    if value == Math::ZERO { value } else { change(value) }
}

/// `[a, b]` such that `math` is `a*x + b`.
fn as_line(math: &Math, x: &str) -> Option<[Math; 2]> {
    if !reads(math, x) {
        return Some([Math::ZERO, math.clone()]);
    }
    let Math::Apply(operation, operands) = math else { return Some([Math::ONE, Math::ZERO]) };
    match operation {
        Operation::Negate => Some(as_line(&operands[0], x)?.map(Math::negated)),
        Operation::Sum => {
            let lines: Vec<_> =
                operands.iter().map(|term| as_line(term, x)).collect::<Option<_>>()?;
            Some([0, 1].map(|part| Math::sum(lines.iter().map(|line| line[part].clone()))))
        }
        Operation::Product => {
            let (inner, others) = single_out(operands, x)?;
            let factor = Math::product(others);
            Some(as_line(inner, x)?.map(|part| scaled(part, |part| factor.clone().times(part))))
        }
        Operation::Divide if !reads(&operands[1], x) => {
            let divided = |part| scaled(part, |part| part.over(operands[1].clone()));
            Some(as_line(&operands[0], x)?.map(divided))
        }
        _ => None,
    }
}

/// The operand of `math` that reads `x`, and the value that it has where `math` equals `value`.
fn undo<'a>(math: &'a Math, value: &Math, x: &str) -> Option<(&'a Math, Math)> {
    let Math::Apply(operation, operands) = math else { return None };
    let ((inner, others), value) = (single_out(operands, x)?, value.clone());
    let value = match operation {
        Operation::Negate => value.negated(),
        Operation::Sum => {
            let mut terms: Vec<_> = others.into_iter().map(Math::negated).collect();
            terms.insert(0, value);
            terms.sort_by_key(Math::is_negative);
            Math::sum(terms)
        }
        Operation::Product => value.over(Math::product(others)),
        Operation::Divide if reads(&operands[0], x) => value.times(Math::product(others)),
        Operation::Divide => Math::product(others).over(value),
        Operation::BuiltIn("exp") => Math::built_in("log", value),
        Operation::BuiltIn("log") => Math::built_in("exp", value),
        Operation::BuiltIn("log10") => Math::Number(10.0).power(value),
        _ => return None,
    };
    Some((inner, value))
}

/// The `x` at which `rule` is 0.
fn solved_for(rule: &Math, x: &str) -> Option<Math> {
    let (mut left, mut right) = (rule, Math::ZERO);
    while let Some(simpler) = undo(left, &right, x) {
        (left, right) = simpler;
    }
    let [slope, offset] = as_line(left, x)?;
    Some(right.minus(offset).over(slope))
}

/// The variables that nothing but an algebraic rule can determine, and whether each has a value.
fn undetermined(network: &Network) -> FxHashMap<String, bool> {
    let sides = network.reactions.iter().flat_map(|r| r.reactants.iter().chain(&r.products));
    let in_reactions: NameSet = sides.map(|(species, _)| species.clone()).collect();
    let assigned: NameSet = network.initial_assignments.iter().map(|(x, _)| x.clone()).collect();
    let mut free = FxHashMap::default();
    for quantity in network.quantities.iter().filter(|quantity| !quantity.is_constant) {
        let name = &quantity.name;
        if !matches!(&quantity.kind, Kind::Species(s) if s.reacts && in_reactions.contains(name)) {
            free.insert(name.clone(), quantity.value.is_some() || assigned.contains(name));
        }
    }
    let by_events = network.events.iter().flat_map(|event| &event.set);
    for (name, _) in network.assignment_rules.iter().chain(&network.rate_rules).chain(by_events) {
        free.remove(name);
    }
    free
}

/// Pairs each rule with its variable: first the rules that have only one unknown, and then those that
/// this leaves with one. Where that ends, a rule takes its only unknown that the file gives no value.
fn variables_of(rules: &[Placed], free: &FxHashMap<String, bool>) -> Checked<Vec<String>> {
    let of_rule = |rule| {
        let names = Math::names(rule).filter(|&name| free.contains_key(name));
        names.collect::<std::collections::BTreeSet<&str>>()
    };
    let mut unknowns: Vec<_> = rules.iter().map(|rule| of_rule(&rule.math)).collect();
    let mut readers: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    for (rule, names) in unknowns.iter().enumerate() {
        names.iter().for_each(|name| readers.entry(name).or_default().push(rule));
    }
    let mut chosen: Vec<Option<&str>> = vec![None; rules.len()];
    for needs_value in [false, true] {
        let mut pending: Vec<usize> = (0..rules.len()).rev().collect();
        while let Some(rule) = pending.pop() {
            let takes_any = !needs_value || unknowns[rule].len() == 1;
            let mut open = unknowns[rule].iter().filter(|&&name| takes_any || !free[name]);
            let (None, Some(&x), None) = (chosen[rule], open.next(), open.next()) else { continue };
            chosen[rule] = Some(x);
            for &reader in &readers[x] {
                unknowns[reader].remove(x);
                pending.push(reader);
            }
        }
    }
    let named = |((rule, x), open): ((&Placed, Option<&str>), _)| {
        x.map(str::to_owned).ok_or_else(|| unpaired(Vec::from_iter(open)).at(&rule.span))
    };
    rules.iter().zip(chosen).zip(unknowns).map(named).collect()
}

fn unpaired(unknowns: Vec<&str>) -> Diagnostic {
    if unknowns.is_empty() {
        return Diagnostic::new("this `algebraicRule` has no variable left to determine")
            .help("give its variable `constant=\"false\"`, and let nothing else set it");
    }
    let unknowns = list(&unknowns);
    Diagnostic::new(format!(
        "an `algebraicRule` with several unknowns is not supported: {unknowns}"
    ))
    .help(format!("give all but one `constant=\"true\"`; or {BY_HAND}"))
}

pub fn solve(network: &mut Network) -> Checked<()> {
    let rules = std::mem::take(&mut network.algebraic_rules);
    let variables = variables_of(&rules, &undetermined(network))?;
    // The rule holds at the start too, so an initial assignment can only repeat it.
    let solved: NameSet = variables.iter().cloned().collect();
    network.initial_assignments.retain(|(name, _)| !solved.contains(name));
    for (Placed { math, span }, x) in rules.into_iter().zip(variables) {
        let math = solved_for(&math, &x).ok_or_else(|| {
            span.error(format!("an `algebraicRule` that is not linear in `{x}` is not supported"))
                .help(BY_HAND)
        })?;
        network.assignment_rules.push((x, Placed { math, span }));
    }
    Ok(())
}
