//! What the ids in one instance of a model stand for, inside a kinetic law or a function or outside.

use rustc_hash::FxHashMap;

use super::hierarchy::{Hierarchy, Place};
use super::infix;
use super::math::Math;
use super::mathml::{self, Scope};
use super::network::Placed;
use super::xml::Element;
use crate::input::{Checked, Diagnostic};

/// The elements whose ids have values.
const VARIABLES: [&str; 6] =
    ["compartment", "species", "specie", "parameter", "localParameter", "speciesReference"];

pub struct Ids<'a> {
    pub hierarchy: &'a Hierarchy<'a>,
    pub instance: usize,
    /// Local parameters or arguments, which hide the model's ids.
    pub local: FxHashMap<&'a str, Math>,
}

fn misused(id: &str, found: &Element, wanted: &str) -> Diagnostic {
    Diagnostic::new(format!("`{id}` is a `{}`, not {wanted}", found.name))
        .help(format!("give the id of {wanted}"))
}

impl<'a> Ids<'a> {
    pub fn new(hierarchy: &'a Hierarchy<'a>, instance: usize) -> Self {
        Self { hierarchy, instance, local: FxHashMap::default() }
    }

    pub fn place(&self, element: &'a Element) -> Place<'a> {
        Place { instance: self.instance, element }
    }

    /// The child of this name, unless a model further out has taken it away.
    pub fn child(&self, parent: &'a Element, name: &str) -> Option<&'a Element> {
        parent.child(name).filter(|&child| self.hierarchy.keeps(self.place(child)))
    }

    /// The items of a list, but those that have been taken away.
    pub fn items(&self, parent: &'a Element, list: &str) -> Vec<&'a Element> {
        let items = self.child(parent, list).into_iter().flat_map(Element::parts);
        items.filter(|&item| self.hierarchy.keeps(self.place(item))).collect()
    }

    pub fn name(&self, element: &'a Element) -> Checked<String> {
        self.hierarchy.own_name(self.place(element))
    }

    /// The element that an attribute of `owner` names, which must be one of `kinds`.
    pub fn referent(&self, owner: &Element, attribute: &str, kinds: &[&str]) -> Checked<Place<'a>> {
        let id = owner.require(attribute)?;
        let place =
            self.hierarchy.find(self.instance, id).map_err(|error| error.at(&owner.span))?;
        if !kinds.contains(&place.element.name.as_str()) {
            let wanted = if kinds == VARIABLES { "variable" } else { kinds[0] };
            return Err(misused(id, place.element, &format!("a {wanted}")).at(&owner.span));
        }
        Ok(place)
    }

    /// The variable that `owner` assigns to, and the factor that converts the values it is given.
    pub fn target(&self, owner: &Element, attribute: &str) -> Checked<(String, Math)> {
        self.hierarchy.resolve(self.referent(owner, attribute, &VARIABLES)?)
    }

    pub fn value_of(&self, place: Place<'a>) -> Checked<Math> {
        let (name, factor) = self.hierarchy.resolve(place)?;
        Ok(Math::Name(name).over(factor))
    }

    /// The parameter that an attribute of `owner` names, if it has that attribute.
    pub fn factor(&self, owner: &Element, attribute: &str) -> Checked<Option<Math>> {
        let value = |_| self.value_of(self.referent(owner, attribute, &["parameter"])?);
        owner.get(attribute).map(value).transpose()
    }

    /// The product of a conversion factor over the submodels that lead to this instance.
    fn nested_factor(&self, attribute: &str) -> Checked<Math> {
        let origins = self.hierarchy.lineage(self.instance).filter_map(|inner| inner.origin);
        let factor =
            |at: Place<'a>| Self::new(self.hierarchy, at.instance).factor(at.element, attribute);
        Ok(Math::product(origins.map(factor).collect::<Checked<Vec<_>>>()?.into_iter().flatten()))
    }

    /// What turns a reaction's rate here into one of the whole model.
    pub fn rate_unit(&self) -> Checked<Math> {
        Ok(self.nested_factor("extentConversionFactor")?.over(self.time_unit()?))
    }

    /// The math of an element, which Level 1 has in an attribute.
    pub fn math(&self, owner: &Element) -> Checked<Option<Placed>> {
        let math = match (mathml::body(owner)?, owner.get("formula")) {
            (Some(body), _) => mathml::read(body, self),
            (None, Some(formula)) => infix::read(formula, self),
            (None, None) => return Ok(None),
        };
        Ok(Some(Placed::new(math.map_err(|error| error.at(&owner.span))?, &owner.span)))
    }
}

impl Scope for Ids<'_> {
    fn value(&self, id: &str) -> Checked<Math> {
        if let Some(local) = self.local.get(id) {
            return Ok(local.clone());
        }
        let place = self.hierarchy.find(self.instance, id)?;
        match place.element.name.as_str() {
            "reaction" => {
                // A reaction that replaces this one has its rate in the units of its own model.
                let owner = self.instance.min(self.hierarchy.successor(place)?.0.instance);
                Ok(self.value_of(place)?.over(Self::new(self.hierarchy, owner).rate_unit()?))
            }
            kind if VARIABLES.contains(&kind) => self.value_of(place),
            _ => Err(misused(id, place.element, "a value")),
        }
    }

    fn function(&self, id: &str) -> Checked<String> {
        let place = self.hierarchy.find(self.instance, id)?;
        if place.element.name != "functionDefinition" {
            return Err(misused(id, place.element, "a function"));
        }
        Ok(self.hierarchy.resolve(place)?.0)
    }

    fn time_unit(&self) -> Checked<Math> {
        self.nested_factor("timeConversionFactor")
    }
}
