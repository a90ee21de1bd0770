//! Putting pieces, manifests and notes into places, for `pack` and `repair` alike.

mod locked;
mod manifest;
mod note;
mod piece;
mod staging;

pub(crate) use locked::LockedPlace;
pub(crate) use manifest::manifest;
pub(crate) use note::{is_note, note};
pub(crate) use piece::{PieceWriter, Stretch};
pub(crate) use staging::Staging;
