//! Turns the entries of a set into versions for an index.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use tercet_format::index::{Digest, Header, SetRecord, Version};
use tercet_format::names::split_member;
use tercet_format::{ArchivePath, EntryKind};
use tercet_platform::types::NO_OWNER;
use tercet_text::escape;

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::entries::Entries;
use crate::entries::event::{Event, Joined};
use crate::left_out::is_reserved;
use crate::payload::sha256::Sha256;
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::Series;
use crate::series::find::FoundSeries;
use crate::series::index::{Index, Rewriter};
use crate::series::records::{key_of, layout_of_set, pieces_of};
use crate::series::trust::Newest;
use crate::series::view::View;

/// What an index has of an entry beyond its table.
#[derive(Clone, Copy, Default)]
pub(crate) struct Note {
    pub sha256: Option<Digest>,
    pub stamp: u32,
}

/// For each piece, the volumes that hold the shards with these numbers.
pub(crate) type VolumesOf<'a> = dyn Fn(&RangeInclusive<u64>) -> Vec<RangeInclusive<u32>> + 'a;

/// What all names of a file share, given the first. JavaScript can hold it exactly.
pub(crate) fn link_of(first_name: &ArchivePath) -> u64 {
    let hash = blake3::hash(first_name);
    u64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at])) >> 11 | 1
}

pub(crate) struct Versioner<'a> {
    number: u32,
    volumes_of: &'a VolumesOf<'a>,
    control: &'a Control,
    note: Option<Note>,
    /// For a file whose segments come without notes.
    hasher: Option<Sha256>,
    shards: Option<RangeInclusive<u64>>,
    link_targets: HashMap<blake3::Hash, Version>,
}

impl<'a> Versioner<'a> {
    pub fn new(number: u32, volumes_of: &'a VolumesOf<'a>, control: &'a Control) -> Self {
        Self {
            number,
            volumes_of,
            control,
            note: None,
            hasher: None,
            shards: None,
            link_targets: HashMap::new(),
        }
    }

    /// Gives a version at the end of each entry that the set holds in full.
    pub fn take(&mut self, event: Event<'_, Note>) -> Result<Option<Version>> {
        match event {
            Event::Data(segment) => {
                if let Some(shard) =
                    segment.shard.filter(|_| segment.item.entry.content().is_some())
                {
                    self.shards = Some(
                        self.shards.as_ref().map_or(shard.number, |it| *it.start())..=shard.number,
                    );
                }
                self.note = segment.work;
                if segment.work.is_none() {
                    let hasher = self.hasher.get_or_insert_default();
                    segment
                        .extents()
                        .try_for_each(|(offset, bytes)| hasher.add(offset, bytes, self.control))?;
                }
                Ok(None)
            }
            Event::End(file) => self.end(file),
            _ => Ok(None),
        }
    }

    fn end(&mut self, file: Joined) -> Result<Option<Version>> {
        let (mut note, hasher, shards) =
            (self.note.take().unwrap_or_default(), self.hasher.take(), self.shards.take());
        if !file.is_complete() {
            return Ok(None);
        }
        let Joined { mut entry, size, has_changed: changed, .. } = file;
        entry.metadata.xattrs.retain(|xattr| !is_reserved(&xattr.name));
        if let EntryKind::HardLink(target) = &entry.kind {
            return Ok(self.link_targets.get(&blake3::hash(target)).map(|first| {
                let mut version = Version { path: entry.path, ..first.clone() };
                version.refer_to(first);
                version
            }));
        }
        if let Some(mut hasher) = hasher.filter(|_| size > 0) {
            hasher.add(size, &[], self.control)?;
            note.sha256 = Some(hasher.finish());
        }
        let link = if entry.linked { link_of(&entry.path) } else { 0 };
        let mut version = Version { size, changed, link, ..Version::of(entry, self.number) };
        if size > 0 && !changed {
            (version.sha256, version.stamp) = (note.sha256, note.stamp);
        }
        let volumes =
            shards.filter(|_| size > 0).map(|it| (self.volumes_of)(&it)).unwrap_or_default();
        if volumes.iter().any(|it| *it.end() > 1) {
            version.volumes = volumes.into_iter().map(|it| [*it.start(), *it.end()]).collect();
        }
        self.link_targets
            .extend((link != 0).then(|| (blake3::hash(&version.path), version.clone())));
        Ok(Some(version))
    }
}

