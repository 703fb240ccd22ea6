//! One table as spreadsheets, R and pandas leave it. `scripts/make_table_fixtures.py` wrote the files.

use serde_json::json;

use crate::support::*;

const DESIGN: &str = "[model.parameters]\ndose = 0\ntreated = 0\n[outputs]\ny = 'dose + 100*treated'\n[sampling]\nmethod = 'file'\n";
/// The columns `dose`, `treated` and `response`.
const ROWS: [[f64; 3]; 6] = [
    [1.234, 1.0, 3.0],
    [2.0, 0.0, 1.0],
    [0.5, 1.0, 4.0],
    [1.0 / 3.0, 0.0, 0.0],
    [7.0, 0.0, 5.0],
    [4.0, 1.0, 9.0],
];
const FILES: [&str; 4] = ["pandas.csv", "pandas.parquet", "book.xlsx", "book.ods"];

fn with_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in FILES {
        let path = repository(&format!("tests/fixtures/tables/{name}"));
        sandbox.write(name, std::fs::read(path).unwrap());
    }
    let lines = ROWS.map(|[dose, treated, response]| format!("{dose},{treated},{response}\n"));
    sandbox.write("clean.csv", "dose,treated,response\n".to_owned() + &lines.concat());
    sandbox
}

fn run_in(sandbox: Sandbox, study: &str) -> Run {
    sandbox.write("study.toml", study);
    Run { outcome: sandbox.sweep("run study.toml --out out"), sandbox }
}

#[test]
fn every_form_gives_the_analysis_of_the_clean_table() {
    let sandbox = with_files();
    let analyze =
        |file: &str| sandbox.sweep(&format!("analyze {file} --outputs response --out out --force"));
    let found = || {
        let prcc = sandbox.results("out").table("prcc").unwrap();
        assert_eq!(prcc.text("parameter").unwrap(), [Some("dose"), Some("treated")]);
        ["prcc", "n"].map(|column| prcc.numbers(column).unwrap().into_owned())
    };
    analyze("clean.csv").expect(0, &[]);
    let wanted = found();
    for file in FILES {
        analyze(file).expect(0, &["labelled `Total`, is left out"]);
        assert_eq!(found(), wanted, "{file}");
    }
    analyze("book.xlsx --sheet rain").expect(2, &["book.xlsx[rain] has no column `response`"]);
    analyze("book.ods --sheet rian").expect(2, &["no sheet `rian`", "`rain`"]);
    sandbox.sweep("analyze book.ods --outputs mm --out other").expect(2, &["--sheet", "`rain`"]);
    analyze("clean.csv --sheet rain").expect(2, &["no workbook"]);
    sandbox.write("r.csv", "X,a,response\n1,5,2\n2,3,1\n3,4,7\n4,9,3\n5,1,1\n");
    analyze("r.csv").expect(0, &["`X` only counts the rows"]);
    sandbox.write("old.xls", b"\xD0\xCF\x11\xE0\xA1\xB1");
    analyze("old.xls").expect(2, &["old format"]);
}

#[test]
fn every_form_gives_the_same_design() {
    let design = |file: &str| run_in(with_files(), &format!("{DESIGN}path = '{file}'"));
    let hash = design("clean.csv").manifest()["study_hash"].clone();
    for file in FILES {
        let run = design(file);
        run.warns("labelled `Total`, is left out");
        assert_eq!(
            run.column("y"),
            ROWS.map(|[dose, treated, _]| dose + 100.0 * treated),
            "{file}"
        );
        assert_eq!(run.manifest()["study_hash"], hash);
    }
}

#[test]
fn a_gap_in_a_design_is_named_with_its_line_and_fails_its_sample() {
    for file in ["book.xlsx", "book.ods"] {
        let run = run_in(with_files(), &format!("{DESIGN}path = '{file}'\nsheet = 'Gaps'"));
        run.warns(&format!(
            "{file}[gaps]:4: a value of `dose` is missing or an error, and in 1 row below"
        ));
        assert_eq!(
            run.statuses().iter().map(|status| status == "ok").collect::<Vec<_>>(),
            [true, false, false]
        );
    }
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "dose,treated\n1,0\n\n2,#DIV/0!\n3,1\n");
    let run = run_in(
        sandbox,
        &format!("{DESIGN}path = 't.csv'").replace("dose + 100*treated", "if(treated > 0, 1, 2)"),
    );
    run.warns("t.csv:4: a value of `treated` is missing");
    assert_ne!(run.statuses()[1], "ok");
}

