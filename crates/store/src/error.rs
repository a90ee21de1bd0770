//! The store's error: a kind, a location and a cause for programs, and a message for people.

use std::error::Error as StdError;
use std::ffi::{OsStr, OsString};
use std::fmt::{self, Display};
use std::io;
use std::path::Path;
use std::sync::Arc;

use tercet_platform::error;
use tercet_platform::types::Cause;

/// The result of an operation on a place.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, as far as a caller may want to act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    /// The file, folder or bucket does not exist.
    NotFound,
    /// A file of that name already exists.
    Exists,
    /// Another run holds the lock.
    Busy,
    /// The disk is full, or a quota is used up.
    Full,
    /// The place cannot hold a file of this size. Smaller volumes would fit.
    FileTooLarge,
    /// The file system or server refused access, a login or the keys.
    PermissionDenied,
    /// The server or drive does not answer.
    Unreachable,
    /// The object is in cold storage. It is not damaged, but cannot be read until it is restored.
    Archived,
    /// The run was told to stop.
    Cancelled,
    /// An address, name or range is not valid.
    Invalid,
    /// A setting or a program that the place needs is missing or wrong.
    Config,
    /// This computer is out of memory or of open files. The medium may be fine.
    Exhausted,
    /// Anything else.
    Other,
}

/// A failure. Its message says what failed, where, and what to do next.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    location: Option<OsString>,
    source: Option<Arc<dyn StdError + Send + Sync>>,
}

impl Error {
    /// Makes an error that displays as `message`.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), location: None, source: None }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The path or address of the file or place that failed.
    pub fn location(&self) -> Option<&OsStr> {
        self.location.as_deref()
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// "cannot `action` `location`: `reason`".
    pub fn cannot(
        kind: ErrorKind,
        action: &str,
        location: impl Display,
        reason: impl Display,
    ) -> Self {
        let error = Self::new(kind, format!("cannot {action} {location}: {reason}"));
        Self { location: Some(location.to_string().into()), ..error }
    }

    pub(crate) fn lock_lost(location: impl Display) -> Self {
        let reason = "it was removed or taken over; make sure no other run writes there, and retry";
        Self::cannot(ErrorKind::Busy, "keep the lock", location, reason)
    }

    /// Sets what [`StdError::source`] returns.
    pub(crate) fn caused_by(self, source: impl StdError + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(source)), ..self }
    }

    /// Explains a failed system call.
    pub(crate) fn io(action: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        use io::ErrorKind as Io;
        let cause = cause.into();
        let (kind, advice) = match cause.kind() {
            Io::NotFound if is_on_absent_drive(path) => {
                (ErrorKind::NotFound, "check the path, and that its drive is mounted")
            }
            Io::NotFound => (ErrorKind::NotFound, "check the path"),
            Io::AlreadyExists => (ErrorKind::Exists, "remove it or choose another name"),
            Io::StorageFull | Io::QuotaExceeded => {
                (ErrorKind::Full, "free some space or choose another place")
            }
            Io::FileTooLarge => (ErrorKind::FileTooLarge, "choose a smaller volume size"),
            Io::NotADirectory => (ErrorKind::Invalid, "a place must be a folder"),
            Io::InvalidFilename => (ErrorKind::Invalid, "choose a shorter name"),
            Io::PermissionDenied => {
                (ErrorKind::PermissionDenied, "check its owner and permissions")
            }
            Io::ReadOnlyFilesystem => {
                (ErrorKind::PermissionDenied, "mount it for writing or choose another place")
            }
            Io::TimedOut | Io::NotConnected | Io::HostUnreachable | Io::StaleNetworkFileHandle => {
                (ErrorKind::Unreachable, "check the connection to the drive")
            }
            Io::OutOfMemory => (ErrorKind::Exhausted, "close other programs and try again"),
            _ if error::cause(&cause) == Cause::TooManyOpenFiles => {
                (ErrorKind::Exhausted, "raise the limit on open files and try again")
            }
            _ => (ErrorKind::Other, "check the medium and try again"),
        };
        let error = Self::cannot(kind, action, path.display(), format_args!("{cause}; {advice}"));
        Self { location: Some(path.into()), ..error }.caused_by(cause)
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.source.as_deref().map(|source| source as &dyn StdError)
    }
}

/// Whether a missing path looks like one on an unmounted drive: it is where systems mount drives,
/// or the nearest folder that exists is empty, as a mount point is, or there is no such folder.
fn is_on_absent_drive(path: &Path) -> bool {
    const MOUNT_FOLDERS: [&str; 4] = ["/mnt", "/media", "/run/media", "/Volumes"];
    if !path.is_absolute() {
        return false;
    }
    let nearest = path.ancestors().skip(1).find_map(|folder| folder.read_dir().ok());
    MOUNT_FOLDERS.iter().any(|folder| path.starts_with(folder))
        || nearest.is_none_or(|mut entries| entries.next().is_none())
}
