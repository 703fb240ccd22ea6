//! For simulators outside this program: writes a design, and analyses a table made anywhere.
//!
//! `sweep sample` writes the design with a `sample` column. `sweep analyze` matches the rows that come
//! back to that design, and runs the same analyses on them as on a run of its own.

use std::collections::HashMap;
use std::path::Path;

use super::analyses::{self, table_names};
use super::claim::{occupied, refuse_foreign_files, refuse_own_sources};
use super::columns::design_table;
use super::needs::Budget;
use super::{Listener, RunOptions};
use crate::analysis::{self, ANALYSES, Data, Response, Samples};
use crate::error::Result;
use crate::input::{Checked, Diagnostic, list, suggest};
use crate::simd::Isa;
use crate::store::{self, Column, Folder, Manifest, Summaries, Table, TableFile};
use crate::study::Study;
use crate::words::{element, grouped, joined, ranges};

/// A table may round its inputs this much, as a spreadsheet does, and still be the study's design.
const ROUNDING: f64 = 1e-5;

pub fn sample(study: &Study, isa: Isa, path: &Path, force: bool) -> Result<()> {
    let design = &study.design;
    if design.inputs.is_empty() {
        return Err(Diagnostic::new("the study varies nothing, so it has no design")
            .help("add [sampling] and [vary]")
            .into());
    }
    if !force && path.symlink_metadata().is_ok() {
        return Err(Diagnostic::new(format!("{} exists already", path.display()))
            .help("add --force to replace it, or choose another name with --out")
            .into());
    }
    let length = ((1 << 21) / design.inputs.len() as u64).clamp(1, 1 << 17);
    let chunks = (0..design.rows())
        .step_by(length as usize)
        .map(|start| start..design.rows().min(start + length));
    store::export(
        path,
        &study.hash(),
        chunks.map(|rows| design_table(study, rows.clone(), design.values(isa, rows))),
    )
}

/// A table made anywhere, and what to [`analyze`](crate::analyze) in it.
#[derive(Clone, Debug)]
pub struct AnalyzeRequest<'a> {
    path: &'a Path,
    sheet: Option<&'a str>,
    outputs: &'a [String],
    inputs: &'a [String],
    study: Option<&'a Study>,
}

impl<'a> AnalyzeRequest<'a> {
    /// The PRCC of these columns of a Parquet, CSV, .xlsx or .ods file, with all other numeric ones
    /// but `sample`.
    pub fn new(path: &'a Path, outputs: &'a [String]) -> Self {
        Self { path, sheet: None, outputs, inputs: &[], study: None }
    }

    /// Chooses the sheet of a workbook, instead of its first.
    #[must_use]
    pub fn sheet(self, sheet: Option<&'a str>) -> Self {
        Self { sheet, ..self }
    }

    /// Chooses the columns that explain the outputs.
    #[must_use]
    pub fn inputs(self, inputs: &'a [String]) -> Self {
        Self { inputs, ..self }
    }

    /// The study that made the design. Its analyses are run, with rows matched by `sample`.
    #[must_use]
    pub fn study(self, study: Option<&'a Study>) -> Self {
        Self { study, ..self }
    }
}

fn some_of(numbers: &[u64]) -> String {
    let runs = ranges(numbers);
    let more = if runs.len() > 10 {
        format!(", … ({} in all)", grouped(numbers.len() as u64))
    } else {
        String::new()
    };
    runs[..runs.len().min(10)].join(", ") + &more
}

