//! What a file leaves open, or asks for in vain, without that being reason to refuse it.

use std::collections::{BTreeMap, BTreeSet};

use crate::input::list;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Warning {
    NoSize,
    NoStoichiometry,
    NoKineticLaw,
    Constraint,
    EqualPriority,
    UnknownAttribute,
}

/// One warning of each kind, with the names that it concerns.
#[derive(Default)]
pub struct Warnings(BTreeMap<Warning, BTreeSet<String>>);

impl Warnings {
    pub fn add(&mut self, warning: Warning, name: &str) {
        self.0.entry(warning).or_default().insert(name.to_owned());
    }

    pub fn sentences(&self) -> Vec<String> {
        let sentence = |(warning, names)| {
            let what = match warning {
                &Warning::NoSize => "compartments without a size are given the size 1",
                Warning::NoStoichiometry => "reactions with a stoichiometry missing take it as 1",
                Warning::NoKineticLaw => "reactions without a kinetic law have the rate 0",
                Warning::Constraint => "constraints are not checked",
                Warning::EqualPriority => {
                    "events of equal priority fire in the file's order, not at random, if they coincide"
                }
                Warning::UnknownAttribute => "attributes that SBML does not have are ignored",
            };
            format!("{what}: {}", list(names))
        };
        self.0.iter().map(sentence).collect()
    }
}
