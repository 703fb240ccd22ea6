//! Scenarios, calibration, `keep`, frozen times, and thresholds of any condition.

mod cases;
mod composition;
mod refusals;
mod runs;

use crate::support::*;

/// x = a·exp(−k·t), up to t = 2.
fn decay(rest: &str) -> String {
    model("a = 3; k = 0.5; target = 1", "x = a", "x = -k*x")
        + &table("scenarios.fast", "k = 2*k")
        + &table("scenarios.half", "a = a/2")
        + "[time]\nend = 2\npoints = 5\n"
        + rest
}

/// Then k = log(a/target)/2.
const TO_TARGET: &str = "[calibrate]\nk = { range = [0.01, 4], so_that = 'final(x) == target' }\n";

/// R0 = beta/gamma, and the endemic level is 1 − 1/R0.
fn sis(rest: &str) -> String {
    model("beta = 0.5; gamma = 0.2; target = 2", "I = 0.01", "I = beta*(1 - I)*I - gamma*I")
        + "[model.r0]\ninfected = ['I']\n"
        + rest
}
