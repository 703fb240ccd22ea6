//! Evaluates rows that the caller gives, in memory: no design, no files, no audit and no analyses.
//!
//! The rows take the place of the study's design just as those of a `file` design would, so they
//! compile to the same tapes and give the same bits.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::columns::{Computed, series_lengths, tally};
use super::threads::{Watcher, on_threads};
use super::{Listener, Needs, default_threads, resources, warnings};
use crate::error::Result;
use crate::input::{Checked, Diagnostic};
use crate::simd::{Isa, LANES};
use crate::status::Status;
use crate::stop;
use crate::store::{Table, Tally};
use crate::study::{self, Study};
use crate::words::counted;

/// Work that is expected to be shorter than this is done before threads would have started.
const BRIEF: Duration = Duration::from_millis(1);
/// One block of lanes cannot be shared out, so it needs a thread only if it is worth watching.
const BRIEF_BLOCK: Duration = Duration::from_millis(50);
/// Work that was expected to be brief starts again on threads after this long, where it can be stopped.
const PATIENCE: Duration = Duration::from_millis(150);
/// The rows that a thread takes at a time, if there are enough. Lanes stand idle at the end of each
/// piece, and threads at the end of the last.
const PIECE_ROWS: [usize; 2] = [512, 8192];
const PIECES_PER_THREAD: usize = 16;

type Program<'a> = study::Evaluator<'a>;

self_cell::self_cell!(
    struct Compiled {
        owner: Study,
        #[covariant]
        dependent: Program,
    }
);

/// How to [evaluate](Evaluator::evaluate).
#[derive(Clone, Debug, Default)]
pub struct EvaluateOptions {
    threads: Option<usize>,
    series: bool,
    watcher: Watcher,
}

impl EvaluateOptions {
    /// Uses at most this many threads, and not every CPU. The results are the same for any number.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads.max(1)), ..self }
    }

    /// Keeps the series, which are otherwise dropped.
    #[must_use]
    pub fn series(self, series: bool) -> Self {
        Self { series, ..self }
    }

    /// As [`RunOptions::watch`](crate::RunOptions::watch).
    #[must_use]
    pub fn watch(
        self,
        watch: impl Fn(u64, u64) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { watcher: Watcher::new(watch), ..self }
    }
}

/// The results of some rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evaluation {
    /// As the table `runs` of a result folder.
    pub runs: Table,
    /// As the table `series`, if the study has one and it was [asked for](EvaluateOptions::series).
    pub series: Option<Table>,
    /// On rows that failed, and values that do not exist.
    pub warnings: Vec<String>,
}

/// A study compiled once, to be evaluated at any values of some parameters, from any thread.
///
/// ```
/// use sweep::{EvaluateOptions, Evaluator, Overrides, Study};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let text = r#"
///     model = { parameters.k = 1, initial.x = 1, equations.x = "-k*x" }
///     time.end = 2
///     outputs.left = "final(x)"
/// "#;
/// let evaluator = Evaluator::new(&Study::parse(text, ".", &Overrides::default())?, &["k"])?;
/// let found = evaluator.evaluate(vec![vec![0.5, 1.5]], &EvaluateOptions::default())?;
/// let left = found.runs.numbers("left").ok_or("no such column")?;
/// assert!((left[1] - f64::exp(-3.0)).abs() < 1e-6);
/// # Ok(())
/// # }
/// ```
pub struct Evaluator {
    compiled: Compiled,
    isa: Isa,
    warnings: Vec<String>,
    /// What one block of lanes took in the latest call.
    nanoseconds_per_block: AtomicU64,
}

/// Some rows, and their places in the columns of the result.
struct Piece<'a> {
    rows: Range<usize>,
    columns: Vec<&'a mut [f64]>,
    statuses: &'a mut [Status],
}

/// As a table stores it: infinity is missing, like NaN.
fn finite(value: &f64) -> f64 {
    if value.is_finite() { *value } else { f64::NAN }
}

impl Evaluator {
    /// Compiles a study for rows that give these parameters. All others have their baselines, even
    /// those that the study varies.
    pub fn new(study: &Study, parameters: &[impl AsRef<str>]) -> Result<Self> {
        if study.outputs().next().is_none() {
            let error =
                Diagnostic::new("the study has no outputs, so there is nothing to evaluate");
            return Err(error
                .help("add [outputs], with an entry such as `peak = \"peak(I)\"`")
                .into());
        }
        let study = study.with_inputs(parameters.iter().map(AsRef::as_ref))?;
        let compiled = Compiled::try_new(study, |study| Program::new(study))?;
        let warnings = warnings::distinct(
            &compiled.borrow_owner().warnings,
            &compiled.borrow_dependent().warnings,
        );
        Ok(Self { compiled, isa: Isa::best(), warnings, nanoseconds_per_block: u64::MAX.into() })
    }

    /// What reading and compiling the study warned of.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Evaluates rows, given as a column for each parameter; with none, the baseline. For the
    /// study's own inputs, a row has the bits that its run gives it. A row that fails is no error.
    pub fn evaluate(&self, inputs: Vec<Vec<f64>>, options: &EvaluateOptions) -> Result<Evaluation> {
        let (study, rows) = (self.compiled.borrow_owner(), self.count_rows(&inputs)?);
        let widths: Vec<usize> = series_lengths(study)
            .map(|length| length.map_or(1, |points| if options.series { points } else { 0 }))
            .collect();
        // The columns that number a series are as long as any of its own.
        let numbers = widths.iter().sum::<usize>() + 2 * widths.iter().max().unwrap_or(&0) + 4;
        resources::check_results_fit(8.0 * rows as f64 * numbers as f64)?;
        let mut computed = Computed {
            columns: widths.iter().map(|width| vec![0.0; rows * width]).collect(),
            statuses: vec![Status::Ok; rows],
        };
        let tally = self.fill(&inputs, &mut computed, options)?;
        let mut warnings = warnings::of_tally(&tally, rows as u64);
        warnings::condense(&mut warnings);
        let (runs, series) = computed.tables(study, 0..rows as u64, inputs, options.series);
        Ok(Evaluation { runs, series, warnings })
    }

