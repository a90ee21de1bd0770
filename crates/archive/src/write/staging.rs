//! Files that have been written but are not yet part of a set.

use std::cell::{Cell, RefCell};
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_format::SetId;
use tercet_store::{Listed, Place, Writer};

use crate::error::{Result, Stored};
use crate::file_names::{TempKind, Temporary, set_of_manifest};
use crate::write::locked_place::LockedPlace;

struct Staged {
    place: Arc<dyn Place>,
    /// The name that it has now.
    name: OsString,
    final_name: OsString,
    is_piece: bool,
    /// Whether it may have taken the place of another file.
    replaces: bool,
}

/// Files get temporary names where the place can rename. Dropping this removes them all, unless
/// they are kept.
pub(crate) struct Staging {
    id: SetId,
    kind: TempKind,
    files: RefCell<Vec<Staged>>,
    kept: Cell<bool>,
}

impl Staging {
    pub fn new(id: SetId, kind: TempKind) -> Self {
        Self { id, kind, files: RefCell::default(), kept: Cell::new(false) }
    }

    pub fn create_volume(
        &self,
        target: &LockedPlace,
        final_name: OsString,
    ) -> Result<Box<dyn Writer>> {
        self.create(target, final_name, true)
    }

    /// Writes a manifest or a note.
    pub fn write(&self, target: &LockedPlace, final_name: OsString, bytes: &[u8]) -> Result<()> {
        let file = self.create(target, final_name, false)?;
        file.write_with(0, bytes.len(), &mut |out| out.copy_from_slice(bytes)).stored()?;
        file.finish().stored().map(drop)
    }

    fn create(
        &self,
        target: &LockedPlace,
        final_name: OsString,
        is_piece: bool,
    ) -> Result<Box<dyn Writer>> {
        let (place, can_rename) = (&target.place, target.medium.can_rename);
        let name = match can_rename {
            true => self.temporary_name(&final_name),
            false => final_name.clone(),
        };
        let file = place.create(&name).stored()?;
        let replaces = !can_rename && self.kind == TempKind::Repair;
        let place = Arc::clone(place);
        self.files.borrow_mut().push(Staged { place, name, final_name, is_piece, replaces });
        Ok(file)
    }

    /// A renamed piece can have a name too long to add to, so that one goes by its hash.
    fn temporary_name(&self, final_name: &OsStr) -> OsString {
        let mut known_as = final_name.to_owned();
        if final_name.len() > 230 || crate::file_names::set_of_file(final_name).is_none() {
            let hash = blake3::hash(final_name.as_encoded_bytes()).to_hex();
            known_as = format!("{}.core", &hash[..16]).into();
        }
        Temporary::new(known_as, &self.id, self.kind).name()
    }

    pub fn has(&self, place: &Arc<dyn Place>, final_name: &OsStr) -> bool {
        let files = self.files.borrow();
        files.iter().any(|file| Arc::ptr_eq(&file.place, place) && file.final_name == final_name)
    }

    /// Gives the volumes their names. `after_each` runs when one may have been renamed.
    pub fn rename_volumes(&self, after_each: impl Fn()) -> Result<()> {
        self.rename(|file| file.is_piece, after_each)
    }

    /// Gives the notes and then the manifests their names.
    pub fn rename_the_rest(&self) -> Result<()> {
        self.rename(|file| set_of_manifest(&file.final_name).is_none(), || ())?;
        self.rename(|_| true, || ())
    }

    fn rename(&self, chosen: impl Fn(&Staged) -> bool, after_each: impl Fn()) -> Result<()> {
        let mut files = self.files.borrow_mut();
        for file in files.iter_mut().filter(|file| file.name != file.final_name && chosen(file)) {
            let renamed = file.place.rename(&file.name, &file.final_name).stored();
            // Over a network, a rename can happen and still be reported as failed.
            let is_left =
                |listing: Vec<Listed>| listing.iter().any(|other| other.name == file.name);
            if renamed.is_ok() || !file.place.list().is_ok_and(is_left) {
                file.name.clone_from(&file.final_name);
                file.replaces = self.kind == TempKind::Repair;
                after_each();
            }
            renamed?;
        }
        Ok(())
    }

    /// From now on the files stay, whatever happens.
    pub fn keep(&self) {
        self.kept.set(true);
    }

    pub fn is_kept(&self) -> bool {
        self.kept.get()
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if self.is_kept() {
            return;
        }
        // Manifests were written last, so they go first, and none outlives its pieces.
        for file in self.files.get_mut().iter().rev().filter(|file| !file.replaces) {
            // What cannot be removed now is litter for the next run to clear.
            let _ = file.place.remove(&file.name);
        }
    }
}
