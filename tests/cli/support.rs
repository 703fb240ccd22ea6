//! Runs the binary in a scratch folder, and reads what it wrote.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use sweep::{Results, Table};
use tempfile::TempDir;

pub struct Sandbox(TempDir);

pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn expect(self, code: i32, words: &[&str]) -> Self {
        let said = format!("{}{}", self.stdout, self.stderr);
        assert_eq!(self.code, code, "{said}");
        words.iter().for_each(|word| assert!(said.contains(word), "no `{word}` in:\n{said}"));
        self
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with_study(text: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("study.toml", text);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let mut names: Vec<_> = fs::read_dir(self.path(folder))
            .into_iter()
            .flatten()
            .flatten()
            .map(|e| e.file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sweep"));
        command.current_dir(self.0.path()).args(line.split_whitespace()).env_remove("SWEEP_SIMD");
        command
    }

    pub fn sweep(&self, line: &str) -> Outcome {
        finish(&mut self.command(line))
    }

    pub fn results(&self, folder: &str) -> Results {
        Results::open(self.path(folder)).unwrap()
    }

    /// The bytes of every table in a folder.
    pub fn tables(&self, folder: &str) -> Vec<(String, Vec<u8>)> {
        let names = self.list(folder).into_iter().filter(|name| name.ends_with(".parquet"));
        names
            .map(|name| (fs::read(self.path(folder).join(&name)).unwrap(), name))
            .map(|(bytes, name)| (name, bytes))
            .collect()
    }
}

pub fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Outcome { code: output.status.code().unwrap_or(-1), stdout, stderr }
}

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A study of a shipped model.
pub fn shipped(model: &str, rest: &str) -> String {
    format!("model = '{}'\n{rest}", repository(&format!("studies/models/{model}.toml")).display())
}

/// A TOML table from `name = expression; …`.
pub fn table(name: &str, entries: &str) -> String {
    entries.split(';').filter_map(|entry| entry.split_once('=')).fold(
        format!("[{name}]\n"),
        |mut text, (key, value)| {
            writeln!(text, "\"{}\" = \"{}\"", key.trim(), value.trim()).unwrap();
            text
        },
    )
}

pub fn model(parameters: &str, initial: &str, equations: &str) -> String {
    table("model.parameters", parameters)
        + &table("model.initial", initial)
        + &table("model.equations", equations)
}

/// Outputs named by their own text.
pub fn outputs<'a>(terms: impl IntoIterator<Item = &'a str>) -> String {
    terms
        .into_iter()
        .fold("[outputs]\n".to_owned(), |text, term| text + &format!("\"{term}\" = \"{term}\"\n"))
}

pub struct Run {
    pub sandbox: Sandbox,
    pub outcome: Outcome,
}

/// Runs a study that is valid, though its samples may fail.
#[track_caller]
pub fn run(study: &str) -> Run {
    run_on(study, "")
}

#[track_caller]
pub fn run_on(study: &str, isa: &str) -> Run {
    let sandbox = Sandbox::with_study(study);
    let outcome = finish(sandbox.command("run study.toml --out out").env("SWEEP_SIMD", isa));
    assert!(
        outcome.code == 0 || outcome.stderr.contains("every sample failed"),
        "{study}\n{}",
        outcome.stderr
    );
    Run { sandbox, outcome }
}

impl Run {
    pub fn table(&self, name: &str) -> Table {
        self.sandbox.results("out").table(name).unwrap()
    }

    pub fn column(&self, name: &str) -> Vec<f64> {
        self.table("runs").numbers(name).unwrap().into_owned()
    }

    pub fn value(&self, name: &str) -> f64 {
        self.column(name)[0]
    }

    pub fn statuses(&self) -> Vec<String> {
        self.table("runs")
            .text("status")
            .unwrap()
            .into_iter()
            .map(|status| status.unwrap().to_owned())
            .collect()
    }

    /// A column of an analysis, in the rows of one output and one parameter.
    pub fn entries(&self, table: &str, output: &str, parameter: &str, column: &str) -> Vec<f64> {
        let table = self.table(table);
        let (outputs, parameters) =
            (table.text("output").unwrap(), table.text("parameter").unwrap());
        let rows = (0..table.rows())
            .filter(|&row| (outputs[row], parameters[row]) == (Some(output), Some(parameter)));
        rows.map(|row| table.numbers(column).unwrap()[row]).collect()
    }

    pub fn local(&self, output: &str, parameter: &str, column: &str) -> f64 {
        self.entries("local", output, parameter, column)[0]
    }

    pub fn manifest(&self) -> serde_json::Value {
        serde_json::from_str(&self.sandbox.read("out/manifest.json")).unwrap()
    }

    #[track_caller]
    pub fn warns(&self, words: &str) {
        assert!(self.outcome.stderr.contains(words), "no `{words}` in:\n{}", self.outcome.stderr);
    }
}

/// Within a relative tolerance, or an absolute one around 0. NaN stands for null.
#[track_caller]
pub fn assert_close(what: &str, found: f64, wanted: f64, tolerance: f64) {
    let scale = if wanted == 0.0 { 1.0 } else { wanted.abs() };
    assert!(
        (found - wanted).abs() <= tolerance * scale || found.is_nan() && wanted.is_nan(),
        "{what}: found {found}, wanted {wanted}"
    );
}

/// Runs the study at its baseline with these terms as outputs. All must be right, and none fail.
#[track_caller]
pub fn assert_terms(study: &str, wanted: &[(&str, f64)], tolerance: f64) -> Run {
    let run = run(&format!("{study}\n{}", outputs(wanted.iter().map(|&(term, _)| term))));
    for &(term, value) in wanted {
        assert_close(
            &format!("{study}\n{}{term}", run.outcome.stderr),
            run.value(term),
            value,
            tolerance,
        );
    }
    assert_eq!(run.statuses(), ["ok"], "{study}");
    run
}

pub const METHODS: [&str; 3] = ["taylor", "runge-kutta", "stiff"];

pub fn solver(method: &str, rtol: f64, end: f64) -> String {
    format!(
        "[solver]\nmethod = '{method}'\nrtol = {rtol:e}\natol = {:e}\n[time]\nend = {end:?}\n",
        1e-3 * rtol
    )
}

pub fn lhs(samples: usize, vary: &str) -> String {
    format!("[sampling]\nsamples = {samples}\nseed = 3\n[vary]\n{vary}\n")
}

/// The instruction set that a run uses under this cap.
pub fn instruction_set_under(cap: &str) -> String {
    let run = run_on("parameters = { a = 1 }\noutputs = { y = '2*a' }", cap);
    run.manifest()["instruction_set"].as_str().unwrap().to_owned()
}

/// The instruction sets of this machine.
pub fn instruction_sets() -> Vec<&'static str> {
    let works = |isa: &&str| instruction_set_under(isa) == *isa;
    ["avx512", "avx2", "neon", "scalar"].into_iter().filter(works).collect()
}

/// Patternless numbers in [0, 1), the same on every run.
pub fn draws(seed: u64) -> impl Iterator<Item = f64> {
    (0u64..).map(move |place| {
        (xxhash_rust::xxh3::xxh3_64_with_seed(&place.to_le_bytes(), seed) >> 11) as f64
            / (1u64 << 53) as f64
    })
}
