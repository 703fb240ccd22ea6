//! The commands that write results: `run`, `merge`, `sample`, `analyze` and `report`.

use std::path::Path;
use std::time::Instant;

use super::arguments::{Analyze, Merge, Run, Sample};
use super::console::{Console, say};
use super::interrupt::stop_on_signal;
use crate::engine::{self, AnalyzeRequest, Listener, Outcome, RunOptions};
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::report::{self, Accuracy, Results, terminal};
use crate::simd::Isa;
use crate::store::{Folder, Manifest, REPORT};
use crate::words::{counted, duration};

/// Draws the report if it is due, and prints the tables and the warnings.
fn present(
    folder: &Path,
    manifest: Manifest,
    fresh: bool,
    console: &Console,
    started: Instant,
) -> Result<()> {
    let results = Results { folder: Folder::new(folder), manifest };
    report::complete(&results)?;
    terminal::overview(&results)?.into_iter().chain(terminal::analyses(&results)?).for_each(say);
    report::questions::exclusion(&results).into_iter().for_each(say);
    Accuracy::of(&results)?.iter().map(Accuracy::sentence).for_each(say);
    results.warnings().iter().for_each(|warning| console.warn(warning));
    if results.failed() == results.samples() && !results.has_any_value()? {
        let help = format!(
            "see the warnings above, and the `status` column of {}",
            folder.join("runs.parquet").display()
        );
        return Err(Error::failed(Diagnostic::new("every sample failed").help(help)));
    }
    let samples = counted(results.samples(), "sample");
    console.note(&match fresh {
        true => format!(
            "Finished {samples} in {}. The results are in {}; start with report.html.",
            duration(started.elapsed().as_secs_f64()),
            folder.display()
        ),
        false => format!(
            "This run is already finished: {samples} in {}. Add --force to run it again.",
            folder.display()
        ),
    });
    Ok(())
}

pub fn run(arguments: &Run, isa: Isa) -> Result<()> {
    let (started, target, console) =
        (Instant::now(), &arguments.target, Console::new(arguments.effort.quiet));
    let options = RunOptions {
        shard: arguments.shard,
        ..arguments.effort.options(target.folder(), target.force, isa)
    };
    stop_on_signal(&options.out);
    let (study, out) = (target.changes.load(&target.study)?, options.out.display());
    match (engine::run(&study, &options, &console)?, arguments.shard) {
        (Outcome::Finished { manifest, fresh }, None) => {
            return present(&options.out, *manifest, fresh, &console, started);
        }
        (Outcome::Finished { .. }, _) => console.note(&format!(
            "The run in {out} is already finished, so this shard has nothing to do."
        )),
        (Outcome::ShardDone, _) => {
            console.note(&format!("This shard is done. When all are, run `sweep merge {out}`."))
        }
    }
    Ok(())
}

pub fn merge(arguments: &Merge, isa: Isa) -> Result<()> {
    let (started, console) = (Instant::now(), Console::new(arguments.effort.quiet));
    stop_on_signal(&arguments.folder);
    match engine::merge(&arguments.effort.options(arguments.folder.clone(), false, isa), &console)?
    {
        Outcome::Finished { manifest, fresh } => {
            present(&arguments.folder, *manifest, fresh, &console, started)
        }
        Outcome::ShardDone => Ok(()),
    }
}

pub fn sample(arguments: &Sample, isa: Isa) -> Result<()> {
    let (study, console) =
        (arguments.changes.load(&arguments.study)?, Console::new(arguments.quiet));
    study.warnings.iter().for_each(|warning| console.warn(warning));
    if study.precision.is_some() {
        console.warn("`precision` needs results to stop on, so all of `samples` are written");
    }
    engine::sample(&study, isa, &arguments.out, arguments.force)?;
    console.note(&format!(
        "Wrote {} to {}. Keep the `sample` column with your outputs.",
        counted(study.design.rows(), "row"),
        arguments.out.display()
    ));
    Ok(())
}

pub fn analyze(arguments: &Analyze, isa: Isa) -> Result<()> {
    let (started, console) = (Instant::now(), Console::new(arguments.effort.quiet));
    let study = arguments.study.as_deref().map(|path| arguments.changes.load(path)).transpose()?;
    let [outputs, inputs] = arguments.columns();
    let request = AnalyzeRequest::new(&arguments.table, &outputs)
        .sheet(arguments.sheet.as_deref())
        .inputs(&inputs)
        .study(study.as_ref());
    let options = arguments.effort.options(arguments.out.clone(), arguments.force, isa);
    let manifest = engine::analyze(&request, &options, &console)?;
    present(&arguments.out, manifest, true, &console, started)
}

pub fn report(folder: &Path) -> Result<()> {
    let results = Results::open(folder)?;
    results.folder.verify(&results.manifest, |_| true)?;
    report::write(&results)?;
    say(folder.join(REPORT).display());
    Ok(())
}
