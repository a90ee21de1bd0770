//! Warnings: what a user should know about an operation that goes on.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::diagnostics::advice::Advice;
use crate::diagnostics::error::{Detail, Error, IoKind};

/// What a [`Notice`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// The choice of places makes the set less safe than it looks.
    Layout,
    /// A place or a piece is missing, or a file was ignored.
    Source,
    /// A piece is damaged.
    Damage,
    /// An input was left out on purpose, as a socket is.
    Skipped,
    /// An input could not be read.
    Unreadable,
    /// An input changed while it was read.
    Changed,
    /// The target cannot hold something, such as links or modes.
    Unsupported,
    /// A file was not restored because its name is taken.
    Exists,
    /// A file was not restored, or only in part.
    Lost,
    /// Something else, such as a temporary file that could not be removed.
    Other,
    /// A piece was not read, because its place is not among the sources. Nothing is known to be wrong.
    NotRead,
    /// A new set has less protection, or far less in it, than the one that it replaces.
    Weaker,
}

/// A warning. It displays as one line that is safe to print.
#[derive(Clone, Debug)]
pub struct Notice {
    kind: NoticeKind,
    detail: Detail,
}

impl Notice {
    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// How a file, drive or server failed, if one did.
    pub fn io_kind(&self) -> Option<IoKind> {
        self.detail.io_kind
    }

    /// The path or URL that it is about, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.detail.path.as_deref()
    }

    /// What the user can do next, beyond what the message says.
    pub fn advice(&self) -> &[Advice] {
        &self.detail.advice
    }

    pub(crate) fn new(kind: NoticeKind, message: impl Into<String>) -> Self {
        Self { kind, detail: Detail::new(message) }
    }

    /// An error that does not stop the operation.
    pub(crate) fn of_error(kind: NoticeKind, error: &Error) -> Self {
        Self { kind, detail: error.detail().clone() }
    }

    /// Keeps the path and the cause.
    pub(crate) fn reworded(mut self, message: String) -> Self {
        self.detail.message = message;
        self
    }

    pub(crate) fn with_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.detail.path = Some(path.into());
        self
    }

    pub(crate) fn with_io_cause(mut self, cause: io::Error) -> Self {
        self.detail.set_io_cause(cause);
        self
    }

    pub(crate) fn with_advice(mut self, advice: impl Into<Advice>) -> Self {
        self.detail.advice.push(advice.into());
        self
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.detail.message)
    }
}

impl std::error::Error for Notice {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.detail.source()
    }
}
