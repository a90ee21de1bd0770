//! A file that is read as far as it can be. A bad sector costs its own bytes and no more.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use tercet_store::{Address, ErrorKind, Listed, Place, Reader};

use crate::error::{Error, Result};
use crate::runtime::control::Control;
use crate::text::show;

const SECTOR_LEN: u64 = 4096;
/// Three volumes of each of 64 pieces, and well below the usual limit on descriptors.
const MAX_OPEN: usize = 192;

/// Keeps the most recently opened readers alive. A set can have thousands of volumes.
#[derive(Default)]
pub(crate) struct OpenFiles(Mutex<VecDeque<Arc<dyn Reader>>>);

pub(crate) struct SourceFile {
    pub place: Arc<dyn Place>,
    pub listed: Listed,
    /// Whether the user named this very file.
    pub is_named: bool,
    reader: Mutex<Option<Weak<dyn Reader>>>,
    open_files: Arc<OpenFiles>,
    failure: OnceLock<Error>,
    is_gone: AtomicBool,
    cancel: Arc<AtomicBool>,
}

impl SourceFile {
    pub fn new(
        place: &Arc<dyn Place>,
        listed: Listed,
        is_named: bool,
        open_files: &Arc<OpenFiles>,
        control: &Control,
    ) -> Arc<Self> {
        Arc::new(Self {
            place: Arc::clone(place),
            listed,
            is_named,
            reader: Mutex::default(),
            open_files: Arc::clone(open_files),
            failure: OnceLock::new(),
            is_gone: AtomicBool::new(false),
            cancel: Arc::clone(&control.cancel),
        })
    }

    pub fn len(&self) -> u64 {
        self.listed.len
    }

    pub fn path(&self) -> String {
        self.place.address().child_display(&self.listed.name)
    }

    pub fn shown(&self) -> String {
        show(self.path())
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.place.address(), Address::Bucket(_))
    }

    /// The first error that reading met.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Fills `buffer` as far as the file goes, with zeros for what cannot be read. Only
    /// cancelling is an error.
    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = self.len().saturating_sub(offset).min(buffer.len() as u64) as usize;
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

    fn try_read(&self, offset: u64, buffer: &mut [u8]) -> Result<Option<usize>> {
        if self.cancel.load(Ordering::Relaxed) {
            return Err(Error::cancelled());
        }
        let Some(reader) = (!buffer.is_empty()).then(|| self.reader()).flatten() else {
            return Ok(Some(0));
        };
        match reader.read_at(offset, buffer) {
            Ok(count) => Ok(Some(count)),
            Err(cause) if cause.kind() == ErrorKind::Cancelled => Err(Error::cancelled()),
            Err(cause) => {
                let is_gone = cause.kind() != ErrorKind::Other;
                self.fail(cause, is_gone);
                Ok(None)
            }
        }
    }

    fn fail(&self, cause: tercet_store::Error, is_gone: bool) {
        self.is_gone.fetch_or(is_gone, Ordering::Relaxed);
        self.failure.get_or_init(|| Error::from_store(cause));
    }

    fn reader(&self) -> Option<Arc<dyn Reader>> {
        if self.is_gone.load(Ordering::Relaxed) {
            return None;
        }
        let mut known = self.reader.lock();
        if let Some(reader) = known.as_ref().and_then(Weak::upgrade) {
            return Some(reader);
        }
        let opened = self.place.open(&self.listed).map_err(|cause| self.fail(cause, true));
        let reader: Arc<dyn Reader> = opened.ok()?.into();
        *known = Some(Arc::downgrade(&reader));
        let mut open = self.open_files.0.lock();
        open.push_back(Arc::clone(&reader));
        if open.len() > MAX_OPEN {
            open.pop_front();
        }
        Some(reader)
    }

    pub fn prefetch(&self, range: Range<u64>) {
        let range = range.start..range.end.min(self.len());
        if let Some(reader) = (!range.is_empty()).then(|| self.reader()).flatten() {
            reader.prefetch(range);
        }
    }

    pub fn forget_before(&self, offset: u64) {
        if let Some(reader) = self.reader.lock().as_ref().and_then(Weak::upgrade) {
            reader.forget_before(offset);
        }
    }
}