/// For each sample of the design, its row in the table.
fn match_rows(samples: &[f64], expected: u64, file: &str) -> Checked<Vec<usize>> {
    if let Some(row) = samples
        .iter()
        .position(|&sample| sample.fract() != 0.0 || !(0.0..expected as f64).contains(&sample))
    {
        let found = if samples[row].is_nan() {
            "no sample number".to_owned()
        } else {
            format!("the sample {}", samples[row])
        };
        return Err(Diagnostic::new(format!("data row {} of {file} has {found}, but the study's samples go from 0 to {}", row + 1, expected - 1))
            .help("keep the `sample` column as `sweep sample` wrote it, and give the same study and --samples"));
    }
    let (mut rows, mut repeated) = (vec![usize::MAX; expected as usize], Vec::new());
    for (row, &sample) in samples.iter().enumerate() {
        repeated.extend(
            (std::mem::replace(&mut rows[sample as usize], row) != usize::MAX)
                .then_some(sample as u64),
        );
    }
    repeated.sort_unstable();
    repeated.dedup();
    let missing: Vec<u64> =
        (0..expected).filter(|&sample| rows[sample as usize] == usize::MAX).collect();
    let faults: Vec<String> = [(missing, "missing"), (repeated, "repeated")]
        .iter()
        .filter(|(samples, _)| !samples.is_empty())
        .map(|(samples, fault)| format!("{fault} samples: {}", some_of(samples)))
        .collect();
    match faults.is_empty() {
        true => Ok(rows),
        false => Err(Diagnostic::new(format!(
            "{file} does not have each sample of the study once; {}",
            faults.join("; ")
        ))
        .help("keep one row for every sample, with empty outputs where the simulator failed")),
    }
}

/// The table's numeric columns other than the outputs and `sample`.
fn default_inputs(table: &Table, outputs: &[String], warnings: &mut Vec<String>) -> Vec<String> {
    let others =
        table.columns.iter().filter(|(name, _)| name != "sample" && !outputs.contains(name));
    // A column with a stray word in it is refused later, rather than dropped unnoticed.
    let numeric = |column: &Column| match column {
        Column::Float(values) => values.iter().any(|value| !value.is_nan()),
        Column::Unusable { partly_numeric, .. } => *partly_numeric,
        Column::Bool(values) => values.iter().any(Option::is_some),
        Column::Int(_) | Column::Text(_) | Column::Coded { .. } => false,
    };
    let (inputs, skipped): (Vec<_>, Vec<_>) = others.partition(|(_, column)| numeric(column));
    let skipped: Vec<&String> =
        skipped.into_iter().map(|(name, _)| name).filter(|name| *name != "status").collect();
    warnings.extend(
        (!skipped.is_empty()).then(|| {
            format!("these columns hold no numbers, and are not inputs: {}", list(skipped))
        }),
    );
    let doubtful = inputs.iter().filter(|(name, column)| resembles_index(name, column));
    warnings.extend(doubtful.map(|(name, _)| {
        format!("the input `{name}` only counts the rows; if it is an index, name the others with --inputs")
    }));
    inputs.into_iter().map(|(name, _)| name.clone()).collect()
}

/// R and pandas give an index these names too, but so may a user a real input.
fn resembles_index(name: &str, column: &Column) -> bool {
    let Column::Float(values) = column else { return false };
    let counts = |first: u32| values.iter().zip(first..).all(|(&x, row)| x == f64::from(row));
    ["X", "X.1", "V1", "index", "level_0"].contains(&name) && (counts(0) || counts(1))
}

