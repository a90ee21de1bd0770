//! The set's own files, where one of its places lies among the files that it is compared with.

use std::collections::BTreeSet;
use std::path::Path;

use tercet_format::names::{ABOUT, NOTE, file_name};
use tercet_platform::path::{canonicalize, stat};
use tercet_store::Address;
use tercet_text::show;

use crate::file_names::recovery_name;
use crate::input::filter::OwnFiles;
use crate::notice::{Notice, NoticeKind};
use crate::read::open_set::OpenSet;

/// The walk skips them, as it did when packing. A warning names each place inside one of `inputs`.
pub(super) fn find_own_files(set: &OpenSet, inputs: &[&Path]) -> OwnFiles {
    let inventory = &set.inventory;
    let set_name = &inventory.layout.params.name;
    let mut own = OwnFiles { set_name: set_name.clone(), ..OwnFiles::default() };
    let mut folders = BTreeSet::new();
    let volumes =
        inventory.pieces.iter().flat_map(|piece| &piece.volumes).map(|volume| &volume.file);
    for file in volumes.chain(inventory.manifests.iter().map(|found| &found.file)) {
        let Address::Local(folder) = file.place.address() else { continue };
        let Ok(id) = stat(&folder.join(".")).map(|folder| folder.id) else { continue };
        if folders.insert(id) {
            warn_if_inside(set, folder, inputs);
        }
        let name = &file.listed.name;
        let names = [
            name.clone(),
            recovery_name(name),
            file_name(set_name, NOTE),
            file_name(set_name, ABOUT),
        ];
        own.files.extend(names.map(|name| (id, name)));
    }
    own.folders.extend(folders);
    own
}

fn warn_if_inside(set: &OpenSet, place: &Path, inputs: &[&Path]) {
    let Ok(real_place) = canonicalize(&place.join(".")) else { return };
    let holds_place =
        |input: &&&Path| canonicalize(input).is_ok_and(|real| real_place.starts_with(real));
    if let Some(input) = inputs.iter().find(holds_place) {
        let message = format!(
            "{} holds files of this set, so deleting {} would delete them too",
            show(place),
            show(input)
        );
        set.control.warn(Notice::new(NoticeKind::Layout, message).with_path(place));
    }
}
