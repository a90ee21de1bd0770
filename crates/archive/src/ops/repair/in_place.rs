//! Plans the repair of a piece where it is: damaged volumes are replaced, and missing ones added.

use std::sync::Arc;

use tercet_store::Address;

use crate::advice::set::SetAdvice;
use crate::check::report::PieceReport;
use crate::discover::own_name::OwnName;
use crate::discover::piece::is_complete;
use crate::discover::search::Origin;
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind};
use crate::ops::repair::piece_repair::{Fill, PieceRepair, Rewrite};
use crate::ops::repair::volume_size::{cut_at, own_volume_size};
use crate::read::inventory::Inventory;
use crate::text::show;

pub(super) struct InPlace<'a> {
    pub inventory: &'a Inventory,
    /// Used only if nothing shows the size that the piece was cut at.
    pub wanted_volume_size: Option<u64>,
}

impl InPlace<'_> {
    pub fn plan(&self, piece: usize, verdict: &PieceReport) -> PieceRepair {
        let inventory = self.inventory;
        let mut repair = PieceRepair::leave_alone(inventory, piece);
        if let Some(error) = inventory.access_failure(piece) {
            repair.unresolved.push(error.clone());
            return repair;
        }
        repair.volume_size = own_volume_size(inventory, piece)
            .or(self.wanted_volume_size)
            .unwrap_or(repair.volume_size);
        for found in inventory.unrecognised_files().filter(|found| found.piece() == Some(piece)) {
            let OwnName::Volume { number, .. } = found.name else { continue };
            match self.refusal_of_place(found.file) {
                Some(refusal) => repair.unresolved.push(refusal),
                None => repair.rewrite(
                    number,
                    Rewrite { file: Arc::clone(found.file), is_recognised: false },
                ),
            }
        }
        for ((_, volume), file) in inventory.pieces[piece].own_volumes().zip(&verdict.files) {
            // An embedded volume stays as it is, and its place gets the volume beside it.
            if file.problem.is_some() && (!volume.is_embedded || volume.file.is_named()) {
                match self
                    .refusal_of_place(&volume.file)
                    .or_else(|| self.refusal_of_file(volume, &repair))
                {
                    Some(refusal) => repair.unresolved.push(refusal),
                    None => repair.rewrite(
                        volume.number(),
                        Rewrite { file: Arc::clone(&volume.file), is_recognised: true },
                    ),
                }
            }
        }
        for group in inventory.volume_groups(piece) {
            self.fill_gaps(piece, &group, &mut repair);
        }
        repair
    }

    fn fill_gaps(&self, piece: usize, group: &[&Volume], repair: &mut PieceRepair) {
        let search = &self.inventory.search;
        let whole_files = || group.iter().copied().filter(|volume| !volume.is_embedded);
        if is_complete(whole_files()) {
            return;
        }
        let fits = |volume: &&Volume| cut_at(volume).is_none_or(|size| size == repair.volume_size);
        let present = whole_files().filter(fits).map(Volume::number).collect();
        let mut places =
            group.iter().copied().filter(fits).map(|volume| search.place_of(&volume.file));
        match places.find(|searched| searched.origin != Origin::Manifest) {
            Some(searched) => {
                repair.fills.push(Fill { place: searched.place.address().clone(), present })
            }
            None if repair.unresolved.is_empty() => {
                let problem = format!("{} lacks volumes", self.inventory.shown_name(piece, 1));
                repair.unresolved.push(match group.iter().any(fits) {
                    true => self.not_a_source(&problem, &group[0].file),
                    false => self.needs_new_place(
                        piece,
                        &format!("{problem}, and its others have another size"),
                    ),
                });
            }
            None => {}
        }
    }

    fn refusal_of_place(&self, file: &SourceFile) -> Option<Error> {
        (self.inventory.search.place_of(file).origin == Origin::Manifest)
            .then(|| self.not_a_source(&format!("{} is damaged", file.shown()), file))
    }

    fn refusal_of_file(&self, volume: &Volume, repair: &PieceRepair) -> Option<Error> {
        let reason = if volume.is_embedded {
            "cannot be repaired in place, as it may hold other data too"
        } else if cut_at(volume).is_some_and(|size| size != repair.volume_size) {
            "cannot be repaired in place, as it was cut at another volume size"
        } else if is_symlink(&volume.file) {
            "is a link to a damaged file, which can be repaired only from its own folder"
        } else {
            return None;
        };
        let message = format!("{} {reason}", volume.file.shown());
        Some(self.needs_new_place(volume.piece, &message).with_path(volume.file.path()))
    }

    /// The advice for this is added once, for the whole repair.
    fn not_a_source(&self, problem: &str, file: &SourceFile) -> Error {
        let place = show(file.place.address().to_os_string());
        let message = format!("{problem}; {place} is written to only if it is named as a source");
        Error::new(ErrorKind::Incomplete, message).with_path(file.path())
    }

    fn needs_new_place(&self, piece: usize, message: &str) -> Error {
        let advice = self.inventory.advise_rebuilding([piece].into_iter());
        Error::new(ErrorKind::Incomplete, message).with_advice(SetAdvice::RebuildElsewhere(advice))
    }
}

fn is_symlink(file: &SourceFile) -> bool {
    matches!(file.place.address(), Address::Local(folder) if folder.join(&file.listed.name).is_symlink())
}
