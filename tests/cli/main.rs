//! Tests of the real binary. Expected values come from closed forms or from independent tools.

mod algebra;
mod analyses;
mod audit;
mod bad_input;
mod bifurcation;
mod bifurcation_generated;
mod cases;
mod delays;
mod designs;
mod equilibria;
mod events;
mod export;
mod indices;
mod integration;
mod language;
mod library;
mod papers;
mod questions;
mod r0;
mod r0_generated;
mod releases;
mod reproducibility;
mod resume;
mod sbml;
mod shipped;
#[cfg(unix)]
mod slurm;
mod stored;
mod support;
mod sweeps;
mod switches;
mod table_files;
mod tables;
mod thresholds;
mod trajectory_cases;
mod trajectory_families;
