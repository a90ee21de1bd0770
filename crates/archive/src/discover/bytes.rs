//! Passes all of a file to a writer, reading it once and in order.

use tercet_codec::{AlignedBuffer, StoredFile};
use tercet_store::Writer;

use crate::discover::source_file::SourceFile;
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::control::Control;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::pool::Pool;

const CHUNK_LEN: usize = 2 << 20;

/// Which bytes of a file that has recovery data are meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum View {
    Stored,
    Corrected,
}

/// Copies `file` and finishes `output`. Bad sectors that are not corrected become zeros.
pub(crate) fn copy_bytes(
    file: &SourceFile,
    view: View,
    output: Box<dyn Writer>,
    control: &Control,
) -> Result<()> {
    let len = if view == View::Stored { file.stored_len() } else { file.len() };
    let (buffers, mut next) = (Pool::<AlignedBuffer>::default(), 0);
    let read_chunk = || {
        let offset = next;
        if offset == len {
            return Ok(None);
        }
        next = len.min(offset + CHUNK_LEN as u64);
        let mut bytes = buffers.get();
        bytes.reset((next - offset) as usize);
        file.prefetch(offset..next + 4 * CHUNK_LEN as u64);
        let count = match view {
            View::Stored => file.read_stored(offset, &mut bytes)?,
            View::Corrected => file.read(offset, &mut bytes)?,
        };
        file.forget_before(next);
        if count < bytes.len() {
            return Err(ended_early(file));
        }
        Ok(Some((offset, bytes)))
    };
    Pipeline::new(control, CHUNK_LEN as u64)?.run(
        read_chunk,
        |(offset, bytes)| output.write(offset, &bytes).map_err(Error::from).map(|()| bytes.len()),
        |count| {
            control.advance(count as u64);
            Ok(None)
        },
    )?;
    output.finish().map_err(Error::from).map(drop)
}

/// Whether two files hold the same bytes.
pub(crate) fn have_same_bytes(a: &SourceFile, b: &SourceFile) -> Result<bool> {
    if a.len() != b.len() {
        return Ok(false);
    }
    for offset in (0..a.len()).step_by(CHUNK_LEN) {
        if a.read_vec(offset, CHUNK_LEN)? != b.read_vec(offset, CHUNK_LEN)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn ended_early(file: &SourceFile) -> Error {
    file.failure().cloned().unwrap_or_else(|| {
        let message = format!("{} became shorter while it was read", file.shown());
        Error::new(ErrorKind::Io, message).with_path(file.path())
    })
}
