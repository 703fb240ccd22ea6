//! From the elements of a file to a [`Network`]. The differences between levels end here.

use super::grammar;
use super::hierarchy::{Hierarchy, id_of};
use super::math::{Math, Operation};
use super::mathml::{self, Scope};
use super::network::{
    Assignment, Event, Function, Kind, Label, Network, Placed, Quantity, Reaction, Species,
};
use super::scope::Ids;
use super::units::Units;
use super::warnings::Warning;
use super::xml::{Element, Space};
use crate::input::Checked;

/// Reads one instance of a model.
struct Reader<'a, 'b> {
    ids: Ids<'a>,
    model: &'a Element,
    level: u8,
    units: Units<'a>,
    network: &'b mut Network,
}

pub fn network(root: &Element) -> Checked<Network> {
    let mut network = Network::default();
    grammar::check_root(root)?;
    grammar::check(root, &mut network.warnings)?;
    let hierarchy = Hierarchy::of(root)?;
    for (number, instance) in hierarchy.instances.iter().enumerate() {
        if hierarchy.lineage(number).filter_map(|inner| inner.origin).all(|at| hierarchy.keeps(at))
        {
            let (ids, model) = (Ids::new(&hierarchy, number), instance.model);
            let (level, units) = (hierarchy.level, Units::of(model));
            Reader { ids, model, level, units, network: &mut network }.model()?;
        }
    }
    Ok(network)
}

/// The `name` of an element on one line, if it says more than the id.
fn description(element: &Element) -> Option<String> {
    let words = element.get("name")?.split(|c: char| c.is_whitespace() || c.is_control());
    let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    (!name.is_empty() && name != element.get("id").unwrap_or(&name))
        .then(|| name.chars().take(300).collect())
}

/// Version 1 of Level 1 has `specie` for one species.
fn species_attribute(element: &Element) -> &'static str {
    if element.get("specie").is_some() { "specie" } else { "species" }
}

