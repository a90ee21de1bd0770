//! Gives a new set the index of its series, as its last file.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::iter::Peekable;
use std::ops::RangeInclusive;

use parking_lot::Mutex;
use tercet_codec::AlignedBuffer;
use tercet_format::index::{
    ATTRIBUTE, Digest, Header, Kind, Layout, PieceRecord, SUFFIX, SetRecord, Version,
};
use tercet_format::limits::SHARD_LEN;
use tercet_format::{ArchivePath, ArchivePathBuf, Metadata, Table, Totals, Xattr};
use tercet_platform::types::NO_OWNER;
use tercet_store::Address;

use crate::create::options::PackOptions;
use crate::create::versions::{Note, Versioner};
use crate::diagnostics::error::{Error, Result};
use crate::discover::dating::Dating;
use crate::encoder::{RecordWriter, Shard};
use crate::entries::event::{Delivery, Event, Item, Joiner};
use crate::input::choice::hash_of_path;
use crate::ops::pack::add::changes::{Action, Change, Changes, Class};
use crate::ops::pack::shards::ShardPlan;
use crate::payload::sha256::Leg;
use crate::records::volume_map::VolumeMap;
use crate::runtime::control::Control;
use crate::series::index::{Index, Rewriter};
use crate::series::records::{layout_of_params, piece_record};

/// What makes a pack an add.
pub(in crate::ops::pack) struct Indexing {
    /// Its header has what this run has learnt of the earlier sets.
    pub(super) old: Index,
    /// `None` if all that is packed is new.
    pub(super) changes: Option<Vec<Change>>,
    /// The hashes of what lost or missing sets held.
    pub(super) lost_content: HashSet<Digest>,
    pub(super) record: SetRecord,
    pub(super) options: PackOptions,
    /// Of each piece. Empty where media take turns.
    pub(super) places: Vec<Address>,
    pub(super) trusted_before: i64,
    /// The path of the last input.
    pub(super) last_path: ArchivePathBuf,
    /// Those of the run's earlier sets.
    pub(super) counted: Changes,
    /// By the number of the shard.
    pub(super) notes: Mutex<BTreeMap<u64, Vec<Note>>>,
    /// A set that is encoded several times must get the same index each time.
    pub(super) made: Mutex<Option<NewIndex>>,
}

pub(super) struct NewIndex {
    pub index: Index,
    pub counted: Changes,
    /// Its bytes in the data pieces.
    pub stored_len: u64,
}

/// The hash of each planned entry's path, and its stamp.
pub(in crate::ops::pack) struct Stamps(Vec<(u64, u32)>);

impl Indexing {
    /// `None` once the index is made.
    pub fn stamps_of(&self, plan: &ShardPlan<'_>) -> Option<Stamps> {
        let stamps = plan
            .entries
            .iter()
            .map(|it| (hash_of_path(&it.entry.path), it.change_key.stamp(self.trusted_before)));
        let is_due = self.made.lock().is_none();
        is_due.then(|| Stamps(stamps.collect()))
    }

    /// Runs on a worker, once the shard `number` has been read into `data`.
    pub fn note(
        &self,
        number: u64,
        (table, mut data): (&Table, &[u8]),
        stamps: Stamps,
        leg: Leg,
        control: &Control,
    ) -> Result<()> {
        let segments = table
            .entries
            .iter()
            .map(|it| Some((it.content()?, data.split_off(..it.data_len() as usize))));
        let (sums, mut stamps) =
            (leg.run(&Vec::from_iter(segments), control)?, stamps.0.into_iter());
        let notes = table.entries.iter().zip(sums).map(|(entry, sha256)| {
            // A file that could not be read has left the table.
            let path = hash_of_path(&entry.path);
            Note { sha256, stamp: stamps.find(|it| it.0 == path).map_or(0, |it| it.1) }
        });
        let notes = notes.collect();
        self.notes.lock().insert(number, notes);
        Ok(())
    }

