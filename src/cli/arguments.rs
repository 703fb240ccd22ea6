//! The commands and their flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueHint};

use crate::analysis::FORMAT;
use crate::engine::{RunOptions, Shard};
use crate::error::Result;
use crate::input::{Kind, Source, Value};
use crate::simd::Isa;
use crate::study::{Overrides, Study};

const EXAMPLES: &str = "\
Examples:
  sweep new lhs_prcc                  write an example study and its model
  sweep check lhs_prcc.toml           show how it is understood, and what it will cost
  sweep run lhs_prcc.toml             run it; then open results/lhs_prcc/report.html

Exit status: 0 finished, 1 could not finish, 2 bad input, 128 + signal if interrupted.
SWEEP_SIMD=avx512|avx2|neon|scalar caps the instruction set; the results are the same.";

/// Parameter sweeps, sensitivity indices and thresholds for ODE and delay models.
#[derive(Parser)]
#[command(name = "sweep", bin_name = "sweep", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Sample, integrate and analyse a study; the same command resumes an unfinished run
    #[command(after_help = "Examples:
  sweep run study.toml
  sweep run study.toml --samples 1e4 --set gamma=1/7 --out results/trial
  sweep run study.toml --shard 3/16      then, when all 16 are done: sweep merge results/study")]
    Run(Run),
    /// Validate a study or a model, show how it is understood, and estimate its cost
    #[command(
        after_help = "Examples:\n  sweep check models/seir.toml\n  sweep check model.xml\n  sweep check study.toml --samples 1e9"
    )]
    Check(Check),
    /// Write an example study and its model, or list the examples
    #[command(after_help = "Examples:\n  sweep new\n  sweep new hopf_delay --out my_project")]
    New {
        name: Option<String>,
        /// The folder to write to; nothing in it is overwritten
        #[arg(long, value_name = "DIR", default_value = ".", value_hint = ValueHint::DirPath)]
        out: PathBuf,
    },
    /// Write an SBML model as a model file, to read and to edit
    #[command(
        after_help = "Examples:\n  sweep import BIOMD0000000012.xml\n  sweep import model.sbml --out models/clock.toml"
    )]
    Import {
        /// The SBML file
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
        /// The file to write; it is never overwritten [default: <the file's name>.toml]
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
        out: Option<PathBuf>,
    },
    /// Write a study's design alone, for a simulator outside sweep
    #[command(after_help = "Example:\n  sweep sample study.toml --out design.csv")]
    Sample(Sample),
    /// Analyse a table made anywhere
    #[command(after_help = "Examples:
  sweep analyze table.csv --outputs deaths,cost --out results/prcc
  sweep analyze simulated.csv --outputs y --study sobol.toml --out results/sobol")]
    Analyze(Analyze),
    /// Say how much of a run is done, and which shards are missing
    #[command(after_help = "Example:\n  sweep status results/study")]
    Status {
        /// The result folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
    },
    /// Verify and join finished shards, and run the analyses
    #[command(after_help = "Example:\n  sweep merge results/study")]
    Merge(Merge),
    /// Submit a study to Slurm: a job array, and a merge job that follows it
    #[command(
        after_help = "Example:\n  sweep submit study.toml --shards 32 -- --cpus-per-task=16 --time=2:00:00"
    )]
    Submit(Submit),
    /// Draw the report and the figures again, from the result folder alone
    #[command(after_help = "Example:\n  sweep report results/study")]
    Report {
        /// The result folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
    },
    /// Write each table of a result folder as CSV
    #[command(after_help = "Example:\n  sweep export results/study --to csv --out tables")]
    Export(Export),
    /// Print the JSON Schema of study or model files, for editors
    #[command(after_help = "Example:\n  sweep schema study > study.schema.json")]
    Schema { kind: FileKind },
    /// Print shell completions
    #[command(
        after_help = "Example:\n  sweep completions bash > ~/.local/share/bash-completion/completions/sweep"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum FileKind {
    Study,
    Model,
}

impl FileKind {
    pub fn schema(self) -> serde_json::Value {
        match self {
            Self::Study => FORMAT.schema(),
            Self::Model => crate::model::keys::model().outline.document("sweep model"),
        }
    }
}

/// Flags that change the study.
#[derive(Args)]
pub struct Changes {
    /// The number of samples, base points or trajectories, such as 5000 or 1e6. Raising it extends a random, sobol or saltelli run
    #[arg(long, value_name = "N", value_parser = whole_number)]
    samples: Option<u64>,
    /// The seed of the design
    #[arg(long, value_name = "N", value_parser = whole_number)]
    seed: Option<u64>,
    /// A parameter's baseline; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, f64)>,
}

impl Changes {
    pub fn overrides(&self) -> Overrides {
        Overrides { samples: self.samples, seed: self.seed, baselines: self.set.clone() }
    }

    pub fn load(&self, path: &Path) -> Result<Study> {
        Study::load(path, &self.overrides())
    }
}

#[derive(Args)]
pub struct Effort {
    /// The number of threads [default: the CPUs this process may use]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Print only warnings and errors on standard error
    #[arg(long, short)]
    pub quiet: bool,
}

impl Effort {
    pub fn options(&self, out: PathBuf, force: bool, isa: Isa) -> RunOptions {
        RunOptions { threads: self.threads.map(usize::from), force, isa, ..RunOptions::new(out) }
    }
}

