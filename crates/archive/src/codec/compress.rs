//! zstd, and a quick look that spares it data that will not shrink.

use std::collections::HashSet;

use tercet_format::limits::MAX_PLAIN_LEN;
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx};

use crate::error::{Error, Result};

const SAMPLE_LEN: usize = 256;
const SAMPLE_STEP: usize = 32 << 10;
/// Below this, the samples are too few to judge by, and zstd is quick anyway.
const MIN_PROBED_LEN: usize = 1 << 20;
/// 256 random bytes have 162 different values, give or take 5.
const MIN_DISTINCT_IN_NOISE: usize = 135;

#[derive(Default)]
pub(crate) struct Compressor {
    context: Option<CCtx<'static>>,
    pub frame: Vec<u8>,
}

impl Compressor {
    /// Tells whether `self.frame` now holds `plain` in fewer bytes.
    pub fn try_compress(&mut self, plain: &[u8], level: i32) -> Result<bool> {
        if looks_like_noise(plain) {
            return Ok(false);
        }
        let failed = |code| Error::internal(zstd_safe::get_error_name(code));
        let context = self.context.get_or_insert_with(CCtx::create);
        context.set_parameter(CParameter::CompressionLevel(level)).map_err(failed)?;
        // Matches may reach across the whole shard, which makes up for starting each one afresh.
        context.set_parameter(CParameter::WindowLog(23)).map_err(failed)?;
        self.frame.clear();
        self.frame.reserve(zstd_safe::compress_bound(plain.len()));
        Ok(context.compress2(&mut self.frame, plain).map_err(failed)? < plain.len())
    }
}

#[derive(Default)]
pub(crate) struct Decompressor {
    context: Option<DCtx<'static>>,
    pub frame: Vec<u8>,
}

impl Decompressor {
    /// Expands `self.frame`. Its stated size is checked first, so a bomb costs nothing.
    pub fn expand(&mut self, plain: &mut Vec<u8>) -> Result<()> {
        let is_one_frame =
            zstd_safe::find_frame_compressed_size(&self.frame) == Ok(self.frame.len());
        let len = match zstd_safe::get_frame_content_size(&self.frame) {
            Ok(Some(len)) if is_one_frame && len <= MAX_PLAIN_LEN as u64 => len as usize,
            _ => return Err(Error::invalid("a payload is not one zstd frame of at most 7 MiB")),
        };
        plain.clear();
        plain.reserve(len);
        match self.context.get_or_insert_with(DCtx::create).decompress(plain, &self.frame) {
            Ok(written) if written == len => Ok(()),
            _ => Err(Error::invalid("a zstd frame is not valid")),
        }
    }
}

fn looks_like_noise(bytes: &[u8]) -> bool {
    bytes.len() >= MIN_PROBED_LEN && has_even_bytes(bytes) && !has_repeats(bytes)
}

/// Whether every sample, and all of them together, use the byte values as chance would.
fn has_even_bytes(bytes: &[u8]) -> bool {
    let mut counts = [0_u64; 256];
    // No sample falls on the very end, where even a shard of noise has its small table.
    for stretch in bytes.rchunks_exact(SAMPLE_STEP) {
        let mut seen = [false; 256];
        for byte in &stretch[..SAMPLE_LEN] {
            seen[usize::from(*byte)] = true;
            counts[usize::from(*byte)] += 1;
        }
        if seen.iter().filter(|seen| **seen).count() < MIN_DISTINCT_IN_NOISE {
            return false;
        }
    }
    let total: u64 = counts.iter().sum();
    let equal_pairs: u64 = counts.iter().map(|count| count * count.saturating_sub(1)).sum();
    equal_pairs * 256 * 100 < total * total * 102
}

/// Finds copies of noise, as of one photo twice. The content picks the spots to compare, so a
/// copy has them in the same places.
fn has_repeats(bytes: &[u8]) -> bool {
    let mut seen = HashSet::new();
    memchr::memmem::find_iter(bytes, b"\x9d\xc6")
        .filter_map(|spot| bytes[spot..].first_chunk::<16>())
        .any(|window| !seen.insert(window))
        // Noise has 16 spots in a MiB. Fewer suggest a short run, repeated, that has none.
        || seen.len() < bytes.len() >> 18
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        bytes
    }

    #[test]
    fn only_what_will_not_shrink_is_skipped() {
        assert!(looks_like_noise(&[noise(4 << 20), vec![0; 200]].concat()));
        assert!(!looks_like_noise(&noise(1 << 20).repeat(2)));
        assert!(!looks_like_noise(&noise(1000).repeat(4000)));
        assert!(!looks_like_noise(&[noise(4 << 20), vec![0; 40_000], noise(9)].concat()));
        assert!(!looks_like_noise(
            &noise(4 << 20).iter().map(|byte| byte % 200).collect::<Vec<_>>()
        ));
    }
}
