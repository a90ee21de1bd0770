//! Classifies and copies [`io::Error`].

use std::io::{self, ErrorKind};

use crate::sys;
use crate::types::Cause;

/// Why the call failed.
pub fn cause(error: &io::Error) -> Cause {
    error.raw_os_error().and_then(sys::cause).unwrap_or_else(|| match error.kind() {
        ErrorKind::NotFound => Cause::NotFound,
        ErrorKind::AlreadyExists => Cause::Exists,
        ErrorKind::IsADirectory => Cause::IsDirectory,
        ErrorKind::NotADirectory => Cause::NotDirectory,
        ErrorKind::DirectoryNotEmpty => Cause::NotEmpty,
        ErrorKind::PermissionDenied => Cause::AccessDenied,
        ErrorKind::Unsupported => Cause::Unsupported,
        ErrorKind::TooManyLinks | ErrorKind::CrossesDevices => Cause::CannotLink,
        ErrorKind::InvalidFilename => Cause::InvalidName,
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Cause::Full,
        ErrorKind::FileTooLarge => Cause::FileTooLarge,
        ErrorKind::ReadOnlyFilesystem => Cause::ReadOnly,
        ErrorKind::NotSeekable => Cause::NotSeekable,
        ErrorKind::ResourceBusy | ErrorKind::ExecutableFileBusy => Cause::Busy,
        ErrorKind::TimedOut
        | ErrorKind::NotConnected
        | ErrorKind::ConnectionAborted
        | ErrorKind::ConnectionReset
        | ErrorKind::HostUnreachable
        | ErrorKind::NetworkDown
        | ErrorKind::NetworkUnreachable
        | ErrorKind::StaleNetworkFileHandle => Cause::Disconnected,
        _ => Cause::Other,
    })
}

/// Whether the file system has no such thing as was asked for, or only a privileged user may make it.
pub fn is_unavailable(error: &io::Error) -> bool {
    matches!(cause(error), Cause::Unsupported | Cause::NotPermitted)
}

/// Whether the next file on the same medium is bound to fail too.
pub fn affects_whole_medium(error: &io::Error) -> bool {
    matches!(cause(error), Cause::Full | Cause::ReadOnly | Cause::Device | Cause::Disconnected)
}

/// An error with the same cause and message, as [`io::Error`] is not `Clone`.
pub fn copy(error: &io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}
