//! Writes what a plan has for places that are locked: rebuilt volumes, byte for byte as their pack
//! wrote them, corrected ones, and the names that an interrupted pack did not give.

use std::collections::{BTreeMap, HashMap};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_codec::StoredFile;
use tercet_format::{PieceEntry, Position, Slot};
use tercet_store::Writer;
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::inventory::Inventory;
use crate::discover::search::Origin;
use crate::ops::repair::plan::{RepairPlan, TOO_DAMAGED, needs_other_pieces};
use crate::publish::occupant::{Identity, Occupant};
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::publish::staging::Staging;
use crate::publish::update::{FileRole, Goal, PlaceUpdate};
use crate::records::fetcher::Fetcher;
use crate::records::headers::{RecordIter, Step};
use crate::records::set::Set;
use crate::runtime::control::{Control, Stage};
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pool;
use crate::temporary::Temporary;
use crate::volume::marks::Volume;
use crate::volume::writer::{PieceWriter, VolumeWrite};

pub(super) type Work<'a> = (&'a PlaceUpdate<'a>, Arc<LockedPlace>);

impl RepairPlan<'_> {
    /// Rebuilds and publishes the volumes of all places, in one pass over the set.
    pub fn rebuild(&self, work: &[Work<'_>], staging: &Staging) -> Result<()> {
        let (updater, set) = (&self.updater, self.updater.set);
        let mut due: HashMap<_, Vec<_>> = HashMap::new();
        for (update, place) in work {
            update.allow_replacing(staging);
            for volume in update.volumes.iter().filter(|volume| volume.is_due) {
                due.entry(volume.key).or_default().push((volume, place));
            }
        }
        if self.is_partial() || due.is_empty() {
            return Ok(());
        }
        let files = work.iter().flat_map(|(update, _)| &update.files);
        let len: u64 =
            files.filter(|file| file.role == FileRole::Volume).map(|file| file.len).sum();
        // Each byte is written, and read back.
        set.control.begin(Stage::Repairing, 2 * len);
        let open = |piece, number| {
            let files = due.get(&(piece, number)).into_iter().flatten();
            files.map(|(volume, place)| updater.create(volume, place, staging)).collect()
        };
        rewrite(&Fetcher::new(set)?, &updater.volume_sizes, &open, &set.control)?;
        work.iter().for_each(|(update, _)| update.close_files());
        staging.publish()
    }

    /// Does the rest for one place. In a partial repair that includes correcting its volumes.
    pub fn finish(&self, (update, place): &Work<'_>, staging: &Staging) -> Result<()> {
        let updater = &self.updater;
        for volume in update.volumes.iter().filter(|volume| volume.is_due && self.is_partial()) {
            let Some(old) = volume.old else { continue };
            updater.set.control.begin(Stage::Repairing, old.file.len());
            if patch(old, place, staging)? {
                updater.add_recovery(volume, place, staging)?;
            } else if !updater.copy(old, volume, place, staging, false)? {
                return Err(needs_other_pieces(&old.file.path(), TOO_DAMAGED));
            }
            // Each copy takes room until it is published.
            update.close_files();
            staging.publish()?;
        }
        updater.finish(update, place, staging)
    }
}

/// Corrects a volume where it lies, if that can be done. The verdict has shown that its own
/// checksums agree with the corrections, so a false recovery file spoils nothing.
fn patch(Volume { file, .. }: &Volume, place: &LockedPlace, staging: &Staging) -> Result<bool> {
    let Some(corrector) = file.corrector() else { return Ok(false) };
    let damage = corrector.damage();
    // Where the medium failed to read, the bytes are safer on other sectors.
    let is_as_judged = || file.failure().is_none() && corrector.damage() == damage;
    if file.stored_len() != corrector.recovery.layout.volume_len
        || file.is_remote()
        || damage.lost > 0
    {
        return Ok(false);
    }
    for section in corrector.damaged_sections() {
        // The section is decoded again, and a failing medium may then give other bytes.
        let patches = corrector.patches(&**file, section)?;
        if !is_as_judged() || !staging.patch(place, &file.listed, &patches)? {
            return Ok(false);
        }
    }
    Ok(damage.corrected > 0)
}

/// Opens the files that are to receive a volume, given its piece and its number. There may be none.
pub(crate) type VolumeOpener<'a> = dyn Fn(usize, u32) -> Result<Vec<Box<dyn Writer>>> + 'a;

/// Reads only record headers. Returns each piece's entry in the manifest, and its volumes' lengths.
pub(crate) fn lay_out(
    fetcher: &Fetcher<'_>,
    volume_sizes: &[u64],
) -> Result<(Vec<PieceEntry>, Vec<Vec<u64>>)> {
    let mut writers = start_writers(fetcher, volume_sizes, &|_, _| Ok(Vec::new()))?;
    let mut records = RecordIter::new(fetcher.set, Position::default());
    while next_record(&mut records, &mut writers)?.is_some() {}
    Ok(writers.into_iter().map(|writer| (writer.entry(), writer.volume_lens)).unzip())
}

/// `volume_sizes` has one size for each piece. Progress counts the bytes that are written.
fn rewrite(
    fetcher: &Fetcher<'_>,
    volume_sizes: &[u64],
    open: &VolumeOpener<'_>,
    control: &Control,
) -> Result<()> {
    let (inventory, layout) = (&fetcher.set.inventory, &fetcher.set.inventory.layout);
    let mut writers = start_writers(fetcher, volume_sizes, open)?;
    let mut records = RecordIter::new(fetcher.set, Position::default());
    let spares = Pool::<Vec<u8>>::default();
    Pipeline::new(control, layout.record_memory(2 * layout.need() + 1))?.run(
        || next_record(&mut records, &mut writers),
        |(slot, writes)| {
            write_record(fetcher, &slot, writes, &mut spares.get(), control).map(|()| slot)
        },
        |slot| {
            inventory.release(&slot);
            Ok(None)
        },
    )
}

