//! Measures what a workbook expands to, before anything holds it in memory.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use crate::store::guard::Fallible;

/// What `calamine` holds for a cell of an .ods file, even an empty one: a value and a formula.
const CELL_BYTES: u64 = 64;

pub struct Budget {
    most: u64,
    spent: u64,
}

impl Budget {
    pub fn new(most: u64) -> Self {
        Self { most, spent: 0 }
    }

    pub fn spend(&mut self, bytes: u64) -> Fallible<()> {
        self.spent = self.spent.saturating_add(bytes);
        if self.spent <= self.most {
            return Ok(());
        }
        Err(format!("it expands to more than the limit of {} MB", self.most >> 20).into())
    }
}

pub enum Kind {
    Xlsx,
    Ods,
}

/// The count in an attribute, which is 1 by default.
fn count(element: &BytesStart<'_>, name: &str) -> Fallible<u64> {
    Ok(element.try_get_attribute(name)?.map_or(Ok(1), |count| count.value.parse())?)
}

/// OpenDocument compresses a second time: a row, a cell or a space says how often it repeats. Empty
/// ones at the edges, with which spreadsheets fill the sheet, cost nothing.
fn spend_on_repeats(content: impl BufRead, budget: &mut Budget) -> Fallible<()> {
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(content), Vec::new());
    // The rows and columns so far, the repeats of the present ones, and the filled rectangle.
    let (mut place, mut repeats, mut filled) = ([0u64; 2], [1u64; 2], [0u64; 2]);
    let area = |[height, width]: [u64; 2]| height.saturating_mul(width);
    let mut is_filled = false;
    loop {
        buffer.clear();
        let bytes = match reader.read_event_into(&mut buffer)? {
            Event::Eof => return Ok(()),
            Event::Text(text) => text.len() as u64,
            Event::GeneralRef(_) => 4,
            Event::End(element) => {
                is_filled &= !element.name().as_ref().ends_with("table-cell");
                0
            }
            Event::Start(element) | Event::Empty(element) => match element.name().as_ref() {
                "table:table" => {
                    (place, filled) = ([0; 2], [0; 2]);
                    0
                }
                "table:table-row" => {
                    repeats[0] = count(&element, "table:number-rows-repeated")?;
                    place = [place[0].saturating_add(repeats[0].max(1)), 0];
                    0
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    repeats[1] = count(&element, "table:number-columns-repeated")?;
                    place[1] = place[1].saturating_add(repeats[1]);
                    is_filled = element.attributes().flatten().any(|attribute| {
                        let key = attribute.key.as_ref();
                        key.contains("value") || key == "table:formula"
                    });
                    if is_filled {
                        let before = area(filled);
                        filled = [place[0], place[1].max(filled[1])];
                        budget.spend((area(filled) - before).saturating_mul(CELL_BYTES))?;
                    }
                    element.len() as u64
                }
                "text:s" => count(&element, "text:c")?,
                _ => 1,
            },
            _ => 0,
        };
        if is_filled {
            budget.spend(bytes.saturating_mul(area(repeats.map(|count| count.max(1)))))?;
        }
    }
}

/// The kind of a workbook that expands to at most this many bytes.
pub fn inspect(bytes: &[u8], most: u64) -> Fallible<Kind> {
    let mut archive = ZipArchive::new(Cursor::new(bytes))?;
    let [mut declared, mut found] = [most; 2].map(Budget::new);
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        declared.spend(entry.size())?;
        // What an entry declares may be false.
        found.spend(io::copy(&mut entry.take(most + 1), &mut io::sink())?)?;
    }
    if let Ok(content) = archive.by_name("content.xml") {
        spend_on_repeats(BufReader::new(content), &mut Budget::new(most))?;
        return Ok(Kind::Ods);
    }
    match archive.index_for_name("[Content_Types].xml") {
        Some(_) if archive.index_for_name("xl/workbook.bin").is_none() => Ok(Kind::Xlsx),
        _ => Err("it is a zip archive of another kind".into()),
    }
}
