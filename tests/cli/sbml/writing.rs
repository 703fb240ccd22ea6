//! Writes small SBML files, and runs them both as they are and through `sweep import`.

use crate::support::*;

const OPERATORS: &str = "plus minus times divide power root abs exp ln log floor ceiling factorial \
    eq neq lt leq gt geq and or xor not implies min max rem quotient sin cos tan sec csc cot sinh cosh \
    tanh sech csch coth arcsin arccos arctan arcsec arccsc arccot arcsinh arccosh arctanh arcsech \
    arccsch arccoth diff";
const CONTAINERS: &str = "piecewise piece otherwise lambda bvar degree logbase semantics";
const CONSTANTS: &str = "true false pi exponentiale infinity notanumber";
const SYMBOLS: &str = "time avogadro delay rateOf";
const LISTS: [(&str, &str); 11] = [
    ("listOfFunctionDefinitions", "functionDefinition"),
    ("listOfUnitDefinitions", "unitDefinition"),
    ("listOfCompartments", "compartment"),
    ("listOfSpecies", "species specie"),
    ("listOfParameters", "parameter"),
    ("listOfInitialAssignments", "initialAssignment"),
    ("listOfRules", "assignmentRule rateRule algebraicRule parameterRule specieConcentrationRule"),
    ("listOfReactions", "reaction"),
    ("listOfEvents", "event"),
    ("comp:listOfSubmodels", "comp:submodel"),
    ("comp:listOfPorts", "comp:port"),
];

/// MathML from calls such as `plus(a, 2)`. A name after `$` is an id, whatever else it could mean.
fn mathml(calls: &str) -> String {
    let (mut xml, mut open) = (String::new(), Vec::new());
    for token in calls.split_inclusive(['(', ',', ')']) {
        let word = token.trim_end_matches(['(', ',', ')']).trim();
        let among = |words: &str| words.split(' ').any(|known| known == word);
        let atom = match word {
            "" => String::new(),
            _ if among(OPERATORS) || among(CONSTANTS) => format!("<{word}/>"),
            _ if among(SYMBOLS) => {
                format!("<csymbol definitionURL='http://www.sbml.org/sbml/symbols/{word}'/>")
            }
            _ if word.starts_with('<') => word.to_owned(),
            _ if word.parse::<f64>().is_ok() => format!("<cn> {word} </cn>"),
            _ => format!("<ci> {} </ci>", word.trim_start_matches('$')),
        };
        if token.ends_with('(') {
            open.push(if among(CONTAINERS) { word } else { "apply" });
            xml += &if among(CONTAINERS) { format!("<{word}>") } else { format!("<apply>{atom}") };
        } else {
            xml += &atom;
        }
        if token.ends_with(')') {
            xml += &format!("</{}>", open.pop().unwrap());
        }
    }
    format!("<math xmlns='http://www.w3.org/1998/Math/MathML'>{xml}</math>")
}

/// The lists of a model, from its elements, one to a line. Math stands in braces.
pub fn lists(elements: &str) -> String {
    let (mut xml, mut count) = (String::new(), 0);
    let lines = || elements.lines().map(str::trim).filter(|line| !line.is_empty());
    for (list, tags) in LISTS {
        let tag = |line: &str| line[1..].split([' ', '>', '/']).next().unwrap().to_owned();
        let items: Vec<&str> =
            lines().filter(|line| tags.split(' ').any(|t| t == tag(line))).collect();
        if !items.is_empty() {
            xml += &format!("<{list}>\n{}\n</{list}>\n", items.join("\n"));
        }
        count += items.len();
    }
    assert_eq!(count, lines().count(), "{elements}");
    let parts = xml.split(['{', '}']).enumerate();
    parts.map(|(index, part)| if index % 2 == 1 { mathml(part) } else { part.to_owned() }).collect()
}

