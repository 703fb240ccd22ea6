//! JSON Schemas of study and model files, for completion and hints in editors.

use serde_json::{Value, json};

use super::design::METHODS;
use super::vary::DISTRIBUTIONS;
use crate::integrate::Method;

fn typed(kinds: &[&str], description: &str) -> Value {
    json!({ "type": kinds, "description": description })
}

/// A number may also be arithmetic in quotes, and an expression may be a bare number.
fn number(description: &str) -> Value {
    typed(&["number", "string"], description)
}

fn text(description: &str) -> Value {
    typed(&["string"], description)
}

fn count(minimum: u64, description: &str) -> Value {
    json!({ "type": "integer", "minimum": minimum, "description": description })
}

fn names(description: &str) -> Value {
    json!({ "type": ["array", "string"], "items": { "type": "string" }, "uniqueItems": true, "description": description })
}

fn pair(items: Value, description: &str) -> Value {
    json!({ "type": "array", "items": items, "minItems": 2, "maxItems": 2, "description": description })
}

fn table(description: &str, required: &[&str], properties: Value) -> Value {
    json!({ "type": "object", "description": description, "required": required, "properties": properties, "additionalProperties": false })
}

fn by_name(description: &str, entry: Value) -> Value {
    json!({ "type": "object", "description": description, "additionalProperties": entry })
}

fn expressions(description: &str) -> Value {
    by_name(description, number("An expression."))
}

fn repeated(table: Value) -> Value {
    json!({ "anyOf": [{ "type": "array", "items": table }, table] })
}

fn parameters(description: &str) -> Value {
    let described = table(
        "A parameter.",
        &["value"],
        json!({ "value": number("The baseline."), "description": text("For figures."), "unit": text("For figures.") }),
    );
    by_name(description, json!({ "anyOf": [number("The baseline."), described] }))
}

fn document(title: &str, mut schema: Value) -> Value {
    (schema["$schema"], schema["title"]) =
        ("http://json-schema.org/draft-07/schema#".into(), title.into());
    schema
}

fn model_table() -> Value {
    let event = json!({
        "at": number("The time of the event."),
        "every": number("Its period, if it repeats."),
        "when": text("A condition; the event fires as it turns true."),
        "set": expressions("New values of states."),
    });
    let r0 = json!({
        "infected": names("The infected states."),
        "new_infections": expressions("Overrides the automatic split into F and V."),
        "free_state": expressions("Fixes states of the infection-free state."),
    });
    table(
        "A model.",
        &[],
        json!({
            "name": text("A title."),
            "description": text("A few words for the report."),
            "parameters": parameters("Baseline values."),
            "initial": expressions("Each state's value at the start."),
            "define": expressions("Named expressions, in any order."),
            "equations": expressions("Each state's derivative in time."),
            "history": expressions("States before the start, as expressions of t."),
            "events": repeated(table("A jump in the states.", &["set"], event)),
            "r0": table("Derives R0 by the next-generation matrix.", &["infected"], r0),
        }),
    )
}

pub fn model() -> Value {
    document("sweep model", model_table())
}

fn varied() -> Value {
    let mut keys = json!({
        "dist": { "enum": DISTRIBUTIONS.map(|(name, _)| name), "description": "The distribution; uniform by default." },
        "min": number("The lower bound, or where the distribution is truncated."),
        "max": number("The upper bound, or where the distribution is truncated."),
        "values": { "type": "array", "items": number("A level."), "minItems": 1, "description": "Equally likely levels." },
        "group": text("Inputs of one group get one Sobol or Morris index."),
        "points": count(2, "The number of levels in a grid."),
    });
    for key in DISTRIBUTIONS.iter().flat_map(|(_, keys)| *keys) {
        let users: Vec<&str> = DISTRIBUTIONS
            .iter()
            .filter(|(_, keys)| keys.contains(key))
            .map(|(name, _)| *name)
            .collect();
        keys[key] = number(&format!("For these distributions: {}.", users.join(", ")));
    }
    json!({ "anyOf": [pair(number("A bound."), "A uniform range."), table("A distribution.", &[], keys)] })
}

pub fn study() -> Value {
    let analysis = |description| {
        table(
            description,
            &[],
            json!({ "outputs": names("The outputs to analyse; all by default.") }),
        )
    };
    let sampling = json!({
        "method": { "enum": METHODS.map(|(name, _)| name), "description": "The design; lhs by default." },
        "samples": count(1, "Rows; base points for saltelli; trajectories for morris."),
        "seed": count(0, "0 by default."),
        "points": count(2, "For grid: the levels of each input."),
        "second_order": typed(&["boolean"], "For saltelli: adds the rows for indices of pairs."),
        "levels": count(2, "For morris: an even number, 4 by default."),
        "path": text("For file: a CSV or Parquet table, relative to the study."),
    });
    let methods: Vec<&str> = ["auto"].into_iter().chain(Method::ALL.map(Method::name)).collect();
    let solver = json!({
        "method": { "enum": methods, "description": "auto chooses for each sample." },
        "rtol": number("The relative tolerance; 1e-6 by default."),
        "atol": number("The absolute tolerance. Left out, no absolute scale is assumed, and the error is relative to each state's size."),
        "max_steps": count(1, "100000 by default."),
        "audit": typed(&["boolean"], "Whether some samples are integrated again, more accurately, to measure the error; true by default."),
    });
    let time = json!({ "start": number("0 by default."), "end": number("The end of the run."), "points": count(2, "The times of a series; 101 by default.") });
    let correlation = json!({ "between": pair(text("An input."), "Two inputs."), "rank": number("Spearman's correlation.") });
    let bifurcation = json!({ "parameter": text("The parameter to move."), "range": pair(number("An end."), "Its range.") });
    document(
        "sweep study",
        table(
            "A study.",
            &[],
            json!({
                "name": text("A title."),
                "description": text("A few words for the report."),
                "model": { "anyOf": [text("The path of a model file, relative to the study."), model_table()] },
                "parameters": parameters("Other baseline values than the model's."),
                "sampling": table("Leave it out for one run at the baseline.", &[], sampling),
                "vary": by_name("The inputs; \"*\" stands for all other parameters.", varied()),
                "correlation": repeated(table("A rank correlation.", &["between", "rank"], correlation)),
                "time": table("Needed if an output reads a trajectory.", &["end"], time),
                "solver": table("The integrator.", &[], solver),
                "outputs": expressions("What to compute in each sample, such as \"peak(I)\" or \"R0\"."),
                "local": analysis("Sensitivity indices at the baseline."),
                "prcc": analysis("Partial rank correlation coefficients."),
                "sobol": analysis("Sobol indices; needs the saltelli design."),
                "morris": analysis("Elementary effects; needs the morris design."),
                "bifurcation": table("Branches of equilibria along one parameter.", &["parameter", "range"], bifurcation),
            }),
        ),
    )
}

#[test]
fn the_schemas_have_the_keys_that_the_readers_take() {
    let keys = |schema: &Value| {
        schema["properties"].as_object().unwrap().keys().cloned().collect::<Vec<_>>()
    };
    assert_eq!(keys(&study()), super::read::KEYS);
    assert_eq!(keys(&model()), crate::model::KEYS);
    let sampling = keys(&study()["properties"]["sampling"]);
    assert!(
        METHODS
            .iter()
            .flat_map(|(_, own)| *own)
            .all(|key| sampling.iter().any(|known| known == key))
    );
}
