//! Folders from before summary rows were left out of a `file` design.
//!
//! Such a folder counts a last row `Total` as a sample, and has it in its hash. It still belongs to
//! the study, which there keeps that row.

use std::borrow::Cow;

use super::inventory::{self, StoredRun};
use super::{Listener, RunOptions};
use crate::sampling::methods::FromFile;
use crate::store::Folder;
use crate::study::Study;

/// The study with the rows that it has in the result folder.
pub fn with_stored_rows<'a>(
    study: &'a Study,
    options: &RunOptions,
    listener: &dyn Listener,
) -> Cow<'a, Study> {
    let stored = || {
        let former = study.design.method.get::<FromFile>()?.former.as_ref()?;
        let stored = match inventory::find(&Folder::new(&options.out)).ok()?? {
            StoredRun::Finished(manifest) => manifest.study,
            StoredRun::Unfinished(plan) => plan.study,
        };
        let digest = &former.design.method.get::<FromFile>()?.digest;
        (!options.force && stored["sampling"][FromFile::DIGEST] == *digest).then_some(former)
    };
    let Some(former) = stored() else { return Cow::Borrowed(study) };
    let mut study = Study { design: former.design.clone(), ..study.clone() };
    study.warnings.retain(|warning| *warning != former.warning);
    listener.warn(&format!(
        "the run in {} counts the summary rows at the end of its design as samples; add --force to run it without them",
        options.out.display()
    ));
    Cow::Owned(study)
}
