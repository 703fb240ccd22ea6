//! Our own pages, read back by the `parquet` crate and directly.

use proptest::prelude::*;

use super::parquet_pages::PAGE_ROWS;
use super::*;
use crate::sampling::Stream;

const WORDS: [&str; 5] = ["ok", "blow_up", "", "é", "undefined"];

/// Values change every `run` rows, and this share of them is missing.
fn table(rows: std::ops::Range<u64>, (run, missing, time): (u64, f64, &str)) -> Table {
    let stream = Stream::new(run, time);
    let draws = || rows.clone().map(|row| stream.unit(row / run));
    let known = || draws().map(|u| (u >= missing).then_some(1e3 * u));
    let floats =
        |scale: f64| known().map(|x| x.map_or(f64::NAN, |x| (scale * x).floor())).collect();
    let codes = draws().map(|u| (5.0 * u) as u8).collect();
    let columns = [
        ("sample", Column::Int(rows.clone().map(|row| (row / run) as i64).collect())),
        (time, Column::Float(floats(1.0))),
        ("y", Column::Float(floats(1e9))),
        ("flag", Column::Bool(known().map(|x| x.map(|x| x.fract() < 0.5)).collect())),
        ("label", Column::Text(known().map(|x| x.map(|x| format!("{x:.0}"))).collect())),
        ("status", Column::Coded { words: WORDS.to_vec(), codes }),
    ];
    Table { columns: columns.map(|(name, column)| (name.to_owned(), column)).to_vec() }
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

proptest! {
    #![proptest_config(crate::testing::seeded(40))]

    #[test]
    fn joined_tables_read_back_as_they_were(
        first in prop_oneof![0..70u64, PAGE_ROWS as u64 - 1..PAGE_ROWS as u64 + 3],
        second in 0..300u64,
        run in prop_oneof![Just(1u64), 2..200u64],
        missing in prop::sample::select(vec![0.0, 0.0, 0.3, 1.0]),
        time in prop::sample::select(vec!["time", "x"]),
    ) {
        let (folder, end, kind) = (tempfile::tempdir().unwrap(), first + second, (run, missing, time));
        let path = folder.path().join("t.parquet");
        export(&path, "hash", [0..first, first..end].into_iter().map(|rows| table(rows, kind))).unwrap();
        let (file, wanted) = (ParquetFile::open(&path).unwrap(), table(0..end, kind));
        let found = file.read_all().unwrap();
        for name in wanted.names() {
            let numbers = |table: &Table| table.numbers(name).map(|values| bits(&values));
            prop_assert!(numbers(&found) == numbers(&wanted) && found.text(name) == wanted.text(name), "{name}");
        }
        let (y, mut scanned) = (wanted.numbers("y").unwrap(), Vec::new());
        file.scan("y", &mut |batch| scanned.extend_from_slice(batch)).unwrap();
        prop_assert!(bits(&scanned) == bits(&y));
        let rows: Vec<u64> = (0..200).map(|k| k * k / 2).collect();
        let picked: Vec<f64> = rows.iter().map(|&row| y.get(row as usize).copied().unwrap_or(f64::NAN)).collect();
        prop_assert_eq!(bits(&file.pick("y", &rows).unwrap()), bits(&picked));
    }
}
