//! One file of a piece, and where the piece's bytes lie in it.
//!
//! In a sound volume, an offset in the piece and an offset in the file differ by a constant *shift*.
//! Inserted or deleted bytes change the shift, so it is taken from the nearest *anchors*: the marks,
//! and the record headers that a search has found.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use rangemap::RangeSet;
use tercet_format::{
    Descriptor, Envelope, MacKeys, Params, RecordHeader, SetId, Share, Span, VolumeMark,
};

use crate::discover::scan::{SCAN_WINDOW_LEN, headers_in_window};
use crate::discover::source_file::SourceFile;
use crate::error::Result;

/// Units read at a time: few enough to stay in the cache between reading and copying.
const RUN_UNITS: usize = 16;

/// How far a block is looked for by its checksum alone. Each byte of this costs two checksums.
const MAX_DRIFT: usize = 4096;

/// A head or trailer, and its offset in the file.
pub(crate) struct Mark {
    pub at: u64,
    pub mark: VolumeMark,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct ResyncIndex {
    /// The offsets of record headers, in the piece and in the file.
    sync_points: BTreeSet<(u64, u64)>,
    scanned_windows: RangeSet<u64>,
}

pub(crate) struct Volume {
    pub file: Arc<SourceFile>,
    pub id: SetId,
    pub params: Params,
    pub piece: usize,
    pub share: Share,
    pub head: Option<Mark>,
    pub trailer: Option<Mark>,
    /// Whether the file may hold something else too, as a tar does. It is then never written over.
    pub is_embedded: bool,
    /// Such a file beside a piece that is all there: good to read from, and not to be judged.
    pub is_redundant_copy: bool,
    resync: Mutex<ResyncIndex>,
}

impl Volume {
    pub(crate) fn from_marks(
        file: &Arc<SourceFile>,
        head: Option<Mark>,
        trailer: Option<Mark>,
    ) -> Vec<Self> {
        let key =
            |found: &Mark| (found.mark.id, found.mark.piece, found.mark.volume, found.mark.start);
        let is_embedded =
            head.as_ref().zip(trailer.as_ref()).is_some_and(|(a, b)| key(a) != key(b));
        let pairs = if is_embedded {
            [(head, None), (None, trailer)]
        } else {
            [(head, trailer), (None, None)]
        };
        let volume = |(head, trailer): (Option<Mark>, Option<Mark>)| {
            let mark = &head.as_ref().or(trailer.as_ref())?.mark;
            Some(Self {
                file: Arc::clone(file),
                id: mark.id,
                params: mark.descriptor.params.clone(),
                piece: mark.piece.into(),
                share: mark.share,
                head,
                trailer,
                is_embedded,
                is_redundant_copy: false,
                resync: Mutex::default(),
            })
        };
        pairs.into_iter().filter_map(volume).collect()
    }

    pub(crate) fn from_record(file: &Arc<SourceFile>, at: u64, header: RecordHeader) -> Self {
        let sync_points = BTreeSet::from([(header.offset(), at)]);
        Self {
            file: Arc::clone(file),
            id: header.id,
            params: header.params,
            piece: header.piece.into(),
            share: header.share,
            head: None,
            trailer: None,
            is_embedded: false,
            is_redundant_copy: false,
            resync: Mutex::new(ResyncIndex { sync_points, ..ResyncIndex::default() }),
        }
    }

    /// The trailer, which says more, or else the head.
    pub fn mark(&self) -> Option<&VolumeMark> {
        self.trailer.as_ref().or(self.head.as_ref()).map(|found| &found.mark)
    }

    pub fn descriptor(&self) -> Option<&Descriptor> {
        self.mark().map(|mark| &mark.descriptor)
    }

    /// Its number. With both marks gone, only the name can tell.
    pub fn number(&self) -> u32 {
        let by_name = || crate::file_names::split_volume(&self.file.listed.name).1;
        self.mark().map_or_else(by_name, |mark| mark.volume)
    }

    /// The offsets of the piece that it may hold.
    pub fn range(&self) -> Range<u64> {
        let start = self.mark().map_or(0, |mark| mark.start);
        start..self.trailer.as_ref().map_or(u64::MAX, |trailer| trailer.mark.offset)
    }

