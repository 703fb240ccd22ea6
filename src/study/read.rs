//! From a TOML file to a [`Study`]: the model first, then the design, the outputs and the analyses.

use std::path::Path;
use std::sync::Arc;

use super::design::{self, DesignSource, Parameters};
use super::keys::{self, MODEL, OUTPUTS, SOLVER, TIME};
use super::model_file::read_model;
use super::questions::Questions;
use super::{AnalysisKey, Output, Overrides, Study, solver};
use crate::error::Result;
use crate::expr::Formula;
use crate::input::{Checked, Diagnostic, Source, Table, Text};
use crate::integrate::Solver;
use crate::keys::{Json, Outline};
use crate::model::keys::{DESCRIPTION, NAME};
use crate::model::{self, Model};

/// The form of a study's file: its own keys, and a table for each analysis. The analyses are built on
/// studies, so they are handed in from above.
pub struct Format {
    pub analyses: Vec<&'static AnalysisKey>,
}

impl Format {
    pub(super) fn outline(&self) -> Outline {
        let own = keys::study().rule(design::precision::rule(&self.analyses));
        self.analyses.iter().fold(own.outline, |outline, analysis| {
            outline.with_unhashed(&analysis.key, analysis.rules.clone())
        })
    }

    /// The JSON Schema, for completion and hints in editors.
    pub fn schema(&self) -> Json {
        self.outline().document("sweep study")
    }

    /// Whether a file is a model by itself, rather than a study.
    pub fn is_model(&self, table: &Table) -> bool {
        let (study, model) = (self.outline(), model::keys::model().outline);
        let only_in = |own: &Outline, other: &Outline| {
            table.entries.iter().any(|(key, _)| own.has(&key.text) && !other.has(&key.text))
        };
        only_in(&model, &study) && !only_in(&study, &model)
    }

    pub fn load(&self, path: &Path, overrides: &Overrides) -> Result<Study> {
        if crate::sbml::is_sbml(path) {
            let error = Diagnostic::new(format!("{} is a model, not a study", path.display()));
            let help = "run a study that names it in `model = \"…\"` and has [outputs]. `sweep new sbml_prcc` writes an example";
            return Err(error.help(help).into());
        }
        self.parse(&Source::read(path)?, overrides)
    }

    pub fn parse(&self, source: &Arc<Source>, overrides: &Overrides) -> Result<Study> {
        self.read(&Table::parse(source)?, DesignSource::Beside(&source.folder), overrides)
    }

    pub(super) fn read(
        &self,
        table: &Table,
        source: DesignSource<'_>,
        overrides: &Overrides,
    ) -> Result<Study> {
        let (study, model) = (self.outline(), model::keys::model().outline);
        let mut written = table.entries.iter().map(|(key, _)| key);
        if let Some(key) = written.find(|key| !study.has(&key.text) && model.has(&key.text)) {
            let help = match self.is_model(table) {
                true => "this file is a model; run a study that names it in `model = \"…\"` and has [outputs]. `sweep new` lists examples".to_owned(),
                false => format!("inside a study, write `[model.{}]`", key.text),
            };
            return Err(key
                .span
                .error(format!("`{}` belongs to a model, not to a study", key.text))
                .help(help)
                .into());
        }
        study.allow(table, "the study")?;
        let mut warnings = Vec::new();
        let model = read_model(table, source.folder(), &mut warnings)?;
        let mut study = self.around(model, table, source, overrides)?;
        study.warnings.splice(..0, warnings);
        Ok(study)
    }

    /// A model file as a study that asks for nothing.
    pub fn of_model(&self, model: &Table, overrides: &Overrides) -> Result<Study> {
        let nothing = Table { entries: Vec::new(), span: model.span.clone() };
        self.around(Model::read(model)?, &nothing, DesignSource::Beside(Path::new("")), overrides)
    }

