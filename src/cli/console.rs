//! Standard output, and progress and warnings on standard error.

use std::collections::HashSet;
use std::io::{self, IsTerminal, Write, stderr, stdout};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};

use crate::engine::Listener;
use crate::error::{Error, Result};
use crate::report::printable;
use crate::words::{duration, grouped, percent};

/// A log file gets its first line of progress after this long, and later ones ever more rarely.
const FIRST_LINE: Duration = Duration::from_secs(5);
const RAREST_LINES: Duration = Duration::from_secs(600);

/// Why standard output could not be written. The command goes on, since its files matter more.
static UNWRITTEN: Mutex<Option<io::Error>> = Mutex::new(None);

/// A closed pipe, as after `| head`, is no error.
pub fn note_written(result: io::Result<()>) {
    if let (Err(cause), Ok(mut unwritten)) = (result, UNWRITTEN.lock())
        && cause.kind() != io::ErrorKind::BrokenPipe
    {
        *unwritten = Some(cause);
    }
}

/// Fails if anything that was said since the last call has been lost.
pub fn flush() -> Result<()> {
    note_written(stdout().flush());
    let cause = UNWRITTEN.lock().ok().and_then(|mut unwritten| unwritten.take());
    cause.map_or(Ok(()), |cause| Err(Error::io("write", Path::new("to standard output"), cause)))
}

pub fn say_exactly(text: &str) {
    note_written(stdout().write_all(text.as_bytes()));
}

pub fn say(line: impl std::fmt::Display) {
    say_exactly(&(printable(&line.to_string()) + "\n"));
}

pub fn complain(line: &str) {
    let _ = writeln!(stderr(), "{line}");
}

pub struct Console {
    quiet: bool,
    bar: ProgressBar,
    warned: Mutex<HashSet<String>>,
    /// When evaluation began, the rows that were done by then, and when the next plain line is due.
    log: Mutex<(Instant, u64, Duration)>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self {
            quiet,
            bar: ProgressBar::hidden(),
            warned: Mutex::default(),
            log: Mutex::new((Instant::now(), 0, FIRST_LINE)),
        }
    }
}

impl Listener for Console {
    fn note(&self, message: &str) {
        if !self.quiet {
            complain(&printable(message));
        }
    }

    fn warn(&self, message: &str) {
        if self.warned.lock().is_ok_and(|mut warned| warned.insert(message.to_owned())) {
            complain(&format!("warning: {}", printable(message)));
        }
    }

    fn begin(&self, done: u64, total: u64) {
        let rate = |state: &ProgressState, text: &mut dyn std::fmt::Write| {
            let _ = text.write_str(&grouped(state.per_sec() as u64));
        };
        if let Ok(style) = ProgressStyle::with_template(
            "{wide_bar} {human_pos}/{human_len}  {rate} samples/s  {eta} left",
        ) {
            self.bar.set_style(style.with_key("rate", rate));
        }
        // With `precision` there is an evaluation for each round.
        self.bar.reset();
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.reset_eta();
        if !self.quiet && stderr().is_terminal() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.bar.tick();
        }
        self.log.lock().into_iter().for_each(|mut log| *log = (Instant::now(), done, FIRST_LINE));
    }

    fn advance(&self, rows: u64) {
        self.bar.inc(rows);
        let Ok(mut log) = self.log.lock() else { return };
        let (elapsed, done, total) =
            (log.0.elapsed(), self.bar.position(), self.bar.length().unwrap_or(0));
        if self.bar.is_hidden() && elapsed >= log.2 {
            log.2 = elapsed + elapsed.min(RAREST_LINES);
            let rate = (done - log.1) as f64 / elapsed.as_secs_f64();
            let left = duration((total - done) as f64 / rate);
            self.note(&format!(
                "{} of {} samples ({}), {} samples/s, {left} left",
                grouped(done),
                grouped(total),
                percent(done, total),
                grouped(rate as u64)
            ));
        }
    }

    fn end(&self) {
        self.bar.finish_and_clear();
    }
}