    /// Whether a file that lacks a volume's name may have other bytes around the volume. `longest`
    /// is the most that a volume of the piece can be, where that is known.
    pub fn may_be_wrapped(&self, longest: Option<u64>) -> bool {
        let len = self.file.len();
        let starts_late = self.head.as_ref().is_some_and(|head| head.at > 0);
        let is_too_long = match &self.trailer {
            Some(Mark { at, bytes, mark }) => {
                at + (bytes.len() as u64) < len
                    || (self.head.is_none() && *at > bytes.len() as u64 + mark.offset - mark.start)
            }
            None => longest.is_none_or(|longest| len > longest),
        };
        crate::file_names::set_of_volume(&self.file.listed.name).is_none()
            && (starts_late || is_too_long)
    }

    /// What is wrong with its marks or its length, if anything.
    pub fn framing_fault(&self, macs: Option<&MacKeys>) -> Option<&'static str> {
        let is_false = |found: &Mark| {
            macs.is_some_and(|macs| {
                !Envelope::parse(&found.bytes).is_ok_and(|e| e.is_authentic(macs))
            })
        };
        let (head, trailer) = match (&self.head, &self.trailer) {
            (None, None) => return Some("both its ends are damaged"),
            (None, Some(_)) => return Some("its start is damaged"),
            (Some(_), None) => return Some("it is cut short, or its end is damaged"),
            (Some(head), Some(trailer)) => (head, trailer),
        };
        let (mark_len, range) = (head.bytes.len() as u64, self.range());
        let is_in_place = head.at == 0
            && trailer.at == mark_len + (range.end - range.start)
            && self.file.len() == trailer.at + mark_len
            && self
                .resync
                .lock()
                .sync_points
                .iter()
                .all(|(offset, at)| at + range.start == offset + mark_len);
        match (is_false(head) || is_false(trailer), is_in_place) {
            (true, _) => Some("its head or trailer was altered"),
            (false, false) => Some("bytes were inserted or deleted"),
            (false, true) => None,
        }
    }