    fn around(
        &self,
        mut model: Model,
        table: &Table,
        source: DesignSource<'_>,
        overrides: &Overrides,
    ) -> Result<Study> {
        for (name, value) in &overrides.baselines {
            let all = model.find_parameters(name).map_err(|error| error.context("in --set"))?;
            model.parameters[all].iter_mut().for_each(|parameter| parameter.value = *value);
            if !value.is_finite() {
                return Err(Diagnostic::new(format!("`{name}` is set to {value}"))
                    .help("give a finite number")
                    .into());
            }
        }
        model.check_baseline()?;
        let mut asked = self.analyses.iter().filter(|analysis| analysis.key.is_in(table));
        let (words, outputs) =
            model.vocabulary.outputs(OUTPUTS.entries(table)?, keys::MAX_OUTPUTS)?;
        let questions = Questions::read(table, &model, &words)?;
        let parameters = Parameters {
            questions: &questions,
            model: &model,
            has_model: MODEL.is_in(table),
            computes: OUTPUTS.is_in(table) || asked.any(|analysis| analysis.stands_alone),
        };
        let is_set = |name: &&String| overrides.baselines.iter().any(|(set, _)| set == *name);
        let overruled = questions.calibrated.iter().map(|entry| &entry.name.text).filter(is_set);
        let mut warnings: Vec<String> = overruled
            .map(|name| format!("--set has no effect on `{name}`, which is calibrated"))
            .collect();
        let (design, correlations) =
            design::read(table, parameters, source, overrides, &mut warnings)?;
        let (name, description) = (NAME.optional(table)?, DESCRIPTION.optional(table)?);
        let time = TIME.table(table)?.map(solver::read_time).transpose()?;
        warnings.extend_from_slice(&model.files.warnings);
        let nothing = Table { entries: Vec::new(), span: table.span.clone() };
        let (solver, audit) = solver::read(SOLVER.table(table)?.unwrap_or(&nothing))?;
        let mut study = Study {
            name,
            description,
            model,
            solver: Solver { sweeps: !design.inputs.is_empty(), ..solver },
            design,
            correlations,
            precision: design::precision::read(table, &self.analyses)?,
            time,
            audit,
            outputs: Vec::new(),
            questions,
            analyses: Vec::new(),
            warnings,
        };
        study.check_calibrated()?;
        study.add_outputs(words.formulas(&outputs)?)?;
        study.warnings.extend(study.doubtful_series().into_iter().chain(words.warnings()));
        for analysis in &self.analyses {
            if let Some(table) = analysis.key.table(table)? {
                study.analyses.push((analysis.read)(table, &study)?);
            }
        }
        Ok(study)
    }
}

impl Study {
    /// The entries of `[outputs]`, with those of arrays unexpanded.
    pub(crate) fn written_outputs(&self) -> Vec<(String, String)> {
        let outputs =
            self.outputs.iter().map(|output| (output.name.text.as_str(), &output.formula));
        Formula::unexpanded(outputs, str::to_owned)
    }

    fn doubtful_series(&self) -> Vec<String> {
        // Without a run, `t` has no values at which a series could be missed.
        let span = self.time.map_or([f64::NAN; 2], |time| [time.start, time.end]);
        let names = self.outputs.iter().flat_map(|output| output.formula.names());
        self.model.doubtful_series(span, &names.collect::<Vec<_>>())
    }

    fn add_outputs(&mut self, outputs: Vec<(Text, Formula)>) -> Checked<()> {
        for (name, formula) in outputs {
            self.outputs.push(Output { name, formula, is_series: false });
        }
        // An output may be a series through one that comes later.
        for place in 0..self.outputs.len() {
            self.outputs[place].is_series = self.is_series(self.outputs[place].formula.whole());
            self.check_column(&self.outputs[place])?;
        }
        Ok(())
    }

    pub(super) fn check_column(&self, output: &Output) -> Checked<()> {
        let name = &output.name;
        let (file, taken) = match output.is_series() {
            true => ("series", ["sample", "time"].contains(&name.text.as_str())),
            false => (
                "runs",
                ["sample", "status"].contains(&name.text.as_str())
                    || self.design.inputs.iter().any(|input| input.name == name.text)
                    || self.questions.calibrated.iter().any(|entry| entry.name.text == name.text),
            ),
        };
        if taken || name.text.is_empty() {
            let error = name
                .span
                .error(format!("{file}.parquet cannot have another column `{}`", name.text));
            return Err(
                error.help(format!("give the output another name, such as `{}_out`", name.text))
            );
        }
        Ok(())
    }
}
