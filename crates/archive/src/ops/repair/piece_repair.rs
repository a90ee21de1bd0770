//! The plan for one piece.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tercet_store::Address;

use crate::discover::source_file::SourceFile;
use crate::error::Error;
use crate::ops::repair::volume_size::known_volume_size;
use crate::read::inventory::Inventory;

/// What to write of one piece.
#[derive(Default)]
pub(super) struct PieceRepair {
    pub volume_size: u64,
    /// Damaged files, by volume number, to be written again where they are.
    pub rewrites: BTreeMap<u32, Vec<Rewrite>>,
    /// The places that get the volumes which they lack.
    pub fills: Vec<Fill>,
    /// Where the whole piece is written anew.
    pub new_place: Option<Address>,
    /// What will still be wrong with it afterwards.
    pub unresolved: Vec<Error>,
}

pub(super) struct Rewrite {
    pub file: Arc<SourceFile>,
    /// False if only the file's name suggests that it is this volume.
    pub is_recognised: bool,
}

pub(super) struct Fill {
    pub place: Address,
    /// The numbers of the volumes that it has already.
    pub present: BTreeSet<u32>,
}

impl PieceRepair {
    /// A plan that writes nothing, and lays the piece out as it was.
    pub fn leave_alone(inventory: &Inventory, piece: usize) -> Self {
        Self { volume_size: known_volume_size(inventory, piece).unwrap_or(0), ..Self::default() }
    }

    pub fn rewrite(&mut self, number: u32, rewrite: Rewrite) {
        self.rewrites.entry(number).or_default().push(rewrite);
    }
}
