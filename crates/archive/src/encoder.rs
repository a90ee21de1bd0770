//! The encoder: shards in, over the rayon workers, into the pieces.
//!
//! ```text
//! next shard | read -> zstd -> encrypt -> split -> cut -> MACs | offsets | parity, checksum, write
//!    main    |                 a rayon worker                  |  main   |     a rayon worker
//! ```
//!
//! [`RecordWriter::write`] is that pipeline, and [`Encoder::encode`] the work on one shard. The main
//! thread gives out offsets in order, so the output does not depend on the number of threads. A
//! worker then frames each part straight into its piece's memory mapping, or a buffer where the
//! place cannot be mapped. `ops/pack/shards.rs` cuts the input into shards.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_binomial::Channels;
use tercet_codec::{AlignedBuffer, Context, SetLayout, Shares};
use tercet_format::{
    Cut, Descriptor, End, Entry, EntryKind, Mac, Params, PieceEntry, Position, RecordKind, Seal,
    ShardIndex, Slot, Table, Totals, data_digest,
};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::payload::cipher::Cipher;
use crate::payload::compress::Compressor;
use crate::payload::crypto::random_bytes;
use crate::payload::decoder::Decoder;
use crate::payload::passphrase::Passphrase;
use crate::payload::spool::Spool;
use crate::runtime::control::Control;
use crate::runtime::pipeline::{FollowUp, Pipeline};
use crate::runtime::workers::{Pool, Pooled};
use crate::volume::sector_loss::{SectorLoss, SectorWindow};
use crate::volume::writer::{FanOut, PieceWriter, VolumeWrite};

/// A page that reaches this takes no more tables.
const FULL_PAGE_LEN: usize = 1 << 20;

/// An encoded shard, and what the catalogue and the progress display need to know about it.
pub(crate) struct Shard<'a> {
    record: Encoded<'a>,
    encoded_table: Option<Vec<u8>>,
    totals: Totals,
    folders: u64,
    /// Whether its last file may go on in the next shard.
    goes_on: bool,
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
        let goes_on = entries.iter().filter_map(Entry::content).any(|content| !content.is_last());
        let is_wanted = control.observer.as_ref().is_some_and(|observer| observer.wants_entries());
        entries
            .retain(|entry| is_wanted && entry.content().is_none_or(|content| content.start == 0));
        entries.shrink_to_fit();
        Self { record, encoded_table: Some(encoded_table), totals, folders, goes_on, entries }
    }

    pub fn of_stream(record: Encoded<'a>, len: u64) -> Self {
        let totals = Totals { data_len: len, ..Totals::default() };
        Self { record, encoded_table: None, totals, folders: 0, goes_on: true, entries: Vec::new() }
    }
}

/// All the records of a set, written and durable.
#[derive(Clone, Default)]
pub(crate) struct Written {
    pub pieces: Vec<PieceEntry>,
    pub totals: Totals,
    /// The part of the totals that is the index of a series.
    pub index: Totals,
    pub folders: u64,
    pub shards: u64,
    /// Whether an input was unreadable or changed.
    pub lacks_inputs: bool,
    /// For each piece, were it unprotected.
    pub sector_losses: Vec<SectorLoss>,
}

impl Written {
    /// Without the index.
    pub fn contents(&self) -> Totals {
        let Self { totals, index, .. } = *self;
        Totals {
            entries: totals.entries - index.entries,
            files: totals.files - index.files,
            data_len: totals.data_len - index.data_len,
            ..totals
        }
    }
}

pub(crate) struct RecordWriter<'a> {
    pub encoder: &'a Encoder,
    writers: Vec<PieceWriter<'a>>,
    next: Position,
    /// Whether this thread does the writing, in order.
    is_sequential: bool,
    control: &'a Control,
    /// The full pages of the catalogue.
    spool: Arc<Spool>,
    full_pages: u64,
    open_page: Vec<u8>,
    /// Of each shard.
    positions: Vec<Position>,
    windows: Vec<SectorWindow>,
    is_stream: bool,
    written: Written,
}

impl<'a> RecordWriter<'a> {
    pub fn new(
        encoder: &'a Encoder,
        writers: Vec<PieceWriter<'a>>,
        control: &'a Control,
    ) -> Result<Self> {
        Ok(Self {
            encoder,
            windows: vec![SectorWindow::default(); writers.len()],
            writers,
            next: Position::default(),
            is_sequential: false,
            control,
            spool: Arc::new(Spool::new()?),
            full_pages: 0,
            open_page: Vec::new(),
            positions: Vec::new(),
            is_stream: false,
            written: Written::default(),
        })
    }

