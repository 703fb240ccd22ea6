//! The findings and the methods, in sentences.

use super::results::{Analysed, Entry, Ranked};
use super::{Results, questions};
use crate::analysis::view::{Finding, View};
use crate::analysis::{ANALYSES, About};
use crate::error::Result;
use crate::integrate::Method;
use crate::sampling::Layout;
use crate::study::{Study, terms};
use crate::words::{counted, foremost, grouped, joined, percent, rounded};

const MOST_OUTPUTS: usize = 4;

/// A sentence for each output, naming up to three parameters that matter.
fn strongest(found: &Ranked) -> Vec<String> {
    let Finding { opening, measure, matters } = found.view.finding;
    let sentence = |output: &Analysed<1>| {
        let name = |(rank, entry): (usize, &Entry<1>)| {
            format!(
                "{} ({}{})",
                entry.parameter,
                if rank == 0 { measure } else { "" },
                rounded(entry.values[0], 3)
            )
        };
        let leaders: Vec<String> = output
            .ranked()
            .into_iter()
            .filter(|entry| matters(found.row(entry)))
            .take(3)
            .enumerate()
            .map(name)
            .collect();
        (!leaders.is_empty())
            .then(|| format!("{opening}{} depends most on {}.", output.label(), joined(&leaders)))
    };
    let all: Vec<(&String, String)> =
        found.outputs.iter().filter_map(|each| Some((&each.output, sentence(each)?))).collect();
    first_of(&all, MOST_OUTPUTS).collect()
}

/// The sentences on so many outputs.
fn first_of<'a>(all: &'a [(&String, String)], most: usize) -> impl Iterator<Item = String> + 'a {
    foremost(all, |(name, _)| name, most).into_iter().map(|(_, sentence)| sentence.clone())
}

/// R0 and the thresholds; or, if there are none, the first outputs.
fn headline_values(results: &Results, study: &Study) -> Result<Vec<String>> {
    let (mut sentences, mut others) = (Vec::new(), Vec::new());
    let summary = results.analysis("summary", ["n", "median", "q025", "q975", "min", "max"])?;
    for found in summary.iter().filter(|found| !found.is_series()) {
        let (name, [n, median, low, high, min, max]) = (&found.output, found.entries[0].values);
        let output = study.outputs.iter().find(|output| output.name.text == *name);
        let meaning =
            output.and_then(|output| output.meaning()).map(|meaning| format!(", {meaning},"));
        let value = match n {
            0.0 => "has no value".to_owned(),
            _ if crate::sensitivity::is_constant(min, max) => format!("is {}", rounded(median, 6)),
            ..40.0 => format!("ranges from {} to {}", rounded(min, 4), rounded(max, 4)),
            _ => format!(
                "has a median of {}, with 95% of its values between {} and {}",
                rounded(median, 4),
                rounded(low, 4),
                rounded(high, 4)
            ),
        };
        let is_r0 = output.is_some_and(|output| output.is_r0());
        let above = results.manifest.above_one.get(name).filter(|_| is_r0 && n > 1.0);
        let share = above.map_or(String::new(), |&above| {
            format!("; R0 > 1 in {} of the samples", percent(above, n as u64))
        });
        if is_r0 || meaning.is_some() { &mut sentences } else { &mut others }
            .push((name, format!("{name}{} {value}{share}.", meaning.unwrap_or_default())));
    }
    let room = MOST_OUTPUTS.saturating_sub(sentences.len() + 1);
    Ok(first_of(&sentences, 2 * MOST_OUTPUTS).chain(first_of(&others, room)).collect())
}

pub fn findings(results: &Results, study: &Study) -> Result<Vec<String>> {
    let mut sentences = headline_values(results, study)?;
    for (view, tables) in results.equilibria()? {
        sentences.extend((view.finding)(study, &tables));
    }
    // The list of analyses starts with those at the baseline, which say least about the whole range.
    sentences.extend(results.indices()?.iter().rev().flat_map(strongest));
    if results.manifest.source_table.is_none() {
        sentences.extend(questions::findings(results, study));
        sentences.push(match results.failed() {
            0 => "No run failed.".to_owned(),
            failed => format!(
                "{} of {} failed ({}).",
                grouped(failed),
                counted(results.samples(), "run"),
                percent(failed, results.samples())
            ),
        });
    }
    Ok(sentences)
}

