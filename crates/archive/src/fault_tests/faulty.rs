//! A place that fails on purpose, and logs what is done to it.

use std::ffi::OsStr;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_store::{
    Address, Error, ErrorKind, Listed, Lock, Medium, Place, Reader, Result, Writer,
};

use crate::Control;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// One call fails.
    Error,
    /// One call takes effect and is reported as failed, as over a network.
    LostReply,
    /// From one call on nothing more happens, not even cleaning up, as after `kill -9`.
    Kill,
}

#[derive(Default)]
pub struct Script {
    /// Which of the calls that change something fails, and how.
    pub fault: Option<(usize, Failure)>,
    /// Bytes that cannot be read, of the files whose names end like this.
    pub bad_sectors: Option<(&'static str, Range<u64>)>,
    /// The files with this in their names get a wrong last byte in each write, and no error.
    pub corrupt_writes: Option<&'static str>,
    pub log: Mutex<Vec<String>>,
}

impl Script {
    pub fn control(self) -> (Control, Arc<Self>) {
        let script = Arc::new(self);
        let shared = Arc::clone(&script);
        let interpose =
            move |inner| Arc::new(Faulty { inner, script: Arc::clone(&shared) }) as Arc<dyn Place>;
        (
            Control {
                interposer: Some(Arc::new(interpose)),
                threads: 2.try_into().ok(),
                ..Control::default()
            },
            script,
        )
    }

    pub fn has_struck(&self) -> bool {
        self.fault.is_some_and(|(call, _)| self.log.lock().len() > call)
    }

    fn is_dead(&self) -> bool {
        self.has_struck() && matches!(self.fault, Some((_, Failure::Kill)))
    }

    fn call<T>(&self, what: String, act: impl FnOnce() -> Result<T>) -> Result<T> {
        let injected = Error::new(ErrorKind::Other, format!("injected: {what}"));
        let number = {
            let mut log = self.log.lock();
            log.push(what);
            log.len() - 1
        };
        match self.fault {
            Some((call, Failure::Error)) if number == call => Err(injected),
            Some((call, Failure::LostReply)) if number == call => act().and(Err(injected)),
            Some((call, Failure::Kill)) if number >= call => Err(injected),
            _ => act(),
        }
    }
}

struct Faulty {
    inner: Arc<dyn Place>,
    script: Arc<Script>,
}

impl Place for Faulty {
    fn address(&self) -> &Address {
        self.inner.address()
    }

    fn prepare(&self) -> Result<bool> {
        self.inner.prepare()
    }

    fn remove_if_empty(&self) {
        self.inner.remove_if_empty();
    }

    fn medium(&self) -> Result<Medium> {
        self.inner.medium()
    }

    fn list(&self) -> Result<Vec<Listed>> {
        self.inner.list()
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        let bad = self
            .script
            .bad_sectors
            .clone()
            .filter(|(end, _)| file.name.to_string_lossy().ends_with(end));
        Ok(Box::new(FaultyReader {
            inner: self.inner.open(file)?,
            bad: bad.map_or(0..0, |bad| bad.1),
        }))
    }

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        let path = self.address().child_display(name);
        let inner = self.script.call(format!("create {path}"), || self.inner.create(name))?;
        Ok(Box::new(FaultyWriter { inner: Some(inner), path, script: Arc::clone(&self.script) }))
    }

    fn overwrite(&self, file: &Listed, patches: &[(u64, Vec<u8>)]) -> Result<()> {
        let path = self.address().child_display(&file.name);
        patches.iter().cloned().try_for_each(|(offset, mut bytes)| {
            if self.script.corrupt_writes.is_some_and(|word| path.contains(word)) {
                *bytes.last_mut().unwrap() ^= 1;
            }
            let write = || self.inner.overwrite(file, &[(offset, bytes)]);
            self.script.call(format!("overwrite {path}"), write)
        })
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        self.script.call(format!("rename {}", self.address().child_display(to)), || {
            self.inner.rename(from, to)
        })
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        self.script.call(format!("remove {}", self.address().child_display(name)), || {
            self.inner.remove(name)
        })
    }

    fn sync(&self) -> Result<()> {
        self.script.call(format!("sync {}", self.address()), || self.inner.sync())
    }

    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>> {
        self.inner.lock(name)
    }
}

struct FaultyWriter {
    inner: Option<Box<dyn Writer>>,
    path: String,
    script: Arc<Script>,
}

impl Writer for FaultyWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        self.script.call(format!("write {}", self.path), || {
            self.inner.as_ref().unwrap().write_with(offset, len, &mut |bytes| {
                fill(bytes);
                if self.script.corrupt_writes.is_some_and(|word| self.path.contains(word)) {
                    bytes[len - 1] ^= 1;
                }
            })
        })
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let script = Arc::clone(&self.script);
        script.call(format!("finish {}", self.path), || self.inner.take().unwrap().finish())
    }
}

impl Drop for FaultyWriter {
    fn drop(&mut self) {
        if let Some(inner) = self.inner.take().filter(|_| self.script.is_dead()) {
            // Dropping the real writer removes its file, which a killed process would leave.
            let bytes = std::fs::read(&self.path).unwrap();
            drop(inner);
            std::fs::write(&self.path, bytes).unwrap();
        }
    }
}

struct FaultyReader {
    inner: Box<dyn Reader>,
    bad: Range<u64>,
}

impl Reader for FaultyReader {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if offset < self.bad.end && self.bad.start < offset + buffer.len() as u64 {
            return Err(Error::new(ErrorKind::Other, "injected: bad sector"));
        }
        self.inner.read_at(offset, buffer)
    }

    fn prefetch(&self, _range: Range<u64>) {}

    fn forget_before(&self, _offset: u64) {}
}
