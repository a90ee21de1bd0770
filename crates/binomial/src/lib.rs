//! The binomial radix and the multichannel schemes built on it.
//!
//! A [`Scheme`] recodes each input symbol as a class, a word and, in three-channel schemes, one
//! more bit. These go to the flag, core and P-flag [`Channels`]. A [`Codec`] does that and undoes
//! it. No scheme compresses its input overall, and none hides it.
//!
//! ```
//! use tercet_binomial::{Channels, Codec, FlagForm, Scheme};
//!
//! let codec = Codec::new(Scheme::Exact, 8, FlagForm::Binary, 1)?;
//! let mut channels = Channels::default();
//! codec.split(b"three channels", &mut channels);
//!
//! let mut restored = Vec::new();
//! codec.join(channels.view(), 14, &mut restored)?;
//! assert_eq!(restored, b"three channels");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `docs/algorithm.md` explains the schemes and `docs/format-channels.md` specifies their bits.

mod channels;
mod codec;
mod error;
mod exact;
mod kernel;
mod paper;
pub mod radix;
mod scheme;
mod stream;
mod word;

pub use channels::{Channels, ChannelsRef, RoundBits};
pub use codec::{Codec, Ratio};
pub use error::{JoinError, SchemeError};
pub use kernel::Kernel;
pub use scheme::{CloneList, FlagForm, Scheme};
pub use word::{Flag, Row, Word};
