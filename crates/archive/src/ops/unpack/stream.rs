//! Writes one file's bytes to a writer. A gap cannot be marked there, so it stops at the first.

use std::io::{self, Write};
use std::path::Path;

use tercet_text::count;

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::Event;
use crate::entry::ZEROS;
use crate::ops::unpack::UnpackOptions;
use crate::ops::unpack::report::{Tally, UnpackReport};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::{Archive, ArchiveRef};

impl Set {
    /// Writes the set's stream, or its one file, or the one file that `options.only` selects.
    ///
    /// # Errors
    ///
    /// There is not exactly one file, `output` fails, or some bytes are lost. What was written up
    /// to then is right.
    pub fn unpack_to_writer(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        unpack_to_writer(self.into(), &mut output, options)
    }
}

impl Archive {
    /// As [`Set::unpack_to_writer`].
    pub fn unpack_to_writer(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        unpack_to_writer(self.by_ref(), &mut output, options)
    }
}

fn unpack_to_writer(
    set: ArchiveRef<'_>,
    output: &mut dyn Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    let entries = Entries::selected(set, options.filter()?)?;
    require_one_file(&entries)?;
    let mut sink = FileSink {
        output,
        entries: &entries,
        tally: Tally::new(Path::new(""), entries.control()),
        written: 0,
    };
    let outcome = entries.read(&|_, _| Ok(None), &mut |event| sink.take(event));
    let outcome = outcome.and_then(|()| sink.finish());
    sink.tally.conclude(&entries, outcome)
}

fn require_one_file(entries: &Entries<'_>) -> Result<()> {
    let files = entries.totals()?.files;
    if files == 0 && entries.has_lost_names() {
        // The run says what is lost.
        return Ok(());
    }
    entries.filter.unmatched().map_or(Ok(()), Err)?;
    if files == 1 {
        return Ok(());
    }
    let message =
        format!("the output takes exactly one file, and {} would be written", count(files, "file"));
    Err(Error::usage(message).with_advice(UnpackAdvice::SelectOneFile))
}

pub(super) fn write_error(cause: io::Error) -> Error {
    Error::stream_io("write to the output", cause)
}

pub(super) fn write_zeros(output: &mut dyn Write, mut len: u64, control: &Control) -> Result<()> {
    while len > 0 {
        control.check()?;
        let step = len.min(ZEROS.len() as u64);
        output.write_all(&ZEROS[..step as usize]).map_err(write_error)?;
        len -= step;
    }
    Ok(())
}

struct FileSink<'a> {
    output: &'a mut dyn Write,
    entries: &'a Entries<'a>,
    tally: Tally<'a>,
    written: u64,
}

impl FileSink<'_> {
    fn take(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::Begin(entry) if entry.content().is_some() => {
                if self.tally.report.contents.files > 0 {
                    return Err(Error::invalid("it holds more files than its catalogue says"));
                }
                self.entries.control().reach_entry(entry);
            }
            Event::Data(segment) => {
                for (offset, bytes) in segment.extents() {
                    self.write_zeros_to(offset)?;
                    self.output.write_all(bytes).map_err(write_error)?;
                    self.written += bytes.len() as u64;
                }
            }
            Event::Lost => return Err(self.cut_short()),
            Event::End(file) if file.entry.content().is_some() => {
                self.write_zeros_to(file.size)?;
                self.tally.restored(&file.entry, file.size);
                if file.has_changed {
                    self.tally.changed(&file.entry.path);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn write_zeros_to(&mut self, offset: u64) -> Result<()> {
        write_zeros(self.output, offset.saturating_sub(self.written), self.entries.control())?;
        self.written = self.written.max(offset);
        Ok(())
    }

    fn cut_short(&self) -> Error {
        let message = format!(
            "the output stops after {} bytes, because the next bytes cannot be read",
            self.written
        );
        self.entries.loss(message).with_advice(UnpackAdvice::SalvageIntoFolder)
    }

    fn finish(&mut self) -> Result<()> {
        self.output.flush().map_err(write_error)?;
        if self.tally.report.contents.files == 0 { Err(self.cut_short()) } else { Ok(()) }
    }
}
