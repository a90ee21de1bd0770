//! Reading and writing bit strings, most significant bit first, a machine word at a time.

use crate::Word;

/// The most bits that move in one step: a `u64` less the bits of an unfinished byte.
pub(super) const STEP: u32 = 56;

/// Appends bits to a vector. The last byte is incomplete until [`finish`](Self::finish).
pub(super) struct BitWriter<'a> {
    bytes: &'a mut Vec<u8>,
    /// Its low `pending_len` bits, fewer than 8, are not in `bytes` yet.
    pending: u64,
    pending_len: u32,
}

impl<'a> BitWriter<'a> {
    /// Starts over at the beginning of `bytes`.
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        bytes.clear();
        Self { bytes, pending: 0, pending_len: 0 }
    }

    pub fn position(&self) -> u64 {
        8 * self.bytes.len() as u64 + u64::from(self.pending_len)
    }

    /// Appends the `len`-bit number `bits`, where `len` is at most [`STEP`].
    #[inline(always)]
    pub fn put(&mut self, bits: u64, len: u32) {
        self.pending = self.pending << len | bits;
        let len = self.pending_len + len;
        // Writing eight bytes and keeping the finished ones avoids an unpredictable branch.
        let finished = self.bytes.len() + len as usize / 8;
        let window = self.pending.rotate_right(len);
        self.bytes.extend_from_slice(&window.to_be_bytes());
        self.bytes.truncate(finished);
        self.pending_len = len % 8;
    }

    #[inline(always)]
    pub fn put_word(&mut self, word: Word) {
        if word.len() <= STEP {
            self.put(word.bits(), word.len());
        } else {
            self.put(word.bits() >> 32, word.len() - 32);
            self.put(word.bits() & 0xffff_ffff, 32);
        }
    }

    pub fn put_bytes(&mut self, bytes: &[u8]) {
        if self.pending_len == 0 {
            return self.bytes.extend_from_slice(bytes);
        }
        let mut reader = BitReader::new(bytes, 0);
        for step in bytes.chunks(STEP as usize / 8) {
            let len = 8 * step.len() as u32;
            self.put(reader.take_step(len), len);
        }
    }

    #[inline]
    pub fn put_zeros(&mut self, mut count: u32) {
        while count > 0 {
            let len = count.min(STEP);
            self.put(0, len);
            count -= len;
        }
    }

    /// Pads the last byte with zeros.
    pub fn finish(mut self) {
        self.put(0, 7);
    }
}

/// Reads bits from a slice, and zeros beyond its end. Callers check the position afterwards.
#[derive(Clone, Copy)]
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    pub position: u64,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8], position: u64) -> Self {
        Self { bytes, position }
    }

    /// The next [`STEP`] bits or more, at the top of a `u64`.
    #[inline(always)]
    pub fn peek_step(&self) -> u64 {
        u64::from_be_bytes(self.next_bytes()) << (self.position % 8)
    }

    /// The next 64 bits.
    #[inline]
    pub fn peek(&self) -> u64 {
        (u128::from_be_bytes(self.next_bytes()) << (self.position % 8) >> 64) as u64
    }

    #[inline(always)]
    pub fn skip(&mut self, len: u32) {
        self.position += u64::from(len);
    }

    #[inline]
    pub fn take(&mut self, len: u32) -> u64 {
        let word = Word::high(self.peek(), len);
        self.skip(len);
        word.bits()
    }

    /// [`take`](Self::take) for 1 to [`STEP`] bits.
    #[inline(always)]
    pub fn take_step(&mut self, len: u32) -> u64 {
        let bits = self.peek_step() >> (64 - len);
        self.skip(len);
        bits
    }

    #[inline(always)]
    fn next_bytes<const N: usize>(&self) -> [u8; N] {
        let start = usize::try_from(self.position / 8).unwrap_or(usize::MAX);
        let rest = self.bytes.get(start..).unwrap_or_default();
        rest.first_chunk().copied().unwrap_or_else(|| padded(rest))
    }
}

#[cold]
fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
    let mut bytes = [0; N];
    bytes[..rest.len()].copy_from_slice(rest);
    bytes
}
