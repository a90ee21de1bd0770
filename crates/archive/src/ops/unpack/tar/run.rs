//! Streams the selected entries into a tar. A file that is lost from its start is left out. A loss
//! in the middle of a file cuts the tar off there, so that its reader fails too.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;
use std::time::SystemTime;

use tar::Builder;
use tercet_format::{ArchivePathBuf, Content, Entry, EntryKind};

use crate::advice::unpack::UnpackAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::batch::{Batch, UNKNOWN_SIZE, extents};
use crate::extract::extractor::Extractor;
use crate::extract::memory_budget::MemoryBudget;
use crate::extract::segments::has_changed;
use crate::ops::unpack::options::UnpackOptions;
use crate::ops::unpack::report::UnpackReport;
use crate::ops::unpack::stream::{write_error, write_zeros};
use crate::ops::unpack::tally::Tally;
use crate::ops::unpack::tar::header;
use crate::ops::unpack::tar::layout::{BLOCK_LEN, FileLayout, LayoutBuilder};
use crate::read::open_set::OpenSet;
use tercet_text::escape;

const BUFFER_LEN: usize = 256 << 10;

pub(crate) fn unpack_to_tar(
    set: &OpenSet,
    output: &mut dyn Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    let filter = options.filter()?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &filter)?;
    let long_files = find_long_files(&extractor)?;
    if !extractor.has_lost_names() {
        filter.unmatched().map_or(Ok(()), Err)?;
    }
    let mut sink = TarSink {
        builder: Builder::new(Output(Some(BufWriter::with_capacity(BUFFER_LEN, output)))),
        set,
        is_stream: extractor.is_stream,
        long_files,
        current_path: None,
        member: None,
        lost_link_targets: HashSet::new(),
        tally: Tally::new(Path::new(""), &set.control),
    };
    let outcome = extractor.run(Ok, |batch| sink.write(&batch)).and_then(|()| sink.finish());
    // Dropping the builder would end the tar as if it were whole.
    sink.builder.get_mut().0 = None;
    sink.tally.conclude(&extractor, outcome)
}

/// Reads from the catalogue how each file that spans shards will turn out.
fn find_long_files(extractor: &Extractor<'_>) -> Result<HashMap<ArchivePathBuf, LayoutBuilder>> {
    let mut long_files = HashMap::<ArchivePathBuf, LayoutBuilder>::new();
    let mut budget = MemoryBudget::default();
    extractor.preview(|item| {
        if let Some(content) = item.entry.content().filter(|content| !content.is_whole()) {
            // A full segment only lengthens the region before it.
            if content.start == 0 || item.entry.data_len() < content.end - content.start {
                budget.take(&item.entry)?;
            }
            long_files.entry(item.entry.path.clone()).or_default().add(content);
        }
        Ok(())
    })?;
    Ok(long_files)
}

/// A writer that can be disconnected.
struct Output<'a>(Option<BufWriter<&'a mut dyn Write>>);

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.flush()
    }
}

/// A file whose header has been written.
struct Member {
    entry: Entry,
    size: u64,
    data_len: u64,
    /// The ranges that are still to be written.
    regions: VecDeque<Range<u64>>,
    next_segment_start: u64,
    has_changed: bool,
}

struct TarSink<'a> {
    builder: Builder<Output<'a>>,
    set: &'a OpenSet,
    is_stream: bool,
    long_files: HashMap<ArchivePathBuf, LayoutBuilder>,
    current_path: Option<ArchivePathBuf>,
    member: Option<Member>,
    lost_link_targets: HashSet<blake3::Hash>,
    tally: Tally<'a>,
}