/// A row without a label stands for one that an earlier release did not recognise: the hash is the same.
#[test]
fn a_folder_that_counted_a_summary_row_keeps_it() {
    for flags in ["", "--shard 1/1"] {
        let sandbox = Sandbox::with_study(&format!("{DESIGN}path = 't.csv'"));
        let table =
            |label: &str| sandbox.write("t.csv", format!("run,dose\na,1\nb,2\n{label},3\n"));
        let doses =
            || sandbox.results("out").table("runs").unwrap().numbers("dose").unwrap().into_owned();
        table("");
        sandbox.sweep(&format!("run study.toml --out out {flags}")).expect(0, &[]);
        table("Total");
        sandbox
            .sweep("submit study.toml --out out --shards 1 --dry-run")
            .expect(0, &["counts the summary rows"]);
        let said = sandbox
            .sweep("run study.toml --out out")
            .expect(0, &["counts the summary rows"])
            .stderr;
        assert!(!said.contains("left out"), "{said}");
        assert_eq!(doses(), [1.0, 2.0, 3.0]);
        sandbox.sweep("run study.toml --out out --force").expect(0, &["left out"]);
        assert_eq!(doses(), [1.0, 2.0]);
    }
}

#[test]
fn data_are_read_from_named_sheets() {
    for file in ["book.xlsx", "book.ods"] {
        let study = format!(
            "[model]\nindices = {{ age = ['child', 'adult'] }}\n\
             parameters.C = {{ over = ['age', 'age'], path = '{file}', sheet = 'contacts' }}\n\
             data.rain = {{ path = '{file}', sheet = 'rain' }}\n{}",
            outputs(["1*C[child, adult]", "1*C[adult, child]", "rain(5)", "rain(10.25)"])
        );
        let run = run_in(with_files(), &study);
        run.warns("the last column, labelled `Sum`, is left out");
        run.warns("[rain]:5: the last row, labelled `Mean`");
        let found = ["1*C[child, adult]", "1*C[adult, child]", "rain(5)", "rain(10.25)"]
            .map(|term| run.value(term));
        assert_eq!(found, [2.0, 3.0, 1.75, 1.0], "{file}");
    }
}

#[test]
fn data_are_read_with_index_columns_truth_values_and_labels_like_summaries() {
    let value = |entry: &str, file: &str, term: &str| {
        let sandbox = with_files();
        sandbox.write("x.csv", file);
        let indices = "indices = { k = ['a', 'b', 'total'], two = ['a', 'b'], six = 6 }";
        let run = run_in(
            sandbox,
            &format!("[model]\n{indices}\ndata.x = {{ {entry} }}\n{}", outputs([term])),
        );
        assert_eq!(run.outcome.code, 0, "{file}\n{}", run.outcome.stderr);
        run.value(term)
    };
    let matrix = "over = ['two', 'two'], path = 'x.csv'";
    assert_eq!(value(matrix, "TRUE,FALSE\nTRUE,TRUE\n", "x[b, a] - x[a, b]"), 1.0);
    assert_eq!(value(matrix, ",Unnamed: 0,a,b\n0,b,3,4\n1,a,1,2\n", "x[b, a]"), 3.0);
    assert_eq!(value("over = 'k', path = 'x.csv'", "k,n\na,1\nb,2\ntotal,7\n", "x[total]"), 7.0);
    assert_eq!(
        value("over = 'two', path = 'x.csv'", "k,total\na,1\nb,2\nTotal,3\n", "sum(x)"),
        3.0
    );
    assert_eq!(
        value("over = 'six', path = 'pandas.parquet', column = 'treated'", "", "sum(x)"),
        3.0
    );
    assert_eq!(value("path = 'x.csv'", ",mm\n2024-01-01,1\n2024-01-03,2\n", "x(1)"), 1.5);

    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "2024-01-01,1\n2024-01-02,5\n2024-01-03,2\n");
    let study = format!("[model]\ndata.x = {{ path = 'x.csv' }}\n{}", outputs(["x(0)"]));
    run_in(sandbox, &study).outcome.expect(2, &["x.csv has no header"]);
}

