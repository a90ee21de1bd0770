//! Copies each volume, then the recovery files, the manifest and the note. Each file takes its name
//! when it is whole and durable, so an interrupted copy can be run again to finish.

use std::ffi::OsStr;

use tercet_store::Address;

use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{MANIFEST, TempKind, file_name, recovery_name};
use crate::media::coverage::Coverage;
use crate::media::medium::volumes_of;
use crate::notice::{Notice, NoticeKind};
use crate::ops::copy::destination::{Job, plan};
use crate::ops::copy::report::{CopiedVolume, CopyOutcome, CopyReport};
use crate::placement::judge::{Placement, warn_if_unmounted};
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use crate::read::reach::covers_every_record;
use crate::read::recovery_check::{percent_in_set, recovery_state};
use crate::runtime::connect::parse_address;
use crate::runtime::control::{Control, Stage};
use crate::text::show;
use crate::transfer::bytes::{View, copy_bytes};
use crate::transfer::check_alone::is_intact;
use crate::transfer::recovery_update::{percent_to_write, write_recovery_file};
use crate::transfer::side_files::{
    OldNote, check_name_is_free, open_place, remove_temporary_files, write_side_files,
};
use crate::transfer::volume_copy::{Copied, IfDamaged, copy_volume, publish};
use crate::write::locked_place::LockedPlace;
use crate::write::staging::Staging;

/// Copies the pieces that `sources` hold to `place`, and reads the copies back. It needs no other
/// piece and no passphrase. It reads past bad sectors, and corrects what recovery data allows.
///
/// # Errors
///
/// The sources hold no piece, a name in `place` is taken by something else, or `place` fails.
/// Damage in the sources is no error: see [`CopyOutcome::Damaged`].
pub fn copy(
    sources: &[impl AsRef<OsStr>],
    selection: &Selection,
    place: impl AsRef<OsStr>,
    control: &Control,
) -> Result<CopyReport> {
    let address = parse_address(place.as_ref())?;
    let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
    copy_set(&OpenSet::search(&sources, &[], selection, control)?, &address)
}

fn copy_set(set: &OpenSet, address: &Address) -> Result<CopyReport> {
    let (inventory, control) = (&set.inventory, &set.control);
    check_sources(inventory, address)?;
    let name = &inventory.layout.params.name;
    let place = LockedPlace::take(control.connect(address, false)?, name)?;
    remove_temporary_files(&place, inventory.layout.id)?;
    let listing = place.place.list().stored()?;
    let before = open_place(address, inventory.layout.id, control)?;
    let held = before.as_ref().map(|set| &set.inventory);
    held.iter().for_each(|held| held.search.bypass_cache());
    let jobs = plan(inventory, held, &place, &listing, control)?;
    if held.is_none() {
        check_name_is_free(&place, &listing, &file_name(name, MANIFEST))?;
    }
    warn_if_unmounted(std::slice::from_ref(address), &[], control);

    control.observe(|observer| observer.begin(Stage::Copying));
    control
        .observe(|observer| observer.total(jobs.iter().map(|job| job.sources[0].file.len()).sum()));
    let mut volumes = Vec::new();
    for job in &jobs {
        let (outcome, path) = (run_job(set, job, &place)?, address.child_display(&job.name));
        let recovery = recovery_name(&job.name);
        if !listing.iter().any(|file| file.name.eq_ignore_ascii_case(&recovery)) {
            copy_recovery_file(inventory, job, &recovery, &place, control)?;
        }
        if outcome == CopyOutcome::Damaged {
            let message = format!("{} is damaged, as its source is", show(&path));
            control.warn(Notice::new(NoticeKind::Damage, message).with_path(&path));
        }
        volumes.push(CopiedVolume { path, outcome });
    }

    let after = open_place(address, inventory.layout.id, control)?;
    let after = &after.ok_or_else(|| no_piece(inventory))?.inventory;
    let percent = percent_in_set(after)?.or(percent_in_set(inventory)?);
    for volume in
        volumes_of(after).filter(|v| jobs.iter().any(|job| job.name == v.file.listed.name))
    {
        let state = recovery_state(after, volume, percent)?;
        if let Some(percent) = percent_to_write(&state, None) {
            write_recovery_file(after, &state, percent, &place, control)?;
        }
    }
    write_side_files(inventory, &place, percent, OldNote::Replaced, control)?;
    warn_if_gathered(inventory, after, &place, control);

    let mut coverage = Coverage::of(after);
    coverage.learn_totals(inventory);
    Ok(CopyReport {
        set: set.description(),
        volumes,
        held: coverage.describe_held(),
        lacking: coverage.lacking(),
        needed: (!covers_every_record(after)?).then(|| coverage.describe_needed()),
    })
}

