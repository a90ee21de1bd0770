//! Lays a piece's records into volumes. Offsets are handed out in order on one thread, and the
//! bytes are then written from any thread.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use tercet_codec::{SetLayout, Shares};
use tercet_format::limits::MIN_VOLUME_LEN;
use tercet_format::{
    Cutter, Descriptor, Envelope, EnvelopeKind, PieceEntry, RecordKind, Slot, Span, VolumeMark,
};
use tercet_store::Writer;

use crate::diagnostics::error::{Error, Result};

/// The files that receive one volume. A repair may want none, or several.
type Files = Arc<Vec<Box<dyn Writer>>>;

/// Opens the files of the volume with a given number.
pub(crate) type Opener<'a> = Box<dyn FnMut(u32) -> Result<Vec<Box<dyn Writer>>> + 'a>;

/// Drops one reference. The last one syncs and closes the files.
fn release(files: Files) -> Result<()> {
    Arc::into_inner(files)
        .into_iter()
        .flatten()
        .try_for_each(|file| file.finish().map_err(Error::from).map(drop))
}

/// The units of one record that go into one volume.
pub(crate) struct VolumeWrite {
    files: Files,
    file_offset: u64,
    span: Span,
    units: Range<usize>,
    ends_volume: bool,
}

impl VolumeWrite {
    pub fn piece(&self) -> usize {
        self.span.piece.into()
    }

    pub fn len(&self) -> usize {
        self.span.len_of(self.units.clone())
    }

    pub fn ends_volume(&self) -> bool {
        self.ends_volume
    }

    pub fn write(self, header: &[u8], part: &[u8]) -> Result<()> {
        let len = self.len();
        let mut fill = |out: &mut [u8]| self.span.frame(self.units.clone(), header, part, out);
        for file in self.files.iter() {
            file.write_with(self.file_offset, len, &mut fill)?;
        }
        release(self.files)
    }
}

pub(crate) struct PieceWriter<'a> {
    layout: &'a SetLayout,
    shares: &'a Shares,
    open: Opener<'a>,
    volume_size: u64,
    cutter: Cutter,
    /// Describes the current volume, as far as it has come.
    mark: VolumeMark,
    files: Files,
    /// The length of each volume that is closed.
    pub volume_lens: Vec<u64>,
}

impl<'a> PieceWriter<'a> {
    /// Starts the first volume. A `volume_size` of 0 means no limit.
    pub fn start(
        layout: &'a SetLayout,
        shares: &'a Shares,
        piece: usize,
        volume_size: u64,
        open: Opener<'a>,
    ) -> Result<Self> {
        if (1..MIN_VOLUME_LEN).contains(&volume_size) {
            return Err(Error::internal("the volume size was not checked"));
        }
        let descriptor = Descriptor::new(layout.params.clone(), shares.all());
        let mut writer = Self {
            layout,
            shares,
            open,
            volume_size,
            cutter: Cutter::new(volume_size, layout.mark_len),
            mark: VolumeMark::first_head(&descriptor, piece as u8, shares.of(piece)),
            files: Files::default(),
            volume_lens: Vec::new(),
        };
        writer.open_volume()?;
        Ok(writer)
    }

    /// Makes room for the next record, and returns the writes that fill it. After the end record
    /// the piece is closed. It is durable once all its writes are done.
    pub fn append(&mut self, slot: &Slot) -> Result<Vec<VolumeWrite>> {
        let mut writes = Vec::new();
        self.append_with(slot, |write| {
            writes.push(write);
            Ok(())
        })?;
        Ok(writes)
    }

    /// Like [`append`](Self::append). If `take` does each write at once, every volume is finished
    /// before the next is opened.
    pub fn append_with(
        &mut self,
        slot: &Slot,
        mut take: impl FnMut(VolumeWrite) -> Result<()>,
    ) -> Result<()> {
        let span = self.layout.span(slot, self.mark.piece.into());
        if span.offset != self.mark.offset {
            return Err(Error::invalid("a record does not start where the one before it ends"));
        }
        let mut first = 0;
        for unit in 0..span.unit_count() {
            if self.cutter.cuts_before(span.len_of(unit..unit + 1)) {
                if let Some(write) = self.reserve(span, first..unit) {
                    take(VolumeWrite { ends_volume: true, ..write })?;
                }
                first = unit;
                self.start_next_volume()?;
            }
        }
        let ends_piece = slot.kind == RecordKind::End;
        if let Some(write) = self.reserve(span, first..span.unit_count()) {
            take(VolumeWrite { ends_volume: ends_piece, ..write })?;
        }
        if ends_piece {
            self.mark.end_record = span.offset;
            self.close_volume()?;
        }
        Ok(())
    }

    fn start_next_volume(&mut self) -> Result<()> {
        self.mark.volume_size = self.volume_size;
        self.close_volume()?;
        self.mark.volume = self.mark.volume.checked_add(1).ok_or_else(|| {
            Error::usage("a piece has at most 2^32 volumes; choose a larger volume size")
        })?;
        self.mark.start = self.mark.offset;
        self.open_volume()
    }

