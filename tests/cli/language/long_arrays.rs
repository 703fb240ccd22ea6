//! Outputs with many elements, in `[local]` and in what is printed.

use crate::support::*;

/// x[i] = exp(−i·k·t), up to t = 1.
const DECAYS: &str = "[model]\nindices = { n = 20 }\nparameters = { k = 0.1, off = 0 }\n\
    initial = { x = 1 }\nequations = { 'x[i in n]' = '-(i*k + off)*x[i]' }\n[time]\nend = 1\n\
    [local]\n[outputs]\n'y[i in n]' = 'final(x[i])'\n";

#[test]
fn an_output_that_stops_the_run_costs_the_others_no_local_index() {
    let run = run(&format!(
        "{DECAYS}stops = 'integral(sqrt(x[20] - 0.5))'\nnever = 'first_time(x[1] > 2)'\nlast = 'integral(x[1])'\n"
    ));
    for i in 1..=20 {
        let (name, rate) = (format!("y[{i}]"), 0.1 * f64::from(i));
        assert_close(&name, run.local(&name, "k", "index"), -rate, 1e-7);
        assert_close(&name, run.local(&name, "off", "derivative"), -(-rate).exp(), 1e-7);
    }
    assert_close("last", run.local("last", "k", "index"), 0.1 / 0.1f64.exp_m1() - 1.0, 1e-7);
    assert!(["stops", "never"].iter().all(|name| run.local(name, "k", "index").is_nan()));
}

#[test]
fn one_element_of_a_long_array_is_ranked_in_the_terminal() {
    let printed = run(&format!("{DECAYS}total = 'sum(y)'\n")).outcome.stdout;
    assert_eq!(printed.matches("Local indices of").count(), 2, "{printed}");
    assert!(printed.contains("of total") && printed.contains("19 more outputs"), "{printed}");
}
