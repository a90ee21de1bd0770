//! Encodes records on the workers, gives them their offsets in order, and writes them. After the
//! shards it adds the catalogue and the end record.

use tercet_format::{
    End, Entry, EntryKind, PieceEntry, Position, RecordKind, ShardIndex, Table, Totals,
};

use crate::codec::encode::{Encoded, Encoder};
use crate::create::old_data::NewContents;
use crate::create::spool::Spool;
use crate::error::Result;
use crate::runtime::control::Control;
use crate::runtime::pipeline::{FollowUp, Pipeline};
use crate::write::fan_out::FanOut;
use crate::write::piece_writer::{PieceWriter, VolumeWrite};

/// A page that reaches this takes no more tables.
const FULL_PAGE_LEN: usize = 1 << 20;

/// An encoded shard, and what the catalogue and the progress display need to know about it.
pub(crate) struct Shard<'a> {
    record: Encoded<'a>,
    encoded_table: Option<Vec<u8>>,
    totals: Totals,
    folders: u64,
    /// The entries that start here, if the observer wants them.
    entries: Vec<Entry>,
}

impl<'a> Shard<'a> {
    pub fn of_files(
        record: Encoded<'a>,
        table: Table,
        encoded_table: Vec<u8>,
        control: &Control,
    ) -> Self {
        let totals = Totals::of(&table);
        let mut entries = table.entries;
        let folders =
            entries.iter().filter(|entry| entry.kind == EntryKind::Directory).count() as u64;
        let is_wanted = control.observer.as_ref().is_some_and(|observer| observer.wants_entries());
        entries
            .retain(|entry| is_wanted && entry.content().is_none_or(|content| content.start == 0));
        entries.shrink_to_fit();
        Self { record, encoded_table: Some(encoded_table), totals, folders, entries }
    }

    pub fn of_stream(record: Encoded<'a>, len: u64) -> Self {
        let totals = Totals { data_len: len, ..Totals::default() };
        Self { record, encoded_table: None, totals, folders: 0, entries: Vec::new() }
    }
}

/// All the records of a set, written and durable.
#[derive(Clone)]
pub(crate) struct Written {
    pub pieces: Vec<PieceEntry>,
    pub totals: Totals,
    pub folders: u64,
}

impl Written {
    pub fn complete(&self, contents: NewContents) -> NewContents {
        let stored_len = Some(self.pieces.iter().map(|piece| piece.len).sum());
        NewContents { totals: self.totals, stored_len, ..contents }
    }
}

pub(crate) struct RecordWriter<'a> {
    pub encoder: &'a Encoder,
    writers: Vec<PieceWriter<'a>>,
    next: Position,
    /// Whether this thread does the writing, in order.
    is_sequential: bool,
    control: &'a Control,
}

impl<'a> RecordWriter<'a> {
    pub fn new(encoder: &'a Encoder, writers: Vec<PieceWriter<'a>>, control: &'a Control) -> Self {
        Self { encoder, writers, next: Position::default(), is_sequential: false, control }
    }

    /// Finishes each volume before the next is opened, so that media can be changed in between.
    pub fn one_volume_at_a_time(self) -> Self {
        Self { is_sequential: true, ..self }
    }

    /// Writes the whole set. `next_job` runs on this thread, and `encode` on a worker, which gets
    /// the job with its shard's number.
    pub fn write<J: Send>(
        mut self,
        mut next_job: impl FnMut() -> Result<Option<J>>,
        encode: impl Fn(J, u64) -> Result<Shard<'a>> + Sync,
    ) -> Result<Written> {
        let Self { encoder, control, .. } = self;
        let pipeline =
            Pipeline::new(control, encoder.layout.record_memory(encoder.layout.params.pieces()))?;
        let (spool, fan_out) = (&Spool::new()?, &FanOut::default());
        let mut written = Written { pieces: Vec::new(), totals: Totals::default(), folders: 0 };
        let mut open_page = Vec::new();
        let mut full_pages = 0;
        let mut is_stream = false;
        let mut numbers = 0_u64..;
        pipeline.run(
            || Ok(next_job()?.zip(numbers.next())),
            |(job, number)| control.check().and_then(|()| encode(job, number)),
            |shard| {
                match &shard.encoded_table {
                    Some(table) => {
                        ShardIndex::append_to(&mut open_page, &self.next, table);
                        shard.entries.iter().for_each(|entry| control.reach_entry(entry));
                        control.advance(shard.totals.data_len);
                    }
                    None => is_stream = true,
                }
                written.totals.add(shard.totals);
                written.folders += shard.folders;
                let write = self.append(shard.record, fan_out)?;
                if open_page.len() < FULL_PAGE_LEN {
                    return Ok(Some(write));
                }
                let (index, page) = (full_pages, std::mem::take(&mut open_page));
                full_pages += 1;
                Ok(Some(Box::new(move || write().and_then(|()| spool.store(index, &page)))))
            },
        )?;
        if is_stream {
            written.totals.add(Totals { entries: 1, files: 1, ..Totals::default() });
        }

        let end = End { stream: is_stream, catalogue: self.next, totals: written.totals };
        let mut tail = (0..full_pages)
            .map(Tail::SpooledPage)
            .chain((!open_page.is_empty()).then_some(Tail::Page(open_page)))
            .chain([Tail::End(end)])
            .zip(self.next.number..);
        pipeline.run(
            || Ok(tail.next()),
            |(record, number)| match record {
                Tail::SpooledPage(index) => {
                    encoder.encode(number, RecordKind::Page, &mut spool.load(index)?)
                }
                Tail::Page(mut page) => encoder.encode(number, RecordKind::Page, &mut page),
                Tail::End(end) => encoder.encode(number, RecordKind::End, &mut end.encode()),
            },
            |record| self.append(record, fan_out).map(Some),
        )?;
        written.pieces = self.writers.iter().map(PieceWriter::entry).collect();
        Ok(written)
    }

    /// Gives the next record its offsets, and returns the writing that is left to do.
    fn append<'s>(&mut self, mut record: Encoded<'a>, fan_out: &'s FanOut) -> Result<FollowUp<'s>>
    where
        'a: 's,
    {
        let encoder = self.encoder;
        record.slot.position = self.next;
        self.next = record.slot.next(&encoder.layout.params, encoder.layout.header_len);
        let mut by_piece = Vec::new();
        for writer in &mut self.writers {
            if self.is_sequential {
                writer.append_with(&record.slot, |write| write_part(encoder, &record, write))?;
            } else {
                by_piece.push(writer.append(&record.slot)?);
            }
        }
        Ok(Box::new(move || fan_out.write(by_piece, |write| write_part(encoder, &record, write))))
    }
}

/// The records after the shards.
enum Tail {
    SpooledPage(u64),
    Page(Vec<u8>),
    End(End),
}

fn write_part(encoder: &Encoder, record: &Encoded<'_>, write: VolumeWrite) -> Result<()> {
    let Encoder { layout, shares, .. } = encoder;
    let piece = write.piece();
    let header = layout.header(shares, &record.slot, piece, record.part_macs[piece]);
    write.write(&header, record.part(&layout.params, piece))
}
