//! The Rust library: studies from text, rows in memory, and stopping.

use std::fs;
use std::ops::ControlFlow;

use sweep::{AnalyzeRequest, EvaluateOptions, Evaluator, Overrides, RunOptions, Study, Table};

use crate::support::*;

fn parse(text: &str) -> Study {
    Study::parse(text, repository("studies"), &Overrides::default()).unwrap()
}

fn decay(outputs: &str) -> Study {
    parse(&(model("k = 1; a = 2", "x = a", "x = -k*x") + "[time]\nend = 2\npoints = 3\n" + outputs))
}

fn bits(table: &Table, column: &str) -> Vec<Option<u64>> {
    table.numbers(column).unwrap().iter().map(|x| (!x.is_nan()).then(|| x.to_bits())).collect()
}

#[track_caller]
fn assert_same(found: &Table, wanted: &Table, what: &str) {
    assert_eq!(found.names().count(), wanted.names().count(), "{what}");
    for column in wanted.names() {
        match wanted.text(column) {
            Some(text) => assert!(found.text(column) == Some(text), "{what}: {column}"),
            None => assert!(bits(found, column) == bits(wanted, column), "{what}: {column}"),
        }
    }
}

#[test]
fn the_rows_of_every_shipped_study_have_the_same_bits_in_memory() {
    let mut compared = 0;
    for path in fs::read_dir(repository("studies")).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_none_or(|extension| extension != "toml") {
            continue;
        }
        let (sandbox, what) = (Sandbox::new(), path.display().to_string());
        let study = Study::load(&path, &Overrides::default().samples(70)).unwrap();
        if study.outputs().next().is_none() {
            continue;
        }
        let results = sweep::run(&study, &RunOptions::new(sandbox.path("out"))).unwrap();
        let runs = results.table("runs").unwrap();
        // Neither the order of the columns nor a journey to another process may matter.
        let study = Study::from_bytes(&study.to_bytes()).unwrap();
        let mut names: Vec<&str> = study.inputs().collect();
        names.reverse();
        let columns = names.iter().map(|name| runs.numbers(name).unwrap().into_owned()).collect();
        let options = EvaluateOptions::default().series(true).threads(3);
        let found = Evaluator::new(&study, &names).unwrap().evaluate(columns, &options).unwrap();
        assert_same(&found.runs, &runs, &what);
        assert_eq!(found.series.is_some(), results.table("series").is_ok(), "{what}");
        found
            .series
            .iter()
            .for_each(|own| assert_same(own, &results.table("series").unwrap(), &what));
        compared += 1;
    }
    assert!(compared >= 25);
}

#[test]
fn any_number_of_rows_on_any_threads_follows_the_closed_form() {
    let study = decay("[outputs]\nx = 'series(x)'\nleft = 'final(x)'\n");
    let evaluator = Evaluator::new(&study, &["k"]).unwrap();
    for (seed, rows) in (0..).zip([0, 1, 1, 31, 32, 33, 1000, 1025, 40_001, 2, 0]) {
        let rates: Vec<f64> = draws(seed).take(rows).collect();
        let options = EvaluateOptions::default().threads(1 + seed as usize % 4);
        let plain = evaluator.evaluate(vec![rates.clone()], &options).unwrap();
        let found = evaluator.evaluate(vec![rates.clone()], &options.series(true)).unwrap();
        assert_same(&plain.runs, &found.runs, "without series");
        assert!(plain.series.is_none() && found.warnings.is_empty());
        assert!(found.runs.names().eq(["sample", "k", "left", "status"]));
        let series = found.series.unwrap();
        assert_eq!((found.runs.rows(), series.rows()), (rows, 3 * rows));
        let [samples, times, values] = ["sample", "time", "x"].map(|x| series.numbers(x).unwrap());
        let left = found.runs.numbers("left").unwrap();
        for (line, &value) in values.iter().enumerate() {
            let sample = samples[line] as usize;
            assert_close("x", value, 2.0 * (-rates[sample] * times[line]).exp(), 1e-5);
            assert_close("left", left[sample], 2.0 * (-2.0 * rates[sample]).exp(), 1e-5);
        }
    }
}

#[test]
fn a_row_without_a_value_gets_a_status_and_a_warning() {
    let study = decay(&outputs(["final(x)", "max(k, 0)", "if(k > 1, 1, 0)", "a"]));
    let rates = vec![vec![1.0, f64::NAN, f64::INFINITY]];
    let found =
        Evaluator::new(&study, &["k"]).unwrap().evaluate(rates, &Default::default()).unwrap();
    let statuses = ["ok", "invalid_parameter", "invalid_parameter"].map(Some);
    assert_eq!(found.runs.text("status").unwrap(), statuses);
    for output in ["final(x)", "max(k, 0)", "if(k > 1, 1, 0)"] {
        assert_eq!(bits(&found.runs, output)[1..], [None, None], "{output}");
    }
    assert!(found.warnings[0].starts_with("2 of 3 samples"), "{:?}", found.warnings);
}

