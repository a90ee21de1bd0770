//! Makes a new set from an old one, without writing any plaintext:
//!
//! ```text
//! fetch -> join -> decrypt -> encrypt with the new key -> split -> write -> commit
//! ```

use std::ffi::OsString;

use tercet_binomial::Codec;
use tercet_format::limits::SHARD_LEN;
use tercet_format::{Cut, End, EntryKind, Params, Position, RecordKind, Seal, Slot, Table};
use tercet_text::escape;

use crate::create::addresses::{Addresses, NamedPlaces};
use crate::create::new_set::NewSet;
use crate::create::options::{PackOptions, Purpose};
use crate::create::replace::NewContents;
use crate::create::report::{PackPlan, PackReport};
use crate::create::space::SpaceEstimate;
use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::encoder::{Encoder, RecordWriter, Shard, Written};
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Segment, stream_shard_len};
use crate::payload::passphrase::Passphrase;
use crate::publish::place::is_private;
use crate::publish::side_files::{Provenance, RescueFile, SideFiles};
use crate::records::catalogue::{Catalogue, Indexed};
use crate::records::fetcher::RecordReader;
use crate::records::headers::{RecordIter, Step, covers_first_records};
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};

/// What becomes of a setting that a set may be without.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Change<T> {
    /// The new set has what the old one has.
    #[default]
    Keep,
    /// The new set has this.
    To(T),
    /// The new set is without it.
    Remove,
}

impl<T: Clone> Change<T> {
    fn apply_to(&self, old: Option<T>) -> Option<T> {
        match self {
            Self::Keep => old,
            Self::To(new) => Some(new.clone()),
            Self::Remove => None,
        }
    }
}

/// How to repack. Start from [`RepackOptions::new`], which keeps everything but the places.
/// The fields mean what they do in [`PackOptions`], and `None` keeps the old set's value.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepackOptions {
    /// Where the new set goes.
    pub places: Vec<OsString>,
    /// The places of single channels, and of further manifests. With a channel's, the new set is cut by channel.
    pub named_places: NamedPlaces,
    /// Its name.
    pub name: Option<OsString>,
    /// How many pieces restore it.
    pub need: Option<usize>,
    /// Its number of parity pieces. With several places it follows from their number.
    pub parity: Option<usize>,
    /// The longest file.
    pub volume_size: Change<u64>,
    /// Its recovery data, in percent.
    pub recovery: Change<u8>,
    /// The zstd level. With [`Change::Keep`], shards are carried over as they are compressed.
    pub level: Change<i32>,
    /// Whether to encrypt. A new passphrase implies it.
    pub seal: Option<bool>,
    /// Its passphrase.
    pub passphrase: Change<Passphrase>,
    /// How data is split into channels.
    pub codec: Option<Codec>,
    /// Choose the number of rounds that gives about the smallest core.
    pub auto_rounds: bool,
    /// Whether manifests and notes say where the pieces are.
    pub record_places: Option<bool>,
    /// The files to write if the old set has a rescue kit, or if `add_rescue_kit` is set. Without
    /// any, the old kit is passed on.
    pub rescue_kit: Vec<RescueFile>,
    /// Write the rescue kit even if the old set has none.
    pub add_rescue_kit: bool,
    /// The owner's message.
    pub message: Change<String>,
    /// A name for the medium of each of `places`. Without any, a place of the old set keeps its name, and
    /// as many new places take the other names in order.
    pub labels: Vec<String>,
    /// Whether each place gets the restore page. On by default.
    pub page: bool,
    /// Whether to write through memory mappings where that is safe. On by default.
    pub mmap: bool,
    /// Whether to replace a set of the same name, such as the old set itself.
    pub force: bool,
    /// Replace a set of the same name even where that may lose data.
    pub discard_old: bool,
    /// Read the new set back from its media before it replaces anything.
    pub verify: bool,
    /// Say that every set of its series is being repacked alike. Without this, a set of a series is
    /// not replaced by one with another K, seal or passphrase.
    pub whole_series: bool,
}

