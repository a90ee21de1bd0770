//! What a file is, by its content: a volume with its head and trailer, or a manifest.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_format::limits::{MAX_HEADER_LEN, MAX_MANIFEST_LEN};
use tercet_format::names::split_volume;
use tercet_format::{
    Descriptor, Envelope, EnvelopeKind, MacKeys, Manifest, Params, RecordHeader, SetId, Share,
    VolumeMark,
};

use crate::diagnostics::error::Result;
use crate::temporary::Temporary;
use crate::volume::file::SourceFile;
use crate::volume::reader::{ResyncIndex, SyncPoint};

/// A piece, and the number of one of its volumes.
pub(crate) type VolumeKey = (usize, u32);

/// A head or trailer.
pub(crate) struct Mark {
    /// Its offset in the file.
    pub at: u64,
    pub mark: VolumeMark,
    pub bytes: Vec<u8>,
}

impl Mark {
    pub fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn is_of_same_volume(&self, other: &Self) -> bool {
        let (a, b) = (&self.mark, &other.mark);
        a.id == b.id && a.piece == b.piece && a.volume == b.volume && a.start == b.start
    }
}

pub(crate) struct Volume {
    pub file: Arc<SourceFile>,
    pub id: SetId,
    pub params: Params,
    pub piece: usize,
    pub share: Share,
    pub head: Option<Mark>,
    pub trailer: Option<Mark>,
    /// Whether the file starts as one volume and ends as another.
    pub has_mixed_marks: bool,
    /// Whether the file may hold something else too, as a tar does. It is then never overwritten.
    pub is_embedded: bool,
    /// Read as a fallback only. Verify and repair skip it.
    pub is_redundant_copy: bool,
    /// Whether it is only what a misdirected write has put into the file of another volume.
    pub is_stray: bool,
    pub(crate) resync: Mutex<ResyncIndex>,
}

impl Volume {
    /// Recovery data can turn any file into a short volume, without a byte of that file.
    pub fn has_own_bytes(&self) -> bool {
        self.file.corrector().is_none_or(|it| {
            it.damage().corrected + it.damage().lost < it.recovery.layout.sector_count()
        })
    }

    /// No volume without a mark, and two if the marks do not belong together.
    pub fn from_marks(
        file: &Arc<SourceFile>,
        head: Option<Mark>,
        trailer: Option<Mark>,
    ) -> Vec<Self> {
        let has_mixed_marks =
            head.as_ref().zip(trailer.as_ref()).is_some_and(|(a, b)| !a.is_of_same_volume(b));
        let volume = |head: Option<Mark>, trailer: Option<Mark>| {
            let mark = &head.as_ref().or(trailer.as_ref())?.mark;
            Some(Self {
                file: Arc::clone(file),
                id: mark.id,
                params: mark.descriptor.params.clone(),
                piece: mark.piece.into(),
                share: mark.share,
                head,
                trailer,
                has_mixed_marks,
                is_embedded: false,
                is_redundant_copy: false,
                is_stray: false,
                resync: Mutex::default(),
            })
        };
        if has_mixed_marks {
            volume(head, None).into_iter().chain(volume(None, trailer)).collect()
        } else {
            volume(head, trailer).into_iter().collect()
        }
    }

    /// A volume that has lost both marks, and has `header` at the offset `at` of the file.
    pub fn from_record(file: &Arc<SourceFile>, at: u64, header: RecordHeader) -> Self {
        let mut resync = ResyncIndex::default();
        resync.add(SyncPoint { in_piece: header.offset(), in_file: at });
        Self {
            file: Arc::clone(file),
            id: header.id,
            params: header.params,
            piece: header.piece.into(),
            share: header.share,
            head: None,
            trailer: None,
            has_mixed_marks: false,
            is_embedded: false,
            is_redundant_copy: false,
            is_stray: false,
            resync: Mutex::new(resync),
        }
    }

    /// The trailer, which says more, or else the head.
    pub fn mark(&self) -> Option<&VolumeMark> {
        self.trailer.as_ref().or(self.head.as_ref()).map(|found| &found.mark)
    }

    pub fn descriptor(&self) -> Option<&Descriptor> {
        self.mark().map(|mark| &mark.descriptor)
    }

    /// Its number. With both marks gone, the file's name decides.
    pub fn number(&self) -> u32 {
        self.mark().map_or_else(|| split_volume(&self.file.listed.name).1, |mark| mark.volume)
    }

    pub fn key(&self) -> VolumeKey {
        (self.piece, self.number())
    }

    /// The volume size that it shows: 0 for a whole piece. A first head does not show it.
    pub fn cut_at(&self) -> Option<u64> {
        let mark = self.mark().filter(|mark| mark.volume_size > 0 || mark.ends_piece());
        mark.map(|mark| mark.volume_size)
    }

    pub fn is_cut_at(&self, volume_size: u64) -> bool {
        self.cut_at().is_none_or(|size| size == volume_size)
    }

    pub fn has_temporary_name(&self) -> bool {
        Temporary::parse(&self.file.listed.name).is_some()
    }

    /// The offsets of the piece that it may hold. The end is `u64::MAX` if nothing bounds it.
    pub fn range(&self) -> Range<u64> {
        let end = match (&self.trailer, &self.head) {
            (Some(trailer), _) => trailer.mark.offset,
            (None, Some(head)) if head.mark.volume_size > 0 => {
                head.mark.start.saturating_add(head.mark.volume_size.saturating_sub(2 * head.len()))
            }
            (None, _) => u64::MAX,
        };
        self.mark().map_or(0, |mark| mark.start)..end
    }

    /// What is wrong with its marks or its length, if anything.
    pub fn framing_fault(&self, macs: Option<&MacKeys>) -> Option<&'static str> {
        let (head, trailer) = match (&self.head, &self.trailer) {
            (None, None) => return Some("both its ends are damaged"),
            (None, Some(_)) => return Some("its start is damaged"),
            (Some(_), None) => return Some("it is cut short, or its end is damaged"),
            (Some(head), Some(trailer)) => (head, trailer),
        };
        let is_authentic = |found: &Mark| {
            macs.is_none_or(|macs| {
                Envelope::parse(&found.bytes).is_ok_and(|e| e.is_authentic(macs))
            })
        };
        if !is_authentic(head) || !is_authentic(trailer) {
            return Some("its head or trailer was altered");
        }
        let range = self.range();
        let start = SyncPoint { in_piece: range.start, in_file: head.len() };
        let is_in_place = head.at == 0
            && trailer.at == head.len() + (range.end - range.start)
            && self.file.len() == trailer.at + trailer.len()
            && self.resync.lock().has_only_shift(start.shift());
        (!is_in_place).then_some("bytes were inserted or deleted")
    }

    /// Whether its marks read the same again. The first reading may have come from a cache.
    pub fn has_same_marks_now(&self) -> Result<bool> {
        for found in self.head.iter().chain(&self.trailer) {
            if self.file.read_vec(found.at, found.bytes.len())? != found.bytes {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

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

/// The bytes that one step of a search for record headers covers.
pub(crate) const SCAN_WINDOW_LEN: u64 = 256 << 10;

/// The envelopes of one kind in `bytes`, with their offsets. Damaged ones are skipped.
fn envelopes(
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
