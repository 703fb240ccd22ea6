//! The model that a study names, with the study's changes to it.

use std::path::Path;

use super::keys::{MODEL, PARAMETERS};
use crate::input::{Checked, Kind, Source, Table};
use crate::model::Model;

/// The study's model with the study's baselines. A study for a simulator outside needs none.
pub fn read_model(table: &Table, folder: &Path) -> Checked<Model> {
    let baselines = PARAMETERS.entries(table)?;
    let Some(value) = MODEL.find(table) else {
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
        Kind::Integer(_) | Kind::Float(_) | Kind::Boolean(_) | Kind::Date | Kind::Array(_) => {
            return Err(value.expected("the path of a model file, in quotes"));
        }
    };
    for (name, value) in baselines {
        let index = model.find_parameter(&name.text).map_err(|error| error.at(&name.span))?;
        model.parameters[index].update(value)?;
    }
    Ok(model)
}
