//! Hierarchical models.

use super::events::event;
use super::writing::*;

/// A model, and the definitions of its submodels by id.
fn composed(main: &str, definitions: &[(&str, &str)]) -> String {
    let definition = |(id, elements): &(&str, &str)| {
        format!("<comp:modelDefinition id='{id}'>\n{}</comp:modelDefinition>\n", lists(elements))
    };
    let definitions: String = definitions.iter().map(definition).collect();
    let package =
        "xmlns:comp='http://www.sbml.org/sbml/level3/version1/comp/version1' comp:required='true'";
    (sbml(main).replacen("<sbml ", &format!("<sbml {package} "), 1)).replace(
        "</sbml>",
        &format!(
            "<comp:listOfModelDefinitions>\n{definitions}</comp:listOfModelDefinitions></sbml>"
        ),
    )
}

fn submodel(id: &str, model: &str, attributes: &str) -> String {
    format!("<comp:submodel comp:id='{id}' comp:modelRef='{model}' {attributes}></comp:submodel>\n")
}

/// A parameter that replaces what `reference` points to.
fn replacing(id: &str, value: f64, reference: &str, deeper: &str) -> String {
    format!(
        "<parameter id='{id}' value='{value}'><comp:listOfReplacedElements><comp:replacedElement {reference}>\
        {deeper}</comp:replacedElement></comp:listOfReplacedElements></parameter>\n"
    )
}

#[test]
fn submodels_are_named_replaced_and_deleted() {
    let inner = [
        &parameters("k = 1; other = 9"),
        "<comp:port comp:id='rate' comp:idRef='k'/>
        <initialAssignment metaid='start' symbol='x'>{100}</initialAssignment>\n",
        &state("x", 10.0, "k"),
    ];
    let deletion =
        "<comp:listOfDeletions><comp:deletion comp:metaIdRef='start'/></comp:listOfDeletions></";
    let main = [
        submodel("A", "inner", ""),
        submodel("B", "inner", "").replace("</", deletion),
        submodel("C", "middle", ""),
        replacing("fast", 5.0, "comp:submodelRef='A' comp:portRef='rate'", ""),
        replacing("deep", 7.0, "comp:submodelRef='C' comp:idRef='D'", "<comp:sBaseRef comp:idRef='k'/>"),
        "<parameter id='own' value='0'><comp:replacedBy comp:submodelRef='B' comp:idRef='other'/></parameter>".to_owned(),
    ];
    let xml = composed(
        &main.concat(),
        &[("inner", &inner.concat()), ("middle", &submodel("D", "inner", ""))],
    );
    let wanted =
        [("final(A__x)", 105.0), ("final(B__x)", 11.0), ("final(C__D__x)", 107.0), ("own", 9.0)];
    assert_sbml(xml, 1.0, &wanted);
}

#[test]
fn a_submodel_has_its_own_units_of_time_extent_and_value() {
    let inner = [
        "<compartment id='cell' size='1'/>\n<species id='S' compartment='cell' initialAmount='0'/>\n",
        &parameters("fired = 0"),
        &reaction("J", "-> S", "{3}"),
        &state("x", 0.0, "2"),
        &rule("seen", "plus(x, J, time, rateOf(x), delay(time, 1))"),
        &event("geq(time, 1)", "<delay>{0.5}</delay>", "fired = time"),
    ];
    let main = [
        parameters("minute = 60; dozen = 12; milli = 1000"),
        submodel(
            "A",
            "inner",
            "comp:timeConversionFactor='minute' comp:extentConversionFactor='dozen'",
        ),
        replacing(
            "y",
            0.0,
            "comp:submodelRef='A' comp:idRef='x' comp:conversionFactor='milli'",
            "",
        ),
    ];
    let wanted = [
        ("final(A__S)", 72.0),
        ("final(y)", 4000.0),
        ("final(A__seen)", 4.0 + 3.0 + 2.0 + 2.0 + 1.0),
        ("at(A__fired, 89)", 0.0),
        ("at(A__fired, 91)", 1.0),
    ];
    assert_sbml(composed(&main.concat(), &[("inner", &inner.concat())]), 120.0, &wanted);
}

#[test]
fn other_files_cycles_and_doubling_are_refused() {
    let outside = "<comp:listOfExternalModelDefinitions>\n<comp:externalModelDefinition comp:id='far' \
        comp:source='other.xml'/></comp:listOfExternalModelDefinitions></sbml>";
    let xml = composed(&submodel("A", "far", ""), &[]).replace("</sbml>", outside);
    assert_refused(&xml, "other.xml", "`externalModelDefinition` is not supported");
    let cycle = composed(&submodel("A", "m", ""), &[("m", &submodel("again", "m", ""))]);
    assert_refused(&cycle, "again", "holds itself");

    let twice = |k: usize| ["A", "B"].map(|id| submodel(id, &format!("m{}", k + 1), "")).concat();
    let models: Vec<_> = (0..=25)
        .map(|k| (format!("m{k}"), if k < 25 { twice(k) } else { parameters("x = 1") }))
        .collect();
    let models: Vec<_> = models.iter().map(|(id, elements)| (&**id, &**elements)).collect();
    let sandbox = with_model(composed(&submodel("A", "m0", ""), &models));
    sandbox.sweep("check model.xml").expect(2, &["limit", "model.xml:"]);
}
