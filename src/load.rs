//! The library's ways to a study other than from its file: from text, and from another process.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::analysis::FORMAT;
use crate::error::Result;
use crate::input::{Diagnostic, Source};
use crate::keys::Json;
use crate::sampling::Method;
use crate::sampling::methods::FromFile;
use crate::study::{Overrides, Study};

#[derive(Serialize, Deserialize)]
struct Packed {
    study: Json,
    warnings: Vec<String>,
    /// The columns of a `file` design, as bits, since JSON has no NaN.
    design: Vec<Vec<u64>>,
}

impl Study {
    /// Reads and validates the text of a study file. The paths in it are relative to `folder`.
    pub fn parse(text: &str, folder: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        FORMAT.parse(&Source::in_folder("<study>".to_owned(), text, folder.as_ref()), overrides)
    }

    /// The whole study, with its model, its data and its design's file, for another process that
    /// runs the same release.
    pub fn to_bytes(&self) -> Vec<u8> {
        let columns =
            self.design.method.get::<FromFile>().into_iter().flat_map(|file| &file.columns);
        let design = columns.map(|column| column.iter().map(|x| x.to_bits()).collect()).collect();
        let packed = Packed { study: self.resolved(), warnings: self.warnings.clone(), design };
        serde_json::to_vec(&packed).unwrap_or_default()
    }

    /// The study that [`Self::to_bytes`] wrote. It reads no file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let damaged = |cause: &dyn std::fmt::Display| {
            Diagnostic::new(format!("these bytes hold no study: {cause}"))
                .help("load the study from its file again")
        };
        let Packed { study, warnings, design } =
            serde_json::from_slice(bytes).map_err(|cause| damaged(&cause))?;
        let mut study = Self { warnings, ..Self::from_resolved(&study, "<study>")? };
        if let Some(FromFile { path, digest, .. }) = study.design.method.get::<FromFile>() {
            if design.len() != study.design.inputs.len()
                || design.iter().any(|column| column.len() as u64 != study.design.rows())
            {
                return Err(damaged(&"rows of its design are missing").into());
            }
            let numbers = |column: Vec<u64>| column.into_iter().map(f64::from_bits).collect();
            let columns = design.into_iter().map(numbers).collect();
            study.design.method = Method::new(FromFile {
                path: path.clone(),
                sheet: None,
                found_at: None,
                former: None,
                digest: digest.clone(),
                columns,
            });
        }
        Ok(study)
    }
}
