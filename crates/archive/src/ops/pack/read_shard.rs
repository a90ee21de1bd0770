//! Reads the contents of one planned shard, and notes which files did not hold still.

use std::fs::File;
use std::sync::atomic::Ordering;

use rustix::io::Errno;
use tercet_format::{Content, EntryKind, ReadStatus, Table};

use crate::notice::NoticeKind;
use crate::ops::pack::inputs::DirCache;
use crate::ops::pack::plan::{Item, ShardPlan};
use crate::ops::pack::stat::ChangeKey;
use crate::ops::pack::warnings::InputWarnings;

/// Leaves the shard's data in `plain`, and returns the table that describes it.
pub(super) fn read_shard(
    plan: ShardPlan<'_>,
    plain: &mut Vec<u8>,
    warnings: &InputWarnings<'_>,
) -> Table {
    // The spare byte shows whether a file goes on past its size.
    plain.resize(plan.data_len + 1, 0);
    let mut dir_cache = DirCache::default();
    let mut table = Table { entries: Vec::with_capacity(plan.items.len()) };
    let mut filled = 0;
    for mut item in plan.items {
        if let EntryKind::File(content) = &mut item.entry.kind {
            let buffer = &mut plain[filled..];
            let outcome = match &item.file {
                Some(open) => read_stretch(&open.file, item.change_key, content, buffer),
                None => dir_cache
                    .open(item.input, &item.entry.path)
                    .and_then(|file| read_stretch(&file.into(), item.change_key, content, buffer)),
            };
            match outcome {
                Err(cause) if content.is_whole() && !item.entry.linked => {
                    warnings.left_out(item.input, &item.entry.path, cause);
                    continue;
                }
                Err(cause) => {
                    (content.status, content.extents) = (ReadStatus::Unreadable, Vec::new());
                    let what = format!("cannot be read in full, and has gaps in the set: {cause}");
                    tell_once(&item, warnings, NoticeKind::Unreadable, &what);
                }
                Ok(()) if content.status == ReadStatus::Steady => {}
                Ok(()) => {
                    let what = "changed while it was read, so its copy may mix old and new";
                    tell_once(&item, warnings, NoticeKind::Changed, what);
                }
            }
        }
        filled += item.entry.data_len() as usize;
        table.entries.push(item.entry);
    }
    plain.truncate(filled);
    table
}

fn tell_once(item: &Item<'_>, warnings: &InputWarnings<'_>, kind: NoticeKind, what: &str) {
    let bit = if kind == NoticeKind::Changed { 1 } else { 2 };
    if item.file.as_ref().is_none_or(|open| open.told.fetch_or(bit, Ordering::Relaxed) & bit == 0) {
        warnings.tell(kind, item.input, &item.entry.path, what);
    }
}

/// Reads the extents into `buffer`. Those past an early end of the file are taken off `content`.
fn read_stretch(
    file: &File,
    change_key: ChangeKey,
    content: &mut Content,
    mut buffer: &mut [u8],
) -> rustix::io::Result<()> {
    for index in 0..content.extents.len() {
        let extent = content.extents[index];
        let len = extent.len as usize;
        let spare = usize::from(extent.offset + len as u64 == content.size);
        let read = read_at_least(file, extent.offset, len, &mut buffer[..len + spare])?;
        if read < len {
            content.extents[index].len = read as u32;
            content.extents.truncate(index + usize::from(read > 0));
            content.status = ReadStatus::Shrank(extent.offset + read as u64);
            return Ok(());
        }
        if read > len {
            content.status = ReadStatus::Changed;
        }
        buffer = &mut buffer[len..];
    }
    // Files such as those in /proc claim to be empty, and are not.
    let hides_data = content.size == 0 && read_at_least(file, 0, 1, &mut buffer[..1])? > 0;
    if hides_data || ChangeKey::of(&rustix::fs::fstat(file)?).has_changed_since(change_key) {
        content.status = ReadStatus::Changed;
    }
    Ok(())
}

/// Reads until it has `len` bytes or the file ends.
fn read_at_least(
    file: &File,
    offset: u64,
    len: usize,
    buffer: &mut [u8],
) -> rustix::io::Result<usize> {
    let mut done = 0;
    while done < len {
        match rustix::io::pread(file, &mut buffer[done..], offset + done as u64) {
            Ok(0) => break,
            Ok(count) => done += count,
            Err(Errno::INTR) => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(done)
}
