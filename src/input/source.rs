//! A file's text, decoded once, and places in it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{Checked, Diagnostic};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// Text with the name that errors call it by. Line ends are `\n`.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// What the paths that it names are relative to.
    pub folder: PathBuf,
}

/// A range of bytes in a [`Source`].
#[derive(Clone, Debug)]
pub struct Span {
    pub source: Arc<Source>,
    pub range: Range<usize>,
}

impl Source {
    pub fn new(name: impl Into<String>, text: &str) -> Arc<Self> {
        Self::in_folder(name.into(), text, Path::new(""))
    }

    pub fn in_folder(name: String, text: &str, folder: &Path) -> Arc<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        Arc::new(Self { name, text, folder: folder.to_owned() })
    }

    pub fn read(path: &Path) -> Checked<Arc<Self>> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|cause| {
                Diagnostic::new(format!("cannot read {name}: {cause}"))
                    .help("give the path of a TOML file")
            })?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(Diagnostic::new(format!("{name} is larger than the limit of {limit} MB"))
                .help("a study or a model is a short TOML file; check the path"));
        }
        match decode_unicode(&bytes) {
            Ok(text) => Ok(Self::in_folder(name, &text, path.parent().unwrap_or(Path::new("")))),
            Err(lossy) => {
                let source = Self::new(name, &lossy);
                let at = source.text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
                Err(source
                    .span(at..at)
                    .error("this character is not valid UTF-8 or UTF-16")
                    .help("save the file as UTF-8"))
            }
        }
    }

    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        let boundary = |at: usize| (0..=at).rfind(|&i| self.text.is_char_boundary(i)).unwrap_or(0);
        let start = boundary(range.start.min(self.text.len()));
        let end = boundary(range.end.min(self.text.len())).max(start);
        Span { source: Arc::clone(self), range: start..end }
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. The error holds the text with
/// U+FFFD for each bad sequence.
pub fn decode_unicode(bytes: &[u8]) -> Result<String, String> {
    // Without a mark, UTF-16 shows in the zero bytes of its ASCII characters.
    let head = &bytes[..bytes.len().min(512)];
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&b| b == 0).count();
    let guess: &Encoding = match (zeros(0), zeros(1)) {
        (_, odd) if odd * 4 > head.len() => UTF_16LE,
        (even, _) if even * 4 > head.len() => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, malformed) = guess.decode(bytes);
    if malformed { Err(text.into_owned()) } else { Ok(text.into_owned()) }
}

impl Span {
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self)
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.range.clone()]
    }
}