impl RepackOptions {
    /// Changes only the places, the key and the ID.
    pub fn new(places: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            places: places.into_iter().map(Into::into).collect(),
            named_places: NamedPlaces::default(),
            name: None,
            need: None,
            parity: None,
            volume_size: Change::Keep,
            recovery: Change::Keep,
            level: Change::Keep,
            seal: None,
            passphrase: Change::Keep,
            codec: None,
            auto_rounds: false,
            record_places: None,
            rescue_kit: Vec::new(),
            add_rescue_kit: false,
            message: Change::Keep,
            labels: Vec::new(),
            page: true,
            mmap: true,
            force: false,
            discard_old: false,
            verify: false,
            whole_series: false,
        }
    }

    /// All the options of the new set.
    pub(crate) fn resolve(&self, set: &Set) -> Result<PackOptions> {
        let (inventory, layout) = (&set.inventory, &set.inventory.layout);
        let (old, old_recovery) = (&layout.params, inventory.recovery());
        let mut rescue_kit = SideFiles::kit_of(inventory, &set.control);
        if !self.rescue_kit.is_empty() && (self.add_rescue_kit || !rescue_kit.is_empty()) {
            rescue_kit.clone_from(&self.rescue_kit);
        }
        let recovery = self.recovery.apply_to(old_recovery);
        let passphrase = self.passphrase.apply_to(set.passphrase.clone());
        if self.seal == Some(false) && self.passphrase == Change::Keep && passphrase.is_some() {
            return Err(Error::usage(
                "the set has a passphrase, which must be removed for it to go unencrypted",
            ));
        }
        let is_equal = old.cut == Cut::Equal && !self.named_places.has_channels();
        let old_parity = Some(old.pieces() - old.need()).filter(|parity| *parity > 0);
        let mut options = PackOptions {
            message: self.message.apply_to(inventory.message().cloned()),
            labels: self.labels.clone(),
            page: self.page,
            named_places: self.named_places.clone(),
            name: self.name.clone(),
            need: self.need.or(is_equal.then_some(old.need())),
            parity: self.parity.or(old_parity.filter(|_| self.places.len() == 1)),
            auto_rounds: self.auto_rounds,
            volume_size: self
                .volume_size
                .apply_to(Some(inventory.any_volume_size()).filter(|size| *size > 0)),
            // A kept volume size has left room for the recovery data already.
            is_volume_size_exact: self.volume_size == Change::Keep && recovery <= old_recovery,
            level: self.level.apply_to(PackOptions::DEFAULT_LEVEL),
            seal: self.seal.unwrap_or(old.seal != Seal::None || passphrase.is_some()),
            passphrase,
            codec: Some(self.codec.clone().unwrap_or_else(|| layout.codec.clone())),
            mmap: self.mmap,
            record_places: self.record_places.unwrap_or(!old.hide_places),
            force: self.force,
            discard_old: self.discard_old,
            verify: self.verify,
            recovery,
            rescue_kit,
            no_recovery: self.recovery == Change::Remove,
            no_passphrase: self.passphrase == Change::Remove,
            purpose: if self.whole_series
                || self.name.as_ref().is_none_or(|it| *it == set.description().name)
            {
                Purpose::Repack
            } else {
                Purpose::Pack
            },
            is_private: is_private(inventory.local_volumes()),
            provenance: Provenance {
                packed: Some(inventory.dating().for_repack()),
                lacks_data: inventory.lacks_data(),
                was: inventory.earlier_ids().into_iter().chain([layout.id.to_string()]).collect(),
                series: inventory.series_hint().cloned(),
                ..Provenance::default()
            },
            ..PackOptions::new(&self.places)
        };
        options.take_over_labels(inventory);
        Ok(options)
    }
}

impl Set {
    /// Makes a new set from this one, with a new key and ID, and writes no plaintext. Damage is
    /// repaired on the way.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, some of its data is lost, or as for [`pack`](crate::ops::pack::pack).
    pub fn repack(&self, changes: &RepackOptions) -> Result<PackReport> {
        let (control, reader) = (&self.control, self.reader()?);
        let (options, params, addresses) = resolve(self, changes)?;
        let end = reader.end()?.ok_or_else(|| data_lost(&reader))?;
        warn(self, &options, &params, &addresses);
        let carrier = Carrier {
            reader: &reader,
            end,
            compresses_again: changes.level != Change::Keep,
            control,
        };
        NewSet::lock(params, addresses, &options, control)?
            .write(|writer| Ok((carrier.write(writer)?, NewContents::default())))
    }

    /// Checks that a repack can start, so that a program can do this before it asks for a new
    /// passphrase.
    ///
    /// # Errors
    ///
    /// Those that [`repack`](Self::repack) has before it reads any data.
    #[doc(hidden)]
    pub fn check_repack(&self, changes: &RepackOptions) -> Result<()> {
        self.reader()?;
        let (options, params, addresses) = resolve(self, changes)?;
        NewSet::look(params, addresses, &options, &self.control).map(drop)
    }

    /// Says what [`repack`](Self::repack) would do. It reads only the catalogue, and writes nothing.
    ///
    /// # Errors
    ///
    /// Those of a repack that show without reading the data.
    pub fn plan_repack(&self, changes: &RepackOptions) -> Result<PackPlan> {
        let (control, reader) = (&self.control, self.reader()?);
        let (options, params, addresses) = resolve(self, changes)?;
        // A lost page of the catalogue is made again from the shards.
        let has_shards =
            |end: &End| covers_first_records(self, end.catalogue.number).unwrap_or(false);
        let end = reader.end()?.filter(has_shards);
        let totals = end.ok_or_else(|| data_lost(&reader))?.totals;
        warn(self, &options, &params, &addresses);
        let new = NewSet::look(params, addresses, &options, control)?;
        let mut estimate = SpaceEstimate::new(&new)?;
        for number in 0..totals.data_len.div_ceil(SHARD_LEN as u64).min(self.inventory.found_len) {
            estimate.add_shard(stream_shard_len(totals.data_len, number) as usize, 0);
        }
        let (mut tables_len, mut folders) = (0, 0);
        Entries::all(self)?.list(&mut |event| {
            if let Event::Data(Segment { item: Item { entry, .. }, .. }) = event {
                tables_len += entry.max_encoded_len();
                folders += u64::from(entry.kind == EntryKind::Directory);
            }
            Ok(())
        })?;
        estimate.add_shard(0, tables_len);
        let contents = NewContents { totals, ..NewContents::default() };
        Ok(PackPlan { folders, ..new.dry_run(Some((contents, estimate)))? })
    }
}

