//! What is not supported, and what is not valid, is refused by name and line.

use super::events::event;
use super::writing::*;

const BASE: &str = "<compartment id='cell' size='1'/>
    <species id='A' compartment='cell' initialAmount='1'/>
    <parameter id='k' value='1'/>\n";

#[track_caller]
fn refused(elements: &str, marker: &str, words: &str) {
    assert_refused(&sbml(&format!("{BASE}{elements}")), marker, words);
}

#[test]
fn constructs_that_are_not_supported() {
    let fast = reaction("J", "A ->", "{k}").replace("id='J'", "id='J' fast='true'");
    refused(&fast, "fast=", "the `fast` reaction `J` is not");
    refused(&state("x", 1.0, "delay(x, x)"), "<rateRule", "`delay` whose lag varies");
    refused(&rule("y", "diff(A)"), "<diff", "`diff` is not supported");
    refused(
        &(rule("y", "time") + &state("x", 0.0, "rateOf(y)")),
        "<rateRule",
        "`rateOf` is not supported for `y`",
    );
    refused(&event("eq(time, 3)", "", "k = 2"), "<event>", "tests time with `eq`");
    let hours = rule("hours", "divide(time, 60)") + &rule("days", "divide(hours, 24)");
    refused(&(hours + &event("eq(days, 3)", "", "k = 2")), "<event>", "tests time with `eq`");
    refused(&rule("sinh", "sinh(time)"), "id='sinh'", "hides a function");
    let growing = "<rateRule variable='cell'>{1}</rateRule>\n".to_owned();
    refused(
        &(growing + &event("gt(time, 1)", "<delay>{1}</delay>", "A = time")),
        "<event>",
        "`useValuesFromTriggerTime`",
    );
    let draw = "<functionDefinition id='normal'><annotation><distribution xmlns='http://sbml.org/annotations/distribution' \
        definition='normal'/></annotation>{lambda(bvar(mean), mean)}</functionDefinition>";
    refused(draw, "<distribution", "`distribution` is not");
}

#[test]
fn a_package_is_refused_only_if_the_model_requires_it() {
    let with = |required: bool| {
        let package = format!(
            "<sbml xmlns:qual='http://www.sbml.org/sbml/level3/version1/qual/version1' qual:required='{required}' "
        );
        sbml(BASE)
            .replace("<sbml ", &package)
            .replace("</model>", "<qual:listOfTransitions/></model>")
    };
    assert_refused(&with(true), "qual:required", "the required package `qual`");
    assert_sbml(with(false), 1.0, &[("final(A)", 1.0)]);
}

#[test]
fn mistakes_in_a_model() {
    refused(&rule("y", "times(A, cel)"), "cel <", "did you mean `cell`");
    refused(&rule("y", "divide(A)"), "<divide", "`divide` cannot take 1 argument");
    refused(&rule("y", "k(A)"), "<assignmentRule", "`k` is a `parameter`, not a function");
    refused("<parameter id='A' value='7'/>", "value='7'", "`A` is used twice");
    refused("<parameter id='a b' value='7'/>", "value='7'", "not a valid id");
    refused("<parameter id='p' value='1,5'/>", "1,5", "`1,5` is not a number");
    refused(&format!("<parameter id='p'/>\n{}", rule("y", "p")), "id='p'", "`p` has no value");
    refused("<species id='B' compartment='k' initialAmount='1'/>", "id='B'", "not a compartment");
    refused(
        "<species id='B' compartment='cell' constant='yes'/>",
        "id='B'",
        "neither true nor false",
    );
    refused(&reaction("J", "B ->", "{k}"), "<reaction", "unknown id `B`");
    refused("<reaction id='J'><kineticlaw/></reaction>", "<reaction", "did you mean `kineticLaw`");
    let both = reaction("J", "A ->", "{k}") + "<rateRule variable='A'>{1}</rateRule>";
    refused(&both, "<rateRule", "both this rule and reactions change `A`");
    refused(
        &(rule("y", "1") + "<rateRule variable='y'>{1}</rateRule>"),
        "<rateRule",
        "and an assignment rule",
    );
    refused(
        &(rule("y", "1") + &event("gt(time, 1)", "", "y = 2")),
        "<event>",
        "both this event and",
    );
    assert_refused(
        &at_level(1, 2, "<parameter name='p'/>\n<parameterRule name='p' formula='2 * (3 +'/>"),
        "formula",
        "ends too soon",
    );
}

#[test]
fn an_error_of_a_later_stage_still_names_the_line_of_the_sbml_file() {
    refused(&(rule("y", "z") + &rule("z", "y")), "variable='y'", "defined in terms of itself");
    refused(&state("x", 1.0, "delay(x, minus(k))"), "<rateRule", "looks into the future");
    let start = "<initialAssignment symbol='x'>{ln(minus(k))}</initialAssignment>";
    refused(&(state("x", 1.0, "1") + start), "<initialAssignment", "not finite");
}

#[test]
fn functions_that_call_themselves_or_double_without_end() {
    let function = |k: usize, math: &str| {
        format!("<functionDefinition id='f{k}'>{{lambda(bvar(a), {math})}}</functionDefinition>\n")
    };
    refused(&(function(0, "f1(a)") + &function(1, "f0(a)")), "id='f0'", "`f0` calls itself");
    refused(
        &(function(0, "a") + &rule("y", "f0(1, 2)")),
        "<assignmentRule",
        "`f0` cannot take 2 arguments",
    );
    for first in ["sin(a)", "sin(times(a, time))"] {
        for step in ["plus(F(plus(a, 1)), F(times(a, 2)))", "F(F(a))"] {
            let later = (1..60).map(|k| function(k, &step.replace('F', &format!("f{}", k - 1))));
            let elements: String =
                later.chain([function(0, first), state("x", 1.0, "f59(x)")]).collect();
            with_model(sbml(&elements))
                .sweep("check model.xml")
                .expect(2, &["limit", "model.xml:"]);
        }
    }
}
