//! The one error type: a kind for programs, and a finished sentence for people.

use std::fmt::Display;
use std::io;
use std::path::Path;

/// The result of anything done to a place.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, as far as a caller may want to act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    /// The file, folder or bucket does not exist.
    NotFound,
    /// The name is taken.
    Exists,
    /// Another run holds the lock.
    Busy,
    /// The medium has no room, or cannot hold a file so long.
    Full,
    /// The server or drive does not answer.
    Unreachable,
    /// The run was told to stop.
    Cancelled,
    /// An address, name or range makes no sense.
    Invalid,
    /// The settings or keys for a bucket are missing, wrong or refused.
    Config,
    /// Anything else.
    Other,
}

/// A failure. Its message says what failed, where, and what to do next.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// Makes an error that displays as `message`.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// "cannot `action` `target`: `reason`".
    pub(crate) fn cannot(
        kind: ErrorKind,
        action: &str,
        target: impl Display,
        reason: impl Display,
    ) -> Self {
        Self::new(kind, format!("cannot {action} {target}: {reason}"))
    }

    /// Explains a failed system call.
    pub(crate) fn io(action: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        use io::ErrorKind as Io;
        let cause = cause.into();
        let (kind, advice) = match cause.kind() {
            Io::NotFound => (ErrorKind::NotFound, "check the path, and that its drive is mounted"),
            Io::AlreadyExists => (ErrorKind::Exists, "remove it or choose another name"),
            Io::StorageFull | Io::QuotaExceeded => {
                (ErrorKind::Full, "free some space or choose another place")
            }
            Io::FileTooLarge => (ErrorKind::Full, "choose a smaller volume size"),
            Io::NotADirectory => (ErrorKind::Invalid, "a place must be a folder"),
            Io::InvalidFilename => (ErrorKind::Invalid, "choose a shorter name"),
            Io::PermissionDenied => (ErrorKind::Other, "check its owner and permissions"),
            Io::ReadOnlyFilesystem => {
                (ErrorKind::Other, "mount it for writing or choose another place")
            }
            Io::TimedOut | Io::NotConnected | Io::HostUnreachable | Io::StaleNetworkFileHandle => {
                (ErrorKind::Unreachable, "check the connection to the drive")
            }
            _ => (ErrorKind::Other, "check the medium and try again"),
        };
        let reason = format_args!("{cause}; {advice}");
        Self::cannot(kind, action, path.display(), reason)
    }
}
