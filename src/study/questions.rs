//! What a study asks besides its outputs: `[scenarios]`, `[calibrate]`, and `keep` in `[sampling]`.
//!
//! They are read here as formulas. `outputs` gives them their meaning.

use super::keys::{CALIBRATE, SAMPLING, SCENARIOS};
use super::{Study, design};
use crate::expr::{Formula, Vocabulary, constant, key_of, number_text};
use crate::input::{Checked, Table, Text, Value};
use crate::keys::{Expr, Json, Key, Keys, Number, Pair, json};
use crate::model::Model;

/// Each step of the search tries every calibrated parameter in turn.
pub(super) const MAX_CALIBRATED: usize = 100;

#[derive(Clone, Debug)]
pub struct Scenario {
    pub name: Text,
    /// Parameters, and their values in terms of the sample's own.
    pub changes: Vec<(usize, Formula)>,
}

/// A parameter that `[calibrate]` solves for.
#[derive(Clone, Debug)]
pub struct Calibrated {
    pub name: Text,
    pub parameter: usize,
    pub range: [f64; 2],
    pub target: Formula,
}

/// An entry of `[calibrate]` as it was written, which may stand for all elements of an array.
#[derive(Clone, Debug)]
pub struct CalibrationEntry {
    pub key: String,
    range: [f64; 2],
    target: String,
}

#[derive(Clone, Debug, Default)]
pub struct Questions {
    pub scenarios: Vec<Scenario>,
    pub calibrated: Vec<Calibrated>,
    pub calibration: Vec<CalibrationEntry>,
    pub keep: Option<Formula>,
}

const RANGE: Key<Pair<Number>> =
    Key::new("range", Pair(Number), "Where the value is sought.").required("[0.01, 5]");
const SO_THAT: Key<Expr> =
    Key::new("so_that", Expr, "An equation of terms that is to hold.").required("\"R0 == 2.5\"");

pub(super) fn calibration_keys() -> Keys<CalibrationEntry> {
    Keys::<CalibrationEntry>::new()
        .key(&RANGE, |entry| json!(entry.range))
        .key(&SO_THAT, |entry| json!(entry.target))
}

fn parameter_named(name: &Text, model: &Model) -> Checked<usize> {
    model.find_parameter(&name.text).map_err(|error| error.at(&name.span))
}

impl Scenario {
    fn read(name: &Text, value: &Value, model: &Model, words: &Vocabulary) -> Checked<Self> {
        if name.text.is_empty() || name.text.contains('`') {
            return Err((name.span)
                .error("no formula could name this scenario")
                .help("give it a name without backticks, such as [scenarios.masks]"));
        }
        let table = value.table().map_err(|error| {
            error.help("give each scenario a table of its own, such as [scenarios.masks]")
        })?;
        let change = |(name, value)| Ok((parameter_named(&name, model)?, value));
        let changes = words.entries(&table.entries)?.into_iter().map(change);
        Ok(Self { name: name.clone(), changes: changes.collect::<Checked<_>>()? })
    }

    fn written(&self, model: &Model) -> Vec<(String, String)> {
        let changes = self.changes.iter();
        let named =
            changes.map(|(parameter, value)| (model.parameters[*parameter].name.as_str(), value));
        Formula::unexpanded(named, key_of)
    }

    /// Its changes, as in `beta = 0.7*beta, coverage = 0.8`.
    pub fn describe(&self, model: &Model) -> String {
        let changes =
            self.written(model).into_iter().map(|(key, value)| format!("{key} = {value}"));
        changes.reduce(|all, next| all + ", " + &next).unwrap_or_else(|| "no change".to_owned())
    }
}

