//! Reading and writing bit strings, most significant bit first, a machine word at a time.

use std::io::{self, Write};

use crate::kernel::row_ops::RowOps;
use crate::word::Word;

/// The most bits that move in one step: a `u64` less the bits of an unfinished byte.
pub(super) const STEP: u32 = 56;

const MAX_WORDS: usize = 256;

/// Appends bits to a vector. The last byte is incomplete until [`finish`](Self::finish).
pub(crate) struct BitWriter<'a> {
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

    /// Appends `word(0)` to `word(N - 1)`, where `N` is a multiple of 4 and at most [`MAX_WORDS`].
    /// Unlike [`put`](Self::put), it keeps its state in registers and checks no bounds.
    #[inline(always)]
    pub fn put_all<const N: usize>(&mut self, mut word: impl FnMut(usize) -> Word) {
        const { assert!(N <= MAX_WORDS && N.is_multiple_of(4)) };
        let start = self.bytes.len();
        self.bytes.resize(start + 8 * MAX_WORDS + 8, 0);
        let room = &mut self.bytes[start..][..8 * MAX_WORDS + 8];
        let (mut pending, mut pending_len, mut finished) = (self.pending, self.pending_len, 0);
        let mut put = |bits: u64, len: u32| {
            pending = pending << len | bits;
            let len = pending_len + len;
            let at = finished % (8 * MAX_WORDS);
            room[at..at + 8]
                .copy_from_slice(&(pending.wrapping_shl(len.wrapping_neg())).to_be_bytes());
            finished = at + len as usize / 8;
            pending_len = len % 8;
        };
        for first in (0..N).step_by(4) {
            for offset in 0..4 {
                let word = word(first + offset);
                if word.len() <= STEP {
                    put(word.bits(), word.len());
                } else {
                    put(word.bits() >> 32, word.len() - 32);
                    put(word.bits() & 0xffff_ffff, 32);
                }
            }
        }
        self.bytes.truncate(start + finished);
        (self.pending, self.pending_len) = (pending, pending_len);
    }

    /// Appends numbers of `width` bits each.
    #[inline(always)]
    pub fn put_symbols<const N: usize>(&mut self, symbols: &[u64; N], width: u32) {
        match width {
            32 => self.put_converted(symbols, |symbol| (symbol as u32).to_be_bytes()),
            64 => self.put_converted(symbols, u64::to_be_bytes),
            _ => self.put_all::<N>(|at| Word::from_parts(symbols[at], width)),
        }
    }

    #[inline(always)]
    fn put_converted<const N: usize, const LEN: usize>(
        &mut self,
        symbols: &[u64; N],
        convert: impl Fn(u64) -> [u8; LEN],
    ) {
        let mut bytes = [[0; LEN]; N];
        for (bytes, &symbol) in bytes.iter_mut().zip(symbols) {
            *bytes = convert(symbol);
        }
        self.put_bytes(bytes.as_flattened());
    }

    #[inline(always)]
    pub fn put_bytes(&mut self, bytes: &[u8]) {
        if self.pending_len == 0 {
            return self.bytes.extend_from_slice(bytes);
        }
        let Some(&first) = bytes.first() else { return };
        let shift = self.pending_len;
        self.put(first.into(), 8);
        let pairs = bytes.iter().zip(&bytes[1..]);
        self.bytes
            .extend(pairs.map(|(&high, &low)| (u16::from_be_bytes([high, low]) >> shift) as u8));
        self.pending = bytes[bytes.len() - 1].into();
    }

    /// At the start of a byte, lets `fill` write up to `len` bytes. It returns how many count.
    #[inline(always)]
    pub fn put_in_place(&mut self, len: usize, fill: impl FnOnce(&mut [u8]) -> usize) -> usize {
        let start = self.bytes.len();
        self.bytes.resize(start + len, 0);
        let len = fill(&mut self.bytes[start..]);
        self.bytes.truncate(start + len);
        len
    }

    #[inline]
    pub fn put_zeros(&mut self, mut count: u32) {
        while count > 0 {
            let len = count.min(STEP);
            self.put(0, len);
            count -= len;
        }
    }

    /// Appends the first `len` bits of `bytes`.
    pub fn put_bits(&mut self, bytes: &[u8], len: u64) {
        let (whole, rest) = ((len / 8) as usize, (len % 8) as u32);
        self.put_bytes(&bytes[..whole]);
        self.put_word(Word::high(BitReader::new(bytes, 8 * whole as u64).peek(), rest));
    }

    /// Moves the finished bytes to `out`. The position then counts from there.
    pub fn drain(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(self.bytes).map(|()| self.bytes.clear())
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

    /// Fills `symbols` with numbers of `width` bits each.
    #[inline(always)]
    pub fn take_all(&mut self, width: u32, symbols: &mut [u64]) {
        let rest = self.rest();
        let is_whole_bytes = self.position.is_multiple_of(8) && rest.len() >= 8 * symbols.len();
        match width {
            32 if is_whole_bytes => {
                for (symbol, &bytes) in symbols.iter_mut().zip(rest.as_chunks().0) {
                    *symbol = u32::from_be_bytes(bytes).into();
                }
            }
            64 if is_whole_bytes => {
                for (symbol, &bytes) in symbols.iter_mut().zip(rest.as_chunks().0) {
                    *symbol = u64::from_be_bytes(bytes);
                }
            }
            _ => return symbols.fill_with(|| self.take(width)),
        }
        self.skip(width * symbols.len() as u32);
    }

    /// The position of the next bit within its byte, counting from the most significant.
    #[inline(always)]
    pub fn bit_in_byte(&self) -> usize {
        (self.position % 8) as usize
    }

    /// Hints that `len` bytes will be read soon, `ahead` bytes after the next bit.
    #[inline(always)]
    pub fn prefetch<K: RowOps>(&self, ops: K, ahead: usize, len: usize) {
        for offset in (ahead..ahead + len).step_by(64) {
            ops.prefetch(self.rest().as_ptr().wrapping_add(offset));
        }
    }

    /// `N` bytes, from the one that holds the next bit. Near the end they are padded in `spare`.
    #[inline(always)]
    pub fn upcoming_bytes<'b, const N: usize>(&self, spare: &'b mut [u8; N]) -> &'b [u8; N]
    where
        'a: 'b,
    {
        self.rest().first_chunk().unwrap_or_else(|| {
            *spare = padded(self.rest());
            spare
        })
    }

    /// The number of bits that are left.
    pub fn rest_len(&self) -> u64 {
        (8 * self.bytes.len() as u64).saturating_sub(self.position)
    }

    /// From the byte that holds the next bit.
    #[inline(always)]
    pub fn rest(&self) -> &'a [u8] {
        let start = usize::try_from(self.position / 8).unwrap_or(usize::MAX);
        self.bytes.get(start..).unwrap_or_default()
    }

    #[inline(always)]
    fn next_bytes<const N: usize>(&self) -> [u8; N] {
        let rest = self.rest();
        rest.first_chunk().copied().unwrap_or_else(|| padded(rest))
    }
}

/// The bits of `bytes` from `position`: 64 of them if `LONG`, and otherwise more than [`STEP`].
#[inline(always)]
pub(super) fn bits_at<const LONG: bool>(bytes: &[u8], position: usize) -> u64 {
    let (start, shift) = (position / 8, position % 8);
    let first = u64::from_be_bytes(bytes[start..start + 8].as_chunks().0[0]) << shift;
    if LONG { first | u64::from(bytes[start + 8]) << shift >> 8 } else { first }
}

#[cold]
fn padded<const N: usize>(rest: &[u8]) -> [u8; N] {
    let mut bytes = [0; N];
    bytes[..rest.len()].copy_from_slice(rest);
    bytes
}

/// The channels that a round writes.
pub(super) struct Sink<'a, 'b> {
    pub core: BitWriter<'a>,
    pub flag: &'a mut BitWriter<'b>,
    pub pflag: &'a mut BitWriter<'b>,
}

/// The channels that a round reads.
#[derive(Clone, Copy)]
pub(super) struct Feed<'a> {
    pub core: BitReader<'a>,
    pub flag: BitReader<'a>,
    pub pflag: BitReader<'a>,
    /// The bit position at which this round's flags end.
    pub flag_end: u64,
}
