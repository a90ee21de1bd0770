//! Decides whether a file may be overwritten. It must be known to be this set's.

use std::ffi::OsStr;

use tercet_format::limits::MAX_MANIFEST_LEN;
use tercet_format::{Envelope, SetId};

use crate::discover::probe::{Probed, probe};
use crate::discover::source_file::SourceFile;
use crate::error::{Error, ErrorKind, Result};
use crate::ops::repair::destinations::Destination;
use crate::read::open_set::OpenSet;

/// Matching bytes at a file's ends that are no accident.
const MIN_MATCH: usize = 4;

/// A file that is about to be written.
pub(super) struct NewFile<'a> {
    pub name: &'a OsStr,
    pub len: u64,
    /// All its bytes, for a manifest.
    pub bytes: Option<&'a [u8]>,
    /// Whether the search recognised the file of this name as an older or damaged form of it.
    pub replaces_itself: bool,
}

/// Fails if writing `new` would destroy something else. Returns whether it replaces a file.
pub(super) fn check_overwrite(
    set: &OpenSet,
    destination: &Destination,
    new: &NewFile<'_>,
) -> Result<bool> {
    let Some(listed) = destination.existing_file(new.name) else { return Ok(false) };
    // The place may have changed between the search and the lock, so the file is probed again.
    let file = SourceFile::alone(&destination.place, listed, &set.control);
    let id = set.inventory.layout.id;
    let owners: Vec<SetId> = match probe(&file, 0)? {
        Probed::Manifest(found) => vec![found.manifest.id],
        Probed::Volumes(volumes) => volumes.iter().map(|volume| volume.id).collect(),
        Probed::Refused(tercet_format::Error::Newer(_)) => vec![SetId([0; 32])],
        _ => Vec::new(),
    };
    if let Some(error) = file.access_failure() {
        return Err(error.clone());
    }
    let problem = if !owners.is_empty() && !owners.contains(&id) {
        "belongs to another set"
    } else if new.replaces_itself {
        return Ok(true);
    } else if !owners.is_empty() {
        "holds another part of this set"
    } else if listed.name == new.name && is_remnant(&file, new, id)? {
        return Ok(true);
    } else {
        "is in the way, and nothing in it shows that it belongs to this set"
    };
    let message = format!("{} {problem}; rename or remove it, and repair again", file.shown());
    Err(Error::new(ErrorKind::Exists, message).with_path(file.path()))
}

/// For a file that has the right name and cannot be identified: whether it is what damage left.
fn is_remnant(file: &SourceFile, new: &NewFile<'_>, id: SetId) -> Result<bool> {
    let start = file.read_vec(0, MAX_MANIFEST_LEN)?;
    let is_unread = start.is_empty() && file.len() > 0;
    Ok(file.len() == new.len
        || (!is_unread && resembles(&start, new.bytes.unwrap_or(Envelope::MAGIC), id))
        || is_blank(file)?)
}

fn resembles(old: &[u8], new: &[u8], id: SetId) -> bool {
    let same_start = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let same_end = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
    same_start + same_end >= MIN_MATCH.min(old.len()) || memchr::memmem::find(old, &id.0).is_some()
}

/// Whether all of it reads as zeros.
fn is_blank(file: &SourceFile) -> Result<bool> {
    let mut buffer = vec![0; 1 << 20];
    for offset in (0..file.len()).step_by(buffer.len()) {
        let count = file.read(offset, &mut buffer)?;
        if buffer[..count].iter().any(|byte| *byte != 0) {
            return Ok(false);
        }
    }
    Ok(file.failure().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remnant_has_the_start_the_end_or_the_id() {
        let (id, new) = (SetId([7; 32]), b"\x89TERCETM and so on 1234");
        for old in
            [&b""[..], b"\x89T", b"\x89TERx", b"xx1234", &[&b"xx"[..], &[7; 32], b"y"].concat()]
        {
            assert!(resembles(old, new, id), "{old:?}");
        }
        for old in [&b"my notes"[..], b"\x89PNG\r\n", b"x"] {
            assert!(!resembles(old, new, id), "{old:?}");
        }
    }
}
