//! Goes through the set's entries and the live ones side by side. Both come in the same order.

use std::collections::HashMap;
use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf, Content, Entry, EntryKind};
use tercet_platform::types::{FileId, FileKind, NO_OWNER, Timestamp};

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::event::{Event, Joined, Segment};
use crate::entry::{file_kind, to_path};
use crate::input::stat::SourceEntry;
use crate::input::walk::DirWalker;
use crate::ops::compare::live::{ContentsReader, Expected, LiveTree};
use crate::ops::compare::{Difference, DifferenceKind};
use crate::runtime::control::Control;

/// What a worker found for one entry or segment of the set.
pub(super) struct Checked {
    /// True for all that is not a regular file.
    pub has_same_bytes: io::Result<bool>,
    /// The hash of its data, if hard links to it may follow.
    pub data_hash: Option<blake3::Hash>,
}

/// What is kept of an entry that hard links may point to.
struct LinkTarget {
    fingerprint: Fingerprint,
    is_complete: bool,
    /// The live file, if it has the same bytes.
    equal_file: Option<FileId>,
    /// Any live file with its path.
    live_file: Option<FileId>,
    hashes: Vec<(Content, blake3::Hash)>,
}

pub(super) struct Merger<'a> {
    live: &'a LiveTree<'a>,
    walker: DirWalker<'a>,
    control: &'a Control,
    next_live: Option<SourceEntry<'a>>,
    /// For the segments of the current entry so far.
    has_same_bytes: io::Result<bool>,
    hashes: Vec<(Content, blake3::Hash)>,
    /// Whether records were lost since the last entry of the set.
    is_in_gap: bool,
    excluded_folder: Option<ArchivePathBuf>,
    link_targets: HashMap<blake3::Hash, LinkTarget>,
    pub compared: u64,
    /// Whether anything but a folder was found on disk.
    pub has_met_contents: bool,
    pub differences: Vec<Difference>,
}

impl<'a> Merger<'a> {
    pub fn new(
        live: &'a LiveTree<'a>,
        mut walker: DirWalker<'a>,
        control: &'a Control,
    ) -> Result<Self> {
        Ok(Self {
            live,
            next_live: walker.next()?,
            walker,
            control,
            has_same_bytes: Ok(true),
            hashes: Vec::new(),
            is_in_gap: false,
            excluded_folder: None,
            link_targets: HashMap::new(),
            compared: 0,
            has_met_contents: false,
            differences: Vec::new(),
        })
    }

    pub fn take(&mut self, event: Event<'_, Checked>) -> Result<()> {
        match event {
            Event::Begin(entry) => {
                self.pass_live_entries_before(Some(&entry.path))?;
                self.control.reach_entry(entry);
            }
            Event::Data(Segment { item, work: Some(checked), is_past_end: false, .. }) => {
                self.is_in_gap = false;
                self.hashes.extend(
                    checked.data_hash.and_then(|hash| Some((item.entry.content()?.clone(), hash))),
                );
                if matches!(self.has_same_bytes, Ok(true)) {
                    self.has_same_bytes = checked.has_same_bytes;
                }
            }
            Event::End(stored) => self.end_entry(&stored)?,
            Event::Gap => self.is_in_gap = true,
            Event::Data(_) | Event::Lost => {}
        }
        Ok(())
    }

