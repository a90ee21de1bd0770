//! Brings the manifests and notes in the named places up to date after a repair.

use std::ffi::OsString;

use tercet_format::{Manifest, PieceEntry};
use tercet_platform::path::to_bytes;
use tercet_store::Address;

use crate::advice::set::{RepairAdvice, SetAdvice};
use crate::check::places::is_intact_now;
use crate::check::report::{PieceState, VerifyReport};
use crate::discover::own_name::OwnName;
use crate::discover::search::Origin;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{MANIFEST, NOTE, TempKind, file_name};
use crate::notice::{Notice, NoticeKind};
use crate::ops::repair::destinations::Destinations;
use crate::ops::repair::overwrite::{NewFile, check_overwrite};
use crate::ops::repair::piece_repair::PieceRepair;
use crate::ops::repair::report::WrittenFile;
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::text::show;
use crate::write::manifest::{encode_manifest, spread_manifest, unspread_manifest};
use crate::write::note::Note;
use crate::write::staging::Staging;

/// The absolute places that hold each piece once the plan is carried out, the one to record first.
/// A damaged piece that is rebuilt elsewhere no longer counts.
pub(super) fn places_after(
    inventory: &Inventory,
    before: &VerifyReport,
    plan: &[PieceRepair],
) -> Vec<Vec<Address>> {
    let places_of = |(piece, repair): (usize, &PieceRepair)| {
        let is_replaced =
            repair.new_place.is_some() && before.pieces[piece].state != PieceState::Sound;
        let holders = inventory
            .pieces_in_place
            .iter()
            .filter(|(_, held)| held.contains(&piece) && !is_replaced);
        let mut places: Vec<Address> = repair.new_place.iter().map(Address::absolute).collect();
        places.extend(holders.map(|(index, _)| inventory.search.places[*index].absolute.clone()));
        places.extend(repair.fills.iter().map(|fill| fill.place.absolute()));
        places.sort_by_key(|place| !inventory.was_put_in(piece, place));
        places
    };
    plan.iter().enumerate().map(places_of).collect()
}

/// The manifest that every place should have, and the files that differ from it.
pub(super) struct ManifestUpdate {
    manifest: Manifest,
    bytes: Vec<u8>,
    places: Vec<PlaceUpdate>,
}

struct PlaceUpdate {
    address: Address,
    is_writable: bool,
    /// Whether the place has no usable manifest, and not merely an outdated one.
    is_required: bool,
    /// The manifests that were recognised there and must be replaced.
    stale: Vec<OsString>,
    needs_own_name: bool,
}

impl ManifestUpdate {
    /// `written` are the places that get volumes.
    pub fn plan(
        inventory: &Inventory,
        holders: &[Vec<Address>],
        entries: Vec<PieceEntry>,
        written: &[Address],
    ) -> Result<Self> {
        let holds_all = |place: &Address| holders.iter().all(|places| places.contains(place));
        let is_together = match inventory.manifest() {
            Some(manifest) if manifest.together => holders[0].iter().any(holds_all),
            _ => holders
                .iter()
                .all(|places| !places.is_empty() && places.first() == holders[0].first()),
        };
        let place_to_record = |piece: usize| match holders[piece].first() {
            Some(place) => to_bytes(&place.to_os_string()).to_vec(),
            None => inventory.recorded_place(piece).unwrap_or_default().to_vec(),
        };
        let (layout, shares) = (&inventory.layout, inventory.shares()?);
        let manifest = match is_together {
            true => unspread_manifest(layout, shares, entries),
            false => spread_manifest(layout, shares, entries, place_to_record),
        };
        let bytes = encode_manifest(&manifest, shares);

        let written: Vec<(&Address, Address)> =
            written.iter().map(|at| (at, at.absolute())).collect();
        let mut places: Vec<PlaceUpdate> = Vec::new();
        for (index, searched) in inventory.search.places.iter().enumerate() {
            let is_written_to = written.iter().any(|(_, absolute)| *absolute == searched.absolute);
            let is_recorded =
                holders.iter().any(|places| places.first() == Some(&searched.absolute));
            // Beside a piece that was named by itself nothing was looked at, so nothing is missed.
            let should_have_one = is_written_to || (is_recorded && searched.is_listed);
            let needs_own_name = should_have_one && !inventory.manifest_places.contains(&index);
            places.push(PlaceUpdate {
                address: searched.place.address().clone(),
                is_writable: searched.origin != Origin::Manifest,
                is_required: is_written_to || needs_own_name,
                stale: Vec::new(),
                needs_own_name,
            });
        }
        for found in inventory.unrecognised_files().filter(|found| found.name == OwnName::Manifest)
        {
            let update = &mut places[found.file.place_index];
            (update.needs_own_name, update.is_required) = (true, true);
        }
        for found in &inventory.manifests {
            let is_intact = is_intact_now(inventory, found)?;
            if !is_intact || found.bytes != bytes {
                places[found.file.place_index].stale.push(found.file.listed.name.clone());
                places[found.file.place_index].is_required |= !is_intact;
            }
        }
        let new =
            written.iter().filter(|(_, absolute)| inventory.search.index_of(absolute).is_none());
        places.extend(new.map(|(address, _)| PlaceUpdate {
            address: (*address).clone(),
            is_writable: true,
            is_required: true,
            stale: Vec::new(),
            needs_own_name: true,
        }));
        places.retain(|update| update.needs_own_name || !update.stale.is_empty());
        Ok(Self { manifest, bytes, places })
    }

