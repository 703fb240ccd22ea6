//! `sweep export`.

use crate::support::*;

fn rows(sandbox: &Sandbox, file: &str) -> Vec<Vec<String>> {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).from_path(sandbox.path(file)).unwrap();
    reader.records().map(|row| row.unwrap().iter().map(str::to_owned).collect()).collect()
}

#[test]
fn every_table_reads_back_exactly() {
    let sandbox = Sandbox::new();
    let failing =
        "[parameters]\nk = 1\n[outputs]\nroot = 'sqrt(k)'\nhuge = '-exp(700*k)'\n[prcc]\n";
    sandbox.write("failing.toml", failing.to_owned() + &lhs(40_000, "k = [-1, 1]"));
    for (name, samples) in
        [("failing", 40_000), ("seir_over_time", 50), ("awareness_delay_bifurcation", 1)]
    {
        sandbox.sweep(&format!("new {name}"));
        sandbox.sweep(&format!("run {name}.toml --samples {samples} --out {name}")).expect(0, &[]);
        sandbox.sweep(&format!("export {name} --to csv --out csv/{name}")).expect(0, &["runs.csv"]);
        let results = sandbox.results(name);
        assert_eq!(sandbox.list(&format!("csv/{name}")).len(), results.table_names().count());
        for table_name in results.table_names() {
            let table = results.table(table_name).unwrap();
            let rows = rows(&sandbox, &format!("csv/{name}/{table_name}.csv"));
            assert!(table.names().eq(&rows[0]) && rows.len() == 1 + table.rows(), "{table_name}");
            for (place, column) in table.names().enumerate() {
                let cells = rows[1..].iter().map(|row| row[place].as_str());
                let Some(numbers) = table.numbers(column) else {
                    let texts = table.text(column).unwrap();
                    assert!(cells.eq(texts.into_iter().map(Option::unwrap_or_default)), "{column}");
                    continue;
                };
                let number = |cell: &str| match cell {
                    "" => f64::NAN,
                    "true" | "false" => f64::from(cell == "true"),
                    _ => cell.parse().unwrap(),
                };
                let bits = |x: f64| (!x.is_nan()).then(|| x.to_bits());
                assert!(
                    cells.map(number).map(bits).eq(numbers.iter().copied().map(bits)),
                    "{column}"
                );
            }
        }
    }
}

#[test]
fn text_stays_text_and_types_stay_types() {
    let run = run("[outputs]\n'=1+1' = '-2'\n'@β, \"b\"' = '1e-7'\n");
    run.sandbox.sweep("export out --to csv").expect(0, &[]);
    assert_eq!(
        run.sandbox.read("out/runs.csv"),
        "\u{feff}sample,'=1+1,\"'@β, \"\"b\"\"\",status\n0,-2.0,1e-7,ok\n"
    );
    assert!(run.sandbox.read("out/summary.csv").starts_with('\u{feff}'));
    assert_eq!(rows(&run.sandbox, "out/summary.csv")[1][..4], ["'=1+1", "", "1", "-2.0"]);
}

#[test]
fn nothing_is_lost_or_written_in_part() {
    let Run { sandbox, .. } =
        run(&("[parameters]\nk = 1\n[outputs]\ny = 'k'\n".to_owned() + &lhs(500, "k = [0, 1]")));
    sandbox.write("csv/summary.csv", "mine");
    sandbox.sweep("export out --to csv --out csv").expect(2, &["`summary.csv`", "--force"]);
    assert_eq!((sandbox.list("csv").len(), sandbox.read("csv/summary.csv")), (1, "mine".into()));
    sandbox.sweep("export out --to csv --out csv --force").expect(0, &[]);
    sandbox.sweep("export out --to csv --out csv").expect(0, &[]);
    sandbox.write("csv/runs.csv", sandbox.read("csv/runs.csv") + "a note\n");
    sandbox.sweep("export out --to csv --out csv").expect(2, &["`runs.csv`"]);
    sandbox.sweep("export out --to csv --out study.toml").expect(2, &["not a folder"]);
    sandbox.sweep("export out --to xlsx").expect(2, &["csv"]);
    sandbox.sweep("export csv --to csv").expect(2, &["holds no run"]);
    sandbox.sweep("run study.toml --out half --shard 1/2").expect(0, &[]);
    sandbox.sweep("export half --to csv").expect(2, &["not finished"]);
    let mut bytes = std::fs::read(sandbox.path("out/runs.parquet")).unwrap();
    bytes[3000..6000].fill(0xff);
    sandbox.write("out/runs.parquet", bytes);
    sandbox.sweep("export out --to csv --out damaged").expect(2, &["is damaged", "runs.parquet"]);
    assert!(sandbox.list("damaged").is_empty());
}
