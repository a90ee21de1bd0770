//! The three channels, as one round writes or reads them.

use crate::error::JoinError;

/// Appends to a vector by overwriting its old contents, so that a reused vector is not zeroed
/// first. The vector has its final length once this is dropped.
pub(super) struct Appender<'a> {
    bytes: &'a mut Vec<u8>,
    len: usize,
}

impl<'a> Appender<'a> {
    /// Starts at the beginning of `bytes`.
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        Self { bytes, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn reserve(&mut self, additional: usize) {
        self.bytes.reserve((self.len + additional).saturating_sub(self.bytes.len()));
    }

    /// Appends `len` bytes, which the caller must overwrite. Returns them and `slack` more.
    #[inline(always)]
    pub fn append(&mut self, len: usize, slack: usize) -> &mut [u8] {
        let (start, end) = (self.len, self.len + len + slack);
        if self.bytes.len() < end {
            self.bytes.resize(end, 0);
        }
        self.len += len;
        &mut self.bytes[start..end]
    }

    /// Where the next byte will be written, unless the vector has to move.
    pub fn next_address(&self) -> *const u8 {
        self.bytes.as_ptr().wrapping_add(self.len)
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.append(bytes.len(), 0).copy_from_slice(bytes);
    }
}

impl Drop for Appender<'_> {
    fn drop(&mut self) {
        self.bytes.truncate(self.len);
    }
}

/// The channels that a round appends to.
pub(super) struct Sink<'a, 'b> {
    pub core: Appender<'a>,
    pub flag: &'a mut Appender<'b>,
    pub pflag: &'a mut Appender<'b>,
}

impl Sink<'_, '_> {
    /// Reserves room for `len` random bytes, which divide 61 : 51 : 16, and a little more.
    pub fn reserve_for(&mut self, len: usize) {
        let share = len.div_ceil(128);
        self.core.reserve(62 * share);
        self.flag.reserve(52 * share);
        self.pflag.reserve(16 * share);
    }
}

/// The unread part of a round's channels.
pub(super) struct Source<'a> {
    pub core: &'a [u8],
    pub flag: &'a [u8],
    pub pflag: &'a [u8],
}

/// Removes the first `len` bytes from `channel`.
pub(super) fn take<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    channel.split_off(..len).ok_or(JoinError::Length)
}

/// Removes the last `len` bytes from `channel`.
pub(super) fn take_last<'a>(channel: &mut &'a [u8], len: usize) -> Result<&'a [u8], JoinError> {
    let start = channel.len().checked_sub(len);
    let last = start.and_then(|start| channel.split_off(start..));
    last.ok_or(JoinError::Length)
}
