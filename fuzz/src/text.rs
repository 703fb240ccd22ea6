//! What users write. A study is read and compiled, but not integrated.

use std::fs;

use sweep::{Evaluator, Overrides, Study};

use crate::{leads_outside, shown};

/// Has a name of every kind. An expression takes the place of one of the texts that begin with `?`.
const MODEL: &str = r#"
time.end = 10
scenarios.other.k = 2
outputs = { y = '?final(x)', z = "final(x)" }
[model]
indices = { age = ["young", "old"], stage = 2 }
parameters = { k = 1, tau = 2, g = { over = "age", value = 0.1 } }
data = { N = { over = "age", value = [3, 4] }, rain = { times = [0, 5], values = [1, 3] } }
functions = { "f(u, v)" = "u*v + k" }
initial = { x = 1, I = 1 }
define = { '?d' = "k*x" }
equations = { x = '?1 - x', "I[a in age]" = '?k*x*I[a] - g[a]*I[a]' }
events = [{ when = '?x > 2', set = { x = 1 } }]
r0.infected = ["I"]
"#;

fn read(text: &str) -> Option<Study> {
    shown(Study::parse(text, ".", &Overrides::default()))
}

/// Reads and compiles a study. What is stored of it must be a study again.
fn compile(text: &str) {
    let Some(study) = read(text) else { return };
    shown(Evaluator::new(&study, &study.inputs().collect::<Vec<_>>()));
    if let Err(error) = Study::from_bytes(&study.to_bytes()) {
        panic!("the stored study does not open: {error}");
    }
}

/// The first byte says where in the model the rest stands.
pub fn expression(bytes: &[u8]) {
    let Some((place, Ok(text))) = bytes.split_first().map(|(at, rest)| (at, str::from_utf8(rest)))
    else {
        return;
    };
    let (mut pieces, chosen) = (MODEL.split('?'), usize::from(*place) % MODEL.matches('?').count());
    let mut study = pieces.next().unwrap_or_default().to_owned();
    for (number, piece) in pieces.enumerate() {
        let (own, rest) = piece.split_once('\'').expect("the model's quotes are closed");
        study.extend([if number == chosen { text } else { own }, "'", rest]);
    }
    if !text.contains('\'') {
        compile(&study);
    }
}

pub fn study(bytes: &[u8]) {
    if !leads_outside(bytes) {
        compile(&String::from_utf8_lossy(bytes));
    }
}

/// The same file as a design, a series, a matrix and a vector.
pub fn table(bytes: &[u8]) {
    fs::write("fuzzed.csv", bytes).expect("the folder can be written");
    read("parameters = { a = 1, b = 1 }\nsampling = { method = 'file', path = 'fuzzed.csv' }");
    for entry in ["", ", over = ['age', 'age']", ", over = 'age'"] {
        read(&format!(
            "model.indices.age = ['a', '65+']\nmodel.data.b = {{ path = 'fuzzed.csv'{entry} }}"
        ));
    }
}

pub fn sbml(bytes: &[u8]) {
    if !leads_outside(bytes) {
        fs::write("fuzzed.xml", bytes).expect("the folder can be written");
        compile("model = 'fuzzed.xml'\ntime.end = 1\noutputs.y = 'final(t)'");
    }
}
