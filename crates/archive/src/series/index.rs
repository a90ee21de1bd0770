//! The index of a series, in bounded memory: its lines lie in a spool, in chunks that workers parse
//! and encode. A new index shares the chunks that have not changed.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use tercet_format::index::{self, Digest, Header, Splitter, Version};
use tercet_format::{ArchivePath, ArchivePathBuf, Error as FormatError};
use tercet_text::show;

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::entry::is_index;
use crate::payload::spool::Spool;
use crate::records::catalogue::{Catalogue, Indexed};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::runtime::pipeline::Pipeline;
use crate::series::records::record_repack;

/// Small, so that a few changes leave most chunks as they are.
const CHUNK_LEN: usize = 128 << 10;
/// About what a line takes beside its path and attributes.
const LINE_LEN: usize = 200;
/// How many chunks go to the workers at a time.
const CHUNKS_AT_ONCE: usize = 64;

#[derive(Clone)]
pub(crate) struct Index {
    pub header: Header,
    lines: Lines,
}

/// The versions of an index. They are checked whenever they are parsed.
#[derive(Clone)]
pub(crate) struct Lines {
    spool: Arc<Spool>,
    chunks: Vec<Chunk>,
    /// The file or set that they came from, for a message.
    origin: String,
}

#[derive(Clone)]
struct Chunk {
    page: u64,
    len: usize,
    first: ArchivePathBuf,
}

impl Lines {
    fn new(origin: String) -> Result<Self> {
        Ok(Self { spool: Arc::new(Spool::new()?), chunks: Vec::new(), origin })
    }

    fn parse(&self, chunk: &Chunk, last: u32) -> Result<Vec<Version>> {
        Version::decode_all(&self.spool.load(chunk.page)?, last)
            .map_err(|cause| self.refused(cause))
    }

    fn refused(&self, cause: FormatError) -> Error {
        let (kind, cause) = match cause {
            FormatError::Newer(_) => (ErrorKind::NewerFormat, cause.to_string()),
            FormatError::Foreign => (ErrorKind::Invalid, "it is not the index of a series".into()),
            _ => (ErrorKind::Invalid, cause.to_string()),
        };
        Error::new(kind, format!("{} cannot be used: {cause}", self.origin))
    }
}

impl Index {
    /// One with no version yet.
    pub fn new(header: Header) -> Result<Self> {
        Ok(Self { header, lines: Lines::new("the new index".into())? })
    }

    /// Whether `path` is a regular file that starts like an index.
    pub fn is_at(path: &Path) -> bool {
        let mut start = [0; index::START.len()];
        let is_read =
            path.is_file() && File::open(path).and_then(|mut it| it.read_exact(&mut start)).is_ok();
        is_read && start == index::START
    }

    pub fn of_file(path: &Path, control: &Control) -> Result<Self> {
        let cannot_read = |cause| Error::io("read the index", path, cause);
        let (mut file, mut buffer) = (File::open(path).map_err(cannot_read)?, vec![0; CHUNK_LEN]);
        let mut reader = IndexReader::new(format!("the index file {}", show(path)), control)?;
        let mut read = || loop {
            match file.read(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(len) => reader.push(&buffer[..len])?,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cannot_read(cause)),
            }
        };
        read().and_then(|()| reader.finish()).map_err(|error| match error.kind() {
            ErrorKind::Invalid if Self::is_at(path) => {
                error.with_path(path).with_advice(SeriesAdvice::RemakeIndex(path.into()))
            }
            _ => error,
        })
    }

    /// `None` if the set has no index.
    pub fn of_set(set: &Set) -> Result<Option<Self>> {
        let (Set { inventory, control, .. }, reader) = (set, set.reader()?);
        let (end, name) = (reader.end()?, show(set.description().name));
        if set.is_stream(end)? {
            return Ok(None);
        }
        let lost = || {
            inventory.explain_loss(Error::new(
                ErrorKind::DataLost,
                format!("the index in the set {name} cannot be read"),
            ))
        };
        let (mut catalogue, mut shards, mut has_gap) =
            (Catalogue::new(&reader, end), Vec::new(), false);
        while let Some(indexed) = catalogue.next()? {
            control.check()?;
            has_gap = matches!(indexed, Indexed::Lost);
            if let Indexed::Shard(shard) = indexed
                && let [entry] = &shard.table.entries[..]
                && is_index(entry)
            {
                shards.push((
                    shard.position,
                    entry.data_len() as usize,
                    entry.content().map(|it| it.start..it.end),
                ));
            }
        }
        if shards.is_empty() {
            return if has_gap { Err(lost()) } else { Ok(None) };
        }
        let mut index = IndexReader::new(format!("the index in the set {name}"), control)?;
        let (mut shards, mut done) = (shards.into_iter(), 0);
        Pipeline::new(control, inventory.layout.record_memory(2 * inventory.layout.need()))?.run(
            || Ok(shards.next()),
            |(position, len, range)| {
                let slot = set.slot_at(&position)?.ok_or_else(lost)?;
                Ok((reader.read_plaintext(&slot)?.ok_or_else(lost)?, len, range))
            },
            |(plaintext, len, range)| {
                done = range.filter(|it| it.start == done).ok_or_else(lost)?.end;
                let mut portions = plaintext.get(..len).ok_or_else(lost)?.chunks(CHUNK_LEN);
                portions.try_for_each(|bytes| index.push(bytes)).map(|()| None)
            },
        )?;
        let mut index = index.finish().map_err(|error| if has_gap { lost() } else { error })?;
        let last = index.header.last();
        if index.header.set(last).and_then(|it| it.id) != Some(Digest(inventory.layout.id.0)) {
            record_repack(&mut index.header, last, inventory);
        }
        Ok(Some(index))
    }

    /// All versions, in order.
    pub fn versions<'a>(&'a self, control: &'a Control) -> Result<Versions<'a>> {
        let pipeline = Pipeline::new(control, 1)?;
        Ok(Versions {
            index: self,
            pipeline,
            chunks: &self.lines.chunks,
            parsed: VecDeque::new(),
            current: Vec::new().into_iter(),
            previous: None,
        })
    }

    pub fn versions_in(&self, chunk: usize) -> Result<Vec<Version>> {
        self.lines.parse(&self.lines.chunks[chunk], self.header.last())
    }

    /// The bytes of its file, with `header` in place of its own.
    pub fn bytes(&self, header: &Header) -> Result<IndexBytes<'_>> {
        let first = header.encode().map_err(|cause| self.lines.refused(cause))?;
        let lines_len: usize = self.lines.chunks.iter().map(|chunk| chunk.len).sum();
        let len = (first.len() + lines_len + index::trailer(blake3::hash(b"")).len()) as u64;
        Ok(IndexBytes {
            len,
            spool: &self.lines.spool,
            header: Some(first),
            chunks: self.lines.chunks.iter(),
            hasher: Some(blake3::Hasher::new()),
        })
    }
}

