//! Encodings, and files that are damaged or built to do harm.

use super::writing::*;
use crate::support::*;

fn named(name: &str) -> String {
    sbml(&format!("<parameter id='k' name='{name}' value='2'/>"))
}

fn declared(encoding: &str, xml: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\r\n{}", xml.replace('\n', "\r\n"))
}

#[test]
fn encodings_and_byte_order_marks_are_as_xml_defines_them() {
    let xml = named("Größe in µl");
    let mut files = vec![
        xml.clone().into_bytes(),
        named("Gr&#246;&#xDF;e in &#181;l").into_bytes(),
        declared("ISO-8859-1", &xml).chars().map(|c| c as u8).collect(),
        format!("\u{feff}{}", declared("ISO-8859-1", &xml)).into_bytes(),
        declared("UTF-16", &xml).into_bytes(),
    ];
    for mark in ["", "\u{feff}"] {
        let [short, long] =
            ["UTF-16", "UTF-32"].map(|name| mark.to_owned() + &declared(name, &xml));
        files.extend(
            [u16::to_le_bytes, u16::to_be_bytes]
                .map(|f| short.encode_utf16().flat_map(f).collect()),
        );
        files.extend(
            [u32::to_le_bytes, u32::to_be_bytes]
                .map(|f| long.chars().map(u32::from).flat_map(f).collect()),
        );
    }
    for bytes in files {
        with_model(bytes).sweep("check model.xml").expect(0, &["Größe in µl"]);
    }
    let latin: Vec<u8> = xml.chars().map(|c| c as u8).collect();
    with_model(latin).sweep("check model.xml").expect(2, &["not valid UTF-8", "model.xml:4:"]);
    assert_refused(&declared("EBCDIC-X", &xml), "<?xml", "the encoding `EBCDIC-X`");
}

#[test]
fn no_entity_is_expanded_and_no_other_file_is_read() {
    let nested: String = (1..10)
        .map(|k| format!("<!ENTITY e{k} '{}'>", format!("&e{};", k - 1).repeat(10)))
        .collect();
    for inside in
        [format!("[<!ENTITY e0 'x'>{nested}]"), "[<!ENTITY e9 SYSTEM 'beside.txt'>]".to_owned()]
    {
        let sandbox = with_model(format!("<!DOCTYPE sbml {inside}>\n{}", named("&e9;")));
        sandbox.write("beside.txt", "what lies beside");
        let outcome = sandbox.sweep("check model.xml").expect(2, &["`DOCTYPE`", "model.xml:1:"]);
        assert!(!outcome.stderr.contains("lies beside"));
    }
    assert_refused(&named("&e9;"), "&e9;", "not valid XML");
    assert_refused(&sbml(&rule("y", "<cn>&e9;</cn>")), "&e9;", "entities are not expanded");
}

#[test]
fn size_and_nesting_have_limits() {
    let deep = |count: usize| {
        sbml(&state("y", 0.0, &format!("{}1{}", "sin(".repeat(count), ")".repeat(count))))
    };
    with_model(deep(490)).sweep("check model.xml").expect(0, &[]);
    assert_refused(&deep(100_000), "<rateRule", "nested deeper than the limit");
    let notes = format!("<notes>{}</model>", "<p>".repeat(100_000));
    assert_refused(
        &named("k").replace("</model>", &notes),
        "<notes>",
        "nested deeper than the limit",
    );
    for formula in
        ["(".repeat(100_000), "-".repeat(100_000), "2/".repeat(100_000), "1+2*3/(".repeat(1000)]
    {
        let elements =
            format!("<parameter name='p'/>\n<parameterRule name='p' formula='{formula}1'/>");
        assert_refused(&at_level(1, 2, &elements), "formula", "nested too deeply");
    }
    let long = format!(
        "<parameter name='p'/>\n<parameterRule name='p' formula='{}q'/>",
        "2*3+".repeat(200_000)
    );
    assert_refused(&at_level(1, 2, &long), "formula", "unknown id `q`");
    let sandbox = with_model("");
    let file = std::fs::File::options().write(true).open(sandbox.path("model.xml")).unwrap();
    file.set_len(65 << 20).unwrap();
    sandbox.sweep("check model.xml").expect(2, &["larger than the limit"]);
}

#[test]
fn a_file_that_is_something_else_says_so() {
    assert_refused("<html><body>Not found</body></html>", "<html>", "its root element is `html`");
    assert_refused("[parameters]\nk = 1", "[parameters]", "not valid XML");
    assert_refused(&named("k").replace("</listOfParameters>", ""), "</model>", "not valid XML");
    assert_refused(named("k").split("</model>").next().unwrap(), "<model>", "ends inside `model`");
    assert_refused(&at_level(4, 1, ""), "<sbml", "Level 4 is not");
    with_model("").sweep("check model.xml").expect(2, &["holds no element"]);
    with_model(b"PK\x03\x04").sweep("check model.xml").expect(2, &["an archive"]);
}

#[test]
fn a_file_damaged_anywhere_is_read_or_refused() {
    let whole = std::fs::read_to_string(repository("studies/models/kinase_pulse.xml")).unwrap();
    let lines: Vec<&str> = whole.lines().collect();
    let mut numbers = draws(5);
    let mut draw = |count: usize| (numbers.next().unwrap() * count as f64) as usize;
    let mut refused = 0;
    for round in 0..150 {
        let (mut damaged, [a, b]) = (lines.clone(), [draw(lines.len()), draw(lines.len())]);
        match round % 3 {
            0 => damaged[a] = "",
            1 => damaged.insert(a, lines[b]),
            _ => damaged[a] = &lines[a][..draw(lines[a].len())],
        }
        let outcome = with_model(damaged.join("\n")).sweep("check model.xml");
        assert!(
            outcome.code == 0 || outcome.code == 2 && outcome.stderr.contains("model.xml:"),
            "{}",
            outcome.stderr
        );
        refused += outcome.code / 2;
    }
    assert!(refused > 100);
}
