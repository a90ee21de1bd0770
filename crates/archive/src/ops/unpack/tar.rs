//! Streams the selected entries into a tar. A file that is lost from its start is left out. A loss
//! in the middle of a file cuts the tar off there, so that its reader fails too.

use std::collections::{HashMap, HashSet, VecDeque};
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;
use std::time::SystemTime;

use tar::Builder;
use tercet_format::{ArchivePathBuf, Content, Entry, EntryKind};
use tercet_text::escape;

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Joined, Segment, UNKNOWN_SIZE, final_size};
use crate::entries::select::MemoryBudget;
use crate::ops::unpack::UnpackOptions;
use crate::ops::unpack::report::{Tally, UnpackReport};
use crate::ops::unpack::stream::{write_error, write_zeros};
use crate::ops::unpack::tar_header::{BLOCK_LEN, FileLayout, Regions, write_header};
use crate::records::set::Set;
use crate::series::{Archive, ArchiveRef};

const BUFFER_LEN: usize = 256 << 10;

impl Set {
    /// Writes the entries that `options` selects as a pax tar, with all their metadata.
    ///
    /// # Errors
    ///
    /// `output` fails, or some bytes are lost. A file that is lost from its start is left out. A loss
    /// within a file cuts the tar off there.
    pub fn unpack_to_tar(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        unpack_to_tar(self.into(), &mut output, options)
    }
}

impl Archive {
    /// As [`Set::unpack_to_tar`].
    pub fn unpack_to_tar(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        unpack_to_tar(self.by_ref(), &mut output, options)
    }
}

fn unpack_to_tar(
    set: ArchiveRef<'_>,
    output: &mut dyn Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    let entries = Entries::selected(set, options.filter()?)?;
    let long_files = find_long_files(&entries)?;
    if !entries.has_lost_names() {
        entries.filter.unmatched().map_or(Ok(()), Err)?;
    }
    let mut sink = TarSink {
        builder: Builder::new(Output(Some(BufWriter::with_capacity(BUFFER_LEN, output)))),
        entries: &entries,
        long_files,
        is_at_start: false,
        member: None,
        lost_link_targets: HashSet::new(),
        tally: Tally::new(Path::new(""), entries.control()),
    };
    let outcome = entries.read(&|_, _| Ok(None), &mut |event| sink.take(event));
    let outcome = outcome.and_then(|()| sink.finish());
    // Dropping the builder would end the tar as if it were whole.
    sink.builder.get_mut().0 = None;
    sink.tally.conclude(&entries, outcome)
}

/// Reads from the catalogue how each file that spans shards will turn out, unless it is incomplete.
fn find_long_files(entries: &Entries<'_>) -> Result<HashMap<ArchivePathBuf, FileLayout>> {
    let (mut long_files, mut regions) = (HashMap::new(), Regions::default());
    let mut budget = MemoryBudget::default();
    let mut visit = |event: Event<'_>| {
        match event {
            Event::Data(Segment { item: Item { entry, .. }, .. }) => {
                let Some(content) = entry.content().filter(|it| !it.is_whole()) else {
                    return Ok(());
                };
                // A full segment only lengthens the region before it.
                if content.start == 0 || entry.data_len() < content.end - content.start {
                    budget.take(entry)?;
                }
                regions.add(content);
            }
            Event::End(file) if file.entry.content().is_some_and(|it| !it.is_whole()) => {
                let layout = std::mem::take(&mut regions).into_layout(file.size);
                long_files.extend(file.is_complete().then_some((file.entry.path, layout)));
            }
            _ => {}
        }
        Ok(())
    };
    // To locate a stream would take reading all its headers, and it has no holes.
    if entries.is_stream {
        entries.list(&mut visit)
    } else {
        entries.locate(&mut |_, _| Ok(true), &mut visit)
    }?;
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
    path: ArchivePathBuf,
    data_len: u64,
    /// The ranges that are still to be written.
    regions: VecDeque<Range<u64>>,
}

struct TarSink<'a> {
    builder: Builder<Output<'a>>,
    entries: &'a Entries<'a>,
    long_files: HashMap<ArchivePathBuf, FileLayout>,
    /// Whether the current entry has given neither data nor a loss yet.
    is_at_start: bool,
    member: Option<Member>,
    lost_link_targets: HashSet<blake3::Hash>,
    tally: Tally<'a>,
}