pub(crate) struct Versions<'a> {
    index: &'a Index,
    pipeline: Pipeline<'a>,
    chunks: &'a [Chunk],
    parsed: VecDeque<Vec<Version>>,
    current: std::vec::IntoIter<Version>,
    /// The last of the chunks that are parsed.
    previous: Option<Version>,
}

impl Versions<'_> {
    /// The chunk of the version that was given last, for [`Index::versions_in`].
    pub fn chunk(&self) -> usize {
        self.index.lines.chunks.len() - self.chunks.len() - self.parsed.len() - 1
    }

    pub fn peek(&mut self) -> Result<Option<&Version>> {
        while self.current.len() == 0 && !(self.parsed.is_empty() && self.chunks.is_empty()) {
            match self.parsed.pop_front() {
                Some(versions) => self.current = versions.into_iter(),
                None => self.parse_ahead()?,
            }
        }
        Ok(self.current.as_slice().first())
    }

    pub fn next_if(&mut self, test: impl FnOnce(&Version) -> bool) -> Result<Option<Version>> {
        Ok(if self.peek()?.is_some_and(test) { self.current.next() } else { None })
    }

    pub fn next(&mut self) -> Result<Option<Version>> {
        self.next_if(|_| true)
    }

    fn parse_ahead(&mut self) -> Result<()> {
        let Index { header, lines } = self.index;
        let count = self.chunks.len().min(CHUNKS_AT_ONCE);
        let mut chunks = self.chunks.split_off(..count).into_iter().flatten();
        self.pipeline.run(
            || Ok(chunks.next()),
            |chunk| lines.parse(chunk, header.last()),
            |versions| {
                if let Some((first, previous)) = versions.first().zip(self.previous.as_ref()) {
                    first.validate_after(previous).map_err(|cause| lines.refused(cause))?;
                }
                self.previous = versions.last().cloned();
                self.parsed.push_back(versions);
                Ok(None)
            },
        )
    }
}

/// An index as a file, in portions.
pub(crate) struct IndexBytes<'a> {
    pub len: u64,
    spool: &'a Spool,
    header: Option<Vec<u8>>,
    chunks: std::slice::Iter<'a, Chunk>,
    hasher: Option<blake3::Hasher>,
}

impl IndexBytes<'_> {
    pub fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let load = || self.chunks.next().map(|chunk| self.spool.load(chunk.page));
        let Some(bytes) = self.header.take().map(Ok).or_else(load).transpose()? else {
            return Ok(self.hasher.take().map(|hasher| index::trailer(hasher.finalize())));
        };
        self.hasher.as_mut().map(|hasher| hasher.update(&bytes));
        Ok(Some(bytes))
    }
}

/// A chunk to be.
enum Part {
    Kept(Chunk),
    Lines(Vec<u8>),
    Versions(Vec<Version>),
}

struct Spooler<'a> {
    lines: Lines,
    waiting: Vec<Part>,
    pipeline: Pipeline<'a>,
}

impl<'a> Spooler<'a> {
    fn new(lines: Lines, control: &'a Control) -> Result<Self> {
        Ok(Self { lines, waiting: Vec::new(), pipeline: Pipeline::new(control, 1)? })
    }

