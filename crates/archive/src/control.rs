//! How a program watches and steers a running operation.

use std::ffi::OsStr;
use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_store::{Address, Place, Settings};

use crate::error::Stored;
use crate::{Error, Result, escape};

/// Hears about an operation while it runs, from any thread.
pub trait Observer: Send + Sync {
    /// Whether to work out [`total`](Self::total) even where that takes an extra pass.
    fn wants_total(&self) -> bool {
        false
    }

    /// A stage begins, and its progress is 0.
    fn begin(&self, _stage: Stage) {}

    /// The stage will come to about this many bytes.
    fn total(&self, _bytes: u64) {}

    /// The stage has done this many more bytes.
    fn advance(&self, _bytes: u64) {}

    /// Something happened that the user should know.
    fn notice(&self, _notice: &Notice) {}
}

/// A stretch of work with its own progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading input and writing pieces.
    Packing,
    /// Reading pieces and writing files.
    Unpacking,
    /// Reading every piece.
    Verifying,
    /// Rewriting pieces.
    Repairing,
}

/// What a [`Notice`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// The choice of places makes the set less safe than it looks.
    Layout,
    /// A place or a piece is missing, or a file was set aside.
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
    /// Something else, such as litter that could not be removed.
    Other,
}

/// A warning. It displays as one line that is safe to print.
#[derive(Clone, Debug)]
pub struct Notice {
    kind: NoticeKind,
    message: String,
}

impl Notice {
    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// Lets tests put a faulty place in front of a real one.
type Interposer = Arc<dyn Fn(Arc<dyn Place>) -> Arc<dyn Place> + Send + Sync>;

/// Threads, progress and cancellation.
///
/// ```
/// use std::sync::Arc;
/// use tercet_archive::{Control, Notice, Observer};
///
/// struct Log;
/// impl Observer for Log {
///     fn notice(&self, notice: &Notice) {
///         eprintln!("warning: {notice}");
///     }
/// }
/// let mut control = Control::default();
/// control.observer = Some(Arc::new(Log));
/// ```
#[derive(Clone, Default)]
pub struct Control {
    /// The number of workers. The default is one for each core.
    pub threads: Option<NonZeroUsize>,
    /// Who hears of progress and warnings.
    pub observer: Option<Arc<dyn Observer>>,
    /// Set this from any thread, and the operation cleans up and fails as cancelled.
    pub cancel: Arc<AtomicBool>,
    pub(crate) interposer: Option<Interposer>,
}

impl fmt::Debug for Control {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Control").field("threads", &self.threads).finish_non_exhaustive()
    }
}

impl Control {
    pub(crate) fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancel.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    pub(crate) fn observe(&self, tell: impl FnOnce(&dyn Observer)) {
        if let Some(observer) = &self.observer {
            tell(observer.as_ref());
        }
    }

    pub(crate) fn advance(&self, bytes: u64) {
        self.observe(|observer| observer.advance(bytes));
    }

    pub(crate) fn notice(&self, kind: NoticeKind, message: impl Into<String>) {
        self.observe(|observer| observer.notice(&Notice { kind, message: message.into() }));
    }

    pub(crate) fn store_settings(&self, no_mmap: bool) -> Settings {
        Settings { no_mmap, cancel: Arc::clone(&self.cancel) }
    }

    pub(crate) fn connect(&self, address: &Address, no_mmap: bool) -> Result<Arc<dyn Place>> {
        Ok(self.interpose(tercet_store::connect(address, &self.store_settings(no_mmap)).stored()?))
    }

    pub(crate) fn interpose(&self, place: Arc<dyn Place>) -> Arc<dyn Place> {
        match &self.interposer {
            Some(interpose) => interpose(place),
            None => place,
        }
    }
}

/// Reads a place or source as the user gave it.
pub(crate) fn parse_address(text: &OsStr) -> Result<Address> {
    Address::parse(text).map_err(|cause| Error::usage(escape(cause.to_string().as_bytes())))
}
