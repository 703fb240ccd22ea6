//! Reads SBML, Levels 1 to 3, into the same tables that a model's TOML file gives.
//!
//! | step | modules | gives |
//! |---|---|---|
//! | decode and parse | `encoding`, `xml`, `grammar` | elements, each with its place in the file |
//! | flatten and read | `hierarchy`, `scope`, `read`, `mathml`, `infix`, `operators`, `units` | a `Network`: species, reactions, rules and events |
//! | make equations | `functions`, `algebraic`, `equations`, `events` | `Variables`: parameters, definitions and states |
//! | remove what models lack | `nesting`, `symbols`, `start` | the same, without `rateOf` or initial assignments |
//! | write | `description` | a [`Description`]: a table to run, or TOML to keep |
//!
//! Every expression carries the place of its element, so that an error found later, when the model is
//! validated or compiled, still names a line of the SBML file. Nothing here evaluates an expression:
//! initial values and compartments stay formulas, and so follow the parameters of each sample.

mod algebraic;
mod description;
mod encoding;
mod equations;
mod events;
mod functions;
mod grammar;
mod hierarchy;
mod infix;
mod math;
mod mathml;
mod names;
mod nesting;
mod network;
mod operators;
mod read;
mod scope;
mod start;
mod symbols;
mod units;
mod variables;
mod warnings;
mod xml;

use std::path::Path;

pub use description::Description;
use math::Operation;

use crate::input::Checked;

/// Whether a path's extension says that it is SBML.
pub fn is_sbml(path: &Path) -> bool {
    let ends_in = |wanted| path.extension().is_some_and(|found| found.eq_ignore_ascii_case(wanted));
    ends_in("xml") || ends_in("sbml")
}

pub fn read(path: &Path) -> Checked<Description> {
    let root = xml::parse(&encoding::read(path)?)?;
    let mut network = read::network(&root)?;
    let mut names = names::Names::of(&network)?;
    let mut functions = functions::resolve(&mut network, &mut names)?;
    algebraic::solve(&mut network)?;
    let has_delays = network.expressions().any(|each| each.math.applies(&Operation::Delay));
    let mut variables = equations::variables(&mut network, names)?;
    events::simplify(&mut variables);
    events::aim_at_states(&mut variables)?;
    variables.check_values()?;
    symbols::name_rates(&mut variables, has_delays)?;
    nesting::cut_deep_expressions(&mut variables)?;
    symbols::name_delayed_values(&mut variables)?;
    functions.extend(start::settle(&mut variables, has_delays));
    events::check_triggers(&variables)?;
    events::check_order(&variables.events, &mut network.warnings)?;
    Ok(Description::new(network, functions, &variables, root.span))
}
