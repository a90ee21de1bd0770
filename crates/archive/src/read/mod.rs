//! Finding a set's pieces and getting right bytes out of them:
//!
//! ```text
//! search -> probe -> choose -> holdings -> walker -> stripe -> decode
//! ```
//!
//! Damage of any kind ends up as blocks that are missing, which the stripe fills from parity.

mod catalogue;
mod choose;
mod course;
mod faults;
mod file;
mod holdings;
mod piece;
mod probe;
mod reading;
mod search;
mod stripe;
mod volume;
mod walker;

pub(crate) use catalogue::{Catalogue, Indexed, Pages};
pub use choose::Selection;
pub(crate) use choose::{Chosen, choose};
pub(crate) use course::{Course, Outline};
pub(crate) use file::SourceFile;
pub(crate) use holdings::Holdings;
pub(crate) use piece::{Piece, is_complete};
pub(crate) use probe::{Identity, ManifestFile, identify};
pub(crate) use reading::{Fetcher, Reading};
pub(crate) use search::{Reach, Search, SearchedPlace};
pub(crate) use stripe::Stripe;
pub(crate) use volume::Volume;
pub(crate) use walker::{Step, Walker};