    /// Adds to `written` and `unresolved`. A manifest that is only outdated gets a warning.
    pub fn apply(
        &self,
        set: &OpenSet,
        destinations: &mut Destinations<'_>,
        advice: &RepairAdvice,
        written: &mut Vec<WrittenFile>,
        unresolved: &mut Vec<Error>,
    ) -> Result<()> {
        for update in &self.places {
            let place = show(update.address.to_os_string());
            let outcome = match update.is_writable {
                true => self.write(set, update, destinations),
                false => {
                    let message = format!("{place} is written to only if it is named as a source");
                    Err(Error::new(ErrorKind::Incomplete, message)
                        .with_path(update.address.to_os_string()))
                }
            };
            set.control.check()?;
            match outcome {
                Ok(files) => written.extend(files),
                Err(error) if update.is_required => {
                    let message = format!("the manifest in {place} is damaged or missing: {error}");
                    unresolved.push(error.reworded(ErrorKind::Incomplete, message));
                }
                Err(error) => {
                    let message = format!("the manifest in {place} is out of date: {error}");
                    let notice = Notice::of_error(NoticeKind::Other, &error).reworded(message);
                    set.control.warn(match update.is_writable {
                        true => notice,
                        false => notice.with_advice(SetAdvice::Repair(advice.clone())),
                    });
                }
            }
        }
        Ok(())
    }

    fn write(
        &self,
        set: &OpenSet,
        update: &PlaceUpdate,
        destinations: &mut Destinations<'_>,
    ) -> Result<Vec<WrittenFile>> {
        let (layout, destination) = (&set.inventory.layout, destinations.take(&update.address)?);
        let own_name = update.needs_own_name.then(|| file_name(&layout.params.name, MANIFEST));
        let names: Vec<&OsString> = update.stale.iter().chain(&own_name).collect();
        let (len, mut files) = (self.bytes.len() as u64, Vec::new());
        for name in &names {
            let new = NewFile {
                name,
                len,
                bytes: Some(&self.bytes),
                replaces_itself: update.stale.contains(name),
            };
            let replaces = check_overwrite(set, &destination, &new)?;
            files.push(WrittenFile { path: update.address.child_display(name), len, replaces });
        }
        let Some(locked) = &destination.locked else { return Ok(files) };
        let staging = Staging::new(layout.id, TempKind::Repair);
        for name in names {
            staging.write(locked, name.clone(), &self.bytes)?;
        }
        let note_name = file_name(&layout.params.name, NOTE);
        if destination.existing_file(&note_name).is_none() {
            let listing = destination.place.list().stored()?;
            let note = Note::for_listing(&self.manifest, &destination.absolute, &listing);
            staging.write(locked, note_name, note.text().as_bytes())?;
        }
        staging.rename_the_rest()?;
        destination.place.sync().stored()?;
        Ok(files)
    }
}