impl TarSink<'_> {
    fn write(&mut self, batch: &Batch<'_>) -> Result<()> {
        for item in &batch.items {
            let (entry, data) = (&item.entry, batch.data(item));
            if self.current_path.as_ref() != Some(&entry.path) {
                self.require_no_open_member()?;
                self.current_path = Some(entry.path.clone());
                self.set.control.reach_entry(entry);
                self.begin(entry, data)?;
            }
            if let Some(content) = entry.content() {
                self.write_segment(content, data)?;
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.require_no_open_member()?;
        self.builder.finish().and_then(|()| self.builder.get_mut().flush()).map_err(write_error)
    }

    fn require_no_open_member(&self) -> Result<()> {
        self.member.as_ref().map_or(Ok(()), |member| Err(self.cut_off(member)))
    }

    fn cut_off(&self, member: &Member) -> Error {
        let message = format!(
            "the tar stops in the middle of {}, because the next bytes cannot be read",
            escape(&member.entry.path)
        );
        let error = Error::new(ErrorKind::DataLost, message);
        self.set.inventory.explain_loss(error).with_advice(UnpackAdvice::SalvageIntoFolder)
    }

    fn begin(&mut self, entry: &Entry, data: Option<&[u8]>) -> Result<()> {
        match &entry.kind {
            EntryKind::File(content) => return self.begin_file(entry, content, data),
            EntryKind::HardLink(target)
                if self.lost_link_targets.contains(&blake3::hash(target)) =>
            {
                let what = format!("is a hard link to {}, which is not in the tar", escape(target));
                self.tally.lost(&entry.path, &what);
            }
            _ => {
                header::write(&mut self.builder, entry, None).map_err(write_error)?;
                self.tally.restored(entry, 0);
            }
        }
        Ok(())
    }

    fn begin_file(&mut self, entry: &Entry, content: &Content, data: Option<&[u8]>) -> Result<()> {
        let mut planned = self.long_files.remove(&entry.path).unwrap_or_default();
        if content.is_whole() {
            planned.add(content);
        }
        let layout = if self.is_stream {
            (content.size != UNKNOWN_SIZE).then(|| FileLayout::dense(content.size))
        } else {
            planned.build()
        };
        let Some(layout) = layout.filter(|_| content.start == 0 && data.is_some()) else {
            self.lost_link_targets.extend(entry.linked.then(|| blake3::hash(&entry.path)));
            let what = format!("is not in the tar: {}", planned.segments.cause_of_loss());
            self.tally.lost(&entry.path, &what);
            return Ok(());
        };
        let mut entry = entry.clone();
        if self.is_stream {
            // It has no metadata, and gets what a new file would.
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            (entry.metadata.mode, entry.metadata.mtime) = (0o644, now.as_secs() as i64);
        }
        header::write(&mut self.builder, &entry, Some(&layout)).map_err(write_error)?;
        self.member = Some(Member {
            entry,
            size: layout.size,
            data_len: layout.data_len(),
            regions: layout.regions.into(),
            next_segment_start: 0,
            has_changed: false,
        });
        Ok(())
    }

    fn write_segment(&mut self, content: &Content, data: Option<&[u8]>) -> Result<()> {
        let Some(mut member) = self.member.take() else { return Ok(()) };
        let data = data.filter(|_| content.start == member.next_segment_start);
        for (offset, bytes) in extents(content, data.ok_or_else(|| self.cut_off(&member))?) {
            let end = offset + bytes.len() as u64;
            self.write_zeros_to(&mut member, offset)?;
            let region = member.regions.front_mut().filter(|r| r.start == offset && end <= r.end);
            region
                .ok_or_else(|| Error::invalid("its catalogue does not match its shards"))?
                .start = end;
            self.builder.get_mut().write_all(bytes).map_err(write_error)?;
        }
        member.next_segment_start = content.end;
        member.has_changed |= has_changed(content);
        if content.end < member.size {
            self.member = Some(member);
            return Ok(());
        }
        self.write_zeros_to(&mut member, u64::MAX)?;
        let padding = member.data_len.next_multiple_of(BLOCK_LEN) - member.data_len;
        write_zeros(self.builder.get_mut(), padding, &self.set.control)?;
        self.tally.restored(&member.entry, member.data_len);
        if member.has_changed || member.size < content.size {
            self.tally.changed(&member.entry.path);
        }
        Ok(())
    }

    /// Fills what is left of the regions before `offset`.
    fn write_zeros_to(&mut self, member: &mut Member, offset: u64) -> Result<()> {
        while let Some(region) = member.regions.front_mut() {
            let end = offset.clamp(region.start, region.end);
            write_zeros(self.builder.get_mut(), end - region.start, &self.set.control)?;
            region.start = end;
            if end < region.end {
                break;
            }
            member.regions.pop_front();
        }
        Ok(())
    }
}
