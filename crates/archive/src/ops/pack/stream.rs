//! Cuts a stream into shards.

use std::io::{self, Read};

use tercet_codec::AlignedBuffer;
use tercet_format::RecordKind;
use tercet_format::limits::SHARD_LEN;

use crate::create::record_writer::{RecordWriter, Shard, Written};
use crate::error::{Error, Result};
use crate::runtime::control::{Control, Stage};
use crate::runtime::pool::Pool;

/// The name of a stream that is given none.
pub(super) const STREAM_NAME: &[u8] = b"stdin";

/// The last shard of a stream is the first that is not full, even if it is empty.
pub(super) fn write_stream(
    writer: RecordWriter<'_>,
    stream: &mut dyn Read,
    control: &Control,
) -> Result<Written> {
    control.observe(|observer| observer.begin(Stage::Packing));
    let encoder = writer.encoder;
    let buffers = Pool::<AlignedBuffer>::default();
    let mut has_ended = false;
    writer.write(
        || {
            if has_ended {
                return Ok(None);
            }
            let mut plain = buffers.get();
            read_shard(stream, &mut plain, control)?;
            has_ended = plain.len() < SHARD_LEN;
            Ok(Some(plain))
        },
        |mut plain, number| {
            let record = encoder.encode(number, RecordKind::Stream, &mut plain)?;
            Ok(Shard::of_stream(record, plain.len() as u64))
        },
    )
}

fn read_shard(stream: &mut dyn Read, plain: &mut AlignedBuffer, control: &Control) -> Result<()> {
    plain.reset(SHARD_LEN);
    let mut filled = 0;
    while filled < SHARD_LEN {
        control.check()?;
        match stream.read(&mut plain[filled..]) {
            Ok(0) => break,
            Ok(count) => {
                filled += count;
                control.advance(count as u64);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Error::stream_io("read the input stream", cause)),
        }
    }
    plain.truncate(filled);
    Ok(())
}
