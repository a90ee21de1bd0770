//! The one error type: a kind for programs, and a finished sentence for people.

use std::fmt::Display;

/// The result of an operation on a set.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, as far as a program may want to act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options make no sense, alone or together.
    Usage,
    /// An input, a set, or a file in a set is not there.
    NotFound,
    /// Something would have been overwritten.
    Exists,
    /// Another run is writing there.
    Busy,
    /// A file, drive or server failed.
    Io,
    /// The sources hold several sets, and nothing chooses between them.
    Ambiguous,
    /// Fewer pieces were found than the set needs.
    TooFewPieces,
    /// The damage is more than the parity can mend.
    DataLost,
    /// A repair did what it could, and needs further places for the rest.
    Incomplete,
    /// The passphrase is missing, wrong, or not wanted.
    Passphrase,
    /// The set breaks a rule or a limit of the format.
    Invalid,
    /// The set was written by a later release.
    NewerFormat,
    /// [`Control::cancel`](crate::Control::cancel) was set.
    Cancelled,
    /// Whatever was reading the output has stopped.
    BrokenPipe,
    /// A defect in tercet.
    Internal,
}

/// A failure. Its message says what failed, where, and what to do next, and holds no control
/// character but line ends.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "interrupted")
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::new(ErrorKind::Internal, format!("internal error: {cause}; please report it"))
    }

    /// For bytes that are authentic, so that no other piece can have better ones.
    pub(crate) fn invalid(cause: impl Display) -> Self {
        let advice = "tercet did not write it like this, so ask its maker for another";
        Self::new(ErrorKind::Invalid, format!("the set is refused, as {cause}; {advice}"))
    }

    pub(crate) fn io(action: &str, target: impl Display, cause: impl Into<std::io::Error>) -> Self {
        use std::io::ErrorKind as Io;
        let cause = cause.into();
        let (kind, advice) = match cause.kind() {
            Io::BrokenPipe => (ErrorKind::BrokenPipe, "its reader has stopped"),
            Io::NotFound => (ErrorKind::NotFound, "check the path, and that its drive is mounted"),
            Io::StorageFull | Io::QuotaExceeded => (ErrorKind::Io, "free some space and try again"),
            Io::PermissionDenied => (ErrorKind::Io, "check its owner and permissions"),
            _ => (ErrorKind::Io, "check the path and its medium, and try again"),
        };
        Self::new(kind, format!("cannot {action} {target}: {cause}; {advice}"))
    }

    pub(crate) fn from_store(cause: tercet_store::Error) -> Self {
        use tercet_store::ErrorKind as Store;
        let kind = match cause.kind() {
            Store::NotFound => ErrorKind::NotFound,
            Store::Exists => ErrorKind::Exists,
            Store::Busy => ErrorKind::Busy,
            Store::Cancelled => return Self::cancelled(),
            _ => ErrorKind::Io,
        };
        Self::new(kind, crate::escape(cause.to_string().as_bytes()))
    }

    pub(crate) fn and(self, more: impl Display) -> Self {
        Self::new(self.kind, format!("{}\n{more}", self.message))
    }
}

/// Converts the store's errors. A `From` would make that internal crate part of the API.
pub(crate) trait Stored<T> {
    fn stored(self) -> Result<T>;
}

impl<T> Stored<T> for tercet_store::Result<T> {
    fn stored(self) -> Result<T> {
        self.map_err(Error::from_store)
    }
}
