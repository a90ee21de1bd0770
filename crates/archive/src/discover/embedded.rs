//! Decides which files are volumes and nothing else. Only those may be overwritten.

use std::collections::HashSet;

use crate::discover::piece::is_complete;
use crate::discover::volume::Volume;
use crate::file_names::volume_of_name;

/// Sets `is_embedded`, `is_stray` and `is_redundant_copy` for the volumes of one piece, sorted by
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
    let has_both_ends = |volume: &Volume| volume.head.is_some() && volume.trailer.is_some();
    let whole = volumes.iter().filter(|volume| has_both_ends(volume) && !volume.is_embedded);
    let whole: HashSet<u32> = whole.map(Volume::number).collect();
    for volume in volumes.iter_mut() {
        let name = volume_of_name(&volume.params, &volume.file.listed.name);
        let is_misnamed = name.is_some_and(|name| name != volume.key());
        volume.is_stray = match volume.has_mixed_marks {
            true => volume.is_embedded && longest.is_some_and(|len| volume.file.len() <= len),
            false => is_misnamed && !has_both_ends(volume) && whole.contains(&volume.number()),
        };
        volume.is_redundant_copy |= volume.is_stray;
    }
}

/// A file is the volume itself if it has the volume's name, or starts with its head and is no
/// longer than the volume.
fn is_whole_file(volume: &Volume, longest: Option<u64>) -> bool {
    let len = volume.file.len();
    let fits = longest.is_some_and(|longest| len <= longest);
    let named = volume_of_name(&volume.params, &volume.file.listed.name);
    let starts_with_head = volume.head.as_ref().is_some_and(|head| head.at == 0);
    if volume.has_mixed_marks {
        // Cross-linked clusters replace a part of a file. Joining two files makes it longer.
        let owns_name = named.map_or(starts_with_head, |key| key == volume.key());
        return owns_name && longest.map_or(named.is_some(), |_| fits);
    }
    let ends_in_time = match &volume.trailer {
        Some(trailer) => trailer.at + trailer.len() == len,
        None => fits,
    };
    named.is_some() || (starts_with_head && ends_in_time)
}
