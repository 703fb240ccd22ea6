//! Compartments, species, reactions and rules, against closed forms.

use super::writing::*;

const CELL: &str = "<compartment id='cell' size='2'/>\n";

fn exp(x: f64) -> f64 {
    x.exp()
}

#[test]
fn a_species_means_a_concentration_or_an_amount() {
    let elements = [
        CELL,
        "<compartment id='point' spatialDimensions='0'/>
        <species id='A' compartment='cell' initialAmount='6'/>
        <species id='B' compartment='cell' initialConcentration='1' hasOnlySubstanceUnits='true'/>
        <species id='C' compartment='point' initialAmount='5'/>
        <species id='fed' compartment='cell' initialConcentration='7' boundaryCondition='true'/>
        ",
        &reaction("J", "2 A + fed -> 3 B + C + A", "{times(0.5, cell, A)}"),
    ];
    // The reaction's extent is the amount of A that is gone.
    let extent = 6.0 * (1.0 - exp(-1.0));
    let wanted = [
        ("final(A)", 3.0 * exp(-1.0)),
        ("final(B)", 2.0 + 3.0 * extent),
        ("final(C)", 5.0 + extent),
        ("final(fed)", 7.0),
        ("final(cell)", 2.0),
        ("final(J)", 3.0 * exp(-1.0)),
    ];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn a_compartment_that_changes_its_size_dilutes() {
    let species = "<species id='A' compartment='cell' initialConcentration='3'/>
        <species id='fixed' compartment='cell' initialAmount='8' boundaryCondition='true'/>
        <species id='ruled' compartment='cell' initialConcentration='1'/>
        <rateRule variable='ruled'>{0.5}</rateRule>\n";
    let made = reaction("J", "-> A", "{4}");
    let by_rate = [CELL, "<rateRule variable='cell'>{3}</rateRule>\n"].concat();
    let by_formula =
        [CELL, "<assignmentRule variable='cell'>{plus(2, times(3, time))}</assignmentRule>\n"];
    for growth in [by_rate, by_formula.concat()] {
        let wanted = [("final(A)", 14.0 / 8.0), ("final(fixed)", 1.0), ("final(ruled)", 2.0)];
        assert_sbml(sbml(&[&growth, species, &made].concat()), 2.0, &wanted);
    }
}

#[test]
fn a_local_parameter_hides_a_global_one_and_bears_its_reaction_s_name() {
    for (level, version, list, item) in
        [(3, 1, "listOfLocalParameters", "localParameter"), (2, 4, "listOfParameters", "parameter")]
    {
        let law = format!("{{k}}<{list}><{item} id='k' value='3'/></{list}>");
        let elements = [
            CELL,
            "<species id='A' compartment='cell' initialAmount='0'/>\n",
            &parameters("k = 100"),
            &reaction("J1", "-> A", &law),
            &reaction("J2", "-> A", "{k}"),
        ];
        let xml = at_level(level, version, &elements.concat());
        assert_sbml(xml, 1.0, &[("final(A)", 51.5), ("`J1.k`", 3.0), ("k", 100.0)]);
    }
}

#[test]
fn stoichiometry_may_be_an_expression_or_a_variable() {
    let model = |reference: &str, more: &str| {
        format!(
            "{CELL}<species id='A' compartment='cell' initialAmount='0'/>\n{more}\n\
            <reaction id='J'><listOfProducts>{reference}</listOfProducts><kineticLaw>{{3}}</kineticLaw></reaction>"
        )
    };
    let formula = "<speciesReference species='A'><stoichiometryMath>{time}</stoichiometryMath></speciesReference>";
    assert_sbml(at_level(2, 3, &model(formula, "")), 2.0, &[("final(A)", 3.0)]);
    assert_sbml(
        at_level(2, 1, &model("<speciesReference species='A'/>", "")),
        2.0,
        &[("final(A)", 3.0)],
    );
    let named = "<speciesReference id='n' species='A' stoichiometry='1'/>";
    let growing = model(named, "<rateRule variable='n'>{1}</rateRule>");
    assert_sbml(sbml(&growing), 2.0, &[("final(A)", 6.0), ("final(n)", 3.0)]);
    let assigned = model(named, "<initialAssignment symbol='n'>{5}</initialAssignment>");
    assert_sbml(sbml(&assigned), 2.0, &[("final(A)", 15.0)]);
}

#[test]
fn a_species_own_conversion_factor_comes_before_the_model_s() {
    let elements = [
        CELL,
        "<species id='A' compartment='cell' initialAmount='0'/>
        <species id='B' compartment='cell' initialAmount='0' conversionFactor='own'/>\n",
        &parameters("common = 10; own = 100"),
        &reaction("J", "-> A + B", "{3}"),
    ];
    let xml = sbml(&elements.concat()).replace("<model>", "<model conversionFactor='common'>");
    assert_sbml(xml, 1.0, &[("final(A)", 15.0), ("final(B)", 150.0), ("final(J)", 3.0)]);
}

#[test]
fn initial_assignments_read_the_start_and_follow_the_parameters_of_each_sample() {
    let elements = [
        &parameters("k = 2; total = 0; y = 0"),
        &state("x", 0.0, "minus(x)"),
        &rule("double", "plus(times(2, x), time)"),
        "<initialAssignment symbol='total'>{plus(double, y)}</initialAssignment>
        <initialAssignment symbol='y'>{plus(x, 1)}</initialAssignment>
        <initialAssignment symbol='x'>{times(k, k)}</initialAssignment>",
    ];
    let study = "[sampling]\nmethod = 'grid'\n[vary]\nk = { values = [1, 3] }\n[time]\nend = 1\n\
        [outputs]\nlast = 'final(total)'\n[local]";
    let run = run_both(sbml(&elements.concat()), study);
    assert_eq!(run.column("last"), [4.0, 28.0]);
    assert_eq!(run.local("last", "k", "derivative"), 12.0);
}

#[test]
fn functions_call_each_other_in_any_order_and_hide_the_model_s_names() {
    let function = |id: &str, math: &str| {
        format!("<functionDefinition id='{id}'>{{lambda({math})}}</functionDefinition>\n")
    };
    let elements = [
        function("outer", "bvar(k), bvar(t), minus($exp(k, t), none())"),
        function("exp", "bvar(a), bvar($pi), times(a, $pi, pi)"),
        function("none", "0.5"),
        function("unused", "bvar(x), notanumber"),
        function("clock", "bvar(k), times(k, time)"),
        parameters("k = 7"),
        rule("y", "outer(2, k)"),
        rule("z", "clock(clock(3))"),
    ];
    let wanted = [("final(y)", 14.0 * std::f64::consts::PI - 0.5), ("final(z)", 12.0)];
    let run = assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
    assert!(!run.sandbox.read("model.toml").contains("unused"));
}

#[test]
fn ids_that_are_words_of_the_language_stay_the_model_s_own() {
    let elements = [
        parameters(
            "t = 2; pi = 3; and = 5; if = 7; x_initial = 11; in = 1; sum = 1; size = 1; first = 0",
        ),
        state("exp", 1.0, "times(t, $pi, $and, if, in, sum, size)"),
        state("x", 4.0, "1"),
        state("mean", 0.0, "1"),
        rule("z", "delay(mean, 0.5)"),
        "<initialAssignment symbol='first'>{plus(x, x_initial)}</initialAssignment>\n".to_owned(),
        rule("y", "plus(delay($exp, 1), exp(time))"),
    ];
    let wanted =
        [("final(y)", 211.0 + exp(2.0)), ("final(`t`)", 2.0), ("first", 15.0), ("final(z)", 1.5)];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn rate_of_gives_the_slope_of_what_the_id_means() {
    let elements = [
        CELL,
        "<rateRule variable='cell'>{3}</rateRule>
        <species id='A' compartment='cell' initialAmount='6'/>
        <functionDefinition id='slope'><annotation><symbols xmlns='http://sbml.org/annotations/symbols' \
        definition='http://en.wikipedia.org/wiki/Derivative'/></annotation>{lambda(bvar(a), notanumber)}</functionDefinition>\n",
        &reaction("J", "-> A", "{4}"),
        &parameters("k = 1"),
        &state("copy", 0.0, "rateOf(A)"),
        &rule("of_constant", "rateOf(k)"),
        &rule("annotated", "slope(A)"),
    ];
    // A is (6 + 4t)/(2 + 3t).
    let wanted =
        [("final(copy)", -1.25), ("final(of_constant)", 0.0), ("final(annotated)", -10.0 / 64.0)];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn before_the_start_a_delay_reads_initial_assignments_and_rules() {
    let elements = [
        &parameters("lag = 1; early = 0; ramp = 0"),
        &state("x", 1.0, "minus(delay(x, lag))"),
        &state("w", 0.0, "0"),
        &rule("clock", "times(2, time)"),
        "<initialAssignment symbol='w'>{plus(clock, 5)}</initialAssignment>
        <initialAssignment symbol='ramp'>{time}</initialAssignment>
        <initialAssignment symbol='early'>{delay(w, 3)}</initialAssignment>\n",
        &rule("of_formula", "delay(times(w, clock, lag), 4)"),
        &rule("of_constant", "delay(ramp, 4)"),
        &rule("of_rate", "delay(rateOf(x), 1)"),
    ];
    let wanted = [
        ("final(x)", -0.5),
        ("final(early)", -1.0),
        ("final(of_formula)", -4.0),
        ("final(of_constant)", -2.0),
        ("final(ramp)", 0.0),
        ("at(of_rate, 0.5)", 0.0),
        ("at(of_rate, 1.5)", -1.0),
    ];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn level_1_has_names_for_ids_and_text_for_math() {
    let xml = at_level(
        1,
        1,
        "<compartment name='cell'/>
        <specie name='A' compartment='cell' initialAmount='4'/>
        <specie name='B' compartment='cell' initialAmount='1' boundaryCondition='true'/>
        <parameter name='p'/>
        <parameterRule name='p' formula='-2^2 + 2^3^2 - log(exp(1.5e+0))*sqr(2)/pow(2, -1) + log10(100)'/>
        <specieConcentrationRule specie='B' type='rate' formula='B'/>
        <reaction name='J'><listOfReactants><specieReference specie='A' stoichiometry='3' denominator='2'/>\
        </listOfReactants><kineticLaw formula='k * A'><listOfParameters><parameter name='k' value='0.5'/>\
        </listOfParameters></kineticLaw></reaction>",
    );
    assert_sbml(xml, 2.0, &[("final(A)", 4.0 * exp(-1.5)), ("final(B)", exp(2.0)), ("p", 58.0)]);
}

#[test]
fn what_a_file_leaves_open_earns_a_warning() {
    let elements = "<compartment id='cell'/>
        <parameter id='never_read' colour='red'/>
        <species id='A' compartment='cell' initialAmount='3'/>
        <assignmentRule variable='A'/>
        <reaction id='idle'><listOfReactants><speciesReference species='A'/></listOfReactants></reaction>";
    let constraint = "<listOfConstraints><constraint id='positive'/></listOfConstraints></model>";
    let run =
        assert_sbml(sbml(elements).replace("</model>", constraint), 1.0, &[("final(A)", 3.0)]);
    for words in
        ["size 1: `cell`", "as 1: `idle`", "rate 0: `idle`", "checked: `positive`", "`colour`"]
    {
        run.warns(words);
        assert!(run.sandbox.read("model.toml").contains(words));
    }
}
