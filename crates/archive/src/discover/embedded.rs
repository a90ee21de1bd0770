//! Decides which files are volumes and nothing else. Only those may be overwritten.

use crate::discover::own_name::OwnName;
use crate::discover::piece::is_complete;
use crate::discover::volume::Volume;

/// Sets `is_embedded` and `is_redundant_copy` for the volumes of one piece, which are sorted by
/// start. `longest` gives the most bytes that any volume of the set can have, where that is known.
pub(crate) fn classify(volumes: &mut [Volume], longest: Option<u64>) {
    for volume in volumes.iter_mut() {
        volume.is_embedded = !is_whole_file(volume, longest);
    }
    let is_complete_alone = is_complete(
        volumes.iter().filter(|volume| !volume.is_embedded && !volume.has_temporary_name()),
    );
    for volume in volumes.iter_mut().filter(|volume| !volume.file.is_named()) {
        let is_extra = volume.is_embedded || volume.has_temporary_name();
        volume.is_redundant_copy = is_extra && is_complete_alone;
    }
    for volume in volumes.iter_mut() {
        volume.is_redundant_copy |= is_stray_fragment(volume, longest);
    }
}

/// A file is the volume itself if it has the volume's name, or starts with its head and is no
/// longer than the volume.
fn is_whole_file(volume: &Volume, longest: Option<u64>) -> bool {
    let len = volume.file.len();
    let fits = longest.is_some_and(|longest| len <= longest);
    let named_piece = OwnName::piece_of(&volume.params, &volume.file.listed.name);
    let starts_with_head = volume.head.as_ref().is_some_and(|head| head.at == 0);
    if volume.has_mixed_marks {
        // Cross-linked clusters replace a part of a file. Joining two files makes it longer.
        let owns_name = named_piece.map_or(starts_with_head, |piece| piece == volume.piece);
        return owns_name && longest.map_or(named_piece.is_some(), |_| fits);
    }
    let ends_in_time = match &volume.trailer {
        Some(trailer) => trailer.at + trailer.len() == len,
        None => fits,
    };
    named_piece.is_some() || (starts_with_head && ends_in_time)
}

/// Some bytes of this piece in the file of another, which are damage to that file.
fn is_stray_fragment(volume: &Volume, longest: Option<u64>) -> bool {
    volume.has_mixed_marks
        && volume.is_embedded
        && longest.is_some_and(|longest| volume.file.len() <= longest)
}
