use std::io::Write;

use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;
use crate::store::{Summaries, csv};

const LIMIT: u64 = 1 << 20;

fn archive(entries: &[(&str, &str)]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in entries {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(content.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// Under the header `x`, a row of one cell: each repeated so often.
fn ods(rows: u64, columns: u64, cell: &str) -> Vec<u8> {
    let content = format!(
        "<office:document-content><table:table table:name='s'><table:table-row>\
         <table:table-cell office:value-type='string'><text:p>x</text:p></table:table-cell></table:table-row>\
         <table:table-row table:number-rows-repeated='{rows}'>\
         <table:table-cell table:number-columns-repeated='{columns}' {cell}</table:table-cell>\
         </table:table-row></table:table></office:document-content>"
    );
    archive(&[
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

fn xlsx(shared: &str, rows: &str) -> Vec<u8> {
    let relation = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            "<Relationships><Relationship Id='r' Type='{kind}' Target='{target}'/></Relationships>"
        )
    };
    let sheet = format!(
        "<worksheet><sheetData><row><c t='s'><v>0</v></c></row>{rows}</sheetData></worksheet>"
    );
    archive(&[
        ("[Content_Types].xml", "<Types/>"),
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/s.xml")),
        ("xl/workbook.xml", "<workbook><sheets><sheet name='s' r:id='r'/></sheets></workbook>"),
        ("xl/sharedStrings.xml", &format!("<sst><si><t>x</t></si><si><t>{shared}</t></si></sst>")),
        ("xl/worksheets/s.xml", &sheet),
    ])
}

fn column(bytes: &[u8]) -> Checked<Vec<f64>> {
    let text = read_within("t", bytes, None, LIMIT)?;
    csv::read(&text, &["x"], Summaries::LeftOut)?.table.take_numbers("x", "t")
}

#[test]
fn what_a_workbook_expands_to_is_limited_however_it_does() {
    let (number, long) = ("office:value='1.234'>", "a".repeat(20_000));
    assert_eq!(column(&ods(3, 1, number)).unwrap(), [1.234; 3]);
    assert!(column(&ods(1_000_000, 16_384, ">")).unwrap().is_empty());
    assert_eq!(column(&xlsx(&long, "<row r='9'><c><v>2</v></c></row>")).unwrap(), [2.0]);

    let far: String =
        (2..9).map(|row| format!("<row r='{row}'><c r='XFD{row}'><v>1</v></c></row>")).collect();
    for bytes in [
        archive(&[("padding", &" ".repeat(LIMIT as usize + 1))]),
        ods(1_000_000, 1, number),
        ods(u64::MAX, u64::MAX, number),
        ods(10, 10, &format!("office:value-type='string'><text:p>{long}</text:p>")),
        ods(100, 1, "office:value-type='string'><text:p><text:s text:c='30000'/></text:p>"),
        xlsx(&long, &"<row><c t='s'><v>1</v></c></row>".repeat(100)),
        xlsx("", &far),
    ] {
        let message = column(&bytes).unwrap_err().message;
        assert!(message.contains("more than the limit of 1 MB"), "{message}");
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let whole = xlsx("", "<row r='7'><c><f>1+1</f></c></row>");
    for (bytes, wanted) in [
        (&whole[..], "t[s]:7: `=(a formula never computed)`"),
        (&whole[..whole.len() / 2], "cannot read t as an Excel"),
        (&archive(&[("t.csv", "x\n1\n")]), "archive of another kind"),
    ] {
        let message = column(bytes).unwrap_err().message;
        assert!(message.contains(wanted), "{message}");
    }
}
