//! Results for people: tables for the terminal, and figures and a page drawn from the folder alone.
//!
//! Each analysis describes what it shows as a `View`. `terminal` turns that into tables, `prose` into
//! sentences and `figures` into charts; `chart` draws a chart as SVG, and `html` puts all on one page.

mod accuracy;
mod chart;
pub mod declarations;
pub mod describe;
mod figures;
mod html;
mod prose;
pub mod questions;
mod results;
pub mod terminal;
mod text;

use std::io::Write;

pub use accuracy::Accuracy;
pub use results::Results;
pub use text::printable;

use crate::error::Result;
use crate::input::Diagnostic;
use crate::store::{REPORT, write_atomically};

/// Draws `figures/*.svg` and `report.html`, in place of those drawn before.
pub fn write(results: &Results) -> Result<()> {
    let (folder, study) = (&results.folder, results.study()?);
    let is_free = |name: &str| folder.owns(name) || !folder.path.join(name).exists();
    if !is_free(REPORT) {
        let error = Diagnostic::new(format!(
            "{} was not written by sweep",
            folder.path.join(REPORT).display()
        ));
        return Err(error.help("move it away, and run `sweep report` on the folder").into());
    }
    let figures = figures::draw(results, &study)?;
    folder.remove_figures()?;
    for figure in figures.iter().filter(|figure| is_free(&figure.path())) {
        write_atomically(&folder.path.join(figure.path()), |file| {
            file.write_all(figure.svg.as_bytes())
        })?;
    }
    let page = html::page(results, &study, &figures)?;
    write_atomically(&folder.path.join(REPORT), |file| file.write_all(page.as_bytes()))
}

/// Writes the report if the folder has none. New analyses remove the old one.
pub fn complete(results: &Results) -> Result<()> {
    let exists = || results.folder.path.join(REPORT).exists();
    // Another process that finishes the same run may remove this one's files, and write its own.
    if exists() {
        Ok(())
    } else {
        write(results)
            .or_else(|error| if exists() { Ok(()) } else { write(results).map_err(|_| error) })
    }
}