fn integration(results: &Results, study: &Study) -> Option<String> {
    let counts = &results.manifest.tally.counts_by_method;
    let used = |method: Method| {
        let name = match method {
            Method::Taylor => "an adaptive Taylor series method",
            Method::RungeKutta => "the Dormand–Prince 5(4) method",
            Method::Stiff => "the Rosenbrock method Rodas5P",
        };
        counts.get(method.name()).map(|&count| {
            if counts.len() > 1 {
                format!("{name} ({})", counted(count, "run"))
            } else {
                name.to_owned()
            }
        })
    };
    let (methods, time): (Vec<String>, _) = (
        Method::ALL.into_iter().filter_map(used).collect(),
        study.time.filter(|_| !counts.is_empty())?,
    );
    let absolute = study.solver.atol.map(|atol| format!(" and an absolute tolerance of {atol:e}"));
    Some(format!(
        "The equations were integrated from t = {} to {} with {}, at a relative tolerance of {:e}{}.",
        rounded(time.start, 9),
        rounded(time.end, 9),
        joined(&methods),
        study.solver.rtol,
        absolute.unwrap_or_default(),
    ))
}

/// A paragraph for the methods section of a paper.
pub fn methods(results: &Results, study: &Study) -> String {
    let (manifest, design) = (&results.manifest, &study.design);
    let uses = |term: &str| study.formulas().any(|formula| formula.names().contains(&term));
    let has = |table: &str| results.table_names().any(|name| name == table);
    let correlation = |&([a, b], rank): &([usize; 2], f64)| {
        format!("{rank} between {} and {}", design.inputs[a].name, design.inputs[b].name)
    };
    let correlations: Vec<String> = study.correlations.iter().map(correlation).collect();
    let mut sentences =
        vec![match (&manifest.source_table, design.method.layout == Layout::Baseline) {
            (Some(table), true) => format!(
                "The {} of {table} were analysed with sweep {}.",
                counted(manifest.samples, "row"),
                manifest.program_version
            ),
            (None, true) => format!(
                "The model was evaluated at its baseline parameters with sweep {}.",
                manifest.program_version
            ),
            (_, false) => format!(
                "Using sweep {}, {} varied over {}.",
                manifest.program_version,
                if design.inputs.len() == 1 {
                    "1 parameter was".to_owned()
                } else {
                    format!("{} parameters were", design.inputs.len())
                },
                design.describe()
            ),
        }];
    sentences.extend((!correlations.is_empty()).then(|| {
        format!("A Gaussian copula imposed a rank correlation of {}.", joined(&correlations))
    }));
    if manifest.source_table.is_none() {
        sentences.extend(study.precision.as_ref().map(|precision| {
            let rule = format!("every 95% interval was within ±{}", precision.half_width);
            match manifest.widest_interval.map(|widest| (widest <= precision.half_width, widest)) {
                Some((true, _)) => format!("The count was doubled until {rule}."),
                Some((false, widest)) => format!(
                    "The count reached its cap before {rule}; the widest was ±{}.",
                    rounded(widest, 3)
                ),
                None => "The count reached its cap, and no index had an interval.".to_owned(),
            }
        }));
        sentences.extend(questions::methods(results, study));
    }
    sentences.extend(integration(results, study));
    sentences.extend(terms::methods(study).into_iter().map(str::to_owned));
    let mut used: Vec<&About> = ANALYSES.iter().map(|kind| &kind.about).collect();
    used.retain(|about| has(about.tables[0]) || about.terms.iter().any(|term| uses(term)));
    used.sort_by_key(|about| matches!(about.view, View::Indices(_)));
    sentences.extend(used.into_iter().map(|about| about.method.to_owned()));
    sentences.extend((results.failed() > 0).then(|| format!("Each analysis left out the runs in which its output could not be computed ({} failed in all).", counted(results.failed(), "run"))));
    sentences.join(" ")
}
