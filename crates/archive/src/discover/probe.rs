//! Identifies a file by its content.

use std::sync::Arc;

use tercet_format::limits::{MAX_HEADER_LEN, MAX_MANIFEST_LEN};
use tercet_format::{Envelope, EnvelopeKind, MacKeys, Manifest, VolumeMark};

use crate::discover::scan::{SCAN_WINDOW_LEN, envelopes, headers_in_window};
use crate::discover::source_file::SourceFile;
use crate::discover::volume::{Mark, Volume};
use crate::error::Result;

/// How far from either end of a file its marks are looked for.
const EDGE_LEN: usize = 2 * MAX_HEADER_LEN;

pub(crate) struct ManifestFile {
    pub file: Arc<SourceFile>,
    pub manifest: Manifest,
    pub bytes: Vec<u8>,
}

impl ManifestFile {
    /// Without keys, only the checksum is checked.
    pub fn is_intact(&self, macs: Option<&MacKeys>) -> bool {
        let is_authentic = |macs| Envelope::parse(&self.bytes).is_ok_and(|e| e.is_authentic(macs));
        self.bytes.len() as u64 == self.file.len() && macs.is_none_or(is_authentic)
    }
}

pub(crate) enum Probed {
    Manifest(Box<ManifestFile>),
    /// Two, if the file starts as one volume and ends as another.
    Volumes(Vec<Volume>),
    /// It is tercet's, but too new for this release or against the format.
    Refused(tercet_format::Error),
    Unknown,
}

/// Looks at both ends of the file and, if they show nothing, for records in its first
/// `scan_len` bytes.
pub(crate) fn probe(file: &Arc<SourceFile>, scan_len: u64) -> Result<Probed> {
    let front = file.read_vec(0, EDGE_LEN)?;
    if front.strip_prefix(Envelope::MAGIC).and_then(|rest| rest.first()) == Some(&b'M') {
        let mut bytes = file.read_vec(0, MAX_MANIFEST_LEN)?;
        match Envelope::parse(&bytes).and_then(|e| Ok((Manifest::decode(&e)?, e.bytes().len()))) {
            Ok((manifest, len)) => {
                bytes.truncate(len);
                let file = Arc::clone(file);
                return Ok(Probed::Manifest(Box::new(ManifestFile { file, manifest, bytes })));
            }
            Err(tercet_format::Error::Damaged) => {}
            Err(refusal) => return Ok(Probed::Refused(refusal)),
        }
    }
    let back_start = file.len().saturating_sub(EDGE_LEN as u64);
    let back = if back_start == 0 { front.clone() } else { file.read_vec(back_start, EDGE_LEN)? };
    let mut refusal = None;
    let mut mark = |start: u64, (at, parsed): (usize, tercet_format::Result<Envelope<'_>>)| {
        let decoded = parsed.and_then(|e| Ok((VolumeMark::decode(&e)?, e.bytes().to_vec())));
        let (mark, bytes) = decoded.map_err(|cause| refusal = Some(cause)).ok()?;
        Some(Mark { at: start + at as u64, mark, bytes })
    };
    let head = envelopes(&front, EnvelopeKind::Head).next().and_then(|found| mark(0, found));
    let trailer = envelopes(&back, EnvelopeKind::Trailer).last();
    let trailer = trailer.and_then(|found| mark(back_start, found));
    let volumes = Volume::from_marks(file, head, trailer);
    if !volumes.is_empty() {
        return Ok(Probed::Volumes(volumes));
    }
    for window in 0..scan_len.min(file.len()).div_ceil(SCAN_WINDOW_LEN) {
        for (at, header) in headers_in_window(file, window)? {
            match header {
                Ok(header) => {
                    return Ok(Probed::Volumes(vec![Volume::from_record(file, at, header)]));
                }
                Err(cause) => refusal = refusal.or(Some(cause)),
            }
        }
        if matches!(refusal, Some(tercet_format::Error::Newer(_))) {
            break;
        }
    }
    Ok(refusal.map_or(Probed::Unknown, Probed::Refused))
}
