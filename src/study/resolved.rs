//! A study written out in full: with its model, its defaults and the flags that were given.
//!
//! This is what a result folder stores and what its hash is taken of, so comments and spacing in the
//! user's files count for nothing. The form of an existing study must never change, or the runs
//! that users have left unfinished would count as other studies: a new key is left out at its default.

use serde_json::{Map, Value, json};

use super::design::DesignSource;
use super::{Analysis, Overrides, Study, vary};
use crate::error::Result;
use crate::input::{Source, Table};
use crate::sampling::Method;

const ANALYSES: [&str; 5] = ["local", "prcc", "sobol", "morris", "bifurcation"];

/// Drops nulls, and empty tables and lists other than the analyses.
fn prune(value: &mut Value) {
    match value {
        Value::Object(table) => table.retain(|_, value| {
            prune(value);
            !(value.is_null()
                || value.as_object().is_some_and(Map::is_empty)
                || value.as_array().is_some_and(Vec::is_empty))
        }),
        Value::Array(items) => items.iter_mut().for_each(prune),
        _ => {}
    }
}

/// The part of a resolved study that decides its runs.
fn run_defining(study: &Value) -> Value {
    let mut study = study.clone();
    let mut drop = |pointer: &str, keys: &[&str]| {
        if let Some(Value::Object(table)) = study.pointer_mut(pointer) {
            table.retain(|key, _| !keys.contains(&key.as_str()));
        }
    };
    drop("", &ANALYSES);
    drop("", &["name", "description"]);
    drop("/model", &["name", "description"]);
    drop("/sampling", &["path"]);
    drop("/solver", &["audit"]);
    for pointer in ["/model/parameters", "/parameters"] {
        let parameters = study
            .pointer_mut(pointer)
            .and_then(Value::as_object_mut)
            .into_iter()
            .flat_map(Map::values_mut);
        parameters.for_each(|parameter| *parameter = parameter["value"].take());
    }
    study
}

fn compare(path: &str, old: &Value, new: &Value, found: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(before), Value::Object(after)) => {
            let count = found.len();
            for key in before.keys().chain(after.keys().filter(|key| !before.contains_key(*key))) {
                compare(
                    &if path.is_empty() { key.clone() } else { format!("{path}.{key}") },
                    &old[key],
                    &new[key],
                    found,
                );
            }
            if found.len() == count && !before.keys().eq(after.keys()) {
                found.push(format!("the order of the entries in {path} changed"));
            }
        }
        _ if old == new => {}
        (Value::Null, _) => found.push(format!("{path} was added")),
        (_, Value::Null) => found.push(format!("{path} was removed")),
        _ if path == "sampling.table.checksum" => {
            found.push("the values in the design file changed".to_owned())
        }
        _ => found.push(format!("{path} was {old} and is now {new}")),
    }
}

/// What differs between two resolved studies that would change the runs.
pub fn differences(old: &Value, new: &Value) -> Vec<String> {
    let mut found = Vec::new();
    compare("", &run_defining(old), &run_defining(new), &mut found);
    found
}

/// A resolved study as a study file.
pub fn to_toml(resolved: &Value) -> String {
    let mut study = resolved.clone();
    if let Some(Value::Object(sampling)) = study.get_mut("sampling") {
        sampling.shift_remove("table");
    }
    toml::to_string(&study).unwrap_or_default()
}

impl Study {
    fn resolved_sampling(&self) -> Value {
        let design = &self.design;
        let mut sampling = json!({ "method": design.method.name(), "samples": design.samples, "seed": design.seed });
        match (&design.method, &self.design_file) {
            (Method::Baseline, _) => return Value::Null,
            (Method::Grid, _) => return json!({ "method": "grid" }),
            (Method::Saltelli { second_order }, _) => {
                sampling["second_order"] = json!(second_order)
            }
            (Method::Morris { levels }, _) => sampling["levels"] = json!(levels),
            (_, Some(file)) => {
                let columns: Vec<&str> =
                    design.inputs.iter().map(|input| input.name.as_str()).collect();
                let table = json!({ "columns": columns, "rows": design.samples, "checksum": file.checksum });
                return json!({ "method": "file", "path": file.path.file_name().unwrap_or_default().to_string_lossy(), "table": table });
            }
            _ => {}
        }
        sampling
    }

    pub(crate) fn resolved(&self) -> Value {
        let inputs = &self.design.inputs;
        let varied = inputs
            .iter()
            .filter(|_| self.design_file.is_none())
            .map(|input| (input.name.clone(), vary::resolved(input)));
        let correlation = |&([a, b], rank): &([usize; 2], f64)| json!({ "between": [inputs[a].name, inputs[b].name], "rank": rank });
        let solver = self.solver;
        let mut study = json!({
            "name": self.name,
            "description": self.description,
            "model": self.model.resolved(),
            "parameters": null,
            "sampling": self.resolved_sampling(),
            "vary": varied.collect::<Map<_, _>>(),
            "correlation": self.correlations.iter().map(correlation).collect::<Vec<_>>(),
            "time": self.time.map(|time| json!({ "start": time.start, "end": time.end, "points": time.points })),
            "solver": { "method": solver.method.map_or("auto", |method| method.name()), "rtol": solver.rtol, "atol": solver.atol, "max_steps": solver.max_steps, "audit": (!self.audit).then_some(false) },
            "outputs": self.outputs.iter().map(|output| (output.name.text.clone(), output.formula.to_string().into())).collect::<Map<_, _>>(),
        });
        // Inputs that are no parameters can only be read back in a study without a model.
        if inputs.iter().any(|input| self.model.find_parameter(&input.name).is_err()) {
            study["parameters"] = study["model"].take()["parameters"].take();
        }
        prune(&mut study);
        let analyses = &self.analyses;
        for (name, analysis) in ANALYSES.iter().zip([
            &analyses.local,
            &analyses.prcc,
            &analyses.sobol,
            &analyses.morris,
        ]) {
            if let Some(Analysis { outputs }) = analysis {
                study[name] =
                    outputs.as_ref().map_or(json!({}), |outputs| json!({ "outputs": outputs }));
            }
        }
        if let Some(bifurcation) = &analyses.bifurcation {
            study["bifurcation"] = json!({ "parameter": self.model.parameters[bifurcation.parameter].name, "range": bifurcation.range });
        }
        study
    }

    /// Names everything that decides the runs.
    pub(crate) fn hash(&self) -> String {
        format!(
            "{:032x}",
            xxhash_rust::xxh3::xxh3_128(run_defining(&self.resolved()).to_string().as_bytes())
        )
    }

    /// The study that a result folder stores. `name` is what errors call it.
    pub(crate) fn from_resolved(resolved: &Value, name: &str) -> Result<Self> {
        let table = Table::parse(&Source::new(name, &to_toml(resolved)))?;
        Self::read(
            &table,
            DesignSource::Described(&resolved["sampling"]["table"]),
            &Overrides::default(),
        )
    }
}
