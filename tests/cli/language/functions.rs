//! The model's own functions, the further built-in ones along trajectories, and names in backticks.

use std::f64::consts::{FRAC_PI_2, PI};

use super::{assert_refused, assert_stands_alone};
use crate::support::*;

#[test]
fn arguments_hide_the_model_s_names_in_their_own_function_only() {
    let functions = "[model.functions]\n'outer(k, x)' = 'inner(x) + k'\n'inner(y)' = 'k*y'\n'season(t)' = '2*t'\n\
                     'ago(lag)' = 'x(t - lag)'\n'half()' = '0.5'\n'erf(x)' = 'rate*x'\n[model.define]\nrate = 'inner(half())'\n";
    let study = model("k = 3", "x = 0", "x = season(1)") + functions + "[time]\nend = 5\n";
    let wanted = [
        ("outer(10, 2)", 16.0),
        ("final(outer(x, t))", 25.0),
        ("final(ago(k))", 4.0),
        ("erf(2)", 3.0),
        ("elasticity(final(ago(k)), k)", -1.5),
    ];
    assert_stands_alone(&assert_terms(&study, &wanted, 1e-9).sandbox);
}

#[test]
fn no_new_word_is_reserved_and_backticks_allow_any_name() {
    let study = "[model.parameters]\nin = 2\nfor = 3\nsize = 4\nround = 1\n'`J3.k`' = 5\nt = 6\n'`pi`' = 3\n\
                 [model.initial]\nsum = 0\nsign = 0\nmisfit = 0\n'`exp`' = 0\n\
                 [model.equations]\nsum = 'in*for'\nsign = 'size'\nmisfit = '`J3.k`'\n'`exp`' = '`t`'\n[time]\nend = 3\n";
    let wanted = [
        ("final(sum(t - 1) + sign(t - 2) + misfit(t - 1))", 26.0),
        ("final(`exp`(t - 1) + exp(0) + t)", 16.0),
        ("round(pi) + `pi` + `t` + round", 13.0),
        ("elasticity(final(misfit), `J3.k`)", 1.0),
    ];
    assert_stands_alone(&assert_terms(study, &wanted, 1e-9).sandbox);
}

#[test]
fn the_further_functions_are_integrated_and_differentiated_by_every_method() {
    let study = model("a = 0.5", "x = 0", "x = a");
    let wanted = [
        ("integral(atan(x))", FRAC_PI_2 - 2f64.ln()),
        ("integral(asin(x/2) + acos(x/2))", PI),
        ("integral(sinh(x) + cosh(x) - expm1(x))", 2.0),
        ("integral(log1p(x) - log(2)*log2(1 + x) + 1)", 2.0),
        ("integral(lgamma(x + 1))", (2.0 * PI).ln() - 2.0),
        ("integral(erf(1e4*(t - 1)) - erf(1e4*(t - 1.001)))", 0.002),
        ("integral(ceil(4*x) + round(x - 0.75) + sign(x - 0.25))", 5.0 - 0.5 + 1.0),
        ("integral(atan2(sin(2*t), cos(2*t)))", 4.0 - 2.0 * PI * (2.0 - FRAC_PI_2)),
        ("elasticity(integral(atan(x)), a)", 2f64.ln() / (FRAC_PI_2 - 2f64.ln())),
    ];
    for method in METHODS {
        assert_terms(&(study.clone() + &solver(method, 1e-8, 2.0)), &wanted, 1e-5);
    }
}

#[test]
fn slips_in_functions_are_refused_quickly() {
    let with =
        |functions: &str| table("model.functions", functions) + "[model.parameters]\nk = 1\n";
    let doubling = (1..60).fold("f0(x) = x".to_owned(), |all, n| {
        format!("{all}; f{n}(x) = f{0}(x) + f{0}(x + 1)", n - 1)
    });
    let chain =
        (1..3000).fold("f0(x) = x".to_owned(), |all, n| format!("{all}; f{n}(x) = f{}(x)", n - 1));
    assert_refused(&[
        (with("f(x) = 1 + f(x - 1)"), &["`f` is defined in terms of itself", "cannot call itself"]),
        (with("f(x) = g(x); g(x) = f(x)"), &["f → g → f"]),
        (with("f(x) = y*x") + "[model.define]\ny = 'f(1)'", &["`y` is defined in terms of itself"]),
        (with(&doubling), &["limit of 2,000,000 terms"]),
        (with(&chain), &["nests deeper than the limit"]),
        (with("f(x) = kk*x"), &["study.toml:2:11", "unknown name `kk`"]),
        (with("f(x) = x") + "[outputs]\ny = 'f(1, 2)'", &["cannot take 2 arguments", "`f(x)`"]),
        (with("f(x) = x") + "[outputs]\ny = 'f'", &["`f` is a function"]),
        (with("f(x, x) = x"), &["two arguments have this name"]),
        (with("f = 1"), &["not a function's name with its arguments"]),
        (with("k(x) = x"), &["`k` is already a parameter"]),
        (with("f(x) = x(t - 1)"), &["cannot be read in the past"]),
    ]);
}
