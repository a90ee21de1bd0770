//! A file that is read as far as it can be. A bad sector costs only its own bytes.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use tercet_codec::{AlignedBuffer, Corrector, RecoveryFile, StoredFile};
use tercet_store::{Address, Listed, Place, Reader, Writer};
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, IoKind, Result};
use crate::runtime::control::Control;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pool;

const SECTOR_LEN: u64 = 4096;
/// Three volumes of each of 64 pieces. A remote reader holds buffers, and a handle on its server.
const MAX_REMOTE_READERS: usize = 192;

type ReaderSlot = Mutex<Option<Arc<dyn Reader>>>;

/// What all files of one search share.
#[derive(Default)]
pub(crate) struct ReadContext {
    cancel: Arc<AtomicBool>,
    bypasses_cache: AtomicBool,
    /// Oldest first. The store itself limits how many local files are open.
    remote_readers: Mutex<VecDeque<Weak<ReaderSlot>>>,
}

impl ReadContext {
    pub fn new(control: &Control) -> Arc<Self> {
        Arc::new(Self { cancel: Arc::clone(&control.cancel), ..Self::default() })
    }

    /// Files that are opened from now on are read from their medium.
    pub fn bypass_cache(&self) {
        self.bypasses_cache.store(true, Ordering::Relaxed);
    }

    fn add_remote_reader(&self, slot: &Arc<ReaderSlot>) {
        let mut readers = self.remote_readers.lock();
        readers.push_back(Arc::downgrade(slot));
        let oldest = if readers.len() > MAX_REMOTE_READERS { readers.pop_front() } else { None };
        drop(readers);
        if let Some(oldest) = oldest.and_then(|slot| slot.upgrade()) {
            *oldest.lock() = None;
        }
    }
}

/// How a file came to be looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FoundBy {
    /// It is a source itself.
    Name,
    /// It lies in a place that was searched.
    Listing,
}

pub(crate) struct SourceFile {
    pub place: Arc<dyn Place>,
    /// The position of `place` among the places of the search.
    pub place_index: usize,
    pub listed: Listed,
    found_by: FoundBy,
    reader: Arc<ReaderSlot>,
    context: Arc<ReadContext>,
    failure: OnceLock<Error>,
    /// Set once an error shows that no further read can succeed.
    is_gone: AtomicBool,
    corrector: OnceLock<Corrector>,
}

impl SourceFile {
    pub fn new(
        place: &Arc<dyn Place>,
        place_index: usize,
        listed: Listed,
        found_by: FoundBy,
        context: &Arc<ReadContext>,
    ) -> Arc<Self> {
        Arc::new(Self {
            place: Arc::clone(place),
            place_index,
            listed,
            found_by,
            reader: Arc::default(),
            context: Arc::clone(context),
            failure: OnceLock::new(),
            is_gone: AtomicBool::new(false),
            corrector: OnceLock::new(),
        })
    }

    /// A file that belongs to no search.
    pub fn alone(place: &Arc<dyn Place>, listed: &Listed, control: &Control) -> Arc<Self> {
        Self::new(place, 0, listed.clone(), FoundBy::Listing, &ReadContext::new(control))
    }

    pub fn len(&self) -> u64 {
        self.corrector().map_or(self.listed.len, Corrector::volume_len)
    }

    /// From now on, `len` and `read` give the file as its recovery data corrects it.
    pub fn correct_with(&self, recovery: RecoveryFile) -> Result<()> {
        let corrector = Corrector::new(self, recovery)?;
        self.corrector.get_or_init(|| corrector);
        Ok(())
    }

    pub fn corrector(&self) -> Option<&Corrector> {
        self.corrector.get()
    }

    /// The bad sectors that the recovery data has shown so far, in words. Readers of the file do
    /// not see those that it corrects.
    pub fn sector_damage(&self) -> Option<String> {
        self.corrector()?.damage().describe()
    }

    pub fn path(&self) -> String {
        self.place.address().child_display(&self.listed.name)
    }

