//! MathML, against the standard library.

use std::f64::consts::{E, PI};

use super::writing::*;
use crate::support::*;

/// Checks formulas of `x`, which is a state that has this value at the end.
#[track_caller]
fn assert_formulas(x: f64, formulas: &[(String, f64)]) -> Run {
    let rules = formulas.iter().enumerate().map(|(k, (math, _))| rule(&format!("y{k}"), math));
    let elements: String = rules.chain([state("x", x, "0")]).collect();
    let terms: Vec<String> = (0..formulas.len()).map(|k| format!("final(y{k})")).collect();
    let study = format!("[time]\nend = 1\n{}", outputs(terms.iter().map(String::as_str)));
    let run = run_both(sbml(&elements), &study);
    for (term, (math, value)) in terms.iter().zip(formulas) {
        assert_close(&format!("{math} at {x}"), run.value(term), *value, 1e-12);
    }
    run
}

fn owned(formulas: &[(&str, f64)]) -> Vec<(String, f64)> {
    formulas.iter().map(|&(math, value)| (math.to_owned(), value)).collect()
}

#[test]
fn the_elementary_functions_keep_their_digits() {
    type Function = fn(f64) -> f64;
    let families: [(&str, &str, Function, Function); 6] = [
        ("sin", "csc", f64::sin, f64::asin),
        ("cos", "sec", f64::cos, f64::acos),
        ("tan", "cot", f64::tan, f64::atan),
        ("sinh", "csch", f64::sinh, f64::asinh),
        ("cosh", "sech", f64::cosh, f64::acosh),
        ("tanh", "coth", f64::tanh, f64::atanh),
    ];
    for x in [1e-9, -3e-7, 0.4, -0.8, 1.7, -30.0] {
        let mut formulas = Vec::new();
        for (name, reciprocal, function, inverse) in families {
            formulas.extend([
                (format!("{name}(x)"), function(x)),
                (format!("{reciprocal}(x)"), 1.0 / function(x)),
                (format!("arc{name}(x)"), inverse(x)),
                (format!("arc{reciprocal}(x)"), inverse(1.0 / x)),
            ]);
        }
        formulas.retain(|(_, value)| value.is_finite());
        assert_formulas(x, &formulas);
    }
}

#[test]
fn every_other_operator_constant_and_number_is_read() {
    let formulas = [
        ("plus(plus(), times(), plus(x), times(x))", -14.0),
        ("minus(minus(x), power(2, -1))", 7.0),
        ("plus(abs(x), floor(x), times(100, ceiling(x)))", -700.5),
        ("plus(root(16), root(degree(4), 81), root(degree(3), plus(x, -0.5)))", 5.0),
        ("plus(log(1000), log(logbase(2), 32), ln(exponentiale))", 9.0),
        ("power(exponentiale, x)", E.powf(-7.5)),
        ("plus(factorial(0), factorial(5), factorial(12))", 479_001_721.0),
        ("plus(rem(x, 2), times(10, rem(7, -2)), times(100, quotient(x, 2)))", -291.5),
        ("plus(min(x), max(1, x, 3), min(2, x))", -12.0),
        (
            "plus(lt(x, 1, 2), lt(x, 2, 1), geq(2, 2, x), eq(1, 1, 2), neq(x, 1), leq(1, x), gt(1, x))",
            4.0,
        ),
        ("plus(and(), or(), xor(), and(x), or(x), xor(x), not(x), not(false))", 5.0),
        ("plus(xor(true, 2, x), xor(x, true), implies(false, false), implies(x, 0))", 2.0),
        ("piecewise(piece(1, gt(x, 0)), piece(2, x), piece(3, true), otherwise(4))", 2.0),
        ("piecewise(piece(1, gt(x, 0)), piece(2, leq(x, 0)))", 2.0),
        ("piecewise(otherwise(pi))", PI),
        ("plus(lt(x, infinity), divide(1, infinity), gt(x, minus(infinity)))", 2.0),
        ("times(avogadro, time)", 6.022_141_79e23),
        ("semantics(<cn type='rational'>1<sep/>8</cn>, <annotation>an eighth</annotation>)", 0.125),
        ("plus(<cn type='e-notation'> 2.5 <sep/> -1 </cn>, <cn type='integer'>&#52;</cn>)", 4.25),
    ];
    assert_formulas(-7.5, &owned(&formulas));
    assert_formulas(1.0, &owned(&[("x", 1.0), ("piecewise(piece(1, lt(x, 0)))", f64::NAN)]));
}

