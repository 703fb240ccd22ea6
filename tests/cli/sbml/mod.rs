//! Models in SBML.

mod commands;
mod constructs;
mod events;
mod files;
mod hierarchy;
mod math;
mod refusals;
mod writing;