impl CalibrationEntry {
    /// The entry, and its key with its target.
    fn read((key, value): &(Text, Value)) -> Checked<(Self, (Text, Value))> {
        let table = value.table().map_err(|error| {
            error.help("write `{ range = [0.01, 5], so_that = \"R0 == 2.5\" }`")
        })?;
        calibration_keys().outline.allow(table, "an entry of [calibrate]")?;
        if ["sample", "status"].contains(&key.text.as_str()) {
            return Err((key.span)
                .error(format!("runs.parquet has a column `{}` of its own", key.text))
                .help("rename the parameter"));
        }
        let (ends, so_that) = (RANGE.given(table)?, SO_THAT.given(table)?);
        let range = match ends.array()?.iter().map(constant).collect::<Checked<Vec<f64>>>()?[..] {
            [low, high] if low < high && (high - low).is_finite() => [low, high],
            _ => {
                let error = ends.span.error("a range has two ends, the smaller first");
                return Err(error.help("write `range = [0.01, 5]`"));
            }
        };
        let entry =
            Self { key: key.text.clone(), range, target: Formula::read(so_that)?.to_string() };
        Ok((entry, (key.clone(), so_that.clone())))
    }

    /// As in `from 0.01 to 5, so that R0 == 2.5`.
    pub fn describe(&self) -> String {
        let [low, high] = self.range.map(number_text);
        format!("from {low} to {high}, so that {}", self.target)
    }
}

impl Questions {
    /// `words` are the model's, with the arrays of the outputs.
    pub(super) fn read(table: &Table, model: &Model, words: &Vocabulary) -> Checked<Self> {
        let scenario = |(name, value): &(Text, Value)| Scenario::read(name, value, model, words);
        let keep = SAMPLING.table(table)?.and_then(|sampling| design::KEEP.find(sampling));
        let mut questions = Self {
            scenarios: SCENARIOS.entries(table)?.iter().map(scenario).collect::<Checked<_>>()?,
            keep: keep.map(|keep| words.formula(keep)).transpose()?,
            ..Self::default()
        };
        let entries = CALIBRATE.entries(table)?.iter().map(CalibrationEntry::read);
        let equations: Vec<(Text, Value)>;
        (questions.calibration, equations) = entries.collect::<Checked<_>>()?;
        let targets = model.vocabulary.targets(&equations)?;
        if let Some(target) = targets.get(MAX_CALIBRATED) {
            return Err((target.name.span)
                .error(format!("more calibrated parameters than the limit of {MAX_CALIBRATED}"))
                .help("calibrate one factor that multiplies them all"));
        }
        for (own, (name, target)) in targets.iter().zip(words.formulas(&targets)?) {
            let (parameter, range) =
                (parameter_named(&name, model)?, questions.calibration[own.entry].range);
            if questions.is_calibrated(parameter) {
                let error = name.span.error(format!("`{}` is calibrated twice", name.text));
                return Err(error.help("remove one of its entries"));
            }
            questions.calibrated.push(Calibrated { name, parameter, range, target });
        }
        Ok(questions)
    }

    pub fn is_calibrated(&self, parameter: usize) -> bool {
        self.calibrated.iter().any(|entry| entry.parameter == parameter)
    }

    pub(super) fn resolved_scenarios(&self, model: &Model) -> Json {
        let scenario =
            |each: &Scenario| (each.name.text.clone(), Json::from_iter(each.written(model)));
        self.scenarios.iter().map(scenario).collect()
    }

    pub(super) fn resolved_calibration(&self) -> Json {
        let entry = |entry: &CalibrationEntry| (entry.key.clone(), calibration_keys().write(entry));
        self.calibration.iter().map(entry).collect()
    }
}

impl Study {
    /// Refuses a calibrated parameter that the design gives values to as well.
    pub(super) fn check_calibrated(&self) -> Checked<()> {
        let is_input =
            |name: &&Text| self.design.inputs.iter().any(|input| input.name == name.text);
        match self.questions.calibrated.iter().map(|entry| &entry.name).find(is_input) {
            Some(name) => Err((name.span)
                .error(format!("`{}` is both calibrated and varied", name.text))
                .help("take it out of [vary] or the design's file, and vary its target instead")),
            None => Ok(()),
        }
    }

    /// Every formula in which terms may stand.
    pub(crate) fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let Questions { scenarios, calibrated, keep, .. } = &self.questions;
        (self.outputs.iter().map(|output| &output.formula))
            .chain(scenarios.iter().flat_map(|each| each.changes.iter().map(|(_, value)| value)))
            .chain(calibrated.iter().map(|entry| &entry.target))
            .chain(keep)
    }
}
