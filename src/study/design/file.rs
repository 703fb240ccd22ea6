//! The table behind a `file` design.

use std::path::Path;

use super::inputs::Parameters;
use crate::error::Result;
use crate::input::{Text, list, suggest};
use crate::keys::{Json, json};
use crate::sampling::families::Levels;
use crate::sampling::methods::{Former, FromFile};
use crate::sampling::{Design, Distribution, Input, Method};
use crate::sensitivity::extent;
use crate::store::{Imported, Summaries, TableFile};
use crate::words::counted;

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
    sheet: Option<String>,
    source: DesignSource<'_>,
    parameters: Parameters<'_>,
    design: &mut Design,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let found_at = source.folder().join(&path.text);
    let method = |digest, columns, former| {
        let found_at = matches!(source, DesignSource::Beside(_)).then(|| found_at.clone());
        Method::new(FromFile {
            found_at,
            path: path.clone(),
            sheet: sheet.clone(),
            former,
            digest,
            columns,
        })
    };
    if let DesignSource::Described(digest) = source {
        let names = digest["columns"].as_array().into_iter().flatten().filter_map(Json::as_str);
        design.inputs = names.map(|name| input(name, (0.0, 1.0))).collect();
        design.samples = digest["rows"].as_u64().unwrap_or(0);
        design.method = method(digest.clone(), Vec::new(), None);
        return Ok(());
    }
    let filled = |(names, columns): Columns, former| {
        let mut checksum = xxhash_rust::xxh3::Xxh3::new();
        columns.iter().flatten().for_each(|value| checksum.update(&value.to_le_bytes()));
        let (checksum, samples) = (format!("{:016x}", checksum.digest()), columns[0].len() as u64);
        let inputs =
            names.iter().zip(&columns).map(|(name, all)| input(name, extent(all))).collect();
        let digest = json!({ "columns": names, "rows": samples, "checksum": checksum });
        Design { inputs, samples, method: method(digest, columns, former), ..design.clone() }
    };
    let known: Vec<&str> =
        parameters.model.parameters.iter().map(|each| each.name.as_str()).collect();
    let file = TableFile { path: &found_at, sheet: sheet.as_deref() };
    let imported = file.import(&known, Summaries::LeftOut)?;
    let former = imported.left_out.clone().and_then(|warning| {
        let whole = file.import(&known, Summaries::Kept).ok()?;
        let whole = columns(whole, &path, &known, parameters, &mut Vec::new()).ok()?;
        Some(Former { design: filled(whole, None), warning })
    });
    *design = filled(columns(imported, &path, &known, parameters, warnings)?, former);
    Ok(())
}

/// Names and values.
type Columns = (Vec<String>, Vec<Vec<f64>>);

/// Says where a column lacks values. Those samples fail, and the others keep their numbers.
fn gaps(file: &str, name: &str, values: &[f64], lines: &[u64]) -> Option<String> {
    let mut gaps = lines.iter().zip(values).filter(|(_, value)| value.is_nan());
    let (line, _) = gaps.next()?;
    let more = match gaps.count() {
        0 => "so its sample fails".to_owned(),
        more => format!("and in {} below, so those samples fail", counted(more as u64, "row")),
    };
    Some(format!(
        "{file}:{line}: a value of `{name}` is missing or an error, {more}; fill the gap, or remove the row"
    ))
}

/// The columns that are parameters.
fn columns(
    imported: Imported,
    written: &Text,
    known: &[&str],
    parameters: Parameters<'_>,
    warnings: &mut Vec<String>,
) -> Result<Columns> {
    let Imported { name: file, mut table, lines, warnings: notes, .. } = imported;
    let (used, unused): (Vec<String>, Vec<String>) = table
        .names()
        .filter(|name| *name != "sample")
        .map(str::to_owned)
        .partition(|name| !parameters.has_model || known.contains(&name.as_str()));
    if used.is_empty() || table.rows() == 0 {
        let help = format!(
            "its header should name parameters, with rows of values below: {}",
            suggest("", known.iter().copied())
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
        let values = table.take_numbers(name, &file)?;
        warnings.extend(gaps(&file, name, &values, &lines));
        columns.push(values);
    }
    Ok((used, columns))
}
