//! Scans a file's bytes for envelopes, where their offsets are not known.

use tercet_format::limits::MAX_HEADER_LEN;
use tercet_format::{Envelope, EnvelopeKind, RecordHeader};

use crate::discover::source_file::SourceFile;
use crate::error::Result;

/// The bytes that one step of a search for record headers covers.
pub(crate) const SCAN_WINDOW_LEN: u64 = 256 << 10;

/// The envelopes of one kind in `bytes`, with their offsets. Damaged ones are skipped.
pub(crate) fn envelopes(
    bytes: &[u8],
    kind: EnvelopeKind,
) -> impl Iterator<Item = (usize, tercet_format::Result<Envelope<'_>>)> {
    memchr::memmem::find_iter(bytes, Envelope::MAGIC)
        .filter(move |at| bytes.get(at + Envelope::MAGIC.len()) == Some(&(kind as u8)))
        .map(|at| (at, Envelope::parse(&bytes[at..])))
        .filter(|(_, parsed)| !matches!(parsed, Err(tercet_format::Error::Damaged)))
}

/// The intact record headers that start in one window of a file, with their offsets in it.
pub(crate) fn headers_in_window(
    file: &SourceFile,
    window: u64,
) -> Result<Vec<(u64, tercet_format::Result<RecordHeader>)>> {
    let bytes =
        file.read_vec(window * SCAN_WINDOW_LEN, SCAN_WINDOW_LEN as usize + MAX_HEADER_LEN)?;
    let found =
        envelopes(&bytes, EnvelopeKind::Record).filter(|(at, _)| (*at as u64) < SCAN_WINDOW_LEN);
    let decode = |(at, parsed): (usize, tercet_format::Result<Envelope<'_>>)| {
        (
            window * SCAN_WINDOW_LEN + at as u64,
            parsed.and_then(|envelope| RecordHeader::decode(&envelope)),
        )
    };
    Ok(found.map(decode).collect())
}
