//! `[vary]` as a whole: which parameters are inputs, and whether they suit the method.

use rustc_hash::FxHashSet;

use super::vary;
use crate::expr::is_name;
use crate::input::{Checked, Span, Table, Text, Value, list};
use crate::model::Model;
use crate::sampling::{Design, Input, Layout};
use crate::study::questions::Questions;

/// What may be varied.
#[derive(Clone, Copy)]
pub struct Parameters<'a> {
    pub model: &'a Model,
    /// Whether the study has the key `model`. If not, an input is a parameter by being named.
    pub has_model: bool,
    /// Whether the study computes anything, rather than only describing a design for use elsewhere.
    pub computes: bool,
    pub questions: &'a Questions,
}

impl Parameters<'_> {
    /// The baseline of an input, if it has one.
    pub fn baseline(self, name: &Text) -> Checked<Option<f64>> {
        let model = self.model;
        if ["sample", "status"].contains(&name.text.as_str()) {
            return Err(name
                .span
                .error(format!("runs.parquet has a column `{}` of its own", name.text))
                .help("rename the parameter"));
        }
        match model.find_parameter(&name.text) {
            Ok(index) => Ok(Some(model.parameters[index].value)),
            Err(error) if self.has_model => Err(error.at(&name.span)),
            Err(_) if self.computes => {
                let help = if is_name(&name.text) {
                    "add `model = \"path.toml\"` at the top, or give it a baseline in [parameters]"
                } else {
                    "rename it"
                };
                Err(name
                    .span
                    .error(format!(
                        "the study has outputs, but no model with a parameter `{}`",
                        name.text
                    ))
                    .help(help))
            }
            Err(_) => Ok(None),
        }
    }
}

/// In the order of `[vary]`, with `"*"` standing for all other parameters.
pub fn read(
    entries: &[(Text, Value)],
    parameters: Parameters<'_>,
    warnings: &mut Vec<String>,
) -> Checked<Vec<(Input, Span)>> {
    let (model, mut inputs) = (parameters.model, Vec::new());
    let mut targets = model.vocabulary.targets(entries)?;
    targets.sort_by_key(|target| target.entry);
    let calibrated = parameters.questions.calibrated.iter().map(|entry| &entry.name);
    let named = targets.iter().map(|target| &target.name).chain(calibrated);
    let named: FxHashSet<&str> = named.map(|name| name.text.as_str()).collect();
    for (key, entry) in targets.iter().map(|target| (&target.name, target.value)) {
        let unnamed =
            model.parameters.iter().filter(|parameter| !named.contains(parameter.name.as_str()));
        let names: Vec<String> = if key.text == "*" {
            unnamed.map(|parameter| parameter.name.clone()).collect()
        } else {
            vec![key.text.clone()]
        };
        let mut skipped = Vec::new();
        for text in names {
            let name = Text { text, span: key.span.clone() };
            match parameters.baseline(&name)? {
                Some(0.0) if key.text == "*" && vary::uses_spread(entry) => skipped.push(name.text),
                baseline => {
                    inputs.push((vary::read(&name.text, entry, baseline)?, entry.span.clone()))
                }
            }
        }
        if !skipped.is_empty() {
            warnings.push(format!(
                "not varied, since a spread around a baseline of 0 is empty: {}",
                list(skipped)
            ));
        }
    }
    Ok(inputs)
}

/// Checks the inputs against the method, and sizes a grid.
pub fn fit(design: &mut Design, places: &[Span], sampling: &Table) -> Checked<()> {
    if design.inputs.is_empty() {
        return Err(sampling.span.error("nothing is varied").help("add [vary], with an entry such as `beta = [0.2, 0.6]`; or leave [sampling] out for one run"));
    }
    let most = design.method.sampler.most_inputs();
    if let Some(place) = places.get(most) {
        return Err(place
            .error(format!("more inputs than this method's limit of {most}"))
            .help("screen them with `method = \"morris\"` first"));
    }
    let ungrouped: Vec<String> = design
        .inputs
        .iter()
        .filter(|input| input.group.is_none())
        .map(|input| input.name.clone())
        .collect();
    for (input, place) in design.inputs.iter_mut().zip(places) {
        design.method.sampler.fit(input).map_err(|error| error.at(place))?;
        if let Some(group) = input.group.as_ref().filter(|group| ungrouped.contains(group)) {
            return Err(place
                .error(format!("the group `{group}` has the name of an input that is not in it"))
                .help("rename the group, or put that input in it too"));
        }
    }
    let size = super::SAMPLES.find(sampling).map_or(&sampling.span, |samples| &samples.span);
    design.method.sampler.check(design).map_err(|error| error.at(size))?;
    if design.method.layout == Layout::Grid {
        design.samples =
            design.inputs.iter().fold(1, |rows: u64, input| rows.saturating_mul(input.points));
    }
    Ok(())
}
