//! Events that are written once for all labels of an index.

use super::{assert_refused, assert_stands_alone};
use crate::support::*;

/// I = exp(r·t) in two regions. One label is also the name of the events' variable.
fn regions(event: &str) -> String {
    format!(
        "[model]\nindices = {{ region = ['a', 'b'], stage = 2, long = 100 }}\n\
         parameters = {{ r = {{ over = 'region', value = [0.3, 0.2] }}, limit = 5 }}\n\
         initial = {{ I = 1 }}\nequations = {{ 'I[k in region]' = 'r[k]*I[k]' }}\n\
         [[model.events]]\n{event}\n[time]\nend = 20\n"
    )
}

#[test]
fn each_region_locks_down_by_itself() {
    let study = regions(
        "for = 'a in region'\nwhen = 'I[a] > limit'\ndelay = 'a'\nset = { 'r[a]' = '-r[a]' }",
    );
    // It rises until log(limit)/r + delay, and then falls at the same rate.
    let at_end = |r: f64, delay: f64| 25.0 * (r * (2.0 * delay - 20.0)).exp();
    let wanted = [
        ("final(I[1])", at_end(0.3, 1.0)),
        ("final(I[2])", at_end(0.2, 2.0)),
        ("elasticity(final(I[2]), limit)", 2.0),
    ];
    assert_stands_alone(&assert_terms(&study, &wanted, 1e-5).sandbox);
}

#[test]
fn several_indices_give_an_event_for_each_combination() {
    let study =
        regions("for = 'a in region, s in stage'\nat = '5*s + a'\nset = { 'I[a]' = 'I[a] + s' }");
    let at_end =
        |r: f64, a: f64| (20.0 * r).exp() + (r * (15.0 - a)).exp() + 2.0 * (r * (10.0 - a)).exp();
    let wanted = [("final(I[1])", at_end(0.3, 1.0)), ("final(I[2])", at_end(0.2, 2.0))];
    assert_stands_alone(&assert_terms(&study, &wanted, 1e-5).sandbox);
}

#[test]
fn slips_in_a_for_are_refused() {
    let event = |clauses: &str, key: &str, time: &str| {
        regions(&format!("for = '{clauses}'\nat = '{time}'\nset = {{ '{key}' = 0 }}"))
            + &outputs(["limit"])
    };
    assert_refused(&[
        (event("region", "I", "1"), &["needs a variable"]),
        (event("a in region, a in stage", "I", "1"), &["needs a variable"]),
        (event("a in regions", "I", "1"), &["unknown index `regions`"]),
        (event("s in stage", "I[s]", "1"), &["`I` does not run over `stage`"]),
        (event("a in region", "I[a]", "r[a + 1]"), &["no element 3", "with a = b"]),
        (event("i in long, j in long", "I", "1"), &["limit of 2000"]),
    ]);
}
