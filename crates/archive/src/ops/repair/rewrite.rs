//! Lays out every piece as its pack did, and writes the volumes that are wanted, byte for byte.

use tercet_format::{PieceEntry, Position, Slot};
use tercet_store::Writer;

use crate::error::{Error, ErrorKind, Result};
use crate::read::fetcher::Fetcher;
use crate::read::record_iter::{RecordIter, Step};
use crate::runtime::control::Control;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::pool::Pool;
use crate::write::piece_writer::{PieceWriter, VolumeWrite};

/// Opens the files that are to receive a volume, given its piece and its number. There may be none.
pub(crate) type VolumeOpener<'a> = dyn Fn(usize, u32) -> Result<Vec<Box<dyn Writer>>> + 'a;

/// Reads only record headers. Returns each piece's entry in the manifest, and its volumes' lengths.
pub(crate) fn lay_out(
    fetcher: &Fetcher<'_>,
    volume_sizes: &[u64],
) -> Result<(Vec<PieceEntry>, Vec<Vec<u64>>)> {
    let mut writers = start_writers(fetcher, volume_sizes, &|_, _| Ok(Vec::new()))?;
    let mut records = RecordIter::new(fetcher.inventory, Position::default());
    while next_record(&mut records, &mut writers)?.is_some() {}
    Ok(writers.into_iter().map(|writer| (writer.entry(), writer.volume_lens)).unzip())
}

/// `volume_sizes` has one size for each piece. Progress counts the bytes that are written.
pub(crate) fn rewrite(
    fetcher: &Fetcher<'_>,
    volume_sizes: &[u64],
    open: &VolumeOpener<'_>,
    control: &Control,
) -> Result<()> {
    let (inventory, layout) = (fetcher.inventory, &fetcher.inventory.layout);
    let mut writers = start_writers(fetcher, volume_sizes, open)?;
    let mut records = RecordIter::new(inventory, Position::default());
    let spares = Pool::<Vec<u8>>::default();
    Pipeline::new(control, layout.record_memory(2 * layout.need() + 1))?.run(
        || next_record(&mut records, &mut writers),
        |(slot, writes)| {
            write_record(fetcher, &slot, writes, &mut spares.get(), control).map(|()| slot)
        },
        |slot| {
            inventory.release(&slot);
            Ok(None)
        },
    )
}

fn start_writers<'a>(
    fetcher: &Fetcher<'a>,
    volume_sizes: &[u64],
    open: &'a VolumeOpener<'a>,
) -> Result<Vec<PieceWriter<'a>>> {
    let start = |(piece, size): (usize, &u64)| {
        let open = Box::new(move |volume| open(piece, volume));
        PieceWriter::start(&fetcher.inventory.layout, fetcher.shares, piece, *size, open)
    };
    volume_sizes.iter().enumerate().map(start).collect()
}

fn next_record(
    records: &mut RecordIter<'_>,
    writers: &mut [PieceWriter<'_>],
) -> Result<Option<(Slot, Vec<VolumeWrite>)>> {
    let slot = match records.next()? {
        None => return Ok(None),
        Some(Step::Gap(_)) => return Err(became_unreadable()),
        Some(Step::Record(slot)) => slot,
    };
    let mut writes = Vec::new();
    for writer in writers {
        writes.extend(writer.append(&slot)?);
    }
    Ok(Some((slot, writes)))
}

fn write_record(
    fetcher: &Fetcher<'_>,
    slot: &Slot,
    writes: Vec<VolumeWrite>,
    spare: &mut Vec<u8>,
    control: &Control,
) -> Result<()> {
    if writes.is_empty() {
        return Ok(());
    }
    let record = fetcher.fetch(slot)?.ok_or_else(became_unreadable)?;
    let mut writes = writes.into_iter().peekable();
    while let Some(piece) = writes.peek().map(VolumeWrite::piece) {
        let (header, part) = fetcher.header_and_part(slot, &record, piece, spare)?;
        while let Some(write) = writes.next_if(|write| write.piece() == piece) {
            write.write(&header, part)?;
        }
        control.advance(part.len() as u64);
    }
    Ok(())
}

fn became_unreadable() -> Error {
    let message = "data that was read a moment ago can no longer be read, so no file was replaced; \
                   check that all drives are still connected, and try again";
    Error::new(ErrorKind::DataLost, message)
}