fn start_writers<'a>(
    fetcher: &Fetcher<'a>,
    volume_sizes: &[u64],
    open: &'a VolumeOpener<'a>,
) -> Result<Vec<PieceWriter<'a>>> {
    let start = |(piece, size): (usize, &u64)| {
        let open = Box::new(move |volume| open(piece, volume));
        PieceWriter::start(&fetcher.set.inventory.layout, fetcher.shares, piece, *size, open)
    };
    volume_sizes.iter().enumerate().map(start).collect()
}

fn next_record(
    records: &mut RecordIter<'_>,
    writers: &mut [PieceWriter<'_>],
) -> Result<Option<(Slot, Vec<VolumeWrite>)>> {
    let slot = match records.next()? {
        None => return Ok(None),
        Some(Step::Gap(_)) => return Err(became_unreadable()),
        Some(Step::Record(slot)) => slot,
    };
    let mut writes = Vec::new();
    for writer in writers {
        writes.extend(writer.append(&slot)?);
    }
    Ok(Some((slot, writes)))
}

fn write_record(
    fetcher: &Fetcher<'_>,
    slot: &Slot,
    writes: Vec<VolumeWrite>,
    spare: &mut Vec<u8>,
    control: &Control,
) -> Result<()> {
    if writes.is_empty() {
        return Ok(());
    }
    let record = fetcher.fetch(slot)?.ok_or_else(became_unreadable)?;
    let mut writes = writes.into_iter().peekable();
    while let Some(piece) = writes.peek().map(VolumeWrite::piece) {
        let (header, part) = fetcher.header_and_part(slot, &record, piece, spare)?;
        while let Some(write) = writes.next_if(|write| write.piece() == piece) {
            write.write(&header, part)?;
        }
        control.advance(part.len() as u64);
    }
    Ok(())
}

fn became_unreadable() -> Error {
    let message = "data that was read a moment ago can no longer be read, so no file was replaced; \
                   check that all drives are still connected, and try again";
    Error::new(ErrorKind::DataLost, message)
}

/// A file that still has its temporary name.
pub(super) struct Rename {
    pub place: Arc<KnownPlace>,
    name: OsString,
    pub final_name: OsString,
    replaces: Option<Occupant>,
}

impl Rename {
    pub fn final_path(&self) -> String {
        self.place.address().child_display(&self.final_name)
    }
}

/// A file of the set that this one replaces may go, but only once the replacing has begun. Before
/// that, the old set is whole, and the user may want it more than the new one.
pub(super) fn plan_renames(
    plan: &RepairPlan<'_>,
    goal: &Goal<'_>,
    update: &PlaceUpdate<'_>,
) -> Result<Vec<Rename>> {
    let Set { inventory, control, .. } = plan.updater.set;
    let (id, place) = (inventory.layout.id, &update.place);
    let is_named =
        |(found, at): &(&Inventory, usize)| found.search.places[*at].origin != Origin::Manifest;
    let Some((found, at)) = goal.found.filter(is_named).filter(|_| !plan.is_partial()) else {
        return Ok(Vec::new());
    };
    let others = found.search.recovery_files.iter().map(|source| &source.file);
    let others = others
        .chain(found.search.files_outside(id))
        .chain(found.manifests.iter().map(|it| &it.file));
    let files =
        found.volumes().map(|volume| &volume.file).chain(others).filter(|it| it.place_index == at);
    let names = files.map(|it| &it.listed.name).chain(update.files.iter().map(|file| &file.name));
    let due = |name| {
        Some((name, Temporary::parse(name).filter(|it| it.short_id == id.short())?.final_name))
    };
    let has_begun = inventory.volumes().any(|volume| !volume.has_temporary_name());
    let may_go = |old: &Occupant| match &old.content {
        Identity::Text(_) => true,
        _ if old.is_manifest_of(id) => true,
        _ => {
            has_begun
                && old.set().is_some_and(|old| inventory.layout.params.replaces.contains(&old))
        }
    };
    let rename = |(name, final_name): (&OsStr, OsString)| {
        let replaces = update.occupant(&final_name, control)?;
        let Some(old) = replaces.as_ref().filter(|old| !may_go(old)) else {
            return Ok(Rename {
                place: Arc::clone(place),
                name: name.to_owned(),
                final_name,
                replaces,
            });
        };
        let path = place.address().child_display(&old.listed.name);
        let message = format!(
            "this set's pack was interrupted, and {} has a name that it needs; nothing was changed. \
             Move that file away, and repair again",
            show(&path)
        );
        Err(Error::new(ErrorKind::Exists, message).with_path(path))
    };
    BTreeMap::from_iter(names.map(OsString::as_os_str).filter_map(due))
        .into_iter()
        .map(rename)
        .collect()
}

pub(super) fn rename_unfinished(
    renames: &[Rename],
    work: &[Work<'_>],
    staging: &Staging,
) -> Result<()> {
    for (update, place) in work {
        update.close_files();
        for rename in renames.iter().filter(|it| Arc::ptr_eq(&it.place, &update.place)) {
            rename.replaces.iter().for_each(|old| staging.allow_replacing(place, old));
            staging.adopt(place, rename.name.clone(), rename.final_name.clone());
        }
    }
    staging.publish()
}