    /// Writes the index after the shards. Returns what it adds to the set's totals.
    pub fn append(&self, writer: &mut RecordWriter<'_>, control: &Control) -> Result<Totals> {
        let (mut made, encoder, start) = (self.made.lock(), writer.encoder, writer.data_len());
        let new = match &mut *made {
            Some(new) => new,
            none => none.insert(self.make(writer, control)?),
        };
        let (mut bytes, mut rest, mut numbers) =
            (new.index.bytes(&new.index.header)?, Vec::new(), 0..);
        let (size, silent) = (bytes.len, control.silent());
        let top = self.last_path.components().next().unwrap_or_default();
        let xattrs = vec![Xattr { name: ATTRIBUTE.to_vec(), value: Vec::new() }];
        let metadata =
            Metadata { mode: 0o600, uid: NO_OWNER, gid: NO_OWNER, xattrs, ..Metadata::default() };
        let next_shard = || {
            let mut plain = AlignedBuffer::default();
            while plain.len() < SHARD_LEN {
                if rest.is_empty() {
                    let Some(more) = bytes.next()? else { break };
                    rest = more;
                }
                plain.extend_from_slice(
                    rest.drain(..rest.len().min(SHARD_LEN - plain.len())).as_slice(),
                );
            }
            let item = Item::of_stream_shard(
                &[top, SUFFIX].concat(),
                numbers.next().unwrap_or(0),
                plain.len(),
                Some(size),
            );
            Ok(if plain.is_empty() { None } else { item?.map(|item| (item.entry, plain)) })
        };
        writer.write_shards(next_shard, |(mut entry, mut plain), number| {
            entry.metadata = metadata.clone();
            let table = Table { entries: vec![entry] };
            // Text compresses well, whatever the files do.
            let (record, encoded_table) =
                encoder.encode_files(PackOptions::DEFAULT_LEVEL, number, &table, &mut plain)?;
            Ok(Shard::of_files(record, table, encoded_table, &silent))
        })?;
        new.stored_len = writer.data_len() - start;
        Ok(Totals { entries: 1, files: 1, hard_links: 0, data_len: size })
    }

    fn make(&self, writer: &RecordWriter<'_>, control: &Control) -> Result<NewIndex> {
        let (layout, number) = (&writer.encoder.layout, self.old.header.last() + 1);
        let map = VolumeMap::by_positions(layout, &writer.volume_sizes(), writer.positions())?;
        let volumes_of = |shards: &RangeInclusive<u64>| map.stretch(&layout.params, shards);
        let mut versioner = Versioner::new(number, &volumes_of, control);
        let changes = self.changes.as_deref().unwrap_or_default().iter().peekable();
        let mut merge = Merge {
            index: Rewriter::new(&self.old, control)?,
            changes,
            takes_all: self.changes.is_none(),
            number,
            counted: self.counted,
        };
        let mut regained = HashMap::new();
        let mut visit = |event: Event<'_, Note>| {
            versioner.take(event)?.map_or(Ok(()), |version| {
                let sum = version.sha256.filter(|sum| self.lost_content.contains(sum));
                regained.extend(sum.map(|sum| (sum, version.clone())));
                merge.add_stored(version)
            })
        };
        let (mut joiner, mut notes) =
            (Joiner::new(&mut visit), std::mem::take(&mut *self.notes.lock()));
        writer.for_each_table(|shard| {
            let work = notes
                .remove(&shard.position.number)
                .ok_or_else(|| Error::internal("a shard was not hashed"))?;
            joiner.add(Delivery {
                items: Item::all_of(shard.table).collect(),
                plaintext: None,
                shard: Some(shard.position),
                has_data: true,
                work: Some(work),
            })
        })?;
        joiner.finish()?;
        merge.apply_before(None)?;

