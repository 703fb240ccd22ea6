//! Arrays and series from files, as spreadsheets, R, pandas and NumPy save them.

use super::assert_stands_alone;
use crate::support::*;

/// Runs a study whose model, in a folder of its own, has the entry `x` and the file `x.csv`.
fn read(entry: &str, file: &str, terms: &[&str]) -> Run {
    let sandbox =
        Sandbox::with_study(&format!("model = 'm/model.toml'\n{}", outputs(terms.iter().copied())));
    sandbox.write("m/model.toml", format!("[indices]\nage = ['child', '65+']\nstage = 3\n[data]\nx = {{ path = 'x.csv', {entry} }}\n"));
    sandbox.write("m/x.csv", file);
    Run { outcome: sandbox.sweep("run study.toml --out out"), sandbox }
}

#[track_caller]
fn assert_all_alike(entry: &str, files: &[&str], wanted: &[(&str, f64)]) {
    let mut hashes = Vec::new();
    for file in files {
        let run = read(entry, file, &wanted.iter().map(|&(term, _)| term).collect::<Vec<_>>());
        assert_eq!(run.outcome.code, 0, "{file}\n{}", run.outcome.stderr);
        wanted.iter().for_each(|&(term, value)| {
            assert_close(&format!("{file}\n{term}"), run.value(term), value, 1e-14)
        });
        hashes.push(run.manifest()["study_hash"].clone());
    }
    assert!(hashes.iter().all(|hash| *hash == hashes[0]));
}

#[track_caller]
fn assert_files_refused(entry: &str, files: &[(&str, &str)]) {
    for (file, words) in files {
        read(entry, file, &["1"]).outcome.expect(2, &[words]);
    }
}

#[test]
fn a_matrix_is_read_with_or_without_labels() {
    let files = [
        "1.5,2\n3,4\n",
        "1,5;2\r\n3;4\r\n",
        "# contacts\n1.5e+00 2.0e+00\n3.0e+00 4.0e+00\n",
        "\u{feff}from/to,65+,child,\n65+,4,3,\nchild,2,1.5,\n,,,\n",
        "\"\",\"child\",\"X65.\"\n\"child\",1.5,2\n\"65+\",3,4\n",
        "\"65+\" \"child\"\n\"65+\" 4 3\n\"child\" 2 1.5\n",
        "\"\",\"V1\",\"V2\"\n\"1\",1.5,2\n\"2\",3,4\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "child\t65+\n1.5\t2\n3\t4\n",
        "Child,1.5,2\n65+,3,4\n",
    ];
    let over = "over = ['age', 'age']";
    assert_all_alike(over, &files, &[("x[1, 1]", 1.5), ("x[child, 2]", 2.0), ("x[2, child]", 3.0)]);
    assert_all_alike(
        "over = ['age', 'stage']",
        &["1,2,3\n4,5,6\n", ",3,2,1\n65+,6,5,4\nchild,3,2,1\n"],
        &[("x[2, 1]", 4.0)],
    );
    assert_files_refused(
        over,
        &[
            ("1,2\n3,\n", "x.csv:2: a value of `x` is missing"),
            ("1,2\n3,NA\n", "x.csv:2: a value of `x` is missing"),
            ("1,2\n3,four\n", "x.csv:2: `four`"),
            ("1,2\n3\n", "x.csv:2: this row has 1 value"),
            ("1,2\n3,4\n5,6\n", "3 rows of numbers, but `x[age, age]` needs 2 × 2"),
            ("1,2,3\n4,5,6\n7,8,9\n", "needs 2 × 2"),
            ("1,2,3\n4,5,6\n", "x.csv:1"),
            (",child,65+\nchild,1,2\n", "1 row of numbers"),
            (",child,old\nchild,1,2\nold,3,4\n", "x.csv:1: `old` is not a label"),
            (",child,65+\nchild,1,2\nchild,3,4\n", "x.csv:3: the label `child` is there twice"),
            ("65+,child\n4,3\n2,1\n", "only one side"),
            ("", "0 rows"),
        ],
    );
}

