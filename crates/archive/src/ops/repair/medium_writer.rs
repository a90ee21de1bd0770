//! Checks that the inserted medium is the right one, and writes what it lacks.

use std::collections::BTreeMap;
use std::ffi::OsString;

use tercet_store::Address;

use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{MANIFEST, TempKind, file_name, volume_name};
use crate::media::medium::volumes_of;
use crate::ops::repair::media_plan::{MediumJob, VolumeKey, key};
use crate::ops::repair::report::WrittenFile;
use crate::ops::repair::rewrite::rewrite;
use crate::read::fetcher::Fetcher;
use crate::read::recovery_check::recovery_state;
use crate::recovery::size::recovery_len;
use crate::runtime::control::{Control, Stage};
use crate::transfer::check_alone::is_intact_on_medium;
use crate::transfer::recovery_update::{percent_to_write, write_recovery_file};
use crate::transfer::side_files::{
    OldNote, check_name_is_free, open_place, remove_temporary_files, write_side_files,
};
use crate::transfer::volume_copy::{publish, read_back_differs};
use crate::write::locked_place::LockedPlace;
use crate::write::staging::Staging;

pub(super) struct MediumWriter<'a> {
    pub fetcher: &'a Fetcher<'a>,
    pub volume_sizes: &'a [u64],
    pub control: &'a Control,
}

impl MediumWriter<'_> {
    /// Returns the files that were written: volumes first, and the manifest last.
    pub fn write(&self, job: &MediumJob, address: &Address) -> Result<Vec<WrittenFile>> {
        let (inventory, control) = (self.fetcher.inventory, self.control);
        let (id, set_name) = (inventory.layout.id, &inventory.layout.params.name);
        let place = LockedPlace::take(control.connect(address, false)?, set_name)?;
        remove_temporary_files(&place, id)?;
        let names = self.names_to_write(job, &place)?;
        self.write_volumes(&names, &place)?;

        let here = open_place(address, id, control)?;
        let here = &here.ok_or_else(|| read_back_differs(&place, "".as_ref()))?.inventory;
        let mut written = Vec::new();
        for volume in volumes_of(here) {
            let (file, replaces) = (&volume.file, job.damaged.contains(&key(volume)));
            if names.contains_key(&key(volume)) {
                written.push(WrittenFile { path: file.path(), len: file.len(), replaces });
            }
            let state = recovery_state(here, volume, job.percent)?;
            if let Some(percent) = percent_to_write(&state, job.percent) {
                if !write_recovery_file(here, &state, percent, &place, control)? {
                    return Err(read_back_differs(&place, &file.listed.name));
                }
                let (len, replaces) = (recovery_len(file.len(), percent)?, state.found.is_some());
                written.push(WrittenFile { path: state.path(), len, replaces });
            }
        }
        if write_side_files(inventory, &place, job.percent, OldNote::Kept, control)? {
            let len = inventory.manifests.first().map_or(0, |found| found.bytes.len() as u64);
            let path = address.child_display(&file_name(set_name, MANIFEST));
            written.push(WrittenFile { path, len, replaces: false });
        }
        Ok(written)
    }

    /// Fails if the medium holds another part of the set, or something else under a needed name.
    fn names_to_write(
        &self,
        job: &MediumJob,
        place: &LockedPlace,
    ) -> Result<BTreeMap<VolumeKey, OsString>> {
        let layout = &self.fetcher.inventory.layout;
        let here = open_place(place.place.address(), layout.id, self.control)?;
        let held: Vec<_> = here.iter().flat_map(|set| volumes_of(&set.inventory)).collect();
        let is_other_piece = |piece: usize| job.volumes.iter().all(|wanted| wanted.0 != piece);
        if let Some(other) = held.iter().find(|volume| is_other_piece(volume.piece)) {
            let message = format!("it holds {}, which is another piece", other.file.shown());
            return Err(Error::new(ErrorKind::Exists, message));
        }
        let (listing, mut names) = (place.place.list().stored()?, BTreeMap::new());
        for wanted in &job.volumes {
            match held.iter().find(|volume| key(volume) == *wanted && !volume.is_embedded) {
                Some(volume) if job.damaged.contains(wanted) => {
                    names.insert(*wanted, volume.file.listed.name.clone());
                }
                Some(volume)
                    if is_intact_on_medium(
                        self.fetcher.inventory,
                        &place.place,
                        &volume.file.listed.name,
                        self.control,
                    )? => {}
                Some(volume) => drop(names.insert(*wanted, volume.file.listed.name.clone())),
                None => {
                    let name = volume_name(&layout.params, wanted.0, wanted.1);
                    check_name_is_free(place, &listing, &name)?;
                    names.insert(*wanted, name);
                }
            }
        }
        Ok(names)
    }

    fn write_volumes(
        &self,
        names: &BTreeMap<VolumeKey, OsString>,
        place: &LockedPlace,
    ) -> Result<()> {
        let (inventory, control) = (self.fetcher.inventory, self.control);
        if names.is_empty() {
            return Ok(());
        }
        control.observe(|observer| observer.begin(Stage::Repairing));
        let staging = Staging::new(inventory.layout.id, TempKind::Repair);
        let open = |piece: usize, number: u32| {
            let name = names.get(&(piece, number));
            name.into_iter().map(|name| staging.create_volume(place, name.clone())).collect()
        };
        rewrite(self.fetcher, self.volume_sizes, &open, control)?;
        for (written_to, name) in staging.volumes() {
            if !is_intact_on_medium(inventory, &written_to, &name, control)? {
                return Err(read_back_differs(place, &name));
            }
        }
        publish(&staging, place, control)
    }
}