    fn push(&mut self, part: Part) -> Result<()> {
        self.waiting.push(part);
        if self.waiting.len() < CHUNKS_AT_ONCE { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        let (lines, mut parts, mut chunks) = (&self.lines, self.waiting.drain(..), Vec::new());
        let store = |part| {
            let bytes = match part {
                Part::Kept(chunk) => return Ok(chunk),
                Part::Lines(bytes) => bytes,
                Part::Versions(versions) => {
                    let mut bytes = Vec::with_capacity(2 * CHUNK_LEN);
                    versions.iter().for_each(|version| version.append_to(&mut bytes));
                    bytes
                }
            };
            let line = bytes.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
            let first = Version::decode_all(line, u32::MAX - 1)
                .map_err(|cause| lines.refused(cause))?
                .pop();
            let (page, first) = (lines.spool.reserve(), first.unwrap_or_default().path);
            lines.spool.store(page, &bytes).map(|()| Chunk { page, len: bytes.len(), first })
        };
        self.pipeline.run(
            || Ok(parts.next()),
            store,
            |chunk| {
                chunks.push(chunk);
                Ok(None)
            },
        )?;
        self.lines.chunks.append(&mut chunks);
        Ok(())
    }
}

struct IndexReader<'a> {
    splitter: Splitter,
    spooler: Spooler<'a>,
}

impl<'a> IndexReader<'a> {
    fn new(origin: String, control: &'a Control) -> Result<Self> {
        Ok(Self {
            splitter: Splitter::default(),
            spooler: Spooler::new(Lines::new(origin)?, control)?,
        })
    }

    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let lines = self.splitter.push(bytes).map_err(|cause| self.spooler.lines.refused(cause))?;
        if lines.is_empty() { Ok(()) } else { self.spooler.push(Part::Lines(lines)) }
    }

    fn finish(mut self) -> Result<Index> {
        let header = self.splitter.finish().map_err(|cause| self.spooler.lines.refused(cause))?;
        self.spooler.flush().map(|()| Index { header, lines: self.spooler.lines })
    }
}

/// Makes a new index from an old one, by changes that come in the order of their paths.
pub(crate) struct Rewriter<'a> {
    old: &'a Index,
    chunks: &'a [Chunk],
    /// What is left of the old chunk that was parsed last.
    ahead: VecDeque<Version>,
    open: Vec<Version>,
    open_len: usize,
    spooler: Spooler<'a>,
}

impl<'a> Rewriter<'a> {
    pub fn new(old: &'a Index, control: &'a Control) -> Result<Self> {
        let lines = Lines {
            spool: Arc::clone(&old.lines.spool),
            chunks: Vec::new(),
            origin: old.lines.origin.clone(),
        };
        let spooler = Spooler::new(lines, control)?;
        Ok(Self {
            old,
            chunks: &old.lines.chunks,
            ahead: VecDeque::new(),
            open: Vec::new(),
            open_len: 0,
            spooler,
        })
    }

    /// Goes past all versions of `path`, and gives the last of them, unless it is gone.
    pub fn seek(&mut self, path: &ArchivePath) -> Result<Option<&mut Version>> {
        let is_reached = |it: &ArchivePath| it.order(path).is_le();
        loop {
            while let Some(version) = self.ahead.pop_front_if(|it| is_reached(&it.path)) {
                self.push(version)?;
            }
            match self.chunks {
                [chunk, rest @ ..] if is_reached(&chunk.first) => {
                    self.chunks = rest;
                    if rest.first().is_some_and(|next| is_reached(&next.first)) {
                        self.keep(chunk)?;
                    } else {
                        self.ahead = self.old.lines.parse(chunk, self.old.header.last())?.into();
                    }
                }
                _ => {
                    return Ok(self.open.last_mut().filter(|it| *it.path == *path && it.gone == 0));
                }
            }
        }
    }

    /// Adds a version of the path that was last sought.
    pub fn push(&mut self, version: Version) -> Result<()> {
        if self.open_len >= CHUNK_LEN {
            self.close_chunk()?;
        }
        self.open_len += LINE_LEN
            + version.path.len()
            + version.xattrs.iter().map(|it| it.value.len()).sum::<usize>();
        self.open.push(version);
        Ok(())
    }

    pub fn finish(mut self, header: Header) -> Result<Index> {
        std::mem::take(&mut self.ahead).into_iter().try_for_each(|version| self.push(version))?;
        self.close_chunk()?;
        self.chunks.iter().try_for_each(|chunk| self.keep(chunk))?;
        self.spooler.flush().map(|()| Index { header, lines: self.spooler.lines })
    }

    fn keep(&mut self, chunk: &Chunk) -> Result<()> {
        self.close_chunk()?;
        self.spooler.push(Part::Kept(chunk.clone()))
    }

    fn close_chunk(&mut self) -> Result<()> {
        self.open_len = 0;
        let versions = std::mem::take(&mut self.open);
        if versions.is_empty() { Ok(()) } else { self.spooler.push(Part::Versions(versions)) }
    }
}
