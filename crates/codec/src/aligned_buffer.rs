//! A buffer that the system can fill at full speed.
//!
//! A big `Vec` starts 16 bytes into a page. On AMD Zen 3, the kernel takes four times as long to
//! copy whole pages to such an address.

use std::ops::{Deref, DerefMut};

const CACHE_LINE: usize = 64;

#[derive(Default)]
pub struct AlignedBuffer {
    bytes: Vec<u8>,
    start: usize,
}

impl AlignedBuffer {
    pub fn new(len: usize) -> Self {
        let mut buffer = Self::default();
        buffer.reset(len);
        buffer
    }

    /// Makes it `len` bytes long, starting on a cache line. Its contents are then arbitrary.
    pub fn reset(&mut self, len: usize) {
        self.bytes.reserve((len + CACHE_LINE).saturating_sub(self.bytes.len()));
        self.start = self.bytes.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        self.bytes.resize(self.start + len, 0);
    }

    pub fn truncate(&mut self, len: usize) {
        self.bytes.truncate(self.start + len);
    }

    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }
}

impl Deref for AlignedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for AlignedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_aligned_at_every_length_and_keeps_its_bytes_when_extended() {
        let mut buffer = AlignedBuffer::default();
        for len in [0, 1, 100, 4 << 20, 3, 9 << 20] {
            buffer.reset(len);
            assert_eq!((buffer.len(), buffer.as_ptr().addr() % CACHE_LINE), (len, 0));
            buffer.fill(7);
            buffer.truncate(len / 2);
            buffer.extend_from_slice(&vec![8; len * 2]);
            assert!(*buffer == [vec![7; len / 2], vec![8; len * 2]].concat());
        }
    }
}
