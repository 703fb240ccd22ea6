//! The rows of the user's own table. The study reads the table, since it knows the parameters.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Layout, Sampler};
use crate::input::{Checked, Table, Text};
use crate::keys::{Declared, Json, Key, Keys, Words, json};
use crate::sampling::Design;
use crate::simd::Isa;
use crate::words::counted;

const PATH: Key<Words> =
    Key::new("path", Words, "A CSV, Parquet, .xlsx or .ods table, relative to the study.")
        .required("\"samples.csv\"");
const SHEET: Key<Words> =
    Key::new("sheet", Words, "The sheet of a workbook; by default its first.");

/// The design with its summary rows, as folders of earlier releases have it.
#[derive(Debug)]
pub struct Former {
    pub design: Design,
    /// The warning that those rows are left out.
    pub warning: String,
}

#[derive(Debug)]
pub struct FromFile {
    pub path: Text,
    pub sheet: Option<String>,
    /// Where the table was read.
    pub found_at: Option<PathBuf>,
    pub former: Option<Former>,
    /// The columns' names, the count of rows and a checksum: what is stored and hashed of the table.
    pub digest: Json,
    /// Empty until the table is read, and where only a finished run is described.
    pub columns: Vec<Vec<f64>>,
}

impl FromFile {
    /// The entry of the resolved `[sampling]` that holds the digest.
    pub const DIGEST: &'static str = "table";
}

impl Declared for FromFile {
    const NAME: &'static str = "file";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new()
            .unhashed(&PATH, |own| {
                json!(Path::new(&own.path.text).file_name().unwrap_or_default().to_string_lossy())
            })
            .shorthand(&SHEET)
            .derived(Self::DIGEST, |own| own.digest.clone())
    }
}

impl Sampler for FromFile {
    fn layout() -> Layout {
        Layout::Given
    }

    fn read(table: &Table) -> Checked<Self> {
        let (path, sheet) = (PATH.given(table)?.text()?, SHEET.optional(table)?);
        Ok(Self {
            path,
            sheet,
            found_at: None,
            former: None,
            digest: Json::Null,
            columns: Vec::new(),
        })
    }

    fn describe(&self, design: &Design) -> String {
        format!("{} from a file", counted(design.samples, "row"))
    }

    fn draw(&self, _: &Design, _: Isa, rows: Range<u64>) -> Vec<Vec<f64>> {
        let rows = rows.start as usize..rows.end as usize;
        self.columns.iter().map(|column| column[rows.clone()].to_vec()).collect()
    }
}
