//! Lists a set from its catalogue. Only checksums take reading its shards.

use std::collections::HashMap;
use std::io;
use std::ops::RangeInclusive;

use aws_lc_rs::digest;
use tercet_format::EntryKind as StoredKind;
use tercet_text::escape;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::Entries;
use crate::entries::event::{Event, Joined, Segment, ZEROS};
use crate::entries::filter::PathFilter;
use crate::entry::{Entry, EntryKind, to_path};
use crate::records::set::Set;
use crate::runtime::control::Control;

/// A manifest may claim any number.
const MAX_LISTED_VOLUMES: u32 = 1 << 16;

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
        if options.checksums && options.volumes {
            return Err(Error::usage("checksums and volumes cannot be listed together"));
        }
        let (is_stream, mut visit) = (self.is_stream(self.reader()?.end()?)?, visit);
        let mut give = |file: Joined, sha256, volumes| {
            let Joined { entry, size, has_changed: changed, was_unreadable: incomplete, .. } = file;
            let kind = if is_stream { EntryKind::Stream } else { EntryKind::of(&entry.kind) };
            visit(&Entry { kind, size, changed, incomplete, sha256, volumes, ..Entry::of(entry) })
                .map_err(|cause| Error::stream_io("write the list", cause))
        };
        if options.checksums {
            list_checksums(self, options, &mut give)
        } else {
            list(self, options, &mut give)
        }
    }

    /// Those of `patterns` that select something, or all if names are lost. It gives no warning.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, or a pattern is not valid.
    pub fn matching_patterns(&self, patterns: &[String]) -> Result<Vec<String>> {
        let (filter, entries) = (PathFilter::new(patterns, &[])?, Entries::all(self)?);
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
}

/// Takes an entry with its checksum and its volumes.
type Give<'a> = dyn FnMut(Joined, Option<[u8; 32]>, Vec<String>) -> Result<()> + 'a;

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

fn list_checksums(set: &Set, options: &ListOptions, give: &mut Give<'_>) -> Result<()> {
    let entries = Entries::selected(set, PathFilter::new(&options.only, &[])?)?;
    let (mut hasher, mut targets) = (Sha256::default(), LinkTargets(HashMap::new()));
    let (mut is_selected, mut is_lost, mut lost_files) = (true, false, 0);
    let mut take = |event: Event<'_>| match event {
        Event::Data(segment) => {
            is_selected = segment.item.is_selected;
            let mut extents = segment.extents().filter(|_| !is_lost);
            extents.try_for_each(|(offset, bytes)| hasher.add(offset, bytes, &set.control))
        }
        Event::End(file) => {
            let has_sum = file.entry.content().is_some() && !std::mem::take(&mut is_lost);
            hasher.add(if has_sum { file.size } else { 0 }, &[], &set.control)?;
            let sum = std::mem::take(&mut hasher).finish();
            let sum = targets.resolve(&file.entry, has_sum.then_some(sum));
            entries.note_faults(&file);
            if !file.is_complete() {
                lost_files += 1;
                let message = format!(
                    "{} has no checksum: {}",
                    escape(&file.entry.path),
                    file.cause_of_loss()
                );
                set.control.warn(
                    Notice::new(NoticeKind::Lost, message).with_path(to_path(&file.entry.path)),
                );
            }
            if is_selected { give(file, sum, Vec::new()) } else { Ok(()) }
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

/// Hashes a file from its extents, with zeros for its holes.
struct Sha256 {
    context: digest::Context,
    len: u64,
}

impl Default for Sha256 {
    fn default() -> Self {
        Self { context: digest::Context::new(&digest::SHA256), len: 0 }
    }
}

impl Sha256 {
    fn add(&mut self, offset: u64, bytes: &[u8], control: &Control) -> Result<()> {
        while self.len < offset {
            control.check()?;
            let step = (offset - self.len).min(ZEROS.len() as u64);
            self.context.update(&ZEROS[..step as usize]);
            self.len += step;
        }
        self.context.update(bytes);
        self.len += bytes.len() as u64;
        Ok(())
    }

    fn finish(self) -> [u8; 32] {
        let sum = self.context.finish();
        std::array::from_fn(|at| sum.as_ref()[at])
    }
}

fn list(set: &Set, options: &ListOptions, give: &mut Give<'_>) -> Result<()> {
    // The stream's own selection would add the folders above what is selected.
    let (filter, entries) = (PathFilter::new(&options.only, &[])?, Entries::all(set)?);
    let (inventory, mut matcher) = (&set.inventory, filter.matcher());
    let map = options.volumes.then(|| entries.volume_map()).transpose()?;
    let labels = |shards: Option<RangeInclusive<u64>>| {
        let whole = |piece: usize| {
            1..=inventory
                .manifest()
                .map_or(1, |it| it.pieces[piece].volumes.min(MAX_LISTED_VOLUMES))
        };
        let stretch = match (&map, shards) {
            (Some(Some(map)), Some(shards)) => map.stretch(inventory, &shards),
            (Some(None), _) => inventory.layout.pieces().map(whole).collect(),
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
        Event::Data(Segment { shard: Some(shard), item, .. })
            if options.volumes && item.entry.data_len() > 0 =>
        {
            shards = Some(shards.as_ref().map_or(shard.number, |it| *it.start())..=shard.number);
            Ok(())
        }
        Event::End(file) => {
            let shards = targets.resolve(&file.entry, shards.take());
            if matcher.selects(&file.entry) { give(file, None, labels(shards)) } else { Ok(()) }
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
