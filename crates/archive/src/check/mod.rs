//! Verifying and repairing. Both work on ciphertext, so neither needs the passphrase.

mod alone;
mod compare;
mod homes;
mod manifests;
mod repair;
mod targets;
mod verify;
mod volume_size;

pub use repair::{RepairOptions, RepairReport, repair};
pub use verify::{FileReport, Health, PieceReport, PieceState, VerifyReport};