#[test]
fn bad_input_is_named() {
    let calibration = "[calibrate]\na = { range = [0, 9], so_that = 'final(x) == 1' }\n";
    let (study, options) = (decay(calibration), EvaluateOptions::default());
    let both = Evaluator::new(&decay("[outputs]\ny = 'k'\n"), &["k", "a"]).unwrap();
    let errors = [
        (Evaluator::new(&study, &["kk"]).err(), "did you mean `k`"),
        (Evaluator::new(&study, &["x"]).err(), "is a state"),
        (Evaluator::new(&study, &["a"]).err(), "is calibrated"),
        (Evaluator::new(&study, &["k", "k"]).err(), "given twice"),
        (Evaluator::new(&decay("[outputs]\nk = '2*k'\n"), &["k"]).err(), "another column `k`"),
        (Evaluator::new(&decay(""), &["k"]).err(), "no outputs"),
        (both.evaluate(vec![vec![1.0]], &options).err(), "1 column for 2 parameters"),
        (both.evaluate(vec![vec![1.0], vec![]], &options).err(), "`a` has 0 values"),
        (Study::parse("\nmodle = 1", "", &Overrides::default()).err(), "<study>:2:1"),
        (Study::from_bytes(b"{}").err(), "hold no study"),
    ];
    for (error, words) in errors {
        let error = error.expect(words);
        assert!(error.is_bad_input() && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_study_from_text_or_bytes_is_the_study_of_the_file() {
    for name in ["from_file", "vector_weather", "sbml_prcc"] {
        let (sandbox, path) = (Sandbox::new(), repository(&format!("studies/{name}.toml")));
        let few = Overrides::default().samples(40);
        let parsed = Study::parse(&fs::read_to_string(&path).unwrap(), repository("studies"), &few);
        let unpacked = Study::from_bytes(&parsed.unwrap().to_bytes()).unwrap();
        sweep::run(&unpacked, &RunOptions::new(sandbox.path("text"))).unwrap();
        finish(sandbox.command("run --samples 40 --out file").arg(&path)).expect(0, &[]);
        assert!(sandbox.tables("text") == sandbox.tables("file"), "{name}");
    }
}

#[test]
fn a_watcher_stops_the_work_and_a_run_resumes() {
    let text = model("k = 1", "x = 0", "x = sin(k*t)")
        + "[time]\nend = 3e3\n[outputs]\nx = 'final(x)'\n"
        + &lhs(8192, "k = [1, 2]");
    let (study, sandbox) = (parse(&text), Sandbox::with_study(&text));
    let at_once = |done: u64, total: u64| {
        assert!(done <= total);
        ControlFlow::Break(())
    };
    let options = RunOptions::new(sandbox.path("out")).threads(1);
    let error = sweep::run(&study, &options.clone().watch(at_once)).unwrap_err();
    assert!(!error.is_bad_input() && error.to_string().contains("stopped"));
    assert_eq!(sandbox.list("out"), ["parts"]);
    sweep::run(&study, &options).unwrap();
    sandbox.sweep("run study.toml --out clean").expect(0, &[]);
    assert!(sandbox.tables("out") == sandbox.tables("clean"));

    let evaluator = Evaluator::new(&study, &["k"]).unwrap();
    let options = EvaluateOptions::default().watch(at_once);
    assert!(evaluator.evaluate(vec![vec![1.0; 1 << 20]], &options).is_err());
    let found = evaluator.evaluate(vec![vec![1.0]], &EvaluateOptions::default()).unwrap();
    assert_close("x", found.runs.numbers("x").unwrap()[0], 1.0 - 3e3_f64.cos(), 1e-3);
}

#[test]
fn a_table_is_analysed() {
    let sandbox = Sandbox::new();
    sandbox.write("table.csv", "x,y\n1,2\n2,1\n3,4\n4,3\n5,6\n6,5\n");
    let (path, outputs) = (sandbox.path("table.csv"), ["y".to_owned()]);
    let options = RunOptions::new(sandbox.path("out"));
    assert!(sweep::analyze(&AnalyzeRequest::new(&path, &[]), &options).is_err());
    let results = sweep::analyze(&AnalyzeRequest::new(&path, &outputs), &options).unwrap();
    // Spearman's formula: every rank is off by one.
    let found = results.table("prcc").unwrap().numbers("prcc").unwrap()[0];
    assert_close("prcc", found, 1.0 - 6.0 * 6.0 / (6.0 * 35.0), 1e-12);
}