impl FoundSeries {
    /// Like [`open`](Self::open), and a first set that has no index is read through to make one.
    /// That fails where a part of it is lost, unless it `may_be_lost`.
    pub(crate) fn open_or_index(mut self, may_be_lost: bool) -> Result<Series> {
        let index = match self.newest_index()? {
            Newest::Index(index) => *index,
            Newest::PlainSet(set) => first_index(&set, may_be_lost)?,
        };
        Series::new(self, index, View::Everything)
    }
}

/// Reads a set that has no index, to start a series with it.
pub(crate) fn first_index(set: &Set, may_be_lost: bool) -> Result<Index> {
    let name = &set.inventory.layout.params.name;
    if split_member(name).1 > 1 {
        let message = format!(
            "the set '{}' is named like a later set of a series, and has no index; give \
             the series another name",
            escape(name)
        );
        return Err(Error::new(ErrorKind::Exists, message));
    }
    index_of(set, may_be_lost)
}

impl Series {
    /// Checks that each whole set at hand is the one that the index tells of, or has all its content.
    ///
    /// # Errors
    ///
    /// One is not, as after an earlier release has packed over it.
    pub fn check_sets(&self) -> Result<()> {
        let is_kept = |number: u32| self.index().header.set(number).is_some_and(|it| !it.lost);
        for (number, member) in self.members() {
            if !member.is_confirmed
                && member.found.standing.is_whole()
                && is_kept(*number)
                && !self.has_content_of(*number)?
            {
                let message = format!(
                    "{} has been replaced by another set, {}, which lacks files of the series",
                    self.title(*number),
                    member.found.title()
                );
                return Err(Error::new(ErrorKind::DataLost, message)
                    .with_advice(SeriesAdvice::GiveUp(vec![*number])));
            }
        }
        Ok(())
    }

    /// Reads the set with this number, and tells whether it has all that the index expects of it. That
    /// shows it to be a repack where nothing else does, as after one by an earlier release.
    pub(crate) fn has_content_of(&self, number: u32) -> Result<bool> {
        let (set, control) = (self.set(number)?, self.control());
        let is_stream = set.is_stream(set.reader()?.end()?)?;
        let key = |path: &ArchivePath, version: &Version| {
            (version.sha256, blake3::hash(if is_stream { &[] } else { path }))
        };
        let (own, mut held) = (index_of(set, false)?, HashSet::new());
        let mut versions = own.versions(control)?;
        while let Some(version) = versions.next()? {
            held.insert(key(&version.path, &version));
        }
        let mut versions = self.index().versions(control)?;
        while let Some(version) = versions.next()? {
            if version.holder().is_some_and(|(holder, path)| {
                holder == number && !held.contains(&key(path, &version))
            }) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn index_of(set: &Set, may_be_lost: bool) -> Result<Index> {
    let (Set { inventory, control, .. }, entries) = (set, Entries::all(set)?);
    let (layout, dating) = (&inventory.layout, inventory.dating());
    let record = SetRecord {
        id: Some(Digest(layout.id.0)),
        written: dating.time(),
        since: 1,
        pieces: pieces_of(inventory),
        ..SetRecord::default()
    };
    let (name, key) = (layout.params.name.clone(), key_of(set)?);
    let header = Header {
        tercet_index: Header::VERSION,
        name,
        key,
        layout: layout_of_set(inventory),
        verifier: None,
        sets: vec![record],
    };
    let map =
        entries.volume_map().or_else(|error| if may_be_lost { Ok(None) } else { Err(error) })?;
    let volumes_of = |shards: &RangeInclusive<u64>| match &map {
        Some(map) => map.stretch(&layout.params, shards),
        None => inventory.whole_stretch(),
    };
    let empty = Index::new(header.clone())?;
    let (mut index, mut versioner) =
        (Rewriter::new(&empty, control)?, Versioner::new(1, &volumes_of, control));
    let mut lost_files = 0;
    entries.read(&|_, _| Ok(None), &mut |event| {
        lost_files +=
            u64::from(matches!(&event, Event::End(it) if !it.is_complete() && !it.was_unreadable));
        let Some(mut version) = versioner.take(event)? else { return Ok(()) };
        if entries.is_stream {
            let mtime = dating.packed_time().map_or(0, |time| time.as_second());
            version = Version { mode: 0o644, uid: NO_OWNER, gid: NO_OWNER, mtime, ..version };
        }
        index.push(version)
    })?;
    match entries.conclude(lost_files).error.filter(|_| !may_be_lost) {
        Some(error) => Err(error
            .with_line("The set must be read in full once, to index it.")
            .with_advice(SeriesAdvice::GiveUp(vec![1]))),
        None => index.finish(header),
    }
}