    fn take_live_if(
        &mut self,
        test: impl FnOnce(&ArchivePath) -> bool,
    ) -> Result<Option<SourceEntry<'a>>> {
        let taken = self.next_live.take_if(|live| test(&live.entry.path));
        if let Some(live) = &taken {
            self.has_met_contents |= live.stat.kind != FileKind::Directory;
            self.next_live = self.walker.next()?;
        }
        Ok(taken)
    }

    /// The set does not have them. `None` stands for the end.
    pub fn pass_live_entries_before(&mut self, path: Option<&ArchivePath>) -> Result<()> {
        let is_before = |live: &ArchivePath| {
            path.is_none_or(|path| live != path && live.components().lt(path.components()))
        };
        let kind =
            if self.is_in_gap { DifferenceKind::NotRestorable } else { DifferenceKind::OnlyOnDisk };
        while let Some(live) = self.take_live_if(is_before)? {
            self.record(&live, vec![kind]);
        }
        Ok(())
    }

    fn end_entry(&mut self, stored: &Joined) -> Result<()> {
        let has_same_bytes = std::mem::replace(&mut self.has_same_bytes, Ok(true));
        let live = self.take_live_if(|live| *live == *stored.entry.path)?;
        let is_complete = stored.is_complete();
        let fingerprint = Fingerprint::of(&stored.entry);
        if stored.entry.linked {
            let live_file = live.as_ref().map(|live| live.stat.id);
            let equal_file = live_file.filter(|_| matches!(has_same_bytes, Ok(true)));
            let hashes = std::mem::take(&mut self.hashes);
            let target = LinkTarget { fingerprint, is_complete, equal_file, live_file, hashes };
            self.link_targets.insert(blake3::hash(&stored.entry.path), target);
        }
        let Some(live) = live else {
            self.record_only_in_set(&stored.entry);
            return Ok(());
        };
        self.compared += 1;
        let kinds = match &stored.entry.kind {
            EntryKind::HardLink(target) => self.compare_link(target, &live),
            _ if !is_complete => vec![DifferenceKind::NotRestorable],
            _ => self.compare(&fingerprint, has_same_bytes, &live),
        };
        self.record(&live, kinds);
        Ok(())
    }

    fn compare(
        &self,
        stored: &Fingerprint,
        has_same_bytes: io::Result<bool>,
        live: &SourceEntry<'_>,
    ) -> Vec<DifferenceKind> {
        let mut kinds = stored.differences(&Fingerprint::of(&live.entry));
        match has_same_bytes {
            _ if stored.kind != FileKind::File || live.stat.kind != FileKind::File => {}
            Ok(true) => {}
            Ok(false) => kinds.insert(0, DifferenceKind::Contents),
            Err(cause) => {
                let error = Error::io("read", live.input.as_given(&live.entry.path), cause);
                self.control.warn(Notice::of_error(NoticeKind::Unreadable, &error));
                kinds.insert(0, DifferenceKind::Unreadable);
            }
        }
        kinds
    }

    fn compare_link(&self, target: &ArchivePath, live: &SourceEntry<'_>) -> Vec<DifferenceKind> {
        let target = self.link_targets.get(&blake3::hash(target));
        let Some(target) = target.filter(|target| target.is_complete) else {
            return vec![DifferenceKind::NotRestorable];
        };
        let is_same_file = target.equal_file == Some(live.stat.id) && live.has_other_names();
        let has_same_bytes =
            if is_same_file { Ok(true) } else { self.matches_hashes(live, target) };
        let mut kinds = self.compare(&target.fingerprint, has_same_bytes, live);
        if target.live_file.is_some_and(|id| id != live.stat.id) {
            kinds.push(DifferenceKind::HardLink);
        }
        kinds
    }

    /// The bytes of the link's target have gone by, so their hashes stand in for them.
    fn matches_hashes(&self, live: &SourceEntry<'_>, target: &LinkTarget) -> io::Result<bool> {
        let Some(file) = self.live.open(&mut Default::default(), &live.entry.path)? else {
            return Ok(false);
        };
        let mut reader = ContentsReader::default();
        for (content, hash) in &target.hashes {
            if !reader.matches(&file, content, Expected::Hash(*hash))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn record(&mut self, live: &SourceEntry<'_>, kinds: Vec<DifferenceKind>) {
        if !kinds.is_empty() {
            let path = &live.entry.path;
            let disk_path = Some(live.input.as_given(path));
            self.differences.push(Difference { path: to_path(path), disk_path, kinds });
        }
    }

    fn record_only_in_set(&mut self, entry: &Entry) {
        if self.excluded_folder.as_ref().is_some_and(|folder| entry.path.is_below(folder)) {
            return;
        }
        if self.live.excludes(entry) {
            self.excluded_folder = Some(entry.path.clone());
            return;
        }
        let kinds = vec![DifferenceKind::OnlyInSet];
        self.differences.push(Difference { path: to_path(&entry.path), disk_path: None, kinds });
    }
}

/// An entry's type and metadata in a fixed size, so that it can be kept for later hard links.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub kind: FileKind,
    link_target: Option<blake3::Hash>,
    mode: u32,
    uid: u32,
    gid: u32,
    modified: Timestamp,
    xattrs: Option<blake3::Hash>,
}

impl Fingerprint {
    pub fn of(Entry { kind, metadata, .. }: &Entry) -> Self {
        let mut xattrs = None;
        for xattr in &metadata.xattrs {
            for field in [&xattr.name, &xattr.value] {
                let hasher = xattrs.get_or_insert_with(blake3::Hasher::new);
                hasher.update(&(field.len() as u64).to_le_bytes()).update(field);
            }
        }
        Self {
            kind: file_kind(kind),
            link_target: match kind {
                EntryKind::Symlink(target) => Some(blake3::hash(target)),
                _ => None,
            },
            mode: metadata.mode,
            uid: metadata.uid,
            gid: metadata.gid,
            modified: Timestamp { seconds: metadata.mtime, nanos: metadata.mtime_nanos },
            xattrs: xattrs.map(|hasher| hasher.finalize()),
        }
    }

    pub fn differences(&self, other: &Self) -> Vec<DifferenceKind> {
        if self.kind != other.kind {
            return vec![DifferenceKind::Type];
        }
        let id_differs = |a: u32, b: u32| a != b && a != NO_OWNER && b != NO_OWNER;
        let checks = [
            (DifferenceKind::LinkTarget, self.link_target != other.link_target),
            // The mode of a symbolic link means nothing, and is not restored.
            (DifferenceKind::Mode, self.mode != other.mode && self.kind != FileKind::Symlink),
            (
                DifferenceKind::Owner,
                id_differs(self.uid, other.uid) || id_differs(self.gid, other.gid),
            ),
            (DifferenceKind::Modified, self.modified != other.modified),
            (DifferenceKind::Attributes, self.xattrs != other.xattrs),
        ];
        checks.into_iter().filter_map(|(kind, differs)| differs.then_some(kind)).collect()
    }
}
