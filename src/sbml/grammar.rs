//! What each element of SBML may hold, at any level, so that nothing misspelt or unknown is passed over.

use super::warnings::{Warning, Warnings};
use super::xml::{Element, Space};
use crate::input::{Checked, suggest};

const ON_ANY: &str = "id name metaid sboTerm";
const IN_ANY: &str = "listOfReplacedElements replacedBy";
const MODEL_LISTS: &str = "listOfFunctionDefinitions listOfUnitDefinitions listOfCompartmentTypes \
    listOfSpeciesTypes listOfCompartments listOfSpecies listOfParameters listOfInitialAssignments \
    listOfRules listOfConstraints listOfReactions listOfEvents listOfSubmodels listOfPorts";

/// Elements, the children that they may have, and their attributes. Those that are not listed, such as
/// units, change no result, or are checked where they are read.
const GRAMMAR: &[(&str, &str, &str)] = &[
    ("sbml", "model listOfModelDefinitions listOfExternalModelDefinitions", "level version"),
    (
        "model modelDefinition",
        MODEL_LISTS,
        "substanceUnits timeUnits volumeUnits areaUnits lengthUnits extentUnits conversionFactor",
    ),
    ("listOfModelDefinitions", "modelDefinition", ""),
    ("listOfSubmodels", "submodel", ""),
    ("submodel", "listOfDeletions", "modelRef timeConversionFactor extentConversionFactor"),
    ("listOfFunctionDefinitions", "functionDefinition", ""),
    ("listOfCompartments", "compartment", ""),
    ("compartment", "", "size volume spatialDimensions units outside constant compartmentType"),
    ("listOfSpecies", "species specie", ""),
    (
        "species specie",
        "",
        "compartment initialAmount initialConcentration hasOnlySubstanceUnits boundaryCondition \
        constant conversionFactor units substanceUnits spatialSizeUnits speciesType charge",
    ),
    ("listOfParameters listOfLocalParameters", "parameter localParameter", ""),
    ("parameter localParameter", "", "value units constant"),
    ("listOfInitialAssignments", "initialAssignment", ""),
    ("initialAssignment", "math", "symbol"),
    (
        "listOfRules",
        "assignmentRule rateRule algebraicRule parameterRule compartmentVolumeRule \
        speciesConcentrationRule specieConcentrationRule",
        "",
    ),
    ("assignmentRule rateRule eventAssignment", "math", "variable"),
    (
        "parameterRule compartmentVolumeRule speciesConcentrationRule specieConcentrationRule",
        "",
        "formula type units compartment species specie",
    ),
    ("listOfReactions", "reaction", ""),
    (
        "reaction",
        "listOfReactants listOfProducts listOfModifiers kineticLaw",
        "reversible fast compartment",
    ),
    ("listOfReactants listOfProducts", "speciesReference specieReference", ""),
    (
        "speciesReference specieReference",
        "stoichiometryMath",
        "species specie stoichiometry denominator constant",
    ),
    (
        "kineticLaw",
        "math listOfParameters listOfLocalParameters",
        "formula timeUnits substanceUnits",
    ),
    ("listOfEvents", "event", ""),
    (
        "event",
        "trigger delay priority listOfEventAssignments",
        "useValuesFromTriggerTime timeUnits",
    ),
    ("trigger", "math", "initialValue persistent"),
    ("listOfEventAssignments", "eventAssignment", ""),
    ("functionDefinition stoichiometryMath delay priority", "math", ""),
];

fn among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

/// Refuses a file that is not SBML, or whose meaning rests on a package that is not read.
pub fn check_root(root: &Element) -> Checked<()> {
    if root.name != "sbml" || root.space != Space::Core {
        let error = root.error(format!("this is not SBML: its root element is `{}`", root.name));
        return Err(error.help("export the model as SBML"));
    }
    let level = root.require("level")?;
    if !among("1 2 3", level) {
        let error = root.error(format!("SBML Level {level} is not supported"));
        return Err(error.help("export the model as Level 1, 2 or 3"));
    }
    for attribute in root.attributes.iter().filter(|attribute| attribute.name() == "required") {
        let read = [Space::Comp, Space::ExtendedMath].contains(&attribute.space);
        if !read && !among("false 0", attribute.value.trim()) {
            let package = attribute.key.split(':').next().unwrap_or_default();
            let error = root.error(format!("the required package `{package}` is not supported"));
            return Err(error.help("only SBML's core and `comp` are read"));
        }
    }
    Ok(())
}

pub fn check(element: &Element, warnings: &mut Warnings) -> Checked<()> {
    let rule = GRAMMAR.iter().find(|(names, ..)| among(names, &element.name));
    let Some((_, children, attributes)) = rule else { return Ok(()) };
    for attribute in element.attributes.iter().filter(|attribute| attribute.space == Space::Core) {
        if !among(attributes, attribute.name()) && !among(ON_ANY, attribute.name()) {
            warnings.add(Warning::UnknownAttribute, attribute.name());
        }
    }
    let mut seen = Vec::new();
    for child in element.parts() {
        let (name, parent) = (&child.name, &element.name);
        if !among(children, name) && !among(IN_ANY, name) {
            let error = child.error(format!("unknown element `{name}` in `{parent}`"));
            return Err(error.help(suggest(name, children.split_whitespace())));
        }
        if seen.contains(&name) {
            return Err(child.error(format!("a second `{name}` in `{parent}`")).help("remove one"));
        }
        seen.extend((!parent.starts_with("listOf")).then_some(name));
        check(child, warnings)?;
    }
    Ok(())
}
