use proptest::prelude::*;

use super::*;

fn read(name: &str, bytes: &[u8], expected: &[&str]) -> Checked<Imported> {
    super::read(&Delimited::decode(name.to_owned(), bytes.to_vec())?, expected, Summaries::LeftOut)
}

fn column(bytes: &[u8], name: &str) -> Checked<Vec<Option<f64>>> {
    let values = read("t.csv", bytes, &[name])?.table.take_numbers(name, "t.csv")?;
    Ok(values.into_iter().map(|value| (!value.is_nan()).then_some(value)).collect())
}

#[test]
fn every_dialect_gives_the_clean_table() {
    let clean = "x,é\n1.5,2\n-0.25,\n1234.5,3e-5\n";
    let utf16 = |mark: &str| {
        format!("{mark}{}", clean.replace(',', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let mut files: Vec<Vec<u8>> = [
        clean,
        "\u{feff}x,é\r\n1.5,2\r\n-0.25,NA\r\n1234.5,3e-5",
        "x,é\r1.5,2\r-0.25,NaN\r1234.5,3E-05\r",
        "\"\",\"x\",\"é\"\n\"1\",1.5,2\n\"2\",-0.25,NA\n\"3\",1234.5,3e-05\n",
        "\"x\" \"é\"\n\"1\" 1.5 2\n\"2\" -0.25 NA\n\"3\" 1234.5 3e-05\n",
        ",x,é\n0,1.5,2.0\n1,-0.25,\n2,1234.5,3e-05\n",
        "sep=;\nx;é\n1,5;2\n−0,25;#N/A\n1.234,5;3,00E-05\n",
        "Results of run 7, 2026,,\n,,\nx, é ,\n\n1.5,2,\n,,\n-0.25,,\n\"1,234.5\",0.00003,\n\n",
        "# x é\n1.5   2\n-0.25 nan\n1234.5 3e-5\n",
    ]
    .map(|text| text.as_bytes().to_vec())
    .into();
    files.extend([
        utf16("\u{feff}"),
        utf16(""),
        encoding_rs::WINDOWS_1252.encode(&format!("Résumé de l'étude\n{clean}")).0.into(),
    ]);
    for file in files {
        let shown = String::from_utf8_lossy(&file);
        assert_eq!(column(&file, "x").unwrap(), [Some(1.5), Some(-0.25), Some(1234.5)], "{shown}");
        assert_eq!(column(&file, "é").unwrap(), [Some(2.0), None, Some(3e-5)], "{shown}");
        let table = read("t.csv", &file, &["x"]).unwrap().table;
        assert_eq!(table.names().filter(|name| !name.is_empty()).collect::<Vec<_>>(), ["x", "é"]);
    }
}

#[test]
fn the_rest_of_the_file_decides_what_a_separator_means() {
    assert_eq!(column(b"x\ty\n1,234\t0,5\n", "x").unwrap(), [Some(1.234)]);
    assert_eq!(column(b"x\ty\n1,234\t0.5\n", "x").unwrap(), [Some(1234.0)]);
    assert_eq!(column(b"x;y\n1.234;0,5\n", "x").unwrap(), [Some(1234.0)]);
    assert_eq!(column(b"x\n0,5\n1,25\n", "x").unwrap(), [Some(0.5), Some(1.25)]);
}

#[test]
fn what_cannot_be_read_is_named_with_its_line() {
    for (file, wanted) in [
        ("x\ty\n1,234\t5\n", "t.csv:2: `1,234` in the column `x` may have a decimal mark"),
        ("x,y\r\n1,2\r\n\r\n5%,3\r\n", "t.csv:4: `5%` in the column `x` is not a number"),
        ("x;y\n1.5;2\n1,5;3\n", "t.csv:3: `1,5` in the column `x` has a decimal comma"),
        ("x,y\n1,5,2,5\n", "t.csv:2: this row has 4 cells"),
        ("x,y,z\n1,2,3\n4,5", "t.csv:3: this row has 2 cells"),
        ("x,x\n1,2\n", "two columns named `x`"),
        ("1,2\n3,4\n", "no header"),
        ("0.1,0.2,3\n0.3,0.4,5\n", "no header"),
        ("0.1,0.2,3\n", "no header"),
        ("1;2,5;3\n4;5,5;6\n", "no header"),
        ("0.1 0.2\n0.3 0.4\n", "no header"),
        ("run 1,0.5\nrun 2,0.7\n", "no header"),
        ("1,2,3\nNA,NA,4\n5,6,7\n", "no header"),
        ("dose 1,dose 2\n1,2\n", "no column `x`"),
        ("\n", "is empty"),
    ] {
        let message = column(file.as_bytes(), "x").unwrap_err().message;
        assert!(message.contains(wanted), "{message}");
    }
}

#[test]
fn truth_values_are_one_and_zero() {
    for file in
        ["x\nTRUE\nFALSE\n", "x,true,false\nTrue,1,0\nfalse,0,1\n", "y;x\n0,5;WAHR\n1;FALSCH\n"]
    {
        assert_eq!(column(file.as_bytes(), "x").unwrap(), [Some(1.0), Some(0.0)], "{file}");
    }
}

#[test]
fn only_summaries_at_the_end_are_left_out() {
    for (labels, rows, warning) in [
        ("1|2|3|Total", 3, "t.csv:5: the last row, labelled `Total`, is left out"),
        ("a|b|MEAN (n = 2):", 2, "left out"),
        ("a|b|Min|Max|Average|SD", 2, "rows, labelled `Min`, `Max`, `Average`, `SD`, are"),
        ("SC|ND|SD|Total", 3, "labelled `Total`, is"),
        ("a|b|c|Total|d|e|Total", 7, "t.csv:8: the last row counts as data"),
        ("a|mean|b", 3, ""),
        ("a|b|max", 3, ""),
        ("a|b|Totally", 3, ""),
        ("min|mean|max", 3, ""),
        ("mean|mean|mean|mean", 4, ""),
        ("mean|median|mean|median|mean|median", 6, ""),
    ] {
        let lines = labels.split('|').enumerate().map(|(row, label)| format!("{label},{row}\n"));
        let file = "run,x\n".to_owned() + &lines.collect::<String>();
        let mut found = read("t.csv", file.as_bytes(), &["x"]).unwrap();
        let wanted: Vec<f64> = (0..rows).map(f64::from).collect();
        assert_eq!(found.table.take_numbers("x", "").unwrap(), wanted, "{labels}");
        let said = found.warnings.concat();
        assert!(
            said.contains(warning) && said.is_empty() == warning.is_empty(),
            "{labels}: {said}"
        );
    }
    assert_eq!(column(b"x,y,z\n1,2,3\n4,5,6\n\nTotal,7\n", "x").unwrap(), [Some(1.0), Some(4.0)]);
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn what_is_written_reads_back_exactly(name in "[=+@a-zβ-][a-z ,;(]{0,6}[a-z)]", values in prop::collection::vec(prop::num::f64::NORMAL, 1..9)) {
        let columns = vec![("sample".to_owned(), Column::Int((0..values.len() as i64).collect())), (name.clone(), Column::Float(values.clone()))];
        let mut bytes = Vec::new();
        write(&mut bytes, [Table { columns }].into_iter()).unwrap();
        let header = ::csv::Reader::from_reader(&bytes[..]).headers().unwrap().clone();
        prop_assert!(!header[1].starts_with(FORMULA_STARTS));
        prop_assert_eq!(column(&bytes, &name).unwrap(), values.into_iter().map(Some).collect::<Vec<_>>());
    }

    #[test]
    fn no_text_causes_a_panic(text in "[x01,;. \t\r\n\"#é-]{0,40}") {
        let lengths: Vec<usize> = read("t.csv", text.as_bytes(), &["x"]).map(|found| found.table.rows()).into_iter().collect();
        prop_assert!(lengths.iter().all(|&rows| rows <= text.len()));
    }
}
