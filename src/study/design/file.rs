//! The table behind a `file` design.

use std::path::Path;

use super::inputs::Parameters;
use crate::error::Result;
use crate::input::{Text, list, suggest};
use crate::keys::{Json, json};
use crate::sampling::families::Levels;
use crate::sampling::methods::FromFile;
use crate::sampling::{Design, Distribution, Input, Method};
use crate::sensitivity::extent;
use crate::store;

/// Where the files that a study names are found.
#[derive(Clone, Copy)]
pub enum DesignSource<'a> {
    Beside(&'a Path),
    /// The study comes from a result folder, which describes a `file` design without its rows.
    Described(&'a Json),
}

impl DesignSource<'_> {
    pub fn folder(&self) -> &Path {
        match self {
            Self::Beside(folder) => folder,
            Self::Described(_) => Path::new(""),
        }
    }
}

/// An input whose values are given, and lie in this range.
pub fn input(name: &str, (min, max): (f64, f64)) -> Input {
    let distribution = Distribution::levels(Levels::new(vec![min, max], None));
    Input { name: name.to_owned(), distribution, group: None, points: 0 }
}

/// Gives the design the table's columns as its inputs, and its rows.
pub fn read(
    path: Text,
    source: DesignSource<'_>,
    parameters: Parameters<'_>,
    design: &mut Design,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let (columns, digest) = match source {
        DesignSource::Described(digest) => {
            let names = digest["columns"].as_array().into_iter().flatten().filter_map(Json::as_str);
            design.inputs = names.map(|name| input(name, (0.0, 1.0))).collect();
            design.samples = digest["rows"].as_u64().unwrap_or(0);
            (Vec::new(), digest.clone())
        }
        DesignSource::Beside(folder) => {
            let (names, columns) = import(&path, folder, parameters, warnings)?;
            let mut checksum = xxhash_rust::xxh3::Xxh3::new();
            columns.iter().flatten().for_each(|value| checksum.update(&value.to_le_bytes()));
            let checksum = format!("{:016x}", checksum.digest());
            design.inputs =
                names.iter().zip(&columns).map(|(name, all)| input(name, extent(all))).collect();
            design.samples = columns[0].len() as u64;
            (columns, json!({ "columns": names, "rows": design.samples, "checksum": checksum }))
        }
    };
    design.method = Method::new(FromFile { path, digest, columns });
    Ok(())
}

/// The names and the values of the columns that are parameters.
fn import(
    written: &Text,
    folder: &Path,
    parameters: Parameters<'_>,
    warnings: &mut Vec<String>,
) -> Result<(Vec<String>, Vec<Vec<f64>>)> {
    let (path, Parameters { model, has_model, .. }) = (folder.join(&written.text), parameters);
    let known: Vec<String> =
        model.parameters.iter().map(|parameter| parameter.name.clone()).collect();
    let store::Imported { mut table, warnings: notes } =
        store::import(&path, &known.iter().map(String::as_str).collect::<Vec<_>>())?;
    let file = path.display().to_string();
    let (used, unused): (Vec<String>, Vec<String>) = table
        .names()
        .filter(|name| *name != "sample")
        .map(str::to_owned)
        .partition(|name| !has_model || known.contains(name));
    if used.is_empty() || table.rows() == 0 {
        let help = format!(
            "its header should name parameters, with rows of values below: {}",
            suggest("", known.iter().map(String::as_str))
        );
        return Err(written
            .span
            .error(format!("{file} has no values for any parameter"))
            .help(help)
            .into());
    }
    warnings.extend(notes);
    if !unused.is_empty() {
        warnings.push(format!(
            "these columns of {file} are no parameters, and were ignored: {}",
            list(unused)
        ));
    }
    let mut columns = Vec::new();
    for name in &used {
        parameters.baseline(&Text { text: name.clone(), span: written.span.clone() })?;
        columns.push(table.take_numbers(name, &file)?);
    }
    Ok((used, columns))
}