/// A study, and where its results go.
#[derive(Args)]
pub struct Target {
    /// The study file
    #[arg(value_hint = ValueHint::FilePath)]
    pub study: PathBuf,
    /// The result folder [default: results/<the study's name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    #[command(flatten)]
    pub changes: Changes,
    /// Start afresh, removing the earlier results that sweep wrote in the folder
    #[arg(long)]
    pub force: bool,
}

impl Target {
    pub fn folder(&self) -> PathBuf {
        self.out.clone().unwrap_or_else(|| {
            Path::new("results").join(self.study.file_stem().unwrap_or_default())
        })
    }
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub target: Target,
    /// Do only share K of N; `sweep merge` joins the shares
    #[arg(long, value_name = "K/N", value_parser = shard)]
    pub shard: Option<Shard>,
    #[command(flatten)]
    pub effort: Effort,
}

#[derive(Args)]
pub struct Check {
    /// A study file, a model file or an SBML file
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub changes: Changes,
}

#[derive(Args)]
pub struct Sample {
    /// The study file; it needs no model
    #[arg(value_hint = ValueHint::FilePath)]
    pub study: PathBuf,
    /// The file to write, ending in .parquet or .csv
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    #[command(flatten)]
    pub changes: Changes,
    /// Replace the file if it exists
    #[arg(long)]
    pub force: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Analyze {
    /// A Parquet, CSV, .xlsx or .ods file with a row for each run
    #[arg(value_hint = ValueHint::FilePath)]
    pub table: PathBuf,
    /// The sheet of a workbook [default: its first]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// The columns to explain; an array's name stands for all its elements
    #[arg(long, value_name = "A,B", value_delimiter = ',', required = true, value_parser = column)]
    outputs: Vec<String>,
    /// The columns that explain them [default: the study's inputs, or else all other numeric columns but `sample`]
    #[arg(long, value_name = "X,Y", value_delimiter = ',', value_parser = column)]
    inputs: Vec<String>,
    /// The study that made the design: its analyses are run, with rows matched by `sample` [default: PRCC]
    #[arg(long, value_hint = ValueHint::FilePath)]
    pub study: Option<PathBuf>,
    /// The result folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub out: PathBuf,
    #[command(flatten)]
    pub changes: Changes,
    /// Replace the earlier results that sweep wrote in the folder
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub effort: Effort,
}

impl Analyze {
    /// The outputs and the inputs. A comma in a subscript, as in `E[adult,2]`, separates no names.
    pub fn columns(&self) -> [Vec<String>; 2] {
        [&self.outputs, &self.inputs].map(|pieces| {
            let (mut names, mut rest) = (Vec::new(), &pieces[..]);
            while let Some(first) = rest.first() {
                let is_open = first.rfind('[') > first.rfind(']');
                let last = rest.iter().skip(1).position(|piece| piece.contains(['[', ']']));
                let last = last.filter(|&place| is_open && !rest[place + 1].contains('['));
                let (name, others) = rest.split_at(last.map_or(1, |place| place + 2));
                names.push(name.join(","));
                rest = others;
            }
            names
        })
    }
}

#[derive(Args)]
pub struct Merge {
    /// The result folder
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: PathBuf,
    #[command(flatten)]
    pub effort: Effort,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum TableFormat {
    Csv,
}

#[derive(Args)]
pub struct Export {
    /// The result folder
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: PathBuf,
    /// The format
    #[arg(long, value_name = "FORMAT", default_value = "csv")]
    pub to: TableFormat,
    /// The folder to write to [default: the result folder]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub out: Option<PathBuf>,
    /// Replace files of the same names that hold something else
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct Submit {
    #[command(flatten)]
    pub target: Target,
    /// The number of tasks in the job array
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    pub shards: u64,
    /// Run at most this many shards at once
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    pub throttle: Option<u32>,
    /// Flags of sbatch for the merge job alone, such as "--mem=64G --time=30"; they override the others
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    pub merge_flags: Vec<String>,
    /// Print the scripts and the commands, and write and submit nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Flags for both calls of sbatch
    #[arg(last = true, value_name = "SBATCH_FLAGS")]
    pub sbatch: Vec<OsString>,
}

type Parsed<T> = std::result::Result<T, String>;

fn whole_number(text: &str) -> Parsed<u64> {
    let digits = text.replace('_', "");
    let scientific = || {
        digits
            .parse::<f64>()
            .ok()
            .filter(|x| x.fract() == 0.0 && (0.0..1e18).contains(x))
            .map(|x| x as u64)
    };
    digits
        .parse()
        .ok()
        .or_else(scientific)
        .ok_or_else(|| "write a whole number, such as 5000 or 1e6".to_owned())
}

fn setting(text: &str) -> Parsed<(String, f64)> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE, such as beta=0.3")?;
    let value = Value {
        kind: Kind::String(value.to_owned()),
        span: Source::new("--set", value).span(0..value.len()),
    };
    let number = crate::expr::constant(&value)
        .map_err(|error| format!("{}; write a number such as 0.3 or 1/7", error.message))?;
    Ok((name.trim().to_owned(), number))
}

fn shard(text: &str) -> Parsed<Shard> {
    match text.split_once('/').map(|(number, count)| (number.trim().parse(), count.trim().parse()))
    {
        Some((Ok(number), Ok(count))) if (1..=count).contains(&number) => {
            Ok(Shard { number, count })
        }
        _ => {
            Err("write K/N with K from 1 to N, such as 3/16; the first shard is 1, not 0"
                .to_owned())
        }
    }
}

fn column(text: &str) -> Parsed<String> {
    Some(text.trim().to_owned())
        .filter(|name| !name.is_empty())
        .ok_or_else(|| "separate the names by commas, without spaces".to_owned())
}