#[test]
fn pieces_that_cover_all_times_need_no_otherwise() {
    let pieces = "piecewise(piece(1, lt(time, 0.3)), piece(2, leq(0.3, time, 0.7)), piece(4, gt(time, 0.7)))";
    let of_state = "piecewise(piece(1, lt(y, 0.3)), piece(2, geq(y, 0.3)))";
    let xml = sbml(&(state("x", 0.0, pieces) + &state("y", 0.0, of_state)));
    assert_sbml(xml, 1.0, &[("final(x)", 2.3), ("final(y)", 1.7)]);
}

/// A random formula of `x` = 1.5, and its value.
fn random(draw: &mut impl FnMut(usize) -> usize, depth: usize) -> (String, f64) {
    if depth == 0 {
        let value = [1.5, -1.0, 1.0, 0.0, 2.0, -3.0][draw(6)];
        return (if value == 1.5 { "x".to_owned() } else { value.to_string() }, value);
    }
    let [(a, x), (b, y), (c, z)] = [(); 3].map(|()| {
        let depth = draw(depth + 1).min(depth - 1);
        random(draw, depth)
    });
    // Rounding must not decide a comparison.
    let is_clear = |value: f64| value == 0.0 && depth == 1 || value.abs() > 1e-6;
    match draw(12) {
        0 => (format!("minus({a})"), -x),
        1 | 2 => (format!("minus({a}, {b})"), x - y),
        3 | 4 => (format!("times({a}, {b}, {c})"), x * y * z),
        5 | 6 if y.abs() > 0.1 => (format!("divide({a}, {b})"), x / y),
        7 if x.abs() > 0.1 && [-1.0, 2.0, -3.0].contains(&y) && b.len() < 3 => {
            (format!("power({a}, {b})"), x.powf(y))
        }
        8 if is_clear(x - y) => (format!("lt({a}, {b})"), f64::from(x < y)),
        9 if is_clear(x) && is_clear(y) && is_clear(z) => {
            (format!("and(or({a}, {b}), not({c}))"), f64::from((x != 0.0 || y != 0.0) && z == 0.0))
        }
        10 if is_clear(y) => {
            (format!("piecewise(piece({a}, {b}), otherwise({c}))"), if y == 0.0 { z } else { x })
        }
        _ => (format!("plus({a}, {b}, {c})"), x + y + z),
    }
}

#[test]
fn brackets_and_signs_keep_the_value_of_any_formula() {
    let mut numbers = draws(14);
    let mut draw = |count: usize| (numbers.next().unwrap() * count as f64) as usize;
    let formulas = (0..1000).map(|_| random(&mut draw, 4)).filter(|(_, value)| value.abs() > 0.01);
    let errors: Vec<String> =
        formulas.map(|(math, value)| format!("abs(minus(divide({math}, {value}), 1))")).collect();
    assert!(errors.len() > 500);
    let elements = parameters("x = 1.5") + &rule("error", &format!("plus({})", errors.join(", ")));
    assert_sbml(sbml(&elements), 1.0, &[("error", 0.0)]);
}

#[test]
fn a_table_of_many_pieces_and_a_deep_formula_are_cut_into_definitions() {
    let pieces: String = (1..=300).map(|k| format!("piece({k}, lt(a, {k})), ")).collect();
    let table = format!("piecewise({pieces}otherwise(0))");
    let fraction = (0..150).fold("x".to_owned(), |inner, _| format!("divide(1, plus(1, {inner}))"));
    let elements = [
        format!(
            "<functionDefinition id='table'>{{lambda(bvar(a), {table})}}</functionDefinition>\n"
        ),
        state("x", 0.0, "table(time)"),
        rule("golden", &fraction),
    ];
    let wanted = [("final(x)", 45_150.0), ("final(golden)", (5f64.sqrt() - 1.0) / 2.0)];
    assert_sbml(sbml(&elements.concat()), 301.0, &wanted);
}
