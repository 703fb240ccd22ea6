//! The command line. This is the only module that prints.

mod arguments;
mod check;
mod console;
mod export;
mod import;
mod interrupt;
mod new;
mod run;
mod slurm;
mod status;

use std::ffi::OsString;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};

use crate::engine::STACK_BYTES;
use crate::error::Result;
use crate::input::{Diagnostic, list};
use crate::report::printable;
use crate::simd::Isa;

/// The best instruction set that `SWEEP_SIMD` allows.
fn instruction_set() -> Result<Isa> {
    let Some(name) = std::env::var_os("SWEEP_SIMD").filter(|name| !name.is_empty()) else {
        return Ok(Isa::best());
    };
    Isa::at_most(&name.to_string_lossy()).ok_or_else(|| {
        Diagnostic::new(format!("SWEEP_SIMD={} names no instruction set", name.display()))
            .help(format!("unset it, or choose from {}", list(Isa::names())))
            .into()
    })
}

fn dispatch(command: Command, launcher: &[OsString]) -> Result<()> {
    let isa = instruction_set()?;
    match command {
        Command::Run(arguments) => run::run(&arguments, isa),
        Command::Check(arguments) => check::check(&arguments, isa),
        Command::Sample(arguments) => run::sample(&arguments, isa),
        Command::Analyze(arguments) => run::analyze(&arguments, isa),
        Command::Status { folder } => status::status(&folder),
        Command::Merge(arguments) => run::merge(&arguments, isa),
        Command::Submit(arguments) => slurm::submit(&arguments, launcher, isa),
        Command::New { name, out } => new::new(name.as_deref(), &out),
        Command::Import { file, out } => import::import(&file, out.as_deref()),
        Command::Report { folder } => run::report(&folder),
        Command::Export(arguments) => export::export(&arguments),
        Command::Schema { kind } => {
            console::say(format!("{:#}", kind.schema()));
            Ok(())
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "sweep", &mut script);
            console::say_exactly(&String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}

/// Runs the `sweep` command on these arguments, and gives its exit status. Where this process is
/// not `sweep` itself, `launcher` holds the words that start the command, for the jobs that it submits.
pub fn main_with(launcher: &[OsString], arguments: &[OsString]) -> u8 {
    let work = || {
        let words = ["sweep".into()].into_iter().chain(arguments.iter().cloned());
        let ending = match Arguments::try_parse_from::<_, OsString>(words) {
            Ok(arguments) => dispatch(arguments.command, launcher),
            Err(error) if error.use_stderr() => error.exit(),
            Err(help) => {
                console::note_written(help.print());
                Ok(())
            }
        };
        ending.and(console::flush()).map_or_else(
            |error| {
                console::complain(&format!("error: {}", printable(&error.to_string())));
                if error.is_bad_input() { 2 } else { 1 }
            },
            |()| 0,
        )
    };
    if !cfg!(windows) {
        return work();
    }
    // There the first thread has a stack of only 1 MB.
    std::thread::scope(|scope| {
        match std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work) {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => work(),
        }
    })
}

/// Runs the `sweep` command on this process's arguments.
pub fn main() -> ExitCode {
    main_with(&[], &std::env::args_os().skip(1).collect::<Vec<_>>()).into()
}
