//! The places of a new set: locked, and checked for poor choices.

use std::path::{Component, Path};
use std::sync::Arc;

use tercet_format::{Params, Seal};
use tercet_store::Address;

use crate::create::options::PackOptions;
use crate::error::Result;
use crate::placement::judge::{Placement, warn_if_unmounted};
use crate::publish::place::LockedPlace;
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;
use crate::runtime::overlap::map_places;

/// Which piece goes where. Nothing has been touched yet.
pub(crate) struct Addresses {
    /// Each place once, however often it was named.
    pub distinct: Vec<Address>,
    /// For each piece, an index into `distinct`.
    pub of_piece: Vec<usize>,
}

impl Addresses {
    pub fn parse(options: &PackOptions, params: &Params) -> Result<Self> {
        let mut distinct: Vec<Address> = Vec::new();
        let mut of_piece = Vec::new();
        for text in &options.places {
            let address = parse_address(text)?;
            let known = distinct.iter().position(|known| known.absolute() == address.absolute());
            of_piece.push(known.unwrap_or(distinct.len()));
            if known.is_none() {
                distinct.push(address);
            }
        }
        of_piece.resize(params.pieces(), 0);
        Ok(Self { distinct, of_piece })
    }

    /// The pieces that go to the place with this index.
    pub fn pieces_in(&self, place: usize) -> Vec<usize> {
        (0..self.of_piece.len()).filter(|piece| self.of_piece[*piece] == place).collect()
    }

    pub fn placement(&self, params: &Params) -> Placement {
        let addresses = self.of_piece.iter().map(|place| self.distinct[*place].clone());
        Placement::new(params.need(), addresses.enumerate())
    }

    /// Warns where the places give less safety than the user will think.
    pub fn warn(
        &self,
        params: &Params,
        options: &PackOptions,
        inputs: &[&Path],
        control: &Control,
    ) {
        let placement = self.placement(params);
        placement.warn_shared_places(control);
        placement.warn_shared_disks(control);
        if !matches!(&self.distinct[..], [only] if is_plainly_on_this_disk(only)) {
            warn_if_unmounted(&self.distinct, inputs, control);
        }
        if params.seal == Seal::Shares && options.passphrase.is_none() {
            placement.warn_readable_alone(&params.seal, control);
        }
    }
}

/// A bare name is a folder in the working folder, and its user expects no other drive there. An
/// empty folder is the exception, as that is how a mount point looks without its drive.
fn is_plainly_on_this_disk(address: &Address) -> bool {
    let Address::Local(path) = address else { return false };
    let names: Vec<_> = path.components().filter(|part| *part != Component::CurDir).collect();
    let is_empty_folder = path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    matches!(names[..], [] | [Component::Normal(_)]) && !is_empty_folder
}

/// In the order of [`Addresses::distinct`].
pub(super) struct LockedPlaces(pub Vec<Arc<LockedPlace>>);

impl LockedPlaces {
    pub fn take(addresses: &Addresses, name: &[u8], mmap: bool, control: &Control) -> Result<Self> {
        let lock = |address| LockedPlace::take(address, name, mmap, control);
        map_places(addresses.distinct.iter().collect(), |address| address, lock).map(Self)
    }
}

impl Drop for LockedPlaces {
    fn drop(&mut self) {
        let unlock = |place| {
            drop::<Arc<LockedPlace>>(place);
            Ok(())
        };
        // If no threads can be started, the places are still unlocked, one after another.
        let _ = map_places(std::mem::take(&mut self.0), |place| &place.absolute, unlock);
    }
}
