//! What an error and a warning both carry: a message, a path, a cause and advice.

use std::error::Error as StdError;
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;

use crate::advice::any::Advice;

/// Why a file, drive or server failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IoKind {
    /// The file, folder or bucket does not exist.
    NotFound,
    /// The disk or the quota is full, or a file is too long for its file system.
    StorageFull,
    /// A permission or a login was refused, or the medium is read-only.
    PermissionDenied,
    /// The server or drive does not answer.
    Unreachable,
    /// The object is in cold storage, and must be thawed before it can be read.
    Archived,
    /// Anything else.
    Other,
    /// This computer has run out of open files or of memory.
    Exhausted,
}

impl IoKind {
    pub(crate) fn of_io(cause: &io::Error) -> Self {
        use io::ErrorKind as Io;
        match cause.kind() {
            Io::NotFound => Self::NotFound,
            Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge => Self::StorageFull,
            Io::PermissionDenied | Io::ReadOnlyFilesystem => Self::PermissionDenied,
            Io::TimedOut
            | Io::NotConnected
            | Io::ConnectionAborted
            | Io::ConnectionRefused
            | Io::ConnectionReset
            | Io::HostUnreachable
            | Io::NetworkUnreachable
            | Io::StaleNetworkFileHandle => Self::Unreachable,
            _ => Self::Other,
        }
    }

    pub(crate) fn of_store(cause: &tercet_store::Error) -> Self {
        use tercet_store::ErrorKind as Store;
        match cause.kind() {
            Store::NotFound => Self::NotFound,
            Store::PermissionDenied => Self::PermissionDenied,
            Store::Archived => Self::Archived,
            Store::Full | Store::FileTooLarge => Self::StorageFull,
            Store::Unreachable => Self::Unreachable,
            Store::Exhausted => Self::Exhausted,
            _ => Self::Other,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Detail {
    pub message: String,
    pub path: Option<PathBuf>,
    pub io_kind: Option<IoKind>,
    pub cause: Option<Arc<dyn StdError + Send + Sync>>,
    pub advice: Vec<Advice>,
}

// A cause is never changed once it is stored, so a panic cannot leave it half changed.
impl UnwindSafe for Detail {}
impl RefUnwindSafe for Detail {}

impl Detail {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), ..Self::default() }
    }

    pub fn set_io_cause(&mut self, cause: io::Error) {
        self.io_kind = Some(IoKind::of_io(&cause));
        self.cause = Some(Arc::new(cause));
    }

    pub fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.cause.as_deref().map(|cause| cause as _)
    }
}
