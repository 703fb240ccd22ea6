//! From a TOML file to a [`Study`].

use std::path::Path;

use super::design::{self, DesignSource};
use super::{Analyses, Output, Overrides, Study, Time};
use crate::error::Result;
use crate::expr::{Formula, constant};
use crate::input::{Checked, Diagnostic, Kind, Source, Table, Value};
use crate::integrate::{Method, Solver};
use crate::model::{self, Model};

/// The top-level keys of a study.
pub const KEYS: [&str; 15] = [
    "name",
    "description",
    "model",
    "parameters",
    "sampling",
    "vary",
    "correlation",
    "time",
    "solver",
    "outputs",
    "local",
    "prcc",
    "sobol",
    "morris",
    "bifurcation",
];
const MAX_OUTPUTS: usize = 10_000;
const MAX_POINTS: u64 = 100_000;

/// Whether a file is a model by itself, rather than a study.
pub fn is_model(table: &Table) -> bool {
    let only_in = |own: &[&str], other: &[&str]| {
        table
            .entries
            .iter()
            .any(|(key, _)| own.contains(&key.text.as_str()) && !other.contains(&key.text.as_str()))
    };
    only_in(&model::KEYS, &KEYS) && !only_in(&KEYS, &model::KEYS)
}

impl Study {
    /// Reads and validates a study file, and the model that it names.
    pub fn load(path: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        let path = path.as_ref();
        let table = Table::parse(&Source::read(path)?)?;
        Self::read(&table, DesignSource::Beside(path.parent().unwrap_or(Path::new(""))), overrides)
    }

    pub(super) fn read(
        table: &Table,
        source: DesignSource<'_>,
        overrides: &Overrides,
    ) -> Result<Self> {
        if let Some((key, _)) = table.entries.iter().find(|(key, _)| {
            !KEYS.contains(&key.text.as_str()) && model::KEYS.contains(&key.text.as_str())
        }) {
            let help = match is_model(table) {
                true => "this file is a model; run a study that names it in `model = \"…\"` and has [outputs]. `sweep new` lists examples".to_owned(),
                false => format!("inside a study, write `[model.{}]`", key.text),
            };
            return Err(key
                .span
                .error(format!("`{}` belongs to a model, not to a study", key.text))
                .help(help)
                .into());
        }
        table.allow("the study", &KEYS)?;
        Self::around(read_model(table, source.folder())?, table, source, overrides)
    }

    /// A model file as a study that asks for nothing.
    pub(crate) fn of_model(model: &Table, overrides: &Overrides) -> Result<Self> {
        let nothing = Table { entries: Vec::new(), span: model.span.clone() };
        Self::around(Model::read(model)?, &nothing, DesignSource::Beside(Path::new("")), overrides)
    }

    fn around(
        mut model: Model,
        table: &Table,
        source: DesignSource<'_>,
        overrides: &Overrides,
    ) -> Result<Self> {
        for (name, value) in &overrides.baselines {
            let index = model.find_parameter(name).map_err(|error| error.context("in --set"))?;
            model.parameters[index].value = *value;
            if !value.is_finite() {
                return Err(Diagnostic::new(format!("`{name}` is set to {value}"))
                    .help("give a finite number")
                    .into());
            }
        }
        model.check_baseline()?;
        let mut warnings = Vec::new();
        let (design, design_file, correlations) =
            design::read(table, &model, source, overrides, &mut warnings)?;
        let mut study = Self {
            name: table.optional("name", |value| Ok(value.text()?.text))?,
            description: table.optional("description", |value| Ok(value.text()?.text))?,
            model,
            design,
            design_file,
            correlations,
            time: table.optional("time", read_time)?,
            solver: table.optional("solver", read_solver)?.unwrap_or_default(),
            audit: table.optional("solver", read_audit)?.unwrap_or(true),
            outputs: Vec::new(),
            analyses: Analyses::default(),
            warnings,
        };
        study.read_outputs(table)?;
        study.analyses = Analyses::read(table, &study)?;
        Ok(study)
    }

