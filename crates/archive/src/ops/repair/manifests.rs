//! Brings the manifests and notes in the named places up to date after a repair.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use tercet_format::{Manifest, PieceEntry};
use tercet_store::Address;

use crate::discover::probe::ManifestFile;
use crate::discover::search::Origin;
use crate::error::{Result, Stored};
use crate::file_names::{MANIFEST, NOTE, TempKind, Temporary, file_name};
use crate::notice::NoticeKind;
use crate::ops::repair::destinations::{Targets, place_of};
use crate::ops::repair::plan::PieceRepair;
use crate::read::open_set::OpenSet;
use crate::text::show;
use crate::write::manifest::{encode_manifest, spread_manifest, unspread_manifest};
use crate::write::note::Note;
use crate::write::staging::Staging;

/// Where each piece is now, as far as that is known.
fn locate(set: &OpenSet, piece_repairs: &[PieceRepair]) -> Vec<Option<Address>> {
    let inventory = &set.inventory;
    let locate = |(piece, piece_repair): (usize, &PieceRepair)| {
        let found = || {
            inventory.pieces[piece]
                .volumes
                .iter()
                .map(|volume| &place_of(set, &volume.file).absolute)
        };
        let is_recorded = |place: &&Address| inventory.was_put_in(piece, place);
        let home = piece_repair.home.as_ref().map(|home| &home.absolute);
        home.or_else(|| found().find(is_recorded)).or_else(|| found().next()).cloned()
    };
    piece_repairs.iter().enumerate().map(locate).collect()
}

/// Returns the paths that were written, and adds to `leftovers` what could not be.
pub(crate) fn update(
    set: &OpenSet,
    piece_repairs: &[PieceRepair],
    entries: Vec<PieceEntry>,
    targets: &mut Targets<'_>,
    leftovers: &mut Vec<String>,
) -> Result<Vec<String>> {
    let (inventory, mut written) = (&set.inventory, Vec::new());
    let piece_places = locate(set, piece_repairs);
    let together = piece_places.iter().all(|place| place.is_some() && *place == piece_places[0]);
    let place_to_record = |piece: usize| match &piece_places[piece] {
        Some(place) => place.to_os_string().into_vec(),
        None => inventory.recorded_place(piece).unwrap_or_default().to_vec(),
    };
    let manifest = match together {
        true => unspread_manifest(&inventory.layout, inventory.shares()?, entries),
        false => spread_manifest(&inventory.layout, inventory.shares()?, entries, place_to_record),
    };
    let bytes = encode_manifest(&manifest, inventory.shares()?);
    let own_name = file_name(&inventory.layout.params.name, MANIFEST);
    let searched = inventory
        .search
        .places
        .iter()
        .map(|p| (p.place.address().clone(), p.absolute.clone(), p.origin));
    let new = targets
        .all()
        .iter()
        .map(|t| (t.place.address().clone(), t.absolute.clone(), Origin::Output));
    let mut places: Vec<(Address, Address, Origin)> = searched.collect();
    let new: Vec<_> = new.filter(|new| !places.iter().any(|known| known.1 == new.1)).collect();
    places.extend(new);

    for (address, absolute, origin) in places {
        let is_here = |file: &crate::discover::source_file::SourceFile| {
            place_of(set, file).absolute == absolute
        };
        let is_final = |found: &&ManifestFile| Temporary::parse(&found.file.listed.name).is_none();
        let here: Vec<&ManifestFile> =
            inventory.manifests.iter().filter(|m| is_here(&m.file)).filter(is_final).collect();
        let has_corrupt_file =
            inventory.corrupt_files().any(|file| is_here(file) && file.listed.name == own_name);
        let is_stale = |found: &&&ManifestFile| found.bytes != bytes || !found.is_sound(None);
        let mut names: Vec<OsString> =
            here.iter().filter(is_stale).map(|found| found.file.listed.name.clone()).collect();
        let holds_piece = piece_places.iter().flatten().any(|place| *place == absolute);
        let is_written_to = targets.all().iter().any(|target| target.absolute == absolute);
        // Beside a piece that was named by itself nothing was looked at, so nothing is missed.
        let is_lacking = has_corrupt_file
            || (here.is_empty()
                && holds_piece
                && (origin != Origin::PieceArgument || is_written_to));
        names.extend(is_lacking.then(|| own_name.clone()));
        let is_broken = is_lacking || here.iter().any(|found| !found.is_sound(inventory.macs()));
        let shown = show(address.to_os_string());
        let outcome = match origin {
            _ if names.is_empty() => continue,
            Origin::Manifest => Err(format!("name {shown} as a source to have it written")),
            _ => write(set, &address, &names, &manifest, &bytes, targets)
                .map_err(|cause| cause.to_string()),
        };
        set.control.check()?;
        match outcome {
            Ok(()) => written.extend(names.iter().map(|name| address.child_display(name))),
            Err(why) if is_broken || is_written_to => {
                leftovers.push(format!("the manifest in {shown} needs writing: {why}"))
            }
            Err(why) => set.control.notice(
                NoticeKind::Other,
                format!("the manifest in {shown} is out of date: {why}"),
            ),
        }
    }
    Ok(written)
}

fn write(
    set: &OpenSet,
    address: &Address,
    names: &[OsString],
    manifest: &Manifest,
    bytes: &[u8],
    targets: &mut Targets<'_>,
) -> Result<()> {
    let (layout, target) = (&set.inventory.layout, targets.take(address)?);
    let staging = Staging::new(layout.id, TempKind::Repair);
    for name in names {
        let is_known = set.inventory.manifests.iter().any(|found| {
            found.file.listed.name == *name
                && place_of(set, &found.file).absolute == target.absolute
        });
        target.check_name_is_free(set, name, is_known)?;
        staging.write(&target, name.clone(), bytes)?;
    }
    let note_name = file_name(&layout.params.name, NOTE);
    if target.existing_file(&note_name).is_none() {
        let note = Note::for_listing(manifest, &target.absolute, &target.place.list().stored()?);
        staging.write(&target, note_name, note.text().as_bytes())?;
    }
    staging.rename_the_rest()?;
    target.place.sync().stored()
}