    /// Finishes each volume before the next is opened, so that media can be changed in between.
    pub fn one_volume_at_a_time(self) -> Self {
        Self { is_sequential: true, ..self }
    }

    /// Writes the whole set, from the shards of [`write_shards`](Self::write_shards).
    pub fn write<J: Send>(
        mut self,
        next_job: impl FnMut() -> Result<Option<J>>,
        encode: impl Fn(J, u64) -> Result<Shard<'a>> + Sync,
    ) -> Result<Written> {
        self.write_shards(next_job, encode)?;
        self.finish()
    }

    fn pipeline(&self) -> Result<Pipeline<'a>> {
        Pipeline::new(
            self.control,
            self.encoder.layout.record_memory(self.encoder.layout.need() + 1),
        )
    }

    /// `next_job` runs on this thread, and `encode` on a worker, which gets the job with its shard's number.
    pub fn write_shards<J: Send>(
        &mut self,
        mut next_job: impl FnMut() -> Result<Option<J>>,
        encode: impl Fn(J, u64) -> Result<Shard<'a>> + Sync,
    ) -> Result<()> {
        let Self { encoder, control, .. } = *self;
        let (spool, fan_out) = (&*Arc::clone(&self.spool), &FanOut::default());
        let (params, mut numbers) = (&encoder.layout.params, self.next.number..);
        self.pipeline()?.run(
            || Ok(next_job()?.zip(numbers.next())),
            |(job, number)| control.check().and_then(|()| encode(job, number)),
            |shard| {
                match &shard.encoded_table {
                    Some(table) => {
                        ShardIndex::append_to(&mut self.open_page, &self.next, table);
                        shard.entries.iter().for_each(|entry| control.reach_entry(entry));
                        control.advance(shard.totals.data_len);
                    }
                    None => self.is_stream = true,
                }
                self.written.totals.add(shard.totals);
                self.written.folders += shard.folders;
                self.written.shards += 1;
                let start = self.next;
                self.positions.push(start);
                let write = self.append(shard.record, fan_out)?;
                let held = SectorLoss::new(shard.totals.data_len, shard.totals.files);
                for (piece, window) in self.windows.iter_mut().enumerate() {
                    let span = start.offset(params, piece)..self.next.offset(params, piece);
                    window.add(span, held, shard.goes_on);
                }
                if self.open_page.len() < FULL_PAGE_LEN {
                    return Ok(Some(write));
                }
                let (index, page) = (spool.reserve(), std::mem::take(&mut self.open_page));
                self.full_pages += 1;
                Ok(Some(Box::new(move || write().and_then(|()| spool.store(index, &page)))))
            },
        )
    }

    /// Goes through the tables of the shards so far.
    pub fn for_each_table(&self, mut visit: impl FnMut(ShardIndex) -> Result<()>) -> Result<()> {
        let open = Some(self.open_page.clone()).filter(|page| !page.is_empty());
        for page in (0..self.full_pages).map(|index| self.spool.load(index)).chain(open.map(Ok)) {
            self.control.check()?;
            ShardIndex::from_page(&page?)
                .map_err(Error::internal)?
                .into_iter()
                .try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// Of each shard so far, and then of the next record.
    pub fn positions(&self) -> Vec<Position> {
        self.positions.iter().copied().chain([self.next]).collect()
    }

    /// The size that each piece is cut at.
    pub fn volume_sizes(&self) -> Vec<u64> {
        self.writers.iter().map(|writer| writer.entry().volume_size).collect()
    }

    /// The bytes of the records so far, in the data pieces.
    pub fn data_len(&self) -> u64 {
        let params = &self.encoder.layout.params;
        (0..params.need()).map(|piece| self.next.offset(params, piece)).sum()
    }

    /// Writes the catalogue and the end record.
    pub fn finish(mut self) -> Result<Written> {
        let Self { encoder, is_stream, full_pages, .. } = self;
        let (mut written, open_page) =
            (std::mem::take(&mut self.written), std::mem::take(&mut self.open_page));
        let (pipeline, spool, fan_out) =
            (self.pipeline()?, &*Arc::clone(&self.spool), &FanOut::default());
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
        written.sector_losses = self.windows.iter().map(|window| window.worst).collect();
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
                let mut parts = PartWriter::new(encoder, &record);
                writer.append_with(&record.slot, |write| parts.write(write))?;
            } else {
                by_piece.push(writer.append(&record.slot)?);
            }
        }
        // Two workers that start at the same file would wait for its lock at every one.
        let first = record.slot.position.number as usize % 2 * by_piece.len() / 2;
        by_piece.rotate_left(first);
        Ok(Box::new(move || {
            fan_out.write(by_piece, |writes| {
                let mut parts = PartWriter::new(encoder, &record);
                writes.into_iter().try_for_each(|write| parts.write(write))
            })
        }))
    }
}

