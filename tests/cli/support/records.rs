//! Takes a sound volume apart, and alters it the way someone without the secret could.

use std::ops::Range;

use tercet_format::{Envelope, EnvelopeKind, RecordHeader, Span};

pub struct Record {
    pub header: RecordHeader,
    pub span: Span,
    /// Where it lies in the file.
    pub range: Range<usize>,
    pub part: Vec<u8>,
}

pub fn mark_len(volume: &[u8]) -> usize {
    Envelope::parse(volume).unwrap().bytes().len()
}

/// The records of a piece that is in one volume.
pub fn records(volume: &[u8]) -> Vec<Record> {
    let (mut records, mut at) = (Vec::new(), mark_len(volume));
    while let envelope = Envelope::parse(&volume[at..]).unwrap()
        && envelope.kind() == EnvelopeKind::Record
    {
        let header = RecordHeader::decode(&envelope).unwrap();
        let span = Span {
            id: header.id,
            piece: header.piece,
            offset: header.offset(),
            header_len: envelope.bytes().len() as u64,
            part_len: header.slot.part_len(&header.params, header.piece.into()),
        };
        let unit = |unit: usize| &volume[at + span.len_of(0..unit)..at + span.len_of(0..unit + 1)];
        let blocks: Vec<&[u8]> =
            (1..span.unit_count()).map(|u| span.unframe(u - 1, unit(u)).unwrap()).collect();
        let range = at..at + span.len_of(0..span.unit_count());
        at = range.end;
        records.push(Record { header, span, range, part: blocks.concat() });
    }
    records
}

/// Changes a byte of one record's part, and makes the checksums fit.
pub fn alter_part(volume: &mut [u8], record: usize, byte: usize) {
    let Record { span, range, mut part, .. } = records(volume).swap_remove(record);
    part[byte] ^= 0x55;
    let blocks = range.start + span.header_len as usize..range.end;
    span.frame(1..span.unit_count(), &[], &part, &mut volume[blocks]);
}

/// Changes the envelope at the start of `bytes`, and makes its checksum fit.
pub fn alter_envelope(bytes: &mut [u8], change: impl FnOnce(&mut [u8])) {
    let len = Envelope::parse(bytes).unwrap().bytes().len();
    let (covered, checksum) = bytes[..len].split_at_mut(len - 4);
    change(covered);
    checksum.copy_from_slice(&crc_fast::crc32_iscsi(covered).to_le_bytes());
}
