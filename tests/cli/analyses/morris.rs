//! The warning that a Morris design's steps hide an effect.

use super::*;

const HIDDEN: &str = "steps miss most of the effect of";

fn warnings(sampling: &str, outputs: &str) -> String {
    run(&(function("a b c idle", &format!("method = 'morris'; {sampling}"), "", outputs)
        + "[morris]"))
    .outcome
    .stderr
}

#[test]
fn an_effect_that_repeats_after_one_step_is_named() {
    let ishigami = "y = sin(2*pi*a - pi)*(1 + 0.1*(2*pi*c - pi)^4) + 7*sin(2*pi*b - pi)^2";
    for seed in 0..3 {
        let said = warnings(&format!("samples = 100; levels = 64; seed = {seed}"), ishigami);
        assert!(said.contains(&format!("{HIDDEN} `b` on `y`")), "{said}");
    }
    assert!(!warnings("samples = 100; levels = 4", ishigami).contains(HIDDEN));
}

#[test]
fn effects_that_the_steps_show_raise_no_alarm() {
    let outputs =
        "u = exp(9*a)*b; v = if(a > 0.9, 1, 0) + c; w = (b - 0.5)^2 + a*c; z = 1/(a + b + 0.001)";
    for (samples, levels) in [(15, 4), (40, 64), (100, 8), (3000, 20)] {
        let said = warnings(&format!("samples = {samples}; levels = {levels}"), outputs);
        assert!(!said.contains(HIDDEN), "{said}");
    }
}