/// The records after the shards.
enum Tail {
    SpooledPage(u64),
    Page(Vec<u8>),
    End(End),
}

/// Writes the parts of one record. A parity part is computed only now, so it is still in the cache
/// for its MAC and its checksums, and a thread holds one however many there are.
struct PartWriter<'a> {
    encoder: &'a Encoder,
    record: &'a Encoded<'a>,
    parity: Pooled<'a, Vec<u8>>,
    /// The piece of the last write, and its header.
    last: Option<(usize, Vec<u8>)>,
}

impl<'a> PartWriter<'a> {
    fn new(encoder: &'a Encoder, record: &'a Encoded<'a>) -> Self {
        Self { encoder, record, parity: encoder.parities.get(), last: None }
    }

    fn write(&mut self, write: VolumeWrite) -> Result<()> {
        let (Encoder { layout, shares, .. }, record) = (self.encoder, self.record);
        let (piece, data) = (write.piece(), record.data_parts(&layout.params)?);
        let header = match self.last.take().filter(|(last, _)| *last == piece) {
            Some((_, header)) => header,
            None if piece < data.len() => {
                layout.header(shares, &record.slot, piece, record.data_macs[piece])
            }
            None => {
                self.parity.resize(record.slot.parity_len(&layout.params), 0);
                layout.parity.encode(&data, &[piece as u8], &mut [&mut self.parity])?;
                layout.header(shares, &record.slot, piece, shares.macs().part_mac(&self.parity))
            }
        };
        write.write(
            &self.last.insert((piece, header)).1,
            data.get(piece).unwrap_or(&&self.parity[..]),
        )
    }
}

/// A record that lacks only its offsets, which depend on the records before it, and its parity.
pub(crate) struct Encoded<'a> {
    pub slot: Slot,
    data_macs: Vec<Mac>,
    /// The three channels, end to end.
    parts: Pooled<'a, Vec<u8>>,
}

impl Encoded<'_> {
    fn data_parts(&self, params: &Params) -> Result<Vec<&[u8]>> {
        let mut rest = &self.parts[..];
        let lens = (0..params.need()).map(|piece| self.slot.part_len(params, piece));
        lens.map(|len| rest.split_off(..len).ok_or_else(|| Error::internal("a part is too short")))
            .collect()
    }
}

pub(crate) struct Encoder {
    pub layout: SetLayout,
    pub shares: Shares,
    cipher: Cipher,
    pub level: Option<i32>,
    compressors: Pool<Compressor>,
    channels: Pool<Channels>,
    parts: Pool<Vec<u8>>,
    parities: Pool<Vec<u8>>,
    control: Control,
    payload_log: Option<PayloadLog>,
}

impl Encoder {
    /// Makes a new set's key, its key shares and its ID. `level` is zstd's.
    pub fn new(
        mut params: Params,
        passphrase: Option<&Passphrase>,
        level: Option<i32>,
        control: &Control,
    ) -> Result<Self> {
        if let Some(warning) = passphrase.and_then(Passphrase::whitespace_warning) {
            control.notice(NoticeKind::Other, format!("check the passphrase: {warning}"));
        }
        let (mut shares, mut cipher) = (Shares::public(params.pieces()), Cipher::Plain);
        if params.seal != Seal::None {
            shares = Shares::split(random_bytes()?, params.need(), params.pieces())?;
            (cipher, params.seal) = Cipher::create(shares.secret(), &params.salt, passphrase)?;
        }
        let id = Descriptor::new(params.clone(), shares.all()).id();
        Ok(Self {
            layout: SetLayout::new(id, params)?,
            shares,
            cipher,
            level,
            compressors: Pool::default(),
            channels: Pool::default(),
            parts: Pool::default(),
            parities: Pool::default(),
            control: control.clone(),
            payload_log: None,
        })
    }

    /// Lets a record be encoded again, and refuses it if its payload then differs.
    pub fn for_several_passes(self) -> Self {
        Self { payload_log: Some(PayloadLog::default()), ..self }
    }

    /// For reading back what this encodes.
    pub fn decoder(&self) -> Decoder {
        Decoder::new(self.cipher.clone())
    }

