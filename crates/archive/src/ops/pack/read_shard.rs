//! Reads the contents of one planned shard, and marks the files that changed or failed meanwhile.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;

use tercet_codec::AlignedBuffer;
use tercet_format::{Content, Entry, EntryKind, ReadStatus, Table};
use tercet_platform::error::cause;
use tercet_platform::file::{read_at, stat};
use tercet_platform::types::Cause;

use crate::input::dir_cache::DirCache;
use crate::input::stat::ChangeKey;
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::pack::open_file::{Data, OpenFile};
use crate::ops::pack::plan::{PlannedEntry, ShardPlan};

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
