//! Models in SBML.

mod algebraic;
mod commands;
mod constructs;
mod events;
mod files;
mod hierarchy;
mod math;
mod refusals;
mod writing;