    /// Encodes the record `number`. It may overwrite `plain`.
    pub fn encode(&self, number: u64, kind: RecordKind, plain: &mut [u8]) -> Result<Encoded<'_>> {
        self.encode_at(self.level, number, kind, plain)
    }

    /// Completes a shard whose data is in `plain`, and encodes it at this zstd level.
    pub fn encode_files(
        &self,
        level: Option<i32>,
        number: u64,
        table: &Table,
        plain: &mut AlignedBuffer,
    ) -> Result<(Encoded<'_>, Vec<u8>)> {
        let mut ending = Vec::new();
        let encoded_table = table.append_to(&mut ending);
        plain.extend_from_slice(&ending);
        Ok((self.encode_at(level, number, RecordKind::Files, plain)?, encoded_table))
    }

    fn encode_at(
        &self,
        level: Option<i32>,
        number: u64,
        kind: RecordKind,
        plain: &mut [u8],
    ) -> Result<Encoded<'_>> {
        let mut compressor = self.compressors.get();
        let compressed = level
            .map_or(Ok(false), |level| compressor.try_compress(plain, level, &self.control))?;
        let payload = if compressed { &mut compressor.frame } else { plain };
        self.encode_payload(Context { id: self.layout.id, number, kind, compressed }, payload)
    }

    /// Encodes the decrypted payload of another set's record, under the same number. It overwrites
    /// `payload`.
    pub fn encode_payload_of(&self, slot: &Slot, payload: &mut [u8]) -> Result<Encoded<'_>> {
        self.encode_payload(Context::of(self.layout.id, slot), payload)
    }

    fn encode_payload(&self, context: Context, payload: &mut [u8]) -> Result<Encoded<'_>> {
        let params = &self.layout.params;
        self.payload_log.iter().try_for_each(|log| log.check(&context, payload))?;
        let tag = self.cipher.encrypt(&context, payload)?;
        let (mut channels, mut parts) = (self.channels.get(), self.parts.get());
        std::mem::swap(&mut channels.core, &mut *parts);
        self.layout.codec.split(payload, &mut channels);

        let Channels { core, flag, pflag, rounds } = &mut *channels;
        let slot = Slot {
            position: Position { number: context.number, ..Position::default() },
            kind: context.kind,
            compressed: context.compressed,
            payload_len: payload.len() as u32,
            channel_lens: [core.len(), flag.len(), pflag.len()].map(|len| len as u32),
            round_bits: rounds.iter().map(|round| [round.core, round.flag]).collect(),
            tag,
            data_digest: Mac::default(),
        };
        core.extend_from_slice(flag);
        core.extend_from_slice(pflag);
        if params.cut == Cut::Equal {
            core.resize(params.need() * slot.parity_len(params), 0);
        }
        std::mem::swap(core, &mut *parts);
        let mut record = Encoded { slot, data_macs: Vec::new(), parts };
        let parts = record.data_parts(params)?.into_iter();
        record.data_macs = parts.map(|part| self.shares.macs().part_mac(part)).collect();
        record.slot.data_digest = data_digest(&record.data_macs);
        Ok(record)
    }
}

/// The hash of each record's payload as it was first seen. A record's number is its nonce, so a set
/// that is encoded several times must never give one number two payloads.
#[derive(Default)]
pub(crate) struct PayloadLog(Mutex<HashMap<u64, blake3::Hash>>);

impl PayloadLog {
    /// Call this before encrypting. It fails if this record had another payload before.
    pub fn check(&self, context: &Context, payload: &[u8]) -> Result<()> {
        let flags = [context.kind as u8, context.compressed.into()];
        let hash = blake3::Hasher::new().update(payload).update(&flags).finalize();
        if *self.0.lock().entry(context.number).or_insert(hash) == hash {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::InputChanged,
            "the input has changed since the first medium was written",
        ))
    }
}

#[cfg(test)]
mod tests {
    use tercet_format::{RecordKind, SetId};

    use super::*;

    #[test]
    fn a_record_may_repeat_and_may_not_differ() {
        let log = PayloadLog::default();
        let record = |number, kind| Context { id: SetId([0; 32]), number, kind, compressed: false };
        assert!(log.check(&record(0, RecordKind::Files), b"a").is_ok());
        assert!(log.check(&record(1, RecordKind::Files), b"b").is_ok());
        assert!(log.check(&record(0, RecordKind::Files), b"b").is_err());
        assert!(log.check(&record(0, RecordKind::Page), b"a").is_err());
        assert!(log.check(&record(0, RecordKind::Files), b"a").is_ok());
    }
}