fn resolve(set: &Set, changes: &RepackOptions) -> Result<(PackOptions, Params, Addresses)> {
    let options = changes.resolve(set)?;
    let params = options.params(&set.inventory.layout.params.name)?;
    let addresses = Addresses::parse(&options, &params)?;
    let old = &set.inventory.layout.params;
    let is_alike = params.need == old.need
        && options.seal == (old.seal != Seal::None)
        && options.passphrase == set.passphrase;
    if !is_alike
        && changes.force
        && !changes.discard_old
        && !changes.whole_series
        && params.name == old.name
        && set.inventory.has_relatives()
    {
        let message = format!(
            "'{}' is one set of a series, whose sets must all have the same K, seal and passphrase",
            escape(&old.name)
        );
        return Err(Error::usage(message).with_advice(SeriesAdvice::RepackAll));
    }
    Ok((options, params, addresses))
}

fn warn(
    Set { inventory, control, .. }: &Set,
    options: &PackOptions,
    params: &Params,
    addresses: &Addresses,
) {
    addresses.warn(params, options, &[], control);
    let had_copies = inventory.layout.pieces().any(|piece| inventory.has_recorded_copies(piece));
    if had_copies
        && params.pieces() == params.need()
        && addresses.of_piece.iter().all(|it| it.len() == 1)
    {
        control.notice(
            NoticeKind::Weaker,
            "the old set has further copies of a channel, and the new one gets none",
        );
    }
}

struct Carrier<'a> {
    reader: &'a RecordReader<'a>,
    end: End,
    compresses_again: bool,
    control: &'a Control,
}

impl Carrier<'_> {
    fn write(&self, writer: RecordWriter<'_>) -> Result<Written> {
        let Self { reader, end, control, .. } = *self;
        control.begin(Stage::Repacking, end.totals.data_len);
        control.observe(|observer| observer.total_files(end.totals.files));
        let inventory = reader.inventory();
        let mut records = RecordIter::new(reader.fetcher.set, Position::default())
            .reading_ahead(inventory.layout.need());
        // The tables come from the catalogue, so that no shard has to be decompressed.
        let mut catalogue = Catalogue::new(reader, Some(end));

        let next_shard = || {
            let slot = match records.next()? {
                Some(Step::Record(slot)) if slot.position.number < end.catalogue.number => slot,
                Some(Step::Gap(gap)) if gap.start < end.catalogue.number => {
                    return Err(data_lost(reader));
                }
                _ => return Ok(None),
            };
            if slot.kind != if end.stream { RecordKind::Stream } else { RecordKind::Files } {
                return Err(Error::invalid("its end record does not match its shards"));
            }
            if end.stream {
                return Ok(Some((slot, None)));
            }
            let Some(Indexed::Shard(index)) = catalogue.next()? else {
                return Err(data_lost(reader));
            };
            Ok(Some((slot, Some(index.table))))
        };
        let encoder = writer.encoder;
        let written = writer
            .write(next_shard, |(slot, table), number| self.carry(&slot, table, number, encoder))?;
        if written.totals != end.totals {
            return Err(Error::invalid("its end record does not match its shards"));
        }
        reader.fetcher.report_damage();
        let entries = Entries::all(reader.fetcher.set)?;
        entries.list(&mut |event| {
            if let Event::End(file) = event {
                entries.note_faults(&file);
            }
            Ok(())
        })?;
        entries.warn_of_left_out();
        inventory.search.close_files();
        Ok(written)
    }

    fn carry<'e>(
        &self,
        slot: &Slot,
        table: Option<Table>,
        number: u64,
        encoder: &'e Encoder,
    ) -> Result<Shard<'e>> {
        let record = if self.compresses_again {
            let mut plain =
                self.reader.read_plaintext(slot)?.ok_or_else(|| data_lost(self.reader))?;
            encoder.encode(number, slot.kind, &mut plain)?
        } else {
            let mut payload =
                self.reader.read_payload(slot)?.ok_or_else(|| data_lost(self.reader))?;
            encoder.encode_payload_of(slot, &mut payload)?
        };
        self.reader.inventory().release(slot);
        Ok(match table {
            Some(table) => {
                let encoded_table = table.append_to(&mut Vec::new());
                Shard::of_files(record, table, encoded_table, self.control)
            }
            None => {
                let len = stream_shard_len(self.end.totals.data_len, number);
                self.control.advance(len);
                Shard::of_stream(record, len)
            }
        })
    }
}

fn data_lost(reader: &RecordReader<'_>) -> Error {
    let message = "a part of the old set cannot be read or repaired, so no new set was made";
    reader.inventory().explain_loss(Error::new(ErrorKind::DataLost, message))
}
