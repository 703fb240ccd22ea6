//! What cannot be asked is refused, with its place and its remedy.

use super::{decay, sis};
use crate::support::*;

fn refused(study: &str, words: &[&str]) {
    Sandbox::with_study(study).sweep("run study.toml").expect(2, words).expect(2, &["study.toml"]);
}

#[test]
fn terms_that_cannot_be_had_are_refused() {
    for (term, words) in [
        ("under(fest, final(x))", "did you mean `fast`"),
        ("under(2, final(x))", "name of a scenario"),
        ("under(fast)", "under(scenario, y)"),
        ("under(fast, x)", "changes over time"),
        ("1 + under(fast, series(x))", "a whole output by itself"),
        ("critical(target, 0, 1, final(x) < 1)", "does not depend on `target`"),
        ("critical(k, 1, 0, final(x) < 1)", "reversed"),
        ("critical(k, 0, 1, x < 1)", "changes over time"),
        ("critical(k, 0, final(x), final(x) < 1)", "known only after the run"),
        ("R0(x)", "`infected`"),
    ] {
        refused(&decay(&outputs([term])), &[words]);
    }
    refused(&decay("[outputs]\ny = 'under(fast, y)'\n"), &["defined through itself"]);
    let lockdown =
        "[[model.events]]\nwhen = 'I > 0.1'\nset = { beta = 0.1 }\n[scenarios.s]\ngamma = 1\n";
    for (term, words) in [
        ("at(under(s, R0), 7)", "under(s, at(R0, "),
        ("peak(I*at(R0, 7))", "known only after the run"),
        ("at(critical(beta, 0, 1, peak(I) > 0.5), 7)", "frozen time"),
        ("R0(gamma)", "infected state"),
    ] {
        refused(&(sis(lockdown) + "[time]\nend = 9\n" + &outputs([term])), &[words]);
    }
    refused(&(sis(lockdown) + &outputs(["at(R0, 7)"])), &["add [time]"]);
    refused(&(sis("").replace("gamma*I", "gamma*t*I") + &outputs(["R0"])), &["at(R0, "]);
}

#[test]
fn faulty_tables_are_refused() {
    let entry = |range: &str, target: &str| {
        format!("[calibrate]\nk = {{ range = {range}, so_that = '{target}' }}\n")
    };
    for (tables, words) in [
        (entry("[1, 0]", "final(x) == 1"), "the smaller first"),
        (entry("[0, 1]", "final(x) > 1"), "one equation"),
        (entry("[0, 1]", "a == 1"), "no target depends on `k`"),
        (entry("[0, 1]", "final(x) == 1") + &lhs(9, "k = [0, 1]"), "both calibrated and varied"),
        ("[calibrate]\nk = 1\n".to_owned(), "so_that"),
        ("[calibrate]\nx = { range = [0, 1], so_that = 'k == 1' }\n".to_owned(), "is a state"),
        ("[scenarios.s]\nkk = 1\n".to_owned(), "unknown parameter `kk`"),
        ("[scenarios.s]\nk = 'x'\n".to_owned(), "changes over time"),
        ("[scenarios.s]\nk = 'under(s, k)'\n".to_owned(), "defined through itself"),
        ("[scenarios.s]\nk = 'under(fast, under(s, k))'\n".to_owned(), "nested"),
        (
            "[sampling]\nmethod = 'morris'\nsamples = 4\nkeep = 'a > 1'\n[vary]\na = [0, 2]\n"
                .to_owned(),
            "morris",
        ),
    ] {
        refused(&decay(&(tables + &outputs(["final(x)"]))), &[words]);
    }
    refused(
        &decay(&(entry("[0, 1]", "final(x) == 1") + "[outputs]\nk = 'k'\n")),
        &["another column"],
    );
}

#[test]
fn the_new_words_are_not_reserved() {
    let study = model("keep = 1", "under = 1", "under = -keep*under") + "[time]\nend = 2\n";
    assert_terms(&study, &[("final(under(t - 1))", (-1f64).exp())], 1e-5);
}
