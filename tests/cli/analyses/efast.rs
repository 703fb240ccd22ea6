//! `[efast]` and its design.

use super::*;

const S1: (&str, &str) = ("efast", "s1");
const ST: (&str, &str) = ("efast", "st");

fn study(names: &str, sampling: &str, vary: &str, outputs: &str) -> String {
    function(names, &format!("method = 'efast'; {sampling}"), vary, outputs) + "[efast]\n"
}

#[test]
fn ishigami_s_function_has_its_known_indices() {
    let run = crate::cases::assert_case("analyses/efast_ishigami", 2);
    let below_5_per_cent = |column, parameters| {
        indices(&run, ("efast", column), "y", parameters).iter().all(|x| (0.0..0.05).contains(x))
    };
    assert!(below_5_per_cent("s1_p_value", "x1 x2"));
    assert!(["st_p_value", "s1_sd", "st_sd"].iter().all(|name| below_5_per_cent(name, "x1 x2 x3")));
    assert_eq!(run.table("runs").rows(), 4097 * 5 * 4);
}

#[test]
fn any_length_of_curve_and_any_distribution_give_the_closed_forms() {
    let normal = "c = { dist = 'normal', mean = 3, sd = 0.5 }";
    for samples in [1000, 1024, 1025, 4099] {
        let run = run(&study(
            "a b c",
            &format!("samples = {samples}"),
            normal,
            "y = a*b; z = 1e9 + a + c",
        ));
        assert_within(&indices(&run, S1, "y", "a b c"), &[3.0 / 7.0, 3.0 / 7.0, 0.0], 0.015);
        assert_within(&indices(&run, ST, "y", "a b c"), &[4.0 / 7.0, 4.0 / 7.0, 0.0], 0.015);
        assert_within(&indices(&run, ST, "z", "a b c"), &[0.25, 0.0, 0.75], 0.035);
    }
}

#[test]
fn an_input_without_effect_is_seldom_told_from_the_dummy() {
    let mut p_values = Vec::new();
    for seed in 0..12 {
        let outputs = "u = a*exp(2*b); v = sin(6*c) + d*c; w = if(e > f, 1, 0)";
        let run =
            run(&study("a b c d e f g h", &format!("samples = 513; seed = {seed}"), "", outputs));
        for (output, idle) in [("u", "c d e f g h"), ("v", "a b e f g h"), ("w", "a b c d g h")] {
            for column in ["s1_p_value", "st_p_value"] {
                p_values.extend(indices(&run, ("efast", column), output, idle));
            }
        }
    }
    let share =
        |level: f64| p_values.iter().filter(|&&p| p < level).count() as f64 / p_values.len() as f64;
    assert!(share(0.05) < 0.08 && (0.35..0.65).contains(&share(0.5)), "{p_values:?}");
}

#[test]
fn a_curve_with_a_gap_gives_no_index() {
    let run =
        run(&study("a b", "samples = 257", "", "gap = b + sqrt(a - 0.05); whole = a; flat = 1"));
    assert_within(&indices(&run, ST, "gap", "a b"), &[f64::NAN; 2], 0.0);
    assert_eq!(indices(&run, ("efast", "n"), "gap", "a b"), [0.0; 2]);
    assert_within(&indices(&run, ST, "whole", "a b"), &[1.0, 0.0], 0.01);
    assert_within(&indices(&run, S1, "flat", "a b"), &[f64::NAN; 2], 0.0);
    ["leaves out each curve", "`flat`, which is constant"]
        .into_iter()
        .for_each(|words| run.warns(words));
}

#[test]
fn what_it_cannot_analyse_is_refused_and_what_it_may_get_wrong_is_named() {
    let correlated = "[[correlation]]\nbetween = ['a', 'b']\nrank = 0.5";
    for (names, sampling, vary, words) in [
        ("a b", "samples = 64", "", "at least 65 on each curve"),
        ("a b c d e f g h i", "samples = 129", "", "at least 193 on each curve"),
        ("a b", "samples = 257; keep = 'a > b'", "", "`keep` cannot be used"),
        ("a b", "samples = 257", correlated, "cannot have correlated inputs"),
        ("a b", "samples = 257", "a = { min = 0, max = 1, group = 'g' }", "no index to a group"),
    ] {
        Sandbox::with_study(&study(names, sampling, vary, "y = a"))
            .sweep("check study.toml")
            .expect(2, &[words]);
    }
    Sandbox::with_study(&(function("a", "samples = 257", "", "y = a") + "[efast]"))
        .sweep("check study.toml")
        .expect(2, &["method = \"efast\""]);
    run(&study("a b c", "samples = 65", "", "y = a*b*c"))
        .warns("193 samples give each input its own");
    run(&study("a b", "samples = 129", "", "y = sin(40*a)"))
        .warns("the dummy's total eFAST index is above");
    run(&study("a b", "samples = 129; curves = 1", "", "y = a")).warns("no p-values");
}

#[test]
fn shards_and_outside_tables_give_the_same_indices() {
    let design = function("a b", "method = 'efast'; samples = 300", "", "y = a*exp(b)");
    assert_reproducible(&design, "[efast]");
    let sandbox = run(&format!("{design}[efast]")).sandbox;
    let analyze = "analyze out/runs.parquet --outputs y --study study.toml --force --out again";
    sandbox.sweep(analyze).expect(0, &[]);
    let indices = |folder| {
        sandbox.results(folder).table("efast").unwrap().numbers("st").unwrap().into_owned()
    };
    assert_eq!(indices("again"), indices("out"));
    sandbox
        .sweep(&format!("{analyze} --seed 9"))
        .expect(2, &["does not hold this study's search curves"]);
}
