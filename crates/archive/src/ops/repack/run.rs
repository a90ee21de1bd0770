//! Carries the shards of an old set over into a new one.

use tercet_format::limits::SHARD_LEN;
use tercet_format::{End, EntryKind, Params, Position, RecordKind, ShardIndex, Slot, Table};

use crate::codec::encode::Encoder;
use crate::create::new_set::NewSet;
use crate::create::old_data::NewContents;
use crate::create::options::PackOptions;
use crate::create::places::Addresses;
use crate::create::plan::PackPlan;
use crate::create::record_writer::{RecordWriter, Shard, Written};
use crate::create::report::PackReport;
use crate::create::space::SpaceEstimate;
use crate::error::{Error, ErrorKind, Result};
use crate::left_out::LeftOut;
use crate::ops::repack::options::{Change, RepackOptions};
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;
use crate::read::reach::covers_every_record;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::RecordReader;
use crate::runtime::control::{Control, Stage};

pub(crate) fn repack(set: &OpenSet, changes: &RepackOptions) -> Result<PackReport> {
    let (control, reader) = (&set.control, set.reader()?);
    let (options, params, addresses) = resolve(set, changes)?;
    let end = reader.end()?.ok_or_else(|| data_lost(&reader))?;
    addresses.warn(&params, &options, &[], control);
    let carrier =
        Carrier { reader: &reader, end, compresses_again: changes.level != Change::Keep, control };
    NewSet::lock(params, addresses, &options, control)?
        .write(|writer| Ok((carrier.write(writer)?, NewContents::default())))
}

pub(crate) fn check_repack(set: &OpenSet, changes: &RepackOptions) -> Result<()> {
    set.reader()?;
    let (options, params, addresses) = resolve(set, changes)?;
    NewSet::look(params, addresses, &options, &set.control).map(drop)
}

pub(crate) fn plan_repack(set: &OpenSet, changes: &RepackOptions) -> Result<PackPlan> {
    let (control, reader) = (&set.control, set.reader()?);
    let (options, params, addresses) = resolve(set, changes)?;
    let end = reader.end()?.filter(|_| covers_every_record(&set.inventory).unwrap_or(false));
    let totals = end.ok_or_else(|| data_lost(&reader))?.totals;
    addresses.warn(&params, &options, &[], control);
    let new = NewSet::look(params, addresses, &options, control)?;
    let mut estimate = SpaceEstimate::new(&new.params, &new.options)?;
    let (mut catalogue, mut folders) = (Catalogue::new(&reader, end), 0);
    for _ in 0..totals.data_len.div_ceil(SHARD_LEN as u64).min(set.inventory.found_len) {
        estimate.add_shard(totals.data_len.min(SHARD_LEN as u64) as usize, 0);
    }
    while let Some(Indexed::Shard(ShardIndex { table, .. })) = catalogue.next()? {
        estimate.add_shard(0, table.append_to(&mut Vec::new()).len());
        folders += table.entries.iter().filter(|it| it.kind == EntryKind::Directory).count() as u64;
    }
    let contents = NewContents { totals, ..NewContents::default() };
    Ok(PackPlan { folders, ..new.dry_run(Some((contents, estimate)))? })
}

fn resolve(set: &OpenSet, changes: &RepackOptions) -> Result<(PackOptions, Params, Addresses)> {
    let options = changes.resolve(set)?;
    let params = options.params(&set.inventory.layout.params.name)?;
    let addresses = Addresses::parse(&options, &params)?;
    Ok((options, params, addresses))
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
        let mut records =
            RecordIter::new(inventory, Position::default()).reading_ahead(inventory.layout.need());
        // The tables come from the catalogue, so that no shard has to be decompressed.
        let mut catalogue = Catalogue::new(reader, Some(end));
        let mut left_out = LeftOut::default();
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
            for entry in &index.table.entries {
                left_out.add_from(entry);
                left_out.add_faults_of(entry);
            }
            Ok(Some((slot, Some(index.table))))
        };
        let encoder = writer.encoder;
        let written = writer
            .write(next_shard, |(slot, table), number| self.carry(&slot, table, number, encoder))?;
        if written.totals != end.totals {
            return Err(Error::invalid("its end record does not match its shards"));
        }
        reader.fetcher.report_damage(control);
        inventory.search.close_files();
        left_out.warn(control);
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
                let before = number.saturating_mul(SHARD_LEN as u64);
                let len = self.end.totals.data_len.saturating_sub(before).min(SHARD_LEN as u64);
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
