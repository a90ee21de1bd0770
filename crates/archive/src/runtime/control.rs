//! How a program watches and steers a running operation.

use std::ffi::OsStr;
use std::fmt;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_store::{Address, Place, Settings, Throttle, WritablePlace};
use tercet_text::escape;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entry::{EntryKind, to_path};

/// Receives progress and warnings while an operation runs, from any thread.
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

    /// The stage will come to about this many files.
    fn total_files(&self, _files: u64) {}

    /// Whether to call [`entry`](Self::entry), which costs a little for each one.
    fn wants_entries(&self) -> bool {
        false
    }

    /// The stage has reached the entry with this path in the set. Entries come once each, in order.
    fn entry(&self, _path: &Path, _kind: EntryKind) {}

    /// Something happened that the user should know.
    fn notice(&self, _notice: &Notice) {}

    /// Whether to go on in spite of `notice`. The default passes it on as a warning, and agrees.
    fn confirm(&self, notice: &Notice) -> bool {
        self.notice(notice);
        true
    }
}

/// A step of an operation, with its own progress.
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
    /// Copying volumes.
    Copying,
    /// Looking at the inputs without reading their contents.
    Scanning,
    /// Reading the pieces of one set and writing those of another.
    Repacking,
}

/// Lets tests put a faulty place in front of a real one.
type Interposer = Arc<dyn Fn(Arc<dyn WritablePlace>) -> Arc<dyn WritablePlace> + Send + Sync>;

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
    /// Who receives progress and warnings.
    pub observer: Option<Arc<dyn Observer>>,
    /// Set this from any thread, and the operation cleans up and fails as cancelled.
    pub cancel: Arc<AtomicBool>,
    pub(crate) throttle: Option<Arc<Throttle>>,
    pub(crate) interposer: Option<Interposer>,
}

impl fmt::Debug for Control {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Control").field("threads", &self.threads).finish_non_exhaustive()
    }
}

impl Control {
    /// Limits the bytes a second to and from all remote places together, or all places if none is
    /// remote. Clones share the limit.
    pub fn limit_rate(&mut self, bytes_per_second: NonZeroU64) {
        self.throttle = Some(Arc::new(Throttle::new(bytes_per_second)));
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    /// The same threads and cancellation, with no progress and no warnings.
    pub(crate) fn silent(&self) -> Self {
        Self { observer: None, ..self.clone() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancel.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    pub(crate) fn observe(&self, call: impl FnOnce(&dyn Observer)) {
        if let Some(observer) = &self.observer {
            call(observer.as_ref());
        }
    }

    pub(crate) fn begin(&self, stage: Stage, total: u64) {
        self.observe(|observer| observer.begin(stage));
        self.observe(|observer| observer.total(total));
    }

    pub(crate) fn advance(&self, bytes: u64) {
        self.observe(|observer| observer.advance(bytes));
    }

    pub(crate) fn notice(&self, kind: NoticeKind, message: impl Into<String>) {
        self.warn(Notice::new(kind, message));
    }

    pub(crate) fn warn(&self, notice: Notice) {
        self.observe(|observer| observer.notice(&notice));
    }

    /// Reports progress by name. Call it in order, and for any one file only with its first segment.
    pub(crate) fn reach_entry(&self, entry: &tercet_format::Entry) {
        if let Some(observer) = self.observer.as_ref().filter(|observer| observer.wants_entries()) {
            observer.entry(&to_path(&entry.path), EntryKind::of(&entry.kind));
        }
    }
}

impl Control {
    pub(crate) fn store_settings(&self, no_mmap: bool) -> Settings {
        Settings { no_mmap, cancel: Arc::clone(&self.cancel), throttle: self.throttle.clone() }
    }

    /// For reading. Only `publish` connects for writing.
    pub(crate) fn connect(&self, address: &Address) -> Result<Arc<dyn Place>> {
        Ok(self.interpose(tercet_store::connect(address, &self.store_settings(false))?))
    }

    pub(crate) fn interpose(&self, place: Arc<dyn WritablePlace>) -> Arc<dyn WritablePlace> {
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
