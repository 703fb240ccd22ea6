//! The report: one page that needs no other file, no script and no network.

use super::declarations;
use super::figures::Figure;
use super::terminal::{self, Grid};
use super::text::escaped;
use super::{Accuracy, Results, describe, prose, questions};
use crate::error::Result;
use crate::expr::number_text;
use crate::store::{REPORT, marker};
use crate::study::Study;
use crate::words::counted;

/// Figures are shown until they fill this many bytes. The rest are only named.
const FIGURE_BYTES: usize = 4_000_000;
const MOST_LINES: usize = 300;
const TEXT_BYTES: usize = 100_000;

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", escaped(text))
}

/// As many items as a page can hold, each on a line.
fn limited(items: impl Iterator<Item = String>, overflow: &str) -> String {
    let mut html = String::new();
    for (count, item) in items.enumerate() {
        if count == MOST_LINES || html.len() > TEXT_BYTES {
            return html + overflow;
        }
        html += &(item + "\n");
    }
    html
}

fn bullets(class: &str, items: &[String]) -> String {
    format!(
        "<ul class=\"{class}\">\n{}</ul>\n",
        limited(items.iter().map(|item| element("li", item)), "<li>… more in manifest.json</li>")
    )
}

fn table(class: &str, grid: &Grid) -> String {
    let row = |tag, cells: &[String]| {
        format!("<tr>{}</tr>", cells.iter().map(|cell| element(tag, cell)).collect::<String>())
    };
    let header = if grid.header.is_empty() {
        String::new()
    } else {
        format!("<thead>{}</thead>", row("th", &grid.header))
    };
    let body = limited(
        grid.rows.iter().map(|cells| row("td", cells)),
        "<tr><td>… more in manifest.json</td></tr>",
    );
    let footnote =
        grid.footnote.as_ref().map_or(String::new(), |note| element("p", &format!("… {note}")));
    format!(
        "<div class=\"scroll\"><table class=\"{class}\">{}{header}\n{body}</table>{footnote}</div>\n",
        element("caption", &grid.title)
    )
}

fn gallery(figures: &[Figure]) -> String {
    let (mut html, mut room, mut left_out) = (String::new(), FIGURE_BYTES, Vec::new());
    for section in figures.chunk_by(|a, b| a.section == b.section) {
        let mut shown = String::new();
        for figure in section {
            let caption =
                format!("{} {}", escaped(&figure.caption), element("code", &figure.path()));
            match room.checked_sub(figure.svg.len() + caption.len()) {
                Some(rest) => {
                    (room, shown) = (
                        rest,
                        shown
                            + &format!(
                                "<figure>{}<figcaption>{caption}</figcaption></figure>\n",
                                figure.svg
                            ),
                    )
                }
                None => left_out.push(figure.path()),
            }
        }
        if !shown.is_empty() {
            html += &format!(
                "{}\n<div class=\"figures\">\n{shown}</div>\n",
                element("h2", section[0].section)
            );
        }
    }
    if left_out.is_empty() {
        html
    } else {
        html + &element("h2", "More figures") + &bullets("files", &left_out)
    }
}

/// The equations, the parameters with their ranges, and the outputs.
fn specification(study: &Study) -> String {
    let lines = |title: &str, lines: describe::Lines| {
        Grid::new(title, &[], lines.into_iter().map(|(name, text)| vec![name, text]).collect())
    };
    let formulas = describe::model(&study.model)
        .into_iter()
        .chain(questions::sections(study))
        .chain([("Outputs", declarations::outputs(study))])
        .filter(|(_, found)| !found.is_empty());
    let (design, parameters) = (&study.design, &study.model.parameters);
    let range = |name: &str| {
        let is_calibrated = study.questions.calibrated.iter().any(|entry| entry.name.text == name);
        design
            .inputs
            .iter()
            .find(|input| input.name == name)
            .map_or(if is_calibrated { "calibrated" } else { "fixed" }.to_owned(), |input| {
                describe::input(design, input)
            })
    };
    let described = parameters.iter().map(|p| {
        vec![
            p.name.clone(),
            number_text(p.value),
            range(&p.name),
            p.unit.clone().unwrap_or_default(),
            p.description.clone().unwrap_or_default(),
        ]
    });
    let outside =
        design.inputs.iter().filter(|input| parameters.iter().all(|p| p.name != input.name));
    let rows: Vec<Vec<String>> = described
        .chain(outside.map(|input| {
            vec![
                input.name.clone(),
                String::new(),
                range(&input.name),
                String::new(),
                String::new(),
            ]
        }))
        .collect();
    let ranges = (!rows.is_empty()).then(|| {
        table(
            "words",
            &Grid::new("Parameters", &["name", "baseline", "range", "unit", "meaning"], rows),
        )
    });
    formulas.map(|(title, found)| table("formulas", &lines(title, found))).chain(ranges).collect()
}

pub fn page(results: &Results, study: &Study, figures: &[Figure]) -> Result<String> {
    let manifest = &results.manifest;
    let title = [&study.name, &study.model.name, &manifest.source_table]
        .into_iter()
        .flatten()
        .next()
        .map_or("Results of a sweep", String::as_str);
    let mut body = element("h1", title) + "\n";
    body.extend(
        [&study.description, &study.model.description]
            .into_iter()
            .flatten()
            .map(|text| element("p", text) + "\n"),
    );
    let (accuracy, mut findings) = (Accuracy::of(results)?, prose::findings(results, study)?);
    findings.extend(accuracy.iter().map(Accuracy::sentence));
    body += &(element("h2", "Findings") + &bullets("findings", &findings));
    if !results.warnings().is_empty() {
        body += &(element("h2", "Warnings") + &bullets("warnings", results.warnings()));
    }
    body += &gallery(figures);
    body += &element("h2", "Tables");
    body.extend(
        terminal::overview(results)?
            .iter()
            .chain(&terminal::analyses(results)?)
            .chain(&accuracy.as_ref().map(Accuracy::grid))
            .map(|grid| table("numbers", grid)),
    );
    let specification = specification(study);
    if !specification.is_empty() {
        body += &(element("h2", "Model and ranges") + &specification);
    }
    let audit = accuracy.map_or(String::new(), |accuracy| element("p", &accuracy.method()));
    body += &(element("h2", "Methods") + &element("p", &prose::methods(results, study)) + &audit);
    let footer = element(
        "footer",
        &format!(
            "sweep {} · {} · study {}",
            manifest.program_version,
            counted(manifest.samples, "run"),
            manifest.study_hash
        ),
    );
    Ok(format!(
        "<!DOCTYPE html>\n<!-- {} -->\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<link rel=\"icon\" href=\"data:,\">\n\
         {}\n<style>\n{}</style>\n</head>\n<body>\n{body}\n{footer}\n</body>\n</html>\n",
        marker(REPORT),
        element("title", title),
        include_str!("report.css"),
    ))
}
