//! `sweep import`: an SBML model as a model file.

use std::path::Path;

use super::console::{Console, complain, say};
use crate::engine::Listener;
use crate::error::Result;
use crate::input::Diagnostic;
use crate::model::Model;
use crate::sbml;
use crate::store::write_new;
use crate::words::counted;

pub fn import(file: &Path, out: Option<&Path>) -> Result<()> {
    let description = sbml::read(file)?;
    // Validated before it is written, so that an error names a line of the user's own file.
    let model = Model::read(&description.table())?;
    model.check_baseline()?;
    let name = Path::new(file.file_name().unwrap_or_default());
    let out = out.map_or_else(|| name.with_extension("toml"), Path::to_owned);
    if sbml::is_sbml(&out) {
        let error = Diagnostic::new(format!("{} would be taken for SBML", out.display()));
        return Err(error.help("give --out a name that ends in .toml").into());
    }
    if !write_new(&out, description.toml(&name.to_string_lossy()).as_bytes())? {
        return Err(Diagnostic::new(format!("{} exists already", out.display()))
            .help("move it away, or choose another file with --out")
            .into());
    }
    let console = Console::new(false);
    description.warnings.iter().for_each(|warning| console.warn(warning));
    let [states, parameters] =
        [(model.states.len(), "state"), (model.parameters.len(), "parameter")]
            .map(|(count, noun)| counted(count as u64, noun));
    say(format!("Wrote {} ({states}, {parameters})", out.display()));
    complain(&format!("Next: name it in a study, as `model = {:?}`", out.display().to_string()));
    Ok(())
}
