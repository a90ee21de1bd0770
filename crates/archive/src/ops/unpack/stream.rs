//! Writes one file's bytes to a writer. A gap cannot be marked there, so it stops at the first.

use std::io::{self, Write};
use std::path::Path;

use tercet_format::{Entry, ReadStatus};

use crate::advice::unpack::UnpackAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::extract::batch::{Batch, extents};
use crate::extract::extractor::Extractor;
use crate::extract::filter::PathFilter;
use crate::extract::segments::{final_size, has_changed};
use crate::ops::unpack::options::UnpackOptions;
use crate::ops::unpack::output_file::ZEROS;
use crate::ops::unpack::report::UnpackReport;
use crate::ops::unpack::tally::Tally;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use tercet_text::count;

pub(crate) fn unpack_to_writer(
    set: &OpenSet,
    output: &mut dyn Write,
    options: &UnpackOptions,
) -> Result<UnpackReport> {
    let filter = options.filter()?;
    let reader = set.reader()?;
    let extractor = Extractor::new(set, &reader, &filter)?;
    require_one_file(&extractor, &filter)?;
    let mut tally = Tally::new(Path::new(""), &set.control);
    let mut sink = FileSink::new(output, set);
    let outcome = extractor.run(Ok, |batch| sink.write(&batch));
    let outcome = outcome.and_then(|()| sink.finish(&mut tally));
    tally.conclude(&extractor, outcome)
}

fn require_one_file(extractor: &Extractor<'_>, filter: &PathFilter) -> Result<()> {
    let files = extractor.totals()?.files;
    if files == 0 && extractor.has_lost_names() {
        // The run says what is lost.
        return Ok(());
    }
    filter.unmatched().map_or(Ok(()), Err)?;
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
    set: &'a OpenSet,
    /// The file's first segment.
    entry: Option<Entry>,
    written: u64,
    is_complete: bool,
    has_changed: bool,
}

impl<'a> FileSink<'a> {
    fn new(output: &'a mut dyn Write, set: &'a OpenSet) -> Self {
        Self { output, set, entry: None, written: 0, is_complete: false, has_changed: false }
    }

    fn write(&mut self, batch: &Batch<'_>) -> Result<()> {
        for item in &batch.items {
            let Some(content) = item.entry.content() else { continue };
            let first = self.entry.get_or_insert_with(|| {
                self.set.control.reach_entry(&item.entry);
                item.entry.clone()
            });
            if first.path != item.entry.path {
                return Err(Error::invalid("it holds more files than its catalogue says"));
            }
            if self.is_complete {
                continue;
            }
            let data = batch.data(item).filter(|_| content.start == self.written);
            for (offset, bytes) in extents(content, data.ok_or_else(|| self.cut_short())?) {
                self.write_zeros_to(offset)?;
                self.output.write_all(bytes).map_err(write_error)?;
                self.written += bytes.len() as u64;
            }
            self.write_zeros_to(final_size(content).min(content.end))?;
            self.is_complete = content.is_last() || matches!(content.status, ReadStatus::Shrank(_));
            self.has_changed |= has_changed(content);
        }
        Ok(())
    }

    fn write_zeros_to(&mut self, offset: u64) -> Result<()> {
        write_zeros(self.output, offset.saturating_sub(self.written), &self.set.control)?;
        self.written = self.written.max(offset);
        Ok(())
    }

    fn cut_short(&self) -> Error {
        let message = format!(
            "the output stops after {} bytes, because the next bytes cannot be read",
            self.written
        );
        let error = Error::new(ErrorKind::DataLost, message);
        self.set.inventory.explain_loss(error).with_advice(UnpackAdvice::SalvageIntoFolder)
    }

    fn finish(&mut self, tally: &mut Tally<'_>) -> Result<()> {
        self.output.flush().map_err(write_error)?;
        let entry =
            self.entry.as_ref().filter(|_| self.is_complete).ok_or_else(|| self.cut_short())?;
        tally.restored(entry, self.written);
        if self.has_changed {
            tally.changed(&entry.path);
        }
        Ok(())
    }
}
