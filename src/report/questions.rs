//! Scenarios, calibration and `keep` in words, for `sweep check`, the terminal and the report.

use super::Results;
use super::describe::Lines;
use super::terminal::Grid;
use crate::error::Result;
use crate::sensitivity::Summary;
use crate::status::Status;
use crate::store::ParquetFile;
use crate::study::Study;
use crate::study::keys::CALIBRATE;
use crate::words::{counted, grouped, joined, percent, rounded};

/// The methods spell out so many scenarios or targets. The table of the model has them all.
const MOST_SPELLED_OUT: usize = 6;

/// What the study asks besides its outputs, under headings, in the order in which a sample meets it.
pub fn sections(study: &Study) -> [(&'static str, Lines); 4] {
    let (questions, model) = (&study.questions, &study.model);
    let calibrated = questions.calibration.iter().map(|each| (each.key.clone(), each.describe()));
    let keep = questions.keep.iter().map(|condition| ("if".to_owned(), condition.to_string()));
    let start = study.time.filter(|time| time.starts_at_rest);
    let start = start.map(|_| ("at".to_owned(), "each sample's equilibrium".to_owned()));
    let scenarios =
        questions.scenarios.iter().map(|each| (each.name.text.clone(), each.describe(model)));
    [
        ("Calibrated", calibrated.collect()),
        ("Samples are kept", keep.collect()),
        ("Runs start", start.into_iter().collect()),
        ("Scenarios", scenarios.collect()),
    ]
}

/// The values that the calibrated parameters took.
pub(super) fn calibrated_values(results: &Results) -> Result<Option<Grid>> {
    let manifest = &results.manifest;
    if manifest.study[CALIBRATE.name].is_null() || manifest.source_table.is_some() {
        return Ok(None);
    }
    let study = results.study()?;
    let (runs, is_single) =
        (ParquetFile::open(&results.folder.table_path("runs"))?, results.samples() == 1);
    let row = |name: &String| {
        let Summary { n, quantiles: [low, _, median, _, high], .. } =
            Summary::scanning(&|visit| runs.scan(name, visit))?;
        Ok(match is_single {
            true => vec![name.clone(), rounded(median, 7)],
            false => [name.clone(), grouped(n)]
                .into_iter()
                .chain([low, median, high].map(|x| rounded(x, 4)))
                .collect(),
        })
    };
    let header: &[&str] = if is_single {
        &["parameter", "value"]
    } else {
        &["parameter", "n", "2.5%", "median", "97.5%"]
    };
    Ok(Some(Grid::new(
        if results.excluded() > 0 { "Calibrated, before `keep`" } else { "Calibrated" },
        header,
        study
            .questions
            .calibrated
            .iter()
            .map(|each| row(&each.name.text))
            .collect::<Result<_>>()?,
    )))
}

fn share(results: &Results, count: u64) -> String {
    let all = results.samples();
    format!("{} of {} ({})", grouped(count), counted(all, "sample"), percent(count, all))
}

/// How many samples `keep` excluded, if the study has it.
pub fn exclusion(results: &Results) -> Option<String> {
    let excluded = results.excluded();
    (excluded > 0).then(|| format!("`keep` excluded {}.", share(results, excluded)))
}

pub(super) fn findings(results: &Results, study: &Study) -> Vec<String> {
    let calibration = (!study.questions.calibrated.is_empty()).then(|| {
        match results.manifest.tally.count(Status::Uncalibrated) {
            0 => "No sample lacked a calibration.".to_owned(),
            count => format!("No calibration was found for {}.", share(results, count)),
        }
    });
    calibration.into_iter().chain(exclusion(results)).collect()
}

fn some_of(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<String> = items.collect();
    if items.len() > MOST_SPELLED_OUT {
        let more = items.split_off(MOST_SPELLED_OUT).len();
        items.push(format!("{more} more"));
    }
    joined(&items)
}

pub(super) fn methods(results: &Results, study: &Study) -> Vec<String> {
    let (questions, mut sentences) = (&study.questions, Vec::new());
    if !questions.calibrated.is_empty() {
        let entries = questions.calibration.iter();
        let method = match questions.calibrated.len() {
            1 => "by a scan of the range and a bracketing search",
            _ => "together, by Newton's method from several starts",
        };
        sentences.push(format!(
            "Each sample was calibrated for {}, {method}; the smallest solution was taken, and {} had none.",
            some_of(entries.map(|each| format!("{} ({})", each.key, each.describe()))),
            counted(results.manifest.tally.count(Status::Uncalibrated), "sample"),
        ));
    }
    sentences.extend(questions.keep.iter().map(|condition| {
        let excluded = share(results, results.excluded());
        format!("Samples were kept if {condition}, which excluded {excluded}.")
    }));
    if study.time.is_some_and(|time| time.starts_at_rest) {
        let also = if questions.scenarios.is_empty() { "" } else { ", also under a scenario" };
        sentences.push(format!("Each run started at its sample's equilibrium{also}."));
    }
    if !questions.scenarios.is_empty() {
        let each = questions.scenarios.iter();
        sentences.push(format!(
            "Each sample was evaluated again under {}, with its other parameters unchanged.",
            some_of(each.map(|each| format!(
                "{} ({})",
                each.name.text,
                each.describe(&study.model)
            )))
        ));
    }
    sentences
}
