//! The three channels of the binomial split, and which piece holds what.

use std::fmt;

use crate::identity::{Cut, Params};

/// One output of the binomial split. `docs/format-channels.md` specifies their bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Each symbol's number within its class. A further round splits this channel again.
    Core,
    /// Each symbol's class.
    Flag,
    /// One bit for each symbol, which tells apart two classes that share a flag.
    PFlag,
}

impl Channel {
    /// In the order in which a record stores them. A scheme without a P-flag has the first two.
    pub const ALL: [Self; 3] = [Self::Core, Self::Flag, Self::PFlag];

    /// `core`, `flag` or `pflag`, which is also the ending of its file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Core => "core",
            Self::Flag => "flag",
            Self::PFlag => "pflag",
        }
    }
}

/// What one piece holds. It displays as the ending of the piece's file: `core`, `parity1`, `piece3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// One channel.
    Channel(Channel),
    /// Parity over the channels. These count from 1.
    Parity(usize),
    /// One of equal pieces, whether data or parity. These count from 1.
    Equal(usize),
}

impl Params {
    /// What the piece with this index holds.
    pub fn role(&self, piece: usize) -> Role {
        match (self.cut, Channel::ALL.get(piece).filter(|_| piece < self.need())) {
            (Cut::Equal, _) => Role::Equal(piece + 1),
            (Cut::Channels, Some(channel)) => Role::Channel(*channel),
            (Cut::Channels, None) => Role::Parity((piece + 1).saturating_sub(self.need())),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Channel(channel) => formatter.write_str(channel.name()),
            Self::Parity(number) => write!(formatter, "parity{number}"),
            Self::Equal(number) => write!(formatter, "piece{number}"),
        }
    }
}
