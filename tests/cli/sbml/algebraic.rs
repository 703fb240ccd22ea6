//! Algebraic rules.

use super::events::event;
use super::writing::*;
use crate::support::*;

/// Parameters that are not constant, with a value where one follows `=`.
fn free(entries: &str) -> String {
    let entry = |entry: &str| match entry.split_once('=') {
        Some((id, value)) => format!("<parameter id='{id}' value='{value}' constant='false'/>\n"),
        None => format!("<parameter id='{entry}' constant='false'/>\n"),
    };
    entries.split(' ').map(entry).collect()
}

fn zero(math: &str) -> String {
    format!("<algebraicRule>{{{math}}}</algebraicRule>\n")
}

#[test]
fn a_conservation_law_determines_the_species_that_no_reaction_changes() {
    let elements = [
        "<compartment id='cell' size='2'/>
        <species id='A' compartment='cell' initialConcentration='1'/>
        <species id='B' compartment='cell' initialConcentration='99'/>\n",
        &parameters("total = 3; k = 0.5"),
        &zero("plus(times(-1, total), A, B)"),
        &reaction("J", "-> A", "{times(cell, k, B)}"),
    ];
    let (xml, b) = (sbml(&elements.concat()), 2.0 * (-1.0_f64).exp());
    let run = assert_sbml(&xml, 2.0, &[("at(B, 0)", 2.0), ("final(B)", b), ("final(A)", 3.0 - b)]);
    assert!(run.sandbox.read("model.toml").contains(r#"B = "total - A""#));
    let study = "[time]\nend = 2\n[solver]\nrtol = 1e-10\n[outputs]\nleft = 'final(B)'\n[local]\n";
    assert_close("elasticity", run_both(&xml, study).local("left", "total", "index"), 1.5, 1e-8);
}

#[test]
fn a_rule_is_rearranged_wherever_its_variable_stands() {
    let elements = [
        "<functionDefinition id='gap'>{lambda(bvar(p), bvar(q), minus(p, q))}</functionDefinition>
        <functionDefinition id='ratio'>{lambda(bvar(p), bvar(q), divide(gap(p, 0), q))}</functionDefinition>\n",
        &free("a=0 b=0 c=0 d=0 e=0 f=0 spare=7"),
        &parameters("k = 4"),
        // Each needs the one after it.
        &zero("minus(times(k, minus(b, a)), divide(a, 2))"),
        &zero("gap(ratio(c, b), k)"),
        &zero("minus(ln(divide(c, 2)), time)"),
        &zero("minus(exp(minus(d)), k)"),
        &zero("minus(log(e), 2)"),
        &zero("plus(times(f, time), minus(f), times(3, f), -6)"),
    ];
    let c = 2.0 * 1.0_f64.exp();
    let wanted = [
        ("final(a)", c / 4.5),
        ("final(b)", c / 4.0),
        ("final(c)", c),
        ("final(d)", -(4.0_f64.ln())),
        ("final(e)", 100.0),
        ("final(f)", 2.0),
        ("spare", 7.0),
    ];
    assert_sbml(sbml(&elements.concat()), 1.0, &wanted);
}

#[test]
fn a_rule_leaves_alone_what_an_event_sets_and_prefers_what_has_no_value() {
    let elements = [
        free("set=1 follows=1 given=5 open"),
        event("gt(time, 1)", "", "set = 4"),
        zero("minus(set, times(2, follows))"),
        zero("plus(given, open)"),
    ];
    let wanted = [("at(follows, 0.5)", 0.5), ("final(follows)", 2.0), ("final(open)", -5.0)];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn a_rule_without_one_clear_solution_is_refused() {
    let refused = |rules: &str, words| {
        let elements = free("x=1 y=1") + &parameters("k = 2") + rules;
        assert_refused(&sbml(&elements), "<algebraicRule", words);
    };
    refused(&zero("minus(times(x, x), k)"), "not linear in `x`");
    refused(&zero("minus(power(x, 2), k)"), "not linear in `x`");
    refused(&zero("minus(x, delay(x, 1))"), "not linear in `x`");
    refused(&zero("minus(x, y)"), "several unknowns is not supported: `x`, `y`");
    refused(&(zero("minus(x, y)") + &zero("plus(x, y, k)")), "several unknowns");
    refused(&zero("minus(k, 2)"), "no variable left");
}