impl<'a> Reader<'a, '_> {
    fn model(&mut self) -> Checked<()> {
        if self.ids.instance == 0 {
            self.network.name = self.model.get("id").or(self.model.get("name")).map(str::to_owned);
            self.network.name = description(self.model).or(self.network.name.take());
            self.network.time_unit = self.unit(None, "time");
        }
        self.each("listOfFunctionDefinitions", Self::function)?;
        self.each("listOfCompartments", Self::compartment)?;
        self.each("listOfSpecies", Self::species)?;
        self.each("listOfParameters", Self::parameter)?;
        self.each("listOfInitialAssignments", Self::initial_assignment)?;
        self.each("listOfRules", Self::rule)?;
        self.each("listOfReactions", Self::reaction)?;
        self.each("listOfEvents", Self::event)?;
        for (index, constraint) in self.model.items("listOfConstraints").enumerate() {
            let name = constraint.get("id").map_or(format!("number {}", index + 1), str::to_owned);
            self.network.warnings.add(Warning::Constraint, &name);
        }
        Ok(())
    }

    fn each(&mut self, list: &str, read: fn(&mut Self, &'a Element) -> Checked<()>) -> Checked<()> {
        self.ids.items(self.model, list).into_iter().try_for_each(|item| read(self, item))
    }

    /// The unit that is given, or else the model's own of that dimension.
    fn unit(&self, given: Option<&str>, dimension: &str) -> Option<String> {
        self.units.text(given.or(self.model.get(&format!("{dimension}Units"))).unwrap_or(dimension))
    }

    fn size_unit(&self, compartment: &Element) -> Option<String> {
        let dimension = match compartment.number("spatialDimensions").ok()? {
            Some(1.0) => "length",
            Some(2.0) => "area",
            _ => "volume",
        };
        self.unit(compartment.get("units"), dimension)
    }

    fn add(
        &mut self,
        element: &'a Element,
        kind: Kind,
        value: Option<Math>,
        unit: Option<String>,
    ) -> Checked<()> {
        let (name, span) = (self.ids.name(element)?, element.span.clone());
        let label = Label { description: description(element), unit };
        let is_constant = element.flag("constant", !matches!(kind, Kind::Species(_)))?;
        self.network.quantities.push(Quantity { name, span, label, kind, is_constant, value });
        Ok(())
    }

    fn function(&mut self, element: &'a Element) -> Checked<()> {
        let Some(lambda) = mathml::body(element)? else { return Ok(()) };
        let (variables, body) = mathml::lambda(lambda)?;
        let (mut ids, mut arguments) =
            (Ids::new(self.ids.hierarchy, self.ids.instance), Vec::new());
        for variable in variables {
            let name = variable.text.trim();
            if ids.local.insert(name, Math::Argument(name.to_owned())).is_some() {
                let error = variable.error(format!("the argument `{name}` is listed twice"));
                return Err(error.help("rename one of the two"));
            }
            arguments.push(name.to_owned());
        }
        let mut math = mathml::read(body, &ids)?;
        // Where SBML lacks a function, tools write a stand-in, and say in an annotation what is meant.
        let annotations = element.children.iter().filter(|child| child.name == "annotation");
        for meaning in annotations.flat_map(|annotation| &annotation.children) {
            match (meaning.name.as_str(), meaning.get("definition"), &arguments[..]) {
                ("symbols", Some(address), [x]) if address.ends_with("/Derivative") => {
                    let rate = Math::Apply(Operation::RateOf, vec![Math::Argument(x.clone())]);
                    math = rate.times(ids.time_unit()?);
                }
                ("distribution", Some(_), _) => {
                    let error = meaning
                        .error("a function that draws from a `distribution` is not supported");
                    return Err(error
                        .help("make the draw a parameter, and give its distribution in [vary]"));
                }
                _ => {}
            }
        }
        let (name, body) = (self.ids.name(element)?, Placed::new(math, &element.span));
        // Tools make a function's id from its name, which then says nothing more.
        let respelt = |text: &String| text.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let description = description(element).filter(|text| !name.starts_with(&respelt(text)));
        self.network.functions.push(Function { name, description, arguments, body });
        Ok(())
    }

    fn compartment(&mut self, element: &'a Element) -> Checked<()> {
        let size = match self.level {
            1 => element.number("volume")?.or(Some(1.0)),
            _ => element.number("size")?,
        };
        if size.is_none() && element.number("spatialDimensions")? == Some(0.0) {
            // A point has no size, which is an error only if something reads it.
            return self.add(element, Kind::Parameter, None, None);
        }
        self.add(element, Kind::Compartment, size.map(Math::Number), self.size_unit(element))
    }

    fn species(&mut self, element: &'a Element) -> Checked<()> {
        let compartment = self.ids.referent(element, "compartment", &["compartment"])?;
        let is_amount = element.flag("hasOnlySubstanceUnits", false)?
            || compartment.element.number("spatialDimensions")? == Some(0.0);
        let size = Math::Name(self.ids.hierarchy.resolve(compartment)?.0);
        let value =
            match (element.number("initialAmount")?, element.number("initialConcentration")?) {
                (Some(_), Some(_)) => {
                    let error =
                        element.error("a species has both an initial amount and a concentration");
                    return Err(error.help("remove one"));
                }
                (Some(x), None) if x != 0.0 && !is_amount => {
                    Some(Math::Number(x).over(size.clone()))
                }
                (None, Some(x)) if x != 0.0 && is_amount => {
                    Some(Math::Number(x).times(size.clone()))
                }
                (amount, concentration) => amount.or(concentration).map(Math::Number),
            };
        let amount = self.unit(element.get("substanceUnits").or(element.get("units")), "substance");
        let unit = match is_amount {
            true => amount,
            false => {
                amount.zip(self.size_unit(compartment.element)).map(|(a, b)| format!("{a}/{b}"))
            }
        };
        let species = Species {
            size: (!is_amount).then_some(size),
            reacts: !element.flag("boundaryCondition", false)?
                && !element.flag("constant", false)?,
            conversion: self.conversion(element)?,
        };
        self.add(element, Kind::Species(species), value, unit)
    }

    /// A species' own conversion factor, or else that of the nearest model around it that has one.
    fn conversion(&self, species: &Element) -> Checked<Math> {
        let (hierarchy, mut instance) = (self.ids.hierarchy, self.ids.instance);
        let mut factor = self.ids.factor(species, "conversionFactor")?;
        for inner in hierarchy.lineage(instance) {
            factor =
                factor.or(Ids::new(hierarchy, instance).factor(inner.model, "conversionFactor")?);
            instance = inner.origin.map_or(0, |origin| origin.instance);
        }
        Ok(factor.unwrap_or(Math::ONE))
    }

    fn parameter(&mut self, element: &'a Element) -> Checked<()> {
        let unit = element.get("units").and_then(|id| self.units.text(id));
        self.add(element, Kind::Parameter, element.number("value")?.map(Math::Number), unit)
    }

    /// An assignment without math has no effect.
    fn assignment(&self, element: &Element, attribute: &str) -> Checked<Option<Assignment>> {
        let (name, factor) = self.ids.target(element, attribute)?;
        Ok(self.ids.math(element)?.map(|value| (name, value.map(|math| math.times(factor)))))
    }

    fn initial_assignment(&mut self, element: &'a Element) -> Checked<()> {
        let assignment = self.assignment(element, "symbol")?;
        self.network.initial_assignments.extend(assignment);
        Ok(())
    }

    fn rule(&mut self, element: &'a Element) -> Checked<()> {
        let attribute = match element.name.as_str() {
            "algebraicRule" => {
                self.network.algebraic_rules.extend(self.ids.math(element)?);
                return Ok(());
            }
            "assignmentRule" | "rateRule" => "variable",
            "parameterRule" => "name",
            "compartmentVolumeRule" => "compartment",
            _ => species_attribute(element),
        };
        let Some((name, value)) = self.assignment(element, attribute)? else { return Ok(()) };
        match (element.name.as_str(), element.get("type")) {
            ("rateRule", _) | (_, Some("rate")) => {
                let time_unit = self.ids.time_unit()?;
                self.network.rate_rules.push((name, value.map(|math| math.over(time_unit))));
            }
            (_, None | Some("scalar")) => self.network.assignment_rules.push((name, value)),
            (_, Some(other)) => {
                let error = element.error(format!("unknown type of rule `{other}`"));
                return Err(error.help("write `scalar` or `rate`"));
            }
        }
        Ok(())
    }

    fn reaction(&mut self, element: &'a Element) -> Checked<()> {
        let name = self.ids.name(element)?;
        if element.flag("fast", false)? {
            let error = element.error(format!("the `fast` reaction `{name}` is not supported"));
            return Err(error.help("set `fast=\"false\"`, and give it large rate constants"));
        }
        let law = self.ids.child(element, "kineticLaw");
        let rate = match law.map(|law| self.kinetic_law(law)).transpose()?.flatten() {
            Some(rate) => rate,
            None if self.model.children.iter().any(|child| child.space == Space::Fbc) => {
                let error = element.error("a flux balance model (`fbc`) is not supported");
                return Err(error.help("give each reaction a kinetic law"));
            }
            None => {
                self.network.warnings.add(Warning::NoKineticLaw, &name);
                Placed::new(Math::ZERO, &element.span)
            }
        };
        let mut side = |list| -> Checked<Vec<_>> {
            let references = self.ids.items(element, list);
            references.into_iter().map(|reference| self.participant(reference, &name)).collect()
        };
        let (reactants, products) = (side("listOfReactants")?, side("listOfProducts")?);
        let (description, reversible) = (description(element), element.flag("reversible", true)?);
        let reaction = Reaction { name, description, rate, reversible, reactants, products };
        self.network.reactions.push(reaction);
        Ok(())
    }

    fn kinetic_law(&mut self, law: &'a Element) -> Checked<Option<Placed>> {
        let (hierarchy, unit) = (self.ids.hierarchy, self.ids.rate_unit()?);
        let mut ids = Ids::new(hierarchy, self.ids.instance);
        for parameter in law.items("listOfParameters").chain(law.items("listOfLocalParameters")) {
            let (id, place) = (id_of(parameter, self.level)?, ids.place(parameter));
            if !hierarchy.is_deleted(place) {
                ids.local.insert(id, self.ids.value_of(place)?);
            }
            if hierarchy.keeps(place) {
                self.parameter(parameter)?;
            }
        }
        Ok(ids.math(law)?.map(|rate| rate.map(|math| math.times(unit))))
    }

    fn participant(&mut self, element: &'a Element, reaction: &str) -> Checked<(String, Placed)> {
        let species =
            self.ids.referent(element, species_attribute(element), &["species", "specie"])?;
        let (species, _) = self.ids.hierarchy.resolve(species)?;
        let given = element.number("stoichiometry")?.map(Math::Number);
        if let Some(math) = element.child("stoichiometryMath")
            && let Some(stoichiometry) = self.ids.math(math)?
        {
            return Ok((species, stoichiometry));
        }
        // From Level 3 on, the id of a reference is a variable.
        let stoichiometry = if self.level == 3 && element.get("id").is_some() {
            self.add(element, Kind::Stoichiometry, given, None)?;
            Math::Name(self.ids.name(element)?)
        } else {
            if given.is_none() && self.level == 3 {
                self.network.warnings.add(Warning::NoStoichiometry, reaction);
            }
            let denominator = element.number("denominator")?.map_or(Math::ONE, Math::Number);
            given.unwrap_or(Math::ONE).over(denominator)
        };
        Ok((species, Placed::new(stoichiometry, &element.span)))
    }

    fn event(&mut self, element: &'a Element) -> Checked<()> {
        let part =
            |name| self.ids.child(element, name).map_or(Ok(None), |part| self.ids.math(part));
        // An event without a trigger never fires.
        let (Some(trigger), Some(settings)) = (part("trigger")?, element.child("trigger")) else {
            return Ok(());
        };
        let mut set = Vec::new();
        for assignment in self.ids.items(element, "listOfEventAssignments") {
            set.extend(self.assignment(assignment, "variable")?);
        }
        let time_unit = self.ids.time_unit()?;
        let delay = part("delay")?.filter(|delay| delay.math != Math::ZERO);
        let event = Event {
            name: description(element).or(self.ids.name(element).ok()),
            trigger,
            delay: delay.map(|delay| delay.map(|math| math.times(time_unit))),
            priority: part("priority")?,
            persistent: settings.flag("persistent", true)?,
            at_start: !settings.flag("initialValue", true)?,
            values_from_trigger: element.flag("useValuesFromTriggerTime", true)?,
            set,
        };
        self.network.events.push(event);
        Ok(())
    }
}