pub fn at_level(level: u8, version: u8, elements: &str) -> String {
    let path = match (level, version) {
        (1, _) | (2, 1) => String::new(),
        (2, _) => format!("/version{version}"),
        _ => format!("/version{version}/core"),
    };
    format!(
        "<sbml xmlns='http://www.sbml.org/sbml/level{level}{path}' level='{level}' version='{version}'>\n\
        <model>\n{}</model>\n</sbml>\n",
        lists(elements)
    )
}

pub fn sbml(elements: &str) -> String {
    at_level(3, 2, elements)
}

/// A reaction from a scheme such as `2 A + B -> C`. `law` is what its `kineticLaw` holds.
pub fn reaction(id: &str, scheme: &str, law: &str) -> String {
    let reference = |term: &str| {
        let (count, species) = term.split_once(' ').unwrap_or(("1", term));
        format!("<speciesReference species='{species}' stoichiometry='{count}'/>")
    };
    let side = |side: &str| -> String {
        side.split('+').map(str::trim).filter(|term| !term.is_empty()).map(reference).collect()
    };
    let (left, right) = scheme.split_once("->").unwrap();
    format!(
        "<reaction id='{id}'><listOfReactants>{}</listOfReactants><listOfProducts>{}</listOfProducts>\
        <kineticLaw>{law}</kineticLaw></reaction>\n",
        side(left),
        side(right)
    )
}

/// Parameters from `name = value; …`.
pub fn parameters(entries: &str) -> String {
    let entry = |(id, value): (&str, &str)| {
        format!("<parameter id='{}' value='{}'/>\n", id.trim(), value.trim())
    };
    entries.split(';').filter_map(|entry| entry.split_once('=')).map(entry).collect()
}

/// A parameter that an assignment rule sets.
pub fn rule(id: &str, math: &str) -> String {
    format!("<parameter id='{id}'/>\n<assignmentRule variable='{id}'>{{{math}}}</assignmentRule>\n")
}

/// A parameter that a rate rule changes.
pub fn state(id: &str, initial: f64, math: &str) -> String {
    format!(
        "<parameter id='{id}' value='{initial}'/>\n<rateRule variable='{id}'>{{{math}}}</rateRule>\n"
    )
}

pub fn with_model(xml: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("model.xml", xml);
    sandbox
}

/// Runs a study on the file and on its import, which must give the same tables.
#[track_caller]
pub fn run_both(xml: impl AsRef<[u8]>, study: &str) -> Run {
    let sandbox = with_model(xml);
    sandbox.write("study.toml", format!("model = 'model.xml'\n{study}"));
    sandbox.write("imported.toml", format!("model = 'model.toml'\n{study}"));
    let outcome = sandbox.sweep("run study.toml --out out").expect(0, &[]);
    sandbox.sweep("import model.xml").expect(0, &[]);
    sandbox.sweep("run imported.toml --out imported").expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables("imported"), "{}", sandbox.read("model.toml"));
    Run { sandbox, outcome }
}

/// Checks terms of a run from 0 to `end` at the baseline.
#[track_caller]
pub fn assert_sbml(xml: impl AsRef<[u8]>, end: f64, wanted: &[(&str, f64)]) -> Run {
    let terms = outputs(wanted.iter().map(|&(term, _)| term));
    let run = run_both(xml, &format!("[time]\nend = {end:?}\n[solver]\nrtol = 1e-10\n{terms}"));
    for &(term, value) in wanted {
        let what = format!("{}{term}", run.sandbox.read("model.toml"));
        assert_close(&what, run.value(term), value, 1e-8);
    }
    run
}

/// The file must be refused with these words, at the first line that holds `marker`.
#[track_caller]
pub fn assert_refused(xml: &str, marker: &str, words: &str) {
    let line = xml.lines().position(|line| line.contains(marker)).unwrap() + 1;
    let (sandbox, place) = (with_model(xml), format!("model.xml:{line}:"));
    sandbox.sweep("check model.xml").expect(2, &[words, &place, "help:"]);
    sandbox.sweep("import model.xml").expect(2, &[words, &place]);
    assert_eq!(sandbox.list(""), ["model.xml"]);
}