    fn read_outputs(&mut self, table: &Table) -> Checked<()> {
        for (name, value) in table.section("outputs")? {
            let output = Output { name: name.clone(), formula: Formula::read(value)? };
            let (file, taken) = match output.is_series() {
                true => ("series", ["sample", "time"].contains(&name.text.as_str())),
                false => (
                    "runs",
                    ["sample", "status"].contains(&name.text.as_str())
                        || self.design.inputs.iter().any(|input| input.name == name.text),
                ),
            };
            if taken || name.text.is_empty() {
                let error = name
                    .span
                    .error(format!("{file}.parquet cannot have another column `{}`", name.text));
                return Err(error
                    .help(format!("give the output another name, such as `{}_out`", name.text)));
            }
            if self.outputs.len() == MAX_OUTPUTS {
                return Err(name
                    .span
                    .error(format!("more outputs than the limit of {MAX_OUTPUTS}"))
                    .help("split the study"));
            }
            self.outputs.push(output);
        }
        Ok(())
    }
}

/// The study's model with the study's baselines. A study for a simulator outside needs none.
fn read_model(table: &Table, folder: &Path) -> Checked<Model> {
    let baselines = table.section("parameters")?;
    let Some(value) = table.get("model") else {
        let mut model = Model::default();
        baselines.iter().try_for_each(|(name, value)| model.add_parameter(name, value))?;
        return Ok(model);
    };
    let mut model = match &value.kind {
        Kind::Table(inline) => Model::read(inline)?,
        Kind::String(path) => {
            let source = Source::read(&folder.join(path)).map_err(|error| {
                if error.has_place() {
                    error
                } else {
                    error.at(&value.span).help("the path is relative to the study's own folder")
                }
            })?;
            Model::read(&Table::parse(&source)?)?
        }
        _ => return Err(value.expected("the path of a model file, in quotes")),
    };
    for (name, value) in baselines {
        let index = model.find_parameter(&name.text).map_err(|error| error.at(&name.span))?;
        model.parameters[index].update(value)?;
    }
    Ok(model)
}

fn read_time(value: &Value) -> Checked<Time> {
    let table = value.table()?;
    table.allow("[time]", &["start", "end", "points"])?;
    let (start, written_end) =
        (table.optional("start", constant)?.unwrap_or(0.0), table.require("end", "365")?);
    let end = constant(written_end)?;
    if end <= start || !(end - start).is_finite() {
        return Err(written_end
            .span
            .error(format!("the run must end after its start, which is {start}"))
            .help("give a later `end`"));
    }
    Ok(Time {
        start,
        end,
        points: table.optional("points", |value| value.count(2..=MAX_POINTS))?.unwrap_or(101)
            as usize,
    })
}

fn read_solver(value: &Value) -> Checked<Solver> {
    let (table, default) = (value.table()?, Solver::default());
    table.allow("[solver]", &["method", "rtol", "atol", "max_steps", "audit"])?;
    let tolerance = |key: &str, low: f64, high: f64, help: &str| {
        table.optional(key, |value| match constant(value)? {
            tolerance if (low..=high).contains(&tolerance) => Ok(tolerance),
            _ => Err(value
                .span
                .error(format!("`{key}` must lie between {low:e} and {high:e}"))
                .help(help)),
        })
    };
    let methods: Vec<_> = [("auto", None)]
        .into_iter()
        .chain(Method::ALL.map(|method| (method.name(), Some(method))))
        .collect();
    Ok(Solver {
        method: table
            .optional("method", |value| value.choice("solver method", &methods))?
            .flatten(),
        rtol: tolerance("rtol", 1e-15, 0.1, &format!("the default is {:e}", default.rtol))?
            .unwrap_or(default.rtol),
        atol: tolerance(
            "atol",
            1e-300,
            1e100,
            "leave it out to make the error relative to each state's size",
        )?,
        max_steps: table
            .optional("max_steps", |value| value.count(1..=1_000_000_000_000))?
            .unwrap_or(default.max_steps),
        ..default
    })
}

fn read_audit(solver: &Value) -> Checked<bool> {
    Ok(solver.table()?.optional("audit", Value::boolean)?.unwrap_or(true))
}
