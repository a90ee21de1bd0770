//! The one error type.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::io;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_binomial::SchemeError;
use tercet_format::Role;
use tercet_text::{escape, show};

use crate::diagnostics::advice::Advice;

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
    /// A file, drive or server failed. [`Error::io_kind`] tells how.
    Io,
    /// The sources hold several sets, and nothing chooses between them.
    Ambiguous,
    /// Fewer pieces were found than the set needs.
    TooFewPieces,
    /// The damage is more than the parity can repair.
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
    /// An input changed between two passes over it.
    InputChanged,
}

/// A failure. Its message says what failed, where and why, and holds no control character but
/// line ends.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    detail: Box<Detail>,
    partial_report: Option<Arc<AssertUnwindSafe<Box<dyn Any + Send + Sync>>>>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// How a file, drive or server failed, if one did.
    pub fn io_kind(&self) -> Option<IoKind> {
        self.detail.io_kind
    }

    /// The path or URL that failed, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.detail.path.as_deref()
    }

    /// What the user can do next, beyond what the message says.
    pub fn advice(&self) -> &[Advice] {
        &self.detail.advice
    }

    /// For [`ErrorKind::TooFewPieces`], the pieces that are not at hand. Otherwise it is empty.
    pub fn missing_pieces(&self) -> &[Role] {
        &self.detail.missing_pieces
    }

    /// The report of an operation that failed only in part. `R` is the type that the operation
    /// returns, such as [`UnpackReport`](crate::UnpackReport) or [`RepairReport`](crate::RepairReport).
    /// A pack that finds a set of its name gives that [`ReplacedSet`](crate::ReplacedSet).
    pub fn partial_report<R: Any>(&self) -> Option<&R> {
        self.partial_report.as_ref()?.0.downcast_ref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, detail: Box::new(Detail::new(message)), partial_report: None }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "interrupted")
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::new(ErrorKind::Internal, format!("internal error: {cause}; please report this bug"))
    }

    /// For bytes that are authentic and break the format, so that no other piece has better ones.
    pub(crate) fn invalid(cause: impl Display) -> Self {
        let advice = "tercet does not write such sets, so ask whoever made it for a new one";
        Self::new(ErrorKind::Invalid, format!("the set is not valid: {cause}; {advice}"))
    }

    /// "cannot `action` `path`: `cause`".
    pub(crate) fn io(action: &str, path: impl AsRef<Path>, cause: impl Into<io::Error>) -> Self {
        let path = path.as_ref();
        Self::stream_io(&format!("{action} {}", show(path)), cause.into()).with_path(path)
    }

    /// "cannot `action`: `cause`", for a reader or writer that has no path.
    pub(crate) fn stream_io(action: &str, cause: io::Error) -> Self {
        let kind = match cause.kind() {
            io::ErrorKind::BrokenPipe => ErrorKind::BrokenPipe,
            io::ErrorKind::NotFound => ErrorKind::NotFound,
            _ => ErrorKind::Io,
        };
        let advice = match IoKind::of_io(&cause) {
            _ if kind == ErrorKind::BrokenPipe => "its reader has stopped",
            IoKind::NotFound => "check the path",
            IoKind::StorageFull => "free some space and try again",
            IoKind::PermissionDenied => "check its owner and permissions",
            IoKind::Unreachable => "check the connection and try again",
            _ => "check the path and its drive, and try again",
        };
        Self::new(kind, format!("cannot {action}: {cause}; {advice}")).with_io_cause(cause)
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

    pub(crate) fn with_missing_pieces(mut self, pieces: Vec<Role>) -> Self {
        self.detail.missing_pieces = pieces;
        self
    }

    pub(crate) fn with_partial_report(mut self, report: impl Any + Send + Sync) -> Self {
        self.partial_report = Some(Arc::new(AssertUnwindSafe(Box::new(report))));
        self
    }

    /// Keeps the path, the cause and the advice.
    pub(crate) fn reworded(mut self, kind: ErrorKind, message: String) -> Self {
        (self.kind, self.detail.message) = (kind, message);
        self
    }

    /// Adds a line to the message.
    pub(crate) fn with_line(mut self, line: impl Display) -> Self {
        self.detail.message = format!("{}\n{line}", self.detail.message);
        self
    }

    /// Adds the message and advice of a second error. The kind, path and cause stay.
    pub(crate) fn and(mut self, other: Self) -> Self {
        self.detail.advice.extend_from_slice(other.advice());
        self.with_line(other)
    }

    pub(crate) fn detail(&self) -> &Detail {
        &self.detail
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.detail.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.detail.source()
    }
}

impl From<SchemeError> for Error {
    fn from(cause: SchemeError) -> Self {
        Self::usage(cause.to_string())
    }
}

#[doc(hidden)]
impl From<tercet_store::Error> for Error {
    fn from(cause: tercet_store::Error) -> Self {
        use tercet_store::ErrorKind as Store;
        let kind = match cause.kind() {
            Store::NotFound => ErrorKind::NotFound,
            Store::Exists => ErrorKind::Exists,
            Store::Busy => ErrorKind::Busy,
            Store::Cancelled => return Self::cancelled(),
            _ => ErrorKind::Io,
        };
        let mut error = Self::new(kind, escape(cause.to_string().as_bytes()));
        error.detail.path = cause.location().map(PathBuf::from);
        error.detail.io_kind = Some(IoKind::of_store(&cause));
        error.detail.cause = Some(Arc::new(cause));
        error
    }
}

#[doc(hidden)]
impl From<tercet_codec::Error> for Error {
    fn from(cause: tercet_codec::Error) -> Self {
        use tercet_codec::Error as Codec;
        match cause {
            Codec::Invalid(cause) => Self::invalid(cause),
            Codec::Environment(message) => Self::usage(message),
            Codec::Memory(cause) => {
                let message =
                    format!("cannot derive a key from the passphrase: {cause}; free some memory");
                Self::new(ErrorKind::Io, message)
            }
            Codec::Cancelled => Self::cancelled(),
            Codec::Internal(cause) => Self::internal(cause),
        }
    }
}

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
    pub missing_pieces: Vec<Role>,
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