/// Puts the columns in the order of the design, and adds the inputs that the table leaves out.
/// Gives whether the table's inputs are the design's own.
fn align(
    study: &Study,
    isa: Isa,
    table: &mut Table,
    columns: &mut HashMap<String, Vec<f64>>,
    file: &str,
    warnings: &mut Vec<String>,
) -> Checked<bool> {
    let (design, rows) =
        (&study.design, table.rows().max(columns.values().map(Vec::len).max().unwrap_or(0)) as u64);
    for input in &design.inputs {
        if table.column(&input.name).is_some() && !columns.contains_key(&input.name) {
            columns.insert(input.name.clone(), table.take_numbers(&input.name, file)?);
        }
    }
    let checkable = design.inputs.iter().any(|input| columns.contains_key(&input.name));
    if table.column("sample").is_some() {
        let order = match_rows(&table.take_numbers("sample", file)?, design.rows(), file)?;
        columns
            .values_mut()
            .for_each(|column| *column = order.iter().map(|&row| column[row]).collect());
    } else if rows != design.rows() || !checkable {
        return Err(Diagnostic::new(format!(
            "{file} has no column `sample`, by which its rows are matched to the study's {}",
            grouped(design.rows())
        ))
        .help("keep the `sample` column that `sweep sample` wrote"));
    }
    let (mut differing, mut added) = (None, None);
    for (input, values) in design.inputs.iter().zip(design.values(isa, 0..design.rows())) {
        let (low, high) = crate::sensitivity::extent(&values);
        let close = |(found, wanted): (&f64, &f64)| {
            found.is_nan() || (found - wanted).abs() <= ROUNDING * (wanted.abs() + high - low)
        };
        match columns.get(&input.name) {
            Some(column) => {
                differing = differing.or(column
                    .iter()
                    .zip(&values)
                    .position(|pair| !close(pair))
                    .map(|sample| (&input.name, sample)))
            }
            None => {
                added =
                    columns.insert(input.name.clone(), values).map_or(Some(&input.name), |_| None)
            }
        }
    }
    let Some((name, sample)) = differing else { return Ok(true) };
    let difference =
        format!("`{name}` in sample {sample} of {file} is not the value that the study draws");
    if let Some(added) = added {
        return Err(Diagnostic::new(format!(
            "{difference}, so the missing column `{added}` cannot be filled in"
        ))
        .help("give the study, --samples and --seed that made the design"));
    }
    warnings.push(format!("{difference}; the table's own values are used"));
    Ok(false)
}

/// Refuses an analysis of outputs that are not among those of the table.
fn check_outputs(study: &Study, outputs: &[String]) -> Checked<()> {
    let mut listed = analysis::of_samples(study).flat_map(|(_, each)| each.outputs().listed());
    match listed.find(|name| study.outputs.is_empty() && !outputs.contains(name)) {
        Some(name) => Err(Diagnostic::new(format!(
            "the study analyses `{name}`, which is not among --outputs"
        ))
        .help(suggest(name, outputs.iter().map(String::as_str)))),
        None => Ok(()),
    }
}

/// Refuses a study without a design, and inputs of the user's choice where the design's are needed.
fn check_inputs(study: &Study, chosen: &[String]) -> Checked<()> {
    let free = analysis::of_samples(study).all(|(kind, _)| kind.takes_any_inputs());
    if !study.design.inputs.is_empty() && (chosen.is_empty() || free) {
        return Ok(());
    }
    let free = ANALYSES.iter().filter(|kind| kind.takes_any_inputs());
    let free = joined(&free.map(|kind| kind.about.title.to_owned()).collect::<Vec<_>>());
    Err(Diagnostic::new("the inputs must be those of the study's design").help(format!(
        "give a study with [sampling] and [vary], and use --inputs only with {free}"
    )))
}

/// The names, with that of an array replaced by those of its elements that are `known`.
fn expanded(names: &[String], known: &[&str]) -> Vec<String> {
    let expand = |name: &String| {
        let is_element = |column: &&&str| element(column).is_some_and(|(array, _)| array == name);
        let elements: Vec<String> =
            known.iter().filter(is_element).map(|&x| x.to_owned()).collect();
        if known.contains(&name.as_str()) || elements.is_empty() {
            vec![name.clone()]
        } else {
            elements
        }
    };
    names.iter().flat_map(expand).collect()
}

