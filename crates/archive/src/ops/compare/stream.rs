//! Compares a set that holds a stream with the one file or device that it came from.

use std::fs::File;
use std::io;
use std::path::Path;

use tercet_format::{ArchivePath, End, RecordKind};
use tercet_platform::types::FileKind;

use crate::check::verify::verify_with;
use crate::check::visitor::{DecodedRecord, RecordVisitor};
use crate::entry::to_path;
use crate::error::{Error, Result};
use crate::extract::batch::Item;
use crate::ops::compare::contents::{ContentsReader, Expected};
use crate::ops::compare::report::{CompareReport, Difference, DifferenceKind};
use crate::read::open_set::OpenSet;

pub(super) fn compare_stream(
    set: &OpenSet,
    paths: &[&Path],
    end: Option<End>,
) -> Result<CompareReport> {
    let not_one_file =
        || Error::usage("the set holds a stream, which can be compared only with one file or disk");
    let [path] = paths else { return Err(not_one_file()) };
    let cannot_read = |cause: io::Error| Error::io("read", path, cause);
    let stat = tercet_platform::path::stat(path).map_err(cannot_read)?;
    if !matches!(stat.kind, FileKind::File | FileKind::BlockDevice(_)) {
        return Err(not_one_file().with_path(path));
    }
    let live = File::open(path).map_err(cannot_read)?;
    let (name, size) = (&set.inventory.layout.params.name, end.map(|end| end.totals.data_len));

    let matches = |DecodedRecord { slot, plaintext, .. }: DecodedRecord<'_>| {
        if slot.kind != RecordKind::Stream {
            return Ok(true);
        }
        let item = Item::of_stream_shard(name, slot.position.number, plaintext.len(), size)?;
        let Some(content) = item.as_ref().and_then(|item| item.entry.content()) else {
            return Ok(true);
        };
        ContentsReader::default()
            .matches(&live, content, Expected::Bytes(plaintext))
            .map_err(cannot_read)
    };
    let mut kinds = Vec::new();
    let mut note = |matches: Option<bool>| {
        let kind = if matches.is_none() {
            DifferenceKind::NotRestorable
        } else {
            DifferenceKind::Contents
        };
        if matches != Some(true) && !kinds.contains(&kind) {
            kinds.push(kind);
        }
        Ok(())
    };
    let verify = verify_with(set, RecordVisitor { on_worker: &matches, in_order: &mut note })?;
    let difference =
        Difference { path: to_path(ArchivePath::new(name)), disk_path: Some(path.into()), kinds };
    let differences = [difference].into_iter().filter(|found| !found.kinds.is_empty()).collect();
    Ok(CompareReport { verify, compared: 1, differences })
}