    fn count_rows(&self, inputs: &[Vec<f64>]) -> Checked<usize> {
        let names: Vec<&str> = self.compiled.borrow_owner().inputs().collect();
        if names.len() != inputs.len() {
            let [given, needed] = [inputs.len(), names.len()].map(|count| count as u64);
            let error =
                format!("{} for {}", counted(given, "column"), counted(needed, "parameter"));
            return Err(Diagnostic::new(error).help("give one column for each parameter"));
        }
        let rows = inputs.first().map_or(1, Vec::len);
        let Some(other) = inputs.iter().position(|column| column.len() != rows) else {
            return Ok(rows);
        };
        let has = |place: usize| {
            format!("`{}` has {}", names[place], counted(inputs[place].len() as u64, "value"))
        };
        Err(Diagnostic::new(format!("{}, but {}", has(0), has(other)))
            .help("give each parameter one value for every row"))
    }

    /// Computes every row, on this thread if the last call promises that to be quicker.
    fn fill(
        &self,
        inputs: &[Vec<f64>],
        computed: &mut Computed,
        options: &EvaluateOptions,
    ) -> Result<Tally> {
        let (rows, listener) = (computed.statuses.len(), options.watcher.listener());
        let blocks = rows.div_ceil(LANES) as u64;
        let expected = self.nanoseconds_per_block.load(Ordering::Relaxed).saturating_mul(blocks);
        let is_brief =
            Duration::from_nanos(expected) < if blocks > 1 { BRIEF } else { BRIEF_BLOCK };
        let compute = |piece: Piece<'_>| {
            let (started, rows) = (Instant::now(), piece.rows.len() as u64);
            let tally = self.compute(inputs, piece, options.series);
            listener.advance(rows);
            (tally, started.elapsed())
        };
        let here = || computed.pieces(self.piece_rows(rows, 1)).into_iter().map(compute).collect();
        let found: Vec<(Tally, Duration)> = match is_brief.then(|| stop::within(PATIENCE, here)) {
            Some(Some(found)) => found,
            None | Some(None) => {
                let threads = options.threads.unwrap_or_else(default_threads);
                let pieces = computed.pieces(self.piece_rows(rows, threads));
                listener.begin(0, rows as u64);
                on_threads(threads.min(pieces.len()).max(1), &listener, || {
                    Ok(pieces.into_par_iter().with_max_len(1).map(compute).collect())
                })?
            }
        };
        let spent: Duration = found.iter().map(|(_, spent)| *spent).sum();
        if let Some(each) = (spent.as_nanos() as u64).checked_div(blocks) {
            self.nanoseconds_per_block.store(each, Ordering::Relaxed);
        }
        let mut total = Tally::default();
        found.iter().for_each(|(tally, _)| total.add(tally));
        Ok(total)
    }

    fn piece_rows(&self, rows: usize, threads: usize) -> usize {
        let [fewest, most] = PIECE_ROWS;
        let share = rows.div_ceil(threads).max(1);
        let pieces = (share / fewest).clamp(1, PIECES_PER_THREAD).max(share.div_ceil(most));
        let fitting = Needs::of(self.compiled.borrow_owner()).most_chunk_rows() as usize;
        share.div_ceil(pieces).next_multiple_of(LANES).min(fitting)
    }

    fn compute(&self, inputs: &[Vec<f64>], piece: Piece<'_>, series: bool) -> Tally {
        stop::check();
        let (study, Piece { rows, columns, statuses }) = (self.compiled.borrow_owner(), piece);
        let own = |column: &Vec<f64>| column[rows.clone()].iter().map(finite).collect();
        let inputs: Vec<Vec<f64>> = inputs.iter().map(own).collect();
        let evaluated = self.compiled.borrow_dependent().evaluate(self.isa, &inputs, rows.len());
        let tally = tally(study, self.isa, &evaluated, rows.start as u64);
        let found = Computed::new(study, evaluated, series);
        for (places, values) in columns.into_iter().zip(&found.columns) {
            places.iter_mut().zip(values).for_each(|(place, value)| *place = finite(value));
        }
        statuses.copy_from_slice(&found.statuses);
        tally
    }
}

impl Computed {
    fn pieces(&mut self, length: usize) -> Vec<Piece<'_>> {
        let rows = self.statuses.len();
        let starts = (0..).step_by(length);
        let piece = |(start, statuses): (usize, _)| Piece {
            rows: start..rows.min(start + length),
            columns: Vec::new(),
            statuses,
        };
        let mut pieces: Vec<Piece<'_>> =
            starts.zip(self.statuses.chunks_mut(length)).map(piece).collect();
        for column in &mut self.columns {
            let (width, mut rest) = (column.len() / rows.max(1), &mut column[..]);
            for piece in &mut pieces {
                piece.columns.extend(rest.split_off_mut(..width * piece.rows.len()));
            }
        }
        pieces
    }
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parameters: Vec<&str> = self.compiled.borrow_owner().inputs().collect();
        f.debug_struct("Evaluator").field("parameters", &parameters).finish_non_exhaustive()
    }
}
