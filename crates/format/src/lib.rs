//! The files of a tercet channel set: bytes to types and back, with no I/O.
//!
//! A set is a [`Manifest`] and its pieces. By default each piece holds one [`Channel`]: core, flag
//! or P-flag. [`names`] says what the files are called. To pack or restore a set, use the crate
//! `tercet-archive`.
//!
//! ```no_run
#![doc = include_str!("../examples/read_manifest.rs")]
//! ```
//!
//! `docs/format.md` is the specification, and uses the same names. The order of fields and
//! variants in these types is the format. Every decoder also applies the specification's
//! rejection rules, so a decoded value is within [`limits`].

#![forbid(unsafe_code)]

mod about;
mod catalogue;
mod channel;
mod checksum;
mod envelope;
mod error;
mod identity;
pub mod index;
pub mod limits;
mod manifest;
pub mod names;
mod path;
mod record;
pub mod recovery;
mod span;
mod table;
mod volume;
mod wire;

pub use about::{About, Holdings, SeriesHint};
pub use catalogue::{End, ShardIndex, Totals};
pub use channel::{Channel, Role};
pub use envelope::{Envelope, EnvelopeKind, Mac, MacKeys, VERSION, data_digest};
pub use error::{Error, Result};
pub use identity::{Argon2Costs, Coding, Cut, Descriptor, Params, Seal, SetId, Share, share_hash};
pub use manifest::{Manifest, PieceEntry};
pub use path::{ArchivePath, ArchivePathBuf};
pub use record::{Position, RecordHeader, RecordKind, Slot};
pub use span::{BLOCK_LEN, FRAMED_BLOCK_LEN, Span};
pub use table::{Content, Entry, EntryKind, Extent, Metadata, ReadStatus, Table, Xattr};
pub use volume::{Cutter, VolumeMark};
