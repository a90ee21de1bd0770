//! zstd, and a quick test that skips data that will not compress.

use std::collections::HashSet;

use tercet_format::limits::MAX_PLAIN_LEN;
use zstd::zstd_safe::zstd_sys::ZSTD_EndDirective as Directive;
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx, InBuffer, OutBuffer, ResetDirective};

use crate::diagnostics::error::{Error, Result};
use crate::runtime::control::Control;

/// From this level on a shard can take long enough to delay a cancellation, so it is compressed in
/// steps. Lower levels take it in one call, which saves a copy.
const FIRST_SLOW_LEVEL: i32 = 10;
/// One zstd block.
const STEP_LEN: usize = 128 << 10;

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
    pub fn try_compress(&mut self, plain: &[u8], level: i32, control: &Control) -> Result<bool> {
        if looks_like_noise(plain) {
            return Ok(false);
        }
        let context = self.context.get_or_insert_with(CCtx::create);
        context.reset(ResetDirective::SessionOnly).map_err(zstd_failed)?;
        context.set_parameter(CParameter::CompressionLevel(level)).map_err(zstd_failed)?;
        // Matches may reach across the whole shard, which makes up for starting each one afresh.
        context.set_parameter(CParameter::WindowLog(23)).map_err(zstd_failed)?;
        self.frame.clear();
        self.frame.reserve(zstd_safe::compress_bound(plain.len()));
        if level < FIRST_SLOW_LEVEL || plain.len() <= STEP_LEN {
            return Ok(
                context.compress2(&mut self.frame, plain).map_err(zstd_failed)? < plain.len()
            );
        }
        context.set_pledged_src_size(Some(plain.len() as u64)).map_err(zstd_failed)?;
        let mut output = OutBuffer::around(&mut self.frame);
        let mut steps = plain.chunks(STEP_LEN);
        while let Some(step) = steps.next() {
            control.check()?;
            let directive =
                if steps.len() == 0 { Directive::ZSTD_e_end } else { Directive::ZSTD_e_continue };
            let mut input = InBuffer::around(step);
            let unflushed = context
                .compress_stream2(&mut output, &mut input, directive)
                .map_err(zstd_failed)?;
            // zstd stops early only when the output is full, and then the frame is too long to use.
            if input.pos() < step.len() || (steps.len() == 0 && unflushed > 0) {
                return Ok(false);
            }
        }
        Ok(output.pos() < plain.len())
    }
}

fn zstd_failed(code: zstd_safe::ErrorCode) -> Error {
    Error::internal(zstd_safe::get_error_name(code))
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
    for step in bytes.rchunks_exact(SAMPLE_STEP) {
        let mut seen = [false; 256];
        for byte in &step[..SAMPLE_LEN] {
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
    fn a_slow_level_makes_one_frame_and_can_be_cancelled() {
        let plain: Vec<u8> = noise(2 * STEP_LEN + 5).iter().map(|byte| byte % 16).collect();
        let (mut compressor, control) = (Compressor::default(), Control::default());
        control.cancel.store(true, std::sync::atomic::Ordering::Relaxed);
        let stopped = compressor.try_compress(&plain, FIRST_SLOW_LEVEL, &control).unwrap_err();
        assert_eq!(stopped.kind(), crate::diagnostics::error::ErrorKind::Cancelled);

        assert!(compressor.try_compress(&plain, FIRST_SLOW_LEVEL, &Control::default()).unwrap());
        let mut expanded = Vec::new();
        Decompressor { context: None, frame: compressor.frame }.expand(&mut expanded).unwrap();
        assert!(expanded == plain);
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