    pub fn local_path(&self) -> Option<PathBuf> {
        let Address::Local(folder) = self.place.address() else { return None };
        Some(folder.join(&self.listed.name))
    }

    pub fn shown(&self) -> String {
        show(self.path())
    }

    /// Whether the user named this very file.
    pub fn is_named(&self) -> bool {
        self.found_by == FoundBy::Name
    }

    pub fn is_remote(&self) -> bool {
        self.place.address().is_remote()
    }

    /// The first error that reading met.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// An error that kept the file from being read and is no sign of damage: a refused permission,
    /// a server that does not answer, cold storage, a limit of this computer.
    pub fn access_failure(&self) -> Option<&Error> {
        self.failure().filter(|error| match error.io_kind() {
            Some(
                IoKind::PermissionDenied
                | IoKind::Unreachable
                | IoKind::Archived
                | IoKind::Exhausted,
            ) => true,
            // A server hides bad sectors, so whatever it fails with, the file may be intact.
            kind => self.is_remote() && kind != Some(IoKind::NotFound),
        })
    }

    /// Fills `buffer` as far as the file goes, with zeros for what cannot be read. The only error
    /// is cancellation.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        match self.corrector() {
            Some(corrector) => Ok(corrector.read(self, offset, buffer)?),
            None => self.read_uncorrected(offset, buffer),
        }
    }

    fn read_uncorrected(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = self.listed.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..len];
        if let Some(count) = self.try_read(offset, buffer)? {
            return Ok(count);
        }
        let mut done = 0;
        while done < len && !self.is_remote() && !self.is_gone.load(Ordering::Relaxed) {
            let position = offset + done as u64;
            let end = len.min(done + (SECTOR_LEN - position % SECTOR_LEN) as usize);
            let count = self.try_read(position, &mut buffer[done..end])?.unwrap_or(0);
            buffer[done + count..end].fill(0);
            done = end;
        }
        Ok(done)
    }

    pub fn read_vec(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len().saturating_sub(offset).min(len as u64) as usize];
        let count = self.read(offset, &mut bytes)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// `None` if the read failed.
    fn try_read(&self, offset: u64, buffer: &mut [u8]) -> Result<Option<usize>> {
        if self.context.cancel.load(Ordering::Relaxed) {
            return Err(Error::cancelled());
        }
        let Some(reader) = (!buffer.is_empty()).then(|| self.reader()).flatten() else {
            return Ok(Some(0));
        };
        match reader.read_at(offset, buffer) {
            Ok(count) => Ok(Some(count)),
            Err(cause) if cause.kind() == tercet_store::ErrorKind::Cancelled => {
                Err(Error::cancelled())
            }
            Err(cause) if cause.kind() == tercet_store::ErrorKind::Other => {
                self.failure.get_or_init(|| Error::from(cause));
                Ok(None)
            }
            Err(cause) => {
                self.give_up(cause);
                Ok(None)
            }
        }
    }

    fn give_up(&self, cause: tercet_store::Error) {
        self.is_gone.store(true, Ordering::Relaxed);
        self.failure.get_or_init(|| Error::from(cause));
    }

    fn reader(&self) -> Option<Arc<dyn Reader>> {
        if self.is_gone.load(Ordering::Relaxed) {
            return None;
        }
        let mut slot = self.reader.lock();
        if let Some(reader) = &*slot {
            return Some(Arc::clone(reader));
        }
        let opened = if self.context.bypasses_cache.load(Ordering::Relaxed) {
            self.place.open_uncached(&self.listed)
        } else {
            self.place.open(&self.listed)
        };
        let reader: Arc<dyn Reader> = opened.map_err(|cause| self.give_up(cause)).ok()?.into();
        *slot = Some(Arc::clone(&reader));
        drop(slot);
        if self.is_remote() {
            self.context.add_remote_reader(&self.reader);
        }
        Some(reader)
    }

    /// The next read opens the file again.
    pub fn close(&self) {
        self.corrector().iter().for_each(|corrector| corrector.forget_before(u64::MAX));
        *self.reader.lock() = None;
    }

    pub fn prefetch(&self, range: Range<u64>) {
        let range = match self.corrector() {
            Some(_) => {
                sector_start(range.start)..sector_start(range.end.saturating_add(SECTOR_LEN))
            }
            None => range,
        };
        let range = range.start..range.end.min(self.listed.len);
        if let Some(reader) = (!range.is_empty()).then(|| self.reader()).flatten() {
            reader.prefetch(range);
        }
    }

    /// Returns once the prefetched byte at `offset` has arrived. An error is left for the real read.
    pub fn wait_for(&self, offset: u64) {
        if let Some(reader) = self.reader() {
            let _ = reader.read_at(offset, &mut [0]);
        }
    }

    pub fn forget_before(&self, mut offset: u64) {
        if let Some(corrector) = self.corrector() {
            corrector.forget_before(offset);
            offset = sector_start(offset);
        }
        let reader = self.reader.lock().clone();
        if let Some(reader) = reader {
            reader.forget_before(offset);
        }
    }
}

