//! Reads the contents of one planned shard, and marks the files that changed or failed meanwhile.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Weak};

use tercet_codec::AlignedBuffer;
use tercet_format::{ArchivePathBuf, Content, Entry, EntryKind, ReadStatus, Table};
use tercet_platform::error::cause;
use tercet_platform::file::{read_at, read_full_at, start_read_ahead, stat};
use tercet_platform::process::disk_reads;
use tercet_platform::types::Cause;

use crate::input::inputs::{DirCache, Input};
use crate::input::stat::{ChangeKey, SourceEntry};
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::pack::shards::{PlannedEntry, ShardPlan};

/// Leaves the shard's data in `plain`, and returns the table that describes it.
pub(super) fn read_shard(
    plan: ShardPlan<'_>,
    plain: &mut AlignedBuffer,
    warnings: &InputWarnings<'_>,
) -> Table {
    // The spare byte shows whether a file goes on past its size.
    plain.reset(plan.data_len + 1);
    let mut dir_cache = DirCache::default();
    let mut entries = Vec::with_capacity(plan.entries.len());
    let mut left_out = plan.left_out;
    let mut needs_record = !left_out.is_empty();
    let mut last_dropped = None;
    let mut filled = 0;
    for mut planned in plan.entries {
        if let Err(error) = read_entry(&mut planned, &mut plain[filled..], &mut dir_cache, warnings)
        {
            if is_whole(&planned.entry) && !planned.entry.linked {
                // A file that was deleted, or replaced by a pipe, has no data to lose.
                needs_record |= !matches!(cause(&error), Cause::NotFound | Cause::NotSeekable);
                left_out.extend(warnings.report(
                    planned.input,
                    &planned.entry.path,
                    Problem::Unreadable(error),
                ));
                last_dropped = Some((entries.len(), planned.entry));
                continue;
            }
            if planned
                .file
                .as_ref()
                .is_none_or(|file| !file.was_reported_incomplete.swap(true, Ordering::Relaxed))
            {
                warnings.report(planned.input, &planned.entry.path, Problem::Incomplete(error));
            }
        }
        filled += planned.entry.data_len() as usize;
        entries.push(planned.entry);
    }
    plain.truncate(filled);

    // With no other entry to record the loss on, a file stays in the set, marked as unreadable.
    if let Some((index, entry)) =
        last_dropped.filter(|_| needs_record && !entries.iter().any(is_whole))
    {
        entries.insert(index, entry);
    }
    if let Some(entry) = entries.iter_mut().find(|entry| is_whole(entry)) {
        left_out.attach_to(entry);
    }
    Table { entries }
}

fn is_whole(entry: &Entry) -> bool {
    entry.content().is_none_or(Content::is_whole)
}

/// Reads a file's segment into `buffer`, and sets its status.
fn read_entry<'a>(
    planned: &mut PlannedEntry<'a>,
    buffer: &mut [u8],
    dir_cache: &mut DirCache<'a>,
    warnings: &InputWarnings<'_>,
) -> io::Result<()> {
    let EntryKind::File(segment) = &mut planned.entry.kind else { return Ok(()) };
    let outcome = match planned.file.as_deref() {
        Some(OpenFile { data: Data::InMemory(bytes), .. }) => {
            let bytes = &bytes[segment.start as usize..segment.end as usize];
            buffer[..bytes.len()].copy_from_slice(bytes);
            return Ok(());
        }
        Some(OpenFile { data: Data::OnDisk(file), .. }) => {
            read_segment(file, planned.change_key, segment, buffer)
        }
        None => dir_cache
            .open(planned.input, &planned.entry.path)
            .and_then(|file| read_segment(&file, planned.change_key, segment, buffer)),
    };
    if outcome.is_err() {
        segment.status = ReadStatus::Unreadable;
        segment.extents.clear();
    } else if segment.status != ReadStatus::Steady
        && planned
            .file
            .as_ref()
            .is_none_or(|file| !file.was_reported_changed.swap(true, Ordering::Relaxed))
    {
        warnings.report(planned.input, &planned.entry.path, Problem::Changed);
    }
    outcome
}

/// Reads the extents into `buffer`. Those past an early end of the file are taken off `segment`.
fn read_segment(
    file: &File,
    change_key: ChangeKey,
    segment: &mut Content,
    mut buffer: &mut [u8],
) -> io::Result<()> {
    for index in 0..segment.extents.len() {
        let extent = segment.extents[index];
        let len = extent.len as usize;
        let spare = usize::from(extent.offset + len as u64 == segment.size);
        let read = read_at_least(file, extent.offset, len, &mut buffer[..len + spare])?;
        if read < len {
            segment.extents[index].len = read as u32;
            segment.extents.truncate(index + usize::from(read > 0));
            segment.status = ReadStatus::Shrank(extent.offset + read as u64);
            return Ok(());
        }
        if read > len {
            segment.status = ReadStatus::Changed;
        }
        buffer = &mut buffer[len..];
    }
    if ChangeKey::of(&stat(file)?).has_changed_since(change_key) {
        segment.status = ReadStatus::Changed;
    }
    Ok(())
}

