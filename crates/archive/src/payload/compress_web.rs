//! zstd without C, for reading only.

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use ruzstd::io::Read;
use tercet_format::limits::MAX_PLAIN_LEN;

use crate::diagnostics::error::{Error, Result};

#[derive(Default)]
pub(crate) struct Decompressor {
    decoder: FrameDecoder,
    pub frame: Vec<u8>,
}

impl Decompressor {
    /// Expands `self.frame`. It stops just past the stated size, so a bomb costs nothing.
    pub fn expand(&mut self, plain: &mut Vec<u8>) -> Result<()> {
        let invalid = || Error::invalid("a payload is not one valid zstd frame of at most 7 MiB");
        let (decoder, mut rest) = (&mut self.decoder, &self.frame[..]);
        decoder.reset(&mut rest).map_err(|_| invalid())?;
        let len = Some(decoder.content_size()).filter(|len| *len <= MAX_PLAIN_LEN as u64);
        let len = len.ok_or_else(invalid)? as usize;
        let is_finished =
            decoder.decode_blocks(&mut rest, BlockDecodingStrategy::UptoBytes(len + 1));
        if !is_finished.unwrap_or(false) || !rest.is_empty() || decoder.can_collect() != len {
            return Err(invalid());
        }
        plain.resize(len, 0);
        decoder.read_exact(plain).map_err(|_| invalid())
    }
}
