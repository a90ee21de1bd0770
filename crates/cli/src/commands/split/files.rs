//! The files of a split or a join. Their errors name them, Ctrl-C stops them, and a new one gets
//! its name only when it is whole.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use tempfile::NamedTempFile;
use tercet_text::show;

use crate::context::Context;
use crate::outcome::Failure;

pub trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

/// An error that names its file already.
#[derive(Debug)]
struct Named(String);

impl std::fmt::Display for Named {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Named {}

fn named(action: &str, path: &Path, cause: io::Error) -> io::Error {
    if cause.get_ref().is_some_and(|it| it.is::<Named>()) {
        return cause;
    }
    let message = format!("cannot {action} {}: {cause}; check the path and its drive", show(path));
    io::Error::new(cause.kind(), Named(message))
}

pub fn failed(action: &str, path: &Path, cause: io::Error) -> Failure {
    failure(named(action, path, cause))
}

/// For an error of a [`Stream`].
pub fn failure(cause: io::Error) -> Failure {
    match cause.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Failed(cause.to_string()),
    }
}

pub struct Stream<'a, F> {
    file: F,
    path: PathBuf,
    hasher: Option<blake3::Hasher>,
    context: &'a Context,
}

impl<'a, F> Stream<'a, F> {
    pub fn new(file: F, path: &Path, context: &'a Context) -> Self {
        Self { file, path: path.to_owned(), hasher: None, context }
    }

    /// Hashes all that passes from now on.
    pub fn hashed(self) -> Self {
        Self { hasher: Some(blake3::Hasher::new()), ..self }
    }

    pub fn hash(&self) -> Option<blake3::Hash> {
        self.hasher.as_ref().map(blake3::Hasher::finalize)
    }

    fn call<T>(
        &mut self,
        action: &str,
        call: impl FnOnce(&mut F) -> io::Result<T>,
    ) -> io::Result<T> {
        if self.context.control.cancel.load(Ordering::Relaxed) {
            return Err(io::Error::other(Named("interrupted; no file was written".into())));
        }
        call(&mut self.file).map_err(|cause| named(action, &self.path, cause))
    }
}

impl<F: Read> Read for Stream<'_, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.call("read", |file| file.read(buffer))?;
        self.hasher.as_mut().map(|hasher| hasher.update(&buffer[..count]));
        Ok(count)
    }
}

impl<F: Write> Write for Stream<'_, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.call("write", |file| file.write(bytes))?;
        self.hasher.as_mut().map(|hasher| hasher.update(&bytes[..count]));
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.call("write", Write::flush)
    }
}

impl<F: Seek> Seek for Stream<'_, F> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.call("read", |file| file.seek(to))
    }
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref())
}

/// A file for the core between two rounds. It has no name, so nothing is left of it.
pub fn scratch_in<'a>(folder: &Path, context: &'a Context) -> io::Result<Stream<'a, File>> {
    let file = tempfile::tempfile_in(folder).map_err(|it| named("write to", folder, it))?;
    Ok(Stream::new(file, folder, context))
}

/// It is removed unless it is published, and it replaces nothing.
pub struct NewFile<'a> {
    pub stream: Stream<'a, NamedTempFile>,
}

impl<'a> NewFile<'a> {
    pub fn create(path: &Path, context: &'a Context) -> Result<Self, Failure> {
        require_free(path)?;
        let file = tempfile::Builder::new()
            .prefix(".tercet-partial-")
            .make_in(folder_of(path), |it| File::create_new(it));
        Ok(Self {
            stream: Stream::new(file.map_err(|it| failed("write", path, it))?, path, context),
        })
    }

    pub fn publish(self) -> Result<(), Failure> {
        let Stream { file, path, .. } = self.stream;
        file.as_file().sync_all().map_err(|cause| failed("write", &path, cause))?;
        require_free(&path)?;
        file.persist(&path).map(drop).map_err(|cause| failed("write", &path, cause.error))
    }
}

fn require_free(path: &Path) -> Result<(), Failure> {
    match path.symlink_metadata() {
        Ok(_) => Err(Failure::Failed(format!(
            "{} already exists; remove it, or give -o another path",
            show(path)
        ))),
        Err(_) => Ok(()),
    }
}
