//! Tests of the real binary. Expected values come from closed forms or from independent tools.

mod algebra;
mod audit;
mod bad_input;
mod bifurcation;
mod bifurcation_generated;
mod delays;
mod designs;
mod equilibria;
mod indices;
mod integration;
mod papers;
mod r0;
mod r0_generated;
mod releases;
mod reproducibility;
mod resume;
mod shipped;
mod support;
mod switches;
mod tables;
mod thresholds;
mod trajectory_cases;
mod trajectory_families;