/// Reads the table, and works out what to do with which columns.
fn load<'a>(
    request: &AnalyzeRequest<'_>,
    study: &'a Study,
    options: &RunOptions,
    warnings: &mut Vec<String>,
) -> Result<Samples<'a>> {
    let AnalyzeRequest { path, sheet, outputs, .. } = *request;
    let isa = options.isa;
    let design_names = || study.design.inputs.iter().map(|input| &input.name);
    let expected: Vec<&str> =
        outputs.iter().chain(request.inputs).chain(design_names()).map(String::as_str).collect();
    let store::Imported { name: file, mut table, warnings: notes, .. } =
        TableFile { path, sheet }.import(&expected, Summaries::LeftOut)?;
    warnings.extend(notes);
    let known: Vec<&str> = table.names().collect();
    let (outputs, given) = (&expanded(outputs, &known), expanded(request.inputs, &known));
    let with_design = request
        .study
        .filter(|own| !own.only_names_analyses() || analysis::of_samples(own).next().is_none());
    let inputs: Vec<String> = match (request.inputs, with_design) {
        ([], Some(_)) => design_names().cloned().collect(),
        ([], None) => default_inputs(&table, outputs, warnings),
        _ => given,
    };
    let mut columns = HashMap::new();
    for name in outputs
        .iter()
        .chain(&inputs)
        .filter(|name| outputs.contains(name) || design_names().all(|input| input != *name))
    {
        if columns.contains_key(name) {
            return Err(Diagnostic::new(format!(
                "`{name}` is named twice among the outputs and inputs"
            ))
            .help("name each column once")
            .into());
        }
        columns.insert(name.clone(), table.take_numbers(name, &file)?);
    }
    check_outputs(study, outputs)?;
    let mut own_design = true;
    if with_design.is_some() {
        check_inputs(study, request.inputs)?;
        own_design = align(study, isa, &mut table, &mut columns, &file, warnings)?;
    }
    let responses = outputs.iter().map(|name| Response { name: name.clone(), times: None });
    let rows = columns[&outputs[0]].len() as u64;
    // The table stays in memory, and ranks get what it leaves.
    let budget =
        Budget::here(8.0 * rows as f64 * columns.len() as f64, rows, options.thread_count());
    Ok(Samples {
        isa,
        rows,
        excluded: 0,
        inputs,
        quantities: responses.flat_map(Response::quantities).collect(),
        design: &study.design,
        own_design,
        file: Some(file),
        data: Data::Loaded(columns.into_iter().map(|(name, all)| (name, all.into())).collect()),
        room: budget.room(&options.out),
        batch_lengths: budget.batch_lengths,
    })
}

pub fn analyze(
    request: &AnalyzeRequest<'_>,
    options: &RunOptions,
    listener: &dyn Listener,
) -> Result<Manifest> {
    if request.outputs.is_empty() {
        let error = Diagnostic::new("no output is named, so there is nothing to analyse");
        return Err(error.help("name the columns to explain").into());
    }
    let (folder, blank) =
        (Folder::new(&options.out), Study::from_resolved(&serde_json::json!({}), "")?);
    let study = request.study.unwrap_or(&blank);
    refuse_own_sources(&folder, study, Some(request.path))?;
    refuse_foreign_files(&folder)?;
    if !options.force
        && (!folder.result_files(&table_names()).is_empty() || folder.plan()?.is_some())
    {
        return Err(occupied(&folder, "earlier results").into());
    }
    let mut warnings = study.warnings.clone();
    let asked = study.with_default_analysis();
    let samples = load(request, &asked, options, &mut warnings)?;
    let source_table = request.path.file_name().map(|name| name.to_string_lossy().into_owned());
    let mut manifest = Manifest {
        source_table,
        warnings,
        instruction_set: options.isa.name().to_owned(),
        ..Manifest::new(study, samples.rows)
    };
    let tables =
        options.on_threads(listener, || analyses::of_samples(&asked, &samples, &mut manifest))?;
    folder.clear(&table_names(), None)?;
    analyses::write(&folder, tables, &study.hash(), &mut manifest)?;
    folder.write_manifest(&mut manifest, false)?;
    Ok(manifest)
}