#[test]
fn a_vector_is_read_from_a_column_or_a_row() {
    let files = [
        "10\n20\n",
        "10,20\n",
        "N\n10\n20\n",
        "age,N\n65+,20\nchild,10\n",
        "65+,child\n20,10\n",
        "\"\",\"x\"\n\"1\",10\n\"2\",20\n",
    ];
    assert_all_alike("over = 'age'", &files, &[("x[child]", 10.0), ("x[2]", 20.0)]);
    assert_all_alike(
        "over = 'age', column = 'N'",
        &["age,N,rate\n65+,20,1\nchild,10,2\n", "N,rate\n10,5\n20,7\n"],
        &[("x[child]", 10.0)],
    );
    assert_files_refused(
        "over = 'age'",
        &[
            ("10\n20\n30\n", "3 rows"),
            ("N,rate\n10,5\n20,7\n", "`column"),
            ("age,N\nkid,1\n65+,2\n", "x.csv:2: `kid`"),
        ],
    );
}

#[test]
fn a_series_is_read_with_numbers_or_dates_for_times() {
    let files = [
        "day,mm\n0,1.5\n10,2\n11.5,0\n",
        "day;celsius;mm\r\n0;3;1,5\r\n10;4;2\r\n11,5;5;0\r\n",
        "Rain at the station\n\nday,mm\n2024-02-20,1.5\n2024-03-01,2\n2024-03-02 12:00:00,0\n",
        "\"\",\"day\",\"mm\"\n\"1\",2024-02-20T00:00:00Z,1.5\n\"2\",2024-03-01T01:00:00+01:00,2\n\"3\",2024-03-02T12:00:00.000Z,0\n",
        "day,mm\n2/20/2024,1.5\n3/1/2024,2\n3/2/2024 12:00 PM,0\n",
        "day,mm\n2/20/24,1.5\n3/1/24,2\n3/2/24 12:00,0\n",
        "day,mm\n20/02/2024,1.5\n01/03/2024,2\n02/03/2024 12:00,0\n",
        "day;mm\n20.02.2024;1,5\n01.03.2024;2\n02.03.2024 12:00;0\n",
        "day,mm\n20-Feb-24,1.5\n1-Mar-24,2\n2-Mar-24 12:00,0\n",
    ];
    let columns = "time = 'day', column = 'mm'";
    assert_all_alike(columns, &files, &[("x(-1)", 1.5), ("x(5)", 1.75), ("x(10.75)", 1.0)]);
    assert_all_alike("origin = 2024-02-10", &files[2..], &[("x(15)", 1.75)]);
    assert_stands_alone(&read(columns, files[2], &["x(3)"]).sandbox);
    assert_files_refused(
        columns,
        &[
            ("day,mm\n0,1\n1,\n", "x.csv:3: a value of `mm` is missing"),
            ("day,mm\n0,1\n\n2,2\n1,3\n", "x.csv:5: the times of `x` must rise"),
            ("day,mm\n2024-01-01,1\n,2\n", "x.csv:3: a value of `day` is missing"),
            ("day,mm\n2023-02-28,1\n2023-02-29,2\n", "x.csv:3: `2023-02-29`"),
            (
                "day,mm\n1/1/2024,1\n2/1/2024,2\n",
                "x.csv:3: `2/1/2024` may have the day or the month first",
            ),
            ("day,mm\n1/1/24,1\n2/1/24,2\n", "may have the day or the month first"),
            ("day,mm\n2023-02-29,1\n", "x.csv:2: `2023-02-29` in the column `day` is no day"),
            ("day,mm\n2024-01,1\n2024-02,2\n", "write dates as year-month-day"),
            ("day,rain\n0,1\n", "no column `mm`"),
            ("day,mm\n", "no rows"),
        ],
    );
}

#[test]
fn a_changed_data_file_makes_another_study() {
    let run = read("time = 'day'", "day,mm\n0,1\n1,2\n", &["x(1)"]);
    run.sandbox.write("m/x.csv", "day,mm\n0,1\n1,3\n");
    run.sandbox.sweep("run study.toml --out out").expect(2, &["model.data.x.values"]);
}