    /// Offers the wanted units to `accept`, and strikes off those that it takes. With `search`,
    /// a unit that is not where it should be is looked for nearby.
    pub fn read_units(
        &self,
        span: &Span,
        wanted: &mut [bool],
        search: bool,
        accept: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<()> {
        let units = span.units_within(self.range());
        let mut tried = Vec::new();
        for has_searched in [false, true] {
            for shift in self.shifts_near(span.offset) {
                if !tried.contains(&shift) {
                    tried.push(shift);
                    self.read_shifted(span, units.clone(), shift, wanted, accept)?;
                }
            }
            if has_searched || !search || !wanted[units.clone()].contains(&true) {
                break;
            }
            self.search_around(span.offset)?;
            self.search_around(span.end())?;
        }
        // Between two edits in one record lie blocks that no anchor leads to.
        while search
            && let Some(unit) = units
                .clone()
                .find(|unit| unit + 3 <= units.end && wanted[*unit..unit + 3] == [true; 3])
            && let Some(shift) = self.scan_for_block(span, unit + 1, &tried, accept)?
        {
            wanted[unit + 1] = false;
            tried.push(shift);
            self.read_shifted(span, units.clone(), shift, wanted, accept)?;
        }
        Ok(())
    }

    /// Offers `accept` every position near where one unit should be, and returns the shift it takes.
    fn scan_for_block(
        &self,
        span: &Span,
        unit: usize,
        near: &[i64],
        accept: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<Option<i64>> {
        let (offset, len) = (span.unit_offset(unit), span.len_of(unit..unit + 1));
        for shift in near.iter().rev().take(3) {
            let start = offset.saturating_add_signed(shift - MAX_DRIFT as i64);
            let bytes = self.file.read_vec(start, len + 2 * MAX_DRIFT)?;
            let is_blank = bytes.iter().all(|byte| *byte == 0);
            if !is_blank
                && let Some(at) = bytes.windows(len).position(|framed| accept(unit, framed))
            {
                return Ok(Some((start + at as u64) as i64 - offset as i64));
            }
        }
        Ok(None)
    }

    fn read_shifted(
        &self,
        span: &Span,
        units: Range<usize>,
        shift: i64,
        wanted: &mut [bool],
        accept: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<()> {
        thread_local! {
            static RUN: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
        }
        let mut next = units.start;
        while let Some(first) = (next..units.end).find(|unit| wanted[*unit]) {
            let Some(at) = span.unit_offset(first).checked_add_signed(shift) else {
                next = first + 1;
                continue;
            };
            let run = (first..units.end).take_while(|unit| wanted[*unit]).count();
            if run > RUN_UNITS && self.file.is_remote() {
                self.file.prefetch(at..at + span.len_of(first..first + run) as u64);
            }
            for start in (first..first + run).step_by(RUN_UNITS) {
                let chunk = start..(first + run).min(start + RUN_UNITS);
                RUN.with_borrow_mut(|buffer| {
                    let len = span.len_of(chunk.clone());
                    buffer.resize(buffer.len().max(len), 0);
                    let count = self
                        .file
                        .read(at + span.len_of(first..start) as u64, &mut buffer[..len])?;
                    for unit in chunk {
                        let framed = buffer[..count]
                            .get(span.len_of(start..unit)..span.len_of(start..unit + 1));
                        wanted[unit] = !framed.is_some_and(|framed| accept(unit, framed));
                    }
                    Ok::<_, crate::error::Error>(())
                })?;
            }
            next = first + run;
        }
        Ok(())
    }

    /// The likeliest shifts at `offset`, best first.
    fn shifts_near(&self, offset: u64) -> Vec<i64> {
        let resync = self.resync.lock();
        let mut before = resync.sync_points.range(..=(offset, u64::MAX)).rev().copied();
        let mut after = resync.sync_points.range((offset + 1, 0)..).copied();
        let head =
            self.head.as_ref().map(|head| (head.mark.start, head.at + head.bytes.len() as u64));
        let trailer = self.trailer.as_ref().map(|trailer| (trailer.mark.offset, trailer.at));
        let sync_points = [before.next(), after.next(), before.next(), after.next(), head, trailer];
        sync_points.into_iter().flatten().map(|(offset, at)| at as i64 - offset as i64).collect()
    }

    /// Searches outwards from where `offset` should be, until a header is found right there or
    /// all between the nearest ones has been seen. No cell is ever read twice.
    fn search_around(&self, offset: u64) -> Result<()> {
        loop {
            let guess = self.file_offset(offset) / SCAN_WINDOW_LEN;
            let mut resync = self.resync.lock();
            let before = resync.sync_points.range(..=(offset, u64::MAX)).next_back();
            let after = resync.sync_points.range((offset + 1, 0)..).next();
            let from = before.map_or(0, |anchor| anchor.1);
            let to = after.map_or(self.file.len(), |anchor| anchor.1);
            if before.is_some_and(|anchor| anchor.0 == offset) || from >= to {
                return Ok(());
            }
            let cells = from / SCAN_WINDOW_LEN..to.div_ceil(SCAN_WINDOW_LEN);
            let unseen = resync.scanned_windows.gaps(&cells);
            let nearest = unseen.map(|gap| guess.clamp(gap.start, gap.end - 1));
            let Some(cell) = nearest.min_by_key(|cell| cell.abs_diff(guess)) else { return Ok(()) };
            for (at, header) in headers_in_window(&self.file, cell)? {
                let is_ours =
                    |h: &RecordHeader| h.id == self.id && usize::from(h.piece) == self.piece;
                resync
                    .sync_points
                    .extend(header.ok().filter(is_ours).map(|header| (header.offset(), at)));
            }
            resync.scanned_windows.insert(cell..cell + 1);
        }
    }

    /// The offset of the first record header after `offset`.
    pub fn header_after(&self, offset: u64) -> Result<Option<u64>> {
        self.search_around(offset + 1)?;
        Ok(self.resync.lock().sync_points.range((offset + 1, 0)..).next().map(|anchor| anchor.0))
    }

    /// Where `offset` of the piece is likely to be in the file.
    pub fn file_offset(&self, offset: u64) -> u64 {
        offset.saturating_add_signed(self.shifts_near(offset).first().copied().unwrap_or(0))
    }
}