impl TarSink<'_> {
    fn take(&mut self, event: Event<'_>) -> Result<()> {
        let is_at_start =
            std::mem::replace(&mut self.is_at_start, matches!(event, Event::Begin(_)));
        match event {
            Event::Begin(entry) => self.entries.control().reach_entry(entry),
            Event::Data(segment) => {
                let entry = &segment.item.entry;
                if let Some(content) = entry.content().filter(|_| is_at_start) {
                    self.begin_file(entry, content)?;
                }
                self.write_segment(&segment)?;
            }
            Event::Lost => {
                self.member.as_ref().map_or(Ok(()), |member| Err(self.cut_off(member)))?
            }
            Event::End(file) => self.end(&file)?,
            Event::Gap => {}
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.builder.finish().and_then(|()| self.builder.get_mut().flush()).map_err(write_error)
    }

    fn cut_off(&self, member: &Member) -> Error {
        let message = format!(
            "the tar stops in the middle of {}, because the next bytes cannot be read",
            escape(&member.path)
        );
        self.entries.loss(message).with_advice(UnpackAdvice::SalvageIntoFolder)
    }

    /// Writes the header, unless the catalogue has shown that the file is incomplete.
    fn begin_file(&mut self, entry: &Entry, content: &Content) -> Result<()> {
        let mut entry = entry.clone();
        let layout = if self.entries.is_stream {
            // It has no metadata, and gets what a new file would.
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            (entry.metadata.mode, entry.metadata.mtime) = (0o644, now.as_secs() as i64);
            (content.size != UNKNOWN_SIZE).then(|| FileLayout::dense(content.size))
        } else if content.is_whole() {
            let mut regions = Regions::default();
            regions.add(content);
            Some(regions.into_layout(final_size(content)))
        } else {
            self.long_files.remove(&entry.path)
        };
        let Some(layout) = layout else { return Ok(()) };
        write_header(&mut self.builder, &entry, Some(&layout)).map_err(write_error)?;
        let (path, data_len) = (entry.path, layout.data_len());
        self.member = Some(Member { path, data_len, regions: layout.regions.into() });
        Ok(())
    }

    fn write_segment(&mut self, segment: &Segment<'_, ()>) -> Result<()> {
        let Some(mut member) = self.member.take() else { return Ok(()) };
        for (offset, bytes) in segment.extents() {
            let end = offset + bytes.len() as u64;
            self.write_zeros_to(&mut member, offset)?;
            let region = member.regions.front_mut().filter(|r| r.start == offset && end <= r.end);
            region
                .ok_or_else(|| Error::invalid("its catalogue does not match its shards"))?
                .start = end;
            self.builder.get_mut().write_all(bytes).map_err(write_error)?;
        }
        self.member = Some(member);
        Ok(())
    }

    fn end(&mut self, file @ Joined { entry, .. }: &Joined) -> Result<()> {
        match (self.member.take(), &entry.kind) {
            (Some(mut member), _) => {
                self.write_zeros_to(&mut member, u64::MAX)?;
                let padding = member.data_len.next_multiple_of(BLOCK_LEN) - member.data_len;
                write_zeros(self.builder.get_mut(), padding, self.entries.control())?;
                self.tally.restored(entry, member.data_len);
                if file.has_changed {
                    self.tally.changed(&entry.path);
                }
            }
            (None, EntryKind::File(_)) => {
                self.lost_link_targets.extend(entry.linked.then(|| blake3::hash(&entry.path)));
                self.tally
                    .lost(&entry.path, &format!("is not in the tar: {}", file.cause_of_loss()));
            }
            (None, EntryKind::HardLink(target))
                if self.lost_link_targets.contains(&blake3::hash(target)) =>
            {
                let what = format!("is a hard link to {}, which is not in the tar", escape(target));
                self.tally.lost(&entry.path, &what);
            }
            (None, _) => {
                write_header(&mut self.builder, entry, None).map_err(write_error)?;
                self.tally.restored(entry, 0);
            }
        }
        Ok(())
    }

    /// Fills what is left of the regions before `offset`.
    fn write_zeros_to(&mut self, member: &mut Member, offset: u64) -> Result<()> {
        while let Some(region) = member.regions.front_mut() {
            let end = offset.clamp(region.start, region.end);
            write_zeros(self.builder.get_mut(), end - region.start, self.entries.control())?;
            region.start = end;
            if end < region.end {
                break;
            }
            member.regions.pop_front();
        }
        Ok(())
    }
}
