//! Files that have been written but are not yet part of a set.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use tercet_format::SetId;
use tercet_store::{Address, Listed, Place, Writer};

use crate::error::{Result, Stored};
use crate::file_names::{TempKind, Temporary, set_of_manifest, volume_of_recovery};
use crate::write::locked_place::LockedPlace;
use crate::write::permissions::{Model, Models};
use crate::write::write_log::WriteLog;

/// The longest name that a temporary name can be made from.
const MAX_FINAL_NAME_LEN: usize = 230;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    /// A volume or its recovery file.
    Volume,
    Other,
}

struct Staged {
    place: Arc<dyn Place>,
    /// The name that it has now.
    name: OsString,
    final_name: OsString,
    content: Content,
    /// Whether it may have replaced another file. It must then stay.
    replaces: bool,
    /// The file whose permissions it has yet to get.
    model: Option<Model>,
    /// `None` for a volume, which has its own checksums.
    log: Option<WriteLog>,
}

/// Files get temporary names where the place can rename. Dropping this removes them all, unless
/// they are kept.
pub(crate) struct Staging {
    id: SetId,
    kind: TempKind,
    files: RefCell<Vec<Staged>>,
    /// The place and final name of each file.
    index: RefCell<HashSet<(Address, OsString)>>,
    models: RefCell<Models>,
    kept: Cell<bool>,
}

impl Staging {
    pub fn new(id: SetId, kind: TempKind) -> Self {
        Self {
            id,
            kind,
            files: RefCell::default(),
            index: RefCell::default(),
            models: RefCell::default(),
            kept: Cell::new(false),
        }
    }

    pub fn create_volume(
        &self,
        locked: &LockedPlace,
        final_name: OsString,
    ) -> Result<Box<dyn Writer>> {
        self.create(locked, final_name, Content::Volume)
    }

    /// Writes a manifest or a note.
    pub fn write(&self, locked: &LockedPlace, final_name: OsString, bytes: &[u8]) -> Result<()> {
        let file = self.create(locked, final_name, Content::Other)?;
        file.write(0, bytes).stored()?;
        file.finish().stored().map(drop)
    }

    fn create(
        &self,
        locked: &LockedPlace,
        final_name: OsString,
        content: Content,
    ) -> Result<Box<dyn Writer>> {
        let (place, can_rename) = (&locked.place, locked.medium.can_rename);
        let name = match can_rename {
            true => self.temporary_name(&final_name),
            false => final_name.clone(),
        };
        let file = place.create(&name).stored()?;
        let replaces = !can_rename && self.kind == TempKind::Repair;
        let model = self.models.borrow_mut().find(locked, &final_name);
        model.iter().for_each(|model| model.make_private(&name));
        self.index.borrow_mut().insert((place.address().clone(), final_name.clone()));
        let is_volume = content == Content::Volume && volume_of_recovery(&final_name).is_none();
        let log = (!is_volume).then(WriteLog::default);
        let file = match &log {
            Some(log) => log.wrap(file),
            None => file,
        };
        let place = Arc::clone(place);
        self.files.borrow_mut().push(Staged {
            place,
            name,
            final_name,
            content,
            replaces,
            model,
            log,
        });
        Ok(file)
    }

    /// A piece that the user renamed may have any name. Its temporary name is made from a hash.
    fn temporary_name(&self, final_name: &OsStr) -> OsString {
        let mut known_as = final_name.to_owned();
        if final_name.len() > MAX_FINAL_NAME_LEN
            || crate::file_names::set_of_file(final_name).is_none()
        {
            let hash = blake3::hash(final_name.as_encoded_bytes()).to_hex();
            known_as = format!("{}.core", &hash[..16]).into();
        }
        Temporary::new(known_as, &self.id, self.kind).name()
    }

    pub fn contains(&self, place: &Arc<dyn Place>, final_name: &OsStr) -> bool {
        self.index.borrow().contains(&(place.address().clone(), final_name.to_owned()))
    }

    /// The place and present name of each volume.
    pub fn volumes(&self) -> Vec<(Arc<dyn Place>, OsString)> {
        let files = self.files.borrow();
        let volumes = files.iter().filter(|file| file.log.is_none());
        volumes.map(|file| (Arc::clone(&file.place), file.name.clone())).collect()
    }

    /// Fails unless the media have all that was written to the files that are not volumes.
    pub fn read_back_other_files(&self) -> Result<()> {
        let files = self.files.borrow();
        files.iter().try_for_each(|file| {
            file.log.iter().try_for_each(|log| log.read_back(&*file.place, &file.name))
        })
    }

    /// Gives each file the mode and owner of the one that it replaces. Renaming does this first.
    pub fn keep_permissions(&self) -> Result<()> {
        let mut files = self.files.borrow_mut();
        files.iter_mut().try_for_each(|file| {
            file.model.take().map_or(Ok(()), |model| model.apply_to(&file.name))
        })
    }

    /// Gives the volumes their names. `after_each` runs when one may have been renamed.
    pub fn rename_volumes(&self, after_each: impl Fn()) -> Result<()> {
        self.rename(|file| file.content == Content::Volume, after_each)
    }

    /// Gives the notes and then the manifests their names.
    pub fn rename_the_rest(&self) -> Result<()> {
        self.rename(|file| set_of_manifest(&file.final_name).is_none(), || ())?;
        self.rename(|_| true, || ())
    }

    fn rename(&self, chosen: impl Fn(&Staged) -> bool, after_each: impl Fn()) -> Result<()> {
        self.keep_permissions()?;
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
            // The next run removes what cannot be removed now.
            let _ = file.place.remove(&file.name);
        }
    }
}
