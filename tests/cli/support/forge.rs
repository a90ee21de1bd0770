//! Writes unencrypted one-piece sets with any content at all, as a hostile writer would.

use tercet_binomial::{Channels, Codec, FlagForm, Scheme};
use tercet_format::{
    Coding, Content, Cut, Descriptor, End, Entry, EntryKind, Envelope, EnvelopeKind, Extent,
    MacKeys, Metadata, Params, Position, ReadStatus, RecordHeader, RecordKind, Seal, ShardIndex,
    Slot, Span, Table, Totals, VolumeMark, data_digest,
};

pub fn entry(path: &str, kind: EntryKind) -> Entry {
    let metadata = Metadata { mode: 0o755, mtime: 1_000_000_000, ..Metadata::default() };
    Entry { path: path.into(), metadata, linked: false, kind }
}

/// A whole file, whose bytes are all `x`.
pub fn file(path: &str, len: u32) -> Entry {
    let extents = if len == 0 { vec![] } else { vec![Extent { offset: 0, len }] };
    let (size, status) = (len.into(), ReadStatus::Steady);
    entry(path, EntryKind::File(Content { size, start: 0, end: size, status, extents }))
}

pub struct Forge {
    pub mark: VolumeMark,
    /// Applied to each record header last of all.
    pub tamper: fn(&mut RecordHeader),
    pub totals: Totals,
    pub next: Position,
    page: Vec<u8>,
    body: Vec<u8>,
}

impl Forge {
    pub fn new() -> Self {
        Self::with(|_| ())
    }

    pub fn with(change: impl FnOnce(&mut Descriptor)) -> Self {
        let params = Params {
            salt: [1; 16],
            need: 1,
            pieces: 1,
            cut: Cut::Equal,
            coding: Coding { scheme: "exact".into(), width: 8, unary: false, rounds: 1 },
            seal: Seal::None,
            hide_places: false,
            replaces: Vec::new(),
            name: b"forged".to_vec(),
        };
        let mut descriptor = Descriptor::new(params, &[[0; 32]]);
        change(&mut descriptor);
        let (totals, next, page, body) = Default::default();
        Self {
            mark: VolumeMark::first_head(&descriptor, 0, [0; 32]),
            tamper: |_| (),
            totals,
            next,
            page,
            body,
        }
    }

    pub fn keys() -> MacKeys {
        MacKeys::derive(&[0; 32])
    }

    pub fn record(mut self, kind: RecordKind, compressed: bool, payload: &[u8]) -> Self {
        let (id, params) = (self.mark.id, self.mark.descriptor.params.clone());
        let mut channels = Channels::default();
        Codec::new(Scheme::Exact, 8, FlagForm::Binary, 1).unwrap().split(payload, &mut channels);
        let part = [&channels.core[..], &channels.flag, &channels.pflag].concat();
        let hashed =
            [payload, &id.0, &self.next.number.to_le_bytes(), &[kind as u8, compressed.into()]]
                .concat();
        let part_mac = Self::keys().part_mac(&part);
        let slot = Slot {
            position: self.next,
            kind,
            compressed,
            payload_len: payload.len() as u32,
            channel_lens: [&channels.core, &channels.flag, &channels.pflag]
                .map(|bytes| bytes.len() as u32),
            round_bits: channels.rounds.iter().map(|round| [round.core, round.flag]).collect(),
            tag: blake3::derive_key("tercet 1 payload hash", &hashed)[..16].try_into().unwrap(),
            data_digest: data_digest(&[part_mac]),
        };
        let mut header =
            RecordHeader { id, params, piece: 0, share: self.mark.share, part_mac, slot };
        (self.tamper)(&mut header);
        let header = Envelope::wrap(EnvelopeKind::Record, &header, &Self::keys());
        let (offset, header_len) = (self.body.len() as u64, header.len() as u64);
        let span = Span { id, piece: 0, offset, header_len, part_len: part.len() };
        self.body.resize(span.end() as usize, 0);
        span.frame(0..span.unit_count(), &header, &part, &mut self.body[offset as usize..]);
        self.next = Position { number: self.next.number + 1, offsets: [span.end(); 4] };
        self
    }

    pub fn shard(self, entries: Vec<Entry>) -> Self {
        self.shard_with(entries, |_| ())
    }

    /// A shard whose plain bytes `change` has the last word on.
    pub fn shard_with(mut self, entries: Vec<Entry>, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let table = Table { entries };
        table.entries.iter().for_each(|entry| self.totals.count(entry));
        let mut plain = vec![b'x'; table.data_len() as usize];
        ShardIndex::append_to(&mut self.page, &self.next, &table.append_to(&mut plain));
        change(&mut plain);
        self.record_of(RecordKind::Files, &plain)
    }

    /// Only long records are compressed, so that most bytes do not depend on zstd's version.
    pub fn record_of(self, kind: RecordKind, plain: &[u8]) -> Self {
        match plain.len() > 2000 {
            true => self.record(kind, true, &zstd::bulk::compress(plain, 3).unwrap()),
            false => self.record(kind, false, plain),
        }
    }

    /// Adds the page and the end record, and returns the volume.
    pub fn finish(mut self) -> Vec<u8> {
        let end = End { stream: false, catalogue: self.next, totals: self.totals };
        let page = std::mem::take(&mut self.page);
        self.record_of(RecordKind::Page, &page).end(&end.encode())
    }

    pub fn end(self, plain: &[u8]) -> Vec<u8> {
        let end_record = self.body.len() as u64;
        let Self { mark, body, .. } = self.record(RecordKind::End, false, plain);
        let trailer = VolumeMark { offset: body.len() as u64, end_record, ..mark.clone() };
        let wrap = |kind, mark| Envelope::wrap(kind, mark, &Self::keys());
        [wrap(EnvelopeKind::Head, &mark), body, wrap(EnvelopeKind::Trailer, &trailer)].concat()
    }
}