fn check_sources(inventory: &Inventory, address: &Address) -> Result<()> {
    if volumes_of(inventory).all(|volume| volume.is_embedded) {
        return Err(no_piece(inventory));
    }
    let index = inventory.search.index_of(&address.absolute());
    if inventory.pieces_in_place.keys().all(|place| Some(*place) == index) {
        let place = show(address.to_os_string());
        return Err(Error::usage(format!("{place} is the source itself; choose another place")));
    }
    Ok(())
}

fn no_piece(inventory: &Inventory) -> Error {
    let name = crate::text::escape(&inventory.layout.params.name);
    Error::new(
        ErrorKind::NotFound,
        format!("the sources hold no piece of the set '{name}' to copy"),
    )
}

fn run_job(set: &OpenSet, job: &Job<'_>, place: &LockedPlace) -> Result<CopyOutcome> {
    let (inventory, control) = (&set.inventory, &set.control);
    if let Some(existing) = job.existing
        && is_intact(inventory, existing, control)?
    {
        return Ok(CopyOutcome::AlreadyThere);
    }
    job.existing.iter().for_each(|existing| existing.file.close());
    for (index, source) in job.sources.iter().enumerate() {
        // A damaged copy is better than none, but must not replace one that may be less damaged.
        let is_only_copy = index == 0 && job.existing.is_none();
        let if_damaged = if is_only_copy { IfDamaged::Keep } else { IfDamaged::Discard };
        let copied = copy_volume(inventory, source, place, &job.name, if_damaged, control)?;
        let failure = source.file.failure().map(ToString::to_string);
        let damage: Vec<String> = source.file.sector_damage().into_iter().chain(failure).collect();
        if !damage.is_empty() {
            let message = format!("{} is damaged: {}", source.file.shown(), damage.join("; "));
            control.warn(Notice::new(NoticeKind::Damage, message).with_path(source.file.path()));
        }
        if copied == Copied::Intact {
            return Ok(if damage.is_empty() {
                CopyOutcome::Copied
            } else {
                CopyOutcome::Corrected
            });
        }
    }
    Ok(CopyOutcome::Damaged)
}

/// Copies it as it is. It is checked afterwards, and made anew if it is damaged and the volume is not.
fn copy_recovery_file(
    inventory: &Inventory,
    job: &Job<'_>,
    name: &OsStr,
    place: &LockedPlace,
    control: &Control,
) -> Result<()> {
    let mut found =
        job.sources.iter().filter_map(|volume| inventory.search.recovery_file_of(&volume.file));
    let Some(source) = found.next() else { return Ok(()) };
    let staging = Staging::new(inventory.layout.id, TempKind::Repair);
    let output = staging.create_volume(place, name.to_owned())?;
    copy_bytes(&source.file, View::Stored, output, &control.silent())?;
    publish(&staging, place, control)
}

/// Warns if pieces that were apart are now together.
fn warn_if_gathered(sources: &Inventory, held: &Inventory, place: &LockedPlace, control: &Control) {
    let piece_count = held.preferred.len();
    let was_together = sources.pieces_in_place.values().any(|pieces| pieces.len() >= piece_count);
    if !was_together {
        let held_here = held.preferred.iter().map(|piece| (*piece, place.place.address().clone()));
        let read =
            volumes_of(sources).map(|volume| (volume.piece, volume.file.place.address().clone()));
        let placement = Placement::new(held.layout.need(), held_here.chain(read));
        placement.warn_shared_places(control);
        placement.warn_readable_alone(&held.layout.params.seal, control);
    }
}