/// Reads until it has `len` bytes or the file ends.
fn read_at_least(file: &File, offset: u64, len: usize, buffer: &mut [u8]) -> io::Result<usize> {
    let mut done = 0;
    while done < len {
        match read_at(file, &mut buffer[done..], offset + done as u64)? {
            0 => break,
            count => done += count,
        }
    }
    Ok(done)
}

/// The most that is read of a file whose size is false. Some in `/proc` have no practical end.
const MAX_MEMORY_LEN: u64 = 256 << 20;

/// An input file that the planner has opened, so that all its segments read the same file.
pub(super) struct OpenFile {
    pub data: Data,
    /// Each warning is given once for the file, and not for each segment.
    pub was_reported_changed: AtomicBool,
    pub was_reported_incomplete: AtomicBool,
}

pub(super) enum Data {
    OnDisk(File),
    /// A file whose size is false, as in `/proc` and `/sys`. It has been read to its end.
    InMemory(Vec<u8>),
}

impl OpenFile {
    /// Also gives the problem, if the file had to be read now and its copy is not exact.
    pub fn new(mut file: File, found: &SourceEntry<'_>) -> io::Result<(Self, Option<Problem>)> {
        if ends_at(&file, found.stat.len) {
            return Ok((Self::of(Data::OnDisk(file)), None));
        }
        // A file that has grown or shrunk since the walk has a true size, and has merely changed.
        let opened = stat(&file)?;
        if opened.len != found.stat.len {
            return Ok((Self::of(Data::OnDisk(file)), None));
        }
        if found.stat.len > 0 {
            file.rewind()?;
        }
        let mut bytes = Vec::new();
        (&file).take(MAX_MEMORY_LEN).read_to_end(&mut bytes)?;
        let problem = match bytes.len() as u64 {
            MAX_MEMORY_LEN => Some(Problem::WrongSize),
            _ if ChangeKey::of(&stat(&file)?).has_changed_since(ChangeKey::of(&opened)) => {
                Some(Problem::Changed)
            }
            _ => None,
        };
        Ok((Self::of(Data::InMemory(bytes)), problem))
    }

    fn of(data: Data) -> Self {
        Self { data, was_reported_changed: false.into(), was_reported_incomplete: false.into() }
    }

    pub fn on_disk(&self) -> Option<&File> {
        match &self.data {
            Data::OnDisk(file) => Some(file),
            Data::InMemory(_) => None,
        }
    }
}

/// False for a size of 0, as reading such a file to its end costs no more than this test. An error
/// is left for the worker that reads that segment.
fn ends_at(file: &File, len: u64) -> bool {
    len > 0 && !matches!(read_full_at(file, &mut [0; 2], len - 1), Ok(0 | 2))
}

/// While this many wait, further shards are left to the workers.
const MAX_WAITING_SHARDS: usize = 8;

enum Request<'a> {
    /// Weak, so that waiting requests keep no file open.
    Segment(Weak<OpenFile>, Vec<Range<u64>>),
    WholeFile(&'a Input, ArchivePathBuf, u64),
}

/// Asks the disk for the contents of planned shards. Otherwise each worker would wait for one small
/// file after another.
pub(super) struct InputPrefetcher<'a> {
    requests: SyncSender<Vec<Request<'a>>>,
    disk_reads: u64,
}

impl<'a> InputPrefetcher<'a> {
    /// Runs `work`, and beside it a thread that serves its requests.
    pub fn during<T>(work: impl FnOnce(Self) -> T) -> T {
        let (requests, waiting) = mpsc::sync_channel::<Vec<Request<'a>>>(MAX_WAITING_SHARDS);
        let serve = move || {
            let mut dir_cache = DirCache::default();
            waiting.iter().flatten().for_each(|request| request.serve(&mut dir_cache));
        };
        std::thread::scope(|scope| {
            // If this thread cannot start, packing is only slower.
            let _ = std::thread::Builder::new().spawn_scoped(scope, serve);
            work(Self { requests, disk_reads: disk_reads() })
        })
    }

    /// Does nothing while all comes from the cache, as it costs a second opening of each file.
    pub fn request(&mut self, shard: &ShardPlan<'a>) {
        let before = std::mem::replace(&mut self.disk_reads, disk_reads());
        if self.disk_reads > before {
            let _ = self.requests.try_send(shard.entries.iter().filter_map(Request::of).collect());
        }
    }
}

impl<'a> Request<'a> {
    fn of(planned: &PlannedEntry<'a>) -> Option<Self> {
        let content = planned.entry.content()?;
        let ranges = content.extents.iter().map(|run| run.offset..run.offset + u64::from(run.len));
        Some(match &planned.file {
            Some(file) => Self::Segment(Arc::downgrade(file), ranges.collect()),
            None => Self::WholeFile(planned.input, planned.entry.path.clone(), content.size),
        })
    }

    /// An error is left for the worker to meet and report.
    fn serve(self, dir_cache: &mut DirCache<'a>) {
        match self {
            Self::Segment(file, ranges) => {
                if let Some(file) = file.upgrade().as_deref().and_then(OpenFile::on_disk) {
                    ranges.into_iter().for_each(|range| start_read_ahead(file, range));
                }
            }
            Self::WholeFile(input, path, len) => {
                if let Ok(file) = dir_cache.open(input, &path) {
                    start_read_ahead(&file, 0..len);
                }
            }
        }
    }
}
