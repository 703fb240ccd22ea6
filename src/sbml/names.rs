//! The names in a model: those that are taken, and those that depend on others.

use rustc_hash::{FxHashMap, FxHashSet};

use super::math::Math;
use super::network::Network;
use crate::expr::{Function, RESERVED};
use crate::input::Checked;

pub type NameSet = FxHashSet<String>;

/// Every name in use, with the last number that was put after it to make a new one.
pub struct Names(FxHashMap<String, usize>);

impl Names {
    pub fn of(network: &Network) -> Checked<Self> {
        let mut taken = FxHashMap::default();
        let all = (network.quantities.iter().map(|quantity| (&quantity.name, &quantity.span)))
            .chain(network.reactions.iter().map(|reaction| (&reaction.name, &reaction.rate.span)))
            .chain(network.functions.iter().map(|function| (&function.name, &function.body.span)));
        for (name, span) in all {
            if taken.insert(name.clone(), 1).is_some() {
                let error = span.error(format!("the id `{name}` is used twice"));
                return Err(error.help("rename one of the two"));
            }
        }
        Ok(Self(taken))
    }

    /// A name like `wanted` that is new, and needs no backticks.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let letter = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
        let mut stem: String = wanted.chars().map(letter).collect();
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            stem.insert(0, '_');
        }
        let mut name = stem.clone();
        while self.0.contains_key(&name) || belongs_to_the_language(&name) {
            let number = self.0.entry(stem.clone()).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

pub fn belongs_to_the_language(name: &str) -> bool {
    RESERVED.contains(&name) || Function::named(name).is_some()
}

/// Names, each with an expression that its value follows.
pub struct Dependence<'a>(pub Vec<(&'a str, &'a Math)>);

impl<'a> Dependence<'a> {
    /// `sources`, and every name that depends on one of them.
    pub fn on(&self, sources: impl IntoIterator<Item = &'a str>) -> NameSet {
        let mut readers: FxHashMap<&str, Vec<&str>> = FxHashMap::default();
        for &(name, math) in &self.0 {
            math.names().for_each(|read| readers.entry(read).or_default().push(name));
        }
        let (mut found, mut pending) = (NameSet::default(), Vec::from_iter(sources));
        while let Some(name) = pending.pop() {
            if found.insert(name.to_owned()) {
                pending.extend(readers.remove(name).unwrap_or_default());
            }
        }
        found
    }

    /// The same, with time as one more source.
    pub fn on_time_or(&self, sources: impl IntoIterator<Item = &'a str>) -> NameSet {
        let timed = self.0.iter().filter(|(_, math)| math.reads_time()).map(|&(name, _)| name);
        self.on(timed.chain(sources))
    }
}