/// A corrector reads whole sectors, to check them.
fn sector_start(offset: u64) -> u64 {
    offset - offset % SECTOR_LEN
}

impl StoredFile for SourceFile {
    fn stored_len(&self) -> u64 {
        self.listed.len
    }

    fn read_stored(&self, offset: u64, buffer: &mut [u8]) -> tercet_codec::Result<usize> {
        self.read_uncorrected(offset, buffer).map_err(|_| tercet_codec::Error::Cancelled)
    }

    fn prefetch(&self, range: Range<u64>) {
        Self::prefetch(self, range);
    }

    fn forget_before(&self, offset: u64) {
        Self::forget_before(self, offset);
    }
}

const COPY_LEN: usize = 2 << 20;

/// Which bytes of a file that has recovery data are meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum View {
    Stored,
    Corrected,
}

/// Copies `file` and finishes `output`. Bad sectors that are not corrected become zeros.
pub(crate) fn copy_bytes(
    file: &SourceFile,
    view: View,
    output: Box<dyn Writer>,
    control: &Control,
) -> Result<()> {
    let len = if view == View::Stored { file.stored_len() } else { file.len() };
    let (buffers, mut next) = (Pool::<AlignedBuffer>::default(), 0);
    let read_chunk = || {
        let offset = next;
        if offset == len {
            return Ok(None);
        }
        next = len.min(offset + COPY_LEN as u64);
        let mut bytes = buffers.get();
        bytes.reset((next - offset) as usize);
        file.prefetch(offset..next + 4 * COPY_LEN as u64);
        let count = match view {
            View::Stored => file.read_stored(offset, &mut bytes)?,
            View::Corrected => file.read(offset, &mut bytes)?,
        };
        file.forget_before(next);
        if count < bytes.len() {
            return Err(ended_early(file));
        }
        Ok(Some((offset, bytes)))
    };
    Pipeline::new(control, COPY_LEN as u64)?.run(
        read_chunk,
        |(offset, bytes)| output.write(offset, &bytes).map_err(Error::from).map(|()| bytes.len()),
        |count| {
            control.advance(count as u64);
            Ok(None)
        },
    )?;
    output.finish().map_err(Error::from).map(drop)
}

/// Whether two files hold the same bytes.
pub(crate) fn have_same_bytes(a: &SourceFile, b: &SourceFile) -> Result<bool> {
    if a.len() != b.len() {
        return Ok(false);
    }
    for offset in (0..a.len()).step_by(COPY_LEN) {
        if a.read_vec(offset, COPY_LEN)? != b.read_vec(offset, COPY_LEN)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn ended_early(file: &SourceFile) -> Error {
    file.failure().cloned().unwrap_or_else(|| {
        let message = format!("{} became shorter while it was read", file.shown());
        Error::new(ErrorKind::Io, message).with_path(file.path())
    })
}
