//! Lists a set from its catalogue. Only checksums take reading its shards.

use std::collections::HashMap;
use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;

use tercet_format::EntryKind as StoredKind;
use tercet_format::index::Version;
use tercet_text::escape;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Joined, Segment};
use crate::entries::filter::PathFilter;
use crate::entry::{Entry, EntryKind, History, to_path};
use crate::payload::sha256::Sha256;
use crate::records::set::Set;
use crate::series::{Archive, ArchiveRef, Series};

/// What to list. The default is everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ListOptions {
    /// Globs for what to list, as in [`UnpackOptions::only`](crate::UnpackOptions::only).
    pub only: Vec<String>,
    /// Read the files, to give [`Entry::sha256`].
    pub checksums: bool,
    /// Give [`Entry::volumes`].
    pub volumes: bool,
    /// List every version that a series has of each path, whatever its view.
    pub versions: bool,
}

impl Set {
    /// Calls `visit` for every entry, each folder before its contents.
    ///
    /// # Errors
    ///
    /// `visit` fails, the set cannot be opened, or some names are lost. All the others have then
    /// been visited.
    pub fn list(&self, visit: impl FnMut(&Entry) -> io::Result<()>) -> Result<()> {
        self.list_with(&ListOptions::default(), visit)
    }

    /// Like [`list`](Self::list), for the entries that `options` selects.
    ///
    /// # Errors
    ///
    /// As for [`list`](Self::list), or a pattern matches nothing.
    pub fn list_with(
        &self,
        options: &ListOptions,
        visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<()> {
        list_with(self.into(), options, &mut { visit })
    }

    /// Those of `patterns` that select something, or all if names are lost. It gives no warning.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, or a pattern is not valid.
    pub fn matching_patterns(&self, patterns: &[String]) -> Result<Vec<String>> {
        matching_patterns(self.into(), patterns)
    }
}

impl Archive {
    /// As [`Set::list_with`]. But for checksums, a series is listed from its index alone.
    pub fn list_with(
        &self,
        options: &ListOptions,
        mut visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<()> {
        list_with(self.by_ref(), options, &mut visit)
    }

    /// As [`Set::matching_patterns`].
    pub fn matching_patterns(&self, patterns: &[String]) -> Result<Vec<String>> {
        matching_patterns(self.by_ref(), patterns)
    }
}

fn list_with(
    archive: ArchiveRef<'_>,
    options: &ListOptions,
    visit: &mut dyn FnMut(&Entry) -> io::Result<()>,
) -> Result<()> {
    if options.checksums && (options.volumes || options.versions) {
        return Err(Error::usage("checksums cannot be listed together with volumes or versions"));
    }
    let is_stream = matches!(archive, ArchiveRef::Set(set) if set.is_stream(set.reader()?.end()?)?);
    let mut give = |file: Joined, Details { sha256, volumes, history }| {
        let Joined { entry, size, has_changed: changed, was_unreadable: incomplete, .. } = file;
        let kind = if is_stream { EntryKind::Stream } else { EntryKind::of(&entry.kind) };
        visit(&Entry {
            kind,
            size,
            changed,
            incomplete,
            sha256,
            volumes,
            history,
            ..Entry::of(entry)
        })
        .map_err(|cause| Error::stream_io("write the list", cause))
    };
    match archive {
        _ if options.checksums => list_checksums(archive, options, &mut give),
        ArchiveRef::Series(series) if options.versions => list_versions(series, options, &mut give),
        _ => list(archive, options, &mut give),
    }
}

fn matching_patterns(archive: ArchiveRef<'_>, patterns: &[String]) -> Result<Vec<String>> {
    let (filter, entries) = (PathFilter::new(patterns, &[])?, Entries::all(archive)?);
    let mut matcher = filter.matcher();
    entries.list(&mut |event| {
        if let Event::Begin(entry) = event {
            matcher.selects(entry);
        }
        Ok(())
    })?;
    let is_idle = |pattern: &&String| {
        !entries.has_lost_names() && filter.unmatched_patterns().any(|it| it == *pattern)
    };
    Ok(patterns.iter().filter(|pattern| !is_idle(pattern)).cloned().collect())
}

type Give<'a> = dyn FnMut(Joined, Details) -> Result<()> + 'a;

/// The fields of [`Entry`] that no table has.
#[derive(Default)]
struct Details {
    sha256: Option<[u8; 32]>,
    volumes: Vec<String>,
    history: Option<History>,
}

impl Details {
    fn of(version: &Version, series: &Series, options: &ListOptions) -> Self {
        let volumes = if options.volumes { series.whereabouts(version) } else { Vec::new() };
        Self { sha256: None, volumes, history: Some(History::of(version, &series.index().header)) }
    }
}

fn list_versions(series: &Series, options: &ListOptions, give: &mut Give<'_>) -> Result<()> {
    let (filter, mut versions) =
        (PathFilter::new(&options.only, &[])?, series.index().versions(series.control())?);
    let mut matcher = filter.matcher();
    while let Some(version) = versions.next()? {
        let entry = version.entry();
        if matcher.selects(&entry) {
            give(
                Joined { has_changed: version.changed, ..Joined::of(entry) },
                Details::of(&version, series, options),
            )?;
        }
    }
    series.unread_errors().chain(filter.unmatched()).reduce(Error::and).map_or(Ok(()), Err)
}

/// What hard links need to know of their targets. It goes by the hash of the path, which may be long.
struct LinkTargets<T>(HashMap<blake3::Hash, T>);

impl<T: Clone> LinkTargets<T> {
    /// `own`, or for a hard link that of its target.
    fn resolve(&mut self, entry: &tercet_format::Entry, own: Option<T>) -> Option<T> {
        if let StoredKind::HardLink(target) = &entry.kind {
            return self.0.get(&blake3::hash(target)).cloned();
        }
        self.0.extend(
            own.clone().filter(|_| entry.linked).map(|own| (blake3::hash(&entry.path), own)),
        );
        own
    }
}

fn list_checksums(set: ArchiveRef<'_>, options: &ListOptions, give: &mut Give<'_>) -> Result<()> {
    let entries = Entries::selected(set, PathFilter::new(&options.only, &[])?)?;
    let (mut hasher, mut targets) = (Sha256::default(), LinkTargets(HashMap::new()));
    let (mut is_selected, mut is_lost, mut lost_files) = (true, false, 0);
    let mut take = |event: Event<'_>| match event {
        Event::Data(segment) => {
            is_selected = segment.item.is_selected;
            let mut extents = segment.extents().filter(|_| !is_lost);
            extents.try_for_each(|(offset, bytes)| hasher.add(offset, bytes, set.control()))
        }
        Event::End(file) => {
            let has_sum = file.entry.content().is_some() && !std::mem::take(&mut is_lost);
            hasher.add(if has_sum { file.size } else { 0 }, &[], set.control())?;
            let sum = std::mem::take(&mut hasher).finish().0;
            let sum = targets.resolve(&file.entry, has_sum.then_some(sum));
            entries.note_faults(&file);
            if !file.is_complete() {
                lost_files += 1;
                let message = format!(
                    "{} has no checksum: {}",
                    escape(&file.entry.path),
                    file.cause_of_loss()
                );
                set.control().warn(
                    Notice::new(NoticeKind::Lost, message).with_path(to_path(&file.entry.path)),
                );
            }
            if is_selected {
                give(file, Details { sha256: sum, ..Details::default() })
            } else {
                Ok(())
            }
        }
        Event::Lost => {
            is_lost = true;
            Ok(())
        }
        _ => Ok(()),
    };
    entries.read(&|_, _| Ok(None), &mut take)?;
    entries.conclude(lost_files).error.map_or(Ok(()), Err)
}

fn list(archive: ArchiveRef<'_>, options: &ListOptions, give: &mut Give<'_>) -> Result<()> {
    // The stream's own selection would add the folders above what is selected.
    let (filter, entries) = (PathFilter::new(&options.only, &[])?, Entries::all(archive)?);
    let (mut matcher, mut indexed) = (filter.matcher(), None);
    let map = options.volumes.then(|| entries.volume_map()).transpose()?;
    let labels = |shards: Option<RangeInclusive<u64>>| {
        let ArchiveRef::Set(Set { inventory, .. }) = archive else { return Vec::new() };
        let stretch = match (&map, shards) {
            (Some(Some(map)), Some(shards)) => map.stretch(&inventory.layout.params, &shards),
            (Some(None), _) => inventory.whole_stretch(),
            _ => Vec::new(),
        };
        let volumes =
            stretch.into_iter().enumerate().flat_map(|(piece, all)| all.map(move |it| (piece, it)));
        let mut labels =
            Vec::from_iter(volumes.map(|(piece, volume)| inventory.label_of(piece, volume)));
        labels.dedup();
        labels
    };
    let (mut shards, mut targets) = (None::<RangeInclusive<u64>>, LinkTargets(HashMap::new()));
    entries.list(&mut |event| match event {
        Event::Data(Segment { item: Item { shown: Some(shown), .. }, .. }) => {
            indexed = Some(Arc::clone(shown));
            Ok(())
        }
        Event::Data(Segment { shard: Some(shard), item, .. })
            if options.volumes && item.entry.data_len() > 0 =>
        {
            shards = Some(shards.as_ref().map_or(shard.number, |it| *it.start())..=shard.number);
            Ok(())
        }
        Event::End(file) => {
            let shards = targets.resolve(&file.entry, shards.take());
            match (archive, indexed.take()) {
                _ if !matcher.selects(&file.entry) => Ok(()),
                (ArchiveRef::Series(series), Some(shown)) => {
                    give(file, Details::of(&shown.version, series, options))
                }
                _ => give(file, Details { volumes: labels(shards), ..Details::default() }),
            }
        }
        _ => Ok(()),
    })?;
    entries.warn_of_damage();
    entries.warn_of_left_out();
    if entries.has_lost_names() {
        return Err(entries.loss("the list is incomplete, because part of the set cannot be read"));
    }
    filter.unmatched().map_or(Ok(()), Err)
}
