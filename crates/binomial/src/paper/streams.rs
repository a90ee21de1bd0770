//! The three channels, as one round writes or reads them.

use super::bits::{BitReader, BitWriter};

/// The channels that a round writes.
pub(super) struct Sink<'a, 'b> {
    pub core: BitWriter<'a>,
    pub flag: &'a mut BitWriter<'b>,
    pub pflag: &'a mut BitWriter<'b>,
}

/// The channels that a round reads.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub core: BitReader<'a>,
    pub flag: BitReader<'a>,
    pub pflag: BitReader<'a>,
    /// The bit position at which this round's flags end.
    pub flag_end: u64,
}
