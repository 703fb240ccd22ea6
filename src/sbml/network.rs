//! What an SBML file says, in SBML's own terms: flat, with one name for each thing, at any level.

use super::math::Math;
use super::warnings::Warnings;
use crate::input::{Checked, Span};

/// An expression, and the element that holds it.
#[derive(Clone, Debug)]
pub struct Placed {
    pub math: Math,
    pub span: Span,
}

impl Placed {
    pub fn new(math: Math, span: &Span) -> Self {
        Self { math, span: span.clone() }
    }

    pub fn map(self, change: impl FnOnce(Math) -> Math) -> Self {
        Self { math: change(self.math), ..self }
    }

    /// Rewrites it as [`Math::rewrite`] does, and points any error here.
    pub fn rewrite(&mut self, mut rule: impl FnMut(Math, &Span) -> Checked<Math>) -> Checked<()> {
        let math = std::mem::replace(&mut self.math, Math::ZERO);
        let rewritten = math.rewrite(&mut |part| rule(part, &self.span));
        self.math = rewritten.map_err(|error| error.at(&self.span))?;
        Ok(())
    }
}

/// What a thing is called and measured in, for people.
#[derive(Clone, Default)]
pub struct Label {
    pub description: Option<String>,
    pub unit: Option<String>,
}

/// Anything whose id has a value, but a reaction.
pub struct Quantity {
    pub name: String,
    pub span: Span,
    pub label: Label,
    pub kind: Kind,
    /// Whether it is declared so, which keeps an algebraic rule from determining it.
    pub is_constant: bool,
    /// What its attributes give as its value at the start.
    pub value: Option<Math>,
}

pub enum Kind {
    /// Global, or local to a reaction.
    Parameter,
    Compartment,
    Species(Species),
    Stoichiometry,
}

pub struct Species {
    /// The size of its compartment, if its id means a concentration.
    pub size: Option<Math>,
    /// Whether reactions change it: it is neither constant nor on the boundary.
    pub reacts: bool,
    /// The amount of it that one unit of a reaction's extent stands for.
    pub conversion: Math,
}

pub struct Reaction {
    pub name: String,
    pub description: Option<String>,
    pub rate: Placed,
    pub reversible: bool,
    /// Species, and their stoichiometry.
    pub reactants: Vec<(String, Placed)>,
    pub products: Vec<(String, Placed)>,
}

pub struct Function {
    pub name: String,
    pub description: Option<String>,
    pub arguments: Vec<String>,
    pub body: Placed,
}

/// A rule, an initial assignment or an event's assignment: a name, and what it is given.
pub type Assignment = (String, Placed);

pub struct Event {
    pub name: Option<String>,
    pub trigger: Placed,
    pub delay: Option<Placed>,
    pub priority: Option<Placed>,
    pub persistent: bool,
    /// Whether a trigger that holds at the start fires.
    pub at_start: bool,
    pub values_from_trigger: bool,
    pub set: Vec<Assignment>,
}

impl Event {
    pub fn expressions(&mut self) -> impl Iterator<Item = &mut Placed> {
        let values = self.set.iter_mut().map(|(_, value)| value);
        [&mut self.trigger]
            .into_iter()
            .chain(&mut self.delay)
            .chain(&mut self.priority)
            .chain(values)
    }
}

#[derive(Default)]
pub struct Network {
    pub name: Option<String>,
    pub time_unit: Option<String>,
    pub functions: Vec<Function>,
    pub quantities: Vec<Quantity>,
    pub initial_assignments: Vec<Assignment>,
    pub assignment_rules: Vec<Assignment>,
    pub rate_rules: Vec<Assignment>,
    /// Expressions that are 0 at all times.
    pub algebraic_rules: Vec<Placed>,
    pub reactions: Vec<Reaction>,
    pub events: Vec<Event>,
    pub warnings: Warnings,
}

impl Network {
    /// All math outside functions.
    pub fn expressions(&mut self) -> impl Iterator<Item = &mut Placed> {
        let rules =
            [&mut self.initial_assignments, &mut self.assignment_rules, &mut self.rate_rules];
        let reactions = self.reactions.iter_mut().flat_map(|reaction| {
            let sides = reaction.reactants.iter_mut().chain(&mut reaction.products);
            sides.map(|(_, stoichiometry)| stoichiometry).chain([&mut reaction.rate])
        });
        (rules.into_iter().flatten().map(|(_, value)| value))
            .chain(&mut self.algebraic_rules)
            .chain(reactions)
            .chain(self.events.iter_mut().flat_map(Event::expressions))
    }
}