    /// What the manifest says of the piece so far, except its place.
    pub fn entry(&self) -> PieceEntry {
        PieceEntry {
            len: self.mark.offset + 2 * self.layout.mark_len * u64::from(self.mark.volume),
            volumes: self.mark.volume,
            volume_size: self.mark.volume_size,
            place: Vec::new(),
        }
    }

    fn file_offset(&self) -> u64 {
        self.layout.mark_len + self.mark.offset - self.mark.start
    }

    fn reserve(&mut self, span: Span, units: Range<usize>) -> Option<VolumeWrite> {
        let file_offset = self.file_offset();
        self.mark.offset = span.unit_offset(units.end);
        let is_wanted = !units.is_empty() && !self.files.is_empty();
        is_wanted.then(|| VolumeWrite {
            files: Arc::clone(&self.files),
            file_offset,
            span,
            units,
            ends_volume: false,
        })
    }

    fn open_volume(&mut self) -> Result<()> {
        self.files = Arc::new((self.open)(self.mark.volume)?);
        self.write_mark(EnvelopeKind::Head, 0)
    }

    fn close_volume(&mut self) -> Result<()> {
        self.write_mark(EnvelopeKind::Trailer, self.file_offset())?;
        self.volume_lens.push(self.file_offset() + self.layout.mark_len);
        release(std::mem::take(&mut self.files))
    }

    fn write_mark(&self, kind: EnvelopeKind, offset: u64) -> Result<()> {
        let bytes = Envelope::wrap(kind, &self.mark, self.shares.macs());
        self.files.iter().try_for_each(|file| file.write(offset, &bytes).map_err(Error::from))
    }
}

pub(crate) fn check_volume_size(size: Option<u64>) -> Result<()> {
    match size {
        Some(size) if size < MIN_VOLUME_LEN => Err(Error::usage(format!(
            "a volume of {size} bytes is too small; the least is 64 kB (did you leave out the unit?)"
        ))),
        _ => Ok(()),
    }
}

/// A write that is slower than this waits for its medium, and not for the processor.
const SLOW_BYTES_PER_SECOND: f64 = 150e6;
/// A shorter wait is not worth a thread.
const MIN_WAIT: Duration = Duration::from_millis(2);

/// Each write in progress takes its length in memory.
const MAX_SIDE_BY_SIDE_LEN: usize = 18 << 20;

/// Writes one record to all its pieces: in turn while the media are fast, and side by side where
/// they are slow, so that their waits overlap.
#[derive(Default)]
pub(crate) struct FanOut {
    /// Whether the last record showed the media to be fast.
    are_media_fast: AtomicBool,
}

impl FanOut {
    /// Calls `write` for each of `by_piece`.
    pub fn write(
        &self,
        by_piece: Vec<Vec<VolumeWrite>>,
        write: impl Fn(Vec<VolumeWrite>) -> Result<()> + Sync,
    ) -> Result<()> {
        if by_piece.is_empty() {
            return Ok(());
        }
        // The last write to a volume also syncs it.
        let may_sync = by_piece.iter().flatten().any(VolumeWrite::ends_volume);
        let write_piece = |writes: Vec<VolumeWrite>| {
            let len: usize = writes.iter().map(VolumeWrite::len).sum();
            let start = Instant::now();
            write(writes)?;
            Ok(start.elapsed()
                > MIN_WAIT + Duration::from_secs_f64(len as f64 / SLOW_BYTES_PER_SECOND))
        };
        let was_slow: Vec<bool> = if self.are_media_fast.load(Ordering::Relaxed) && !may_sync {
            by_piece.into_iter().map(write_piece).collect::<Result<_>>()?
        } else {
            let len: usize = by_piece.iter().flatten().map(VolumeWrite::len).sum();
            let (per_thread, mut pieces) =
                (len.div_ceil(MAX_SIDE_BY_SIDE_LEN), by_piece.into_iter());
            let next_group = || Some(Vec::from_iter(pieces.by_ref().take(per_thread.max(1))));
            let groups = std::iter::from_fn(next_group).take_while(|group| !group.is_empty());
            on_threads(groups.collect(), |group| {
                group.into_iter().try_fold(false, |was_slow, it| Ok(write_piece(it)? || was_slow))
            })?
        };
        self.are_media_fast.store(!was_slow.contains(&true), Ordering::Relaxed);
        Ok(())
    }
}

fn on_threads<T: Send, R: Send>(
    items: Vec<T>,
    each: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    thread::scope(|scope| {
        let each = &each;
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || each(item));
        let threads: Vec<_> = items.into_iter().map(spawn).collect();
        let join = |thread: std::io::Result<thread::ScopedJoinHandle<'_, Result<R>>>| {
            let thread = thread.map_err(|cause| Error::stream_io("start a thread", cause))?;
            thread.join().unwrap_or_else(|_| Err(Error::internal("a writer failed")))
        };
        threads.into_iter().map(join).collect()
    })
}