        let PackOptions { level, volume_size, recovery, ref rescue_kit, .. } = self.options;
        let has_medium_per_volume = self.places.is_empty() && volume_size.is_some();
        let labels = self.options.labels_of_pieces(&layout.params);
        let pieces = layout.pieces().map(|piece| PieceRecord {
            label: labels.get(&piece).cloned(),
            ..piece_record(
                &layout.params,
                &layout.id,
                piece,
                self.places.get(piece),
                has_medium_per_volume,
            )
        });
        let record = SetRecord {
            id: Some(Digest(layout.id.0)),
            written: Dating::now().time(),
            pieces: pieces.collect(),
            ..self.record.clone()
        };
        let layout = Layout {
            level,
            volume_size,
            recovery,
            rescue_kit: !rescue_kit.is_empty(),
            message: self.options.tidy_message(),
            together: !self.places.is_empty() && self.places.iter().all(|it| *it == self.places[0]),
            ..layout_of_params(&layout.params)
        };
        let mut header = Header { layout, verifier: None, ..self.old.header.clone() };
        header.sets.push(record);
        let index = mend(merge.index.finish(header)?, &regained, control)?;
        Ok(NewIndex { index, counted: merge.counted, stored_len: 0 })
    }
}

/// Lets every version whose content was lost, and is now `regained`, refer to the new copy.
fn mend(index: Index, regained: &HashMap<Digest, Version>, control: &Control) -> Result<Index> {
    if regained.is_empty() {
        return Ok(index);
    }
    let (empty, mut versions) = (Index::new(index.header.clone())?, index.versions(control)?);
    let mut mended = Rewriter::new(&empty, control)?;
    while let Some(mut version) = versions.next()? {
        version.sha256.and_then(|sum| regained.get(&sum)).inspect(|copy| version.refer_to(copy));
        mended.push(version)?;
    }
    mended.finish(index.header.clone())
}

/// Applies the changes, and what was stored, in the order of their paths.
struct Merge<'a> {
    index: Rewriter<'a>,
    changes: Peekable<std::slice::Iter<'a, Change>>,
    takes_all: bool,
    number: u32,
    counted: Changes,
}

impl Merge<'_> {
    /// A change that was to be stored and is passed here has failed, so the next run tries again.
    fn apply_before(&mut self, path: Option<&ArchivePath>) -> Result<()> {
        let is_due = |it: &&Change| {
            path.is_none_or(|path| {
                it.path.order(path).is_lt() || (it.is_gone() && *it.path == *path)
            })
        };
        while let Some(change) = self.changes.next_if(is_due) {
            match (&change.action, self.index.seek(&change.path)?) {
                (Action::Refer(version), _) => self.record((**version).clone(), change.class)?,
                (Action::Restamp(stamp), Some(old)) => old.stamp = *stamp,
                (Action::Gone { moved }, Some(old)) => {
                    (old.gone, old.moved) = (self.number, *moved);
                    self.counted.count(change.class, change.size);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A folder that is packed only because something in it is has no change.
    fn add_stored(&mut self, version: Version) -> Result<()> {
        self.apply_before(Some(&version.path))?;
        match self.changes.peek().filter(|it| it.path == version.path) {
            Some(Change { action: Action::Store { link }, class, .. }) => {
                self.record(Version { link: *link, ..version }, *class)
            }
            _ if self.takes_all => {
                let class =
                    if version.kind == Kind::Directory { Class::Folder } else { Class::New };
                self.record(version, class)
            }
            _ => Ok(()),
        }
    }

    /// A file that is only stored again gets no new version.
    fn record(&mut self, version: Version, class: Class) -> Result<()> {
        self.counted.count(class, version.size);
        let is_same = |old: &&mut Version| {
            version.sha256.is_some() && old.sha256 == version.sha256 && old.looks_like(&version)
        };
        match self.index.seek(&version.path)?.filter(is_same) {
            Some(old) => {
                old.refer_to(&version);
                old.stamp = version.stamp;
                Ok(())
            }
            None => self.index.push(version),
        }
    }
}