/// The entry `x` of the data, read from this file, and what the run said.
fn datum(entry: &str, file: impl AsRef<[u8]>) -> (serde_json::Value, String) {
    let sandbox = Sandbox::new();
    sandbox.write("x", file);
    let model = format!("[model]\nindices.k = ['a', 'b']\ndata.x = {{ path = 'x', {entry} }}\n");
    let run = run_in(sandbox, &(model + &outputs(["1 + 1"])));
    let found =
        (run.outcome.code == 0).then(|| run.manifest()["study"]["model"]["data"]["x"].take());
    (found.unwrap_or_default(), run.outcome.stderr)
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(repository(&format!("tests/fixtures/tables/{name}"))).unwrap()
}

#[test]
fn a_matrix_is_found_behind_any_indices() {
    for file in [
        ",k,a,b\n0,b,3,4\n1,a,1,2\n",
        ",k,a,b\n7,b,3,4\n5,a,1,2\n",
        " k a b\n0 b 3 4\n1 a 1 2\n",
        "\"k\" \"a\" \"b\"\n\"1\" \"b\" 3 4\n\"2\" \"a\" 1 2\n",
        ",X,k,a,b,Sum\n1,1,b,3,4,7\n2,2,a,1,2,3\n",
        "0,1\n1,2\n3,4\n",
    ] {
        let (found, said) = datum("over = ['k', 'k']", file);
        assert_eq!(found["value"], json!([[1.0, 2.0], [3.0, 4.0]]), "{file}{said}");
    }
    assert!(datum("over = ['k', 'k']", "1,5,6,7\n2,8,9,3\n").1.contains("needs 2 × 2"));
}

#[test]
fn the_times_of_a_series_are_never_taken_from_another_column() {
    let texts = [
        "mm,date\n1,2024-01-13\n5,2024-01-20\n",
        "index,date,mm\n0,1/13/2024,1\n1,1/20/2024,5\n",
        ",mm\n0,1\n7,5\n",
        " day mm\n0 0 1\n1 7 5\n",
    ];
    for file in texts.map(Vec::from).into_iter().chain([fixture("indexed.parquet")]) {
        let (found, said) = datum("", file);
        assert_eq!(
            [&found["times"], &found["values"]],
            [&json!([0.0, 7.0]), &json!([1.0, 5.0])],
            "{said}"
        );
    }
    let counted = "index,day,mm\n0,0,1\n1,7,5\n";
    assert!(datum("column = 'mm'", counted).1.contains("has the times"));
    assert_eq!(datum("column = 'mm', time = 'day'", counted).0["times"], json!([0.0, 7.0]));
}

#[test]
fn totals_are_known_by_their_formulas_and_a_formula_never_computed_is_no_zero() {
    let (found, said) = datum("", fixture("polars.xlsx"));
    assert_eq!(found["values"], json!([1.0, 5.0]), "{said}");
    assert!(said.contains("by its formulas"), "{said}");
    assert!(
        datum("sheet = 'doubled', column = 'twice'", fixture("polars.xlsx"))
            .1
            .contains("never computed")
    );
}

#[test]
fn a_file_of_another_format_is_named() {
    for (file, what) in [
        (&b"BZh91AY"[..], "compressed"),
        (b"{\"a\":{\"0\":1}}", "JSON"),
        (b"\x80\x05\x95", "a pickle"),
    ] {
        assert!(datum("", file).1.contains(&format!("x is {what}")));
    }
    Sandbox::with_study("{\\rtf1\\ansi\nname = \"a\"}")
        .sweep("check study.toml")
        .expect(2, &["rich text"]);
}
