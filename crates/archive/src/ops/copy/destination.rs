//! Decides the name of each copy, so that nothing but a damaged copy of itself is replaced.

use std::collections::BTreeMap;
use std::ffi::OsString;

use tercet_store::Listed;

use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::volume_name;
use crate::media::medium::volumes_of;
use crate::notice::NoticeKind;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;
use crate::transfer::side_files::check_name_is_free;
use crate::write::locked_place::LockedPlace;

/// One volume to copy.
pub(super) struct Job<'a> {
    /// The files that hold it, of which any intact one will do.
    pub sources: Vec<&'a Volume>,
    /// The file that holds it in the place already.
    pub existing: Option<&'a Volume>,
    pub name: OsString,
}

/// `held` is what `place` has of the set. Fails if any copy could not be written.
pub(super) fn plan<'a>(
    inventory: &'a Inventory,
    held: Option<&'a Inventory>,
    place: &LockedPlace,
    listing: &[Listed],
    control: &Control,
) -> Result<Vec<Job<'a>>> {
    let mut by_volume: BTreeMap<(usize, u32), Vec<&Volume>> = BTreeMap::new();
    for volume in volumes_of(inventory) {
        if volume.is_embedded {
            let message =
                format!("{} holds more than a volume, and is not copied", volume.file.shown());
            control.notice(NoticeKind::Source, message);
        } else {
            by_volume.entry((volume.piece, volume.number())).or_default().push(volume);
        }
    }
    let job = |((piece, number), sources): ((usize, u32), Vec<&'a Volume>)| {
        let mut in_place = held.iter().flat_map(|held| &held.pieces[piece].volumes);
        let existing = in_place.find(|other| is_same_volume(other, sources[0]));
        let name = match existing {
            Some(existing) => existing.file.listed.name.clone(),
            None => volume_name(&inventory.layout.params, piece, number),
        };
        if existing.is_none() {
            check_name_is_free(place, listing, &name)?;
        }
        check_fits(place, sources[0])?;
        Ok(Job { sources, existing, name })
    };
    by_volume.into_iter().map(job).collect()
}

/// A repair can cut a piece anew, so two volumes of one number need not hold the same bytes.
fn is_same_volume(existing: &Volume, source: &Volume) -> bool {
    let are_both_bounded = existing.trailer.is_some() && source.trailer.is_some();
    !existing.is_embedded
        && existing.number() == source.number()
        && (!are_both_bounded || existing.range() == source.range())
}

fn check_fits(place: &LockedPlace, volume: &Volume) -> Result<()> {
    match place.medium.max_file_len {
        Some(limit) if volume.file.len() > limit => {
            let (file, place) = (volume.file.shown(), place.shown());
            let message =
                format!("{file} is longer than the {limit} bytes that a file in {place} can be");
            Err(Error::new(ErrorKind::Io, message).with_path(volume.file.path()))
        }
        _ => Ok(()),
    }
}
