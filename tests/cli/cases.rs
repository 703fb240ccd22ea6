//! Runs the studies in `tests/cases`, and checks the plain claims in their headers:
//!
//! ```text
//! # expect: near(TABLE["column"], VALUES, RTOL, ATOL)
//! # expect: near([TABLE.filter(parameter=p)["column"][0] for p in ["a", "b"]], VALUES, RTOL, ATOL)
//! ```
//!
//! One value holds for every row, `None` is null, and the tolerances are 1e-4 and 0 if left out.
//! A test checks any other claim itself.

use std::fs;

use crate::support::*;

struct Claim<'a> {
    table: &'a str,
    column: &'a str,
    /// Those whose first rows are meant. If there are none, all rows are.
    parameters: Vec<&'a str>,
    values: Vec<f64>,
    tolerances: Vec<f64>,
}

fn numbers(list: &str) -> Option<Vec<f64>> {
    let items = list.split(", ").filter(|item| !item.is_empty());
    items.map(|item| item.replace("None", "NaN").parse().ok()).collect()
}

fn claim(text: &str) -> Option<Claim<'_>> {
    let text = text.strip_prefix("near(")?.strip_suffix(')')?;
    let (table, column, parameters, rest) = match text.strip_prefix('[') {
        Some(text) => {
            let (table, rest) = text.split_once(".filter(parameter=p)[\"")?;
            let (column, rest) = rest.split_once("\"][0] for p in [\"")?;
            let (parameters, rest) = rest.split_once("\"]], ")?;
            (table, column, parameters.split("\", \"").collect(), rest)
        }
        None => {
            let (table, rest) = text.split_once("[\"")?;
            let (column, rest) = rest.split_once("\"], ")?;
            (table, column, Vec::new(), rest)
        }
    };
    let (values, tolerances) = match rest.strip_prefix('[') {
        Some(list) => list.split_once(']')?,
        None => rest.split_once(", ").unwrap_or((rest, "")),
    };
    let is_plain = !table.contains('(') && !column.contains('"');
    let (values, tolerances) = (numbers(values)?, numbers(tolerances)?);
    is_plain.then_some(Claim { table, column, parameters, values, tolerances })
}

fn claims(study: &str) -> Vec<Claim<'_>> {
    let lines = study.lines().filter_map(|line| line.strip_prefix("# expect: "));
    lines.flat_map(|line| line.split(" and ")).filter_map(claim).collect()
}

/// `case` is a path within `tests/cases`, without its extension.
#[track_caller]
pub fn run_case(case: &str, code: i32) -> Run {
    let (sandbox, path) = (Sandbox::new(), repository(&format!("tests/cases/{case}.toml")));
    let outcome = finish(sandbox.command("run --out out").arg(path)).expect(code, &[]);
    Run { sandbox, outcome }
}

/// Runs a case and checks its plain claims, which must be this many.
#[track_caller]
pub fn assert_case(case: &str, count: usize) -> Run {
    let study = fs::read_to_string(repository(&format!("tests/cases/{case}.toml"))).unwrap();
    let (run, claims) = (run_case(case, 0), claims(&study));
    assert_eq!(claims.len(), count, "the plain claims of {case}");
    for Claim { table, column, parameters, values, tolerances } in claims {
        let table = run.table(table);
        let mut found = table.numbers(column).unwrap().into_owned();
        if !parameters.is_empty() {
            let names = table.text("parameter").unwrap();
            let row = |name| names.iter().position(|&each| each == Some(name)).unwrap();
            found = parameters.iter().map(|&name| found[row(name)]).collect();
        }
        assert!(!found.is_empty() && [1, found.len()].contains(&values.len()), "{case}: {column}");
        let (rtol, atol) = (tolerances.first().unwrap_or(&1e-4), tolerances.get(1).unwrap_or(&0.0));
        for (found, wanted) in found.iter().zip(values.iter().cycle()) {
            let is_near = (found - wanted).abs() <= atol + rtol * wanted.abs();
            assert!(
                is_near || found.is_nan() && wanted.is_nan(),
                "{case}: {column} is {found}, not {wanted}"
            );
        }
    }
    run
}
