//! SBML's events.

use super::writing::*;

/// An event from its trigger and `name = math; …`. `more` is its delay or its priority.
pub fn event(trigger: &str, more: &str, set: &str) -> String {
    let assignment = |(name, math): (&str, &str)| {
        format!("<eventAssignment variable='{}'>{{{math}}}</eventAssignment>", name.trim())
    };
    let set: String =
        set.split(';').filter_map(|entry| entry.split_once('=')).map(assignment).collect();
    format!(
        "<event><trigger>{{{trigger}}}</trigger>{more}<listOfEventAssignments>{set}</listOfEventAssignments></event>\n"
    )
}

fn at_firing(event: &str) -> String {
    event.replace("<event>", "<event useValuesFromTriggerTime='false'>")
}

#[test]
fn an_event_sets_species_and_parameters_and_leaves_initial_assignments_alone() {
    let elements = [
        "<compartment id='cell' size='2'/>
        <species id='A' compartment='cell' initialConcentration='1'/>
        <initialAssignment symbol='first'>{times(2, kept)}</initialAssignment>\n",
        &parameters("k = 2; kept = 5; first = 0"),
        &reaction("J", "-> A", "{k}"),
        &event("gt(A, 2)", "", "A = 0; k = times(3, k); kept = 0"),
        &event("gt(time, 1.2)", "", ""),
    ];
    let wanted =
        [("final(A)", 1.5), ("final(k)", 6.0), ("final(kept)", 0.0), ("final(first)", 10.0)];
    assert_sbml(sbml(&elements.concat()), 1.5, &wanted);
}

#[test]
fn a_delayed_event_takes_its_values_from_the_trigger_or_the_firing_and_may_lapse() {
    let (window, delay) = ("lt(1, time, 2)", "<delay>{plus(time, 1)}</delay>");
    let elements = [
        parameters("early = 0; late = 0; lapsed = 0"),
        event(window, delay, "early = time"),
        at_firing(&event(window, delay, "late = time")),
        event(window, delay, "lapsed = 1").replace("<trigger>", "<trigger persistent='false'>"),
    ];
    let wanted = [
        ("at(early, 2.9)", 0.0),
        ("final(early)", 1.0),
        ("final(late)", 3.0),
        ("final(lapsed)", 0.0),
    ];
    assert_sbml(sbml(&elements.concat()), 4.0, &wanted);
}

#[test]
fn priorities_order_events_and_only_a_false_initial_value_fires_at_the_start() {
    let ranked = |priority: &str, set| {
        at_firing(&event("geq(time, 1)", &format!("<priority>{{{priority}}}</priority>"), set))
    };
    let elements = [
        parameters("x = 1; seen = 0; fired = 0; unfired = 0"),
        ranked("1", "x = plus(x, 3)"),
        ranked("plus(x, 1)", "x = times(x, 10)"),
        event("geq(time, 1)", "<priority>{0}</priority>", "seen = x"),
        event("true", "", "fired = 1").replace("<trigger>", "<trigger initialValue='false'>"),
        event("true", "", "unfired = 1"),
    ];
    let wanted =
        [("final(x)", 13.0), ("final(seen)", 1.0), ("at(fired, 0)", 1.0), ("final(unfired)", 0.0)];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn an_event_that_resizes_a_compartment_keeps_the_amounts_in_it() {
    let elements = [
        "<compartment id='cell' size='2'/>
        <rateRule variable='cell'>{1}</rateRule>
        <species id='still' compartment='cell' initialConcentration='3'/>
        <species id='ruled' compartment='cell' initialConcentration='1'/>
        <species id='dosed' compartment='cell' initialConcentration='0'/>
        <rateRule variable='ruled'>{1}</rateRule>\n",
        &event("geq(time, 1)", "", "cell = 12"),
        &event("geq(time, 0.5)", "<delay>{1}</delay>", "dosed = 2"),
    ];
    let wanted =
        [("final(still)", 6.0 / 13.0), ("final(ruled)", 1.5), ("final(dosed)", 25.0 / 13.0)];
    assert_sbml(sbml(&elements.concat()), 2.0, &wanted);
}

#[test]
fn a_random_order_is_refused_where_it_is_certain_and_warned_of_where_it_is_possible() {
    let tied = |trigger, set| event(trigger, "<priority>{1}</priority>", set);
    let model =
        |second| sbml(&[parameters("x = 0; y = 0"), tied("gt(time, 1)", "x = 1"), second].concat());
    assert_refused(&model(tied("gt(time, 1)", "x = 2")), "<priority>", "order is random");
    let at_start =
        model(tied("true", "x = 2")).replace("<trigger>", "<trigger initialValue='false'>");
    assert_refused(&at_start, "<priority>", "order is random");
    assert_sbml(model(tied("gt(time, 2)", "x = 2")), 3.0, &[("final(x)", 2.0)])
        .warns("equal priority");
    let apart = assert_sbml(model(tied("gt(time, 1)", "y = 2")), 3.0, &[("final(x + y)", 3.0)]);
    assert!(!apart.outcome.stderr.contains("priority"));
}
