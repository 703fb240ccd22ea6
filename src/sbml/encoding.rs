//! A file's bytes as text, by the rules of XML: a byte-order mark decides, then the form of the first
//! characters, then the declaration, and otherwise the text is UTF-8.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::input::{Checked, Diagnostic, Source};

const MAX_FILE_BYTES: u64 = 64 << 20;

pub fn read(path: &Path) -> Checked<Arc<Source>> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| {
            Diagnostic::new(format!("cannot read {name}: {cause}"))
                .help("give the path of an SBML file")
        })?;
    let refuse = |what: String, help| Err(Diagnostic::new(format!("{name} is {what}")).help(help));
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let what = format!("larger than the limit of {} MB", MAX_FILE_BYTES >> 20);
        return refuse(what, "save it without its annotations");
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\x1f\x8b") {
        return refuse("an archive".to_owned(), "unpack it, and give the SBML file inside");
    }
    decode(name, &bytes)
}

fn decode(name: String, bytes: &[u8]) -> Checked<Arc<Source>> {
    let (text, encoding) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [b'<', 0, 0, 0, ..] => {
            (utf32(bytes, u32::from_le_bytes), "UTF-32")
        }
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, b'<', ..] => {
            (utf32(bytes, u32::from_be_bytes), "UTF-32")
        }
        _ => {
            let encoding = match (Encoding::for_bom(bytes), bytes) {
                (Some((marked, _)), _) => marked,
                (None, [_, 0, ..]) => UTF_16LE,
                (None, [0, _, ..]) => UTF_16BE,
                (None, _) => declared(&name, bytes)?,
            };
            let (text, malformed) = encoding.decode_with_bom_removal(bytes);
            (
                if malformed { Err(text.into_owned()) } else { Ok(text.into_owned()) },
                encoding.name(),
            )
        }
    };
    match text {
        Ok(text) => Ok(Source::new(name, &text)),
        Err(lossy) => {
            let source = Source::new(name, &lossy);
            let at = source.text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
            Err(source.span(at..at).error(format!("this character is not valid {encoding}")).help(
                "save the file as UTF-8, or name its encoding in `<?xml version=\"1.0\" encoding=\"…\"?>`",
            ))
        }
    }
}

/// The error holds the text with U+FFFD for each bad sequence.
fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Result<String, String> {
    let characters = || bytes.chunks(4).map(|unit| char::from_u32(number(unit.try_into().ok()?)));
    let text: String = characters().map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    let text = text.trim_start_matches('\u{feff}').to_owned();
    if characters().all(|c| c.is_some()) { Ok(text) } else { Err(text) }
}

/// The encoding of a file whose declaration, if it has one, reads as ASCII.
fn declared(name: &str, bytes: &[u8]) -> Checked<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let label = (head.trim_start().strip_prefix("<?xml"))
        .and_then(|rest| rest.split("?>").next()?.split_once("encoding"))
        .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    let Some(label) = label else { return Ok(UTF_8) };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // Text that reads as ASCII is not UTF-16, whatever it says: it was converted, but not its label.
        Some(encoding) if encoding == UTF_16LE || encoding == UTF_16BE => Ok(UTF_8),
        Some(encoding) => Ok(encoding),
        None => {
            let source = Source::new(name, &head);
            let at = source.text.find("encoding").unwrap_or(0);
            Err((source.span(at..at + "encoding".len()))
                .error(format!("the encoding `{label}` is not supported"))
                .help("save the file as UTF-8"))
        }
    }
}
