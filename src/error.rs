//! The library's error type.

use std::fmt;
use std::path::Path;

use crate::input::Diagnostic;

/// Why a study could not be loaded or run. It displays as the cause, the place and the fix.
#[derive(Clone, Debug)]
pub struct Error {
    diagnostic: Diagnostic,
    bad_input: bool,
}

/// A result with this library's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Whether the fault lies in what was asked, rather than in carrying it out.
    pub fn is_bad_input(&self) -> bool {
        self.bad_input
    }

    pub(crate) fn into_diagnostic(self) -> Diagnostic {
        self.diagnostic
    }

    pub(crate) fn failed(diagnostic: Diagnostic) -> Self {
        Self { diagnostic, bad_input: false }
    }

    /// `action` is a verb, as in "cannot write PATH".
    pub(crate) fn io(action: &str, path: &Path, cause: impl fmt::Display) -> Self {
        let diagnostic = Diagnostic::new(format!("cannot {action} {}: {cause}", path.display()));
        Self::failed(diagnostic.help("check the path, the permissions and the free space, then run the same command again; finished work is kept"))
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self { diagnostic, bad_input: true }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.diagnostic.fmt(f)
    }
}

impl std::error::Error for Error {}
